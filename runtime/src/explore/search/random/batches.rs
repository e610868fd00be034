//! The search of an instrumented test: random schedules, each in a process, on all cores.
//!
//! The schedules of a batch are all drawn before any of them runs, and are judged in that order. So
//! the result does not depend on how many run at once, nor on which ends first.

use super::census::Census;
use super::focus::Focus;
use super::profile::Profile;
use super::sample::Sampler;
use crate::explore::engine::{Drawing, Run, Runner, Started, Strategy, Transition, Verdict};
use crate::explore::progress::{self, Progress};
use crate::explore::search::confirm::confirm;
use crate::explore::search::finding::{Doubt, Finding, Pass};
use crate::explore::search::replay::follow;
use crate::explore::search::settings::{Settings, Timeouts};
use crate::sched::{Action, Effect, Rules, Warning};
use fastrand::Rng;
use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

/// Each batch is as large as all before it, up to this size.
const LARGEST_BATCH: usize = 128;

/// The work that each schedule of the budget may take on average. That holds a default pass to
/// under twenty seconds of processor time. So much comes on top, which spares a small budget.
const WORK_PER_SCHEDULE: usize = 140;
const FREE_WORK: usize = 300_000;

/// The census learns from every one of the first schedules, and then from one in so many.
const FULL_CENSUS: usize = 64;
const CENSUS_EVERY: usize = 7;

/// One in so many schedules is the ordinary [`Sampler`]'s. It switches far more often.
const SAMPLER_EVERY: usize = 15;

/// A scenario with one thread and no choice only varies by its randomness, and gets this many
/// schedules.
const SEQUENTIAL_SCHEDULES: usize = 100;

/// An ordinary search adds these rules when it finds that they matter. Most tests need them here.
const RULES: [Rules; 8] = [
    Rules::INSTRUMENTED,
    Rules::DETACHED,
    Rules::CALLS,
    Rules::QUEUES,
    Rules::HOLDS,
    Rules::EDGES,
    Rules::CLOCK,
    Rules::ONE_ATOMIC,
];

const DID_NOT_REPEAT: &str = "a schedule did not repeat itself, so a replay may differ: look for \
    something that comes from outside the process, such as a file, a socket or a process number";

const NO_CONCURRENCY: &str =
    "the scenario started no thread, so no order of threads was put to the test";

static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// Explores the runner's scenario, in an instrumented test.
pub(in crate::explore::search) fn sample_in_processes(
    settings: &Settings,
    runner: &mut Runner,
) -> Result<Pass, Finding> {
    let time = match settings.timeouts.unwrap_or(Timeouts::WhenIdle) {
        Timeouts::WhenIdle => Rules::WHEN_IDLE,
        Timeouts::Anywhere => Rules::TIMERS | Rules::TIMED,
    };
    let allowed_work = settings.max_schedules.saturating_mul(WORK_PER_SCHEDULE);
    BatchSearch {
        settings,
        rules: RULES.into_iter().fold(settings.rules | time, |all, rule| all | rule),
        // A component asks many questions with one seed, and each should meet other randomness.
        rng: Rng::with_seed(settings.seed ^ runner.processes.rotate_left(32)),
        work_limit: (runner.work + FREE_WORK).saturating_add(allowed_work),
        runner,
        census: Arc::default(),
        profile: Profile::default(),
        pass: Pass::default(),
        has_threads: false,
        has_choices: false,
        has_obligations: false,
    }
    .run()
}

struct BatchSearch<'a> {
    settings: &'a Settings,
    runner: &'a mut Runner,
    rules: Rules,
    rng: Rng,
    work_limit: usize,
    census: Arc<Census>,
    profile: Profile,
    pass: Pass,
    has_threads: bool,
    has_choices: bool,
    has_obligations: bool,
}

impl BatchSearch<'_> {
    fn run(mut self) -> Result<Pass, Finding> {
        // A component shows its own progress.
        let terminal = if self.settings.is_one_of_many { None } else { progress::terminal() };
        let mut progress = Progress::new(terminal, Instant::now());
        while self.has_budget() {
            let done = self.pass.schedules;
            let most = self.settings.max_schedules;
            progress.show(Instant::now(), format_args!("{done} of at most {most} schedules"));
            self.run_batch(done.clamp(1, LARGEST_BATCH).min(most - done))?;
        }
        if !self.has_threads && self.settings.is_one_of_many {
            self.pass.doubts.push(Doubt::NoConcurrency);
        } else if !self.has_threads {
            self.warn(NO_CONCURRENCY);
        }
        Ok(self.pass)
    }

    fn has_budget(&self) -> bool {
        let is_sequential = !self.has_threads && !self.has_choices;
        self.pass.schedules < self.settings.max_schedules
            && self.runner.work < self.work_limit
            && !(is_sequential && self.pass.schedules >= SEQUENTIAL_SCHEDULES)
    }

    fn run_batch(&mut self, size: usize) -> Result<(), Finding> {
        let first = self.pass.schedules;
        let mut waiting: VecDeque<_> =
            (first..first + size).map(|serial| self.draw(serial)).collect();
        let patience = self.runner.patience;
        let mut running = VecDeque::<Started>::new();
        while self.has_budget() {
            // One more than the cores keeps them busy while the oldest is waited for and judged.
            while running.len() <= *CORES
                && let Some((strategy, rules)) = waiting.pop_front()
            {
                // What this batch has taught the runner may only count from the next one on.
                let learnt = std::mem::replace(&mut self.runner.patience, patience);
                running.push_back(self.runner.start(strategy, rules));
                self.runner.patience = learnt;
            }
            let Some(oldest) = running.pop_front() else { break };
            let run = self.runner.finish(oldest)?;
            self.judge(run)?;
        }
        Ok(())
    }

    /// Draws the strategy and the rules of the schedule that has `serial` others before it.
    fn draw(&mut self, serial: usize) -> (Box<dyn Strategy>, Rules) {
        // Points after the steps double a schedule's length.
        let rules = if serial % 2 == 1 { self.rules | Rules::AFTER } else { self.rules };
        if serial % SAMPLER_EVERY != SAMPLER_EVERY - 1 {
            return (Box::new(Focus::new(&mut self.rng, serial, &self.census, rules)), rules);
        }
        let sampler = Sampler::new(&mut self.rng, serial / SAMPLER_EVERY, &self.profile);
        let rotates = self.has_obligations && self.rng.bool();
        (Box::new(if rotates { sampler.then_rotating() } else { sampler }), rules)
    }

    /// Learns from a run. The error is what ends the search.
    fn judge(&mut self, mut run: Run) -> Result<(), Finding> {
        confirm(self.runner, &mut run)?;
        match run.verdict {
            Verdict::Passed => {}
            Verdict::Failed(_) => return Err(Finding::unexplained(run)),
            Verdict::Rejected(reason) => return Err(Finding::Rejected(reason.report)),
        }
        let serial = self.pass.schedules;
        self.pass.schedules += 1;
        self.rules |= run.needs.without(run.rules);
        self.has_threads |= run.thread_count() > 1;
        self.has_obligations |= run.has_obligations;
        for warning in &run.warnings {
            self.warn(&warning.text);
        }
        if serial < FULL_CENSUS || serial.is_multiple_of(CENSUS_EVERY) {
            self.has_choices |=
                run.transitions.iter().any(|transition| transition.action == Action::Choose);
            Arc::make_mut(&mut self.census).learn(&run);
            self.profile.learn(&run);
        }
        let checks = self.settings.extra_runs.div_ceil(3);
        if serial.is_power_of_two() && (serial.ilog2() as usize) < checks && !run.was_given_up {
            let again = follow(self.runner, &run.plan(), Drawing::Off)?;
            let gist = |transition: &Transition| {
                (transition.pick(), transition.action, transition.code.map(|code| code.stack))
            };
            if !again.transitions.iter().map(gist).eq(run.transitions.iter().map(gist)) {
                self.warn(DID_NOT_REPEAT);
            }
        }
        Ok(())
    }

    fn warn(&mut self, text: &str) {
        let doubt = Doubt::Raised(Warning { text: text.to_owned(), effect: Effect::Sampled });
        if !self.pass.doubts.contains(&doubt) {
            self.pass.doubts.push(doubt);
        }
    }
}
