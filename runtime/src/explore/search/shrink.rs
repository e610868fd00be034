//! Looks for a simpler schedule that fails in the same way.
//!
//! It is a greedy search over ever smaller edits, like delta debugging (Zeller and Hildebrandt,
//! IEEE TSE 2002). Simpler means fewer mishaps, such as spurious wake-ups, since a reader takes each
//! for the cause. Then it means fewer switches, and then fewer steps.

use super::confirm::has_stale_clock;
use super::random::{Profile, Sampler};
use super::replay::follow;
use crate::explore::engine::{Drawing, Pick, Plan, Run, Runner, Stuck, Transition};
use crate::sched::{Action, Rules, ThreadId};
use fastrand::Rng;

/// How much may be spent on it: a twentieth of the default budget, so that a report is not kept
/// waiting for its polish.
const RUNS: usize = 500;
const STEPS: usize = 500_000;

/// How many of those runs may go on random schedules without a mishap, if no edit gets rid of one.
const RUNS_WITHOUT_MISHAPS: usize = 100;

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

/// The fields are compared in order.
#[derive(PartialEq, PartialOrd)]
struct Cost {
    mishaps: usize,
    switches: usize,
    steps: usize,
}

fn cost(run: &Run) -> Cost {
    let steps = run.planned();
    Cost {
        mishaps: steps.iter().filter(|step| step.is_mishap).count(),
        switches: steps.chunk_by(|a, b| a.thread == b.thread).count(),
        steps: steps.len(),
    }
}

pub(super) fn shrink(runner: &mut Runner, failed: &Run) -> Plan {
    let last_step = runner.work + STEPS;
    let mut shrinker = Shrinker { runner, best: failed.clone(), runs: 0, last_step };
    // If a candidate gets stuck, the best so far will do.
    _ = shrinker.shrink();
    shrinker.best.plan()
}

struct Shrinker<'a> {
    runner: &'a mut Runner,
    /// The simplest run so far that has the failure.
    best: Run,
    runs: usize,
    last_step: usize,
}

impl Shrinker<'_> {
    fn shrink(&mut self) -> Result<(), Stuck> {
        #[cfg(relyguar_instrumented)]
        if self.best.rules.has(Rules::INSTRUMENTED) {
            self.keep_few_preemptions()?;
        }
        self.drop_points(Rules::AFTER, Action::After)?;
        self.drop_mishaps()?;
        self.drop_switches()
    }

    /// An edit of a long plan seldom survives: a runtime's threads take other paths as soon as one
    /// switch has moved. So this first tries new schedules, which preempt threads at only one or two
    /// of the places where the best one does.
    #[cfg(relyguar_instrumented)]
    fn keep_few_preemptions(&mut self) -> Result<(), Stuck> {
        let mut rng = Rng::with_seed(0);
        let halfway = self.last_step - STEPS / 2;
        let mut in_vain = 0;
        while in_vain < RUNS / 5 && self.runs < RUNS / 2 && self.runner.work < halfway {
            let focus = super::random::Focus::calmer_than(&self.best, &mut rng);
            let (_, run) = self.runner.run(focus, self.best.rules, Drawing::Off)?;
            in_vain = if self.offer(run) { 0 } else { in_vain + 1 };
        }
        Ok(())
    }

    fn has_budget(&self) -> bool {
        self.runs < RUNS && self.runner.work < self.last_step && self.runner.abandoned < ABANDONED
    }

    /// Keeps `run` if it is simpler and has the same failure, and says whether it was.
    fn offer(&mut self, run: Run) -> bool {
        self.runs += 1;
        let failures = self.best.failure().zip(run.failure());
        let is_better = failures.is_some_and(|(known, again)| is_same_failure(known, again))
            && !has_stale_clock(&run)
            && cost(&run) < cost(&self.best);
        if is_better {
            self.best = run;
        }
        is_better
    }

    fn try_choices(&mut self, choices: Vec<Pick>, rules: Rules) -> Result<bool, Stuck> {
        let mut plan = self.best.plan();
        plan.choices = choices;
        plan.rules = rules;
        let run = follow(self.runner, &plan, Drawing::Off)?;
        Ok(self.offer(run))
    }

    /// Tries the same order without a rule that only adds points of one kind.
    fn drop_points(&mut self, rule: Rules, action: Action) -> Result<(), Stuck> {
        if self.best.rules.has(rule) && self.has_budget() {
            let steps = self.best.planned().iter().filter(|step| step.action != action);
            self.try_choices(steps.map(Transition::pick).collect(), self.best.rules.without(rule))?;
        }
        Ok(())
    }

    fn drop_mishaps(&mut self) -> Result<(), Stuck> {
        // A mishap that stays is passed over, and one that goes leaves its number to the next.
        let mut kept = 0;
        'mishaps: while let Some(candidates) = without_mishap(self.best.planned(), kept) {
            for choices in candidates {
                if !self.has_budget() {
                    return Ok(());
                }
                if self.try_choices(choices, self.best.rules)? {
                    continue 'mishaps;
                }
            }
            kept += 1;
        }

        let (mut rng, mut profile) = (Rng::with_seed(0), Profile::default());
        profile.learn(&self.best);
        for serial in 0..RUNS_WITHOUT_MISHAPS {
            if cost(&self.best).mishaps == 0 || !self.has_budget() {
                break;
            }
            let sampler = Sampler::new(&mut rng, serial, &profile).without_mishaps();
            let (_, run) = self.runner.run(sampler, self.best.rules, Drawing::Off)?;
            self.offer(run);
        }
        Ok(())
    }

    fn drop_switches(&mut self) -> Result<(), Stuck> {
        // After a success the same position holds a new candidate, and earlier ones get another pass.
        let (mut position, mut improved) = (0, false);
        while self.has_budget() {
            match simpler(&self.best.plan().choices, position) {
                None if std::mem::take(&mut improved) => position = 0,
                None => break,
                Some(choices) => {
                    if self.try_choices(choices, self.best.rules)? {
                        improved = true;
                    } else {
                        position += 1;
                    }
                }
            }
        }
        Ok(())
    }
}

/// How many of its thread's steps the round of a loop that a mishap has caused may have, on each side.
const LONGEST_ROUND: usize = 8;

/// Ways to do without the mishap with this number. `None` if there are not that many.
fn without_mishap(steps: &[Transition], number: usize) -> Option<Vec<Vec<Pick>>> {
    let mishap = (0..steps.len()).filter(|&at| steps[at].is_mishap).nth(number)?;
    let own: Vec<usize> =
        (0..steps.len()).filter(|&at| steps[at].thread == steps[mishap].thread).collect();
    let (before, after) = own.split_at(own.partition_point(|&at| at <= mishap));

    let mut ordinary: Vec<Pick> = steps.iter().map(Transition::pick).collect();
    ordinary[mishap].option = 0;
    let mut candidates = vec![ordinary];
    // A mishap most often sends its thread round a loop once more. Leave that round out, starting
    // from each of its steps, since other threads' steps may have to come before or after it.
    for &start in before.iter().rev().take(LONGEST_ROUND) {
        let is_same_place = |at: &&usize| {
            steps[**at].action == steps[start].action && steps[**at].site == steps[start].site
        };
        if let Some(&end) = after.iter().take(LONGEST_ROUND).find(is_same_place) {
            let stays = |at: &usize| {
                !(start..end).contains(at) || steps[*at].thread != steps[mishap].thread
            };
            candidates.push((0..steps.len()).filter(stays).map(|at| steps[at].pick()).collect());
        }
    }
    Some(candidates)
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
