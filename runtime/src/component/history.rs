//! The calls of one schedule, and the orders in which they could be made one at a time.

use super::subject::CallId;
use super::value::ValueId;
use crate::task::cancellation::Cancellation;

/// The main thread's lane.
pub(super) const MAIN_LANE: usize = 0;

/// A call, with all that the specification needs to make it in the same way.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub(super) struct Request {
    pub(super) call: CallId,
    /// The number of its thread.
    pub(super) lane: usize,
    /// What has dropped one of its futures. If `cancel_anywhere` has not, that may not cancel the
    /// specification's call either.
    pub(super) cancellation: Option<Cancellation>,
}

impl Request {
    pub(super) fn on_main_thread(call: CallId) -> Self {
        Self { call, lane: MAIN_LANE, cancellation: None }
    }
}

/// One call that was made. Its times count the schedule's steps.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) request: Request,
    pub(super) start: usize,
    /// When it returned, and with what.
    pub(super) end: Option<(usize, ValueId)>,
}

impl Entry {
    pub(super) fn has_returned(&self) -> bool {
        self.end.is_some()
    }

    /// Whether it had returned when `other` started.
    pub(super) fn precedes(&self, other: &Self) -> bool {
        self.end.is_some_and(|(end, _)| end < other.start)
    }
}

/// A call that has returned, with its result.
pub(super) type Returned = (Request, ValueId);

/// Calls made one at a time.
pub(super) type Order = Vec<Returned>;

/// Whether no two calls overlap. A history is sorted by the time of the calls' starts.
pub(super) fn is_sequential(history: &[Entry]) -> bool {
    history.windows(2).all(|pair| pair[0].precedes(&pair[1]))
}

/// The calls that have returned, in the order in which they did.
pub(super) fn in_order_of_return(history: &[Entry]) -> Order {
    let mut ends: Vec<_> =
        history.iter().filter_map(|entry| Some((entry.end?, entry.request))).collect();
    ends.sort_by_key(|((end, _), _)| *end);
    ends.into_iter().map(|((_, value), request)| (request, value)).collect()
}

/// Every list that is left when some of the items at the `optional` positions are left out. The
/// whole list comes first.
pub(super) fn omissions<T: Copy>(items: &[T], optional: &[usize]) -> impl Iterator<Item = Vec<T>> {
    (0..1_usize << optional.len()).map(move |omitted| {
        let is_kept = |position: &usize| {
            let bit = optional.iter().position(|optional| optional == position);
            bit.is_none_or(|bit| omitted >> bit & 1 == 0)
        };
        (0..items.len()).filter(is_kept).map(|position| items[position]).collect()
    })
}
