//! `Component`: what it catches, what it lets pass, and what it says.

#![cfg(feature = "testing")]

mod accounts;
mod added_contracts;
mod cancellation;
mod contracts;
mod hangs;
mod legality;
mod lifetime;
mod linearizability;
mod misuse;
mod progress;
mod reach;
mod replay;
mod replay_v2;
mod specification;
mod subjects;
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

/// `SNAPSHOTS=overwrite` writes the file.
#[track_caller]
fn assert_snapshot(name: &str, failure: &Failure) {
    // Line numbers and the hashes of replay strings would change with every edit.
    let mut text = failure.to_string().replace('\\', "/");
    if let Some(replay) = failure.replay() {
        text = text.replace(replay, "..");
    }
    let mut pieces = text.split(".rs:");
    let mut actual = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let digits = piece.find(|c: char| !c.is_ascii_digit() && c != ':').unwrap_or(piece.len());
        let (place, rest) = piece.split_at(digits);
        actual += &format!(".rs:{}{rest}", place.replace(|c| c != ':', "#"));
    }
    let path = format!("{}/tests/component/snapshots/{name}.txt", env!("CARGO_MANIFEST_DIR"));
    if std::env::var("SNAPSHOTS").is_ok_and(|mode| mode == "overwrite") {
        std::fs::write(&path, format!("{actual}\n")).unwrap();
    }
    let expected = std::fs::read_to_string(path).unwrap();
    assert!(actual.lines().eq(expected.lines()), "{name} has changed:\n{actual}");
}
