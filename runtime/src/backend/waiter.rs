//! A wait's place in the queue of a single resource, and the loan of its guard to that queue.

use super::options::{StateDeadline, WaitOptions};
use super::output::Outcome;
use super::wait_loop::{self, GuardIs, Wait};
use crate::check::{BlockEntry, Target};
use crate::sched::{self, Action, CallSite, Point};
use crate::unwind::contain;
use crate::wait::{
    BlockKind, Claim, Deadline, Fairness, HeldBack, InBlock, Key, LockedQueue, Owner, Parker,
    Queue, SpinOutcome, StateFn, WaitMode,
};
use std::task::Waker;
use std::time::Instant;

/// How a block asks for a lock.
#[derive(Clone, Copy)]
pub struct LockRequest<'a> {
    pub(super) site: CallSite,
    pub(super) fairness: Fairness,
    pub(super) kind: BlockKind,
    /// Once this has passed, the block gets the lock ahead of others who wait for it.
    pub(super) deadline: Deadline,
    /// The place in the queue of a wait that comes back, and who is waiting there.
    pub(super) queued: Option<(Key, Owner<'a>)>,
}

impl LockRequest<'_> {
    /// The request of a block that is not queued, and has no deadline.
    #[inline]
    pub(super) fn new(kind: BlockKind, fairness: Fairness, site: CallSite) -> Self {
        Self { site, fairness, kind, deadline: Deadline::Never, queued: None }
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
    /// Dropping this ends a block, and so scans the queue if needed.
    type Held<'a>: StateAndQueue<'a, Self::State>
    where
        Self: 'a,
        Self::State: 'a;

    fn queue(&self) -> &Queue<Self::State>;
    fn hold(&self, request: LockRequest<'_>) -> Self::Held<'_>;
    /// Unlocks the queue after a waiter has left it without holding the resource, and sees that any
    /// scan it needs is made. This may be called from anywhere, even a block on this resource.
    fn after_cancel(&self, queue: LockedQueue<'_, Self::State>);
}

/// A state that is held still, with the way to its queue.
pub trait StateAndQueue<'a, S>: Sized {
    fn state(&self) -> &S;
    /// The state and its queue, which stays locked from here on.
    fn both(&mut self) -> (&S, &mut LockedQueue<'a, S>);

    #[inline(always)]
    fn queue(&mut self) -> &mut LockedQueue<'a, S> {
        self.both().1
    }
}

/// The closures of a wait that its queue calls.
pub(super) struct Closures<'a, S> {
    guard: StateFn<'a, S, bool>,
    deadline: Option<StateFn<'a, S, Option<Instant>>>,
}

/// What a wait is on, how it waits, and where it is written.
pub(super) struct WaitSubject<'a, R> {
    pub(super) resource: &'a R,
    pub(super) mode: WaitMode,
    pub(super) site: CallSite,
}

/// A wait on one resource. It leaves the queue when dropped.
pub struct Waiter<'a, 'guard, R: Waitable> {
    resource: &'a R,
    /// While the waiter has a `key`, this is lent to the queue.
    guard: StateFn<'guard, R::State, bool>,
    key: Option<Key>,
    /// Out of line, since most waits read no deadline from the state.
    state_deadline: Option<Box<ObservedDeadline<'guard, R::State>>>,
    mode: WaitMode,
    site: CallSite,
}

/// A deadline that is read from the state.
struct ObservedDeadline<'guard, S> {
    /// While the waiter is an `observer`, this is lent to the queue.
    read: StateFn<'guard, S, Option<Instant>>,
    /// What `read` last gave.
    seen: Deadline,
    /// The waiter's second place in the queue.
    observer: Option<Key>,
}

impl<'a, R: Waitable> Waiter<'a, 'static, R> {
    /// Makes a task's waiter. A task may be leaked, so what it lends to the queue must not borrow.
    #[inline]
    pub(super) fn for_task<G, D>(
        resource: &'a R,
        guard: G,
        state_deadline: D,
        mode: WaitMode,
        site: CallSite,
    ) -> Self
    where
        G: Fn(&R::State) -> bool + Send + Sync + 'static,
        D: StateDeadline<R::State> + Send + 'static,
    {
        let read_deadline = move |state: &_| state_deadline.read(state);
        let closures = Closures {
            guard: StateFn::owning(guard),
            deadline: D::EXISTS.then(|| StateFn::owning_wrapper::<D::Closure, _>(read_deadline)),
        };
        Self::new(resource, closures, mode, site)
    }

    /// Joins the queue without the resource's lock, if the task is held back whatever the state.
    /// Returns whether it has joined. It must not be queued yet.
    #[inline]
    pub(super) fn join_only_group(&mut self, waker: &Waker) -> bool {
        debug_assert!(self.key.is_none());
        self.key = self.resource.queue().add_to_only_group(&mut self.guard, self.mode, waker);
        self.key.is_some()
    }

    /// Leaves the queue and returns `true`, if the task has the reservation and may run.
    #[inline]
    pub(super) fn use_reservation(
        &mut self,
        state: &R::State,
        queue: &mut LockedQueue<'_, R::State>,
    ) -> bool {
        let Some(key) = self.key else { return false };
        // SAFETY: the key is from this queue, for this waiter's guard.
        let may_run = unsafe { queue.use_reservation(key, state, &mut self.guard) };
        if may_run {
            self.key = None;
        }
        may_run
    }
}

/// Blocks the thread until its wait on one resource is over. See [`wait_loop::block`].
///
/// `closures` may borrow from the caller, since the waiter does not outlive this call.
#[track_caller]
pub(super) fn block<'a, R: Waitable>(
    resource: &'a R,
    held: R::Held<'a>,
    guard: GuardIs,
    closures: Closures<'_, R::State>,
    options: WaitOptions,
    entry: Option<&BlockEntry>,
) -> (R::Held<'a>, Outcome) {
    let mut waiter = Waiter::new(resource, closures, options.mode, std::panic::Location::caller());
    wait_loop::block(&mut waiter, held, guard, options, entry)
}

impl<'a, S> Closures<'a, S> {
    /// Borrows a thread's closures. `read_deadline` calls a `D`.
    #[inline]
    pub(super) fn borrowing<D: StateDeadline<S>>(
        guard: &'a (impl Fn(&S) -> bool + Sync),
        read_deadline: &'a (impl Fn(&S) -> Option<Instant> + Sync),
    ) -> Self {
        let deadline = D::EXISTS.then(|| StateFn::borrowing_wrapper::<D::Closure>(read_deadline));
        Self { guard: StateFn::borrowing(guard), deadline }
    }
}

impl<'a, 'guard, R: Waitable> Waiter<'a, 'guard, R> {
    #[inline]
    fn new(
        resource: &'a R,
        Closures { guard, deadline }: Closures<'guard, R::State>,
        mode: WaitMode,
        site: CallSite,
    ) -> Self {
        let state_deadline = deadline
            .map(|read| Box::new(ObservedDeadline { read, seen: Deadline::Never, observer: None }));
        Self { resource, guard, key: None, state_deadline, mode, site }
    }

    #[inline]
    pub(super) fn subject(&self) -> WaitSubject<'a, R> {
        WaitSubject { resource: self.resource, mode: self.mode, site: self.site }
    }

    /// The guard of a waiter that is not queued.
    #[inline]
    pub(super) fn guard(&self) -> &StateFn<'guard, R::State, bool> {
        &self.guard
    }

    /// How the waiter asks for its resource's lock. With the lock, it must make its `claim`.
    #[inline]
    pub(super) fn request<'o>(&self, owner: Owner<'o>, deadline: Deadline) -> LockRequest<'o> {
        let WaitMode { fairness, kind, .. } = self.mode;
        let queued = self.key.map(|key| (key, owner));
        // In a scenario no wait is late for a lock, and locking the queue could add a step.
        let observer = self.state_deadline.as_ref().and_then(|deadline| deadline.observer);
        let deadline = match observer.filter(|_| !sched::exploring()) {
            Some(observer) => deadline.min(self.resource.queue().observed_deadline(observer)),
            None => deadline,
        };
        LockRequest { site: self.site, fairness, kind, deadline, queued }
    }

    /// Claims whatever the waiter was given, if it is queued.
    #[inline]
    pub(super) fn claim(&mut self, held: &mut R::Held<'a>) -> Claim {
        let Some(key) = self.key else { return Claim::default() };
        self.stop_observing(held.queue());
        held.queue().claim(key)
    }

    #[inline]
    fn remove(&mut self, queue: &mut LockedQueue<'_, R::State>) {
        if let Some(key) = self.key.take() {
            // SAFETY: the key is from this queue, for this waiter's guard.
            unsafe { queue.remove(key, &mut self.guard) };
        }
    }

    #[inline]
    fn stop_observing(&mut self, queue: &mut LockedQueue<'_, R::State>) {
        if let Some(deadline) = &mut self.state_deadline
            && let Some(observer) = deadline.observer.take()
        {
            // SAFETY: `enqueue` got the key from this queue, for this waiter's deadline.
            unsafe { queue.stop_observing_deadline(observer, &mut deadline.read) };
        }
    }

    #[cold]
    fn leave_queue(&mut self, key: Key) {
        if sched::exploring()
            && let Some(record) = self.resource.record().filter(|_| self.mode.must_queue())
        {
            let objects = &[record.object_id()];
            sched::stop_unless_version_1(&Point {
                objects,
                ..Point::new(Action::Cancel, self.site)
            });
        }
        let _in_block = InBlock::new();
        let mut queue = self.resource.queue().lock();
        let claim = queue.claim(key);
        self.remove(&mut queue);
        self.stop_observing(&mut queue);
        self.resource.after_cancel(queue);
        // It may hold a guard's panic, whose destructor is the user's code.
        _ = contain(|| drop(claim));
    }
}

impl<R: Waitable> Drop for Waiter<'_, '_, R> {
    #[inline]
    fn drop(&mut self) {
        self.cancel();
    }
}

impl<'a, R: Waitable> Wait for Waiter<'a, '_, R> {
    type Held = R::Held<'a>;

    #[inline]
    fn reacquire(&mut self, owner: Owner<'_>, deadline: Deadline) -> (Self::Held, Claim) {
        let mut held = self.resource.hold(self.request(owner, deadline));
        let claim = self.claim(&mut held);
        (held, claim)
    }

    #[inline]
    fn held_back(&self, held: &mut Self::Held) -> Option<HeldBack> {
        let (state, queue) = held.both();
        queue.held_back(self.key, self.mode.order, state)
    }

    #[inline]
    fn guard_holds(&self, held: &mut Self::Held) -> bool {
        let Some(key) = self.key else { return self.guard.call(held.state()) };
        let (state, queue) = held.both();
        queue.guard_holds(key, state)
    }

    #[inline]
    fn read_deadline(&mut self, held: &Self::Held) -> Deadline {
        let Some(deadline) = &mut self.state_deadline else { return Deadline::Never };
        deadline.seen = Deadline::at(deadline.read.call(held.state()));
        deadline.seen
    }

    fn is_scan_coming(&self, held: &mut Self::Held) -> bool {
        held.queue().awaits_a_claim()
    }

    #[inline]
    fn enqueue(&mut self, held: &mut Self::Held, owner: Owner<'_>) {
        let queue = held.queue();
        if let Some(key) = self.key {
            queue.stay(key);
        } else {
            // SAFETY: a waiter that borrows exists only inside `block`, which drops it. That removes
            // it from the queue, and nothing on the way there can unwind.
            self.key = Some(unsafe { queue.add(&mut self.guard, self.mode, owner) });
        }
        if let Some(deadline) = &mut self.state_deadline {
            // SAFETY: as above. It is removed whenever the waiter's other place is, or before.
            let key = unsafe { queue.observe_deadline(&mut deadline.read, deadline.seen, owner) };
            deadline.observer = Some(key);
        }
    }

    #[inline]
    fn set_waker(&mut self, waker: &Waker) {
        if let Some(key) = self.key {
            self.resource.queue().set_waker(key, waker);
        }
        if let Some(key) = self.state_deadline.as_ref().and_then(|deadline| deadline.observer) {
            self.resource.queue().set_observer_waker(key, waker);
        }
    }

    #[inline]
    fn dequeue(&mut self, held: &mut Self::Held, outcome: Outcome) {
        if let Some(key) = self.key {
            if outcome == Outcome::Ready {
                held.queue().note_admission(key);
            }
            self.remove(held.queue());
        }
    }

    #[inline]
    fn cancel(&mut self) {
        if let Some(key) = self.key {
            self.leave_queue(key);
        }
    }

    fn release_and_spin(
        &self,
        mut held: Self::Held,
        after_release: impl FnOnce(),
        parker: &Parker,
        deadline: Deadline,
    ) -> SpinOutcome {
        let plan = held.queue().spin_budget.plan();
        let has_another_slept = self.resource.queue().count_sleep();
        drop(held);
        after_release();
        // The others can make no run of steps if one of them waits, or if this one is handed the lock.
        let is_needed = || self.mode.fairness >= Fairness::Strong || has_another_slept();
        plan.wait_for(parker, deadline, is_needed)
    }

    fn record_spin(&self, held: &mut Self::Held, outcome: SpinOutcome) {
        held.queue().spin_budget.record(outcome);
    }

    fn is_free(&self) -> bool {
        self.resource.is_free()
    }
}
