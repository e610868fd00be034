//! Sleeps.

use super::instant::Instant;
use super::timer::{End, Timer};
use crate::sched;
use pin_project_lite::pin_project;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

/// Waits for `duration`, as [`tokio::time::sleep`] does. See the [example](Sleep).
#[track_caller]
pub fn sleep(duration: Duration) -> Sleep {
    if sched::exploring() {
        return Sleep { inner: Inner::Explored { timer: Timer::new(End::After(duration)) } };
    }
    Sleep { inner: Inner::Real { sleep: tokio::time::sleep(duration) } }
}

/// Waits until `deadline`, as [`tokio::time::sleep_until`] does. See the [example](Sleep).
#[track_caller]
pub fn sleep_until(deadline: Instant) -> Sleep {
    if sched::exploring() {
        return Sleep { inner: Inner::Explored { timer: Timer::new(End::At(deadline)) } };
    }
    Sleep { inner: Inner::Real { sleep: tokio::time::sleep_until(deadline.into()) } }
}

pin_project! {
    /// The future of [`sleep`](fn@sleep) and [`sleep_until`].
    ///
    /// ```
    /// use relyguar::tokio::time::{Duration, Instant, sleep, sleep_until};
    ///
    /// # tokio::runtime::Runtime::new().unwrap().block_on(async {
    /// let mut idle = std::pin::pin!(sleep(Duration::from_secs(3600)));
    /// let soon = Instant::now() + Duration::from_millis(2);
    /// idle.as_mut().reset(soon);
    /// assert_eq!(idle.deadline(), soon);
    /// idle.as_mut().await;
    /// assert!(idle.is_elapsed());
    /// sleep_until(soon).await; // over at once
    /// # });
    /// ```
    #[must_use = "futures do nothing unless you `.await` or poll them"]
    pub struct Sleep {
        #[pin]
        inner: Inner,
    }
}

pin_project! {
    #[project = PinnedInner]
    enum Inner {
        Real { #[pin] sleep: tokio::time::Sleep },
        Explored { timer: Timer },
    }
}

impl Sleep {
    /// When it ends. See the [example](Self).
    pub fn deadline(&self) -> Instant {
        match &self.inner {
            Inner::Real { sleep } => sleep.deadline().into(),
            Inner::Explored { timer } => timer.deadline(),
        }
    }

    /// Whether it has ended. One that has never been polled has not. See the [example](Self).
    pub fn is_elapsed(&self) -> bool {
        match &self.inner {
            Inner::Real { sleep } => sleep.is_elapsed(),
            Inner::Explored { timer } => timer.is_elapsed(),
        }
    }

    /// Makes it end at `deadline` instead, even if it has ended already. See the [example](Self).
    pub fn reset(self: Pin<&mut Self>, deadline: Instant) {
        match self.project().inner.project() {
            PinnedInner::Real { sleep } => sleep.reset(deadline.into()),
            PinnedInner::Explored { timer } => timer.reset(End::At(deadline)),
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        match self.project().inner.project() {
            PinnedInner::Real { sleep } => sleep.poll(cx),
            PinnedInner::Explored { timer } => timer.poll(cx),
        }
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.inner {
            Inner::Real { sleep } => sleep.fmt(f),
            Inner::Explored { timer } => timer.fmt(f),
        }
    }
}
