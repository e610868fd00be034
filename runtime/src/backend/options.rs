//! The options of a wait, collected one call at a time.

use super::output::{Plain, Timed};
use crate::check::Locking;
use crate::check::resource::Intent;
use crate::sched::{self, Access, Rules};
use crate::wait::{BlockKind, Deadline, Fairness, Order, WaitMode};
use std::marker::PhantomData;
use std::ops::Deref;
use std::time::{Duration, Instant};

impl WaitMode {
    /// For the explorer: whether others could notice that the wait is queued.
    #[inline(always)]
    pub(super) fn must_queue(self) -> bool {
        self.fairness >= Fairness::Strong || sched::has_rule(Rules::QUEUES)
    }
}

/// A wait's `timeout`, and its `deadline` unless that is read from the state.
#[derive(Clone, Copy)]
pub struct TimeLimit {
    /// `None` once `start` has made it part of the deadline.
    timeout: Option<Duration>,
    deadline: Deadline,
}

impl TimeLimit {
    /// Starts the timeout, if it has not started, and returns the sooner of the two limits. A wait
    /// that is over at once never calls this, and so never reads the clock.
    #[inline]
    pub(super) fn start(&mut self) -> Deadline {
        if self.timeout.is_some() {
            self.deadline = self.deadline.min(Deadline::after(self.timeout.take()));
        }
        self.deadline
    }
}

/// How a block waits, and for how long, whatever it waits for.
#[derive(Clone, Copy)]
pub struct WaitOptions {
    pub(super) mode: WaitMode,
    pub(super) limit: TimeLimit,
}

impl WaitOptions {
    /// Adds to a block's `intent` what the checks must know of a thread's wait.
    pub(super) fn intent_to_wait<S, D: StateDeadline<S>>(&mut self, intent: Intent) -> Intent {
        let Some(scheduler) = sched::current() else { return Intent { waits: true, ..intent } };
        scheduler.notify(sched::Event::BlockingWait(intent.site));
        let access = if self.must_queue::<S, D>() { Access::Write } else { intent.access };
        // The explorer only lets a waiter run if its guard holds, or it may time out.
        let deadline = self.limit.start().instant();
        Intent { waits: true, access, deadline, ..intent }
    }

    /// For the explorer: whether queueing could change anything, for this wait or for others.
    pub(super) fn must_queue<S, D: StateDeadline<S>>(&self) -> bool {
        D::EXISTS || self.mode.must_queue()
    }
}

/// A wait on `B` before its guard. It yields as `Y` says, and `D` reads a deadline from the state.
pub struct Options<B, Y, D> {
    pub(super) target: B,
    pub(super) options: WaitOptions,
    pub(super) state_deadline: D,
    yields: PhantomData<Y>,
}

impl<B> Options<B, Plain, NoDeadlineFn> {
    #[inline(always)]
    pub(super) fn new(target: B, fairness: Fairness, kind: BlockKind) -> Self {
        let mode = WaitMode { fairness, order: Order::Any, kind };
        let limit = TimeLimit { timeout: None, deadline: Deadline::Never };
        let options = WaitOptions { mode, limit };
        Self { target, options, state_deadline: NoDeadlineFn, yields: PhantomData }
    }

    /// To be followed by `checked`, before any other option.
    #[inline(always)]
    pub fn timeout<T>(self, timeout: T) -> DurationGiven<B, T> {
        DurationGiven(TimeoutGiven(self, timeout))
    }
}

impl<B, Y, D> Options<B, Y, D> {
    #[inline(always)]
    pub(super) fn yielding<Z>(self) -> Options<B, Z, D> {
        let Self { target, options, state_deadline, .. } = self;
        Options { target, options, state_deadline, yields: PhantomData }
    }

    #[inline(always)]
    pub fn deadline(self, deadline: impl Due) -> Options<B, Timed, D> {
        let mut timed = self.yielding();
        timed.options.limit.deadline = Deadline::at(deadline.due());
        timed
    }
}

impl<'a, B, Y, D> Options<&'a B, Y, D> {
    #[inline(always)]
    pub fn deadline_from<T: Due, F: Fn(&B::State) -> T + Sync>(
        self,
        deadline: F,
    ) -> Options<&'a B, Timed, DeadlineFn<F, T>>
    where
        B: crate::check::Resource,
    {
        let Self { target, options, .. } = self;
        let state_deadline = DeadlineFn(deadline, T::due);
        Options { target, options, state_deadline, yields: PhantomData }
    }

    #[inline(always)]
    pub fn fifo(mut self) -> Self
    where
        B: Fifo,
    {
        let mode = &mut self.options.mode;
        mode.order = Order::Fifo;
        mode.fairness = mode.fairness.max(Fairness::Strong);
        self
    }
}

#[diagnostic::on_unimplemented(
    message = "`order = fifo` needs a lock, and this resource has `backend = cas`",
    label = "any thread can commit to a `cas` resource at any time",
    note = "use `backend = lock` or `backend = rwlock`, or remove `order = fifo`"
)]
pub trait Fifo {}

#[diagnostic::do_not_recommend]
impl<B: Locking> Fifo for B {}

/// Method lookup tries this type first. So an expression that could be either kind of timeout,
/// such as `seconds.into()`, is taken to be a `Duration`.
pub struct DurationGiven<B, T>(TimeoutGiven<B, T>);

pub struct TimeoutGiven<B, T>(Options<B, Plain, NoDeadlineFn>, T);

impl<B: Copy> DurationGiven<B, Duration> {
    #[inline(always)]
    pub fn checked(&self) -> Options<B, Timed, NoDeadlineFn> {
        self.0.checked()
    }
}

impl<B, T> Deref for DurationGiven<B, T> {
    type Target = TimeoutGiven<B, T>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<B: Copy, T> TimeoutGiven<B, T> {
    #[inline(always)]
    pub fn checked(&self) -> Options<B, Timed, NoDeadlineFn>
    where
        T: Timeout,
    {
        let Options { target, mut options, .. } = self.0;
        options.limit.timeout = self.1.duration();
        Options { target, options, state_deadline: NoDeadlineFn, yields: PhantomData }
    }
}

#[diagnostic::on_unimplemented(
    message = "`timeout` takes a `Duration` or an `Option<Duration>`, not `{Self}`",
    label = "write a length of time, such as `Duration::from_secs(1)`",
    note = "to wait until an `Instant`, write `deadline = ..`"
)]
pub trait Timeout {
    fn duration(&self) -> Option<Duration>;
}

impl Timeout for Duration {
    #[inline(always)]
    fn duration(&self) -> Option<Duration> {
        Some(*self)
    }
}

impl Timeout for Option<Duration> {
    #[inline(always)]
    fn duration(&self) -> Option<Duration> {
        *self
    }
}

#[diagnostic::on_unimplemented(
    message = "`deadline` takes an `Instant` or an `Option<Instant>`, not `{Self}`",
    label = "write a moment, such as `Instant::now() + Duration::from_secs(1)`",
    note = "to wait for a `Duration`, write `timeout = ..`"
)]
pub trait Due {
    fn due(self) -> Option<Instant>;
}

impl Due for Instant {
    #[inline(always)]
    fn due(self) -> Option<Instant> {
        Some(self)
    }
}

impl<T: Due> Due for Option<T> {
    #[inline(always)]
    fn due(self) -> Option<Instant> {
        self?.due()
    }
}

/// The part of a wait's deadline that is read from the state.
pub trait StateDeadline<S>: Sync {
    /// The user's closure. If that captures nothing, the deadline is the same for all its waiters.
    type Closure;
    const EXISTS: bool;
    fn read(&self, state: &S) -> Option<Instant>;
}

/// The wait reads no deadline from the state.
pub struct NoDeadlineFn;

/// The closure of `deadline = |s| ..`. It carries the conversion of its result, so that a closure of
/// the wrong type is only refused once.
pub struct DeadlineFn<F, T>(F, fn(T) -> Option<Instant>);

impl<S> StateDeadline<S> for NoDeadlineFn {
    type Closure = ();
    const EXISTS: bool = false;

    fn read(&self, _: &S) -> Option<Instant> {
        None
    }
}

impl<S, T, F: Fn(&S) -> T + Sync> StateDeadline<S> for DeadlineFn<F, T> {
    type Closure = F;
    const EXISTS: bool = true;

    fn read(&self, state: &S) -> Option<Instant> {
        self.1(self.0(state))
    }
}
