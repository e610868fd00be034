//! The variations of a failing schedule that shrinking tries.

use crate::explore::engine::{Pick, Transition};
use crate::sched::ThreadId;

/// How many of its thread's transitions the round of a loop that a mishap has caused may have, on
/// each side.
const LONGEST_ROUND: usize = 8;

/// Ways to do without the mishap with this number. `None` if there are not that many.
pub(super) fn without_mishap(transitions: &[Transition], number: usize) -> Option<Vec<Vec<Pick>>> {
    let mishap = (0..transitions.len()).filter(|&at| transitions[at].is_mishap).nth(number)?;
    let own: Vec<usize> = (0..transitions.len())
        .filter(|&at| transitions[at].thread == transitions[mishap].thread)
        .collect();
    let (before, after) = own.split_at(own.partition_point(|&at| at <= mishap));

    let mut ordinary: Vec<Pick> = transitions.iter().map(Transition::pick).collect();
    ordinary[mishap].option = 0;
    let mut candidates = vec![ordinary];
    // A mishap most often sends its thread round a loop once more. Leave that round out, starting
    // from each of its transitions, since other threads' transitions may have to come before or
    // after it.
    for &start in before.iter().rev().take(LONGEST_ROUND) {
        let is_same_place = |at: &&usize| {
            transitions[**at].action == transitions[start].action
                && transitions[**at].site == transitions[start].site
        };
        if let Some(&end) = after.iter().take(LONGEST_ROUND).find(is_same_place) {
            let stays = |at: &usize| {
                !(start..end).contains(at) || transitions[*at].thread != transitions[mishap].thread
            };
            candidates.push(
                (0..transitions.len()).filter(stays).map(|at| transitions[at].pick()).collect(),
            );
        }
    }
    Some(candidates)
}

/// The variation of `choices` with this number, the boldest first.
pub(super) fn simpler(choices: &[Pick], number: usize) -> Option<Vec<Pick>> {
    let turns: Vec<&[Pick]> = choices.chunk_by(same_thread).collect();
    let mut threads: Vec<ThreadId> = turns.iter().map(|turn| turn[0].thread).collect();
    threads.sort_unstable();
    threads.dedup();
    let powers =
        |limit: usize| (0..usize::BITS).map(|bit| 1 << bit).take_while(move |power| *power < limit);

    let prefixes =
        [0].into_iter().chain(powers(choices.len())).filter(|length| *length < choices.len());
    let prefixes = prefixes.map(Edit::Keep);
    let sizes: Vec<usize> = powers(threads.len()).collect();
    let groups = sizes.iter().rev().flat_map(|&size| threads.chunks(size)).map(Edit::Drop);
    let next_turn = |from: usize| {
        (from + 1..turns.len()).find(|&later| same_thread(&turns[later][0], &turns[from][0]))
    };
    let pairs = (0..turns.len()).filter_map(|from| Some((from, next_turn(from)?)));
    let merges = pairs.flat_map(|(first, second)| {
        [Edit::Move { from: second, to: first + 1 }, Edit::Move { from: first, to: second - 1 }]
    });
    let cuts = (0..turns.len()).map(Edit::Cut);

    let edit = prefixes.chain(groups).chain(merges).chain(cuts).nth(number)?;
    let mut turns = turns.clone();
    match edit {
        Edit::Keep(length) => return Some(choices[..length].to_vec()),
        Edit::Drop(threads) => turns.retain(|turn| !threads.contains(&turn[0].thread)),
        Edit::Move { from, to } => {
            let turn = turns.remove(from);
            turns.insert(to, turn);
        }
        Edit::Cut(turn) => turns[turn] = &turns[turn][..turns[turn].len() / 2],
    }
    Some(turns.concat())
}

/// A change to a list of choices. A *turn* is a series of choices of one thread.
enum Edit<'a> {
    /// Only this many first choices.
    Keep(usize),
    /// None of these threads' choices.
    Drop(&'a [ThreadId]),
    /// One turn put next to another of the same thread.
    Move { from: usize, to: usize },
    /// Half of one turn.
    Cut(usize),
}

fn same_thread(a: &Pick, b: &Pick) -> bool {
    a.thread == b.thread
}
