//! Who rings a task's timers and pretended I/O.
//!
//! As a rule the thread that is in `block_on` rings its own alarms, just before a poll. Ringing one
//! earlier would look the same to the task, so all that is left to choose is which of them have
//! rung. That spares a thread for each alarm, but is only right while the alarm concerns that task
//! alone. So an alarm gets a thread of its own if it is set outside an executor, if tasks share its
//! future, or if it is still pending when its executor ends.
//!
//! A timer can also expire in the middle of a poll. That is only tried once a task has been seen to
//! go on past a pending one, since otherwise it is the same as being polled again.

use crate::explore::engine::baton::execution;
use crate::explore::engine::execution::Execution;
use crate::sched::{
    self, Access, Action, CallSite, ObjectId, Point, Rules, Scheduler, VirtualAlarm,
};
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Instant;

/// Sets an alarm, and decides who will ring it.
pub(super) fn set(
    scheduler: &dyn Scheduler,
    due: Option<Instant>,
    waker: Waker,
) -> Arc<VirtualAlarm> {
    let has_executor = execution(|execution| !execution.thread().executors.is_empty());
    if scheduler.rules().has(Rules::VERSION_1) || (due.is_none() && !has_executor) {
        let alarm = new_alarm(due, waker);
        alarm.ring();
        alarm
    } else if has_executor {
        execution(|execution| set_in_executor(execution, due, waker))
    } else {
        set_with_own_thread(scheduler, due, waker)
    }
}

/// An alarm with an object of its own.
fn new_alarm(due: Option<Instant>, waker: Waker) -> Arc<VirtualAlarm> {
    execution(|execution| {
        let object = execution.new_object();
        Arc::new(VirtualAlarm::new(due, object, execution.clock.timeouts(), waker))
    })
}

/// Sets an alarm that the current thread's innermost `block_on` rings.
fn set_in_executor(
    execution: &mut Execution,
    due: Option<Instant>,
    waker: Waker,
) -> Arc<VirtualAlarm> {
    // By a clock that lags, this timer may be in the wrong order with the one before it.
    if due.is_none() || execution.clock.lags(execution.current) {
        execution.go_past_timer();
    }
    execution.thread().has_fresh_timer |= due.is_some();
    let known = execution.thread().executors.last().and_then(|executor| executor.object);
    let object = known.unwrap_or_else(|| execution.new_object());
    execution.touch(object, Access::Write);
    let alarm = Arc::new(VirtualAlarm::new(due, object, execution.clock.timeouts(), waker));
    let executor = execution.thread().executors.last_mut().expect("the thread is in `block_on`");
    executor.object = Some(object);
    executor.alarms.push(Arc::clone(&alarm));
    alarm
}

/// Sets an alarm that a new thread rings.
pub(super) fn set_with_own_thread(
    scheduler: &dyn Scheduler,
    due: Option<Instant>,
    waker: Waker,
) -> Arc<VirtualAlarm> {
    let alarm = new_alarm(due, waker);
    ring_from_own_thread(scheduler, Arc::clone(&alarm));
    alarm
}

fn ring_from_own_thread(scheduler: &dyn Scheduler, alarm: Arc<VirtualAlarm>) {
    alarm.had_a_chance.store(true, Relaxed);
    start_timer_thread(scheduler, move |scheduler, site| {
        let point = Point {
            objects: alarm.object.as_slice(),
            // The thread of an alarm that has been cancelled can end without waiting for the time.
            enabled: &|| alarm.due.is_none() || !alarm.is_pending(),
            deadline: alarm.due,
            ..Point::new(Action::Poll, site)
        };
        if scheduler.stop_at(&point) && alarm.is_pending() {
            if let Some(due) = alarm.due {
                scheduler.time_out(due);
            }
            alarm.ring();
        }
    });
}

/// See [`Timekeeper::expires_now`](crate::sched::Timekeeper::expires_now).
pub(super) fn expires_now(scheduler: &dyn Scheduler, due: Instant, site: CallSite) -> bool {
    let may_expire = execution(|execution| {
        if was_set_before_missed_timeout(execution, due) {
            execution.needs |= Rules::CLOCK;
        }
        execution.rules.has(Rules::TIMERS) && execution.may_time_out_early(execution.current)
    });
    let expires = may_expire && scheduler.choose(2, &[], site) == 1;
    if expires {
        execution(|execution| execution.time_could_wait = true);
        scheduler.time_out(due);
    }
    expires
}

/// Whether the current thread has an alarm for `due`, and its own clock has missed a timeout since
/// that was set. One clock for all might then show that the alarm is due.
fn was_set_before_missed_timeout(execution: &Execution, due: Instant) -> bool {
    let thread = execution.current;
    if !execution.clock.has_missed_timeout(thread, 0) {
        return false;
    }
    let executors = &execution.threads[thread.index()].executors;
    executors.iter().flat_map(|executor| &executor.alarms).any(|alarm| {
        alarm.due == Some(due)
            && alarm.is_pending()
            && execution.clock.has_missed_timeout(thread, alarm.timeouts)
    })
}

/// Wakes `waker` in a transition of its own, which counts as writing all that the current one has
/// touched.
pub(super) fn wake_later(scheduler: &dyn Scheduler, waker: Waker) {
    let objects: Vec<ObjectId> =
        execution(|execution| execution.footprint.0.iter().map(|(object, _)| *object).collect());
    start_timer_thread(scheduler, move |scheduler, site| {
        if scheduler.stop_at(&Point { objects: &objects, ..Point::new(Action::Poll, site) }) {
            sched::wake_as_stand_in(waker);
        }
    });
}

/// Starts a thread that stands for a runtime's timer or I/O driver.
fn start_timer_thread(
    scheduler: &dyn Scheduler,
    job: impl FnOnce(&dyn Scheduler, CallSite) + Send + 'static,
) {
    let site = Location::caller();
    let body = Box::new(move || job(sched::current().expect("a scenario's thread"), site));
    if !scheduler.is_torn_down() {
        scheduler.spawn(std::thread::Builder::new(), site, body).expect("cannot start a thread");
    }
}

/// Hands on the alarms of the `block_on` that the calling thread leaves. Their futures may live on,
/// in an outer `block_on` or in another task.
pub(super) fn leave_executor(scheduler: &dyn Scheduler) {
    let left = execution(|execution| {
        execution.go_past_timer();
        let executors = &mut execution.thread().executors;
        let mut alarms = executors.pop().unwrap_or_default().alarms;
        if let Some(outer) = executors.last_mut() {
            outer.alarms.append(&mut alarms);
        }
        alarms
    });
    if !scheduler.rules().has(Rules::BEFORE_VERSION_3) {
        for alarm in left.into_iter().filter(|alarm| alarm.is_pending()) {
            ring_from_own_thread(scheduler, alarm);
        }
    }
}
