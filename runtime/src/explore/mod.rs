//! Runs a scenario under many schedules.
//!
//! | child | job |
//! |---|---|
//! | `choices` | answers a closure's calls of `choose` with no schedule |
//! | `progress` | says how far a long run has got |
//! | `engine` | runs one schedule |
//! | `search` | chooses schedules |
//! | `report` | tells the user what came of it |

pub(crate) mod choices;
pub(crate) mod engine;
pub(crate) mod progress;
pub(crate) mod report;
pub(crate) mod search;

pub use report::{Failure, Report, Untested};
pub use search::Timeouts;

use crate::sched::{self, Rules};
use engine::{Runner, Scenario};
use search::Settings;
use std::sync::Arc;

/// Runs `scenario` under many schedules, with the defaults of [`Explorer`].
/// Needs the feature `testing`.
///
/// Each schedule starts new threads, of which one runs at a time. The explorer decides which, at
/// each block and each use of [`thread`](crate::thread), [`sync`](crate::sync),
/// [`time`](crate::time) or [`task`](crate::task). It prints the report's
/// [warnings](Report::warnings).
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

/// As [`explore`], but returns the failure. Needs the feature `testing`.
///
/// # Errors
///
/// If a schedule fails, or the scenario cannot be explored.
///
/// ```
/// let failure = relyguar::try_explore(|| assert!(relyguar::choose([1, 2]) < 2, "too large"));
/// assert!(failure.unwrap_err().message().starts_with("too large"));
/// ```
pub fn try_explore(scenario: impl Fn() + Send + Sync + 'static) -> Result<Report, Failure> {
    Explorer::new().try_explore(scenario)
}

/// The settings of an exploration. Needs the feature `testing`.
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
    /// See the [example](Self).
    pub fn new() -> Self {
        Self(Settings {
            max_schedules: 0,
            max_steps: if engine::is_instrumented() { 200_000 } else { 50_000 },
            seed: 0,
            replay: None,
            timeouts: None,
            rules: Rules::NONE,
            extra_runs: 48,
            samples: true,
            is_one_of_many: false,
            reduce: true,
        })
    }

    /// Sets the most schedules to try. At least one is. The runs that only check a search which
    /// covers every schedule come on top of that.
    /// See the [example](Self).
    pub fn max_schedules(self, schedules: usize) -> Self {
        Self(Settings { max_schedules: schedules.max(1), ..self.0 })
    }

    /// Sets the number of steps after which a schedule is taken to repeat for ever.
    ///
    /// ```
    /// let failure = relyguar::Explorer::new().max_steps(100).try_explore(|| loop {
    ///     relyguar::thread::yield_now();
    /// });
    /// assert!(failure.is_err());
    /// ```
    pub fn max_steps(self, steps: usize) -> Self {
        Self(Settings { max_steps: steps.max(8), ..self.0 })
    }

    /// Sets the seed for sampling. See the [example](Self).
    pub fn seed(self, seed: u64) -> Self {
        Self(Settings { seed, ..self.0 })
    }

    /// Runs only the schedule that a failure printed, as `RELYGUAR_REPLAY` does.
    ///
    /// ```
    /// use relyguar::{Explorer, choose};
    ///
    /// let scenario = || assert!(choose(1..=3) != 2, "two");
    /// let failure = Explorer::new().try_explore(scenario).unwrap_err();
    /// let again = Explorer::new().replay(failure.replay().unwrap()).try_explore(scenario);
    /// assert_eq!(again.unwrap_err().message(), failure.message());
    /// ```
    pub fn replay(self, schedule: impl Into<String>) -> Self {
        Self(Settings { replay: Some(schedule.into()), ..self.0 })
    }

    /// Sets when a timeout fires, or a sleep ends. The default is [`Timeouts::Anywhere`], except in
    /// an [`instrumented_test`](crate::instrumented_test), where it is [`Timeouts::WhenIdle`].
    ///
    /// ```
    /// use relyguar::{Explorer, Timeouts, thread, time::Instant};
    /// use std::time::Duration;
    ///
    /// Explorer::new().timeouts(Timeouts::WhenIdle).explore(|| {
    ///     let start = Instant::now();
    ///     let sleeper = thread::spawn(|| thread::sleep(Duration::from_secs(3600)));
    ///     thread::sleep(Duration::from_secs(60));
    ///     assert_eq!(start.elapsed().as_secs(), 60);
    ///     sleeper.join().unwrap();
    /// });
    /// ```
    pub fn timeouts(self, timeouts: Timeouts) -> Self {
        Self(Settings { timeouts: Some(timeouts), ..self.0 })
    }

    /// Lets a thread or task that nobody joins be left waiting, or panic. A violation in one still
    /// fails the schedule.
    ///
    /// ```
    /// relyguar::Explorer::new().ignore_detached().explore(|| {
    ///     relyguar::thread::spawn(|| panic!("a job failed"));
    /// });
    /// ```
    pub fn ignore_detached(self) -> Self {
        Self(Settings { rules: self.0.rules | Rules::DETACHED, ..self.0 })
    }

    /// Also tries the orders and steps that cannot matter. Not part of the public interface.
    #[doc(hidden)]
    pub fn unreduced(self) -> Self {
        Self(Settings {
            reduce: false,
            rules: self.0.rules | Rules::CALLS | Rules::QUEUES,
            ..self.0
        })
    }

    /// Makes no random runs, which could hide what the systematic search has missed. Not part of
    /// the public interface.
    #[doc(hidden)]
    pub fn only_systematic(self) -> Self {
        Self(Settings { extra_runs: 0, samples: false, ..self.0 })
    }

    /// As [`explore`](fn@explore), with these settings. See the [example](Self).
    ///
    /// # Panics
    ///
    /// With the text of the [`Failure`], if a schedule fails.
    #[track_caller]
    pub fn explore(&self, scenario: impl Fn() + Send + Sync + 'static) -> Report {
        Report::announce(self.try_explore(scenario))
    }

    /// As [`try_explore`], with these settings. See the [example](Self::replay).
    ///
    /// # Errors
    ///
    /// If a schedule fails, or the scenario cannot be explored.
    pub fn try_explore(
        &self,
        scenario: impl Fn() + Send + Sync + 'static,
    ) -> Result<Report, Failure> {
        let settings = self.settings(10_000)?;
        let mut runner = Runner::new(Arc::new(ClosureScenario(scenario)), settings.max_steps);
        match search::search(&settings, &mut runner) {
            Ok(pass) => Ok(Report::new(pass, &runner.coverage)),
            Err(finding) => Err(Failure::new(search::explain(&mut runner, finding), &runner)),
        }
    }

    /// The settings with the environment's, if anything can be explored here. `schedules` is the
    /// budget, unless one has been set.
    pub(crate) fn settings(&self, schedules: usize) -> Result<Settings, Failure> {
        if !sched::CAN_EXPLORE {
            return Err(Failure::without_schedule(
                "the explorer needs checks, and this build has neither debug assertions nor the feature `checks`\n  \
                 help: add `--features relyguar/checks`, or leave out `--release`"
                    .to_owned(),
            ));
        }
        #[cfg(relyguar_instrumented)]
        engine::instrumented::begin_exploration().map_err(Failure::without_schedule)?;
        let variable = std::env::var_os("RELYGUAR_REPLAY").filter(|text| !text.is_empty());
        let replay =
            self.0.replay.clone().or(variable.map(|text| text.to_string_lossy().into_owned()));
        let max_schedules =
            if self.0.max_schedules == 0 { schedules } else { self.0.max_schedules };
        Ok(Settings { replay, max_schedules, ..self.0.clone() })
    }
}

/// The scenario that a user has written.
struct ClosureScenario<F>(F);

impl<F: Fn() + Send + Sync> Scenario for ClosureScenario<F> {
    fn run(&self) {
        self.0();
    }
}

/// Returns one of `items`, and the explorer tries each. It stands for an input, or an injected
/// fault. It also builds the states for [`any_state`](crate::Component::any_state). Anywhere else
/// outside a scenario it returns the first. Needs the feature `testing`.
///
/// # Panics
///
/// If there are no items.
///
/// ```
/// let report = relyguar::explore(|| {
///     let (size, fails) = (relyguar::choose(1..=3), relyguar::choose([false, true]));
///     assert!(size <= 3 || fails);
/// });
/// assert_eq!(report.schedules(), 6);
/// ```
#[track_caller]
pub fn choose<I: IntoIterator>(items: I) -> I::Item {
    const EMPTY: &str = "`choose` needs at least one item";
    if choices::are_given() {
        return choices::pick(items.into_iter()).expect(EMPTY);
    }
    let Some(scheduler) = sched::current() else { return items.into_iter().next().expect(EMPTY) };
    let items: Vec<I::Item> = items.into_iter().collect();
    let count = items.len();
    let site = std::panic::Location::caller();
    let index = scheduler.choose(count, &[], site);
    if scheduler.is_torn_down() {
        scheduler.unwind();
    }
    sched::note(|| format!("chooses item {} of {count}", index + 1));
    items.into_iter().nth(index).expect(EMPTY)
}

/// The body of an [`instrumented_test`](crate::instrumented_test). `path` is the test's whole path.
#[doc(hidden)]
pub fn run_instrumented_test<T: std::process::Termination>(path: &str, test: fn() -> T) {
    #[cfg(relyguar_instrumented)]
    engine::instrumented::run_test(path, test);
    // It is ignored, unless the harness is told to run those too. A pass would then mean nothing.
    #[cfg(not(relyguar_instrumented))]
    {
        _ = test;
        panic!("`{path}` is an instrumented test: run it with `cargo relyguar test`");
    }
}
