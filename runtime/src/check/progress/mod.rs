//! `terminates_if`: whether an operation that has not returned should have.
//!
//! | child | job |
//! |---|---|
//! | `formula` | evaluates a temporal formula over a trace, in bounded memory |
//! | `monitor` | builds a formula, and turns the steps that an operation sees into its trace |
//! | `executor` | notices a `with_await!` that blocks one of tokio's threads |
//! | `watchdog` | ends a wait that is overdue, or that a violation has made hopeless |

#[cfg(feature = "tokio")]
mod executor;
mod formula;
mod monitor;
mod watchdog;

#[cfg(feature = "testing")]
pub(crate) use formula::Letter;
#[cfg(feature = "testing")]
pub(super) use monitor::FormulaMonitor;
pub(super) use monitor::{FormulaBuilder, Term};
#[cfg(feature = "testing")]
pub(crate) use watchdog::PATIENCE;
pub(crate) use watchdog::{BlockedThread, Blocks, Interruption, Obstacle, Watchdog};
