//! Loops and waits that end, and ones that do not.

use crate::{CasCell, Cell, proved, refuted};
use relyguar::prelude::*;
use relyguar::{Explorer, thread};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

fn small() -> Explorer {
    Explorer::new().max_schedules(300).max_steps(4000)
}

#[track_caller]
fn refuted_on_tail(heading: &str, scenario: impl Fn() + Send + Sync + 'static) -> String {
    let failure = small().try_explore(scenario).expect_err("the fault was not found").to_string();
    assert!(failure.starts_with(heading), "{failure}");
    failure
}

fn commit(cell: &Cell, expected: u32) -> bool {
    with!(cell, |c| {
        let unchanged = c.value == expected;
        c.value += u32::from(unchanged);
        unchanged
    })
}

fn retry(cell: &Cell) {
    while !commit(cell, with!(cell, |ref c| c.value)) {}
}

#[terminates_if(cell, true)]
fn retry_claiming_true(cell: &Cell) {
    retry(cell);
}

#[terminates_if(cell, quiescent)]
fn retry_claiming_quiescent(cell: &Cell) {
    retry(cell);
}

#[terminates_if(cell, quiescent)]
fn retry_with_a_stale_value(cell: &Cell) {
    let expected = with!(cell, |ref c| c.value);
    while !commit(cell, expected) {}
}

fn beside_a_tireless_writer(operation: fn(&Cell)) -> impl Fn() + Send + Sync {
    move || {
        let cell = Cell::default();
        let done = Cell::default();
        thread::scope(|s| {
            s.spawn(|| {
                operation(&cell);
                with!(done, |d| d.value = 1);
            });
            while with!(done, |ref d| d.value == 0) {
                with!(cell, |c| c.value += 1);
            }
        });
    }
}

#[test]
fn a_writer_thwarts_a_retry_loop_after_any_setup_and_at_any_pace() {
    for (setup, pace) in [(40, 0), (0, 20)] {
        let scenario = move || {
            let cell = Cell::default();
            let done = Cell::default();
            let dawdle = |steps| (0..steps).for_each(|_| with!(done, |ref _d| {}));
            thread::scope(|s| {
                s.spawn(|| {
                    retry_claiming_true(&cell);
                    with!(done, |d| d.value = 1);
                });
                dawdle(setup);
                while with!(done, |ref d| d.value == 0) {
                    dawdle(pace);
                    with!(cell, |c| c.value += 1);
                }
            });
        };
        refuted("termination condition violated", scenario);
    }
}

#[test]
fn one_thread_has_one_schedule_however_long() {
    let scenario = || {
        let cell = Cell::default();
        (0..5000).for_each(|_| with!(cell, |c| c.value += 1));
    };
    let report = small().explore(scenario);
    assert!(report.is_exhaustive(), "{report}");
    assert!(report.schedules() == 1, "{report}");
}

fn beside_one_write(operation: fn(&Cell)) -> impl Fn() + Send + Sync {
    move || {
        let cell = Cell::default();
        thread::scope(|s| {
            s.spawn(|| operation(&cell));
            with!(cell, |c| c.value += 1);
        });
    }
}

#[test]
fn a_retry_loop_cannot_claim_to_always_end() {
    let failure =
        refuted("termination condition violated", beside_a_tireless_writer(retry_claiming_true))
            .to_string();
    assert!(failure.contains("on the repeating tail"), "{failure}");
    assert!(failure.contains("for ever"), "{failure}");
    assert!(failure.lines().count() < 60, "{failure}");
}

#[test]
fn a_retry_loop_may_claim_to_end_once_the_writes_do() {
    let report = small().explore(beside_a_tireless_writer(retry_claiming_quiescent));
    assert!(!report.is_exhaustive());
    proved(beside_one_write(retry_claiming_quiescent));
}

#[test]
fn a_retry_loop_that_claims_nothing_passes() {
    assert!(small().explore(beside_a_tireless_writer(retry)).schedules() > 1);
}

#[test]
fn a_stale_expected_value_never_commits() {
    refuted_on_tail("termination condition violated", beside_one_write(retry_with_a_stale_value));
}

#[test]
fn a_lock_block_always_ends_and_a_cas_block_once_the_writes_do() {
    #[terminates_if(cell, true)]
    fn add(cell: &Cell) {
        with!(cell, |c| c.value += 1);
    }
    #[terminates_if(cell, eventually(always(|_| true)))]
    fn add_by_cas(cell: &CasCell) {
        with!(cell, |c| c.value += 1);
    }
    assert!(small().explore(beside_a_tireless_writer(add)).schedules() > 1);
    let report = small().explore(|| {
        let cell = CasCell::default();
        let done = AtomicBool::new(false);
        thread::scope(|s| {
            s.spawn(|| {
                add_by_cas(&cell);
                done.store(true, Relaxed);
            });
            while !done.load(Relaxed) {
                with!(cell, |c| c.value += 1);
            }
        });
    });
    assert!(!report.is_exhaustive());
}

fn polled_by(poll: fn(&Cell, &AtomicBool) -> bool, sets: bool) -> impl Fn() + Send + Sync {
    move || {
        let cell = Cell::default();
        let flag = AtomicBool::new(false);
        thread::scope(|s| {
            s.spawn(|| while !poll(&cell, &flag) {});
            s.spawn(|| while !poll(&cell, &flag) {});
            s.spawn(|| {
                with!(cell, |c| c.value = u32::from(sets));
                flag.store(sets, Relaxed);
            });
        });
    }
}

const POLLS: [fn(&Cell, &AtomicBool) -> bool; 4] = [
    |cell, _| with!(cell, |ref c| c.value == 1),
    |cell, _| with!(cell, |c| c.value == 1),
    |cell, _| {
        with_await!(cell, |c| c.value == 1, |ref _c| {}, timeout = Duration::from_secs(60)).is_ok()
    },
    |_, flag| {
        thread::yield_now();
        flag.load(Relaxed)
    },
];

#[test]
fn polling_loops_end() {
    for poll in POLLS {
        assert!(!small().explore(polled_by(poll, true)).is_exhaustive());
    }
}

#[test]
fn polling_for_what_never_happens_is_reported() {
    for poll in POLLS {
        let failure = refuted_on_tail("deadlock", polled_by(poll, false));
        assert!(failure.contains("has not ended"), "{failure}");
    }
}

fn take(cell: &Cell) {
    with_await!(cell, |c| c.value == 1, |c| c.value = 0);
}

#[terminates_if(cell, always(eventually(|c| c.value == 1)))]
fn take_in_turn(cell: &Cell) {
    with_await!(cell, |c| c.value = 0);
}

#[terminates_if(cell, always(eventually(|c| c.value == 1)))]
fn take_through_an_unfair_callee(cell: &Cell) {
    take(cell);
}

fn beside_a_flicker(operation: fn(&Cell)) -> impl Fn() + Send + Sync {
    move || {
        let cell = Cell::default();
        let done = AtomicBool::new(false);
        thread::scope(|s| {
            s.spawn(|| {
                operation(&cell);
                done.store(true, Relaxed);
            });
            while !done.load(Relaxed) {
                with!(cell, |c| c.value = 1);
                with!(cell, |c| c.value = 0);
            }
        });
    }
}

#[test]
fn a_callee_waits_by_its_own_formula_and_can_starve_its_caller() {
    refuted_on_tail(
        "termination condition violated",
        beside_a_flicker(take_through_an_unfair_callee),
    );
    assert!(small().explore(beside_a_flicker(take_in_turn)).schedules() > 1);
}

#[test]
fn a_termination_condition_that_only_a_late_call_satisfies_is_found() {
    #[terminates_if(cell, always(|c| c.value == 2))]
    fn stuck(cell: &Cell) {
        take(cell);
    }
    let failure = refuted("termination condition violated", || {
        let cell = Cell::default();
        thread::scope(|s| {
            s.spawn(|| stuck(&cell));
            with!(cell, |c| c.value = 2);
        });
    });
    assert!(failure.message().contains("every thread is blocked"), "{failure}");
}

#[test]
fn a_wait_with_a_timeout_is_never_blocked() {
    #[terminates_if(cell, true)]
    fn try_take(cell: &Cell) -> bool {
        with_await!(cell, |c| c.value == 1, |c| c.value = 0, timeout = Duration::from_secs(3600))
            .is_ok()
    }
    proved(|| assert!(!try_take(&Cell::default())));
}
