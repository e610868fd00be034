//! One step, checked against the invariant and every contract that it concerns.

use super::contract::Role;
use super::monitor::{Log, any_marked};
use super::report::{self, Actor, Violation};
use super::{Conditions, Contract, State, Values, Visit, context, visit};
use crate::sched;
use parking_lot::MutexGuard;
use smallvec::SmallVec;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

/// The states of a visit's resources, in its order.
pub(crate) type States<'a> = SmallVec<[&'a dyn State; 2]>;

pub(crate) struct Step<'a> {
    visit: &'a Visit,
    writes: bool,
    logs: SmallVec<[MutexGuard<'a, Log>; 2]>,
    /// Own contracts first, innermost first.
    parties: SmallVec<[(Arc<Contract>, Role); 4]>,
    /// How many of them have been told of the step's end.
    told: usize,
    /// The fields before the step, if the explorer is drawing it.
    picture: Option<Vec<Values>>,
}

impl<'a> Step<'a> {
    /// Runs `body` as a step on `subject`, whose states are `view(subject)`.
    #[track_caller]
    pub(crate) fn run<T, R>(
        visit: &'a Visit,
        writes: bool,
        subject: &mut T,
        view: impl Fn(&T) -> States<'_>,
        body: impl FnOnce(&mut T) -> R,
    ) -> R {
        let step = Self::begin(visit, writes, &view(subject));
        let result = catch_unwind(AssertUnwindSafe(|| body(subject)));
        let verdict = step.end(&view(subject));
        match (result, verdict) {
            (Ok(result), Ok(())) => result,
            (Ok(result), Err(violation)) => {
                visit.raise(violation);
                result
            }
            (Err(panic), verdict) => {
                if let Err(violation) = verdict {
                    let note = format!("the block panicked: {}", report::message(&*panic));
                    violation.row("note", note).print(&visit.monitors);
                }
                resume_unwind(panic)
            }
        }
    }

    /// The caller keeps other steps off the resources until `end`.
    #[track_caller]
    pub(crate) fn begin(visit: &'a Visit, writes: bool, states: &[&dyn State]) -> Self {
        let (logs, parties) = Default::default();
        let mut step = Self { visit, writes, logs, parties, told: 0, picture: None };
        for (monitor, state) in visit.monitors.iter().zip(states) {
            step.logs.push(monitor.open(*state, visit.site));
        }
        visit.monitors.iter().for_each(|monitor| monitor.set_stepping(true));
        visit::repeat_failure(&visit.monitors);
        if step.is_moot() {
            return step;
        }
        context::with(|context| {
            for contract in context.contracts.iter().rev() {
                contract.note_activity();
                if let Some(role) = contract.own_role(&visit.monitors) {
                    step.parties.push((Arc::clone(contract), role));
                }
            }
        });
        let own = step.parties.len();
        for watcher in step.logs.iter().flat_map(|log| &log.watchers) {
            let is_own =
                step.parties[..own].iter().any(|(contract, _)| Arc::ptr_eq(contract, watcher));
            if !is_own && !watcher.has_ended() {
                step.parties.push((Arc::clone(watcher), Role::Environment));
            }
        }
        for (contract, role) in &step.parties {
            contract.before(*role, &visit.monitors, states);
        }
        if sched::current().is_some_and(sched::Scheduler::is_drawing) {
            step.picture = Some(states.iter().map(|state| describe(*state)).collect());
        }
        step
    }

    pub(crate) fn end(mut self, states: &[&dyn State]) -> Result<(), Violation> {
        if let Some(before) = &self.picture {
            self.draw(before, states);
        }
        if self.is_moot() {
            return Ok(());
        }
        if self.writes {
            self.logs.iter_mut().for_each(|log| log.writes += 1);
            self.check_invariants(states)?;
        }
        let mut facts = Facts {
            site: self.visit.site,
            writes: self.writes,
            monitors: &self.visit.monitors,
            states,
            logs: &self.logs,
            kept: None,
        };
        for (contract, role) in &self.parties {
            contract.after(*role, &mut facts)?;
            self.told += 1;
        }
        // Calls that were made during the step may never see the state themselves.
        for ((monitor, log), state) in self.visit.monitors.iter().zip(&mut self.logs).zip(states) {
            monitor.catch_up_in(log, *state, self.visit.site);
        }
        Ok(())
    }

    /// After one violation the rest would only be its echoes.
    fn is_moot(&self) -> bool {
        any_marked(&self.visit.monitors)
    }

    fn check_invariants(&self, states: &[&dyn State]) -> Result<(), Violation> {
        for (monitor, state) in self.visit.monitors.iter().zip(states) {
            if let Some(broken) = Conditions::first_broken(*state, false) {
                let summary =
                    format!("a block left `{}` in a state that it must never have", monitor.name);
                return Err(Violation::new(report::INVARIANT, summary)
                    .clause(broken.source)
                    .row("block", Actor::current(self.visit.site))
                    .evidence(&broken.evidence));
            }
        }
        Ok(())
    }

    fn draw(&self, before: &[Values], states: &[&dyn State]) {
        let mut changes = Vec::new();
        for (before, state) in before.iter().zip(states) {
            for (field, now) in describe(*state).iter() {
                let was = before.get(field).filter(|was| *was != now);
                changes.extend(was.map(|was| format!("{field}: {was} -> {now}")));
            }
        }
        if changes.is_empty() {
            changes.push(if self.writes { "no visible change" } else { "reads" }.to_owned());
        }
        sched::note(|| changes.join("\n"));
    }
}

impl Drop for Step<'_> {
    fn drop(&mut self) {
        // The copies must go on this thread, before the logs let an operation return.
        self.parties[self.told..].iter().for_each(|(contract, role)| contract.forget(*role));
        self.visit.monitors.iter().for_each(|monitor| monitor.set_stepping(false));
        while let Some(mut log) = self.logs.pop() {
            if log.watchers.iter().any(|watcher| watcher.has_ended()) {
                let ended = log.watchers.extract_if(.., |watcher| watcher.has_ended());
                self.visit.ended.borrow_mut().extend(ended);
            }
            // A returning operation must not be starved of the log by one step after another.
            MutexGuard::unlock_fair(log);
        }
    }
}

/// What contracts are told about a step that has ended.
pub(super) struct Facts<'a> {
    pub(super) site: super::Site,
    pub(super) writes: bool,
    pub(super) monitors: &'a [Arc<super::Monitor>],
    pub(super) states: &'a [&'a dyn State],
    pub(super) logs: &'a [MutexGuard<'a, Log>],
    /// An operation whose guarantee the step has kept.
    pub(super) kept: Option<(&'static str, report::Source)>,
}

fn describe(state: &dyn State) -> Values {
    let mut values = Values::default();
    state.describe(&mut values);
    values
}
