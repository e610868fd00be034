//! One case as a scenario: a call, alone with its environment.

use super::case::Case;
use super::environment::{Half, History, Interference, Observations, Setting, Simulation, Stage};
use super::knowledge::Knowledge;
use super::resource::{Instantiate, is_overwrite};
use super::states::GivenStates;
use crate::check::report::Violation;
use crate::check::resource::environment;
use crate::component::instance::{Ending, Lifetime, begin_call, end_call};
use crate::component::subject::{CallId, Invoke, Subject};
#[cfg(relyguar_instrumented)]
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire};
use crate::explore::engine::{Plan, Row, Run, Scenario, Supervisor, Verdict, checksum};
use crate::sched::{self, Action, Defect, FailureKind, Rules, ThreadId};
use parking_lot::Mutex;
use std::sync::Arc;

/// A call that enters this many blocks with no move of the environment is taken to loop for ever.
/// Once that has happened, other schedules of the call are stopped sooner.
pub(super) const MOST_BLOCKS: usize = 400;
const MOST_BLOCKS_OF_A_LOOP: usize = 24;

/// What all cases of one component share.
pub(super) struct Fixture {
    pub(super) subject: Arc<Subject>,
    pub(super) given: Vec<GivenStates>,
    pub(super) instantiate: Box<Instantiate>,
}

impl Fixture {
    /// Four hex digits that tell these calls and numbers of states from others. Replay strings
    /// depend on it.
    pub(super) fn fingerprint(&self) -> String {
        let calls = self.subject.fingerprint().into_bytes().into_iter().map(u32::from);
        let counts = self.given.iter().map(|states| states.len() as u32);
        format!("{:04x}", checksum(calls.chain(counts)))
    }
}

/// Makes the call with `simulation` as its environment. A lease is two calls.
pub(super) fn make_call(
    subject: &Subject,
    call: CallId,
    simulation: &Simulation<'_>,
    invoke: Invoke<'_>,
) {
    let label = subject.label(call);
    begin_call(&|| true);
    sched::note(|| format!("{label} starts"));
    let hold = |_| {
        sched::note(|| format!("{label} holds its lease"));
        end_call();
        simulation.between_halves();
        begin_call(&|| true);
        sched::note(|| format!("release of {label} starts"));
    };
    let _result = environment::lend(simulation, || invoke(call, &hold));
    end_call();
    simulation.end();
}

pub(super) struct Alone {
    fixture: Arc<Fixture>,
    case: Case,
    knowledge: Arc<Mutex<Knowledge>>,
    most_blocks: usize,
    lifetime: Lifetime,
    observations: Mutex<Observations>,
}

impl Alone {
    pub(super) fn new(
        fixture: &Arc<Fixture>,
        case: Case,
        knowledge: &Arc<Mutex<Knowledge>>,
    ) -> Self {
        let most_blocks =
            if knowledge.lock().may_loop { MOST_BLOCKS_OF_A_LOOP } else { MOST_BLOCKS };
        Self {
            fixture: Arc::clone(fixture),
            case,
            knowledge: Arc::clone(knowledge),
            most_blocks,
            lifetime: Lifetime::default(),
            observations: Mutex::default(),
        }
    }

    fn label(&self) -> &str {
        self.fixture.subject.label(self.case.call)
    }

    /// Whether a schedule that the explorer has failed shows no fault of the operation.
    fn is_excused(&self, run: &Run, stage: Stage, kind: FailureKind) -> bool {
        match (stage, self.lifetime.ending(run)) {
            // No program need be able to drop the instance in a state that was made up.
            (Stage::Returned, _) => true,
            // The step has broken a contract of one of the component's own threads, so it cannot
            // happen.
            (Stage::Starting, _) => matches!(kind, FailureKind::Rely | FailureKind::Requires),
            (Stage::Interfering, _) => kind == FailureKind::Rely,
            (Stage::Calling, Ending::Refused) => true,
            // A loop that was given up on has not had its termination condition judged. If it stays
            // a failure, the search runs it to its real end.
            (Stage::Calling, Ending::Waits(_)) => !(run.was_given_up && run.has_obligations),
            _ => false,
        }
    }

    /// A line for each named resource.
    fn start(&self) -> Vec<String> {
        let starts = self.fixture.given.iter().zip(&self.case.start);
        starts.map(|(given, &state)| format!("{} has {}", given.name, given.show(state))).collect()
    }

    fn explain(&self, defect: &Defect, seen: &Observations) -> Defect {
        let violation = Violation::repeat(&defect.report)
            .row("call", format_args!("{}, checked alone by `any_state`", self.label()))
            .row("start", self.start().join("\n"))
            .row("note", self.note(seen));
        Defect { kind: defect.kind, report: violation.into_text() }
    }

    fn note(&self, seen: &Observations) -> String {
        let Some(Interference { resource, allowed_by }) = seen.latest_interference else {
            let start = match seen.half {
                Half::First => "that start",
                Half::Release => "the state at the release",
            };
            return format!(
                "the invariant and the `requires` allow {start}, so either\n\
                 they are too weak or the code is wrong"
            );
        };
        let reason = match allowed_by {
            Some(name) => format!("the rely of `{name}` allowed each step of the environment"),
            None => format!(
                "with no rely on {}, the environment is allowed any step",
                self.fixture.given[resource].name
            ),
        };
        format!("{reason},\nso either the rely is too weak or the code is wrong")
    }

    /// Gives the environment's steps a column of their own. Those before the call become one row.
    fn redraw(&self, rows: &mut Vec<Row>, seen: &Observations) {
        let is_environment = |row: &Row| row.step.is_some_and(|(_, site)| is_overwrite(site));
        let is_call = |row: &Row| matches!(row.step, Some((Action::Invoke, _)));
        let Some(call) = rows.iter().position(is_call) else { return };
        let during = rows.split_off(call);
        rows.retain(|row| !is_environment(row));
        let notes = self.start();
        rows.push(Row { thread: ThreadId::ENVIRONMENT, notes, ..Row::default() });

        let mut resources = seen.overwritten.iter().map(|resource| &self.fixture.given[*resource]);
        let mut during = during.into_iter().peekable();
        while let Some(row) = during.next() {
            // On `cas` a step has two rows, and the commit is the one that shows the change.
            let is_commit = |row: &Row| matches!(row.step, Some((Action::Commit, _)));
            let is_attempt =
                during.peek().is_some_and(|next| is_environment(next) && is_commit(next));
            if !is_environment(&row) {
                rows.push(row);
            } else if !is_attempt && !row.notes.is_empty() {
                let mut notes = row.notes;
                if let Some(given) = resources.next().filter(|_| self.fixture.given.len() > 1) {
                    notes.insert(0, format!("on {}", given.name));
                }
                rows.push(Row { thread: ThreadId::ENVIRONMENT, notes, ..Row::default() });
            }
        }
    }
}

impl Scenario for Alone {
    fn run(&self) {
        *self.observations.lock() = Observations::default();
        let recall = |history: &History| self.knowledge.lock().recall(history);
        (self.fixture.instantiate)(&|bound, invoke| {
            let simulation = Simulation::start(Setting {
                case: &self.case,
                given: &self.fixture.given,
                bound,
                recall: &recall,
                most_blocks: self.most_blocks,
                observations: &self.observations,
                interlude: None,
                onlooker: None,
            });
            make_call(&self.fixture.subject, self.case.call, &simulation, invoke);
        });
    }

    fn supervisor(&self, rules: Rules) -> Option<Arc<dyn Supervisor>> {
        Some(self.lifetime.track_calls(rules))
    }

    fn review(&self, run: &mut Run) {
        let seen = std::mem::take(&mut *self.observations.lock());
        match &run.verdict {
            Verdict::Rejected(_) => {}
            Verdict::Passed => self.knowledge.lock().learn(&self.case, seen, run, None),
            Verdict::Failed(defect) if self.is_excused(run, seen.stage, defect.kind) => {
                let is_refusal = seen.stage == Stage::Starting
                    || (seen.stage == Stage::Calling && defect.kind == FailureKind::Requires);
                self.knowledge.lock().learn(
                    &self.case,
                    seen,
                    run,
                    is_refusal.then_some(&defect.report),
                );
                run.verdict = Verdict::Passed;
            }
            Verdict::Failed(_) if matches!(seen.stage, Stage::Constructing | Stage::Starting) => {}
            Verdict::Failed(defect) => {
                run.verdict = Verdict::Failed(self.explain(defect, &seen));
                self.redraw(&mut run.rows, &seen);
            }
        }
    }

    fn replay_string(&self, plan: &Plan) -> String {
        format!("{plan}:{}-{}", self.case, self.fixture.fingerprint())
    }

    #[cfg(relyguar_instrumented)]
    fn export(&self, bytes: &mut Bytes) -> Result<(), String> {
        self.lifetime.export(bytes);
        self.observations.lock().write(bytes);
        Ok(())
    }

    #[cfg(relyguar_instrumented)]
    fn import(&self, reader: &mut Reader<'_>) {
        self.lifetime.import(reader);
        *self.observations.lock() = reader.read();
    }
}
