//! Looks for a simpler schedule that fails in the same way.
//!
//! It is a greedy search over ever smaller edits, like delta debugging (Zeller and Hildebrandt,
//! IEEE TSE 2002). Simpler means fewer mishaps, such as spurious wake-ups, since a reader takes
//! each for the cause. Then it means fewer switches, and then fewer transitions.
//!
//! | child | job |
//! |---|---|
//! | `edits` | the variations of a schedule that are tried |

mod edits;

use super::confirm::has_stale_clock;
use super::random::{Profile, Sampler};
use super::replay::follow;
use crate::explore::engine::{Drawing, Pick, Plan, Run, Runner, Stuck, Transition};
use crate::sched::{Action, Rules};
use edits::{simpler, without_mishap};
use fastrand::Rng;

/// How much may be spent on shrinking: a twentieth of the default budget, so that a report is not
/// kept waiting for its polish.
const MOST_RUNS: usize = 500;
const MOST_WORK: usize = 500_000;

/// How many of those runs may go on random schedules without a mishap, if no edit gets rid of one.
const RUNS_WITHOUT_MISHAPS: usize = 100;

/// How many threads shrinking may leave blocked for good, if the failure keeps them from being
/// unwound.
const MOST_ABANDONED: usize = 8;

/// Whether two reports are of the same failure: their first lines may only differ in numbers.
pub(crate) fn is_same_failure(a: &str, b: &str) -> bool {
    let gist =
        |text: &str| text.lines().next().unwrap_or("").replace(|c: char| c.is_ascii_digit(), "");
    gist(a) == gist(b)
}

/// How hard a schedule is to read. The fields are compared in order.
#[derive(PartialEq, PartialOrd)]
struct Cost {
    mishaps: usize,
    switches: usize,
    transitions: usize,
}

fn cost(run: &Run) -> Cost {
    let transitions = run.planned();
    Cost {
        mishaps: transitions.iter().filter(|transition| transition.is_mishap).count(),
        switches: transitions.chunk_by(|a, b| a.thread == b.thread).count(),
        transitions: transitions.len(),
    }
}

/// The simplest plan that is found to fail as `failed` has.
pub(super) fn shrink(runner: &mut Runner, failed: &Run) -> Plan {
    let work_limit = runner.work + MOST_WORK;
    let mut shrinker = Shrinker { runner, best: failed.clone(), runs: 0, work_limit };
    // If a candidate gets stuck, the best so far will do.
    _ = shrinker.shrink();
    shrinker.best.plan()
}

struct Shrinker<'a> {
    runner: &'a mut Runner,
    /// The simplest run so far that has the failure.
    best: Run,
    runs: usize,
    work_limit: usize,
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
    /// switch has moved. So this first tries new schedules, which preempt threads at only one or
    /// two of the places where the best one does.
    #[cfg(relyguar_instrumented)]
    fn keep_few_preemptions(&mut self) -> Result<(), Stuck> {
        let mut rng = Rng::with_seed(0);
        let halfway = self.work_limit - MOST_WORK / 2;
        let mut failed_tries = 0;
        while failed_tries < MOST_RUNS / 5
            && self.runs < MOST_RUNS / 2
            && self.runner.work < halfway
        {
            let focus = super::random::Focus::with_fewer_switches(&self.best, &mut rng);
            let (_, run) = self.runner.run(focus, self.best.rules, Drawing::Off)?;
            failed_tries = if self.offer(run) { 0 } else { failed_tries + 1 };
        }
        Ok(())
    }

    fn has_budget(&self) -> bool {
        self.runs < MOST_RUNS
            && self.runner.work < self.work_limit
            && self.runner.abandoned < MOST_ABANDONED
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

    /// Runs these choices, and says whether that has given a better run.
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
            let transitions =
                self.best.planned().iter().filter(|transition| transition.action != action);
            self.try_choices(
                transitions.map(Transition::pick).collect(),
                self.best.rules.without(rule),
            )?;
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

        let mut rng = Rng::with_seed(0);
        let mut profile = Profile::default();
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
        // After a success the same position holds a new candidate, and earlier ones get another
        // pass.
        let mut position = 0;
        let mut improved = false;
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
