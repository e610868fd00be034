//! How many scenarios a campaign explores, and how many schedules each of them gets.
//!
//! A budget counts steps and not time, so that a seed gives the same result on every machine.

use crate::explore::engine::is_instrumented;

/// The most scenarios, and the most schedules of each, unless the user sets those.
const SCENARIOS: usize = 300;
const SCHEDULES: usize = 150;

/// How many more schedules a scenario gets, if the systematic ones have not covered it. See
/// [`Allowance`].
const MIXED_SCHEDULES: usize = 40;

/// The schedules of a scenario in an instrumented test, where each takes a process.
const INSTRUMENTED_SCHEDULES: usize = 60;

/// The steps that all scenarios may take, the specification's included, unless the user sets the
/// number of scenarios. These steps take five to ten seconds in a debug build.
const STEPS: usize = 1_600_000;

/// If schedules are long, each scenario gets fewer, so that this many scenarios still fit. A fault
/// that needs a certain scenario is missed more often than one that needs a rare schedule.
const ENOUGH_SCENARIOS: usize = 50;

/// However long its schedules are, a scenario gets at least this many.
const FEWEST_SCHEDULES: usize = 20;

/// Fewer scenarios than this leave out most sizes, and the deep states.
const FEW_SCENARIOS: usize = 40;

/// The search for a starved call may take this many steps for each scenario that the budget allows.
const TERMINATION_STEPS_PER_SCENARIO: usize = 1000;

/// That search gets at least this many steps, however few scenarios there are.
const FEWEST_TERMINATION_STEPS: usize = 100_000;

/// The limits that the user has set: the number of scenarios, and the schedules of each.
#[derive(Clone, Copy)]
pub(in crate::component) struct Budget {
    pub(in crate::component) scenarios: Option<usize>,
    pub(in crate::component) schedules: Option<usize>,
}

/// What a campaign has done so far.
#[derive(Clone, Copy)]
pub(super) struct Spent {
    pub(super) scenarios: usize,
    pub(super) schedules: usize,
    pub(super) steps: usize,
}

/// The schedules of one scenario, which are spent on two searches in turn.
///
/// A purely systematic search comes first, because it can cover many small scenarios within these
/// few schedules. It then finds a fault that needs several switches, such as ABA, far more often
/// than sampling does. The explorer's usual mixture is made for larger budgets, and would not try
/// to cover them.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// For a purely systematic search, which stops halfway if it has no hope of finishing.
    pub(super) systematic: usize,
    /// For the usual mixture, mostly of random schedules, unless the first search has covered the
    /// scenario.
    pub(super) mixed: usize,
}

impl Budget {
    pub(super) fn most_scenarios(self) -> usize {
        self.scenarios.unwrap_or(SCENARIOS)
    }

    pub(in crate::component) fn most_schedules(self) -> usize {
        self.schedules.unwrap_or(SCHEDULES)
    }

    /// The steps that the search for a starved call may take, once the scenarios have passed.
    pub(super) fn termination_steps(self) -> usize {
        let steps = self.most_scenarios().saturating_mul(TERMINATION_STEPS_PER_SCENARIO);
        steps.clamp(FEWEST_TERMINATION_STEPS, usize::MAX / 4)
    }

    fn is_out_of_steps(self, spent: Spent) -> bool {
        self.scenarios.is_none() && spent.steps >= STEPS
    }

    /// The schedules of the next scenario, or `None` if the campaign is over.
    pub(super) fn next(self, spent: Spent) -> Option<Allowance> {
        if spent.scenarios >= self.most_scenarios() || self.is_out_of_steps(spent) {
            return None;
        }
        if let Some(schedules) = self.schedules {
            return Some(Allowance { systematic: 0, mixed: schedules });
        }
        // No search covers instrumented code.
        if is_instrumented() {
            return Some(Allowance { systematic: 0, mixed: INSTRUMENTED_SCHEDULES });
        }
        let mut schedules = SCHEDULES;
        if self.scenarios.is_none() {
            let steps_per_schedule = (spent.steps / spent.schedules.max(1)).max(1);
            let affordable = STEPS / ENOUGH_SCENARIOS / steps_per_schedule;
            schedules = affordable.clamp(FEWEST_SCHEDULES, SCHEDULES);
        }
        let mixed = (MIXED_SCHEDULES * schedules / SCHEDULES).max(FEWEST_SCHEDULES);
        Some(Allowance { systematic: schedules, mixed })
    }

    /// Whether the steps ran out while the scenarios were still small.
    pub(super) fn has_stopped_early(self, spent: Spent) -> bool {
        self.is_out_of_steps(spent) && spent.scenarios < FEW_SCENARIOS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DEFAULT: Budget = Budget { scenarios: None, schedules: None };

    /// A campaign in which every scenario is only just covered.
    fn spend(budget: Budget, steps_per_schedule: usize) -> Spent {
        let mut spent = Spent { scenarios: 0, schedules: 0, steps: 0 };
        while let Some(Allowance { systematic: schedules, .. }) = budget.next(spent) {
            spent.scenarios += 1;
            spent.schedules += schedules;
            spent.steps += schedules * steps_per_schedule;
        }
        spent
    }

    #[test]
    fn long_schedules_are_cut_before_scenarios_are() {
        assert_eq!(spend(DEFAULT, 10).schedules, SCENARIOS * SCHEDULES);
        let spent = spend(DEFAULT, 500);
        assert!(spent.scenarios > 45 && !DEFAULT.has_stopped_early(spent));
    }

    #[test]
    fn very_long_schedules_stop_a_default_campaign_early_and_no_other() {
        assert!(DEFAULT.has_stopped_early(spend(DEFAULT, 5000)));
        let set = Budget { scenarios: Some(20), schedules: None };
        let spent = spend(set, 5000);
        assert!(spent.schedules == 20 * SCHEDULES && !set.has_stopped_early(spent));
    }
}
