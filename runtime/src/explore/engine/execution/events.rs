//! Takes in what a thread reports between its points.

use super::Execution;
use crate::check::contract::Contract;
use crate::explore::engine::record::WakeUp;
use crate::sched::{
    Access, AnyContract, CallSite, ClauseSource, Defect, Effect, Event, Rejection, Warning,
};
use std::sync::Arc;

impl Execution {
    /// Takes in an event of the current thread. A note is not one of these: it runs the user's code
    /// to make its text, which must not happen under this lock.
    pub(crate) fn record(&mut self, event: Event<'_>) {
        match event {
            Event::Resumed => {
                let current = self.current;
                self.unjoined_panics.retain(|(thread, _)| *thread != current);
            }
            Event::Panicked(message) => self.record_end_by_panic(message),
            Event::OutOfTime => self.clock.note_end_of_wait(self.current),
            Event::Needs(rules) => self.needs |= rules,
            Event::GuardTestedEarly(holds) => self.guard_result = Some(holds),

            // The events above count in any phase, and those below do not.
            _ if !self.is_recording() => {}

            Event::Warns(warning) => self.warn(warning),
            Event::BlockingWait(site) => self.warn_if_in_task(site),
            Event::Wakes(cloned) => {
                if cloned.thread != self.current {
                    let footprint = self.footprint.clone();
                    self.wake_ups.push(WakeUp { cloned, woken: self.moment(), footprint });
                }
            }
            Event::Reached(source) => _ = self.coverage_of(source),
            Event::Tested(source) => *self.coverage_of(source) = true,
            Event::MustTerminate(contract) => self.add_obligation(contract),
            Event::Awaits(site, operation) => self.thread().awaits.push((site, operation)),
            Event::CalledEarly(contract, targets) => {
                // The call could be put off until just before the thread's next transition. So that
                // transition must be tried on both sides of each write to the targets.
                let thread = self.thread();
                for &target in targets {
                    thread.carried.add(target, Access::Read);
                }
                thread.early_calls.push(contract);
            }
            Event::Traced(formula, step) => {
                if let Some(tail) = self.tails.get_mut(&formula)
                    && !tail.contains(&step)
                {
                    tail.push(step);
                }
            }
            Event::Violated(kind, report) => {
                self.note(&kind.heading().to_uppercase());
                self.violation = Some(Defect { kind, report: report.to_owned() });
            }
            Event::Rejected(report) => self.reject(Rejection::new(report)),
            Event::KeptResource(report) => {
                self.reject(Rejection { is_kept_resource: true, ..Rejection::new(report) });
            }
            // These are for the supervisor.
            Event::LookedAtQueue { .. } | Event::CallReturns | Event::Blames(_) => {}
            Event::Note(_) => unreachable!("the scheduler renders a note itself"),
        }
    }

    /// Refuses the scenario, unless it has been refused already.
    pub(crate) fn reject(&mut self, rejection: Rejection) {
        self.rejection.get_or_insert(rejection);
    }

    /// Notes that a closure of the current thread has ended by a panic with this message.
    fn record_end_by_panic(&mut self, message: &str) {
        if self.torn_down {
            return;
        }
        self.unjoined_panics.push((self.current, message.to_owned()));
        self.has_closure_panicked = true;
        self.panic_log.add_if_new(self.current, message);
        let thread = self.thread();
        let is_own = thread.panic.as_ref().is_some_and(|raised| raised.message == message);
        // Each scope that the panic passes through reports it again, and the table shows it once.
        if is_own && std::mem::take(&mut thread.is_panic_new) && self.violation.is_none() {
            self.note("panics");
        }
    }

    /// Warns of the blocking wait at `site`, if the current thread is running a task.
    fn warn_if_in_task(&mut self, site: CallSite) {
        if !self.thread().executors.is_empty() {
            let text = format!(
                "the `with_await!` at {site} is inside a task, where it blocks the runtime's \
                 thread and can hang every other task: write `with_async!(..).await`"
            );
            self.warn(Warning { text, effect: Effect::None });
        }
    }

    fn add_obligation(&mut self, contract: AnyContract) {
        // Clearing up only when the list would have to grow keeps the cost of a call constant.
        if self.obligations.len() == self.obligations.capacity() {
            self.obligations.retain(|contract| !contract.has_ended());
        }
        let contract: Arc<Contract> = contract.downcast().expect("a contract");
        // Its formulas may have the addresses of ones that have gone.
        for id in contract.formula_ids() {
            self.tails.remove(&id);
        }
        self.obligations.push(contract);
    }

    /// Whether the clause has been put to the test. A clause that is new is listed as untested.
    fn coverage_of(&mut self, source: ClauseSource) -> &mut bool {
        // Comparing addresses and lines first spares nearly all comparisons of text.
        let is_same = |known: &ClauseSource| {
            let is_identical =
                std::ptr::eq(known.site, source.site) && std::ptr::eq(known.text, source.text);
            is_identical || (known.site.line() == source.site.line() && *known == source)
        };
        let known = self.coverage.iter().position(|(known, _)| is_same(known));
        let position = known.unwrap_or_else(|| {
            self.coverage.push((source, false));
            self.coverage.len() - 1
        });
        &mut self.coverage[position].1
    }
}
