//! Writes scripts, small ones first.
//!
//! | kind | what it is for |
//! |---|---|
//! | pairs and triples | races in the state as it was made |
//! | wide | races among many calls: up to six in the threads, after a few others |
//! | deep | races in a state that takes many calls to reach, such as a full or a wrapped buffer |

use crate::component::oracle::Oracle;
use crate::component::script::Script;
use crate::component::subject::{CallId, Subject};
use fastrand::Rng;
use std::collections::{HashMap, HashSet};

/// A script's size is the number of calls in its threads, since only those multiply its schedules.
/// This many of each size are drawn before the next, and after the largest the sizes are mixed.
const PER_SIZE: usize = 10;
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

/// A deep script's size is drawn from these. Three is the largest whose schedules can often be covered.
const DEEP_SIZES: [usize; 5] = [2, 3, 3, 3, 4];

/// A deep script's threads are those with the rarest shape among this many draws.
const CANDIDATES: usize = 4;

/// The most calls of one operation in a script. Users size their fixtures by it, so it cannot grow.
const CALLS_OF_AN_OPERATION: usize = BEFORE + LARGEST + AFTER;

/// After this many draws in a row that were known or not allowed, there is taken to be no other.
const MISSES: usize = 1000;

pub(super) struct Generator {
    rng: Rng,
    /// The pairs of calls that have yet to be run side by side. They all come first.
    pairs: Vec<Script>,
    /// Likewise the triples of operations, which take every other turn after that.
    triples: Vec<[usize; 3]>,
    /// How many wide scripts and triples have been drawn.
    drawn: usize,
    known: HashSet<Script>,
    /// How many deep scripts have had each shape: its threads, with operations in place of calls.
    shapes: HashMap<Script, usize>,
}

impl Generator {
    /// At most `most_pairs` scripts are spent on pairs, and as many on triples.
    pub(super) fn new(subject: &Subject, seed: u64, most_pairs: usize) -> Self {
        let (mut rng, count) = (Rng::with_seed(seed), subject.calls.len());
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

    /// `exclusive` are the groups of operations that only one thread may call.
    pub(super) fn next(
        &mut self,
        subject: &Subject,
        exclusive: &[Vec<usize>],
        oracle: &mut Oracle,
    ) -> Option<Script> {
        for _ in 0..MISSES {
            let count = self.known.len();
            let mut script = if count >= BEFORE_DEEP && count.is_multiple_of(2) {
                self.deep(subject, oracle)
            } else {
                self.pairs.pop().unwrap_or_else(|| self.wide(subject, oracle))
            };
            // What one thread alone may call is still worth calling.
            while !script.respects(exclusive, subject) {
                let last = script.threads.pop().expect("two threads share a group");
                script.threads[0].extend(last);
            }
            let script = script.normalised();
            if self.known.insert(script.clone()) {
                return Some(script);
            }
        }
        None
    }

    fn wide(&mut self, subject: &Subject, oracle: &mut Oracle) -> Script {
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
        let mut script = self.threads(size, subject, oracle.has_waits);
        for _ in 0..self.rng.usize(..=BEFORE) {
            self.add_before(&mut script, subject, oracle);
        }
        // Damage that the threads have done may only show in the results of later calls.
        for _ in 0..self.rng.usize(AFTER / 2..=AFTER) {
            script.after.push(self.call_preferring(subject, true));
        }
        script
    }

    /// The calls before the threads repeat a few operations in turn. One fills a buffer or uses up
    /// a batch, and two or three move a state on without filling it.
    fn deep(&mut self, subject: &Subject, oracle: &mut Oracle) -> Script {
        let mut script = self.threads_of_a_rare_shape(subject, oracle.has_waits);
        // What has gone wrong at the back of a queue only shows when that is emptied.
        let observer = subject.operation_of(self.call_preferring(subject, true));
        for position in 0..self.rng.usize(AFTER / 2..=DEEP_AFTER) {
            let call = if position < AFTER / 2 {
                self.call_preferring(subject, true)
            } else {
                self.call_of(subject, observer)
            };
            script.after.push(call);
        }
        // Small capacities are the commonest in tests.
        let length = self.rng.usize(BEFORE..=DEEP_BEFORE).min(self.rng.usize(BEFORE..=DEEP_BEFORE));
        let period = [1, 2, 3, length][self.rng.usize(..4)];
        for &operation in self.pattern(period, subject).iter().cycle().take(length) {
            let is_same = |call: &CallId| subject.operation_of(*call) == operation;
            if script.calls().filter(is_same).count() < CALLS_OF_AN_OPERATION {
                script.before.push(self.call_of(subject, operation));
            }
        }
        if !oracle.lets_return(&script.before) {
            for call in std::mem::take(&mut script.before) {
                try_before(&mut script, call, oracle);
            }
        }
        script
    }

    /// Small scripts have few shapes, and chance alone would leave some of them out.
    fn threads_of_a_rare_shape(&mut self, subject: &Subject, has_waits: bool) -> Script {
        let size = DEEP_SIZES[self.rng.usize(..DEEP_SIZES.len())];
        let candidates = [(); CANDIDATES].map(|()| self.threads(size, subject, has_waits));
        let shape = |script: &Script| script.map(|call| subject.operation_of(call)).normalised();
        let uses = |script: &Script| self.shapes.get(&shape(script)).copied();
        let rarest = candidates.into_iter().min_by_key(uses).expect("there are candidates");
        *self.shapes.entry(shape(&rarest)).or_default() += 1;
        rarest
    }

    /// `length` operations, which all differ if there are that many.
    fn pattern(&mut self, length: usize, subject: &Subject) -> Vec<usize> {
        let count = subject.operations.len();
        let mut pattern: Vec<usize> = (0..count).collect();
        pattern.extend((count..length).map(|_| self.rng.usize(..count)));
        self.rng.shuffle(&mut pattern);
        pattern.truncate(length);
        pattern
    }

    /// A script with `size` calls in its threads, and no others.
    fn threads(&mut self, size: usize, subject: &Subject, has_waits: bool) -> Script {
        // Most races need two threads, but to wake the wrong waiter takes two of those and a third.
        let is_usual = self.rng.u32(..4) > 0;
        let count = if size > 2 && has_waits == is_usual { 3 } else { 2 };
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

    fn add_before(&mut self, script: &mut Script, subject: &Subject, oracle: &mut Oracle) {
        for _ in 0..subject.operations.len() * 2 {
            if try_before(script, self.call_preferring(subject, false), oracle) {
                return;
            }
        }
    }

    /// Draws again, once, if the call is not of the wanted kind.
    fn call_preferring(&mut self, subject: &Subject, has_result: bool) -> CallId {
        let call = self.call(subject);
        if subject.calls[call].has_result == has_result { call } else { self.call(subject) }
    }

    /// Each operation is as likely, however many arguments it has.
    fn call(&mut self, subject: &Subject) -> CallId {
        let operation = self.rng.usize(..subject.operations.len());
        self.call_of(subject, operation)
    }

    fn call_of(&mut self, subject: &Subject, operation: usize) -> CallId {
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
