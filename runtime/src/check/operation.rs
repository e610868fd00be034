//! A running function with contracts.

#![allow(missing_docs)]

use super::context::{self, Contracts};
use super::draft::{Targets, Ticket};
use super::effect::{Miss, Shortfall};
use super::hush::attempt;
use super::monitor::any_marked;
use super::report::Evidence;
use super::values::Snapshot;
use super::{Checks, Contract, Maybe, Values, call};
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

type Invariant<'a> = fn(&'a ()) -> &'a ();
pub(super) type Lifetimes<'a, 'b> = PhantomData<(Invariant<'a>, Invariant<'b>)>;

/// Clauses capture for `'captures`, and what they copy from the state lives for `'env`.
///
/// A sync operation is never handed out by value, so it ends within both. An `ASYNC` one can be
/// leaked: its captures are `'static`, and it keeps copies only of steps made while it is polled.
pub struct Operation<'captures, 'env, C: Checks, const ASYNC: bool> {
    running: C::Only<Running<'captures, 'env>>,
}

/// Ends the contracts when dropped.
#[derive(Default)]
pub struct Running<'captures, 'env>(Contracts, Lifetimes<'captures, 'env>);

impl Drop for Running<'_, '_> {
    fn drop(&mut self) {
        call::abandon(&self.0);
    }
}

impl<'captures, 'env, C: Checks, const ASYNC: bool> Operation<'captures, 'env, C, ASYNC> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self { running: if C::ON { Maybe::some(Running::default()) } else { Default::default() } }
    }

    #[inline]
    pub fn contract<'a>(&'a mut self) -> Targets<'a, 'captures, 'env, (), ASYNC> {
        Targets::new(self.running.get_mut().map(|running| &mut running.0))
    }

    #[inline(always)]
    fn contracts(&self) -> &[Arc<Contract>] {
        self.running.get().map_or(&[], |running| &running.0)
    }

    /// Ends the relies, and checks the postconditions that do not name the result.
    #[inline(always)]
    #[track_caller]
    pub fn returns(&mut self) {
        if C::ON {
            call::finish(self.contracts());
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
        let Some(contract) = self.contracts().get(ticket.serial) else { return };
        // A contract that was never called has no history, and another may have its number.
        let history = std::mem::take(&mut *ticket.history.lock());
        if history.is_empty() || any_marked(&contract.targets) {
            return;
        }
        let mut panic = None;
        let fits = |index: usize| {
            let verdict = attempt(|| holds(&history[index].0, &history[index].1));
            panic = verdict.clone().err();
            verdict == Ok(true)
        };
        let Some(mut clauses) = contract.clauses() else { return };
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

impl<C: Checks> Operation<'static, '_, C, true> {
    /// Polls `body`, and drops it, with its steps as the operation's own.
    #[inline(always)]
    pub fn run<'a, F: Future>(&'a self, body: Pin<&'a mut Option<F>>) -> Run<'a, F, C> {
        Run { contracts: Maybe::some(self.contracts()), body }
    }
}

pub struct Run<'a, F, C: Checks> {
    contracts: C::Only<&'a [Arc<Contract>]>,
    body: Pin<&'a mut Option<F>>,
}

impl<F, C: Checks> Unpin for Run<'_, F, C> {}

impl<F: Future, C: Checks> Future for Run<'_, F, C> {
    type Output = F::Output;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let _own = self.contracts.get().map(|contracts| Own::begin(contracts));
        self.body.as_mut().as_pin_mut().expect("present until dropped").poll(cx)
    }
}

impl<F, C: Checks> Drop for Run<'_, F, C> {
    #[inline]
    fn drop(&mut self) {
        let _own = self.contracts.get().map(|contracts| Own::begin(contracts));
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
