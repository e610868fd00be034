//! When a task's timers and pretended I/O end.
//!
//! The thread that is in `block_on` rings its own alarms, just before a poll. Ringing one earlier
//! would look the same to the task, so all that is left to choose is which of them have rung.
//! A timer can also expire in the middle of a poll. That is only tried once a task has been seen to
//! go on past a pending one, since otherwise it is the same as being polled again.

use super::baton::execution;
use crate::sched::{
    self, Access, Action, CallSite, ObjectId, Point, Rules, Scheduler, VirtualAlarm,
};
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;
use std::time::Instant;

pub(super) fn set(
    scheduler: &dyn Scheduler,
    due: Option<Instant>,
    waker: Waker,
) -> Arc<VirtualAlarm> {
    let has_executor = execution(|execution| !execution.thread().executors.is_empty());
    let object = (!has_executor).then(|| scheduler.new_object().id);
    let alarm = Arc::new(VirtualAlarm::new(due, object, waker));
    match (object, due) {
        _ if scheduler.rules().has(Rules::VERSION_1) => alarm.ring(),
        (None, _) => execution(|execution| {
            // By a clock that lags, this timer may be in the wrong order with the one before it.
            if due.is_none() || execution.clock.lags(execution.current) {
                execution.go_past_timer();
            }
            execution.thread().has_fresh_timer |= due.is_some();
            execution.thread().executors.last_mut().expect("just seen").push(Arc::clone(&alarm));
        }),
        (Some(_), None) => alarm.ring(),
        (Some(object), Some(due)) => {
            let alarm = Arc::clone(&alarm);
            start_timer(scheduler, move |scheduler, site| {
                let (objects, enabled) = (&[object], &|| !alarm.is_pending());
                let point = Point {
                    objects,
                    enabled,
                    deadline: Some(due),
                    ..Point::new(Action::Poll, site)
                };
                if scheduler.pause(&point) && alarm.is_pending() {
                    scheduler.time_out(due);
                    alarm.ring();
                }
            });
        }
    }
    alarm
}

/// See [`Scheduler::expires_now`].
pub(super) fn expires_now(scheduler: &dyn Scheduler, due: Instant, site: CallSite) -> bool {
    let may_expire = execution(|execution| {
        execution.rules.has(Rules::TIMERS) && execution.may_hurry(execution.current)
    });
    let expires = may_expire && scheduler.choose(2, &[], site) == 1;
    if expires {
        execution(|execution| execution.time_could_wait = true);
        scheduler.time_out(due);
    }
    expires
}

/// Wakes `waker` in a step of its own, which counts as writing all that the current one has touched.
pub(super) fn wake_later(scheduler: &dyn Scheduler, waker: Waker) {
    let objects: Vec<ObjectId> =
        execution(|execution| execution.footprint.0.iter().map(|(object, _)| *object).collect());
    start_timer(scheduler, move |scheduler, site| {
        if scheduler.pause(&Point { objects: &objects, ..Point::new(Action::Poll, site) }) {
            waker.wake();
        }
    });
}

/// Starts a thread that stands for the timer's.
fn start_timer(
    scheduler: &dyn Scheduler,
    job: impl FnOnce(&dyn Scheduler, CallSite) + Send + 'static,
) {
    let site = Location::caller();
    let body = Box::new(move || job(sched::current().expect("a scenario's thread"), site));
    if !scheduler.is_torn_down() {
        scheduler.spawn(std::thread::Builder::new(), site, body).expect("cannot start a thread");
    }
}

/// The calling thread leaves a `block_on`. Its futures may live on in an outer one.
pub(super) fn leave_executor() {
    let left = execution(|execution| {
        execution.go_past_timer();
        let executors = &mut execution.thread().executors;
        let mut alarms = executors.pop().unwrap_or_default();
        executors.last_mut().into_iter().for_each(|outer| outer.append(&mut alarms));
        alarms
    });
    drop(left);
}

/// See [`Scheduler::await_wake_up`].
pub(super) fn await_wake_up(
    scheduler: &dyn Scheduler,
    is_woken: &dyn Fn() -> bool,
    object: ObjectId,
    site: CallSite,
) -> bool {
    let objects = &[object];
    loop {
        let mut alarms = execution(|execution| {
            let alarms = execution.thread().executors.last_mut().expect("in `block_on`");
            alarms.retain(|alarm| alarm.is_pending());
            let alarms = alarms.clone();
            // It has dropped the timer without waiting for it.
            if alarms.iter().all(|alarm| alarm.due.is_none()) {
                execution.go_past_timer();
            }
            execution.thread().has_fresh_timer = false;
            alarms
        });
        // I/O first, in the order in which it began, and then the timers from the earliest.
        alarms.sort_by_key(|alarm| alarm.due);
        let (io, timers) = alarms.split_at(alarms.partition_point(|alarm| alarm.due.is_none()));
        let (enabled, deadline) =
            (&|| is_woken() || !io.is_empty(), timers.first().and_then(|t| t.due));
        if !scheduler.pause(&Point { objects, enabled, deadline, ..Point::new(Action::Poll, site) })
        {
            return false;
        }
        let mut dues: Vec<Instant> = timers.iter().filter_map(|timer| timer.due).collect();
        dues.dedup();
        if scheduler.rules().has(Rules::WHEN_IDLE) {
            dues.clear();
            ring_due(scheduler, timers);
        }
        // Something must happen, so the last thing that can has no choice.
        for (index, alarm) in io.iter().enumerate() {
            alarm.had_a_chance.store(true, Relaxed);
            let is_last = index + 1 == io.len() && dues.is_empty() && !is_woken();
            if is_last || scheduler.choose(2, objects, site) == 0 {
                alarm.ring();
            }
        }
        let may_pass = usize::from(is_woken());
        let option = scheduler.choose(may_pass + dues.len(), objects, site);
        if let Some(due) = option.checked_sub(may_pass).and_then(|index| dues.get(index)) {
            execution(|execution| execution.time_could_wait |= may_pass > 0 || !io.is_empty());
            scheduler.time_out(*due);
            ring_due(scheduler, timers);
        }
        scheduler.touch(object, Access::Write);
        if is_woken() {
            return true;
        }
    }
}

fn ring_due(scheduler: &dyn Scheduler, timers: &[Arc<VirtualAlarm>]) {
    let now = Some(scheduler.now());
    timers.iter().take_while(|timer| timer.due <= now).for_each(|timer| timer.ring());
}
