//! A wait's place in the queue of a single resource, and the loan of its guard to that queue.

use super::course::{self, Wait};
use super::options::{StateDeadline, Terms};
use super::output::Outcome;
use crate::check::{BlockEntry, Record};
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

/// A resource whose state can be held still together with its queue.
pub trait Waitable {
    type State;
    /// Dropping it passes the turn on.
    type Seized<'a>: Seized<'a, Self::State>
    where
        Self: 'a,
        Self::State: 'a;

    fn queue(&self) -> &Queue<Self::State>;
    fn seize(&self, request: Request<'_>) -> Self::Seized<'_>;
    /// Whether no thread is inside a block that keeps others out.
    fn is_free(&self) -> bool;
    fn record(&self) -> Option<&Arc<Record>>;
    /// Unlocks the queue after a waiter has left it unseized, and sees that its turn is passed on.
    /// It may be called from anywhere, even a block on this resource.
    fn after_cancel(&self, queue: Locked<'_, Self::State>);
}

pub trait Seized<'a, S> {
    fn state(&self) -> &S;
    fn queue(&mut self) -> &mut Locked<'a, S>;
}

/// Leaves the queue when dropped.
pub struct Waiter<'a, 'guard, R: Waitable> {
    resource: &'a R,
    guard: Query<'guard, R::State, bool>,
    /// Reads the deadline from the state, if the wait has such a one.
    deadline: Option<Query<'guard, R::State, Option<Instant>>>,
    /// What that last gave.
    seen_deadline: Option<Instant>,
    terms: Terms,
    /// How fairly it takes a lock, which may be fairer than it waits.
    entry_fairness: Fairness,
    site: CallSite,
    key: Option<Key>,
    /// Its second place, as an observer of the deadline.
    observer: Option<Key>,
}

impl<'a, R: Waitable> Waiter<'a, 'static, R> {
    /// A task may be leaked, so what it gives the queue must not borrow.
    #[inline(always)]
    pub(super) fn for_task<G, D>(
        resource: &'a R,
        guard: G,
        moving: D,
        terms: Terms,
        site: CallSite,
    ) -> Self
    where
        G: Fn(&R::State) -> bool + Send + Sync + 'static,
        D: StateDeadline<R::State> + Send + 'static,
    {
        let deadline = D::EXISTS.then(|| Query::owning(move |state: &_| moving.read(state)));
        // An executor's thread must get in within bounded time.
        let entry_fairness = terms.fairness.max(Fairness::Weak);
        Self::new(resource, (Query::owning(guard), deadline), terms, entry_fairness, site)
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
    let mut waiter = Waiter::new(resource, queries, terms, entry_fairness, site);
    course::block(&mut waiter, seized, is_false, terms, entry)
}

impl<'a, 'guard, R: Waitable> Waiter<'a, 'guard, R> {
    #[inline(always)]
    fn new(
        resource: &'a R,
        (guard, deadline): Queries<'guard, R::State>,
        terms: Terms,
        entry_fairness: Fairness,
        site: CallSite,
    ) -> Self {
        let (seen_deadline, key, observer) = (None, None, None);
        Self {
            resource,
            guard,
            deadline,
            seen_deadline,
            terms,
            entry_fairness,
            site,
            key,
            observer,
        }
    }

    pub(super) fn guard(&self) -> &Query<'guard, R::State, bool> {
        &self.guard
    }

    #[inline(always)]
    fn stop_observing(&mut self, queue: &mut Locked<'_, R::State>) {
        if let Some(observer) = self.observer.take() {
            queue.remove_observer(observer);
        }
    }

    #[cold]
    fn cancel(&mut self, key: Key) {
        if sched::exploring()
            && let Some(record) = self.resource.record().filter(|_| self.terms.must_queue())
        {
            let objects = &[record.object_id()];
            sched::pause(&Point { objects, ..Point::new(Action::Cancel, self.site) });
        }
        let _in_block = InBlock::new();
        let mut queue = self.resource.queue().lock();
        let turn = queue.claim(key);
        queue.remove(key, false);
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
        let Self { site, key, entry_fairness: fairness, .. } = *self;
        let request = Request { site, fairness, writes: self.terms.writes, key, signal, expired };
        let mut seized = self.resource.seize(request);
        let Some(key) = key else { return (seized, Turn::default()) };
        let turn = seized.queue().claim(key);
        self.stop_observing(seized.queue());
        (seized, turn)
    }

    #[inline(always)]
    fn standing(&self, seized: &mut Self::Seized) -> Standing {
        seized.queue().standing(self.key, self.terms.fifo)
    }

    fn guard_holds(&self, seized: &Self::Seized) -> bool {
        self.guard.evaluate(seized.state())
    }

    #[inline(always)]
    fn read_deadline(&mut self, seized: &Self::Seized) -> Deadline {
        self.seen_deadline = self.deadline.as_ref().and_then(|due| due.evaluate(seized.state()));
        Deadline::at(self.seen_deadline)
    }

    fn is_next_in_line(&self, seized: &mut Self::Seized) -> bool {
        seized.queue().has_waiter_in_flight()
    }

    #[inline(always)]
    fn enqueue(&mut self, seized: &mut Self::Seized, signal: Option<&Arc<Signal>>) -> Linger {
        let (queue, Terms { fairness, fifo, .. }) = (seized.queue(), self.terms);
        match self.key {
            Some(key) => queue.stay(key),
            // SAFETY: a waiter that borrows exists only inside `block`, which drops it. That removes
            // it from the queue, and nothing on the way there can unwind.
            None => self.key = Some(unsafe { queue.add(&self.guard, fairness, fifo, signal) }),
        }
        if let Some(deadline) = &self.deadline {
            // SAFETY: as above. It is removed whenever the waiter's other place is, or before.
            self.observer =
                Some(unsafe { queue.observe_deadline(deadline, self.seen_deadline, signal) });
        }
        queue.experience.advise()
    }

    #[inline(always)]
    fn set_waker(&mut self, waker: &Waker) {
        for (key, is_observer) in [(self.key, false), (self.observer, true)] {
            if let Some(key) = key {
                self.resource.queue().set_waker(key, is_observer, waker);
            }
        }
    }

    #[inline(always)]
    fn dequeue(&mut self, seized: &mut Self::Seized, runs: bool) {
        if let Some(key) = self.key.take() {
            seized.queue().remove(key, runs);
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
        if let Some(key) = self.key.take() {
            self.cancel(key);
        }
    }
}
