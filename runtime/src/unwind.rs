//! Calling the user's code from places that must not unwind.

use std::any::{Any, TypeId};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A panic's text.
pub(crate) fn message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
    text.unwrap_or("a panic whose payload is not a string")
}

/// Runs `f`, and turns a panic into its message. Not even the payload's destructor gets out.
#[inline]
pub(crate) fn contain<R>(f: impl FnOnce() -> R) -> Result<R, String> {
    catch_unwind(AssertUnwindSafe(f)).map_err(|panic| {
        let text = message(&*panic).to_owned();
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(panic))));
        text
    })
}

/// Runs `f`, and aborts the process if it unwinds.
pub(crate) fn forbid(f: impl FnOnce()) {
    struct Abort;

    impl Drop for Abort {
        fn drop(&mut self) {
            std::process::abort();
        }
    }

    let abort = Abort;
    f();
    std::mem::forget(abort);
}

/// A value to stand in for one that a panic has kept from being made. Only `()` has one.
pub(crate) fn unit<R>() -> Option<R> {
    // `TypeId::of` would need `R: 'static`.
    let is_unit = typeid::of::<R>() == TypeId::of::<()>();
    // SAFETY: `R` is `()`. `typeid::of` only ignores lifetimes, and `()` has none.
    is_unit.then(|| unsafe { std::mem::zeroed() })
}
