//! Something outside a task that will wake it: a timer, or the I/O that a yield stands for.

use super::ids::ObjectId;
use parking_lot::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Waker;
use std::time::Instant;

/// An alarm in a scenario. The explorer decides when it rings.
pub(crate) struct VirtualAlarm {
    /// `None` if it may ring at any time, however timeouts are explored.
    pub(crate) due: Option<Instant>,
    /// What stands for it, if a thread other than the task's own is to ring it.
    pub(crate) object: Option<ObjectId>,
    /// `None` once it has rung or been cancelled.
    waker: Mutex<Option<Waker>>,
    has_rung: AtomicBool,
    /// Whether its task has been suspended since it was set, which gave it a chance to ring.
    pub(crate) had_a_chance: AtomicBool,
}

impl VirtualAlarm {
    pub(crate) fn new(due: Option<Instant>, object: Option<ObjectId>, waker: Waker) -> Self {
        let (has_rung, had_a_chance) = Default::default();
        Self { due, object, waker: Mutex::new(Some(waker)), has_rung, had_a_chance }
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
            waker.wake();
        }
    }

    /// Returns the waker, unless it has rung.
    pub(crate) fn cancel(&self) -> Option<Waker> {
        self.waker.lock().take()
    }
}
