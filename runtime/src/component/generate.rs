//! Writes scripts, small ones first.

use super::oracle::Oracle;
use super::script::Script;
use super::subject::{CallId, Subject};
use fastrand::Rng;
use std::collections::HashSet;

/// A script's size is the number of calls in its threads, since only those multiply its schedules.
/// This many of each size are drawn before the next, and after the largest the sizes are mixed.
const PER_SIZE: usize = 10;
const SMALLEST: usize = 2;
const LARGEST: usize = 6;

/// The most calls before the threads, in one of them, and after them.
const BEFORE: usize = 4;
const IN_A_THREAD: usize = 3;
const AFTER: usize = 4;

/// After this many draws in a row that were known or not allowed, there is taken to be no other.
const MISSES: usize = 1000;

pub(super) struct Generator {
    rng: Rng,
    /// The pairs of calls that have yet to be run side by side. They all come first.
    pairs: Vec<Script>,
    /// Likewise the triples of operations, which take every other turn after that.
    triples: Vec<[usize; 3]>,
    drawn: usize,
    known: HashSet<Script>,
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
            let mut script = self.pairs.pop().unwrap_or_else(|| self.draw(subject, oracle));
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

    fn draw(&mut self, subject: &Subject, oracle: &mut Oracle) -> Script {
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
        // Most races need two threads, but to wake the wrong waiter takes two of those and a third.
        let has_waits = oracle.has_waits;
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
        for _ in 0..self.rng.usize(..=BEFORE) {
            self.add_before(&mut script, subject, oracle);
        }
        // Damage that the threads have done may only show in the results of later calls.
        for _ in 0..self.rng.usize(AFTER / 2..=AFTER) {
            script.after.push(self.call_preferring(subject, true));
        }
        script
    }

    /// A call that blocks there, or is forbidden, would keep the threads from ever starting.
    fn add_before(&mut self, script: &mut Script, subject: &Subject, oracle: &mut Oracle) {
        for _ in 0..subject.operations.len() * 2 {
            script.before.push(self.call_preferring(subject, false));
            if oracle.lets_return(&script.before) {
                return;
            }
            script.before.pop();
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
