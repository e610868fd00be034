//! Spends the budget: systematically while that can cover the scenario, then by sampling.

use super::dpor::Dpor;
use super::profile::Profile;
use super::replay::follow;
use super::sample::Sampler;
use super::shrink;
use super::traces::{self, Traces};
use crate::check::report;
use crate::explore::engine::{ALL_BLOCKED, Plan, Run, Runner, Strategy, Stuck, Verdict};
use crate::sched::{Action, Rules};
use fastrand::Rng;

/// Long schedules use up the budget sooner: it allows this many steps for each, on average. That is
/// far more than a usual scenario takes, so only very long or crowded ones lose any.
const STEPS_PER_SCHEDULE: usize = 1000;

/// The fewest rotations to try on a scenario that retries, and how many of them may never end.
/// Most end at once, but each of the others costs as much as thousands of ordinary schedules.
const ROTATIONS: usize = 64;
const ENDLESS: usize = 4;

/// How often a failure is run again, to see that it repeats. A coin gets through once in 4,096.
const CONFIRMATIONS: usize = 12;

/// The most steps to spend on such runs, or on those that follow a complete search.
const STEPS_TO_MAKE_SURE: usize = 50_000;

/// When a timeout fires in a scenario, or a sleep ends. See
/// [`Explorer::timeouts`](crate::Explorer::timeouts).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timeouts {
    /// At any point where it waits, as on an overloaded machine.
    #[default]
    Anywhere,
    /// Only when no thread can run, and the earliest first, as on a fast machine.
    WhenIdle,
}

/// See [`Explorer`](crate::Explorer), whose methods set these.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// Zero leaves it to the kind of test.
    pub(crate) max_schedules: usize,
    pub(crate) max_steps: usize,
    pub(crate) seed: u64,
    pub(crate) replay: Option<String>,
    /// `None` leaves it to the kind of test.
    pub(crate) timeouts: Option<Timeouts>,
    /// The rules to start with, besides those that `timeouts` stands for.
    pub(crate) rules: Rules,
    /// How many runs follow a complete search.
    pub(crate) extra_runs: usize,
    /// Off only in the test that compares the reduced search with the full one.
    pub(crate) reduce: bool,
}

/// Something that the explorer could not see.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Doubt {
    DidNotRepeat,
    /// A resource outlived a schedule, so no second one could be run.
    KeptResource,
    HiddenSharing,
    NoConcurrency,
}

/// A search in which no schedule failed.
#[derive(Default)]
pub(crate) struct Pass {
    pub(crate) schedules: usize,
    pub(crate) exhaustive: bool,
    pub(crate) doubts: Vec<Doubt>,
}

/// Why a search did not pass.
pub(crate) enum Finding {
    Failed {
        run: Box<Run>,
        /// How its table came about, if it has one.
        how: &'static str,
        /// Whether the same choices are known to give the same failure.
        repeats: bool,
    },
    /// The scenario cannot be explored.
    Rejected(String),
}

impl Finding {
    /// The report of the schedule that failed.
    pub(crate) fn message(&self) -> Option<&str> {
        match self {
            Self::Failed { run, .. } => run.failure(),
            Self::Rejected(_) => None,
        }
    }

    fn unexplained(run: Run) -> Self {
        Self::Failed { run: Box::new(run), how: "", repeats: true }
    }
}

impl From<Stuck> for Finding {
    fn from(Stuck(patience): Stuck) -> Self {
        Self::Rejected(format!(
            "the scenario is stuck outside relyguar: no step for {patience:?}\n  \
             note: one of its threads runs at a time, so one that blocks on a std lock, channel or \
             `join`, or spins without yielding, stops them all\n  \
             help: use `relyguar::sync` and `relyguar::thread` in place of std's, wait with \
             `with_await!`, or call `relyguar::thread::yield_now` in the loop"
        ))
    }
}

/// A failure that this returns has yet to be [explained](explain), unless it was replayed.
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
        // Loops are only tried for a few rounds. That must do for one of many scenarios.
        let polls = !self.runner.polling.is_empty();
        let is_enough = complete && polls && self.runner.is_impatient;
        let complete = complete && !polls;
        if complete && self.deadlock.is_none() {
            self.make_sure()?;
        }
        self.pass.exhaustive = complete && self.pass.doubts.is_empty();
        let may_sample =
            !is_enough && !self.pass.exhaustive && !self.pass.doubts.contains(&Doubt::KeptResource);
        while may_sample && self.has_budget() {
            let sampler = self.sampler();
            let (_, run) = self.attempt(sampler)?;
            // Such a scenario may be tiny, and only sampled for what it hides.
            if !self.pass.doubts.is_empty() && self.traces.is_saturated_by(&run) {
                break;
            }
        }
        self.pass.doubts.extend((!self.is_concurrent).then_some(Doubt::NoConcurrency));
        Ok(())
    }

    /// The systematic search starts again whenever these change.
    fn premises(&self) -> (Rules, usize) {
        (self.rules, self.runner.polling.len())
    }

    fn sampler(&mut self) -> Sampler {
        Sampler::new(&mut self.rng, self.pass.schedules.saturating_sub(1), &self.profile)
    }

    /// Returns whether the search was completed.
    fn systematically(&mut self) -> Result<bool, Finding> {
        let (mut dpor, first) = (Dpor::new(self.settings.reduce), self.pass.schedules);
        let (premises, budget) = (self.premises(), self.settings.max_schedules as f64);
        self.traces = Traces::default();
        while self.has_budget() && self.pass.doubts.is_empty() {
            let run;
            (dpor, run) = self.attempt(dpor)?;
            if premises != self.premises() {
                break;
            }
            self.traces.add(&run);
            if dpor.has_diverged(&run) {
                self.pass.doubts.push(Doubt::DidNotRepeat);
                break;
            }
            // One thread with nothing to choose has one schedule, however long.
            if run.thread_count() == 1 && run.steps.iter().all(|step| step.action != Action::Choose)
            {
                return Ok(true);
            }
            if !run.steered {
                break;
            }
            if !dpor.advance(&run) {
                return Ok(true);
            }
            let orders: f64 = (1..=dpor.crowd).map(|factor| factor as f64).product();
            let needed = (self.pass.schedules - first) as f64 / dpor.progress();
            if orders > 10.0 * budget || (self.spent() > 0.5 && needed > 4.0 * budget) {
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
                    let run = self.runner.run(sampler, self.rules, false)?.1;
                    let is_new = !self.traces.covers(&run);
                    (run, is_new.then_some(Doubt::HiddenSharing))
                }
            };
            confirm(self.runner, &mut run)?;
            match &run.verdict {
                Verdict::Failed(_) if !has_stale_clock(&run) => {
                    return Err(Finding::unexplained(run));
                }
                Verdict::Rejected(reason) if reason.contains("kept from another schedule") => {
                    self.pass.doubts = vec![Doubt::KeptResource];
                    break;
                }
                Verdict::Rejected(reason) => return Err(Finding::Rejected(reason.clone())),
                _ => {}
            }
            // What does not repeat itself also looks like hidden sharing, so it is the better guess.
            if let Some(doubt) = doubt.filter(|_| self.pass.doubts != [Doubt::DidNotRepeat]) {
                self.pass.doubts = vec![doubt];
            }
        }
        Ok(())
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
        let Some(message) = run.failure() else { return Ok((strategy, run)) };
        match (&self.deadlock, report::heading(message)) {
            (_, Some(report::TERMINATES)) => return Err(Finding::unexplained(run)),
            (None, _) if message.starts_with(ALL_BLOCKED) && self.has_obligations => {
                self.rules |= Rules::CALLS;
                self.deadlock = Some(run.clone());
            }
            (None, _) => return Err(Finding::unexplained(run)),
            (Some(_), _) => {}
        }
        Ok((strategy, run))
    }
}

/// Runs a schedule to its real end, if it has failed only because its loops were given up on.
fn confirm(runner: &mut Runner, run: &mut Run) -> Result<(), Stuck> {
    if run.was_given_up && run.failure().is_some() {
        runner.is_impatient = false;
        let patient = follow(runner, &run.plan(), false)?;
        runner.is_impatient = true;
        match patient.verdict {
            Verdict::Passed => run.verdict = Verdict::Passed,
            _ => *run = patient,
        }
    }
    Ok(())
}

/// Whether the run read the time while each thread had a clock of its own. It proves nothing.
fn has_stale_clock(run: &Run) -> bool {
    run.needs.has(Rules::CLOCK) && !run.rules.has(Rules::CLOCK)
}

fn is_concurrent(run: &Run) -> bool {
    let acts =
        |action| matches!(action, Action::Block | Action::Sync | Action::Yield | Action::Poll);
    let mut threads = run.steps.iter().filter(|step| acts(step.action)).map(|step| step.thread);
    threads.next().is_some_and(|first| threads.any(|thread| thread != first))
}

fn replay(runner: &mut Runner, text: &str) -> Result<Pass, Finding> {
    let plan = Plan::parse(text).map_err(Finding::Rejected)?;
    let run = follow(runner, &plan, true)?;
    match &run.verdict {
        Verdict::Rejected(reason) => Err(Finding::Rejected(reason.clone())),
        _ if !plan.fits(&run.steps) => Err(Finding::Rejected(format!(
            "the replay string `{}` does not fit this scenario\n  \
             help: it is from another test, or the code has changed; run only the test that printed it, or unset `RELYGUAR_REPLAY`",
            runner.scenario.replay_string(&plan)
        ))),
        Verdict::Failed(_) => {
            Err(Finding::Failed { run: Box::new(run), how: "as replayed", repeats: true })
        }
        Verdict::Passed => Ok(Pass { schedules: 1, ..Pass::default() }),
    }
}

/// Shrinks a failure, draws it, and sees whether it repeats.
pub(crate) fn explain(runner: &mut Runner, finding: Finding) -> Finding {
    let Finding::Failed { run, how: "", .. } = finding else { return finding };
    let message = run.failure().expect("it failed");
    let (plan, mut drawn, mut repeats) = (shrink::shrink(runner, &run), None::<Run>, true);
    let last_step = runner.total_steps + STEPS_TO_MAKE_SURE;
    for _ in 0..CONFIRMATIONS {
        let Ok(again) = follow(runner, &plan, drawn.is_none()) else { break };
        let fails = again.failure().is_some_and(|again| shrink::is_same_failure(message, again));
        repeats &= fails && plan.fits(&again.steps);
        drawn = drawn.or(fails.then_some(again));
        if runner.total_steps > last_step || runner.abandoned > 0 || (drawn.is_some() && !repeats) {
            break;
        }
    }
    Finding::Failed { run: drawn.map_or(run, Box::new), how: "shrunk to few switches", repeats }
}
