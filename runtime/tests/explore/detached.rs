//! Threads and tasks that nobody joins.

use crate::{Cell, HOUR, OnDrop, refuted, when_idle};
use relyguar::prelude::*;
use relyguar::{Explorer, task, thread};
use std::sync::Arc;

fn tolerant() -> Explorer {
    Explorer::new().ignore_detached()
}

#[test]
fn a_workers_panic_fails_unless_it_is_ignored() {
    let scenario = || {
        let crashes = Arc::new(Cell::default());
        let theirs = Arc::clone(&crashes);
        thread::spawn(move || {
            let _count = OnDrop(|| with!(theirs, |c| c.value += 1));
            panic!("a job failed");
        });
        with_await!(crashes, |c| c.value == 1, |ref _c| {});
    };
    refuted("a job failed", scenario);
    assert!(tolerant().explore(scenario).is_exhaustive());
}

#[test]
fn a_thread_or_task_that_is_left_waiting_fails_unless_it_is_ignored() {
    let scenarios: [fn(); 2] = [
        || drop(thread::spawn(|| with_await!(Cell::default(), |c| c.value > 0, |ref _c| {}))),
        || drop(task::spawn(std::future::pending::<()>())),
    ];
    for scenario in scenarios {
        assert!(refuted("deadlock", scenario).message().contains("ignore_detached"));
        assert!(tolerant().explore(scenario).is_exhaustive());
    }
}

#[test]
fn a_violation_a_scoped_panic_and_a_blocked_main_thread_fail_despite_ignore_detached() {
    #[ensures(cell, |c| c.value == 2)]
    fn broken(cell: &Cell) {
        with!(cell, |c| c.value = 1);
    }
    let cases: [(&str, fn()); 3] = [
        ("postcondition", || drop(thread::spawn(|| broken(&Cell::default())))),
        ("in a scope", || thread::scope(|s| drop(s.spawn(|| panic!("in a scope"))))),
        ("deadlock", || with_await!(Cell::default(), |c| c.value > 0, |ref _c| {})),
    ];
    for (heading, scenario) in cases {
        let failure = tolerant().try_explore(scenario).unwrap_err();
        assert!(failure.message().starts_with(heading), "{failure}");
    }
}

#[test]
fn a_reaper_that_ticks_for_ever_needs_one_of_two_settings() {
    let scenario = || {
        thread::spawn(|| {
            loop {
                thread::sleep(HOUR);
            }
        });
    };
    let failure = Explorer::new().max_steps(400).try_explore(scenario).unwrap_err();
    assert!(failure.message().contains("Timeouts::WhenIdle"), "{failure}");
    assert!(when_idle().explore(scenario).is_exhaustive());
    assert!(!tolerant().max_schedules(20).explore(scenario).is_exhaustive());
}
