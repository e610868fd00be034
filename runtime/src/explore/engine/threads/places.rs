//! Where the suspended threads wait, for the report of a schedule that does not end.

use super::Threads;
use crate::check::report::{Origin, ThreadName};
use crate::explore::engine::record::{Pending, Row};
use crate::sched::{Action, ThreadId};

impl Threads {
    /// A line for each place where `thread` waits: its point, or each block that its task awaits.
    pub(crate) fn places(&self, thread: ThreadId) -> Vec<String> {
        let Some(pending) = self.pending(thread) else { return Vec::new() };
        let name = || ThreadName::Explored(thread);
        let execution = self.execution();
        let record = &execution.threads[thread.index()];
        if pending.code.is_some() {
            let Some((place, call)) = &record.last_call else { return Vec::new() };
            return vec![format!("{place}, on {}, in `{call}`", name())];
        }
        let describe = |site, operation| Origin { site, thread: name(), operation }.to_string();
        if pending.action == Action::Poll && !record.awaits.is_empty() {
            record.awaits.iter().map(|&(site, operation)| describe(site, operation)).collect()
        } else {
            vec![describe(pending.site, self.operation(thread))]
        }
    }

    /// Whether `thread` is a pending task that waits for no resource.
    pub(crate) fn awaits_only_a_waker(&self, thread: ThreadId) -> bool {
        self.pending(thread).is_some_and(|next| next.action == Action::Poll)
            && self.execution().threads[thread.index()].awaits.is_empty()
    }

    /// Adds a row for each thread whose wait has none yet: it has not queued, or it awaits a waker.
    pub(in crate::explore::engine) fn draw_blocked(&self) {
        if !self.is_drawing {
            return;
        }
        for thread in self.all() {
            let (step, note) = match self.pending(thread) {
                Some(Pending { action: Action::Block, site, .. }) => {
                    (Some((Action::Block, site)), "waits")
                }
                _ if self.awaits_only_a_waker(thread) => (None, "is never woken"),
                _ => continue,
            };
            let operation = self.operation(thread);
            let notes = vec![note.to_owned()];
            if let Some(rows) = &mut self.execution().rows {
                rows.push(Row { thread, step, operation, notes, ..Row::default() });
            }
        }
    }

    fn operation(&self, thread: ThreadId) -> Option<&'static str> {
        self.get(thread)?.operation
    }
}
