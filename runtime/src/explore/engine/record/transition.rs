//! What one thread does from one point to its next. It may hold a step, or none, or several.

use crate::sched::{Access, Action, CallSite, Code, Moment, ObjectId, ThreadId};

/// The objects that a transition touched, each with its strongest access.
#[derive(Clone, Default, PartialEq, Hash)]
pub(crate) struct Footprint(pub(crate) Vec<(ObjectId, Access)>);

impl Footprint {
    pub(crate) fn of(objects: &[ObjectId], access: Access) -> Self {
        if let [only] = *objects {
            return Self(vec![(only, access)]);
        }
        let mut footprint = Self::default();
        objects.iter().for_each(|&object| footprint.add(object, access));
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
        other.0.iter().for_each(|&(object, access)| self.add(object, access));
    }
}

/// One choice of a schedule: the thread that goes on, and which of its point's options it takes.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Pick {
    pub(crate) thread: ThreadId,
    pub(crate) option: u32,
    /// How many deadlines pass before it although threads can run, because those only poll.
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
    pub(crate) options: u32,
    /// See [`Point::offers_mishaps`](crate::sched::Point::offers_mishaps).
    pub(crate) offers_mishaps: bool,
    /// See [`Point::code`](crate::sched::Point::code).
    pub(crate) code: Option<Code>,
}

#[derive(Clone)]
pub(crate) struct Transition {
    pub(crate) thread: ThreadId,
    pub(crate) option: u32,
    pub(crate) ticks: u32,
    pub(crate) action: Action,
    pub(crate) site: CallSite,
    /// See [`Point::code`](crate::sched::Point::code).
    #[cfg_attr(not(relyguar_instrumented), expect(dead_code))]
    pub(crate) code: Option<Code>,
    pub(crate) footprint: Footprint,
    /// Whether it needs several resources before it can start.
    pub(crate) is_joint: bool,
    /// Whether the option that it took is a [mishap](crate::sched::Point::offers_mishaps).
    pub(crate) is_mishap: bool,
    /// The positions of the transitions that ended the threads which it joined.
    pub(crate) joined: Vec<usize>,
    /// How many threads had been spawned by its end.
    pub(crate) threads: u32,
}

impl Transition {
    /// The choice that began it.
    pub(crate) fn pick(&self) -> Pick {
        Pick { thread: self.thread, option: self.option, ticks: self.ticks }
    }

    /// Whether the scenario added to its [history](ObjectId::HISTORY) in this transition.
    pub(crate) fn extends_history(&self) -> bool {
        self.footprint.0.iter().any(|(object, _)| *object == ObjectId::HISTORY)
    }
}

/// One thread has woken a [traced](crate::sched::trace_waker) waker that another had cloned.
#[derive(Clone)]
pub(crate) struct WakeUp {
    pub(crate) cloned: Moment,
    pub(crate) woken: Moment,
    /// What the transition that woke it had touched until then.
    pub(crate) footprint: Footprint,
}

/// A transition, as the schedule's table shows it.
#[derive(Clone, Default)]
pub(crate) struct Row {
    pub(crate) thread: ThreadId,
    /// `None` for what a thread does before its first choice.
    pub(crate) step: Option<(Action, CallSite)>,
    pub(crate) operation: Option<&'static str>,
    /// In place of a step: a call that instrumented code has made, with its place.
    pub(crate) call: Option<String>,
    pub(crate) notes: Vec<String>,
    /// Whether it only stands for the first poll of a task.
    pub(crate) starts_task: bool,
}

impl Row {
    /// Whether it only shows that its thread ran, where the explorer saw nothing happen.
    pub(crate) fn is_marker(&self) -> bool {
        self.notes.is_empty() && (self.starts_task || matches!(self.step, Some((Action::After, _))))
    }
}
