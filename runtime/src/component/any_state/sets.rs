//! Sets of given states, and relations between them.

/// A position in the list of one resource's given states.
pub(super) type StateId = usize;

const BITS: usize = u64::BITS as usize;

/// One bit for each given state. Sets that meet must be for the same number of states.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct StateSet(pub(super) Vec<u64>);

/// For each state, those that a step from it may lead to.
pub(super) type Relation = Vec<StateSet>;

impl StateSet {
    pub(super) fn empty(states: usize) -> Self {
        Self(vec![0; states.div_ceil(BITS)])
    }

    pub(super) fn full(states: usize) -> Self {
        let mut words = vec![u64::MAX; states / BITS];
        if !states.is_multiple_of(BITS) {
            words.push((1 << (states % BITS)) - 1);
        }
        Self(words)
    }

    pub(super) fn contains(&self, state: StateId) -> bool {
        self.0[state / BITS] >> (state % BITS) & 1 == 1
    }

    pub(super) fn insert(&mut self, state: StateId) {
        self.0[state / BITS] |= 1 << (state % BITS);
    }

    pub(super) fn intersect(&mut self, other: &Self) {
        for (word, other) in self.0.iter_mut().zip(&other.0) {
            *word &= other;
        }
    }

    /// The states of this set that are not in `other`, lowest first.
    pub(super) fn without(&self, other: &Self) -> Vec<StateId> {
        let mut states = Vec::new();
        for (index, (word, other)) in self.0.iter().zip(&other.0).enumerate() {
            let mut rest = word & !other;
            while rest != 0 {
                states.push(index * BITS + rest.trailing_zeros() as usize);
                rest &= rest - 1;
            }
        }
        states
    }

    pub(super) fn members(&self) -> Vec<StateId> {
        self.without(&Self(vec![0; self.0.len()]))
    }
}

/// Splits a position in a product of lists with these `lengths` into one position in each. The last
/// list varies fastest.
pub(super) fn split(mut position: usize, lengths: &[usize]) -> Vec<StateId> {
    let mut parts = vec![0; lengths.len()];
    for (part, length) in parts.iter_mut().zip(lengths).rev() {
        *part = position % length;
        position /= length;
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_set_has_exactly_its_states_whether_or_not_they_fill_a_word() {
        for states in [1, 63, 64, 65, 128] {
            assert!(StateSet::full(states).members().into_iter().eq(0..states));
        }
    }
}
