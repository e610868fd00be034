//! What is written down of a schedule.
//!
//! | child | job |
//! |---|---|
//! | `transition` | what one thread did between two points |
//! | `row` | a line of the schedule's table |
//! | `plan` | the choices that repeat a schedule, and its replay string |
//! | `panics` | every panic of a schedule |
//! | `run` | all of these, with the verdict |

mod panics;
mod plan;
mod row;
mod run;
mod transition;

pub(crate) use panics::{Panic, PanicLog};
pub(crate) use plan::{Plan, PlanError, checksum, replay_line};
pub(crate) use row::Row;
pub(crate) use run::{Rotation, Run, Verdict};
pub(crate) use transition::{Footprint, Pending, Pick, Transition, WakeUp};
