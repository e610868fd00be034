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
    paths: HashSet<u64>,
    /// Some plans, each with the [`exact`] hash of its run.
    pub(super) kept: Vec<(Plan, u64)>,
    sampled: HashSet<u64>,
    since_news: usize,
}

impl Traces {
    /// Adds a run of the systematic search.
    pub(super) fn add(&mut self, run: &Run) {
        self.paths.insert(paths(run));
        if self.kept.len() < KEPT {
            self.kept.push((run.plan(), exact(run)));
        }
    }

    /// Whether the threads took the same paths in some run of that search. If a complete search has
    /// none, they must affect each other in a way that it did not see.
    pub(super) fn covers(&self, run: &Run) -> bool {
        run.is_cut_short || !run.steered || self.paths.contains(&paths(run))
    }

    /// Adds a random run, and says whether more would be in vain. Only a run with just these `rules`
    /// and no mishap can be news: the others vary so much that the smallest scenario would never do.
    pub(super) fn is_saturated_by(&mut self, run: &Run, rules: Rules) -> bool {
        let is_plain = run.rules == rules && !run.transitions.iter().any(|step| step.is_mishap);
        let is_news = is_plain && self.sampled.insert(order(run));
        self.since_news = if is_news { 0 } else { self.since_news + 1 };
        self.since_news > SATURATED.max(10 * self.sampled.len())
    }
}

/// A hash of all the steps, in their order.
pub(super) fn exact(run: &Run) -> u64 {
    hash_steps(run.transitions.iter())
}

/// As `exact`, but without the choices that took their first option, and whose moment tells nothing.
fn order(run: &Run) -> u64 {
    hash_steps(
        run.transitions.iter().filter(|step| step.action != Action::Choose || step.option > 0),
    )
}

fn hash_steps<'a>(steps: impl Iterator<Item = &'a Transition>) -> u64 {
    let mut hasher = DefaultHasher::new();
    for step in steps {
        let place = (step.site.line(), step.site.column());
        (step.thread, step.option, step.action, place, &step.footprint).hash(&mut hasher);
    }
    hasher.finish()
}

/// A hash of the blocks, atomics and polls that each thread passed, whatever the threads' order or numbers.
fn paths(run: &Run) -> u64 {
    let mut threads = vec![0_u64; run.thread_count() as usize];
    let counts = |action| matches!(action, Action::Block | Action::Sync | Action::Poll);
    for step in run.transitions.iter().filter(|step| counts(step.action)) {
        let place = u64::from(step.site.line()) << 32 | u64::from(step.site.column());
        let path = &mut threads[step.thread.index()];
        *path = (path.rotate_left(23) ^ place).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    threads.into_iter().fold(0, |sum, path| sum.wrapping_add(path ^ path >> 29))
}
