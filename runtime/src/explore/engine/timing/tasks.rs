//! What happens between two polls of a task: which of its alarms ring, and whether it is polled
//! without having been woken.

use crate::explore::engine::baton::execution;
use crate::explore::engine::execution::Execution;
use crate::sched::{
    self, Access, Action, Point, Resumption, Rules, Scheduler, SuspendedTask, VirtualAlarm,
};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// After this many polls in a row that have used up tokio's budget, one of the task's timers fires.
/// Each such poll does much work, so the limit on steps would be far too slow to end the loop.
const BUSY_POLLS: u32 = 100;

/// See [`Timekeeper::suspend_task`](crate::sched::Timekeeper::suspend_task).
pub(super) fn suspend(scheduler: &dyn Scheduler, task: &SuspendedTask<'_>) -> Resumption {
    let awaits_block = execution(|execution| !execution.thread().awaits.is_empty());
    if task.has_woken_itself {
        // Its next poll will get further before it looks at the timer, so that poll cannot stand
        // for one in which the timer had expired at once.
        execution(Execution::go_past_timer);
    }
    let mut alarms = pending_alarms();
    if scheduler.rules().has(Rules::SPURIOUS_POLLS) && scheduler.fails_spuriously(task.site) {
        if !scheduler.stop_at(&Point::new(Action::Poll, task.site)) {
            return Resumption::TornDown;
        }
        sched::note(|| "was not woken: any task may be polled for no reason".to_owned());
        return Resumption::Spurious;
    }
    loop {
        if !wait_and_ring(scheduler, task, &alarms) {
            return Resumption::TornDown;
        }
        if (task.is_woken)() {
            break;
        }
        alarms = pending_alarms();
    }
    if (task.take_outside_wake_up)() && !awaits_block {
        // The task awaits a future that is not relyguar's, and only such a one can mistake a poll
        // for a wake-up. Tasks without one are spared the extra schedules.
        execution(|execution| execution.needs |= Rules::SPURIOUS_POLLS);
    }
    Resumption::Woken
}

/// The alarms of the innermost executor: I/O first, in the order in which it began, and then the
/// timers from the earliest.
fn pending_alarms() -> Vec<Arc<VirtualAlarm>> {
    let mut alarms = execution(|execution| {
        let alarms = &mut execution.thread().executors.last_mut().expect("in `block_on`").alarms;
        alarms.retain(|alarm| alarm.is_pending());
        let alarms = alarms.clone();
        // The task has dropped its timer without waiting for it.
        if alarms.iter().all(|alarm| alarm.due.is_none()) {
            execution.go_past_timer();
        }
        execution.thread().has_fresh_timer = false;
        alarms
    });
    alarms.sort_by_key(|alarm| alarm.due);
    alarms
}

/// Waits until the task has been woken or an alarm can ring, and rings those that the schedule
/// chooses. Returns `false` if the schedule is over.
fn wait_and_ring(
    scheduler: &dyn Scheduler,
    task: &SuspendedTask<'_>,
    alarms: &[Arc<VirtualAlarm>],
) -> bool {
    let &SuspendedTask { is_woken, site, .. } = task;
    let objects = &[task.object];
    let (io, timers) = alarms.split_at(alarms.partition_point(|alarm| alarm.due.is_none()));
    let enabled = &|| is_woken() || !io.is_empty();
    let deadline = timers.first().and_then(|timer| timer.due);
    if !scheduler.stop_at(&Point { objects, enabled, deadline, ..Point::new(Action::Poll, site) }) {
        return false;
    }
    let mut dues: Vec<Instant> = timers.iter().filter_map(|timer| timer.due).collect();
    dues.dedup();
    if scheduler.rules().has(Rules::WHEN_IDLE) {
        dues.clear();
        ring_due(scheduler, timers);
    }
    for (index, alarm) in io.iter().enumerate() {
        alarm.had_a_chance.store(true, Relaxed);
        // Something must happen, so the last thing that can has no choice.
        let is_last = index + 1 == io.len() && dues.is_empty() && !is_woken();
        if is_last || scheduler.choose(2, objects, site) == 0 {
            ring(scheduler, alarm);
        }
    }
    let must_fire = !dues.is_empty() && task.busy_polls >= BUSY_POLLS;
    if must_fire {
        execution(|execution| execution.has_skipped_choices = true);
    }
    // Option 0 lets no time pass, if the task can go on without that.
    let may_pass = usize::from(is_woken() && !must_fire);
    let option = scheduler.choose(may_pass + dues.len(), objects, site);
    if let Some(due) = option.checked_sub(may_pass).and_then(|index| dues.get(index)) {
        execution(|execution| execution.time_could_wait |= may_pass > 0 || !io.is_empty());
        scheduler.time_out(*due);
        ring_due(scheduler, timers);
    }
    scheduler.touch(task.object, Access::Write);
    true
}

fn ring_due(scheduler: &dyn Scheduler, timers: &[Arc<VirtualAlarm>]) {
    let now = Some(scheduler.now());
    for timer in timers.iter().take_while(|timer| timer.due <= now) {
        ring(scheduler, timer);
    }
}

fn ring(scheduler: &dyn Scheduler, alarm: &VirtualAlarm) {
    if let Some(object) = alarm.object {
        scheduler.touch(object, Access::Write);
    }
    alarm.ring();
}
