//! Tells runs apart, to notice what the explorer cannot see.

use crate::explore::engine::{Plan, Run, Transition};
use crate::sched::{Action, Rules};
use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};

/// How many of the first schedules are kept, to be run again.
const KEPT: usize = 3;

/// Sampling is taken to have seen all that it will once this many runs in a row have shown nothing
/// new, and ten times as many as there have been different ones.
const SATURATED: usize = 600;

/// What the runs of one search have done.
#[derive(Default)]
pub(super) struct Traces {
    /// The [`paths`] hash of each systematic run.
    paths: HashSet<u64>,
    /// Some plans, each with the [`exact`] hash of its run.
    pub(super) kept: Vec<(Plan, u64)>,
    /// The [`order`] hash of each random run that counts.
    sampled: HashSet<u64>,
    /// How many random runs in a row have had no new order.
    runs_since_new: usize,
}

impl Traces {
    /// Adds a run of the systematic search.
    pub(super) fn add(&mut self, run: &Run) {
        self.paths.insert(paths(run));
        if self.kept.len() < KEPT {
            self.kept.push((run.plan(), exact(run)));
        }
    }

    /// Whether some systematic run had its threads take the same paths as in `run`. If a complete
    /// search has no such run, the threads must affect each other in a way that it did not see.
    pub(super) fn covers(&self, run: &Run) -> bool {
        run.is_cut_short || !run.steered || self.paths.contains(&paths(run))
    }

    /// Adds a random run, and says whether more would be in vain. Only a run with just these
    /// `rules` and no mishap can count as new: the others vary so much that the smallest scenario
    /// would never be saturated.
    pub(super) fn is_saturated_by(&mut self, run: &Run, rules: Rules) -> bool {
        let is_plain =
            run.rules == rules && !run.transitions.iter().any(|transition| transition.is_mishap);
        let is_new = is_plain && self.sampled.insert(order(run));
        self.runs_since_new = if is_new { 0 } else { self.runs_since_new + 1 };
        self.runs_since_new > SATURATED.max(10 * self.sampled.len())
    }
}

/// A hash of all the transitions, in their order.
pub(super) fn exact(run: &Run) -> u64 {
    hash_transitions(run.transitions.iter())
}

/// As `exact`, but without the choices that took their first option, and whose moment tells
/// nothing.
fn order(run: &Run) -> u64 {
    hash_transitions(
        run.transitions
            .iter()
            .filter(|transition| transition.action != Action::Choose || transition.option > 0),
    )
}

fn hash_transitions<'a>(transitions: impl Iterator<Item = &'a Transition>) -> u64 {
    let mut hasher = DefaultHasher::new();
    for transition in transitions {
        let place = (transition.site.line(), transition.site.column());
        (transition.thread, transition.option, transition.action, place, &transition.footprint)
            .hash(&mut hasher);
    }
    hasher.finish()
}

/// A hash of the blocks, atomics and polls that each thread passed, whatever the threads' order or
/// numbers.
fn paths(run: &Run) -> u64 {
    let mut threads = vec![0_u64; run.thread_count() as usize];
    let counts = |action| matches!(action, Action::Block | Action::Sync | Action::Poll);
    for transition in run.transitions.iter().filter(|transition| counts(transition.action)) {
        let place = u64::from(transition.site.line()) << 32 | u64::from(transition.site.column());
        let path = &mut threads[transition.thread.index()];
        *path = (path.rotate_left(23) ^ place).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    threads.into_iter().fold(0, |sum, path| sum.wrapping_add(path ^ path >> 29))
}
