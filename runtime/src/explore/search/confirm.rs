//! Decides whether a run that has failed really counts as a failure.

use super::finding::Finding;
use super::replay::follow;
use crate::explore::engine::{Drawing, Plan, Run, Runner, Stuck, Transition, Verdict};
use crate::sched::Rules;

/// Runs the one schedule that is nearest to `plan`, and returns its failure.
pub(crate) fn try_plan(runner: &mut Runner, plan: &Plan) -> Option<Finding> {
    let mut run = follow(runner, plan, Drawing::Off).ok()?;
    confirm(runner, &mut run).ok()?;
    (run.failure().is_some() && !has_stale_clock(&run)).then(|| Finding::unexplained(run))
}

/// Runs a schedule to its real end, if it has failed only because its loops were given up on.
pub(super) fn confirm(runner: &mut Runner, run: &mut Run) -> Result<(), Stuck> {
    if run.was_given_up && run.failure().is_some() {
        runner.gives_up_on_loops = false;
        let patient = follow(runner, &run.plan(), Drawing::Off);
        runner.gives_up_on_loops = true;
        let patient = patient?;
        // If a call began or returned after all, later runs must wait at least that long for one.
        let (before, after) =
            patient.transitions.split_at(run.transitions.len().min(patient.transitions.len()));
        if let Some(later) = after.iter().position(Transition::extends_history) {
            let earlier =
                before.iter().rev().take_while(|transition| !transition.extends_history());
            runner.patience = runner.patience.max(2 * (earlier.count() + later + 1));
        }
        match patient.verdict {
            Verdict::Passed => run.verdict = Verdict::Passed,
            _ => *run = patient,
        }
    }
    Ok(())
}

/// Whether the run read the time while each thread had a clock of its own, or looped for ever past
/// a timer that had no chance to expire. Such a run proves nothing.
pub(super) fn has_stale_clock(run: &Run) -> bool {
    let lacks = |rule| run.needs.has(rule) && !run.rules.has(rule);
    lacks(Rules::CLOCK) || (run.reached_limit && lacks(Rules::TIMERS))
}
