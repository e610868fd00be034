//! The text of a failure, and replaying it.

use crate::{CasCell, Cell, in_child, refuted};
use relyguar::prelude::*;
use relyguar::{Explorer, Failure, explore, thread, try_explore};

#[track_caller]
pub fn assert_snapshot(name: &str, failure: &Failure) {
    crate::common::snapshot::assert_matches(name, &failure.to_string());
}

#[ensures(cell, |c| c.value == old(c.value) + 1)]
fn add_in_two_steps(cell: &CasCell) {
    let seen = with!(cell, |ref c| c.value);
    with!(cell, |c| c.value = seen + 1);
}

#[ensures(cell, |c| c.value == old(c.value) + 1)]
fn add(cell: &CasCell) {
    with!(cell, |c| c.value += 1);
}

fn two_threads(first: fn(&CasCell)) {
    let cell = CasCell::default();
    thread::scope(|s| {
        s.spawn(|| first(&cell));
        s.spawn(|| add(&cell));
    });
}

fn lost_update() {
    two_threads(add_in_two_steps);
}

#[terminates_if(cell, eventually(|c| c.value > 0))]
fn take(cell: &Cell) {
    with_await!(cell, |c| c.value -= 1);
}

fn one_message_for_two() {
    let cell = Cell::default();
    thread::scope(|s| {
        s.spawn(|| take(&cell));
        s.spawn(|| take(&cell));
        with!(cell, |c| c.value += 1);
    });
}

#[terminates_if(cell, quiescent)]
fn poll(cell: &Cell) {
    while with!(cell, |ref c| c.value == 0) {}
}

#[test]
fn a_violation_comes_first_then_the_schedule_then_the_replay_line() {
    assert_snapshot("lost_update", &refuted("postcondition violated", lost_update));
}

#[test]
fn the_table_shows_who_waits() {
    assert_snapshot("blocked", &refuted("termination condition violated", one_message_for_two));
}

#[test]
fn a_scenarios_own_panic_is_shown_with_its_place() {
    let failure = refuted("assertion", || {
        let cell = Cell::default();
        thread::scope(|s| {
            s.spawn(|| assert_eq!(with!(cell, |ref c| c.value), 0));
            with!(cell, |c| c.value = 5);
        });
    });
    assert_snapshot("assertion", &failure);
}

#[test]
fn the_schedule_is_shrunk_to_the_switches_that_matter() {
    let failure = refuted("interrupted", || {
        let cell = Cell::default();
        let noise = Cell::default();
        let chatter = || (0..6).for_each(|_| with!(noise, |c| c.value += 1));
        thread::scope(|s| {
            (0..10).for_each(|_| drop(s.spawn(chatter)));
            s.spawn(|| with!(cell, |c| c.value += 1));
            assert!(with!(cell, |ref c| c.value) == with!(cell, |ref c| c.value), "interrupted");
        });
    });
    let choices = failure.replay().unwrap().split(':').nth(2).unwrap();
    assert!(choices.split('.').count() <= 14, "{failure}");
}

#[test]
#[should_panic(expected = "postcondition violated")]
fn explore_panics_with_the_failure() {
    explore(lost_update);
}

/// Users store replay strings, so these must never be changed.
const VERSION_1: [(&str, fn(), &str); 3] = [
    ("v1:e:1.2x2.1x2:f0e4", lost_update, "postcondition violated"),
    ("v1:e:0.1.2:460e", one_message_for_two, "termination condition violated"),
    ("v1:e0::1cd9", || poll(&Cell::default()), "termination condition violated"),
];

#[test]
fn replay_strings_of_version_1_still_reproduce_their_failures() {
    for (replay, scenario, heading) in VERSION_1 {
        let failure = Explorer::new().replay(replay).try_explore(scenario).unwrap_err();
        assert!(failure.message().starts_with(heading), "{failure}");
    }
}

#[test]
fn a_failures_own_replay_string_reproduces_it() {
    for (_, scenario, heading) in VERSION_1 {
        let explorer = Explorer::new().max_steps(2000);
        let failure = explorer.try_explore(scenario).unwrap_err();
        assert!(failure.message().starts_with(heading), "{failure}");
        let again = explorer.replay(failure.replay().unwrap()).try_explore(scenario).unwrap_err();
        assert_eq!(again.message(), failure.message());
        assert_eq!(again.replay(), failure.replay());
    }
}

#[test]
fn the_environment_variable_runs_one_schedule() {
    if in_child(&[("RELYGUAR_REPLAY", VERSION_1[0].0)]) {
        assert!(try_explore(lost_update).unwrap_err().to_string().contains("as replayed"));
        let report = explore(|| {
            two_threads(|cell| {
                with!(cell, |ref c| c.value);
                add(cell);
            });
        });
        assert_eq!(report.schedules(), 1);
        assert!(!report.is_exhaustive());
    }
}

#[test]
fn a_table_tells_files_of_one_name_apart() {
    let failure = refuted("fails", || {
        let cell = crate::Cell::default();
        include!("places/first/src/lib.rs");
        include!("places/first/step.rs");
        include!("places/second/step.rs");
        with!(cell, |_| panic!("fails"));
    });
    for place in
        ["at first/src/lib.rs:1", "at first/step.rs:1", "at second/step.rs:1", "| at reports.rs:"]
    {
        assert!(failure.to_string().contains(place), "{failure}");
    }
}

#[test]
fn a_bad_replay_string_is_an_error() {
    let complaint = |replay: &str, scenario: fn()| {
        Explorer::new().replay(replay).try_explore(scenario).unwrap_err().to_string()
    };
    let good = VERSION_1[0].0;
    for malformed in [
        "",
        "nonsense",
        "v1:e:1",
        "v1:z:1:0000",
        "v1:e:1x:0000",
        "v1:e:1x99999999999:0000",
        "v1:e:é:0000",
        &good[..good.len() - 1],
    ] {
        assert!(complaint(malformed, lost_update).contains("is malformed"), "{malformed}");
    }
    assert!(complaint("v4:anything", lost_update).contains("version"));
    assert!(complaint("v1:e:9:0000", lost_update).contains("does not fit"));
    assert!(complaint(good, || {}).contains("does not fit"));
    assert!(complaint(good, one_message_for_two).contains("does not fit"));
}
