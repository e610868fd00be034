//! Putting a contract together from an operation's clauses on one target.

#![allow(missing_docs)]

use super::clause::{Ask, Clause, History, Typed};
use super::context::{self, Contracts};
use super::contract::Clauses;
use super::operation::Lifetimes;
use super::progress::{Atom, Progress};
use super::report::Source;
use super::values::{Compare, Snapshot};
use super::{Contract, Monitor, Monitors, State, call};
use crate::sched::{self, Event};
use smallvec::SmallVec;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;

/// What a contract needs of a backend.
pub trait Target {
    fn monitor(&self) -> Option<&Arc<Monitor>>;
    fn is_cas(&self) -> bool;
    /// Whether `inspect` would go ahead at once.
    fn is_free(&self) -> bool;
    /// Shows the state with steps kept off it. Unless it may `wait`, it can decline.
    fn inspect(&self, wait: bool, look: &mut dyn FnMut(&dyn State));
}

/// A backend, with the type of its state.
///
/// # Safety
///
/// Every state that is shown to the checks with this target's monitor must be a `Self::State`.
pub unsafe trait Resource: Target {
    type State;
}

#[diagnostic::on_unimplemented(
    message = "this needs a resource with `backend = lock`",
    label = "the target has `backend = cas`",
    note = "a `cas` resource cannot be part of a tuple, or promise more than weak fairness: \
            `quiescent`, `eventually(always(..))`, `eventually(always_env(..))` and `&&` of these",
    note = "use `backend = lock`"
)]
pub trait Locking {
    /// `Self`. Naming it keeps the compiler from adding a second error to the one above.
    type Lock;
    fn lock(&self) -> &Self::Lock;
}

/// Connects a clause that names the result to the steps recorded for it.
pub struct Ticket<Old, New> {
    pub(super) serial: usize,
    pub(super) source: Source,
    pub(super) history: History<Old, New>,
}

/// A contract being put together, on targets whose states are the list `K`.
pub struct Draft<'a, 'captures, 'env, K, const ASYNC: bool> {
    /// The operation's. `None` only where the whole operation is unchecked, and so never drafts.
    contracts: Option<&'a mut Contracts>,
    lifetimes: Lifetimes<'captures, 'env>,
    targets: SmallVec<[&'a dyn Target; 2]>,
    clauses: Clauses,
    atoms: Vec<Atom>,
    types: PhantomData<fn(K) -> K>,
}

impl<'a, 'captures, 'env, const ASYNC: bool> Draft<'a, 'captures, 'env, (), ASYNC> {
    #[inline]
    pub(super) fn new(contracts: Option<&'a mut Contracts>) -> Self {
        let (targets, clauses, atoms) = Default::default();
        Self { contracts, lifetimes: PhantomData, targets, clauses, atoms, types: PhantomData }
    }

    #[inline]
    pub fn on<R: Resource>(
        self,
        target: &'a R,
    ) -> Draft<'a, 'captures, 'env, (R::State, ()), ASYNC> {
        self.with_target(target)
    }
}

impl<'a, 'captures, 'env, K, const ASYNC: bool> Draft<'a, 'captures, 'env, K, ASYNC> {
    pub fn jointly_on<R: Resource + Locking>(
        self,
        target: &'a R,
    ) -> Draft<'a, 'captures, 'env, (R::State, K), ASYNC> {
        self.with_target(target)
    }

    /// Starts afresh, since earlier clauses were written for other types.
    #[inline]
    fn with_target<R: Resource>(
        mut self,
        target: &'a R,
    ) -> Draft<'a, 'captures, 'env, (R::State, K), ASYNC> {
        self.targets.push(target);
        let Draft { contracts, lifetimes, clauses, atoms, .. } =
            Draft::<_, ASYNC>::new(self.contracts);
        Draft { contracts, lifetimes, targets: self.targets, clauses, atoms, types: PhantomData }
    }

    fn erase<Old, New, F>(source: Source, typed: Typed<K, Old, New, F>) -> Clause
    where
        Old: Snapshot + 'env,
        New: 'env,
        F: Fn(&mut Ask<'_, K, Old, New>) + Send + 'captures,
    {
        // SAFETY: a contract shows clauses the states that belong to its targets' monitors, whose
        // types are `K` by `Resource`. The operation drops its clauses within the lifetimes (see
        // `Operation`), after waiting for any other thread's step; a step calls `forget` as it ends.
        unsafe { Clause::new(source, typed) }
    }

    #[track_caller]
    pub fn guar<Old: Snapshot + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, K, Old, ()>) + Send + 'captures,
    ) {
        self.clauses.guars.push(Self::erase(Source::here(text), Typed::relation(clause)));
    }

    #[track_caller]
    pub fn ensures<Old: Compare + Send + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, K, Old, ()>) + Send + 'captures,
    ) {
        let clause = Self::erase(Source::here(text), Typed::postcondition(clause, None));
        self.clauses.effect.clauses.push(clause);
    }

    #[track_caller]
    pub fn ensures_result<Old: Compare + Send + 'env, New: Send + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, K, Old, New>) + Send + 'captures,
    ) -> Ticket<Old, New> {
        let (source, history) = (Source::here(text), History::default());
        let typed = Typed::postcondition(clause, Some(Arc::clone(&history)));
        self.clauses.effect.clauses.push(Self::erase(source, typed));
        self.clauses.effect.names_result = true;
        Ticket {
            serial: self.contracts.as_ref().map_or(0, |contracts| contracts.len()),
            source,
            history,
        }
    }

    /// Makes the call. If the function waits fairly, this does not queue for the resource.
    #[track_caller]
    pub fn call(self, name: &'static str, fair: bool) {
        let monitors = self.targets.iter().map(|target| target.monitor().cloned());
        let Some((monitors, contracts)) =
            monitors.collect::<Option<Monitors>>().zip(self.contracts)
        else {
            return;
        };
        // Inside a block on the target its state is out of reach, and any step would be a re-entry.
        if context::with(|context| monitors.iter().any(|m| context.holding(m).is_some())) {
            return;
        }
        if sched::exploring() {
            self.clauses.sources().for_each(|source| sched::record(Event::Reached(source)));
        }
        let contract = Arc::new(Contract::new(name, monitors, self.clauses));
        contracts.push(Arc::clone(&contract));
        if contract.has_formula {
            sched::record(Event::Promised(&contract));
        }
        call::start(&contract, &self.targets, fair, Location::caller());
        if !ASYNC {
            context::with(|context| context.contracts.push(contract));
        }
    }
}

/// Clauses about the environment, which have a single target.
impl<'captures, 'env, S, const ASYNC: bool> Draft<'_, 'captures, 'env, (S, ()), ASYNC> {
    #[track_caller]
    pub fn requires(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, (S, ()), (), ()>) + Send + 'captures,
    ) {
        self.clauses.requires.push(Self::erase(Source::here(text), Typed::relation(clause)));
    }

    #[track_caller]
    pub fn rely<Old: Snapshot + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, (S, ()), Old, ()>) + Send + 'captures,
    ) {
        self.clauses.relies.push(Self::erase(Source::here(text), Typed::relation(clause)));
    }

    /// Adds a formula's predicate, whose `kind` is its letter in the formula's shape.
    #[track_caller]
    pub fn atom<Old: Snapshot + 'env>(
        &mut self,
        kind: char,
        clause: impl Fn(&mut Ask<'_, (S, ()), Old, ()>) + Send + 'captures,
    ) {
        let clause = Self::erase(Source::here(""), Typed::relation(clause));
        self.atoms.push(match kind {
            'e' => Atom::EnvironmentSatisfies(clause),
            'a' => Atom::EnvironmentBreaks(clause),
            _ => Atom::State(clause),
        });
    }

    /// Adds a formula over the atoms added since the last one (see [`Progress::new`]).
    #[track_caller]
    pub fn terminates_if(&mut self, text: &'static str, shape: &'static str) {
        let (source, atoms) = (Source::here(text), std::mem::take(&mut self.atoms));
        self.clauses.progress.push(Progress::new(source, shape, atoms, self.targets[0].is_cas()));
    }

    pub fn needs_lock<R: Locking>(&self, _: &R) {}
}
