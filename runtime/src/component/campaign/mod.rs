//! Explores one script after another, and shrinks the first that fails.
//!
//! | child | job |
//! |---|---|
//! | `budget` | how many scenarios there are, and how many schedules each gets |
//! | `releases` | decides where a script's leases are released |
//! | `generate` | writes scripts, small ones first |
//! | `cross_check` | in an instrumented test, checks that results look alike just when they are equal |
//! | `trial` | one script as a scenario |
//! | `simplify` | the scripts that shrinking searches |
//! | `shortcut` | simpler scripts, each with a guess at a schedule that fails |
//! | `termination` | looks for a call that the component starves, and the specification must serve |

mod budget;
#[cfg(relyguar_instrumented)]
mod cross_check;
mod generate;
mod releases;
mod shortcut;
mod simplify;
mod termination;
mod trial;

pub(super) use budget::Budget;

use super::any_state::{AnyState, Resources, Summary};
use super::judge::{Ledger, Purpose};
use super::oracle::{Fault, Oracle};
use super::script::Script;
use super::subject::Subject;
use crate::check::report::Violation;
use crate::explore::engine::{Plan, Runner};
use crate::explore::progress::{self, Progress};
use crate::explore::search::{self, Doubt, Finding, Pass, Settings};
use crate::explore::{Failure, Report};
use crate::sched::{FailureKind, Rules};
use budget::{Allowance, Spent};
use generate::Generator;
use parking_lot::Mutex;
use shortcut::shortcuts;
use simplify::simpler_scripts;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;
use termination::{Findings, Termination};
use trial::{Shared, Trial};

/// Shrinking may take this many steps, and gives each script this many times the usual schedules.
const STEPS_TO_SHRINK: usize = 300_000;
const THOROUGHNESS: usize = 2;

pub(super) struct Campaign {
    subject: Arc<Subject>,
    settings: Settings,
    shared: Arc<Mutex<Shared>>,
    runner: Runner,
    /// The work that the trials have done so far, in steps.
    trial_steps: usize,
    /// The scripts that have passed under every schedule, which shrinking need not try.
    covered: HashSet<Script>,
}

/// The sum of the scripts that have passed.
struct Total {
    pass: Pass,
    scenarios: usize,
}

impl Total {
    fn new() -> Self {
        let doubts = vec![Doubt::NoConcurrency];
        Self { pass: Pass { exhaustive: true, doubts, ..Pass::default() }, scenarios: 0 }
    }

    fn add(&mut self, pass: Pass) {
        self.scenarios += 1;
        self.pass.schedules += pass.schedules;
        self.pass.exhaustive &= pass.exhaustive;
        // That doubt only stays if every script has it. Any other stays if one has it.
        if !pass.doubts.contains(&Doubt::NoConcurrency) {
            self.pass.doubts.retain(|doubt| *doubt != Doubt::NoConcurrency);
        }
        self.add_doubts(pass.doubts);
    }

    fn add_doubts(&mut self, doubts: Vec<Doubt>) {
        for doubt in doubts {
            if doubt != Doubt::NoConcurrency && !self.pass.doubts.contains(&doubt) {
                self.pass.doubts.push(doubt);
            }
        }
    }
}

/// Whether it is a string that release bc51004 printed when a run of the specification aborted the
/// process. Such a string names no calls, so only the whole campaign leads to that run again.
fn is_from_old_oracle(replay: &str) -> bool {
    let plan = Plan::parse(replay).ok();
    let rules = [Rules::VERSION_2, Rules::DETACHED, Rules::WHEN_IDLE];
    plan.is_some_and(|plan| rules.into_iter().all(|rule| plan.rules.has(rule)))
}

/// The failure of an operation that no scenario could call. `refusal` is the report of one attempt.
fn never_legal(name: &str, refusal: &str) -> Failure {
    Failure::without_schedule(format!(
        "{}: no scenario could legally call `{name}`, so it was never tested\n  \
         help:      list an operation or an argument that makes its `requires` true\n\n\
         one of its calls:\n{refusal}",
        FailureKind::Requires
    ))
}

impl Campaign {
    pub(super) fn new(subject: Subject, settings: Settings, exclusive: Vec<Vec<usize>>) -> Self {
        let subject = Arc::new(subject);
        let shared = Arc::new(Mutex::new(Shared {
            oracle: Oracle::new(Arc::clone(&subject), &settings),
            ledger: Ledger::new(subject.operations.len(), exclusive),
        }));
        let idle = Arc::new(Trial::new(&subject, Script::default(), Purpose::Test, &shared));
        Self {
            runner: Runner::new(idle, settings.max_steps),
            subject,
            settings,
            shared,
            trial_steps: 0,
            covered: HashSet::new(),
        }
    }

    pub(super) fn run(
        mut self,
        budget: Budget,
        resources: Option<Resources>,
    ) -> Result<Report, Failure> {
        let any_state = resources.map(|named| AnyState::new(&self.subject, named)).transpose()?;
        if let Some(text) = self.settings.replay.take().filter(|text| !is_from_old_oracle(text)) {
            return self.replay(text.trim(), any_state.as_ref());
        }
        let alone = any_state.map(|any_state| self.check_alone(&any_state)).transpose()?;
        let most = budget.most_scenarios();
        let mut generator = Generator::new(&self.subject, self.settings.seed, most.div_ceil(4));
        let mut total = Total::new();
        let mut progress = Progress::new(progress::terminal(), Instant::now());
        while self.can_go_on()
            && let Some(allowance) = budget.next(self.spent(&total))
            && let Some(script) = self.next(&mut generator)
        {
            let mut pass = self.test(script, allowance)?;
            if !self.runner.can_go_on() {
                // The search says so too, but only if it had not finished. One warning is enough.
                pass.doubts.retain(|doubt| !matches!(doubt, Doubt::Raised(_)));
            }
            total.add(pass);
            let (scenarios, schedules) = (total.scenarios, total.pass.schedules);
            let line =
                format_args!("{scenarios} of at most {most} scenarios, {schedules} schedules");
            progress.show(Instant::now(), line);
        }

        let shared = self.shared.lock();
        let mut warnings = shared.ledger.warnings(&self.subject);
        let mut notes = Vec::new();
        match (alone, shared.ledger.never_legal(&self.subject)) {
            (None, None) => {}
            (None, Some((name, refusal))) => return Err(never_legal(name, refusal)),
            (Some(alone), never_legal) => {
                total.add_doubts(alone.doubts);
                total.pass.exhaustive &= !alone.is_partial;
                warnings.extend(alone.warnings);
                notes = alone.notes;
                notes.extend(never_legal.map(|(name, _)| {
                    format!(
                        "no scenario could legally call `{name}`, so only `any_state` has tested it"
                    )
                }));
            }
        }
        drop(shared);
        let scenarios = total.scenarios;
        if !self.can_go_on() {
            total.pass.exhaustive = false;
            warnings.push(format!(
                "it stopped early, in scenario {scenarios} of {most}, because too many threads could \
                 not be unwound: look for a destructor that blocks or panics when its thread is left \
                 waiting"
            ));
        } else if budget.has_stopped_early(self.spent(&total)) {
            warnings.push(format!(
                "it stopped early, after scenario {scenarios} of {most}, because the schedules are \
                 long, so only the smallest scenarios were tried: set `max_scenarios` to go on"
            ));
        }
        let termination = self.check_termination(budget)?;
        warnings.extend(termination.warnings);
        notes.extend(termination.notes);
        Ok(self.report(total, warnings).with_notes(notes))
    }

    /// Makes the two checks of `any_state`. The operations that do not fit themselves become exclusive.
    fn check_alone(&mut self, any_state: &AnyState) -> Result<Summary, Failure> {
        let declared = self.shared.lock().ledger.exclusive.clone();
        let summary = any_state.check(&declared, &self.settings, &mut self.runner)?;
        let groups = summary.exclusive.iter().map(|&operation| vec![operation]);
        self.shared.lock().ledger.exclusive.extend(groups);
        Ok(summary)
    }

    fn check_termination(&self, budget: Budget) -> Result<Findings, Failure> {
        if !self.subject.refines || !self.can_go_on() {
            return Ok(Findings::default());
        }
        let Shared { oracle, ledger } = &mut *self.shared.lock();
        let termination =
            Termination::new(&self.subject, &ledger.exclusive, self.settings.max_steps);
        termination.search(oracle, budget.termination_steps())
    }

    /// All the work done so far.
    fn steps(&self) -> usize {
        self.trial_steps + self.shared.lock().oracle.steps
    }

    fn spent(&self, total: &Total) -> Spent {
        Spent { scenarios: total.scenarios, schedules: total.pass.schedules, steps: self.steps() }
    }

    fn can_go_on(&self) -> bool {
        self.runner.can_go_on() && self.shared.lock().oracle.can_go_on()
    }

    fn next(&self, generator: &mut Generator) -> Option<Script> {
        let Shared { oracle, ledger } = &mut *self.shared.lock();
        generator.next(&self.subject, &ledger.exclusive, oracle)
    }

    fn report(&self, mut total: Total, warnings: Vec<String>) -> Report {
        let ledger = &self.shared.lock().ledger;
        total.pass.exhaustive &= ledger.has_judged_all();
        let operations = self.subject.operations.iter().enumerate();
        let exclusive = operations.filter(|(operation, _)| ledger.is_exclusive(*operation));
        let names = exclusive.map(|(_, name)| name.clone()).collect();
        let report = Report::new(total.pass, &self.runner.coverage);
        report.of_component(total.scenarios, names, warnings)
    }

    fn test(&mut self, script: Script, allowance: Allowance) -> Result<Pass, Failure> {
        let mut result = self.explore_within(&script, allowance);
        let disputed = self.shared.lock().ledger.disputed.take();
        if let Some(operation) = disputed {
            let settled = self.explore_thoroughly(&script, Purpose::SettleDispute);
            if self.shared.lock().ledger.is_exclusive(operation) {
                result = settled;
            }
        }
        if result.is_err() {
            self.shared.lock().oracle.check_that_it_repeats();
        }
        self.check_specification()?;
        let pass = result.map_err(|finding| self.shrink(script.clone(), Purpose::Test, finding))?;
        if pass.exhaustive {
            self.covered.insert(script);
        }
        Ok(pass)
    }

    fn load(&mut self, script: &Script, purpose: Purpose) {
        let trial = Trial::new(&self.subject, script.clone(), purpose, &self.shared);
        self.runner.scenario = Arc::new(trial);
        self.runner.work = 0;
        self.shared.lock().oracle.begin_script();
    }

    /// Each search has a seed of its own.
    fn settings_for(&self, max_schedules: usize) -> Settings {
        let seed = self.settings.seed.wrapping_add(self.trial_steps as u64);
        Settings { max_schedules, seed, ..self.settings.clone() }
    }

    fn explore(
        &mut self,
        script: &Script,
        purpose: Purpose,
        max_schedules: usize,
    ) -> Result<Pass, Finding> {
        let settings = self.settings_for(max_schedules);
        self.spend(script, purpose, |runner| search::search(&settings, runner))
    }

    fn explore_within(&mut self, script: &Script, allowance: Allowance) -> Result<Pass, Finding> {
        let mut earlier = 0;
        if allowance.systematic > 0 {
            let settings = Settings { samples: false, ..self.settings_for(allowance.systematic) };
            let pass =
                self.spend(script, Purpose::Test, |runner| search::search(&settings, runner))?;
            if pass.is_complete && !pass.doubts.iter().any(Doubt::weakens) {
                return Ok(pass);
            }
            earlier = pass.schedules;
        }
        let pass = self.explore(script, Purpose::Test, allowance.mixed)?;
        Ok(Pass { schedules: earlier + pass.schedules, ..pass })
    }

    fn explore_thoroughly(&mut self, script: &Script, purpose: Purpose) -> Result<Pass, Finding> {
        self.explore(script, purpose, self.settings.max_schedules.saturating_mul(THOROUGHNESS))
    }

    fn spend<R>(
        &mut self,
        script: &Script,
        purpose: Purpose,
        work: impl FnOnce(&mut Runner) -> R,
    ) -> R {
        self.load(script, purpose);
        self.runner.gives_up_on_loops = true;
        let result = work(&mut self.runner);
        self.runner.gives_up_on_loops = false;
        self.trial_steps += self.runner.work;
        result
    }

    fn check_specification(&mut self) -> Result<(), Failure> {
        let fault = self.shared.lock().oracle.fault.take();
        let (calls, report) = match fault {
            None => return Ok(()),
            Some(Fault::Unusable(reason)) => return Err(Failure::without_schedule(reason)),
            Some(Fault::Fails { calls, report }) => (calls, report),
        };
        let purpose = if self.subject.refines { Purpose::ShowSpecification } else { Purpose::Test };
        // A run that went wrong has made no further call, so it may take fewer of them to fail.
        for count in (1..=calls.len()).rev() {
            let script = Script::on_main_thread(&calls[..count], &self.subject);
            if let Err(finding) = self.explore_thoroughly(&script, purpose) {
                return Err(self.shrink(script, purpose, finding));
            }
        }
        let labels: Vec<&str> = calls.iter().map(|&call| self.subject.label(call)).collect();
        let whose = if self.subject.refines { "the specification" } else { "a new instance" };
        let violation = Violation::repeat(&report).row("calls", labels.join(", ")).row(
            "note",
            format_args!("these were made one at a time on {whose}, from several threads"),
        );
        Err(Failure::without_schedule(violation.into_text()))
    }

    /// Drops calls and simplifies arguments, for as long as the rest fail in the same way.
    fn shrink(&mut self, mut script: Script, purpose: Purpose, mut finding: Finding) -> Failure {
        let last_step = self.steps() + STEPS_TO_SHRINK;
        let mut tried =
            if purpose == Purpose::Test { self.covered.clone() } else { HashSet::new() };
        // A group that the script does not respect was only learnt while the script was explored.
        let mut exclusive = self.shared.lock().ledger.exclusive.clone();
        exclusive.retain(|group| script.respects(std::slice::from_ref(group), &self.subject));
        while let Finding::Failed { run, .. } = &finding {
            let guesses = shortcuts(&script, run, &self.subject).into_iter();
            let guesses = guesses.map(|(script, plan)| (script, Some(plan)));
            let mut searches = simpler_scripts(&script, &self.subject);
            searches.retain(|script| script.respects(&exclusive, &self.subject));
            let searches = searches.into_iter().map(|script| (script, None));
            let message = run.failure().expect("it failed");
            let simpler = guesses.chain(searches).find_map(|(smaller, plan)| {
                let again = match plan {
                    _ if self.steps() >= last_step || !self.can_go_on() => None,
                    Some(plan) => {
                        self.spend(&smaller, purpose, |runner| search::try_plan(runner, &plan))
                    }
                    None if !tried.insert(smaller.clone()) => None,
                    None => self.explore_thoroughly(&smaller, purpose).err(),
                }?;
                search::is_same_failure(message, again.message()?).then_some((smaller, again))
            });
            let Some(simpler) = simpler else { break };
            (script, finding) = simpler;
        }
        self.load(&script, purpose);
        Failure::new(search::explain(&mut self.runner, finding), &self.runner)
    }

    /// Runs only the schedule of a replay string.
    fn replay(mut self, text: &str, any_state: Option<&AnyState>) -> Result<Report, Failure> {
        let foreign = || {
            Err(Failure::without_schedule(format!(
                "the replay string `{text}` is not from this component\n  \
                 help: it is incomplete or from another test, or the operations or their arguments have changed; run only the test that printed it, or unset `RELYGUAR_REPLAY`"
            )))
        };
        let Some((plan, scenario)) = text.rsplit_once(':') else { return foreign() };
        if let Some(case) = any_state.and_then(|any_state| any_state.scenario(scenario)) {
            self.runner.scenario = case;
            return self.replay_plan(plan);
        }
        let suffix = format!("-{}", self.subject.fingerprint());
        let Some(scenario) = scenario.strip_suffix(&suffix) else { return foreign() };
        let result = match scenario.strip_prefix(termination::REPLAY_MARK) {
            Some(contest) => self.replay_contest(plan, contest),
            None => self.replay_script(plan, scenario),
        };
        result.unwrap_or_else(foreign)
    }

    /// Returns `None` if `contest` does not name one of this component's.
    fn replay_contest(self, plan: &str, contest: &str) -> Option<Result<Report, Failure>> {
        let termination = Termination::new(&self.subject, &[], self.settings.max_steps);
        let result = termination.replay(plan, contest)?;
        let total = Total { pass: Pass { schedules: 1, ..Pass::default() }, scenarios: 1 };
        Some(result.map(|findings| self.report(total, findings.warnings)))
    }

    /// Returns `None` if `script` does not name one of this component's.
    fn replay_script(mut self, plan: &str, script: &str) -> Option<Result<Report, Failure>> {
        let (script, purpose) = match script.strip_prefix('s') {
            Some(script) => (script, Purpose::ShowSpecification),
            None => (script, Purpose::Test),
        };
        let script = Script::parse(script, &self.subject)?;
        self.load(&script, purpose);
        Some(self.replay_plan(plan))
    }

    /// Runs one schedule of the scenario that is loaded.
    fn replay_plan(mut self, plan: &str) -> Result<Report, Failure> {
        self.settings.replay = Some(plan.to_owned());
        match search::search(&self.settings, &mut self.runner) {
            Ok(pass) => Ok(self.report(Total { pass, scenarios: 1 }, Vec::new())),
            Err(finding) => Err(Failure::new(finding, &self.runner)),
        }
    }
}
