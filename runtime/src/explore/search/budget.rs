//! Spends the budget: systematically while that can cover the scenario, then by sampling.

use super::dpor::Dpor;
use super::explanation::{STEPS_TO_MAKE_SURE, replay};
use super::finding::{Doubt, Finding, Pass};
use super::profile::Profile;
use super::replay::follow;
use super::sample::Sampler;
use super::settings::{Settings, Timeouts};
use super::traces::{self, Traces};
use crate::explore::engine::{Plan, Run, Runner, Strategy, Stuck, Transition, Verdict};
use crate::sched::{Action, FailureKind, Rules};
use fastrand::Rng;

/// Long schedules use up the budget sooner: it allows this many steps for each, on average. That is
/// far more than a usual scenario takes, so only very long or crowded ones lose any.
const STEPS_PER_SCHEDULE: usize = 1000;

/// The fewest rotations to try on a scenario that retries, and how many of them may never end.
/// Most end at once, but each of the others costs as much as thousands of ordinary schedules.
const ROTATIONS: usize = 64;
const ENDLESS: usize = 4;

/// A failure that this returns has yet to be [explained](super::explain), unless it was replayed.
pub(crate) fn search(settings: &Settings, runner: &mut Runner) -> Result<Pass, Finding> {
    if let Some(text) = &settings.replay {
        return replay(runner, text);
    }
    let mut rules = settings.rules;
    if settings.timeouts == Some(Timeouts::WhenIdle) {
        rules |= Rules::WHEN_IDLE;
    }
    let mut search = Search {
        settings,
        runner,
        rules,
        rng: Rng::with_seed(settings.seed),
        pass: Pass::default(),
        profile: Profile::default(),
        traces: Traces::default(),
        has_obligations: false,
        is_concurrent: false,
        deadlock: None,
    };
    match (search.cover(), search.deadlock.take()) {
        (Err(failed @ Finding::Failed { .. }), _) => Err(failed),
        (_, Some(run)) => Err(Finding::unexplained(run)),
        (Err(rejected), None) => Err(rejected),
        (Ok(()), None) => Ok(search.pass),
    }
}

struct Search<'a> {
    settings: &'a Settings,
    runner: &'a mut Runner,
    rules: Rules,
    rng: Rng,
    pass: Pass,
    profile: Profile,
    traces: Traces,
    has_obligations: bool,
    /// Whether two threads have made steps in one schedule.
    is_concurrent: bool,
    /// Kept back in case another schedule shows which termination condition is to blame.
    deadlock: Option<Run>,
}

impl Search<'_> {
    fn cover(&mut self) -> Result<(), Finding> {
        let mut rotated = false;
        let complete = loop {
            let premises = self.premises();
            let complete = self.systematically()?;
            if !rotated && self.has_obligations && !self.runner.polling.is_empty() {
                rotated = true;
                self.in_rotation()?;
            }
            if premises == self.premises() {
                break complete;
            }
        };
        self.pass.is_complete = complete;
        // Loops are only tried for a few rounds. That must do for one of many scenarios.
        let polls = !self.runner.polling.is_empty();
        let is_enough = complete && polls && self.runner.is_impatient;
        let complete = complete && !polls;
        if complete && self.deadlock.is_none() {
            self.make_sure()?;
        }
        self.pass.exhaustive = complete && !self.is_in_doubt();
        let may_sample = self.settings.samples
            && !is_enough
            && !self.pass.exhaustive
            && !self.pass.doubts.contains(&Doubt::KeptResource);
        while may_sample && self.has_budget() {
            let sampler = self.sampler();
            let (_, run) = self.attempt(sampler)?;
            // Such a scenario may be tiny, and only sampled for what it hides.
            if self.is_in_doubt() && self.traces.is_saturated_by(&run) {
                break;
            }
        }
        self.pass.doubts.extend((!self.is_concurrent).then_some(Doubt::NoConcurrency));
        Ok(())
    }

    /// The systematic search starts again whenever these change.
    fn premises(&self) -> (Rules, usize, usize) {
        (self.rules, self.runner.polling.len(), self.runner.patience)
    }

    fn sampler(&mut self) -> Sampler {
        Sampler::new(&mut self.rng, self.pass.schedules.saturating_sub(1), &self.profile)
    }

    /// Returns whether the search was completed.
    fn systematically(&mut self) -> Result<bool, Finding> {
        let (mut dpor, first) = (Dpor::new(self.settings.reduce), self.pass.schedules);
        let (premises, budget) = (self.premises(), self.settings.max_schedules as f64);
        self.traces = Traces::default();
        while self.has_budget() && !self.pass.doubts.contains(&Doubt::DidNotRepeat) {
            let run;
            (dpor, run) = self.attempt(dpor)?;
            if premises != self.premises() {
                break;
            }
            if self.settings.extra_runs > 0 {
                self.traces.add(&run);
            }
            if dpor.has_diverged(&run) {
                self.pass.doubts.push(Doubt::DidNotRepeat);
                break;
            }
            // One thread with nothing to choose has one schedule, however long.
            if run.thread_count() == 1 && run.steps.iter().all(|step| step.action != Action::Choose)
            {
                return Ok(true);
            }
            let orders: f64 = (1..=dpor.crowd).map(|factor| factor as f64).product();
            if !run.steered || orders > 10.0 * budget {
                break;
            }
            if !dpor.advance(&run) {
                return Ok(true);
            }
            let needed = (self.pass.schedules - first) as f64 / dpor.progress();
            if self.spent() > 0.5 && needed > 4.0 * budget {
                break;
            }
        }
        Ok(false)
    }

    fn in_rotation(&mut self) -> Result<(), Finding> {
        let mut endless = 0;
        for _ in 0..ROTATIONS.max(self.settings.max_schedules / 8) {
            if endless < ENDLESS && self.has_budget() {
                let sampler = self.sampler().then_rotating();
                endless += usize::from(self.attempt(sampler)?.1.reached_limit);
            }
        }
        Ok(())
    }

    /// Tests what a complete search has assumed: that the scenario repeats itself, and that orders
    /// which look the same to the explorer are the same.
    fn make_sure(&mut self) -> Result<(), Finding> {
        let last_step = self.runner.total_steps + STEPS_TO_MAKE_SURE;
        for serial in 0..self.settings.extra_runs {
            if self.runner.total_steps > last_step || !self.runner.can_go_on() {
                break;
            }
            let sampler = Sampler::new(&mut self.rng, serial / 3, &self.profile);
            let (plan, known) = &self.traces.kept[serial / 3 % self.traces.kept.len()];
            let (mut run, doubt) = match serial % 3 {
                0 => {
                    let run = follow(self.runner, plan, false)?;
                    let differs = traces::exact(&run) != *known;
                    (run, differs.then_some(Doubt::DidNotRepeat))
                }
                1 => {
                    let rules = self.rules | Rules::CALLS | Rules::QUEUES | Rules::EDGES;
                    (self.runner.run(sampler, rules, false)?.1, None)
                }
                _ => {
                    let run = self.runner.run(sampler, self.rules | Rules::EDGES, false)?.1;
                    let is_new = !self.traces.covers(&run);
                    (run, is_new.then_some(Doubt::HiddenSharing))
                }
            };
            confirm(self.runner, &mut run)?;
            self.hear_warnings(&run);
            match &run.verdict {
                Verdict::Failed(_) if !has_stale_clock(&run) => {
                    return Err(Finding::unexplained(run));
                }
                Verdict::Rejected(reason) if reason.contains("kept from another schedule") => {
                    self.guess(Doubt::KeptResource);
                    break;
                }
                Verdict::Rejected(reason) => return Err(Finding::Rejected(reason.clone())),
                _ => {}
            }
            // What does not repeat itself also looks like hidden sharing, so it is the better guess.
            if let Some(doubt) = doubt.filter(|_| !self.pass.doubts.contains(&Doubt::DidNotRepeat))
            {
                self.guess(doubt);
            }
        }
        Ok(())
    }

    fn is_in_doubt(&self) -> bool {
        self.pass.doubts.iter().any(Doubt::weakens)
    }

    /// Replaces any earlier guess at why runs differ.
    fn guess(&mut self, doubt: Doubt) {
        self.pass.doubts.retain(|known| matches!(known, Doubt::Raised(_)));
        self.pass.doubts.push(doubt);
    }

    fn hear_warnings(&mut self, run: &Run) {
        for doubt in run.warnings.iter().cloned().map(Doubt::Raised) {
            if !self.pass.doubts.contains(&doubt) {
                self.pass.doubts.push(doubt);
            }
        }
    }

    fn spent(&self) -> f64 {
        let allowance = self.settings.max_steps.saturating_mul(ENDLESS * 2);
        let by_steps = self.runner.total_steps.saturating_sub(allowance) / STEPS_PER_SCHEDULE;
        self.pass.schedules.max(by_steps) as f64 / self.settings.max_schedules as f64
    }

    fn has_budget(&self) -> bool {
        self.spent() < 1.0 && self.runner.can_go_on()
    }

    /// Runs one schedule, and counts it.
    fn attempt<S: Strategy>(&mut self, strategy: S) -> Result<(S, Run), Finding> {
        let (strategy, mut run) = self.runner.run(strategy, self.rules, false)?;
        confirm(self.runner, &mut run)?;
        self.rules |= run.needs;
        self.hear_warnings(&run);
        if let Verdict::Rejected(reason) = run.verdict {
            return Err(Finding::Rejected(reason));
        }
        if has_stale_clock(&run) {
            return Ok((strategy, run));
        }
        self.pass.schedules += 1;
        if run.steered {
            self.profile.learn(&run);
        }
        self.has_obligations |= run.has_obligations;
        self.is_concurrent = self.is_concurrent || is_concurrent(&run);
        let Some(kind) = run.failure_kind() else { return Ok((strategy, run)) };
        match (&self.deadlock, kind) {
            (_, FailureKind::Terminates) => return Err(Finding::unexplained(run)),
            (None, FailureKind::AllBlocked) if self.has_obligations => {
                self.rules |= Rules::CALLS;
                self.deadlock = Some(run.clone());
            }
            (None, _) => return Err(Finding::unexplained(run)),
            (Some(_), _) => {}
        }
        Ok((strategy, run))
    }
}

/// Runs the one schedule that is nearest to `plan`, and returns its failure.
pub(crate) fn try_plan(runner: &mut Runner, plan: &Plan) -> Option<Finding> {
    let mut run = follow(runner, plan, false).ok()?;
    confirm(runner, &mut run).ok()?;
    (run.failure().is_some() && !has_stale_clock(&run)).then(|| Finding::unexplained(run))
}

/// Runs a schedule to its real end, if it has failed only because its loops were given up on.
fn confirm(runner: &mut Runner, run: &mut Run) -> Result<(), Stuck> {
    if run.was_given_up && run.failure().is_some() {
        runner.is_impatient = false;
        let patient = follow(runner, &run.plan(), false)?;
        runner.is_impatient = true;
        // If a call began or returned after all, later runs must wait at least that long.
        let (before, after) = patient.steps.split_at(run.steps.len().min(patient.steps.len()));
        if let Some(later) = after.iter().position(Transition::begins_or_ends_a_call) {
            let earlier = before.iter().rev().take_while(|step| !step.begins_or_ends_a_call());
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
/// a timer that had no chance to expire. It proves nothing.
fn has_stale_clock(run: &Run) -> bool {
    let lacks = |rule| run.needs.has(rule) && !run.rules.has(rule);
    lacks(Rules::CLOCK) || (run.reached_limit && lacks(Rules::TIMERS))
}

fn is_concurrent(run: &Run) -> bool {
    let acts =
        |action| matches!(action, Action::Block | Action::Sync | Action::Yield | Action::Poll);
    let mut threads = run.steps.iter().filter(|step| acts(step.action)).map(|step| step.thread);
    threads.next().is_some_and(|first| threads.any(|thread| thread != first))
}
