//! One choice of the systematic search.

use crate::explore::engine::{Footprint, Pending};
use crate::sched::{Access, ThreadId};

/// A member of a sleep set: a transition that has been explored from some earlier node, and need
/// not be again until one that conflicts with it has run.
#[derive(Clone)]
pub(super) struct SleepingThread {
    pub(super) thread: ThreadId,
    pub(super) footprint: Footprint,
    /// The highest number that an object had at that earlier node. Objects above it were numbered
    /// after the runs parted, so any of them may be any other.
    pub(super) last_object: u32,
}

/// One choice on the path that the search is at.
pub(super) struct ChoiceNode {
    /// The threads that can run here.
    pub(super) enabled: Vec<ThreadId>,
    /// The threads to try here, which the literature calls the backtrack set.
    pub(super) to_try: Vec<ThreadId>,
    /// How many of those have been tried, the last of them in this run. At least one has.
    pub(super) tried: usize,
    /// How many awake threads were about to conflict with the first choice. Each is likely to be
    /// tried.
    pub(super) rivals: usize,
    /// The sleep set.
    pub(super) asleep: Vec<SleepingThread>,
    /// The highest number that an object has here.
    pub(super) last_object: u32,
    /// The option that the current thread takes.
    pub(super) option: u32,
    /// What the transitions of that thread's earlier options have touched.
    pub(super) touched: Footprint,
    /// The transition of the current choice, once it has been taken.
    pub(super) taken: Option<(Pending, Footprint)>,
}

impl ChoiceNode {
    /// The thread that is tried here in this run.
    pub(super) fn thread(&self) -> ThreadId {
        self.to_try[self.tried - 1]
    }

    /// Whether the search tries `thread` here already, or need not.
    pub(super) fn covers(&self, thread: ThreadId) -> bool {
        self.to_try.contains(&thread) || is_asleep(&self.asleep, thread)
    }

    /// Has the search try `thread` here, unless that is covered.
    pub(super) fn cover(&mut self, thread: ThreadId) {
        if !self.covers(thread) {
            self.to_try.push(thread);
        }
    }

    /// Has the search try each thread that can run here, unless that is covered.
    pub(super) fn cover_all(&mut self) {
        for position in 0..self.enabled.len() {
            self.cover(self.enabled[position]);
        }
    }
}

pub(super) fn is_asleep(sleep_set: &[SleepingThread], thread: ThreadId) -> bool {
    sleep_set.iter().any(|sleeper| sleeper.thread == thread)
}

/// Whether the order of two accesses to one object matters.
pub(super) fn conflict(a: Access, b: Access) -> bool {
    a == Access::Write || a != b
}
