//! The call and the return of a function with contracts.

#![allow(missing_docs)]

use super::clause::{Ask, Clause, History, Typed, attempt};
use super::contract::Clauses;
use super::effect::{Miss, Shortfall};
use super::progress::{Atom, Progress};
use super::report::{Evidence, Source};
use super::values::{Compare, Snapshot};
use super::visit::Monitors;
use super::{Contract, Monitor, State, Values, call, context};
use crate::sched::{self, Event};
use smallvec::SmallVec;
use std::marker::PhantomData;
use std::panic::Location;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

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
pub trait Locking {}

type Invariant<'a> = fn(&'a ()) -> &'a ();

/// Clauses capture for `'captures`, and what they copy from the state lives for `'env`.
///
/// A sync operation is never handed out by value, so it ends within both. An `ASYNC` one can be
/// leaked: its captures are `'static`, and it keeps copies only of steps made while it is polled.
pub struct Operation<'captures, 'env, const ASYNC: bool> {
    contracts: SmallVec<[Arc<Contract>; 2]>,
    lifetimes: PhantomData<(Invariant<'captures>, Invariant<'env>)>,
}

impl<'captures, 'env, const ASYNC: bool> Operation<'captures, 'env, ASYNC> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self { contracts: SmallVec::new(), lifetimes: PhantomData }
    }

    pub fn contract<'a>(&'a mut self) -> Draft<'a, 'captures, 'env, (), ASYNC> {
        Draft {
            operation: self,
            targets: SmallVec::new(),
            clauses: Clauses::default(),
            atoms: Vec::new(),
            types: PhantomData,
        }
    }

    /// Ends the relies, and checks the postconditions that do not name the result.
    #[inline(always)]
    #[track_caller]
    pub fn returns(&mut self) {
        if !self.contracts.is_empty() {
            call::finish(&self.contracts);
        }
    }

    /// Checks a postcondition that names the result.
    #[track_caller]
    pub fn judge<Old: Snapshot, New: Snapshot>(
        &mut self,
        ticket: Ticket<Old, New>,
        holds: impl Fn(&Old, &New) -> bool,
        show: impl FnOnce(&mut Values),
    ) {
        let Some(contract) = self.contracts.get(ticket.serial) else { return };
        // A contract that was never called has no history, and another may have its number.
        let history = std::mem::take(&mut *ticket.history.lock());
        if history.is_empty() || contract.targets.iter().any(|target| target.failure().is_some()) {
            return;
        }
        let mut panic = None;
        let fits = |index: usize| {
            let verdict = attempt(|| holds(&history[index].0, &history[index].1));
            panic = verdict.clone().err();
            verdict == Ok(true)
        };
        let mut clauses = contract.clauses.lock();
        let Some((index, step)) = clauses.effect.narrow(fits) else { return };
        let (mut before, mut after) = (Values::default(), Values::default());
        history[index].0.show(&mut before);
        history[index].1.show(&mut after);
        let _ = attempt(|| show(&mut after));
        let evidence = Evidence { values: Values::lines(&before, &after), panic };
        let miss = Shortfall::Unsatisfied(Miss { source: ticket.source, step, evidence });
        let violation = contract.broken_postcondition(&clauses.effect, miss);
        drop(clauses);
        violation.raise(&contract.targets);
    }
}

impl<const ASYNC: bool> Drop for Operation<'_, '_, ASYNC> {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.contracts.is_empty() {
            call::abandon(&self.contracts);
        }
    }
}

impl Operation<'static, '_, true> {
    /// Polls `body`, and drops it, with its steps as the operation's own.
    #[inline(always)]
    pub fn run<'a, F: Future>(&'a self, body: Pin<&'a mut Option<F>>) -> Run<'a, F> {
        Run { contracts: &self.contracts, body }
    }
}

pub struct Run<'a, F> {
    contracts: &'a [Arc<Contract>],
    body: Pin<&'a mut Option<F>>,
}

impl<F: Future> Future for Run<'_, F> {
    type Output = F::Output;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let _own = Own::begin(self.contracts);
        self.body.as_mut().as_pin_mut().expect("present until dropped").poll(cx)
    }
}

impl<F> Drop for Run<'_, F> {
    #[inline]
    fn drop(&mut self) {
        let _own = Own::begin(self.contracts);
        self.body.set(None);
    }
}

struct Own<'a>(&'a [Arc<Contract>]);

impl<'a> Own<'a> {
    #[inline]
    fn begin(contracts: &'a [Arc<Contract>]) -> Self {
        for contract in contracts {
            context::with(|context| context.contracts.push(Arc::clone(contract)));
        }
        Self(contracts)
    }
}

impl Drop for Own<'_> {
    #[inline]
    fn drop(&mut self) {
        for contract in self.0.iter().rev() {
            context::with(|context| context.leave(contract));
        }
    }
}

/// Connects a clause that names the result to the steps recorded for it.
pub struct Ticket<Old, New> {
    serial: usize,
    source: Source,
    history: History<Old, New>,
}

/// A contract being put together, on targets whose states are the list `K`.
pub struct Draft<'a, 'captures, 'env, K, const ASYNC: bool> {
    operation: &'a mut Operation<'captures, 'env, ASYNC>,
    targets: SmallVec<[&'a dyn Target; 2]>,
    clauses: Clauses,
    atoms: Vec<Atom>,
    types: PhantomData<fn(K) -> K>,
}

impl<'a, 'captures, 'env, const ASYNC: bool> Draft<'a, 'captures, 'env, (), ASYNC> {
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
    fn with_target<R: Resource>(
        mut self,
        target: &'a R,
    ) -> Draft<'a, 'captures, 'env, (R::State, K), ASYNC> {
        self.targets.push(target);
        let Draft { operation, clauses, atoms, .. } = self.operation.contract();
        Draft { operation, targets: self.targets, clauses, atoms, types: PhantomData }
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
        Ticket { serial: self.operation.contracts.len(), source, history }
    }

    /// Makes the call. If the function waits fairly, this does not queue for the resource.
    #[track_caller]
    pub fn call(self, name: &'static str, fair: bool) {
        let monitors = self.targets.iter().map(|target| target.monitor().cloned());
        let Some(monitors) = monitors.collect::<Option<Monitors>>() else { return };
        // Inside a block on the target its state is out of reach, and any step would be a re-entry.
        if context::with(|context| monitors.iter().any(|m| context.holding(m).is_some())) {
            return;
        }
        if sched::exploring() {
            self.clauses.sources().for_each(|source| sched::record(Event::Reached(source)));
        }
        let contract = Arc::new(Contract::new(name, monitors, self.clauses));
        self.operation.contracts.push(Arc::clone(&contract));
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
