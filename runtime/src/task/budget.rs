//! tokio's cooperative budget, for a task in a scenario.
//!
//! A tokio runtime lets each poll of a task finish 128 operations on timers, channels and the like.
//! Further ones are pending, so that a loop whose awaits are always ready can still be timed out or
//! aborted. The count is a thread-local of tokio's, with no function to set it. But the guard from
//! [`poll_proceed`](tokio::task::coop::poll_proceed) puts the count back when it is dropped. So
//! before each poll we take such a guard from a fresh task of a `LocalSet`, which needs no runtime.
//! Polling inside the `LocalSet` or a runtime instead would let tokio's own `spawn` functions start
//! tasks that the explorer knows nothing of.

/// A poll's result, and whether the poll has used up the budget.
pub(super) struct Polled<T> {
    pub(super) result: T,
    pub(super) is_out_of_budget: bool,
}

#[cfg(feature = "tokio")]
pub(super) use with_tokio::with_budget;

#[cfg(not(feature = "tokio"))]
pub(super) fn with_budget<T>(poll: impl FnOnce() -> T) -> Polled<T> {
    Polled { result: poll(), is_out_of_budget: false }
}

#[cfg(feature = "tokio")]
mod with_tokio {
    use super::Polled;
    use crate::sched::{self, Rules};
    use std::cell::Cell;
    use std::future::poll_fn;
    use std::pin::pin;
    use std::rc::Rc;
    use std::task::{Context, Poll, Waker};
    use tokio::task::LocalSet;
    use tokio::task::coop::{self, RestoreOnPending};

    /// Calls `poll` with a full budget, if it is in a scenario.
    pub(in crate::task) fn with_budget<T>(poll: impl FnOnce() -> T) -> Polled<T> {
        // A `LocalSet` cannot be made while the thread's locals are being destroyed.
        let applies = sched::current().is_some_and(|scheduler| {
            !scheduler.rules().has(Rules::BEFORE_VERSION_3) && !scheduler.is_exiting()
        });
        if !applies {
            return Polled { result: poll(), is_out_of_budget: false };
        }
        // `unconstrained` brings the caller's own count back afterwards, even on a panic.
        poll_once(coop::unconstrained(async {
            drop(full_budget());
            let result = poll();
            Polled { result, is_out_of_budget: !coop::has_budget_remaining() }
        }))
    }

    /// A guard that sets the calling thread's budget to a task's full one when it is dropped.
    fn full_budget() -> RestoreOnPending {
        let slot = Rc::new(Cell::new(None));
        let tasks = LocalSet::new();
        let theirs = Rc::clone(&slot);
        tasks.spawn_local(async move { theirs.set(Some(poll_fn(coop::poll_proceed).await)) });
        poll_once(tasks);
        slot.take().expect("the task has run")
    }

    fn poll_once<F: Future>(future: F) -> F::Output {
        match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(output) => output,
            Poll::Pending => unreachable!("it awaits nothing that could be pending"),
        }
    }
}
