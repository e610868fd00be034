//! Time in a scenario: the alarms that wake tasks, and what clocks, timers and executors ask of the
//! explorer.

// Some of it only serves `relyguar::tokio`.
#![cfg_attr(not(feature = "tokio"), allow(dead_code))]

use super::ids::{CallSite, ObjectId, ThreadId};
use parking_lot::Mutex;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Waker;
use std::time::Instant;

/// The part of the explorer that keeps the time and suspends tasks.
pub(crate) trait Timekeeper {
    /// The virtual time, for the user's code.
    fn read_clock(&self, site: CallSite) -> Instant;
    /// Notes that the user's code has worked out `instant`, so a reading just after it is worth
    /// trying.
    fn note_instant(&self, instant: Instant);

    /// Notes that a timer is being made or reset, and returns that moment.
    fn start_timer(&self) -> TimerStart;
    /// Has the search start again with one clock, if what a timer has found could depend on each
    /// thread having its own. To be called when the timer is polled.
    fn check_own_clock(&self, start: &TimerStart, is_due: bool);
    /// Whether the time jumps to `due` just as a task is about to find that it has not come.
    fn expires_now(&self, due: Instant, site: CallSite) -> bool;
    /// Whether a timer that was set for the present moment is pending at its first poll.
    fn misses_due_timer(&self, site: CallSite) -> bool;

    /// Sets an alarm that wakes `waker`. One with no `due` stands for I/O.
    fn set_alarm(&self, due: Option<Instant>, waker: Waker) -> Arc<VirtualAlarm>;
    /// As `set_alarm`, for a future that keeps a record of its `users`.
    fn set_alarm_for(
        &self,
        users: &mut AlarmUsers,
        due: Option<Instant>,
        waker: Waker,
    ) -> Arc<VirtualAlarm>;
    /// Wakes `waker` at some later moment, as the timer thread would.
    fn wake_later(&self, waker: Waker);

    /// Notes that the calling thread enters `task::block_on`, and will ring the alarms that it sets
    /// there.
    fn enter_executor(&self);
    /// Notes that the calling thread leaves its innermost `block_on`.
    fn leave_executor(&self);
    /// Suspends an executor until its task is to be polled, and rings its alarms at any time that
    /// they could ring.
    fn suspend_task(&self, task: &SuspendedTask<'_>) -> Resumption;
}

/// The moment at which a timer was made or reset.
#[derive(Clone, Copy)]
pub(crate) struct TimerStart {
    pub(crate) thread: ThreadId,
    /// The time on that thread's clock.
    pub(crate) time: Instant,
    /// Whether the thread had read that time, or no timeout had led to it.
    pub(crate) has_read_time: bool,
    /// How many timeouts had fired in the schedule.
    pub(crate) timeouts: u32,
}

/// The threads that have set the alarm of one future. If there are several, tasks share the future,
/// and none of them can be relied on to ring the alarm for the others.
#[derive(Default)]
pub(crate) struct AlarmUsers {
    first: Option<ThreadId>,
    are_several: bool,
}

impl AlarmUsers {
    /// Adds `thread`, and returns whether there are several users by now.
    pub(crate) fn add(&mut self, thread: ThreadId) -> bool {
        self.are_several |= *self.first.get_or_insert(thread) != thread;
        self.are_several
    }
}

/// A task whose poll has just returned `Pending`.
pub(crate) struct SuspendedTask<'a> {
    /// Whether the task has been woken.
    pub(crate) is_woken: &'a dyn Fn() -> bool,
    /// Whether another thread has woken the task other than through [`wake_as_stand_in`], since
    /// this was last called.
    pub(crate) take_outside_wake_up: &'a dyn Fn() -> bool,
    /// Whether that poll woke the task, as a yield does.
    pub(crate) has_woken_itself: bool,
    /// What the task's waker touches.
    pub(crate) object: ObjectId,
    pub(crate) site: CallSite,
    /// How many of its polls in a row, up to this one, have used up tokio's budget.
    pub(crate) busy_polls: u32,
}

/// Why a suspended task goes on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Resumption {
    Woken,
    /// The task is polled without having been woken, as a branch of `join!` or `select!` is.
    Spurious,
    /// The schedule is over.
    TornDown,
}

/// An alarm in a scenario. The explorer decides when it rings.
pub(crate) struct VirtualAlarm {
    /// When the alarm rings. `None` if it may ring at any time, however timeouts are explored.
    pub(crate) due: Option<Instant>,
    /// What setting, ringing, cancelling and looking at it must touch.
    pub(crate) object: Option<ObjectId>,
    /// How many timeouts had fired in the schedule when the alarm was set.
    pub(crate) timeouts: u32,
    /// The task to wake. `None` once the alarm has rung or been cancelled.
    waker: Mutex<Option<Waker>>,
    has_rung: AtomicBool,
    /// Whether the alarm could have rung since it was set. One that its own executor rings cannot,
    /// until the task has been suspended.
    pub(crate) had_a_chance: AtomicBool,
}

impl VirtualAlarm {
    pub(crate) fn new(due: Option<Instant>, object: ObjectId, timeouts: u32, waker: Waker) -> Self {
        Self {
            due,
            object: Some(object),
            timeouts,
            waker: Mutex::new(Some(waker)),
            has_rung: AtomicBool::new(false),
            had_a_chance: AtomicBool::new(false),
        }
    }

    pub(crate) fn has_rung(&self) -> bool {
        self.has_rung.load(Relaxed)
    }

    pub(crate) fn is_pending(&self) -> bool {
        self.waker.lock().is_some()
    }

    pub(crate) fn ring(&self) {
        if let Some(waker) = self.cancel() {
            self.has_rung.store(true, Relaxed);
            wake_as_stand_in(waker);
        }
    }

    /// Keeps the alarm from ringing. Returns its waker, unless it has rung already.
    pub(crate) fn cancel(&self) -> Option<Waker> {
        self.waker.lock().take()
    }
}

/// The alarms that a thread has set in one call of `block_on`.
#[derive(Default)]
pub(crate) struct ExecutorAlarms {
    /// The alarms, in the order in which they were set. Some may have rung or been cancelled.
    pub(crate) alarms: Vec<Arc<VirtualAlarm>>,
    /// The one object that stands for them all. It is made along with the first alarm.
    pub(crate) object: Option<ObjectId>,
}

thread_local! {
    static IS_STAND_IN_WAKING: Cell<bool> = const { Cell::new(false) };
}

/// Wakes a task for one of relyguar's own futures, which are known to bear a spurious poll.
pub(crate) fn wake_as_stand_in(waker: Waker) {
    let outer = IS_STAND_IN_WAKING.replace(true);
    waker.wake();
    IS_STAND_IN_WAKING.set(outer);
}

/// Whether the calling thread is inside [`wake_as_stand_in`].
pub(crate) fn is_stand_in_waking() -> bool {
    IS_STAND_IN_WAKING.get()
}
