//! Every panic of a schedule, in the order in which they happened.

use crate::check::report::ThreadName;
use crate::sched::{Defect, FailureKind, ThreadId};
use std::fmt;

/// The most panics that a log keeps. A thread that panics in a loop must not fill the memory, or
/// the screen.
const KEPT: usize = 32;

/// One panic of a scenario's thread.
#[derive(Clone, PartialEq)]
pub(crate) struct Panic {
    pub(crate) thread: ThreadId,
    pub(crate) message: String,
    /// Which violation the message reports, if it is not the user's own.
    pub(crate) kind: FailureKind,
    /// Where the panic began. `None` if `resume_unwind` began it, which tells no hook.
    pub(crate) place: Option<String>,
}

impl Panic {
    pub(crate) fn new(thread: ThreadId, message: String, place: Option<String>) -> Self {
        Self { thread, kind: FailureKind::of_message(&message), message, place }
    }

    /// The failure of a schedule that this panic has ended.
    pub(crate) fn to_defect(&self) -> Defect {
        Defect { kind: self.kind, report: self.to_string() }
    }
}

impl fmt::Display for Panic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        // A violation names its own place and thread.
        if self.kind != FailureKind::Panic {
            return Ok(());
        }
        let thread = ThreadName::Explored(self.thread);
        match &self.place {
            Some(place) => write!(f, "\n  panicked at {place}, on {thread}")?,
            None => write!(f, "\n  panicked on {thread}")?,
        }
        if self.message.starts_with("there is no reactor running") {
            f.write_str(
                "\n  help: a scenario has no tokio runtime; import `spawn` and timers from \
                 `relyguar::tokio`, or start a real one under `cargo relyguar test`",
            )?;
        }
        Ok(())
    }
}

/// The panics of one schedule. Those that were caught or joined are here too, since they may be why
/// something else failed.
#[derive(Clone, Default)]
pub(crate) struct PanicLog {
    /// Each panic, with how often the same message has come from the same place since.
    pub(in crate::explore::engine) entries: Vec<(Panic, usize)>,
    /// How many panics there was no room for.
    pub(in crate::explore::engine) omitted: usize,
}

impl PanicLog {
    pub(in crate::explore::engine) fn add(&mut self, panic: Panic) {
        let is_repeat =
            |known: &Panic| known.message == panic.message && known.place == panic.place;
        if let Some((_, repeats)) = self.entries.iter_mut().find(|(known, _)| is_repeat(known)) {
            *repeats += 1;
        } else if self.entries.len() < KEPT {
            self.entries.push((panic, 0));
        } else {
            self.omitted += 1;
        }
    }

    /// Adds the panic that has ended a closure, unless the panic hook has added it already.
    pub(in crate::explore::engine) fn add_if_new(&mut self, thread: ThreadId, message: &str) {
        if self.omitted == 0 && self.entries.iter().all(|(known, _)| known.message != message) {
            self.add(Panic::new(thread, message.to_owned(), None));
        }
    }

    /// The first panic with this message.
    pub(crate) fn find(&self, message: &str) -> Option<&Panic> {
        self.entries.iter().map(|(panic, _)| panic).find(|panic| panic.message == message)
    }

    pub(crate) fn first(&self) -> Option<&Panic> {
        self.entries.first().map(|(panic, _)| panic)
    }

    /// Describes the panics that `report` is not about: those before the reported one, and those
    /// after it. If `report` is about no panic, they all count as before.
    pub(crate) fn around(&self, report: &str) -> (Vec<String>, Vec<String>) {
        let is_reported = |panic: &Panic| report.starts_with(&panic.to_string());
        let has_message = |panic: &Panic| report.starts_with(&panic.message);
        let panics = || self.entries.iter().map(|(panic, _)| panic);
        let own = panics().position(is_reported).or_else(|| panics().position(has_message));

        let describe = |(panic, repeats): &(Panic, usize)| match repeats {
            0 => panic.to_string(),
            1 => format!("{panic}\n  and once more"),
            _ => format!("{panic}\n  and {repeats} more times"),
        };
        let mut before: Vec<String> = self.entries.iter().map(describe).collect();
        if self.omitted > 0 {
            before.push(format!("({} more panics)", self.omitted));
        }
        let Some(own) = own else { return (before, Vec::new()) };
        let after = before.split_off(own + 1);
        before.pop();
        (before, after)
    }
}
