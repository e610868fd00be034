//! The options of a wait, collected one call at a time.

use super::output::{Plain, Timed};
use crate::check::Locking;
use crate::check::resource::Intent;
use crate::sched::{self, Access, Rules};
use crate::wait::{Deadline, Fairness};
use std::marker::PhantomData;
use std::ops::Deref;
use std::time::{Duration, Instant};

/// How a block waits, apart from how long.
#[derive(Clone, Copy)]
pub struct Manner {
    pub(super) fairness: Fairness,
    pub(super) writes: bool,
    pub(super) fifo: bool,
}

impl Manner {
    /// How fairly a task takes a lock. An executor's thread must get in within bounded time.
    #[inline(always)]
    pub(super) fn task_entry(self) -> Fairness {
        self.fairness.max(Fairness::Weak)
    }

    /// How fairly a thread does. A timed wait tries at least once, so it too must get in within
    /// bounded time.
    #[inline(always)]
    pub(super) fn thread_entry(self, is_timed: bool) -> Fairness {
        if is_timed { self.task_entry() } else { self.fairness }
    }

    /// For the explorer: whether others could notice that the wait is queued.
    #[inline(always)]
    pub(super) fn must_queue(self) -> bool {
        self.fairness >= Fairness::Strong || sched::has_rule(Rules::QUEUES)
    }
}

/// How a block waits, whatever it waits for.
#[derive(Clone, Copy)]
pub struct Terms {
    pub(super) manner: Manner,
    /// Until `start` has made it part of the deadline.
    timeout: Option<Duration>,
    pub(super) deadline: Deadline,
}

impl Terms {
    /// Starts the timeout, if it has not started. A wait that is over at once never reads the clock.
    #[inline]
    pub(super) fn start(&mut self) {
        if let timeout @ Some(_) = self.timeout.take() {
            self.deadline = self.deadline.min(Deadline::after(timeout));
        }
    }

    /// What the checks must know of a thread's wait. `must_queue` says that queueing is not in vain.
    pub(super) fn intent_to_wait(&mut self, intent: Intent, must_queue: bool) -> Intent {
        sched::notify(sched::Event::BlockingWait(intent.site));
        let access = if must_queue { Access::Write } else { intent.access };
        // The explorer only lets a waiter run if its guard holds, or it may time out.
        let deadline = sched::current().and_then(|_| (self.start(), self.deadline.instant()).1);
        Intent { waits: true, access, deadline, ..intent }
    }
}

/// A wait on `B` before its guard. It yields as `Y` says, and `D` reads a deadline from the state.
pub struct Options<B, Y, D> {
    pub(super) target: B,
    pub(super) terms: Terms,
    pub(super) moving: D,
    yields: PhantomData<Y>,
}

impl<B> Options<B, Plain, Fixed> {
    #[inline(always)]
    pub(super) fn new(target: B, fairness: Fairness, writes: bool) -> Self {
        let manner = Manner { fairness, writes, fifo: false };
        let terms = Terms { manner, timeout: None, deadline: Deadline::Never };
        Self { target, terms, moving: Fixed, yields: PhantomData }
    }

    #[inline(always)]
    pub(super) fn yielding<Y>(self) -> Options<B, Y, Fixed> {
        Options { target: self.target, terms: self.terms, moving: Fixed, yields: PhantomData }
    }

    /// To be followed by `checked`, before any other option.
    #[inline(always)]
    pub fn timeout<T>(self, timeout: T) -> DurationGiven<B, T> {
        DurationGiven(TimeoutGiven(self, timeout))
    }
}

impl<B, Y, D> Options<B, Y, D> {
    #[inline(always)]
    pub fn deadline(self, deadline: impl Due) -> Options<B, Timed, D> {
        let terms = Terms { deadline: Deadline::at(deadline.due()), ..self.terms };
        Options { target: self.target, terms, moving: self.moving, yields: PhantomData }
    }
}

impl<'a, B, Y, D> Options<&'a B, Y, D> {
    #[inline(always)]
    pub fn deadline_from<T: Due, F: Fn(&B::State) -> T + Sync>(
        self,
        deadline: F,
    ) -> Options<&'a B, Timed, Moving<F, T>>
    where
        B: crate::check::Resource,
    {
        let Self { target, terms, .. } = self;
        Options { target, terms, moving: Moving(deadline, T::due), yields: PhantomData }
    }

    #[inline(always)]
    pub fn fifo(mut self) -> Self
    where
        B: Fifo,
    {
        let manner = &mut self.terms.manner;
        (manner.fifo, manner.fairness) = (true, manner.fairness.max(Fairness::Strong));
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

pub struct TimeoutGiven<B, T>(Options<B, Plain, Fixed>, T);

impl<B: Copy> DurationGiven<B, Duration> {
    #[inline(always)]
    pub fn checked(&self) -> Options<B, Timed, Fixed> {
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
    pub fn checked(&self) -> Options<B, Timed, Fixed>
    where
        T: Timeout,
    {
        let terms = Terms { timeout: self.1.duration(), ..self.0.terms };
        Options { target: self.0.target, terms, moving: Fixed, yields: PhantomData }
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
    const EXISTS: bool;
    fn read(&self, state: &S) -> Option<Instant>;
}

/// There is no such part.
pub struct Fixed;

/// It carries the conversion, so that a closure of the wrong type is only refused once.
pub struct Moving<F, T>(F, fn(T) -> Option<Instant>);

impl<S> StateDeadline<S> for Fixed {
    const EXISTS: bool = false;

    fn read(&self, _: &S) -> Option<Instant> {
        None
    }
}

impl<S, T, F: Fn(&S) -> T + Sync> StateDeadline<S> for Moving<F, T> {
    const EXISTS: bool = true;

    fn read(&self, state: &S) -> Option<Instant> {
        self.1(self.0(state))
    }
}
