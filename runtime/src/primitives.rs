//! The primitives under the waiting code, swapped for loom's in its models.

#[cfg(not(relyguar_loom))]
mod imp {
    pub(crate) use once_cell::race::OnceBox;
    pub(crate) use parking_lot::{Mutex, MutexGuard};
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize};
    pub(crate) use std::sync::{Condvar, Mutex as StdMutex};

    /// Declares a function that is `const` wherever the primitives allow it.
    macro_rules! const_fn {
        ($(#[$attr:meta])* $vis:vis fn $($rest:tt)*) => { $(#[$attr])* $vis const fn $($rest)* };
    }

    /// Declares thread-locals that start from a constant.
    macro_rules! local {
        ($(static $name:ident: $type:ty = $value:expr;)*) => {
            thread_local! { $(static $name: $type = const { $value };)* }
        };
    }
    pub(crate) use {const_fn, local};

    /// The address of one of the calling thread's locals. A later thread may get the same, but the
    /// reuse of the memory orders it after all that this one did.
    #[inline(always)]
    pub(crate) fn thread_token<T>(local: &T) -> usize {
        std::ptr::from_ref(local).addr()
    }

    /// Unlocks, straight into the hands of a thread that is parked on the mutex if there is one.
    #[inline]
    pub(crate) fn unlock_fair<T>(guard: MutexGuard<'_, T>) {
        MutexGuard::unlock_fair(guard);
    }

    /// Makes a sequentially consistent write that leaves the pointer as it is.
    ///
    /// Loading the pointer and writing it back would not do. Its allocation can be freed in between,
    /// and a new one made at the same address, which would then be given the old one's provenance.
    pub(crate) fn rewrite_pointer<T>(pointer: &AtomicPtr<T>) {
        pointer.fetch_byte_add(0, std::sync::atomic::Ordering::SeqCst);
    }

    /// Orders a sequentially consistent write before a sequentially consistent read. Hardware does
    /// that by itself, but loom only models it for fences.
    #[inline(always)]
    pub(crate) fn model_fence() {}

    /// Tells loom of each use of a value that a lock or a count protects, so that it finds races.
    pub(crate) struct RaceDetector;

    impl RaceDetector {
        pub(crate) const fn new() -> Self {
            Self
        }

        #[inline(always)]
        pub(crate) fn read(&self) {}

        #[inline(always)]
        pub(crate) fn write(&self) {}
    }
}

#[cfg(relyguar_loom)]
mod imp {
    pub(crate) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU64, AtomicUsize};
    pub(crate) use loom::sync::{Condvar, Mutex as StdMutex, MutexGuard};

    macro_rules! const_fn {
        ($($item:tt)*) => { $($item)* };
    }

    macro_rules! local {
        ($($item:tt)*) => { loom::thread_local! { $($item)* } };
    }
    pub(crate) use {const_fn, local};

    /// Never reused. loom does not know that reusing memory orders two threads, so with addresses a
    /// stale load could show a thread its own token, left by one that has ended.
    pub(crate) fn thread_token<T>(_: &T) -> usize {
        use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
        static NEXT: AtomicUsize = AtomicUsize::new(1);
        loom::thread_local! { static TOKEN: usize = NEXT.fetch_add(1, Relaxed); }
        TOKEN.with(|token| *token)
    }

    pub(crate) fn unlock_fair<T>(_: MutexGuard<'_, T>) {}

    /// loom has no arithmetic on pointers, and no notion of provenance.
    pub(crate) fn rewrite_pointer<T>(pointer: &AtomicPtr<T>) {
        use std::sync::atomic::Ordering::{Relaxed, SeqCst};
        _ = pointer.fetch_update(SeqCst, Relaxed, Some);
    }

    pub(crate) fn model_fence() {
        loom::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
    }

    #[derive(Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }

        /// Its callers only try again if it fails, which is no run of its own.
        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            Some(self.lock())
        }

        pub(crate) fn is_locked(&self) -> bool {
            self.0.try_lock().is_err()
        }
    }

    /// Unknown to loom. It only holds a mutex, which orders all that matters, and a modelled load at
    /// each use would multiply the runs.
    pub(crate) struct OnceBox<T>(std::sync::OnceLock<Box<T>>);

    impl<T> OnceBox<T> {
        pub(crate) fn new() -> Self {
            Self(std::sync::OnceLock::new())
        }

        pub(crate) fn get_or_init(&self, init: impl FnOnce() -> Box<T>) -> &T {
            self.0.get_or_init(init)
        }
    }

    pub(crate) struct RaceDetector(loom::cell::UnsafeCell<()>);

    // SAFETY: it holds nothing, and loom runs one thread at a time.
    unsafe impl Sync for RaceDetector {}

    impl RaceDetector {
        pub(crate) fn new() -> Self {
            Self(loom::cell::UnsafeCell::new(()))
        }

        pub(crate) fn read(&self) {
            self.0.with(|_| {});
        }

        pub(crate) fn write(&self) {
            self.0.with_mut(|_| {});
        }
    }
}

pub(crate) use imp::*;

/// Whether this is a loom model. Models have no clock and do not spin.
pub(crate) const MODEL: bool = cfg!(relyguar_loom);
