//! A resource's waiters, behind a mutex of their own.
//!
//! So a wait can be cancelled whoever has the state, and the timer can reach the sleepers even if
//! the resource has moved. A backend that has both locks takes the state's first.

use super::backoff::Spinner;
use super::deferred::{self, InBlock};
use super::fairness::Fairness;
use super::list::Key;
use super::query::{AnyState, Query};
use super::signal::Signal;
use super::spin::spin_until;
use super::timer;
use super::turns::attention::Attention;
use super::turns::{Standing, Turns};
use crate::primitives::{self, MODEL, Mutex, MutexGuard, OnceBox, const_fn};
use crate::sched;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

/// How often the timer looks at a turn that tasks are waiting behind. It takes at most two looks
/// to find one stuck, which leaves time to spare within the 10 ms that the manual promises.
const GRACE_TICK: Duration = Duration::from_millis(4);

/// Whoever keeps a queue for longer has lost its core, or has many guards to test.
const LONGEST_SPIN: Duration = Duration::from_micros(16);

/// A queue that is made when someone first needs it.
pub(crate) struct QueueCell<S>(OnceBox<Queue<S>>);

impl<S> QueueCell<S> {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self(OnceBox::new())
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> &Queue<S> {
        self.0.get_or_init(|| {
            let (turns, has_had_threads) = Default::default();
            Box::new(Queue { turns, has_had_threads, state: PhantomData })
        })
    }

    /// Whether a thread has ever waited for a guard here. It is only a hint.
    pub(crate) fn has_had_threads(&self) -> bool {
        self.0.get().is_some_and(|queue| queue.has_had_threads.load(Relaxed))
    }
}

/// The waiters of a resource whose state is an `S`.
pub struct Queue<S> {
    turns: Arc<Mutex<Turns>>,
    has_had_threads: AtomicBool,
    /// Invariant, since every guard in the queue was made for exactly this type.
    state: PhantomData<fn(S) -> S>,
}

impl<S> Queue<S> {
    /// The caller must be [`InBlock`].
    #[inline]
    pub(crate) fn lock(&self) -> Locked<'_, S> {
        Locked { turns: Some(lock(&self.turns)), queue: self }
    }

    /// For the explorer, which must not wait for the queue: whether it is known to be promised.
    pub(crate) fn is_promised(&self) -> bool {
        !self.turns.is_locked() && self.turns.lock().is_promised()
    }

    /// Queues a task, and takes its guard, if it is held back whatever the state.
    ///
    /// That changes no attention and wakes nobody, so it needs neither the state nor a block.
    #[inline(always)]
    pub(crate) fn add_if_held_back(
        &self,
        guard: &mut Query<'static, S, bool>,
        (fairness, fifo): (Fairness, bool),
        waker: &Waker,
    ) -> Option<Key> {
        let mut waker = Some(waker.clone());
        let mut turns = self.turns.try_lock().unwrap_or_else(|| lock_after_others(&self.turns));
        let key = turns.add_if_held_back(&mut guard.erased, (fairness, fifo), &mut waker);
        unlock(turns, &self.turns);
        if waker.is_some() {
            let _drops_it_in_time = InBlock::new();
            deferred::discard(waker);
        }
        key
    }

    /// Gives a task its waker, after the task was queued. See `Bell::set_waker`.
    #[inline(always)]
    pub(crate) fn set_waker(&self, key: Key, is_observer: bool, waker: &Waker) {
        let waker = waker.clone();
        let mut turns = lock(&self.turns);
        let bell = if is_observer { turns.observers.bell(key) } else { turns.bell(key) };
        bell.set_waker(waker);
    }
}

#[inline(always)]
fn lock(turns: &Mutex<Turns>) -> MutexGuard<'_, Turns> {
    sched::wait_until(&|| !turns.is_locked());
    if MODEL { turns.lock() } else { turns.try_lock().unwrap_or_else(|| lock_slowly(turns)) }
}

/// The mutex itself yields after a fraction of a microsecond. On a busy machine that gives away a
/// time slice, often with the resource's lock held, so this spins for longer first.
#[cold]
fn lock_slowly(turns: &Mutex<Turns>) -> MutexGuard<'_, Turns> {
    let mut locked = None;
    spin_until(LONGEST_SPIN, || (locked = turns.try_lock(), locked.is_some()).1);
    locked.unwrap_or_else(|| turns.lock())
}

/// For a task that only comes to queue up. Whoever has the queue is getting work done, and does so
/// faster undisturbed.
#[cold]
fn lock_after_others(turns: &Mutex<Turns>) -> MutexGuard<'_, Turns> {
    let mut spinner = Spinner::default();
    while spinner.pause() {
        if let Some(turns) = turns.try_lock() {
            return turns;
        }
    }
    lock(turns)
}

/// The locked queue. Dropping it wakes those who have been given a turn.
pub struct Locked<'a, S> {
    turns: Option<MutexGuard<'a, Turns>>,
    queue: &'a Queue<S>,
}

impl<S> Locked<'_, S> {
    /// Queues a thread with its `signal`, or else a task, whose waker must follow. It takes the guard.
    ///
    /// # Safety
    ///
    /// The waiter must be removed before `guard`'s lifetime ends, unless that is `'static`.
    #[inline(always)]
    pub(crate) unsafe fn add(
        &mut self,
        guard: &mut Query<'_, S, bool>,
        fairness: Fairness,
        fifo: bool,
        signal: Option<&Arc<Signal>>,
    ) -> Key {
        self.note_waiter(signal);
        Turns::add(self, &mut guard.erased, fairness, fifo, signal)
    }

    /// `key` is the wait's own, if it is queued. It must have made its claim.
    #[inline(always)]
    pub(crate) fn standing(&mut self, key: Option<Key>, fifo: bool, state: &S) -> Standing {
        Turns::standing(self, key, fifo, Self::show(state))
    }

    /// Tests the guard of a waiter that has made its claim.
    #[inline(always)]
    pub(crate) fn guard_holds(&self, key: Key, state: &S) -> bool {
        Turns::guard_holds(self, key, Self::show(state))
    }

    /// Removes a waiter that has made its claim, and gives its guard back. `runs` says that its body
    /// is about to.
    ///
    /// # Safety
    ///
    /// This queue must have given `key` in return for this very `guard`.
    #[inline(always)]
    pub(crate) unsafe fn remove(&mut self, key: Key, runs: bool, guard: &mut Query<'_, S, bool>) {
        Turns::remove(self, key, runs, &mut guard.erased);
    }

    /// See [`Turns::admit`].
    ///
    /// # Safety
    ///
    /// As for [`remove`](Self::remove).
    #[inline(always)]
    pub(crate) unsafe fn admit(
        &mut self,
        key: Key,
        state: &S,
        guard: &mut Query<'_, S, bool>,
    ) -> std::thread::Result<bool> {
        Turns::admit(self, key, Self::show(state), &mut guard.erased)
    }

    /// See [`Turns::keep_promise`].
    ///
    /// # Safety
    ///
    /// As for [`remove`](Self::remove).
    #[inline(always)]
    pub(crate) unsafe fn keep_promise(
        &mut self,
        key: Key,
        state: &S,
        guard: &mut Query<'_, S, bool>,
    ) -> bool {
        Turns::keep_promise(self, key, Self::show(state), &mut guard.erased)
    }

    /// Has the next write wake a joint waiter.
    pub(crate) fn observe(&mut self, signal: Option<&Arc<Signal>>) -> Key {
        self.note_waiter(signal);
        self.observers.add(None, signal)
    }

    /// Returns whether the joint waiter had been woken.
    pub(crate) fn stop_observing(&mut self, key: Key) -> bool {
        let mut bell = self.observers.remove(key).bell;
        bell.clear();
        bell.woken
    }

    /// Has a waiter woken by the first write after which `deadline` is no longer `seen`.
    ///
    /// # Safety
    ///
    /// As for [`add`](Self::add).
    pub(crate) unsafe fn observe_deadline(
        &mut self,
        deadline: &mut Query<'_, S, Option<Instant>>,
        seen: Option<Instant>,
        signal: Option<&Arc<Signal>>,
    ) -> Key {
        self.observers.add(deadline.erased.take().map(|deadline| (deadline, seen)), signal)
    }

    /// Gives back the query that `observe_deadline` took.
    ///
    /// # Safety
    ///
    /// As for [`remove`](Self::remove).
    pub(crate) unsafe fn stop_observing_deadline(
        &mut self,
        key: Key,
        deadline: &mut Query<'_, S, Option<Instant>>,
    ) {
        let mut observer = self.observers.remove(key);
        observer.bell.clear();
        deadline.erased = observer.deadline.map(|(deadline, _)| deadline);
    }

    /// To be called as a block ends, with the state that it leaves.
    #[inline(always)]
    pub(crate) fn end_block(&mut self, state: &S, wrote: bool) -> Attention {
        Turns::end_block(self, Self::show(state), wrote)
    }

    /// Passes the turn on ahead of a body that others need not wait for.
    pub(crate) fn pass_turn(&mut self, state: &S) {
        if self.is_pass_owed() {
            Turns::pass_turn(self, Self::show(state), false);
        }
    }

    /// The same as dropping it, but certain to be inlined.
    #[inline(always)]
    pub(crate) fn unlock(self) {
        ManuallyDrop::new(self).unlock_in_place();
    }

    #[inline(always)]
    fn unlock_in_place(&mut self) {
        unlock(self.turns.take().expect("unlocked once"), &self.queue.turns);
    }

    /// It writes only once, so that the line stays in every core's cache.
    #[inline(always)]
    fn note_waiter(&self, signal: Option<&Arc<Signal>>) {
        if signal.is_some() && !self.queue.has_had_threads.load(Relaxed) {
            self.queue.has_had_threads.store(true, Relaxed);
        }
    }

    /// The result must only be shown to this queue's turns.
    #[inline(always)]
    fn show(state: &S) -> AnyState<'_> {
        // SAFETY: their queries are all for `S`. Those that borrow came through `add` or
        // `observe_deadline`, whose callers remove them while they are valid.
        unsafe { AnyState::new(state) }
    }
}

impl<S> Deref for Locked<'_, S> {
    type Target = Turns;

    #[inline]
    fn deref(&self) -> &Turns {
        self.turns.as_ref().expect("present until dropped")
    }
}

impl<S> DerefMut for Locked<'_, S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Turns {
        self.turns.as_mut().expect("present until dropped")
    }
}

impl<S> Drop for Locked<'_, S> {
    #[inline]
    fn drop(&mut self) {
        self.unlock_in_place();
    }
}

/// It unlocks fairly, since a writer that tests many guards would otherwise keep a waiter from leaving.
#[inline(always)]
fn unlock(mut turns: MutexGuard<'_, Turns>, shared: &Arc<Mutex<Turns>>) {
    match turns.start_grace() {
        false if turns.to_raise.is_empty() => primitives::unlock_fair(turns),
        starts_grace => unlock_and_wake(turns, starts_grace, shared),
    }
}

#[inline(never)]
fn unlock_and_wake(
    mut turns: MutexGuard<'_, Turns>,
    starts_grace: bool,
    shared: &Arc<Mutex<Turns>>,
) {
    let to_raise = turns.to_raise.take();
    primitives::unlock_fair(turns);
    if let Some(to_raise) = to_raise {
        to_raise.for_each(|signal| signal.raise());
    }
    if starts_grace && !MODEL {
        let grace = Arc::new(Grace(Arc::downgrade(shared))).into();
        match sched::current() {
            Some(scheduler) => scheduler.wake_later(grace),
            None => _ = timer::add(Instant::now() + GRACE_TICK, grace),
        }
    }
}

/// The timer's way to a queue.
struct Grace(Weak<Mutex<Turns>>);

impl Wake for Grace {
    fn wake(self: Arc<Self>) {
        let Some(shared) = self.0.upgrade() else { return };
        let _wakes_when_dropped = InBlock::new();
        let mut turns = lock(&shared);
        turns.end_grace();
        unlock(turns, &shared);
    }
}

#[cfg(all(test, not(relyguar_loom)))]
mod tests {
    use super::*;

    #[test]
    fn it_remembers_a_thread_that_waited_for_a_guard_and_nobody_else() {
        let (_in_block, signal) = (InBlock::new(), Arc::default());
        let [entrant, task, thread, joint] = [(); 4].map(|()| QueueCell::<()>::new());
        entrant.get().lock().add_entrant(&signal, false, None);
        for (cell, signal) in [(&task, None), (&thread, Some(&signal))] {
            let guard = &mut Query::owning(|(): &()| false);
            // SAFETY: the guard is `'static`.
            unsafe { cell.get().lock().add(guard, Fairness::None, false, signal) };
        }
        joint.get().lock().observe(Some(&signal));
        let remembered = [entrant, task, thread, joint].map(|cell| cell.has_had_threads());
        assert_eq!(remembered, [false, false, true, true]);
    }
}
