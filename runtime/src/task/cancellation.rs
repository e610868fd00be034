//! Tells a `Component` that one of its calls has dropped a future before that had finished, and
//! lets it make a call that [`cancel_anywhere`](super::cancel_anywhere) leaves alone.
//!
//! Both only reach the thread that makes the call, and not the tasks that the call spawns.

use std::cell::Cell;

/// What has dropped a future.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Cancellation {
    /// `cancel_anywhere`, so the same call could also have gone on.
    Anywhere,
    /// A `timeout`.
    #[cfg_attr(not(feature = "tokio"), expect(dead_code))]
    Timeout,
}

thread_local! {
    static LATEST: Cell<Option<Cancellation>> = const { Cell::new(None) };
    static IS_SPARED: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn record(cancellation: Cancellation) {
    LATEST.set(Some(cancellation));
}

/// The calling thread's latest cancellation, if it has had one since this was last called.
pub(crate) fn take() -> Option<Cancellation> {
    LATEST.take()
}

/// Sets whether `cancel_anywhere` leaves the calling thread's futures alone from now on.
pub(crate) fn set_spared(is_spared: bool) {
    IS_SPARED.set(is_spared);
}

pub(super) fn is_spared() -> bool {
    IS_SPARED.get()
}
