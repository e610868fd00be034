//! Chooses schedules. Each way of doing so is a [`Strategy`](super::engine::Strategy).
//!
//! | child | job |
//! |---|---|
//! | `replay` | follows a schedule that was written down |
//! | `node` | one choice of the systematic search |
//! | `races` | finds the choices at which another thread is worth trying |
//! | `dpor` | the systematic search |
//! | `sample` | random schedules |
//! | `shrink` | simplifies a failing schedule |
//! | `budget` | decides which of these runs next |

mod budget;
mod dpor;
mod node;
mod races;
mod replay;
mod sample;
mod shrink;

pub(super) use budget::{Finding, Settings, search};
pub(super) use replay::Plan;
