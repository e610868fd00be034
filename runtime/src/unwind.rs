//! Calling the user's code from places that must not unwind.

use crate::check::report;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs `f`, and turns a panic into its message. Not even the payload's destructor gets out.
#[inline]
pub(crate) fn contain<R>(f: impl FnOnce() -> R) -> Result<R, String> {
    catch_unwind(AssertUnwindSafe(f)).map_err(|panic| {
        let message = report::message(&*panic).to_owned();
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(panic))));
        message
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
