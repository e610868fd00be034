//! Intervals.

use super::instant::Instant;
use super::timer::{Expiry, VirtualTimer, limit};
use crate::sched;
use std::fmt;
use std::future::poll_fn;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::time::MissedTickBehavior;

/// Ticks at once and then every `period`, as [`tokio::time::interval`] does.
/// See the [example](Interval).
///
/// # Panics
///
/// If `period` is zero.
#[track_caller]
pub fn interval(period: Duration) -> Interval {
    if sched::exploring() {
        return explored(Expiry::After(Duration::ZERO), period);
    }
    Interval(IntervalInner::Real(tokio::time::interval(period)))
}

/// Ticks at `start` and then every `period`, as [`tokio::time::interval_at`] does.
/// See the [example](Interval).
///
/// # Panics
///
/// If `period` is zero.
#[track_caller]
pub fn interval_at(start: Instant, period: Duration) -> Interval {
    if sched::exploring() {
        return explored(Expiry::At(start), period);
    }
    Interval(IntervalInner::Real(tokio::time::interval_at(start.into(), period)))
}

#[track_caller]
fn explored(first: Expiry, period: Duration) -> Interval {
    assert!(!period.is_zero(), "`period` must be non-zero.");
    let ticks =
        Ticks { next: VirtualTimer::new(first), period, if_missed: MissedTickBehavior::default() };
    Interval(IntervalInner::Explored(Box::new(ticks)))
}

/// A series of ticks. Made by [`interval`](fn@interval) and [`interval_at`].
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
pub struct Interval(IntervalInner);

enum IntervalInner {
    Real(tokio::time::Interval),
    Explored(Box<Ticks>),
}

impl Interval {
    /// Waits for the next tick, and returns the time at which that was due.
    /// See the [example](Self).
    pub async fn tick(&mut self) -> Instant {
        match &mut self.0 {
            IntervalInner::Real(interval) => interval.tick().await.into(),
            IntervalInner::Explored(ticks) => poll_fn(|cx| ticks.poll(cx)).await,
        }
    }

    /// One poll of [`tick`](Self::tick). See the [example](Self).
    pub fn poll_tick(&mut self, cx: &mut Context<'_>) -> Poll<Instant> {
        match &mut self.0 {
            IntervalInner::Real(interval) => interval.poll_tick(cx).map(Instant::from),
            IntervalInner::Explored(ticks) => ticks.poll(cx),
        }
    }

    /// Puts the next tick one period from now. See the [example](Self).
    pub fn reset(&mut self) {
        match &mut self.0 {
            IntervalInner::Real(interval) => interval.reset(),
            IntervalInner::Explored(ticks) => ticks.next.reset(Expiry::After(ticks.period)),
        }
    }

    /// Makes the next tick due now. See the [example](Self).
    pub fn reset_immediately(&mut self) {
        match &mut self.0 {
            IntervalInner::Real(interval) => interval.reset_immediately(),
            IntervalInner::Explored(ticks) => ticks.next.reset(Expiry::After(Duration::ZERO)),
        }
    }

    /// Puts the next tick `after` this long from now. See the [example](Self).
    pub fn reset_after(&mut self, after: Duration) {
        match &mut self.0 {
            IntervalInner::Real(interval) => interval.reset_after(after),
            IntervalInner::Explored(ticks) => ticks.next.reset(Expiry::After(after)),
        }
    }

    /// Puts the next tick at `deadline`. See the [example](Self).
    pub fn reset_at(&mut self, deadline: Instant) {
        match &mut self.0 {
            IntervalInner::Real(interval) => interval.reset_at(deadline.into()),
            IntervalInner::Explored(ticks) => ticks.next.reset(Expiry::At(deadline)),
        }
    }

    /// What happens after a tick that was late. See the [example](Self).
    pub fn missed_tick_behavior(&self) -> MissedTickBehavior {
        match &self.0 {
            IntervalInner::Real(interval) => interval.missed_tick_behavior(),
            IntervalInner::Explored(ticks) => ticks.if_missed,
        }
    }

    /// Sets what happens after a tick that was late. See the [example](Self).
    pub fn set_missed_tick_behavior(&mut self, behavior: MissedTickBehavior) {
        match &mut self.0 {
            IntervalInner::Real(interval) => interval.set_missed_tick_behavior(behavior),
            IntervalInner::Explored(ticks) => ticks.if_missed = behavior,
        }
    }

    /// The time between ticks. See the [example](Self).
    pub fn period(&self) -> Duration {
        match &self.0 {
            IntervalInner::Real(interval) => interval.period(),
            IntervalInner::Explored(ticks) => limit(ticks.period),
        }
    }
}

impl fmt::Debug for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            IntervalInner::Real(interval) => interval.fmt(f),
            IntervalInner::Explored(ticks) => f
                .debug_struct("Interval")
                .field("delay", &ticks.next)
                .field("period", &self.period())
                .field("missed_tick_behavior", &ticks.if_missed)
                .finish(),
        }
    }
}

/// An interval in virtual time.
struct Ticks {
    next: VirtualTimer,
    period: Duration,
    if_missed: MissedTickBehavior,
}

impl Ticks {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Instant> {
        ready!(self.next.poll(cx));
        let due = self.next.deadline();
        let previous = self.counts_from(due);
        self.next.reset(Expiry::NextTick { previous, period: self.period });
        Poll::Ready(due)
    }

    /// The start of the period that follows the tick which was `due`.
    fn counts_from(&self, due: Instant) -> Instant {
        /// How late tokio lets a tick be before it counts as missed.
        const TOLERANCE: Duration = Duration::from_millis(5);
        // Reading the clock multiplies the schedules, so it is only read where it matters.
        if self.if_missed == MissedTickBehavior::Burst {
            return due;
        }
        let now = Instant::now();
        let lateness = now - due;
        if lateness <= TOLERANCE {
            due
        } else if self.if_missed == MissedTickBehavior::Delay {
            now
        } else {
            now - Duration::from_nanos_u128(lateness.as_nanos() % self.period.as_nanos())
        }
    }
}
