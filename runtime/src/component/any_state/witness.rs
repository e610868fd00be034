//! Holds steps against a `rely` where its table cannot: they leave the given states, or those look
//! alike.
//!
//! The clause must then see the real states, and it only exists while its function runs. So that
//! function is called on an instance of its own, and is left waiting just after its call. Meanwhile
//! the same thread runs a case of the other operation again, on a second instance, and shows the
//! clause each step.

use super::alone::{Fixture, MOST_BLOCKS, make_call};
use super::case::Case;
use super::environment::{ForbiddenStep, History, Interlude, Observations, Setting, Simulation};
use super::knowledge::{FirstCall, Knowledge};
use super::resource::{Bound, ResourceIndex};
use super::search::{FEWEST_CASES, SCHEDULES, explore_case};
use crate::check::contract::Contract;
use crate::check::hypothetical::Onlooker;
use crate::check::resource::environment;
use crate::component::instance::Lifetime;
#[cfg(relyguar_instrumented)]
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire};
use crate::explore::engine::{Run, Runner, Scenario, Supervisor, Verdict};
use crate::explore::search::Settings;
use crate::sched::Rules;
use parking_lot::Mutex;
use std::sync::Arc;

/// One `rely` of one call.
#[derive(Clone)]
pub(super) struct Witness {
    pub(super) knowledge: Arc<Knowledge>,
    /// The position of its contract in [`Knowledge::tables`], and its own among that contract's
    /// relies.
    pub(super) tables: usize,
    pub(super) clause: usize,
    pub(super) resource: ResourceIndex,
}

/// What a witness has found.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) forbidden: Vec<ForbiddenStep>,
    /// Whether some step was not shown to the clause.
    pub(super) is_partial: bool,
}

pub(super) struct Rerunner<'a> {
    pub(super) fixture: &'a Arc<Fixture>,
    pub(super) settings: &'a Settings,
    pub(super) runner: &'a mut Runner,
}

impl Rerunner<'_> {
    /// Shows the witness the steps of each case of `stepper` that has one which was not recognised.
    /// That call's budget is divided among so many `witnesses`.
    pub(super) fn show_steps(
        &mut self,
        witness: &Witness,
        stepper: &Arc<Knowledge>,
        witnesses: usize,
    ) -> Findings {
        // A step of another thread could use the clause while it is in the middle of one of these.
        if witness.knowledge.has_threads || !self.runner.can_go_on() {
            return Findings { forbidden: Vec::new(), is_partial: true };
        }
        let findings = Arc::new(Mutex::new(Findings::default()));
        // Each schedule makes two calls.
        let budget = SCHEDULES.max(self.settings.max_schedules) / 2;
        let most = (budget / witnesses).max(FEWEST_CASES);
        let mut is_partial = stepper.unrecognised.len() > most;
        for case in stepper.unrecognised.iter().take(most) {
            self.runner.scenario = Arc::new(Rerun {
                fixture: Arc::clone(self.fixture),
                witness: witness.clone(),
                stepper: Arc::clone(stepper),
                case: case.clone(),
                lifetime: Lifetime::default(),
                observations: Mutex::default(),
                findings: Arc::clone(&findings),
            });
            let has_choices = || witness.knowledge.has_choices || stepper.has_choices;
            is_partial |= explore_case(self.settings, self.runner, has_choices).is_err();
        }
        self.runner.polling.clear();
        let mut findings = std::mem::take(&mut *findings.lock());
        findings.is_partial |= is_partial;
        findings.forbidden.sort_by_key(|found| found.step.is_disturbed);
        findings
    }
}

/// One case, run again beside a witness.
struct Rerun {
    fixture: Arc<Fixture>,
    witness: Witness,
    stepper: Arc<Knowledge>,
    case: Case,
    lifetime: Lifetime,
    /// Those of the case, and not of the witness's call.
    observations: Mutex<Observations>,
    findings: Arc<Mutex<Findings>>,
}

impl Rerun {
    /// `contract` is the witness's, and `own` are the resources of its instance.
    fn run_case(&self, contract: &Contract, own: &[Box<dyn Bound + '_>]) {
        let Witness { clause, resource, .. } = self.witness;
        let recall = |history: &History| self.stepper.recall(history);
        (self.fixture.instantiate)(&|bound, invoke| {
            let (own, twin) = (own[resource].samples(&[]), bound[resource].samples(&[]));
            let onlooker = Onlooker::new(contract, clause, &own, &twin);
            let simulation = Simulation::start(Setting {
                case: &self.case,
                given: &self.fixture.given,
                bound,
                recall: &recall,
                most_blocks: MOST_BLOCKS,
                observations: &self.observations,
                interlude: None,
                onlooker: Some(&onlooker),
            });
            make_call(&self.fixture.subject, self.case.call, &simulation, invoke);
        });
    }
}

impl Scenario for Rerun {
    fn run(&self) {
        *self.observations.lock() = Observations::default();
        let knowledge = &self.witness.knowledge;
        let FirstCall { case, contract } = &knowledge.first_calls[self.witness.tables];
        let recall = |history: &History| knowledge.recall(history);
        (self.fixture.instantiate)(&|bound, invoke| {
            let run_case = |contract: &Contract| self.run_case(contract, bound);
            let observations = Mutex::default();
            let simulation = Simulation::start(Setting {
                case,
                given: &self.fixture.given,
                bound,
                recall: &recall,
                most_blocks: MOST_BLOCKS,
                observations: &observations,
                interlude: Some(Interlude {
                    contract: *contract,
                    tables: &knowledge.tables[self.witness.tables],
                    run: &run_case,
                }),
                onlooker: None,
            });
            // The explorer only knows of the case's call, which begins in the middle of this one.
            environment::lend(&simulation, || invoke(case.call, &|_| simulation.between_halves()));
        });
    }

    fn supervisor(&self, rules: Rules) -> Option<Arc<dyn Supervisor>> {
        Some(self.lifetime.track_calls(rules))
    }

    /// Both calls have passed the first check, so however the schedule has ended is no fault.
    fn review(&self, run: &mut Run) {
        if let Verdict::Failed(_) = run.verdict {
            run.verdict = Verdict::Passed;
        }
        let seen = std::mem::take(&mut *self.observations.lock());
        let mut findings = self.findings.lock();
        findings.is_partial |= seen.has_unwitnessed_steps;
        for found in seen.forbidden {
            let kind = |found: &ForbiddenStep| (found.step.half, found.step.is_disturbed);
            if findings.forbidden.iter().all(|known| kind(known) != kind(&found)) {
                findings.forbidden.push(found);
            }
        }
    }

    #[cfg(relyguar_instrumented)]
    fn export(&self, bytes: &mut Bytes) -> Result<(), String> {
        self.observations.lock().write(bytes);
        Ok(())
    }

    #[cfg(relyguar_instrumented)]
    fn import(&self, reader: &mut Reader<'_>) {
        *self.observations.lock() = reader.read();
    }
}
