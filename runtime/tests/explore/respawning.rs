//! Workers that start a replacement from a drop guard when they die, as a thread pool's do.

use crate::{Cell, OnDrop, proved, refuted};
use relyguar::prelude::*;
use relyguar::{Explorer, thread};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Runs `work` on a new thread, and again on another whenever it panics.
fn supervise(work: impl Fn() + Clone + Send + 'static) {
    let again = work.clone();
    // As in the crate `threadpool`, the closure owns its guard before it has started.
    let guard = OnDrop(move || {
        if thread::panicking() {
            supervise(again.clone());
        }
    });
    thread::spawn(move || {
        let _guard = guard;
        work();
    });
}

fn wait_for_ever() {
    with_await!(Cell::default(), |c| c.value > 0, |_| {});
}

#[test]
fn no_thread_starts_during_a_teardown() {
    static SCHEDULES: AtomicUsize = AtomicUsize::new(0);
    static WORKERS: AtomicUsize = AtomicUsize::new(0);
    refuted("the real failure", || {
        SCHEDULES.fetch_add(1, Relaxed);
        supervise(|| {
            WORKERS.fetch_add(1, Relaxed);
            wait_for_ever();
        });
        thread::yield_now();
        panic!("the real failure");
    });
    assert_eq!(WORKERS.load(Relaxed), SCHEDULES.load(Relaxed));
}

#[test]
fn a_worker_that_is_left_waiting_is_a_deadlock_unless_that_is_allowed() {
    refuted("deadlock", || supervise(wait_for_ever));
    assert!(Explorer::new().ignore_detached().explore(|| supervise(wait_for_ever)).is_exhaustive());
}

/// Each replacement would panic on the marked resource before it reached a point.
#[test]
fn a_violation_in_a_worker_is_reported() {
    #[resource(invariant = |s| s.level < 1)]
    #[derive(Default)]
    struct Tank {
        level: u32,
    }
    refuted("invariant violated", || {
        let tank = Arc::new(Tank::default());
        supervise(move || with!(tank, |t| t.level += 1));
    });
}

#[test]
fn replacements_that_all_panic_are_a_failure() {
    let failure = refuted("bad start", || supervise(|| panic!("bad start")));
    assert!(failure.message().contains("keep starting replacements"), "{failure}");
}

#[test]
fn a_replacement_runs_in_a_schedule_that_has_not_failed() {
    let report = Explorer::new().ignore_detached().explore(|| {
        let starts = Arc::new(Cell::default());
        let theirs = Arc::clone(&starts);
        supervise(move || {
            with!(theirs, |c| c.value += 1);
            assert!(with!(theirs, |ref c| c.value) == 3, "a job failed");
        });
        with_await!(starts, |c| c.value == 3, |ref _c| {});
    });
    assert!(report.is_exhaustive(), "{report}");
}

#[test]
fn a_destructor_may_open_a_scope_and_join_a_thread_during_a_teardown() {
    fn scenario(fails: bool) {
        let cell = Cell::default();
        let _guard = OnDrop(|| {
            thread::scope(|s| drop(s.spawn(|| {})));
            thread::spawn(|| {}).join().unwrap();
        });
        with_await!(cell, |_| !fails, |_| {});
    }
    refuted("deadlock", || scenario(true));
    proved(|| scenario(false));
}
