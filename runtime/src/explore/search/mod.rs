//! Chooses schedules. Each way of doing so is a [`Strategy`](super::engine::Strategy).
//!
//! | child | job |
//! |---|---|
//! | `replay` | follows a schedule that was written down |
//! | `node` | one choice of the systematic search |
//! | `races` | finds the choices at which another thread is worth trying |
//! | `dpor` | the systematic search |
//! | `profile` | how many steps each thread is expected to make |
//! | `sample` | random schedules |
//! | `shrink` | simplifies a failing schedule |
//! | `traces` | tells runs apart, to notice a scenario that does not repeat itself |
//! | `budget` | decides which of these runs next |

mod budget;
mod dpor;
mod node;
mod profile;
mod races;
mod replay;
mod sample;
mod shrink;
mod traces;

pub use budget::Timeouts;
pub(crate) use budget::{Doubt, Finding, Pass, Settings, explain, search};
pub(crate) use shrink::is_same_failure;
