//! The environment's chances: at each it makes the move that its case has planned, or notes the moves
//! that it could have made.

use super::observations::{Interference, Stage};
use super::offers::{self, InForce, Interest, Offer, OfferKind, Situation};
use super::{Simulation, as_another_thread, current_thread};
use crate::check::hypothetical::StepClause;
use crate::check::resource::context;
use crate::component::any_state::case::Chance;
use crate::component::any_state::resource::ResourceIndex;
use crate::component::any_state::sets::StateId;
use crate::component::any_state::tables::{Level, allowed_by_all};
use crate::sched::{self, Action, CallSite, Point};
use std::panic::Location;

/// Moves are offered in this many rounds of a loop.
const OFFERS_PER_SITE: usize = 4;

/// Why the environment has a chance.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    /// The call is about to look at the resource.
    Look,
    /// It is about to enter a block on another.
    Elsewhere,
    Return,
    /// A lease is about to be released.
    NextCall,
}

impl<'a> Simulation<'a> {
    /// The contracts that are in force on this resource alone.
    fn in_force_on(&self, resource: ResourceIndex) -> Vec<InForce> {
        let progress = self.progress.lock();
        let contracts = progress.in_force.iter().map(|(in_force, _)| in_force);
        contracts.filter(|in_force| in_force.is_only_about(resource)).cloned().collect()
    }

    /// Numbers a chance. Returns it with the route of the case's move there, if it has one.
    pub(super) fn next_chance(&self, resource: ResourceIndex) -> (Chance, Option<&'a [StateId]>) {
        let thread = current_thread();
        let mut progress = self.progress.lock();
        let threads = progress.chances.len().max(thread.index() + 1);
        progress.chances.resize(threads, 0);
        let chance = Chance { thread, number: progress.chances[thread.index()], resource };
        progress.chances[thread.index()] += 1;
        let planned = self.setting.case.moves.iter().find(|planned| planned.chance == chance);
        if planned.is_some() {
            progress.moves_made += 1;
            progress.blocks_at_last_move = progress.blocks;
        }
        (chance, planned.map(|planned| &planned.route[..]))
    }

    pub(super) fn take_chance(&self, resource: ResourceIndex, occasion: Occasion, site: CallSite) {
        let (record, target) = (&self.records[resource], self.setting.bound[resource].target());
        if context::holds_any(std::slice::from_ref(record)) {
            return;
        }
        let is_in_scope = context::with(|context| context.scope.is_some());
        let is_look = matches!(occasion, Occasion::Look | Occasion::NextCall);
        if is_look && (is_in_scope || !target.is_free()) {
            // Another of the call's threads may make its step first, and the routes start from
            // there.
            let (objects, free) = (&[record.object_id()], &|| target.is_free());
            sched::stop_or_unwind(&Point { objects, free, ..Point::new(Action::Sync, site) });
        }

        self.catch_up(resource);
        let contracts = self.in_force_on(resource);
        let is_settled = self.progress.lock().resources[resource].is_settled && !is_in_scope;
        let interest = match occasion {
            Occasion::Return => Interest::SafetyClauses,
            _ if is_settled => Interest::ClausesOfUnseenState,
            Occasion::Look | Occasion::NextCall => Interest::EveryState,
            Occasion::Elsewhere => Interest::Clauses,
        };
        let kind = match occasion {
            Occasion::NextCall => OfferKind::NextCall,
            _ => OfferKind::Interference,
        };
        match self.next_chance(resource) {
            (_, Some(route)) => self.follow(route, resource, &contracts),
            (chance, None) if offers::may_have_offers(&contracts, interest) => {
                self.offer(site, || self.offers(chance, kind, interest, &contracts));
            }
            (_, None) => {}
        }
        self.progress.lock().resources[resource].is_settled |= is_look;
    }

    /// Notes what could be done at a chance. Earlier chances belong to the cases with fewer moves.
    pub(super) fn offer(&self, site: CallSite, offers: impl FnOnce() -> Vec<Offer>) {
        let progress = self.progress.lock();
        if progress.moves_made < self.setting.case.moves.len() {
            return;
        }
        let rounds = progress.offered_at.iter().filter(|known| **known == site).count();
        drop(progress);
        if rounds >= OFFERS_PER_SITE * self.records.len() {
            self.setting.observations.lock().has_skipped_chances = true;
            return;
        }
        let offers = offers();
        if !offers.is_empty() {
            self.progress.lock().offered_at.push(site);
            self.setting.observations.lock().offers.extend(offers);
        }
    }

    fn offers(
        &self,
        chance: Chance,
        kind: OfferKind,
        interest: Interest,
        contracts: &[InForce],
    ) -> Vec<Offer> {
        let (bound, given) =
            (&self.setting.bound[chance.resource], &self.setting.given[chance.resource]);
        let same = self.progress.lock().resources[chance.resource].identity;
        let samples = bound.samples(&given.choices);
        let mut offers = Vec::new();
        bound.with_current_state(&mut |current| {
            let situation = Situation { contracts, current, given: &samples.hypotheses(), same };
            offers = situation.offers(chance, kind, interest);
        });
        offers
    }

    /// Makes the steps of a route for as long as the operation's `rely` allows them. It may not, in
    /// a schedule that has made other choices than the one in which the route was found.
    fn follow(&self, route: &[StateId], resource: ResourceIndex, contracts: &[InForce]) {
        let (bound, given) = (&self.setting.bound[resource], &self.setting.given[resource]);
        let at = |level| contracts.iter().filter(move |in_force| in_force.level == level);
        let relying = at(Level::Outermost).find(|in_force| !in_force.tables.relies.is_empty());
        let allowed_by = relying.map(|in_force| in_force.contract.caller.operation);
        for &state in route {
            let next = bound.samples(&given.choices[state..=state]);
            let mut stage = None;
            bound.with_current_state(&mut |current| {
                let allows = |level| {
                    let contracts = at(level).map(|in_force| &*in_force.contract);
                    allowed_by_all(contracts, StepClause::Rely, current, &next.hypotheses())
                        .contains(0)
                };
                if allows(Level::Outermost) {
                    let is_kept = allows(Level::Nested);
                    stage =
                        Some(if is_kept { Stage::Interfering } else { Stage::BreakingNestedRely });
                }
            });
            let Some(stage) = stage else { break };
            self.note_interference(Interference { resource, allowed_by });
            self.setting.observations.lock().overwritten.push(resource);
            self.setting.observations.lock().stage = stage;
            as_another_thread(|| bound.overwrite(&given.choices[state]));
            self.setting.observations.lock().stage = Stage::Calling;
            let tracked = &mut self.progress.lock().resources[resource];
            tracked.identity = Some(state);
            tracked.unseen = Some(state);
            tracked.writes += 1;
        }
        // What the call does next gets a row of its own in the table.
        sched::stop_or_unwind(&Point::new(Action::Edge, Location::caller()));
    }

    pub(super) fn note_interference(&self, interference: Interference) {
        self.progress.lock().is_disturbed = true;
        self.setting.observations.lock().latest_interference = Some(interference);
    }
}
