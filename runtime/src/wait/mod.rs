//! Waiting: who waits for what, whose turn it is, and how a sleeper is woken.
//!
//! | child | job |
//! |---|---|
//! | `deadline` | when a wait gives up |
//! | `fairness` | who may overtake it |
//! | `list` | lists, from which any waiter can leave in constant time |
//! | `signal` | how one thread sleeps and another wakes it |
//! | `spin` | how long a thread stays awake first |
//! | `heap` | times in order, of which any can be withdrawn in constant time |
//! | `timer` | wakes tasks at a given time |
//! | `deferred` | keeps wakers from running inside a block |
//! | `backoff` | what a thread does when it finds a lock taken |
//! | `query` | a guard, in the form in which other threads evaluate it |
//! | `turns` | the waiters, and the rules for whose turn it is |
//! | `queue` | all of that behind one mutex: what a backend uses |

mod backoff;
mod deadline;
pub(crate) mod deferred;
mod fairness;
mod heap;
mod list;
mod query;
mod queue;
mod signal;
mod spin;
mod timer;
mod turns;

pub(crate) use backoff::{Spinner, after_collision};
pub(crate) use deadline::Deadline;
pub use deadline::TimedOut;
pub(crate) use deferred::InBlock;
pub(crate) use fairness::Fairness;
pub(crate) use list::Key;
pub(crate) use query::Query;
pub(crate) use queue::{Locked, Queue, QueueCell};
pub(crate) use signal::{Signal, Sleeper, ThreadSignal, Woke, sleep};
pub(crate) use spin::{Linger, Lingered, yield_once};
pub(crate) use timer::Alarm;
pub(crate) use turns::{Standing, Turn, attention};
