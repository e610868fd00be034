//! What the explorer is told between points, for its reports and its judgement of liveness.

use super::failure::{FailureKind, Warning};
use super::ids::{CallSite, ClauseSource, Moment, ObjectId, ThreadId};
use super::rules::Rules;
use std::any::Any;
use std::sync::Arc;

/// A contract, whose type this layer may not name.
pub(crate) type AnyContract = Arc<dyn Any + Send + Sync>;

/// Tells the formulas of running operations apart.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FormulaId(pub(crate) usize);

/// An operation whose clause is false.
#[derive(Clone, Copy)]
pub(crate) struct Blame {
    /// The thread that called the operation.
    pub(crate) caller: ThreadId,
    /// Whether that thread had done nothing else in its call of a component's operation.
    pub(crate) is_direct: bool,
    pub(crate) fault: Fault,
}

/// What is wrong with a blamed operation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    /// One of its clauses is false.
    Clause,
    /// A step that its `rely` allows has made its `requires` false. No caller can be blamed for that.
    UnstableUnderRely,
}

/// Something that the running thread tells the explorer.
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
    CalledEarly(AnyContract, &'a [ObjectId]),
    /// The scenario has done something that is only explored soundly under these rules.
    Needs(Rules),
    /// A waiting thread's guard was evaluated ahead of time, with this result.
    GuardTestedEarly(bool),
    /// A wait has ended because its time had come already.
    OutOfTime,
    /// The wait at this place has looked at its resource. It is held back if it is behind a `fifo`
    /// wait or a reservation, whatever its guard.
    LookedAtQueue { site: CallSite, is_held_back: bool },
    /// A `with_async!` in this operation is pending.
    Awaits(CallSite, Option<&'static str>),
    /// The thread is about to start a `with_await!` here, which may block it.
    BlockingWait(CallSite),
    /// The thread is waking a [traced](super::trace_waker) waker, which was cloned at this moment.
    Wakes(Moment),
    /// The scenario has done something that its user should hear of.
    Warns(Warning),
    /// A call of one of a component's operations has returned.
    CallReturns,
    /// The scenario has broken a rule of exploration. This is the report.
    Rejected(&'a str),
    /// As `Rejected`, where the rule is that no resource is kept from one schedule to the next.
    KeptResource(&'a str),
    /// A report about this operation is being written.
    Blames(Blame),
    /// A resource has failed, with this report.
    Violated(FailureKind, &'a str),
    /// A thread's or a scope's closure panicked. If it is never joined, the schedule fails.
    Panicked(&'a str),
    /// A scope or a join is passing on a panic, which so no longer counts as unjoined.
    Resumed,
    /// A remark for the schedule's table, rendered only if that is being drawn.
    Note(&'a dyn Fn() -> String),
}
