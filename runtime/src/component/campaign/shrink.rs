//! Looks for a simpler script that fails in the same way.

use super::Campaign;
use super::shortcut::shortcuts;
use super::simplify::simpler_scripts;
use crate::component::judge::Purpose;
use crate::component::script::Script;
use crate::component::subject::OperationId;
use crate::explore::Failure;
use crate::explore::engine::Run;
use crate::explore::search::{self, Finding};
use std::collections::HashSet;

/// The most work that shrinking may take, in steps.
const STEPS_TO_SHRINK: usize = 300_000;

/// Drops calls and simplifies arguments, for as long as the script still fails as in `finding`.
/// Returns the report of the simplest script.
pub(super) fn shrink(
    campaign: &mut Campaign,
    mut script: Script,
    purpose: Purpose,
    mut finding: Finding,
) -> Failure {
    let mut exclusive = campaign.shared.lock().ledger.exclusive.clone();
    // A group that the script does not respect was only learnt while the script was explored.
    exclusive.retain(|group| script.respects(std::slice::from_ref(group), &campaign.subject));
    let searched = if purpose == Purpose::Test { campaign.covered.clone() } else { HashSet::new() };
    let last_step = campaign.steps() + STEPS_TO_SHRINK;
    let mut shrinker = Shrinker { campaign, purpose, exclusive, searched, last_step };
    while let Finding::Failed { run, .. } = &finding
        && let Some(simpler) = shrinker.simplify(&script, run)
    {
        (script, finding) = simpler;
    }
    campaign.load(&script, purpose);
    Failure::new(search::explain(&mut campaign.runner, finding), &campaign.runner)
}

struct Shrinker<'a> {
    campaign: &'a mut Campaign,
    purpose: Purpose,
    /// The groups of operations that only one thread may call.
    exclusive: Vec<Vec<OperationId>>,
    /// The scripts that need not be searched again.
    searched: HashSet<Script>,
    /// The campaign's work at which to stop.
    last_step: usize,
}

impl Shrinker<'_> {
    /// A script that is one edit simpler than `script`, with a failure like that of the run
    /// `failed`.
    fn simplify(&mut self, script: &Script, failed: &Run) -> Option<(Script, Finding)> {
        let message = failed.failure().expect("it failed");
        let is_alike = |finding: &Finding| {
            finding.message().is_some_and(|again| search::is_same_failure(message, again))
        };
        // A guess takes one schedule, so all guesses come before any search.
        for (simpler, plan) in shortcuts(script, failed, &self.campaign.subject) {
            if !self.has_budget() {
                return None;
            }
            let finding = self
                .campaign
                .with_script(&simpler, self.purpose, |runner| search::try_plan(runner, &plan));
            if let Some(finding) = finding.filter(is_alike) {
                return Some((simpler, finding));
            }
        }
        for simpler in simpler_scripts(script, &self.campaign.subject) {
            if !self.has_budget() {
                return None;
            }
            if simpler.respects(&self.exclusive, &self.campaign.subject)
                && self.searched.insert(simpler.clone())
                && let Err(finding) = self.campaign.explore_thoroughly(&simpler, self.purpose)
                && is_alike(&finding)
            {
                return Some((simpler, finding));
            }
        }
        None
    }

    fn has_budget(&self) -> bool {
        self.campaign.steps() < self.last_step && self.campaign.can_go_on()
    }
}
