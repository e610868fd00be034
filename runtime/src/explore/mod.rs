//! Runs a scenario under many schedules.
//!
//! | child | job |
//! |---|---|
//! | `engine` | runs one schedule |
//! | `search` | chooses schedules |
//! | `report` | tells the user what came of it |
//! | `host` | the thread on which all that runs |

mod engine;
mod host;
mod report;
mod search;

pub use report::{Failure, Report, Untested};

use search::Settings;
use std::sync::Arc;

/// Runs `scenario` under many schedules, with the defaults of [`Explorer`].
///
/// Its threads are coroutines that share one real thread and its thread-locals. So they must not
/// run a block while they lend a variable through one, as with the `scoped-tls` crate.
///
/// # Panics
///
/// With the text of the [`Failure`], if a schedule fails.
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// #[derive(Default)]
/// struct Counter { count: u32 }
///
/// let report = relyguar::explore(|| {
///     let counter = Counter::default();
///     relyguar::thread::scope(|s| {
///         s.spawn(|| with!(counter, |c| c.count += 1));
///         s.spawn(|| with!(counter, |c| c.count += 2));
///     });
///     assert_eq!(counter.into_state().count, 3);
/// });
/// assert!(report.is_exhaustive());
/// assert_eq!(report.schedules(), 2);
/// ```
#[track_caller]
pub fn explore(scenario: impl Fn() + Send + Sync + 'static) -> Report {
    Explorer::new().explore(scenario)
}

/// As [`explore`], but returns the failure.
///
/// # Errors
///
/// If a schedule fails, or the scenario cannot be explored.
pub fn try_explore(scenario: impl Fn() + Send + Sync + 'static) -> Result<Report, Failure> {
    Explorer::new().try_explore(scenario)
}

/// The settings of an exploration.
///
/// ```
/// let report = relyguar::Explorer::new().max_schedules(100).seed(7).explore(|| {});
/// assert_eq!(report.schedules(), 1);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Explorer(Settings);

impl Default for Explorer {
    fn default() -> Self {
        Self::new()
    }
}

impl Explorer {
    /// At most 10,000 schedules of at most 50,000 steps, sampled with seed 0.
    pub fn new() -> Self {
        Self(Settings {
            max_schedules: 10_000,
            max_steps: 50_000,
            seed: 0,
            replay: None,
            reduce: true,
        })
    }

    /// Sets the most schedules to try. At least one is.
    pub fn max_schedules(self, schedules: usize) -> Self {
        Self(Settings { max_schedules: schedules.max(1), ..self.0 })
    }

    /// Sets the number of steps after which a schedule is taken to repeat for ever.
    pub fn max_steps(self, steps: usize) -> Self {
        Self(Settings { max_steps: steps.max(8), ..self.0 })
    }

    /// Sets the seed for sampling.
    pub fn seed(self, seed: u64) -> Self {
        Self(Settings { seed, ..self.0 })
    }

    /// Runs only the schedule that a failure printed, as `RELYGUAR_REPLAY` does.
    pub fn replay(self, schedule: impl Into<String>) -> Self {
        Self(Settings { replay: Some(schedule.into()), ..self.0 })
    }

    /// Also tries the orders and steps that cannot matter. Not part of the public interface.
    #[doc(hidden)]
    pub fn unreduced(self) -> Self {
        Self(Settings { reduce: false, ..self.0 })
    }

    /// As [`explore`](fn@explore), with these settings.
    ///
    /// # Panics
    ///
    /// With the text of the [`Failure`], if a schedule fails.
    #[track_caller]
    pub fn explore(&self, scenario: impl Fn() + Send + Sync + 'static) -> Report {
        match self.try_explore(scenario) {
            Ok(report) => report,
            Err(failure) => std::panic::panic_any(failure.to_string()),
        }
    }

    /// As [`try_explore`], with these settings.
    ///
    /// # Errors
    ///
    /// If a schedule fails, or the scenario cannot be explored.
    pub fn try_explore(
        &self,
        scenario: impl Fn() + Send + Sync + 'static,
    ) -> Result<Report, Failure> {
        let mut settings = self.0.clone();
        let variable = std::env::var_os("RELYGUAR_REPLAY").filter(|text| !text.is_empty());
        settings.replay =
            settings.replay.or(variable.map(|text| text.to_string_lossy().into_owned()));
        report::conclude(host::run(settings, Arc::new(scenario)))
    }
}
