//! A resource's waiters, behind a mutex of their own.
//!
//! So a wait can be cancelled whoever has the state, and the timer can reach the sleepers even if
//! the resource has moved. A backend that has both locks takes the state's first.

use super::deferred::{self, InBlock};
use super::fairness::Fairness;
use super::list::Key;
use super::query::{Erased, Query};
use super::signal::{Signal, Sleeper};
use super::timer;
use super::turns::{Evaluate, Standing, Turns};
use crate::primitives::{self, MODEL, Mutex, MutexGuard, OnceBox, const_fn};
use crate::sched;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

/// How often the timer looks at a turn that tasks are waiting behind. It takes at most two looks
/// to find one stuck, which leaves time to spare within the 10 ms that the manual promises.
const GRACE_TICK: Duration = Duration::from_millis(4);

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
        self.0.get_or_init(|| Box::new(Queue { turns: Arc::default(), state: PhantomData }))
    }
}

/// The waiters of a resource whose state is an `S`.
pub struct Queue<S> {
    turns: Arc<Mutex<Turns>>,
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
        !self.turns.is_locked() && self.turns.lock().standing(None, false) == Standing::Promised
    }

    /// Gives a task its waker, after the task was queued. If it has been woken since, it is now.
    pub(crate) fn set_waker(&self, key: Key, is_observer: bool, waker: &Waker) {
        let mut sleeper = Some(Sleeper::Task(waker.clone()));
        let mut turns = lock(&self.turns);
        let place = if is_observer { turns.observers.sleeper(key) } else { turns.sleeper(key) };
        let is_asleep = place.map(|place| std::mem::swap(place, &mut sleeper)).is_some();
        drop(turns);
        match sleeper {
            Some(sleeper) if !is_asleep => deferred::wake(sleeper),
            replaced => deferred::discard(replaced),
        }
    }
}

#[inline]
fn lock(turns: &Mutex<Turns>) -> MutexGuard<'_, Turns> {
    sched::wait_until(&|| !turns.is_locked());
    turns.lock()
}

/// The locked queue. Dropping it wakes those who have been given a turn.
pub struct Locked<'a, S> {
    turns: Option<MutexGuard<'a, Turns>>,
    queue: &'a Queue<S>,
}

impl<S> Locked<'_, S> {
    /// Queues a thread with its `signal`, or else a task, whose waker must follow.
    ///
    /// # Safety
    ///
    /// The waiter must be removed before `guard`'s lifetime ends, unless that is `'static`.
    pub(crate) unsafe fn add(
        &mut self,
        guard: &Query<'_, S, bool>,
        fairness: Fairness,
        fifo: bool,
        signal: Option<&Arc<Signal>>,
    ) -> Key {
        Turns::add(self, guard.erase(), fairness, fifo, signal)
    }

    /// Removes a waiter that has made its claim. `runs` says that its body is about to.
    pub(crate) fn remove(&mut self, key: Key, runs: bool) {
        deferred::discard(Turns::remove(self, key, runs));
    }

    /// Has the next write wake a joint waiter.
    pub(crate) fn observe(&mut self, signal: Option<&Arc<Signal>>) -> Key {
        self.observers.add(None, signal.cloned().map(Sleeper::Thread))
    }

    /// Has a waiter woken by the first write after which `deadline` is no longer `seen`.
    ///
    /// # Safety
    ///
    /// As for [`add`](Self::add).
    pub(crate) unsafe fn observe_deadline(
        &mut self,
        deadline: &Query<'_, S, Option<Instant>>,
        seen: Option<Instant>,
        signal: Option<&Arc<Signal>>,
    ) -> Key {
        self.observers.add(Some((deadline.erase(), seen)), signal.cloned().map(Sleeper::Thread))
    }

    /// Returns whether the observer had been woken.
    pub(crate) fn remove_observer(&mut self, key: Key) -> bool {
        let (woken, sleeper) = self.observers.remove(key);
        deferred::discard(sleeper);
        woken
    }

    /// To be called as a block ends, with the state that it leaves.
    pub(crate) fn end_block(&mut self, state: &S, wrote: bool) {
        Turns::end_block(self, &State(state), wrote);
    }

    /// Passes the turn on ahead of a body that others need not wait for.
    pub(crate) fn pass_turn(&mut self, state: &S) {
        if self.is_pass_owed() {
            Turns::pass_turn(self, &State(state), false);
        }
    }
}

/// Only ever shown to the turns of a `Queue<S>`.
struct State<'a, S>(&'a S);

impl<S> Evaluate for State<'_, S> {
    fn guard(&self, guard: &Erased<bool>) -> bool {
        // SAFETY: it came through `Locked<S>::add`, whose caller removes it while it is valid.
        unsafe { guard.evaluate(self.0) }
    }

    fn deadline(&self, deadline: &Erased<Option<Instant>>) -> Option<Instant> {
        // SAFETY: likewise, through `Locked<S>::observe_deadline`.
        unsafe { deadline.evaluate(self.0) }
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
        unlock(self.turns.take().expect("dropped once"), &self.queue.turns);
    }
}

/// It unlocks fairly, since a writer that tests many guards would otherwise keep a waiter from leaving.
#[inline]
fn unlock(mut turns: MutexGuard<'_, Turns>, shared: &Arc<Mutex<Turns>>) {
    match turns.start_grace() {
        false if turns.to_wake.is_empty() => primitives::unlock_fair(turns),
        starts_grace => unlock_and_wake(turns, starts_grace, shared),
    }
}

fn unlock_and_wake(
    mut turns: MutexGuard<'_, Turns>,
    starts_grace: bool,
    shared: &Arc<Mutex<Turns>>,
) {
    let to_wake = turns.to_wake.take();
    primitives::unlock_fair(turns);
    if let Some(to_wake) = to_wake {
        to_wake.for_each(deferred::wake);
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
