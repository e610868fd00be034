//! What an exploration returns.

use super::table;
use crate::explore::search::{Finding, Plan};
use crate::sched::ClauseSource;
use std::fmt;
use std::panic::Location;

pub(in crate::explore) fn conclude(finding: Finding) -> Result<Report, Failure> {
    let (run, schedule) = match finding {
        Finding::Passed { schedules, exhaustive, untested } => {
            let untested = untested.into_iter().map(Untested).collect();
            return Ok(Report { schedules, exhaustive, untested });
        }
        Finding::Rejected(message) => {
            return Err(Failure { message, schedule: String::new(), replay: None });
        }
        Finding::Failed { run, how } => {
            let table = table::draw(&run).map(|table| format!("the schedule, {how}:\n{table}"));
            (run, table.unwrap_or_default())
        }
        Finding::FailedOnce(run) => {
            let remark = "the scenario is not deterministic: the same schedule did not fail in the same way again";
            (run, remark.to_owned())
        }
    };
    let message = run.failure().expect("it failed").to_owned();
    Err(Failure { message, schedule, replay: Some(Plan::of(&run).to_string()) })
}

/// An exploration in which no schedule failed.
#[derive(Clone, Debug)]
pub struct Report {
    schedules: usize,
    exhaustive: bool,
    untested: Vec<Untested>,
}

impl Report {
    /// How often the scenario ran.
    pub fn schedules(&self) -> usize {
        self.schedules
    }

    /// Whether every schedule was covered, up to the order of steps that do not affect each other.
    pub fn is_exhaustive(&self) -> bool {
        self.exhaustive
    }

    /// The clauses that were reached but never put to the test: a `rely` or `terminates_if` that
    /// saw no environment step, a `guar` that saw no own write, an `ensures` that saw no return.
    pub fn untested(&self) -> &[Untested] {
        &self.untested
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.schedules == 1 { "" } else { "s" };
        let extent = if self.exhaustive { "exhaustive" } else { "not exhaustive" };
        write!(f, "{} schedule{plural} passed ({extent})", self.schedules)?;
        self.untested.iter().try_for_each(|clause| write!(f, "\n  never put to the test: {clause}"))
    }
}

/// A clause that no schedule could have broken.
#[derive(Clone, Debug)]
pub struct Untested(ClauseSource);

impl Untested {
    /// The attribute, as written.
    pub fn clause(&self) -> &'static str {
        self.0.text
    }

    /// Where it is written.
    pub fn location(&self) -> &'static Location<'static> {
        self.0.site
    }
}

impl fmt::Display for Untested {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.0.text, self.0.site)
    }
}

/// A schedule that failed, or a scenario that cannot be explored.
///
/// It displays the violation or panic first, then the schedule, then how to replay that.
#[derive(Clone)]
pub struct Failure {
    message: String,
    schedule: String,
    replay: Option<String>,
}

impl Failure {
    /// The violation's report, or the panic's message, without the schedule.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The string for `RELYGUAR_REPLAY` and [`Explorer::replay`](crate::Explorer::replay), if one
    /// schedule is to blame. Later releases will accept it.
    pub fn replay(&self) -> Option<&str> {
        self.replay.as_deref()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        if !self.schedule.is_empty() {
            write!(f, "\n\n{}", self.schedule)?;
        }
        self.replay().map_or(Ok(()), |replay| {
            write!(f, "\n\nto run this schedule again: RELYGUAR_REPLAY={replay}")
        })
    }
}

/// The same as `Display`, so that `unwrap` shows a readable report.
impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Failure {}
