//! What a schedule knows of a mutex, a condition variable or an atomic.

use super::ids::{CallSite, ObjectId};
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// It is kept by the schedule and not in the value, which may be a `static` that other tests use.
#[derive(Default)]
pub(crate) struct Shadow {
    pub(crate) id: ObjectId,
    /// Whether the mutex is locked, or the waiter has been notified.
    pub(crate) is_set: AtomicBool,
    /// Where the mutex was last locked.
    pub(crate) locked_at: Mutex<Option<CallSite>>,
    /// A condition variable's waiters, oldest first.
    pub(crate) waiters: Mutex<Vec<Arc<Shadow>>>,
}
