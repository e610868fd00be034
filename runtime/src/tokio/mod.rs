//! tokio's tasks and timers, in a form that the explorer can run too. Needs the feature `tokio`.
//!
//! Outside a scenario these hand each call to tokio, and need its runtime. Inside one they need
//! none: each task is one of the scenario's threads, and time is virtual. tokio's own `select!`,
//! `join!` and `sync` channels work in both.
//!
//! The types are not tokio's own, so a function that asks for tokio's does not accept them. Only
//! [`Instant`](time::Instant) converts.
//!
//! ```
//! use relyguar::tokio::{spawn, time::{sleep, timeout}};
//! use std::time::Duration;
//!
//! async fn service() {
//!     let mut slow = spawn(sleep(Duration::MAX));
//!     assert!(timeout(Duration::from_millis(5), &mut slow).await.is_err());
//!     slow.abort();
//!     assert!(slow.await.unwrap_err().is_cancelled());
//! }
//!
//! tokio::runtime::Runtime::new().unwrap().block_on(service());
//! # #[cfg(feature = "testing")]
//! relyguar::explore(|| relyguar::task::block_on(service()));
//! ```

// | child | job |
// |---|---|
// | `task` | tasks |
// | `time` | timers |
pub mod task;
pub mod time;

pub use task::spawn;
