//! How many steps each thread is expected to make, going by an earlier run.

use crate::explore::engine::Run;
use crate::sched::{Access, Action, CallSite, ObjectId, ThreadId};
use fastrand::Rng;
use std::collections::BTreeSet;

/// What the profile keeps of one step.
#[derive(Clone, Copy)]
struct ProfiledStep {
    thread: ThreadId,
    site: CallSite,
    /// The first object that the step touched, if it touched any.
    object: Option<ObjectId>,
    writes_object: bool,
}

/// The steps of the latest run that a strategy has steered.
#[derive(Default)]
pub(crate) struct Profile {
    steps: Vec<ProfiledStep>,
    /// The place of each step that has a point after it, while there was a second thread.
    step_sites: Vec<CallSite>,
    /// The thread that spawned each. Those that exist before the first step count as the main
    /// one's.
    parents: Vec<ThreadId>,
    /// How many steps were made before there was a second thread.
    solo: usize,
}

/// The steps whose orders one schedule is to sample evenly.
pub(super) struct Interest {
    /// The places of those steps.
    pub(super) sites: Vec<CallSite>,
    /// How many such steps each thread has left.
    pub(super) left: Vec<u32>,
    /// The thread that spawns each thread.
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
    /// Takes the steps of `run` in place of those so far, unless no strategy steered it. Such a run
    /// is far longer than the next is likely to be.
    pub(crate) fn learn(&mut self, run: &Run) {
        if !run.steered {
            return;
        }
        self.steps.clear();
        self.step_sites.clear();
        self.parents = vec![ThreadId::MAIN; run.first_threads as usize];
        self.solo = 0;
        for transition in &run.transitions {
            // Most schedules do not have these points.
            if !matches!(transition.action, Action::After | Action::Edge) {
                self.solo += usize::from(self.parents.len() == 1);
                let first = transition.footprint.0.first();
                self.steps.push(ProfiledStep {
                    thread: transition.thread,
                    site: transition.site,
                    object: first.map(|(object, _)| *object),
                    writes_object: matches!(first, Some((_, Access::Write))),
                });
            }
            if matches!(transition.action, Action::Block | Action::Sync) && self.parents.len() > 1 {
                self.step_sites.push(transition.site);
            }
            self.parents.resize(transition.threads as usize, transition.thread);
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

    /// Draws one of these positions.
    fn draw(&self, rng: &mut Rng, mut positions: Vec<usize>, weight: Weight) -> Option<usize> {
        if weight == Weight::Places {
            keep_one_group(rng, &mut positions, |at| self.steps[at].site);
            keep_one_group(rng, &mut positions, |at| self.steps[at].object);
        }
        rng.choice(positions)
    }

    /// Draws a step to hold a thread up at: one in the middle of a thread's work, while others are
    /// about. Writes are drawn more often, since acting on what is no longer true is a common
    /// fault.
    pub(super) fn pause(&self, rng: &mut Rng, weight: Weight) -> Option<Pause> {
        let end = self.steps.iter().rposition(|step| step.thread != ThreadId::MAIN)?;
        let only_writes = rng.u32(..4) > 0;
        // Whether each thread has made a step since its start, or since its latest call began or
        // returned.
        let mut has_begun = vec![false; self.parents.len()];
        let mut candidates = Vec::new();
        for (position, step) in self.steps[..=end].iter().enumerate() {
            let Some(object) = step.object else { continue };
            let is_inside = object != ObjectId::HISTORY;
            let follows = std::mem::replace(&mut has_begun[step.thread.index()], is_inside);
            let fits = position >= self.solo && (step.writes_object || !only_writes);
            if is_inside && follows && fits {
                candidates.push(position);
            }
        }
        let position = self.draw(rng, candidates, weight)?;
        let ProfiledStep { thread, site, .. } = self.steps[position];
        let is_same = |step: &&ProfiledStep| step.thread == thread && step.site == site;
        Some(Pause { thread, site, skips: self.steps[..position].iter().filter(is_same).count() })
    }

    /// Draws the steps of interest: those on one object that is written, or now and then all.
    pub(super) fn interest(&self, rng: &mut Rng, weight: Weight) -> Interest {
        let writes = (0..self.steps.len()).filter(|&at| self.steps[at].writes_object).collect();
        let object = self.draw(rng, writes, weight).and_then(|at| self.steps[at].object);
        let object = object.filter(|_| rng.u32(..4) > 0);
        let mut sites = Vec::new();
        for step in &self.steps {
            let counts = step.object.is_some() && (object.is_none() || step.object == object);
            if counts && !sites.contains(&step.site) {
                sites.push(step.site);
            }
        }
        let mut left = vec![0; self.parents.len()];
        for step in self.steps.iter().filter(|step| sites.contains(&step.site)) {
            left[step.thread.index()] += 1;
        }
        Interest { sites, left, parents: self.parents.clone() }
    }
}

/// Draws a key, each as likely as any other, and keeps the positions that have it.
fn keep_one_group<K: Ord + Copy>(
    rng: &mut Rng,
    positions: &mut Vec<usize>,
    key: impl Fn(usize) -> K,
) {
    let keys: BTreeSet<K> = positions.iter().map(|&at| key(at)).collect();
    let chosen = rng.choice(keys);
    positions.retain(|&at| Some(key(at)) == chosen);
}
