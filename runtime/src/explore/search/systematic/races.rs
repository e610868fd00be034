//! Finds the pairs of conflicting transitions in a run that could have come in the other order.
//!
//! At the earlier of the two, it has the search try a thread that starts such a run. A guard can
//! make that order impossible, so a transition is compared with ever earlier ones until it is known
//! to have been able to run.

use super::node::{ChoiceNode, conflict};
use crate::explore::engine::{Footprint, Run};
use crate::sched::{Access, ThreadId};

/// Adds to `nodes` the threads that reverse the races of `run`. The transitions before `first_new`
/// were looked at in an earlier run.
pub(super) fn mark(run: &Run, nodes: &mut [ChoiceNode], first_new: usize) {
    HappensBefore::new(run).mark_races(run, nodes, first_new);
}

/// For each thread, one more than the index of its latest transition that happened before.
type VectorClock = [u32];

/// The happens-before order of a run, built one transition at a time.
struct HappensBefore {
    /// Each transition's clock. It is empty for those of the main thread before it has company.
    clocks: Vec<Box<VectorClock>>,
    /// For each transition, one more than the index of the latest that happened before it.
    latest: Vec<u32>,
    /// For each thread, what happened before its next transition.
    threads: Vec<Box<VectorClock>>,
    /// For each object, the transitions that touched it.
    touches: Vec<Vec<(u32, Access)>>,
}

/// Makes `into` come after all that `other` comes after.
fn merge(into: &mut VectorClock, other: &VectorClock) {
    for (own, &other) in into.iter_mut().zip(other) {
        if *own < other {
            *own = other;
        }
    }
}

impl HappensBefore {
    fn new(run: &Run) -> Self {
        let count = run.thread_count() as usize;
        // All that comes later has these before it, so they are in no race.
        let alone = run.transitions.iter().take_while(|transition| transition.threads == 1).count();
        Self {
            clocks: vec![Box::default(); alone],
            latest: vec![0; alone],
            threads: vec![vec![0; count].into(); count],
            touches: Vec::new(),
        }
    }

    fn mark_races(&mut self, run: &Run, nodes: &mut [ChoiceNode], first_new: usize) {
        let mut spawned = run.first_threads;
        let last_turn =
            run.transitions.windows(2).rposition(|pair| pair[0].thread != pair[1].thread);
        let last_turn = last_turn.map_or(0, |position| position + 1);
        for (index, transition) in run.transitions.iter().enumerate().skip(self.clocks.len()) {
            let mut clock = self.threads[transition.thread.index()].clone();
            for &end in &transition.joined {
                if end < index {
                    merge(&mut clock, &self.clocks[end]);
                }
            }
            // Once a thread has outlived the others and joined them, it is in no race either.
            if index >= last_turn
                && run.unfinished.is_empty()
                && self.has_all_before(&clock, transition.thread)
            {
                return;
            }
            let rivals = self.rivals(run, &transition.footprint, &clock);
            if index >= first_new && !rivals.is_empty() {
                self.reverse(run, nodes, transition.thread, &clock, &rivals);
                if transition.is_joint {
                    self.reverse_joint(run, nodes, transition.thread, &clock, &rivals);
                }
            }
            for &rival in &rivals {
                // The latest rival comes first, and often has the others before it.
                if clock[run.transitions[rival].thread.index()] as usize <= rival {
                    merge(&mut clock, &self.clocks[rival]);
                }
            }
            self.latest.push(clock.iter().copied().max().unwrap_or(0));
            clock[transition.thread.index()] = index as u32 + 1;
            self.threads[transition.thread.index()].copy_from_slice(&clock);
            for child in spawned..transition.threads {
                self.threads[child as usize].copy_from_slice(&clock);
            }
            spawned = transition.threads;
            self.clocks.push(clock);
            for &(object, access) in &transition.footprint.0 {
                if self.touches.len() <= object.index() {
                    self.touches.resize_with(object.index() + 1, Vec::new);
                }
                self.touches[object.index()].push((index as u32, access));
            }
        }
        for transition in &run.unfinished {
            let clock = &self.threads[transition.thread.index()];
            let rivals = self.rivals(run, &transition.footprint, clock);
            self.reverse(run, nodes, transition.thread, clock, &rivals);
            if transition.is_joint {
                self.reverse_joint(run, nodes, transition.thread, clock, &rivals);
            }
        }
    }

    /// Whether `clock` comes after every transition that the other threads have made.
    fn has_all_before(&self, clock: &VectorClock, thread: ThreadId) -> bool {
        let mut others = self.threads.iter().enumerate().filter(|(id, _)| *id != thread.index());
        others.all(|(id, theirs)| clock[id] >= theirs[id])
    }

    /// The earlier transitions that conflict with `footprint` and are not before `clock`, latest
    /// first.
    fn rivals(&self, run: &Run, footprint: &Footprint, clock: &VectorClock) -> Vec<usize> {
        let mut rivals = Vec::new();
        for &(object, access) in &footprint.0 {
            let Some(touches) = self.touches.get(object.index()) else { continue };
            for &(index, earlier) in touches.iter().rev() {
                let is_before = clock[run.transitions[index as usize].thread.index()] > index;
                if is_before && earlier == Access::Write {
                    break;
                }
                if !is_before && conflict(access, earlier) {
                    rivals.push(index as usize);
                }
            }
        }
        // Those on one object are in order already.
        if footprint.0.len() > 1 {
            rivals.sort_unstable_by(|a, b| b.cmp(a));
            rivals.dedup();
        }
        rivals
    }

    /// Adds to `nodes` what it takes to run `thread`'s next transition, which `clock` precedes,
    /// before each rival.
    fn reverse(
        &self,
        run: &Run,
        nodes: &mut [ChoiceNode],
        thread: ThreadId,
        clock: &VectorClock,
        rivals: &[usize],
    ) {
        // What precedes this transition, or a rival that it is known to be able to overtake. No
        // reversal is needed for those.
        let mut settled = clock.to_vec();
        let own_latest = clock.iter().copied().max().unwrap_or(0) as usize;
        for (position, &rival) in rivals.iter().enumerate() {
            let by = run.transitions[rival].thread.index();
            let Some(node) = nodes.get_mut(rival).filter(|_| settled[by] as usize <= rival) else {
                continue;
            };
            if node.enabled.len() == 1 {
                continue;
            }
            // The reversed run leaves out the rival and all that follows from it.
            let stays = |&later: &usize| self.clocks[later][by] as usize <= rival;
            // Whether `thread`'s transition can itself be the first of that run.
            let leads = own_latest <= rival && !rivals[..position].iter().any(stays);
            if leads && !node.enabled.contains(&thread) {
                continue;
            }
            if leads {
                merge(&mut settled, &self.clocks[rival]);
            }
            // The reversed run can start with any transition that nothing after the rival precedes.
            let others = (rival + 1..self.clocks.len())
                .filter(|&later| self.latest[later] as usize <= rival)
                .map(|later| run.transitions[later].thread);
            let starters = leads.then_some(thread).into_iter().chain(others);
            let mut starters = starters.filter(|starter| node.enabled.contains(starter)).peekable();
            if let Some(&first) = starters.peek()
                && !starters.any(|starter| node.covers(starter))
            {
                node.to_try.push(first);
            }
        }
    }

    /// As `reverse`, for the transition of a joint block.
    ///
    /// A joint block may be able to run only if transitions on several resources are put off at
    /// once, which no single reversal does. So its thread is brought forward by itself, and where
    /// it cannot run, anything else that can might change that.
    fn reverse_joint(
        &self,
        run: &Run,
        nodes: &mut [ChoiceNode],
        thread: ThreadId,
        clock: &VectorClock,
        rivals: &[usize],
    ) {
        for &rival in rivals {
            let Some(node) = nodes.get_mut(rival) else { continue };
            let mut causes =
                (rival + 1..self.clocks.len()).map(|later| (later, run.transitions[later].thread));
            let first = causes
                .find(|&(later, by)| clock[by.index()] as usize > later)
                .map_or(thread, |(_, by)| by);
            if node.enabled.contains(&first) {
                node.cover(first);
            } else {
                node.cover_all();
            }
        }
    }
}
