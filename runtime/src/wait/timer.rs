//! Wakes tasks at a given time, on any executor. Its one thread starts at first use.

use super::heap::{Entry, TimerHeap};
use crate::sched::{self, VirtualAlarm};
use crate::unwind::contain;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::sync::{Arc, Once};
use std::task::Waker;
use std::time::Instant;

struct Timer {
    alarms: TimerHeap<Waker>,
    /// When the thread will next look by itself. Only an earlier alarm needs to wake it.
    next_look: Option<Instant>,
}

static TIMER: Mutex<Timer> = Mutex::new(Timer { alarms: TimerHeap::new(), next_look: None });
static EARLIER: Condvar = Condvar::new();

/// A pending wake-up, withdrawn when dropped.
pub(crate) enum Alarm {
    Real(Entry),
    Virtual(Arc<VirtualAlarm>),
}

impl Alarm {
    /// Rings at `at`, which in a scenario is virtual time.
    pub(crate) fn set(at: Instant, waker: Waker) -> Self {
        match sched::current() {
            Some(scheduler) => Self::Virtual(scheduler.set_alarm(Some(at), waker)),
            None => Self::Real(add(at, waker)),
        }
    }

    /// Whether it has rung in a scenario, where the clock need not show that.
    pub(crate) fn has_rung_early(&self) -> bool {
        matches!(self, Self::Virtual(alarm) if touched(alarm).has_rung())
    }

    /// Returns the waker, unless it has rung.
    pub(crate) fn cancel(&mut self) -> Option<Waker> {
        match self {
            Self::Real(entry) => TIMER.lock().alarms.remove(*entry),
            Self::Virtual(alarm) => touched(alarm).cancel(),
        }
    }
}

fn touched(alarm: &VirtualAlarm) -> &VirtualAlarm {
    alarm.object.into_iter().for_each(|object| sched::touch(object, sched::Access::Write));
    alarm
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // Dropping a waker can drop a task, and so another alarm: it must be unlocked by then.
        let waker = self.cancel();
        _ = contain(|| drop(waker));
    }
}

/// Sets an alarm on the machine's clock. Unless it is given to an [`Alarm`], it cannot be withdrawn.
pub(super) fn add(at: Instant, waker: Waker) -> Entry {
    static START: Once = Once::new();
    START.call_once(|| {
        let builder = std::thread::Builder::new().name("relyguar-timer".into());
        builder.spawn(ring).expect("cannot start the timer thread");
    });
    let mut timer = TIMER.lock();
    let entry = timer.alarms.add(at, waker);
    if timer.next_look.is_none_or(|next_look| at < next_look) {
        timer.next_look = Some(at);
        EARLIER.notify_one();
    }
    entry
}

fn ring() {
    let mut timer = TIMER.lock();
    loop {
        let now = Instant::now();
        let mut due = Vec::new();
        while let Some((_, entry)) = timer.alarms.first().filter(|(at, _)| *at <= now) {
            due.extend(timer.alarms.remove(entry));
        }
        if !due.is_empty() {
            // One executor's panic must not stop the alarms of the others.
            let wake_all = || due.into_iter().for_each(|waker| _ = contain(|| waker.wake()));
            MutexGuard::unlocked(&mut timer, wake_all);
            continue;
        }
        // A look that was planned for an alarm since withdrawn is kept. Otherwise a run of short
        // waits with long timeouts would wake this thread for each.
        let first = timer.alarms.first().map(|(at, _)| at);
        timer.next_look = first.or(timer.next_look.filter(|planned| *planned > now));
        match timer.next_look {
            Some(at) => _ = EARLIER.wait_until(&mut timer, at),
            None => EARLIER.wait(&mut timer),
        }
    }
}
