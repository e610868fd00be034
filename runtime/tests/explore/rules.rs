//! Scenarios that cannot be explored get an error that says why.

use crate::{Cell, CellState, proved, refuted};
use relyguar::prelude::*;
use relyguar::thread;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

fn race(cell: &Cell) {
    thread::scope(|s| {
        s.spawn(|| with!(cell, |c| c.value += 1));
        with!(cell, |c| c.value += 1);
    });
}

#[test]
fn a_static_resource_is_refused() {
    static KEPT: Cell = Cell::from_state(CellState { value: 0 });
    let failure = refuted("the scenario is not deterministic", || race(&KEPT));
    assert!(failure.message().contains("`static`"), "{failure}");
    assert!(failure.replay().is_none(), "{failure}");
    assert_eq!(proved(|| race(&Cell::default())), 2);
}

#[test]
fn a_scenario_that_changes_between_runs_is_sampled_with_a_warning() {
    let changes: [fn(&Cell); 3] = [
        |cell| with!(cell, |c| c.value = 7),
        |_| thread::yield_now(),
        |cell| thread::scope(|s| drop(s.spawn(|| with!(cell, |c| c.value = 7)))),
    ];
    for change in changes {
        for changing_run in [0, 1] {
            let runs = AtomicU32::new(0);
            let report = relyguar::explore(move || {
                let cell = Cell::default();
                with!(cell, |c| c.value = 1);
                if runs.fetch_add(1, Relaxed) == changing_run {
                    change(&cell);
                }
                race(&cell);
            });
            assert!(!report.is_exhaustive(), "{report}");
            assert!(report.schedules() > 100, "{report}");
            assert!(
                report.warnings().any(|warning| warning.contains("did not repeat")),
                "{report}"
            );
        }
    }
}

#[test]
fn a_failure_that_does_not_repeat_says_so() {
    let runs = AtomicU32::new(0);
    let failure =
        refuted("only once", move || assert!(runs.fetch_add(1, Relaxed) > 0, "only once"));
    assert!(failure.to_string().contains("not deterministic"), "{failure}");
}

#[test]
fn a_std_thread_may_not_use_a_scenarios_resource() {
    let intrude = |cell: &Cell| {
        std::thread::scope(|s| drop(s.spawn(|| with!(cell, |c| c.value += 1)).join()))
    };
    let late = refuted("a `std::thread` used the `Cell`", move || {
        let cell = Cell::default();
        with!(cell, |c| c.value += 1);
        intrude(&cell);
    });
    let early = refuted("the `Cell` used at", move || {
        let cell = Cell::default();
        intrude(&cell);
        assert_eq!(cell.into_state().value, 1);
    });
    let only =
        refuted("a `std::thread` used the scenario's `Cell`", move || intrude(&Cell::default()));
    for failure in [late, early, only] {
        assert!(failure.message().contains("relyguar::thread::{scope, spawn}"), "{failure}");
    }
}

#[test]
fn a_std_lock_may_be_used_between_blocks() {
    proved(|| {
        let cell = Cell::default();
        let log = std::sync::Mutex::new(Vec::new());
        thread::scope(|s| {
            for _ in 0..2 {
                s.spawn(|| {
                    let seen = with!(cell, |c| std::mem::replace(&mut c.value, 1));
                    log.lock().unwrap().push(seen);
                });
            }
        });
        // Either thread may be overtaken between its block and the std lock.
        let mut log = log.into_inner().unwrap();
        log.sort_unstable();
        assert_eq!(log, [0, 1]);
    });
}

#[test]
fn blocking_on_a_std_channel_is_an_error_and_no_hang() {
    if !crate::in_child(&[("RELYGUAR_PATIENCE", "1")]) {
        return;
    }
    refuted("the scenario is stuck outside relyguar", || {
        let (sender, receiver) = std::sync::mpsc::channel();
        thread::spawn(move || sender.send(()));
        receiver.recv().unwrap();
    });
}
