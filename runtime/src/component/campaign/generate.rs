//! Writes scripts, small ones first.
//!
//! | kind | what it is for |
//! |---|---|
//! | pairs and triples | races in the state as it was made |
//! | wide | races among many calls: up to six in the threads, after a few others |
//! | deep | races in a state that takes many calls to reach, such as a full or a wrapped buffer |

use super::releases::add_releases;
use crate::component::oracle::Oracle;
use crate::component::script::Script;
use crate::component::subject::{CallId, OperationId, Subject};
use fastrand::Rng;
use std::collections::{HashMap, HashSet};

/// How many wide scripts of each size are drawn before the next size. After the largest, sizes are
/// mixed.
const PER_SIZE: usize = 10;

/// The sizes of scripts. A script's size is the number of calls in its threads, since only those
/// calls multiply its schedules.
const SMALLEST: usize = 2;
const LARGEST: usize = 6;

/// The most calls before the threads, in one of them, and after them.
const BEFORE: usize = 4;
const IN_A_THREAD: usize = 3;
const AFTER: usize = 4;

/// After this many scripts, every other one is deep.
const BEFORE_DEEP: usize = 30;

/// The most calls before the threads of a deep script, and after them.
const DEEP_BEFORE: usize = 24;
const DEEP_AFTER: usize = 8;

/// A deep script's size is drawn from these. Three is the largest whose schedules can often be
/// covered.
const DEEP_SIZES: [usize; 5] = [2, 3, 3, 3, 4];

/// A deep script's threads are those with the rarest shape among this many draws.
const CANDIDATES: usize = 4;

/// How many calls are tried in a deep state, to find some that block there and some that do not.
const PROBES: usize = 6;

/// The most calls of one operation in a script. Users size their fixtures by it, so it cannot grow.
pub(super) const CALLS_OF_AN_OPERATION: usize = BEFORE + LARGEST + AFTER;

/// How often threads are drawn again because they break an exclusive group.
const REDRAWS: usize = 20;

/// The generator stops after this many draws in a row that gave scripts which it had drawn before.
const MISSES: usize = 1000;

/// Which calls a part of a script should mostly have.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Preferred {
    /// Calls that show something of the state.
    WithResult,
    /// Calls that are only made to change the state.
    WithoutResult,
}

/// How many threads a script is to have, with how many calls in all.
#[derive(Clone, Copy)]
struct Layout {
    threads: usize,
    size: usize,
    /// Whether some call has been seen to block.
    has_waits: bool,
}

/// Draws a component's scripts, each of them once.
///
/// A seed must go on giving the same scripts, so the order of the draws from `rng` matters.
pub(super) struct Generator {
    rng: Rng,
    /// The pairs of calls that have yet to be run side by side. They all come first.
    pairs: Vec<Script>,
    /// The triples of operations that have yet to be run. Every other wide script is one of these.
    triples: Vec<[OperationId; 3]>,
    /// How many wide scripts and triples have been drawn.
    drawn: usize,
    /// The scripts that have been returned so far.
    known: HashSet<Script>,
    /// How many deep scripts have had each shape: its threads, with operations in place of calls.
    shapes: HashMap<Script, usize>,
}

impl Generator {
    /// Makes a generator that spends at most `most_pairs` scripts on pairs, and as many on triples.
    pub(super) fn new(subject: &Subject, seed: u64, most_pairs: usize) -> Self {
        let mut rng = Rng::with_seed(seed);
        let count = subject.listed_calls().len();
        let pair = |(a, b)| Script { threads: vec![vec![a], vec![b]], ..Script::default() };
        let mut pairs: Vec<_> =
            (0..count).flat_map(|b| (0..=b).map(move |a| (a, b))).take(1 << 16).collect();
        if pairs.len() > most_pairs {
            rng.shuffle(&mut pairs);
            pairs.truncate(most_pairs);
        }
        let operations = subject.operations.len();
        let triples = (0..operations)
            .flat_map(|c| (0..=c).flat_map(move |b| (0..=b).map(move |a| [a, b, c])));
        let mut triples: Vec<_> = triples.take(1 << 16).collect();
        rng.shuffle(&mut triples);
        triples.truncate(most_pairs);
        Self {
            rng,
            triples,
            pairs: pairs.into_iter().rev().map(pair).collect(),
            drawn: 0,
            known: HashSet::new(),
            shapes: HashMap::new(),
        }
    }

    /// The next script, or `None` if no new one can be found. In the script, each group of
    /// operations in `exclusive` is only called by one thread.
    pub(super) fn next(
        &mut self,
        subject: &Subject,
        exclusive: &[Vec<OperationId>],
        oracle: &mut Oracle,
    ) -> Option<Script> {
        for _ in 0..MISSES {
            let count = self.known.len();
            let mut script = if count >= BEFORE_DEEP && count.is_multiple_of(2) {
                self.deep(subject, exclusive, oracle)
            } else {
                self.pairs.pop().unwrap_or_else(|| self.wide(subject, exclusive, oracle))
            };
            // Threads that share a group are merged, since their calls are still worth making.
            while !script.respects(exclusive, subject) {
                let last = script.threads.pop().expect("two threads share a group");
                script.threads[0].extend(last);
            }
            if subject.has_leases() {
                script = add_releases(&script, exclusive, subject, oracle, &mut self.rng);
            }
            let script = script.normalised();
            if self.known.insert(script.clone()) {
                return Some(script);
            }
        }
        None
    }

    /// Draws a wide script, or takes the next triple.
    fn wide(
        &mut self,
        subject: &Subject,
        exclusive: &[Vec<OperationId>],
        oracle: &mut Oracle,
    ) -> Script {
        let size = match SMALLEST + self.drawn / PER_SIZE {
            size @ ..LARGEST => size,
            _ => self.rng.usize(SMALLEST..=LARGEST).max(3),
        };
        self.drawn += 1;
        // Some faults need the state as it was made, which the calls before would seldom leave.
        if self.drawn.is_multiple_of(2)
            && let Some(triple) = self.triples.pop()
        {
            let threads = triple.map(|operation| vec![self.call_of(subject, operation)]).into();
            return Script { threads, ..Script::default() };
        }
        let layout = self.layout(size, oracle.has_waits);
        let mut script = self.legal_threads(layout, subject, exclusive);
        for _ in 0..self.rng.usize(..=BEFORE) {
            self.add_before(&mut script, subject, oracle);
        }
        // Damage that the threads have done may only show in the results of later calls.
        for _ in 0..self.rng.usize(AFTER / 2..=AFTER) {
            script.after.push(self.call_preferring(subject, Preferred::WithResult));
        }
        script
    }

    /// Draws a deep script.
    fn deep(
        &mut self,
        subject: &Subject,
        exclusive: &[Vec<OperationId>],
        oracle: &mut Oracle,
    ) -> Script {
        let size = DEEP_SIZES[self.rng.usize(..DEEP_SIZES.len())];
        let layout = self.layout(size, oracle.has_waits);
        let candidates = [(); CANDIDATES].map(|()| self.legal_threads(layout, subject, exclusive));
        let mut script = self.with_rarest_shape(candidates, subject);
        // What has gone wrong at the back of a queue only shows when that is emptied.
        let observer = subject.operation_of(self.call_preferring(subject, Preferred::WithResult));
        for position in 0..self.rng.usize(AFTER / 2..=DEEP_AFTER) {
            let call = if position < AFTER / 2 {
                self.call_preferring(subject, Preferred::WithResult)
            } else {
                self.call_of(subject, observer)
            };
            script.after.push(call);
        }
        // Small capacities are the commonest in tests.
        let length = self.rng.usize(BEFORE..=DEEP_BEFORE).min(self.rng.usize(BEFORE..=DEEP_BEFORE));
        for &operation in self.pattern(&script, length, subject).iter().cycle().take(length) {
            let call = self.call_of(subject, operation);
            if script.calls_like(call, subject) < CALLS_OF_AN_OPERATION {
                script.before.push(call);
            }
        }
        if !oracle.lets_return(&script.before) {
            for call in std::mem::take(&mut script.before) {
                try_before(&mut script, call, oracle);
            }
        }
        if oracle.has_waits
            && self.rng.u32(..3) == 0
            && let Some(waking) = self.with_two_waiters(&script, subject, oracle)
            && waking.respects(exclusive, subject)
        {
            return waking;
        }
        script
    }

    /// Replaces the threads of `script` with three: two make a call that blocks after
    /// `script.before`, and the third makes calls that do not block. Most lost wake-ups need that,
    /// and chance seldom gives it.
    fn with_two_waiters(
        &mut self,
        script: &Script,
        subject: &Subject,
        oracle: &mut Oracle,
    ) -> Option<Script> {
        let probes: Vec<CallId> = (0..PROBES).map(|_| self.call(subject)).collect();
        let (wakers, waiters): (Vec<CallId>, Vec<CallId>) = probes
            .into_iter()
            .partition(|&call| oracle.lets_return(&[&script.before[..], &[call]].concat()));
        let mut threads: Vec<Vec<CallId>> =
            (0..2).map(|_| Some(vec![*self.rng.choice(&waiters)?])).collect::<Option<_>>()?;
        let count = self.rng.usize(1..=IN_A_THREAD);
        threads.push((0..count).map(|_| self.rng.choice(&wakers).copied()).collect::<Option<_>>()?);
        let waking = Script { threads, ..script.clone() };
        let is_modest = |call| waking.calls_like(call, subject) <= CALLS_OF_AN_OPERATION;
        let fits = waking.calls().all(is_modest);
        fits.then_some(waking)
    }

    /// The candidate whose shape has been used least. Small scripts have few shapes, and chance
    /// alone would leave some of those out.
    fn with_rarest_shape(&mut self, candidates: [Script; CANDIDATES], subject: &Subject) -> Script {
        let shape = |script: &Script| script.map(|call| subject.operation_of(call)).normalised();
        let uses = |script: &Script| self.shapes.get(&shape(script)).copied();
        let rarest = candidates.into_iter().min_by_key(uses).expect("there are candidates");
        *self.shapes.entry(shape(&rarest)).or_default() += 1;
        rarest
    }

    /// Draws the operations that are repeated in turn, in the `length` calls before the script's
    /// threads. A single operation fills a buffer or uses up a batch. Two or three move a state on
    /// without filling it.
    ///
    /// The operation that brings a state to a limit is most often one that races there, so the
    /// threads' operations come first.
    fn pattern(&mut self, script: &Script, length: usize, subject: &Subject) -> Vec<OperationId> {
        let period = [1, 1, 2, 2, 3, length][self.rng.usize(..6)];
        let mut racing = script.threads.concat();
        self.rng.shuffle(&mut racing);
        let mut pattern = Vec::new();
        for operation in racing.into_iter().map(|call| subject.operation_of(call)) {
            if pattern.len() < period && !pattern.contains(&operation) {
                pattern.push(operation);
            }
        }
        // Sometimes one is replaced at random: threads that only take need earlier calls that give.
        if self.rng.u32(..4) == 0 {
            pattern.pop();
        }
        while pattern.len() < period {
            pattern.push(self.rng.usize(..subject.operations.len()));
        }
        pattern
    }

    /// Draws the number of threads for a script of this size.
    fn layout(&mut self, size: usize, has_waits: bool) -> Layout {
        // Most races need two threads, but waking the wrong waiter needs two waiters and a waker.
        // So three threads are usual if calls wait, and the exception if none does.
        let is_usual = self.rng.u32(..4) > 0;
        let wants_three = if has_waits { is_usual } else { !is_usual };
        let threads = if size > 2 && wants_three { 3 } else { 2 };
        Layout { size, threads, has_waits }
    }

    /// Draws a script's threads, and draws again for a while if two threads call one exclusive
    /// group.
    fn legal_threads(
        &mut self,
        layout: Layout,
        subject: &Subject,
        exclusive: &[Vec<OperationId>],
    ) -> Script {
        let mut script = self.threads(layout, subject);
        for attempt in 0..REDRAWS {
            if script.respects(exclusive, subject) {
                break;
            }
            // There may be nothing that a third thread could call.
            let threads = if attempt < REDRAWS / 2 { layout.threads } else { 2 };
            script = self.threads(Layout { threads, ..layout }, subject);
        }
        script
    }

    /// Draws a script that only has calls in its threads.
    fn threads(&mut self, layout: Layout, subject: &Subject) -> Script {
        let Layout { size, threads: count, has_waits } = layout;
        let mut script = Script { threads: vec![Vec::new(); count], ..Script::default() };
        for position in 0..size {
            let open = (0..count).filter(|&thread| script.threads[thread].len() < IN_A_THREAD);
            let open: Vec<usize> = open.collect();
            let thread =
                if position < count { position } else { open[self.rng.usize(..open.len())] };
            // Threads that wait for each other tend to have roles, such as writer and reader.
            let call = match script.threads[thread].last() {
                Some(&last) if has_waits && self.rng.bool() => {
                    self.call_of(subject, subject.calls[last].operation)
                }
                _ => self.call(subject),
            };
            script.threads[thread].push(call);
        }
        script
    }

    /// Adds one call before the threads, if a few draws give a call that returns there.
    fn add_before(&mut self, script: &mut Script, subject: &Subject, oracle: &mut Oracle) {
        for _ in 0..subject.operations.len() * 2 {
            if try_before(script, self.call_preferring(subject, Preferred::WithoutResult), oracle) {
                return;
            }
        }
    }

    /// Draws a call, and draws once more if the call is not of the preferred kind.
    fn call_preferring(&mut self, subject: &Subject, kind: Preferred) -> CallId {
        let call = self.call(subject);
        let is_preferred = subject.calls[call].has_result == (kind == Preferred::WithResult);
        if is_preferred { call } else { self.call(subject) }
    }

    /// Draws a call. Each operation is equally likely, however many arguments it has.
    fn call(&mut self, subject: &Subject) -> CallId {
        let operation = self.rng.usize(..subject.operations.len());
        self.call_of(subject, operation)
    }

    /// Draws one of the calls of `operation`.
    fn call_of(&mut self, subject: &Subject, operation: OperationId) -> CallId {
        self.rng.usize(subject.calls_of(operation))
    }
}

/// Adds a call before the threads, unless it blocks there or is forbidden, which would keep the
/// threads from ever starting. Returns whether it did.
fn try_before(script: &mut Script, call: CallId, oracle: &mut Oracle) -> bool {
    script.before.push(call);
    let returns = oracle.lets_return(&script.before);
    if !returns {
        script.before.pop();
    }
    returns
}
