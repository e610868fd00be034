//! The moves that are worth trying at one chance.
//!
//! Until the call has looked at a resource, moving that from `s` to `t` shows the code nothing that
//! it would not see by starting in `t`. Only three kinds of clause can tell the difference: a
//! `requires`, a nested function's `rely`, and a termination condition. They are asked directly,
//! and a move is only offered if one of them minds it. So an operation with one block takes one
//! schedule for each state.

use super::routes::{Origin, Routes, Steps};
use crate::check::contract::Contract;
use crate::check::hypothetical::{Forecast, Hypotheses, StepClause};
use crate::check::progress::Letter;
use crate::component::any_state::case::{Chance, Move};
use crate::component::any_state::resource::ResourceIndex;
use crate::component::any_state::sets::{StateId, StateSet};
use crate::component::any_state::tables::{Level, Tables, allowed_by_all};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Some moves that the environment could make at one chance.
#[derive(PartialEq)]
pub(in crate::component::any_state) struct Offer {
    pub chance: Chance,
    pub kind: OfferKind,
    pub routes: Routes,
    /// For each move, the node where its route ends. `None` is the move that only holds the
    /// resource.
    pub ends: Vec<Option<usize>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::component::any_state) enum OfferKind {
    Interference,
    /// It makes a `requires` or a nested `rely` false, so running it only draws up the report.
    Breach,
    /// It sets the state that a lease's release starts from.
    NextCall,
}

impl Offer {
    pub(in crate::component::any_state) fn move_to(&self, end: Option<usize>) -> Move {
        let route = end.map_or_else(Vec::new, |end| self.routes.states_to(end));
        Move { chance: self.chance, route }
    }
}

/// A contract that the call is under.
#[derive(Clone)]
pub(super) struct InForce {
    pub(super) contract: Arc<Contract>,
    pub(super) level: Level,
    pub(super) tables: Arc<Tables>,
}

impl InForce {
    pub(super) fn is_only_about(&self, resource: ResourceIndex) -> bool {
        self.tables.resources == [resource]
    }
}

/// Which moves can make a difference.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Interest {
    /// The call is about to look at the resource, and has looked before: any.
    EveryState,
    /// It has not looked since the environment could choose the state: those that a clause minds.
    ClausesOfUnseenState,
    /// It has, but is about to do something else: those that a clause minds.
    Clauses,
    /// A function is about to return, so its termination is not in question.
    SafetyClauses,
}

/// One resource at one chance.
pub(super) struct Situation<'a> {
    /// The contracts on this resource alone.
    pub(super) contracts: &'a [InForce],
    pub(super) current: &'a Hypotheses<'a>,
    pub(super) given: &'a Hypotheses<'a>,
    /// The given state that the current one is known to be.
    pub(super) same: Option<StateId>,
}

/// Whether any move can be of interest, as far as that is known without the states.
pub(super) fn may_have_offers(contracts: &[InForce], interest: Interest) -> bool {
    let may_mind = |InForce { contract, level, tables }: &InForce| {
        let mut has_formula_that_minds = false;
        contract.for_each_forecast(|forecast| has_formula_that_minds |= minds(&forecast, interest));
        has_formula_that_minds
            || (*level == Level::Nested && !tables.relies.is_empty())
            || !contract.sources_of(StepClause::Requires).is_empty()
    };
    interest == Interest::EveryState || contracts.iter().any(may_mind)
}

/// Whether the way to a state can make a termination condition hold there, if the moves that are
/// offered anyway leave it false.
fn minds(forecast: &Forecast<'_>, interest: Interest) -> bool {
    let formula = forecast.monitor.formula();
    match interest {
        Interest::EveryState => {
            !(formula.survives_a_later_start() && formula.survives_an_earlier_start())
        }
        Interest::ClausesOfUnseenState => !formula.survives_a_later_start(),
        Interest::Clauses => true,
        Interest::SafetyClauses => false,
    }
}

impl Situation<'_> {
    pub(super) fn offers(&self, chance: Chance, kind: OfferKind, interest: Interest) -> Vec<Offer> {
        let steps = self.steps_allowed_at(Level::Outermost);
        let routes = Routes::shortest(&steps);
        if let Some(route) = self.breach(&steps, &routes) {
            let (routes, ends) = (Routes::along(&route), vec![Some(route.len() - 1)]);
            return vec![Offer { chance, kind: OfferKind::Breach, routes, ends }];
        }

        let mut offers = Vec::new();
        if interest == Interest::EveryState {
            let is_new = |end: &usize| Some(routes.0[*end].state) != self.same;
            let ends = (0..routes.0.len()).filter(is_new).map(Some).collect();
            offers.push(Offer { chance, kind, routes, ends });
        }
        for InForce { contract, .. } in self.contracts {
            contract.for_each_forecast(|mut forecast| {
                if minds(&forecast, interest) {
                    let (routes, ends) = self.obliging_routes(&steps, &mut forecast, interest);
                    offers.push(Offer { chance, kind, routes, ends });
                }
            });
        }
        offers.retain(|offer| !offer.ends.is_empty());
        offers
    }

    fn at(&self, level: Level) -> impl Iterator<Item = &InForce> {
        self.contracts.iter().filter(move |contract| contract.level == level)
    }

    fn steps_allowed_at(&self, level: Level) -> Steps<'_> {
        let contracts = self.at(level).map(|in_force| &*in_force.contract);
        let relies = self.at(level).flat_map(|in_force| &in_force.tables.relies);
        Steps {
            states: self.given.len(),
            first: allowed_by_all(contracts, StepClause::Rely, self.current, self.given),
            relations: relies.map(|table| &table.relation).collect(),
        }
    }

    /// A route that makes a `requires` false, or else one that breaks a nested function's `rely`.
    fn breach(&self, steps: &Steps<'_>, routes: &Routes) -> Option<Vec<StateId>> {
        let contracts = self.contracts.iter().map(|in_force| &*in_force.contract);
        let accepted = allowed_by_all(contracts, StepClause::Requires, self.current, self.given);
        if let Some(end) = routes.0.iter().position(|node| !accepted.contains(node.state)) {
            return Some(routes.states_to(end));
        }
        let nested = self.steps_allowed_at(Level::Nested);
        if nested.relations.is_empty() { None } else { routes.breaking(steps, &nested) }
    }

    /// For each state, a route after which the formula obliges the call to return, unless a move or
    /// a start that is tried anyway does the same.
    fn obliging_routes(
        &self,
        steps: &Steps<'_>,
        forecast: &mut Forecast<'_>,
        interest: Interest,
    ) -> (Routes, Vec<Option<usize>>) {
        let of_given = forecast.letters_of_states(self.given);
        let of_current = forecast.letters_of_states(self.current)[0];
        let mut spellings = BTreeMap::<Origin, Vec<(Letter, StateSet)>>::new();
        let routes = Routes::by_letters(steps, &mut |origin, allowed| {
            let of_origin = origin.map_or(of_current, |state| of_given[state]);
            let spell = || self.spell(forecast, origin, of_origin, allowed);
            spellings.entry(origin).or_insert_with(spell).clone()
        });

        // Few routes differ in their letters, once repeats are left out.
        let mut verdicts = BTreeMap::<(Vec<Letter>, Letter), bool>::new();
        let mut words = Vec::<Vec<Letter>>::new();
        let mut is_settled = vec![false; self.given.len()];
        let mut is_shortest = vec![true; self.given.len()];
        let mut ends = Vec::new();
        for (end, node) in routes.0.iter().enumerate() {
            let mut word = node.parent.map_or_else(Vec::new, |parent| words[parent].clone());
            if word.last() != Some(&node.letter) {
                word.push(node.letter);
            }
            words.push(word.clone());
            let (formula, last) = (forecast.monitor.formula(), of_given[node.state]);
            let holds = *verdicts
                .entry((word, last))
                .or_insert_with_key(|(word, _)| formula.value_after(word, last));
            let is_shortest = std::mem::take(&mut is_shortest[node.state]);
            if !holds || std::mem::replace(&mut is_settled[node.state], true) {
                continue;
            }
            let is_tried_anyway = match interest {
                Interest::EveryState => is_shortest && Some(node.state) != self.same,
                Interest::ClausesOfUnseenState => formula.value_if_started_at(last),
                Interest::Clauses | Interest::SafetyClauses => formula.value(&[of_current]),
            };
            if !is_tried_anyway {
                ends.push(Some(end));
            }
        }
        (routes, ends)
    }

    /// Divides the steps from `origin` to `allowed` by their letters. `of_origin` is that state's.
    fn spell(
        &self,
        forecast: &mut Forecast<'_>,
        origin: Origin,
        of_origin: Letter,
        allowed: StateSet,
    ) -> Vec<(Letter, StateSet)> {
        if let Some(of_step) = forecast.monitor.letter_of_every_write() {
            return vec![(of_origin | of_step, allowed)];
        }
        let of_steps = match origin {
            Some(state) => forecast.letters_of_steps(&self.given.only(state), self.given),
            None => forecast.letters_of_steps(self.current, self.given),
        };
        let mut parts = BTreeMap::new();
        for state in allowed.members() {
            let part = parts.entry(of_origin | of_steps[state]);
            part.or_insert_with(|| StateSet::empty(self.given.len())).insert(state);
        }
        parts.into_iter().collect()
    }
}
