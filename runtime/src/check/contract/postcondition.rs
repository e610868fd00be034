//! `ensures`: one own step satisfies every clause, and the others change nothing they copy.
//!
//! Take `#[ensures(|c| c.n == old(c.n) + 1)]`. A step that leaves `c.n` alone does no harm, and is
//! a *candidate* for the effect if the clauses hold of it. The first step that changes `c.n` must
//! be the effect, so it replaces all candidates. A second change is a violation.

use super::caller::Caller;
use super::clause::{Clause, ClauseList};
use super::state::States;
use crate::check::report::{Evidence, FailureKind, Origin, Violation};
use crate::sched::{CallSite, ClauseSource};
use smallvec::SmallVec;

/// How many steps that changed nothing are remembered in case one explains the result.
const CANDIDATES: usize = 64;

/// How many steps that miss the postcondition are described in case no better one follows.
const DESCRIBED: usize = 4;

#[derive(Default)]
pub(in crate::check) struct Postcondition {
    pub(in crate::check) clauses: ClauseList,
    /// Whether a clause names the result, and so can only be judged at the return.
    pub(in crate::check) names_result: bool,
    /// Steps and timeouts that may be the effect, in step with each clause's history. `None` is the call.
    candidates: SmallVec<[Option<Origin>; 1]>,
    /// Which candidates a clause about the result has ruled out.
    ruled_out: u64,
    /// Candidates were dropped, so ruling out the rest proves nothing.
    overflowed: bool,
    /// The count of writes at the latest step considered, and at the latest timeout. One that sees
    /// the same count sees the same state, and adds nothing.
    newest_version: u64,
    timeout_version: Option<u64>,
    /// What to report if no candidate is left.
    miss: Option<Mismatch>,
    /// Whether a step has changed the copied values. It is then the only candidate, or the miss.
    changed: bool,
    /// Another step that changed them.
    second_change: Option<Box<Mismatch>>,
    /// How many own steps there have been, and where the first is written.
    steps: usize,
    first_site: Option<CallSite>,
}

/// A step, or the call, that does not fit a clause.
pub(in crate::check) struct Mismatch {
    pub(in crate::check) source: ClauseSource,
    /// `None` for the call.
    pub(in crate::check) step: Option<Origin>,
    pub(in crate::check) evidence: Evidence,
}

/// Why a postcondition does not hold.
pub(in crate::check) enum PostconditionFailure {
    /// No step fits.
    Unsatisfied(Mismatch),
    /// These two steps both had an effect.
    Twice(Origin, Mismatch),
}

impl Postcondition {
    /// With no own step, the state at the call stands for both sides.
    pub(in crate::check) fn call(&mut self, states: States<'_>) {
        self.evaluate_without_change(states, None, false);
    }

    /// `version` counts the writes to the targets, this step included.
    pub(in crate::check) fn step(
        &mut self,
        states: States<'_>,
        site: CallSite,
        origin: &dyn Fn() -> Origin,
        writes: bool,
        version: u64,
    ) {
        if self.clauses.is_empty() || self.second_change.is_some() {
            return;
        }
        self.steps += 1;
        self.first_site.get_or_insert(site);
        let changed = self.clauses.iter().position(|clause| writes && clause.changed(states));
        match (changed, self.changed) {
            (Some(index), true) => {
                let clause = &self.clauses[index];
                let (source, evidence) = (clause.source, clause.evidence(states));
                let step = Some(origin());
                self.second_change = Some(Box::new(Mismatch { source, step, evidence }));
            }
            (None, true) => {}
            (_, false) => {
                if changed.is_some() {
                    self.discard(0..self.candidates.len());
                    (self.miss, self.overflowed) = (None, false);
                } else if self.steps == 1 {
                    self.discard(0..usize::from(matches!(self.candidates.first(), Some(None))));
                    self.miss = None;
                } else if version == self.newest_version
                    || (!self.names_result && !self.candidates.is_empty())
                {
                    return;
                }
                self.newest_version = version;
                self.changed = changed.is_some();
                self.consider(states, Some(origin()), self.changed || self.steps <= DESCRIBED);
            }
        }
    }

    /// A wait that times out is no step, but what it saw may explain the result as a read's would.
    pub(in crate::check) fn timeout(
        &mut self,
        states: States<'_>,
        origin: &dyn Fn() -> Origin,
        version: u64,
    ) {
        let is_new = self.timeout_version.replace(version) != Some(version);
        let is_explained = !self.names_result && self.candidates.iter().any(Option::is_some);
        if is_new && !self.changed && !is_explained {
            let describe = self.miss.as_ref().is_none_or(|miss| miss.step.is_none());
            self.evaluate_without_change(states, Some(origin()), describe);
        }
    }

    fn evaluate_without_change(&mut self, states: States<'_>, step: Option<Origin>, describe: bool) {
        if !self.clauses.is_empty() {
            self.clauses.iter_mut().for_each(|clause| clause.before(states));
            self.consider(states, step, describe);
            self.clauses.iter_mut().for_each(Clause::forget);
        }
    }

    fn consider(&mut self, states: States<'_>, step: Option<Origin>, describe: bool) {
        if let Some(index) = self.clauses.iter_mut().position(|clause| !clause.holds(states)) {
            if describe || self.miss.is_none() {
                let clause = &self.clauses[index];
                let evidence = if describe { clause.evidence(states) } else { Evidence::default() };
                self.miss = Some(Mismatch { source: clause.source, step, evidence });
            }
            return;
        }
        if self.candidates.len() == CANDIDATES {
            self.discard(CANDIDATES / 2..CANDIDATES / 2 + 1);
            self.overflowed = true;
        }
        self.clauses.iter_mut().for_each(Clause::keep);
        self.candidates.push(step);
    }

    fn discard(&mut self, range: std::ops::Range<usize>) {
        if !range.is_empty() {
            self.clauses.iter_mut().for_each(|clause| clause.discard(range.clone()));
            self.candidates.drain(range);
        }
    }

    /// The verdict at the return, leaving aside clauses that name the result.
    pub(in crate::check) fn shortfall(&mut self) -> Option<PostconditionFailure> {
        if let Some(second) = self.second_change.take() {
            let first = self.candidates.first().or(self.miss.as_ref().map(|miss| &miss.step));
            return Some(PostconditionFailure::Twice(first?.clone()?, *second));
        }
        self.miss.take_if(|_| self.candidates.is_empty()).map(PostconditionFailure::Unsatisfied)
    }

    /// The report. `targets` is the number of resources in the contract's target.
    pub(in crate::check) fn violation(
        &self,
        caller: &Caller,
        shortfall: PostconditionFailure,
        targets: usize,
    ) -> Violation {
        const ONE_BLOCK: &str =
            "other threads can run between two blocks; read and write in the same one";
        let name = caller.operation;
        let start =
            |summary, miss: &Mismatch| caller.violation(FailureKind::Ensures, summary, miss.source);
        match shortfall {
            PostconditionFailure::Twice(first, miss) => start(
                format!("`{name}` took effect in more than one step, so not atomically"),
                &miss,
            )
            .row("block", first)
            .row("and again", miss.step.as_ref().map_or_else(String::new, Origin::to_string))
            .evidence(&miss.evidence)
            .row("help", "other threads can see the state between two blocks; make them one"),
            PostconditionFailure::Unsatisfied(miss) => {
                match (&miss.step, self.first_site.map(|first| (self.steps, first))) {
                    (Some(step), steps) => {
                        let violation = start(
                            format!("no single step of `{name}` had the promised effect"),
                            &miss,
                        )
                        .row("block", step)
                        .evidence(&miss.evidence);
                        let Some((count @ 2.., first)) = steps else { return violation };
                        violation
                            .row(
                                "note",
                                format_args!(
                                    "the operation made {count} steps, the first at {first}"
                                ),
                            )
                            .row("help", ONE_BLOCK)
                    }
                    (None, _) => {
                        let summary = format!(
                            "`{name}` made no step on its target, and the state at its call does not fit"
                        );
                        let violation = start(summary, &miss).evidence(&miss.evidence);
                        match targets {
                            1 => violation,
                            _ => violation.row(
                                "help",
                                "a step on a tuple is a joint block: with!((a, b), |a, b| ..)",
                            ),
                        }
                    }
                }
            }
        }
    }

    /// Rules out the candidates that do not fit a clause about the result. If none is left,
    /// returns the last one.
    pub(in crate::check) fn narrow(
        &mut self,
        mut fits: impl FnMut(usize) -> bool,
    ) -> Option<(usize, Option<Origin>)> {
        let (mut last, mut any_left) = (None, false);
        for index in 0..self.candidates.len() {
            if self.ruled_out & (1 << index) == 0 {
                if fits(index) {
                    any_left = true;
                } else {
                    self.ruled_out |= 1 << index;
                    last = Some(index);
                }
            }
        }
        let last = last.filter(|_| !any_left && !self.overflowed)?;
        Some((last, self.candidates[last].clone()))
    }
}
