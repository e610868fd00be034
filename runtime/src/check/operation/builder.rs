//! Putting a contract together from an operation's clauses on one target.

#![allow(missing_docs)]

use super::call::{self, Callee, ContractCalls, TargetList};
use crate::check::contract::{
    AnyClause, Ask, Clause, Clauses, CopyStore, Declared, OperationKind, ResultHistory,
    ReturnAccess, TypedClause,
};
use crate::check::progress::{FormulaBuilder, Term};
use crate::check::report::{Compare, Copies};
use crate::check::resource::{Locking, Resource, Target};
use crate::sched::ClauseSource;
use smallvec::SmallVec;
use std::marker::PhantomData;
use std::sync::Arc;

/// A type that is invariant in `'a`.
type Invariant<'a> = fn(&'a ()) -> &'a ();
pub(super) type Lifetimes<'a, 'b> = PhantomData<(Invariant<'a>, Invariant<'b>)>;

/// Connects a clause that names the result to the steps recorded for it.
pub struct ResultClause<Old, New> {
    /// Which of the operation's contracts the clause belongs to.
    pub(super) call_index: usize,
    pub(super) source: ClauseSource,
    pub(super) history: ResultHistory<Old, New>,
}

/// The targets of a contract, whose states are the list `K`.
pub struct Targets<'a, 'captures, 'env, K, const ASYNC: bool> {
    /// The operation's contracts so far. `None` if the whole operation is unchecked, and so builds none.
    calls: Option<&'a mut ContractCalls>,
    list: TargetList<'a>,
    lifetimes: Lifetimes<'captures, 'env>,
    types: PhantomData<fn(K) -> K>,
}

impl<'a, 'captures, 'env, const ASYNC: bool> Targets<'a, 'captures, 'env, (), ASYNC> {
    pub(super) fn new(calls: Option<&'a mut ContractCalls>) -> Self {
        Self { calls, list: SmallVec::new(), lifetimes: PhantomData, types: PhantomData }
    }

    /// Names the only target.
    pub fn on<R: Resource>(
        self,
        target: &'a R,
    ) -> Targets<'a, 'captures, 'env, (R::State, ()), ASYNC> {
        let list = SmallVec::from_buf_and_len([target as &dyn Target; 2], 1);
        Targets { calls: self.calls, list, lifetimes: PhantomData, types: PhantomData }
    }
}

impl<'a, 'captures, 'env, K, const ASYNC: bool> Targets<'a, 'captures, 'env, K, ASYNC> {
    /// Names one more member of a tuple.
    pub fn jointly_on<R: Resource + Locking>(
        self,
        target: &'a R,
    ) -> Targets<'a, 'captures, 'env, (R::State, K), ASYNC> {
        let Self { calls, mut list, lifetimes, .. } = self;
        list.push(target);
        Targets { calls, list, lifetimes, types: PhantomData }
    }

    pub fn builder(self) -> ContractBuilder<'a, 'captures, 'env, K, ASYNC> {
        let formula = FormulaBuilder::default();
        let declared = Declared::OnFunction;
        ContractBuilder { targets: self, clauses: Clauses::boxed(), formula, declared }
    }
}

/// A contract being put together.
pub struct ContractBuilder<'a, 'captures, 'env, K, const ASYNC: bool> {
    targets: Targets<'a, 'captures, 'env, K, ASYNC>,
    clauses: Box<Clauses>,
    /// The terms of the next `terminates_if`.
    formula: FormulaBuilder,
    declared: Declared,
}

/// Boxes a clause to erase its types. This is a macro so that the compiler has one function fewer to
/// make for each clause.
macro_rules! erased {
    ($answer:expr, $copies:expr) => {
        Box::new(TypedClause { answer: $answer, copies: $copies, types: PhantomData })
    };
}

impl<'captures, 'env, K, const ASYNC: bool> ContractBuilder<'_, 'captures, 'env, K, ASYNC> {
    /// Makes a clause for this contract. `relation` must be a [`TypedClause`] over `K`, with a
    /// `Send + 'captures` closure and `'env` copies, and the clause must be stored in this builder.
    #[track_caller]
    fn clause(&self, text: &'static str, relation: Box<dyn AnyClause + '_>) -> Clause {
        // SAFETY: a contract shows clauses the states that belong to its targets' records, whose
        // types are `K` by `Resource`. The operation drops its clauses within the lifetimes (see
        // `Operation`), after waiting for any other thread's step unless they are `'static`;
        // a step calls `forget` as it ends.
        unsafe { Clause::new(ClauseSource::here(text), relation) }
    }

    #[track_caller]
    pub fn guar<Old: Copies + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, K, Old, ()>) -> bool + Send + 'captures,
    ) {
        let clause = self.clause(text, erased!(clause, CopyStore::RELATION));
        self.clauses.guars.push(clause);
    }

    #[track_caller]
    pub fn ensures<Old: Compare + Send + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, K, Old, ()>) -> bool + Send + 'captures,
    ) {
        let clause = self.clause(text, erased!(clause, CopyStore::postcondition(None)));
        self.clauses.postcondition.clauses.push(clause);
    }

    /// Adds an `ensures` that names the result. The operation must `judge` it at the return.
    #[track_caller]
    pub fn ensures_result<Old: Compare + Send + 'env, New: Send + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, K, Old, New>) -> bool + Send + 'captures,
    ) -> ResultClause<Old, New> {
        let history = ResultHistory::default();
        let copies = CopyStore::postcondition(Some(Arc::clone(&history)));
        let clause = self.clause(text, erased!(clause, copies));
        self.clauses.postcondition.clauses.push(clause);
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

    /// Says that the clauses are those of a method of a `#[contracts]` trait.
    pub fn declared_in_trait(&mut self) {
        self.declared = Declared::InTrait;
    }

    /// Says that the clauses are those that an impl adds to its trait's.
    pub fn declared_in_impl(&mut self) {
        self.declared = Declared::InImpl;
    }

    /// Checks the state at the call of the function `name`, and brings the contract into force.
    /// If the function's blocks wait fairly, its call must not overtake the queue.
    #[track_caller]
    pub fn call(mut self, name: &'static str, waits_fairly: bool) {
        if cfg!(panic = "abort") {
            self.clauses.drop_those_that_may_panic();
        }
        if let Some(calls) = self.targets.calls {
            let kind = if ASYNC { OperationKind::Future } else { OperationKind::Function };
            let callee = Callee { name, declared: self.declared, kind, waits_fairly };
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
        let clause = self.clause(text, erased!(clause, CopyStore::RELATION));
        self.clauses.requires.push(clause);
    }

    #[track_caller]
    pub fn rely<Old: Copies + 'env>(
        &mut self,
        text: &'static str,
        clause: impl Fn(&mut Ask<'_, (S, ()), Old, ()>) -> bool + Send + 'captures,
    ) {
        let clause = self.clause(text, erased!(clause, CopyStore::RELATION));
        self.clauses.relies.push(clause);
    }

    /// Adds the `terminates_if` whose terms have just been built. `whole` is the last of them.
    #[track_caller]
    pub fn terminates_if(&mut self, text: &'static str, mut whole: Term) {
        let mut formula = std::mem::take(&mut self.formula);
        // Other threads' commits can make a `cas` block retry for ever, whatever its formula says.
        if self.targets.list[0].is_cas() {
            let quiescent = formula.quiescent();
            whole = formula.and(whole, quiescent);
        }
        self.clauses.formulas.push(Box::new(formula.finish(ClauseSource::here(text), whole)));
    }

    /// Fails to compile for a `cas` resource, which cannot be more than weakly fair.
    pub fn needs_lock<R: Locking>(&self, _: &R) {}
}

/// The terms of a `terminates_if`, each named as the operator that users write.
impl<'captures, 'env, S, const ASYNC: bool> ContractBuilder<'_, 'captures, 'env, (S, ()), ASYNC> {
    pub fn state_predicate<Old: Copies + 'env>(
        &mut self,
        clause: impl Fn(&mut Ask<'_, (S, ()), Old, ()>) -> bool + Send + 'captures,
    ) -> Term {
        let clause = self.clause("", erased!(clause, CopyStore::RELATION));
        self.formula.state_predicate(clause)
    }

    pub fn eventually_env<Old: Copies + 'env>(
        &mut self,
        clause: impl Fn(&mut Ask<'_, (S, ()), Old, ()>) -> bool + Send + 'captures,
    ) -> Term {
        let clause = self.clause("", erased!(clause, CopyStore::RELATION));
        self.formula.eventually_env(clause)
    }

    pub fn always_env<Old: Copies + 'env>(
        &mut self,
        clause: impl Fn(&mut Ask<'_, (S, ()), Old, ()>) -> bool + Send + 'captures,
    ) -> Term {
        let clause = self.clause("", erased!(clause, CopyStore::RELATION));
        self.formula.always_env(clause)
    }

    pub fn constant_true(&mut self) -> Term {
        self.formula.constant_true()
    }

    pub fn quiescent(&mut self) -> Term {
        self.formula.quiescent()
    }

    pub fn eventually(&mut self, operand: Term) -> Term {
        self.formula.eventually(operand)
    }

    pub fn always(&mut self, operand: Term) -> Term {
        self.formula.always(operand)
    }

    pub fn not(&mut self, operand: Term) -> Term {
        self.formula.not(operand)
    }

    pub fn and(&mut self, left: Term, right: Term) -> Term {
        self.formula.and(left, right)
    }

    pub fn or(&mut self, left: Term, right: Term) -> Term {
        self.formula.or(left, right)
    }
}
