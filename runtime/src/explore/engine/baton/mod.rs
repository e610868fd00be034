//! Starts, suspends and resumes a scenario's threads.
//!
//! A thread that reaches a point makes the next choice itself, so going on costs no switch. The
//! threads that it has spawned first run up to their own first points, as part of its transition.
//!
//! | child | job |
//! |---|---|
//! | `shared` | what the threads of a schedule share, and who gets the baton next |
//! | `participant` | one thread's part in that, from its start to its end |
//!
//! # Invariants
//!
//! - At any time one thread has the baton: a thread of the scenario, or else the *runner*, which is
//!   the thread that waits for the schedule. The runner has it at the start, at the verdict and
//!   after the teardown.
//! - While a thread of the scenario has the baton, it is [`Execution::current`]. Only that thread
//!   runs the scenario's code, reaches a point, or ends.
//! - The baton only moves in [`Engine::hand_over`], which unparks one thread. That is the only
//!   synchronisation between a scenario's threads, and it orders all that they do. The giver
//!   touches nothing of the scenario's afterwards.
//! - [`Engine::driver`] is locked while a choice is made, and never across a hand-over.
//!
//! The locks are taken in this order: `driver`, `execution`, and then any one of `handles`,
//! `abort_report` and a supervisor's own. Only the baton's holder takes them, except when the
//! runner reports a thread that is stuck or aborting.
//!
//! [`Execution::current`]: super::execution::Execution::current

mod participant;
mod shared;

#[cfg(relyguar_instrumented)]
pub(super) use participant::leave;
pub(super) use participant::{Participant, TornDown, execution, participant};
pub(super) use shared::Engine;
