//! Shared state with atomic blocks, waits without notify, and executable rely/guarantee contracts.
//!
//! Mark a struct [`#[resource]`](resource) and its fields can only be reached inside a block:
//! [`with!`], [`with_await!`] or [`with_async!`]. A block is one atomic step. A wait names the
//! condition that it waits for, so there is nothing to notify.
//!
//! Contracts say what a function assumes of other threads ([`rely`], [`requires`]) and what it
//! promises them ([`guar`], [`ensures`], [`terminates_if`]). They are checked in test and debug
//! builds, and cost nothing in release builds.
//!
//! ```
//! use relyguar::prelude::*;
//! use std::collections::VecDeque;
//!
//! #[resource(invariant = |q| q.items.len() <= 2)]
//! #[derive(Default)]
//! struct Queue { items: VecDeque<u32> }
//!
//! impl Queue {
//!     #[ensures(|q| q.items.len() == old(q.items.len()) + 1)]
//!     fn push(&self, item: u32) {
//!         with_await!(self, |q| q.items.len() < 2, |q| q.items.push_back(item))
//!     }
//!
//!     fn pop(&self) -> u32 {
//!         with_await!(self, |q| !q.items.is_empty(), |q| q.items.pop_front().unwrap())
//!     }
//! }
//!
//! let queue = Queue::default();
//! relyguar::thread::scope(|s| {
//!     s.spawn(|| (0..10).for_each(|n| queue.push(n)));
//!     (0..10).for_each(|n| assert_eq!(queue.pop(), n));
//! });
//! ```
//!
//! | feature | effect |
//! |---|---|
//! | `checks` | checks contracts in every build |
//! | `testing` | adds `explore`, which runs a test under many schedules, `Component` and `task` |
//! | `explore` | `testing` and `checks` |
//! | `tokio` | adds `tokio`, whose tasks and timers run both on tokio and under the explorer |
//!
//! The manual is in the `docs` directory of the source repository.

#![cfg_attr(docsrs, feature(doc_cfg))]

mod backend;
mod check;
#[cfg(feature = "testing")]
mod component;
#[cfg(feature = "testing")]
mod explore;
mod primitives;
mod sched;
mod sequence;
pub mod sync;
mod syntax;
#[cfg(feature = "testing")]
pub mod task;
pub mod thread;
pub mod time;
#[cfg(feature = "tokio")]
pub mod tokio;
mod unwind;
mod wait;

#[cfg(feature = "testing")]
pub use component::Component;
#[cfg(feature = "testing")]
pub use explore::{Explorer, Failure, Report, Timeouts, Untested, choose, explore, try_explore};
pub use sequence::{Sequence, is_prefix_of, is_suffix_of};
pub use syntax::*;
pub use wait::TimedOut;

/// The macros and the sequence helpers.
pub mod prelude {
    #[doc(hidden)]
    pub use crate::__private::NotAResource as _;
    #[doc(no_inline)]
    pub use crate::{
        Sequence, ensures, guar, is_prefix_of, is_suffix_of, rely, requires, resource,
        terminates_if, try_with, with, with_async, with_await,
    };
}

#[doc(hidden)]
#[path = "private.rs"]
pub mod __private;
