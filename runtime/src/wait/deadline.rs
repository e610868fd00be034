//! When a wait gives up.

use std::fmt;
use std::time::{Duration, Instant};

/// The error of a wait whose `timeout` passed before its guard held. The body did not run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TimedOut;

impl fmt::Display for TimedOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("timed out before the guard held")
    }
}

impl std::error::Error for TimedOut {}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Deadline {
    /// There is no timeout.
    Never,
    /// Try once.
    Now,
    At(Instant),
    /// A timeout that the clock cannot represent. It still never counts as blocked.
    Distant,
}

impl Deadline {
    pub(crate) fn after(timeout: Option<Duration>) -> Self {
        match timeout {
            None => Self::Never,
            Some(Duration::ZERO) => Self::Now,
            Some(timeout) => Instant::now().checked_add(timeout).map_or(Self::Distant, Self::At),
        }
    }

    /// The time left, or `None` if it is unbounded.
    pub(crate) fn remaining(self) -> Option<Duration> {
        match self {
            Self::Never | Self::Distant => None,
            Self::Now => Some(Duration::ZERO),
            Self::At(instant) => Some(instant.saturating_duration_since(Instant::now())),
        }
    }

    pub(crate) fn or_sooner(self, other: Option<Instant>) -> Self {
        match (self, other) {
            (Self::At(own), Some(other)) => Self::At(own.min(other)),
            (Self::Never | Self::Distant, Some(other)) => Self::At(other),
            _ => self,
        }
    }

    pub(crate) fn has_passed(self) -> bool {
        self.remaining() == Some(Duration::ZERO)
    }
}
