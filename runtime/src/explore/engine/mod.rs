//! Runs one schedule. Each of its threads is a real one, and only the holder of the *baton* runs.
//!
//! A thread runs until it reaches a [`Point`](crate::sched::Point). There it asks the [`Strategy`]
//! who goes on, and hands the baton to that thread. What a thread does from one point to its next
//! is a [`Transition`], and a [`Run`] is the list of those.
//!
//! | child | job |
//! |---|---|
//! | `record` | what is written down of a schedule |
//! | `execution` | what the schedule's threads have told the explorer |
//! | `threads` | the suspended threads, and which of them can run |
//! | `supervisor` | lets a scenario follow its own schedules |
//! | `verdict` | whether the schedule has failed, and what is to blame |
//! | `steering` | asks a strategy for each choice, and keeps the schedule fair |
//! | `baton` | starts, suspends and resumes the threads |
//! | `scheduler` | the explorer as a scenario's threads see it |
//! | `timing` | when time passes, and when tasks are polled |
//! | `abort` | survives the abort of a failed schedule, and reports any other abort |
//! | `instrumented` | sees code that was never ported, and gives each schedule a process |
//! | `run` | one schedule from its start to its teardown |
//!
//! # Invariants
//!
//! Each is stated, and asserted, in the module that keeps it.
//!
//! | about | in |
//! |---|---|
//! | who holds the baton, and the order of the engine's locks | `baton` |
//! | the states of a thread | `threads` |
//! | when a thread can run | `threads::enabled` |
//! | the phases of a schedule | `execution` |
//! | the clocks | `execution::clock` |
//! | the record of transitions | `record::run` |

mod abort;
mod baton;
mod execution;
#[cfg(relyguar_instrumented)]
pub(crate) mod instrumented;
mod record;
mod run;
mod scheduler;
mod steering;
mod supervisor;
mod threads;
mod timing;
mod verdict;

pub(crate) use record::{
    Footprint, Pending, Pick, Plan, PlanError, Row, Run, Transition, Verdict, WakeUp, checksum,
    replay_line,
};
pub(crate) use run::{Drawing, Runner, Scenario, Stuck, is_instrumented};
#[cfg(relyguar_instrumented)]
pub(crate) use run::{RunHere, Started};
pub(crate) use steering::{Choice, Strategy, View};
pub(crate) use supervisor::Supervisor;
pub(crate) use threads::Threads;
