//! What is written down of a schedule.
//!
//! | child | job |
//! |---|---|
//! | `transition` | what one thread did between two points |
//! | `plan` | the choices that repeat a schedule, and its replay string |
//! | `panics` | every panic of a schedule |

mod panics;
mod plan;
mod transition;

pub(crate) use panics::{Panic, PanicLog};
pub(crate) use plan::{Plan, PlanError, checksum};
pub(crate) use transition::{Footprint, Pending, Pick, Row, Transition, WakeUp};
