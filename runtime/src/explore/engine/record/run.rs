//! The record of a schedule that has been run.
//!
//! # Invariants
//!
//! The search relies on these when it orders a run's transitions. They are asserted as each
//! transition begins and ends.
//!
//! - A transition's thread exists before the transition begins.
//! - [`Transition::threads`] never falls. The threads that a transition adds to it are those that
//!   it spawned.
//! - [`Transition::joined`] names no later transition.

use super::panics::PanicLog;
use super::plan::Plan;
use super::row::Row;
use super::transition::{Transition, WakeUp};
use crate::sched::{CallSite, Defect, FailureKind, Rejection, Rules, ThreadId, Warning};

/// How a schedule has ended.
#[derive(Clone, Default)]
pub(crate) enum Verdict {
    #[default]
    Passed,
    Failed(Defect),
    /// The scenario cannot be explored.
    Rejected(Rejection),
}

impl Verdict {
    pub(crate) fn failed(kind: FailureKind, report: String) -> Self {
        Self::Failed(Defect { kind, report })
    }
}

/// The part of a run in which the threads take turns, and the strategy is no longer asked.
#[derive(Clone, Copy)]
pub(crate) struct Rotation {
    /// The position of its first transition.
    pub(crate) start: usize,
    /// Decides how long each thread's turns are.
    pub(crate) seed: u64,
}

/// A schedule that has been run.
#[derive(Clone, Default)]
pub(crate) struct Run {
    pub(crate) verdict: Verdict,
    pub(crate) transitions: Vec<Transition>,
    /// How many threads exist before the first transition.
    pub(crate) first_threads: u32,
    /// What the threads that never finished would have done next.
    pub(crate) unfinished: Vec<Transition>,
    /// Whether the run was ended while threads could still run.
    pub(crate) is_cut_short: bool,
    /// Whether the run was ended by the guess that its loops go on for ever.
    pub(crate) was_given_up: bool,
    pub(crate) rotation: Option<Rotation>,
    /// Whether the strategy made every choice. If not, no search can claim to cover the scenario.
    pub(crate) steered: bool,
    /// Whether the run reached the step limit.
    pub(crate) reached_limit: bool,
    /// The rules that the schedule was run under.
    pub(crate) rules: Rules,
    /// `rules`, and any others that the scenario turned out to need.
    pub(crate) needs: Rules,
    /// The [seed](crate::explore::engine::Strategy::seed) of an instrumented scenario's randomness.
    pub(crate) seed: u32,
    /// Whether a function with a termination condition was called.
    pub(crate) has_obligations: bool,
    pub(crate) warnings: Vec<Warning>,
    pub(crate) panics: PanicLog,
    pub(crate) wake_ups: Vec<WakeUp>,

    // The rest is only kept if the run was drawn.
    pub(crate) rows: Vec<Row>,
    /// Where each thread was spawned.
    pub(crate) spawned_at: Vec<Option<CallSite>>,
    /// For each thread that instrumented code has started: where, or in which library.
    pub(crate) origins: Vec<(ThreadId, String)>,
    /// Whether time moved while something else could have happened.
    pub(crate) timed_out_early: bool,
}

impl Run {
    /// The report, if the run has failed.
    pub(crate) fn failure(&self) -> Option<&str> {
        match &self.verdict {
            Verdict::Failed(defect) => Some(&defect.report),
            _ => None,
        }
    }

    pub(crate) fn failure_kind(&self) -> Option<FailureKind> {
        match &self.verdict {
            Verdict::Failed(defect) => Some(defect.kind),
            _ => None,
        }
    }

    /// The transitions that a plan must list: those before any rotation.
    pub(crate) fn planned(&self) -> &[Transition] {
        match self.rotation {
            Some(rotation) => &self.transitions[..rotation.start],
            None => &self.transitions,
        }
    }

    /// The plan that repeats the run.
    pub(crate) fn plan(&self) -> Plan {
        let rotation = self.rotation.map(|rotation| rotation.seed);
        Plan::new(self.planned(), rotation, self.rules, self.seed)
    }

    /// How many threads the run has had.
    pub(crate) fn thread_count(&self) -> u32 {
        match self.transitions.last() {
            Some(last) => last.threads,
            None => self.first_threads,
        }
    }

    /// Adds a transition that has just begun.
    pub(in crate::explore::engine) fn push(&mut self, transition: Transition) {
        debug_assert!(
            transition.thread.0 < transition.threads && transition.threads == self.thread_count(),
            "a transition begins with the threads that the one before it has left"
        );
        self.transitions.push(transition);
    }
}
