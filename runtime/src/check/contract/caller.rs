//! The operation that a report blames.

use crate::check::report::{ThreadName, Violation};
use crate::sched::ClauseSource;

/// A running operation, and the thread that called it.
pub(crate) struct Caller {
    pub(crate) operation: &'static str,
    pub(super) thread: ThreadName,
}

impl Caller {
    /// The start of a report about one of its clauses.
    pub(crate) fn violation(
        &self,
        heading: &str,
        summary: String,
        clause: ClauseSource,
    ) -> Violation {
        Violation::new(heading, summary)
            .clause(clause)
            .row("operation", format_args!("`{}`, called on {}", self.operation, self.thread))
    }
}
