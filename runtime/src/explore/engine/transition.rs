//! What one thread does from one point to its next. It may hold a step, or none, or several.

use crate::sched::{Access, Action, CallSite, ObjectId, ThreadId};
use smallvec::SmallVec;

/// The objects that a transition touched, each with its strongest access.
#[derive(Clone, Default, PartialEq)]
pub(in crate::explore) struct Footprint(pub(in crate::explore) SmallVec<[(ObjectId, Access); 4]>);

impl Footprint {
    pub(in crate::explore) fn add(&mut self, object: ObjectId, access: Access) {
        match self.0.iter_mut().find(|(known, _)| *known == object) {
            Some((_, known)) => *known = access.max(*known),
            None => self.0.push((object, access)),
        }
    }
}

/// What a suspended thread will do next.
#[derive(Clone, Copy)]
pub(in crate::explore) struct Pending {
    pub(in crate::explore) action: Action,
    pub(in crate::explore) site: CallSite,
}

#[derive(Clone)]
pub(in crate::explore) struct Transition {
    pub(in crate::explore) thread: ThreadId,
    pub(in crate::explore) action: Action,
    pub(in crate::explore) footprint: Footprint,
    /// Whether it needs several resources before it can start.
    pub(in crate::explore) is_joint: bool,
    /// The threads whose end it waited for.
    pub(in crate::explore) joined: SmallVec<[ThreadId; 2]>,
    /// How many threads had been spawned by its end.
    pub(in crate::explore) threads: u32,
}

/// A transition, as the schedule's table shows it.
#[derive(Clone, Default)]
pub(in crate::explore) struct Row {
    pub(in crate::explore) thread: ThreadId,
    /// `None` for what a thread does before its first choice.
    pub(in crate::explore) step: Option<(Action, CallSite)>,
    pub(in crate::explore) operation: Option<&'static str>,
    pub(in crate::explore) notes: Vec<String>,
}
