//! Shows a history, and says why the specification does not agree with it.

use super::judge::{DeadEnd, Entry, Reply};
use super::subject::{CallId, Subject};
use super::value::{ValueId, Values};
use crate::check::report;
use crate::explore::report::table::{Line, render};
use std::cmp::Reverse;

/// How many of the orders that were tried are shown.
const SHOWN: usize = 4;

pub(super) struct Writer<'a> {
    pub(super) subject: &'a Subject,
    pub(super) values: &'a Values,
    pub(super) history: &'a [Entry],
}

impl Writer<'_> {
    fn returned(&self, (call, value): (CallId, ValueId)) -> String {
        match (&self.subject.calls[call].label, self.values.show(value)) {
            (label, value) if value == "()" => label.clone(),
            (label, value) => format!("{label} -> {value}"),
        }
    }

    /// A column for each thread, in the order of time. A call that others overlap takes two rows.
    /// `unfinished` is what to say of those that did not return.
    pub(super) fn calls(&self, unfinished: &str) -> String {
        let mut lanes: Vec<usize> = self.history.iter().map(|entry| entry.lane).collect();
        lanes.sort_unstable();
        lanes.dedup();
        let moments = |(index, entry): (usize, &Entry)| {
            [
                (entry.start, false, index),
                (entry.end.map_or(usize::MAX, |(end, _)| end), true, index),
            ]
        };
        let mut moments: Vec<_> = self.history.iter().enumerate().flat_map(moments).collect();
        moments.sort_unstable();
        let mut lines = Vec::new();
        for turn in moments.chunk_by(|a, b| a.2 == b.2) {
            let ((_, has_ended, index), is_whole) = (turn[turn.len() - 1], turn.len() == 2);
            let entry = self.history[index];
            let label = &self.subject.calls[entry.call].label;
            let text = match entry.end {
                _ if !has_ended => format!("{label} starts"),
                None => format!("{label} {unfinished}"),
                Some((_, value)) if is_whole => self.returned((entry.call, value)),
                Some((_, value)) => match self.returned((entry.call, value)) {
                    text if text == *label => format!("{label} returns"),
                    text => text,
                },
            };
            lines.push(Line::Cell(None, lanes.partition_point(|lane| *lane < entry.lane), text));
        }
        let name =
            |&lane: &usize| if lane == 0 { "main".to_owned() } else { format!("thread {lane}") };
        format!("the calls:\n{}", render("", &lanes.iter().map(name).collect::<Vec<_>>(), &lines))
    }

    pub(super) fn misfit(&self, mut dead_ends: Vec<DeadEnd>) -> String {
        // If all that returned can be explained, the fault is in what did not.
        let is_deadlock = dead_ends.iter().any(|dead_end| dead_end.entry.end.is_none());
        dead_ends.retain(|dead_end| dead_end.entry.end.is_none() == is_deadlock);
        dead_ends.sort_by_key(|dead_end| Reverse(dead_end.order.len()));
        let mut reasons: Vec<String> = Vec::new();
        for reason in dead_ends.iter().map(|dead_end| self.dead_end(dead_end)) {
            reasons.extend((!reasons.contains(&reason)).then_some(reason));
        }
        if reasons.len() > SHOWN {
            let more = reasons.split_off(SHOWN).len();
            reasons.push(format!("and {more} more, which get no further"));
        }
        let spec = if self.subject.refines { "the specification" } else { "a new instance" };
        let (heading, why) = match is_deadlock {
            true => (
                format!(
                    "{}: a call stays blocked although the specification lets it return",
                    report::DEADLOCK
                ),
                format!("made one at a time on {spec}, the same calls do not leave it blocked"),
            ),
            false => (
                format!("{}: no order of the calls gives these results", report::NOT_LINEARIZABLE),
                format!("made one at a time on {spec}, they go wrong in each possible order"),
            ),
        };
        format!(
            "{heading}\n\n{}\n\n{why}:\n  {}",
            self.calls("never returns"),
            reasons.join("\n  ")
        )
    }

    fn dead_end(&self, DeadEnd { order, entry, replies }: &DeadEnd) -> String {
        let earlier: Vec<String> = order.iter().map(|&call| self.returned(call)).collect();
        let when = if order.is_empty() {
            "at the start".to_owned()
        } else {
            format!("after {}", earlier.join(", "))
        };
        let reply = |reply: &Reply| match *reply {
            Reply::Returns(value) => match self.values.show(value) {
                value if value == "()" => "would return".to_owned(),
                value => format!("would give {value}"),
            },
            Reply::Blocks => "would block".to_owned(),
            Reply::Forbids => "would break its `requires`".to_owned(),
        };
        let replies: Vec<String> = replies.iter().map(reply).collect();
        let seen = match entry.end.map(|(_, value)| self.values.show(value)) {
            None => ", but it stayed blocked".to_owned(),
            Some(value) if value == "()" => ", but it returned".to_owned(),
            Some(value) => format!(", but it gave {value}"),
        };
        format!("{when}: {} {}{seen}", self.subject.calls[entry.call].label, replies.join(" or "))
    }
}
