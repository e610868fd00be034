//! What a schedule knows of a mutex, a condition variable or an atomic.

use super::ids::ObjectId;
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// It is kept by the schedule and not in the value, which may be a `static` that other tests use.
#[derive(Default)]
pub(crate) struct Shadow {
    pub(crate) id: ObjectId,
    /// Whether the mutex is locked, or the waiter has been notified.
    pub(crate) is_set: AtomicBool,
    /// A condition variable's waiters, oldest first.
    pub(crate) waiters: Mutex<Vec<Arc<Shadow>>>,
}
