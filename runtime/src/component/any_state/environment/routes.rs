//! Where a series of allowed steps can lead, by breadth-first search over the given states.

use crate::check::progress::Letter;
use crate::component::any_state::sets::{Relation, StateId, StateSet};
use std::collections::BTreeSet;

/// A search tells apart at most this many sets of letters. Formulas with two atoms have no more.
const MOST_HISTORIES: usize = 16;

/// Where a step starts: in a given state, or in the resource's real one, which need not be given.
pub(super) type Origin = Option<StateId>;

/// The steps that some clauses all allow.
pub(super) struct Steps<'a> {
    pub(super) states: usize,
    /// Where they allow a step from the real state to lead.
    pub(super) first: StateSet,
    pub(super) relations: Vec<&'a Relation>,
}

impl Steps<'_> {
    pub(super) fn from(&self, origin: Origin) -> StateSet {
        let Some(state) = origin else { return self.first.clone() };
        let mut allowed = StateSet::full(self.states);
        self.relations.iter().for_each(|relation| allowed.intersect(&relation[state]));
        allowed
    }
}

/// Routes from the real state, as a tree. Each node is the end of one, and shorter ones come first.
#[derive(Clone, Default, PartialEq)]
pub(in crate::component::any_state) struct Routes(pub Vec<Node>);

#[derive(Clone, Copy, PartialEq)]
pub(in crate::component::any_state) struct Node {
    pub(super) state: StateId,
    pub(super) parent: Option<usize>,
    /// The atoms of a formula that are true of the step which leads here, and of the state before
    /// it.
    pub(super) letter: Letter,
}

/// Divides the steps from one state by their letters.
pub(super) type Spelling<'a> = dyn FnMut(Origin, StateSet) -> Vec<(Letter, StateSet)> + 'a;

impl Routes {
    /// The route of these steps, and its prefixes.
    pub(super) fn along(route: &[StateId]) -> Self {
        let node =
            |(index, &state): (usize, _)| Node { state, parent: index.checked_sub(1), letter: 0 };
        Self(route.iter().enumerate().map(node).collect())
    }

    /// One shortest route to each state that can be reached.
    pub(super) fn shortest(steps: &Steps<'_>) -> Self {
        Self::by_letters(steps, &mut |_, allowed| vec![(0, allowed)])
    }

    /// One shortest route to each state, for each set of letters that a route there can spell.
    pub(super) fn by_letters(steps: &Steps<'_>, spell: &mut Spelling<'_>) -> Self {
        // The sets of letters so far, each with the states that have been reached by spelling it.
        let mut histories = vec![(BTreeSet::new(), StateSet::empty(steps.states))];
        let (mut nodes, mut history_of) = (Vec::<Node>::new(), Vec::<usize>::new());
        let mut parent: Option<usize> = None;
        loop {
            let origin = parent.map(|parent| nodes[parent].state);
            let before = parent.map_or(0, |parent| history_of[parent]);
            for (letter, allowed) in spell(origin, steps.from(origin)) {
                let history = extend(&mut histories, before, letter, steps.states);
                let reached = &mut histories[history].1;
                for state in allowed.without(reached) {
                    reached.insert(state);
                    nodes.push(Node { state, parent, letter });
                    history_of.push(history);
                }
            }
            parent = Some(parent.map_or(0, |parent| parent + 1));
            if parent == Some(nodes.len()) {
                return Self(nodes);
            }
        }
    }

    /// The nodes of the route that ends at `end`, first step first.
    pub(super) fn nodes_to(&self, end: usize) -> Vec<Node> {
        let parent = |node: &Node| node.parent.map(|parent| self.0[parent]);
        let mut nodes: Vec<Node> = std::iter::successors(Some(self.0[end]), parent).collect();
        nodes.reverse();
        nodes
    }

    pub(super) fn states_to(&self, end: usize) -> Vec<StateId> {
        self.nodes_to(end).iter().map(|node| node.state).collect()
    }

    /// A shortest route of `steps` whose last step `demands` does not allow.
    pub(super) fn breaking(&self, steps: &Steps<'_>, demands: &Steps<'_>) -> Option<Vec<StateId>> {
        let mut ends = [None].into_iter().chain((0..self.0.len()).map(Some));
        ends.find_map(|end: Option<usize>| {
            let origin = end.map(|end| self.0[end].state);
            let &forbidden = steps.from(origin).without(&demands.from(origin)).first()?;
            let mut route = end.map_or_else(Vec::new, |end| self.states_to(end));
            route.push(forbidden);
            Some(route)
        })
    }
}

/// The position of the set that has `letter`, and all that the set at `before` has.
fn extend(
    histories: &mut Vec<(BTreeSet<Letter>, StateSet)>,
    before: usize,
    letter: Letter,
    states: usize,
) -> usize {
    if histories[before].0.contains(&letter) {
        return before;
    }
    let mut letters = histories[before].0.clone();
    letters.insert(letter);
    match histories.iter().position(|(known, _)| *known == letters) {
        Some(known) => known,
        None if histories.len() == MOST_HISTORIES => before,
        None => {
            histories.push((letters, StateSet::empty(states)));
            histories.len() - 1
        }
    }
}
