//! The operation that a report blames.

use crate::check::report::{FailureKind, ThreadName, Violation};
use crate::sched::{self, Blame, ClauseSource, Event, Fault};

/// Where a function's clauses are written. A trait method's own and those of its impl come into force
/// one after the other, as if they were two functions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Declared {
    OnFunction,
    InTrait,
    InImpl,
}

/// A running operation, and the thread that called it.
#[derive(Clone)]
pub(crate) struct Caller {
    pub(crate) operation: &'static str,
    #[cfg_attr(not(feature = "testing"), allow(dead_code))]
    pub(crate) declared: Declared,
    thread: ThreadName,
    /// Whether the thread had done nothing else in its call of a component. See [`Blame`].
    pub(crate) is_direct: bool,
}

impl Caller {
    #[inline]
    pub(in crate::check) fn new(operation: &'static str, declared: Declared) -> Self {
        let is_direct = sched::current().is_some_and(sched::Scheduler::leave_start_of_call);
        Self { operation, declared, thread: ThreadName::current(), is_direct }
    }

    /// Starts a report about one of the operation's clauses.
    pub(crate) fn violation(
        &self,
        kind: FailureKind,
        summary: String,
        clause: ClauseSource,
    ) -> Violation {
        self.blame(Fault::Clause);
        Violation::new(kind, summary)
            .clause(clause)
            .row("operation", format_args!("`{}`, called on {}", self.operation, self.thread))
    }

    /// Tells the explorer whose clause the next violation is about.
    pub(super) fn blame(&self, fault: Fault) {
        if let ThreadName::Explored(caller) = self.thread {
            sched::notify(Event::Blames(Blame { caller, is_direct: self.is_direct, fault }));
        }
    }
}
