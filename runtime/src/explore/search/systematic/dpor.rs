//! Depth-first search that skips reorderings of independent steps.
//!
//! This is dynamic partial-order reduction (Flanagan and Godefroid, POPL 2005), with source sets
//! and sleep sets (Abdulla, Aronis, Jonsson and Sagonas, POPL 2014). After each run,
//! [`races`] says which other threads to try at each step.

use super::node::{Node, SleepingThread, Threads, conflict};
use super::races;
use crate::explore::engine::{Choice, Footprint, Pending, Pick, Run, Strategy, Transition, View};
use crate::sched::{CallSite, ObjectId};

pub(crate) struct Dpor {
    reduce: bool,
    nodes: Vec<Node>,
    /// How many runs it has learnt from.
    runs: usize,
    /// The first step in which this run differs from the previous one.
    fresh: usize,
    depth: usize,
    pending: Option<Pending>,
    /// Every thread that can run is asleep: the rest of this run repeats an earlier one.
    redundant: bool,
    /// This run has not repeated the steps that it was to.
    diverged: bool,
    /// The most threads seen about to write one resource.
    pub(crate) crowd: usize,
}

fn dependent(a: &Footprint, b: &Footprint, known_objects: u32) -> bool {
    let same = |x: ObjectId, y: ObjectId| x == y || x.min(y).0 > known_objects;
    a.0.iter().any(|&(x, a)| b.0.iter().any(|&(y, b)| same(x, y) && conflict(a, b)))
}

fn is_same_site(a: CallSite, b: CallSite) -> bool {
    std::ptr::eq(a, b) || a == b
}

impl Strategy for Dpor {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        self.depth = view.transitions;
        if self.redundant || self.diverged {
            return view.without_preemption();
        }
        if self.depth == self.nodes.len() {
            let mut enabled = Threads::with_capacity(4);
            for thread in view.threads.all() {
                if view.may_run(thread) {
                    enabled.push(thread);
                }
            }
            let asleep = self.still_asleep();
            let is_awake = |thread| {
                enabled.contains(&thread) && asleep.iter().all(|sleeper| sleeper.thread != thread)
            };
            // Most often the same thread goes on.
            let first =
                if is_awake(view.previous) { Some(view.previous) } else { view.first(is_awake) };
            let Some(first) = first else {
                self.redundant = !enabled.is_empty();
                return view.without_preemption();
            };
            let intent = |thread| view.threads.intent(thread).expect("it can run");
            let (mut rivals, mut awake_rivals) = (0, 0);
            for &other in enabled.iter().filter(|&&other| other != first) {
                if dependent(intent(first), intent(other), u32::MAX) {
                    rivals += 1;
                    awake_rivals +=
                        usize::from(asleep.iter().all(|sleeper| sleeper.thread != other));
                }
            }
            self.crowd = self.crowd.max(rivals + 1);
            let mut marked = vec![first];
            if !self.reduce {
                marked.extend(enabled.iter().copied().filter(|&thread| thread != first));
            }
            let (objects, touched) = (view.threads.last_object(), Footprint::default());
            let (tried, option, taken) = (1, 0, None);
            self.nodes.push(Node {
                enabled,
                marked,
                tried,
                rivals: awake_rivals,
                asleep,
                objects,
                option,
                touched,
                taken,
            });
        }
        let node = &self.nodes[self.depth];
        let (thread, option) = (node.choice(), node.option);
        self.pending = view.threads.pending(thread);
        if matches!(self.pending, Some(next) if option < next.options) && view.may_run(thread) {
            return Choice::Thread(Pick { option, ..thread.into() });
        }
        // A new round may have to begin, or time to pass.
        let other = view.without_preemption();
        (self.diverged, self.pending) = (matches!(other, Choice::Thread(_)), None);
        other
    }

    fn took(&mut self, step: &Transition) {
        let (Some(node), Some(pending)) = (self.nodes.get_mut(self.depth), self.pending.take())
        else {
            return;
        };
        match &node.taken {
            Some((known, footprint))
                if !is_same_site(known.site, pending.site) || *footprint != step.footprint =>
            {
                self.diverged = true;
            }
            Some(_) => {}
            None => node.taken = Some((pending, step.footprint.clone())),
        }
    }
}

impl Dpor {
    pub(crate) fn new(reduce: bool) -> Self {
        Self {
            reduce,
            nodes: Vec::new(),
            runs: 0,
            fresh: 0,
            depth: 0,
            pending: None,
            redundant: false,
            diverged: false,
            crowd: 0,
        }
    }

    fn still_asleep(&self) -> Vec<SleepingThread> {
        let last = self.nodes.last().filter(|node| !node.asleep.is_empty());
        let Some(Node { asleep, taken: Some((_, footprint)), .. }) = last else {
            return Vec::new();
        };
        asleep
            .iter()
            .filter(|sleeper| !dependent(&sleeper.footprint, footprint, sleeper.objects))
            .cloned()
            .collect()
    }

    /// Whether the run failed to follow the steps that it was to repeat.
    pub(crate) fn has_diverged(&self, run: &Run) -> bool {
        self.diverged || self.nodes.len() > run.transitions.len()
    }

    /// Learns from a run and prepares the next. `false` means that the search is complete.
    pub(crate) fn advance(&mut self, run: &Run) -> bool {
        self.runs += 1;
        if self.reduce {
            races::mark(run, &mut self.nodes, self.fresh);
        }
        // What the other threads would have gone on to do is not known.
        if let Some(last) = self.nodes.last_mut().filter(|_| run.is_cut_short && !self.redundant) {
            let missing: Threads =
                last.enabled.iter().copied().filter(|&id| !last.covers(id)).collect();
            last.marked.extend(missing);
        }
        self.redundant = false;
        while let Some(node) = self.nodes.last_mut() {
            let (pending, footprint) = node.taken.take().expect("every choice was followed");
            if node.option + 1 < pending.options {
                node.touched.merge(&footprint);
                node.option += 1;
            } else if node.tried < node.marked.len() {
                node.touched.merge(&footprint);
                let (thread, objects) = (node.choice(), node.objects);
                let footprint = std::mem::take(&mut node.touched);
                node.asleep.extend(self.reduce.then_some(SleepingThread {
                    thread,
                    footprint,
                    objects,
                }));
                (node.tried, node.option) = (node.tried + 1, 0);
            } else {
                self.nodes.pop();
                continue;
            }
            self.fresh = self.nodes.len() - 1;
            return true;
        }
        false
    }

    /// How many runs the whole search takes, if each branch is as large as its siblings. Branches are
    /// marked from the end of a run backwards, so those that are still to be marked are guessed.
    pub(crate) fn runs_needed(&self) -> f64 {
        let done = self.nodes.iter().rev().fold(0.0, |below, node| {
            let options = node.taken.as_ref().map_or(node.option + 1, |(next, _)| next.options);
            let of_choice = (f64::from(node.option) + below) / f64::from(options);
            ((node.tried - 1) as f64 + of_choice) / node.marked.len().max(node.rivals + 1) as f64
        });
        if self.runs == 0 { 1.0 } else { self.runs as f64 / done }
    }
}
