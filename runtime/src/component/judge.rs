//! Looks for an order of a history's calls that the specification agrees with.
//!
//! This is the search of Wing and Gong (JPDC 1993) for a linearization (Herlihy and Wing, TOPLAS
//! 1990), with one more condition for the calls that never returned.

use super::subject::CallId;
use super::value::ValueId;

/// One call that was made. Its times count the schedule's steps.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) call: CallId,
    /// The number of its thread. The main one's is zero.
    pub(super) lane: usize,
    pub(super) start: usize,
    /// When it returned, and with what.
    pub(super) end: Option<(usize, ValueId)>,
}

/// Calls made one at a time, with their results.
pub(super) type Order = Vec<(CallId, ValueId)>;

/// What the specification may do with a call.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub(super) enum Reply {
    Returns(ValueId),
    Blocks,
    /// Its `requires` is false.
    Forbids,
}

pub(super) trait Specification {
    /// Empty if it cannot give the results of `order` in the first place.
    fn replies(&mut self, order: &[(CallId, ValueId)], next: CallId) -> Vec<Reply>;
    /// Whether all of `calls` stay blocked, if each is made once the one before has blocked.
    fn blocks_all(&mut self, order: &[(CallId, ValueId)], calls: &[CallId]) -> bool;
}

/// The orders that a specification has been seen to give, as a tree. Most histories fit one of them,
/// which spares running it. It never knows a call to block, or to be forbidden.
#[derive(Default)]
pub(super) struct Witnesses(Vec<((CallId, ValueId), Witnesses)>);

impl Witnesses {
    pub(super) fn add(&mut self, order: impl Iterator<Item = (CallId, ValueId)>) {
        order.fold(self, |tree, call| {
            let known = tree.0.iter().position(|(known, _)| *known == call);
            let index = known.unwrap_or(tree.0.len());
            tree.0.extend(known.is_none().then(|| (call, Self::default())));
            &mut tree.0[index].1
        });
    }
}

impl Specification for Witnesses {
    fn replies(&mut self, order: &[(CallId, ValueId)], next: CallId) -> Vec<Reply> {
        let mut tree = &*self;
        for call in order {
            let Some((_, rest)) = tree.0.iter().find(|(known, _)| known == call) else {
                return Vec::new();
            };
            tree = rest;
        }
        let results = tree.0.iter().filter(|((call, _), _)| *call == next);
        results.map(|((_, value), _)| Reply::Returns(*value)).collect()
    }

    fn blocks_all(&mut self, _: &[(CallId, ValueId)], _: &[CallId]) -> bool {
        false
    }
}

/// Where an order stops fitting: the specification gives these replies to the entry's call.
pub(super) struct DeadEnd {
    pub(super) order: Order,
    pub(super) entry: Entry,
    pub(super) replies: Vec<Reply>,
}

/// Calls that have not returned must block on the specification, after all that have. The error
/// says why no order fits.
pub(super) fn judge(history: &[Entry], spec: &mut dyn Specification) -> Result<(), Vec<DeadEnd>> {
    let (mut returned, blocked): (Vec<Entry>, Vec<Entry>) =
        history.iter().partition(|entry| entry.end.is_some());
    returned.sort_by_key(|entry| entry.end);
    let mut search = Search { spec, blocked, order: Order::new(), dead_ends: Vec::new() };
    // Most histories fit in the order of their returns, which takes one question and not one a call.
    let quick: Order =
        returned.iter().filter_map(|entry| Some((entry.call, entry.end?.1))).collect();
    if let Some((&(call, value), earlier)) = quick.split_last()
        && search.spec.replies(earlier, call).contains(&Reply::Returns(value))
    {
        search.order = quick;
        if search.explains_the_blocked() {
            return Ok(());
        }
        (search.order, search.dead_ends) = Default::default();
    }
    if search.extend(&returned) { Ok(()) } else { Err(search.dead_ends) }
}

struct Search<'a> {
    spec: &'a mut dyn Specification,
    blocked: Vec<Entry>,
    order: Order,
    dead_ends: Vec<DeadEnd>,
}

impl Search<'_> {
    /// `left` is sorted by the time of return.
    fn extend(&mut self, left: &[Entry]) -> bool {
        let Some((first_return, _)) = left.first().and_then(|entry| entry.end) else {
            return self.explains_the_blocked();
        };
        for (index, &entry) in left.iter().enumerate().filter(|(_, e)| e.start <= first_return) {
            let value = entry.end.expect("it returned").1;
            let replies = self.spec.replies(&self.order, entry.call);
            if !replies.contains(&Reply::Returns(value)) {
                self.dead_ends.push(DeadEnd { order: self.order.clone(), entry, replies });
                continue;
            }
            self.order.push((entry.call, value));
            if self.extend(&[&left[..index], &left[index + 1..]].concat()) {
                return true;
            }
            self.order.pop();
        }
        false
    }

    fn explains_the_blocked(&mut self) -> bool {
        let mut dead_ends = Vec::new();
        for entry in self.blocked.clone() {
            let replies = self.spec.replies(&self.order, entry.call);
            if !replies.contains(&Reply::Blocks) {
                dead_ends.push(DeadEnd { order: self.order.clone(), entry, replies });
            }
        }
        // A wait with `order = fifo` may only be blocked by an older one.
        let mut calls: Vec<CallId> = self.blocked.iter().map(|entry| entry.call).collect();
        let fits = dead_ends.is_empty()
            || (dead_ends.len() < calls.len() && self.block_in_turn(&mut calls, 0));
        self.dead_ends.append(&mut dead_ends);
        fits
    }

    /// Tries every order of the calls from position `fixed` on.
    fn block_in_turn(&mut self, calls: &mut [CallId], fixed: usize) -> bool {
        if fixed + 1 == calls.len() {
            return self.spec.blocks_all(&self.order, calls);
        }
        (fixed..calls.len()).any(|next| {
            calls.swap(fixed, next);
            let fits = self.block_in_turn(calls, fixed + 1);
            calls.swap(fixed, next);
            fits
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fastrand::Rng;

    /// A state machine drawn at random: for each state and call, the reply and the next state.
    struct Machine([[(Reply, usize); 3]; 4]);

    impl Machine {
        fn state_after(&self, order: &[(CallId, ValueId)]) -> Option<usize> {
            order.iter().try_fold(0, |state, &(call, value)| {
                let (reply, next) = self.0[state][call];
                (reply == Reply::Returns(value)).then_some(next)
            })
        }
    }

    impl Specification for Machine {
        fn replies(&mut self, order: &[(CallId, ValueId)], next: CallId) -> Vec<Reply> {
            self.state_after(order).map(|state| self.0[state][next].0).into_iter().collect()
        }

        fn blocks_all(&mut self, order: &[(CallId, ValueId)], calls: &[CallId]) -> bool {
            calls.iter().all(|&call| self.replies(order, call) == [Reply::Blocks])
        }
    }

    fn permutations(entries: &[Entry]) -> Vec<Vec<Entry>> {
        let Some((first, rest)) = entries.split_first() else { return vec![Vec::new()] };
        let insertions = |order: Vec<Entry>| {
            (0..=order.len()).map(move |at| [&order[..at], &[*first], &order[at..]].concat())
        };
        permutations(rest).into_iter().flat_map(insertions).collect()
    }

    fn by_brute_force(history: &[Entry], machine: &mut Machine) -> bool {
        let (returned, blocked): (Vec<Entry>, Vec<Entry>) =
            history.iter().partition(|entry| entry.end.is_some());
        let blocked: Vec<CallId> = blocked.iter().map(|entry| entry.call).collect();
        permutations(&returned).into_iter().any(|entries| {
            let keeps_time = (0..entries.len()).all(|at| {
                entries[at..].iter().all(|later| later.end.unwrap().0 >= entries[at].start)
            });
            let order: Order = entries.iter().map(|e| (e.call, e.end.unwrap().1)).collect();
            keeps_time
                && machine.state_after(&order).is_some()
                && machine.blocks_all(&order, &blocked)
        })
    }

    #[test]
    fn the_search_agrees_with_brute_force() {
        let (mut rng, mut verdicts) = (Rng::with_seed(1), [0; 2]);
        for _ in 0..5000 {
            let reply = |rng: &mut Rng| match rng.u32(..8) {
                0 | 1 => Reply::Blocks,
                2 => Reply::Forbids,
                _ => Reply::Returns(ValueId(rng.usize(..2))),
            };
            let mut machine =
                Machine([(); 4].map(|()| [(); 3].map(|()| (reply(&mut rng), rng.usize(..4)))));
            let entry = |lane| {
                let (call, start) = (rng.usize(..3), rng.usize(..6));
                let end =
                    (rng.u32(..6) > 0).then(|| (start + rng.usize(..5), ValueId(rng.usize(..2))));
                Entry { call, lane, start, end }
            };
            let history: Vec<Entry> = (0..verdicts.iter().sum::<usize>() % 6).map(entry).collect();
            let fits = by_brute_force(&history, &mut machine);
            assert_eq!(judge(&history, &mut machine).is_ok(), fits, "{history:?}");
            let mut witnesses = Witnesses::default();
            for entries in permutations(&history) {
                let order = entries.iter().map_while(|e| Some((e.call, e.end?.1)));
                let order: Order = order.collect();
                let possible =
                    (0..=order.len()).rfind(|&n| machine.state_after(&order[..n]).is_some());
                witnesses.add(order.into_iter().take(possible.unwrap()));
            }
            let all_return = history.iter().all(|entry| entry.end.is_some());
            assert_eq!(judge(&history, &mut witnesses).is_ok(), fits && all_return, "{history:?}");
            verdicts[usize::from(fits && history.len() > 1)] += 1;
        }
        assert!(verdicts.iter().all(|count| *count > 100), "{verdicts:?}");
    }
}
