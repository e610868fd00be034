//! Finds the pairs of conflicting steps in a run that could have come in the other order.
//!
//! At the earlier of the two, it marks a thread that starts such a run. A guard can make that order
//! impossible, so a step is compared with ever earlier ones until it is known to have been able to
//! run.

use super::node::{Node, Threads, conflict};
use crate::explore::engine::{Footprint, Run};
use crate::sched::{Access, ThreadId};

/// The steps before `fresh` were looked at in an earlier run.
pub(super) fn mark(run: &Run, nodes: &mut [Node], fresh: usize) {
    History::new(run).mark_races(run, nodes, fresh);
}

/// For each thread, one more than the index of its latest step that happened before.
type Clock = [u32];

/// The happens-before order of a run, built step by step.
struct History {
    /// Each step's clock. It is empty for those of the main thread before it has company.
    clocks: Vec<Box<Clock>>,
    /// For each step, one more than the index of the latest that happened before it.
    latest: Vec<u32>,
    /// For each thread, what happened before its next step.
    threads: Vec<Box<Clock>>,
    /// For each object, the steps that touched it.
    touches: Vec<Vec<(u32, Access)>>,
}

fn merge(into: &mut Clock, other: &Clock) {
    for (own, &other) in into.iter_mut().zip(other) {
        if *own < other {
            *own = other;
        }
    }
}

impl History {
    fn new(run: &Run) -> Self {
        let count = run.thread_count() as usize;
        // All that comes later has these before it, so they are in no race.
        let alone = run.transitions.iter().take_while(|step| step.threads == 1).count();
        Self {
            clocks: vec![Box::default(); alone],
            latest: vec![0; alone],
            threads: vec![vec![0; count].into(); count],
            touches: Vec::new(),
        }
    }

    fn mark_races(&mut self, run: &Run, nodes: &mut [Node], fresh: usize) {
        let mut spawned = run.first_threads;
        let last_turn =
            run.transitions.windows(2).rposition(|pair| pair[0].thread != pair[1].thread);
        let last_turn = last_turn.map_or(0, |position| position + 1);
        for (index, step) in run.transitions.iter().enumerate().skip(self.clocks.len()) {
            let mut clock = self.threads[step.thread.index()].clone();
            for &end in &step.joined {
                if end < index {
                    merge(&mut clock, &self.clocks[end]);
                }
            }
            // Once a thread has outlived the others and joined them, it is in no race either.
            if index >= last_turn
                && run.unfinished.is_empty()
                && self.has_all_before(&clock, step.thread)
            {
                return;
            }
            let rivals = self.rivals(run, &step.footprint, &clock);
            if index >= fresh && !rivals.is_empty() {
                self.reverse(run, nodes, step.thread, &clock, &rivals);
                if step.is_joint {
                    self.reverse_joint(run, nodes, step.thread, &clock, &rivals);
                }
            }
            for &rival in &rivals {
                // The latest comes first, and often has the others before it.
                if clock[run.transitions[rival].thread.index()] as usize <= rival {
                    merge(&mut clock, &self.clocks[rival]);
                }
            }
            self.latest.push(clock.iter().copied().max().unwrap_or(0));
            clock[step.thread.index()] = index as u32 + 1;
            self.threads[step.thread.index()].copy_from_slice(&clock);
            for child in spawned..step.threads {
                self.threads[child as usize].copy_from_slice(&clock);
            }
            spawned = step.threads;
            self.clocks.push(clock);
            for &(object, access) in &step.footprint.0 {
                if self.touches.len() <= object.index() {
                    self.touches.resize_with(object.index() + 1, Vec::new);
                }
                self.touches[object.index()].push((index as u32, access));
            }
        }
        for step in &run.unfinished {
            let clock = &self.threads[step.thread.index()];
            let rivals = self.rivals(run, &step.footprint, clock);
            self.reverse(run, nodes, step.thread, clock, &rivals);
            if step.is_joint {
                self.reverse_joint(run, nodes, step.thread, clock, &rivals);
            }
        }
    }

    /// Whether `clock` comes after every step that the other threads have made.
    fn has_all_before(&self, clock: &Clock, thread: ThreadId) -> bool {
        let mut others = self.threads.iter().enumerate().filter(|(id, _)| *id != thread.index());
        others.all(|(id, theirs)| clock[id] >= theirs[id])
    }

    /// The earlier steps that conflict with `footprint` and are not before `clock`, latest first.
    fn rivals(&self, run: &Run, footprint: &Footprint, clock: &Clock) -> Vec<usize> {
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

    /// Marks what it takes to run `thread`'s next step, which `clock` precedes, before each rival.
    fn reverse(
        &self,
        run: &Run,
        nodes: &mut [Node],
        thread: ThreadId,
        clock: &Clock,
        rivals: &[usize],
    ) {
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
            let leads = own_latest <= rival && !rivals[..position].iter().any(stays);
            if leads && !node.enabled.contains(&thread) {
                continue;
            }
            if leads {
                merge(&mut settled, &self.clocks[rival]);
            }
            let others = (rival + 1..self.clocks.len())
                .filter(|&later| self.latest[later] as usize <= rival);
            let starters = leads
                .then_some(thread)
                .into_iter()
                .chain(others.map(|later| run.transitions[later].thread));
            let mut starters = starters.filter(|starter| node.enabled.contains(starter)).peekable();
            let first = starters.peek().copied();
            if !starters.any(|starter| node.covers(starter)) {
                node.marked.extend(first);
            }
        }
    }

    /// A joint block may be able to run only if steps on several resources are put off at once,
    /// which no single reversal does. So its thread is brought forward by itself, and where it
    /// cannot run, anything else that can might change that.
    fn reverse_joint(
        &self,
        run: &Run,
        nodes: &mut [Node],
        thread: ThreadId,
        clock: &Clock,
        rivals: &[usize],
    ) {
        for &rival in rivals {
            let Some(node) = nodes.get_mut(rival) else { continue };
            let mut causes =
                (rival + 1..self.clocks.len()).map(|later| (later, run.transitions[later].thread));
            let first = causes
                .find(|&(later, by)| clock[by.index()] as usize > later)
                .map_or(thread, |(_, by)| by);
            let wanted =
                if node.enabled.contains(&first) { vec![first] } else { node.enabled.clone() };
            let missing: Threads =
                wanted.into_iter().filter(|&thread| !node.covers(thread)).collect();
            node.marked.extend(missing);
        }
    }
}
