//! One script as a scenario: it records the calls of each schedule, and judges them.

use super::judge::{Entry, judge};
use super::legality::forbidden_call;
use super::oracle::{Oracle, as_call, is_forbidden, is_left_waiting};
use super::report::Writer;
use super::script::Script;
use super::subject::{CallId, Invoke, Subject};
use super::value::Value;
use crate::check::report::{self, Violation};
use crate::explore::engine::{Plan, Run, Scenario, Verdict};
use crate::sched::{self, Rules, ThreadId};
use crate::thread;
use parking_lot::Mutex;
use std::sync::Arc;

/// What the trials of one component have learnt.
pub(super) struct Knowledge {
    pub(super) oracle: Oracle,
    /// The groups of operations that only one thread may call.
    pub(super) exclusive: Vec<Vec<usize>>,
    /// For each operation, whether some call of it has been legal.
    pub(super) was_legal: Vec<bool>,
    /// For each, whether some call has returned.
    pub(super) has_returned: Vec<bool>,
    /// For each, the report of a call that was not.
    pub(super) refusals: Vec<Option<String>>,
    /// Whether some results that fit no order were let pass, since a wait gave up behind another.
    pub(super) has_excused: bool,
}

pub(super) struct Trial {
    subject: Arc<Subject>,
    script: Script,
    /// Whether the calls are made on the specification, to show how that fails.
    on_specification: bool,
    knowledge: Arc<Mutex<Knowledge>>,
    /// The calls of the running schedule.
    log: Mutex<Vec<Logged>>,
}

struct Logged {
    entry: Entry,
    thread: ThreadId,
    result: Option<(usize, Box<dyn Value>)>,
}

impl Trial {
    pub(super) fn new(
        subject: &Arc<Subject>,
        script: Script,
        on_specification: bool,
        knowledge: &Arc<Mutex<Knowledge>>,
    ) -> Self {
        let (subject, knowledge) = (Arc::clone(subject), Arc::clone(knowledge));
        Self { subject, script, on_specification, knowledge, log: Mutex::default() }
    }

    fn make(&self, calls: &[CallId], invoke: Invoke<'_>) {
        let scheduler = sched::current().expect("a scenario's thread");
        let lane = scheduler.thread().index();
        for &call in calls {
            let label = &self.subject.calls[call].label;
            let (index, value) = as_call(|| {
                let entry = Entry { call, lane, start: scheduler.steps(), end: None };
                let mut log = self.log.lock();
                log.push(Logged { entry, thread: scheduler.thread(), result: None });
                let index = log.len() - 1;
                drop(log);
                sched::note(|| format!("{label} starts"));
                (index, invoke(call))
            });
            if !scheduler.is_torn_down() {
                sched::note(|| match format!("{value:?}") {
                    shown if shown == "()" => format!("{label} returns"),
                    shown => format!("{label} returns {shown}"),
                });
                self.log.lock()[index].result = Some((scheduler.steps(), value));
            }
        }
    }

    fn operation(&self, entry: &Entry) -> usize {
        self.subject.calls[entry.call].operation
    }

    fn writer<'a>(&'a self, oracle: &'a Oracle, history: &'a [Entry]) -> Writer<'a> {
        Writer { subject: &self.subject, values: &oracle.values, history }
    }

    /// The report, if the schedule has failed.
    fn verdict(&self, run: &Run, history: &[Entry], knowledge: &mut Knowledge) -> Option<String> {
        let Knowledge { oracle, was_legal, refusals, has_excused, .. } = knowledge;
        let is_quiet = run.failure().is_none() || is_left_waiting(run);
        let is_judged = !self.subject.contracts_only && !self.on_specification;
        let misfit = match is_judged && (is_quiet || self.subject.refines) {
            true if !is_witnessed(history, oracle) => judge(history, oracle).err(),
            _ => None,
        };
        // Code that is checked against a specification may do anything outside its `requires`.
        if self.subject.refines
            && misfit.is_some()
            && let Some(call) = forbidden_call(history, oracle)
        {
            let refusal = &mut refusals[self.subject.calls[call].operation];
            *refusal = refusal.take().or_else(|| oracle.refusals.get(&call).cloned());
            return None;
        }
        history.iter().for_each(|entry| was_legal[self.operation(entry)] = true);
        // Calls that are made one at a time never hold each other back, so no order can show that.
        let is_excused = misfit.is_some() && !run.gave_up_in_line.is_empty();
        *has_excused |= is_excused;
        let misfit = misfit.filter(|_| !is_excused);
        match run.failure().filter(|_| !is_quiet) {
            None => misfit.map(|misfit| self.writer(oracle, history).misfit(misfit)),
            // The call that failed may be one that is not legal, so an earlier fault says more.
            Some(_)
                if misfit.is_some()
                    && let Some(earlier) = before_the_unfinished(history)
                    && let Err(misfit) = judge(earlier, oracle) =>
            {
                Some(self.writer(oracle, earlier).misfit(misfit))
            }
            Some(message) => {
                let note = "\n  note:      this is the specification, not the component";
                let note = if self.on_specification { note } else { "" };
                let calls = self.writer(oracle, history).calls("has not returned");
                Some(format!("{message}{note}\n\n{calls}"))
            }
        }
    }
}

fn is_witnessed(history: &[Entry], oracle: &mut Oracle) -> bool {
    history.iter().all(|entry| entry.end.is_some()) && judge(history, &mut oracle.witnesses).is_ok()
}

/// The calls before the first that has not returned, if they had all returned when it started.
fn before_the_unfinished(history: &[Entry]) -> Option<&[Entry]> {
    let (earlier, rest) = history.split_at(history.iter().position(|entry| entry.end.is_none())?);
    earlier
        .iter()
        .all(|entry| entry.end.is_some_and(|(end, _)| end < rest[0].start))
        .then_some(earlier)
}

impl Scenario for Trial {
    fn run(&self) {
        self.log.lock().clear();
        (self.subject.instantiate)(self.on_specification, &|invoke| {
            self.make(&self.script.before, invoke);
            thread::scope(|scope| {
                for calls in &self.script.threads {
                    scope.spawn(move || self.make(calls, invoke));
                }
            });
            self.make(&self.script.after, invoke);
        });
    }

    fn review(&self, run: &mut Run) {
        if matches!(run.verdict, Verdict::Rejected(_)) {
            return;
        }
        // Where this file spawned a thread means nothing to the user.
        for site in &mut run.spawned_at {
            site.take_if(|site| site.file() == file!());
        }
        let (knowledge, log) = (&mut *self.knowledge.lock(), std::mem::take(&mut *self.log.lock()));
        let threads: Vec<ThreadId> = log.iter().map(|logged| logged.thread).collect();
        let values = &mut knowledge.oracle.values;
        let entry = |Logged { entry, result, .. }| Entry {
            end: result.map(|(end, value)| (end, values.id(value))),
            ..entry
        };
        let mut history: Vec<Entry> = log.into_iter().map(entry).collect();
        for entry in history.iter().filter(|entry| entry.end.is_some()) {
            knowledge.has_returned[self.operation(entry)] = true;
        }
        let latest_call = |thread| threads.iter().rposition(|known| *known == thread);
        let blamed = run.blame.and_then(|blame| latest_call(blame.caller));
        let stepping = run.steps.last().and_then(|step| latest_call(step.thread));
        if let Some(blamed) = blamed.filter(|_| is_forbidden(run)) {
            let refusal = &mut knowledge.refusals[self.operation(&history.remove(blamed))];
            *refusal = refusal.take().or(run.failure().map(str::to_owned));
            run.verdict = Verdict::Passed;
            // What came before can still be judged, unless another call has been cut short.
            if history.iter().any(|entry| entry.end.is_none()) || stepping != Some(blamed) {
                return;
            }
        } else if let Some((blamed, breaker)) = blamed.zip(stepping).filter(|(a, b)| a != b)
            && let Some(message) =
                run.failure().filter(|text| report::heading(text) == Some(report::RELY))
        {
            let [blamed, breaker] = [blamed, breaker].map(|call| self.operation(&history[call]));
            if blamed == breaker {
                if !knowledge.exclusive.iter().any(|group| group.contains(&blamed)) {
                    knowledge.exclusive.push(vec![blamed]);
                }
                return run.verdict = Verdict::Passed;
            }
            let names = [blamed, breaker].map(|operation| &self.subject.operations[operation]);
            let help =
                format!("if only one thread may call these two, say so: `.exclusive({names:?})`");
            run.verdict = Verdict::failed(
                sched::FailureKind::Rely,
                Violation::repeat(message).row("help", help).into_text(),
            );
        }
        // Whether a termination condition holds depends on when its operation was called.
        if run.has_obligations && is_left_waiting(run) {
            run.needs |= Rules::CALLS;
        }
        let failure = self.verdict(run, &history, knowledge);
        run.verdict =
            failure.map(sched::Defect::of_message).map_or(Verdict::Passed, Verdict::Failed);
    }

    fn replay_string(&self, plan: &Plan) -> String {
        let mark = if self.on_specification { "s" } else { "" };
        format!("{plan}:{mark}{}-{}", self.script, self.subject.fingerprint())
    }
}
