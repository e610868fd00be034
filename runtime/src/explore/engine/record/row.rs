//! A line of the table that a failure shows.

use crate::sched::{Action, CallSite, ThreadId};

/// What the table shows of one step.
#[derive(Clone, Default)]
pub(crate) struct Row {
    pub(crate) thread: ThreadId,
    /// The point that the thread went on from. `None` for what a thread does before its first
    /// point.
    pub(crate) step: Option<(Action, CallSite)>,
    /// The innermost function with contracts that the thread was in.
    pub(crate) operation: Option<&'static str>,
    /// In place of `step`: a call that instrumented code has made, with its place.
    pub(crate) call: Option<String>,
    /// What happened, one line each.
    pub(crate) notes: Vec<String>,
    /// Whether the row stands for the first poll of a task.
    pub(crate) starts_task: bool,
}

impl Row {
    /// Whether the row only shows that its thread ran, where the explorer saw nothing happen.
    pub(crate) fn is_marker(&self) -> bool {
        self.notes.is_empty() && (self.starts_task || matches!(self.step, Some((Action::After, _))))
    }
}
