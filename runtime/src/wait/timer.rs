//! Wakes tasks at a given time, on any executor.
//!
//! Its one thread starts when it is first needed. That can fail, as under a limit on processes, so
//! each user of the timer has a way to do without it, and each later need tries again.

use super::heap::{Entry, TimerHeap};
use crate::sched::{self, VirtualAlarm};
use crate::unwind::contain;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

#[cfg(relyguar_loom)]
use model as imp;
#[cfg(relyguar_loom)]
pub use model::ring_all_alarms;
#[cfg(not(relyguar_loom))]
use thread as imp;

/// A pending wake-up, withdrawn when dropped.
pub(crate) enum Alarm {
    Real(Entry),
    Virtual(Arc<VirtualAlarm>),
    /// There is no timer thread, and the waker has been called in its place.
    Unset,
}

impl Alarm {
    /// Rings at `at`, which in a scenario is virtual time.
    ///
    /// If there can be no timer thread, the task is woken at once. It then finds that its time has
    /// not come, and sets the alarm again. That costs CPU time, but no wake-up is lost.
    pub(crate) fn set(at: Instant, waker: Waker) -> Self {
        if let Some(scheduler) = sched::current() {
            Self::Virtual(scheduler.set_alarm(Some(at), waker))
        } else if try_start() {
            Self::Real(imp::add(at, waker))
        } else {
            waker.wake();
            Self::Unset
        }
    }

    /// As `set`, for a wake-up that the task can do without.
    pub(crate) fn set_if_possible(at: Instant, waker: Waker) -> Option<Self> {
        try_start().then(|| Self::set(at, waker))
    }

    /// Whether it has rung in a scenario, where the clock need not show that.
    pub(crate) fn has_rung_early(&self) -> bool {
        matches!(self, Self::Virtual(alarm) if touched(alarm).has_rung())
    }

    /// Withdraws the alarm. Returns its waker, unless it has rung.
    pub(crate) fn cancel(&mut self) -> Option<Waker> {
        match self {
            Self::Real(entry) => imp::remove(*entry),
            Self::Virtual(alarm) => touched(alarm).cancel(),
            Self::Unset => None,
        }
    }
}

fn touched(alarm: &VirtualAlarm) -> &VirtualAlarm {
    if let Some(object) = alarm.object {
        sched::touch(object, sched::Access::Write);
    }
    alarm
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // Dropping a waker can drop a task, and so another alarm: the timer must be unlocked by then.
        let waker = self.cancel();
        _ = contain(|| drop(waker));
    }
}

/// Whether alarms ring. Once this is true, it stays true.
#[inline]
pub(super) fn is_running() -> bool {
    imp::is_running() || sched::exploring()
}

/// Starts the timer thread, unless it is running. Returns whether it runs now.
#[inline]
pub(super) fn try_start() -> bool {
    is_running() || imp::start()
}

/// Sets an alarm on the machine's clock that cannot be withdrawn. The timer must be running.
pub(super) fn wake_at(at: Instant, waker: Waker) {
    debug_assert!(is_running());
    imp::add(at, waker);
}

/// Takes out the wakers of the alarms that are due by `now`.
fn take_due(alarms: &mut TimerHeap<Waker>, now: Instant) -> Vec<Waker> {
    let mut due = Vec::new();
    while let Some((_, entry)) = alarms.first().filter(|(at, _)| *at <= now) {
        due.extend(alarms.remove(entry));
    }
    due
}

fn wake_all(wakers: Vec<Waker>) {
    for waker in wakers {
        // One executor's panic must not stop the alarms of the others.
        _ = contain(|| waker.wake());
    }
}

#[cfg(not(relyguar_loom))]
mod thread {
    use super::{Entry, Instant, TimerHeap, Waker, take_due, wake_all};
    use parking_lot::{Condvar, Mutex, MutexGuard};
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    struct Timer {
        alarms: TimerHeap<Waker>,
        /// When the thread will next wake by itself. Only an earlier alarm needs to notify it.
        wakes_at: Option<Instant>,
    }

    static TIMER: Mutex<Timer> = Mutex::new(Timer { alarms: TimerHeap::new(), wakes_at: None });
    static HAS_EARLIER_ALARM: Condvar = Condvar::new();
    /// Only set with `TIMER` locked, so that one thread at most is started.
    static IS_RUNNING: AtomicBool = AtomicBool::new(false);

    #[inline]
    pub(super) fn is_running() -> bool {
        IS_RUNNING.load(Relaxed)
    }

    #[cold]
    pub(super) fn start() -> bool {
        let _timer = TIMER.lock();
        if !is_running() {
            let builder = std::thread::Builder::new().name("relyguar-timer".into());
            IS_RUNNING.store(builder.spawn(run).is_ok(), Relaxed);
        }
        is_running()
    }

    pub(super) fn add(at: Instant, waker: Waker) -> Entry {
        let mut timer = TIMER.lock();
        let entry = timer.alarms.add(at, waker);
        if timer.wakes_at.is_none_or(|wakes_at| at < wakes_at) {
            timer.wakes_at = Some(at);
            HAS_EARLIER_ALARM.notify_one();
        }
        entry
    }

    pub(super) fn remove(entry: Entry) -> Option<Waker> {
        TIMER.lock().alarms.remove(entry)
    }

    fn run() {
        let mut timer = TIMER.lock();
        loop {
            let now = Instant::now();
            let due = take_due(&mut timer.alarms, now);
            if !due.is_empty() {
                MutexGuard::unlocked(&mut timer, || wake_all(due));
                continue;
            }
            // A time that was planned for an alarm since withdrawn is kept. Otherwise a run of short
            // waits with long timeouts would notify this thread for each.
            let first = timer.alarms.first().map(|(at, _)| at);
            timer.wakes_at = first.or(timer.wakes_at.filter(|planned| *planned > now));
            match timer.wakes_at {
                Some(at) => _ = HAS_EARLIER_ALARM.wait_until(&mut timer, at),
                None => HAS_EARLIER_ALARM.wait(&mut timer),
            }
        }
    }
}

/// A loom model has no clock. One of its threads plays the timer's part, or none does.
#[cfg(relyguar_loom)]
mod model {
    use super::{Entry, Instant, TimerHeap, Waker, take_due, wake_all};
    use crate::primitives::Mutex;

    loom::lazy_static! {
        static ref ALARMS: Mutex<TimerHeap<Waker>> = Mutex::new(TimerHeap::new());
    }

    pub(super) fn is_running() -> bool {
        true
    }

    pub(super) fn start() -> bool {
        true
    }

    pub(super) fn add(at: Instant, waker: Waker) -> Entry {
        ALARMS.lock().add(at, waker)
    }

    pub(super) fn remove(entry: Entry) -> Option<Waker> {
        ALARMS.lock().remove(entry)
    }

    /// Rings every alarm that is set now.
    pub fn ring_all_alarms() {
        let tomorrow = Instant::now() + std::time::Duration::from_secs(86_400);
        let due = take_due(&mut ALARMS.lock(), tomorrow);
        wake_all(due);
    }
}
