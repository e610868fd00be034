//! Looks for an order of a history's calls in which the specification forbids one.
//!
//! From its start such a call may do anything, so it also excuses the results of those that return
//! later. It does not excuse one that had returned by then.

use crate::component::history::{Entry, Order};
use crate::component::specification::{Certainty, Reply, Specification};
use crate::component::subject::CallId;

/// Only a call that `is_suspect` counts. The error says how certain it is that there is none.
pub(super) fn forbidden_call(
    history: &[Entry],
    is_suspect: &dyn Fn(&Entry) -> bool,
    spec: &mut dyn Specification,
) -> Result<CallId, Certainty> {
    let mut search =
        Search { spec, is_suspect, order: Order::new(), certainty: Certainty::Certain };
    search.extend(history, usize::MAX).ok_or(search.certainty)
}

struct Search<'a> {
    spec: &'a mut dyn Specification,
    is_suspect: &'a dyn Fn(&Entry) -> bool,
    order: Order,
    certainty: Certainty,
}

impl Search<'_> {
    /// `went_wrong` is the earliest return of a call in the order that really gave another result.
    fn extend(&mut self, left: &[Entry], went_wrong: usize) -> Option<CallId> {
        if !left.iter().any(self.is_suspect) {
            return None;
        }
        let first_return = left.iter().filter_map(|entry| Some(entry.end?.0)).min();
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
                    Some((end, seen)) if seen != value => went_wrong.min(end),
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
    use crate::component::history::{Request, Returned};
    use crate::component::specification::{Queue, Replies};
    use crate::component::value::ValueId;

    /// Its one call gives zero, and may only be made once.
    struct Once;

    impl Specification for Once {
        fn replies(&mut self, order: &[Returned], _: Request, _: Option<Reply>) -> Replies {
            let reply = if order.is_empty() { Reply::Returns(ValueId(0)) } else { Reply::Forbids };
            Replies { seen: vec![reply], certainty: Certainty::Certain }
        }

        fn queue(&mut self, _: &[Returned], _: &[Request]) -> Result<Queue, Certainty> {
            Err(Certainty::Certain)
        }
    }

    #[test]
    fn a_wrong_result_is_only_excused_by_a_call_that_had_started() {
        let is_excused = |result, second_start| {
            let request = Request::on_main_thread(0);
            let first = Entry { request, start: 1, end: Some((3, ValueId(result))) };
            let second = Entry { request, start: second_start, end: None };
            forbidden_call(&[first, second], &|_| true, &mut Once).is_ok()
        };
        assert!(is_excused(0, 4));
        assert!(is_excused(1, 2));
        assert!(!is_excused(1, 4));
    }
}
