//! What a contract's `rely` and `guar` clauses say of every pair of given states.
//!
//! A clause only exists while its function runs, since it may borrow the arguments. So it is asked
//! about all pairs as the function is called, and the answers are kept.

use super::resource::{Bound, ResourceIndex};
use super::sets::{Relation, StateSet};
use super::states::GivenStates;
use crate::check::contract::Contract;
use crate::check::hypothetical::{Hypotheses, Samples, StepClause};
use crate::sched::ClauseSource;

/// A `guar` on a tuple is only tabulated if the tuple has at most this many states.
const MOST_JOINT_STATES: usize = 1024;

/// What a contract is to the call that it is part of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    /// It is the operation's own: the environment keeps its `rely`, and other operations may count
    /// on its `guar`.
    Outermost,
    /// Its function was called by one with contracts, whose `rely` must be enough to keep its own.
    Nested,
}

#[derive(Default, PartialEq)]
pub(super) struct Tables {
    /// The contract's target. The states of a tuple are numbered as [`split`](super::sets::split)
    /// reads them.
    pub(super) resources: Vec<ResourceIndex>,
    pub(super) relies: Vec<Table>,
    pub(super) guars: Vec<Table>,
    /// Whether it has a `guar` on a named resource, which could not be tabulated. Its function is
    /// then judged by the steps that it makes, since its other guarantees alone may allow too much.
    pub(super) lacks_a_guar: bool,
}

#[derive(PartialEq)]
pub(super) struct Table {
    pub(super) clause: ClauseSource,
    pub(super) relation: Relation,
}

impl Tables {
    /// Tabulates the clauses of these `kinds`. `targets` has the position of each of the contract's
    /// targets that is named.
    pub(super) fn new(
        contract: &Contract,
        kinds: &[StepClause],
        targets: &[Option<ResourceIndex>],
        bound: &[Box<dyn Bound + '_>],
        given: &[GivenStates],
    ) -> Self {
        let resources: Vec<ResourceIndex> = targets.iter().flatten().copied().collect();
        let sources =
            |kind| if kinds.contains(&kind) { contract.sources_of(kind) } else { Vec::new() };
        let has = |kind| !sources(kind).is_empty();
        let is_distinct = |(at, resource)| !resources[..at].contains(resource);
        let size: usize = resources.iter().map(|resource| given[*resource].len()).product();
        let can_tabulate = resources.len() == targets.len()
            && resources.iter().enumerate().all(is_distinct)
            && (resources.len() == 1 || size <= MOST_JOINT_STATES);
        if !can_tabulate {
            let lacks_a_guar = !resources.is_empty() && has(StepClause::Guar);
            return Self { lacks_a_guar, ..Self::default() };
        }
        if !has(StepClause::Rely) && !has(StepClause::Guar) {
            return Self { resources, ..Self::default() };
        }

        let samples_of =
            |&resource: &ResourceIndex| bound[resource].samples(&given[resource].choices);
        let samples: Vec<Samples> = resources.iter().map(samples_of).collect();
        let all = samples.iter().map(Samples::hypotheses).reduce(|all, next| all.times(&next));
        let all = all.expect("a contract has a target");
        let tabulate = |kind| {
            let table = |(index, clause)| {
                let row = |from| allowed_by(contract, kind, index, &all.only(from), &all);
                Table { clause, relation: (0..all.len()).map(row).collect() }
            };
            sources(kind).into_iter().enumerate().map(table).collect()
        };
        let (relies, guars) = (tabulate(StepClause::Rely), tabulate(StepClause::Guar));
        Self { resources, relies, guars, lacks_a_guar: false }
    }
}

fn allowed_by(
    contract: &Contract,
    kind: StepClause,
    index: usize,
    from: &Hypotheses<'_>,
    to: &Hypotheses<'_>,
) -> StateSet {
    let mut allowed = StateSet::empty(to.len());
    contract.judge_steps(kind, index, from, to, &mut |state| allowed.insert(state));
    allowed
}

/// Those of `to` that each of the contracts' clauses of this kind accepts after a step from `from`.
pub(super) fn allowed_by_all<'a>(
    contracts: impl Iterator<Item = &'a Contract>,
    kind: StepClause,
    from: &Hypotheses<'_>,
    to: &Hypotheses<'_>,
) -> StateSet {
    let mut allowed = StateSet::full(to.len());
    for contract in contracts {
        for index in 0..contract.sources_of(kind).len() {
            allowed.intersect(&allowed_by(contract, kind, index, from, to));
        }
    }
    allowed
}
