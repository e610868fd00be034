//! Explores one script after another, and shrinks the first that fails.

use super::generate::Generator;
use super::oracle::{Fault, Oracle};
use super::progress::Progress;
use super::script::Script;
use super::shortcut::shortcuts;
use super::subject::Subject;
use super::trial::{Knowledge, Trial};
use crate::check::report;
use crate::explore::engine::Runner;
use crate::explore::search::{self, Doubt, Finding, Pass, Settings};
use crate::explore::{Failure, Report};
use parking_lot::Mutex;
use std::collections::HashSet;
use std::io::{IsTerminal, stderr};
use std::sync::Arc;
use std::time::Instant;

/// Unless the user sets a number of scenarios: how many, and how many steps they may take in all.
const SCENARIOS: usize = 300;
const STEPS: usize = 1_700_000;

/// Shrinking may take this many steps, and gives each script this many times the usual schedules.
const STEPS_TO_SHRINK: usize = 300_000;
const THOROUGHNESS: usize = 2;

const EXCUSED: &str = "in some schedules a wait gave up behind a `fifo` wait or a strongly fair task, \
    which calls made one at a time never do, so their results were not judged";

pub(super) struct Campaign {
    subject: Arc<Subject>,
    settings: Settings,
    knowledge: Arc<Mutex<Knowledge>>,
    runner: Runner,
    steps: usize,
    /// The scripts that have passed under every schedule, which shrinking need not try.
    covered: HashSet<Script>,
}

impl Campaign {
    pub(super) fn new(subject: Subject, settings: Settings, exclusive: Vec<Vec<usize>>) -> Self {
        let (count, subject) = (subject.operations.len(), Arc::new(subject));
        let oracle = Oracle::new(Arc::clone(&subject), &settings);
        let (was_legal, refusals) = (vec![false; count], vec![None; count]);
        let has_returned = vec![false; count];
        let knowledge =
            Knowledge { oracle, exclusive, was_legal, has_returned, refusals, has_excused: false };
        let knowledge = Arc::new(Mutex::new(knowledge));
        let idle = Arc::new(Trial::new(&subject, Script::default(), false, &knowledge));
        Self {
            runner: Runner::new(idle, settings.max_steps),
            subject,
            settings,
            knowledge,
            steps: 0,
            covered: HashSet::new(),
        }
    }

    pub(super) fn run(mut self, max_scenarios: Option<usize>) -> Result<Report, Failure> {
        if let Some(text) = self.settings.replay.take() {
            return self.replay(text.trim());
        }
        let most = max_scenarios.unwrap_or(SCENARIOS);
        let mut generator = Generator::new(&self.subject, self.settings.seed, most.div_ceil(4));
        let (mut total, mut scenarios) = (Pass { exhaustive: true, ..Pass::default() }, 0);
        let mut progress =
            Progress::new(Some(stderr()).filter(IsTerminal::is_terminal), Instant::now());
        let mut is_concurrent = false;
        while scenarios < most
            && (max_scenarios.is_some() || self.steps < STEPS)
            && self.runner.can_go_on()
        {
            let Some(script) = self.next(&mut generator) else { break };
            let result = self.explore(&script, false, 1);
            if result.is_err() && !self.subject.contracts_only {
                self.knowledge.lock().oracle.check_that_it_repeats();
            }
            self.check_specification()?;
            let pass = result.map_err(|finding| self.shrink(script.clone(), false, finding))?;
            self.covered.extend(pass.exhaustive.then_some(script));
            (total.schedules, scenarios) = (total.schedules + pass.schedules, scenarios + 1);
            total.exhaustive &= pass.exhaustive;
            is_concurrent |= !pass.doubts.contains(&Doubt::NoConcurrency);
            for doubt in pass.doubts {
                let is_new = doubt != Doubt::NoConcurrency && !total.doubts.contains(&doubt);
                total.doubts.extend(is_new.then_some(doubt));
            }
            progress.show(Instant::now(), scenarios, most, total.schedules);
        }
        total.doubts.extend((!is_concurrent).then_some(Doubt::NoConcurrency));
        self.check_legality()?;
        let mut warnings = self.always_blocked();
        if self.knowledge.lock().has_excused {
            total.exhaustive = false;
            warnings.push(EXCUSED.to_owned());
        }
        Ok(self.report(total, scenarios, warnings))
    }

    fn next(&self, generator: &mut Generator) -> Option<Script> {
        let Knowledge { oracle, exclusive, .. } = &mut *self.knowledge.lock();
        generator.next(&self.subject, exclusive, oracle)
    }

    fn report(&self, pass: Pass, scenarios: usize, warnings: Vec<String>) -> Report {
        let mut exclusive = self.knowledge.lock().exclusive.concat();
        exclusive.sort_unstable();
        exclusive.dedup();
        let names = exclusive.into_iter().map(|at| self.subject.operations[at].clone()).collect();
        Report::new(pass, &self.runner.coverage).of_component(scenarios, names, warnings)
    }

    /// A warning for each operation that never returned, unless a specification vouches for that.
    fn always_blocked(&self) -> Vec<String> {
        let Knowledge { was_legal, has_returned, .. } = &*self.knowledge.lock();
        let blocked = (0..was_legal.len()).filter(|&at| was_legal[at] && !has_returned[at]);
        let warning = |at: usize| {
            format!(
                "every call of `{}` stayed blocked, so nothing shows that it can return: list an \
                 operation that ends its wait, or give a specification with `refines`",
                self.subject.operations[at]
            )
        };
        blocked.filter(|_| !self.subject.refines).map(warning).collect()
    }

    fn load(&mut self, script: &Script, on_specification: bool) {
        let trial = Trial::new(&self.subject, script.clone(), on_specification, &self.knowledge);
        (self.runner.scenario, self.runner.total_steps) = (Arc::new(trial), 0);
    }

    fn explore(
        &mut self,
        script: &Script,
        on_specification: bool,
        effort: usize,
    ) -> Result<Pass, Finding> {
        let max_schedules = self.settings.max_schedules.saturating_mul(effort);
        let seed = self.settings.seed.wrapping_add(self.steps as u64);
        let settings = Settings { max_schedules, seed, ..self.settings.clone() };
        self.spend(script, on_specification, |runner| search::search(&settings, runner))
    }

    fn spend<R>(
        &mut self,
        script: &Script,
        on_specification: bool,
        work: impl FnOnce(&mut Runner) -> R,
    ) -> R {
        self.load(script, on_specification);
        self.runner.is_impatient = true;
        let result = work(&mut self.runner);
        self.runner.is_impatient = false;
        self.steps += self.runner.total_steps;
        result
    }

    fn check_specification(&mut self) -> Result<(), Failure> {
        let fault = self.knowledge.lock().oracle.fault.take();
        match fault {
            None => Ok(()),
            Some(Fault::Unusable(reason)) => Err(Failure::without_schedule(reason)),
            Some(Fault::Fails(script)) => {
                let on_specification = self.subject.refines;
                let result = self.explore(&script, on_specification, THOROUGHNESS);
                result.map(drop).map_err(|finding| self.shrink(script, on_specification, finding))
            }
        }
    }

    fn check_legality(&self) -> Result<(), Failure> {
        let Knowledge { was_legal, refusals, .. } = &*self.knowledge.lock();
        let operations = self.subject.operations.iter().zip(was_legal).zip(refusals);
        let mut illegal = operations
            .filter_map(|((name, legal), why)| Some((name, why.as_ref().filter(|_| !legal)?)));
        let Some((name, refusal)) = illegal.next() else { return Ok(()) };
        Err(Failure::without_schedule(format!(
            "{}: no scenario could legally call `{name}`, so it was never tested\n  \
             help:      list an operation or an argument that makes its `requires` true\n\n\
             one of its calls:\n{refusal}",
            report::REQUIRES
        )))
    }

    /// Drops calls and simplifies arguments, for as long as the rest fail in the same way.
    fn shrink(
        &mut self,
        mut script: Script,
        on_specification: bool,
        mut finding: Finding,
    ) -> Failure {
        let last_step = self.steps + STEPS_TO_SHRINK;
        let mut tried = if on_specification { HashSet::new() } else { self.covered.clone() };
        while let Finding::Failed { run, .. } = &finding {
            let guesses = shortcuts(&script, run, &self.subject).into_iter();
            let guesses = guesses.map(|(script, plan)| (script, Some(plan)));
            let searches = script.simpler().into_iter().map(|script| (script, None));
            let message = run.failure().expect("it failed");
            let simpler = guesses.chain(searches).find_map(|(smaller, plan)| {
                let again = match plan {
                    _ if self.steps >= last_step || !self.runner.can_go_on() => None,
                    Some(plan) => self.spend(&smaller, on_specification, |runner| {
                        search::try_plan(runner, &plan)
                    }),
                    None if !tried.insert(smaller.clone()) => None,
                    None => self.explore(&smaller, on_specification, THOROUGHNESS).err(),
                }?;
                search::is_same_failure(message, again.message()?).then_some((smaller, again))
            });
            let Some(simpler) = simpler else { break };
            (script, finding) = simpler;
        }
        self.load(&script, on_specification);
        Failure::new(search::explain(&mut self.runner, finding), &self.runner)
    }

    fn replay(mut self, text: &str) -> Result<Report, Failure> {
        let parsed = text.rsplit_once(':').and_then(|(plan, scenario)| {
            let script = scenario.strip_suffix(&self.subject.fingerprint())?.strip_suffix('-')?;
            let calls = script.strip_prefix('s').unwrap_or(script);
            Some((plan, Script::parse(calls, self.subject.calls.len())?, calls != script))
        });
        let Some((plan, script, on_specification)) = parsed else {
            return Err(Failure::without_schedule(format!(
                "the replay string `{text}` is not from this component\n  \
                 help: it is incomplete or from another test, or the operations or their arguments have changed; run only the test that printed it, or unset `RELYGUAR_REPLAY`"
            )));
        };
        self.load(&script, on_specification);
        self.settings.replay = Some(plan.to_owned());
        match search::search(&self.settings, &mut self.runner) {
            Ok(pass) => Ok(self.report(pass, 1, Vec::new())),
            Err(finding) => Err(Failure::new(finding, &self.runner)),
        }
    }
}
