//! How one thread sleeps and another wakes it.
//!
//! A parker has a condition variable of its own. `std::thread::park` would consume a token that may
//! be meant for the user's code, such as an executor's.

use super::deadline::Deadline;
use crate::primitives::{AtomicU8, Condvar, MODEL, StdMutex};
use crate::sched::{self, Point};
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::task::Waker;
use std::time::Instant;

/// The thread is running, and no wake-up is pending.
const AWAKE: u8 = 0;
/// The thread is asleep, or holds `falling_asleep` and is about to be.
const PARKED: u8 = 1;
/// A wake-up is pending. The thread consumes it, which makes it `AWAKE`.
const NOTIFIED: u8 = 2;

/// Lets one thread sleep until another wakes it.
///
/// A wake-up is only a hint to look at the queue again, so one that comes late does no harm.
#[derive(Default)]
pub struct Parker {
    state: AtomicU8,
    /// Held from the change to `PARKED` until the thread is asleep.
    falling_asleep: StdMutex<()>,
    notified: Condvar,
}

impl Parker {
    pub(crate) fn unpark(&self) {
        if self.state.swap(NOTIFIED, AcqRel) == PARKED {
            // Without this, the notification could come between the thread's test and its sleep.
            drop(self.falling_asleep.lock());
            self.notified.notify_one();
        }
    }

    pub(crate) fn is_notified(&self) -> bool {
        self.state.load(Relaxed) == NOTIFIED
    }

    /// Whether waking the thread now would need no system call.
    pub(super) fn is_awake(&self) -> bool {
        self.state.load(Relaxed) == AWAKE
    }

    /// Consumes a wake-up, and returns whether there was one.
    pub(crate) fn take_notification(&self) -> bool {
        self.state.swap(AWAKE, Acquire) == NOTIFIED
    }

    /// Sleeps until a wake-up, and returns whether one came before `deadline` on the machine's clock.
    /// A loom model has no clock, so there any deadline passes at once.
    pub(crate) fn park(&self, deadline: Option<Instant>) -> bool {
        const NOT_POISONED: &str = "nothing panics while holding it";
        let mut lock = self.falling_asleep.lock().expect(NOT_POISONED);
        if self.state.compare_exchange(AWAKE, PARKED, AcqRel, Acquire).is_ok() {
            while !self.is_notified() {
                lock = match deadline.map(|at| at.saturating_duration_since(Instant::now())) {
                    None => self.notified.wait(lock).expect(NOT_POISONED),
                    Some(left) if left.is_zero() || MODEL => break,
                    Some(left) => self.notified.wait_timeout(lock, left).expect(NOT_POISONED).0,
                };
            }
        }
        self.take_notification()
    }
}

/// A thread or a task that can be woken.
#[derive(Clone)]
pub enum Sleeper {
    Thread(Arc<Parker>),
    Task(Waker),
}

/// Why [`sleep`] returned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SleepEnd {
    Unparked,
    TimedOut,
    /// The explorer has given up on the schedule.
    TornDown,
}

/// Blocks until `parker` is unparked. An explored thread also waits until `point` is free.
pub(crate) fn sleep(parker: &Parker, deadline: Deadline, point: &Point<'_>) -> SleepEnd {
    let deadline = deadline.instant();
    let Some(scheduler) = sched::current() else {
        return if parker.park(deadline) { SleepEnd::Unparked } else { SleepEnd::TimedOut };
    };
    if !scheduler.stop_at(&Point { enabled: &|| parker.is_notified(), deadline, ..*point }) {
        return SleepEnd::TornDown;
    }
    if let Some(deadline) = deadline
        && !parker.is_notified()
    {
        scheduler.time_out(deadline);
        return SleepEnd::TimedOut;
    }
    parker.take_notification();
    SleepEnd::Unparked
}
