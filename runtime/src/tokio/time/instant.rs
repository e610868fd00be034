//! tokio's clock.

use crate::backend::options::Due;
use crate::sched;
use crate::time::instant;
use std::fmt;
use std::time::Duration;

instant! {
    /// Stands in for [`tokio::time::Instant`], and converts to and from it. In a scenario it shows
    /// the same virtual time as [`relyguar::time::Instant`](crate::time::Instant), which has an
    /// example.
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
