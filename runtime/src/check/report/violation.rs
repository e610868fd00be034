//! Headings and rows.

use crate::sched::{ClauseSource, FailureKind};
use std::fmt::{Display, Write};

pub(crate) const INVARIANT: &str = "invariant violated";
pub(crate) const INITIALLY: &str = "initial condition violated";
pub(crate) const REQUIRES: &str = "precondition violated";
pub(crate) const ENSURES: &str = "postcondition violated";
pub(crate) const GUAR: &str = "guarantee violated";
pub(crate) const RELY: &str = "rely violated";
pub(crate) const TERMINATES: &str = "termination condition violated";
pub(crate) const NOT_LINEARIZABLE: &str = "not linearizable";
pub(crate) const DEADLOCK: &str = "deadlock";
pub(crate) const LOCK_ORDER: &str = "lock order";
pub(crate) const NESTED_WAIT: &str = "nested wait";

/// The heading of `text`, if it is a violation's report.
pub(crate) fn heading(text: &str) -> Option<&'static str> {
    let kind = FailureKind::of_message(text);
    (kind != FailureKind::Panic).then(|| kind.heading())
}

/// A heading and a summary, then labelled rows.
#[must_use]
pub(crate) struct Violation(String);

impl Violation {
    pub(crate) fn new(heading: impl Display, summary: impl Display) -> Self {
        Self(format!("{heading}: {summary}"))
    }

    /// A violation that was reported before.
    pub(crate) fn repeat(report: &str) -> Self {
        Self(report.to_owned())
    }

    pub(crate) fn row(mut self, label: &str, text: impl Display) -> Self {
        let mut label = format!("{label}:");
        for line in text.to_string().lines() {
            let _ = write!(self.0, "\n  {label:<10} {line}");
            label.clear();
        }
        self
    }

    pub(crate) fn clause(self, source: ClauseSource) -> Self {
        self.row("clause", format_args!("{}\nat {}", source.text, source.site))
    }

    pub(in crate::check) fn evidence(self, evidence: &Evidence) -> Self {
        let this = self.row("values", evidence.values.join("\n"));
        match &evidence.panic {
            Some(panic) => this
                .row("note", format_args!("the clause panicked, which counts as false: {panic}")),
            None => this,
        }
    }

    pub(crate) fn text(&self) -> &str {
        &self.0
    }

    pub(crate) fn into_text(self) -> String {
        self.0
    }
}

/// Why a clause was false.
#[derive(Default)]
pub(in crate::check) struct Evidence {
    /// One line for each expression that could be shown.
    pub(in crate::check) values: Vec<String>,
    /// The message, if the clause panicked.
    pub(in crate::check) panic: Option<String>,
}
