//! Depth-first search that skips reorderings of independent steps.
//!
//! This is dynamic partial-order reduction (Flanagan and Godefroid, POPL 2005), with source sets
//! and sleep sets (Abdulla, Aronis, Jonsson and Sagonas, POPL 2014). After each run,
//! [`races`] says which other threads to try at each step.

use super::node::{Node, SleepingThread, Threads, conflict};
use super::races;
use crate::explore::engine::{
    Choice, Footprint, Pending, Run, Strategy, Transition, View, execution,
};
use crate::sched::ObjectId;

pub(super) struct Dpor {
    reduce: bool,
    nodes: Vec<Node>,
    /// The first step in which this run differs from the previous one.
    fresh: usize,
    depth: usize,
    pending: Option<Pending>,
    /// Every thread that can run is asleep: the rest of this run repeats an earlier one.
    redundant: bool,
    diverged: Option<String>,
    /// The most threads seen about to write one resource.
    pub(super) crowd: usize,
}

fn dependent(a: &Footprint, b: &Footprint, known_objects: u32) -> bool {
    let same = |x: ObjectId, y: ObjectId| x == y || x.min(y).0 > known_objects;
    a.0.iter().any(|&(x, a)| b.0.iter().any(|&(y, b)| same(x, y) && conflict(a, b)))
}

fn not_deterministic(step: usize, expected: &Pending) -> String {
    format!(
        "the scenario is not deterministic: given the same schedule, step {} was no longer the one at {}\n  \
         help: it must not depend on the time, on random numbers, on the order of a `HashMap`, \
         or on anything kept from an earlier run",
        step + 1,
        expected.site
    )
}

impl Strategy for Dpor {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        if let Some(reason) = self.diverged.take() {
            return Choice::Reject(reason);
        }
        self.depth = view.steps;
        if self.redundant {
            return view.calmest();
        }
        if self.depth == self.nodes.len() {
            let enabled: Threads =
                view.engine.threads().filter(|&thread| view.may_run(thread)).collect();
            let asleep = self.still_asleep();
            let is_awake = |thread| {
                enabled.contains(&thread) && asleep.iter().all(|sleeper| sleeper.thread != thread)
            };
            let Some(first) = view.first(is_awake) else {
                self.redundant = !enabled.is_empty();
                return view.calmest();
            };
            if enabled.len() > self.crowd.max(4) {
                let intent = view.engine.intent(first);
                let rivals = enabled
                    .iter()
                    .filter(|&&thread| dependent(&intent, &view.engine.intent(thread), u32::MAX));
                self.crowd = self.crowd.max(rivals.count());
            }
            let mut marked = Threads::from_slice(&[first]);
            marked
                .extend(enabled.iter().copied().filter(|&thread| !self.reduce && thread != first));
            let objects = execution(|execution| execution.objects);
            self.nodes.push(Node { enabled, marked, tried: 1, asleep, objects, taken: None });
        }
        let thread = self.nodes[self.depth].choice();
        if !view.may_run(thread) {
            return Choice::Nobody;
        }
        self.pending = view.engine.pending(thread);
        Choice::Thread(thread)
    }

    fn took(&mut self, step: &Transition) {
        let (Some(node), Some(pending)) = (self.nodes.get_mut(self.depth), self.pending.take())
        else {
            return;
        };
        match &node.taken {
            Some((known, footprint))
                if known.site != pending.site || *footprint != step.footprint =>
            {
                self.diverged = Some(not_deterministic(self.depth, known));
            }
            Some(_) => {}
            None => node.taken = Some((pending, step.footprint.clone())),
        }
    }
}

impl Dpor {
    pub(super) fn new(reduce: bool) -> Self {
        Self {
            reduce,
            nodes: Vec::new(),
            fresh: 0,
            depth: 0,
            pending: None,
            redundant: false,
            diverged: None,
            crowd: 0,
        }
    }

    fn still_asleep(&self) -> Vec<SleepingThread> {
        let Some(Node { asleep, taken: Some((_, footprint)), .. }) = self.nodes.last() else {
            return Vec::new();
        };
        asleep
            .iter()
            .filter(|sleeper| !dependent(&sleeper.footprint, footprint, sleeper.objects))
            .cloned()
            .collect()
    }

    /// Why the run did not follow the steps that it was to repeat, if it did not.
    pub(super) fn divergence(&mut self, run: &Run) -> Option<String> {
        self.diverged.take().or_else(|| {
            let missed = self.nodes.get(run.steps.len()..)?.first()?;
            let known = missed.taken.as_ref().map(|(pending, _)| pending);
            Some(match known {
                Some(known) => not_deterministic(run.steps.len(), known),
                None => "the scenario is not deterministic: given the same schedule, a thread could no longer run".to_owned(),
            })
        })
    }

    /// Learns from a run and prepares the next. `false` means that the search is complete.
    pub(super) fn advance(&mut self, run: &Run) -> bool {
        if self.reduce {
            races::mark(run, &mut self.nodes, self.fresh);
        }
        self.redundant = false;
        while let Some(node) = self.nodes.last_mut() {
            if node.tried < node.marked.len() {
                let (thread, objects) = (node.choice(), node.objects);
                let done = node.taken.take().filter(|_| self.reduce);
                node.asleep.extend(done.map(|(_, footprint)| SleepingThread {
                    thread,
                    footprint,
                    objects,
                }));
                node.tried += 1;
                self.fresh = self.nodes.len() - 1;
                return true;
            }
            self.nodes.pop();
        }
        false
    }

    /// The share of the search that is done, if each marked branch is as large as its siblings.
    pub(super) fn progress(&self) -> f64 {
        self.nodes
            .iter()
            .rev()
            .fold(0.0, |below, node| ((node.tried - 1) as f64 + below) / node.marked.len() as f64)
    }
}
