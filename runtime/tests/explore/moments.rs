//! Faults that need a moment which a shortcut of the explorer could skip, each with a correct twin.

use crate::{CasCell, Cell, HOUR, OnDrop, RwCell, beside, outcomes, proved, refuted, within};
use relyguar::prelude::*;
use relyguar::sync::atomic;
use relyguar::{Explorer, task, thread, time::Instant};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

fn set(cell: &Cell, value: u32) {
    with!(cell, |c| c.value = value);
}

/// Without the random runs, which could find what the search itself has missed.
#[track_caller]
fn refuted_by_search(heading: &str, scenario: impl Fn() + Send + Sync + 'static) {
    let failure = Explorer::new().only_systematic().try_explore(scenario).unwrap_err();
    assert!(failure.message().starts_with(heading), "{failure}");
}

#[test]
fn a_tasks_timeout_may_fire_before_or_after_the_branch_beside_it() {
    let timed_out = |waits_first: bool| {
        outcomes(move || {
            let cell = Cell::default();
            let wait = with_async!(cell, |c| c.value > 0, |ref _c| {}, timeout = HOUR);
            let reply = async { (task::yield_now().await, set(&cell, 1)) };
            task::block_on(async {
                if waits_first {
                    tokio::join!(biased; wait, reply).0.is_err()
                } else {
                    tokio::join!(biased; reply, wait).1.is_err()
                }
            })
        })
    };
    assert_eq!([timed_out(true), timed_out(false)], [[false, true]; 2]);
}

#[test]
fn a_tasks_deadline_may_pass_before_its_first_poll() {
    let timed_out = |value: u32| {
        outcomes(move || {
            let cell = Cell::from_state(crate::CellState { value });
            let due = Instant::now() + HOUR;
            let wait = with_async!(cell, |c| c.value > 0, |ref _c| {}, deadline = due);
            task::block_on(async { tokio::join!(biased; wait, async { set(&cell, 1) }).0.is_err() })
        })
    };
    assert_eq!(timed_out(0), vec![false, true]);
    assert_eq!(timed_out(1), vec![false]);
}

#[test]
fn the_yields_of_one_task_end_in_any_order() {
    let last = |together: bool| {
        outcomes(move || {
            let cell = Cell::default();
            let store = async |value| {
                task::yield_now().await;
                set(&cell, value);
            };
            task::block_on(async {
                if together {
                    tokio::join!(biased; store(1), store(2))
                } else {
                    (store(1).await, store(2).await)
                }
            });
            cell.into_state().value
        })
    };
    assert_eq!(last(true), vec![1, 2]);
    assert_eq!(last(false), vec![2]);
}

#[test]
fn a_yield_may_end_while_its_task_never_waits() {
    let handled = outcomes(|| {
        task::block_on(async {
            let mut reply = std::pin::pin!(task::yield_now());
            let mut handled = 0;
            while handled < 3 {
                tokio::select! { biased; () = &mut reply => break, () = async {} => handled += 1 }
            }
            handled
        })
    });
    assert_eq!(handled, [1, 2, 3]);
}

#[test]
fn a_select_may_cancel_a_branch_at_any_of_its_yields() {
    let scenario = |is_guarded: bool| {
        move || {
            let cell = Cell::default();
            let connect = async {
                task::yield_now().await;
                task::yield_now().await;
                set(&cell, 1);
                let _guard = is_guarded.then(|| OnDrop(|| set(&cell, 0)));
                task::yield_now().await;
                set(&cell, 0);
            };
            task::block_on(async {
                tokio::select! { biased; () = connect => {}, () = task::yield_now() => {} }
            });
            assert!(cell.into_state().value == 0, "leaked");
        }
    };
    refuted_by_search("leaked", scenario(false));
    proved(scenario(true));
}

/// `call` runs beside a thread that takes the cell through 1 to `2`.
fn beside_a_passing_one(call: fn(&Cell, &Cell)) -> impl Fn() + Send + Sync {
    move || {
        let cell = Cell::default();
        let other = Cell::default();
        thread::scope(|s| {
            s.spawn(|| call(&cell, &other));
            s.spawn(|| {
                set(&cell, 1);
                set(&cell, 2);
            });
        });
    }
}

#[test]
fn a_guarantee_may_start_at_any_moment_before_a_step_on_another_resource() {
    #[guar(cell, |c| old(c.value) != never)]
    fn elsewhere_first(cell: &Cell, other: &Cell, never: u32) {
        with!(other, |ref _c| {});
        with_await!(cell, |c| c.value != never, |ref _c| {});
    }
    refuted_by_search("guar", beside_a_passing_one(|cell, other| elsewhere_first(cell, other, 1)));
    proved(beside_a_passing_one(|cell, other| elsewhere_first(cell, other, 3)));
}

#[test]
fn an_operation_that_panics_without_a_step_may_be_called_at_any_moment() {
    #[requires(cell, |c| c.value != never)]
    fn gives_up(cell: &Cell, never: u32) {
        panic!("by design");
    }
    fn call(cell: &Cell, never: u32) {
        assert!(catch_unwind(AssertUnwindSafe(|| gives_up(cell, never))).is_err());
    }
    refuted_by_search("precondition", beside_a_passing_one(|cell, _| call(cell, 1)));
    proved(beside_a_passing_one(|cell, _| call(cell, 3)));
}

#[test]
fn a_guard_is_not_tested_again_when_a_flag_outside_it_changes() {
    macro_rules! scenario {
        ($flag:ty, $writes:expr) => {
            || {
                let cell = Cell::default();
                let stop = <$flag>::new(false);
                beside(
                    || with_await!(cell, |_| stop.load(SeqCst), |ref _c| {}),
                    || {
                        thread::sleep(HOUR);
                        stop.store(true, SeqCst);
                        $writes.then(|| set(&cell, 0));
                    },
                );
            }
        };
    }
    refuted_by_search("deadlock", scenario!(AtomicBool, false));
    refuted_by_search("deadlock", scenario!(atomic::AtomicBool, false));
    proved(scenario!(AtomicBool, true));
    proved(scenario!(atomic::AtomicBool, true));
}

#[test]
fn a_guard_is_not_tested_again_when_a_reading_block_changes_a_cell() {
    #[resource]
    #[derive(Default)]
    struct Door {
        is_open: std::cell::Cell<bool>,
    }
    let scenario = |open: fn(&Door)| {
        move || {
            let door = Door::default();
            beside(|| with_await!(door, |d| d.is_open.get(), |ref _d| {}), || open(&door));
        }
    };
    refuted_by_search("deadlock", scenario(|door| with!(door, |ref d| d.is_open.set(true))));
    proved(scenario(|door| with!(door, |d| d.is_open.set(true))));
}

#[test]
fn a_joint_block_holds_one_lock_while_it_waits_for_the_other() {
    let scenario = |joins_inside: bool, held: usize| {
        move || {
            let cells @ [a, b] = &[Cell::default(), Cell::default()];
            thread::scope(|s| {
                let mut worker = Some(s.spawn(|| set(&cells[1 - held], 1)));
                s.spawn(|| with!((a, b), |a, b| a.value += b.value));
                with!(cells[held], |_c| worker.take_if(|_| joins_inside).map(|w| w.join()));
            });
        }
    };
    for held in 0..2 {
        refuted_by_search("deadlock", scenario(true, held));
        proved(scenario(false, held));
    }
}

/// One waiter joins another in its body. It hangs if a woken waiter keeps the turn meanwhile.
macro_rules! join_in_a_wait {
    ($resource:ty) => {
        || {
            let latch = &<$resource>::default();
            let pause = |millis| thread::sleep(Duration::from_millis(millis));
            thread::scope(|s| {
                let second = s.spawn(move || {
                    pause(20);
                    with_await!(latch, |c| c.value > 0, |ref _c| {});
                });
                s.spawn(|| with_await!(latch, |c| c.value > 0, |ref _c| second.join().unwrap()));
                pause(40);
                with!(latch, |c| c.value = 1);
            });
        }
    };
}

#[test]
fn a_woken_waiter_keeps_others_out_only_if_it_holds_a_lock_for_itself() {
    refuted_by_search("deadlock", join_in_a_wait!(Cell));
    let scenarios: [fn(); 2] = [join_in_a_wait!(CasCell), join_in_a_wait!(RwCell)];
    for scenario in scenarios {
        proved(scenario);
        assert_eq!(within(Duration::from_secs(60), scenario), Ok(()));
    }
}

#[test]
fn a_waiting_writer_keeps_out_a_reader_that_another_reader_joins() {
    let scenario = |has_writer: bool| {
        move || {
            let table = &RwCell::default();
            thread::scope(|s| {
                let reader = s.spawn(|| with!(table, |ref t| t.value));
                has_writer.then(|| s.spawn(|| with!(table, |t| t.value += 1)));
                with!(table, |ref _t| reader.join().unwrap());
            });
        }
    };
    refuted_by_search("deadlock", scenario(true));
    proved(scenario(false));
}

#[test]
fn a_thread_locals_destructor_runs_within_the_scenario() {
    thread_local!(static LOCAL: std::cell::Cell<Option<Box<dyn Send>>> = const { std::cell::Cell::new(None) });
    let scenario = |signs_off: bool| {
        move || {
            let cell = Arc::new(Cell::default());
            let theirs = Arc::clone(&cell);
            let guard = OnDrop(move || set(&theirs, signs_off.into()));
            thread::spawn(|| LOCAL.set(Some(Box::new(guard))));
            with_await!(cell, |c| c.value == 1, |ref _c| {});
        }
    };
    refuted("deadlock", scenario(false));
    proved(scenario(true));
}

#[test]
fn either_of_two_panics_in_a_scope_may_be_the_first() {
    let resumed = outcomes(|| {
        let throw = |number: u32| resume_unwind(Box::new(number));
        let panic = catch_unwind(|| beside(|| throw(1), || throw(2))).unwrap_err();
        *panic.downcast::<u32>().unwrap()
    });
    assert_eq!(resumed, [1, 2]);
}

#[test]
fn either_owner_of_an_arc_may_be_the_last() {
    let scenario = |joins: bool| {
        move || {
            let cell = Cell::default();
            let main = thread::current().id();
            let ours = Arc::new(OnDrop(|| set(&cell, (thread::current().id() != main).into())));
            thread::scope(|s| {
                let theirs = Arc::clone(&ours);
                let child = s.spawn(|| drop(theirs));
                joins.then(|| child.join());
                set(&Cell::default(), 1);
                drop(ours);
            });
            assert!(with!(cell, |ref c| c.value) == 0, "dropped by the child");
        }
    };
    refuted("dropped by the child", scenario(false));
    proved(scenario(true));
}
