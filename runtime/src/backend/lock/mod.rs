//! `backend = lock`: blocks on one resource.

#![allow(missing_docs)]

mod joint;
mod raw;

use super::body::{self, Limit, Outcome};
use super::future::{Attempt, Block};
use super::place::{self, Place, Room, TaskGuard};
use super::waiter::{self, TaskWaiter, Wait};
use crate::check::{self, Checks, Intent, Kit, Monitor, Site, State, Step, Visit};
use crate::sched::Access;
use crate::sync::const_fn;
use crate::wait::{Fairness, TimedOut, Turn};
use raw::{Held, RawLock};
use smallvec::smallvec;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::{Context, Poll};

/// The inside of a resource with `backend = lock`. Reach its state through `with!`.
pub struct Lock<S, C> {
    raw: RawLock<S>,
    checks: C,
}

// A panic in a block is an ordinary end of a step, and the invariant is checked then too.
impl<S, C> UnwindSafe for Lock<S, C> {}
impl<S, C> RefUnwindSafe for Lock<S, C> {}

impl<S, C: Checks> Lock<S, C> {
    const_fn! {
        pub fn new(state: S) -> Self {
            Self { raw: RawLock::new(state), checks: C::NEW }
        }
    }

    #[inline(always)]
    pub fn kit(&self) -> Kit<C> {
        Kit::default()
    }
}

impl<S: State, C: Checks> Lock<S, C> {
    #[track_caller]
    pub fn into_state(self) -> S {
        let state = self.raw.into_state();
        if let Some(monitor) = self.checks.monitor(S::name()) {
            monitor.retire(&state);
        }
        state
    }

    pub fn mark(&self, report: &str) {
        check::report::Violation::repeat(report).mark(self.monitor());
    }

    /// `with!`
    #[inline(always)]
    #[track_caller]
    pub fn enter(&self, level: u8, writes: bool) -> Entered<'_, S, C, ()> {
        let (fairness, site) = (Fairness::from_level(level), Location::caller());
        let access = if writes { Access::Write } else { Access::Read };
        let intent = Intent { site, waits: false, exclusive: true, access };
        let Some(visit) = self.visit(intent, &|| self.raw.peek(false, |_| true)) else {
            return Entered::refused();
        };
        Entered::new(self.raw.acquire(fairness, site), visit, Outcome::Ready)
    }

    /// `with_await!`
    #[inline(always)]
    #[track_caller]
    pub fn wait<L: Limit>(
        &self,
        level: u8,
        writes: bool,
        guard: impl Fn(&S) -> bool + Sync,
        limit: L,
    ) -> Entered<'_, S, C, L> {
        let (fairness, site, timeout) =
            (Fairness::from_level(level), Location::caller(), limit.timeout());
        let queues = fairness >= Fairness::Strong;
        let access = if writes || queues { Access::Write } else { Access::Read };
        let useful = || match waiter::acts_when_false(fairness, timeout) {
            true => self.raw.peek(false, |_| true),
            false => self.raw.peek(true, &guard),
        };
        let Some(visit) =
            self.visit(Intent { site, waits: true, exclusive: true, access }, &useful)
        else {
            return Entered::refused();
        };
        // A timed wait tries at least once, so it must get in within bounded time.
        let entry = if timeout.is_some() { fairness.max(Fairness::Weak) } else { fairness };
        let held = self.raw.acquire(entry, site);
        if let Some(visit) = &visit {
            visit.arrive(&[held.state()]);
        }
        if !held.is_reserved() && guard(held.state()) {
            return Entered::new(held, visit, Outcome::Ready);
        }
        let deadline = waiter::deadline(timeout, queues);
        let (held, outcome) =
            place::block(&self.raw, held, &guard, fairness, deadline, visit.as_ref());
        Entered::new(held, visit, outcome)
    }

    /// `with_async!`
    #[inline]
    #[track_caller]
    pub fn wait_async<G, L: Limit>(
        &self,
        level: u8,
        direct: bool,
        guard: G,
        limit: L,
    ) -> Waiting<'_, S, C, G, L>
    where
        G: Fn(&S) -> bool + Send + Sync + 'static,
    {
        Waiting {
            lock: self,
            site: Location::caller(),
            place: Place::for_task(&self.raw, guard, Fairness::from_level(level)),
            waiter: TaskWaiter::new(limit.timeout(), direct),
            limit: PhantomData,
        }
    }

    #[inline(always)]
    fn monitor(&self) -> Option<&Arc<Monitor>> {
        self.checks.monitor(S::name())
    }

    /// The outer `None` is a refused re-entry; the inner one, an unchecked resource.
    #[inline(always)]
    #[track_caller]
    fn visit(&self, intent: Intent, useful: &dyn Fn() -> bool) -> Option<Option<Visit>> {
        let Some(monitor) = self.monitor() else { return Some(None) };
        Visit::begin(smallvec![Arc::clone(monitor)], intent, &|| self.raw.is_free(), useful)
            .map(Some)
    }
}

impl<S: fmt::Debug, C> fmt::Debug for Lock<S, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.raw.try_lock() {
            Some(held) => held.state().fmt(f),
            None => f.write_str("<locked>"),
        }
    }
}

impl<S: State, C: Checks> check::Target for Lock<S, C> {
    fn monitor(&self) -> Option<&Arc<Monitor>> {
        self.monitor()
    }

    fn is_cas(&self) -> bool {
        false
    }

    fn is_free(&self) -> bool {
        self.raw.is_free()
    }

    fn inspect(&self, wait: bool, look: &mut dyn FnMut(&dyn State)) {
        if let Some(held) = if wait { Some(self.raw.lock()) } else { self.raw.try_lock() } {
            look(held.state());
        }
    }
}

// SAFETY: the monitor is this resource's own, and `S` cannot change since the type is invariant.
unsafe impl<S: State, C: Checks> check::Resource for Lock<S, C> {
    type State = S;
}

impl<S, C> check::Locking for Lock<S, C> {}

/// A block between its guard and its body. The guard's borrows have ended by now.
pub struct Entered<'a, S, C, L> {
    // Released first: the guards that this evaluates must still count as inside the block.
    held: Option<Held<'a, S>>,
    visit: Option<Visit>,
    outcome: Outcome,
    types: PhantomData<(C, L)>,
}

impl<'a, S: State, C: Checks, L: Limit> Entered<'a, S, C, L> {
    #[inline(always)]
    fn new(held: Held<'a, S>, visit: Option<Visit>, outcome: Outcome) -> Self {
        Self { held: Some(held), visit, outcome, types: PhantomData }
    }

    fn refused() -> Self {
        Self { held: None, visit: None, outcome: Outcome::Abandoned, types: PhantomData }
    }

    #[inline(always)]
    #[track_caller]
    pub fn write<R>(self, body: impl FnOnce(&mut S) -> R) -> L::Output<R> {
        L::output(self.run(true, |held| body(held.state_mut())))
    }

    #[inline(always)]
    #[track_caller]
    pub fn read<R>(self, body: impl FnOnce(&S) -> R) -> L::Output<R> {
        L::output(self.run(false, |held| body(held.state())))
    }

    #[inline(always)]
    #[track_caller]
    fn run<R>(
        mut self,
        writes: bool,
        body: impl FnOnce(&mut Held<'a, S>) -> R,
    ) -> Result<R, TimedOut> {
        if let Some(result) = self.outcome.instead(L::TIMED) {
            return result;
        }
        let Some(held) = &mut self.held else { body::cannot_run() };
        Ok(match &self.visit {
            Some(visit) if C::ON => {
                Step::run(visit, writes, held, |held| smallvec![held.state() as _], body)
            }
            _ => body(held),
        })
    }
}

/// A `with_async!` before it has been given its body.
pub struct Waiting<'a, S, C, G, L> {
    lock: &'a Lock<S, C>,
    site: Site,
    place: Place<'a, RawLock<S>, TaskGuard<G>>,
    waiter: TaskWaiter,
    limit: PhantomData<L>,
}

impl<S, C, G, L> Waiting<'_, S, C, G, L> {
    #[inline]
    pub fn write<R, F: FnOnce(&mut S) -> R>(self, body: F) -> Block<Self, F, L, true> {
        Block::new(self, body)
    }

    #[inline]
    pub fn read<R, F: FnOnce(&S) -> R>(self, body: F) -> Block<Self, F, L, false> {
        Block::new(self, body)
    }
}

impl<'a, S: State, C: Checks, G, L: Limit> Waiting<'a, S, C, G, L>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
{
    #[inline]
    fn poll_enter(&mut self, cx: &mut Context<'_>) -> Poll<Entered<'a, S, C, L>> {
        let Self { lock, site, place, waiter, .. } = self;
        let (raw, site, queued) = (&lock.raw, *site, place.is_queued());
        waiter::leaving_on_panic(place, |place| {
            let intent = Intent { site, waits: true, exclusive: true, access: Access::Write };
            let Some(visit) = lock.visit(intent, &|| raw.peek(false, |_| true)) else {
                return Poll::Ready(Entered::refused());
            };
            // An executor's thread must get in within bounded time.
            let seized = match queued {
                true => place.seize(),
                false => (raw.acquire(place.fairness.max(Fairness::Weak), site), Turn::default()),
            };
            if let Some(visit) = &visit {
                visit.arrive(&[seized.0.state()]);
            }
            let poll = waiter.poll(cx, place, seized, visit.as_ref());
            poll.map(|(held, outcome)| Entered::new(held, visit, outcome))
        })
    }
}

impl<S: State, C: Checks, G, L: Limit, F: FnOnce(&mut S) -> R, R> Attempt<F, true>
    for Waiting<'_, S, C, G, L>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
{
    type Output = R;

    #[inline]
    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let body =
            |held: &mut Held<'_, S>| body.take().expect("checked by `Block`")(held.state_mut());
        self.poll_enter(cx).map(|entered| entered.run(true, body))
    }
}

impl<S: State, C: Checks, G, L: Limit, F: FnOnce(&S) -> R, R> Attempt<F, false>
    for Waiting<'_, S, C, G, L>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
{
    type Output = R;

    #[inline]
    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let body = |held: &mut Held<'_, S>| body.take().expect("checked by `Block`")(held.state());
        self.poll_enter(cx).map(|entered| entered.run(false, body))
    }
}
