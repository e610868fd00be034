//! Atomics that the explorer can see, with the signatures of [`std::sync::atomic`]'s.
//!
//! Outside a scenario they are std's. Inside one, every operation is a step, and is sequentially
//! consistent whatever its ordering: use loom to check weaker ones. A `compare_exchange_weak` may
//! fail for no reason, once in each thread.
//!
//! ```
//! use relyguar::sync::atomic::{AtomicU32, Ordering::SeqCst};
//!
//! let hits = AtomicU32::new(0);
//! relyguar::thread::scope(|s| {
//!     s.spawn(|| hits.fetch_add(1, SeqCst));
//!     s.spawn(|| hits.fetch_add(1, SeqCst));
//! });
//! assert_eq!(hits.into_inner(), 2);
//! ```

use super::tracked::{Tracked, point};
use crate::check::report::panic_hook::is_in_clause;
use crate::sched::{self, Access, Point};
use std::fmt::{self, Debug};
use std::panic::Location;
use std::sync::atomic as real;

#[doc(no_inline)]
pub use std::sync::atomic::{Ordering, compiler_fence, fence};

/// Runs `operation` as a step. `value` reads the atomic, for the schedule's table.
#[inline(always)]
#[track_caller]
fn step<V: Debug + PartialEq, R>(
    tracked: &Tracked,
    (name, access): (&str, Access),
    value: impl Fn() -> V,
    operation: impl FnOnce() -> R,
) -> R {
    let Some(shadow) = tracked.shadow() else { return operation() };
    // A clause is part of the step that it judges.
    if is_in_clause() {
        sched::touch(shadow.id, access);
        return operation();
    }
    sched::switch(&Point { access, ..point(&shadow, Location::caller()) });
    let (before, result, after) = (value(), operation(), value());
    sched::note(|| match access {
        Access::Read => format!("{name}: {before:?}"),
        _ if before == after => format!("{name}: stays {before:?}"),
        _ => format!("{name}: {before:?} -> {after:?}"),
    });
    sched::after_step(Location::caller());
    result
}

/// Methods that std's type has too, and that may write.
macro_rules! writes {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        $(#[$doc])*
        /// See the [module](self) for an example.
        #[inline]
        #[track_caller]
        pub fn $name(&self, $($argument: $type),*) -> $output {
            let (kind, value) = ((stringify!($name), Access::Write), || self.inner.load(Ordering::Relaxed));
            step(&self.tracked, kind, value, || self.inner.$name($($argument),*))
        }
    )*};
}

/// What all atomics have.
macro_rules! atomic {
    ($name:ident $(<$parameter:ident>)?, $value:ty, { $($more:tt)* }) => {
        #[doc = concat!("Stands in for [`std::sync::atomic::", stringify!($name), "`].")]
        /// See the [module](self) for an example.
        pub struct $name $(<$parameter>)? {
            inner: real::$name $(<$parameter>)?,
            tracked: Tracked,
        }

        impl $(<$parameter>)? $name $(<$parameter>)? {
            /// An atomic that holds `value`. See the [module](self) for an example.
            #[inline]
            pub const fn new(value: $value) -> Self {
                Self { inner: real::$name::new(value), tracked: Tracked::new() }
            }

            /// The value, which nobody else can be using. See the [module](self) for an example.
            #[inline]
            pub fn get_mut(&mut self) -> &mut $value {
                self.inner.get_mut()
            }

            /// Takes the value out. See the [module](self) for an example.
            #[inline]
            pub const fn into_inner(self) -> $value {
                self.inner.into_inner()
            }

            /// A pointer to the value. The explorer does not see what is done through it.
            /// See the [module](self) for an example.
            #[inline]
            pub const fn as_ptr(&self) -> *mut $value {
                self.inner.as_ptr()
            }

            /// Reads the value. See the [module](self) for an example.
            #[inline]
            #[track_caller]
            pub fn load(&self, order: Ordering) -> $value {
                let value = || self.inner.load(Ordering::Relaxed);
                step(&self.tracked, ("load", Access::Read), value, || self.inner.load(order))
            }

            writes! {
                /// Writes the value.
                fn store(value: $value, order: Ordering) -> ();
                /// Writes the value, and returns the previous one.
                fn swap(value: $value, order: Ordering) -> $value;
                /// Writes `new` if the value is `current`. Either way it returns the previous value.
                fn compare_exchange(current: $value, new: $value, success: Ordering, failure: Ordering) -> Result<$value, $value>;
                $($more)*
            }

            /// As [`compare_exchange`](Self::compare_exchange), but it may fail for no reason.
            /// See the [module](self) for an example.
            #[inline]
            #[track_caller]
            pub fn compare_exchange_weak(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                let Some(scheduler) = sched::current() else {
                    return self.inner.compare_exchange_weak(current, new, success, failure);
                };
                if !is_in_clause() && scheduler.fails_spuriously(Location::caller()) {
                    sched::note(|| "compare_exchange_weak fails for no reason".to_owned());
                    return Err(self.load(failure));
                }
                self.compare_exchange(current, new, success, failure)
            }

            /// Applies `f` to the value until its result can be written, or it gives `None`. Either
            /// way it returns the previous value. See the [module](self) for an example.
            #[inline]
            #[track_caller]
            pub fn fetch_update<F: FnMut($value) -> Option<$value>>(
                &self,
                set_order: Ordering,
                fetch_order: Ordering,
                mut f: F,
            ) -> Result<$value, $value> {
                if !sched::exploring() {
                    return self.inner.try_update(set_order, fetch_order, f);
                }
                let mut seen = self.load(fetch_order);
                while let Some(next) = f(seen) {
                    match self.compare_exchange(seen, next, set_order, fetch_order) {
                        Ok(previous) => return Ok(previous),
                        Err(newer) => seen = newer,
                    }
                }
                Err(seen)
            }

            /// The same as [`fetch_update`](Self::fetch_update).
            /// See the [module](self) for an example.
            #[inline]
            #[track_caller]
            pub fn try_update(
                &self,
                set_order: Ordering,
                fetch_order: Ordering,
                f: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                self.fetch_update(set_order, fetch_order, f)
            }

            /// Applies `f` to the value until its result can be written. Returns the previous value.
            /// See the [module](self) for an example.
            #[inline]
            #[track_caller]
            pub fn update(
                &self,
                set_order: Ordering,
                fetch_order: Ordering,
                mut f: impl FnMut($value) -> $value,
            ) -> $value {
                let (Ok(previous) | Err(previous)) =
                    self.fetch_update(set_order, fetch_order, |value| Some(f(value)));
                previous
            }
        }

        impl $(<$parameter>)? Default for $name $(<$parameter>)? {
            fn default() -> Self {
                Self { inner: Default::default(), tracked: Tracked::new() }
            }
        }

        impl $(<$parameter>)? From<$value> for $name $(<$parameter>)? {
            fn from(value: $value) -> Self {
                Self::new(value)
            }
        }

        impl $(<$parameter>)? Debug for $name $(<$parameter>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                Debug::fmt(&self.inner, f)
            }
        }
    };
}

/// What `bool` and the integers have.
macro_rules! bits {
    ($name:ident, $value:ty, { $($more:tt)* }) => {
        atomic!($name, $value, {
            /// Applies "and", and returns the previous value.
            fn fetch_and(value: $value, order: Ordering) -> $value;
            /// Applies "not and", and returns the previous value.
            fn fetch_nand(value: $value, order: Ordering) -> $value;
            /// Applies "or", and returns the previous value.
            fn fetch_or(value: $value, order: Ordering) -> $value;
            /// Applies "exclusive or", and returns the previous value.
            fn fetch_xor(value: $value, order: Ordering) -> $value;
            $($more)*
        });
    };
}

macro_rules! integers {
    ($($name:ident $value:ty),*) => {$(
        bits!($name, $value, {
            /// Adds, wrapping around, and returns the previous value.
            fn fetch_add(value: $value, order: Ordering) -> $value;
            /// Subtracts, wrapping around, and returns the previous value.
            fn fetch_sub(value: $value, order: Ordering) -> $value;
            /// Keeps the larger, and returns the previous value.
            fn fetch_max(value: $value, order: Ordering) -> $value;
            /// Keeps the smaller, and returns the previous value.
            fn fetch_min(value: $value, order: Ordering) -> $value;
        });
    )*};
}

integers!(AtomicU8 u8, AtomicU16 u16, AtomicU32 u32, AtomicU64 u64, AtomicUsize usize);
integers!(AtomicI8 i8, AtomicI16 i16, AtomicI32 i32, AtomicI64 i64, AtomicIsize isize);

bits!(AtomicBool, bool, {
    /// Negates, and returns the previous value.
    fn fetch_not(order: Ordering) -> bool;
});

atomic!(AtomicPtr<T>, *mut T, {
    /// Moves the pointer forward by `count` items, and returns the previous one.
    fn fetch_ptr_add(count: usize, order: Ordering) -> *mut T;
    /// Moves it back by `count` items, and returns the previous one.
    fn fetch_ptr_sub(count: usize, order: Ordering) -> *mut T;
    /// Moves it forward by `count` bytes, and returns the previous one.
    fn fetch_byte_add(count: usize, order: Ordering) -> *mut T;
    /// Moves it back by `count` bytes, and returns the previous one.
    fn fetch_byte_sub(count: usize, order: Ordering) -> *mut T;
    /// Applies "and" to its address, and returns the previous pointer.
    fn fetch_and(bits: usize, order: Ordering) -> *mut T;
    /// Applies "or" to its address, and returns the previous pointer.
    fn fetch_or(bits: usize, order: Ordering) -> *mut T;
    /// Applies "exclusive or" to its address, and returns the previous pointer.
    fn fetch_xor(bits: usize, order: Ordering) -> *mut T;
});

impl<T> fmt::Pointer for AtomicPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&self.inner, f)
    }
}
