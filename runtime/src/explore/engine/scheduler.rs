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

pub(super) struct EngineScheduler;

fn participant<R>(f: impl FnOnce(&Participant) -> R) -> R {
    baton::participant(f).expect("a scenario's thread")
}

impl Scheduler for EngineScheduler {
    fn stop_at(&self, point: &Point<'_>) -> bool {
        participant(|participant| participant.pause(Some(point))).is_some()
    }

    fn after_step(&self, site: CallSite) {
        if !self.rules().has(Rules::AFTER) || is_in_clause() {
            return;
        }
        // A guard that is tested ahead of its block is run by a thread that is making a choice.
        if execution(|execution| execution.foresight.is_none() && !execution.torn_down) {
            self.stop_at(&Point::new(Action::After, site));
        }
    }

    fn choose(&self, options: usize, objects: &[ObjectId], site: CallSite) -> usize {
        if options <= 1 {
            return 0;
        }
        let options = options.try_into().unwrap_or(u32::MAX);
        let point = Point { objects, options, ..Point::new(Action::Choose, site) };
        participant(|participant| participant.pause(Some(&point))).unwrap_or(0) as usize
    }

    fn choose_mishap(&self, options: u32, site: CallSite) -> usize {
        let point = Point { options, offers_mishaps: true, ..Point::new(Action::Choose, site) };
        participant(|participant| participant.pause(Some(&point))).unwrap_or(0) as usize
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
        participant(|participant| participant.pause(None));
        unreachable!("a thread that is at no point is never chosen")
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
            Event::Note(_) if !participant(|participant| participant.engine.is_drawing) => {}
            Event::Note(text) => {
                // A schedule must take the same steps whether or not its table is being drawn.
                let _engine = sched::engine_code();
                let is_wanted = execution(|execution| {
                    let is_over = execution.torn_down || execution.violation.is_some();
                    execution.rows.is_some() && execution.foresight.is_none() && !is_over
                });
                if let Some(text) = is_wanted.then(text) {
                    execution(|execution| execution.note(&text));
                }
            }
            event => participant(|participant| participant.engine.record(event)),
        }
    }

    fn rows_drawn(&self) -> Option<usize> {
        execution(|execution| execution.rows.as_ref().map(Vec::len))
    }

    fn rules(&self) -> Rules {
        participant(|participant| participant.engine.rules)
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
            let order = execution(|execution| execution.address_order.clone());
            let may_be_lowest =
                |high: &ObjectId| !objects.iter().any(|low| order.contains(&(*low, *high)));
            let candidates: Vec<ObjectId> = objects.iter().copied().filter(may_be_lowest).collect();
            let lowest = candidates[self.choose(candidates.len(), objects, site)];
            // Another thread may have settled it meanwhile.
            if execution(|execution| execution.address_order.len() == order.len()) {
                execution(|execution| put_first(&mut execution.address_order, lowest, objects));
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
        participant(|participant| participant.thread)
    }

    fn transitions(&self) -> usize {
        execution(|execution| execution.transitions)
    }

    fn leave_start_of_call(&self) -> bool {
        participant(|participant| {
            let Some(supervisor) = &participant.engine.supervisor else { return false };
            let current = participant.engine.execution.lock().current;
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
        participant(|participant| {
            participant.engine.spawn(&EngineScheduler, builder, Some(site), body)
        })
    }

    fn has_ended(&self, thread: ThreadId) -> bool {
        execution(|execution| execution.threads[thread.index()].ended.is_some())
    }

    fn joined(&self, thread: ThreadId, joined: Joined) {
        execution(|execution| {
            let record = &execution.threads[thread.index()];
            let steps = match joined {
                Joined::Closure => record.returned,
                Joined::Thread => record.ended,
            };
            execution.joined.extend(steps.and_then(|steps| steps.checked_sub(1)));
            execution.panics.retain(|(panicked, _)| *panicked != thread);
        });
    }
}

/// Adds to a transitive order that `lowest` comes before the other `objects`.
fn put_first(order: &mut Vec<(ObjectId, ObjectId)>, lowest: ObjectId, objects: &[ObjectId]) {
    let mut lows = vec![lowest];
    lows.extend(order.iter().filter(|(_, high)| *high == lowest).map(|(low, _)| *low));
    let mut highs: Vec<ObjectId> = objects.iter().copied().filter(|id| *id != lowest).collect();
    highs.extend(order.iter().filter(|(low, _)| objects.contains(low)).map(|(_, high)| *high));
    for pair in lows.iter().flat_map(|low| highs.iter().map(|high| (*low, *high))) {
        if !order.contains(&pair) {
            order.push(pair);
        }
    }
}
