//! Depth-first search that skips reorderings of independent steps.
//!
//! This is dynamic partial-order reduction with source sets and sleep sets. After each run it looks
//! for pairs of conflicting steps that could have come in the other order, and marks a thread that
//! starts such a run at the earlier one. A guard can make that order impossible, so a step is
//! compared with ever earlier ones until it is known to have been able to run.

use super::engine::{Pending, Step};
use super::hooks::{Footprint, ledger};
use super::run::{Choice, Run, Strategy, View};
use crate::sched::Access;
use smallvec::SmallVec;

type Threads = SmallVec<[u32; 4]>;

/// A step that has been explored from some earlier node, and need not be until a step conflicts.
#[derive(Clone)]
struct Sleeper {
    thread: u32,
    footprint: Footprint,
    /// Objects above this were numbered after the runs parted, so any of them may be any other.
    objects: u32,
}

struct Node {
    enabled: Threads,
    /// The threads to try here. The first `tried` have been, the last of them in this run.
    marked: Threads,
    tried: usize,
    asleep: Vec<Sleeper>,
    objects: u32,
    /// The step of the current choice, once it has been taken.
    taken: Option<(Pending, Footprint)>,
}

impl Node {
    fn choice(&self) -> u32 {
        self.marked[self.tried - 1]
    }

    fn covers(&self, thread: u32) -> bool {
        self.marked.contains(&thread) || self.asleep.iter().any(|sleeper| sleeper.thread == thread)
    }
}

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

fn conflict(a: Access, b: Access) -> bool {
    a == Access::Write || a != b
}

fn dependent(a: &Footprint, b: &Footprint, known_objects: u32) -> bool {
    let same = |x: u32, y: u32| x == y || x.min(y) > known_objects;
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
                (0..view.engine.thread_count()).filter(|&thread| view.may_run(thread)).collect();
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
            let objects = ledger(|ledger| ledger.objects);
            self.nodes.push(Node { enabled, marked, tried: 1, asleep, objects, taken: None });
        }
        let thread = self.nodes[self.depth].choice();
        if !view.may_run(thread) {
            return Choice::Nobody;
        }
        self.pending = view.engine.pending(thread);
        Choice::Thread(thread)
    }

    fn took(&mut self, step: &Step) {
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

    fn still_asleep(&self) -> Vec<Sleeper> {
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
            History::new(run).mark_races(run, &mut self.nodes, self.fresh);
        }
        self.redundant = false;
        while let Some(node) = self.nodes.last_mut() {
            if node.tried < node.marked.len() {
                let (thread, objects) = (node.choice(), node.objects);
                let done = node.taken.take().filter(|_| self.reduce);
                node.asleep.extend(done.map(|(_, footprint)| Sleeper {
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

/// For each thread, one more than the index of its latest step that happened before.
type Clock = SmallVec<[u32; 8]>;

/// The happens-before order of a run, built step by step.
struct History {
    clocks: Vec<Clock>,
    /// For each step, one more than the index of the latest that happened before it.
    latest: Vec<u32>,
    /// For each thread, what happened before its next step.
    threads: Vec<Clock>,
    /// For each object, the steps that touched it.
    touches: Vec<Vec<(u32, Access)>>,
}

fn merge(into: &mut Clock, other: &Clock) {
    into.iter_mut().zip(other).for_each(|(own, other)| *own = (*own).max(*other));
}

impl History {
    fn new(run: &Run) -> Self {
        let (count, steps) = (
            run.steps.last().map_or(run.first_threads, |step| step.threads) as usize,
            run.steps.len(),
        );
        let threads = vec![Clock::from_elem(0, count); count];
        Self {
            clocks: Vec::with_capacity(steps),
            latest: Vec::with_capacity(steps),
            threads,
            touches: Vec::new(),
        }
    }

    fn mark_races(&mut self, run: &Run, nodes: &mut [Node], fresh: usize) {
        let mut spawned = run.first_threads;
        for (index, step) in run.steps.iter().enumerate() {
            let mut clock = self.threads[step.thread as usize].clone();
            step.joined
                .iter()
                .for_each(|&joined| merge(&mut clock, &self.threads[joined as usize]));
            let rivals = self.rivals(run, &step.footprint, &clock);
            if index >= fresh {
                self.reverse(run, nodes, step.thread, &clock, &rivals);
                if step.is_joint {
                    self.reverse_joint(run, nodes, step.thread, &clock, &rivals);
                }
            }
            rivals.iter().for_each(|&rival| merge(&mut clock, &self.clocks[rival]));
            self.latest.push(clock.iter().copied().max().unwrap_or(0));
            clock[step.thread as usize] = index as u32 + 1;
            for thread in (spawned..step.threads).chain([step.thread]) {
                self.threads[thread as usize].clone_from(&clock);
            }
            spawned = step.threads;
            self.clocks.push(clock);
            for &(object, access) in &step.footprint.0 {
                self.touches.resize(self.touches.len().max(object as usize + 1), Vec::new());
                self.touches[object as usize].push((index as u32, access));
            }
        }
        for step in &run.unfinished {
            let clock = &self.threads[step.thread as usize];
            let rivals = self.rivals(run, &step.footprint, clock);
            self.reverse(run, nodes, step.thread, clock, &rivals);
            if step.is_joint {
                self.reverse_joint(run, nodes, step.thread, clock, &rivals);
            }
        }
    }

    /// The earlier steps that conflict with `footprint` and are not before `clock`, latest first.
    fn rivals(&self, run: &Run, footprint: &Footprint, clock: &Clock) -> SmallVec<[usize; 8]> {
        let mut rivals = SmallVec::<[usize; 8]>::new();
        for &(object, access) in &footprint.0 {
            for &(index, earlier) in self.touches.get(object as usize).into_iter().flatten().rev() {
                let is_before = clock[run.steps[index as usize].thread as usize] > index;
                if is_before && earlier == Access::Write {
                    break;
                }
                rivals.extend((!is_before && conflict(access, earlier)).then_some(index as usize));
            }
        }
        rivals.sort_unstable_by(|a, b| b.cmp(a));
        rivals.dedup();
        rivals
    }

    /// Marks what it takes to run `thread`'s next step, which `clock` precedes, before each rival.
    fn reverse(&self, run: &Run, nodes: &mut [Node], thread: u32, clock: &Clock, rivals: &[usize]) {
        let mut settled = clock.clone();
        let own_latest = clock.iter().copied().max().unwrap_or(0) as usize;
        for (position, &rival) in rivals.iter().enumerate() {
            let by = run.steps[rival].thread as usize;
            let Some(node) = nodes.get_mut(rival).filter(|_| settled[by] as usize <= rival) else {
                continue;
            };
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
                .chain(others.map(|later| run.steps[later].thread));
            let starters: Threads =
                starters.filter(|starter| node.enabled.contains(starter)).collect();
            if !starters.iter().any(|&starter| node.covers(starter)) {
                node.marked.extend(starters.first().copied());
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
        thread: u32,
        clock: &Clock,
        rivals: &[usize],
    ) {
        for &rival in rivals {
            let Some(node) = nodes.get_mut(rival) else { continue };
            let mut causes =
                (rival + 1..self.clocks.len()).map(|later| (later, run.steps[later].thread));
            let first = causes
                .find(|&(later, by)| clock[by as usize] as usize > later)
                .map_or(thread, |(_, by)| by);
            let wanted = if node.enabled.contains(&first) {
                Threads::from_slice(&[first])
            } else {
                node.enabled.clone()
            };
            let missing: Threads =
                wanted.into_iter().filter(|&thread| !node.covers(thread)).collect();
            node.marked.extend(missing);
        }
    }
}
