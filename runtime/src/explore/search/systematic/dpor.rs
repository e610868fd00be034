//! Depth-first search that skips reorderings of independent transitions.
//!
//! This is dynamic partial-order reduction (Flanagan and Godefroid, POPL 2005), with source sets
//! and sleep sets (Abdulla, Aronis, Jonsson and Sagonas, POPL 2014). After each run,
//! [`races`] says which other threads to try at each transition.

use super::node::{ChoiceNode, SleepingThread, conflict, is_asleep};
use super::races;
use crate::explore::engine::{Choice, Footprint, Pending, Pick, Run, Strategy, Transition, View};
use crate::sched::{CallSite, ObjectId};

/// The strategy of the systematic search. It is given to one run after another, with a call of
/// [`advance`](Self::advance) in between.
pub(crate) struct Dpor {
    /// Off only to test the reduction: then every order is tried.
    reduce: bool,
    /// The choices of the current run, one for each transition.
    nodes: Vec<ChoiceNode>,
    /// How many runs the search has learnt from.
    runs: usize,
    /// The position of the first transition in which this run differs from the previous one.
    first_new: usize,
    /// The position of the latest choice.
    depth: usize,
    /// The point of the thread that was chosen last, until its transition has ended.
    pending: Option<Pending>,
    /// Whether every thread that can run is asleep, so that the rest of this run repeats an earlier
    /// one.
    is_redundant: bool,
    /// Whether this run has failed to repeat the transitions that it was to.
    has_diverged: bool,
    /// The most threads seen about to write one resource.
    pub(crate) crowd: usize,
}

/// Whether two footprints conflict. Two objects above `last_known` are taken to be the same.
fn dependent(a: &Footprint, b: &Footprint, last_known: u32) -> bool {
    let same = |x: ObjectId, y: ObjectId| x == y || x.min(y).0 > last_known;
    a.0.iter().any(|&(x, a)| b.0.iter().any(|&(y, b)| same(x, y) && conflict(a, b)))
}

fn is_same_site(a: CallSite, b: CallSite) -> bool {
    std::ptr::eq(a, b) || a == b
}

impl Strategy for Dpor {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        self.depth = view.transitions;
        if self.is_redundant || self.has_diverged {
            return view.without_preemption();
        }
        if self.depth == self.nodes.len() && !self.add_node(view) {
            return view.without_preemption();
        }
        let node = &self.nodes[self.depth];
        let thread = node.thread();
        let option = node.option;
        self.pending = view.threads.pending(thread);
        if matches!(self.pending, Some(next) if option < next.options) && view.may_run(thread) {
            return Choice::Thread(Pick { option, ..thread.into() });
        }
        // If no other thread may run either, a new round has to begin, or time to pass.
        let other = view.without_preemption();
        self.has_diverged = matches!(other, Choice::Thread(_));
        self.pending = None;
        other
    }

    fn took(&mut self, transition: &Transition) {
        let (Some(node), Some(pending)) = (self.nodes.get_mut(self.depth), self.pending.take())
        else {
            return;
        };
        match &node.taken {
            Some((known, footprint))
                if !is_same_site(known.site, pending.site)
                    || *footprint != transition.footprint =>
            {
                self.has_diverged = true;
            }
            Some(_) => {}
            None => node.taken = Some((pending, transition.footprint.clone())),
        }
    }
}

impl Dpor {
    pub(crate) fn new(reduce: bool) -> Self {
        Self {
            reduce,
            nodes: Vec::new(),
            runs: 0,
            first_new: 0,
            depth: 0,
            pending: None,
            is_redundant: false,
            has_diverged: false,
            crowd: 0,
        }
    }

    /// Adds the node of a choice that no run has reached before. Returns `false`, and adds none, if
    /// no thread that is awake may run.
    fn add_node(&mut self, view: &View<'_>) -> bool {
        let mut enabled = Vec::with_capacity(4);
        for thread in view.threads.all() {
            if view.may_run(thread) {
                enabled.push(thread);
            }
        }
        let asleep = self.still_asleep();
        let is_awake = |thread| enabled.contains(&thread) && !is_asleep(&asleep, thread);
        // Most often the same thread goes on.
        let first =
            if is_awake(view.previous) { Some(view.previous) } else { view.first(is_awake) };
        let Some(first) = first else {
            self.is_redundant = !enabled.is_empty();
            return false;
        };

        let intent = |thread| view.threads.intent(thread).expect("it can run");
        let mut to_try = vec![first];
        let mut rivals = 0;
        let mut awake_rivals = 0;
        for &other in enabled.iter().filter(|&&other| other != first) {
            if dependent(intent(first), intent(other), u32::MAX) {
                rivals += 1;
                if !is_asleep(&asleep, other) {
                    awake_rivals += 1;
                }
            }
            if !self.reduce {
                to_try.push(other);
            }
        }
        self.crowd = self.crowd.max(rivals + 1);
        self.nodes.push(ChoiceNode {
            enabled,
            to_try,
            tried: 1,
            rivals: awake_rivals,
            asleep,
            last_object: view.threads.last_object(),
            option: 0,
            touched: Footprint::default(),
            taken: None,
        });
        true
    }

    /// The sleep set of the next node: that of the last, less the threads that its transition has
    /// woken.
    fn still_asleep(&self) -> Vec<SleepingThread> {
        let last = self.nodes.last().filter(|node| !node.asleep.is_empty());
        let Some(ChoiceNode { asleep, taken: Some((_, footprint)), .. }) = last else {
            return Vec::new();
        };
        asleep
            .iter()
            .filter(|sleeper| !dependent(&sleeper.footprint, footprint, sleeper.last_object))
            .cloned()
            .collect()
    }

    /// Whether `run` has failed to repeat the transitions that it was to.
    pub(crate) fn has_diverged(&self, run: &Run) -> bool {
        self.has_diverged || self.nodes.len() > run.transitions.len()
    }

    /// Learns from a run and prepares the next. `false` means that the search is complete.
    pub(crate) fn advance(&mut self, run: &Run) -> bool {
        self.runs += 1;
        if self.reduce {
            races::mark(run, &mut self.nodes, self.first_new);
        }
        // What the other threads would have gone on to do is not known.
        if run.is_cut_short
            && !self.is_redundant
            && let Some(last) = self.nodes.last_mut()
        {
            last.cover_all();
        }
        self.is_redundant = false;
        while let Some(node) = self.nodes.last_mut() {
            let (pending, footprint) = node.taken.take().expect("every choice was followed");
            if node.option + 1 < pending.options {
                node.touched.merge(&footprint);
                node.option += 1;
            } else if node.tried < node.to_try.len() {
                node.touched.merge(&footprint);
                let footprint = std::mem::take(&mut node.touched);
                if self.reduce {
                    let thread = node.thread();
                    node.asleep.push(SleepingThread {
                        thread,
                        footprint,
                        last_object: node.last_object,
                    });
                }
                node.tried += 1;
                node.option = 0;
            } else {
                self.nodes.pop();
                continue;
            }
            self.first_new = self.nodes.len() - 1;
            return true;
        }
        false
    }

    /// How many runs the whole search takes, if each branch is as large as its siblings. Branches
    /// are found from the end of a run backwards, so those that are still to be found are guessed.
    pub(crate) fn runs_needed(&self) -> f64 {
        let done = self.nodes.iter().rev().fold(0.0, |below, node| {
            let options = node.taken.as_ref().map_or(node.option + 1, |(next, _)| next.options);
            let of_choice = (f64::from(node.option) + below) / f64::from(options);
            ((node.tried - 1) as f64 + of_choice) / node.to_try.len().max(node.rivals + 1) as f64
        });
        if self.runs == 0 { 1.0 } else { self.runs as f64 / done }
    }
}
