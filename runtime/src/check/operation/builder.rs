//! Putting a contract together from an operation's clauses on one target.

#![allow(missing_docs)]

use super::call::{self, Callee, ContractCalls, TargetList};
use crate::check::contract::{OperationKind, ReturnAccess, Ask, Clause, Clauses, ResultHistory, CopyStore, AnyClause, TypedClause};
use crate::check::progress::{Atom, FormulaMonitor};
use crate::check::report::{Compare, Copies};
use crate::check::resource::{Locking, Resource, Target};
use crate::sched::ClauseSource;
use smallvec::SmallVec;
use std::marker::PhantomData;
use std::sync::Arc;

type Invariant<'a> = fn(&'a ()) -> &'a ();
pub(super) type Lifetimes<'a, 'b> = PhantomData<(Invariant<'a>, Invariant<'b>)>;

/// Connects a clause that names the result to the steps recorded for it.
pub struct ResultClause<Old, New> {
    /// Which of the operation's calls it belongs to.
    pub(super) call_index: usize,
    pub(super) source: ClauseSource,
    pub(super) history: ResultHistory<Old, New>,
}

/// The targets of a contract, whose states are the list `K`.
pub struct Targets<'a, 'captures, 'env, K, const ASYNC: bool> {
    /// The operation's. `None` only where the whole operation is unchecked, and so builds none.
    calls: Option<&'a mut ContractCalls>,
    list: TargetList<'a>,
    lifetimes: Lifetimes<'captures, 'env>,
    types: PhantomData<fn(K) -> K>,
}

impl<'a, 'captures, 'env, const ASYNC: bool> Targets<'a, 'captures, 'env, (), ASYNC> {
    pub(super) fn new(calls: Option<&'a mut ContractCalls>) -> Self {
        Self { calls, list: SmallVec::new(), lifetimes: PhantomData, types: PhantomData }
    }

    pub fn on<R: Resource>(
        self,
        target: &'a R,
    ) -> Targets<'a, 'captures, 'env, (R::State, ()), ASYNC> {
        let list = SmallVec::from_buf_and_len([target as &dyn Target; 2], 1);
        Targets { calls: self.calls, list, lifetimes: PhantomData, types: PhantomData }
    }
}

impl<'a, 'captures, 'env, K, const ASYNC: bool> Targets<'a, 'captures, 'env, K, ASYNC> {
    pub fn jointly_on<R: Resource + Locking>(
        self,
        target: &'a R,
    ) -> Targets<'a, 'captures, 'env, (R::State, K), ASYNC> {
        let Self { calls, mut list, lifetimes, .. } = self;
        list.push(target);
        Targets { calls, list, lifetimes, types: PhantomData }
    }

    pub fn builder(self) -> ContractBuilder<'a, 'captures, 'env, K, ASYNC> {
        ContractBuilder { targets: self, clauses: Clauses::boxed(), atoms: Vec::new(), waits_fairly: false }
    }
}

/// A contract being put together.
pub struct ContractBuilder<'a, 'captures, 'env, K, const ASYNC: bool> {
    targets: Targets<'a, 'captures, 'env, K, ASYNC>,
    clauses: Box<Clauses>,
    /// The predicates of the next formula.
    atoms: Vec<Atom>,
    waits_fairly: bool,
}

/// What a clause is for.
enum ClauseKind {
    Requires,
    Rely,
    Guar,
    Ensures,
    /// A formula's predicate, by its letter in the formula's shape.
    Atom(char),
}

/// A clause with its types erased. It is a macro so that the compiler has one function fewer to
/// make for each clause.
macro_rules! erased {
    ($answer:expr, $kept:expr) => {
        Box::new(TypedClause { answer: $answer, kept: $kept, types: PhantomData })
    };
}

impl<'captures, 'env, K, const ASYNC: bool> ContractBuilder<'_, 'captures, 'env, K, ASYNC> {
    /// `relation` is a [`TypedClause`] over `K`, with a `Send + 'captures` closure and `'env` copies.
    #[track_caller]
    fn add(&mut self, kind: ClauseKind, text: &'static str, relation: Box<dyn AnyClause + '_>) {
        // SAFETY: a contract shows clauses the states that belong to its targets' records, whose
        // types are `K` by `Resource`. The operation drops its clauses within the lifetimes (see
        // `Operation`), after waiting for any other thread's step unless they are `'static`;
        // a step calls `forget` as it ends.
        let clause = unsafe { Clause::new(ClauseSource::here(text), relation) };
        match kind {
            ClauseKind::Requires => self.clauses.requires.push(clause),
            ClauseKind::Rely => self.clauses.relies.push(clause),
            ClauseKind::Guar => self.clauses.guars.push(clause),
            ClauseKind::Ensures => self.clauses.postcondition.clauses.push(clause),
            ClauseKind::Atom('e') => self.atoms.push(Atom::EnvironmentSatisfies(clause)),
            ClauseKind::Atom('a') => self.atoms.push(Atom::EnvironmentBreaks(clause)),
            ClauseKind::Atom(_) => self.atoms.push(Atom::State(clause)),
        }
    }

    #[track_caller]
    pub fn guar<Old: Copies + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, K, Old, ()>) -> bool + Send + 'captures,
    ) {
        self.add(ClauseKind::Guar, text, erased!(clause, CopyStore::RELATION));
    }

    #[track_caller]
    pub fn ensures<Old: Compare + Send + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, K, Old, ()>) -> bool + Send + 'captures,
    ) {
        self.add(ClauseKind::Ensures, text, erased!(clause, CopyStore::postcondition(None)));
    }

    #[track_caller]
    pub fn ensures_result<Old: Compare + Send + 'env, New: Send + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, K, Old, New>) -> bool + Send + 'captures,
    ) -> ResultClause<Old, New> {
        let history = ResultHistory::default();
        let kept = CopyStore::postcondition(Some(Arc::clone(&history)));
        self.add(ClauseKind::Ensures, text, erased!(clause, kept));
        self.clauses.postcondition.names_result = true;
        ResultClause { call_index: self.call_index(), source: ClauseSource::here(text), history }
    }

    /// The place that this contract will have among the operation's.
    fn call_index(&self) -> usize {
        self.targets.calls.as_ref().map_or(0, |calls| calls.len())
    }

    /// Lets the state at the return satisfy the `ensures` clauses, all of which must have been added.
    /// The function will pass the targets to `see_state_at_return`.
    pub fn inspect_state_at_return(&mut self) {
        // The state must be the one in which the rely ends, and a rely sees every step anyway.
        let has_rely = !self.clauses.relies.is_empty();
        let access = if has_rely { ReturnAccess::Watch } else { ReturnAccess::Inspect };
        self.clauses.postcondition.accept_state_at_return(access);
    }

    /// As `inspect_state_at_return`, for a function whose body may move or drop a target.
    pub fn watch_state_until_return(&mut self) {
        self.clauses.postcondition.accept_state_at_return(ReturnAccess::Watch);
    }

    /// Says that the function's blocks wait fairly, so that its call must not overtake the queue.
    pub fn waits_fairly(&mut self) {
        self.waits_fairly = true;
    }

    /// Checks the state at the call of the function `name`, and brings the contract into force.
    #[track_caller]
    pub fn call(mut self, name: &'static str) {
        if cfg!(panic = "abort") {
            self.clauses.keep_only_fatal();
        }
        if let Some(calls) = self.targets.calls {
            let kind = if ASYNC { OperationKind::Future } else { OperationKind::Function };
            let callee = Callee { name, kind, waits_fairly: self.waits_fairly };
            call::begin(&callee, &self.targets.list, self.clauses, calls);
        }
    }
}

/// Clauses about the environment, which have a single target.
impl<'captures, 'env, S, const ASYNC: bool> ContractBuilder<'_, 'captures, 'env, (S, ()), ASYNC> {
    #[track_caller]
    pub fn requires(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, (S, ()), (), ()>) -> bool + Send + 'captures,
    ) {
        self.add(ClauseKind::Requires, text, erased!(clause, CopyStore::RELATION));
    }

    #[track_caller]
    pub fn rely<Old: Copies + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, (S, ()), Old, ()>) -> bool + Send + 'captures,
    ) {
        self.add(ClauseKind::Rely, text, erased!(clause, CopyStore::RELATION));
    }

    /// Adds a formula's predicate, whose `kind` is its letter in the formula's shape.
    #[track_caller]
    pub fn atom<Old: Copies + 'env>(
        &mut self,
        kind: char,
        clause: impl Fn(&mut Ask<'_, (S, ()), Old, ()>) -> bool + Send + 'captures,
    ) {
        self.add(ClauseKind::Atom(kind), "", erased!(clause, CopyStore::RELATION));
    }

    /// Adds a formula over the atoms added since the last one (see [`FormulaMonitor::new`]).
    #[track_caller]
    pub fn terminates_if(&mut self, text: &'static str, shape: &'static str) {
        let (source, atoms) = (ClauseSource::here(text), std::mem::take(&mut self.atoms));
        self.clauses.formulas.push(Box::new(FormulaMonitor::new(
            source,
            shape,
            atoms,
            self.targets.list[0].is_cas(),
        )));
    }

    pub fn needs_lock<R: Locking>(&self, _: &R) {}
}
