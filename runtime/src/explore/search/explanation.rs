//! Runs a schedule again, to show it to the user.

use super::finding::{Finding, Pass, ShownAs};
use super::replay::follow;
use super::shrink;
use crate::explore::engine::{Drawing, Plan, PlanError, Run, Runner, Verdict, is_instrumented};
use crate::sched::{Action, FailureKind, Rules};
use std::time::Duration;

/// How often a failure is run again, to see that it repeats. A coin gets through once in 4,096.
const CONFIRMATIONS: usize = 12;

/// The most work to spend on such runs, or on those that follow a complete search.
pub(super) const WORK_TO_MAKE_SURE: usize = 50_000;

/// How long an ordinary thread is given to show that it is what a blocked scenario waits for.
const FOREIGN_GRACE: Duration = Duration::from_millis(50);

/// Runs only the schedule of a replay string.
pub(super) fn replay(runner: &mut Runner, text: &str) -> Result<Pass, Finding> {
    let plan = Plan::parse(text).map_err(|error| Finding::Rejected(unreadable(text, error)))?;
    if plan.rules.has(Rules::INSTRUMENTED) != is_instrumented() {
        let kind = if is_instrumented() { "an ordinary test" } else { "an instrumented test" };
        return Err(Finding::Rejected(format!(
            "the replay string `{}` does not fit this scenario: it is from {kind}\n  \
             help: run only the test that printed it, or unset `RELYGUAR_REPLAY`",
            runner.scenario.replay_string(&plan)
        )));
    }
    let run = follow(runner, &plan, Drawing::On)?;
    match &run.verdict {
        Verdict::Rejected(reason) => Err(Finding::Rejected(reason.report.clone())),
        _ if !plan.fits(&run.transitions) => Err(Finding::Rejected(format!(
            "the replay string `{}` does not fit this scenario\n  \
             help: it is from another test, or the code has changed; run only the test that printed it, or unset `RELYGUAR_REPLAY`",
            runner.scenario.replay_string(&plan)
        ))),
        Verdict::Failed(_) => Err(Finding::Failed {
            run: Box::new(run),
            shown: Some(ShownAs::Replayed),
            repeats: true,
        }),
        Verdict::Passed => Ok(Pass { schedules: 1, ..Pass::default() }),
    }
}

/// The report of a replay string that cannot be read.
fn unreadable(text: &str, error: PlanError) -> String {
    let problem = match error {
        PlanError::NamesScenario => {
            "is from a `Component`\n  \
             help: run only the test that printed it, or unset `RELYGUAR_REPLAY`"
        }
        PlanError::UnknownVersion => "is of a version that this release of relyguar does not know",
        PlanError::Malformed => {
            "is malformed\n  help: copy all that follows `RELYGUAR_REPLAY=` in a failure's last line"
        }
    };
    format!("the replay string `{text}` {problem}")
}

/// Shrinks a failure, draws it, and sees whether it repeats.
pub(crate) fn explain(runner: &mut Runner, finding: Finding) -> Finding {
    let Finding::Failed { run, shown: None, .. } = finding else { return finding };
    let message = run.failure().expect("it failed");
    let plan = shrink::shrink(runner, &run);
    let work_limit = runner.work + WORK_TO_MAKE_SURE;
    let mut drawn: Option<Run> = None;
    let mut repeats = true;
    for _ in 0..CONFIRMATIONS {
        let drawing = if drawn.is_none() { Drawing::On } else { Drawing::Off };
        let Ok(again) = follow(runner, &plan, drawing) else { break };
        let fails = again.failure().is_some_and(|again| shrink::is_same_failure(message, again));
        repeats &= fails && plan.fits(&again.transitions);
        if fails && drawn.is_none() {
            drawn = Some(again);
        }
        if runner.work > work_limit || runner.abandoned > 0 || (drawn.is_some() && !repeats) {
            break;
        }
    }
    wait_for_foreign_threads(runner, &run);
    Finding::Failed { run: drawn.map_or(run, Box::new), shown: Some(ShownAs::Shrunk), repeats }
}

/// Gives a `std::thread` time to show itself, if the deadlock of `run` may be a wait for one. A
/// schedule is over long before a `std::thread` that it has started is likely to run.
fn wait_for_foreign_threads(runner: &Runner, run: &Run) {
    let has_stand_ins = run.transitions.iter().any(|transition| transition.action == Action::Sync);
    let awaits_a_waker = run.unfinished.iter().any(|transition| transition.action == Action::Poll);
    if run.failure_kind() == Some(FailureKind::AllBlocked)
        && (has_stand_ins || awaits_a_waker)
        && !is_instrumented()
        && runner.foreign_use.complaint().is_none()
    {
        std::thread::sleep(FOREIGN_GRACE);
    }
}
