//! The explorer as a scenario's threads see it.

use super::baton::{self, Participant, TornDown, execution};
use crate::check::report::panic_hook::is_in_clause;
use crate::sched::{
    self, Access, Action, CallSite, Event, Joined, Object, ObjectId, Point, Rules, Schedule,
    Scheduler, Shadow, ShadowKey, ThreadId,
};
use std::any::Any;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::thread::{Builder, Thread};
use std::time::Instant;

/// The one [`Scheduler`]. It has no state: each thread finds its schedule through its own.
pub(super) struct EngineScheduler;

/// Calls `f` with the participant of the calling thread, which must be a scenario's.
fn participant<R>(f: impl FnOnce(&Participant) -> R) -> R {
    baton::participant(f).expect("a scenario's thread")
}

impl Scheduler for EngineScheduler {
    fn stop_at(&self, point: &Point<'_>) -> bool {
        participant(|own| own.stop_at(point)).is_some()
    }

    fn after_step(&self, site: CallSite) {
        if !self.rules().has(Rules::AFTER) || is_in_clause() {
            return;
        }
        // A guard that is tested ahead of its block is run by a thread that is making a choice.
        if execution(|execution| !execution.is_testing_guard && !execution.torn_down) {
            self.stop_at(&Point::new(Action::After, site));
        }
    }

    fn choose(&self, options: usize, objects: &[ObjectId], site: CallSite) -> usize {
        if options <= 1 {
            return 0;
        }
        let options = options.try_into().unwrap_or(u32::MAX);
        let point = Point { objects, options, ..Point::new(Action::Choose, site) };
        participant(|own| own.stop_at(&point)).unwrap_or(0) as usize
    }

    fn choose_mishap(&self, options: u32, site: CallSite) -> usize {
        let point = Point { options, offers_mishaps: true, ..Point::new(Action::Choose, site) };
        participant(|own| own.stop_at(&point)).unwrap_or(0) as usize
    }

    fn fails_spuriously(&self, site: CallSite) -> bool {
        let fails = !execution(|execution| execution.thread().has_failed_spuriously)
            && self.choose_mishap(2, site) == 1;
        execution(|execution| execution.thread().has_failed_spuriously |= fails);
        fails
    }

    fn require_own_thread(&self) {
        participant(Participant::require_own_thread);
    }

    fn unwind(&self) {
        if !sched::is_unwinding() {
            resume_unwind(Box::new(TornDown));
        }
    }

    fn halt(&self) -> ! {
        participant(|own| own.halt())
    }

    fn is_exiting(&self) -> bool {
        execution(|execution| execution.thread().returned.is_some())
    }

    fn is_torn_down(&self) -> bool {
        execution(|execution| execution.torn_down)
    }

    fn is_over(&self) -> bool {
        execution(|execution| execution.is_over())
    }

    fn touch(&self, object: ObjectId, access: Access) {
        execution(|execution| {
            execution.touch(object, access);
            if is_in_clause() {
                execution.note_clause_read(object);
            }
        });
    }

    fn notify(&self, event: Event<'_>) {
        match event {
            Event::Note(_) if !participant(|own| own.engine.is_drawing) => {}
            Event::Note(text) => {
                // A schedule must take the same transitions whether or not its table is being
                // drawn.
                let _engine = sched::engine_code();
                if execution(|execution| execution.is_recording()) {
                    let text = text();
                    execution(|execution| execution.note(&text));
                }
            }
            event => participant(|own| own.engine.record(event)),
        }
    }

    fn rows_drawn(&self) -> Option<usize> {
        execution(|execution| execution.rows.as_ref().map(Vec::len))
    }

    fn rules(&self) -> Rules {
        participant(|own| own.engine.rules)
    }

    fn start(&self) -> Instant {
        execution(|execution| execution.clock.start)
    }

    fn now(&self) -> Instant {
        execution(|execution| {
            if execution.rules.has(Rules::CLOCK) {
                execution.touch(ObjectId::CLOCK, Access::Read);
            }
            execution.clock.now(execution.current)
        })
    }

    fn time_out(&self, deadline: Instant) {
        execution(|execution| execution.time_out(deadline));
    }

    fn lowest_address(&self, objects: &[ObjectId], site: CallSite) -> ObjectId {
        loop {
            let (candidates, known) = execution(|execution| {
                (execution.candidates_for_lowest(objects), execution.address_order.len())
            });
            let lowest = candidates[self.choose(candidates.len(), objects, site)];
            // Another thread may have run at that choice, and have settled some of the order.
            if execution(|execution| execution.address_order.len() == known) {
                execution(|execution| execution.put_lowest(lowest, objects));
                return lowest;
            }
        }
    }

    fn could_be_called_now(&self, contract: &dyn Any) -> bool {
        execution(|execution| {
            let mut calls = execution.threads.iter().flat_map(|thread| &thread.early_calls);
            calls.any(|call| std::ptr::addr_eq(Arc::as_ptr(call), contract))
        })
    }

    fn thread(&self) -> ThreadId {
        participant(|own| own.thread)
    }

    fn transitions(&self) -> usize {
        execution(|execution| execution.transitions)
    }

    fn has_chosen(&self) -> bool {
        execution(|execution| execution.has_chosen)
    }

    fn leave_start_of_call(&self) -> bool {
        participant(|own| {
            let Some(supervisor) = &own.engine.supervisor else { return false };
            let current = own.engine.execution.lock().current;
            supervisor.leave_start_of_call(current)
        })
    }

    fn new_object(&self) -> Object {
        execution(|execution| Object {
            id: execution.new_object(),
            schedule: Arc::clone(&execution.schedule),
        })
    }

    fn shadow(&self, key: ShadowKey) -> Arc<Shadow> {
        execution(|execution| execution.shadow(key))
    }

    fn forget_shadow(&self, key: ShadowKey) {
        execution(|execution| execution.shadows.remove(&key));
    }

    fn schedule(&self) -> Arc<Schedule> {
        execution(|execution| Arc::clone(&execution.schedule))
    }

    fn admits(&self, object: &Object) -> bool {
        execution(|execution| execution.admit(object))
    }

    fn spawn(
        &self,
        builder: Builder,
        site: CallSite,
        body: Box<dyn FnOnce() + Send>,
    ) -> std::io::Result<(ThreadId, Thread)> {
        self.require_own_thread();
        if self.is_over() {
            std::mem::forget(body);
            return Ok((self.thread(), std::thread::current()));
        }
        participant(|own| own.engine.spawn(&EngineScheduler, builder, Some(site), body))
    }

    fn has_ended(&self, thread: ThreadId) -> bool {
        execution(|execution| execution.threads[thread.index()].ended.is_some())
    }

    fn joined(&self, thread: ThreadId, joined: Joined) {
        execution(|execution| {
            let record = &execution.threads[thread.index()];
            let transitions = match joined {
                Joined::Closure => record.returned,
                Joined::Thread => record.ended,
            };
            debug_assert!(transitions <= Some(execution.transitions), "a join follows the end");
            // A thread that ended before the first transition precedes them all anyway.
            if let Some(count @ 1..) = transitions {
                execution.joined.push(count - 1);
            }
            execution.unjoined_panics.retain(|(panicked, _)| *panicked != thread);
        });
    }
}
