//! What the schedules of one call have shown so far.

use super::case::Case;
use super::environment::{Half, History, Observations, Offer, SeenContract, SeenStep};
use super::resource::ResourceIndex;
use super::tables::{Level, Tables};
use crate::explore::engine::Run;
use crate::sched::{Action, ThreadId};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Knowledge {
    /// The distinct tables of the call's contracts.
    pub(super) tables: Vec<Arc<Tables>>,
    /// For each of those, a way to have its contract called again.
    pub(super) first_calls: Vec<FirstCall>,
    /// A position in `tables` for each history that determines them.
    by_history: BTreeMap<History, usize>,
    pub(super) specifications: BTreeSet<Specification>,
    /// The steps that no tabulated `guar` has covered.
    pub(super) steps: BTreeSet<SeenStep>,
    /// The cases in which the states of such a step were not recognised.
    pub(super) unrecognised: Vec<Case>,
    /// What the schedules of the current case have offered.
    pub(super) offers: Vec<Offer>,
    /// The halves that have started in a state that they accept.
    pub(super) legal: BTreeSet<Half>,
    /// For each half, the report of a start that it did not accept.
    pub(super) refusals: BTreeMap<Half, String>,
    /// Whether anything but the environment has had a choice: the call, or an order of threads.
    pub(super) has_choices: bool,
    pub(super) has_threads: bool,
    /// Whether a call has been stopped because it seemed to loop for ever.
    pub(super) may_loop: bool,
    /// Whether the environment has let a chance go by because of a bound.
    pub(super) has_met_bound: bool,
    /// Whether only a sample of the environment's moves was tried.
    pub(super) was_sampled: bool,
    /// Whether some case had more schedules than were tried.
    pub(super) has_open_cases: bool,
    /// Whether a thread that the environment does not know has used a named resource.
    pub(super) has_other_users: bool,
    /// Whether the call has been under a termination condition.
    pub(super) has_formulas: bool,
    /// See the fields of [`Observations`].
    pub(super) departure: Option<(ResourceIndex, String)>,
    pub(super) unnamed: BTreeSet<&'static str>,
}

pub(super) struct FirstCall {
    pub(super) case: Case,
    /// How many contracts the case calls before this one.
    pub(super) contract: usize,
}

/// The contracts of one outermost function, for some arguments.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Specification {
    pub(super) name: &'static str,
    pub(super) half: Half,
    /// Whether the listed closure starts by calling it.
    pub(super) is_direct: bool,
    /// Positions in [`Knowledge::tables`].
    pub(super) tables: Vec<usize>,
}

impl Knowledge {
    pub(super) fn recall(&self, history: &History) -> Option<Arc<Tables>> {
        self.by_history.get(history).map(|&position| Arc::clone(&self.tables[position]))
    }

    /// Learns from a schedule that has not failed. `refusal` is the report of the `requires` that
    /// ended it.
    pub(super) fn learn(
        &mut self,
        case: &Case,
        mut seen: Observations,
        run: &Run,
        refusal: Option<&str>,
    ) {
        if seen.half == Half::Release {
            self.legal.insert(Half::First);
        }
        if let Some(report) = refusal {
            self.refusals.entry(seen.half).or_insert_with(|| report.to_owned());
            // The function that has refused may have had contracts on other targets before that.
            seen.contracts.retain(|contract| contract.function.half != seen.half);
        } else {
            self.legal.insert(seen.half);
        }

        let has_chosen = run.transitions.iter().any(|step| step.action == Action::Choose);
        let has_threads = run.thread_count() > 1;
        self.has_choices |= has_chosen || has_threads;
        self.has_threads |= has_threads;
        // The history does not say what a block has found of another thread's steps.
        let is_determined = |contract: &SeenContract| {
            !contract.history.has_chosen && (!has_threads || contract.history.sightings.is_empty())
        };
        self.learn_contracts(case, seen.contracts, is_determined);
        self.has_formulas |= run.has_obligations;
        self.has_other_users |= run.transitions.iter().any(|step| {
            step.thread != ThreadId::MAIN
                && !seen.threads.contains(&step.thread)
                && step.footprint.0.iter().any(|(object, _)| seen.objects.contains(object))
        });

        if seen.steps.iter().any(|step| step.ends.is_none())
            && self.unrecognised.last() != Some(case)
        {
            self.unrecognised.push(case.clone());
        }
        self.steps.extend(seen.steps);
        for offer in seen.offers {
            if !self.offers.contains(&offer) {
                self.offers.push(offer);
            }
        }
        self.may_loop |= seen.was_stopped || run.was_given_up;
        self.has_met_bound |= seen.has_skipped_chances;
        self.departure = self.departure.take().or(seen.departure);
        self.unnamed.extend(seen.unnamed);
    }

    /// `is_determined` says whether a contract's history determines its tables.
    fn learn_contracts(
        &mut self,
        case: &Case,
        contracts: Vec<SeenContract>,
        is_determined: impl Fn(&SeenContract) -> bool,
    ) {
        let mut specifications = BTreeMap::new();
        for contract in contracts {
            let is_determined = is_determined(&contract);
            let SeenContract { history, function, tables, .. } = contract;
            let position = self
                .by_history
                .get(&history)
                .copied()
                .unwrap_or_else(|| self.intern(tables, case, history.contracts));
            if is_determined {
                self.by_history.insert(history, position);
            }
            if function.level == Level::Outermost {
                let specification =
                    specifications.entry(function.number).or_insert(Specification {
                        name: function.name,
                        half: function.half,
                        is_direct: function.is_direct,
                        tables: Vec::new(),
                    });
                specification.tables.push(position);
            }
        }
        self.specifications.extend(specifications.into_values());
    }

    fn intern(&mut self, tables: Arc<Tables>, case: &Case, contract: usize) -> usize {
        self.tables.iter().position(|known| *known == tables).unwrap_or_else(|| {
            self.tables.push(tables);
            self.first_calls.push(FirstCall { case: case.clone(), contract });
            self.tables.len() - 1
        })
    }
}
