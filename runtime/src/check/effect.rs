//! `ensures`: one own step satisfies every clause, and the others change nothing they copy.

use super::clause::{Clause, Erased};
use super::report::{Actor, Evidence, Site, Source};
use smallvec::SmallVec;

/// How many steps that changed nothing are remembered in case one explains the result.
const CANDIDATES: usize = 64;

/// How many steps that miss the postcondition are described in case no better one follows.
const DESCRIBED: usize = 4;

#[derive(Default)]
pub(super) struct Effect {
    pub(super) clauses: Vec<Clause>,
    /// Whether a clause names the result, and so can only be judged at the return.
    pub(super) names_result: bool,
    /// Steps and timeouts that may be the effect, in step with each clause's history. `None` is the call.
    candidates: SmallVec<[Option<Actor>; 1]>,
    /// Which candidates a clause about the result has ruled out.
    ruled_out: u64,
    /// Candidates were dropped, so ruling out the rest proves nothing.
    overflowed: bool,
    newest_version: u64,
    timeout_version: Option<u64>,
    miss: Option<Miss>,
    /// Whether a step has changed the copied values. It is then the only candidate, or the miss.
    changed: bool,
    second_change: Option<Box<Miss>>,
    steps: usize,
    first_site: Option<Site>,
}

/// A step, or the call, that does not fit a clause.
pub(super) struct Miss {
    pub(super) source: Source,
    pub(super) step: Option<Actor>,
    pub(super) evidence: Evidence,
}

pub(super) enum Shortfall {
    Unsatisfied(Miss),
    Twice(Actor, Miss),
}

impl Effect {
    /// The number of own steps, and the place of the first.
    pub(super) fn steps(&self) -> Option<(usize, Site)> {
        Some((self.steps, self.first_site?))
    }

    /// With no own step, the state at the call stands for both sides.
    pub(super) fn call(&mut self, states: Erased<'_>) {
        self.at_rest(states, None, false);
    }

    /// `version` counts the writes to the targets, this step included.
    pub(super) fn step(&mut self, states: Erased<'_>, site: Site, writes: bool, version: u64) {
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
                let step = Some(Actor::current(site));
                self.second_change = Some(Box::new(Miss { source, step, evidence }));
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
                self.consider(
                    states,
                    Some(Actor::current(site)),
                    self.changed || self.steps <= DESCRIBED,
                );
            }
        }
    }

    /// A wait that times out is no step, but what it saw may explain the result as a read's would.
    pub(super) fn timeout(&mut self, states: Erased<'_>, site: Site, version: u64) {
        let is_new = self.timeout_version.replace(version) != Some(version);
        let is_explained = !self.names_result && self.candidates.iter().any(Option::is_some);
        if is_new && !self.changed && !is_explained {
            let describe = self.miss.as_ref().is_none_or(|miss| miss.step.is_none());
            self.at_rest(states, Some(Actor::current(site)), describe);
        }
    }

    fn at_rest(&mut self, states: Erased<'_>, step: Option<Actor>, describe: bool) {
        if !self.clauses.is_empty() {
            self.clauses.iter_mut().for_each(|clause| clause.before(states));
            self.consider(states, step, describe);
            self.clauses.iter_mut().for_each(Clause::forget);
        }
    }

    fn consider(&mut self, states: Erased<'_>, step: Option<Actor>, describe: bool) {
        if let Some(index) = self.clauses.iter_mut().position(|clause| !clause.holds(states)) {
            if describe || self.miss.is_none() {
                let clause = &self.clauses[index];
                let evidence = if describe { clause.evidence(states) } else { Evidence::default() };
                self.miss = Some(Miss { source: clause.source, step, evidence });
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
    pub(super) fn shortfall(&mut self) -> Option<Shortfall> {
        if let Some(second) = self.second_change.take() {
            let first = self.candidates.first().or(self.miss.as_ref().map(|miss| &miss.step));
            return Some(Shortfall::Twice(first?.clone()?, *second));
        }
        self.miss.take_if(|_| self.candidates.is_empty()).map(Shortfall::Unsatisfied)
    }

    /// Rules out the candidates that do not fit a clause about the result. If none is left,
    /// returns the last one.
    pub(super) fn narrow(
        &mut self,
        mut fits: impl FnMut(usize) -> bool,
    ) -> Option<(usize, Option<Actor>)> {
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
