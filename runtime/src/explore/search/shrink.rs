//! Looks for a simpler schedule that fails in the same way.
//!
//! It is a greedy search over ever smaller edits, like delta debugging (Zeller and Hildebrandt,
//! IEEE TSE 2002). Simpler means fewer switches, and then fewer steps.

use super::replay::Plan;
use crate::explore::engine::{Run, Runner};
use crate::sched::ThreadId;

/// How much may be spent on it: a twentieth of the default budget, so that a report is not kept
/// waiting for its polish.
const RUNS: usize = 500;
const STEPS: usize = 500_000;

/// Thread numbers and values may differ.
pub(super) fn is_same_failure(a: &str, b: &str) -> bool {
    let gist =
        |text: &str| text.lines().next().unwrap_or("").replace(|c: char| c.is_ascii_digit(), "");
    gist(a) == gist(b)
}

fn cost(plan: &Plan) -> (usize, usize) {
    (plan.choices.chunk_by(ThreadId::eq).count(), plan.choices.len())
}

pub(super) fn shrink(runner: &mut Runner, failed: &Run) -> Plan {
    let (message, mut best) = (failed.failure().unwrap_or(""), Plan::of(failed));
    let (mut runs, last_step, last_stack) =
        (0, runner.total_steps + STEPS, runner.engine.abandoned + RUNS);
    // After a success the same position holds a new candidate, and earlier ones get another pass.
    let (mut position, mut improved) = (0, false);
    while runs < RUNS && runner.total_steps < last_step && runner.engine.abandoned < last_stack {
        let Some(choices) = simpler(&best.choices, position) else {
            if !std::mem::take(&mut improved) {
                break;
            }
            position = 0;
            continue;
        };
        let mut plan = best.clone();
        plan.choices = choices;
        let run = runner.run(&mut plan.follow(), plan.calls_are_points, false);
        runs += 1;
        let plan = Plan::of(&run);
        if run.failure().is_some_and(|again| is_same_failure(message, again))
            && cost(&plan) < cost(&best)
        {
            (best, improved) = (plan, true);
        } else {
            position += 1;
        }
    }
    best
}

/// The variation of `choices` with this number, the boldest first.
fn simpler(choices: &[ThreadId], number: usize) -> Option<Vec<ThreadId>> {
    let turns: Vec<&[ThreadId]> = choices.chunk_by(ThreadId::eq).collect();
    let mut threads: Vec<ThreadId> = turns.iter().map(|turn| turn[0]).collect();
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
        Some(from + 1 + turns[from + 1..].iter().position(|turn| turn[0] == turns[from][0])?)
    };
    let pairs = (0..turns.len()).filter_map(|from| Some((from, next_turn(from)?)));
    let merges = pairs
        .flat_map(|(first, second)| [Edit::Move(second, first + 1), Edit::Move(first, second - 1)]);
    let cuts = (0..turns.len()).map(Edit::Cut);

    let edit = prefixes.chain(groups).chain(merges).chain(cuts).nth(number)?;
    let mut turns = turns.clone();
    match edit {
        Edit::Keep(length) => return Some(choices[..length].to_vec()),
        Edit::Drop(threads) => turns.retain(|turn| !threads.contains(&turn[0])),
        Edit::Move(from, to) => {
            let turn = turns.remove(from);
            turns.insert(to, turn);
        }
        Edit::Cut(turn) => turns[turn] = &turns[turn][..turns[turn].len() / 2],
    }
    Some(turns.concat())
}

enum Edit<'a> {
    /// Only this many first choices.
    Keep(usize),
    /// None of these threads' choices.
    Drop(&'a [ThreadId]),
    /// One turn put next to another of the same thread.
    Move(usize, usize),
    /// Half of one turn.
    Cut(usize),
}
