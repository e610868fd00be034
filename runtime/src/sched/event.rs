//! What the explorer is told between points, for its reports and its judgement of liveness.

use super::ids::{CallSite, ClauseSource};
use std::any::Any;
use std::sync::Arc;
use std::task::Waker;

/// A contract, whose type this layer may not name.
pub(crate) type AnyContract = Arc<dyn Any + Send + Sync>;

/// Tells the formulas of running operations apart.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FormulaId(pub(crate) usize);

pub(crate) enum Event<'a> {
    /// An operation with this clause was called.
    Reached(ClauseSource),
    /// The clause was evaluated where it could have been false.
    Tested(ClauseSource),
    /// An operation with a termination condition was called.
    MustTerminate(AnyContract),
    /// A step was added to a formula's trace: one bit for each atom that was true of it.
    Traced(FormulaId, u64),
    /// An operation with a guarantee was called without a point of its own. See
    /// [`Scheduler::could_be_called_now`](super::Scheduler::could_be_called_now).
    CalledEarly(AnyContract),
    /// An operation returned without a step, so the moment of its call mattered.
    Stepless,
    /// A `with_async!` in this operation is pending, with this waker.
    Awaits(CallSite, Option<&'static str>, &'a Waker),
    /// A thread is about to take a lock only if it is free.
    Tries,
    /// The scenario broke a rule of exploration.
    Rejected(&'a str),
    Violated(&'a str),
    /// A thread's or a scope's closure panicked. If it is never joined, the schedule fails.
    Panicked(&'a str),
    /// A scope is resuming a panic.
    Resumed,
    /// A remark for the schedule's table, rendered only if that is being drawn.
    Note(&'a dyn Fn() -> String),
}
