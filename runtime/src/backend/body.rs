//! What a block yields, with and without a timeout.

use crate::sched;
use crate::wait::TimedOut;
use std::time::Duration;

/// A block's timeout: `()` for none.
pub trait Limit: Copy {
    /// What a block yields if its body yields `R`.
    type Output<R>;
    const TIMED: bool;
    fn timeout(self) -> Option<Duration>;
    fn output<R>(result: Result<R, TimedOut>) -> Self::Output<R>;
}

impl Limit for () {
    type Output<R> = R;
    const TIMED: bool = false;

    #[inline(always)]
    fn timeout(self) -> Option<Duration> {
        None
    }

    #[inline(always)]
    fn output<R>(result: Result<R, TimedOut>) -> R {
        result.expect("a wait without a timeout does not time out")
    }
}

impl Limit for Duration {
    type Output<R> = Result<R, TimedOut>;
    const TIMED: bool = true;

    #[inline(always)]
    fn timeout(self) -> Option<Duration> {
        Some(self)
    }

    #[inline(always)]
    fn output<R>(result: Result<R, TimedOut>) -> Result<R, TimedOut> {
        result
    }
}

/// How the approach to a block ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Ready,
    TimedOut,
    /// The thread is unwinding, so it cannot panic, and a violation means that it cannot wait.
    Abandoned,
}

impl Outcome {
    /// What the block yields without running its body. `None` means that the body is to run.
    #[inline(always)]
    pub(super) fn instead<R>(self, timed: bool) -> Option<Result<R, TimedOut>> {
        match self {
            Self::Ready => None,
            Self::Abandoned if !timed => skip().map(Ok),
            Self::Abandoned | Self::TimedOut => Some(Err(TimedOut)),
        }
    }
}

/// A body that yields `()` can be left out. Any other is the only source of its value.
#[cold]
fn skip<R>() -> Option<R> {
    if size_of::<R>() == 0 && std::any::type_name::<R>() == "()" {
        // SAFETY: `R` is `()`: no other type has that name. `TypeId` would need `R: 'static`.
        return Some(unsafe { std::mem::zeroed() });
    }
    if let Some(scheduler) = sched::current() {
        scheduler.halt();
    }
    None
}

/// What a block yields if its thread is unwinding and cannot have the state.
pub(super) fn refused<R>(timed: bool) -> Result<R, TimedOut> {
    Outcome::Abandoned.instead(timed).unwrap_or_else(|| cannot_run())
}

/// The end of an unwinding thread's deadlock, whose body has no state to run on.
#[cold]
pub(super) fn cannot_run() -> ! {
    panic!("deadlock: a destructor cannot get a resource, and its block must yield a value")
}
