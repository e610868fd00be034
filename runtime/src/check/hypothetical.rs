//! What a running contract would say of states and steps that have not happened.
//!
//! A clause must only be shown states of its targets' types. So each list of states here remembers
//! which resources it was made for, and a contract refuses a list that is for others.

use super::contract::{Clause, Conditions, Contract, ResourceId, State, States, Termination};
use super::progress::{FormulaMonitor, Letter};
use super::report::Values;
use super::resource::{IfBusy, Record, Resource};
use crate::sched::ClauseSource;
use crate::wait::InBlock;
use std::any::{Any, TypeId};
use std::sync::Arc;
use std::thread::{self, ThreadId};

/// States that one resource might have.
pub(crate) struct Samples {
    resource: ResourceId,
    state_type: TypeId,
    states: Vec<Box<dyn State>>,
}

impl Samples {
    pub(crate) fn new<R>(resource: &R, states: impl Iterator<Item = R::State>) -> Self
    where
        R: Resource<State: State + 'static>,
    {
        let states = states.map(|state| Box::new(state) as Box<dyn State>).collect();
        Self { resource: id_of(resource), state_type: TypeId::of::<R::State>(), states }
    }

    pub(crate) fn hypotheses(&self) -> Hypotheses<'_> {
        let states = self.states.iter().map(|state| &**state).collect();
        Hypotheses { resources: vec![self.resource], states }
    }
}

fn id_of(resource: &impl Resource) -> ResourceId {
    resource.record().expect("a scenario's resources are checked").id()
}

/// A list of hypotheses, each of which gives a state to every one of some resources.
pub(crate) struct Hypotheses<'a> {
    resources: Vec<ResourceId>,
    /// The states of the first hypothesis, then those of the second, and so on.
    states: Vec<&'a dyn State>,
}

impl<'a> Hypotheses<'a> {
    /// Shows the resource's real state as a list of one, unless another thread holds the resource.
    pub(crate) fn of_current_state(
        resource: &impl Resource,
        look: &mut dyn FnMut(&Hypotheses<'_>),
    ) {
        let _in_block = InBlock::new();
        resource.inspect(IfBusy::GiveUp, &mut |state| {
            look(&Hypotheses { resources: vec![id_of(resource)], states: vec![state] });
        });
    }

    /// Each of these together with each of `others`, which vary fastest.
    pub(crate) fn times(&self, others: &Self) -> Self {
        let mut states = Vec::new();
        for first in self.iter() {
            for second in others.iter() {
                states.extend(first.iter().chain(second));
            }
        }
        Self { resources: [&self.resources[..], &others.resources].concat(), states }
    }

    pub(crate) fn len(&self) -> usize {
        self.states.len() / self.resources.len()
    }

    pub(crate) fn only(&self, index: usize) -> Self {
        let states = self.iter().nth(index).expect("one of the list").to_vec();
        Self { resources: self.resources.clone(), states }
    }

    fn iter(&self) -> std::slice::ChunksExact<'_, &'a dyn State> {
        self.states.chunks_exact(self.resources.len())
    }

    /// The states of the only hypothesis.
    pub(crate) fn single(&self) -> States<'_> {
        assert_eq!(self.len(), 1, "a step starts in one state");
        &self.states
    }
}

/// The kinds of clause that can be asked about a hypothetical step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum StepClause {
    /// It is about the state after the step, and only binds until the operation's first own step.
    Requires,
    Rely,
    Guar,
}

impl Contract {
    /// The clauses of this kind that bind now.
    pub(crate) fn sources_of(&self, kind: StepClause) -> Vec<ClauseSource> {
        self.with_clauses(kind, |clauses| clauses.iter().map(|clause| clause.source).collect())
    }

    /// Calls `allow` with the position of each of `to` that the clause with this `index` accepts
    /// after a step from the one state `from`.
    pub(crate) fn judge_steps(
        &self,
        kind: StepClause,
        index: usize,
        from: &Hypotheses<'_>,
        to: &Hypotheses<'_>,
        allow: &mut dyn FnMut(usize),
    ) {
        self.assert_is_about(from);
        self.assert_is_about(to);
        let from = from.single();
        self.with_clauses(kind, |clauses| {
            let clause = &mut clauses[index];
            clause.before(from);
            let mut allowed = Vec::new();
            for (position, states) in to.iter().enumerate() {
                if clause.holds(states) {
                    allowed.push(position);
                }
            }
            clause.forget();
            allowed.into_iter().for_each(allow);
        });
    }

    /// Lends each of its termination conditions, to be asked about traces that have not happened.
    pub(crate) fn for_each_forecast(&self, mut each: impl FnMut(Forecast<'_>)) {
        let Some(mut clauses) = self.clauses() else { return };
        for formula in &mut clauses.formulas {
            let formula: &mut dyn Any = &mut **formula;
            let monitor = formula.downcast_mut().expect("the only kind of termination condition");
            each(Forecast { contract: self, monitor });
        }
    }

    /// Whether a termination condition holds if nothing more happens.
    pub(crate) fn must_terminate(&self) -> bool {
        self.find_formula(|formula| formula.holds_if_repeating(&[])).is_some()
    }

    pub(crate) fn has_postcondition(&self) -> bool {
        self.clauses().is_some_and(|clauses| !clauses.postcondition.clauses.is_empty())
    }

    /// Whether its postcondition may come to depend on the state at the return.
    pub(crate) fn may_need_state_at_return(&self) -> bool {
        self.clauses().is_some_and(|clauses| {
            clauses.postcondition.at_return.is_some() && !clauses.postcondition.is_satisfied()
        })
    }

    fn with_clauses<R>(&self, kind: StepClause, f: impl FnOnce(&mut [Clause]) -> R) -> R {
        let has_made_step = self.has_made_step();
        let Some(mut clauses) = self.clauses() else { return f(&mut []) };
        match kind {
            StepClause::Requires if has_made_step => f(&mut []),
            StepClause::Requires => f(&mut clauses.requires),
            StepClause::Rely => f(&mut clauses.relies),
            StepClause::Guar => f(&mut clauses.guars),
        }
    }

    fn assert_is_about(&self, hypotheses: &Hypotheses<'_>) {
        assert!(self.targets[..] == hypotheses.resources, "the states of other resources");
    }
}

/// One termination condition of a running operation.
pub(crate) struct Forecast<'a> {
    contract: &'a Contract,
    pub(crate) monitor: &'a mut FormulaMonitor,
}

impl Forecast<'_> {
    pub(crate) fn source(&self) -> ClauseSource {
        self.monitor.source()
    }

    /// The atoms that are true of each of these states.
    pub(crate) fn letters_of_states(&mut self, states: &Hypotheses<'_>) -> Vec<Letter> {
        self.contract.assert_is_about(states);
        states.iter().map(|states| self.monitor.letter_of_state(states)).collect()
    }

    /// The atoms that are true of a write by the environment from the one state `from` to each of
    /// `to`.
    pub(crate) fn letters_of_steps(
        &mut self,
        from: &Hypotheses<'_>,
        to: &Hypotheses<'_>,
    ) -> Vec<Letter> {
        self.contract.assert_is_about(from);
        self.contract.assert_is_about(to);
        self.monitor.letters_of_writes(from.single(), to.iter())
    }
}

/// Shows one `rely` the steps on a twin of its target: another resource with the same type of
/// state.
///
/// No real step may be made on the target itself meanwhile, since that would use the same clause.
pub(crate) struct Onlooker<'a> {
    contract: &'a Contract,
    index: usize,
    twin: ResourceId,
    /// The clause's copies need not be `Send`, so only this thread's steps are shown.
    thread: ThreadId,
}

/// What an [`Onlooker`] makes of a step on its twin.
pub(crate) enum Look {
    Allowed,
    /// It has a line for each value that the clause has read.
    Forbidden(Vec<String>),
    /// Another thread has made the step.
    Unseen,
}

impl<'a> Onlooker<'a> {
    /// `own` are samples of the contract's target, and `index` is the position of one of its
    /// relies.
    pub(crate) fn new(contract: &'a Contract, index: usize, own: &Samples, twin: &Samples) -> Self {
        contract.assert_is_about(&own.hypotheses());
        assert_eq!(own.state_type, twin.state_type, "a twin has the same type of state");
        Self { contract, index, twin: twin.resource, thread: thread::current().id() }
    }

    pub(crate) fn before_step(&self, record: &Arc<Record>, state: &dyn State) {
        if record.id() == self.twin && thread::current().id() == self.thread {
            self.with_clause(|clause| clause.before(&[state]));
        }
    }

    /// Returns `None` if the step is on another resource than the twin.
    pub(crate) fn after_step(&self, record: &Arc<Record>, state: &dyn State) -> Option<Look> {
        if record.id() != self.twin {
            return None;
        } else if thread::current().id() != self.thread {
            return Some(Look::Unseen);
        }
        Some(self.with_clause(|clause| {
            let look = if clause.holds(&[state]) {
                Look::Allowed
            } else {
                Look::Forbidden(clause.evidence(&[state]).values)
            };
            clause.forget();
            look
        }))
    }

    fn with_clause<R>(&self, f: impl FnOnce(&mut Clause) -> R) -> R {
        self.contract.with_clauses(StepClause::Rely, |clauses| f(&mut clauses[self.index]))
    }
}

impl Drop for Onlooker<'_> {
    /// A step that was cut short has left its copies.
    fn drop(&mut self) {
        self.with_clause(Clause::forget);
    }
}

pub(crate) fn keeps_invariant(state: &dyn State) -> bool {
    Conditions::broken_invariant(state).is_none()
}

/// Each field of the state that is `Debug`, in full.
pub(crate) fn describe(state: &dyn State) -> Values {
    let mut values = Values::whole();
    state.describe(&mut values);
    values
}
