//! tokio's tasks and timers, in a form that the explorer can run too. Needs the feature `tokio`.
//!
//! Outside a scenario these are tokio's, and need its runtime. Inside one they need none: each task
//! is one of the scenario's threads, and time is virtual. tokio's own `select!`, `join!` and `sync`
//! channels work in both.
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
