//! Simpler scripts, each with a guess at a schedule that fails.
//!
//! A failure seldom depends on every call, and then the same steps without that call's show it too.
//! Trying those takes one schedule, where a new search can take hundreds.

use crate::component::script::Script;
use crate::component::subject::{CallId, Subject};
use crate::explore::engine::{Pick, Plan, Run, Transition};
use crate::sched::{Access, ObjectId, ThreadId};
use std::collections::BTreeSet;
use std::ops::Range;

/// An argument is only replaced by one of its operation's first few.
const SIMPLEST: usize = 3;

/// The scripts with one or two calls fewer, and then those with arguments that are listed earlier.
pub(super) fn shortcuts(script: &Script, failed: &Run, subject: &Subject) -> Vec<(Script, Plan)> {
    let count = script.calls().count();
    let singles = (0..count).rev().map(|at| (script.without(at), at..at + 1));
    // One call may undo the one before.
    let pairs = (1..count).map(|at| (script.without(at).without(at - 1), at - 1..at + 1));
    let plainer = with_earlier_arguments(script, subject).into_iter().map(|script| (script, 0..0));
    let guess = |(edited, dropped): (Script, Range<usize>)| {
        let dropped: Vec<_> = dropped.map(|position| locate(script, position)).collect();
        let plan = adapt(failed, &edited, &dropped);
        (edited.normalised(), plan)
    };
    singles.chain(pairs).chain(plainer).map(guess).collect()
}

/// Calls that share a key change together, whatever their operations. Those that differ stay so,
/// since that tells them apart in the report.
fn with_earlier_arguments(script: &Script, subject: &Subject) -> Vec<Script> {
    let argument = |call: CallId| call - subject.calls_of(subject.calls[call].operation).start;
    let calls: BTreeSet<CallId> = script.calls().collect();
    let arguments: BTreeSet<usize> = calls.iter().map(|&call| argument(call)).collect();
    let moves =
        arguments.into_iter().flat_map(|from| (0..from.min(SIMPLEST)).map(move |to| (from, to)));
    let edited = moves.map(|(from, to)| {
        script.map(|call| if argument(call) == from { call - from + to } else { call })
    });
    edited.filter(|edited| edited.calls().collect::<BTreeSet<_>>().len() == calls.len()).collect()
}

/// The thread that makes the call at `position`, and how many it has made before.
fn locate(script: &Script, position: usize) -> (ThreadId, usize) {
    let Some(mut rest) = position.checked_sub(script.before.len()) else {
        return (ThreadId::MAIN, position);
    };
    for (calls, number) in script.threads.iter().zip(1..) {
        if rest < calls.len() {
            return (ThreadId(number), rest);
        }
        rest -= calls.len();
    }
    (ThreadId::MAIN, script.before.len() + rest)
}

/// The run's plan without the steps of the `dropped` calls, for `edited` once that is normalised.
fn adapt(failed: &Run, edited: &Script, dropped: &[(ThreadId, usize)]) -> Plan {
    let mut order: Vec<_> = edited.threads.iter().zip(1..).filter(|(c, _)| !c.is_empty()).collect();
    order.sort_unstable();
    let renumber = |thread: ThreadId| {
        let index = order.iter().position(|(_, number)| *number == thread.0);
        index.map_or(thread, |index| ThreadId(index as u32 + 1))
    };
    let (mut plan, mut begun) = (failed.plan(), vec![0; failed.thread_count() as usize]);
    let kept = plan.choices.iter().zip(&failed.transitions).filter(|(_, step)| {
        let begun = &mut begun[step.thread.index()];
        *begun += usize::from(begins_a_call(step));
        !dropped.iter().any(|&(thread, earlier)| thread == step.thread && earlier + 1 == *begun)
    });
    plan.choices = kept.map(|(pick, _)| Pick { thread: renumber(pick.thread), ..*pick }).collect();
    plan
}

fn begins_a_call(step: &Transition) -> bool {
    step.footprint.0.iter().any(|&(id, access)| id == ObjectId::HISTORY && access != Access::Watch)
}
