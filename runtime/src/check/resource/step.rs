//! One step, checked against the invariant and every contract that it concerns.

use super::context;
use super::entry::BlockEntry;
use super::environment;
use super::record::{self, Logs, any_failed};
use super::unwatched::UnwatchedStep;
use crate::check::contract::{Contract, ResourceId, Role, State, StateList, States, StepFacts};
use crate::check::report::{self, Values, Violation};
use crate::wait::BlockKind;
use crate::{sched, unwind};
use parking_lot::MutexGuard;
use smallvec::SmallVec;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

/// A step between its two halves: `begin` copies `old(..)` values, and `end` judges.
pub(crate) enum Step<'a> {
    Unwatched(UnwatchedStep<'a>),
    Watched(WatchedStep<'a>),
}

/// A step that contracts or the explorer may need to see.
pub(crate) struct WatchedStep<'a> {
    entry: &'a BlockEntry,
    /// The entry's resources.
    held: SmallVec<[ResourceId; 2]>,
    writes: bool,
    /// The resources' logs, which keep contracts from starting or ending meanwhile.
    logs: Logs<'a>,
    /// The contracts that the step concerns: own ones first, innermost first.
    contracts: SmallVec<[(Arc<Contract>, Role); 4]>,
    /// How many of those contracts have been told of the step's end.
    told: usize,
    /// Present if the explorer is drawing the schedule's table.
    drawing: Option<RowStart>,
}

/// What a step's row in the schedule's table needs from before the step.
struct RowStart {
    /// The fields of each state.
    fields: Vec<Values>,
    /// How many rows the table had.
    rows: usize,
}

impl<'a> Step<'a> {
    /// Runs `body` as a step on `subject`, whose states are `view(subject)`.
    #[track_caller]
    pub(crate) fn run<T, R>(
        entry: &'a BlockEntry,
        kind: BlockKind,
        subject: &mut T,
        view: impl Fn(&T) -> StateList<'_>,
        body: impl FnOnce(&mut T) -> R,
    ) -> R {
        let step = Self::begin(entry, kind, &view(subject));
        let result = catch_unwind(AssertUnwindSafe(|| body(subject)));
        let verdict = step.end(&view(subject));
        match (result, verdict) {
            (Ok(result), Ok(())) => result,
            (Ok(result), Err(violation)) => {
                entry.raise(violation);
                result
            }
            (Err(panic), verdict) => {
                if let Err(violation) = verdict {
                    let note = format!("the block panicked: {}", unwind::message(&*panic));
                    record::print(&violation.row("note", note), &entry.records);
                }
                resume_unwind(panic)
            }
        }
    }

    /// Judges a step that changes nothing, apart from its body.
    #[track_caller]
    pub(crate) fn read(entry: &'a BlockEntry, states: States<'_>) -> Result<(), Violation> {
        Self::begin(entry, BlockKind::Reading, states).end(states)
    }

    /// Begins a step. The caller keeps other steps off the resources until `end`.
    #[track_caller]
    pub(crate) fn begin(entry: &'a BlockEntry, kind: BlockKind, states: States<'_>) -> Self {
        match UnwatchedStep::begin(entry, kind) {
            Some(step) => Self::Unwatched(step),
            None => Self::Watched(WatchedStep::begin(entry, kind, states)),
        }
    }

    /// Ends the step, and judges the `states` that it has left.
    #[inline(always)]
    pub(crate) fn end(self, states: States<'_>) -> Result<(), Violation> {
        match self {
            Self::Unwatched(step) => step.end(states[0]),
            Self::Watched(step) => step.end(states),
        }
    }
}

impl<'a> WatchedStep<'a> {
    #[track_caller]
    fn begin(entry: &'a BlockEntry, kind: BlockKind, states: States<'_>) -> Self {
        let mut step = Self {
            entry,
            held: record::ids(&entry.records),
            writes: kind.writes(),
            logs: Logs::new(),
            contracts: SmallVec::new(),
            told: 0,
            drawing: None,
        };
        record::lock_logs(&entry.records, &mut step.logs);
        step.run_pending_checks(states);
        entry.records.iter().for_each(|record| record.begin_stepping());
        record::repeat_failure(&entry.records);
        if step.has_failed_resource() {
            return step;
        }
        context::with(|context| {
            for contract in context.contracts.iter().rev() {
                contract.count_own_step();
                if let Some(role) = contract.own_role(&step.held) {
                    step.contracts.push((Arc::clone(contract), role));
                }
            }
        });
        let own = step.contracts.len();
        for watcher in step.logs.iter().flat_map(|log| &log.watchers) {
            let is_own =
                step.contracts[..own].iter().any(|(contract, _)| Arc::ptr_eq(contract, watcher));
            if !is_own && !watcher.has_ended() {
                step.contracts.push((Arc::clone(watcher), Role::Environment));
            }
        }
        for (contract, role) in &step.contracts {
            contract.before(*role, &step.held, states);
        }
        environment::tell(|environment| environment.before_step(&entry.records, states));
        if let Some(rows) = sched::current().and_then(sched::Scheduler::rows_drawn) {
            let fields = states.iter().map(|state| describe(*state)).collect();
            step.drawing = Some(RowStart { fields, rows });
        }
        step
    }

    fn end(mut self, states: States<'_>) -> Result<(), Violation> {
        if let Some(start) = &self.drawing {
            self.draw(start, states);
        }
        if self.has_failed_resource() {
            return Ok(());
        }
        if self.writes {
            self.logs.iter_mut().for_each(|log| log.writes += 1);
            self.check_invariants(states)?;
        }
        let mut facts = StepFacts {
            site: self.entry.site,
            writes: self.writes,
            operation: context::operation(),
            held: &self.held,
            states,
            version: &|at| self.logs[at].writes,
            kept: None,
        };
        for (contract, role) in &self.contracts {
            contract.after(*role, &mut facts)?;
            self.told += 1;
        }
        if self.writes {
            self.tell_return_watchers(states);
        }
        let BlockEntry { records, site, .. } = self.entry;
        environment::tell(|environment| environment.after_step(records, states, self.writes, site));
        // Calls that were made during the step may never see the state themselves.
        self.run_pending_checks(states);
        Ok(())
    }

    /// Shows a write to the contracts of other operations that wait for the state at their return.
    fn tell_return_watchers(&mut self, states: States<'_>) {
        for log in self.logs.iter_mut().filter(|log| !log.return_watchers.is_empty()) {
            let origin = self.entry.origin();
            log.return_watchers.retain(|contract| {
                let mut own =
                    self.contracts.iter().take_while(|(_, role)| *role != Role::Environment);
                let is_own = own.any(|(known, _)| Arc::ptr_eq(known, &contract));
                let is_watching = is_own || contract.see_write(&self.held, states, &origin);
                if !is_watching {
                    // This may be the last reference, and must not drop the clauses inside the block.
                    self.entry.ended.borrow_mut().push(contract);
                }
                is_watching
            });
        }
    }

    #[inline]
    fn run_pending_checks(&mut self, states: States<'_>) {
        for ((record, log), state) in self.entry.records.iter().zip(&mut self.logs).zip(states) {
            record.run_pending_checks_in(log, *state, &|| self.entry.origin());
        }
    }

    /// Whether the step goes unjudged. After one violation, any others would only follow from it.
    fn has_failed_resource(&self) -> bool {
        any_failed(&self.entry.records)
    }

    fn check_invariants(&self, states: States<'_>) -> Result<(), Violation> {
        for (record, state) in self.entry.records.iter().zip(states) {
            if let Some(violation) = self.entry.broken_invariant(record, *state) {
                return Err(violation);
            }
        }
        Ok(())
    }

    /// Notes in the schedule's table what the step has changed.
    fn draw(&self, start: &RowStart, states: States<'_>) {
        let mut changes = Vec::new();
        for (before, state) in start.fields.iter().zip(states) {
            for (field, now) in describe(*state).iter() {
                if let Some(was) = before.get(field).filter(|was| *was != now) {
                    changes.push(report::change(field, was, now));
                }
            }
        }
        if changes.is_empty() {
            changes.push(if self.writes { "no visible change" } else { "reads" }.to_owned());
        }
        // The body made a step of its own, which would otherwise seem to have made these changes.
        if sched::current().and_then(sched::Scheduler::rows_drawn) != Some(start.rows) {
            changes.insert(0, format!("ends the block at {}", sched::short(self.entry.site)));
        }
        sched::note(|| changes.join("\n"));
    }
}

impl Drop for WatchedStep<'_> {
    fn drop(&mut self) {
        // The copies must go on this thread, before the logs let an operation return.
        self.contracts[self.told..].iter().for_each(|(contract, role)| contract.skip(*role));
        self.entry.records.iter().for_each(|record| record.end_stepping());
        while let Some(mut log) = self.logs.pop() {
            if log.watchers.iter().any(|watcher| watcher.has_ended()) {
                let ended = log.watchers.extract_if(.., |watcher| watcher.has_ended());
                self.entry.ended.borrow_mut().extend(ended);
                log.shrink();
            }
            // A returning operation must not be starved of the log by one step after another.
            MutexGuard::unlock_fair(log);
        }
    }
}

/// Renders each field of a state that is `Debug`.
fn describe(state: &dyn State) -> Values {
    let mut values = Values::whole();
    state.describe(&mut values);
    values
}
