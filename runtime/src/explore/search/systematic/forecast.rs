//! Estimates how far a systematic search has come, from the random schedules that run beside it.
//!
//! The search cannot tell by itself. It finds its branches from the end of a run backwards, so
//! while it reorders the threads' last transitions it seems nearly done. But if it has covered a
//! tenth of all schedules, then about a tenth of the random ones are among those that it has
//! covered.

use crate::explore::engine::Run;
use crate::sched::Access;
use std::collections::HashSet;

/// The classes of runs that the search has covered, and those that random schedules have met.
#[derive(Default)]
pub(crate) struct Forecast {
    /// The [`class`] of each systematic run, and of each random one.
    covered: HashSet<u64>,
    sampled: HashSet<u64>,
    /// How many classes are in both.
    common: usize,
}

impl Forecast {
    pub(crate) fn add_systematic(&mut self, run: &Run) {
        let class = class(run);
        if self.covered.insert(class) && self.sampled.contains(&class) {
            self.common += 1;
        }
    }

    /// Adds a random run. A class counts once, so that the few which random schedules favour decide
    /// nothing.
    pub(crate) fn add_sample(&mut self, run: &Run) {
        let class = class(run);
        if self.sampled.insert(class) && self.covered.contains(&class) {
            self.common += 1;
        }
    }

    /// The share of all schedules that the search seems to have covered.
    pub(crate) fn coverage(&self) -> f64 {
        self.common as f64 / self.sampled.len().max(1) as f64
    }
}

fn mix(hash: u64, value: u64) -> u64 {
    let mixed = (hash.rotate_left(23) ^ value).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed ^ mixed >> 29
}

/// What the next access to one object comes after.
#[derive(Clone, Copy, Default)]
struct Accesses {
    last_write: u64,
    /// The sum of the reads since, whose order does not matter.
    reads: u64,
}

/// A hash that two runs share if they differ only in the order of transitions that do not conflict.
///
/// Each transition's hash is made from those of the transitions that it must follow. The numbers of
/// threads and objects are left out, since they depend on the order.
fn class(run: &Run) -> u64 {
    let mut threads: Vec<u64> = (0..run.first_threads.into()).collect();
    let mut objects: Vec<Accesses> = Vec::new();
    for transition in &run.transitions {
        let mut hash = mix(threads[transition.thread.index()], u64::from(transition.option) + 1);
        for &(object, access) in &transition.footprint.0 {
            if objects.len() <= object.index() {
                objects.resize(object.index() + 1, Accesses::default());
            }
            let earlier = objects[object.index()];
            let reads = if access == Access::Write { earlier.reads } else { 0 };
            hash = hash.wrapping_add(mix(earlier.last_write, reads));
        }
        for &(object, access) in &transition.footprint.0 {
            let accesses = &mut objects[object.index()];
            if access == Access::Write {
                *accesses = Accesses { last_write: hash, reads: 0 };
            } else {
                accesses.reads = accesses.reads.wrapping_add(mix(hash, 0));
            }
        }
        threads[transition.thread.index()] = hash;
        let children = u64::from(transition.threads) - threads.len() as u64;
        threads.extend((0..children).map(|child| mix(!hash, child)));
    }
    threads.into_iter().fold(0, |sum, hash| sum.wrapping_add(mix(hash, 0)))
}
