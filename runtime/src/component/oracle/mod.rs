//! Runs calls one at a time on the specification, and remembers what came of it.
//!
//! Most specifications have one schedule for a list of calls. One that chooses, is cancelled or has
//! threads of its own can have millions. So a search stops as soon as it has seen what was asked
//! for, and an answer of "no" says how [certain](Certainty) it is.
//!
//! | child | job |
//! |---|---|
//! | `question` | one question, as a scenario |
//! | `memo` | what the specification has been seen to do |

mod memo;
mod question;

#[cfg(relyguar_instrumented)]
pub(super) use question::results_here;

use super::history::{Request, Returned};
use super::specification::{Certainty, QueueKind, Replies, Reply, Specification};
use super::subject::{CallId, OperationId, Subject};
use super::value::Values;
use crate::explore::engine::Runner;
use crate::explore::search::{self, Doubt, Finding, Settings, Timeouts};
use crate::sched::Rules;
use memo::Memo;
use parking_lot::Mutex;
use question::{Goal, Observation, Question, QuestionScenario};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

/// How many schedules a question gets with [`Effort::Quick`], and with [`Effort::Thorough`].
const QUICK_SCHEDULES: usize = 24;
const THOROUGH_SCHEDULES: usize = 400;

/// How many runs check a thorough search for sharing that the explorer cannot see.
const THOROUGH_EXTRA_RUNS: usize = 9;

/// A thorough search takes a call to block once it has spun for this many steps.
const THOROUGH_PATIENCE: usize = 5000;

/// No thorough search is begun once the questions about one script have taken this many steps.
const STEPS_PER_SCRIPT: usize = 60_000;

/// Before a failure is reported, this many of its dead ends are each asked about `REPEATS` times
/// more.
const DEAD_ENDS_TO_REPEAT: usize = 16;
const REPEATS: usize = 8;

/// How much the oracle may spend on a question. A judge asks again with more if it is not certain.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub(super) enum Effort {
    /// The oracle runs nothing, and only says what it has already seen.
    Recall,
    /// A short systematic search.
    Quick,
    /// A long search, with random schedules too.
    Thorough,
}

/// Why the specification cannot be used.
pub(super) enum Fault {
    /// These calls break the specification's contracts or make it panic, as the report says.
    Fails { calls: Vec<CallId>, report: String },
    /// The specification cannot be explored or its results cannot be compared, for this reason.
    Unusable(String),
}

/// Answers questions about the specification, by making calls on it one at a time.
pub(super) struct Oracle {
    subject: Arc<Subject>,
    settings: Settings,
    /// One runner serves all questions, since it learns where the specification's loops are.
    runner: Runner,
    /// The results of the component and of the specification.
    pub(super) values: Arc<Mutex<Values>>,
    /// How much may be spent on the current question.
    effort: Effort,
    memo: Memo,
    /// The answers to questions with a queue, each with the effort that it took. They do not fit
    /// into `memo`.
    queues: HashMap<Question, (Effort, Result<QueueKind, Certainty>)>,
    /// The answers to questions that expect no particular results, which do not fit into `memo`
    /// either.
    outcomes: HashMap<Question, Replies>,
    /// See [`question::Notes::endless`].
    endless: HashSet<OperationId>,
    /// The questions on which the latest failure rests.
    dead_ends: Vec<Question>,
    /// The work done so far, in steps.
    pub(super) steps: usize,
    /// The value of `steps` when the current script began.
    steps_before_script: usize,
    /// Whether some call has been seen to block.
    pub(super) has_waits: bool,
    /// Whether the specification has started a thread.
    pub(super) has_own_threads: bool,
    /// Whether the specification has called a function with a `terminates_if`.
    pub(super) has_formulas: bool,
    /// The first reason that the specification cannot be used, until the campaign takes it.
    pub(super) fault: Option<Fault>,
    /// For each call that the specification has forbidden, the report of that.
    pub(super) refusals: HashMap<CallId, String>,
}

/// What one search has seen, and whether the specification can do nothing else.
struct Exploration {
    observations: Vec<Observation>,
    is_complete: bool,
}

impl Oracle {
    pub(super) fn new(subject: Arc<Subject>, settings: &Settings) -> Self {
        let values = Arc::default();
        let nothing = Question::new(Vec::new(), Vec::new(), 0);
        let idle = Arc::new(QuestionScenario::new(&subject, &values, nothing, Goal::All));
        let mut runner = Runner::new(idle, settings.max_steps);
        runner.gives_up_on_loops = true;
        Self {
            subject,
            settings: Settings { replay: None, rules: Rules::DETACHED, ..settings.clone() },
            runner,
            values,
            effort: Effort::Quick,
            memo: Memo::new(),
            queues: HashMap::new(),
            outcomes: HashMap::new(),
            endless: HashSet::new(),
            dead_ends: Vec::new(),
            steps: 0,
            steps_before_script: 0,
            has_waits: false,
            has_own_threads: false,
            has_formulas: false,
            fault: None,
            refusals: HashMap::new(),
        }
    }

    /// Renews the allowance for thorough searches.
    pub(super) fn begin_script(&mut self) {
        self.steps_before_script = self.steps;
    }

    /// Whether more questions may be asked. Too many threads that cannot be unwound prevent that.
    pub(super) fn can_go_on(&self) -> bool {
        self.runner.can_go_on()
    }

    /// Runs `search` with more and more effort, until it succeeds or its failure is certain.
    pub(super) fn escalate<T, E>(
        &mut self,
        mut search: impl FnMut(&mut Self) -> Result<T, E>,
        certainty: impl Fn(&E) -> Certainty,
    ) -> Result<T, E> {
        self.effort = Effort::Recall;
        let mut result = search(self);
        for effort in [Effort::Quick, Effort::Thorough] {
            if result.as_ref().is_err_and(|error| certainty(error) < Certainty::Certain) {
                self.effort = effort;
                result = search(self);
            }
        }
        self.effort = Effort::Quick;
        result
    }

    /// Whether all of `calls` can return, if the main thread makes them and releases each lease at
    /// once.
    pub(super) fn lets_return(&mut self, calls: &[CallId]) -> bool {
        let whole: Vec<CallId> = calls.iter().map(|&call| self.subject.whole(call)).collect();
        self.lets_return_holding(&whole)
    }

    /// Whether all of `calls` can return, if the main thread makes them and holds each lease until
    /// `calls` has its release.
    pub(super) fn lets_return_holding(&mut self, calls: &[CallId]) -> bool {
        let calls = calls.iter().copied().map(Request::on_main_thread).collect();
        self.outcome(calls, Goal::AnyResult).values().next().is_some()
    }

    /// Whether `lease` has only been seen to block or to get nothing, after the main thread has
    /// taken and released it so many `times`.
    pub(super) fn denies_lease_after(&mut self, times: usize, lease: CallId) -> bool {
        let calls = vec![Request::on_main_thread(self.subject.whole(lease)); times + 1];
        let Replies { seen, .. } = self.outcome(calls, Goal::All);
        let is_denial = |reply: &Reply| match reply {
            Reply::Returns(value) => self.values.lock().is_nothing(*value),
            Reply::Blocks => true,
            Reply::Forbids => false,
        };
        !seen.is_empty() && seen.iter().all(is_denial)
    }

    /// Whether the last of `calls` can stay blocked, whatever the results of the others.
    pub(super) fn may_block(&mut self, calls: Vec<Request>) -> bool {
        let replies = self.outcome(calls, Goal::Reply(Reply::Blocks));
        replies.has(Reply::Blocks) || replies.certainty < Certainty::Certain
    }

    /// The replies to `next` that only depend on the order of the specification's threads, among
    /// those that have been seen.
    pub(super) fn replies_without_choice(&self, order: &[Returned], next: Request) -> Vec<Reply> {
        self.memo.recall(&question_after(order, &[next], 0)).without_choice
    }

    /// Remembers the dead ends of a failure, for [`Self::check_that_it_repeats`].
    pub(super) fn remember_dead_ends<'a>(
        &mut self,
        dead_ends: impl Iterator<Item = (&'a [Returned], Request)>,
    ) {
        let question = |(order, next)| question_after(order, &[next], 0);
        self.dead_ends = dead_ends.take(DEAD_ENDS_TO_REPEAT).map(question).collect();
    }

    /// Sets `fault` if the questions on which the latest failure rests now get other answers.
    pub(super) fn check_that_it_repeats(&mut self) {
        for question in std::mem::take(&mut self.dead_ends) {
            for _ in 0..REPEATS {
                // A search of several schedules notices by itself if they do not repeat.
                if self.explore(&question, Goal::All).observations.len() > 1 {
                    break;
                }
            }
        }
    }

    /// What the last of `calls` may do, whatever the results of the others.
    fn outcome(&mut self, calls: Vec<Request>, goal: Goal) -> Replies {
        let question = Question::new(calls, Vec::new(), 0);
        if let Some(known) = self.outcomes.get(&question) {
            return known.clone();
        }
        let Exploration { observations, is_complete } = self.explore(&question, goal);
        let seen = observations.iter().filter_map(|run| question.last_reply(run)).collect();
        let certainty = if is_complete { Certainty::Certain } else { Certainty::Open };
        let replies = Replies { seen, certainty };
        self.outcomes.insert(question, replies.clone());
        replies
    }

    /// Whether to search again for an answer on which `spent` has been spent in vain.
    fn may_search(&self, spent: Effort) -> bool {
        let has_allowance = self.steps - self.steps_before_script < STEPS_PER_SCRIPT;
        spent < self.effort && (self.effort < Effort::Thorough || has_allowance)
    }

    /// The settings of a search with the current effort.
    fn settings_for(&self, question: &Question) -> Settings {
        let mut settings = self.settings.clone();
        let is_thorough = self.effort == Effort::Thorough;
        settings.max_schedules = if is_thorough { THOROUGH_SCHEDULES } else { QUICK_SCHEDULES };
        settings.extra_runs = if is_thorough { THOROUGH_EXTRA_RUNS } else { 0 };
        settings.samples = is_thorough;
        // A queue is formed by the passing of time.
        if question.queued > 0 {
            settings.timeouts = Some(Timeouts::WhenIdle);
        }
        settings
    }

    /// Searches the question's schedules until one meets the goal, and remembers what they show.
    fn explore(&mut self, question: &Question, goal: Goal) -> Exploration {
        let scenario =
            Arc::new(QuestionScenario::new(&self.subject, &self.values, question.clone(), goal));
        scenario.notes.lock().endless = std::mem::take(&mut self.endless);
        let is_thorough = self.effort == Effort::Thorough;
        let usual_patience = self.runner.patience;
        if is_thorough {
            self.runner.patience = usual_patience.max(THOROUGH_PATIENCE);
        }
        self.runner.scenario = scenario.clone();
        self.runner.work = 0;
        let result = search::search(&self.settings_for(question), &mut self.runner);
        self.steps += self.runner.work;

        let notes = std::mem::take(&mut *scenario.notes.lock());
        self.endless = notes.endless;
        self.has_formulas |= notes.has_formulas;
        if let Some((call, report)) = notes.refusal {
            self.refusals.insert(call, report);
        }
        // Only a quick search says which rules later ones need: a thorough one also tries needless
        // rules.
        if is_thorough {
            self.runner.patience = usual_patience;
        } else if question.queued == 0 {
            self.settings.rules |= notes.needs;
        }
        let observations = notes.observations;
        let mut is_complete = observations.last().is_some_and(|run| run.is_the_only_one);
        match result {
            Ok(pass) if pass.doubts.contains(&Doubt::DidNotRepeat) => self.did_not_repeat(question),
            Ok(pass) => {
                // Only a thorough search would notice that threads share more than can be seen.
                let may_hide = !is_thorough && observations.iter().any(|run| run.has_own_threads);
                is_complete =
                    pass.is_complete && !may_hide && !pass.doubts.iter().any(Doubt::weakens);
            }
            Err(Finding::Failed { .. }) if notes.is_settled => {}
            Err(Finding::Failed { run, .. }) => {
                let calls = question.calls.iter().map(|request| request.call).collect();
                let report = run.failure().expect("it failed").to_owned();
                self.fault.get_or_insert(Fault::Fails { calls, report });
            }
            Err(Finding::Rejected(reason)) => self.cannot_be_used(reason),
        }
        if let Some((call, result)) = notes.incomparable {
            self.cannot_compare(call, &result);
        }
        let exploration = Exploration { observations, is_complete };
        self.remember(question, exploration)
    }

    /// Adds what a search has seen to the memo. Returns the search, which is not complete if it had
    /// to guess.
    fn remember(&mut self, question: &Question, mut exploration: Exploration) -> Exploration {
        let calls = &question.calls[..question.calls.len() - question.queued];
        for observation in &exploration.observations {
            self.has_waits |= observation.replies.last() == Some(&Reply::Blocks);
            self.has_own_threads |= observation.has_own_threads;
            if self.memo.add(calls, observation).is_err() {
                self.did_not_repeat(question);
            }
        }
        // A loop that was given up soon may have been about to end.
        let is_guess = self.effort < Effort::Thorough
            && exploration.observations.iter().any(|observation| observation.was_given_up);
        if exploration.is_complete {
            for observation in &exploration.observations {
                let certain = observation.replies.len() - usize::from(is_guess);
                self.memo.complete(calls, &observation.replies[..certain]);
            }
        }
        exploration.is_complete &= !is_guess;
        exploration
    }

    /// Sets `fault`, unless an earlier reason of this kind is there.
    fn cannot_be_used(&mut self, reason: String) {
        if !matches!(self.fault, Some(Fault::Unusable(_))) {
            self.fault = Some(Fault::Unusable(reason));
        }
    }

    /// Sets `fault`, because the calls of `question` have given other results than before.
    fn did_not_repeat(&mut self, question: &Question) {
        if self.subject.contracts_only {
            return;
        }
        let labels: Vec<&str> =
            question.calls.iter().map(|request| self.subject.label(request.call)).collect();
        let itself = if self.subject.refines { "" } else { ", which is the component itself," };
        self.cannot_be_used(format!(
            "the specification{itself} does not repeat itself: the same calls gave other results\n  \
             calls:     {}\n  \
             help:      results must not depend on random numbers, the order of a `HashMap`, std's clock,\n             \
             or anything kept from an earlier run; else use `contracts_only`",
            labels.join(", ")
        ));
    }

    /// Sets `fault`, because `call` has given a result that is not equal to itself, such as a NaN.
    /// Without this, the specification would seem not to repeat itself.
    fn cannot_compare(&mut self, call: CallId, result: &str) {
        if !self.subject.contracts_only {
            self.fault = Some(Fault::Unusable(format!(
                "`{}` gave {result}, which is not equal to itself, so no results can be compared\n  \
                 help:      return something that is, such as a float's `to_bits()`",
                self.subject.label(call)
            )));
        }
    }
}

/// The question about the calls `last`, after `order`. The last `queued` calls form a queue.
fn question_after(order: &[Returned], last: &[Request], queued: usize) -> Question {
    let (mut calls, expected): (Vec<_>, Vec<_>) = order.iter().copied().unzip();
    calls.extend(last);
    Question::new(calls, expected, queued)
}

impl Specification for Oracle {
    fn replies(&mut self, order: &[Returned], next: Request, wanted: Option<Reply>) -> Replies {
        let question = question_after(order, &[next], 0);
        let has_wanted = |replies: &Replies| wanted.is_some_and(|wanted| replies.has(wanted));
        let known = self.memo.recall(&question);
        if has_wanted(&known.replies)
            || known.replies.certainty == Certainty::Certain
            || !self.may_search(known.effort)
        {
            return known.replies;
        }
        self.explore(&question, wanted.map_or(Goal::All, Goal::Reply));
        if !has_wanted(&self.memo.recall(&question).replies) {
            self.memo.record_search_in_vain(&question, self.effort);
        }
        self.memo.recall(&question).replies
    }

    fn queue(&mut self, order: &[Returned], waiting: &[Request]) -> Result<QueueKind, Certainty> {
        let question = question_after(order, waiting, waiting.len());
        let unknown = (Effort::Recall, Err(Certainty::Open));
        let (spent, known) = self.queues.get(&question).copied().unwrap_or(unknown);
        if known != Err(Certainty::Open) || !self.may_search(spent) {
            return known;
        }
        let exploration = self.explore(&question, Goal::Reply(Reply::Blocks));
        let mut observations = exploration.observations.iter();
        let answer = match observations.find(|run| question.last_reply(run) == Some(Reply::Blocks))
        {
            Some(run) if run.ends_with_wait_held_back => Ok(QueueKind::Declared),
            Some(_) => Ok(QueueKind::Undeclared),
            None if exploration.is_complete => Err(Certainty::Certain),
            None if self.effort == Effort::Thorough => Err(Certainty::Likely),
            None => Err(Certainty::Open),
        };
        self.queues.insert(question, (self.effort, answer));
        answer
    }
}
