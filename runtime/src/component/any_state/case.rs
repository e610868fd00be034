//! One call, the states that it starts from, and what the environment does to it.

use super::resource::ResourceIndex;
use super::sets::StateId;
use super::states::GivenStates;
use crate::component::subject::CallId;
use crate::sched::ThreadId;
use std::fmt;

/// What the scenario of a replay string starts with, if it is a case.
pub(super) const MARK: char = 'a';

#[derive(Clone, PartialEq)]
pub(super) struct Case {
    pub(super) call: CallId,
    /// A state for each named resource.
    pub(super) start: Vec<StateId>,
    pub(super) moves: Vec<Move>,
}

/// A chance for the environment to act on one resource. Each of the call's threads numbers its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Chance {
    pub(super) thread: ThreadId,
    pub(super) number: usize,
    pub(super) resource: ResourceIndex,
}

/// What the environment does at one chance.
#[derive(Clone, PartialEq)]
pub(super) struct Move {
    pub(super) chance: Chance,
    /// The state after each of its steps. With none, it holds the resource while a `try_with!`
    /// looks.
    pub(super) route: Vec<StateId>,
}

impl Case {
    /// The reverse of `Display`, if the text fits these resources. `calls` is how many there are.
    pub(super) fn parse(text: &str, calls: usize, given: &[GivenStates]) -> Option<Self> {
        let numbers = |part: &str| part.split('.').map(|number| number.parse().ok()).collect();
        let parts: Vec<Vec<usize>> =
            text.strip_prefix(MARK)?.split('_').map(numbers).collect::<Option<_>>()?;
        let (first, moves) = parts.split_first()?;
        let (&call, start) = first.split_first()?;
        let is_given = |resource: ResourceIndex, state: StateId| {
            given.get(resource).is_some_and(|states| state < states.len())
        };
        let fits = call < calls
            && start.len() == given.len()
            && start.iter().enumerate().all(|(resource, state)| is_given(resource, *state));
        let parse_move = |numbers: &Vec<usize>| {
            let (&[thread, number, resource], route) = numbers.split_first_chunk()?;
            let chance = Chance { thread: ThreadId(thread.try_into().ok()?), number, resource };
            let fits = route.iter().all(|state| is_given(resource, *state));
            fits.then(|| Move { chance, route: route.to_vec() })
        };
        let moves = moves.iter().map(parse_move).collect::<Option<_>>()?;
        fits.then(|| Self { call, start: start.to_vec(), moves })
    }
}

/// As replay strings hold it: the call and its start, then each move after a `_`. A move is its
/// chance's thread, number and resource, then its route. Numbers are joined by `.`.
impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{MARK}{}", self.call)?;
        self.start.iter().try_for_each(|state| write!(f, ".{state}"))?;
        for Move { chance: Chance { thread, number, resource }, route } in &self.moves {
            write!(f, "_{thread}.{number}.{resource}")?;
            route.iter().try_for_each(|state| write!(f, ".{state}"))?;
        }
        Ok(())
    }
}
