//! What a schedule knows of a mutex, a condition variable or an atomic.

use super::ids::{CallSite, ObjectId};
use parking_lot::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

/// What a schedule finds a shadow by.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ShadowKey {
    /// The number that a mutex or a condition variable carries.
    Number(u64),
    /// The address of an atomic, which has the size of its integer and so no room for a number.
    Address(usize),
}

/// What one schedule knows of one stand-in. Each kind of stand-in uses only some of the fields.
///
/// The schedule keeps this, and not the stand-in, which may be a `static` that other tests use.
#[derive(Default)]
pub(crate) struct Shadow {
    pub(crate) id: ObjectId,
    /// Where this schedule first used the value.
    pub(crate) first_use: OnceLock<CallSite>,
    /// Whether the mutex is locked, or the waiter has been notified.
    pub(crate) is_set: AtomicBool,
    /// Where the mutex was last locked.
    pub(crate) locked_at: Mutex<Option<CallSite>>,
    /// Whether the mutex's holder took it before its panic, and has waited on a condition variable
    /// since. std's guard was then made anew during the panic, and will not poison the mutex.
    pub(crate) holder_owes_poison: AtomicBool,
    /// A condition variable's waiters, oldest first.
    pub(crate) waiters: Mutex<Vec<Arc<Shadow>>>,
    /// What an atomic has held in this schedule.
    pub(crate) values: Mutex<Option<AtomicValues>>,
}

/// The bits of an atomic before its first operation in a schedule, and after its latest.
#[derive(Clone, Copy)]
pub(crate) struct AtomicValues {
    pub(crate) first: u64,
    /// Whether the first operation looked at them. A `store` does not.
    pub(crate) is_first_read: bool,
    pub(crate) latest: u64,
}
