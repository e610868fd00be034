//! Spends the budget: systematically while that can cover the scenario, then by sampling.

use super::dpor::Dpor;
use super::replay::Plan;
use super::sample::Sampler;
use super::shrink;
use crate::check::report;
use crate::explore::engine::{ALL_BLOCKED, Engine, Run, Runner, Strategy, Verdict, execution};
use crate::sched::ClauseSource;
use fastrand::Rng;

/// Long schedules use up the budget sooner: it allows this many steps for each, on average. That is
/// far more than a usual scenario takes, so only those near the step limit lose any.
const STEPS_PER_SCHEDULE: usize = 1000;

/// The fewest rotations to try on a scenario that retries, and how many of them may never end.
/// Most end at once, but each of the others costs as much as thousands of ordinary schedules.
const ROTATIONS: usize = 64;
const ENDLESS: usize = 4;

/// How many stacks may be left behind while looking for a better explanation of a deadlock.
const ABANDONED: usize = 500;

/// See [`Explorer`](crate::Explorer), whose methods set these.
#[derive(Clone, Debug)]
pub(in crate::explore) struct Settings {
    pub(in crate::explore) max_schedules: usize,
    pub(in crate::explore) max_steps: usize,
    pub(in crate::explore) seed: u64,
    pub(in crate::explore) replay: Option<String>,
    /// Off only in the test that compares the reduced search with the full one.
    pub(in crate::explore) reduce: bool,
}

/// How a search ended.
pub(in crate::explore) enum Finding {
    Passed {
        schedules: usize,
        exhaustive: bool,
        untested: Vec<ClauseSource>,
    },
    /// A failed run with its table, and how it came about.
    Failed {
        run: Run,
        how: &'static str,
    },
    /// A failed run that did not fail again.
    FailedOnce(Run),
    /// The scenario cannot be explored.
    Rejected(String),
}

enum Stop {
    Failed(Box<Run>),
    Rejected(String),
}

pub(in crate::explore) fn search(settings: &Settings, engine: Engine) -> Finding {
    let Settings { max_steps, reduce, .. } = *settings;
    let runner = Runner { engine, max_steps, reduce, polling: Vec::new(), total_steps: 0 };
    let mut search = Search {
        settings,
        runner,
        rng: Rng::with_seed(settings.seed),
        schedules: 0,
        length: 0,
        calls_are_points: !settings.reduce,
        has_obligations: false,
        deadlock: None,
    };
    if let Some(text) = &settings.replay {
        return search.replay(text);
    }
    match (search.cover(), search.deadlock.take()) {
        (Err(Stop::Failed(run)), _) | (_, Some(run)) => search.explain(*run),
        (Err(Stop::Rejected(reason)), None) => Finding::Rejected(reason),
        (Ok(exhaustive), None) => search.passed(exhaustive),
    }
}

struct Search<'a> {
    settings: &'a Settings,
    runner: Runner,
    rng: Rng,
    schedules: usize,
    /// The number of steps in a recent schedule.
    length: usize,
    /// At first a call happens as early as it can, which shows its clauses the most. Two things
    /// depend on a later call, and turn this on: a deadlock, and an operation that makes no step.
    calls_are_points: bool,
    has_obligations: bool,
    /// Kept back in case another schedule shows which termination condition is to blame.
    deadlock: Option<Box<Run>>,
}

impl Search<'_> {
    /// Returns whether every schedule was covered.
    fn cover(&mut self) -> Result<bool, Stop> {
        let mut rotated = false;
        let complete = loop {
            let known = (self.calls_are_points, self.runner.polling.len());
            let complete = self.systematically()?;
            if !rotated && self.has_obligations && !self.runner.polling.is_empty() {
                rotated = true;
                self.in_rotation()?;
            }
            if known == (self.calls_are_points, self.runner.polling.len()) {
                break complete && known.1 == 0;
            }
        };
        while !complete && self.has_budget() {
            let mut sampler = Sampler::new(&mut self.rng, self.length);
            self.attempt(&mut sampler, |_, _| None)?;
        }
        Ok(complete)
    }

    /// Returns whether the search was completed. It stops as soon as its premises change.
    fn systematically(&mut self) -> Result<bool, Stop> {
        let (mut dpor, first) = (Dpor::new(self.settings.reduce), self.schedules);
        let premises = (self.calls_are_points, self.runner.polling.len());
        let budget = self.settings.max_schedules as f64;
        while self.has_budget() {
            let run = self.attempt(&mut dpor, Dpor::divergence)?;
            if run.steps.last().is_some_and(|step| step.threads == 1) {
                // One thread has one schedule, however long.
                return Ok(true);
            }
            if !run.steered || premises != (self.calls_are_points, self.runner.polling.len()) {
                return Ok(false);
            }
            if !dpor.advance(&run) {
                return Ok(true);
            }
            let orders: f64 = (1..=dpor.crowd).map(|factor| factor as f64).product();
            let needed = (self.schedules - first) as f64 / dpor.progress();
            if orders > 10.0 * budget || (self.spent() > 0.5 && needed > 4.0 * budget) {
                break;
            }
        }
        Ok(false)
    }

    fn in_rotation(&mut self) -> Result<(), Stop> {
        let mut endless = 0;
        for _ in 0..ROTATIONS.max(self.settings.max_schedules / 8) {
            if endless < ENDLESS && self.has_budget() {
                let mut sampler = Sampler::new(&mut self.rng, self.length).then_rotating();
                endless += usize::from(self.attempt(&mut sampler, |_, _| None)?.reached_limit);
            }
        }
        Ok(())
    }

    fn spent(&self) -> f64 {
        let by_steps = self
            .runner
            .total_steps
            .saturating_sub(self.settings.max_steps.saturating_mul(ENDLESS * 2))
            / STEPS_PER_SCHEDULE;
        self.schedules.max(by_steps) as f64 / self.settings.max_schedules as f64
    }

    fn has_budget(&self) -> bool {
        self.spent() < 1.0 && self.runner.engine.abandoned < ABANDONED
    }

    /// Runs one schedule. `diverged` says why the strategy could not be followed, if it could not.
    fn attempt<S: Strategy>(
        &mut self,
        strategy: &mut S,
        diverged: impl FnOnce(&mut S, &Run) -> Option<String>,
    ) -> Result<Run, Stop> {
        let run = self.runner.run(strategy, self.calls_are_points, false);
        self.schedules += 1;
        self.length = if run.steered { run.steps.len() } else { self.length };
        self.has_obligations |= run.has_obligations;
        self.calls_are_points |= run.stepless;
        if let Verdict::Rejected(reason) = run.verdict {
            return Err(Stop::Rejected(reason));
        }
        if let Some(reason) = diverged(strategy, &run) {
            return Err(Stop::Rejected(reason));
        }
        let Some(message) = run.failure() else { return Ok(run) };
        let is_blocked = message.starts_with(ALL_BLOCKED);
        match (&self.deadlock, report::heading(message)) {
            (_, Some(report::TERMINATES)) => return Err(Stop::Failed(Box::new(run))),
            (None, _) if is_blocked && self.has_obligations => {
                self.calls_are_points = true;
                self.deadlock = Some(Box::new(run.clone()));
            }
            (None, _) => return Err(Stop::Failed(Box::new(run))),
            (Some(_), _) => {}
        }
        Ok(run)
    }

    fn replay(&mut self, text: &str) -> Finding {
        let plan = match Plan::parse(text) {
            Ok(plan) => plan,
            Err(complaint) => return Finding::Rejected(complaint),
        };
        let run = self.runner.run(&mut plan.follow(), plan.calls_are_points, true);
        self.schedules = 1;
        match &run.verdict {
            Verdict::Rejected(reason) => Finding::Rejected(reason.clone()),
            _ if !plan.fits(&run.steps) => Finding::Rejected(format!(
                "the replay string `{text}` does not fit this scenario\n  \
                 help: it is from another test, or the code has changed; run only the test that printed it, or unset `RELYGUAR_REPLAY`"
            )),
            Verdict::Failed(_) => Finding::Failed { run, how: "as replayed" },
            Verdict::Passed => self.passed(false),
        }
    }

    fn explain(&mut self, run: Run) -> Finding {
        let message = run.failure().expect("only failed runs are explained");
        let plan = shrink::shrink(&mut self.runner, &run);
        let drawn = self.runner.run(&mut plan.follow(), plan.calls_are_points, true);
        match drawn.failure().is_some_and(|again| shrink::is_same_failure(message, again)) {
            true => Finding::Failed { run: drawn, how: "shrunk to few switches" },
            false => Finding::FailedOnce(run),
        }
    }

    fn passed(&self, exhaustive: bool) -> Finding {
        let coverage = execution(|execution| std::mem::take(&mut execution.coverage));
        let untested = coverage.into_iter().filter(|(_, tested)| !tested).map(|(source, _)| source);
        Finding::Passed { schedules: self.schedules, exhaustive, untested: untested.collect() }
    }
}
