//! How one thread sleeps and another wakes it.

use super::Deadline;
use crate::primitives::{self, AtomicU8, Thread};
use crate::sched::{self, Point};
use std::cell::Cell;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::task::Waker;
use std::time::Duration;

const AWAKE: u8 = 0;
const PARKED: u8 = 1;
const RAISED: u8 = 2;

/// A wake-up is only a hint to look at the queue again, so a late one does no harm.
pub struct Signal {
    state: AtomicU8,
    thread: Thread,
}

impl Signal {
    pub(crate) fn raise(&self) {
        if self.state.swap(RAISED, AcqRel) == PARKED {
            UNPARKED.set(true);
            self.thread.unpark();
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

    /// Parks until a wake-up, and says whether one came before the deadline.
    pub(crate) fn wait(&self, deadline: Deadline) -> bool {
        if self.state.compare_exchange(AWAKE, PARKED, AcqRel, Acquire).is_ok() {
            loop {
                match deadline.remaining() {
                    None => primitives::park(),
                    Some(left) if left == Duration::ZERO || primitives::MODEL => break,
                    Some(left) => primitives::park_timeout(left),
                }
                if self.is_raised() {
                    break;
                }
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

impl Sleeper {
    pub(crate) fn wake(self) {
        match self {
            Self::Thread(signal) => signal.raise(),
            Self::Task(waker) => waker.wake(),
        }
    }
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
        let spare = SPARE.try_with(Cell::take).ok().flatten();
        Self(Some(spare.unwrap_or_else(|| {
            Arc::new(Signal { state: AtomicU8::new(AWAKE), thread: primitives::current() })
        })))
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
        // Modelled and explored threads share one real thread, and so its spare. A signal that
        // others hold may still be in a queue, where it names this wait.
        if !primitives::MODEL && !crate::sched::exploring() && Arc::strong_count(self) == 1 {
            let _ = SPARE.try_with(|spare| spare.set(self.0.take()));
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Woke {
    Signalled,
    TimedOut,
    TornDown,
}

/// Blocks until `signal` is raised. An explored thread also waits until its lock is `free`.
pub(crate) fn sleep(signal: &Signal, deadline: Deadline, point: &Point<'_>) -> Woke {
    let signalled = match sched::current() {
        None => signal.wait(deadline),
        Some(scheduler) => {
            let enabled = &|| deadline != Deadline::Never || signal.is_raised();
            if !scheduler.choose(&Point { enabled, ..*point }) {
                return Woke::TornDown;
            }
            signal.lower()
        }
    };
    if signalled { Woke::Signalled } else { Woke::TimedOut }
}
