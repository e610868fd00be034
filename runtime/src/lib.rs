//! Shared state with atomic blocks, waits without notify, and executable rely/guarantee contracts.
//!
//! The fields of a [`#[resource]`](resource) can only be reached inside a block: [`with!`],
//! [`with_await!`] or [`with_async!`]. A block is one atomic step. A wait names the condition that
//! it waits for, so there is nothing to notify.
//!
//! Contracts say what a function assumes of other threads ([`rely`], [`requires`]) and what it
//! promises them ([`guar`], [`ensures`]). They are checked in test and debug builds, and cost nothing
//! in release builds. [`terminates_if`] says when a function must return. It is checked in the same
//! builds, but it also makes the function wait fairly in every build, which costs throughput.
//!
//! The [manual] starts with a [tutorial](crate::manual::tutorial), and with a guide to
//! [a tokio service](crate::manual::tokio).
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
//! # Where to look
//!
//! | to | see |
//! |---|---|
//! | declare shared state | [`#[resource]`](resource) |
//! | use it | [`with!`], [`try_with!`] |
//! | wait for it, with or without a timeout | [`with_await!`], [`with_async!`] |
//! | say what a function assumes and promises | [`requires`], [`rely`], [`guar`], [`ensures`], [`terminates_if`] |
//! | put contracts on a trait's methods | [`contracts`] |
//! | make threads, locks, atomics and clocks visible to tests | [`thread`], [`sync`], [`time`] |
//! | find every option and rule | the [reference](crate::manual::reference) |
//! | know what is not checked | the [limits](crate::manual::limits) |
//!
//! # Finding races
//!
//! With the feature `testing`, `Component` tests a type from a list of its operations. It runs them
//! from several threads in many orders, and fails if their results could not have come from calls
//! made one at a time. `explore` runs a scenario of your own in every order.
//!
//! ```
//! use relyguar::prelude::*;
//!
//! #[resource]
//! #[derive(Default)]
//! struct Flag { is_set: bool }
//!
//! fn test_and_set(flag: &Flag) -> bool {
//!     let was_set = with!(flag, |ref f| f.is_set);
//!     with!(flag, |f| f.is_set = true); // the bug: a second block
//!     was_set
//! }
//!
//! # #[cfg(all(feature = "testing", any(debug_assertions, feature = "checks")))] {
//! let outcome = relyguar::Component::new(Flag::default).op("set", test_and_set).try_explore();
//! assert!(outcome.unwrap_err().message().starts_with("not linearizable"));
//! # }
//! ```
//!
//! See [components](crate::manual::components) and [testing](crate::manual::testing). `Component` can
//! also check each operation against [every environment](crate::manual::environments) that its `rely`
//! allows. To find races in code that does not use relyguar, write an
//! [instrumented test](crate::manual::instrumented).
//!
//! # Features
//!
//! No feature is on by default, and the macros need none. Put `testing` on a dev-dependency, and add
//! `tokio` for tasks and timers that the explorer can run. The manual lists
//! [all the features](crate::manual::testing#features), and the
//! [environment variables](crate::manual::testing#environment-variables).

#![cfg_attr(docsrs, feature(doc_cfg))]

mod backend;
mod check;
#[cfg(feature = "testing")]
mod component;
#[cfg(feature = "testing")]
mod explore;
// The examples' crate runs the pages' samples, since they need its features and dependencies.
#[cfg(all(doc, not(doctest)))]
pub mod manual;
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
/// Declares a test that explores code as it is: std's locks, channels and threads, parking_lot, a real
/// tokio runtime, and any crate that uses them. Needs the feature `testing`.
///
/// It takes the place of `#[test]`. `cargo test` ignores such a test, and `cargo relyguar test` runs
/// it, on Linux. That command is installed with the package `cargo-relyguar`. The test must call
/// [`explore`](fn@explore), or use an [`Explorer`] or a [`Component`].
///
/// ```
/// use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
///
/// #[relyguar::instrumented_test]
/// fn no_update_is_lost() {
///     relyguar::explore(|| {
///         let count = AtomicU32::new(0);
///         std::thread::scope(|s| {
///             s.spawn(|| count.fetch_add(1, SeqCst));
///             s.spawn(|| count.fetch_add(1, SeqCst));
///         });
///         assert_eq!(count.into_inner(), 2);
///     });
/// }
/// ```
///
/// Each schedule runs in a process of its own, so every `static` starts afresh, and what a scenario
/// writes to a captured variable is not seen by the test. All clocks are virtual, and randomness comes
/// from the schedule's seed. A schedule ends when its closure returns. A pass is never exhaustive.
/// The manual has [the details](crate::manual::instrumented).
///
/// If the crate has another name than `relyguar`, write `#[instrumented_test(crate = name)]`.
#[cfg(feature = "testing")]
pub use relyguar_macros::instrumented_test;
pub use sequence::{Sequence, is_prefix_of, is_suffix_of};
pub use syntax::*;
pub use wait::TimedOut;

/// The macros and the sequence helpers, for `use relyguar::prelude::*`. See the
/// [crate's example](crate).
pub mod prelude {
    #[doc(hidden)]
    pub use crate::__private::NotAResource as _;
    #[doc(no_inline)]
    pub use crate::{
        Sequence, ensures, guar, is_prefix_of, is_suffix_of, rely, requires, resource,
        terminates_if, try_with, with, with_async, with_await,
    };
}

/// The compiler names these in warnings. They are not part of the public interface.
#[doc(hidden)]
pub mod warning {
    pub use crate::check::{Keys, Map};
}

#[doc(hidden)]
#[path = "private.rs"]
pub mod __private;
