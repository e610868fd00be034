//! Lists the contests of one victim: the states to start from, and the rounds to repeat.

use super::contest::Contest;
use crate::component::campaign::generate::CALLS_OF_AN_OPERATION;
use crate::component::oracle::Oracle;
use crate::component::subject::{CallId, Subject};

/// Contests only use the first so many arguments of each operation.
pub(super) const ARGUMENTS: usize = 3;

/// The rivals of one victim choose among at most this many calls.
pub(super) const RIVAL_CALLS: usize = 16;

/// The position of a listed call's argument among those of its operation.
fn argument_of(call: CallId, subject: &Subject) -> usize {
    call - subject.calls_of(subject.operation_of(call)).start
}

/// The listed calls that contests use.
pub(super) fn usable_calls(subject: &Subject) -> impl Iterator<Item = CallId> {
    subject.listed_calls().filter(|&call| argument_of(call, subject) < ARGUMENTS)
}

/// The calls that the rivals of `victim` may make. Those of the victim's own operation come first.
fn rival_calls(victim: CallId, subject: &Subject) -> Vec<CallId> {
    let mut calls: Vec<CallId> = usable_calls(subject).collect();
    calls.sort_by_key(|&call| {
        (subject.operation_of(call) != subject.operation_of(victim), argument_of(call, subject))
    });
    calls.truncate(RIVAL_CALLS);
    calls
}

/// The lists of calls that the main thread may make before a contest, the likeliest first.
///
/// Calls compete where something is scarce. So after the new instance come the states in which the
/// victim's own call can be made once more or not at all, as when a pool is exhausted or a queue
/// full.
pub(super) fn beginnings(
    victim: CallId,
    subject: &Subject,
    oracle: &mut Oracle,
) -> Vec<Vec<CallId>> {
    let listed = subject.listed_call(victim);
    let mut beginnings = vec![Vec::new()];
    let mut repeats = |count| oracle.lets_return_holding(&vec![listed; count]);
    if let Some(too_many) = (1..=CALLS_OF_AN_OPERATION).find(|&count| !repeats(count)) {
        let counts = too_many.saturating_sub(2).max(1)..too_many;
        beginnings.extend(counts.map(|count| vec![listed; count]));
    }
    for call in rival_calls(victim, subject) {
        if !beginnings.contains(&vec![call]) && oracle.lets_return_holding(&[call]) {
            beginnings.push(vec![call]);
        }
    }
    beginnings
}

/// The rounds of one or two listed calls. A lease is held during the call that follows it.
fn rounds(victim: CallId, subject: &Subject) -> Vec<Vec<CallId>> {
    let round = |first: CallId, second: Option<CallId>| {
        let mut calls = vec![first];
        calls.extend(second);
        let leases = calls.iter().rev().filter(|&&call| subject.is_lease(call));
        let releases: Vec<CallId> = leases.map(|&lease| subject.release_of(lease)).collect();
        [calls, releases].concat()
    };
    let calls = rival_calls(victim, subject);
    let mut rounds: Vec<Vec<CallId>> = calls.iter().map(|&call| round(call, None)).collect();
    for &first in &calls {
        let seconds = calls.iter().filter(|&&second| second != first || subject.is_lease(first));
        rounds.extend(seconds.map(|&second| round(first, Some(second))));
    }
    rounds
}

/// The contests of `victim` with one rival. Each comes with a rank, which is lower the simpler it
/// is and the likelier to starve the victim.
pub(super) fn ranked_contests(
    victim: CallId,
    beginnings: &[Vec<CallId>],
    subject: &Subject,
) -> Vec<(usize, Contest)> {
    let is_own = |call: &CallId| subject.operation_of(*call) == subject.operation_of(victim);
    let mut contests = Vec::new();
    for round in rounds(victim, subject) {
        for before in beginnings {
            let listed =
                round.iter().chain(before.first()).filter(|&&call| !subject.is_release(call));
            let size: usize = listed.map(|&call| 1 + argument_of(call, subject)).sum();
            let rank = size
                + argument_of(subject.listed_call(victim), subject)
                + 2 * usize::from(!round.iter().any(is_own))
                + usize::from(!before.iter().all(is_own));
            let contest =
                Contest { before: before.clone(), victim, round: round.clone(), rivals: 1 };
            contests.push((rank, contest));
        }
    }
    contests
}
