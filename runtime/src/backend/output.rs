//! What a block yields, also when its body cannot run.

use crate::check::{Checks, Maybe};
use crate::wait::TimedOut;
use crate::{sched, unwind};

/// The form of a block's value.
pub trait Yield {
    /// What the block yields if its body yields `R`.
    type Output<R>;
    /// Whether it has a way to say that the body did not run.
    const MAY_GIVE_UP: bool;
    /// Holds a `T` if it may give up or has the checks `C`, and else takes no space.
    type IfTimedOr<C: Checks, T>: Maybe<T>;
    fn output<R>(result: Result<R, TimedOut>) -> Self::Output<R>;
}

/// A block that always runs its body.
pub enum Plain {}

/// A wait with a `timeout` or a `deadline`.
pub enum Timed {}

/// `try_with!`
pub enum Tried {}

impl Yield for Plain {
    type Output<R> = R;
    const MAY_GIVE_UP: bool = false;
    type IfTimedOr<C: Checks, T> = C::Only<T>;

    #[inline(always)]
    fn output<R>(result: Result<R, TimedOut>) -> R {
        result.expect("a wait without a timeout does not time out")
    }
}

impl Yield for Timed {
    type Output<R> = Result<R, TimedOut>;
    const MAY_GIVE_UP: bool = true;
    type IfTimedOr<C: Checks, T> = Option<T>;

    #[inline(always)]
    fn output<R>(result: Result<R, TimedOut>) -> Result<R, TimedOut> {
        result
    }
}

impl Yield for Tried {
    type Output<R> = Option<R>;
    const MAY_GIVE_UP: bool = true;
    type IfTimedOr<C: Checks, T> = Option<T>;

    #[inline(always)]
    fn output<R>(result: Result<R, TimedOut>) -> Option<R> {
        result.ok()
    }
}

/// How the way into a block ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Ready,
    TimedOut,
    /// It can never run, and the thread cannot panic to say so because it is unwinding already.
    Abandoned,
}

/// What a block yields in place of a body that cannot run.
#[cold]
pub(super) fn without_body<R>(may_give_up: bool) -> Result<R, TimedOut> {
    if may_give_up {
        return Err(TimedOut);
    }
    // A body that yields `()` can be left out. Any other is the only source of its value.
    Ok(unwind::unit().unwrap_or_else(|| cannot_run()))
}

/// Runs a checked block. When a schedule is torn down, destructors meet states that the program
/// itself never shows them. If that makes their blocks panic, it must not abort the process.
#[inline(always)]
pub(super) fn shielded<R>(
    may_give_up: bool,
    block: impl FnOnce() -> Result<R, TimedOut>,
) -> Result<R, TimedOut> {
    if sched::is_torn_down() && sched::is_unwinding() {
        unwind::contain(block).unwrap_or_else(|_| without_body(may_give_up))
    } else {
        block()
    }
}

/// The end of a thread that is unwinding already, and so of the process.
#[cold]
pub(super) fn cannot_run() -> ! {
    if let Some(scheduler) = sched::current() {
        scheduler.halt();
    }
    panic!(
        "deadlock: a block in a destructor or a panic hook can never run, yet must yield a value\n  \
         help:      give it a `timeout`, use `try_with!`, or let it yield `()`"
    )
}
