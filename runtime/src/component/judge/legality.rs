//! Looks for an order of a history's calls in which the specification forbids one.
//!
//! Once a forbidden call has started, the component may do anything. So that call also excuses a
//! wrong result that comes later. It does not excuse a call that had returned a wrong result by
//! then.

use crate::component::history::{Entry, Order};
use crate::component::specification::{Certainty, Reply, Specification};
use crate::component::subject::CallId;

/// Returns a call that `is_suspect`, and that the specification forbids after some order of other
/// calls. The error says how certain it is that there is no such call.
pub(super) fn forbidden_call(
    history: &[Entry],
    is_suspect: &dyn Fn(&Entry) -> bool,
    spec: &mut dyn Specification,
) -> Result<CallId, Certainty> {
    let mut search =
        Search { spec, is_suspect, order: Order::new(), certainty: Certainty::Certain };
    search.extend(history, usize::MAX).ok_or(search.certainty)
}

/// A depth-first search, which extends one order a call at a time.
struct Search<'a> {
    spec: &'a mut dyn Specification,
    is_suspect: &'a dyn Fn(&Entry) -> bool,
    order: Order,
    certainty: Certainty,
}

impl Search<'_> {
    /// Extends the order with the calls that are `left`, until one is forbidden.
    ///
    /// `went_wrong` is the earliest time at which a call of the order really returned another
    /// result than the order gives it. Only a call that had started by then can excuse that.
    fn extend(&mut self, left: &[Entry], went_wrong: usize) -> Option<CallId> {
        if !left.iter().any(self.is_suspect) {
            return None;
        }
        let first_return = left.iter().filter_map(Entry::return_time).min();
        let latest_start = first_return.unwrap_or(usize::MAX).min(went_wrong);
        for (index, entry) in left.iter().enumerate().filter(|(_, e)| e.start <= latest_start) {
            let replies = self.spec.replies(&self.order, entry.request, None);
            if replies.has(Reply::Forbids) && (self.is_suspect)(entry) {
                return Some(entry.request.call);
            }
            self.certainty = self.certainty.min(replies.certainty);
            let rest = [&left[..index], &left[index + 1..]].concat();
            for value in replies.values() {
                let went_wrong = match entry.end {
                    Some(response) if response.value != value => went_wrong.min(response.time),
                    _ => went_wrong,
                };
                self.order.push((entry.request, value));
                let found = self.extend(&rest, went_wrong);
                self.order.pop();
                if found.is_some() {
                    return found;
                }
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::component::history::{Request, Response, Returned};
    use crate::component::specification::{QueueKind, Replies};
    use crate::component::value::ValueId;

    /// A specification whose one call gives zero, and may only be made once.
    struct Once;

    impl Specification for Once {
        fn replies(&mut self, order: &[Returned], _: Request, _: Option<Reply>) -> Replies {
            let reply = if order.is_empty() { Reply::Returns(ValueId(0)) } else { Reply::Forbids };
            Replies { seen: vec![reply], certainty: Certainty::Certain }
        }

        fn queue(&mut self, _: &[Returned], _: &[Request]) -> Result<QueueKind, Certainty> {
            Err(Certainty::Certain)
        }
    }

    #[test]
    fn a_wrong_result_is_only_excused_by_a_call_that_had_started() {
        let is_excused = |result, second_start| {
            let request = Request::on_main_thread(0);
            let first = Entry {
                request,
                start: 1,
                end: Some(Response { time: 3, value: ValueId(result) }),
            };
            let second = Entry { request, start: second_start, end: None };
            forbidden_call(&[first, second], &|_| true, &mut Once).is_ok()
        };
        assert!(is_excused(0, 4));
        assert!(is_excused(1, 2));
        assert!(!is_excused(1, 4));
    }
}
