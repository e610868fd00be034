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
use crate::check::resource::{Intent, Step};
use crate::check::{self, BlockEntry, Checks, Maybe, Record, Runtime, State};
use crate::primitives::const_fn;
use crate::sched::{self, Access, Action, CallSite, Point};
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
    type WorkingCopy: DerefMut<Target = Self::Target>;

    fn copy(&self) -> Self::WorkingCopy
    where
        Self::Target: Clone;
    fn is_current(&self) -> bool;
    /// Makes `copy` the state if this snapshot is still current, and else gives it back.
    fn commit(&self, copy: Self::WorkingCopy) -> Result<(), Self::WorkingCopy>;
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
    pub fn runtime(&self) -> Runtime<C> {
        Runtime::default()
    }
}

impl<S: State, T: Store<State = S>, C: Checks> Cas<T, C> {
    #[track_caller]
    pub fn into_state(self) -> S {
        let state = self.raw.store.into_state();
        if let Some(record) = self.checks.record(S::name()) {
            check::resource::retire(record, &state);
        }
        state
    }

    pub fn mark(&self, report: &str) {
        check::resource::record::mark(&check::report::Violation::repeat(report), self.record());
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
    fn record(&self) -> Option<&Arc<Record>> {
        self.checks.record(S::name())
    }

    /// `None` is a refused re-entry.
    #[inline(always)]
    #[track_caller]
    fn entry(
        &self,
        site: CallSite,
        waits: bool,
        useful: &dyn Fn() -> bool,
    ) -> Option<C::Only<BlockEntry>> {
        let Some(record) = self.record() else { return Some(Default::default()) };
        let intent = Intent { site, waits, exclusive: false, access: Access::Read };
        let entry = BlockEntry::begin(smallvec![Arc::clone(record)], intent, &|| true, useful)?;
        if record.is_behind() {
            let _gate = self.raw.seize();
            entry.arrive(&[&*self.raw.store.load()]);
        }
        Some(Maybe::some(entry))
    }

    /// To be called while the gate is still held.
    fn after_wait(&self, outcome: Outcome, entry: Option<&BlockEntry>) {
        if let (Outcome::TimedOut, Some(entry)) = (outcome, entry) {
            entry.time_out(&[&*self.raw.store.load()]);
        }
    }

    /// Runs a writing body until it commits. `None` means that the guard was false.
    #[inline(always)]
    #[track_caller]
    fn try_write<R>(
        &self,
        guard: impl Fn(&S) -> bool,
        body: impl Fn(&mut S) -> R,
        entry: Option<&BlockEntry>,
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
                let mut copy = snapshot.copy();
                let result = body(&mut copy);
                let committed = match entry {
                    Some(entry) if C::ON => self.commit_checked(&snapshot, copy, entry),
                    _ => snapshot.commit(copy).is_ok(),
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
        copy: <T::Snapshot<'a> as Snapshot>::WorkingCopy,
        entry: &BlockEntry,
    ) -> bool {
        if sched::exploring() {
            sched::note(|| "runs the body on a copy".to_owned());
            sched::switch(&Point {
                objects: &entry.objects(),
                ..Point::new(Action::Commit, entry.site)
            });
        }
        let gate = self.raw.seize();
        if !snapshot.is_current() {
            sched::note(|| "commit fails; retries".to_owned());
            drop(gate);
            return false;
        }
        let verdict = Step::begin(entry, true, &[&**snapshot]).end(&[&*copy]);
        let committed = snapshot.commit(copy);
        drop(gate);
        if let Err(violation) = verdict {
            entry.raise(violation);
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
        entry: Option<&BlockEntry>,
    ) -> Option<R> {
        loop {
            let snapshot = self.raw.store.load();
            if !guard(&snapshot) {
                return None;
            }
            if let Some(entry) = entry.filter(|_| C::ON) {
                let gate = self.raw.seize();
                if !snapshot.is_current() {
                    continue;
                }
                let verdict = Step::begin(entry, false, &[&*snapshot]).end(&[&*snapshot]);
                drop(gate);
                if let Err(violation) = verdict {
                    entry.raise(violation);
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
    fn record(&self) -> Option<&Arc<Record>> {
        self.record()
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

// SAFETY: the record is this resource's own, and the state's type cannot change since `Cas` is
// invariant in it.
unsafe impl<T: Store<State: State>, C: Checks> check::Resource for Cas<T, C> {
    type State = T::State;
}
