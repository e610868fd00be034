//! `Component`: what it catches, what it lets pass, and what it says.

#![cfg(feature = "testing")]

#[path = "../common/mod.rs"]
mod common;

mod accounts;
mod added_contracts;
mod any_state;
mod basics;
mod cancellation;
mod contracts;
mod hangs;
mod leases;
mod legality;
mod lifetime;
mod linearizability;
mod locks;
mod misuse;
mod progress;
mod reach;
mod replay;
mod replay_v2;
mod specification;
mod subjects;
mod termination;
mod waiting;

use relyguar::{Component, Failure, Report};

/// Enough for each fault here to be caught, so a twin that passes has met what caught the other.
const SCENARIOS: usize = 30;

#[track_caller]
fn passes<T: Sync + 'static>(component: Component<T>) -> Report {
    let report = component.max_scenarios(SCENARIOS).explore();
    assert_eq!(report.warnings().count(), 0, "{report}");
    report
}

/// It passes with one warning, which has this text in it.
#[track_caller]
fn warns<T: Sync + 'static>(text: &str, component: Component<T>) -> Report {
    let report = component.max_scenarios(SCENARIOS).try_explore().unwrap();
    let warnings: Vec<&str> = report.warnings().collect();
    assert!(matches!(warnings[..], [only] if only.contains(text)), "{report}");
    report
}

/// Also checks that the failure's replay string, if it has one, gives the same failure.
#[track_caller]
fn fails<T: Sync + 'static>(heading: &str, component: Component<T>) -> Failure {
    let component = component.max_scenarios(SCENARIOS);
    let failure = component.try_explore().expect_err("the fault was not found");
    assert!(failure.message().starts_with(heading), "{failure}");
    if let Some(replay) = failure.replay() {
        let again = component.explorer(relyguar::Explorer::new().replay(replay)).try_explore();
        assert_eq!(again.expect_err("the replay passed").message(), failure.message());
    }
    failure
}

#[track_caller]
fn assert_snapshot(name: &str, failure: &Failure) {
    let mut text = failure.to_string();
    // The hash in a replay string would change with every edit.
    if let Some(replay) = failure.replay() {
        text = text.replace(replay, "..");
    }
    common::snapshot::assert_matches(name, &text);
}
