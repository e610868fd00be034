//! What a search is asked to do.

use crate::sched::Rules;

/// When a timeout fires in a scenario, or a sleep ends. See
/// [`Explorer::timeouts`](crate::Explorer::timeouts).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timeouts {
    /// At any point where it waits, as on an overloaded machine.
    #[default]
    Anywhere,
    /// Only when no thread can run, and the earliest first, as on a fast machine.
    WhenIdle,
}

/// See [`Explorer`](crate::Explorer), whose methods set these.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    /// The budget. Zero leaves the number to the kind of test.
    pub(crate) max_schedules: usize,
    pub(crate) max_steps: usize,
    pub(crate) seed: u64,
    pub(crate) replay: Option<String>,
    /// When timeouts fire. `None` leaves that to the kind of test.
    pub(crate) timeouts: Option<Timeouts>,
    /// The rules to start with, besides those that `timeouts` stands for.
    pub(crate) rules: Rules,
    /// How many runs follow a complete search.
    pub(crate) extra_runs: usize,
    /// Whether a search that is not complete goes on at random.
    pub(crate) samples: bool,
    /// Whether the scenario is one of many that a test generates. The search then spends less on
    /// loops, and leaves it to the caller to show progress and to complain that no threads were
    /// started.
    pub(crate) is_one_of_many: bool,
    /// Whether orders that cannot matter are skipped. Off only in the test that compares the
    /// reduced search with the full one.
    pub(crate) reduce: bool,
}
