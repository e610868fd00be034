//! `backend = lock`: blocks on one resource.

#![allow(missing_docs)]

mod block;
mod joint;
mod raw;
mod slots;

use super::body::{Limit, Outcome};
use super::place::{self, Place, Room, TaskGuard};
use super::waiter;
use crate::check::resource::Intent;
use crate::check::{self, BlockEntry, Checks, Maybe, Record, Runtime, State};
use crate::primitives::const_fn;
use crate::sched::Access;
use crate::sched::CallSite;
use crate::wait::{Fairness, Turn};
use block::{Approach, Entered, Waiting};
use raw::{Held, RawLock};
use smallvec::smallvec;
use std::fmt;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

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
    pub fn runtime(&self) -> Runtime<C> {
        Runtime::default()
    }
}

impl<S: State, C: Checks> Lock<S, C> {
    #[track_caller]
    pub fn into_state(self) -> S {
        let state = self.raw.into_state();
        if let Some(record) = self.checks.record(S::name()) {
            check::resource::retire(record, &state);
        }
        state
    }

    pub fn mark(&self, report: &str) {
        check::resource::record::mark(&check::report::Violation::repeat(report), self.record());
    }

    /// `with!`
    #[inline(always)]
    #[track_caller]
    pub fn enter(&self, level: u8, writes: bool) -> Entered<Held<'_, S>, C, ()> {
        let (fairness, site) = (Fairness::from_level(level), Location::caller());
        let access = if writes { Access::Write } else { Access::Read };
        let intent = Intent { site, waits: false, exclusive: true, access };
        let Some(entry) = self.entry(intent, &|| self.raw.peek(false, |_| true)) else {
            return Entered::refused();
        };
        Entered::new(self.raw.acquire(fairness, site), entry, Outcome::Ready)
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
    ) -> Entered<Held<'_, S>, C, L> {
        let (fairness, site, timeout) =
            (Fairness::from_level(level), Location::caller(), limit.timeout());
        let queues = fairness >= Fairness::Strong;
        let access = if writes || queues { Access::Write } else { Access::Read };
        let useful = || match waiter::acts_when_false(fairness, timeout) {
            true => self.raw.peek(false, |_| true),
            false => self.raw.peek(true, &guard),
        };
        let Some(entry) =
            self.entry(Intent { site, waits: true, exclusive: true, access }, &useful)
        else {
            return Entered::refused();
        };
        // A timed wait tries at least once, so it must get in within bounded time.
        let at_entry = if timeout.is_some() { fairness.max(Fairness::Weak) } else { fairness };
        let held = self.raw.acquire_guarded(at_entry, site);
        if let Some(entry) = entry.get() {
            entry.arrive(&[held.state()]);
        }
        if !held.is_reserved() && guard(held.state()) {
            return Entered::new(held, entry, Outcome::Ready);
        }
        let deadline = waiter::deadline(timeout, queues);
        let (held, outcome) =
            place::block(&self.raw, held, &guard, fairness, deadline, entry.get());
        if L::TIMED && outcome == Outcome::TimedOut && held.is_handed_over() {
            // It has not had its last try: the guard may hold once the other thread is done.
            drop(held);
            let held = self.raw.acquire(at_entry, site);
            let ready = !held.is_reserved() && guard(held.state());
            return Entered::new(held, entry, if ready { Outcome::Ready } else { outcome });
        }
        Entered::new(held, entry, outcome)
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
    ) -> Waiting<Task<'_, S, C, G>, L>
    where
        G: Fn(&S) -> bool + Send + Sync + 'static,
    {
        let place = Place::for_task(&self.raw, guard, Fairness::from_level(level));
        Waiting::new(Task { lock: self, place }, direct, limit)
    }

    #[inline(always)]
    fn record(&self) -> Option<&Arc<Record>> {
        self.checks.record(S::name())
    }

    /// `None` is a refused re-entry.
    #[inline(always)]
    #[track_caller]
    fn entry(&self, intent: Intent, useful: &dyn Fn() -> bool) -> Option<C::Only<BlockEntry>> {
        let Some(record) = self.record() else { return Some(Default::default()) };
        BlockEntry::begin(smallvec![Arc::clone(record)], intent, &|| self.raw.is_free(), useful)
            .map(Maybe::some)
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
    fn record(&self) -> Option<&Arc<Record>> {
        self.record()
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

// SAFETY: the record is this resource's own, and `S` cannot change since the type is invariant.
unsafe impl<S: State, C: Checks> check::Resource for Lock<S, C> {
    type State = S;
}

impl<S, C> check::Locking for Lock<S, C> {
    type Lock = Self;

    fn as_lock(&self) -> &Self {
        self
    }
}

/// A task's wait on one resource.
pub struct Task<'a, S, C, G> {
    lock: &'a Lock<S, C>,
    place: Place<'a, RawLock<S>, TaskGuard<G>>,
}

impl<'a, S: State, C: Checks, G> Approach for Task<'a, S, C, G>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
{
    type Checks = C;
    type Holder = Held<'a, S>;
    type Place = Place<'a, RawLock<S>, TaskGuard<G>>;

    #[inline(always)]
    fn entry(&self, site: CallSite) -> Option<C::Only<BlockEntry>> {
        let intent = Intent { site, waits: true, exclusive: true, access: Access::Write };
        self.lock.entry(intent, &|| self.lock.raw.peek(false, |_| true))
    }

    #[inline(always)]
    fn place(&mut self) -> &mut Self::Place {
        &mut self.place
    }

    #[inline(always)]
    fn seize(&mut self, site: CallSite) -> (Held<'a, S>, Turn) {
        // An executor's thread must get in within bounded time. It sits out any hand-over, or a
        // stream of them would find the task always second.
        let mut held = self.lock.raw.acquire(self.place.fairness.max(Fairness::Weak), site);
        let turn = self.place.claim(&mut held);
        (held, turn)
    }
}
