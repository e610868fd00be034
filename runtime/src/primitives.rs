//! The primitives under the waiting code, swapped for loom's in its models.

#[cfg(not(relyguar_loom))]
mod imp {
    pub(crate) use parking_lot::{Mutex, MutexGuard};
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, fence};
    pub(crate) use std::thread::{Thread, current, park, park_timeout};

    /// Declares a function that is `const` wherever the primitives allow it.
    macro_rules! const_fn {
        ($(#[$attr:meta])* $vis:vis fn $($rest:tt)*) => { $(#[$attr])* $vis const fn $($rest)* };
    }
    pub(crate) use const_fn;
}

#[cfg(relyguar_loom)]
mod imp {
    pub(crate) use loom::sync::MutexGuard;
    pub(crate) use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, fence};
    pub(crate) use loom::thread::{Thread, current, park};
    use std::time::Duration;

    macro_rules! const_fn {
        ($($item:tt)*) => { $($item)* };
    }
    pub(crate) use const_fn;

    pub(crate) fn park_timeout(_: Duration) {}

    /// loom only tries another order for operations that race, and sees no race between a
    /// `try_lock` and the inside of a critical section. The counter makes one, and orders nothing.
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>, AtomicU8);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value), AtomicU8::new(0))
        }

        fn race(&self) {
            self.1.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            (self.0.lock().unwrap(), self.race()).0
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.race();
            self.0.try_lock().ok().inspect(|_| self.race())
        }

        pub(crate) fn try_lock_for(&self, _: Duration) -> Option<MutexGuard<'_, T>> {
            self.try_lock()
        }

        pub(crate) fn into_inner(self) -> T {
            self.0.into_inner().unwrap()
        }
    }
}

pub(crate) use imp::*;

/// Whether this is a loom model. Models have no clock and do not spin.
pub(crate) const MODEL: bool = cfg!(relyguar_loom);
