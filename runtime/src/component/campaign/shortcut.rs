//! Simpler scripts, each with a guess at a schedule that fails.
//!
//! A failure seldom depends on every call, and then the same steps without that call's show it too.
//! Trying those takes one schedule, where a new search can take hundreds.

use crate::component::script::Script;
use crate::component::subject::{CallId, Subject};
use crate::explore::engine::{Pick, Plan, Run, Transition};
use crate::sched::{Access, ObjectId, ThreadId};
use std::collections::BTreeSet;

/// An argument is only replaced by one of its operation's first few.
const SIMPLEST: usize = 3;

/// The scripts with one or two calls fewer, and then those with arguments that are listed earlier.
pub(super) fn shortcuts(script: &Script, failed: &Run, subject: &Subject) -> Vec<(Script, Plan)> {
    let count = script.calls().count();
    let mut omissions: Vec<Vec<usize>> = (0..count).rev().map(|at| vec![at]).collect();
    let spans = script.spans(subject).expect("the script has been run");
    omissions.extend(spans.iter().map(|span| vec![span.lease, span.release]));
    // One call may undo the one before.
    let calls: Vec<CallId> = script.calls().collect();
    let pairs = (1..count).filter(|&at| !subject.is_release(calls[at]));
    omissions.extend(pairs.map(|at| vec![at - 1, at]));

    let guess = |edited: Script, omitted: &[usize]| {
        let omitted: Vec<_> = omitted.iter().map(|&position| locate(script, position)).collect();
        let plan = adapt(failed, &edited, &omitted);
        (edited.normalised(), plan)
    };
    let mut guesses = Vec::new();
    for omitted in &omissions {
        let edited = script.without(omitted);
        if edited.is_well_nested(subject) {
            guesses.push(guess(edited, omitted));
        }
    }
    for edited in with_earlier_arguments(script, subject) {
        guesses.push(guess(edited, &[]));
    }
    guesses
}

/// The scripts in which one argument is replaced by one that is listed earlier.
///
/// Calls that share a key change together, whatever their operations. Calls that differ stay
/// different, since that tells them apart in the report.
fn with_earlier_arguments(script: &Script, subject: &Subject) -> Vec<Script> {
    let argument = |call: CallId| {
        subject.listed_call(call) - subject.calls_of(subject.operation_of(call)).start
    };
    let with_argument = |call: CallId, argument: usize| {
        let listed = subject.calls_of(subject.operation_of(call)).start + argument;
        if subject.is_release(call) { subject.release_of(listed) } else { listed }
    };
    let calls: BTreeSet<CallId> = script.calls().collect();
    let arguments: BTreeSet<usize> = calls.iter().map(|&call| argument(call)).collect();
    let mut scripts = Vec::new();
    for from in arguments {
        for to in 0..from.min(SIMPLEST) {
            let edited = script
                .map(|call| if argument(call) == from { with_argument(call, to) } else { call });
            if edited.calls().collect::<BTreeSet<_>>().len() == calls.len() {
                scripts.push(edited);
            }
        }
    }
    scripts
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
