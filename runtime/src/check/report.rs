//! The text of a violation, and how it is raised.

use super::Monitor;
use crate::sched::{self, Event};
use std::any::Any;
use std::fmt::{self, Display, Write};
use std::panic::Location;
use std::sync::Arc;

pub(crate) type Site = &'static Location<'static>;

/// A clause as it was written, and where.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub(crate) struct Source {
    pub(crate) text: &'static str,
    pub(crate) site: Site,
}

impl Source {
    #[track_caller]
    pub(super) fn here(text: &'static str) -> Self {
        Self { text, site: Location::caller() }
    }
}

pub(crate) const INVARIANT: &str = "invariant violated";
pub(crate) const INITIALLY: &str = "initial condition violated";
pub(crate) const REQUIRES: &str = "precondition violated";
pub(crate) const ENSURES: &str = "postcondition violated";
pub(crate) const GUAR: &str = "guarantee violated";
pub(crate) const RELY: &str = "rely violated";
pub(crate) const TERMINATES: &str = "termination condition violated";
pub(crate) const DEADLOCK: &str = "deadlock";
pub(crate) const LOCK_ORDER: &str = "lock order";
pub(crate) const NESTED_WAIT: &str = "nested wait";

/// The heading of `text`, if it is a violation's report.
pub(crate) fn heading(text: &str) -> Option<&'static str> {
    let headings = [
        INVARIANT,
        INITIALLY,
        REQUIRES,
        ENSURES,
        GUAR,
        RELY,
        TERMINATES,
        DEADLOCK,
        LOCK_ORDER,
        NESTED_WAIT,
    ];
    let (start, _) = text.split_once(": ")?;
    headings.into_iter().find(|heading| *heading == start)
}

pub(crate) fn message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
    text.unwrap_or("a panic whose payload is not a string")
}

/// A heading and a summary, then labelled rows.
#[must_use]
pub(crate) struct Violation(String);

impl Violation {
    pub(crate) fn new(heading: &str, summary: impl Display) -> Self {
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

    pub(crate) fn clause(self, source: Source) -> Self {
        self.row("clause", format_args!("{}\nat {}", source.text, source.site))
    }

    pub(super) fn evidence(self, evidence: &Evidence) -> Self {
        let this = self.row("values", evidence.values.join("\n"));
        match &evidence.panic {
            Some(panic) => this
                .row("note", format_args!("the clause panicked, which counts as false: {panic}")),
            None => this,
        }
    }

    #[cfg(feature = "explore")]
    pub(crate) fn into_text(self) -> String {
        self.0
    }

    /// Marks the resources, which wakes their waiters.
    pub(crate) fn mark<'a>(&self, monitors: impl IntoIterator<Item = &'a Arc<Monitor>>) {
        sched::record(Event::Violated(&self.0));
        monitors.into_iter().for_each(|monitor| monitor.mark(&self.0));
    }

    /// Marks the resources and panics. A thread that is already unwinding prints and returns.
    #[track_caller]
    pub(crate) fn raise<'a>(self, monitors: impl IntoIterator<Item = &'a Arc<Monitor>> + Clone) {
        if sched::is_unwinding() {
            self.print(monitors);
        } else {
            self.mark(monitors);
            std::panic::panic_any(self.0);
        }
    }

    /// Marks the resources, and prints the report unless they were marked with it before.
    pub(crate) fn print<'a>(self, monitors: impl IntoIterator<Item = &'a Arc<Monitor>> + Clone) {
        let known = monitors.clone().into_iter().any(|m| m.failure() == Some(&self.0));
        if !known && !sched::exploring() {
            eprintln!("{}", self.0);
        }
        self.mark(monitors);
    }
}

/// Why a clause was false.
#[derive(Default)]
pub(super) struct Evidence {
    pub(super) values: Vec<String>,
    pub(super) panic: Option<String>,
}

/// A thread, as reports name it.
#[derive(Clone)]
pub(crate) enum Who {
    Real(std::thread::Thread),
    Explored(u32),
}

impl Who {
    pub(crate) fn current() -> Self {
        match sched::current() {
            Some(scheduler) => Self::Explored(scheduler.moment().thread),
            None => Self::Real(std::thread::current()),
        }
    }
}

impl Display for Who {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Explored(0) => f.write_str("the main thread"),
            Self::Explored(number) => write!(f, "thread {number}"),
            Self::Real(thread) => match thread.name() {
                Some(name) => write!(f, "thread '{name}'"),
                None => {
                    let id = format!("{:?}", thread.id());
                    write!(f, "thread {}", id.trim_matches(|c: char| !c.is_ascii_digit()))
                }
            },
        }
    }
}

/// A block that some thread runs or is about to.
#[derive(Clone)]
pub(crate) struct Actor {
    pub(crate) site: Site,
    pub(crate) who: Who,
    pub(crate) operation: Option<&'static str>,
}

impl Actor {
    pub(crate) fn current(site: Site) -> Self {
        Self { site, who: Who::current(), operation: super::context::operation() }
    }
}

impl Display for Actor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, on {}", self.site, self.who)?;
        self.operation.map_or(Ok(()), |name| write!(f, ", in `{name}`"))
    }
}
