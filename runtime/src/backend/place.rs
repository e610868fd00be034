//! A waiter's place in the queue of a single resource, and the loan of its guard.

use super::body::Outcome;
use super::waiter::{self, Wait};
use crate::check::BlockEntry;
use crate::wait::{Deadline, Fairness, Guard, Key, Linger, Predicate, Queue, Sleeper, Turn};
use std::sync::Arc;

/// A resource whose state can be held still together with its queue.
pub trait Room {
    type State;
    /// Dropping it passes the turn on.
    type Seized<'a>: Seized<Self::State>
    where
        Self: 'a;

    fn seize(&self) -> Self::Seized<'_>;
    fn is_free(&self) -> bool;
    /// Removes a task. It may be called from anywhere, even a block on this resource.
    fn cancel(&self, key: Key);
}

pub trait Seized<S> {
    fn queue(&mut self) -> &mut Queue<S>;
    /// Whether `guard` holds and nobody else has a better right.
    fn admits(&mut self, guard: &Predicate<'_, S>) -> bool;
}

/// A guard that can be given to a queue.
pub trait GuardSource<S> {
    fn get(&self) -> &Predicate<'_, S>;
    /// # Safety
    ///
    /// If this is a reference, the result must leave the queue while that is valid.
    unsafe fn give(&mut self) -> Guard<S>;
}

impl<S> GuardSource<S> for &Predicate<'_, S> {
    fn get(&self) -> &Predicate<'_, S> {
        *self
    }

    unsafe fn give(&mut self) -> Guard<S> {
        // SAFETY: the caller answers for the lifetime.
        unsafe { Guard::lend(*self) }
    }
}

/// A task's guard, which moves to the heap when it is first queued.
pub enum TaskGuard<G> {
    Local(Option<G>),
    Shared(Arc<G>),
}

impl<S, G: Fn(&S) -> bool + Send + Sync + 'static> GuardSource<S> for TaskGuard<G> {
    fn get(&self) -> &Predicate<'_, S> {
        match self {
            Self::Local(guard) => guard.as_ref().expect("only taken to be shared"),
            Self::Shared(guard) => &**guard,
        }
    }

    unsafe fn give(&mut self) -> Guard<S> {
        let shared = match self {
            Self::Local(guard) => Arc::new(guard.take().expect("taken once")),
            Self::Shared(guard) => Arc::clone(guard),
        };
        *self = Self::Shared(Arc::clone(&shared));
        Guard::Shared(shared)
    }
}

/// Leaves the queue when dropped.
pub struct Place<'a, R: Room, G> {
    pub(super) room: &'a R,
    pub(super) guard: G,
    pub(super) fairness: Fairness,
    key: Option<Key>,
}

impl<'a, R: Room, G> Place<'a, R, TaskGuard<G>> {
    #[inline]
    pub(super) fn for_task(room: &'a R, guard: G, fairness: Fairness) -> Self {
        Self { room, guard: TaskGuard::Local(Some(guard)), fairness, key: None }
    }
}

/// Blocks the thread, whose `guard` has just been found false with the room `seized`.
#[cold]
#[track_caller]
pub(super) fn block<'a, R: Room>(
    room: &'a R,
    seized: R::Seized<'a>,
    guard: &Predicate<'_, R::State>,
    fairness: Fairness,
    deadline: Deadline,
    entry: Option<&BlockEntry>,
) -> (R::Seized<'a>, Outcome) {
    waiter::block(&mut Place { room, guard, fairness, key: None }, seized, deadline, entry)
}

impl<R: Room, G> Place<'_, R, G> {
    pub(super) fn is_queued(&self) -> bool {
        self.key.is_some()
    }

    /// Takes back whatever the waiter was given.
    pub(super) fn claim(&self, seized: &mut R::Seized<'_>) -> Turn {
        self.key.map(|key| seized.queue().claim(key)).unwrap_or_default()
    }

    fn withdraw(&mut self) {
        match self.key.take() {
            Some(key) if key.is_task() => self.room.cancel(key),
            Some(key) => self.room.seize().queue().cancel(key),
            None => {}
        }
    }
}

impl<R: Room, G> Drop for Place<'_, R, G> {
    #[inline]
    fn drop(&mut self) {
        if self.key.is_some() {
            self.withdraw();
        }
    }
}

impl<'a, R: Room, G: GuardSource<R::State>> Wait for Place<'a, R, G> {
    type Seized = R::Seized<'a>;

    fn seize(&mut self) -> (Self::Seized, Turn) {
        let mut seized = self.room.seize();
        let turn = self.claim(&mut seized);
        (seized, turn)
    }

    fn admits(&self, seized: &mut Self::Seized) -> bool {
        seized.admits(self.guard.get())
    }

    fn is_next_in_line(&self, seized: &mut Self::Seized) -> bool {
        seized.queue().has_thread_in_flight()
    }

    fn is_reserved(&self, seized: &mut Self::Seized) -> bool {
        seized.queue().is_reserved()
    }

    fn enqueue(&mut self, seized: &mut Self::Seized, sleeper: &Sleeper) -> Linger {
        let queue = seized.queue();
        // SAFETY: a place with a borrowed guard exists only inside `block`, which drops it. Its
        // key is a thread's, so that locks the queue and removes the guard.
        queue.keep(&mut self.key, || unsafe { self.guard.give() }, self.fairness, sleeper);
        queue.lingering.advise()
    }

    fn dequeue(&mut self, seized: &mut Self::Seized) {
        if let Some(key) = self.key.take() {
            seized.queue().remove(key);
        }
    }

    fn lingered(&self, seized: &mut Self::Seized, paid_off: bool) {
        seized.queue().lingering.learn(paid_off);
    }

    fn is_free(&self) -> bool {
        self.room.is_free()
    }

    fn leave(&mut self) {
        self.withdraw();
    }
}
