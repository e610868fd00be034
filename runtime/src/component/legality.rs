//! Looks for an order of a history's calls in which the specification forbids one.
//!
//! From its start such a call may do anything, so it also excuses the results of those that return
//! later. It does not excuse one that had returned by then.

use super::judge::{Entry, Order, Reply, Specification};
use super::subject::CallId;

pub(super) fn forbidden_call(history: &[Entry], spec: &mut dyn Specification) -> Option<CallId> {
    extend(&mut Order::new(), history, usize::MAX, spec)
}

/// `went_wrong` is the earliest return of a call in `order` that really gave another result.
fn extend(
    order: &mut Order,
    left: &[Entry],
    went_wrong: usize,
    spec: &mut dyn Specification,
) -> Option<CallId> {
    let first_return = left.iter().filter_map(|entry| Some(entry.end?.0)).min();
    let latest_start = first_return.unwrap_or(usize::MAX).min(went_wrong);
    for (index, entry) in left.iter().enumerate().filter(|(_, e)| e.start <= latest_start) {
        let rest = [&left[..index], &left[index + 1..]].concat();
        for reply in spec.replies(order, entry.call) {
            let value = match reply {
                Reply::Forbids => return Some(entry.call),
                Reply::Blocks => continue,
                Reply::Returns(value) => value,
            };
            let wrong = entry.end.filter(|(_, seen)| *seen != value);
            order.push((entry.call, value));
            let found = extend(
                order,
                &rest,
                wrong.map_or(went_wrong, |(end, _)| end.min(went_wrong)),
                spec,
            );
            order.pop();
            if found.is_some() {
                return found;
            }
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::super::value::ValueId;
    use super::*;

    /// Its one call gives zero, and may only be made once.
    struct Once;

    impl Specification for Once {
        fn replies(&mut self, order: &[(CallId, ValueId)], _: CallId) -> Vec<Reply> {
            vec![if order.is_empty() { Reply::Returns(ValueId(0)) } else { Reply::Forbids }]
        }

        fn blocks_all(&mut self, _: &[(CallId, ValueId)], _: &[CallId]) -> bool {
            false
        }
    }

    #[test]
    fn a_wrong_result_is_only_excused_by_a_call_that_had_started() {
        let is_excused = |result, second_start| {
            let first = Entry { call: 0, lane: 1, start: 1, end: Some((3, ValueId(result))) };
            let second = Entry { call: 0, lane: 2, start: second_start, end: None };
            forbidden_call(&[first, second], &mut Once).is_some()
        };
        assert!(is_excused(0, 4));
        assert!(is_excused(1, 2));
        assert!(!is_excused(1, 4));
    }
}
