//! The calls of one schedule, and the orders in which they could be made one at a time.

use super::subject::CallId;
use super::value::ValueId;
use crate::task::cancellation::Cancellation;

/// A thread that makes calls, by its number in the schedule. On the specification, the calls of
/// each lane are made by one thread too.
pub(super) type LaneId = usize;

/// The lane of the main thread.
pub(super) const MAIN_LANE: LaneId = 0;

/// A call, with all that the specification needs to make it in the same way.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub(super) struct Request {
    pub(super) call: CallId,
    pub(super) lane: LaneId,
    /// What has dropped one of the call's futures, if anything has. `cancel_anywhere` may only
    /// cancel the call on the specification if it has cancelled the call here.
    pub(super) cancellation: Option<Cancellation>,
}

impl Request {
    pub(super) fn on_main_thread(call: CallId) -> Self {
        Self { call, lane: MAIN_LANE, cancellation: None }
    }
}

/// One call of a history. A history is a list of these, sorted by `start`.
///
/// A time is the number of the schedule's transitions that had begun.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) request: Request,
    /// The time at which the call began.
    pub(super) start: usize,
    /// `None` if the call never returned.
    pub(super) end: Option<Response>,
}

/// When a call returned, and with what.
#[derive(Clone, Copy, Debug)]
pub(super) struct Response {
    pub(super) time: usize,
    pub(super) value: ValueId,
}

impl Entry {
    pub(super) fn has_returned(&self) -> bool {
        self.end.is_some()
    }

    pub(super) fn return_time(&self) -> Option<usize> {
        self.end.map(|response| response.time)
    }

    pub(super) fn result(&self) -> Option<ValueId> {
        self.end.map(|response| response.value)
    }

    /// Whether this call had returned when `other` started.
    pub(super) fn precedes(&self, other: &Self) -> bool {
        self.return_time().is_some_and(|time| time < other.start)
    }
}

/// A call that has returned, with its result.
pub(super) type Returned = (Request, ValueId);

/// Calls made one at a time.
pub(super) type Order = Vec<Returned>;

/// Whether no two calls of `history` overlap.
pub(super) fn is_sequential(history: &[Entry]) -> bool {
    history.windows(2).all(|pair| pair[0].precedes(&pair[1]))
}

/// The calls of `history` that have returned, in the order in which they did.
pub(super) fn in_order_of_return(history: &[Entry]) -> Order {
    let mut entries = history.to_vec();
    entries.sort_by_key(Entry::return_time);
    entries.iter().filter_map(|entry| Some((entry.request, entry.result()?))).collect()
}

/// Every list that is left when some of the items at the `optional` positions are left out. The
/// whole list comes first.
pub(super) fn omissions<T: Copy>(items: &[T], optional: &[usize]) -> impl Iterator<Item = Vec<T>> {
    // Bit `n` of `omitted` says whether the item at `optional[n]` is left out.
    (0..1_usize << optional.len()).map(move |omitted| {
        let is_kept = |position: &usize| {
            let bit = optional.iter().position(|optional| optional == position);
            bit.is_none_or(|bit| omitted >> bit & 1 == 0)
        };
        (0..items.len()).filter(is_kept).map(|position| items[position]).collect()
    })
}
