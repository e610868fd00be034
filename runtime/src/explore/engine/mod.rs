//! Runs one schedule. Each of its threads is a real one, and only the holder of the *baton* runs.
//!
//! | child | job |
//! |---|---|
//! | `record` | what is written down of a schedule |
//! | `clock` | virtual time |
//! | `execution` | what the schedule's threads have told the explorer |
//! | `threads` | the suspended threads, and which of them can run |
//! | `supervisor` | lets a scenario follow its own schedules |
//! | `verdict` | whether the schedule has failed, and what is to blame |
//! | `steering` | asks a strategy for each choice, and keeps the schedule fair |
//! | `baton` | starts, suspends and resumes the threads |
//! | `scheduler` | the explorer as a scenario's threads see it |
//! | `timing` | when time passes, and when tasks are polled |
//! | `last_words` | survives the abort of a failed schedule, and reports any other |
//! | `instrumented` | sees code that was never ported, and gives each schedule a process |
//! | `run` | one schedule from its start to its teardown |

mod baton;
mod clock;
mod execution;
#[cfg(relyguar_instrumented)]
pub(crate) mod instrumented;
mod last_words;
mod record;
mod run;
mod scheduler;
mod steering;
mod supervisor;
mod threads;
mod timing;
mod verdict;

pub(crate) use last_words::replay_line;
pub(crate) use record::{
    Footprint, Pending, Pick, Plan, PlanError, Row, Transition, WakeUp, checksum,
};
pub(crate) use run::{Drawing, Runner, Scenario, Stuck, is_instrumented};
#[cfg(relyguar_instrumented)]
pub(crate) use run::{RunHere, Started};
pub(crate) use steering::{Choice, Run, Strategy, View};
pub(crate) use supervisor::Supervisor;
pub(crate) use threads::Threads;
pub(crate) use verdict::Verdict;
