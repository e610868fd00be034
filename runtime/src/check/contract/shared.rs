//! A contract, shared between its operation and the threads whose steps it watches.
//!
//! A contract's life, which `operation::call` drives:
//!
//! 1. It is made at the call, with its clauses in [`CallStage::AwaitingCall`].
//! 2. [`Contract::call`] shows it the state: at once, or when that is next seen if it is busy.
//! 3. Each step on its targets calls [`Contract::before`], and then [`Contract::after`].
//! 4. [`Contract::end`] takes it out of force, as the operation returns, unwinds or is cancelled.
//! 5. [`Contract::drop_clauses`] drops what the clauses captured, which may borrow from the
//!    operation. Other threads can still hold the contract, but find it empty.

use super::at_return::LatestState;
use super::caller::Caller;
use super::clauses::{CallStage, Clauses, Role, StepFacts};
use super::state::{ResourceId, StateList, States};
use crate::check::report::{Origin, Violation};
use crate::sched::{self, ClauseSource};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use smallvec::SmallVec;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

/// How an operation runs, which decides what its clauses may borrow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::check) enum OperationKind {
    /// An ordinary function. Its clauses may borrow its arguments.
    Function,
    /// An `async fn`. Its clauses borrow nothing, and it may end on any thread and in any block.
    Future,
}

/// A termination condition that holds at present.
pub(in crate::check) struct HoldingFormula {
    pub(in crate::check) source: ClauseSource,
    /// Stays the same for as long as the formula goes on holding and the operation makes no step.
    pub(in crate::check) epoch: u64,
}

/// One running operation's clauses on one target.
pub(crate) struct Contract {
    pub(crate) caller: Caller,
    /// One resource, or the members of a tuple in the order written.
    pub(in crate::check) targets: SmallVec<[ResourceId; 2]>,
    /// Whether the contract has a `terminates_if`. This can be asked without locking the clauses.
    pub(in crate::check) has_formula: bool,
    /// Whether the operation has returned, unwound or been cancelled.
    ended: AtomicBool,
    /// How many of the operation's threads are not blocked.
    busy_threads: AtomicU32,
    /// How many steps the operation has made, on any resource. Only counted if it has a formula.
    own_steps: AtomicU64,
    /// The clauses, until the operation is over.
    clauses: Mutex<Option<Box<Clauses>>>,
}

impl Contract {
    #[inline]
    pub(in crate::check) fn new(
        caller: Caller,
        targets: SmallVec<[ResourceId; 2]>,
        clauses: Box<Clauses>,
    ) -> Self {
        Self {
            caller,
            targets,
            has_formula: !clauses.formulas.is_empty(),
            ended: AtomicBool::new(false),
            busy_threads: AtomicU32::new(1),
            own_steps: AtomicU64::new(0),
            clauses: Mutex::new(Some(clauses)),
        }
    }

    /// Locks the clauses. Returns `None` once the operation has dropped them.
    #[inline]
    pub(in crate::check) fn clauses(&self) -> Option<MappedMutexGuard<'_, Clauses>> {
        MutexGuard::try_map(self.clauses.lock(), Option::as_deref_mut).ok()
    }

    /// Judges the state at the call. `states` are those of the resources `held`.
    pub(in crate::check) fn call(
        &self,
        held: &[ResourceId],
        states: States<'_>,
    ) -> Result<(), Violation> {
        let Some(mut clauses) = self.clauses() else { return Ok(()) };
        self.on_targets(held, states, |states| clauses.call(&self.caller, states))
    }

    /// The part that an own step on the resources `held` plays in this contract, if any.
    pub(in crate::check) fn own_role(&self, held: &[ResourceId]) -> Option<Role> {
        match self.positions(held).flatten().count() {
            0 => None,
            count if count == self.targets.len() => Some(Role::Own),
            _ => Some(Role::Partial),
        }
    }

    /// Copies the `old(..)` values of the clauses that span a step in this role.
    pub(in crate::check) fn before(&self, role: Role, held: &[ResourceId], states: States<'_>) {
        if role != Role::Partial
            && let Some(mut clauses) = self.clauses()
        {
            self.on_targets(held, states, |states| clauses.begin_step(role, states));
        }
    }

    /// Judges the step that has ended.
    pub(in crate::check) fn after(
        &self,
        role: Role,
        step: &mut StepFacts<'_>,
    ) -> Result<(), Violation> {
        let Some(mut clauses) = self.clauses() else { return Ok(()) };
        if role == Role::Partial {
            return clauses.judge_partial(&self.caller, step);
        }
        let verdict = self.on_targets(step.held, step.states, |states| match role {
            Role::Own => {
                let version = self.positions(step.held).flatten().map(step.version).sum();
                clauses.judge_own(&self.caller, states, step, version)
            }
            _ => {
                clauses.judge_environment(&self.caller, states, step)?;
                let could_be_call = sched::current().is_some_and(|s| s.could_be_called_now(self));
                if could_be_call && step.writes {
                    clauses.check_reflexive(&self.caller, states)?;
                }
                Ok(())
            }
        });
        clauses.end_step(role);
        verdict
    }

    /// Drops the copies that `before` made, in place of `after`, if the step is not to be judged.
    pub(in crate::check) fn skip(&self, role: Role) {
        if role != Role::Partial
            && let Some(mut clauses) = self.clauses()
        {
            clauses.end_step(role);
        }
    }

    /// Shows the postcondition the states in which an own wait has timed out, after `version` writes.
    pub(in crate::check) fn time_out(
        &self,
        held: &[ResourceId],
        states: States<'_>,
        origin: &dyn Fn() -> Origin,
        version: u64,
    ) {
        if self.own_role(held) == Some(Role::Own)
            && let Some(mut clauses) = self.clauses()
        {
            self.on_targets(held, states, |states| {
                clauses.postcondition.timeout(states, origin, version);
            });
        }
    }

    /// Shows the postcondition a write of the environment, which may leave the state at the return.
    /// Returns whether the postcondition must see later writes too.
    pub(in crate::check) fn see_write(
        &self,
        held: &[ResourceId],
        states: States<'_>,
        writer: &Origin,
    ) -> bool {
        let Some(mut clauses) = self.clauses() else { return false };
        // A write after the rely's end need not have kept the rely, so it comes after the return.
        let has_returned = self.has_ended() && !clauses.relies.is_empty();
        let postcondition = &mut clauses.postcondition;
        if has_returned || !postcondition.watches_writes() {
            return false;
        }
        if self.positions(held).all(|position| position.is_some()) {
            self.on_targets(held, states, |states| {
                postcondition.see_latest(states, Some(writer.clone()));
            });
        } else {
            postcondition.set_latest(LatestState::PartlyWritten(writer.clone()));
        }
        true
    }

    /// Shows the postcondition the state at the return. `states` are those of the resources `held`.
    pub(in crate::check) fn see_state_at_return(&self, held: &[ResourceId], states: States<'_>) {
        if let Some(mut clauses) = self.clauses() {
            self.on_targets(held, states, |states| clauses.postcondition.see_latest(states, None));
        }
    }

    /// Whether the operation is known to have made a step on its target.
    pub(in crate::check) fn has_made_step(&self) -> bool {
        let clauses = self.clauses.try_lock();
        clauses.is_some_and(|c| c.as_ref().is_some_and(|c| c.stage == CallStage::AfterFirstStep))
    }

    /// Takes the contract out of force.
    pub(in crate::check) fn end(&self) {
        self.ended.store(true, Relaxed);
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.ended.load(Relaxed)
    }

    /// Drops the clauses of an operation that is over.
    ///
    /// A future's clauses borrow nothing, so they may be left to a step that is using them. The copies
    /// that its postcondition has kept may borrow, and are dropped in any case.
    pub(in crate::check) fn drop_clauses(&self, kind: OperationKind) {
        // Declared first, to be dropped after unlocking.
        let (_postcondition, _all);
        let mut clauses = self.clauses.lock();
        match clauses.as_mut().filter(|clauses| clauses.in_step) {
            Some(clauses) if kind == OperationKind::Future => {
                _postcondition = std::mem::take(&mut clauses.postcondition)
            }
            // The step's copies must not be dropped on this thread. Only a replay of version 1 or
            // a misuse of the hidden API ends an operation during another thread's step.
            Some(_) => std::mem::forget(clauses.take()),
            None => _all = clauses.take(),
        }
    }

    /// Counts a step of the operation, on any resource, as progress.
    pub(in crate::check) fn count_own_step(&self) {
        if self.has_formula {
            self.own_steps.fetch_add(1, Relaxed);
        }
    }

    /// Counts one more of the operation's threads as able to run.
    pub(crate) fn add_busy_thread(&self) {
        self.busy_threads.fetch_add(1, Relaxed);
    }

    /// Counts one of the operation's threads as blocked or ended.
    pub(crate) fn remove_busy_thread(&self) {
        self.busy_threads.fetch_sub(1, Relaxed);
    }

    /// Whether any of the operation's threads is not blocked.
    pub(in crate::check) fn is_busy(&self) -> bool {
        self.busy_threads.load(Relaxed) > 0
    }

    /// The first formula that holds if nothing more happens, so that the operation must return.
    pub(in crate::check) fn holding_formula(&self) -> Option<HoldingFormula> {
        let clauses = self.clauses.try_lock()?;
        let clauses =
            clauses.as_ref().filter(|clauses| clauses.stage != CallStage::AwaitingCall)?;
        let formula = clauses.formulas.iter().find(|formula| formula.holds_if_repeating(&[]))?;
        let epoch = formula.lapses() + self.own_steps.load(Relaxed);
        Some(HoldingFormula { source: formula.source(), epoch })
    }

    /// The explorer's names for the contract's formulas.
    #[cfg(feature = "testing")]
    pub(crate) fn formula_ids(&self) -> Vec<sched::FormulaId> {
        let ids = |clauses: &Clauses| clauses.formulas.iter().map(|formula| formula.id()).collect();
        self.clauses().as_deref().map(ids).unwrap_or_default()
    }

    /// The first formula that `holds` accepts.
    #[cfg(feature = "testing")]
    pub(crate) fn find_formula(
        &self,
        holds: impl Fn(&dyn super::Termination) -> bool,
    ) -> Option<ClauseSource> {
        let clauses = self.clauses.try_lock()?;
        Some(clauses.as_ref()?.formulas.iter().find(|formula| holds(&***formula))?.source())
    }

    /// Where each target is among the resources `held`.
    fn positions(&self, held: &[ResourceId]) -> impl Iterator<Item = Option<usize>> {
        self.targets.iter().map(|target| held.iter().position(|held| held == target))
    }

    /// Runs `f` on the targets' states. Matching them up by id is what gives clauses the right types.
    #[inline]
    fn on_targets<R>(
        &self,
        held: &[ResourceId],
        states: States<'_>,
        f: impl FnOnce(States<'_>) -> R,
    ) -> R {
        if matches!((held, &self.targets[..]), ([held], [target]) if held == target) {
            return f(&states[..1]);
        }
        let positions = self.positions(held).map(|at| at.expect("every target is held"));
        f(&positions.map(|at| states[at]).collect::<StateList<'_>>())
    }
}
