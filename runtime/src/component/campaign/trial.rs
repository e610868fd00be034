//! One script as a scenario: it records the calls of each schedule, and has them reviewed.

use crate::component::history::{Entry, Request};
use crate::component::instance::{Lifetime, as_call};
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

pub(super) struct Trial {
    subject: Arc<Subject>,
    script: Script,
    purpose: Purpose,
    shared: Arc<Mutex<Shared>>,
    lifetime: Lifetime,
    /// The calls of the running schedule, in the order of their starts.
    log: Mutex<Vec<Logged>>,
}

struct Logged {
    call: CallId,
    lane: usize,
    start: usize,
    watch: Arc<Watch>,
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

    fn make(&self, calls: &[CallId], invoke: Invoke<'_>) {
        let scheduler = sched::current().expect("a scenario's thread");
        let lane = scheduler.thread().index();
        for &call in calls {
            let label = self.subject.label(call);
            let (index, value) = as_call(&|| true, || {
                let watch = Arc::new(Watch::default());
                let start = scheduler.transitions();
                let mut log = self.log.lock();
                log.push(Logged { call, lane, start, watch: Arc::clone(&watch), end: None });
                let index = log.len() - 1;
                drop(log);
                sched::note(|| format!("{label} starts"));
                (index, watch.during(|| invoke(call)))
            });
            if !scheduler.is_torn_down() {
                sched::note(|| match format!("{value:?}") {
                    shown if shown == "()" => format!("{label} returns"),
                    shown => format!("{label} returns {shown}"),
                });
                self.log.lock()[index].end = Some((scheduler.transitions(), value));
            }
        }
    }

    fn take_history(&self, oracle: &Oracle) -> Vec<Entry> {
        let mut values = oracle.values.lock();
        let entry = |Logged { call, lane, start, watch, end }| Entry {
            request: Request { call, lane, cancellation: watch.seen() },
            start,
            end: end.map(|(end, value)| (end, values.id(value))),
        };
        std::mem::take(&mut *self.log.lock()).into_iter().map(entry).collect()
    }
}

impl Scenario for Trial {
    fn run(&self) {
        self.log.lock().clear();
        self.lifetime.run(&self.subject, self.side(), &|invoke| {
            self.make(&self.script.before, invoke);
            thread::scope(|scope| {
                for calls in &self.script.threads {
                    scope.spawn(move || self.make(calls, invoke));
                }
            });
            self.make(&self.script.after, invoke);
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
