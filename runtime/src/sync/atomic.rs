//! Atomics that the explorer can see, with the signatures of [`std::sync::atomic`]'s.
//!
//! Each has the size and alignment of std's type, and outside a scenario it hands every call to
//! that. Inside one, every operation is a step, and is sequentially consistent whatever its
//! ordering: use loom to check weaker ones. A `compare_exchange_weak` may fail for no reason, once
//! in each thread.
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

use super::tracked::point;
use crate::check::report::panic_hook::is_in_clause;
use crate::sched::{self, Access, AtomicValues, Point, Scheduler, Shadow, ShadowKey};
use std::fmt::{self, Debug};
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic as real;

#[doc(no_inline)]
pub use std::sync::atomic::{Ordering, compiler_fence, fence};

/// The shadow of the atomic at `address`, whose value has these `bits`.
///
/// An atomic has its integer's size, so the explorer knows it by its address. Moving an atomic
/// takes exclusive access, so the operations before and after a move cannot race, and may as well
/// be on different objects.
///
/// Nothing tells the explorer that an atomic is gone: with a destructor, a `const fn` could not
/// move one out of a struct. So a later atomic at the same address is only told apart by its value.
/// If the two count as one, more orders are tried than need be, and none is lost.
fn shadow_of(scheduler: &dyn Scheduler, address: usize, bits: u64) -> Arc<Shadow> {
    let key = ShadowKey::Address(address);
    let shadow = scheduler.shadow(key);
    if shadow.values.lock().is_none_or(|values| values.latest == bits) {
        return shadow;
    }
    scheduler.forget_shadow(key);
    scheduler.shadow(key)
}

/// What an operation does with the value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum AtomicAccess {
    Load,
    Store,
    ReadModifyWrite,
}

/// The value of an atomic.
trait AtomicValue: Copy + Debug + PartialEq {
    fn bits(self) -> u64;
}

impl<T> AtomicValue for *mut T {
    fn bits(self) -> u64 {
        self.addr() as u64
    }
}

/// Runs `operation` as a step. `value` reads the atomic, for the explorer's own use.
#[inline(always)]
#[track_caller]
fn step<V: AtomicValue, R>(
    address: usize,
    name: &str,
    kind: AtomicAccess,
    value: impl Fn() -> V,
    operation: impl FnOnce() -> R,
) -> R {
    let Some(scheduler) = sched::current() else { return operation() };
    let _runtime = sched::runtime_code();
    let shadow = shadow_of(scheduler, address, value().bits());
    let site = Location::caller();
    let access = if kind == AtomicAccess::Load { Access::Read } else { Access::Write };
    // A clause is part of the step that it judges.
    if is_in_clause() {
        sched::touch(shadow.id, access);
        return operation();
    }
    sched::stop_or_unwind(&Point { access, ..point(&shadow, site) });
    let before = value();
    let result = operation();
    let after = value();
    shadow.first_use.get_or_init(|| site);
    let first = AtomicValues {
        first: before.bits(),
        is_first_read: kind != AtomicAccess::Store,
        latest: 0,
    };
    shadow.values.lock().get_or_insert(first).latest = after.bits();
    sched::note(|| match kind {
        AtomicAccess::Load => format!("{name}: {before:?}"),
        _ if before == after => format!("{name}: stays {before:?}"),
        _ => format!("{name}: {before:?} -> {after:?}"),
    });
    sched::after_step(site);
    result
}

/// Methods that std's type has too, and that both read and write.
macro_rules! writes {
    ($($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        $(#[$doc])*
        /// See the [module](self) for an example.
        #[inline]
        #[track_caller]
        pub fn $name(&self, $($argument: $type),*) -> $output {
            let value = || self.inner.load(Ordering::Relaxed);
            let operation = || self.inner.$name($($argument),*);
            step(self.as_ptr().addr(), stringify!($name), AtomicAccess::ReadModifyWrite, value, operation)
        }
    )*};
}

/// What all atomics have.
macro_rules! atomic {
    ($name:ident $(<$parameter:ident>)?, $value:ty, { $($more:tt)* }) => {
        #[doc = concat!("Stands in for [`std::sync::atomic::", stringify!($name), "`].")]
        /// See the [module](self) for an example.
        #[repr(transparent)]
        pub struct $name $(<$parameter>)? {
            inner: real::$name $(<$parameter>)?,
        }

        impl $(<$parameter>)? $name $(<$parameter>)? {
            /// An atomic that holds `value`. See the [module](self) for an example.
            #[inline]
            pub const fn new(value: $value) -> Self {
                Self { inner: real::$name::new(value) }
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
                step(self.as_ptr().addr(), "load", AtomicAccess::Load, value, || self.inner.load(order))
            }

            /// Writes the value. See the [module](self) for an example.
            #[inline]
            #[track_caller]
            pub fn store(&self, value: $value, order: Ordering) {
                let current = || self.inner.load(Ordering::Relaxed);
                step(self.as_ptr().addr(), "store", AtomicAccess::Store, current, || self.inner.store(value, order));
            }

            writes! {
                /// Writes the value, and returns the previous one.
                fn swap(value: $value, order: Ordering) -> $value;
                /// Writes `new` if the value is `current`. Either way it returns the previous
                /// value.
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

            /// Another name for [`fetch_update`](Self::fetch_update).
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

            /// Applies `f` to the value until its result can be written. Returns the previous
            /// value.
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
                Self { inner: Default::default() }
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
        impl AtomicValue for $value {
            fn bits(self) -> u64 {
                self as u64
            }
        }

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
    /// Moves the pointer back by `count` items, and returns the previous one.
    fn fetch_ptr_sub(count: usize, order: Ordering) -> *mut T;
    /// Moves the pointer forward by `count` bytes, and returns the previous one.
    fn fetch_byte_add(count: usize, order: Ordering) -> *mut T;
    /// Moves the pointer back by `count` bytes, and returns the previous one.
    fn fetch_byte_sub(count: usize, order: Ordering) -> *mut T;
    /// Applies "and" to the address, and returns the previous pointer.
    fn fetch_and(bits: usize, order: Ordering) -> *mut T;
    /// Applies "or" to the address, and returns the previous pointer.
    fn fetch_or(bits: usize, order: Ordering) -> *mut T;
    /// Applies "exclusive or" to the address, and returns the previous pointer.
    fn fetch_xor(bits: usize, order: Ordering) -> *mut T;
});

impl<T> fmt::Pointer for AtomicPtr<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Pointer::fmt(&self.inner, f)
    }
}
