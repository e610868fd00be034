//! How one thread sleeps and another wakes it.
//!
//! It uses a condition variable of its own. `std::thread::park` would consume a token that may be
//! meant for the user's code, such as an executor's.

use super::deadline::Deadline;
use crate::primitives::{AtomicU8, Condvar, MODEL, StdMutex};
use crate::sched::{self, Point};
use std::cell::Cell;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::task::Waker;
use std::time::Instant;

const AWAKE: u8 = 0;
const PARKED: u8 = 1;
const RAISED: u8 = 2;

/// A wake-up is only a hint to look at the queue again, so a late one does no harm.
#[derive(Default)]
pub struct Signal {
    state: AtomicU8,
    /// Held from the change to `PARKED` until the thread is asleep.
    falling_asleep: StdMutex<()>,
    raised: Condvar,
}

impl Signal {
    pub(crate) fn raise(&self) {
        if self.state.swap(RAISED, AcqRel) == PARKED {
            UNPARKED.set(true);
            drop(self.falling_asleep.lock());
            self.raised.notify_one();
        }
    }

    pub(crate) fn is_raised(&self) -> bool {
        self.state.load(Relaxed) == RAISED
    }

    /// Whether raising it now would spare a system call.
    pub(super) fn is_awake(&self) -> bool {
        self.state.load(Relaxed) == AWAKE
    }

    /// Consumes a wake-up, if there is one.
    pub(crate) fn lower(&self) -> bool {
        self.state.swap(AWAKE, Acquire) == RAISED
    }

    /// Parks until a wake-up, and says whether one came before `deadline` on the machine's clock.
    pub(crate) fn wait(&self, deadline: Option<Instant>) -> bool {
        const SOUND: &str = "nothing panics while holding it";
        let mut lock = self.falling_asleep.lock().expect(SOUND);
        if self.state.compare_exchange(AWAKE, PARKED, AcqRel, Acquire).is_ok() {
            while !self.is_raised() {
                lock = match deadline.map(|at| at.saturating_duration_since(Instant::now())) {
                    None => self.raised.wait(lock).expect(SOUND),
                    Some(left) if left.is_zero() || MODEL => break,
                    Some(left) => self.raised.wait_timeout(lock, left).expect(SOUND).0,
                };
            }
        }
        self.lower()
    }
}

#[derive(Clone)]
pub enum Sleeper {
    Thread(Arc<Signal>),
    Task(Waker),
}

thread_local! {
    static SPARE: Cell<Option<Arc<Signal>>> = const { Cell::new(None) };
    static UNPARKED: Cell<bool> = const { Cell::new(false) };
}

/// Whether the calling thread has unparked another since it last asked.
pub(super) fn has_unparked_another() -> bool {
    UNPARKED.take()
}

/// The calling thread's signal for one wait. It is reused, so that waiting does not allocate.
pub(crate) struct ThreadSignal(Option<Arc<Signal>>);

impl ThreadSignal {
    pub(crate) fn take() -> Self {
        Self(Some(SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default()))
    }
}

impl Deref for ThreadSignal {
    type Target = Arc<Signal>;

    fn deref(&self) -> &Arc<Signal> {
        self.0.as_ref().expect("present until dropped")
    }
}

impl Drop for ThreadSignal {
    fn drop(&mut self) {
        // Modelled threads share one real thread, and so its spare. In a scenario, a late wake-up
        // that is left in it would add a step to the next wait.
        if !MODEL && !sched::exploring() {
            let _ = SPARE.try_with(|spare| spare.set(self.0.take()));
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Woke {
    Signalled,
    TimedOut,
    /// The explorer has given up on the schedule.
    TornDown,
}

/// Blocks until `signal` is raised. An explored thread also waits until `point` is free.
pub(crate) fn sleep(signal: &Signal, deadline: Deadline, point: &Point<'_>) -> Woke {
    let deadline = deadline.instant();
    let Some(scheduler) = sched::current() else {
        return if signal.wait(deadline) { Woke::Signalled } else { Woke::TimedOut };
    };
    if !scheduler.pause(&Point { enabled: &|| signal.is_raised(), deadline, ..*point }) {
        return Woke::TornDown;
    }
    match deadline.filter(|_| !signal.is_raised()) {
        Some(deadline) => (scheduler.time_out(deadline), Woke::TimedOut).1,
        None => (signal.lower(), Woke::Signalled).1,
    }
}
