//! What the hooks know of the schedule, and of the calling thread.

use super::real;
use crate::check::report::panic_hook::is_in_clause;
use crate::explore::engine::instrumented::journal::Journal;
use crate::explore::engine::instrumented::places::Stack;
use crate::sched::{self, Mode, ObjectId, ThreadId};
use parking_lot::Mutex;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Whether this is a schedule's process. In any other, a hook reads nothing but this.
static IS_ACTIVE: AtomicBool = AtomicBool::new(false);

/// Only the baton's holder locks it, never across a point, and before the engine's own locks.
pub(super) static STATE: Mutex<HookState> = Mutex::new(HookState::new());

pub(super) struct HookState {
    pub(super) seed: u32,
    /// The object that each address has stood for. Memory that is reused keeps its object.
    pub(super) objects: BTreeMap<usize, ObjectId>,
    /// The threads that wait for a futex, oldest first.
    pub(super) waiters: Vec<FutexWaiter>,
    /// Each thread's handle, by its number.
    pub(super) handles: Vec<libc::pthread_t>,
    /// How many of those threads have yet to end.
    pub(super) living: usize,
    /// How many atomic operations have been made while only one thread was living.
    pub(super) lone_operations: u64,
    /// How often a clock has been read.
    pub(super) readings: u64,
    /// How many bytes have been written to the standard streams.
    pub(super) output: usize,
    /// Whether all further output is dropped.
    pub(super) is_output_cut: bool,
    pub(super) journal: Option<Journal>,
}

pub(super) struct FutexWaiter {
    pub(super) thread: ThreadId,
    pub(super) address: usize,
    pub(super) bits: u32,
}

impl HookState {
    pub(super) const fn new() -> Self {
        Self {
            seed: 0,
            objects: BTreeMap::new(),
            waiters: Vec::new(),
            handles: Vec::new(),
            living: 0,
            lone_operations: 0,
            readings: 0,
            output: 0,
            is_output_cut: false,
            journal: None,
        }
    }
}

// Without destructors, so that they work until the thread's very end.
thread_local! {
    /// `None` in a thread that the hooks have not started.
    pub(super) static STACK: Cell<Option<Stack>> = const { Cell::new(None) };
    /// The state of the thread's own stream of random numbers.
    pub(super) static RANDOM: Cell<u64> = const { Cell::new(0) };
}

pub(super) fn activate() {
    extern "C" fn deactivate() {
        IS_ACTIVE.store(false, Relaxed);
    }
    // A process that the scenario forks has none of its other threads, and is not explored.
    // SAFETY: the handler only stores to an atomic.
    unsafe { libc::pthread_atfork(None, None, Some(deactivate)) };
    IS_ACTIVE.store(true, Relaxed);
}

#[inline]
pub(super) fn is_active() -> bool {
    IS_ACTIVE.load(Relaxed)
}

/// Makes the calling thread run as the engine, until the result is dropped.
///
/// That also restores `errno`. The engine makes system calls of its own, and the code under test may
/// be about to read the error of an earlier call. So a hook that fails must set `errno` afterwards.
#[must_use]
pub(super) fn enter_engine() -> impl Sized {
    struct RestoreErrno(libc::c_int);

    impl Drop for RestoreErrno {
        fn drop(&mut self) {
            real::set_errno(self.0);
        }
    }

    (RestoreErrno(real::errno()), sched::engine_code())
}

/// Whose code has called the hook. Whatever is outside the scenario counts as the engine's.
#[inline]
pub(super) fn mode() -> Mode {
    if !is_active() || !sched::exploring() {
        return Mode::Engine;
    }
    match Mode::current() {
        // A clause is part of the step that it judges.
        Mode::Scenario if is_in_clause() => Mode::Runtime,
        mode => mode,
    }
}
