//! A clock that the explorer controls. See [`Instant`] for an example.
//!
//! It needs no feature, so code that ships can use it. Only the explorer needs `testing`.

use crate::backend::options::Due;
use crate::sched;
use std::fmt;
use std::time::Duration;

/// Defines a type `Instant`, whose time outside a scenario is `$now`.
macro_rules! instant {
    ($(#[$doc:meta])* now = $now:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct Instant(std::time::Instant);

        impl Instant {
            /// An instant that the program has worked out, and may compare the clock with.
            #[inline]
            fn computed(instant: std::time::Instant) -> Self {
                if let Some(scheduler) = sched::current() {
                    scheduler.note_instant(instant);
                }
                Self(instant)
            }

            /// The current time, which in a scenario is virtual. See the [example](Self).
            #[must_use]
            #[inline]
            #[track_caller]
            pub fn now() -> Self {
                match sched::current() {
                    Some(scheduler) => Self(scheduler.read_clock(std::panic::Location::caller())),
                    None => Self($now),
                }
            }

            /// The time from `earlier` to this instant, or zero if `earlier` is later.
            /// See the [example](Self).
            #[must_use]
            #[inline]
            pub fn duration_since(&self, earlier: Self) -> Duration {
                self.0.duration_since(earlier.0)
            }

            /// The time from `earlier` to this instant, or `None` if `earlier` is later.
            /// See the [example](Self).
            #[must_use]
            #[inline]
            pub fn checked_duration_since(&self, earlier: Self) -> Option<Duration> {
                self.0.checked_duration_since(earlier.0)
            }

            /// Another name for [`duration_since`](Self::duration_since). See the [example](Self).
            #[must_use]
            #[inline]
            pub fn saturating_duration_since(&self, earlier: Self) -> Duration {
                self.0.saturating_duration_since(earlier.0)
            }

            /// The time since this instant, or zero if it has yet to come. See the [example](Self).
            #[must_use]
            #[inline]
            #[track_caller]
            pub fn elapsed(&self) -> Duration {
                Self::now().duration_since(*self)
            }

            /// The instant `duration` later, if the clock can represent it. See the
            /// [example](Self).
            #[inline]
            pub fn checked_add(&self, duration: Duration) -> Option<Self> {
                self.0.checked_add(duration).map(Self::computed)
            }

            /// The instant `duration` earlier, if the clock can represent it. See the
            /// [example](Self).
            #[inline]
            pub fn checked_sub(&self, duration: Duration) -> Option<Self> {
                self.0.checked_sub(duration).map(Self::computed)
            }
        }

        impl From<std::time::Instant> for Instant {
            #[inline]
            fn from(instant: std::time::Instant) -> Self {
                Self(instant)
            }
        }

        impl From<Instant> for std::time::Instant {
            #[inline]
            fn from(instant: Instant) -> Self {
                instant.0
            }
        }

        impl std::ops::Add<Duration> for Instant {
            type Output = Self;

            #[inline]
            fn add(self, duration: Duration) -> Self {
                Self::computed(self.0 + duration)
            }
        }

        impl std::ops::Sub<Duration> for Instant {
            type Output = Self;

            #[inline]
            fn sub(self, duration: Duration) -> Self {
                Self::computed(self.0 - duration)
            }
        }

        impl std::ops::Sub for Instant {
            type Output = Duration;

            #[inline]
            fn sub(self, earlier: Self) -> Duration {
                self.duration_since(earlier)
            }
        }

        impl std::ops::AddAssign<Duration> for Instant {
            #[inline]
            fn add_assign(&mut self, duration: Duration) {
                *self = *self + duration;
            }
        }

        impl std::ops::SubAssign<Duration> for Instant {
            #[inline]
            fn sub_assign(&mut self, duration: Duration) {
                *self = *self - duration;
            }
        }

        /// In a scenario it shows the time since the start, which is the same in every run.
        impl fmt::Debug for Instant {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match sched::current()
                    .and_then(|scheduler| self.0.checked_duration_since(scheduler.start()))
                {
                    Some(time) => write!(f, "start + {time:?}"),
                    None => self.0.fmt(f),
                }
            }
        }
    };
}
#[cfg(feature = "tokio")]
pub(crate) use instant;

instant! {
    /// Stands in for [`std::time::Instant`], and converts to and from it.
    ///
    /// Outside a scenario it wraps std's. Inside one it shows virtual time, which jumps when a
    /// timeout fires, a sleep ends, or the explorer holds a thread up before a reading. So code
    /// that reads the clock can be explored, and an hour's wait takes no time.
    ///
    /// ```
    /// use relyguar::{prelude::*, time::Instant};
    /// use std::time::Duration;
    ///
    /// #[resource]
    /// #[derive(Default)]
    /// struct Door { open: bool }
    ///
    /// let deadline = Instant::now() + Duration::from_millis(2);
    /// assert!(with_await!(Door::default(), |d| d.open, |ref _d| {}, deadline = deadline).is_err());
    /// assert!(Instant::now() >= deadline);
    /// ```
    ///
    /// Its arithmetic is std's:
    ///
    /// ```
    /// use relyguar::time::Instant;
    /// use std::time::Duration;
    ///
    /// let (start, minute) = (Instant::now(), Duration::from_secs(60));
    /// let end = start.checked_add(minute).unwrap();
    /// assert_eq!(end.checked_sub(minute), Some(start));
    /// assert_eq!(end.duration_since(start), minute);
    /// assert_eq!(start.checked_duration_since(end), None);
    /// assert_eq!(start.saturating_duration_since(end), Duration::ZERO);
    /// assert!(start.elapsed() <= std::time::Instant::from(start).elapsed());
    /// ```
    now = std::time::Instant::now()
}

impl Due for Instant {
    #[inline]
    fn due(self) -> Option<std::time::Instant> {
        Some(self.0)
    }
}
