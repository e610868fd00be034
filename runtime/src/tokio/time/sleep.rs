//! Sleeps.

use super::instant::Instant;
use super::timer::{Expiry, VirtualTimer};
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
        return Sleep {
            inner: SleepInner::Explored { timer: VirtualTimer::new(Expiry::After(duration)) },
        };
    }
    Sleep { inner: SleepInner::Real { sleep: tokio::time::sleep(duration) } }
}

/// Waits until `deadline`, as [`tokio::time::sleep_until`] does. See the [example](Sleep).
#[track_caller]
pub fn sleep_until(deadline: Instant) -> Sleep {
    if sched::exploring() {
        return Sleep {
            inner: SleepInner::Explored { timer: VirtualTimer::new(Expiry::At(deadline)) },
        };
    }
    Sleep { inner: SleepInner::Real { sleep: tokio::time::sleep_until(deadline.into()) } }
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
        inner: SleepInner,
    }
}

pin_project! {
    #[project = PinnedSleep]
    enum SleepInner {
        Real { #[pin] sleep: tokio::time::Sleep },
        Explored { timer: VirtualTimer },
    }
}

impl Sleep {
    /// When the sleep ends. See the [example](Self).
    pub fn deadline(&self) -> Instant {
        match &self.inner {
            SleepInner::Real { sleep } => sleep.deadline().into(),
            SleepInner::Explored { timer } => timer.deadline(),
        }
    }

    /// Whether the sleep has ended. A sleep that has never been polled has not. See the
    /// [example](Self).
    pub fn is_elapsed(&self) -> bool {
        match &self.inner {
            SleepInner::Real { sleep } => sleep.is_elapsed(),
            SleepInner::Explored { timer } => timer.is_elapsed(),
        }
    }

    /// Makes the sleep end at `deadline` instead, even if it has ended already. See the
    /// [example](Self).
    pub fn reset(self: Pin<&mut Self>, deadline: Instant) {
        match self.project().inner.project() {
            PinnedSleep::Real { sleep } => sleep.reset(deadline.into()),
            PinnedSleep::Explored { timer } => timer.reset(Expiry::At(deadline)),
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        match self.project().inner.project() {
            PinnedSleep::Real { sleep } => sleep.poll(cx),
            PinnedSleep::Explored { timer } => timer.poll(cx),
        }
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.inner {
            SleepInner::Real { sleep } => sleep.fmt(f),
            SleepInner::Explored { timer } => timer.fmt(f),
        }
    }
}
