//! A running function with contracts.

#![allow(missing_docs)]

use super::builder::{Lifetimes, ResultClause, Targets};
use super::call::{self, ContractCall, ContractCalls};
use super::finish::{self, ResultJudge};
use crate::check::mode::{Checks, Maybe};
use crate::check::report::{Copies, Values};
use crate::check::resource::{Target, context};
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

/// A running function with contracts. Its clauses capture for `'captures`, and what they copy
/// from the state lives for `'env`.
///
/// A sync operation is never handed out by value, so it ends within both. An `ASYNC` one can be
/// leaked. Its captures are therefore `'static`, and its copies are then only made or dropped by a
/// step on its target, during which whatever the state borrows is alive.
pub struct Operation<'captures, 'env, C: Checks, const ASYNC: bool> {
    running: C::Only<Running<'captures, 'env>>,
    _thread: ThreadOf<ASYNC>,
}

/// Keeps a sync operation on its thread. Another thread could otherwise end it in the middle of an own
/// step, and drop copies that are not `Send`. An async operation is borrowed while it is polled.
#[derive(Default)]
struct ThreadOf<const ASYNC: bool>(PhantomData<*const ()>);

// SAFETY: a `ThreadOf` holds nothing.
unsafe impl Send for ThreadOf<true> {}
// SAFETY: as above.
unsafe impl Sync for ThreadOf<true> {}

/// The contracts of a checked operation. Dropping this ends them.
#[derive(Default)]
pub struct Running<'captures, 'env>(ContractCalls, Lifetimes<'captures, 'env>);

impl Drop for Running<'_, '_> {
    fn drop(&mut self) {
        call::drop_all(&self.0);
    }
}

impl<'captures, 'env, C: Checks, const ASYNC: bool> Operation<'captures, 'env, C, ASYNC> {
    #[inline(always)]
    pub(super) fn new() -> Self {
        let running = if C::ON { Maybe::some(Running::default()) } else { Default::default() };
        Self { running, _thread: ThreadOf::default() }
    }

    /// Starts on the contract for one more target.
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
            finish::judge_own_steps(self.calls());
        }
    }

    /// Checks a postcondition that names the result.
    #[track_caller]
    pub fn judge<Old: Copies, New: Copies>(
        &mut self,
        clause: &ResultClause<Old, New>,
        holds: &dyn Fn(&Old, &New) -> bool,
        show: &dyn Fn(&mut Values),
    ) {
        if let Some(call) = self.calls().get(clause.call_index) {
            finish::judge_result(call, &ResultJudge { clause, holds, show });
        }
    }

    /// Whether a postcondition depends on a state at the return that it has yet to see.
    #[inline(always)]
    pub fn needs_state_at_return(&self) -> bool {
        C::ON && finish::needs_state_at_return(self.calls())
    }

    /// Shows that state to the postconditions. `reachable` are the targets that the function still
    /// has a reference to. The clauses that name the result must then be judged again.
    #[inline(always)]
    #[track_caller]
    pub fn see_state_at_return(&mut self, reachable: &[&dyn Target]) {
        if C::ON {
            finish::see_state_at_return(self.calls(), reachable);
        }
    }
}

impl<C: Checks> Operation<'static, '_, C, true> {
    /// A future that polls `body`. The steps of `body` and of its destructors are the operation's own.
    #[inline(always)]
    pub fn run<'a, F: Future>(&'a self, body: Pin<&'a mut Option<F>>) -> OperationFuture<'a, F, C> {
        OperationFuture { calls: Maybe::some(self.calls()), body }
    }
}

/// Runs the body of an async operation. The body is pinned where it was made, since in a debug build
/// each move would take its size in stack again.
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

/// While this lives, the calling thread's steps are own steps of these contracts.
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
