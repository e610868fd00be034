//! What the examples' tests share. It also runs the Rust samples of the README and the manual.

use relyguar::{Component, Report, choose};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// Runs a real-thread test, and fails it rather than let it hang.
pub fn bounded(test: impl FnOnce() + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let runner = std::thread::spawn(move || {
        let _alive = alive;
        test();
    });
    assert_eq!(
        ended.recv_timeout(Duration::from_secs(100)),
        Err(RecvTimeoutError::Disconnected),
        "the test hangs"
    );
    runner.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

/// Asserts that `scenario` passes on every schedule.
#[track_caller]
pub fn assert_proved(scenario: impl Fn() + Send + Sync + 'static) {
    let report = relyguar::explore(scenario);
    assert!(report.is_exhaustive(), "{report}");
}

/// Asserts that some schedule fails with a report that starts with `heading`.
#[track_caller]
pub fn assert_refuted(heading: &str, scenario: impl Fn() + Send + Sync + 'static) {
    let failure = relyguar::try_explore(scenario).expect_err("no schedule failed");
    assert!(failure.message().starts_with(heading), "{failure}");
}

/// For `any_state`: chooses any sequence of ones and twos that has at most `longest` items.
pub fn any_items<C: FromIterator<u32>>(longest: usize) -> C {
    (0..choose(0..=longest)).map(|_| choose([1, 2])).collect()
}

/// Asserts that both checks of `any_state` pass, with nothing left untried. Other tests run the
/// scenarios, so here there is only one.
#[track_caller]
pub fn assert_composes<T: Sync + 'static>(component: Component<T>) -> Report {
    let report = component.max_scenarios(1).try_explore().unwrap();
    let of_one_scenario = ["stayed blocked", "schedules were dropped", "fewer than two threads"];
    let is_of_one_scenario =
        |warning: &str| of_one_scenario.iter().any(|text| warning.contains(text));
    assert!(report.warnings().all(is_of_one_scenario), "{report}");
    assert!(report.to_string().contains("the contracts fit"), "{report}");
    report
}

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {$(
        #[cfg(doctest)]
        #[doc = include_str!($path)]
        struct $name;
    )*};
}

// The samples of `docs/tokio.md` make up one program: `service.rs` runs them, and checks the quotes.
// A doctest leaves out a function with `#[test]`, so `manual-tests` runs those.
pages! {
    Readme: "../README.md",
    Architecture: "../docs/architecture.md",
    Choosing: "../docs/choosing.md",
    Components: "../docs/components.md",
    Environments: "../docs/environments.md",
    Instrumented: "../docs/instrumented.md",
    Limits: "../docs/limits.md",
    Paper: "../docs/paper.md",
    Performance: "../docs/performance.md",
    Reference: "../docs/reference.md",
    Testing: "../docs/testing.md",
    Translations: "../docs/translations.md",
    Tutorial: "../docs/tutorial.md",
}
