//! Looks for an order of a history's calls that the specification agrees with.
//!
//! This is the search of Wing and Gong (JPDC 1993) for a linearization (Herlihy and Wing, TOPLAS
//! 1990), with one more condition for the calls that never returned.

use crate::component::history::{Entry, Order, Request, in_order_of_return};
use crate::component::specification::{Certainty, QueueKind, Reply, Specification};

/// An order that explains a history.
pub(super) struct Linearization {
    /// The calls that returned.
    pub(super) order: Order,
    /// Why the other calls stay blocked, if some of them are only blocked behind another.
    pub(super) queue: Option<QueueKind>,
}

/// Why no order explains a history.
pub(super) struct NoOrder {
    pub(super) dead_ends: Vec<DeadEnd>,
    /// How certain it is that the specification could not have got past a dead end.
    pub(super) certainty: Certainty,
}

/// Where an order stops fitting: after `order`, the specification only gives `replies` to the call
/// `entry`.
pub(super) struct DeadEnd {
    pub(super) order: Order,
    pub(super) entry: Entry,
    pub(super) replies: Vec<Reply>,
}

/// Looks for an order that explains `history`.
///
/// The calls that have not returned must block on the specification, after all the calls that have.
pub(super) fn linearize(
    history: &[Entry],
    spec: &mut dyn Specification,
) -> Result<Linearization, NoOrder> {
    let (mut returned, blocked): (Vec<Entry>, Vec<Entry>) =
        history.iter().partition(|entry| entry.has_returned());
    // Most histories fit in the order of their returns, which takes one question and not one a
    // call.
    let quick = in_order_of_return(history);
    if let Some((&(request, value), earlier)) = quick.split_last()
        && spec.replies(earlier, request, Some(Reply::Returns(value))).has(Reply::Returns(value))
        && let Some(fit) = Search::new(spec, &blocked, quick).explain_the_blocked()
    {
        return Ok(fit);
    }
    returned.sort_by_key(Entry::return_time);
    let mut search = Search::new(spec, &blocked, Order::new());
    search.extend(&returned).ok_or(search.no_order)
}

/// A depth-first search, which extends one order a call at a time.
struct Search<'a> {
    spec: &'a mut dyn Specification,
    /// The calls that never returned.
    blocked: &'a [Entry],
    order: Order,
    no_order: NoOrder,
}

impl<'a> Search<'a> {
    fn new(spec: &'a mut dyn Specification, blocked: &'a [Entry], order: Order) -> Self {
        let no_order = NoOrder { dead_ends: Vec::new(), certainty: Certainty::Certain };
        Self { spec, blocked, order, no_order }
    }

    /// Extends the order with all the calls that are `left`, which are sorted by the time of their
    /// return.
    fn extend(&mut self, left: &[Entry]) -> Option<Linearization> {
        let Some(first_return) = left.first().and_then(Entry::return_time) else {
            return self.explain_the_blocked();
        };
        // A call that began after another had returned must come after that one.
        for (index, &entry) in left.iter().enumerate().filter(|(_, e)| e.start <= first_return) {
            let value = entry.result().expect("it returned");
            if !self.allows(entry, Reply::Returns(value)) {
                continue;
            }
            self.order.push((entry.request, value));
            if let Some(fit) = self.extend(&[&left[..index], &left[index + 1..]].concat()) {
                return Some(fit);
            }
            self.order.pop();
        }
        None
    }

    /// Whether the entry's call can give `reply` after the order so far. If not, that is a dead
    /// end.
    fn allows(&mut self, entry: Entry, reply: Reply) -> bool {
        let replies = self.spec.replies(&self.order, entry.request, Some(reply));
        if replies.has(reply) {
            return true;
        }
        self.no_order.certainty = self.no_order.certainty.min(replies.certainty);
        let order = self.order.clone();
        self.no_order.dead_ends.push(DeadEnd { order, entry, replies: replies.seen });
        false
    }

    /// Completes the order, if the calls that never returned can all stay blocked after it.
    fn explain_the_blocked(&mut self) -> Option<Linearization> {
        let blocked = self.blocked;
        let block_alone =
            blocked.iter().filter(|&&entry| self.allows(entry, Reply::Blocks)).count();
        let queue = if block_alone == blocked.len() {
            None
        } else if block_alone > 0 {
            let mut waiting: Vec<Request> = blocked.iter().map(|entry| entry.request).collect();
            Some(self.find_queue(&mut waiting, 0)?)
        } else {
            return None;
        };
        Some(Linearization { order: self.order.clone(), queue })
    }

    /// Looks for an order of arrival in which all of `waiting` stay blocked, since a fair wait may
    /// only be blocked by an older one. The calls before position `fixed` keep their places.
    fn find_queue(&mut self, waiting: &mut [Request], fixed: usize) -> Option<QueueKind> {
        if fixed + 1 == waiting.len() {
            let answer = self.spec.queue(&self.order, waiting);
            if let Err(certainty) = answer {
                self.no_order.certainty = self.no_order.certainty.min(certainty);
            }
            return answer.ok();
        }
        (fixed..waiting.len()).find_map(|next| {
            waiting.swap(fixed, next);
            let queue = self.find_queue(waiting, fixed + 1);
            waiting.swap(fixed, next);
            queue
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::component::history::{Response, Returned};
    use crate::component::specification::Replies;
    use crate::component::value::ValueId;
    use fastrand::Rng;

    /// A state machine drawn at random: for each state and call, the reply and the next state.
    struct Machine([[(Reply, usize); 3]; 4]);

    impl Machine {
        fn state_after(&self, order: &[Returned]) -> Option<usize> {
            order.iter().try_fold(0, |state, &(request, value)| {
                let (reply, next) = self.0[state][request.call];
                (reply == Reply::Returns(value)).then_some(next)
            })
        }
    }

    impl Specification for Machine {
        fn replies(&mut self, order: &[Returned], next: Request, _: Option<Reply>) -> Replies {
            let reply = self.state_after(order).map(|state| self.0[state][next.call].0);
            Replies { seen: reply.into_iter().collect(), certainty: Certainty::Certain }
        }

        fn queue(&mut self, _: &[Returned], _: &[Request]) -> Result<QueueKind, Certainty> {
            Err(Certainty::Certain)
        }
    }

    fn permutations(entries: &[Entry]) -> Vec<Vec<Entry>> {
        let Some((first, rest)) = entries.split_first() else { return vec![Vec::new()] };
        let insertions = |order: Vec<Entry>| {
            (0..=order.len()).map(move |at| [&order[..at], &[*first], &order[at..]].concat())
        };
        permutations(rest).into_iter().flat_map(insertions).collect()
    }

    fn by_brute_force(history: &[Entry], machine: &Machine) -> bool {
        let (returned, blocked): (Vec<Entry>, Vec<Entry>) =
            history.iter().partition(|entry| entry.has_returned());
        permutations(&returned).into_iter().any(|entries| {
            let keeps_time = (0..entries.len())
                .all(|at| entries[at..].iter().all(|later| !later.precedes(&entries[at])));
            let order: Order = entries.iter().map(|e| (e.request, e.result().unwrap())).collect();
            let blocks_the_rest = |state: usize| {
                blocked.iter().all(|entry| machine.0[state][entry.request.call].0 == Reply::Blocks)
            };
            keeps_time && machine.state_after(&order).is_some_and(blocks_the_rest)
        })
    }

    #[test]
    fn the_search_agrees_with_brute_force() {
        let mut rng = Rng::with_seed(1);
        let mut verdicts = [0; 2];
        for _ in 0..5000 {
            let reply = |rng: &mut Rng| match rng.u32(..8) {
                0 | 1 => Reply::Blocks,
                2 => Reply::Forbids,
                _ => Reply::Returns(ValueId(rng.usize(..2))),
            };
            let mut machine =
                Machine([(); 4].map(|()| [(); 3].map(|()| (reply(&mut rng), rng.usize(..4)))));
            let entry = |lane| {
                let call = rng.usize(..3);
                let start = rng.usize(..6);
                let end = (rng.u32(..6) > 0).then(|| Response {
                    time: start + rng.usize(..5),
                    value: ValueId(rng.usize(..2)),
                });
                Entry { request: Request { call, lane, cancellation: None }, start, end }
            };
            let history: Vec<Entry> = (0..verdicts.iter().sum::<usize>() % 6).map(entry).collect();
            let fits = by_brute_force(&history, &machine);
            assert_eq!(linearize(&history, &mut machine).is_ok(), fits, "{history:?}");
            verdicts[usize::from(fits && history.len() > 1)] += 1;
        }
        assert!(verdicts.iter().all(|count| *count > 100), "{verdicts:?}");
    }
}
