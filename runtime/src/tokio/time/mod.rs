//! Stands in for [`tokio::time`]. See the [parent module](super) for an example.

// Each type holds tokio's own if it was made outside a scenario, and hands every call to that.
//
// | child | job |
// |---|---|
// | `instant` | the clock |
// | `error` | the error of a timeout |
// | `timer` | a timer in virtual time, of which the others are made in a scenario |
// | `sleep` | sleeps |
// | `timeout` | timeouts |
// | `interval` | intervals |
pub mod error;
mod instant;
mod interval;
mod sleep;
mod timeout;
mod timer;

pub use instant::Instant;
pub use interval::{Interval, interval, interval_at};
pub use sleep::{Sleep, sleep, sleep_until};
#[doc(no_inline)]
pub use std::time::Duration;
pub use timeout::{Timeout, timeout, timeout_at};
#[doc(no_inline)]
pub use tokio::time::MissedTickBehavior;
