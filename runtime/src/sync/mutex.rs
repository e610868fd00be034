//! The mutex. In a scenario a thread waits for its shadow, and so finds std's free.

use super::kept;
use super::tracked::{Tracked, TrackedUse, point};
use crate::sched::{self, Access, Event, Point, Rules, Shadow};
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LockResult, PoisonError, TryLockError, TryLockResult};

/// Stands in for [`std::sync::Mutex`]. See the [module](super) for an example.
pub struct Mutex<T: ?Sized> {
    tracked: Tracked,
    pub(super) inner: std::sync::Mutex<T>,
}

/// Stands in for [`std::sync::MutexGuard`]. Made by [`Mutex::lock`].
/// See [std's example](std::sync::Mutex::lock).
#[must_use = "if unused the Mutex will immediately unlock"]
#[clippy::has_significant_drop]
pub struct MutexGuard<'a, T: ?Sized + 'a> {
    pub(super) inner: std::sync::MutexGuard<'a, T>,
    /// Dropped after `inner`.
    pub(super) release: Release<'a, T>,
}

/// Unlocks the mutex's shadow when it is dropped.
pub(super) struct Release<'a, T: ?Sized>(
    /// The mutex, which is only kept in a build that can explore.
    [&'a Mutex<T>; sched::CAN_EXPLORE as usize],
);

// SAFETY: it gives no access to the value. std's guard next to it says when that may be shared.
unsafe impl<T: ?Sized> Sync for Release<'_, T> {}

impl<'a, T: ?Sized> Release<'a, T> {
    /// The mutex, in a scenario.
    #[inline(always)]
    pub(super) fn explored(&self) -> Option<&'a Mutex<T>> {
        self.0.first().copied().filter(|_| sched::exploring())
    }
}

impl<T: ?Sized> Drop for Release<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        let _runtime = sched::runtime_code();
        if let Some(mutex) = self.explored()
            && let Some(shadow) = mutex.shadow()
        {
            let owes_poison = shadow.holder_owes_poison.swap(false, Relaxed);
            if sched::is_torn_down() {
                // Destructors would unwrap the poison of a teardown, and a `static` would keep it.
                mutex.inner.clear_poison();
            } else if owes_poison && std::thread::panicking() {
                poison(&mutex.inner);
            }
            sched::touch(shadow.id, Access::Write);
            sched::show_hold();
            shadow.is_set.store(false, Relaxed);
            sched::note(|| "unlocks".to_owned());
            // A destructor cannot know its caller, so the place is that of the locking.
            let locked_at = *shadow.locked_at.lock();
            sched::after_step(locked_at.unwrap_or(Location::caller()));
        }
    }
}

/// Poisons a free mutex for a thread that is panicking. std only does that for a guard from before
/// the panic, so it takes another thread.
#[cold]
fn poison<T: ?Sized>(mutex: &std::sync::Mutex<T>) {
    struct LockOnly<'a, T: ?Sized>(&'a std::sync::Mutex<T>);

    // SAFETY: the other thread locks and unlocks the mutex, and never reaches its value.
    unsafe impl<T: ?Sized> Send for LockOnly<'_, T> {}

    impl<T: ?Sized> LockOnly<'_, T> {
        fn unwind_while_locked(self) {
            let _guard = self.0.lock();
            std::panic::resume_unwind(Box::new(()));
        }
    }

    let mutex = LockOnly(mutex);
    std::thread::scope(|scope| drop(scope.spawn(|| mutex.unwind_while_locked()).join()));
}

/// Applies `f` to what a lock has given, whether or not it is poisoned.
#[inline(always)]
pub(super) fn map<A, B>(result: LockResult<A>, f: impl FnOnce(A) -> B) -> LockResult<B> {
    match result {
        Ok(guard) => Ok(f(guard)),
        Err(poisoned) => Err(PoisonError::new(f(poisoned.into_inner()))),
    }
}

impl<T> Mutex<T> {
    /// An unlocked mutex. See [std's example](std::sync::Mutex::new).
    #[inline]
    pub const fn new(value: T) -> Self {
        Self { tracked: Tracked::new(), inner: std::sync::Mutex::new(value) }
    }

    /// Takes the value out. See [std's example](std::sync::Mutex::into_inner).
    ///
    /// # Errors
    ///
    /// If a thread has panicked while holding the mutex. The error holds the value.
    pub fn into_inner(self) -> LockResult<T> {
        self.inner.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Blocks until the mutex is free, and locks it. See [std's example](std::sync::Mutex::lock).
    ///
    /// # Errors
    ///
    /// If a thread has panicked while holding the mutex. The error holds the guard.
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        let _runtime = sched::runtime_code();
        if let Some(shadow) = self.shadow() {
            let free = &|| !shadow.is_set.load(Relaxed);
            sched::stop_or_unwind(&Point {
                free,
                unwinds_without_lock: !sched::is_unwinding(),
                ..point(&shadow, Location::caller())
            });
            lock_shadow(&shadow);
        }
        map(self.inner.lock(), |inner| self.guard(inner))
    }

    /// Locks the mutex if it is free. See [std's example](std::sync::Mutex::try_lock).
    ///
    /// # Errors
    ///
    /// If it is locked, or poisoned.
    #[inline]
    #[track_caller]
    pub fn try_lock(&self) -> TryLockResult<MutexGuard<'_, T>> {
        let _runtime = sched::runtime_code();
        if let Some(shadow) = self.shadow() {
            sched::notify(Event::Needs(Rules::HOLDS));
            sched::stop_or_unwind(&point(&shadow, Location::caller()));
            if shadow.is_set.load(Relaxed) {
                sched::note(|| "finds it locked".to_owned());
                sched::after_step(Location::caller());
                return Err(TryLockError::WouldBlock);
            }
            lock_shadow(&shadow);
            return Ok(map(self.inner.lock(), |inner| self.guard(inner))?);
        }
        match self.inner.try_lock() {
            Ok(inner) => Ok(self.guard(inner)),
            Err(TryLockError::WouldBlock) => Err(TryLockError::WouldBlock),
            Err(TryLockError::Poisoned(poisoned)) => {
                Err(PoisonError::new(self.guard(poisoned.into_inner())).into())
            }
        }
    }

    #[inline(always)]
    fn guard<'a>(&'a self, inner: std::sync::MutexGuard<'a, T>) -> MutexGuard<'a, T> {
        MutexGuard { inner, release: Release([self; _]) }
    }

    /// Whether a thread has panicked while holding the mutex.
    /// See [std's example](std::sync::Mutex::is_poisoned).
    #[track_caller]
    pub fn is_poisoned(&self) -> bool {
        self.stop_before_use(Access::Read);
        self.inner.is_poisoned()
    }

    /// Forgets that a thread has panicked while holding the mutex.
    /// See [std's example](std::sync::Mutex::clear_poison).
    #[track_caller]
    pub fn clear_poison(&self) {
        self.stop_before_use(Access::Write);
        self.inner.clear_poison();
    }

    /// The value, which nobody else can be using. See [std's example](std::sync::Mutex::get_mut).
    ///
    /// # Errors
    ///
    /// If a thread has panicked while holding the mutex. The error holds the reference.
    pub fn get_mut(&mut self) -> LockResult<&mut T> {
        self.inner.get_mut()
    }

    /// The mutex's shadow in the running schedule. `None` outside a scenario.
    #[inline(always)]
    #[track_caller]
    fn shadow(&self) -> Option<Arc<Shadow>> {
        let TrackedUse { shadow, is_kept } = self.tracked.begin_use("Mutex")?;
        if is_kept {
            // With the poison of a failed schedule, that schedule could not be run again.
            self.inner.clear_poison();
            let holds_a_value = std::any::type_name::<T>() != "()";
            if holds_a_value {
                sched::notify(Event::Warns(kept::mutex_warning(Location::caller())));
            }
        }
        Some(shadow)
    }

    /// In a scenario: unlocks for a condition variable, runs `wait`, and locks again. As in std,
    /// a panic of the calling thread poisons the mutex only when the guard is finally dropped.
    #[track_caller]
    pub(super) fn unlock_during<'a, R>(
        &'a self,
        guard: MutexGuard<'a, T>,
        wait: impl FnOnce() -> R,
    ) -> LockResult<(MutexGuard<'a, T>, R)> {
        let _runtime = sched::runtime_code();
        let shadow = self.shadow().expect("in a scenario");
        let MutexGuard { inner, release } = guard;
        let was_poisoned = self.inner.is_poisoned();
        drop(inner);
        let mut owes_poison = shadow.holder_owes_poison.swap(false, Relaxed);
        if !was_poisoned && self.inner.is_poisoned() {
            self.inner.clear_poison();
            owes_poison = true;
        }
        drop(release);
        let result = wait();
        let guard = self.lock();
        shadow.holder_owes_poison.store(owes_poison, Relaxed);
        map(guard, |guard| (guard, result))
    }

    /// In a scenario: lets other threads use the mutex first.
    #[track_caller]
    fn stop_before_use(&self, access: Access) {
        if let Some(shadow) = self.shadow() {
            sched::stop_or_unwind(&Point { access, ..point(&shadow, Location::caller()) });
        }
    }
}

#[track_caller]
fn lock_shadow(shadow: &Shadow) {
    *shadow.locked_at.lock() = Some(Location::caller());
    shadow.is_set.store(true, Relaxed);
    sched::note(|| "locks".to_owned());
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Mutex<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

impl<T: ?Sized> Deref for MutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.inner
    }
}

impl<T: ?Sized> DerefMut for MutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.inner
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for MutexGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

impl<T: ?Sized + fmt::Display> fmt::Display for MutexGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
