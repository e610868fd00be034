//! `backend = cas`: a body runs on a copy, which is committed by compare-and-swap.

#![allow(missing_docs)]

mod block;
mod pin;
mod pointer;
mod raw;
mod task;
mod word;

pub use pointer::Pointer;
pub use word::{Field, Packed, Word};

use super::body::{Limit, Outcome};
use super::place::{Place, Room};
use super::waiter::TaskWaiter;
use crate::check::{self, Checks, Intent, Kit, Maybe, Monitor, Site, State, Step, Visit};
use crate::sched::{self, Access, Action, Point};
use crate::sync::const_fn;
use crate::wait::Fairness;
use block::Entered;
use raw::RawCas;
use smallvec::smallvec;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use task::Waiting;

/// Where the current state is kept.
pub trait Store {
    type State;
    type Snapshot<'a>: Snapshot<Target = Self::State>
    where
        Self: 'a;

    fn load(&self) -> Self::Snapshot<'_>;
    /// Rewrites the current value, so that any later commit sees what the caller did before.
    fn announce(&self);
    fn into_state(self) -> Self::State;
}

/// The state at one moment.
pub trait Snapshot: Deref<Target: Sized> {
    type Draft: DerefMut<Target = Self::Target>;

    fn draft(&self) -> Self::Draft
    where
        Self::Target: Clone;
    fn is_current(&self) -> bool;
    /// Makes `draft` the state if this snapshot is still current, and else gives it back.
    fn commit(&self, draft: Self::Draft) -> Result<(), Self::Draft>;
}

/// The inside of a resource with `backend = cas`. Reach its state through `with!`.
pub struct Cas<T: Store, C> {
    raw: RawCas<T>,
    checks: C,
}

// A panic in a block commits nothing.
impl<T: Store, C> UnwindSafe for Cas<T, C> {}
impl<T: Store, C> RefUnwindSafe for Cas<T, C> {}

impl<T: Store, C: Checks> Cas<T, C> {
    const_fn! {
        pub fn new(store: T) -> Self {
            Self { raw: RawCas::new(store), checks: C::NEW }
        }
    }

    #[inline(always)]
    pub fn kit(&self) -> Kit<C> {
        Kit::default()
    }
}

impl<S: State, T: Store<State = S>, C: Checks> Cas<T, C> {
    #[track_caller]
    pub fn into_state(self) -> S {
        let state = self.raw.store.into_state();
        if let Some(monitor) = self.checks.monitor(S::name()) {
            monitor.retire(&state);
        }
        state
    }

    pub fn mark(&self, report: &str) {
        check::report::Violation::repeat(report).mark(self.monitor());
    }

    /// `with!`. A retry is as fair as it gets, so the level is not used.
    #[inline(always)]
    #[track_caller]
    pub fn enter(&self, _level: u8, _writes: bool) -> Entered<'_, T, C, fn(&S) -> bool, ()> {
        Entered { cas: self, site: Location::caller(), guard: None, limit: () }
    }

    /// `with_await!`
    #[inline(always)]
    #[track_caller]
    pub fn wait<G, L: Limit>(
        &self,
        _level: u8,
        _writes: bool,
        guard: G,
        limit: L,
    ) -> Entered<'_, T, C, G, L>
    where
        G: Fn(&S) -> bool + Sync,
    {
        Entered { cas: self, site: Location::caller(), guard: Some(guard), limit }
    }

    /// `with_async!`
    #[inline]
    #[track_caller]
    pub fn wait_async<G, L: Limit>(
        &self,
        _level: u8,
        direct: bool,
        guard: G,
        limit: L,
    ) -> Waiting<'_, T, C, G, L>
    where
        G: Fn(&S) -> bool + Send + Sync + 'static,
    {
        Waiting {
            cas: self,
            site: Location::caller(),
            place: Place::for_task(&self.raw, guard, Fairness::None),
            waiter: TaskWaiter::new(limit.timeout(), direct),
            limit: PhantomData,
        }
    }

    #[inline(always)]
    fn monitor(&self) -> Option<&Arc<Monitor>> {
        self.checks.monitor(S::name())
    }

    /// `None` is a refused re-entry.
    #[inline(always)]
    #[track_caller]
    fn visit(&self, site: Site, waits: bool, useful: &dyn Fn() -> bool) -> Option<C::Only<Visit>> {
        let Some(monitor) = self.monitor() else { return Some(Default::default()) };
        let intent = Intent { site, waits, exclusive: false, access: Access::Read };
        let visit = Visit::begin(smallvec![Arc::clone(monitor)], intent, &|| true, useful)?;
        if monitor.is_behind() {
            let _gate = self.raw.seize();
            visit.arrive(&[&*self.raw.store.load()]);
        }
        Some(Maybe::some(visit))
    }

    /// To be called while the gate is still held.
    fn after_wait(&self, outcome: Outcome, visit: Option<&Visit>) {
        if let (Outcome::TimedOut, Some(visit)) = (outcome, visit) {
            visit.time_out(&[&*self.raw.store.load()]);
        }
    }

    /// Runs a writing body until it commits. `None` means that the guard was false.
    #[inline(always)]
    #[track_caller]
    fn try_write<R>(
        &self,
        guard: impl Fn(&S) -> bool,
        body: impl Fn(&mut S) -> R,
        visit: Option<&Visit>,
    ) -> Option<R>
    where
        S: Clone,
    {
        let mut failures = 0;
        loop {
            {
                let snapshot = self.raw.store.load();
                if !guard(&snapshot) {
                    return None;
                }
                let mut draft = snapshot.draft();
                let result = body(&mut draft);
                let committed = match visit {
                    Some(visit) if C::ON => self.commit_checked(&snapshot, draft, visit),
                    _ => snapshot.commit(draft).is_ok(),
                };
                if committed {
                    self.raw.notify();
                    return Some(result);
                }
            }
            failures = u32::saturating_add(failures, 1);
            raw::back_off(failures);
        }
    }

    /// Bodies still race, but commits pass a gate one at a time, so that each is checked once.
    #[track_caller]
    fn commit_checked<'a>(
        &'a self,
        snapshot: &T::Snapshot<'a>,
        draft: <T::Snapshot<'a> as Snapshot>::Draft,
        visit: &Visit,
    ) -> bool {
        if sched::exploring() {
            sched::note(|| "runs the body on a copy".to_owned());
            sched::switch(&Point {
                objects: &visit.objects(),
                ..Point::new(Action::Commit, visit.site)
            });
        }
        let gate = self.raw.seize();
        if !snapshot.is_current() {
            sched::note(|| "commit fails; retries".to_owned());
            drop(gate);
            return false;
        }
        let verdict = Step::begin(visit, true, &[&**snapshot]).end(&[&*draft]);
        let committed = snapshot.commit(draft);
        drop(gate);
        if let Err(violation) = verdict {
            visit.raise(violation);
        }
        committed.is_ok()
    }

    /// Runs a `ref` body once, unless the guard is false.
    #[inline(always)]
    #[track_caller]
    fn try_read<R>(
        &self,
        guard: impl Fn(&S) -> bool,
        body: impl FnOnce(&S) -> R,
        visit: Option<&Visit>,
    ) -> Option<R> {
        loop {
            let snapshot = self.raw.store.load();
            if !guard(&snapshot) {
                return None;
            }
            if let Some(visit) = visit.filter(|_| C::ON) {
                let gate = self.raw.seize();
                if !snapshot.is_current() {
                    continue;
                }
                let verdict = Step::begin(visit, false, &[&*snapshot]).end(&[&*snapshot]);
                drop(gate);
                if let Err(violation) = verdict {
                    visit.raise(violation);
                }
            }
            return Some(body(&snapshot));
        }
    }
}

impl<T: Store<State: fmt::Debug>, C> fmt::Debug for Cas<T, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (*self.raw.store.load()).fmt(f)
    }
}

impl<T: Store<State: State>, C: Checks> check::Target for Cas<T, C> {
    fn monitor(&self) -> Option<&Arc<Monitor>> {
        self.monitor()
    }

    fn is_cas(&self) -> bool {
        true
    }

    fn is_free(&self) -> bool {
        true
    }

    fn inspect(&self, _: bool, look: &mut dyn FnMut(&dyn State)) {
        let _gate = self.raw.seize();
        look(&*self.raw.store.load());
    }
}

// SAFETY: the monitor is this resource's own, and the state's type cannot change since `Cas` is
// invariant in it.
unsafe impl<T: Store<State: State>, C: Checks> check::Resource for Cas<T, C> {
    type State = T::State;
}
