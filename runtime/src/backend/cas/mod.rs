//! `backend = cas`: a body runs on a copy, which is committed by compare-and-swap.

#![allow(missing_docs)]

mod pointer;
mod raw;
mod word;

pub use pointer::Pointer;
pub use word::{Field, Packed, Word};

use super::body::{self, Limit, Outcome};
use super::future::{Attempt, Block};
use super::place::{self, GuardSource, Place, Room, Seized, TaskGuard};
use super::waiter::{self, TaskWaiter, Wait};
use crate::check::{self, Checks, Intent, Kit, Monitor, Site, State, Step, Visit};
use crate::sched::{self, Access, Action, Point};
use crate::sync::const_fn;
use crate::wait::{Deadline, Fairness, Predicate, TimedOut};
use raw::RawCas;
use smallvec::smallvec;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::task::{Context, Poll};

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

    /// The outer `None` is a refused re-entry; the inner one, an unchecked resource.
    #[inline(always)]
    #[track_caller]
    fn visit(&self, site: Site, waits: bool, useful: &dyn Fn() -> bool) -> Option<Option<Visit>> {
        let Some(monitor) = self.monitor() else { return Some(None) };
        let intent = Intent { site, waits, exclusive: false, access: Access::Read };
        let visit = Visit::begin(smallvec![Arc::clone(monitor)], intent, &|| true, useful)?;
        if monitor.is_behind() {
            let _gate = self.raw.seize();
            visit.arrive(&[&*self.raw.store.load()]);
        }
        Some(Some(visit))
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
            raw::back_off(&mut failures);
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

/// A block before its body. The guard is kept, since every retry tests it again.
pub struct Entered<'a, T: Store, C, G, L> {
    cas: &'a Cas<T, C>,
    site: Site,
    guard: Option<G>,
    limit: L,
}

impl<S: State, T: Store<State = S>, C: Checks, G: Fn(&S) -> bool + Sync, L: Limit>
    Entered<'_, T, C, G, L>
{
    #[inline(always)]
    #[track_caller]
    pub fn write<R>(self, body: impl Fn(&mut S) -> R) -> L::Output<R>
    where
        S: Clone,
    {
        self.run(|guard, visit| {
            self.cas.try_write(|state| guard.is_none_or(|g| g(state)), &body, visit)
        })
    }

    #[inline(always)]
    #[track_caller]
    pub fn read<R>(self, body: impl FnOnce(&S) -> R) -> L::Output<R> {
        let mut body = Some(body);
        self.run(|guard, visit| {
            let body = |state: &S| body.take().expect("runs once")(state);
            self.cas.try_read(|state| guard.is_none_or(|g| g(state)), body, visit)
        })
    }

    #[inline(always)]
    #[track_caller]
    fn run<R>(
        &self,
        mut attempt: impl FnMut(Option<&G>, Option<&Visit>) -> Option<R>,
    ) -> L::Output<R> {
        let (raw, guard, timeout) = (&self.cas.raw, self.guard.as_ref(), self.limit.timeout());
        let useful = || timeout.is_some() || guard.is_none_or(|guard| guard(&raw.store.load()));
        let Some(visit) = self.cas.visit(self.site, guard.is_some(), &useful) else {
            return L::output(
                Outcome::Abandoned.instead(L::TIMED).unwrap_or_else(|| body::cannot_run()),
            );
        };
        let visit = visit.as_ref();
        L::output(match (attempt(guard, visit), guard) {
            (Some(result), _) => Ok(result),
            (None, Some(guard)) => {
                self.block(guard, visit, &mut |guarded| attempt(guarded.then_some(guard), visit))
            }
            (None, None) => unreachable!("only a guard declines"),
        })
    }

    #[cold]
    #[track_caller]
    fn block<R>(
        &self,
        guard: &Predicate<'_, S>,
        visit: Option<&Visit>,
        attempt: &mut dyn FnMut(bool) -> Option<R>,
    ) -> Result<R, TimedOut> {
        let (raw, deadline) = (&self.cas.raw, waiter::deadline(self.limit.timeout(), false));
        if deadline == Deadline::Now {
            sched::note(|| "times out".to_owned());
            return Err(TimedOut);
        }
        loop {
            let (mut seized, mut outcome) = (raw.seize(), Outcome::Ready);
            if !seized.admits(guard) {
                (seized, outcome) =
                    place::block(raw, seized, guard, Fairness::None, deadline, visit);
            }
            let _turn = seized.keep_turn();
            if let Some(result) =
                outcome.instead(L::TIMED).or_else(|| attempt(outcome == Outcome::Ready).map(Ok))
            {
                return result;
            }
        }
    }
}

/// A `with_async!` before it has been given its body.
pub struct Waiting<'a, T: Store, C, G, L> {
    cas: &'a Cas<T, C>,
    site: Site,
    place: Place<'a, RawCas<T>, TaskGuard<G>>,
    waiter: TaskWaiter,
    limit: PhantomData<L>,
}

impl<'a, S: State + 'a, T: Store<State = S>, C: Checks, G, L: Limit> Waiting<'a, T, C, G, L>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
{
    #[inline]
    pub fn write<R, F: Fn(&mut S) -> R>(self, body: F) -> Block<Self, F, L, true>
    where
        S: Clone,
    {
        Block::new(self, body)
    }

    #[inline]
    pub fn read<R, F: FnOnce(&S) -> R>(self, body: F) -> Block<Self, F, L, false> {
        Block::new(self, body)
    }

    fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        mut attempt: impl FnMut(&Predicate<'_, S>, Option<&Visit>) -> Option<R>,
    ) -> Poll<Result<R, TimedOut>> {
        let Self { cas, site, place, waiter, .. } = self;
        waiter::leaving_on_panic(place, |place| {
            let Some(visit) = cas.visit(site, true, &|| true) else {
                return Poll::Ready(
                    Outcome::Abandoned.instead(L::TIMED).unwrap_or_else(|| body::cannot_run()),
                );
            };
            let mut outcome = (!place.is_queued()).then_some(Outcome::Ready);
            loop {
                let result = match outcome {
                    Some(Outcome::Ready) => attempt(place.guard.get(), visit.as_ref()).map(Ok),
                    Some(other) => other
                        .instead(L::TIMED)
                        .or_else(|| attempt(&|_| true, visit.as_ref()).map(Ok)),
                    None => None,
                };
                if let Some(result) = result {
                    return Poll::Ready(result);
                }
                let seized = place.seize();
                outcome = Some(std::task::ready!(waiter.poll(cx, place, seized, visit.as_ref())).1);
            }
        })
    }
}

impl<'a, S: State + Clone + 'a, T: Store<State = S>, C: Checks, G, L: Limit, F, R> Attempt<F, true>
    for Waiting<'a, T, C, G, L>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
    F: Fn(&mut S) -> R,
{
    type Output = R;

    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let (cas, body) = (self.cas, body.as_ref().expect("checked by `Block`"));
        self.poll(cx, |guard, visit| cas.try_write(guard, body, visit))
    }
}

impl<'a, S: State + 'a, T: Store<State = S>, C: Checks, G, L: Limit, F, R> Attempt<F, false>
    for Waiting<'a, T, C, G, L>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
    F: FnOnce(&S) -> R,
{
    type Output = R;

    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let cas = self.cas;
        self.poll(cx, |guard, visit| {
            cas.try_read(guard, |state| body.take().expect("checked by `Block`")(state), visit)
        })
    }
}
