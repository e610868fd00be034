//! Looks for an order of a history's calls that the specification agrees with.
//!
//! This is the search of Wing and Gong (JPDC 1993) for a linearization (Herlihy and Wing, TOPLAS
//! 1990), with one more condition for the calls that never returned.

use crate::component::history::{Entry, Order, Request, in_order_of_return};
use crate::component::specification::{Certainty, Queue, Reply, Specification};

/// An order that explains a history.
pub(super) struct Fit {
    /// The calls that returned.
    pub(super) order: Order,
    /// What keeps the others blocked, if some are only blocked behind each other.
    pub(super) queue: Option<Queue>,
}

/// Why no order explains a history.
pub(super) struct Misfit {
    pub(super) dead_ends: Vec<DeadEnd>,
    pub(super) certainty: Certainty,
}

/// Where an order stops fitting: the specification gives these replies to the entry's call.
pub(super) struct DeadEnd {
    pub(super) order: Order,
    pub(super) entry: Entry,
    pub(super) replies: Vec<Reply>,
}

/// Calls that have not returned must block on the specification, after all that have.
pub(super) fn judge(history: &[Entry], spec: &mut dyn Specification) -> Result<Fit, Misfit> {
    let (mut returned, blocked): (Vec<Entry>, Vec<Entry>) =
        history.iter().partition(|entry| entry.has_returned());
    // Most histories fit in the order of their returns, which takes one question and not one a call.
    let quick = in_order_of_return(history);
    if let Some((&(request, value), earlier)) = quick.split_last()
        && spec.replies(earlier, request, Some(Reply::Returns(value))).has(Reply::Returns(value))
        && let Some(fit) = Search::new(spec, &blocked, quick).explain_the_blocked()
    {
        return Ok(fit);
    }
    returned.sort_by_key(|entry| entry.end);
    let mut search = Search::new(spec, &blocked, Order::new());
    search.extend(&returned).ok_or(search.misfit)
}

struct Search<'a> {
    spec: &'a mut dyn Specification,
    blocked: &'a [Entry],
    order: Order,
    misfit: Misfit,
}

impl<'a> Search<'a> {
    fn new(spec: &'a mut dyn Specification, blocked: &'a [Entry], order: Order) -> Self {
        let misfit = Misfit { dead_ends: Vec::new(), certainty: Certainty::Certain };
        Self { spec, blocked, order, misfit }
    }

    /// `left` is sorted by the time of return.
    fn extend(&mut self, left: &[Entry]) -> Option<Fit> {
        let Some((first_return, _)) = left.first().and_then(|entry| entry.end) else {
            return self.explain_the_blocked();
        };
        for (index, &entry) in left.iter().enumerate().filter(|(_, e)| e.start <= first_return) {
            let (_, value) = entry.end.expect("it returned");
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

    /// Whether the entry's call can give `reply` after the order so far. If not, that is a dead end.
    fn allows(&mut self, entry: Entry, reply: Reply) -> bool {
        let replies = self.spec.replies(&self.order, entry.request, Some(reply));
        if replies.has(reply) {
            return true;
        }
        self.misfit.certainty = self.misfit.certainty.min(replies.certainty);
        let order = self.order.clone();
        self.misfit.dead_ends.push(DeadEnd { order, entry, replies: replies.seen });
        false
    }

    fn explain_the_blocked(&mut self) -> Option<Fit> {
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
        Some(Fit { order: self.order.clone(), queue })
    }

    /// A fair wait may only be blocked by an older one. This tries every order of the calls from
    /// position `fixed` on.
    fn find_queue(&mut self, waiting: &mut [Request], fixed: usize) -> Option<Queue> {
        if fixed + 1 == waiting.len() {
            let answer = self.spec.queue(&self.order, waiting);
            if let Err(certainty) = answer {
                self.misfit.certainty = self.misfit.certainty.min(certainty);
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
    use crate::component::history::Returned;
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

        fn queue(&mut self, _: &[Returned], _: &[Request]) -> Result<Queue, Certainty> {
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
            let order: Order = entries.iter().map(|e| (e.request, e.end.unwrap().1)).collect();
            let blocks_the_rest = |state: usize| {
                blocked.iter().all(|entry| machine.0[state][entry.request.call].0 == Reply::Blocks)
            };
            keeps_time && machine.state_after(&order).is_some_and(blocks_the_rest)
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
                Entry { request: Request { call, lane, cancellation: None }, start, end }
            };
            let history: Vec<Entry> = (0..verdicts.iter().sum::<usize>() % 6).map(entry).collect();
            let fits = by_brute_force(&history, &machine);
            assert_eq!(judge(&history, &mut machine).is_ok(), fits, "{history:?}");
            verdicts[usize::from(fits && history.len() > 1)] += 1;
        }
        assert!(verdicts.iter().all(|count| *count > 100), "{verdicts:?}");
    }
}
