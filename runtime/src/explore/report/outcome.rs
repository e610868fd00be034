//! What an exploration returns if it passes.

use super::failure::Failure;
use crate::explore::search::{Doubt, Pass};
use crate::sched::ClauseSource;
use std::fmt;
use std::panic::Location;

/// An exploration in which no schedule failed. See [`explore`](fn@crate::explore) for an example.
#[derive(Clone, Debug)]
pub struct Report {
    schedules: usize,
    exhaustive: bool,
    untested: Vec<Untested>,
    doubts: Vec<Doubt>,
    /// How many scenarios a component has had. `None` for a single scenario.
    scenarios: Option<usize>,
    exclusive: Vec<String>,
    component_warnings: Vec<String>,
    /// Further lines that say what was tried, and what was not.
    notes: Vec<String>,
}

impl Report {
    /// The report of a search that has passed. `coverage` says of each clause that was reached
    /// whether it was put to the test.
    pub(crate) fn new(pass: Pass, coverage: &[(ClauseSource, bool)]) -> Self {
        let Pass { schedules, exhaustive, doubts, .. } = pass;
        let untested = coverage.iter().filter(|(_, tested)| !tested);
        let untested = untested.map(|(source, _)| Untested(*source)).collect();
        Self {
            schedules,
            exhaustive,
            untested,
            doubts,
            scenarios: None,
            exclusive: Vec::new(),
            component_warnings: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Adds what only the report of a component has.
    pub(crate) fn of_component(
        self,
        scenarios: usize,
        exclusive: Vec<String>,
        component_warnings: Vec<String>,
    ) -> Self {
        Self { scenarios: Some(scenarios), exclusive, component_warnings, ..self }
    }

    pub(crate) fn with_notes(mut self, notes: Vec<String>) -> Self {
        self.notes.extend(notes);
        self
    }

    /// Prints the warnings, or panics with the failure.
    #[track_caller]
    pub(crate) fn announce(result: Result<Self, Failure>) -> Self {
        match result {
            Ok(report) => {
                for warning in report.warnings() {
                    eprintln!("relyguar: warning: {warning}");
                }
                report
            }
            Err(failure) => std::panic::panic_any(failure.to_string()),
        }
    }

    /// How many scenarios were explored: one, except for a [`Component`](crate::Component).
    /// See the [example](Self::exclusive).
    pub fn scenarios(&self) -> usize {
        self.scenarios.unwrap_or(1)
    }

    /// The operations of a [`Component`](crate::Component) that only one thread called, because
    /// their `rely` forbids a second caller or because they were listed as `exclusive`.
    ///
    /// ```
    /// use relyguar::{Component, prelude::*};
    ///
    /// #[resource]
    /// #[derive(Default)]
    /// struct Counter { count: u32 }
    ///
    /// let report = Component::new(Counter::default)
    ///     .op("add", |counter| with!(counter, |c| c.count += 1))
    ///     .op("get", |counter| with!(counter, |ref c| c.count))
    ///     .exclusive(["add"])
    ///     .explore();
    /// assert!(report.exclusive().eq(["add"]));
    /// assert!(report.scenarios() > 1);
    /// ```
    pub fn exclusive(&self) -> impl Iterator<Item = &str> {
        self.exclusive.iter().map(String::as_str)
    }

    /// A sentence for each reason to doubt this pass.
    ///
    /// ```
    /// let report = relyguar::explore(|| {});
    /// assert!(report.warnings().any(|warning| warning.contains("fewer than two threads")));
    /// ```
    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        let doubts = self.doubts.iter().map(|doubt| match doubt {
            Doubt::DidNotRepeat => {
                "the scenario did not repeat itself, so it was sampled: look for the order of a \
                 `HashMap`, a `select!` without `biased;`, random numbers or std's clock"
            }
            Doubt::KeptResource => {
                "the scenario did not repeat itself, because a resource was kept from one schedule \
                 to the next: create it inside the scenario, not in a `static` or a capture"
            }
            Doubt::HiddenSharing => {
                "the threads share something that the explorer cannot see, such as a std atomic \
                 or a tokio channel, so the scenario was sampled: to see it, use \
                 `#[relyguar::instrumented_test]` and `cargo relyguar test`"
            }
            Doubt::Raised(warning) => warning.text.as_str(),
            Doubt::NoConcurrency if !self.exclusive.is_empty() => {
                "fewer than two threads made a step, so no order of threads was put to the test: \
                 only one thread calls an exclusive operation, so list another operation to run \
                 beside it; and build the type from resources or `relyguar::sync`"
            }
            Doubt::NoConcurrency if self.scenarios.is_some() => {
                "fewer than two threads made a step, so no order of threads was put to the test: \
                 build the type from resources or `relyguar::sync`, and list calls that may overlap; \
                 a type that was never ported needs `cargo relyguar test`"
            }
            Doubt::NoConcurrency => {
                "fewer than two threads made a step, so no order of threads was put to the test: \
                 start them with `relyguar::thread`, and share resources or `relyguar::sync`; \
                 code that was never ported needs `cargo relyguar test`"
            }
        });
        doubts.chain(self.component_warnings.iter().map(String::as_str))
    }

    /// How many schedules were explored. The random runs that check an exhaustive search are
    /// not counted. See the [example](fn@crate::explore).
    pub fn schedules(&self) -> usize {
        self.schedules
    }

    /// Whether every order of the steps on resources and stand-ins was covered, apart from orders
    /// of steps that do not affect each other. Races on anything else, such as std's atomics,
    /// tokio's channels or the counts of an `Arc`, are not tried.
    /// See the [example](fn@crate::explore).
    pub fn is_exhaustive(&self) -> bool {
        self.exhaustive
    }

    /// The clauses that were reached but never put to the test: a `rely` or `terminates_if` that
    /// saw no environment step, a `guar` that saw no own write, an `ensures` that saw no return.
    /// See the [example](Untested).
    pub fn untested(&self) -> &[Untested] {
        &self.untested
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = if self.schedules == 1 { "" } else { "s" };
        let extent = if self.exhaustive { "exhaustive" } else { "not exhaustive" };
        write!(f, "{} schedule{plural}", self.schedules)?;
        if let Some(count) = self.scenarios {
            write!(f, " of {count} scenario{}", if count == 1 { "" } else { "s" })?;
        }
        write!(f, " passed ({extent})")?;
        if self.exhaustive {
            f.write_str(
                "\n  exhaustive over resources and stand-ins: races on anything else, such as std's \
                 atomics, tokio's channels or an `Arc`'s counts, were not tried\n  \
                 to try those too, use `#[relyguar::instrumented_test]` and `cargo relyguar test`",
            )?;
        }
        self.notes.iter().try_for_each(|note| write!(f, "\n  {note}"))?;
        self.exclusive().try_for_each(|name| write!(f, "\n  only one thread called `{name}`"))?;
        self.warnings().try_for_each(|warning| write!(f, "\n  warning: {warning}"))?;
        self.untested.iter().try_for_each(|clause| write!(f, "\n  never put to the test: {clause}"))
    }
}

/// A clause that no schedule could have broken. See [`Report::untested`].
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// #[derive(Default)]
/// struct Counter { count: u32 }
///
/// #[rely(counter, |c| unchanged(c.count))]
/// fn get(counter: &Counter) -> u32 {
///     with!(counter, |ref c| c.count)
/// }
///
/// // No other thread makes a step.
/// let report = relyguar::explore(|| assert_eq!(get(&Counter::default()), 0));
/// let [untested] = report.untested() else { panic!() };
/// assert_eq!(untested.clause(), "#[rely(counter, |c| unchanged(c.count))]");
/// println!("written at {}", untested.location());
/// ```
#[derive(Clone, Debug)]
pub struct Untested(ClauseSource);

impl Untested {
    /// The attribute, as written. See the [example](Self).
    pub fn clause(&self) -> &'static str {
        self.0.text
    }

    /// Where it is written. See the [example](Self).
    pub fn location(&self) -> &'static Location<'static> {
        self.0.site
    }
}

impl fmt::Display for Untested {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.0.text, self.0.site)
    }
}
