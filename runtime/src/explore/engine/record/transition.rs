//! What one thread does from one point to its next. That may hold one step on a resource, or none,
//! or several.

use crate::sched::{Access, Action, CallSite, Code, Moment, ObjectId, ThreadId};

/// The objects that a transition touched. Each is listed once, with its strongest access.
#[derive(Clone, Default, PartialEq, Hash)]
pub(crate) struct Footprint(pub(crate) Vec<(ObjectId, Access)>);

impl Footprint {
    /// The footprint that has the same `access` to each of `objects`.
    pub(crate) fn of(objects: &[ObjectId], access: Access) -> Self {
        if let [only] = *objects {
            return Self(vec![(only, access)]);
        }
        let mut footprint = Self::default();
        for &object in objects {
            footprint.add(object, access);
        }
        footprint
    }

    pub(crate) fn add(&mut self, object: ObjectId, access: Access) {
        for (known, how) in &mut self.0 {
            if *known == object {
                // What both reads and watches conflicts with everything.
                if *how != access {
                    *how = Access::Write;
                }
                return;
            }
        }
        self.0.push((object, access));
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        for &(object, access) in &other.0 {
            self.add(object, access);
        }
    }
}

/// One choice of a schedule: the thread that goes on, and which of its point's options it takes.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Pick {
    pub(crate) thread: ThreadId,
    pub(crate) option: u32,
    /// How many deadlines pass before this choice although threads can run, because those only
    /// poll.
    pub(crate) ticks: u32,
}

impl From<ThreadId> for Pick {
    fn from(thread: ThreadId) -> Self {
        Self { thread, option: 0, ticks: 0 }
    }
}

/// What a suspended thread will do next.
#[derive(Clone, Copy)]
pub(crate) struct Pending {
    pub(crate) action: Action,
    pub(crate) site: CallSite,
    /// In how many ways the thread can go on.
    pub(crate) options: u32,
    /// See [`Point::offers_mishaps`](crate::sched::Point::offers_mishaps).
    pub(crate) offers_mishaps: bool,
    /// See [`Point::code`](crate::sched::Point::code).
    pub(crate) code: Option<Code>,
}

/// What one thread did from one point to its next, with the choice that began it.
#[derive(Clone)]
pub(crate) struct Transition {
    pub(crate) thread: ThreadId,
    pub(crate) option: u32,
    /// See [`Pick::ticks`].
    pub(crate) ticks: u32,
    /// The kind of the point that it began at.
    pub(crate) action: Action,
    pub(crate) site: CallSite,
    /// See [`Point::code`](crate::sched::Point::code).
    #[cfg_attr(not(relyguar_instrumented), expect(dead_code))]
    pub(crate) code: Option<Code>,
    pub(crate) footprint: Footprint,
    /// Whether the transition needs several resources before it can start.
    pub(crate) is_joint: bool,
    /// Whether the option that it took is a [mishap](crate::sched::Point::offers_mishaps).
    pub(crate) is_mishap: bool,
    /// The positions of the transitions that ended the threads which it joined.
    pub(crate) joined: Vec<usize>,
    /// How many threads had been spawned by its end.
    pub(crate) threads: u32,
}

impl Transition {
    /// The choice that began the transition.
    pub(crate) fn pick(&self) -> Pick {
        Pick { thread: self.thread, option: self.option, ticks: self.ticks }
    }

    /// Whether the scenario added to its [history](ObjectId::HISTORY) in this transition.
    pub(crate) fn extends_history(&self) -> bool {
        self.footprint.0.iter().any(|(object, _)| *object == ObjectId::HISTORY)
    }
}

/// The waking of a [traced](crate::sched::trace_waker) waker, by another thread than cloned it.
#[derive(Clone)]
pub(crate) struct WakeUp {
    /// When the waker was cloned.
    pub(crate) cloned: Moment,
    pub(crate) woken: Moment,
    /// What the transition that woke the waker had touched until then.
    pub(crate) footprint: Footprint,
}
