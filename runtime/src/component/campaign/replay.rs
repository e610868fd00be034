//! Runs the one schedule that a component's replay string names.
//!
//! The string is that of a plan, then `:`, the scenario, `-`, and the fingerprint of the listed
//! calls.
//!
//! | the scenario | is |
//! |---|---|
//! | a script | made on the component |
//! | `s` and a script | made on the specification |
//! | `t` and a contest | a repeating schedule, which the contest decides in place of the plan |
//!
//! `any_state` has a form of its own for all that follows the plan.

use super::Campaign;
use super::termination::{self, Termination};
use super::total::Total;
use crate::component::any_state::AnyState;
use crate::component::judge::Purpose;
use crate::component::script::Script;
use crate::explore::engine::Plan;
use crate::explore::search::{self, Pass};
use crate::explore::{Failure, Report};
use crate::sched::Rules;

/// Whether `replay` is a string of version 2 that was printed when a run of the specification
/// aborted the process. Such a string names no calls, so only the whole campaign leads to that run
/// again.
pub(super) fn names_no_scenario(replay: &str) -> bool {
    let rules = [Rules::VERSION_2, Rules::DETACHED, Rules::WHEN_IDLE];
    Plan::parse(replay).is_ok_and(|plan| rules.into_iter().all(|rule| plan.rules.has(rule)))
}

impl Campaign {
    /// Runs only the schedule of a replay string.
    pub(super) fn replay(
        mut self,
        text: &str,
        any_state: Option<&AnyState>,
    ) -> Result<Report, Failure> {
        let foreign = || {
            Err(Failure::without_schedule(format!(
                "the replay string `{text}` is not from this component\n  \
                 help: it is incomplete or from another test, or the operations or their arguments have changed; run only the test that printed it, or unset `RELYGUAR_REPLAY`"
            )))
        };
        let Some((plan, scenario)) = text.rsplit_once(':') else { return foreign() };
        if let Some(case) = any_state.and_then(|any_state| any_state.scenario(scenario)) {
            self.runner.scenario = case;
            return self.replay_plan(plan);
        }
        let suffix = format!("-{}", self.subject.fingerprint());
        let Some(scenario) = scenario.strip_suffix(&suffix) else { return foreign() };
        let result = match scenario.strip_prefix(termination::REPLAY_MARK) {
            Some(contest) => self.replay_contest(plan, contest),
            None => self.replay_script(plan, scenario),
        };
        result.unwrap_or_else(foreign)
    }

    /// Replays a starved call. Returns `None` if `contest` is not one of this component's.
    fn replay_contest(self, plan: &str, contest: &str) -> Option<Result<Report, Failure>> {
        let termination = Termination::new(&self.subject, &[], self.settings.max_steps);
        let result = termination.replay(plan, contest)?;
        let total = Total { pass: Pass { schedules: 1, ..Pass::default() }, scenarios: 1 };
        Some(result.map(|findings| self.report(total, findings.warnings)))
    }

    /// Replays a generated scenario. Returns `None` if `script` is not one of this component's.
    fn replay_script(mut self, plan: &str, script: &str) -> Option<Result<Report, Failure>> {
        let (script, purpose) = match script.strip_prefix('s') {
            Some(script) => (script, Purpose::ShowSpecification),
            None => (script, Purpose::Test),
        };
        let script = Script::parse(script, &self.subject)?;
        self.load(&script, purpose);
        Some(self.replay_plan(plan))
    }

    /// Runs one schedule of the scenario that is loaded.
    fn replay_plan(mut self, plan: &str) -> Result<Report, Failure> {
        self.settings.replay = Some(plan.to_owned());
        match search::search(&self.settings, &mut self.runner) {
            Ok(pass) => Ok(self.report(Total { pass, scenarios: 1 }, Vec::new())),
            Err(finding) => Err(Failure::new(finding, &self.runner)),
        }
    }
}
