//! When a wait gives up.

use crate::sched;
use std::fmt;
use std::time::{Duration, Instant};

/// The error of a wait whose `timeout` or `deadline` passed before its guard held. The body did
/// not run. See [`with_await!`](macro@crate::with_await).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TimedOut;

impl fmt::Display for TimedOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("timed out before the guard held")
    }
}

impl std::error::Error for TimedOut {}

/// The time: the explorer's in a scenario, and else the machine's.
#[inline]
pub(crate) fn now() -> Instant {
    sched::current().map_or_else(Instant::now, sched::Scheduler::now)
}

/// When a wait gives up. A sooner deadline compares as less.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Deadline {
    /// Try once.
    Now,
    At(Instant),
    /// A timeout that the clock cannot represent. It never expires, but its wait is not reported
    /// as blocked on real threads.
    Distant,
    /// The wait has no deadline.
    Never,
}

impl Deadline {
    pub(crate) fn after(timeout: Option<Duration>) -> Self {
        match timeout {
            None => Self::Never,
            Some(Duration::ZERO) => Self::Now,
            Some(timeout) => now().checked_add(timeout).map_or_else(Self::distant, Self::At),
        }
    }

    fn distant() -> Self {
        // Replay strings of version 1 let even such a timeout fire.
        if sched::has_rule(sched::Rules::VERSION_1) {
            Self::At(now() + Duration::from_secs(1 << 32))
        } else {
            Self::Distant
        }
    }

    #[inline]
    pub(crate) fn at(instant: Option<Instant>) -> Self {
        instant.map_or(Self::Never, Self::At)
    }

    /// The moment at which the deadline passes, or `None` if it never does.
    #[inline]
    pub(crate) fn instant(self) -> Option<Instant> {
        match self {
            Self::Now => Some(now()),
            Self::At(instant) => Some(instant),
            Self::Distant | Self::Never => None,
        }
    }

    #[inline]
    pub(crate) fn has_passed(self) -> bool {
        match self {
            Self::Now => true,
            Self::At(instant) => instant <= now(),
            Self::Distant | Self::Never => false,
        }
    }
}
