//! How many steps each thread is expected to make, going by an earlier run.

use crate::explore::engine::Run;
use crate::sched::{Access, CallSite, ObjectId, ThreadId};
use fastrand::Rng;

/// A step's thread, place and first object.
type Step = (ThreadId, CallSite, Option<(ObjectId, Access)>);

#[derive(Default)]
pub(super) struct Profile {
    steps: Vec<Step>,
    /// The thread that spawned each. Those that exist before the first step count as the main one's.
    parents: Vec<ThreadId>,
}

/// The steps whose orders one schedule is to sample evenly.
pub(super) struct Interest {
    pub(super) sites: Vec<CallSite>,
    /// How many such steps each thread has left.
    pub(super) left: Vec<u32>,
    pub(super) parents: Vec<ThreadId>,
}

impl Profile {
    pub(super) fn learn(&mut self, run: &Run) {
        self.steps.clear();
        self.parents = vec![ThreadId::MAIN; run.first_threads as usize];
        for step in &run.steps {
            self.steps.push((step.thread, step.site, step.footprint.0.first().copied()));
            self.parents.resize(step.threads as usize, step.thread);
        }
    }

    pub(super) fn length(&self) -> usize {
        self.steps.len()
    }

    /// The steps on one object that is written, drawn by how often that is, or now and then all.
    pub(super) fn interest(&self, rng: &mut Rng) -> Interest {
        let writes =
            self.steps.iter().filter_map(|step| step.2.filter(|(_, a)| *a == Access::Write));
        let object = rng.choice(writes.collect::<Vec<_>>()).filter(|_| rng.u32(..4) > 0);
        let mut sites = Vec::new();
        for &(_, site, touched) in &self.steps {
            let counts = touched.is_some_and(|(own, _)| object.is_none_or(|(id, _)| id == own));
            sites.extend((counts && !sites.contains(&site)).then_some(site));
        }
        let mut left = vec![0; self.parents.len()];
        for (thread, ..) in self.steps.iter().filter(|(_, site, _)| sites.contains(site)) {
            left[thread.index()] += 1;
        }
        Interest { sites, left, parents: self.parents.clone() }
    }
}
