//! One script as a scenario: it records the calls of each schedule, and has them reviewed.

use crate::component::history::{Entry, LaneId, Request, Response};
use crate::component::instance::{
    Caller, Lifetime, ScriptedLeases, begin_call, end_call, make_calls,
};
use crate::component::judge::{Ledger, Purpose, Review};
use crate::component::oracle::Oracle;
use crate::component::script::Script;
use crate::component::subject::{CallId, Invoke, Side, Subject};
#[cfg(relyguar_instrumented)]
use crate::component::transfer::Shown;
use crate::component::value::Value;
#[cfg(relyguar_instrumented)]
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire};
use crate::explore::engine::{Plan, Run, Scenario, Supervisor, Verdict};
use crate::sched::{self, Rules};
use crate::task::cancellation::Watch;
use crate::thread;
use parking_lot::Mutex;
use std::sync::Arc;

/// What the trials of one component share.
pub(super) struct Shared {
    pub(super) oracle: Oracle,
    pub(super) ledger: Ledger,
}

/// The scenario that makes the calls of one script.
pub(super) struct Trial {
    subject: Arc<Subject>,
    script: Script,
    purpose: Purpose,
    shared: Arc<Mutex<Shared>>,
    lifetime: Lifetime,
    /// The calls of the running schedule, in the order of their starts.
    log: Mutex<Vec<Logged>>,
}

/// An [`Entry`] of the running schedule. Its result has yet to be compared with others.
struct Logged {
    call: CallId,
    lane: LaneId,
    start: usize,
    watch: Arc<Watch>,
    /// The time of the return, and the result.
    end: Option<(usize, Box<dyn Value>)>,
}

impl Trial {
    pub(super) fn new(
        subject: &Arc<Subject>,
        script: Script,
        purpose: Purpose,
        shared: &Arc<Mutex<Shared>>,
    ) -> Self {
        Self {
            subject: Arc::clone(subject),
            script,
            purpose,
            shared: Arc::clone(shared),
            lifetime: Lifetime::default(),
            log: Mutex::default(),
        }
    }

    fn side(&self) -> Side {
        match self.purpose {
            Purpose::Test | Purpose::SettleDispute => Side::Component,
            Purpose::ShowSpecification => Side::Specification,
        }
    }

    /// Takes the calls of the schedule that has just ended out of the log.
    fn take_history(&self, oracle: &Oracle) -> Vec<Entry> {
        let mut values = oracle.values.lock();
        let entry = |Logged { call, lane, start, watch, end }| Entry {
            request: Request { call, lane, cancellation: watch.seen() },
            start,
            end: end.map(|(time, value)| Response { time, value: values.id(value) }),
        };
        std::mem::take(&mut *self.log.lock()).into_iter().map(entry).collect()
    }
}

/// One thread of a trial. It makes its calls as the script lists them, and logs them.
struct ScriptedThread<'a> {
    trial: &'a Trial,
    invoke: Invoke<'a>,
    /// The calls that are left, of the part of the script that the thread is in.
    calls: std::slice::Iter<'a, CallId>,
    /// Whether this is the main thread, and it has yet to run the other threads.
    is_before_threads: bool,
    leases: ScriptedLeases,
    /// The call in progress, and its position in the trial's log.
    current: Option<(CallId, usize)>,
}

impl<'a> ScriptedThread<'a> {
    fn new(trial: &'a Trial, calls: &'a [CallId], invoke: Invoke<'a>) -> Self {
        Self {
            trial,
            invoke,
            calls: calls.iter(),
            is_before_threads: false,
            leases: ScriptedLeases::default(),
            current: None,
        }
    }

    /// The script's next call. The main thread runs the other threads from here, since it may be
    /// inside the `hold` of a lease that it keeps meanwhile.
    fn next_in_script(&mut self) -> Option<CallId> {
        if self.calls.len() == 0 && self.is_before_threads {
            self.is_before_threads = false;
            let Self { trial, invoke, .. } = *self;
            thread::scope(|scope| {
                for calls in &trial.script.threads {
                    let mut thread = ScriptedThread::new(trial, calls, invoke);
                    scope.spawn(move || make_calls(&trial.subject, invoke, &mut thread));
                }
            });
            self.calls = trial.script.after.iter();
        }
        self.calls.next().copied()
    }
}

impl Caller for ScriptedThread<'_> {
    fn begin(&mut self, held: &[CallId]) -> Option<CallId> {
        let subject = &self.trial.subject;
        let mut call = self.next_in_script()?;
        while !self.leases.is_made(call, held, subject) {
            call = self.next_in_script()?;
        }
        begin_call(&|| true);
        let scheduler = sched::current().expect("a scenario's thread");
        let watch = Arc::new(Watch::default());
        let logged = Logged {
            call,
            lane: scheduler.thread().index(),
            start: scheduler.transitions(),
            watch: Arc::clone(&watch),
            end: None,
        };
        let mut log = self.trial.log.lock();
        self.current = Some((call, log.len()));
        log.push(logged);
        drop(log);
        note_start(subject, call);
        watch.start();
        Some(call)
    }

    fn end(&mut self, result: Box<dyn Value>) {
        let (call, position) = self.current.take().expect("a call has begun");
        Watch::stop();
        end_call();
        let scheduler = sched::current().expect("a scenario's thread");
        if !scheduler.is_torn_down() {
            note_return(&self.trial.subject, call, &*result);
            self.trial.log.lock()[position].end = Some((scheduler.transitions(), result));
        }
    }
}

/// Adds the start of a call to the schedule's table.
pub(super) fn note_start(subject: &Subject, call: CallId) {
    sched::note(|| format!("{} starts", subject.label(call)));
}

/// Adds the return of a call to the schedule's table.
pub(super) fn note_return(subject: &Subject, call: CallId, result: &dyn Value) {
    let label = subject.label(call);
    sched::note(|| match format!("{result:?}").as_str() {
        "()" => format!("{label} returns"),
        shown => format!("{label} returns {shown}"),
    });
}

impl Scenario for Trial {
    fn run(&self) {
        self.log.lock().clear();
        self.lifetime.run(&self.subject, self.side(), &|invoke| {
            let mut main = ScriptedThread::new(self, &self.script.before, invoke);
            main.is_before_threads = true;
            make_calls(&self.subject, invoke, &mut main);
        });
    }

    fn supervisor(&self, rules: Rules) -> Option<Arc<dyn Supervisor>> {
        Some(self.lifetime.track_calls(rules))
    }

    fn review(&self, run: &mut Run) {
        if matches!(run.verdict, Verdict::Rejected(_)) {
            return;
        }
        // Where this file spawned a thread means nothing to the user.
        for site in &mut run.spawned_at {
            site.take_if(|site| site.file() == file!());
        }
        let Shared { oracle, ledger } = &mut *self.shared.lock();
        let history = self.take_history(oracle);
        let review = Review {
            subject: &self.subject,
            purpose: self.purpose,
            ending: self.lifetime.ending(run),
            calls: self.lifetime.calls(),
            history: &history,
            run,
            oracle,
            ledger,
        };
        run.verdict = match review.conclude() {
            Ok(()) => Verdict::Passed,
            Err(defect) => Verdict::Failed(defect),
        };
    }

    fn replay_string(&self, plan: &Plan) -> String {
        self.script.replay_string(plan, self.side(), &self.subject)
    }

    #[cfg(relyguar_instrumented)]
    fn export(&self, bytes: &mut Bytes) -> Result<(), String> {
        let log = self.log.lock();
        self.lifetime.export(bytes);
        log.len().write(bytes);
        for Logged { call, lane, start, watch, end } in log.iter() {
            let end = end.as_ref().map(|(step, value)| (*step, Shown::of(&**value)));
            (((*call, *lane), (*start, watch.seen())), end).write(bytes);
        }
        Ok(())
    }

    #[cfg(relyguar_instrumented)]
    fn cross_check(&self, run: crate::explore::engine::RunHere<'_>) -> Result<(), String> {
        let log = self.log.lock();
        let mut returned = Vec::new();
        for Logged { call, lane, watch, end, .. } in log.iter() {
            let Some((step, value)) = end else { continue };
            let request = Request { call: *call, lane: *lane, cancellation: watch.seen() };
            returned.push((*step, request, &**value));
        }
        returned.sort_by_key(|(step, ..)| *step);
        let results = returned.into_iter().map(|(_, request, value)| (request, value));
        super::cross_check::check_against_specification(&self.subject, results.collect(), run)
    }

    #[cfg(relyguar_instrumented)]
    fn import(&self, reader: &mut Reader<'_>) {
        self.lifetime.import(reader);
        let entries = (0..reader.read::<usize>()).map(|_| {
            let ((call, lane), (start, seen)) = reader.read();
            let end: Option<(usize, Shown)> = reader.read();
            let end = end.map(|(step, value)| (step, Box::new(value) as Box<dyn Value>));
            Logged { call, lane, start, watch: Arc::new(Watch::having_seen(seen)), end }
        });
        *self.log.lock() = entries.collect();
    }
}
