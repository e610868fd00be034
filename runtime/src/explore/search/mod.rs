//! Chooses schedules. Each way of doing so is a [`Strategy`](super::engine::Strategy).
//!
//! | child | job |
//! |---|---|
//! | `settings` | what a search is asked to do |
//! | `finding` | what it returns |
//! | `replay` | follows a schedule that was written down |
//! | `node` | one choice of the systematic search |
//! | `races` | finds the choices at which another thread is worth trying |
//! | `dpor` | the systematic search |
//! | `profile` | how many steps each thread is expected to make |
//! | `sample` | random schedules |
//! | `windows` | what they do just after a step |
//! | `confirm` | whether a run that has failed counts as a failure |
//! | `shrink` | simplifies a failing schedule |
//! | `traces` | tells runs apart, to notice a scenario that does not repeat itself |
//! | `wake_ups` | finds a task that was woken through something unseen |
//! | `explanation` | runs a schedule again, to show it to the user |
//! | `forecast` | estimates how far the systematic search has come |
//! | `budget` | divides the budget between the systematic search and random schedules |
//! | `coordinator` | one search, from its start to its verdict |

mod budget;
mod confirm;
mod coordinator;
mod dpor;
mod explanation;
mod finding;
mod forecast;
mod node;
mod profile;
mod races;
mod replay;
mod sample;
mod settings;
mod shrink;
mod traces;
mod wake_ups;
mod windows;

pub(crate) use confirm::try_plan;
pub(crate) use coordinator::search;
pub(crate) use explanation::explain;
pub(crate) use finding::{Doubt, Finding, Pass};
pub(crate) use settings::Settings;
pub use settings::Timeouts;
pub(crate) use shrink::is_same_failure;
