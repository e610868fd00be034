//! One question to the specification, as a scenario.

use crate::component::history::{LaneId, MAIN_LANE, Request};
use crate::component::instance::{
    Caller, Ending, Lifetime, Stage, as_call, begin_call, end_call, make_calls,
};
use crate::component::script::Script;
use crate::component::specification::Reply;
use crate::component::subject::{CallId, Invoke, OperationId, Side, Subject};
#[cfg(relyguar_instrumented)]
use crate::component::transfer::{self, Shown};
use crate::component::value::{Value, ValueId, Values};
#[cfg(relyguar_instrumented)]
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire};
use crate::explore::engine::{Plan, Run, Scenario, Supervisor, Verdict};
use crate::sched::{self, Action, FailureKind, Rules};
use crate::task::cancellation::{Cancellation, Decision, Watch};
use crate::thread;
use parking_lot::Mutex;
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// Calls to make one at a time, each on the thread of its lane.
///
/// A release does nothing unless it is that of its lane's newest lease. The leases that are left
/// after the last call are released before the instance is dropped, and nothing is learnt from
/// that.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Question {
    /// The calls. Their lanes are numbered as they first appear, so that equal questions compare
    /// equal.
    pub(super) calls: Vec<Request>,
    /// The results that the first calls must give. A run that gives another result makes no further
    /// call.
    pub(super) expected: Vec<ValueId>,
    /// How many of the last calls are each started once the one before has blocked, not returned.
    pub(super) queued: usize,
}

impl Question {
    pub(super) fn new(mut calls: Vec<Request>, expected: Vec<ValueId>, queued: usize) -> Self {
        let mut lanes = vec![MAIN_LANE];
        for request in &mut calls {
            if !lanes.contains(&request.lane) {
                lanes.push(request.lane);
            }
            request.lane = lanes.iter().position(|lane| *lane == request.lane).expect("just added");
        }
        Self { calls, expected, queued }
    }

    /// How many threads make the calls, the main thread included.
    fn lanes(&self) -> usize {
        self.calls.iter().map(|request| request.lane + 1).max().unwrap_or(1)
    }

    /// What the last call did in that run, if the run got so far. The calls of a queue count as
    /// one, which only blocks if all of them do.
    pub(super) fn last_reply(&self, observation: &Observation) -> Option<Reply> {
        observation.replies.get(self.calls.len() - self.queued.max(1)).copied()
    }
}

/// The reply to the last call at which a search may stop.
#[derive(Clone, Copy)]
pub(super) enum Goal {
    Reply(Reply),
    AnyResult,
    /// Every reply is wanted, so the search never stops early.
    All,
}

impl Goal {
    pub(super) fn is_met_by(self, reply: Reply) -> bool {
        match self {
            Self::Reply(wanted) => reply == wanted,
            Self::AnyResult => matches!(reply, Reply::Returns(_)),
            Self::All => false,
        }
    }
}

/// What one schedule has shown.
pub(super) struct Observation {
    /// One for each call that was made. Only the last can be anything but a result.
    pub(super) replies: Vec<Reply>,
    /// Whether the run took the first option at each choice, and so only depends on the order of
    /// its threads.
    pub(super) made_no_choice: bool,
    /// Whether the run had no choice at all, so that it is the question's only schedule.
    pub(super) is_the_only_one: bool,
    /// Whether the specification started threads of its own.
    pub(super) has_own_threads: bool,
    /// Whether the last call was only guessed to loop for ever.
    pub(super) was_given_up: bool,
    /// Whether the run ended while a `fifo` or strongly fair wait was holding another wait back.
    pub(super) ends_with_wait_held_back: bool,
}

/// What the schedules of one search have shown.
#[derive(Default)]
pub(super) struct Notes {
    pub(super) observations: Vec<Observation>,
    /// Whether the search was stopped because there was no more to learn.
    pub(super) is_settled: bool,
    /// A call that was forbidden, with the report of that.
    pub(super) refusal: Option<(CallId, String)>,
    /// A call whose result is not equal to itself, with that result.
    pub(super) incomparable: Option<(CallId, String)>,
    /// Whether a schedule has called a function with a `terminates_if`.
    pub(super) has_formulas: bool,
    /// The rules that a schedule turned out to need.
    pub(super) needs: Rules,
    /// The operations that have been seen to loop right up to the step limit.
    pub(super) endless: HashSet<OperationId>,
}

/// The scenario that makes the calls of one question on the specification.
pub(super) struct QuestionScenario {
    subject: Arc<Subject>,
    values: Arc<Mutex<Values>>,
    question: Question,
    goal: Goal,
    lifetime: Lifetime,
    /// The running schedule's results so far.
    results: Mutex<Vec<Box<dyn Value>>>,
    /// The position of the call whose turn it is.
    turn: AtomicUsize,
    /// How many leases each lane holds.
    held: Vec<AtomicUsize>,
    pub(super) notes: Mutex<Notes>,
}

impl QuestionScenario {
    pub(super) fn new(
        subject: &Arc<Subject>,
        values: &Arc<Mutex<Values>>,
        question: Question,
        goal: Goal,
    ) -> Self {
        Self {
            subject: Arc::clone(subject),
            values: Arc::clone(values),
            held: (0..question.lanes()).map(|_| AtomicUsize::new(0)).collect(),
            question,
            goal,
            lifetime: Lifetime::default(),
            results: Mutex::default(),
            turn: AtomicUsize::new(0),
            notes: Mutex::default(),
        }
    }

    /// Makes the calls of one lane, each in its turn.
    fn take_turns(&self, lane: LaneId, invoke: Invoke<'_>) {
        let mut thread = LaneThread { scenario: self, lane, next: 0, is_clearing_up: false };
        make_calls(&self.subject, invoke, &mut thread);
    }

    /// Ends the call whose turn it is. A call that was skipped has no result.
    fn end_turn(&self, result: Option<Box<dyn Value>>) {
        if !sched::is_torn_down() {
            self.results.lock().extend(result);
        }
        self.turn.fetch_add(1, Relaxed);
        end_call();
    }

    /// Whether `lane` may release a lease that the question has left it. The lanes do that one
    /// after another, since the specification's calls never overlap.
    fn may_clear_up(&self, lane: LaneId) -> bool {
        self.turn.load(Relaxed) == self.question.calls.len()
            && self.held[..lane].iter().all(|count| count.load(Relaxed) == 0)
    }

    /// Whether the calls before `position` have all been made, and have given the expected results.
    fn is_as_expected(&self, position: usize) -> bool {
        let Some(previous) = position.checked_sub(1) else { return true };
        let results = self.results.lock();
        let Some(result) = results.get(previous) else { return false };
        let expected = self.question.expected.get(previous);
        expected.is_none_or(|&id| self.values.lock().get(id).equals(&**result))
    }

    /// The replies of the schedule that has just ended, or `None` if the specification has failed.
    fn replies(&self, run: &Run, notes: &mut Notes) -> Option<Vec<Reply>> {
        let results = std::mem::take(&mut *self.results.lock());
        let unfinished = self.question.calls.get(results.len()).map(|request| request.call);
        // The reply of the call at which the run stopped, if it stopped at one.
        let stop = match (self.lifetime.ending(run), unfinished) {
            // Whether a component can be dropped is for its trials to find out.
            (Ending::Passed | Ending::Waits(Stage::Dropping | Stage::Finished), _) => None,
            (Ending::Refused, _) if self.lifetime.stage() == Stage::Dropping => None,
            (Ending::Waits(Stage::Calling), Some(call)) => {
                let operation = self.subject.operation_of(call);
                if run.reached_limit {
                    notes.endless.insert(operation);
                }
                // Left as a failure, the schedule is run again right up to the step limit.
                if run.was_given_up && !notes.endless.contains(&operation) {
                    return None;
                }
                Some(Reply::Blocks)
            }
            (Ending::Refused, Some(call)) => {
                notes.refusal = run.failure().map(|report| (call, report.to_owned()));
                Some(Reply::Forbids)
            }
            _ => return None,
        };
        let mut replies = Vec::new();
        for (request, result) in self.question.calls.iter().zip(results) {
            if !(*result).equals(&*result) {
                notes.incomparable = Some((request.call, format!("{result:?}")));
            }
            replies.push(Reply::Returns(self.values.lock().id(result)));
        }
        if let Some(stop) = stop {
            replies.push(stop);
        }
        Some(replies)
    }
}

/// The results of making `calls` on a new instance of the specification, within the process of an
/// instrumented schedule. They end before the first call that blocks or fails.
#[cfg(relyguar_instrumented)]
pub(in crate::component) fn results_here(
    subject: &Arc<Subject>,
    calls: Vec<Request>,
    run: crate::explore::engine::RunHere<'_>,
) -> Result<Vec<Box<dyn Value>>, String> {
    let question = Question::new(calls, Vec::new(), 0);
    let scenario = Arc::new(QuestionScenario::new(subject, &Arc::default(), question, Goal::All));
    run(scenario.clone())?;
    let results = std::mem::take(&mut *scenario.results.lock());
    // Its threads may be suspended in the middle of a call, and the process is about to end.
    std::mem::forget(scenario);
    Ok(results)
}

/// The thread that makes the calls of one lane.
struct LaneThread<'a> {
    scenario: &'a QuestionScenario,
    lane: LaneId,
    /// The position in the question from which the lane's next call is looked for.
    next: usize,
    /// Whether the question is over, and the thread only releases the leases that it has left.
    is_clearing_up: bool,
}

impl LaneThread<'_> {
    /// Waits for the turn of the call at `position`, and begins it. Returns that turn.
    fn await_turn(&self, position: usize) -> usize {
        let QuestionScenario { question, turn: current_turn, .. } = self.scenario;
        let turn = position.min(question.calls.len() - question.queued);
        let is_due = &|| current_turn.load(Relaxed) >= turn;
        if position > turn {
            // Time only passes once the calls ahead of this one have blocked.
            let delay = Duration::from_nanos((position - turn) as u64);
            as_call(is_due, || thread::sleep(delay));
        }
        begin_call(is_due);
        turn
    }
}

impl Caller for LaneThread<'_> {
    fn begin(&mut self, held: &[CallId]) -> Option<CallId> {
        let scenario = self.scenario;
        let subject = &scenario.subject;
        scenario.held[self.lane].store(held.len(), Relaxed);
        let newest_release = held.last().map(|&lease| subject.release_of(lease));
        while let Some(&request) = scenario.question.calls.get(self.next) {
            let position = self.next;
            self.next += 1;
            if request.lane != self.lane {
                continue;
            }
            let turn = self.await_turn(position);
            if !scenario.is_as_expected(turn) {
                // The calls are skipped in their turns, which leaves the explorer nothing to try.
                scenario.end_turn(None);
            } else if subject.is_release(request.call) && newest_release != Some(request.call) {
                scenario.end_turn(Some(Box::new(())));
            } else {
                let may_cancel = request.cancellation == Some(Cancellation::Anywhere);
                let decision = if may_cancel { Decision::Choice } else { Decision::Never };
                Arc::new(Watch::new(decision)).start();
                return Some(request.call);
            }
        }
        let release = newest_release?;
        self.is_clearing_up = true;
        begin_call(&|| scenario.may_clear_up(self.lane));
        scenario.lifetime.finish_calls();
        Arc::new(Watch::new(Decision::Never)).start();
        Some(release)
    }

    fn end(&mut self, result: Box<dyn Value>) {
        Watch::stop();
        if self.is_clearing_up {
            end_call();
        } else {
            self.scenario.end_turn(Some(result));
        }
    }
}

impl Scenario for QuestionScenario {
    fn run(&self) {
        self.results.lock().clear();
        self.turn.store(0, Relaxed);
        self.lifetime.run(&self.subject, Side::Specification, &|invoke| {
            thread::scope(|scope| {
                for lane in 1..self.question.lanes() {
                    scope.spawn(move || self.take_turns(lane, invoke));
                }
                self.take_turns(MAIN_LANE, invoke);
            });
        });
    }

    fn supervisor(&self, rules: Rules) -> Option<Arc<dyn Supervisor>> {
        Some(self.lifetime.track_calls(rules))
    }

    fn review(&self, run: &mut Run) {
        if matches!(run.verdict, Verdict::Rejected(_)) {
            return;
        }
        let notes = &mut *self.notes.lock();
        notes.has_formulas |= run.has_obligations;
        let Some(replies) = self.replies(run, notes) else { return };
        run.verdict = Verdict::Passed;
        // A run that lacks a rule that it needs proves nothing. The search starts again with that
        // rule.
        if run.needs != run.rules {
            notes.needs |= run.needs;
            return;
        }
        let has_own_threads = run.thread_count() as usize > self.question.lanes();
        let has_choices = run.transitions.iter().any(|step| step.action == Action::Choose);
        let observation = Observation {
            replies,
            made_no_choice: run.transitions.iter().all(|step| step.option == 0),
            is_the_only_one: !has_own_threads && !has_choices && self.question.queued == 0,
            has_own_threads,
            was_given_up: std::mem::take(&mut run.was_given_up),
            ends_with_wait_held_back: self.lifetime.calls().ends_with_wait_held_back,
        };
        let last_reply = self.question.last_reply(&observation);
        if observation.is_the_only_one || last_reply.is_some_and(|last| self.goal.is_met_by(last)) {
            // A failure is the one way to stop a search. Nobody reads this one.
            run.verdict = Verdict::failed(FailureKind::Panic, String::new());
            notes.is_settled = true;
        }
        notes.observations.push(observation);
    }

    #[cfg(relyguar_instrumented)]
    fn export(&self, bytes: &mut Bytes) -> Result<(), String> {
        let results = self.results.lock();
        let calls = self.question.calls.iter().map(|request| request.call);
        transfer::check_comparable(&self.subject, calls.zip(results.iter().map(|value| &**value)))?;
        self.lifetime.export(bytes);
        Vec::from_iter(results.iter().map(|value| Shown::of(&**value))).write(bytes);
        Ok(())
    }

    #[cfg(relyguar_instrumented)]
    fn import(&self, reader: &mut Reader<'_>) {
        self.lifetime.import(reader);
        let results = reader.read::<Vec<Shown>>().into_iter();
        *self.results.lock() = results.map(|value| Box::new(value) as Box<dyn Value>).collect();
    }

    /// The replay string of the nearest script: the same calls on the main thread, with no choice
    /// written down. It is only printed if the process aborts.
    fn replay_string(&self, plan: &Plan) -> String {
        let calls: Vec<CallId> = self.question.calls.iter().map(|request| request.call).collect();
        let no_choices = Run { rules: plan.rules, ..Run::default() }.plan();
        let side = if self.subject.refines { Side::Specification } else { Side::Component };
        Script::on_main_thread(&calls, &self.subject).replay_string(
            &no_choices,
            side,
            &self.subject,
        )
    }
}
