//! The explorer: what it covers, what it finds, and what it says.

#![cfg(feature = "testing")]

#[path = "../common/mod.rs"]
mod common;

mod aborts;
mod coverage;
mod detached;
mod faults;
mod liveness;
mod long_runs;
mod mishaps;
mod moments;
mod panics;
mod paper;
mod programs;
mod replay_v1;
mod replay_v2;
mod replay_waits;
mod reports;
mod respawning;
mod rows;
mod rules;
mod sampling;
mod scale;
mod semantics;
mod stand_ins;
mod tasks;
mod teardown;
mod three_ways;
mod time;
mod warnings;
mod windows;

use common::OnDrop;
use common::child::{Child, is_child};
use relyguar::prelude::*;
use relyguar::{Explorer, Failure, Report, Timeouts, explore, try_explore};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

#[resource]
#[derive(Default)]
struct Cell {
    value: u32,
}

#[resource(backend = cas)]
#[derive(Clone, Default)]
struct CasCell {
    value: u32,
}

#[resource(backend = rwlock)]
#[derive(Default)]
struct RwCell {
    value: u32,
}

const HOUR: Duration = Duration::from_secs(3600);

/// Runs `other` on a second thread, and `main` on this one.
#[track_caller]
fn beside<T>(other: impl FnOnce() + Send, main: impl FnOnce() -> T) -> T {
    relyguar::thread::scope(|s| {
        s.spawn(other);
        main()
    })
}

#[track_caller]
fn refuted(heading: &str, scenario: impl Fn() + Send + Sync + 'static) -> Failure {
    let failure = try_explore(scenario).expect_err("the fault was not found");
    assert!(failure.to_string().starts_with(heading), "{failure}");
    failure
}

/// Returns the number of schedules.
#[track_caller]
fn proved(scenario: impl Fn() + Send + Sync + 'static) -> usize {
    let report = explore(scenario);
    assert!(report.is_exhaustive(), "{report}");
    report.schedules()
}

fn when_idle() -> Explorer {
    Explorer::new().timeouts(Timeouts::WhenIdle)
}

/// Everything that `scenario` returns on some schedule.
#[track_caller]
fn outcomes<T: Ord + Send + 'static>(scenario: impl Fn() -> T + Send + Sync + 'static) -> Vec<T> {
    outcomes_with(Explorer::new(), scenario)
}

#[track_caller]
fn outcomes_with<T: Ord + Send + 'static>(
    explorer: Explorer,
    scenario: impl Fn() -> T + Send + Sync + 'static,
) -> Vec<T> {
    let (report, outcomes) = observe(explorer, scenario);
    assert!(report.is_exhaustive(), "{report}");
    outcomes
}

#[track_caller]
fn observe<T: Ord + Send + 'static>(
    explorer: Explorer,
    scenario: impl Fn() -> T + Send + Sync + 'static,
) -> (Report, Vec<T>) {
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    let record = Arc::clone(&seen);
    let report = explorer.explore(move || {
        let outcome = scenario();
        record.lock().unwrap().insert(outcome);
    });
    (report, std::mem::take(&mut *seen.lock().unwrap()).into_iter().collect())
}

/// Runs `f` on an ordinary thread. The error says that it "hangs" or "panics".
fn within<T: Send + 'static>(
    patience: Duration,
    f: impl FnOnce() -> T + Send + 'static,
) -> Result<T, &'static str> {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || sender.send(f()));
    receiver.recv_timeout(patience).map_err(|error| match error {
        mpsc::RecvTimeoutError::Timeout => "hangs",
        mpsc::RecvTimeoutError::Disconnected => "panics",
    })
}

#[cfg(feature = "tokio")]
fn runtime() -> &'static tokio::runtime::Runtime {
    static RUNTIME: std::sync::OnceLock<tokio::runtime::Runtime> = std::sync::OnceLock::new();
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    RUNTIME.get_or_init(|| builder.worker_threads(2).enable_time().build().unwrap())
}

/// Whether this is a child process. If not, asserts that the calling test passes in one, with these
/// environment variables.
#[track_caller]
fn in_child(variables: &[(&str, &str)]) -> bool {
    if !is_child() {
        let child = Child::run(variables);
        child.assert_passed();
        assert_eq!(child.stderr, "", "the explorer itself prints nothing");
    }
    is_child()
}
