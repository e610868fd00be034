//! Termination conditions on real threads. The patience is read once, so each test has a process.

use crate::support::{Cell, Count, fails, passes_in_child, set};
use relyguar::prelude::*;
use relyguar::thread;
use std::time::Duration;

/// Ten times the patience. Here the passing of time is the input, not a way to force an order.
const AGES: Duration = Duration::from_millis(500);

fn with_little_patience(test: fn()) {
    passes_in_child(&[("RELYGUAR_PATIENCE", "0.05")], test);
}

fn wait_for(cell: &Cell, value: i32) {
    with_await!(cell, |c| c.value == value, |_| {});
}

#[terminates_if(cell, eventually(|c| c.value > 0))]
fn once_positive(cell: &Cell, body: impl FnOnce()) {
    body();
}

#[terminates_if(cell, true)]
fn always(cell: &Cell, body: impl FnOnce()) {
    body();
}

#[test]
fn too_strong_a_guard_is_reported() {
    with_little_patience(|| {
        let cell = Cell::default();
        std::thread::scope(|s| {
            s.spawn(|| set(&cell, 1));
            let pieces = [
                "termination condition violated",
                "`once_positive`",
                "asks for more",
                "on real threads",
            ];
            fails(&pieces, || once_positive(&cell, || wait_for(&cell, 2)));
        });
    });
}

#[test]
fn a_guard_that_reads_something_else_is_named_as_such() {
    with_little_patience(|| {
        let cell = Cell::default();
        let outside = Count::default();
        let pieces = ["termination condition violated", "outside the resource"];
        fails(&pieces, || {
            always(&cell, || with_await!(cell, |_| outside.tick(outside.get() > 0), |_| {}))
        });
    });
}

#[test]
fn a_wait_whose_limit_is_none_is_blocked_like_any_other() {
    with_little_patience(|| {
        let cell = Cell::default();
        fails(&["termination condition violated"], || {
            always(&cell, || _ = with_await!(cell, |c| c.value > 0, |_| {}, timeout = None))
        });
    });
}

#[test]
fn a_fifo_wait_that_is_stuck_behind_another_says_so() {
    with_little_patience(|| {
        let cell = Cell::default();
        let _first = crate::support::Polled::pending(with_async!(
            cell,
            |c| c.value > 0,
            |_| {},
            order = fifo
        ));
        fails(&["termination condition violated", "an older wait"], || {
            always(&cell, || with_await!(cell, |_| true, |_| {}, order = fifo))
        });
    });
}

#[test]
fn a_scope_whose_threads_are_all_blocked_is_reported() {
    with_little_patience(|| {
        let cell = Cell::default();
        fails(&["termination condition violated"], || {
            always(&cell, || thread::scope(|s| drop(s.spawn(|| wait_for(&cell, 1)))))
        });
    });
}

#[test]
fn a_blocked_task_is_reported_but_not_one_with_other_things_to_wait_for() {
    with_little_patience(|| {
        #[terminates_if(cell, true)]
        async fn stuck(cell: &Cell) {
            with_async!(cell, |c| c.value > 0, |_| {}).await;
        }
        #[terminates_if(cell, true)]
        async fn gives_up(cell: &Cell) -> bool {
            tokio::time::timeout(AGES, async { with_async!(cell, |c| c.value > 0, |_| {}).await })
                .await
                .is_err()
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        assert!(runtime.block_on(gives_up(&Cell::default())));
        fails(&["termination condition violated"], || runtime.block_on(stuck(&Cell::default())));
    });
}

#[test]
fn waiting_for_long_while_the_formula_is_false_is_allowed() {
    with_little_patience(|| {
        let cell = Cell::default();
        std::thread::scope(|s| {
            s.spawn(|| {
                thread::sleep(AGES);
                set(&cell, 1);
            });
            once_positive(&cell, || wait_for(&cell, 1));
        });
        assert_eq!(cell.into_state().value, 1);
    });
}

#[test]
fn working_for_long_on_any_of_the_operations_threads_is_allowed() {
    with_little_patience(|| {
        let cell = Cell::default();
        always(&cell, || {
            thread::scope(|s| {
                s.spawn(|| {
                    thread::sleep(AGES);
                    set(&cell, 1);
                });
                wait_for(&cell, 1);
            })
        });
        assert_eq!(cell.into_state().value, 1);
    });
}

#[test]
fn waiting_in_a_long_line_of_fair_waiters_is_allowed() {
    with_little_patience(|| {
        let cell = Cell::default();
        let tested = Count::default();
        #[terminates_if(cell, always(eventually(|c| c.value > 0)))]
        fn pass(cell: &Cell, tested: &Count) {
            with_await!(cell, |c| tested.tick(c.value > 0), |ref _c| thread::sleep(AGES / 10));
        }
        thread::scope(|s| {
            (0..10).for_each(|_| drop(s.spawn(|| pass(&cell, &tested))));
            tested.reach(10);
            set(&cell, 1);
        });
    });
}

#[test]
fn waiting_with_a_timeout_or_behind_a_long_block_is_allowed() {
    with_little_patience(|| {
        let cell = Cell::default();
        let inside = Count::default();
        always(&cell, || {
            assert!(with_await!(cell, |c| c.value > 0, |_| {}, timeout = AGES).is_err())
        });
        std::thread::scope(|s| {
            s.spawn(|| {
                with!(cell, |c| {
                    inside.tick(());
                    thread::sleep(AGES);
                    c.value = 1;
                })
            });
            inside.reach(1);
            always(&cell, || wait_for(&cell, 1));
        });
    });
}
