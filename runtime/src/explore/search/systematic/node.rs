//! One choice of the systematic search.

use crate::explore::engine::{Footprint, Pending};
use crate::sched::{Access, ThreadId};

pub(super) type Threads = Vec<ThreadId>;

/// A member of a sleep set: a transition that has been explored from some earlier node, and need
/// not be again until one that conflicts with it has run.
#[derive(Clone)]
pub(super) struct SleepingThread {
    pub(super) thread: ThreadId,
    pub(super) footprint: Footprint,
    /// Objects above this were numbered after the runs parted, so any of them may be any other.
    pub(super) objects: u32,
}

/// One choice on the path that the search is at.
pub(super) struct Node {
    /// The threads that can run here.
    pub(super) enabled: Threads,
    /// The threads to try here. The first `tried` have been, the last of them in this run.
    pub(super) marked: Threads,
    pub(super) tried: usize,
    /// How many awake threads were about to conflict with the first choice. Each is likely to be marked.
    pub(super) rivals: usize,
    /// The sleep set.
    pub(super) asleep: Vec<SleepingThread>,
    /// How many objects had been numbered by then.
    pub(super) objects: u32,
    /// The option of the current choice, and what the steps of its earlier options have touched.
    pub(super) option: u32,
    pub(super) touched: Footprint,
    /// The step of the current choice, once it has been taken.
    pub(super) taken: Option<(Pending, Footprint)>,
}

impl Node {
    pub(super) fn choice(&self) -> ThreadId {
        self.marked[self.tried - 1]
    }

    pub(super) fn covers(&self, thread: ThreadId) -> bool {
        self.marked.contains(&thread) || self.asleep.iter().any(|sleeper| sleeper.thread == thread)
    }
}

/// Whether the order of two accesses to one object matters.
pub(super) fn conflict(a: Access, b: Access) -> bool {
    a == Access::Write || a != b
}
