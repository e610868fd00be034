//! A running function with contracts.

#![allow(missing_docs)]

use super::builder::{Lifetimes, ResultClause, Targets};
use super::call::{self, ContractCall, ContractCalls};
use crate::check::contract::{Mismatch, PostconditionFailure};
use crate::check::mode::{Checks, Maybe};
use crate::check::report::{Copies, Evidence, Values, catch_silently};
use crate::check::resource::{context, record};
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

/// Clauses capture for `'captures`, and what they copy from the state lives for `'env`.
///
/// A sync operation is never handed out by value, so it ends within both. An `ASYNC` one can be
/// leaked: its captures are `'static`, and it keeps copies only of steps made while it is polled.
pub struct Operation<'captures, 'env, C: Checks, const ASYNC: bool> {
    running: C::Only<Running<'captures, 'env>>,
    _thread: ThreadOf<ASYNC>,
}

/// Keeps a sync operation on its thread. Another could otherwise end it in the middle of an own
/// step, and drop copies that are not `Send`. An async one is borrowed for as long as it is polled.
#[derive(Default)]
struct ThreadOf<const ASYNC: bool>(PhantomData<*const ()>);

// SAFETY: it holds nothing.
unsafe impl Send for ThreadOf<true> {}
// SAFETY: as above.
unsafe impl Sync for ThreadOf<true> {}

/// Ends the contracts when dropped.
#[derive(Default)]
pub struct Running<'captures, 'env>(ContractCalls, Lifetimes<'captures, 'env>);

impl Drop for Running<'_, '_> {
    fn drop(&mut self) {
        call::abandon(&self.0);
    }
}

impl<'captures, 'env, C: Checks, const ASYNC: bool> Operation<'captures, 'env, C, ASYNC> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        let running = if C::ON { Maybe::some(Running::default()) } else { Default::default() };
        Self { running, _thread: ThreadOf::default() }
    }

    #[inline]
    pub fn contract<'a>(&'a mut self) -> Targets<'a, 'captures, 'env, (), ASYNC> {
        Targets::new(self.running.get_mut().map(|running| &mut running.0))
    }

    #[inline(always)]
    fn calls(&self) -> &[ContractCall] {
        self.running.get().map_or(&[], |running| &running.0)
    }

    /// Ends the relies, and checks the postconditions that do not name the result.
    #[inline(always)]
    #[track_caller]
    pub fn returns(&mut self) {
        if C::ON {
            call::finish(self.calls());
        }
    }

    /// Checks a postcondition that names the result.
    #[track_caller]
    pub fn judge<Old: Copies, New: Copies>(
        &mut self,
        clause: ResultClause<Old, New>,
        holds: &dyn Fn(&Old, &New) -> bool,
        show: &dyn Fn(&mut Values),
    ) {
        let Some(ContractCall { contract, targets, .. }) = self.calls().get(clause.serial) else { return };
        // A contract that was never called has no history, and another may have its number.
        let history = std::mem::take(&mut *clause.history.lock());
        if history.is_empty() || record::any_failed(targets) {
            return;
        }
        let mut panic = None;
        let fits = |index: usize| {
            let verdict = catch_silently(|| holds(&history[index].0, &history[index].1));
            panic = verdict.clone().err();
            verdict == Ok(true)
        };
        let Some(mut clauses) = contract.clauses() else { return };
        let Some((index, step)) = clauses.postcondition.narrow(fits) else { return };
        let (mut before, mut after) = (Values::default(), Values::default());
        history[index].0.show(&mut before);
        history[index].1.show(&mut after);
        let _ = catch_silently(|| show(&mut after));
        let evidence = Evidence { values: Values::lines(&before, &after), panic };
        let miss = PostconditionFailure::Unsatisfied(Mismatch { source: clause.source, step, evidence });
        let violation = clauses.postcondition.violation(&contract.caller, miss, targets.len());
        drop(clauses);
        record::raise(violation, targets);
    }
}

impl<C: Checks> Operation<'static, '_, C, true> {
    /// Polls `body`. Its steps, and those of its destructors, are the operation's own.
    #[inline(always)]
    pub fn run<'a, F: Future>(&'a self, body: Pin<&'a mut Option<F>>) -> OperationFuture<'a, F, C> {
        OperationFuture { calls: Maybe::some(self.calls()), body }
    }
}

/// The body of an async operation. It is pinned where it was made, since in a debug build each move
/// would take its size in stack again.
pub struct OperationFuture<'a, F, C: Checks> {
    calls: C::Only<&'a [ContractCall]>,
    body: Pin<&'a mut Option<F>>,
}

impl<F, C: Checks> Unpin for OperationFuture<'_, F, C> {}

impl<F: Future, C: Checks> Future for OperationFuture<'_, F, C> {
    type Output = F::Output;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let _own = self.calls.get().map(|calls| OwnSteps::begin(calls));
        self.body.as_mut().as_pin_mut().expect("present until dropped").poll(cx)
    }
}

impl<F, C: Checks> Drop for OperationFuture<'_, F, C> {
    #[inline]
    fn drop(&mut self) {
        if let Some(calls) = self.calls.get() {
            let _own = OwnSteps::begin(calls);
            self.body.set(None);
        }
    }
}

/// While this lives, the calling thread's steps are these calls' own.
struct OwnSteps<'a>(&'a [ContractCall]);

impl<'a> OwnSteps<'a> {
    #[inline]
    fn begin(calls: &'a [ContractCall]) -> Self {
        for ContractCall { contract, .. } in calls {
            context::with(|context| context.contracts.push(Arc::clone(contract)));
        }
        Self(calls)
    }
}

impl Drop for OwnSteps<'_> {
    #[inline]
    fn drop(&mut self) {
        for ContractCall { contract, .. } in self.0.iter().rev() {
            context::with(|context| context.leave(contract));
        }
    }
}
