//! The explorer runs the code that ships, and `relyguar::thread` means what std's does.

use crate::{CasCell, Cell, CellState, OnDrop, outcomes, proved, refuted};
use relyguar::prelude::*;
use relyguar::thread;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

const HOUR: Duration = Duration::from_secs(3600);

#[test]
fn cas_bodies_race_and_retry() {
    let seen = outcomes(|| {
        let cell = CasCell::default();
        let runs = AtomicU32::new(0);
        let add = || {
            with!(cell, |c| {
                runs.fetch_add(1, Relaxed);
                c.value += 1;
            });
        };
        thread::scope(|s| {
            s.spawn(add);
            add();
        });
        (cell.into_state().value, runs.into_inner())
    });
    assert_eq!(seen, [(2, 2), (2, 3)]);
}

/// Fails if the writer gets its own message back after the reader was seen to wait.
fn taken_back(read: fn(&Cell, &AtomicBool)) -> impl Fn() + Send + Sync {
    move || {
        let cell = Cell::default();
        let waiting = AtomicBool::new(false);
        thread::scope(|s| {
            s.spawn(|| read(&cell, &waiting));
            thread::yield_now();
            let was_waiting = with!(cell, |c| {
                c.value = 1;
                waiting.load(Relaxed)
            });
            if with!(cell, |c| std::mem::take(&mut c.value)) == 1 {
                assert!(!was_waiting, "overtaken");
                with!(cell, |c| c.value = 1);
            }
        });
    }
}

fn has_message(cell: &CellState, waiting: &AtomicBool) -> bool {
    waiting.fetch_or(cell.value == 0, Relaxed);
    cell.value == 1
}

#[test]
fn a_strongly_fair_waiter_is_handed_the_resource_and_another_is_not() {
    #[terminates_if(cell, always(eventually(|c| c.value == 1)))]
    fn fair(cell: &Cell, waiting: &AtomicBool) {
        with_await!(cell, |c| has_message(c, waiting), |c| c.value = 0);
    }
    fn unfair(cell: &Cell, waiting: &AtomicBool) {
        with_await!(cell, |c| has_message(c, waiting), |c| c.value = 0);
    }
    proved(taken_back(fair));
    refuted("overtaken", taken_back(unfair));
}

#[test]
fn a_timeout_may_fire_or_not_without_any_waiting() {
    let seen = outcomes(|| {
        let cell = Cell::default();
        thread::scope(|s| {
            s.spawn(|| {
                thread::sleep(HOUR);
                with!(cell, |c| c.value = 1);
            });
            with_await!(cell, |c| c.value == 1, |ref c| c.value, timeout = HOUR).ok()
        })
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn other_threads_can_step_between_the_inner_blocks_of_an_outer_one() {
    let seen = outcomes(|| {
        let outer = Cell::default();
        let inner = Cell::default();
        thread::scope(|s| {
            s.spawn(|| with!(outer, |_| (0..2).for_each(|_| with!(inner, |c| c.value += 1))));
            with!(inner, |ref c| c.value)
        })
    });
    assert_eq!(seen, [0, 1, 2]);
}

#[test]
fn opposite_nesting_is_reported_and_a_joint_block_is_not() {
    let scenario = |step: fn(&Cell, &Cell)| {
        move || {
            let a = Cell::default();
            let b = Cell::default();
            thread::scope(|s| {
                s.spawn(|| step(&a, &b));
                step(&b, &a);
            });
        }
    };
    refuted("lock order", scenario(|a, b| with!(a, |a| with!(b, |b| b.value += a.value))));
    proved(scenario(|a, b| with!((a, b), |a, b| b.value += a.value)));
}

#[test]
fn a_guard_that_panics_does_so_in_its_owner() {
    proved(|| {
        let cell = Cell::default();
        thread::scope(|s| {
            let waiter =
                s.spawn(|| with_await!(cell, |c| c.value > 0 && panic!("bad guard"), |_| {}));
            with!(cell, |c| c.value = 1);
            assert_eq!(waiter.join().unwrap_err().downcast_ref(), Some(&"bad guard"));
        });
    });
}

#[test]
fn spawned_threads_outlive_the_scenario_and_can_be_polled() {
    let seen = outcomes(|| {
        let cell = Arc::new(Cell::default());
        let handle = thread::spawn(move || with!(cell, |c| c.value += 1));
        handle.is_finished()
    });
    assert_eq!(seen, [false, true]);
    refuted("late", || {
        thread::spawn(|| with!(Cell::default(), |_| panic!("late")));
    });
}

#[test]
fn a_panic_that_is_joined_or_caught_is_no_failure() {
    proved(|| {
        assert!(thread::spawn(|| panic!("joined")).join().is_err());
        let scope = || thread::scope(|s| drop(s.spawn(|| panic!("resumed"))));
        assert_eq!(catch_unwind(scope).unwrap_err().downcast_ref(), Some(&"resumed"));
    });
}

#[test]
fn a_violation_is_a_failure_even_if_it_is_caught() {
    #[guar(cell, |c| unchanged(c.value))]
    fn change(cell: &Cell) {
        with!(cell, |c| c.value += 1);
    }
    refuted("guarantee violated", || drop(catch_unwind(|| change(&Cell::default()))));
}

#[test]
fn a_panic_is_reported_rather_than_the_deadlock_that_it_causes() {
    refuted("the writer failed", || {
        let cell = Cell::default();
        thread::scope(|s| {
            s.spawn(|| panic!("the writer failed"));
            with_await!(cell, |c| c.value == 1, |_| {});
        });
    });
}

#[test]
fn destructors_that_enter_wait_or_join_do_not_abort_a_failed_schedule() {
    let destructors: [fn(&Arc<Cell>); 4] = [
        |cell| with!(cell, |c| c.value += 1),
        |cell| with_await!(cell, |c| c.value == 99, |_| {}),
        |cell| assert_eq!(with_await!(cell, |c| c.value == 99, |c| c.value), 99),
        |cell| {
            let cell = Arc::clone(cell);
            thread::spawn(move || with_await!(cell, |c| c.value == 99, |_| {})).join().unwrap();
        },
    ];
    for destructor in destructors {
        refuted("deadlock", move || {
            let cell = Arc::new(Cell::default());
            thread::scope(|s| {
                for _ in 0..2 {
                    s.spawn(|| {
                        let _last = OnDrop(|| destructor(&cell));
                        with_await!(cell, |c| c.value == 50, |_| {});
                    });
                }
            });
        });
        assert!(!std::thread::panicking());
    }
}

#[test]
fn a_failed_schedule_drops_what_its_threads_own() {
    let owned = Arc::new(());
    let theirs = Arc::downgrade(&owned);
    refuted("deadlock", move || {
        let _owned = theirs.upgrade();
        with_await!(Cell::default(), |c| c.value == 1, |_| {});
    });
    assert_eq!(Arc::strong_count(&owned), 1);
}

#[test]
fn a_thread_that_swallows_its_teardown_is_abandoned() {
    refuted("deadlock", || {
        let cell = Cell::default();
        while catch_unwind(AssertUnwindSafe(|| with_await!(cell, |c| c.value == 1, |_| {})))
            .is_err()
        {}
    });
}

#[test]
fn real_threads_and_explorations_run_side_by_side() {
    let cell = Cell::default();
    thread::scope(|s| {
        for _ in 0..2 {
            s.spawn(|| {
                assert_eq!(outcomes(|| thread::spawn(|| 1).join().unwrap()), [1]);
                with!(cell, |c| c.value += 1);
            });
        }
        with_await!(cell, |c| c.value == 2, |_| {}, timeout = Duration::from_secs(60)).unwrap();
    });
}

#[test]
fn the_state_in_which_a_wait_times_out_may_explain_the_result() {
    macro_rules! with_a_task {
        ($($block:tt)*) => { relyguar::task::block_on(with_async!($($block)*)) };
    }
    macro_rules! check {
        ($cell:ty, $wait:ident) => {{
            #[ensures(cell, |c, took| *took == (old(c.value) > 0))]
            fn try_take(cell: &$cell, timeout: Duration, least: u32) -> bool {
                $wait!(cell, move |c| c.value > least, |c| c.value -= 1, timeout = timeout).is_ok()
            }
            let scenario = |timeout, least| {
                move || {
                    let cell = <$cell>::default();
                    with!(cell, |c| c.value = 1);
                    thread::scope(|s| {
                        s.spawn(|| try_take(&cell, timeout, least));
                        s.spawn(|| try_take(&cell, timeout, least));
                    });
                }
            };
            proved(scenario(Duration::ZERO, 0));
            proved(scenario(HOUR, 0));
            refuted("postcondition violated", scenario(Duration::ZERO, 1));
        }};
    }
    check!(Cell, with_await);
    check!(Cell, with_a_task);
    check!(CasCell, with_await);
    check!(CasCell, with_a_task);
}

#[test]
fn a_joint_block_that_waited_for_one_resource_may_find_the_next_taken() {
    #[terminates_if(cell, always(eventually(|c| c.value > 0)))]
    fn wait_in_turn(cell: &Cell) {
        with_await!(cell, |_| {});
    }
    let report = relyguar::Explorer::new().unreduced().explore(|| {
        let [a, b] = &[(); 2].map(|()| Cell::default());
        thread::scope(|s| {
            s.spawn(|| wait_in_turn(a));
            s.spawn(|| with!((a, b), |a, b| b.value += a.value));
            s.spawn(|| with!(b, |_| thread::yield_now()));
            with!(a, |a| a.value = 1);
        });
    });
    assert!(report.schedules() > 100, "{report}");
}

#[test]
fn a_wait_that_expires_during_a_hand_over_gets_a_last_try() {
    #[terminates_if(cell, always(eventually(|c| c.value > 0)))]
    #[ensures(cell, |c, took| *took == old(c.value > 0))]
    fn take(cell: &Cell, timeout: Option<Duration>) -> bool {
        match timeout {
            Some(timeout) => with_await!(cell, |c| c.value -= 1, timeout = timeout).is_ok(),
            None => with_await!(cell, |c| {
                c.value -= 1;
                true
            }),
        }
    }
    proved(|| {
        let cell = Cell::default();
        let give = || with!(cell, |c| c.value += 1);
        thread::scope(|s| {
            s.spawn(|| take(&cell, None));
            s.spawn(|| take(&cell, Some(HOUR)).then(give));
            give();
        });
    });
}
