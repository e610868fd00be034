//! The report of a starved call, with one round of its schedule.

use super::contest::Contest;
use super::record::{Promise, VICTIM};
use super::scenario::ROUND_BEGINS;
use crate::check::report::Violation;
use crate::component::subject::{CallId, Subject};
use crate::explore::engine::{Row, Run};
use crate::sched::{Defect, FailureKind, ThreadId};

/// A victim that the component has starved for `rounds` rounds, although `promise` was due.
pub(super) struct Starvation<'a> {
    pub(super) contest: &'a Contest,
    pub(super) promise: Promise,
    pub(super) rounds: usize,
    /// Whether the victim returned as soon as it was left alone, as a retry loop does.
    pub(super) was_retrying: bool,
    /// The thread of each lane.
    pub(super) threads: &'a [ThreadId],
}

impl Starvation<'_> {
    pub(super) fn defect(&self, subject: &Subject) -> Defect {
        let Self { contest, promise, rounds, was_retrying, threads } = *self;
        let victim = subject.label(contest.victim);
        let rivals: Vec<String> = threads[VICTIM + 1..].iter().map(ToString::to_string).collect();
        let rivals = match rivals.split_last().expect("a contest has a rival") {
            (only, []) => format!("thread {only}"),
            (last, others) => format!("each of threads {} and {last}", others.join(", ")),
        };
        let summary = format!("{victim} is overtaken in every round, although its condition holds");
        let mut violation = Violation::new(FailureKind::Terminates, summary)
            .clause(promise.clause)
            .row("operation", format_args!("`{}` of the specification", promise.function));
        if !contest.before.is_empty() {
            let has_leases = contest.before.iter().any(|&call| subject.is_lease(call));
            let held = if has_leases { ", which never releases" } else { "" };
            let calls = list(&contest.before, subject);
            violation = violation.row("first", format_args!("{calls}, on the main thread{held}"));
        }
        let judged = format!(
            "on {rounds} rounds, as if they repeat for ever; if the call would return\n\
             later, raise `Explorer::max_steps`"
        );
        let help = if was_retrying {
            "the call retries whenever another call gets in between its steps; if it need\n\
             only return once it is left alone, give the specification `quiescent`"
        } else {
            "serve the oldest waiter first, as a ticket lock or `order = fifo` does; if the\n\
             call may be overtaken for ever, give the specification a weaker formula"
        };
        violation
            .row("starved", format_args!("{victim}, on thread {}", threads[VICTIM]))
            .row("a round", format_args!("{}, on {rivals}", list(&contest.round, subject)))
            .row("judged", judged)
            .row("help", help)
            .into_defect()
    }

    /// Cuts the table of `run` down to one of its last rounds.
    pub(super) fn keep_one_round(&self, run: &mut Run, subject: &Subject) {
        let mut starts = Vec::new();
        for (position, row) in run.rows.iter_mut().enumerate() {
            if row.notes.iter().any(|note| note == ROUND_BEGINS) {
                row.notes.retain(|note| note != ROUND_BEGINS);
                starts.push(position);
            }
        }
        // The last mark is that of a round that the schedule has only just begun.
        if let [.., start, end, _] = starts[..] {
            run.rows = run.rows[start..end].to_vec();
        }
        // The main thread only lets the time pass.
        run.rows.retain(|row| row.thread != ThreadId::MAIN);
        let victim = self.threads[VICTIM];
        let label = subject.label(self.contest.victim);
        match run.rows.iter_mut().rfind(|row| row.thread == victim) {
            Some(row) => row.notes.push(format!("{label} has not returned")),
            None => {
                let notes = vec![format!("{label} is still blocked")];
                run.rows.push(Row { thread: victim, notes, ..Row::default() });
            }
        }
        // Where the contest spawned a thread means nothing to the user.
        for thread in self.threads {
            run.spawned_at[thread.index()] = None;
        }
    }
}

/// Shows `calls`, with a count in place of a call's repeats.
fn list(calls: &[CallId], subject: &Subject) -> String {
    let show = |repeats: &[CallId]| match repeats.len() {
        1 => subject.label(repeats[0]).to_owned(),
        count => format!("{} {count} times", subject.label(repeats[0])),
    };
    calls.chunk_by(CallId::eq).map(show).collect::<Vec<_>>().join(", ")
}
