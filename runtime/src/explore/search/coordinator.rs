//! One search from its start to its verdict: which kind of schedule runs next, and what came of it.

use super::budget::{FREE_ENDLESS_RUNS, Method, Prospect, SearchBudget};
use super::confirm::{confirm, has_stale_clock};
use super::explanation::{WORK_TO_MAKE_SURE, replay};
use super::finding::{Doubt, Doubts, Finding, Pass};
use super::random::{Profile, Sampler};
use super::replay::follow;
use super::settings::{Settings, Timeouts};
use super::systematic::Dpor;
use super::traces::{self, Traces};
use super::wake_ups::has_unseen_wake_up;
use crate::explore::engine::{Drawing, Run, Runner, Strategy, Verdict};
use crate::sched::{Action, Effect, FailureKind, Rules};
use fastrand::Rng;

/// The fewest rotations to try on a scenario that retries. Most end at once, but each of the others
/// costs as much as thousands of ordinary schedules, so only [`FREE_ENDLESS_RUNS`] of those are
/// run.
const ROTATIONS: usize = 64;

/// After this many plain random schedules, one in [`PROBE_EVERY`] is a probe. Most faults that need
/// no probe are found sooner. Once hidden sharing has been noticed, every other one is a probe.
const SAMPLES_BEFORE_PROBES: usize = 16;
const PROBE_EVERY: usize = 4;

/// Explores the runner's scenario as `settings` say.
///
/// A failure that this returns has yet to be [explained](super::explain), unless it was replayed.
pub(crate) fn search(settings: &Settings, runner: &mut Runner) -> Result<Pass, Finding> {
    if let Some(text) = &settings.replay {
        return replay(runner, text);
    }
    let mut rules = settings.rules;
    if settings.timeouts == Some(Timeouts::WhenIdle) {
        rules |= Rules::WHEN_IDLE;
    }
    #[cfg(relyguar_instrumented)]
    if crate::explore::engine::is_instrumented() {
        return super::random::sample_in_processes(settings, runner);
    }
    let mut search = Coordinator {
        settings,
        runner,
        rules,
        budget: SearchBudget::new(settings),
        rng: Rng::with_seed(settings.seed),
        doubts: Doubts::default(),
        profile: Profile::default(),
        traces: Traces::default(),
        samples: 0,
        probes: 0,
        has_obligations: false,
        is_concurrent: false,
        deadlock: None,
    };
    match (search.cover(), search.deadlock.take()) {
        (Err(failed @ Finding::Failed { .. }), _) => Err(failed),
        (_, Some(run)) => Err(Finding::unexplained(run)),
        (result, None) => result,
    }
}

/// What the systematic search assumes of a scenario. The search starts again whenever these change.
#[derive(Clone, Copy, PartialEq)]
struct Premises {
    rules: Rules,
    polling_sites: usize,
    patience: usize,
}

/// The state of one search.
struct Coordinator<'a> {
    settings: &'a Settings,
    runner: &'a mut Runner,
    /// The rules that the scenario has been seen to need.
    rules: Rules,
    budget: SearchBudget,
    rng: Rng,
    doubts: Doubts,
    profile: Profile,
    traces: Traces,
    /// How many random schedules have had only those rules.
    samples: usize,
    /// How many have been *probes*, which also switch threads just after a step, and at a spawn.
    /// That only matters if the threads share something that the explorer cannot see.
    probes: usize,
    /// Whether a function with a termination condition has been called.
    has_obligations: bool,
    /// Whether two threads have made steps in one schedule.
    is_concurrent: bool,
    /// A run in which every thread is blocked. It is kept back in case another schedule shows which
    /// termination condition is to blame.
    deadlock: Option<Run>,
}

impl Coordinator<'_> {
    /// Searches systematically for as long as that may finish, and then at random if need be.
    fn cover(&mut self) -> Result<Pass, Finding> {
        let mut rotated = false;
        let is_complete = loop {
            let premises = self.premises();
            let is_complete = self.systematically()?;
            if !rotated && self.has_obligations && self.polls() {
                rotated = true;
                self.in_rotation()?;
            }
            if is_complete
                && !self.polls()
                && self.deadlock.is_none()
                && premises == self.premises()
            {
                self.make_sure()?;
            }
            if premises == self.premises() {
                break is_complete;
            }
        };
        // Loops are only tried for a few rounds. That must do for one of many scenarios.
        let is_enough = is_complete && self.polls() && self.settings.is_one_of_many;
        let has_covered_all = is_complete && !self.polls();
        self.doubts.add_foreign_use(&self.runner.foreign_use);
        let exhaustive = has_covered_all && !self.doubts.rule_out_a_proof();
        let is_kept = self.doubts.contains(&Doubt::KeptResource);
        if self.settings.samples && !exhaustive && !is_enough && !is_kept {
            self.at_random()?;
            self.doubts.add_foreign_use(&self.runner.foreign_use);
        }
        if !self.runner.can_go_on() && !exhaustive {
            self.doubts.warn(Effect::Sampled, ABANDONED.to_owned());
        }
        if !self.is_concurrent {
            self.doubts.add(Doubt::NoConcurrency);
        }
        let schedules = self.budget.schedules(exhaustive);
        Ok(Pass {
            schedules,
            exhaustive,
            is_complete,
            doubts: std::mem::take(&mut self.doubts).into_vec(),
        })
    }

    fn premises(&self) -> Premises {
        Premises {
            rules: self.rules,
            polling_sites: self.runner.polling.len(),
            patience: self.runner.patience,
        }
    }

    /// Whether the scenario has been seen to poll or retry. No search can cover such a one.
    fn polls(&self) -> bool {
        !self.runner.polling.is_empty()
    }

    fn has_budget(&self) -> bool {
        !self.budget.is_spent() && self.runner.can_go_on()
    }

    /// Runs the systematic search, with random schedules in between. Returns whether it was
    /// completed.
    fn systematically(&mut self) -> Result<bool, Finding> {
        let mut dpor = Dpor::new(self.settings.reduce);
        let premises = self.premises();
        self.traces = Traces::default();
        self.budget.start_again();
        while premises == self.premises() && !self.doubts.contains(&Doubt::DidNotRepeat) {
            match self.next_method(&dpor) {
                None => break,
                Some(Method::Systematic) => {}
                Some(Method::Random) => {
                    if let Some(run) = self.sample()?.filter(|run| run.rules == premises.rules) {
                        self.budget.learn(Method::Random, &run);
                    }
                    continue;
                }
            }
            let (used, run) = self.attempt(dpor, Method::Systematic)?;
            dpor = used;
            if premises != self.premises() {
                break;
            }
            if self.settings.samples {
                self.budget.learn(Method::Systematic, &run);
            }
            if self.settings.extra_runs > 0 {
                self.traces.add(&run);
            }
            if dpor.has_diverged(&run) {
                self.did_not_repeat();
                break;
            }
            // One thread with nothing to choose has one schedule, however long.
            if run.thread_count() == 1
                && run.transitions.iter().all(|transition| transition.action != Action::Choose)
            {
                return Ok(true);
            }
            // Threads that are all about to write one resource can do so in any order.
            let orders: f64 = (1..=dpor.crowd).map(|factor| factor as f64).product();
            if !run.steered || orders > 10.0 * self.settings.max_schedules as f64 {
                break;
            }
            if !dpor.advance(&run) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn next_method(&self, dpor: &Dpor) -> Option<Method> {
        let can_prove = !self.polls() && !self.doubts.rule_out_a_proof();
        let prospect = Prospect { needed: &|| dpor.runs_needed(), can_prove };
        if !self.runner.can_go_on() {
            None
        } else if self.settings.samples {
            self.budget.next(&prospect)
        } else {
            self.budget.allows_alone(&prospect).then_some(Method::Systematic)
        }
    }

    /// Tries schedules that end in strict rotation, where a retry loop may never win.
    fn in_rotation(&mut self) -> Result<(), Finding> {
        let mut endless = 0;
        for _ in 0..ROTATIONS.max(self.settings.max_schedules / 8) {
            if endless < FREE_ENDLESS_RUNS && self.has_budget() {
                let sampler = self.sampler().then_rotating();
                let (_, run) = self.attempt(sampler, Method::Random)?;
                if run.reached_limit {
                    endless += 1;
                }
            }
        }
        Ok(())
    }

    /// Spends what is left of the budget on random schedules.
    fn at_random(&mut self) -> Result<(), Finding> {
        while self.has_budget() {
            let Some(run) = self.sample()? else { continue };
            // Such a scenario may be tiny, and only sampled for what it hides.
            if self.doubts.rule_out_a_proof() && self.traces.is_saturated_by(&run, self.rules) {
                break;
            }
        }
        Ok(())
    }

    fn sampler(&mut self) -> Sampler {
        self.samples += 1;
        Sampler::new(&mut self.rng, self.samples - 1, &self.profile)
    }

    /// Runs one random schedule, and counts it. `None` is a probe that got stuck.
    fn sample(&mut self) -> Result<Option<Run>, Finding> {
        let probes_due = if self.doubts.contains(&Doubt::HiddenSharing) {
            self.samples
        } else {
            self.samples.saturating_sub(SAMPLES_BEFORE_PROBES) / (PROBE_EVERY - 1)
        };
        if !self.runner.can_probe || self.probes >= probes_due {
            let sampler = self.sampler();
            let (_, run) = self.attempt(sampler, Method::Random)?;
            return Ok(Some(run));
        }
        let work_before = self.runner.work;
        let Some(run) = self.probe(Rules::SPURIOUS_POLLS)? else { return Ok(None) };
        self.count(run, Method::Random, work_before).map(Some)
    }

    /// Runs one probe, with `more` rules besides. Returns `None` if it got stuck.
    fn probe(&mut self, more: Rules) -> Result<Option<Run>, Finding> {
        let sampler = Sampler::new(&mut self.rng, self.probes, &self.profile)
            .with_windows(self.probes, &self.profile);
        self.probes += 1;
        let rules = self.rules | Rules::AFTER | Rules::EDGES | more;
        match self.runner.run(sampler, rules, Drawing::Off) {
            Ok((_, mut run)) => {
                confirm(self.runner, &mut run)?;
                if has_unseen_wake_up(&run) {
                    self.doubts.guess(Doubt::HiddenSharing);
                }
                Ok(Some(run))
            }
            Err(stuck) if stuck.has_failed => Err(stuck.into()),
            // A scenario may hold a std lock there, as long as it holds none at any other point.
            Err(stuck) => {
                self.runner.can_probe = false;
                self.doubts
                    .warn(Effect::None, format!("{CANNOT_PROBE}: {}; {SEE_THE_LOCK}", stuck.place));
                Ok(None)
            }
        }
    }

    /// Tests what a complete search has assumed: that the scenario repeats itself, and that orders
    /// which look the same to the explorer are the same.
    fn make_sure(&mut self) -> Result<(), Finding> {
        let work_limit = self.runner.work + WORK_TO_MAKE_SURE;
        let rules = self.rules;
        for serial in 0..self.settings.extra_runs {
            if self.runner.work > work_limit || !self.runner.can_go_on() || self.rules != rules {
                break;
            }
            let Some(run) = self.extra_run(serial)? else { continue };
            self.doubts.add_warnings_of(&run);
            match &run.verdict {
                // The failure may be real, which only a search with the right clock can show.
                Verdict::Failed(_) if has_stale_clock(&run) => {
                    self.rules |= run.needs.without(run.rules);
                }
                Verdict::Failed(_) => return Err(Finding::unexplained(run)),
                Verdict::Rejected(reason) if reason.is_kept_resource => {
                    self.doubts.guess(Doubt::KeptResource);
                    break;
                }
                Verdict::Rejected(reason) => return Err(Finding::Rejected(reason.report.clone())),
                _ => self.profile.learn(&run),
            }
        }
        Ok(())
    }

    /// Makes one of the runs that test a complete search: in turn a repeat, and two kinds of probe.
    fn extra_run(&mut self, serial: usize) -> Result<Option<Run>, Finding> {
        match serial % 3 {
            0 => {
                let (plan, known) = &self.traces.kept[serial / 3 % self.traces.kept.len()];
                let mut run = follow(self.runner, plan, Drawing::Off)?;
                if traces::exact(&run) != *known {
                    self.did_not_repeat();
                }
                confirm(self.runner, &mut run)?;
                Ok(Some(run))
            }
            _ if !self.runner.can_probe => Ok(None),
            // These rules lead a thread along other paths, so there is nothing to compare it with.
            1 => self.probe(Rules::CALLS | Rules::QUEUES | Rules::SPURIOUS_POLLS),
            _ => {
                let run = self.probe(Rules::NONE)?;
                if run.as_ref().is_some_and(|run| !self.traces.covers(run)) {
                    self.doubts.guess(Doubt::HiddenSharing);
                }
                Ok(run)
            }
        }
    }

    /// Runs one schedule under the rules that are needed, and counts it.
    fn attempt<S: Strategy>(&mut self, strategy: S, method: Method) -> Result<(S, Run), Finding> {
        let work_before = self.runner.work;
        let (strategy, mut run) = self.runner.run(strategy, self.rules, Drawing::Off)?;
        confirm(self.runner, &mut run)?;
        Ok((strategy, self.count(run, method, work_before)?))
    }

    /// Learns from a run that began when the runner had done `work_before`. The error is what ends
    /// the search.
    fn count(&mut self, run: Run, method: Method, work_before: usize) -> Result<Run, Finding> {
        // A probe has rules that nothing needs.
        self.rules |= run.needs.without(run.rules);
        self.doubts.add_warnings_of(&run);
        if let Verdict::Rejected(reason) = run.verdict {
            return Err(Finding::Rejected(reason.report));
        }
        if has_stale_clock(&run) {
            return Ok(run);
        }
        self.budget.charge(method, self.runner.work - work_before);
        self.profile.learn(&run);
        self.has_obligations |= run.has_obligations;
        self.is_concurrent = self.is_concurrent || is_concurrent(&run);
        let Some(kind) = run.failure_kind() else { return Ok(run) };
        match (&self.deadlock, kind) {
            (_, FailureKind::Terminates) => return Err(Finding::unexplained(run)),
            (None, FailureKind::AllBlocked) if self.has_obligations => {
                self.rules |= Rules::CALLS;
                self.deadlock = Some(run.clone());
            }
            (None, _) => return Err(Finding::unexplained(run)),
            (Some(_), _) => {}
        }
        Ok(run)
    }

    /// To be called when the same choices have led to other transitions. The addresses of atomics
    /// may be the cause, so the search first starts again with all atomics as one object.
    fn did_not_repeat(&mut self) {
        if self.runner.kept_atomics.has_seen_any() && !self.rules.has(Rules::ONE_ATOMIC) {
            self.rules |= Rules::ONE_ATOMIC;
        } else {
            self.doubts.guess(Doubt::DidNotRepeat);
        }
    }
}

const ABANDONED: &str = "the search stopped early, because too many threads could not be unwound: \
    look for a destructor that blocks or panics when its thread is left waiting";

const CANNOT_PROBE: &str = "threads were not switched just after their steps and spawns, because \
    one then blocked outside relyguar, perhaps on a std lock that another held";

const SEE_THE_LOCK: &str =
    "to see that lock, use `#[relyguar::instrumented_test]` and `cargo relyguar test`";

/// Whether two threads have made steps in `run`.
fn is_concurrent(run: &Run) -> bool {
    let acts =
        |action| matches!(action, Action::Block | Action::Sync | Action::Yield | Action::Poll);
    let mut threads = run
        .transitions
        .iter()
        .filter(|transition| acts(transition.action))
        .map(|transition| transition.thread);
    threads.next().is_some_and(|first| threads.any(|thread| thread != first))
}
