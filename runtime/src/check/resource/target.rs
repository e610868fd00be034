//! What a contract needs of a backend.

#![allow(missing_docs)]

use super::record::Record;
use crate::check::contract::State;
use std::sync::Arc;

/// A backend, whatever its state.
pub trait Target {
    /// The resource's record, or `None` if the resource is unchecked.
    fn record(&self) -> Option<&Arc<Record>>;
    /// Whether the resource has `backend = cas`.
    fn is_cas(&self) -> bool;
    /// Whether `inspect` would go ahead at once.
    fn is_free(&self) -> bool;
    /// Calls `look` on the state while steps are kept off it, unless it gives up.
    fn inspect(&self, if_busy: IfBusy, look: &mut dyn FnMut(&dyn State));
}

/// What [`Target::inspect`] does if another thread holds the resource.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfBusy {
    Wait,
    GiveUp,
}

/// A backend, with the type of its state.
///
/// # Safety
///
/// Every state that is shown to the checks with this target's record must be a `Self::State`.
pub unsafe trait Resource: Target {
    type State;
}

/// A backend that holds a lock, and so can take part in joint blocks and be fair.
#[diagnostic::on_unimplemented(
    message = "this needs a resource with a lock",
    label = "the target has `backend = cas`",
    note = "a `cas` resource cannot be part of a tuple, or promise more than weak fairness: \
            `quiescent`, `eventually(always(..))`, `eventually(always_env(..))` and `&&` of these",
    note = "use `backend = lock` or `backend = rwlock`"
)]
pub trait Locking {
    /// The backend itself. Naming it keeps the compiler from adding a second error to the one above.
    type Lock;
    fn as_lock(&self) -> &Self::Lock;
}
