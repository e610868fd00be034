//! Simpler scripts, each with a guess at a schedule that fails.
//!
//! If a failure does not depend on some call, the same schedule without that call's steps fails
//! too. Trying that takes one schedule, where a new search can take hundreds.

use crate::component::script::Script;
use crate::component::subject::{CallId, Subject};
use crate::explore::engine::{Pick, Plan, Run, Transition};
use crate::sched::{Access, ObjectId, ThreadId};
use std::collections::BTreeSet;

/// An argument is only replaced by one of its operation's first so many arguments.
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

/// One call of a schedule: its thread, and how many calls that thread has made before.
#[derive(Clone, Copy, PartialEq, Eq)]
struct CallPlace {
    thread: ThreadId,
    earlier_calls: usize,
}

/// Where the script's call at `position` is made.
fn locate(script: &Script, position: usize) -> CallPlace {
    let Some(mut rest) = position.checked_sub(script.before.len()) else {
        return CallPlace { thread: ThreadId::MAIN, earlier_calls: position };
    };
    for (calls, number) in script.threads.iter().zip(1..) {
        if rest < calls.len() {
            return CallPlace { thread: ThreadId(number), earlier_calls: rest };
        }
        rest -= calls.len();
    }
    CallPlace { thread: ThreadId::MAIN, earlier_calls: script.before.len() + rest }
}

/// The plan of the run `failed`, without the transitions of the `omitted` calls. Its threads are
/// numbered as they will be once the script `edited` has been normalised.
fn adapt(failed: &Run, edited: &Script, omitted: &[CallPlace]) -> Plan {
    let mut threads: Vec<_> = edited.threads.iter().zip(1..).collect();
    threads.retain(|(calls, _)| !calls.is_empty());
    threads.sort_unstable();
    let renumber = |thread: ThreadId| {
        let index = threads.iter().position(|(_, number)| *number == thread.0);
        index.map_or(thread, |index| ThreadId(index as u32 + 1))
    };

    let mut plan = failed.plan();
    let mut calls_begun = vec![0_usize; failed.thread_count() as usize];
    let mut kept = Vec::new();
    for (pick, transition) in plan.choices.iter().zip(&failed.transitions) {
        let thread = transition.thread;
        calls_begun[thread.index()] += usize::from(begins_a_call(transition));
        let earlier_calls = calls_begun[thread.index()].checked_sub(1);
        let call = earlier_calls.map(|earlier_calls| CallPlace { thread, earlier_calls });
        if call.is_none_or(|call| !omitted.contains(&call)) {
            kept.push(Pick { thread: renumber(pick.thread), ..*pick });
        }
    }
    plan.choices = kept;
    plan
}

/// Whether a call begins in `transition`. A call's start reads the history, and its return watches
/// it.
fn begins_a_call(transition: &Transition) -> bool {
    transition
        .footprint
        .0
        .iter()
        .any(|&(id, access)| id == ObjectId::HISTORY && access != Access::Watch)
}
