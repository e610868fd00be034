//! Tells a `Component` that one of its calls has dropped a future before that had finished, and
//! lets it make a call that [`cancel_anywhere`](super::cancel_anywhere) leaves alone.
//!
//! Both only reach the thread that makes the call, and not the tasks that the call spawns.

use parking_lot::Mutex;
use std::cell::RefCell;
use std::sync::Arc;

/// What has dropped a future. Of two in one call, the greater counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub(crate) enum Cancellation {
    /// A `timeout`.
    Timeout,
    /// `cancel_anywhere`, so the same call could also have gone on.
    Anywhere,
}

/// Watches one call. Another thread can read it while that call is blocked.
#[derive(Default)]
pub(crate) struct Watch {
    is_spared: bool,
    seen: Mutex<Option<Cancellation>>,
}

thread_local! {
    static WATCH: RefCell<Option<Arc<Watch>>> = const { RefCell::new(None) };
}

impl Watch {
    /// For a call in which `cancel_anywhere` cancels nothing.
    pub(crate) fn sparing() -> Self {
        Self { is_spared: true, ..Self::default() }
    }

    pub(crate) fn during<R>(self: Arc<Self>, call: impl FnOnce() -> R) -> R {
        WATCH.set(Some(self));
        let result = call();
        WATCH.set(None);
        result
    }

    pub(crate) fn seen(&self) -> Option<Cancellation> {
        *self.seen.lock()
    }
}

/// A future may be polled by the destructor of another thread-local.
fn current() -> Option<Arc<Watch>> {
    WATCH.try_with(|watch| watch.borrow().clone()).ok()?
}

pub(crate) fn record(cancellation: Cancellation) {
    if let Some(watch) = current() {
        let mut seen = watch.seen.lock();
        *seen = seen.max(Some(cancellation));
    }
}

pub(super) fn is_spared() -> bool {
    current().is_some_and(|watch| watch.is_spared)
}
