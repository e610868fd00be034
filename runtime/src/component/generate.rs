//! Writes scripts, small ones first.

use super::oracle::Oracle;
use super::script::Script;
use super::subject::{CallId, Subject};
use fastrand::Rng;
use std::collections::HashSet;

/// How many scripts of each size are drawn before the next size, and the sizes that this goes through.
/// Later ones are drawn from the upper half, where faults such as ABA first fit.
const PER_SIZE: usize = 12;
const SMALLEST: usize = 3;
const LARGEST: usize = 10;

/// The most calls before the threads, in one of two threads, in one of three, and after them.
const BEFORE: usize = 4;
const IN_ONE_OF_TWO: usize = 3;
const IN_ONE_OF_THREE: usize = 2;
const AFTER: usize = 3;

/// After this many draws in a row that were known or not allowed, there is taken to be no other.
const MISSES: usize = 1000;

pub(super) struct Generator {
    rng: Rng,
    /// The pairs of calls that have yet to be run side by side. They all come first.
    pairs: Vec<Script>,
    drawn: usize,
    known: HashSet<Script>,
}

impl Generator {
    /// At most `most_pairs` scripts are spent on pairs.
    pub(super) fn new(subject: &Subject, seed: u64, most_pairs: usize) -> Self {
        let (mut rng, count) = (Rng::with_seed(seed), subject.calls.len());
        let pair = |(a, b)| Script { threads: vec![vec![a], vec![b]], ..Script::default() };
        let mut pairs: Vec<_> =
            (0..count).flat_map(|b| (0..=b).map(move |a| (a, b))).take(1 << 16).collect();
        if pairs.len() > most_pairs {
            rng.shuffle(&mut pairs);
            pairs.truncate(most_pairs);
        }
        Self {
            rng,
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
            size @ ..=LARGEST => size,
            _ => self.rng.usize(LARGEST / 2..=LARGEST),
        };
        self.drawn += 1;
        let (count, longest) =
            if self.rng.u32(..5) < 2 { (3, IN_ONE_OF_THREE) } else { (2, IN_ONE_OF_TWO) };
        let threads = (0..count).map(|_| vec![self.call(subject)]).collect();
        let mut script = Script { threads, ..Script::default() };
        for _ in count..size {
            let (call, thread) = (self.call(subject), self.rng.usize(..count));
            match self.rng.u32(..3) {
                0 if script.threads[thread].len() < longest => script.threads[thread].push(call),
                1 if script.after.len() < AFTER => script.after.push(call),
                _ if script.before.len() < BEFORE => self.add_before(&mut script, subject, oracle),
                _ => {}
            }
        }
        script
    }

    /// A call that blocks there, or is forbidden, would keep the threads from ever starting.
    fn add_before(&mut self, script: &mut Script, subject: &Subject, oracle: &mut Oracle) {
        for _ in 0..subject.operations.len() * 2 {
            script.before.push(self.call(subject));
            if oracle.lets_return(&script.before) {
                return;
            }
            script.before.pop();
        }
    }

    /// Each operation is as likely, however many arguments it has.
    fn call(&mut self, subject: &Subject) -> CallId {
        let operation = self.rng.usize(..subject.operations.len());
        let start = subject.calls.partition_point(|call| call.operation < operation);
        self.rng.usize(start..subject.calls.partition_point(|call| call.operation <= operation))
    }
}
