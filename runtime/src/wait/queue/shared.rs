//! A queue's state behind a mutex of its own, with the type of the resource's state restored.
//!
//! With its own mutex, a wait can be cancelled whoever has the resource, and the timer can reach the
//! tasks even if the resource has moved. A backend that holds both locks takes the resource's first.

use super::flags::Flags;
use super::membership::HeldBack;
use super::observers::WatchedDeadline;
use super::state::QueueState;
use super::wake_handle::Owner;
use crate::primitives::{self, Mutex, MutexGuard, OnceBox, const_fn};
use crate::sched;
use crate::wait::arena::Key;
use crate::wait::deadline::Deadline;
use crate::wait::deferred::{self, InBlock};
use crate::wait::mode::{BlockKind, Order, WaitMode};
use crate::wait::spin::{may_stay_awake, spin_until};
use crate::wait::state_fn::{ErasedState, StateFn};
use crate::wait::timer;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

/// Whoever keeps a queue locked for longer has lost its core, or has many guards to test.
const LONGEST_SPIN: Duration = Duration::from_micros(16);

/// A queue that is made when someone first needs it.
pub(crate) struct LazyQueue<S>(OnceBox<Queue<S>>);

impl<S> LazyQueue<S> {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(OnceBox::new())
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> &Queue<S> {
        self.0.get_or_init(|| {
            Box::new(Queue {
                shared: Arc::default(),
                sleeps: AtomicU32::new(0),
                state: PhantomData,
            })
        })
    }
}

/// The waiters of a resource whose state is an `S`.
pub struct Queue<S> {
    shared: Arc<Mutex<QueueState>>,
    /// Counts the times that a thread has gone to sleep on a guard. It is only a hint for spinning.
    sleeps: AtomicU32,
    /// Invariant, since every guard in the queue was made for exactly this type.
    state: PhantomData<fn(S) -> S>,
}

impl<S> Queue<S> {
    /// Locks the queue. The caller must be [`InBlock`].
    #[inline(always)]
    pub(crate) fn lock(&self) -> LockedQueue<'_, S> {
        LockedQueue { inner: Some(lock(&self.shared)), queue: self }
    }

    /// For the explorer, which must not wait for the queue: whether it is known to be reserved.
    pub(crate) fn is_reserved(&self) -> bool {
        !self.shared.is_locked() && self.shared.lock().reserved_for.is_some()
    }

    /// Counts the calling thread as going to sleep. The result tells whether another has done so since.
    pub(crate) fn count_sleep(&self) -> impl Fn() -> bool {
        let count = self.sleeps.fetch_add(1, Relaxed).wrapping_add(1);
        move || self.sleeps.load(Relaxed) != count
    }

    /// See [`QueueState::add_to_only_group`]. That changes no flag and wakes nobody, so it needs
    /// neither the state nor a block.
    #[inline]
    pub(crate) fn add_to_only_group(
        &self,
        guard: &mut StateFn<'static, S, bool>,
        mode: WaitMode,
        waker: &Waker,
    ) -> Option<Key> {
        let mut waker = Some(waker.clone());
        let mut inner = lock(&self.shared);
        let key = inner.add_to_only_group(&mut guard.erased, mode, &mut waker);
        unlock(inner, &self.shared);
        if waker.is_some() {
            let _in_block = InBlock::new();
            deferred::discard(waker);
        }
        key
    }

    /// Gives a queued task its waker. The caller must hold no lock.
    #[inline]
    pub(crate) fn set_waker(&self, key: Key, waker: &Waker) {
        let waker = waker.clone();
        lock(&self.shared).waiters[key].handle.set_waker(waker);
    }

    /// The deadline of an observer, which a write may have brought nearer since the observer read it.
    pub(crate) fn observed_deadline(&self, key: Key) -> Deadline {
        lock(&self.shared).observers.deadline(key)
    }

    /// As `set_waker`, for a task's place among the observers.
    pub(crate) fn set_observer_waker(&self, key: Key, waker: &Waker) {
        let waker = waker.clone();
        lock(&self.shared).observers.handle(key).set_waker(waker);
    }
}

#[inline(always)]
fn lock(shared: &Mutex<QueueState>) -> MutexGuard<'_, QueueState> {
    sched::wait_until(&|| !shared.is_locked());
    shared.try_lock().unwrap_or_else(|| lock_contended(shared))
}

/// The mutex itself yields after a fraction of a microsecond. On a busy machine that gives away a
/// time slice, often with the resource's lock held, so this spins for longer first.
#[cold]
fn lock_contended(shared: &Mutex<QueueState>) -> MutexGuard<'_, QueueState> {
    let mut inner = None;
    if may_stay_awake() {
        spin_until(Instant::now() + LONGEST_SPIN, || {
            inner = shared.try_lock();
            inner.is_some()
        });
    }
    inner.unwrap_or_else(|| shared.lock())
}

/// Unlocks the queue, and then does what had to wait for that.
///
/// It unlocks fairly, since a writer that tests many guards would otherwise keep a waiter from leaving.
#[inline(always)]
fn unlock(mut inner: MutexGuard<'_, QueueState>, shared: &Arc<Mutex<QueueState>>) {
    inner.check_invariants();
    let alarm = inner.take_alarm_request();
    if alarm.is_none() && inner.to_unpark.is_empty() {
        primitives::unlock_fair(inner);
    } else {
        unlock_and_wake(inner, alarm, shared);
    }
}

#[inline(never)]
fn unlock_and_wake(
    mut inner: MutexGuard<'_, QueueState>,
    alarm: Option<Duration>,
    shared: &Arc<Mutex<QueueState>>,
) {
    let to_unpark = std::mem::take(&mut inner.to_unpark);
    primitives::unlock_fair(inner);
    for parker in to_unpark {
        parker.unpark();
    }
    if let Some(delay) = alarm {
        let check = Arc::new(StallCheck(Arc::downgrade(shared))).into();
        match sched::current() {
            Some(scheduler) => scheduler.wake_later(check),
            None => timer::wake_at(Instant::now() + delay, check),
        }
    }
}

/// The timer's way to a queue, which may be gone by the time that the alarm rings.
struct StallCheck(Weak<Mutex<QueueState>>);

impl Wake for StallCheck {
    fn wake(self: Arc<Self>) {
        let Some(shared) = self.0.upgrade() else { return };
        let _in_block = InBlock::new();
        let mut inner = lock(&shared);
        inner.check_for_stall();
        unlock(inner, &shared);
    }
}

/// The locked queue. Dropping it unparks the threads that have been woken.
pub struct LockedQueue<'a, S> {
    /// `None` only as it is dropped.
    inner: Option<MutexGuard<'a, QueueState>>,
    queue: &'a Queue<S>,
}

impl<S> LockedQueue<'_, S> {
    /// Queues a waiter, and takes its guard.
    ///
    /// # Safety
    ///
    /// The waiter must be removed before `guard`'s lifetime ends, unless that is `'static`.
    #[inline]
    pub(crate) unsafe fn add(
        &mut self,
        guard: &mut StateFn<'_, S, bool>,
        mode: WaitMode,
        owner: Owner<'_>,
    ) -> Key {
        QueueState::add(self, &mut guard.erased, mode, owner)
    }

    /// Removes a waiter that has made its claim, and gives its guard back.
    ///
    /// # Safety
    ///
    /// This queue must have given `key` in return for this very `guard`.
    #[inline]
    pub(crate) unsafe fn remove(&mut self, key: Key, guard: &mut StateFn<'_, S, bool>) {
        QueueState::remove(self, key, &mut guard.erased);
    }

    /// See [`QueueState::use_reservation`].
    ///
    /// # Safety
    ///
    /// As for [`remove`](Self::remove).
    #[inline]
    pub(crate) unsafe fn use_reservation(
        &mut self,
        key: Key,
        state: &S,
        guard: &mut StateFn<'_, S, bool>,
    ) -> bool {
        QueueState::use_reservation(self, key, Self::erase(state), &mut guard.erased)
    }

    /// See [`QueueState::held_back`].
    #[inline]
    pub(crate) fn held_back(
        &mut self,
        key: Option<Key>,
        order: Order,
        state: &S,
    ) -> Option<HeldBack> {
        QueueState::held_back(self, key, order, Self::erase(state))
    }

    /// Tests a queued waiter's guard for its owner, so a panic in the guard is not caught.
    #[inline]
    pub(crate) fn guard_holds(&self, key: Key, state: &S) -> bool {
        Self::erase(state).pass_to(self.waiters[key].guard())
    }

    /// Has the next write wake a joint waiter.
    pub(crate) fn observe(&mut self, owner: Owner<'_>) -> Key {
        let QueueState { observers, to_unpark, .. } = &mut **self;
        observers.add(None, owner, to_unpark)
    }

    /// Removes a joint waiter, and returns whether it had been woken.
    pub(crate) fn stop_observing(&mut self, key: Key) -> bool {
        self.observers.remove(key).handle.is_woken
    }

    /// Has a waiter woken by the first write that makes `deadline` sooner than `seen`.
    ///
    /// # Safety
    ///
    /// As for [`add`](Self::add).
    pub(crate) unsafe fn observe_deadline(
        &mut self,
        deadline: &mut StateFn<'_, S, Option<Instant>>,
        seen: Deadline,
        owner: Owner<'_>,
    ) -> Key {
        let watched = deadline.erased.take().map(|read| WatchedDeadline { read, seen });
        let QueueState { observers, to_unpark, .. } = &mut **self;
        observers.add(watched, owner, to_unpark)
    }

    /// Gives back the function that `observe_deadline` took.
    ///
    /// # Safety
    ///
    /// As for [`remove`](Self::remove).
    pub(crate) unsafe fn stop_observing_deadline(
        &mut self,
        key: Key,
        deadline: &mut StateFn<'_, S, Option<Instant>>,
    ) {
        deadline.erased = self.observers.remove(key).deadline.map(|watched| watched.read);
    }

    /// To be called as a block ends, with the state that it leaves. Returns the lock's new flags.
    #[inline]
    pub(crate) fn end_block(&mut self, state: &S, kind: BlockKind) -> Flags {
        QueueState::end_block(self, Self::erase(state), kind)
    }

    /// Scans, if a claim has made that necessary.
    pub(crate) fn scan_if_needed(&mut self, state: &S) {
        QueueState::scan_if_needed(self, Self::erase(state));
    }

    /// See [`QueueState::admit_other_readers`].
    pub(crate) fn admit_other_readers(&mut self, state: &S) {
        QueueState::admit_other_readers(self, Self::erase(state));
    }

    /// Hides the state's type. The result must only be shown to this queue.
    #[inline]
    fn erase(state: &S) -> ErasedState<'_> {
        // SAFETY: the queue's functions are all for `S`. Those that borrow came through `add` or
        // `observe_deadline`, whose callers remove them while they are valid.
        unsafe { ErasedState::new(state) }
    }
}

impl<S> Deref for LockedQueue<'_, S> {
    type Target = QueueState;

    #[inline(always)]
    fn deref(&self) -> &QueueState {
        self.inner.as_ref().expect("present until dropped")
    }
}

impl<S> DerefMut for LockedQueue<'_, S> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut QueueState {
        self.inner.as_mut().expect("present until dropped")
    }
}

impl<S> Drop for LockedQueue<'_, S> {
    #[inline(always)]
    fn drop(&mut self) {
        unlock(self.inner.take().expect("dropped once"), &self.queue.shared);
    }
}
