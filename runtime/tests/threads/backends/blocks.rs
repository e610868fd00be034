//! What blocks and waits do on every backend.

use crate::support::{self, Count, LONG, Polled, bounded, fails, text};
use relyguar::prelude::*;
use relyguar::{TimedOut, thread};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

tested_resource!(
    #[derive(Clone, Default, Debug)]
    struct Cell {
        value: u32,
        extra: super::Extra,
    }
);

static_assertions::assert_impl_all!(Cell: Send, Sync, Unpin, std::panic::RefUnwindSafe);

#[test]
fn a_block_yields_its_value_through_any_pointer() {
    bounded(|| {
        let cell = Arc::new(Box::new(Cell::default()));
        with!(&cell, |c| c.value = 4);
        assert_eq!(with!(cell, |c| c.value.checked_sub(5)?.checked_add(1)), None);
        assert_eq!(
            with!(**cell, |ref c| {
                if c.value == 4 {
                    return "four";
                }
                "other"
            }),
            "four"
        );
    });
}

#[test]
fn blocks_are_atomic() {
    bounded(|| {
        let cell = Cell::default();
        thread::scope(|s| {
            for _ in 0..4 {
                s.spawn(|| (0..2000).for_each(|_| with!(cell, |c| c.value += 1)));
            }
        });
        assert_eq!(cell.into_state().value, 8000);
    });
}

#[test]
fn each_waiter_runs_in_a_state_where_its_guard_holds() {
    bounded(|| {
        let cell = &Cell::default();
        thread::scope(|s| {
            for me in 0..8 {
                s.spawn(move || {
                    (0..50).for_each(|round| {
                        let seen = with_await!(cell, |c| c.value % 8 == me, |c| {
                            let seen = c.value;
                            c.value += 1;
                            seen
                        });
                        assert_eq!(seen, round * 8 + me);
                    })
                });
            }
        });
    });
}

#[test]
fn the_turn_is_passed_on_after_a_read_and_after_a_panic() {
    bounded(|| {
        let cell = &Cell::default();
        let tested = &[(); 6].map(|()| Count::default());
        thread::scope(|s| {
            let waiters = [0, 1, 2, 3, 4, 5].map(|me| {
                let open = move |c: &CellState| tested[me].tick(c.value == 1);
                let waiter = s.spawn(move || match me % 3 {
                    0 => with_await!(cell, |c| open(c), |ref c| c.value),
                    1 => with_await!(cell, |c| open(c), |ref _c| panic!("in a read")),
                    _ => with_await!(cell, |c| open(c), |_| panic!("in a write")),
                });
                tested[me].reach(1);
                waiter
            });
            with!(cell, |c| c.value = 1);
            assert_eq!(
                waiters.map(|waiter| waiter.join().ok()),
                [Some(1), None, None, Some(1), None, None]
            );
        });
    });
}

#[test]
fn a_guard_that_panics_does_so_in_its_owner() {
    bounded(|| {
        let cell = Cell::default();
        let tested = Count::default();
        thread::scope(|s| {
            let bad = s.spawn(|| {
                with_await!(cell, |c| tested.tick(c.value == 1) && panic!("bad guard"), |_| {})
            });
            tested.reach(1);
            let good = s.spawn(|| with_await!(cell, |c| c.value == 1, |ref c| c.value));
            with!(cell, |c| c.value = 1);
            assert_eq!(text(bad.join().unwrap_err()), "bad guard");
            assert_eq!(good.join().unwrap(), 1);
        });
    });
}

#[test]
fn a_panic_in_a_body_does_not_poison_the_resource() {
    bounded(|| {
        let cell = Cell::default();
        fails(&["in the body"], || with!(cell, |_| panic!("in the body")));
        assert_eq!(
            with!(cell, |c| {
                c.value += 1;
                c.value
            }),
            1
        );
    });
}

#[test]
fn a_timeout_leaves_the_body_unrun() {
    bounded(|| {
        let cell = Cell::default();
        for timeout in [Duration::ZERO, Duration::from_millis(2)] {
            assert_eq!(
                with_await!(cell, |c| c.value > 0, |c| c.value = 9, timeout = timeout),
                Err(TimedOut)
            );
            let wait = with_async!(cell, |c| c.value > 0, |c| c.value = 9, timeout = timeout);
            assert_eq!(pollster::block_on(wait), Err(TimedOut));
        }
        assert_eq!(
            with_await!(cell, |c| c.value == 0, |ref c| c.value, timeout = Duration::ZERO),
            Ok(0)
        );
    });
}

#[test]
fn a_write_ends_a_timed_wait() {
    bounded(|| {
        for timeout in [LONG, Duration::MAX] {
            let cell = Cell::default();
            let tested = Count::default();
            thread::scope(|s| {
                s.spawn(|| {
                    tested.reach(1);
                    with!(cell, |c| c.value = 1);
                });
                assert_eq!(
                    with_await!(
                        cell,
                        |c| tested.tick(c.value > 0),
                        |ref c| c.value,
                        timeout = timeout
                    ),
                    Ok(1)
                );
            });
        }
    });
}

#[test]
fn a_task_is_woken_only_when_its_guard_holds() {
    bounded(|| {
        let cell = Cell::default();
        let mut wait = Polled::pending(with_async!(cell, |c| c.value == 2, |c| {
            c.value = 7;
            "ran"
        }));
        with!(cell, |c| c.value = 1);
        assert_eq!(wait.wakes.get(), 0);
        assert_eq!(wait.poll(), Poll::Pending);
        with!(cell, |c| c.value = 2);
        assert_eq!(wait.wakes.get(), 1);
        assert_eq!(wait.poll(), Poll::Ready("ran"));
        assert_eq!(with!(cell, |ref c| c.value), 7);
    });
}

#[test]
fn a_task_wakes_its_latest_waker() {
    bounded(|| {
        let cell = Cell::default();
        let mut wait = Polled::pending(with_async!(cell, |c| c.value == 1, |ref c| c.value));
        let first = std::mem::take(&mut wait.wakes);
        assert!(wait.poll().is_pending());
        with!(cell, |c| c.value = 1);
        assert_eq!(first.get(), 0);
        assert_eq!(wait.wakes.get(), 1);
    });
}

#[test]
fn a_woken_task_that_is_never_polled_holds_nobody_back() {
    bounded(|| {
        let cell = Cell::default();
        let take = || with_async!(cell, |c| c.value > 0, |c| c.value -= 1);
        let _idle = Polled::pending(take());
        let mut eager = Polled::pending(take());
        thread::scope(|s| {
            s.spawn(|| with_await!(cell, |c| c.value > 0, |c| c.value -= 1));
            with!(cell, |c| c.value = 2);
        });
        assert_eq!(eager.wakes.get(), 1);
        assert_eq!(eager.poll(), Poll::Ready(()));
    });
}

#[test]
fn a_dropped_wait_has_not_run_and_has_left_the_queue() {
    bounded(|| {
        let cell = Cell::default();
        let tested = Arc::new(Count::default());
        let theirs = Arc::clone(&tested);
        drop(Polled::pending(with_async!(cell, |c| theirs.tick(c.value > 0), |c| c.value = 9)));
        let before = tested.get();
        with!(cell, |c| c.value += 1);
        assert_eq!(tested.get(), before);
        assert_eq!(Arc::strong_count(&tested), 1);
        assert_eq!(cell.into_state().value, 1);
    });
}

/// The queue holds a small guard in place, and a large or overaligned one in a box.
#[test]
fn a_guard_of_any_shape_keeps_its_captures_and_is_dropped_once() {
    bounded(|| {
        #[derive(Default)]
        #[repr(align(64))]
        struct Aligned;
        fn check<Ballast: Default + Send + Sync + 'static>(finishes: bool) {
            let cell = Cell::default();
            let owner = Arc::new(());
            let captures = Captures(Count::default(), Arc::clone(&owner), Ballast::default());
            let mut wait = Polled::pending(with_async!(
                cell,
                |c| captures.is_third_test() && c.value > 0,
                |ref _c| {}
            ));
            with!(cell, |c| c.value = 1);
            with!(cell, |c| c.value = 2);
            assert_eq!(wait.wakes.get(), 1);
            assert_eq!(Arc::strong_count(&owner), 2);
            assert!(!finishes || wait.poll().is_ready());
            drop(wait);
            assert_eq!(Arc::strong_count(&owner), 1);
        }
        struct Captures<Ballast>(Count, #[expect(dead_code)] Arc<()>, Ballast);
        impl<Ballast> Captures<Ballast> {
            fn is_third_test(&self) -> bool {
                assert!(std::ptr::from_ref(&self.2).is_aligned());
                self.0.tick(self.0.get() >= 2)
            }
        }
        for finishes in [false, true] {
            check::<()>(finishes);
            check::<[u64; 20]>(finishes);
            check::<Aligned>(finishes);
        }
    });
}

#[test]
fn a_forgotten_wait_is_harmless() {
    bounded(|| {
        let cell = Cell::default();
        let wanted = Box::new(1);
        std::mem::forget(Polled::pending(
            with_async!(cell, |c| c.value == *wanted, |c| c.value = 9)
        ));
        support::elsewhere(|| with!(cell, |c| c.value = 1));
        assert_eq!(with_await!(cell, |c| c.value == 1, |ref c| c.value), 1);
    });
}

#[test]
fn threads_and_tasks_wait_together_on_every_executor() {
    bounded(|| {
        let runtimes = [
            tokio::runtime::Builder::new_current_thread(),
            tokio::runtime::Builder::new_multi_thread(),
        ];
        for mut builder in runtimes {
            let runtime = builder.build().unwrap();
            let cell = Arc::new(Cell::default());
            let turns = |me: u32| {
                let cell = Arc::clone(&cell);
                async move {
                    for _ in 0..100 {
                        with_async!(cell, |c| c.value % 4 == me, |c| c.value += 1).await;
                    }
                }
            };
            thread::scope(|s| {
                s.spawn(|| {
                    (0..100).for_each(|_| with_await!(cell, |c| c.value % 4 == 0, |c| c.value += 1))
                });
                s.spawn(|| pollster::block_on(turns(1)));
                for task in [runtime.spawn(turns(2)), runtime.spawn(turns(3))] {
                    runtime.block_on(task).unwrap();
                }
            });
            assert_eq!(with!(cell, |ref c| c.value), 400);
        }
    });
}

#[test]
fn debug_shows_the_state_and_never_blocks() {
    bounded(|| {
        let cell = Cell::default();
        assert!(format!("{cell:?}").starts_with("Cell(CellState { value: 0"));
        assert!(with!(cell, |_| format!("{cell:?}")).starts_with("Cell("));
    });
}
