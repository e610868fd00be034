//! A contract's clauses, and their verdicts on the call and on each step.

use super::caller::Caller;
use super::clause::{Clause, ClauseList};
use super::postcondition::{OwnStep, Postcondition};
use super::state::{ResourceId, States};
use crate::check::report::{FailureKind, Origin, Violation};
use crate::sched::{self, CallSite, ClauseSource, Event, Fault};
use std::any::Any;

/// Whose a step is, as one contract sees it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// A step of the contract's operation, on all of its target.
    Own,
    /// An own step that holds only some of a tuple's resources.
    Partial,
    /// Any other step on the target.
    Environment,
}

/// How far the operation has come on this target.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::check) enum CallStage {
    /// The state at the call has not been seen yet.
    #[default]
    AwaitingCall,
    /// The operation's preconditions must stay true, whatever the environment does.
    BeforeFirstStep,
    AfterFirstStep,
}

/// A `terminates_if` clause, which `progress` implements.
pub(crate) trait Termination: Any + Send {
    fn source(&self) -> ClauseSource;
    /// Takes in the state at the call.
    fn observe(&mut self, states: States<'_>);
    /// Visits the formula's predicates that span a step of the environment.
    fn relations(&mut self, each: &mut dyn FnMut(&mut Clause));
    /// Takes in a step that has ended in `states`.
    fn step(&mut self, states: States<'_>, role: Role, step: &StepFacts<'_>);
    /// The formula's value if these [traced](Event::Traced) steps repeat for ever. With none, it is
    /// the current state that does.
    fn holds_if_repeating(&self, steps: &[u64]) -> bool;
    /// Counts the steps after which the formula might not hold. While the count stands still, the
    /// formula has held.
    fn lapses(&self) -> u64;
    #[cfg(feature = "testing")]
    fn id(&self) -> sched::FormulaId;
}

/// What contracts are told about a step that has ended.
pub(crate) struct StepFacts<'a> {
    pub(in crate::check) site: CallSite,
    /// The innermost operation of the thread that made the step.
    pub(in crate::check) operation: Option<&'static str>,
    /// Whether the step's block could write, whether or not it changed anything.
    pub(in crate::check) writes: bool,
    /// The block's resources, and their states after the step.
    pub(in crate::check) held: &'a [ResourceId],
    pub(in crate::check) states: States<'a>,
    /// How many writes the resource at a position in `held` has had.
    pub(in crate::check) version: &'a dyn Fn(usize) -> u64,
    /// A guarantee that the step has kept, to be named if the step breaks a rely.
    pub(in crate::check) kept: Option<KeptGuarantee>,
}

/// A guarantee that a step has kept, and the operation that gave it.
#[derive(Clone, Copy)]
pub(in crate::check) struct KeptGuarantee {
    operation: &'static str,
    source: ClauseSource,
}

impl StepFacts<'_> {
    fn origin(&self) -> Origin {
        Origin::new(self.site, self.operation)
    }
}

/// All the clauses of one contract, by kind.
#[derive(Default)]
pub(in crate::check) struct Clauses {
    pub(in crate::check) requires: ClauseList,
    pub(in crate::check) relies: ClauseList,
    pub(in crate::check) guars: ClauseList,
    pub(in crate::check) postcondition: Postcondition,
    pub(in crate::check) formulas: Vec<Box<dyn Termination>>,
    pub(in crate::check) stage: CallStage,
    /// Whether some thread has copied `old(..)` values and has yet to drop them.
    pub(super) in_step: bool,
    /// The violation at the call, if another thread had to judge the call. The return raises it.
    pub(in crate::check) late_failure: Option<Violation>,
}

impl Clauses {
    /// An empty set of clauses.
    ///
    /// `Box::default` would be compiled to `calloc`, which in glibc bypasses the thread's cache.
    pub(in crate::check) fn boxed() -> Box<Self> {
        Box::write(std::hint::black_box(Box::new_uninit()), Self::default())
    }

    /// The text and the place of each clause.
    pub(in crate::check) fn sources(&self) -> impl Iterator<Item = ClauseSource> {
        let lists = [&self.requires, &self.relies, &self.guars, &self.postcondition.clauses];
        let sources = lists.into_iter().flatten().map(|clause| clause.source);
        sources.chain(self.formulas.iter().map(|formula| formula.source()))
    }

    /// Drops the `ensures` clauses and the formulas, for a build in which a panic cannot be caught.
    ///
    /// Those are also evaluated in states where they may be false, and there a correct
    /// `old(p.free) - 1` would abort. Any other clause that panics has been violated anyway.
    pub(in crate::check) fn drop_those_that_may_panic(&mut self) {
        static NOTICE: std::sync::Once = std::sync::Once::new();
        if !self.postcondition.clauses.is_empty() || !self.formulas.is_empty() {
            NOTICE.call_once(|| {
                eprintln!("relyguar: with `panic = \"abort\"`, `ensures` and `terminates_if` are not checked");
            });
            self.postcondition = Postcondition::default();
            self.formulas.clear();
        }
    }

    /// Whether any clause is about the environment's steps.
    pub(in crate::check) fn are_about_environment(&self) -> bool {
        !(self.requires.is_empty() && self.relies.is_empty() && self.formulas.is_empty())
    }

    /// Judges the state at the call.
    pub(super) fn call(&mut self, caller: &Caller, states: States<'_>) -> Result<(), Violation> {
        self.stage = CallStage::BeforeFirstStep;
        for clause in &mut self.requires {
            sched::notify(Event::Tested(clause.source));
            clause.evaluate_without_change(states).map_err(|evidence| {
                let summary =
                    format!("`{}` was called in a state that it does not accept", caller.operation);
                caller.violation(FailureKind::Requires, summary, clause.source).evidence(&evidence)
            })?;
        }
        self.check_reflexive(caller, states)?;
        self.postcondition.call(states);
        self.formulas.iter_mut().for_each(|formula| formula.observe(states));
        Ok(())
    }

    /// Checks that each guarantee allows a step that changes nothing in these states.
    pub(super) fn check_reflexive(
        &mut self,
        caller: &Caller,
        states: States<'_>,
    ) -> Result<(), Violation> {
        const HELP: &str = "a guarantee limits every step, so it must be reflexive;\n\
                            say what the operation achieves with #[ensures]";
        self.guars.iter_mut().try_for_each(|clause| {
            clause.evaluate_without_change(states).map_err(|evidence| {
                let name = caller.operation;
                let summary = format!("the guarantee of `{name}` is false when nothing changes");
                let violation = caller.violation(FailureKind::Guar, summary, clause.source);
                violation.evidence(&evidence).row("help", HELP)
            })
        })
    }

    /// Copies the `old(..)` values for a step in this role.
    pub(super) fn begin_step(&mut self, role: Role, states: States<'_>) {
        self.in_step = true;
        self.spanning(role, |clause| clause.before(states));
    }

    /// Drops the copies that `begin_step` made.
    pub(super) fn end_step(&mut self, role: Role) {
        self.spanning(role, Clause::forget);
        self.in_step = false;
    }

    /// Visits the clauses that relate the two sides of a step in this role.
    fn spanning(&mut self, role: Role, mut each: impl FnMut(&mut Clause)) {
        if role == Role::Own {
            self.guars.iter_mut().chain(&mut self.postcondition.clauses).for_each(each);
        } else {
            self.relies.iter_mut().for_each(&mut each);
            self.formulas.iter_mut().for_each(|formula| formula.relations(&mut each));
        }
    }

    /// Judges an own step by `guar`, and shows it to `ensures` and the formulas. `version` counts the
    /// writes to the targets, this step included.
    pub(super) fn judge_own(
        &mut self,
        caller: &Caller,
        states: States<'_>,
        step: &mut StepFacts<'_>,
        version: u64,
    ) -> Result<(), Violation> {
        self.formulas.iter_mut().for_each(|formula| formula.step(states, Role::Own, step));
        self.stage = CallStage::AfterFirstStep;
        for clause in &mut self.guars {
            if !clause.holds(states) {
                let summary =
                    format!("`{}` made a step that it promised never to make", caller.operation);
                return Err(caller
                    .violation(FailureKind::Guar, summary, clause.source)
                    .row("block", step.origin())
                    .evidence(&clause.evidence(states)));
            }
            if step.writes {
                sched::notify(Event::Tested(clause.source));
            }
            step.kept.get_or_insert(KeptGuarantee {
                operation: caller.operation,
                source: clause.source,
            });
        }
        let origin = &|| step.origin();
        self.postcondition
            .step(states, &OwnStep { site: step.site, origin, writes: step.writes, version });
        Ok(())
    }

    /// Judges an own step on part of a tuple. A write there breaks every `guar` and `ensures` on it.
    pub(super) fn judge_partial(
        &self,
        caller: &Caller,
        step: &StepFacts<'_>,
    ) -> Result<(), Violation> {
        const HELP: &str = "other threads can see the state between two blocks; make them one:\n\
                            with!((a, b), |a, b| ..)";
        let guar = self.guars.first().map(|clause| (FailureKind::Guar, clause));
        let ensures =
            self.postcondition.clauses.first().map(|clause| (FailureKind::Ensures, clause));
        let Some((heading, clause)) = guar.or(ensures).filter(|_| step.writes) else {
            return Ok(());
        };
        let summary =
            format!("`{}` wrote in a block that holds only part of its target", caller.operation);
        let violation = caller.violation(heading, summary, clause.source);
        Err(violation.row("block", step.origin()).row("help", HELP))
    }

    /// Judges a step of the environment by `rely`, and by whether it leaves `requires` true.
    pub(super) fn judge_environment(
        &mut self,
        caller: &Caller,
        states: States<'_>,
        step: &StepFacts<'_>,
    ) -> Result<(), Violation> {
        const HELP: &str = "another thread got in before the operation's first block;\n\
                            test the condition in that block, or wait for it with with_await!";
        for formula in &mut self.formulas {
            formula.step(states, Role::Environment, step);
            sched::notify(Event::Tested(formula.source()));
        }
        for clause in &mut self.relies {
            sched::notify(Event::Tested(clause.source));
            if !clause.holds(states) {
                return Err(broken_rely(caller, clause, states, step));
            }
        }
        if self.stage == CallStage::AfterFirstStep || !step.writes {
            return Ok(());
        }
        self.requires.iter_mut().try_for_each(|clause| {
            clause.evaluate_without_change(states).map_err(|evidence| {
                let summary =
                    format!("it held when `{}` was called, but is not stable", caller.operation);
                let violation = caller.violation(FailureKind::Requires, summary, clause.source);
                if !self.relies.is_empty() {
                    caller.blame(Fault::UnstableUnderRely);
                }
                violation.row("broken by", step.origin()).evidence(&evidence).row("help", HELP)
            })
        })
    }
}

fn broken_rely(
    caller: &Caller,
    clause: &Clause,
    states: States<'_>,
    step: &StepFacts<'_>,
) -> Violation {
    let summary =
        format!("the environment made a step that `{}` assumed it would not", caller.operation);
    let violation = caller
        .violation(FailureKind::Rely, summary, clause.source)
        .row("broken by", step.origin())
        .evidence(&clause.evidence(states));
    let Some(KeptGuarantee { operation: offender, source }) = step.kept else { return violation };
    let ClauseSource { text, site } = source;
    let note = "kept its own guarantee, so the two contracts do not fit together";
    violation.row("note", format_args!("`{offender}` {note}:\n{text}\nat {site}"))
}
