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
//! | `shrink` | simplifies a failing schedule |
//! | `traces` | tells runs apart, to notice a scenario that does not repeat itself |
//! | `explanation` | runs a schedule again, to show it to the user |
//! | `budget` | decides which of these runs next |

mod budget;
mod dpor;
mod explanation;
mod finding;
mod node;
mod profile;
mod races;
mod replay;
mod sample;
mod settings;
mod shrink;
mod traces;

pub(crate) use budget::{search, try_plan};
pub(crate) use explanation::explain;
pub(crate) use finding::{Doubt, Finding, Pass};
pub(crate) use settings::Settings;
pub use settings::Timeouts;
pub(crate) use shrink::is_same_failure;
