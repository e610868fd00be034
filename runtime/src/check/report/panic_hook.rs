//! Keeps panics that are caught and reported here from being printed as well.
//!
//! A correct program has them: `old(p.free) - 1` overflows in a state that its operation only waits
//! in.

use std::cell::Cell;
use std::panic::{self, PanicHookInfo};
use std::sync::Once;

thread_local! {
    static IN_CLAUSE: Cell<bool> = const { Cell::new(false) };
}

/// Wraps the process's panic hook, which then only sees the panics that `handles` does not.
pub(crate) fn intercept(handles: fn(&PanicHookInfo<'_>) -> bool) {
    static CHANGING: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let _changing = CHANGING.lock();
    let previous = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !cfg!(panic = "unwind") || !handles(info) {
            previous(info);
        }
    }));
}

/// Whether this is the panic that std raises just before it aborts, because another could not unwind.
pub(crate) fn is_fatal(info: &PanicHookInfo<'_>) -> bool {
    matches!(
        crate::unwind::message(info.payload()),
        "panic in a destructor during cleanup" | "panic in a function that cannot unwind"
    )
}

/// Makes `catch_silently` silent from now on. A thread that is unwinding may not change the hook.
pub(in crate::check) fn install() {
    static ONCE: Once = Once::new();
    if !std::thread::panicking() {
        ONCE.call_once(|| intercept(|info| is_in_clause() && !is_fatal(info)));
    }
}

/// Whether the calling thread is evaluating a clause, or showing a value for a report.
pub(crate) fn is_in_clause() -> bool {
    IN_CLAUSE.get()
}

/// Runs part of a clause, and turns a panic into its message.
#[inline]
pub(in crate::check) fn catch_silently<R>(part: impl FnOnce() -> R) -> Result<R, String> {
    let outer = IN_CLAUSE.replace(true);
    let result = crate::unwind::contain(part);
    IN_CLAUSE.set(outer);
    result
}
