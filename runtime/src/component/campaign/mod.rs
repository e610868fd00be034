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
//! | `leaks` | looks for a lease whose release does not give back what it took |
//! | `total` | adds up the passes of the scripts |
//! | `shrink` | looks for a simpler script that fails in the same way |
//! | `replay` | runs the one schedule of a replay string |

mod budget;
#[cfg(relyguar_instrumented)]
mod cross_check;
mod generate;
mod leaks;
mod releases;
mod replay;
mod shortcut;
mod shrink;
mod simplify;
mod termination;
mod total;
mod trial;

pub(super) use budget::Budget;

use super::any_state::{AnyState, Resources, Summary};
use super::judge::{Ledger, Purpose};
use super::oracle::{Fault, Oracle};
use super::script::Script;
use super::subject::{OperationId, Subject};
use crate::check::report::Violation;
use crate::explore::engine::Runner;
use crate::explore::progress::{self, Progress};
use crate::explore::search::{self, Doubt, Finding, Pass, Settings};
use crate::explore::{Failure, Report};
use crate::sched::FailureKind;
use budget::{Allowance, Spent};
use generate::Generator;
use parking_lot::Mutex;
use shrink::shrink;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;
use termination::{Findings, Termination};
use total::Total;
use trial::{Shared, Trial};

/// A thorough search gives a script this many times the usual schedules.
const THOROUGHNESS: usize = 2;

/// One whole test of a component.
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
    pub(super) fn new(
        subject: Subject,
        settings: Settings,
        exclusive: Vec<Vec<OperationId>>,
    ) -> Self {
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

    /// Makes the checks of `any_state`, explores the scenarios, and then looks for a starved call.
    pub(super) fn run(
        mut self,
        budget: Budget,
        resources: Option<Resources>,
    ) -> Result<Report, Failure> {
        let any_state = resources.map(|named| AnyState::new(&self.subject, named)).transpose()?;
        if let Some(text) =
            self.settings.replay.take().filter(|text| !replay::names_no_scenario(text))
        {
            return self.replay(text.trim(), any_state.as_ref());
        }
        let alone = any_state.map(|any_state| self.check_alone(&any_state)).transpose()?;
        let most = budget.most_scenarios();
        let mut generator = Generator::new(&self.subject, self.settings.seed, most.div_ceil(4));
        let mut total = Total::new();
        let mut progress = Progress::new(progress::terminal(), Instant::now());
        while self.can_go_on()
            && let Some(allowance) = budget.next(self.spent(&total))
            && let Some(script) = self.next_script(&mut generator)
        {
            let mut pass = self.test(script, allowance)?;
            if !self.runner.can_go_on() {
                // The search says so too, but only if it had not finished. One warning is enough.
                pass.doubts.retain(|doubt| !matches!(doubt, Doubt::Raised(_)));
            }
            total.add(pass);
            let scenarios = total.scenarios;
            let schedules = total.pass.schedules;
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
        if !self.subject.refines && self.can_go_on() {
            warnings.extend(leaks::warnings(&self.subject, &mut self.shared.lock().oracle));
        }
        let termination = self.check_termination(budget)?;
        warnings.extend(termination.warnings);
        notes.extend(termination.notes);
        Ok(self.report(total, warnings).with_notes(notes))
    }

    /// Makes the two checks of `any_state`. The operations that do not fit themselves become
    /// exclusive.
    fn check_alone(&mut self, any_state: &AnyState) -> Result<Summary, Failure> {
        let declared = self.shared.lock().ledger.exclusive.clone();
        let summary = any_state.check(&declared, &self.settings, &mut self.runner)?;
        let groups = summary.exclusive.iter().map(|&operation| vec![operation]);
        self.shared.lock().ledger.exclusive.extend(groups);
        Ok(summary)
    }

    /// Looks for a call that the component starves, although a `refines` specification must serve
    /// it.
    fn check_termination(&self, budget: Budget) -> Result<Findings, Failure> {
        if !self.subject.refines || !self.can_go_on() {
            return Ok(Findings::default());
        }
        let Shared { oracle, ledger } = &mut *self.shared.lock();
        let termination =
            Termination::new(&self.subject, &ledger.exclusive, self.settings.max_steps);
        termination.search(oracle, budget.termination_steps())
    }

    /// The work of the trials and of the oracle so far, in steps.
    fn steps(&self) -> usize {
        self.trial_steps + self.shared.lock().oracle.steps
    }

    fn spent(&self, total: &Total) -> Spent {
        Spent { scenarios: total.scenarios, schedules: total.pass.schedules, steps: self.steps() }
    }

    /// Whether more schedules may be run. Too many threads that cannot be unwound prevent that.
    fn can_go_on(&self) -> bool {
        self.runner.can_go_on() && self.shared.lock().oracle.can_go_on()
    }

    fn next_script(&self, generator: &mut Generator) -> Option<Script> {
        let Shared { oracle, ledger } = &mut *self.shared.lock();
        generator.next(&self.subject, &ledger.exclusive, oracle)
    }

    /// The report of a pass.
    fn report(&self, mut total: Total, warnings: Vec<String>) -> Report {
        let ledger = &self.shared.lock().ledger;
        total.pass.exhaustive &= ledger.has_judged_all();
        let operations = self.subject.operations.iter().enumerate();
        let exclusive = operations.filter(|(operation, _)| ledger.is_exclusive(*operation));
        let names = exclusive.map(|(_, name)| name.clone()).collect();
        let report = Report::new(total.pass, &self.runner.coverage);
        report.of_component(total.scenarios, names, warnings)
    }

    /// Explores one generated script, and shrinks it if it fails.
    fn test(&mut self, script: Script, allowance: Allowance) -> Result<Pass, Failure> {
        let mut result = self.explore_within(&script, allowance);
        // A disputed rely is no failure if another schedule shows that the operation needs one
        // caller.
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
        let pass =
            result.map_err(|finding| shrink(self, script.clone(), Purpose::Test, finding))?;
        if pass.exhaustive {
            self.covered.insert(script);
        }
        Ok(pass)
    }

    /// Makes `script` the scenario of the runner.
    fn load(&mut self, script: &Script, purpose: Purpose) {
        let trial = Trial::new(&self.subject, script.clone(), purpose, &self.shared);
        self.runner.scenario = Arc::new(trial);
        self.runner.work = 0;
        self.shared.lock().oracle.begin_script();
    }

    /// The settings of the next search. Each search gets a seed of its own.
    fn settings_for(&self, max_schedules: usize) -> Settings {
        let seed = self.settings.seed.wrapping_add(self.trial_steps as u64);
        Settings { max_schedules, seed, ..self.settings.clone() }
    }

    /// Searches `script` with the explorer's usual mixture of systematic and random schedules.
    fn explore(
        &mut self,
        script: &Script,
        purpose: Purpose,
        max_schedules: usize,
    ) -> Result<Pass, Finding> {
        let settings = self.settings_for(max_schedules);
        self.with_script(script, purpose, |runner| search::search(&settings, runner))
    }

    /// Searches `script` systematically, and then with the usual mixture unless that has covered
    /// it.
    fn explore_within(&mut self, script: &Script, allowance: Allowance) -> Result<Pass, Finding> {
        let mut earlier = 0;
        if allowance.systematic > 0 {
            let settings = Settings { samples: false, ..self.settings_for(allowance.systematic) };
            let pass = self
                .with_script(script, Purpose::Test, |runner| search::search(&settings, runner))?;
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

    /// Runs `work` on the runner with `script` loaded, and counts the steps that this takes.
    fn with_script<R>(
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

    /// Fails if the oracle has found a fault in the specification. If the main thread alone can
    /// show that fault, the report has a schedule.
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
                return Err(shrink(self, script, purpose, finding));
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
}
