//! What an exploration returns if it does not pass.

use super::table;
use crate::explore::engine::{Runner, replay_line};
use crate::explore::search::{Finding, ShownAs};
use crate::sched::{FailureKind, Rules};
use std::fmt;

const EARLY_TIMEOUT: &str = "note: a timeout fired, a sleep ended or the clock was read late while something else could\n      \
    still happen, as on an overloaded machine; for a fast one, use\n      \
    `Explorer::timeouts(Timeouts::WhenIdle)`";

const NOT_DETERMINISTIC: &str = "note: the scenario is not deterministic: the same schedule did not always fail in the same\n      \
    way, so its replay may differ";

/// A schedule that failed, or a scenario that cannot be explored.
///
/// It displays the violation, and every panic from the first on. Then come the schedule, and how to
/// replay that.
/// See [`try_explore`](crate::try_explore) for an example.
#[derive(Clone)]
pub struct Failure {
    /// The panics that led up to the one that `message` is about.
    earlier_panics: Vec<String>,
    message: String,
    /// The other panics, the table and the notes.
    schedule: String,
    replay: Option<String>,
}

impl Failure {
    /// A failure for which no one schedule is to blame.
    pub(crate) fn without_schedule(message: String) -> Self {
        Self { earlier_panics: Vec::new(), message, schedule: String::new(), replay: None }
    }

    /// Writes the report of what a search has found.
    pub(crate) fn new(finding: Finding, runner: &Runner) -> Self {
        let (run, shown, repeats) = match finding {
            Finding::Failed { run, shown, repeats } => (run, shown, repeats),
            Finding::Rejected(message) => return Self::without_schedule(message),
        };
        let message = run.failure().expect("it failed");
        let (mut earlier_panics, later_panics) = run.panics.around(message);

        let mut parts = Vec::new();
        if let Some(complaint) = runner.foreign_use.complaint() {
            parts.push(format!("note: {complaint}"));
        }
        // A heading stays the report's first words.
        if run.failure_kind() != Some(FailureKind::Panic) {
            parts.extend(earlier_panics.drain(..).map(|panic| format!("before that: {panic}")));
        }
        parts.extend(later_panics.iter().map(|panic| format!("after that: {panic}")));
        if let Some(table) = table::draw(&run) {
            parts.push(match shown {
                Some(ShownAs::Replayed) => format!("the schedule, as replayed:\n{table}"),
                Some(ShownAs::Shrunk) => format!("the schedule, shrunk to few switches:\n{table}"),
                Some(ShownAs::OneRound) => format!("one round of the schedule:\n{table}"),
                None => format!("the schedule:\n{table}"),
            });
        }
        if run.timed_out_early && !run.rules.has(Rules::WHEN_IDLE) {
            parts.push(EARLY_TIMEOUT.to_owned());
        }
        if !repeats {
            parts.push(NOT_DETERMINISTIC.to_owned());
        }
        parts.extend(run.warnings.iter().map(|warning| format!("note: {}", warning.text)));
        Self {
            earlier_panics,
            message: message.to_owned(),
            schedule: parts.join("\n\n"),
            replay: Some(runner.scenario.replay_string(&run.plan())),
        }
    }

    /// The violation's report, or the message of the panic that failed the schedule, without any
    /// other panic or the schedule.
    /// See the [example](crate::Explorer::replay).
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The string for `RELYGUAR_REPLAY` and [`Explorer::replay`](crate::Explorer::replay), if one
    /// schedule is to blame. Later releases will accept it.
    /// See the [example](crate::Explorer::replay).
    pub fn replay(&self) -> Option<&str> {
        self.replay.as_deref()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for panic in &self.earlier_panics {
            write!(f, "{panic}\n\nafter that: ")?;
        }
        f.write_str(&self.message)?;
        if !self.schedule.is_empty() {
            write!(f, "\n\n{}", self.schedule)?;
        }
        self.replay().map_or(Ok(()), |replay| write!(f, "\n\n{}", replay_line(replay)))
    }
}

/// Shows the same as `Display`, so that `unwrap` shows a readable report.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Failure {}
