//! Which aborts are survived, and what is printed when a scenario does take the process down.

#![cfg(unix)]

use crate::common::child::{Child, is_child};
use crate::{Cell, HOUR, OnDrop, beside, proved, refuted, within};
use relyguar::prelude::*;
use relyguar::{Explorer, thread, try_explore};

use std::sync::Arc;
use std::time::Duration;

/// Explores `scenario` in a child process, and returns its stderr. The replay string there must bring
/// about the same abort.
fn last_words(scenario: fn()) -> String {
    if is_child() {
        _ = try_explore(scenario);
        std::process::exit(0);
    }
    let run = |replay: &str| {
        let Child { status, stderr, .. } = Child::run_captured(&[("RELYGUAR_REPLAY", replay)]);
        assert_eq!(status.code(), None, "no signal ended it: {stderr}");
        let (_, rest) = stderr.split_once("RELYGUAR_REPLAY=").unwrap_or_else(|| panic!("{stderr}"));
        (rest.lines().next().unwrap().to_owned(), stderr)
    };
    let (replay, stderr) = run("");
    assert_eq!(run(&replay).0, replay);
    stderr
}

/// Runs `fault` on a second thread, but only in a schedule that is not the first.
fn after_a_race(fault: fn()) {
    let cell = Cell::default();
    beside(|| _ = with!(cell, |ref c| c.value == 0).then(fault), || with!(cell, |c| c.value = 1));
}

/// Fails while a worker waits. The worker has a guard, which meets a state that it never expected.
fn fail_beside_a_worker(on_crash: fn(&Cell)) {
    let busy = Arc::new(Cell::default());
    thread::spawn(move || {
        let _guard = OnDrop(|| on_crash(&busy));
        with_await!(busy, |c| c.value > 0, |ref _c| {});
    });
    thread::sleep(HOUR);
    panic!("the real failure");
}

#[test]
fn a_block_that_panics_in_a_teardown_does_not_abort() {
    refuted("the real failure", || {
        fail_beside_a_worker(|busy| with!(busy, |c| assert!(c.value > 0, "not busy")));
    });
}

/// Returns the text of the failure, which must be the real one.
#[track_caller]
fn survives(scenario: fn()) -> String {
    refuted("the real failure", scenario).to_string()
}

#[test]
fn a_destructor_that_panics_in_a_teardown_leaves_the_verdict_alone() {
    let text = survives(|| fail_beside_a_worker(|_| panic!("not busy")));
    assert!(text.contains("a destructor panicked at"), "{text}");
    assert!(text.contains("not busy"), "{text}");
    assert!(!survives(|| fail_beside_a_worker(|_| {})).contains("destructor"));
    // It would wait for ever for a thread that had been suspended inside the hook.
    within(Duration::from_secs(60), || std::panic::set_hook(std::panic::take_hook())).unwrap();
}

#[test]
fn a_guard_that_aborts_in_a_teardown_leaves_the_verdict_alone() {
    survives(|| fail_beside_a_worker(|_| std::process::abort()));
}

#[test]
fn a_thread_local_that_panics_in_a_teardown_leaves_the_verdict_alone() {
    thread_local!(static GUARD: OnDrop<fn()> = const { OnDrop(|| panic!("not finished")) });
    survives(|| {
        thread::spawn(|| GUARD.with(|_| with_await!(Cell::default(), |c| c.value > 0, |_| {})));
        thread::yield_now();
        panic!("the real failure");
    });
}

#[test]
fn a_destructor_that_panics_after_a_violation_leaves_the_verdict_alone() {
    #[guar(cell, |c| unchanged(c.value))]
    fn write(cell: &Cell) {
        let _guard = OnDrop(|| panic!("not finished"));
        with!(cell, |c| c.value += 1);
    }
    let text = refuted("guarantee violated", || write(&Cell::default())).to_string();
    assert!(text.contains("after that: not finished"), "{text}");
}

#[test]
fn a_destructor_that_panics_as_a_scope_passes_a_panic_on_leaves_the_verdict_alone() {
    survives(|| {
        let _guard = OnDrop(|| panic!("not finished"));
        beside(|| panic!("the real failure"), || {});
    });
}

#[test]
fn a_destructor_that_panics_as_the_main_thread_unwinds_leaves_the_verdict_alone() {
    let text = survives(|| {
        let _guard = OnDrop(|| panic!("not finished"));
        panic!("the real failure");
    });
    assert!(text.contains("after that: not finished"), "{text}");
}

#[test]
fn with_a_handler_of_the_programs_own_a_teardown_aborts_after_the_failure_is_printed() {
    let words = last_words(|| {
        // SAFETY: it has no precondition. `abort` ends the process all the same.
        unsafe { libc::signal(libc::SIGABRT, libc::SIG_IGN) };
        fail_beside_a_worker(|_| panic!("not busy"));
    });
    let [failure, destructor] = ["the real failure", "not busy"].map(|text| words.find(text));
    assert!(failure.is_some(), "{words}");
    assert!(failure < destructor, "{words}");
}

#[test]
fn a_destructor_that_panics_in_the_teardown_of_a_pass_is_a_warning() {
    let report = Explorer::new().ignore_detached().explore(|| {
        thread::spawn(|| {
            let _guard = OnDrop(|| panic!("never told to stop"));
            with_await!(Cell::default(), |c| c.value > 0, |_| {});
        });
    });
    assert!(report.warnings().any(|warning| warning.contains("never told to stop")), "{report}");
}

#[test]
fn a_panic_in_a_destructor_during_a_panic_shows_both() {
    let words = last_words(|| {
        after_a_race(|| {
            let _guard = OnDrop(|| panic!("the second panic"));
            panic!("the first panic");
        });
    });
    assert!(words.contains("the first panic"), "{words}");
    assert!(words.contains("the second panic"), "{words}");
}

#[test]
fn an_abort_without_a_panic_has_a_replay_string() {
    let words = last_words(|| {
        after_a_race(|| std::process::abort());
    });
    assert!(words.contains("a scenario has aborted the process"), "{words}");
}

#[inline(never)]
fn use_three_megabytes() {
    std::hint::black_box(&[std::hint::black_box(1_u8); 3 << 20]);
}

#[test]
fn a_stack_overflow_is_reported_with_the_name_of_its_thread() {
    let words = last_words(|| {
        let small = thread::Builder::new().name("deep".into()).stack_size(1 << 20);
        small
            .spawn(|| {
                thread::yield_now();
                use_three_megabytes();
            })
            .unwrap();
    });
    assert!(words.contains("'deep'"), "{words}");
    assert!(words.contains("has overflowed its stack"), "{words}");
}

#[test]
fn a_thread_gets_the_larger_stack_that_it_asks_for() {
    proved(|| {
        let large = thread::Builder::new().stack_size(16 << 20);
        large.spawn(use_three_megabytes).unwrap().join().unwrap();
    });
}
