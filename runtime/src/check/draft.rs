//! Putting a contract together from an operation's clauses on one target.

#![allow(missing_docs)]

use super::clause::{Ask, Clause, History, Typed};
use super::context::Contracts;
use super::contract::Clauses;
use super::operation::Lifetimes;
use super::progress::{Atom, Progress};
use super::report::Source;
use super::values::{Compare, Snapshot};
use super::{Monitor, State, call};
use smallvec::SmallVec;
use std::marker::PhantomData;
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
    fn as_lock(&self) -> &Self::Lock;
}

/// Connects a clause that names the result to the steps recorded for it.
pub struct Ticket<Old, New> {
    pub(super) serial: usize,
    pub(super) source: Source,
    pub(super) history: History<Old, New>,
}

/// The targets of a contract, whose states are the list `K`.
pub struct Targets<'a, 'captures, 'env, K, const ASYNC: bool> {
    /// The operation's. `None` only where the whole operation is unchecked, and so never drafts.
    contracts: Option<&'a mut Contracts>,
    list: SmallVec<[&'a dyn Target; 2]>,
    lifetimes: Lifetimes<'captures, 'env>,
    types: PhantomData<fn(K) -> K>,
}

impl<'a, 'captures, 'env, const ASYNC: bool> Targets<'a, 'captures, 'env, (), ASYNC> {
    #[inline(always)]
    pub(super) fn new(contracts: Option<&'a mut Contracts>) -> Self {
        Self { contracts, list: SmallVec::new(), lifetimes: PhantomData, types: PhantomData }
    }

    #[inline(always)]
    pub fn on<R: Resource>(
        self,
        target: &'a R,
    ) -> Targets<'a, 'captures, 'env, (R::State, ()), ASYNC> {
        let list = SmallVec::from_buf_and_len([target as &dyn Target; 2], 1);
        Targets { contracts: self.contracts, list, lifetimes: PhantomData, types: PhantomData }
    }
}

impl<'a, 'captures, 'env, K, const ASYNC: bool> Targets<'a, 'captures, 'env, K, ASYNC> {
    pub fn jointly_on<R: Resource + Locking>(
        self,
        target: &'a R,
    ) -> Targets<'a, 'captures, 'env, (R::State, K), ASYNC> {
        let Self { contracts, mut list, lifetimes, .. } = self;
        list.push(target);
        Targets { contracts, list, lifetimes, types: PhantomData }
    }

    #[inline(always)]
    pub fn draft(self) -> Draft<'a, 'captures, 'env, K, ASYNC> {
        Draft { targets: self, clauses: Box::default(), atoms: Vec::new() }
    }
}

/// A contract being put together.
pub struct Draft<'a, 'captures, 'env, K, const ASYNC: bool> {
    targets: Targets<'a, 'captures, 'env, K, ASYNC>,
    clauses: Box<Clauses>,
    atoms: Vec<Atom>,
}

impl<'captures, 'env, K, const ASYNC: bool> Draft<'_, 'captures, 'env, K, ASYNC> {
    fn erase<Old, New, F>(source: Source, typed: Typed<K, Old, New, F>) -> Clause
    where
        Old: Snapshot + 'env,
        New: 'env,
        F: Fn(&mut Ask<'_, K, Old, New>) + Send + 'captures,
    {
        // SAFETY: a contract shows clauses the states that belong to its targets' monitors, whose
        // types are `K` by `Resource`. The operation drops its clauses within the lifetimes (see
        // `Operation`), after waiting for any other thread's step unless they are `'static`; a step calls `forget` as it ends.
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
            serial: self.targets.contracts.as_ref().map_or(0, |contracts| contracts.len()),
            source,
            history,
        }
    }

    /// Makes the call. If the function waits fairly, this does not queue for the resource.
    #[track_caller]
    #[inline(always)]
    pub fn call(self, name: &'static str, fair: bool) {
        if let Some(contracts) = self.targets.contracts {
            call::begin(name, &self.targets.list, self.clauses, fair, ASYNC, contracts);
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
        self.clauses.progress.push(Progress::new(
            source,
            shape,
            atoms,
            self.targets.list[0].is_cas(),
        ));
    }

    pub fn needs_lock<R: Locking>(&self, _: &R) {}
}
