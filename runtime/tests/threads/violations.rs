//! A violation is never a hang or an abort.

use crate::common::OnDrop;
use crate::support::{Cell, Count, Polled, bounded, fails, get, set, text};
use relyguar::prelude::*;
use relyguar::{TimedOut, thread};

#[guar(cell, |c| unchanged(c.value))]
fn violate(cell: &Cell) {
    with!(cell, |c| c.value += 1);
}

#[test]
fn every_kind_of_waiter_and_every_later_block_gets_the_same_report() {
    bounded(|| {
        let cell = Cell::default();
        let other = Cell::default();
        let tested = [(); 2].map(|()| Count::default());
        let mut task = Polled::pending(with_async!(cell, |c| c.value < 0, |_| {}));
        std::thread::scope(|s| {
            let single = s.spawn(|| with_await!(cell, |c| tested[0].tick(c.value < 0), |_| {}));
            let joint = s.spawn(|| {
                with_await!((other, cell), |_, c| tested[1].tick(c.value < 0), |_, _| {})
            });
            tested.iter().for_each(|tested| tested.reach(1));
            let report = fails(&["guarantee violated"], || violate(&cell));
            assert_eq!(task.wakes.once_counted(), 1);
            let others = [
                text(single.join().unwrap_err()),
                text(joint.join().unwrap_err()),
                fails(&["guarantee"], || task.poll()),
                fails(&["guarantee"], || get(&cell)),
            ];
            assert_eq!(others, [&*report; 4]);
        });
    });
}

#[test]
fn a_plain_precondition_wakes_the_waiters_of_self() {
    bounded(|| {
        #[resource]
        #[derive(Default)]
        struct Slot(Option<u32>);
        impl Slot {
            #[requires(value > 0)]
            fn put(&self, value: u32) {
                with!(self, |s| s.0 = Some(value));
            }
        }
        let slot = Slot::default();
        std::thread::scope(|s| {
            let waiter = s.spawn(|| with_await!(slot, |s| s.0.is_some(), |_| {}));
            assert_eq!(
                fails(&["precondition violated"], || slot.put(0)),
                text(waiter.join().unwrap_err())
            );
        });
    });
}

#[test]
#[should_panic(expected = "guarantee violated")]
fn a_scope_resumes_the_report_and_frees_those_who_wait_on_other_resources() {
    bounded(|| {
        let cell = Cell::default();
        let done = Cell::default();
        thread::scope(|s| {
            s.spawn(|| {
                violate(&cell);
                set(&done, 1);
            });
            s.spawn(|| with_await!(done, |d| d.value == 1, |_| {}));
            with_await!(done, |d| d.value == 1, |_| {});
        });
    });
}

#[test]
#[should_panic(expected = "guarantee violated")]
fn unwrapping_a_join_does_not_hide_the_report() {
    bounded(|| {
        thread::scope(|s| s.spawn(|| violate(&Cell::default())).join().unwrap());
    });
}

#[test]
fn a_scope_resumes_the_first_panic_that_was_not_joined() {
    bounded(|| {
        fails(&["second"], || {
            thread::scope(|s| {
                assert_eq!(text(s.spawn(|| panic!("first")).join().unwrap_err()), "first");
                let second = s.spawn(|| panic!("second"));
                while !second.is_finished() {
                    thread::yield_now();
                }
                panic!("third");
            })
        });
    });
}

#[test]
fn destructors_may_use_a_marked_resource_while_unwinding() {
    bounded(|| {
        let cell = Cell::default();
        fails(&["guarantee violated"], || {
            let _blocks = OnDrop(|| with!(cell, |c| c.value += 10));
            let _calls = OnDrop(|| violate(&cell));
            let _waits = OnDrop(|| with_await!(cell, |c| c.value < 0, |_| unreachable!()));
            let _times_out = OnDrop(|| {
                let result = with_await!(
                    cell,
                    |c| c.value < 0,
                    |c| c.value,
                    timeout = std::time::Duration::MAX
                );
                assert_eq!(result, Err(TimedOut));
            });
            violate(&cell);
        });
        assert_eq!(cell.into_state().value, 12);
    });
}

#[test]
fn a_destructor_still_waits_for_the_destructors_of_other_threads() {
    bounded(|| {
        let cell = Cell::default();
        let tested = Count::default();
        std::thread::scope(|s| {
            s.spawn(|| {
                fails(&["unrelated"], || {
                    let _opens = OnDrop(|| {
                        tested.reach(1);
                        set(&cell, 7)
                    });
                    panic!("unrelated");
                })
            });
            fails(&["guarantee violated"], || {
                let _waits = OnDrop(|| {
                    assert_eq!(with_await!(cell, |c| tested.tick(c.value == 7), |c| c.value), 7)
                });
                violate(&cell);
            });
        });
    });
}

#[test]
fn a_violation_while_unwinding_marks_the_resource_and_lets_the_panic_go_on() {
    bounded(|| {
        let cell = Cell::default();
        fails(&["unrelated"], || {
            let _violates = OnDrop(|| violate(&cell));
            panic!("unrelated");
        });
        fails(&["guarantee violated"], || get(&cell));
    });
}

#[test]
fn a_body_that_panics_halfway_is_still_a_step() {
    bounded(|| {
        #[resource(invariant = |p| p.0 == p.1)]
        #[derive(Default)]
        struct Pair(u32, u32);
        let pair = Pair::default();
        fails(&["halfway"], || {
            with!(pair, |p| {
                p.0 = 1;
                panic!("halfway")
            })
        });
        fails(&["invariant violated", "the block panicked: halfway"], || with!(pair, |_| {}));
    });
}

#[test]
fn a_destructor_that_re_enters_while_unwinding_is_skipped() {
    bounded(|| {
        let cell = Cell::default();
        fails(&["inside"], || {
            with!(cell, |_| {
                let _re_enters = OnDrop(|| set(&cell, 1));
                panic!("inside");
            })
        });
        fails(&["deadlock"], || get(&cell));
    });
}
