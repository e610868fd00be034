//! One search from its start to its verdict: which kind of schedule runs next, and what came of it.

use super::budget::{Budget, ENDLESS, Method, Prospect};
use super::confirm::{confirm, has_stale_clock};
use super::explanation::{STEPS_TO_MAKE_SURE, replay};
use super::finding::{Doubt, Finding, Pass};
use super::random::{Profile, Sampler};
use super::replay::follow;
use super::settings::{Settings, Timeouts};
use super::systematic::Dpor;
use super::traces::{self, Traces};
use super::wake_ups::has_unseen_wake_up;
use crate::explore::engine::{Drawing, Run, Runner, Strategy, Verdict};
use crate::sched::{Action, Effect, FailureKind, Rules, Warning};
use fastrand::Rng;

/// The fewest rotations to try on a scenario that retries. Most end at once, but each of the others
/// costs as much as thousands of ordinary schedules, so only [`ENDLESS`] of those are run.
const ROTATIONS: usize = 64;

/// After this many plain random schedules, one in [`PROBE_EVERY`] is a probe. Most faults that need
/// no probe are found sooner. Once hidden sharing has been noticed, every other one is a probe.
const SAMPLES_BEFORE_PROBES: usize = 16;
const PROBE_EVERY: usize = 4;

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
    let mut search = Search {
        settings,
        runner,
        rules,
        budget: Budget::new(settings),
        rng: Rng::with_seed(settings.seed),
        doubts: Vec::new(),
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

struct Search<'a> {
    settings: &'a Settings,
    runner: &'a mut Runner,
    /// The rules that the scenario has been seen to need.
    rules: Rules,
    budget: Budget,
    rng: Rng,
    doubts: Vec<Doubt>,
    profile: Profile,
    traces: Traces,
    /// How many random schedules have had only those rules.
    samples: usize,
    /// How many have been *probes*, which also switch threads just after a step, and at a spawn. That
    /// only matters if the threads share something that the explorer cannot see.
    probes: usize,
    has_obligations: bool,
    /// Whether two threads have made steps in one schedule.
    is_concurrent: bool,
    /// Kept back in case another schedule shows which termination condition is to blame.
    deadlock: Option<Run>,
}

impl Search<'_> {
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
        self.hear_foreign_threads();
        let exhaustive = has_covered_all && !self.is_in_doubt();
        let is_kept = self.doubts.contains(&Doubt::KeptResource);
        if self.settings.samples && !exhaustive && !is_enough && !is_kept {
            self.at_random()?;
            self.hear_foreign_threads();
        }
        if !self.runner.can_go_on() && !exhaustive {
            self.warn(Effect::Sampled, ABANDONED.to_owned());
        }
        if !self.is_concurrent {
            self.doubts.push(Doubt::NoConcurrency);
        }
        let schedules = self.budget.schedules(exhaustive);
        Ok(Pass { schedules, exhaustive, is_complete, doubts: std::mem::take(&mut self.doubts) })
    }

    /// The systematic search starts again whenever these change.
    fn premises(&self) -> (Rules, usize, usize) {
        (self.rules, self.runner.polling.len(), self.runner.patience)
    }

    fn polls(&self) -> bool {
        !self.runner.polling.is_empty()
    }

    fn has_budget(&self) -> bool {
        !self.budget.is_spent() && self.runner.can_go_on()
    }

    /// Runs the systematic search, with random schedules in between. Returns whether it was completed.
    fn systematically(&mut self) -> Result<bool, Finding> {
        let (mut dpor, premises) = (Dpor::new(self.settings.reduce), self.premises());
        self.traces = Traces::default();
        self.budget.start_again();
        while premises == self.premises() && !self.doubts.contains(&Doubt::DidNotRepeat) {
            match self.next_method(&dpor) {
                None => break,
                Some(Method::Systematic) => {}
                Some(Method::Random) => {
                    if let Some(run) = self.sample()?.filter(|run| run.rules == premises.0) {
                        self.budget.learn(Method::Random, &run);
                    }
                    continue;
                }
            }
            let run;
            (dpor, run) = self.attempt(dpor, Method::Systematic)?;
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
                && run.transitions.iter().all(|step| step.action != Action::Choose)
            {
                return Ok(true);
            }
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
        let can_prove = !self.polls() && !self.is_in_doubt();
        let prospect = Prospect { needed: &|| dpor.runs_needed(), can_prove };
        if !self.runner.can_go_on() {
            None
        } else if self.settings.samples {
            self.budget.next(&prospect)
        } else {
            self.budget.allows_alone(&prospect).then_some(Method::Systematic)
        }
    }

    fn in_rotation(&mut self) -> Result<(), Finding> {
        let mut endless = 0;
        for _ in 0..ROTATIONS.max(self.settings.max_schedules / 8) {
            if endless < ENDLESS && self.has_budget() {
                let sampler = self.sampler().then_rotating();
                endless += usize::from(self.attempt(sampler, Method::Random)?.1.reached_limit);
            }
        }
        Ok(())
    }

    /// Spends what is left of the budget.
    fn at_random(&mut self) -> Result<(), Finding> {
        while self.has_budget() {
            let Some(run) = self.sample()? else { continue };
            // Such a scenario may be tiny, and only sampled for what it hides.
            if self.is_in_doubt() && self.traces.is_saturated_by(&run, self.rules) {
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
            return Ok(Some(self.attempt(sampler, Method::Random)?.1));
        }
        let steps = self.runner.work;
        let Some(run) = self.probe(Rules::SPURIOUS_POLLS)? else { return Ok(None) };
        self.count(run, Method::Random, steps).map(Some)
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
                    self.guess(Doubt::HiddenSharing);
                }
                Ok(Some(run))
            }
            Err(stuck) if stuck.has_failed => Err(stuck.into()),
            // A scenario may hold a std lock there, as long as it holds none at any other point.
            Err(stuck) => {
                self.runner.can_probe = false;
                self.warn(Effect::None, format!("{CANNOT_PROBE}: {}", stuck.place));
                Ok(None)
            }
        }
    }

    /// Tests what a complete search has assumed: that the scenario repeats itself, and that orders
    /// which look the same to the explorer are the same.
    fn make_sure(&mut self) -> Result<(), Finding> {
        let (last_step, rules) = (self.runner.work + STEPS_TO_MAKE_SURE, self.rules);
        for serial in 0..self.settings.extra_runs {
            if self.runner.work > last_step || !self.runner.can_go_on() || self.rules != rules {
                break;
            }
            let Some(run) = self.extra_run(serial)? else { continue };
            self.hear_warnings(&run);
            match &run.verdict {
                // The failure may be real, which only a search with the right clock can show.
                Verdict::Failed(_) if has_stale_clock(&run) => {
                    self.rules |= run.needs.without(run.rules);
                }
                Verdict::Failed(_) => return Err(Finding::unexplained(run)),
                Verdict::Rejected(reason) if reason.is_kept_resource => {
                    self.guess(Doubt::KeptResource);
                    break;
                }
                Verdict::Rejected(reason) => return Err(Finding::Rejected(reason.report.clone())),
                _ => self.profile.learn(&run),
            }
        }
        Ok(())
    }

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
                    self.guess(Doubt::HiddenSharing);
                }
                Ok(run)
            }
        }
    }

    /// Runs one schedule under the rules that are needed, and counts it.
    fn attempt<S: Strategy>(&mut self, strategy: S, method: Method) -> Result<(S, Run), Finding> {
        let steps = self.runner.work;
        let (strategy, mut run) = self.runner.run(strategy, self.rules, Drawing::Off)?;
        confirm(self.runner, &mut run)?;
        Ok((strategy, self.count(run, method, steps)?))
    }

    /// Learns from a run that began when the runner had made `steps`, unless it ends the search.
    fn count(&mut self, run: Run, method: Method, steps: usize) -> Result<Run, Finding> {
        // A probe has rules that nothing needs.
        self.rules |= run.needs.without(run.rules);
        self.hear_warnings(&run);
        if let Verdict::Rejected(reason) = run.verdict {
            return Err(Finding::Rejected(reason.report));
        }
        if has_stale_clock(&run) {
            return Ok(run);
        }
        self.budget.charge(method, self.runner.work - steps);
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

    fn is_in_doubt(&self) -> bool {
        self.doubts.iter().any(Doubt::weakens)
    }

    /// The same choices have led to other steps. The addresses of atomics are ruled out first, by a new start.
    fn did_not_repeat(&mut self) {
        if self.runner.kept_atomics.has_seen_any() && !self.rules.has(Rules::ONE_ATOMIC) {
            self.rules |= Rules::ONE_ATOMIC;
        } else {
            self.guess(Doubt::DidNotRepeat);
        }
    }

    /// Keeps the best guess at why runs differ. What is kept between schedules does not repeat itself,
    /// and what does not repeat itself also looks like hidden sharing.
    fn guess(&mut self, doubt: Doubt) {
        let rank = |doubt: &Doubt| {
            let guesses = [Doubt::HiddenSharing, Doubt::DidNotRepeat, Doubt::KeptResource];
            guesses.iter().position(|guess| guess == doubt)
        };
        if self.doubts.iter().all(|known| rank(known) < rank(&doubt)) {
            self.doubts.retain(|known| rank(known).is_none());
            self.doubts.push(doubt);
        }
    }

    fn warn(&mut self, effect: Effect, text: String) {
        let doubt = Doubt::Raised(Warning { text, effect });
        if !self.doubts.contains(&doubt) {
            self.doubts.push(doubt);
        }
    }

    fn hear_warnings(&mut self, run: &Run) {
        for warning in &run.warnings {
            self.warn(warning.effect, warning.text.clone());
        }
    }

    fn hear_foreign_threads(&mut self) {
        if let Some(complaint) = self.runner.foreign_use.complaint() {
            self.warn(Effect::Sampled, complaint.to_owned());
        }
    }
}

const ABANDONED: &str = "the search stopped early, because too many threads could not be unwound: \
    look for a destructor that blocks or panics when its thread is left waiting";

const CANNOT_PROBE: &str = "threads were not switched just after their steps and spawns, because \
    one then blocked outside relyguar, perhaps on a std lock that another held";

fn is_concurrent(run: &Run) -> bool {
    let acts =
        |action| matches!(action, Action::Block | Action::Sync | Action::Yield | Action::Poll);
    let mut threads =
        run.transitions.iter().filter(|step| acts(step.action)).map(|step| step.thread);
    threads.next().is_some_and(|first| threads.any(|thread| thread != first))
}
