//! Chooses schedules. Each way of doing so is a [`Strategy`](super::engine::Strategy).
//!
//! | child | job |
//! |---|---|
//! | `settings` | what a search is asked to do |
//! | `finding` | what it returns |
//! | `replay` | follows a schedule that was written down |
//! | `confirm` | whether a run that has failed counts as a failure |
//! | `systematic` | the search that can cover every schedule |
//! | `random` | random schedules |
//! | `shrink` | simplifies a failing schedule |
//! | `explanation` | runs a schedule again, to show it to the user |
//! | `traces` | tells runs apart, to notice a scenario that does not repeat itself |
//! | `wake_ups` | finds a task that was woken through something unseen |
//! | `budget` | divides the budget between the systematic search and random schedules |
//! | `coordinator` | one search, from its start to its verdict |

mod budget;
mod confirm;
mod coordinator;
mod explanation;
mod finding;
mod random;
mod replay;
mod settings;
mod shrink;
mod systematic;
mod traces;
mod wake_ups;

pub(crate) use confirm::try_plan;
pub(crate) use coordinator::search;
pub(crate) use explanation::explain;
pub(crate) use finding::{Doubt, Finding, Pass, ShownAs};
pub(crate) use settings::Settings;
pub use settings::Timeouts;
pub(crate) use shrink::is_same_failure;
