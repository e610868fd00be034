//! Runs calls one at a time on the specification, and remembers what came of it.
//!
//! Its states cannot be compared, so each is known by the calls that lead to it.

use super::judge::{Reply, Specification, Witnesses};
use super::script::Script;
use super::subject::{CallId, Subject};
use super::value::{Value, ValueId, Values};
use crate::check::report;
use crate::explore::engine::{Run, Runner, Scenario, Verdict};
use crate::explore::search::{self, Doubt, Finding, Settings, Timeouts};
use crate::sched::{self, Action, Event, Point, Rules};
use crate::thread;
use parking_lot::Mutex;
use std::collections::{BTreeSet, HashMap, VecDeque};
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

/// A specification may have several schedules, if it chooses or awaits. It should have few.
const SCHEDULES: usize = 200;

/// A call that spins for twice this many steps is taken to block.
const STEPS: usize = 5000;

/// Before a failure is reported, this many of the latest questions are each asked this often again.
const RECENT: usize = 16;
const REPEATS: usize = 8;

/// Calls made one at a time, and then calls that are each started once the one before has blocked.
type Question = (Vec<CallId>, Vec<CallId>);

/// One way in which that can go: the results so far, and the reply to the call that did not return.
type Answer = (Vec<ValueId>, Option<Reply>);

/// Why the specification cannot be used.
pub(super) enum Fault {
    /// These calls break its contracts, or make it panic.
    Fails(Script),
    Unusable(String),
}

pub(super) struct Oracle {
    subject: Arc<Subject>,
    settings: Settings,
    pub(super) values: Values,
    answers: HashMap<Question, BTreeSet<Answer>>,
    pub(super) witnesses: Witnesses,
    recent: VecDeque<Question>,
    pub(super) fault: Option<Fault>,
    /// For each call that the specification has forbidden, the report of that.
    pub(super) refusals: HashMap<CallId, String>,
}

impl Oracle {
    pub(super) fn new(subject: Arc<Subject>, settings: &Settings) -> Self {
        let settings = Settings {
            max_schedules: SCHEDULES,
            max_steps: settings.max_steps.min(STEPS),
            replay: None,
            timeouts: Some(Timeouts::WhenIdle),
            rules: Rules::DETACHED,
            extra_runs: 0,
            ..settings.clone()
        };
        let (values, answers, witnesses, recent, refusals) = Default::default();
        Self { subject, settings, values, answers, witnesses, recent, fault: None, refusals }
    }

    /// Whether all of `calls` can return.
    pub(super) fn lets_return(&mut self, calls: &[CallId]) -> bool {
        self.ask((calls.to_vec(), Vec::new())).iter().any(|(_, stop)| stop.is_none())
    }

    /// Whether some call has been seen to block.
    pub(super) fn has_waits(&self) -> bool {
        self.answers.values().flatten().any(|(_, stop)| *stop == Some(Reply::Blocks))
    }

    /// Sets `fault` if the latest questions now get other answers.
    pub(super) fn check_that_it_repeats(&mut self) {
        for question in self.recent.clone() {
            if (0..REPEATS).any(|_| self.explore(&question) != self.answers[&question]) {
                return self.does_not_repeat(&question);
            }
        }
    }

    fn does_not_repeat(&mut self, (calls, _): &Question) {
        let labels: Vec<&str> =
            calls.iter().map(|&call| &*self.subject.calls[call].label).collect();
        let itself = if self.subject.refines { "" } else { ", which is the component itself," };
        if matches!(self.fault, Some(Fault::Unusable(_))) {
            return;
        }
        self.fault = Some(Fault::Unusable(format!(
            "the specification{itself} does not repeat itself: the same calls gave other results\n  \
             calls:     {}\n  \
             help:      results must not depend on random numbers, the order of a `HashMap`, std's clock,\n             \
             or anything kept from an earlier run; else use `contracts_only`",
            labels.join(", ")
        )));
    }

    fn ask(&mut self, question: Question) -> &BTreeSet<Answer> {
        if !self.answers.contains_key(&question) {
            let answers = self.explore(&question);
            for (results, _) in &answers {
                self.witnesses.add(question.0.iter().copied().zip(results.iter().copied()));
            }
            self.answers.insert(question.clone(), answers);
        }
        if !self.recent.contains(&question) {
            self.recent.truncate(RECENT - 1);
            self.recent.push_front(question.clone());
        }
        &self.answers[&question]
    }

    fn explore(&mut self, question: &Question) -> BTreeSet<Answer> {
        let (subject, (results, runs, refusal)) = (Arc::clone(&self.subject), Default::default());
        let scenario =
            Arc::new(Sequential { subject, question: question.clone(), results, runs, refusal });
        let mut runner = Runner::new(scenario.clone(), self.settings.max_steps);
        match search::search(&self.settings, &mut runner) {
            Ok(pass)
                if pass.doubts.contains(&Doubt::DidNotRepeat) && !self.subject.contracts_only =>
            {
                self.does_not_repeat(question);
            }
            Ok(_) => {}
            Err(Finding::Rejected(reason)) => _ = self.fault.get_or_insert(Fault::Unusable(reason)),
            Err(Finding::Failed { .. }) => {
                let threads = question.1.iter().map(|&call| vec![call]).collect();
                let script = Script { before: question.0.clone(), threads, after: Vec::new() };
                self.fault.get_or_insert(Fault::Fails(script));
            }
        }
        self.refusals.extend(scenario.refusal.lock().take());
        let runs = std::mem::take(&mut *scenario.runs.lock());
        // Such a result, a NaN for one, would look like a specification that does not repeat itself.
        let mut results = runs.iter().flat_map(|(values, _)| question.0.iter().zip(values));
        if let Some((&call, value)) = results.find(|(_, value)| !(***value).equals(&***value))
            && !self.subject.contracts_only
        {
            self.fault = Some(Fault::Unusable(format!(
                "`{}` gave {value:?}, which is not equal to itself, so no results can be compared\n  \
                 help:      return something that is, such as a float's `to_bits()`",
                self.subject.calls[call].label
            )));
        }
        let mut ids =
            |values: Vec<_>| values.into_iter().map(|value| self.values.id(value)).collect();
        runs.into_iter().map(|(values, stop)| (ids(values), stop)).collect()
    }
}

fn split(order: &[(CallId, ValueId)]) -> (Vec<CallId>, Vec<ValueId>) {
    order.iter().copied().unzip()
}

impl Specification for Oracle {
    fn replies(&mut self, order: &[(CallId, ValueId)], next: CallId) -> Vec<Reply> {
        let (mut calls, expected) = split(order);
        calls.push(next);
        let answers = self.ask((calls, Vec::new())).iter();
        let reply = |(results, stop): &Answer| match results.strip_prefix(&expected[..])? {
            [] => *stop,
            [value, ..] => Some(Reply::Returns(*value)),
        };
        answers.filter_map(reply).collect()
    }

    fn blocks_all(&mut self, order: &[(CallId, ValueId)], waiting: &[CallId]) -> bool {
        let (calls, expected) = split(order);
        self.ask((calls, waiting.to_vec())).contains(&(expected, Some(Reply::Blocks)))
    }
}

type Results = Vec<Box<dyn Value>>;

/// One question, as a scenario.
struct Sequential {
    subject: Arc<Subject>,
    question: Question,
    results: Mutex<Results>,
    runs: Mutex<Vec<(Results, Option<Reply>)>>,
    refusal: Mutex<Option<(CallId, String)>>,
}

/// Makes one call of an operation, which the explorer knows as such.
#[track_caller]
pub(super) fn as_call<R>(call: impl FnOnce() -> R) -> R {
    let (objects, access) = (&[sched::ObjectId::HISTORY], sched::Access::Read);
    sched::switch(&Point { objects, access, ..Point::new(Action::Invoke, Location::caller()) });
    let result = call();
    sched::notify(Event::Returns);
    result
}

/// Whether the run ended with calls that wait or spin for ever, and no contract to blame.
pub(super) fn is_left_waiting(run: &Run) -> bool {
    run.never_ends && run.failure().and_then(report::heading) == Some(report::DEADLOCK)
}

/// Whether the run broke the `requires` of a function that an operation called directly.
pub(super) fn is_forbidden(run: &Run) -> bool {
    run.failure().and_then(report::heading) == Some(report::REQUIRES)
        && run.blame.is_some_and(|blame| blame.is_direct)
}

impl Scenario for Sequential {
    fn run(&self) {
        self.results.lock().clear();
        (self.subject.instantiate)(true, &|invoke| {
            let make = |call| {
                let value = as_call(|| invoke(call));
                if !sched::is_torn_down() {
                    self.results.lock().push(value);
                }
            };
            self.question.0.iter().copied().for_each(make);
            thread::scope(|scope| {
                for &call in &self.question.1 {
                    scope.spawn(move || make(call));
                    // Time only passes once that thread has blocked.
                    thread::sleep(Duration::from_nanos(1));
                }
            });
        });
    }

    fn review(&self, run: &mut Run) {
        let stop = match run.verdict {
            Verdict::Passed => None,
            _ if is_left_waiting(run) => Some(Reply::Blocks),
            _ if is_forbidden(run) => Some(Reply::Forbids),
            _ => return,
        };
        let results = std::mem::take(&mut *self.results.lock());
        if stop == Some(Reply::Forbids) {
            let call = self.question.0.get(results.len()).copied();
            *self.refusal.lock() = call.zip(run.failure().map(str::to_owned));
        }
        run.verdict = Verdict::Passed;
        self.runs.lock().push((results, stop));
    }
}
