//! `any_state`: each operation alone against its environment, and whether the contracts fit.

mod alone;
mod fit;
mod misuse;
mod options;
mod resources;
mod theorem;
mod waiting;

use relyguar::{Component, Explorer, Failure, Report, choose, prelude::*};

#[resource(invariant = |s| s.n <= 3)]
#[derive(Default)]
struct Stock {
    n: u32,
}

impl Stock {
    fn get(&self) -> u32 {
        with!(self, |ref s| s.n)
    }

    fn set(&self, n: u32) {
        with!(self, |s| s.n = n)
    }

    #[guar(|s| s.n >= old(s.n))]
    fn add(&self) {
        with!(self, |s| s.n = 3.min(s.n + 1))
    }

    #[rely(|s| s.n >= old(s.n))]
    fn watch(&self) -> u32 {
        self.get()
    }
}

/// The state with `n = 4` breaks the invariant, which leaves four.
fn any_stock() -> Component<Stock> {
    Component::new(|| Stock::from_state(StockState { n: 1 }))
        .any_state(|stock| stock, || StockState { n: choose(0..=4) })
}

/// What is tested here comes before the scenarios, so a few of those will do.
const SCENARIOS: usize = 3;

#[track_caller]
fn report<T: Sync + 'static>(component: Component<T>) -> Report {
    component.max_scenarios(SCENARIOS).try_explore().unwrap()
}

/// The warnings about `any_state`. So few scenarios leave others, such as of calls that always
/// block.
fn warnings(report: &Report) -> Vec<&str> {
    let of_scenarios = ["stayed blocked", "schedules were", "fewer than two threads"];
    report
        .warnings()
        .filter(|warning| !of_scenarios.iter().any(|text| warning.contains(text)))
        .collect()
}

#[track_caller]
fn passes<T: Sync + 'static>(component: Component<T>) -> Report {
    let report = report(component);
    assert!(warnings(&report).is_empty(), "{report}");
    report
}

#[track_caller]
fn warns<T: Sync + 'static>(text: &str, component: Component<T>) -> Report {
    let report = report(component);
    assert!(report.warnings().any(|warning| warning.contains(text)), "{report}");
    report
}

#[track_caller]
fn failure<T: Sync + 'static>(heading: &str, component: Component<T>) -> Failure {
    let failure = component.max_scenarios(SCENARIOS).try_explore().expect_err("it passed");
    assert!(failure.message().starts_with(heading), "{failure}");
    failure
}

/// The first check fails, and its replay string gives the same report.
#[track_caller]
fn fails_alone<T: Sync + 'static>(heading: &str, component: Component<T>) -> Failure {
    let component = component.max_scenarios(SCENARIOS);
    let failure = component.try_explore().expect_err("it passed");
    assert!(failure.message().starts_with(heading), "{failure}");
    assert!(failure.message().contains("checked alone"), "{failure}");
    let replay = Explorer::new().replay(failure.replay().expect("a schedule is to blame"));
    let again = component.explorer(replay).try_explore().expect_err("the replay passed");
    assert_eq!(
        again.to_string().replace("as replayed", "shrunk to few switches"),
        failure.to_string()
    );
    failure
}

#[track_caller]
fn does_not_fit<T: Sync + 'static>(component: Component<T>) -> Failure {
    failure("contracts do not fit", component)
}

/// The changes of `n` that the environment's column shows.
fn environment_steps(failure: &Failure) -> Vec<(usize, usize)> {
    let text = failure.to_string();
    let mut table = text.lines().skip_while(|line| !line.trim_start().starts_with("step |"));
    let column = table.next().unwrap().split('|').position(|header| header.trim() == "environment");
    let step = |line: &str| {
        let (from, to) =
            line.split('|').nth(column?)?.trim().strip_prefix("n: ")?.split_once(" -> ")?;
        Some((from.parse().unwrap(), to.parse().unwrap()))
    };
    table.filter_map(step).collect()
}
