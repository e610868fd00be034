//! Adds to the table of a schedule that is being drawn. In any other schedule, these do nothing.

use super::Execution;
use crate::explore::engine::record::Row;
use crate::sched::{Access, Action, Point};

impl Execution {
    /// Adds a remark to the current thread's latest row.
    pub(crate) fn note(&mut self, text: &str) {
        let thread = self.current;
        let Some(rows) = &mut self.rows else { return };
        // A note belongs to the step before it, if the thread has not been switched since.
        while let [.., earlier, last] = &rows[..]
            && last.is_marker()
            && last.thread == thread
            && earlier.thread == thread
        {
            rows.pop();
        }
        if rows.last().is_none_or(|row| row.thread != thread) {
            rows.push(Row { thread, ..Row::default() });
        }
        let row = rows.last_mut().expect("there is one by now");
        row.notes.extend(text.lines().map(str::to_owned));
    }

    /// Adds a row for something that instrumented code does at `place`, and that is no step.
    pub(crate) fn draw_event(&mut self, place: Option<String>, text: &str) {
        if let Some(rows) = &mut self.rows {
            let notes = vec![text.to_owned()];
            rows.push(Row { thread: self.current, call: place, notes, ..Row::default() });
        }
    }

    /// Removes the row for a task's first poll, if `point` shows that the poll has yet to happen. A
    /// task that can be aborted stops at such a point.
    pub(crate) fn withdraw_first_poll(&mut self, point: &Point<'_>) {
        let is_before_first_poll = point.action == Action::Poll
            && point.access == Access::Read
            && self.thread().spawned_at == Some(point.site);
        if is_before_first_poll && let Some(rows) = &mut self.rows {
            rows.pop_if(|row| row.starts_task && row.is_marker());
        }
    }
}
