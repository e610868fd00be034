//! Runs one schedule.
//!
//! | child | job |
//! |---|---|
//! | `transition` | what one thread did between two points |
//! | `execution` | the state of the running schedule |
//! | `hooks` | the explorer as a scenario's threads see it |
//! | `stacks` | reuses coroutine stacks |
//! | `coroutines` | starts and resumes the threads |
//! | `verdict` | whether the schedule has failed, and what is to blame |
//! | `run` | the loop that asks a strategy for each choice |

mod coroutines;
mod execution;
mod hooks;
mod run;
mod stacks;
mod transition;
mod verdict;

pub(in crate::explore) use coroutines::Engine;
pub(in crate::explore) use execution::execution;
pub(in crate::explore) use run::{Choice, Run, Runner, Strategy, View};
pub(in crate::explore) use transition::{Footprint, Pending, Row, Transition};
pub(in crate::explore) use verdict::{ALL_BLOCKED, Verdict};
