//! The ways of making a block atomic, and the waiting that they share.
//!
//! A block expands to a chain of calls on its backend. The guard and the body go to separate calls,
//! so that the body may move what the guard borrowed:
//!
//! ```text
//! with!         backend.enter(level, writes).write(body)
//! try_with!     backend.try_enter(writes).write(body)
//! with_await!   backend.options(level, writes).deadline(t).wait(guard).write(body)
//! with_async!   backend.options(level, writes).deadline(t).wait_async(direct, guard).write(body)
//! ```
//!
//! | child | job |
//! |---|---|
//! | `output` | what a block yields |
//! | `options` | `timeout`, `deadline` and `order` |
//! | `future` | the future of `with_async!` |
//! | `wait_loop` | the steps of one wait, for threads and for tasks |
//! | `waiter` | a wait's place in the queue of a single resource |
//! | `task` | what a task keeps between the polls of one wait |
//! | `lock` | a block holds a lock, which on an `rwlock` the `ref` blocks share |
//! | `cas` | a block runs on a copy, and commits by compare-and-swap |
//! | `overwrite` | reaches a resource from generic code, and replaces its state |

#![allow(missing_docs)]

pub(crate) mod cas;
mod future;
pub(crate) mod lock;
pub(crate) mod options;
mod output;
mod overwrite;
mod task;
mod wait_loop;
mod waiter;

pub use overwrite::Handle;
#[cfg(feature = "testing")]
pub use overwrite::Overwrite;
