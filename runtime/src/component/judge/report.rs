//! Shows a history, and says why the specification does not agree with it.

use super::blocking::{Cause, Hang};
use super::linearization::{DeadEnd, NoOrder};
use crate::component::history::{Entry, LaneId, MAIN_LANE, Returned, is_sequential};
use crate::component::specification::{Certainty, Reply};
use crate::component::subject::Subject;
use crate::component::value::Values;
use crate::explore::report::table::{Line, render};
use crate::sched::{Defect, FailureKind};
use crate::task::cancellation::Cancellation;
use std::cmp::Reverse;

/// How many of the orders that were tried are shown.
const SHOWN: usize = 4;

/// Writes the parts of a report that are about one history.
pub(super) struct ReportWriter<'a> {
    pub(super) subject: &'a Subject,
    pub(super) values: &'a Values,
    pub(super) history: &'a [Entry],
}

/// The start or the end of a call. The fields are compared in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct CallEvent {
    /// A call that never returned ends after all others.
    time: usize,
    is_end: bool,
    /// The call's position in the history.
    position: usize,
}

impl ReportWriter<'_> {
    /// Shows a call with its result, such as `pop() -> Some(1)`.
    fn returned(&self, (request, value): Returned) -> String {
        let mut text = self.subject.label(request.call).to_owned();
        let value = self.values.show(value);
        if value != "()" {
            text += &format!(" -> {value}");
        }
        if request.cancellation == Some(Cancellation::Anywhere) {
            text += " (cancelled)";
        }
        text
    }

    /// The table of the calls, with a column for each thread, in the order of time. A call that
    /// others overlap takes two rows. `unfinished` is what to say of a call that did not return.
    pub(super) fn calls(&self, unfinished: &str) -> String {
        let mut lanes: Vec<LaneId> = self.history.iter().map(|entry| entry.request.lane).collect();
        lanes.sort_unstable();
        lanes.dedup();
        let mut events = Vec::new();
        for (position, entry) in self.history.iter().enumerate() {
            let end = entry.return_time().unwrap_or(usize::MAX);
            events.push(CallEvent { time: entry.start, is_end: false, position });
            events.push(CallEvent { time: end, is_end: true, position });
        }
        events.sort_unstable();

        let mut lines = Vec::new();
        // A start and an end with nothing in between share a row.
        for row in events.chunk_by(|a, b| a.position == b.position) {
            let entry = self.history[row[0].position];
            let label = self.subject.label(entry.request.call);
            let text = match (row, entry.result()) {
                ([CallEvent { is_end: false, .. }], _) => format!("{label} starts"),
                (_, None) => format!("{label} {unfinished}"),
                ([_, _], Some(value)) => self.returned((entry.request, value)),
                (_, Some(value)) => {
                    let text = self.returned((entry.request, value));
                    if text == label { format!("{label} returns") } else { text }
                }
            };
            let column = lanes.partition_point(|lane| *lane < entry.request.lane);
            lines.push(Line::Cell(None, column, text));
        }
        let name = |&lane: &LaneId| {
            if lane == MAIN_LANE { "main".to_owned() } else { format!("thread {lane}") }
        };
        format!("the calls:\n{}", render("", &lanes.iter().map(name).collect::<Vec<_>>(), &lines))
    }

    /// What a report calls the specification.
    fn specification(&self) -> &'static str {
        if self.subject.refines { "the specification" } else { "a new instance" }
    }

    fn defect(&self, kind: FailureKind, heading: &str, explanation: &str) -> Defect {
        let report = format!("{heading}\n\n{}\n\n{explanation}", self.calls("never returns"));
        Defect { kind, report }
    }

    /// The report of a history that no order explains. The calls at the positions `omitted` were
    /// also tried as calls that have had no effect.
    pub(super) fn no_order(&self, no_order: NoOrder, omitted: &[usize]) -> Defect {
        let NoOrder { mut dead_ends, certainty } = no_order;
        // If all that returned can be explained, the fault is in what did not.
        let is_deadlock = dead_ends.iter().any(|dead_end| !dead_end.entry.has_returned());
        dead_ends.retain(|dead_end| dead_end.entry.has_returned() != is_deadlock);
        let (kind, summary, outcome) = if is_deadlock {
            let summary = "a call stays blocked although the specification lets it return";
            (FailureKind::Deadlock, summary, "the same calls do not leave it blocked")
        } else {
            let summary = "no order of the calls gives these results";
            (FailureKind::NotLinearizable, summary, "they go wrong in each possible order")
        };
        let mut heading = format!("{kind}: {summary}");
        let mut explanation = format!(
            "made one at a time on {}, {outcome}:\n  {}",
            self.specification(),
            self.reasons(dead_ends).join("\n  ")
        );
        if certainty < Certainty::Certain {
            explanation += "\n\nnote: the specification has too many schedules to try them all, but each of the hundreds\n      \
                            that were tried went that way";
            if !is_deadlock {
                heading =
                    "no order found: the search of the specification was cut short".to_owned();
            }
        }
        if !omitted.is_empty() {
            explanation += "\n\nnote: a wait gave up behind another, and no order fits without its call either;\n      \
                            such a call is taken to have no effect";
        }
        if !is_deadlock && !is_sequential(self.history) {
            let remedy = if self.subject.refines { " in place of `refines`" } else { "" };
            explanation += &format!(
                "\n\nhelp: if the calls are not meant to be atomic, as with a rendezvous, an approximate count or a writer\n      \
                 that is seen to wait, return only what is promised, or use `contracts_only`{remedy}"
            );
        }
        self.defect(kind, &heading, &explanation)
    }

    /// One line for each of the dead ends that got furthest.
    fn reasons(&self, mut dead_ends: Vec<DeadEnd>) -> Vec<String> {
        dead_ends.sort_by_key(|dead_end| Reverse(dead_end.order.len()));
        let mut reasons: Vec<String> = Vec::new();
        for reason in dead_ends.iter().map(|dead_end| self.dead_end(dead_end)) {
            if !reasons.contains(&reason) {
                reasons.push(reason);
            }
        }
        if reasons.len() > SHOWN {
            let more = reasons.split_off(SHOWN).len();
            reasons.push(format!("and {more} more, which get no further"));
        }
        reasons
    }

    /// The words that say which calls came first, such as `after push(1), pop() -> Some(1)`.
    fn after(&self, order: &[Returned]) -> String {
        if order.is_empty() {
            return "at the start".to_owned();
        }
        let earlier: Vec<String> = order.iter().map(|&call| self.returned(call)).collect();
        format!("after {}", earlier.join(", "))
    }

    /// Says what the specification does at a dead end, and what the component did.
    fn dead_end(&self, DeadEnd { order, entry, replies }: &DeadEnd) -> String {
        let reply = |reply: &Reply| match *reply {
            Reply::Returns(value) => match self.values.show(value) {
                value if value == "()" => "would return".to_owned(),
                value => format!("would give {value}"),
            },
            Reply::Blocks => "would block".to_owned(),
            Reply::Forbids => "would break its `requires`".to_owned(),
        };
        let replies: Vec<String> = replies.iter().map(reply).collect();
        let seen = match entry.result().map(|value| self.values.show(value)) {
            None => "stayed blocked".to_owned(),
            Some(value) if value == "()" => "returned".to_owned(),
            Some(value) => format!("gave {value}"),
        };
        let label = self.subject.label(entry.request.call);
        format!("{}: {label} {}, but it {seen}", self.after(order), replies.join(" or "))
    }

    /// The report of a call that stays blocked wrongly, although `order` explains the history.
    pub(super) fn hang(&self, order: &[Returned], hang: &Hang) -> Defect {
        let blocked = self.subject.label(hang.blocked.call);
        let (summary, finding, help) = match &hang.cause {
            Cause::HoldsBack(helpers) => {
                let helpers: Vec<&str> =
                    helpers.iter().map(|helper| self.subject.label(helper.call)).collect();
                let helpers = helpers.join(" and ");
                (
                    "a blocked call holds back the call that would end its wait",
                    format!("blocks {helpers} too, but it would return if {helpers} came first"),
                    "let go of every lock before a wait, and give `order = fifo` only to calls that\n      \
                     never wait for each other",
                )
            }
            Cause::OwnThreads => (
                "whether a call returns depends on the order of the component's own threads",
                "stays blocked in some schedules, and returns in others".to_owned(),
                "look for a lost wake-up between the call and those threads; if they are meant to\n      \
                 decide it, let an earlier result show which way, or give a specification with `refines`",
            ),
            Cause::Cancellation => (
                "a call stays blocked because an earlier one was cancelled halfway",
                "blocks, but not if each cancelled call has all of its effect or none".to_owned(),
                "undo a call's first steps in a destructor, which also runs when it is cancelled",
            ),
        };
        let explanation = format!(
            "made one at a time on a new instance:\n  {}: {blocked} {finding}\n\nhelp: {help}",
            self.after(order)
        );
        let kind = FailureKind::Deadlock;
        self.defect(kind, &format!("{kind}: {summary}"), &explanation)
    }
}
