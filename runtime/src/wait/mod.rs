//! Waiting: who waits for what, who is woken, and how a thread or a task sleeps.
//!
//! `docs/architecture.md` explains the design.
//!
//! | child | job |
//! |---|---|
//! | `deadline` | when a wait gives up |
//! | `mode` | how a block waits: its fairness, its order, and whether it writes |
//! | `legacy` | the older rules that old replay strings depend on |
//! | `arena` | lists that any waiter can leave in constant time |
//! | `parker` | how one thread sleeps and another wakes it |
//! | `spin` | how a thread stays awake for a wake-up that may come soon |
//! | `backoff` | how a thread retries a lock that is taken |
//! | `heap` | times in order, of which any can be withdrawn in constant time |
//! | `timer` | wakes tasks at a given time |
//! | `deferred` | keeps wakers from running inside a block |
//! | `state_fn` | a guard, in the form in which other threads call it |
//! | `queue` | a resource's waiters, and the rules for which of them is woken |

mod arena;
mod backoff;
mod deadline;
pub(crate) mod deferred;
mod heap;
pub(crate) mod legacy;
mod mode;
mod parker;
mod queue;
mod spin;
mod state_fn;
mod timer;

pub(crate) use arena::Key;
pub(crate) use backoff::Backoff;
pub(crate) use deadline::Deadline;
pub use deadline::TimedOut;
pub(crate) use deferred::InBlock;
pub(crate) use mode::{BlockKind, Fairness, Order, WaitMode};
pub(crate) use parker::{Parker, SleepEnd, Sleeper, sleep};
pub(crate) use queue::{
    Claim, HeldBack, LazyQueue, LockRole, LockedQueue, Owner, Priority, Queue, flags,
};
pub(crate) use spin::{SpinOutcome, SpinPlan};
pub(crate) use state_fn::StateFn;
pub(crate) use timer::Alarm;
#[cfg(relyguar_loom)]
pub use timer::ring_all_alarms;
