//! A wait's place in the queue of a single resource, and the loan of its guard to that queue.

use super::course::{self, Wait};
use super::options::{Manner, StateDeadline, Terms};
use super::output::Outcome;
use crate::check::{BlockEntry, Target};
use crate::sched::{self, Action, CallSite, Point};
use crate::unwind::contain;
use crate::wait::{
    Deadline, Fairness, InBlock, Key, Linger, Lingered, Locked, Query, Queue, Signal, Standing,
    Turn,
};
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

/// How a waiter comes back for its resource.
pub struct Request<'a> {
    pub(super) site: CallSite,
    pub(super) fairness: Fairness,
    pub(super) writes: bool,
    /// Its place in the queue, if it has one.
    pub(super) key: Option<Key>,
    /// The signal that it is queued with, if it is a thread.
    pub(super) signal: Option<&'a Arc<Signal>>,
    /// Its deadline has passed, so it must get in before others who wait for the lock.
    pub(super) expired: bool,
}

impl Request<'_> {
    /// That of a block which is not queued.
    pub(super) fn first(writes: bool, fairness: Fairness, site: CallSite) -> Self {
        Self { site, fairness, writes, key: None, signal: None, expired: false }
    }
}

/// A resource's type of state.
///
/// Its impls must ask nothing of that type. The compiler forgets lifetimes as it looks at what a
/// task holds, so a user's bound `T: 'static` would keep the task from being `Send`.
pub trait Stateful {
    type State;
}

/// A resource whose state can be held still together with its queue.
pub trait Waitable: Stateful + Target {
    /// Dropping it passes the turn on.
    type Seized<'a>: Seized<'a, Self::State>
    where
        Self: 'a,
        Self::State: 'a;

    fn queue(&self) -> &Queue<Self::State>;
    fn seize(&self, request: Request<'_>) -> Self::Seized<'_>;
    /// Unlocks the queue after a waiter has left it unseized, and sees that its turn is passed on.
    /// It may be called from anywhere, even a block on this resource.
    fn after_cancel(&self, queue: Locked<'_, Self::State>);
}

pub trait Seized<'a, S>: Sized {
    fn state(&self) -> &S;
    fn both(&mut self) -> (&S, &mut Locked<'a, S>);

    #[inline(always)]
    fn queue(&mut self) -> &mut Locked<'a, S> {
        self.both().1
    }

    /// The same as dropping it, but certain to be inlined.
    fn release(self) {}
}

/// Leaves the queue when dropped.
pub struct Waiter<'a, 'guard, R: Waitable> {
    resource: &'a R,
    /// While it has a `key`, the queue has this.
    guard: Query<'guard, R::State, bool>,
    key: Option<Key>,
    /// Out of line, since most waits read no deadline from the state.
    moving: Option<Box<Moving<'guard, R::State>>>,
    manner: Manner,
    /// How fairly it takes a lock, which may be fairer than it waits.
    entry_fairness: Fairness,
    site: CallSite,
}

/// A deadline that is read from the state.
struct Moving<'guard, S> {
    /// While the waiter is an `observer`, the queue has this.
    read: Query<'guard, S, Option<Instant>>,
    /// What that last gave.
    seen: Option<Instant>,
    /// The waiter's second place in the queue.
    observer: Option<Key>,
}

impl<'a, R: Waitable> Waiter<'a, 'static, R> {
    /// A task may be leaked, so what it gives the queue must not borrow.
    #[inline(always)]
    pub(super) fn for_task<G, D>(
        resource: &'a R,
        guard: G,
        moving: D,
        manner: Manner,
        site: CallSite,
    ) -> Self
    where
        G: Fn(&R::State) -> bool + Send + Sync + 'static,
        D: StateDeadline<R::State> + Send + 'static,
    {
        let deadline = D::EXISTS.then(|| Query::owning(move |state: &_| moving.read(state)));
        Self::new(resource, (Query::owning(guard), deadline), manner, manner.task_entry(), site)
    }

    /// Joins the queue, if the task is held back whatever the state. It must not be queued yet.
    #[inline(always)]
    pub(super) fn join_if_held_back(&mut self, waker: &Waker) -> bool {
        let Manner { fairness, fifo, .. } = self.manner;
        self.key = self.resource.queue().add_if_held_back(&mut self.guard, (fairness, fifo), waker);
        self.key.is_some()
    }

    /// The whole of a queued task's look at a wait that has no deadline and no checks. Only if it
    /// gives `Ok(false)` is the task still queued, and then its waker must follow.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        queue: &mut Locked<'_, R::State>,
        state: &R::State,
    ) -> std::thread::Result<bool> {
        let key = self.key.expect("it is queued");
        // SAFETY: the key is from this queue, for this waiter's guard.
        let may_run = unsafe { queue.admit(key, state, &mut self.guard) };
        self.key.take_if(|_| !matches!(may_run, Ok(false)));
        may_run
    }

    /// A quicker `admit`, for the usual case. If it gives `false`, that must follow.
    #[inline(always)]
    pub(super) fn keep_promise(
        &mut self,
        queue: &mut Locked<'_, R::State>,
        state: &R::State,
    ) -> bool {
        // SAFETY: the key is from this queue, for this waiter's guard.
        self.key
            .take_if(|key| unsafe { queue.keep_promise(*key, state, &mut self.guard) })
            .is_some()
    }

    pub(super) fn is_queued(&self) -> bool {
        self.key.is_some()
    }
}

/// A guard, and the closure that reads a deadline from the state.
pub(super) type Queries<'a, S> = (Query<'a, S, bool>, Option<Query<'a, S, Option<Instant>>>);

/// Queries that borrow a thread's closures. `read` is `moving` as a closure.
#[inline]
pub(super) fn lend<'a, S, D: StateDeadline<S>>(
    guard: &'a (impl Fn(&S) -> bool + Sync),
    _moving: &D,
    read: &'a (impl Fn(&S) -> Option<Instant> + Sync),
) -> Queries<'a, S> {
    (Query::borrowing(guard), D::EXISTS.then(|| Query::borrowing(read)))
}

/// Blocks the thread until its wait is over. See [`course::block`].
#[track_caller]
pub(super) fn block<'a, R: Waitable>(
    resource: &'a R,
    (seized, is_false): (R::Seized<'a>, bool),
    queries: Queries<'_, R::State>,
    (terms, entry_fairness): (Terms, Fairness),
    entry: Option<&BlockEntry>,
) -> (R::Seized<'a>, Outcome) {
    let site = std::panic::Location::caller();
    let mut waiter = Waiter::new(resource, queries, terms.manner, entry_fairness, site);
    course::block(&mut waiter, seized, is_false, terms, entry)
}

impl<'a, 'guard, R: Waitable> Waiter<'a, 'guard, R> {
    #[inline(always)]
    fn new(
        resource: &'a R,
        (guard, deadline): Queries<'guard, R::State>,
        manner: Manner,
        entry_fairness: Fairness,
        site: CallSite,
    ) -> Self {
        let moving = deadline.map(|read| Box::new(Moving { read, seen: None, observer: None }));
        Self { resource, guard, key: None, moving, manner, entry_fairness, site }
    }

    #[inline(always)]
    pub(super) fn request<'r>(
        &self,
        signal: Option<&'r Arc<Signal>>,
        expired: bool,
    ) -> Request<'r> {
        let Self { site, key, entry_fairness: fairness, .. } = *self;
        Request { site, fairness, writes: self.manner.writes, key, signal, expired }
    }

    /// What it waits on, how, and where that is written.
    #[inline(always)]
    pub(super) fn subject(&self) -> (&'a R, Manner, CallSite) {
        (self.resource, self.manner, self.site)
    }

    /// The waiter must not be queued.
    #[inline(always)]
    pub(super) fn guard(&self) -> &Query<'guard, R::State, bool> {
        &self.guard
    }

    #[inline(always)]
    fn remove(&mut self, queue: &mut Locked<'_, R::State>, runs: bool) {
        if let Some(key) = self.key.take() {
            // SAFETY: the key is from this queue, for this waiter's guard.
            unsafe { queue.remove(key, runs, &mut self.guard) };
        }
    }

    #[inline(always)]
    fn stop_observing(&mut self, queue: &mut Locked<'_, R::State>) {
        if let Some(moving) = &mut self.moving
            && let Some(observer) = moving.observer.take()
        {
            // SAFETY: `enqueue` got the key from this queue, for this waiter's deadline.
            unsafe { queue.stop_observing_deadline(observer, &mut moving.read) };
        }
    }

    #[cold]
    fn cancel(&mut self, key: Key) {
        if sched::exploring()
            && let Some(record) = self.resource.record().filter(|_| self.manner.must_queue())
        {
            let objects = &[record.object_id()];
            sched::pause(&Point { objects, ..Point::new(Action::Cancel, self.site) });
        }
        let _in_block = InBlock::new();
        let mut queue = self.resource.queue().lock();
        let turn = queue.claim(key);
        self.remove(&mut queue, false);
        self.stop_observing(&mut queue);
        self.resource.after_cancel(queue);
        _ = contain(|| drop(turn));
    }
}

impl<R: Waitable> Drop for Waiter<'_, '_, R> {
    #[inline]
    fn drop(&mut self) {
        self.leave();
    }
}

impl<'a, R: Waitable> Wait for Waiter<'a, '_, R> {
    type Seized = R::Seized<'a>;

    #[inline(always)]
    fn seize(&mut self, signal: Option<&Arc<Signal>>, expired: bool) -> (Self::Seized, Turn) {
        let mut seized = self.resource.seize(self.request(signal, expired));
        let Some(key) = self.key else { return (seized, Turn::default()) };
        let turn = seized.queue().claim(key);
        self.stop_observing(seized.queue());
        (seized, turn)
    }

    #[inline(always)]
    fn standing(&self, seized: &mut Self::Seized) -> Standing {
        let (state, queue) = seized.both();
        queue.standing(self.key, self.manner.fifo, state)
    }

    #[inline(always)]
    fn guard_holds(&self, seized: &mut Self::Seized) -> bool {
        let Some(key) = self.key else { return self.guard().evaluate(seized.state()) };
        let (state, queue) = seized.both();
        queue.guard_holds(key, state)
    }

    #[inline(always)]
    fn read_deadline(&mut self, seized: &Self::Seized) -> Deadline {
        let Some(moving) = &mut self.moving else { return Deadline::Never };
        moving.seen = moving.read.evaluate(seized.state());
        Deadline::at(moving.seen)
    }

    fn is_next_in_line(&self, seized: &mut Self::Seized) -> bool {
        seized.queue().has_waiter_in_flight()
    }

    #[inline(always)]
    fn enqueue(&mut self, seized: &mut Self::Seized, signal: Option<&Arc<Signal>>) -> Linger {
        let (queue, Manner { fairness, fifo, .. }) = (seized.queue(), self.manner);
        if let Some(key) = self.key {
            queue.stay(key);
        } else {
            // SAFETY: a waiter that borrows exists only inside `block`, which drops it. That removes
            // it from the queue, and nothing on the way there can unwind.
            self.key = Some(unsafe { queue.add(&mut self.guard, fairness, fifo, signal) });
        }
        if let Some(moving) = &mut self.moving {
            // SAFETY: as above. It is removed whenever the waiter's other place is, or before.
            moving.observer =
                Some(unsafe { queue.observe_deadline(&mut moving.read, moving.seen, signal) });
        }
        if signal.is_some() { queue.experience.advise() } else { Linger::NOT }
    }

    #[inline(always)]
    fn release(seized: Self::Seized) {
        seized.release();
    }

    #[inline(always)]
    fn set_waker(&mut self, waker: &Waker) {
        if let Some(key) = self.key {
            self.resource.queue().set_waker(key, false, waker);
        }
        if let Some(observer) = self.moving.as_ref().and_then(|moving| moving.observer) {
            self.resource.queue().set_waker(observer, true, waker);
        }
    }

    #[inline(always)]
    fn dequeue(&mut self, seized: &mut Self::Seized, runs: bool) {
        if self.key.is_some() {
            self.remove(seized.queue(), runs);
        }
    }

    fn lingered(&self, seized: &mut Self::Seized, lingered: Lingered) {
        seized.queue().experience.learn(lingered);
    }

    fn is_free(&self) -> bool {
        self.resource.is_free()
    }

    #[inline]
    fn leave(&mut self) {
        if let Some(key) = self.key {
            self.cancel(key);
        }
    }
}
