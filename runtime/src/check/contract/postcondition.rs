//! `ensures`: one own step satisfies every clause, and the others change nothing that they copy.
//!
//! Take `#[ensures(|c| c.n == old(c.n) + 1)]`. A step that leaves `c.n` alone does no harm, and is
//! a *candidate* for the effect if the clauses hold of it. The first step that changes `c.n` must
//! be the effect, so it replaces all candidates. A second change is a violation.
//!
//! If no candidate is left and no clause uses `old(..)`, the state at the return is judged too.

use super::at_return::{LatestState, ReturnAccess, ReturnStage, StateAtReturn};
use super::caller::Caller;
use super::clause::{Clause, ClauseList};
use super::mismatch::{Mismatch, PostconditionFailure};
use super::state::States;
use crate::check::report::{Evidence, FailureKind, Origin, Violation};
use crate::sched::CallSite;
use smallvec::SmallVec;
use std::ops::Range;

/// How many steps that changed nothing are remembered, in case one of them explains the result.
const MAX_CANDIDATES: usize = CandidateSet::BITS as usize;

/// How many own steps have their values formatted if they do not fit. Formatting is slow, and a
/// correct operation may make many such steps.
const DESCRIBED_STEPS: usize = 4;

/// The corresponding limit for the states that may turn out to be the one at the return.
const DESCRIBED_STATES: usize = 256;

/// A set of candidates, with one bit for each index.
pub(in crate::check) type CandidateSet = u64;

/// All the `ensures` clauses on one target, and what they have seen of the operation's steps.
#[derive(Default)]
pub(in crate::check) struct Postcondition {
    pub(in crate::check) clauses: ClauseList,
    /// Whether a clause names the result, and so can only be judged at the return.
    pub(in crate::check) names_result: bool,
    /// Present if the state at the return may satisfy the clauses.
    pub(in crate::check) at_return: Option<StateAtReturn>,
    /// The steps and timeouts that may be the effect. `None` is the call. Each clause that names the
    /// result keeps its copies under the same indices.
    candidates: SmallVec<[Option<Origin>; 1]>,
    /// The candidates that a clause about the result has ruled out.
    pub(in crate::check) ruled_out: CandidateSet,
    /// Whether candidates were dropped for lack of room, so that ruling out the rest proves nothing.
    has_dropped_candidates: bool,
    /// The count of writes at the latest step that was considered. A step that sees the same count
    /// sees the same state, and adds nothing.
    step_version: u64,
    /// The count of writes at the latest timeout.
    timeout_version: Option<u64>,
    /// What to report if no candidate is left.
    mismatch: Option<Mismatch>,
    /// Whether a step has changed the `old(..)` values. That step is then the only candidate, or
    /// else the mismatch.
    has_effect: bool,
    /// A second step that changed those values.
    second_effect: Option<Box<Mismatch>>,
    own_steps: usize,
    /// Where the first own step is written.
    first_site: Option<CallSite>,
}

/// An own step that has ended.
pub(super) struct OwnStep<'a> {
    pub(super) site: CallSite,
    pub(super) origin: &'a dyn Fn() -> Origin,
    pub(super) writes: bool,
    /// How many writes the targets have had, this step included.
    pub(super) version: u64,
}

/// How much is recorded of a step that does not fit.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Detail {
    /// The clause and its values. They replace an earlier mismatch.
    Values,
    /// Only the clause, and only if there is no mismatch yet.
    Clause,
}

impl Postcondition {
    /// Lets the state at the return satisfy the clauses, unless one of them uses `old(..)`.
    pub(in crate::check) fn accept_state_at_return(&mut self, access: ReturnAccess) {
        if !self.clauses.iter().any(|clause| clause.uses_old) {
            self.at_return = Some(StateAtReturn::new(access));
        }
    }

    /// Takes in the state at the call. With no own step, it stands for both before and after.
    pub(super) fn call(&mut self, states: States<'_>) {
        self.consider_without_change(states, None, Detail::Clause);
    }

    /// Takes in an own step that has ended in `states`.
    pub(super) fn step(&mut self, states: States<'_>, step: &OwnStep<'_>) {
        if self.clauses.is_empty() || self.second_effect.is_some() {
            return;
        }
        self.own_steps += 1;
        self.first_site.get_or_insert(step.site);
        if step.writes
            && let Some(at_return) = &mut self.at_return
        {
            at_return.latest = LatestState::AlreadyJudged;
        }
        let changed = self.clauses.iter().find(|clause| step.writes && clause.changed(states));
        if self.has_effect {
            self.second_effect = changed.map(|clause| {
                let evidence = clause.evidence(states);
                Box::new(Mismatch { source: clause.source, step: Some((step.origin)()), evidence })
            });
            return;
        }
        if changed.is_some() {
            self.has_effect = true;
            self.discard(0..self.candidates.len());
            self.mismatch = None;
            self.has_dropped_candidates = false;
        } else if self.own_steps == 1 {
            // The call only counts for an operation that makes no step.
            if matches!(self.candidates.first(), Some(None)) {
                self.discard(0..1);
            }
            self.mismatch = None;
        } else if step.version == self.step_version || self.is_satisfied() {
            return;
        }
        self.step_version = step.version;
        let is_described = self.has_effect || self.own_steps <= DESCRIBED_STEPS;
        let detail = if is_described { Detail::Values } else { Detail::Clause };
        self.consider(states, Some((step.origin)()), detail);
    }

    /// Takes in the state in which an own wait has timed out. That is no step, but the state may
    /// explain the result as a read's would.
    pub(super) fn timeout(
        &mut self,
        states: States<'_>,
        origin: &dyn Fn() -> Origin,
        version: u64,
    ) {
        let is_new = self.timeout_version.replace(version) != Some(version);
        if is_new && !self.has_effect && !self.is_satisfied() {
            let blames_step = self.mismatch.as_ref().is_some_and(|known| known.step.is_some());
            let detail = if blames_step { Detail::Clause } else { Detail::Values };
            self.consider_without_change(states, Some(origin()), detail);
        }
    }

    /// Whether a step or a timeout satisfies the clauses, whatever the result will be.
    pub(in crate::check) fn is_satisfied(&self) -> bool {
        !self.names_result && self.candidates.iter().any(Option::is_some)
    }

    fn consider_without_change(
        &mut self,
        states: States<'_>,
        step: Option<Origin>,
        detail: Detail,
    ) {
        if !self.clauses.is_empty() {
            self.clauses.iter_mut().for_each(|clause| clause.before(states));
            self.consider(states, step, detail);
            self.clauses.iter_mut().for_each(Clause::forget);
        }
    }

    /// Makes `step` a candidate if the clauses hold of it, and else records the mismatch.
    fn consider(&mut self, states: States<'_>, step: Option<Origin>, detail: Detail) {
        if let Some(index) = self.first_false_clause(states) {
            if detail == Detail::Values || self.mismatch.is_none() {
                self.mismatch = Some(self.describe(index, states, step, detail));
            }
            return;
        }
        if self.candidates.len() == MAX_CANDIDATES {
            // The earliest and the latest steps are the likeliest to explain the result.
            self.discard(MAX_CANDIDATES / 2..MAX_CANDIDATES / 2 + 1);
            self.has_dropped_candidates = true;
        }
        self.clauses.iter_mut().for_each(Clause::keep_as_candidate);
        self.candidates.push(step);
    }

    fn first_false_clause(&mut self, states: States<'_>) -> Option<usize> {
        self.clauses.iter_mut().position(|clause| !clause.holds(states))
    }

    fn describe(
        &self,
        index: usize,
        states: States<'_>,
        step: Option<Origin>,
        detail: Detail,
    ) -> Mismatch {
        let clause = &self.clauses[index];
        let evidence = match detail {
            Detail::Values => clause.evidence(states),
            Detail::Clause => Evidence::default(),
        };
        Mismatch { source: clause.source, step, evidence }
    }

    fn discard(&mut self, range: Range<usize>) {
        if !range.is_empty() {
            self.clauses.iter_mut().for_each(|clause| clause.discard(range.clone()));
            self.candidates.drain(range);
        }
    }

    /// Whether the environment's writes must be shown to [`see_latest`](Self::see_latest).
    pub(in crate::check) fn watches_writes(&self) -> bool {
        self.at_return.as_ref().is_some_and(|at_return| {
            at_return.access == ReturnAccess::Watch
                && at_return.stage != ReturnStage::Final
                && !self.is_satisfied()
        })
    }

    /// Evaluates the clauses in a state that may be the one at the return.
    pub(super) fn see_latest(&mut self, states: States<'_>, writer: Option<Origin>) {
        let Some(at_return) = &mut self.at_return else { return };
        at_return.evaluations += 1;
        let is_described = at_return.evaluations <= DESCRIBED_STATES;
        let detail = if is_described { Detail::Values } else { Detail::Clause };
        self.clauses.iter_mut().for_each(|clause| clause.before(states));
        let latest = match self.first_false_clause(states) {
            Some(index) => LatestState::Breaks(self.describe(index, states, writer, detail)),
            None => {
                self.clauses.iter_mut().for_each(Clause::keep_as_latest);
                LatestState::Satisfies { writer }
            }
        };
        self.clauses.iter_mut().for_each(Clause::forget);
        self.set_latest(latest);
    }

    pub(in crate::check) fn set_latest(&mut self, latest: LatestState) {
        if let Some(at_return) = &mut self.at_return {
            at_return.latest = latest;
        }
    }

    pub(in crate::check) fn return_stage(&self) -> ReturnStage {
        self.at_return.as_ref().map_or(ReturnStage::OwnSteps, |at_return| at_return.stage)
    }

    /// The verdict on the own steps, leaving aside the clauses that name the result.
    pub(in crate::check) fn take_failure(&mut self) -> Option<PostconditionFailure> {
        if let Some(second) = self.second_effect.take() {
            let mismatched = self.mismatch.as_ref().map(|mismatch| &mismatch.step);
            let first = self.candidates.first().or(mismatched)?.clone()?;
            return Some(PostconditionFailure::TwoEffects { first, second: *second });
        }
        self.mismatch.take_if(|_| self.candidates.is_empty()).map(PostconditionFailure::Unsatisfied)
    }

    /// Whether the clauses that name the result have ruled out every step that could be the effect.
    pub(in crate::check) fn are_all_ruled_out(&self) -> bool {
        self.ruled_out.count_ones() as usize == self.candidates.len()
            && !self.has_dropped_candidates
    }

    /// The step of the candidate at `index`. `None` is the call.
    pub(in crate::check) fn candidate(&self, index: usize) -> Option<Origin> {
        self.candidates[index].clone()
    }

    /// Takes in that the own steps have failed. Returns the report, unless the state at the return
    /// may still satisfy the clauses.
    pub(in crate::check) fn fail_own_steps(
        &mut self,
        failure: PostconditionFailure,
        caller: &Caller,
        target_count: usize,
    ) -> Option<Violation> {
        match (failure, &mut self.at_return) {
            (PostconditionFailure::Unsatisfied(mismatch), Some(at_return)) => {
                at_return.own_mismatch = Some(mismatch);
                at_return.stage = ReturnStage::Needed;
                None
            }
            (PostconditionFailure::Unsatisfied(mismatch), None) => {
                let violation = self.report_unsatisfied(&mismatch, caller, target_count);
                Some(self.explain_old(violation, &mismatch))
            }
            (PostconditionFailure::TwoEffects { first, second }, _) => {
                Some(report_two_effects(&first, &second, caller))
            }
        }
    }

    /// The report, if the state at the return was needed and is known not to satisfy the clauses.
    pub(in crate::check) fn violation_at_return(
        &self,
        caller: &Caller,
        target_count: usize,
    ) -> Option<Violation> {
        let at_return = self.at_return.as_ref()?;
        let mismatch = at_return.own_mismatch.as_ref()?;
        if matches!(at_return.latest, LatestState::Satisfies { .. }) {
            return None;
        }
        let violation = self.report_unsatisfied(mismatch, caller, target_count);
        Some(at_return.explain(violation, mismatch.source))
    }

    fn report_unsatisfied(
        &self,
        mismatch: &Mismatch,
        caller: &Caller,
        target_count: usize,
    ) -> Violation {
        const ONE_BLOCK: &str =
            "other threads can run between two blocks; read and write in the same one";
        const JOINT_BLOCK: &str = "a step on a tuple is a joint block: with!((a, b), |a, b| ..)";
        let name = caller.operation;
        let start = |summary| caller.violation(FailureKind::Ensures, summary, mismatch.source);
        let Some(step) = &mismatch.step else {
            let summary = format!(
                "`{name}` made no step on its target, and the state at its call does not fit"
            );
            let violation = start(summary).evidence(&mismatch.evidence);
            return if target_count > 1 { violation.row("help", JOINT_BLOCK) } else { violation };
        };
        let violation = start(format!("no single step of `{name}` had the promised effect"))
            .row("block", step)
            .evidence(&mismatch.evidence);
        match self.first_site {
            Some(first) if self.own_steps > 1 => {
                let note =
                    format!("the operation made {} steps, the first at {first}", self.own_steps);
                violation.row("note", note).row("help", ONE_BLOCK)
            }
            _ => violation,
        }
    }

    /// Says that `old(..)` keeps the state at the return from counting, where the author may have
    /// expected it to: the operation made no step, or it is another clause that has the `old(..)`.
    fn explain_old(&self, violation: Violation, mismatch: &Mismatch) -> Violation {
        let with_old = || self.clauses.iter().filter(|clause| clause.uses_old);
        let Some(first) = with_old().next() else { return violation };
        if mismatch.step.is_some() && with_old().any(|clause| clause.source == mismatch.source) {
            return violation;
        }
        let note = format!(
            "only the operation's own steps count here, and not the state at its return,\n\
             since the clause at {} uses `old(..)`",
            first.source.site
        );
        violation.row("note", note)
    }
}

fn report_two_effects(first: &Origin, second: &Mismatch, caller: &Caller) -> Violation {
    let summary =
        format!("`{}` took effect in more than one step, so not atomically", caller.operation);
    caller
        .violation(FailureKind::Ensures, summary, second.source)
        .row("block", first)
        .row("and again", second.step.as_ref().map_or_else(String::new, Origin::to_string))
        .evidence(&second.evidence)
        .row("help", "other threads can see the state between two blocks; make them one")
}
