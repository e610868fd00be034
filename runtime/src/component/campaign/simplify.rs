//! The scripts that shrinking searches for the failure of a larger one.

use crate::component::script::Script;
use crate::component::subject::{CallId, Subject};

/// The well-nested scripts that are one edit simpler than `script`. An edit drops one or two calls,
/// moves calls to the main thread, or releases a lease sooner.
///
/// The scripts with the fewest calls in their threads come first, since they are the quickest to
/// search.
pub(super) fn simpler_scripts(script: &Script, subject: &Subject) -> Vec<Script> {
    let count = script.calls().count();
    let mut scripts: Vec<Script> = (0..count).rev().map(|at| script.without(&[at])).collect();
    for thread in 0..script.threads.len() {
        scripts.extend(moves_to_main(script, thread, subject));
    }
    // A lease and its release are one of these pairs.
    for late in 0..count {
        scripts.extend((0..late).map(|early| script.without(&[early, late])));
    }
    scripts.extend(earlier_releases(script, subject));
    scripts.retain(|script| script.is_well_nested(subject));
    let mut scripts: Vec<Script> = scripts.into_iter().map(Script::normalised).collect();
    scripts.sort_by_key(|script| script.threads.iter().map(Vec::len).sum::<usize>());
    scripts
}

/// The scripts in which the main thread makes the first or the last call of `thread`. A lease moves
/// with all the calls that are made while it is held, or else is held while the other threads run.
fn moves_to_main(script: &Script, thread: usize, subject: &Subject) -> Vec<Script> {
    let calls = &script.threads[thread];
    let first_length = outermost_length(calls.iter().copied(), subject);
    let last_length = outermost_length(calls.iter().rev().copied(), subject);

    let mut early = script.clone();
    early.before.extend(early.threads[thread].drain(..first_length));
    let mut late = script.clone();
    late.after.splice(..0, late.threads[thread].drain(calls.len() - last_length..));
    let mut scripts = vec![early, late];

    if subject.is_lease(calls[0]) {
        let mut held = script.clone();
        held.after.insert(0, held.threads[thread].remove(first_length - 1));
        held.before.push(held.threads[thread].remove(0));
        scripts.push(held);
    }
    scripts
}

/// How many of a thread's `calls`, read from either end, it takes until no lease is held.
fn outermost_length(calls: impl Iterator<Item = CallId>, subject: &Subject) -> usize {
    let mut depth = 0;
    let mut length = 0;
    for call in calls {
        depth += isize::from(subject.is_lease(call)) - isize::from(subject.is_release(call));
        length += 1;
        if depth == 0 {
            break;
        }
    }
    length
}

/// The scripts in which one release has changed places with the plain call before it.
fn earlier_releases(script: &Script, subject: &Subject) -> Vec<Script> {
    let is_plain = |call| !subject.is_lease(call) && !subject.is_release(call);
    let swaps = |calls: &[CallId]| -> Vec<Vec<CallId>> {
        let releases =
            (1..calls.len()).filter(|&at| subject.is_release(calls[at]) && is_plain(calls[at - 1]));
        let swap = |at| {
            let mut swapped = calls.to_vec();
            swapped.swap(at - 1, at);
            swapped
        };
        releases.map(swap).collect()
    };
    let mut scripts = Vec::new();
    for before in swaps(&script.before) {
        scripts.push(Script { before, ..script.clone() });
    }
    for (thread, calls) in script.threads.iter().enumerate() {
        for swapped in swaps(calls) {
            let mut edited = script.clone();
            edited.threads[thread] = swapped;
            scripts.push(edited);
        }
    }
    for after in swaps(&script.after) {
        scripts.push(Script { after, ..script.clone() });
    }
    scripts
}
