//! Tells a `Component` that one of its calls has dropped a future before that had finished, and
//! lets it say how [`cancel_anywhere`](super::cancel_anywhere) is to treat a call.
//!
//! Both only reach the thread that makes the call, and not the tasks that the call spawns.

use crate::sched::{self, CallSite};
use parking_lot::Mutex;
use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

/// What has dropped a future. Of two in one call, the greater counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug)]
pub(crate) enum Cancellation {
    /// A `timeout`.
    Timeout,
    /// `cancel_anywhere`, so the same call could also have gone on.
    Anywhere,
}

/// How `cancel_anywhere` decides whether to drop its future.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Decision {
    /// Two threads race for it, so that it can come before or after any step of another thread.
    #[default]
    Race,
    /// The future's own thread chooses, before and after each poll. For a call that overlaps no
    /// other, that has the same outcomes in far fewer schedules.
    Choice,
    /// The future is never dropped.
    Never,
}

/// Watches one call. Another thread can read it while that call is blocked.
#[derive(Default)]
pub(crate) struct Watch {
    decision: Decision,
    seen: Mutex<Option<Cancellation>>,
}

thread_local! {
    static WATCH: RefCell<Option<Arc<Watch>>> = const { RefCell::new(None) };
}

impl Watch {
    /// Stands for a watch that has watched a call in another process.
    #[cfg(relyguar_instrumented)]
    pub(crate) fn having_seen(seen: Option<Cancellation>) -> Self {
        Self { seen: Mutex::new(seen), ..Self::default() }
    }

    pub(crate) fn new(decision: Decision) -> Self {
        Self { decision, seen: Mutex::default() }
    }

    /// Watches the calling thread until [`Watch::stop`].
    pub(crate) fn start(self: Arc<Self>) {
        WATCH.set(Some(self));
    }

    pub(crate) fn stop() {
        WATCH.set(None);
    }

    /// What has cancelled a future of the call, if anything has.
    pub(crate) fn seen(&self) -> Option<Cancellation> {
        *self.seen.lock()
    }
}

/// The watch on the calling thread's call. The thread-local may be gone, since the destructor of
/// another one may poll a future.
fn current() -> Option<Arc<Watch>> {
    WATCH.try_with(|watch| watch.borrow().clone()).ok()?
}

/// Tells the current watch, if there is one, that a future has been dropped.
pub(crate) fn record(cancellation: Cancellation) {
    if let Some(watch) = current() {
        let mut seen = watch.seen.lock();
        *seen = seen.max(Some(cancellation));
    }
}

/// How `cancel_anywhere` is to decide on the calling thread.
pub(super) fn decision() -> Decision {
    current().map_or(Decision::Race, |watch| watch.decision)
}

/// Polls `future` until it is ready, or a [choice](Decision::Choice) cancels it. The first option
/// does, since a call is only run like this to explain one that was cancelled.
pub(super) async fn unless_chosen<F: Future>(
    mut future: Pin<&mut F>,
    site: CallSite,
) -> Option<F::Output> {
    let is_cancelled =
        || sched::current().is_some_and(|scheduler| scheduler.choose(2, &[], site) == 0);
    poll_fn(|cx| {
        if is_cancelled() {
            return Poll::Ready(None);
        }
        match future.as_mut().poll(cx) {
            Poll::Pending if is_cancelled() => Poll::Ready(None),
            poll => poll.map(Some),
        }
    })
    .await
}
