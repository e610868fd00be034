//! Looks for a simpler schedule that fails in the same way.
//!
//! It is a greedy search over ever smaller edits, like delta debugging (Zeller and Hildebrandt,
//! IEEE TSE 2002). Simpler means fewer switches, and then fewer steps.

use super::replay::follow;
use crate::explore::engine::{Pick, Plan, Run, Runner};
use crate::sched::ThreadId;

/// How much may be spent on it: a twentieth of the default budget, so that a report is not kept
/// waiting for its polish.
const RUNS: usize = 500;
const STEPS: usize = 500_000;

/// How many threads it may leave blocked for good, if the failure keeps them from being unwound.
const ABANDONED: usize = 8;

/// Thread numbers and values may differ.
pub(crate) fn is_same_failure(a: &str, b: &str) -> bool {
    let gist =
        |text: &str| text.lines().next().unwrap_or("").replace(|c: char| c.is_ascii_digit(), "");
    gist(a) == gist(b)
}

fn same_thread(a: &Pick, b: &Pick) -> bool {
    a.thread == b.thread
}

fn cost(plan: &Plan) -> (usize, usize) {
    (plan.choices.chunk_by(same_thread).count(), plan.choices.len())
}

pub(super) fn shrink(runner: &mut Runner, failed: &Run) -> Plan {
    let (message, mut best) = (failed.failure().unwrap_or(""), failed.plan());
    let (mut runs, last_step) = (0, runner.total_steps + STEPS);
    // After a success the same position holds a new candidate, and earlier ones get another pass.
    let (mut position, mut improved) = (0, false);
    while runs < RUNS && runner.total_steps < last_step && runner.abandoned < ABANDONED {
        let Some(choices) = simpler(&best.choices, position) else {
            if !std::mem::take(&mut improved) {
                break;
            }
            position = 0;
            continue;
        };
        let mut plan = best.clone();
        plan.choices = choices;
        let Ok(run) = follow(runner, &plan, false) else { break };
        runs += 1;
        let plan = run.plan();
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
fn simpler(choices: &[Pick], number: usize) -> Option<Vec<Pick>> {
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
        Some(
            from + 1
                + turns[from + 1..]
                    .iter()
                    .position(|turn| same_thread(&turn[0], &turns[from][0]))?,
        )
    };
    let pairs = (0..turns.len()).filter_map(|from| Some((from, next_turn(from)?)));
    let merges = pairs
        .flat_map(|(first, second)| [Edit::Move(second, first + 1), Edit::Move(first, second - 1)]);
    let cuts = (0..turns.len()).map(Edit::Cut);

    let edit = prefixes.chain(groups).chain(merges).chain(cuts).nth(number)?;
    let mut turns = turns.clone();
    match edit {
        Edit::Keep(length) => return Some(choices[..length].to_vec()),
        Edit::Drop(threads) => turns.retain(|turn| !threads.contains(&turn[0].thread)),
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
