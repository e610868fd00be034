//! The calls of one generated scenario.

use super::subject::{CallId, Side, Subject};
use crate::explore::engine::Plan;
use std::fmt;

/// The main thread makes the calls `before`, then the `threads` run, and then it makes those `after`.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Script {
    pub(super) before: Vec<CallId>,
    pub(super) threads: Vec<Vec<CallId>>,
    pub(super) after: Vec<CallId>,
}

impl Script {
    fn parts(&self) -> impl Iterator<Item = &Vec<CallId>> {
        [&self.before].into_iter().chain(&self.threads).chain([&self.after])
    }

    pub(super) fn calls(&self) -> impl Iterator<Item = CallId> {
        self.parts().flatten().copied()
    }

    /// How many of its calls are of the same operation as `call`.
    pub(super) fn calls_like(&self, call: CallId, subject: &Subject) -> usize {
        let operation = subject.operation_of(call);
        self.calls().filter(|&other| subject.operation_of(other) == operation).count()
    }

    pub(super) fn map(&self, change: impl Fn(CallId) -> CallId) -> Self {
        let part = |part: &Vec<CallId>| part.iter().map(|&call| change(call)).collect();
        let threads = self.threads.iter().map(part).collect();
        Self { before: part(&self.before), threads, after: part(&self.after) }
    }

    /// One form for scripts that only differ in how their threads are numbered.
    pub(super) fn normalised(mut self) -> Self {
        self.threads.retain(|thread| !thread.is_empty());
        self.threads.sort_unstable();
        if self.threads.len() < 2 {
            self.before.extend(self.threads.drain(..).flatten());
            self.before.append(&mut self.after);
        }
        self
    }

    /// Whether each of these groups of operations is called by at most one of the threads.
    pub(super) fn respects(&self, groups: &[Vec<usize>], subject: &Subject) -> bool {
        groups.iter().all(|group| {
            let is_in_group = |call: &CallId| group.contains(&subject.calls[*call].operation);
            self.threads.iter().filter(|thread| thread.iter().any(is_in_group)).count() < 2
        })
    }

    /// The scripts with one or two calls fewer, or with one moved out of its thread. Those with the
    /// fewest calls in their threads come first, since they are the quickest to search.
    pub(super) fn simpler(&self) -> Vec<Self> {
        let count = self.calls().count();
        let singles = (0..count).rev().map(|at| self.without(at));
        let pairs = (0..count)
            .flat_map(|late| (0..late).map(move |early| self.without(late).without(early)));
        let moves = (0..self.threads.len()).flat_map(|thread| {
            let (mut early, mut late) = (self.clone(), self.clone());
            early.before.push(early.threads[thread].remove(0));
            late.after.splice(..0, late.threads[thread].pop());
            [early, late]
        });
        let mut all: Vec<_> = singles.chain(moves).chain(pairs).map(Self::normalised).collect();
        all.sort_by_key(|script| script.threads.iter().map(Vec::len).sum::<usize>());
        all
    }

    pub(super) fn without(&self, mut position: usize) -> Self {
        let mut script = self.clone();
        let parts = [&mut script.before].into_iter().chain(&mut script.threads);
        for part in parts.chain([&mut script.after]) {
            if position < part.len() {
                part.remove(position);
                break;
            }
            position -= part.len();
        }
        script
    }

    /// A schedule of this script, as a failure prints it.
    pub(super) fn replay_string(&self, plan: &Plan, side: Side, subject: &Subject) -> String {
        let mark = if side == Side::Specification { "s" } else { "" };
        format!("{plan}:{mark}{self}-{}", subject.fingerprint())
    }

    /// The reverse of `Display`. `calls` is how many there are to choose from.
    pub(super) fn parse(text: &str, calls: usize) -> Option<Self> {
        let part = |part: &str| -> Option<Vec<CallId>> {
            let numbers = part.split('.').filter(|_| !part.is_empty());
            numbers.map(|number| number.parse().ok().filter(|call| *call < calls)).collect()
        };
        match &text.split('_').map(part).collect::<Option<Vec<_>>>()?[..] {
            [before, threads @ .., after] => Some(Self {
                before: before.clone(),
                threads: threads.to_vec(),
                after: after.clone(),
            }),
            _ => None,
        }
    }
}

/// As replay strings hold it: the parts joined by `_`, and the calls of each by `.`.
impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part =
            |part: &Vec<CallId>| part.iter().map(ToString::to_string).collect::<Vec<_>>().join(".");
        f.write_str(&self.parts().map(part).collect::<Vec<_>>().join("_"))
    }
}
