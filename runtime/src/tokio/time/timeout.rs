//! Timeouts.

use super::error::Elapsed;
use super::instant::Instant;
use super::timer::{Expiry, VirtualTimer};
use crate::sched;
use pin_project_lite::pin_project;
use std::fmt;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::task::coop;

/// Gives `future` at most `duration`, as [`tokio::time::timeout`] does. It is polled at least once.
/// See the [example](Timeout).
#[track_caller]
pub fn timeout<F: IntoFuture>(duration: Duration, future: F) -> Timeout<F::IntoFuture> {
    if sched::exploring() {
        return explored(future.into_future(), Expiry::After(duration));
    }
    Timeout { inner: TimeoutInner::Real { timeout: tokio::time::timeout(duration, future) } }
}

/// Gives `future` until `deadline`, as [`tokio::time::timeout_at`] does. It is polled at least
/// once.
/// See the [example](Timeout).
#[track_caller]
pub fn timeout_at<F: IntoFuture>(deadline: Instant, future: F) -> Timeout<F::IntoFuture> {
    if sched::exploring() {
        return explored(future.into_future(), Expiry::At(deadline));
    }
    Timeout {
        inner: TimeoutInner::Real { timeout: tokio::time::timeout_at(deadline.into(), future) },
    }
}

#[track_caller]
fn explored<F>(future: F, end: Expiry) -> Timeout<F> {
    Timeout { inner: TimeoutInner::Explored { future, timer: VirtualTimer::new(end) } }
}

pin_project! {
    /// The future of [`timeout`](fn@timeout) and [`timeout_at`].
    ///
    /// ```
    /// use relyguar::tokio::time::{Duration, Instant, error::Elapsed, timeout, timeout_at};
    /// use std::future::{pending, ready};
    ///
    /// # tokio::runtime::Runtime::new().unwrap().block_on(async {
    /// let late: Result<(), Elapsed> = timeout(Duration::from_millis(2), pending()).await;
    /// assert!(late.is_err());
    ///
    /// let mut limited = timeout_at(Instant::now(), ready(1));
    /// *limited.get_mut() = ready(2);
    /// assert_eq!(limited.get_ref().clone().await, 2);
    /// assert_eq!(limited.into_inner().await, 2);
    /// # });
    /// ```
    #[must_use = "futures do nothing unless you `.await` or poll them"]
    pub struct Timeout<F> {
        #[pin]
        inner: TimeoutInner<F>,
    }
}

pin_project! {
    #[project = PinnedTimeout]
    enum TimeoutInner<F> {
        Real { #[pin] timeout: tokio::time::Timeout<F> },
        Explored { #[pin] future: F, timer: VirtualTimer },
    }
}

impl<F> Timeout<F> {
    /// The future inside. See the [example](Self).
    pub fn get_ref(&self) -> &F {
        match &self.inner {
            TimeoutInner::Real { timeout } => timeout.get_ref(),
            TimeoutInner::Explored { future, .. } => future,
        }
    }

    /// The future inside. See the [example](Self).
    pub fn get_mut(&mut self) -> &mut F {
        match &mut self.inner {
            TimeoutInner::Real { timeout } => timeout.get_mut(),
            TimeoutInner::Explored { future, .. } => future,
        }
    }

    /// Takes the future out. See the [example](Self).
    pub fn into_inner(self) -> F {
        match self.inner {
            TimeoutInner::Real { timeout } => timeout.into_inner(),
            TimeoutInner::Explored { future, .. } => future,
        }
    }
}

impl<F: Future> Future for Timeout<F> {
    type Output = Result<F::Output, Elapsed>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project().inner.project() {
            PinnedTimeout::Real { timeout } => timeout.poll(cx).map_err(|_| Elapsed(())),
            PinnedTimeout::Explored { future, timer } => {
                let had_budget = coop::has_budget_remaining();
                match future.poll(cx) {
                    Poll::Ready(output) => Poll::Ready(Ok(output)),
                    Poll::Pending => poll_timer(timer, had_budget, cx).map(Err),
                }
            }
        }
    }
}

/// Polls the timer of a timeout whose future is pending. `had_budget` is whether the task had any
/// of tokio's budget left before the future was polled.
fn poll_timer(timer: &mut VirtualTimer, had_budget: bool, cx: &mut Context<'_>) -> Poll<Elapsed> {
    // A future that always uses up the budget must still time out.
    if had_budget && !coop::has_budget_remaining() {
        ready!(pin!(coop::unconstrained(poll_fn(|cx| timer.poll(cx)))).poll(cx));
    } else {
        ready!(timer.poll(cx));
    }
    sched::note(|| "times out".to_owned());
    #[cfg(feature = "testing")]
    crate::task::cancellation::record(crate::task::cancellation::Cancellation::Timeout);
    Poll::Ready(Elapsed(()))
}

impl<F: fmt::Debug> fmt::Debug for Timeout<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.inner {
            TimeoutInner::Real { timeout } => timeout.fmt(f),
            TimeoutInner::Explored { future, timer } => {
                f.debug_struct("Timeout").field("value", future).field("delay", timer).finish()
            }
        }
    }
}
