//! How many steps each thread is expected to make, going by an earlier run.

use crate::explore::engine::Run;
use crate::sched::{Access, Action, CallSite, ObjectId, ThreadId};
use fastrand::Rng;
use std::collections::BTreeSet;

/// A step's thread, place and first object.
type Step = (ThreadId, CallSite, Option<(ObjectId, Access)>);

#[derive(Default)]
pub(crate) struct Profile {
    steps: Vec<Step>,
    /// The place of each step that has a point after it, while there was a second thread.
    step_sites: Vec<CallSite>,
    /// The thread that spawned each. Those that exist before the first step count as the main one's.
    parents: Vec<ThreadId>,
    /// How many steps were made before there was a second thread.
    solo: usize,
}

/// The steps whose orders one schedule is to sample evenly.
pub(super) struct Interest {
    pub(super) sites: Vec<CallSite>,
    /// How many such steps each thread has left.
    pub(super) left: Vec<u32>,
    pub(super) parents: Vec<ThreadId>,
}

/// Where one thread is to be held up: before the step at `site` that follows `skips` others there.
pub(super) struct Pause {
    pub(super) thread: ThreadId,
    pub(super) site: CallSite,
    pub(super) skips: usize,
}

/// What is equally likely when a step is drawn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Weight {
    Steps,
    /// Each place, and then each object that is used there. So the few steps of a race are not
    /// outweighed by the loops around it, however long those are.
    Places,
}

impl Profile {
    /// A run that no strategy steered is far longer than the next is likely to be.
    pub(crate) fn learn(&mut self, run: &Run) {
        if !run.steered {
            return;
        }
        self.steps.clear();
        self.step_sites.clear();
        self.parents = vec![ThreadId::MAIN; run.first_threads as usize];
        self.solo = 0;
        for step in &run.transitions {
            // Most schedules do not have these points.
            if !matches!(step.action, Action::After | Action::Edge) {
                self.solo += usize::from(self.parents.len() == 1);
                self.steps.push((step.thread, step.site, step.footprint.0.first().copied()));
            }
            if matches!(step.action, Action::Block | Action::Sync) && self.parents.len() > 1 {
                self.step_sites.push(step.site);
            }
            self.parents.resize(step.threads as usize, step.thread);
        }
    }

    pub(super) fn length(&self) -> usize {
        self.steps.len()
    }

    /// The places that have a point after their steps, in an order that is the same for every run.
    pub(super) fn window_sites(&self) -> Vec<CallSite> {
        let mut sites = self.step_sites.clone();
        sites.sort_unstable_by_key(|site| (site.line(), site.column(), site.file()));
        sites.dedup();
        sites
    }

    /// One of these positions.
    fn draw(&self, rng: &mut Rng, mut positions: Vec<usize>, weight: Weight) -> Option<usize> {
        if weight == Weight::Places {
            keep_one_group(rng, &mut positions, |at| self.steps[at].1);
            keep_one_group(rng, &mut positions, |at| self.steps[at].2.map(|(object, _)| object));
        }
        rng.choice(positions)
    }

    /// A step in the middle of a thread's work, while others are about. Writes are drawn more often,
    /// since acting on what is no longer true is a common fault.
    pub(super) fn pause(&self, rng: &mut Rng, weight: Weight) -> Option<Pause> {
        let end = self.steps.iter().rposition(|step| step.0 != ThreadId::MAIN)?;
        let only_writes = rng.u32(..4) > 0;
        let (mut has_begun, mut candidates) = (vec![false; self.parents.len()], Vec::new());
        for (position, &(thread, _, touched)) in self.steps[..=end].iter().enumerate() {
            let Some((object, access)) = touched else { continue };
            let is_inside = object != ObjectId::HISTORY;
            let follows = std::mem::replace(&mut has_begun[thread.index()], is_inside);
            let fits = position >= self.solo && (access == Access::Write || !only_writes);
            candidates.extend((is_inside && follows && fits).then_some(position));
        }
        let position = self.draw(rng, candidates, weight)?;
        let (thread, site, _) = self.steps[position];
        let earlier =
            self.steps[..position].iter().filter(|step| (step.0, step.1) == (thread, site));
        Some(Pause { thread, site, skips: earlier.count() })
    }

    /// The steps on one object that is written, or now and then all.
    pub(super) fn interest(&self, rng: &mut Rng, weight: Weight) -> Interest {
        let is_write = |&at: &usize| matches!(self.steps[at].2, Some((_, Access::Write)));
        let writes = (0..self.steps.len()).filter(is_write).collect();
        let object = self.draw(rng, writes, weight).and_then(|at| self.steps[at].2);
        let object = object.filter(|_| rng.u32(..4) > 0);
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

/// Keeps the positions that have one key. Each key is as likely.
fn keep_one_group<K: Ord + Copy>(
    rng: &mut Rng,
    positions: &mut Vec<usize>,
    key: impl Fn(usize) -> K,
) {
    let keys: BTreeSet<K> = positions.iter().map(|&at| key(at)).collect();
    let chosen = rng.choice(keys);
    positions.retain(|&at| Some(key(at)) == chosen);
}
