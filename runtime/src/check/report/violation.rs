//! Headings and rows.

use crate::sched::{ClauseSource, FailureKind};
use std::fmt::{Display, Write};

/// The report of a broken rule: a heading and a summary, then labelled rows.
#[must_use]
pub(crate) struct Violation {
    kind: FailureKind,
    text: String,
}

impl Violation {
    pub(crate) fn new(kind: FailureKind, summary: impl Display) -> Self {
        Self { kind, text: format!("{kind}: {summary}") }
    }

    /// A violation that was reported before.
    pub(crate) fn repeat(report: &str) -> Self {
        Self { kind: FailureKind::of_message(report), text: report.to_owned() }
    }

    /// Adds a row. An empty `text` adds nothing.
    pub(crate) fn row(mut self, label: &str, text: impl Display) -> Self {
        let mut label = format!("{label}:");
        for line in text.to_string().lines() {
            let _ = write!(self.text, "\n  {label:<10} {line}");
            label.clear();
        }
        self
    }

    /// Adds the row that quotes the clause.
    pub(crate) fn clause(self, source: ClauseSource) -> Self {
        self.row("clause", format_args!("{}\nat {}", source.text, source.site))
    }

    /// Adds the rows that say why the clause was false.
    pub(in crate::check) fn evidence(self, evidence: &Evidence) -> Self {
        let this = self.row("values", evidence.values.join("\n"));
        match &evidence.panic {
            Some(panic) => this
                .row("note", format_args!("the clause panicked, which counts as false: {panic}")),
            None => this,
        }
    }

    pub(crate) fn kind(&self) -> FailureKind {
        self.kind
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    #[cfg(feature = "testing")]
    pub(crate) fn into_defect(self) -> crate::sched::Defect {
        crate::sched::Defect { kind: self.kind, report: self.text }
    }

    pub(crate) fn into_text(self) -> String {
        self.text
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
