//! The calls of one generated scenario.

use super::subject::{CallId, CallKind, OperationId, Side, Subject};
use crate::explore::engine::Plan;
use std::fmt;

/// The main thread makes the calls `before`, then the `threads` run, and then it makes those
/// `after`.
///
/// A script that is run must be [well nested](Self::is_well_nested). A *position* counts the
/// script's calls in the order of [`Self::calls`].
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Script {
    pub(super) before: Vec<CallId>,
    pub(super) threads: Vec<Vec<CallId>>,
    pub(super) after: Vec<CallId>,
}

/// The positions of a lease and of its release.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) lease: usize,
    pub(super) release: usize,
}

/// The spans of the leases among one thread's `calls`, which come with their positions. Returns
/// `None` unless each lease is released, the newest first.
fn spans_of(calls: impl Iterator<Item = (usize, CallId)>, subject: &Subject) -> Option<Vec<Span>> {
    let mut open = Vec::new();
    let mut spans = Vec::new();
    for (position, call) in calls {
        match subject.kind(call) {
            CallKind::Plain => {}
            CallKind::Lease => open.push((position, call)),
            CallKind::Release { lease } => {
                let (start, _) = open.pop().filter(|&(_, newest)| newest == lease)?;
                spans.push(Span { lease: start, release: position });
            }
            CallKind::WholeLease { .. } => return None,
        }
    }
    open.is_empty().then_some(spans)
}

impl Script {
    /// The well-nested script that is nearest to making `calls` on the main thread. They may come
    /// from several threads, and may leave leases held.
    pub(super) fn on_main_thread(calls: &[CallId], subject: &Subject) -> Self {
        let mut before = Vec::new();
        let mut releases = Vec::new();
        for &call in calls {
            match subject.kind(call) {
                CallKind::Plain => before.push(call),
                CallKind::Lease => {
                    before.push(call);
                    releases.push(subject.release_of(call));
                }
                CallKind::Release { .. } => {
                    if let Some(depth) = releases.iter().rposition(|&release| release == call) {
                        before.extend(releases.drain(depth..).rev());
                    }
                }
                CallKind::WholeLease { lease } => before.extend([lease, subject.release_of(lease)]),
            }
        }
        before.extend(releases.into_iter().rev());
        Self { before, ..Self::default() }
    }

    fn parts(&self) -> impl Iterator<Item = &Vec<CallId>> {
        [&self.before].into_iter().chain(&self.threads).chain([&self.after])
    }

    /// The calls before the threads, those of each thread in turn, and those after.
    pub(super) fn calls(&self) -> impl Iterator<Item = CallId> {
        self.parts().flatten().copied()
    }

    /// How many of the script's calls are of the same operation as `call`.
    pub(super) fn calls_like(&self, call: CallId, subject: &Subject) -> usize {
        let operation = subject.operation_of(call);
        self.calls().filter(|&other| subject.operation_of(other) == operation).count()
    }

    /// The spans of all leases, or `None` if the script is not well nested.
    pub(super) fn spans(&self, subject: &Subject) -> Option<Vec<Span>> {
        let mut spans = Vec::new();
        let mut position = self.before.len();
        for thread in &self.threads {
            spans.extend(spans_of((position..).zip(thread.iter().copied()), subject)?);
            position += thread.len();
        }
        let after = (position..).zip(self.after.iter().copied());
        spans.extend(spans_of(self.before.iter().copied().enumerate().chain(after), subject)?);
        Some(spans)
    }

    /// Whether each thread releases all its leases, the newest first. The main thread may hold a
    /// lease while the other threads run.
    pub(super) fn is_well_nested(&self, subject: &Subject) -> bool {
        self.spans(subject).is_some()
    }

    /// The script with each call replaced.
    pub(super) fn map(&self, change: impl Fn(CallId) -> CallId) -> Self {
        let part = |part: &Vec<CallId>| part.iter().map(|&call| change(call)).collect();
        let threads = self.threads.iter().map(part).collect();
        Self { before: part(&self.before), threads, after: part(&self.after) }
    }

    /// The one form of all scripts that only differ in how their threads are numbered.
    pub(super) fn normalised(mut self) -> Self {
        self.threads.retain(|thread| !thread.is_empty());
        self.threads.sort_unstable();
        if self.threads.len() < 2 {
            self.before.extend(self.threads.drain(..).flatten());
            self.before.append(&mut self.after);
        }
        self
    }

    /// Whether each of these groups of operations is used by at most one thread at a time. A lease
    /// that the main thread holds while the other threads run counts as a use.
    pub(super) fn respects(&self, groups: &[Vec<OperationId>], subject: &Subject) -> bool {
        let mut held_by_main = Vec::new();
        for &call in &self.before {
            // The generator also asks before it has placed the releases, and then nothing is held.
            if subject.is_lease(call) && self.after.contains(&subject.release_of(call)) {
                held_by_main.push(call);
            } else if subject.is_release(call) {
                held_by_main.pop_if(|lease| *lease == subject.listed_call(call));
            }
        }
        groups.iter().all(|group| {
            let is_in_group = |call: &CallId| group.contains(&subject.operation_of(*call));
            let users = self.threads.iter().chain([&held_by_main]);
            users.filter(|calls| calls.iter().any(is_in_group)).count() < 2
        })
    }

    /// The script without the calls at these positions. It may not be well nested.
    pub(super) fn without(&self, positions: &[usize]) -> Self {
        let mut script = self.clone();
        let parts = [&mut script.before].into_iter().chain(&mut script.threads);
        let mut position = 0;
        for part in parts.chain([&mut script.after]) {
            part.retain(|_| {
                position += 1;
                !positions.contains(&(position - 1))
            });
        }
        script
    }

    /// The replay string of one schedule of this script.
    pub(super) fn replay_string(&self, plan: &Plan, side: Side, subject: &Subject) -> String {
        let mark = if side == Side::Specification { "s" } else { "" };
        format!("{plan}:{mark}{self}-{}", subject.fingerprint())
    }

    /// The reverse of `Display`. Returns `None` unless `text` is a well-nested script of `subject`.
    pub(super) fn parse(text: &str, subject: &Subject) -> Option<Self> {
        let call = |number: &str| number.parse().ok().filter(|call| *call < subject.calls.len());
        let part = |part: &str| -> Option<Vec<CallId>> {
            part.split('.').filter(|_| !part.is_empty()).map(call).collect()
        };
        let parts: Vec<Vec<CallId>> = text.split('_').map(part).collect::<Option<_>>()?;
        let [before, threads @ .., after] = &parts[..] else { return None };
        let script =
            Self { before: before.clone(), threads: threads.to_vec(), after: after.clone() };
        script.is_well_nested(subject).then_some(script)
    }
}

/// Writes a script as replay strings hold it: the parts joined by `_`, and the calls of each by
/// `.`.
impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part =
            |part: &Vec<CallId>| part.iter().map(ToString::to_string).collect::<Vec<_>>().join(".");
        f.write_str(&self.parts().map(part).collect::<Vec<_>>().join("_"))
    }
}
