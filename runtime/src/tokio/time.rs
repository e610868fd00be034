//! Stands in for [`tokio::time`]. See the [parent module](super) for an example.

use crate::backend::options::Due;
use crate::sched::{self, CallSite, Event};
use crate::time::instant;
use crate::wait::Alarm;
use pin_project_lite::pin_project;
use std::future::poll_fn;
use std::panic::Location;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

#[doc(no_inline)]
pub use std::time::Duration;
#[doc(no_inline)]
pub use tokio::time::MissedTickBehavior;

/// The time, without telling the explorer that the program looks at it.
#[inline]
fn now() -> Instant {
    Instant(sched::current().map_or_else(|| tokio::time::Instant::now().into_std(), |s| s.now()))
}

instant! {
    /// Stands in for [`tokio::time::Instant`], and converts to and from it. In a scenario it shows
    /// the same virtual time as [`relyguar::time::Instant`](crate::time::Instant), which has an example.
    now = tokio::time::Instant::now().into_std()
}

impl Instant {
    /// The same instant as std's.
    ///
    /// ```
    /// let now = std::time::Instant::now();
    /// assert_eq!(relyguar::tokio::time::Instant::from_std(now).into_std(), now);
    /// ```
    pub fn from_std(instant: std::time::Instant) -> Self {
        Self(instant)
    }

    /// The same instant as std's. See the [example](Self::from_std).
    pub fn into_std(self) -> std::time::Instant {
        self.0
    }
}

// tokio's converts to and from std's, so code that has changed both imports needs the same.
impl From<crate::time::Instant> for Instant {
    fn from(instant: crate::time::Instant) -> Self {
        Self::from_std(instant.into())
    }
}

impl From<Instant> for crate::time::Instant {
    fn from(instant: Instant) -> Self {
        instant.into_std().into()
    }
}

impl Due for Instant {
    #[inline]
    fn due(self) -> Option<std::time::Instant> {
        Some(self.0)
    }
}

impl From<tokio::time::Instant> for Instant {
    fn from(instant: tokio::time::Instant) -> Self {
        Self(instant.into_std())
    }
}

impl From<Instant> for tokio::time::Instant {
    fn from(instant: Instant) -> Self {
        instant.0.into()
    }
}

/// Waits for `duration`, as [`tokio::time::sleep`] does. See the [example](Sleep).
#[track_caller]
pub fn sleep(duration: Duration) -> Sleep {
    /// The deadline that tokio shows for a sleep too long for the clock.
    const THIRTY_YEARS: Duration = Duration::from_secs(30 * 365 * 86_400);
    if !sched::exploring() {
        return Sleep { timer: Timer::Real { sleep: tokio::time::sleep(duration) } };
    }
    let now = now();
    let sleep = match now.checked_add(duration) {
        Some(deadline) => VirtualSleep::until(deadline),
        None => VirtualSleep { is_endless: true, ..VirtualSleep::until(now + THIRTY_YEARS) },
    };
    Sleep { timer: Timer::Explored { sleep } }
}

/// Waits until `deadline`, as [`tokio::time::sleep_until`] does. See the [example](Sleep).
#[track_caller]
pub fn sleep_until(deadline: Instant) -> Sleep {
    let timer = match sched::exploring() {
        true => Timer::Explored { sleep: VirtualSleep::until(deadline) },
        false => Timer::Real { sleep: tokio::time::sleep_until(deadline.into()) },
    };
    Sleep { timer }
}

pin_project! {
    /// The future of [`sleep`] and [`sleep_until`].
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
        timer: Timer,
    }
}

pin_project! {
    #[project = PinnedTimer]
    enum Timer {
        Real { #[pin] sleep: tokio::time::Sleep },
        Explored { sleep: VirtualSleep },
    }
}

struct VirtualSleep {
    deadline: Instant,
    is_endless: bool,
    /// Whether it has been polled or reset. Until then tokio's does not count as elapsed.
    is_started: bool,
    alarm: Option<Alarm>,
    site: CallSite,
}

impl VirtualSleep {
    #[track_caller]
    fn until(deadline: Instant) -> Self {
        let site = Location::caller();
        Self { deadline, is_endless: false, is_started: false, alarm: None, site }
    }

    fn is_due(&self, now: fn() -> Instant) -> bool {
        self.alarm.as_ref().is_some_and(Alarm::has_rung_early)
            || (!self.is_endless && self.deadline <= now())
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let (due, was_due) = (self.deadline.0, self.is_due(now));
        self.is_started = true;
        let expires = || sched::current().is_some_and(|s| s.expires_now(due, self.site));
        if !was_due && (self.is_endless || !expires()) {
            self.alarm = (!self.is_endless).then(|| Alarm::set(due, cx.waker().clone()));
            return Poll::Pending;
        }
        sched::notify(Event::OutOfTime);
        if self.alarm.take().is_some() || !was_due {
            sched::note(|| format!("a timer ends, at {:?}", self.deadline));
        }
        Poll::Ready(())
    }
}

impl Sleep {
    /// When it ends. See the [example](Self).
    pub fn deadline(&self) -> Instant {
        match &self.timer {
            Timer::Real { sleep } => sleep.deadline().into(),
            Timer::Explored { sleep } => sleep.deadline,
        }
    }

    /// Whether it has ended. One that has never been polled has not. See the [example](Self).
    pub fn is_elapsed(&self) -> bool {
        match &self.timer {
            Timer::Real { sleep } => sleep.is_elapsed(),
            Timer::Explored { sleep } => sleep.is_started && sleep.is_due(Instant::now),
        }
    }

    /// Makes it end at `deadline` instead, even if it has ended already. See the [example](Self).
    pub fn reset(self: Pin<&mut Self>, deadline: Instant) {
        match self.project().timer.project() {
            PinnedTimer::Real { sleep } => sleep.reset(deadline.into()),
            PinnedTimer::Explored { sleep } => {
                (sleep.deadline, sleep.is_endless, sleep.is_started) = (deadline, false, true);
                let waker = sleep.alarm.take().and_then(|mut alarm| alarm.cancel());
                sleep.alarm = waker.map(|waker| Alarm::set(deadline.0, waker));
            }
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        match self.project().timer.project() {
            PinnedTimer::Real { sleep } => sleep.poll(cx),
            PinnedTimer::Explored { sleep } => sleep.poll(cx),
        }
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").field("deadline", &self.deadline()).finish()
    }
}

/// Gives `future` at most `duration`, as [`tokio::time::timeout`] does. It is polled at least once.
/// See the [example](Timeout).
#[track_caller]
pub fn timeout<F: IntoFuture>(duration: Duration, future: F) -> Timeout<F::IntoFuture> {
    Timeout { future: future.into_future(), sleep: sleep(duration) }
}

/// Gives `future` until `deadline`, as [`tokio::time::timeout_at`] does. It is polled at least once.
/// See the [example](Timeout).
#[track_caller]
pub fn timeout_at<F: IntoFuture>(deadline: Instant, future: F) -> Timeout<F::IntoFuture> {
    Timeout { future: future.into_future(), sleep: sleep_until(deadline) }
}

pin_project! {
    /// The future of [`timeout`] and [`timeout_at`].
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
    #[derive(Debug)]
    pub struct Timeout<F> {
        #[pin]
        future: F,
        #[pin]
        sleep: Sleep,
    }
}

impl<F> Timeout<F> {
    /// The future inside. See the [example](Self).
    pub fn get_ref(&self) -> &F {
        &self.future
    }

    /// The future inside. See the [example](Self).
    pub fn get_mut(&mut self) -> &mut F {
        &mut self.future
    }

    /// Takes the future out. See the [example](Self).
    pub fn into_inner(self) -> F {
        self.future
    }
}

impl<F: Future> Future for Timeout<F> {
    type Output = Result<F::Output, error::Elapsed>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let (this, had_budget) = (self.project(), tokio::task::coop::has_budget_remaining());
        if let Poll::Ready(output) = this.future.poll(cx) {
            return Poll::Ready(Ok(output));
        }
        // A future that always uses up the task's turn must still time out.
        ready!(match had_budget {
            true => std::pin::pin!(tokio::task::coop::unconstrained(this.sleep)).poll(cx),
            false => this.sleep.poll(cx),
        });
        sched::note(|| "times out".to_owned());
        #[cfg(feature = "testing")]
        crate::task::cancellation::record(crate::task::cancellation::Cancellation::Timeout);
        Poll::Ready(Err(error::Elapsed(())))
    }
}

/// The error of a timeout. See the [example](crate::tokio::time::Timeout).
pub mod error {
    /// The time of a [`timeout`](super::timeout) was up before its future had finished.
    /// See the [example](crate::tokio::time::Timeout).
    #[derive(Debug, PartialEq, Eq)]
    pub struct Elapsed(pub(super) ());
}

impl fmt::Display for error::Elapsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("deadline has elapsed")
    }
}

impl std::error::Error for error::Elapsed {}

impl From<error::Elapsed> for io::Error {
    fn from(_: error::Elapsed) -> Self {
        io::ErrorKind::TimedOut.into()
    }
}

/// Ticks at once and then every `period`, as [`tokio::time::interval`] does.
/// See the [example](Interval).
///
/// # Panics
///
/// If `period` is zero.
#[track_caller]
pub fn interval(period: Duration) -> Interval {
    interval_at(now(), period)
}

/// Ticks at `start` and then every `period`, as [`tokio::time::interval_at`] does.
/// See the [example](Interval).
///
/// # Panics
///
/// If `period` is zero.
#[track_caller]
pub fn interval_at(start: Instant, period: Duration) -> Interval {
    assert!(!period.is_zero(), "`period` must be non-zero.");
    Interval {
        next: Box::pin(sleep_until(start)),
        period,
        if_missed: MissedTickBehavior::default(),
    }
}

/// A series of ticks. Made by [`interval`] and [`interval_at`].
///
/// ```
/// use relyguar::tokio::time::{Duration, Instant, MissedTickBehavior, interval, interval_at};
///
/// # tokio::runtime::Runtime::new().unwrap().block_on(async {
/// let (start, period) = (Instant::now(), Duration::from_millis(2));
/// let mut ticks = interval_at(start, period);
/// assert_eq!(ticks.missed_tick_behavior(), MissedTickBehavior::Burst);
/// assert_eq!(ticks.tick().await, start);
/// assert_eq!(std::future::poll_fn(|cx| ticks.poll_tick(cx)).await, start + ticks.period());
///
/// let mut heartbeat = interval(Duration::from_secs(3600));
/// heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
/// heartbeat.reset(); // in an hour
/// heartbeat.reset_after(Duration::from_secs(60));
/// heartbeat.reset_immediately();
/// heartbeat.reset_at(start + period);
/// assert_eq!(heartbeat.tick().await, start + period);
/// # });
/// ```
#[derive(Debug)]
pub struct Interval {
    next: Pin<Box<Sleep>>,
    period: Duration,
    if_missed: MissedTickBehavior,
}

impl Interval {
    /// Waits for the next tick, and returns the time at which that was due.
    /// See the [example](Self).
    pub async fn tick(&mut self) -> Instant {
        poll_fn(|cx| self.poll_tick(cx)).await
    }

    /// One poll of [`tick`](Self::tick). See the [example](Self).
    pub fn poll_tick(&mut self, cx: &mut Context<'_>) -> Poll<Instant> {
        /// How late tokio lets a tick be before it counts as missed.
        const TOLERANCE: Duration = Duration::from_millis(5);
        ready!(self.next.as_mut().poll(cx));
        let due = self.next.deadline();
        // The others go by the time, which any thread may have moved.
        let now = if self.if_missed == MissedTickBehavior::Burst { due } else { Instant::now() };
        let from = match self.if_missed {
            _ if now - due <= TOLERANCE => due,
            MissedTickBehavior::Burst => due,
            MissedTickBehavior::Delay => now,
            MissedTickBehavior::Skip => {
                now - Duration::from_nanos_u128((now - due).as_nanos() % self.period.as_nanos())
            }
        };
        match from.checked_add(self.period) {
            Some(next) => self.reset_at(next),
            None => self.next.set(sleep(Duration::MAX)),
        }
        Poll::Ready(due)
    }

    /// Puts the next tick one period from now. See the [example](Self).
    pub fn reset(&mut self) {
        self.reset_after(self.period);
    }

    /// Makes the next tick due now. See the [example](Self).
    pub fn reset_immediately(&mut self) {
        self.reset_at(now());
    }

    /// Puts the next tick `after` this long from now. See the [example](Self).
    pub fn reset_after(&mut self, after: Duration) {
        self.reset_at(now() + after);
    }

    /// Puts the next tick at `deadline`. See the [example](Self).
    pub fn reset_at(&mut self, deadline: Instant) {
        self.next.as_mut().reset(deadline);
    }

    /// What happens after a tick that was late. See the [example](Self).
    pub fn missed_tick_behavior(&self) -> MissedTickBehavior {
        self.if_missed
    }

    /// Sets that. See the [example](Self).
    pub fn set_missed_tick_behavior(&mut self, behavior: MissedTickBehavior) {
        self.if_missed = behavior;
    }

    /// The time between ticks. See the [example](Self).
    pub fn period(&self) -> Duration {
        self.period
    }
}
