//! Tests of instrumented tests. `cargo relyguar test` runs them.
//!
//! Each correct twin gets a small budget, so that the whole suite takes seconds. `UPDATE_SNAPSHOTS=1`
//! rewrites the reports in `snapshots/`.

mod components;
mod leases;
mod mixed;
mod ordinary_threads;
mod processes;
mod races;
mod reports;
mod robustness;
mod semantics;
mod system_calls;

use relyguar::{Explorer, Failure};
use std::thread;

/// Enough for a correct twin to meet every style of schedule several times.
fn brief() -> Explorer {
    Explorer::new().max_schedules(150)
}

/// No schedule fails, and each repeats itself.
#[track_caller]
fn passes(scenario: impl Fn() + Send + Sync + 'static) {
    let report = brief().explore(scenario);
    assert!(!report.is_exhaustive());
    assert!(report.warnings().all(|warning| warning.contains("no thread")), "{report}");
}

/// A schedule fails with `text` in its report, and its replay gives the same failure.
#[track_caller]
fn fails(text: &str, scenario: impl Fn() + Send + Sync + Clone + 'static) -> Failure {
    let failure = Explorer::new().try_explore(scenario.clone()).expect_err("no schedule failed");
    assert!(failure.to_string().contains(text), "{failure}");
    assert!(!failure.to_string().contains("not deterministic"), "{failure}");
    let replay = Explorer::new().replay(failure.replay().unwrap_or_else(|| panic!("{failure}")));
    assert_eq!(replay.try_explore(scenario).unwrap_err().message(), failure.message());
    failure
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Twin {
    Faulty,
    Correct,
}

#[track_caller]
fn twins(text: &str, scenario: fn(Twin)) {
    fails(text, move || scenario(Twin::Faulty));
    passes(move || scenario(Twin::Correct));
}

fn in_parallel(first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    thread::scope(|s| {
        s.spawn(first);
        s.spawn(second);
    });
}

fn twice(work: impl Fn() + Sync) {
    in_parallel(&work, &work);
}

fn on_tokio(work: impl Future<Output = ()>) {
    tokio::runtime::Runtime::new().unwrap().block_on(work);
}

/// Takes a thread to be stuck after one second. It must be called before the first exploration.
fn lower_patience() {
    // SAFETY: an instrumented test has a process of its own, whose other thread only waits.
    unsafe { std::env::set_var("RELYGUAR_PATIENCE", "1") };
}
