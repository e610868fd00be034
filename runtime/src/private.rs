//! What generated code refers to. It is not part of the public interface, and changes freely.

pub use crate::backend::Handle;
pub use crate::backend::cas::{Cas, Compact, Field, Packed, Pointer, Word};
pub use crate::backend::lock::{Lock, RwLock};
pub use crate::check::{Build, Checked, Conditions, Runtime, Select, State, Unchecked, Values};
#[cfg(feature = "testing")]
pub use crate::explore::run_instrumented_test;
#[cfg(relyguar_loom)]
pub use crate::wait::ring_all_alarms;

/// The checks of a resource, given whether its crate is a test or debug build.
pub type Checks<const TESTING: bool> = <Build<TESTING> as Select>::Checks;

/// Fails to compile unless a `cas` resource's state is `Clone`.
pub const fn cas_state_must_be_clone<S: Clone>() {}

/// Takes a handle's only field, even if the handle has a destructor, which then does not run.
pub fn into_backend<H, B>(handle: H, field: fn(&mut H) -> &mut B) -> B {
    let mut handle = std::mem::ManuallyDrop::new(handle);
    let start = (&raw const handle).addr();
    let backend = std::ptr::from_mut(field(&mut handle));
    let is_all = backend.addr() == start && size_of::<B>() == size_of::<H>();
    assert!(is_all && size_of::<B>() > 0, "a handle is its backend");
    // SAFETY: `backend` came from a `&mut B` that covers `handle`, which is never used or dropped.
    unsafe { backend.read() }
}

/// Nothing has this method. Being in the prelude, it gives the compiler a better thing to say than
/// "no such method".
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a resource",
    label = "expected a type marked `#[resource]`, or something that derefs to one",
    note = "a block takes the resource itself, as in `with!(self.queue, |q| ..)`",
    note = "a clause is about `self` unless it names a target, as in `#[ensures(self.queue, |q| ..)]`; to check a result with no resource, use `debug_assert!`"
)]
pub trait NotAResource {
    /// Named as the handles' method is.
    fn __target_must_be_a_resource(self);
}

// The compiler only uses the message if some impl comes close.
impl<T: NotAResource + ?Sized> NotAResource for &mut T {
    fn __target_must_be_a_resource(self) {}
}
