//! Each clause, broken and kept.

use crate::support::{Cell, Count, bounded, elsewhere, fails, get, set};
use relyguar::prelude::*;
use relyguar::thread;
use std::collections::VecDeque;

#[resource(
    invariant = |r| r.low <= r.high,
    invariant = |r| r.high < 100,
    initially = |r| r.low == 0,
)]
struct Range {
    low: u32,
    high: u32,
}

fn range(low: u32, high: u32) -> Range {
    Range::from_state(RangeState { low, high })
}

/// Runs `during` between the call and the operation's only block.
#[requires(limit > 0)]
#[requires(cell, |c| c.value < limit)]
fn bump(cell: &Cell, limit: i32, during: impl FnOnce(), after: impl FnOnce()) {
    during();
    with!(cell, |c| c.value += 1);
    after();
}

#[rely(cell, |c| c.value >= old(c.value))]
fn relying(cell: &Cell, body: impl FnOnce()) {
    body();
}

#[guar(cell, |c| c.value >= old(c.value))]
fn growing(cell: &Cell, body: impl FnOnce()) {
    body();
}

#[ensures(cell, |c| c.value == old(c.value) + 1)]
fn adding_one(cell: &Cell, body: impl FnOnce()) {
    body();
}

#[ensures(cell, |c, result| *result == c.value && unchanged(c.value))]
fn reading(cell: &Cell, body: impl FnOnce() -> i32) -> i32 {
    body()
}

#[guar((a, b), |a, b| unchanged(a.value + b.value))]
fn conserving(a: &Cell, b: &Cell, body: impl FnOnce()) {
    body();
}

#[test]
fn a_call_during_another_threads_step_is_checked_although_it_makes_no_step() {
    bounded(|| {
        #[terminates_if(cell, true)]
        #[requires(cell, |c| c.value > 0)]
        fn idle(cell: &Cell, progress: &Count) {
            progress.tick(());
        }
        let call_during_a_step_to = |value| {
            let cell = Cell::default();
            let progress = Count::default();
            std::thread::scope(|s| {
                s.spawn(|| {
                    with!(cell, |c| {
                        progress.tick(());
                        progress.reach(2);
                        c.value = value;
                    })
                });
                progress.reach(1);
                idle(&cell, &progress);
            });
        };
        call_during_a_step_to(1);
        fails(&["precondition violated"], || call_during_a_step_to(0));
    });
}

#[test]
fn many_timeouts_in_one_state_explain_only_that_state() {
    bounded(|| {
        #[ensures(cell, |c, seen| *seen == c.value)]
        fn poll(cell: &Cell, claim: i32) -> i32 {
            for _ in 0..100 {
                _ = with_await!(cell, |c| c.value > 0, |_| {}, timeout = std::time::Duration::ZERO);
            }
            claim
        }
        poll(&Cell::default(), 0);
        fails(&["postcondition violated"], || poll(&Cell::default(), 1));
    });
}

#[test]
fn an_invariant_holds_after_each_block_but_not_inside() {
    bounded(|| {
        let kept = range(0, 5);
        with!(kept, |r| {
            r.low = 9;
            r.high = 9;
        });
        assert_eq!(kept.into_state().low, 9);
        fails(
            &[
                "invariant violated",
                "invariant = |r| r.low <= r.high",
                "r.low = 9",
                "r.high = 5",
                "contracts.rs",
            ],
            || with!(range(0, 5), |r| r.low = 9),
        );
        fails(&["invariant violated", "r.high < 100"], || with!(range(0, 5), |r| r.high = 100));
    });
}

#[test]
fn the_first_state_is_checked_at_any_first_use() {
    bounded(|| {
        fails(&["initial condition violated", "r.low = 1"], || with!(range(1, 5), |r| r.low = 0));
        fails(&["initial condition violated"], || with_await!(range(1, 5), |r| r.low == 0, |_| {}));
        fails(&["initial condition violated"], || range(1, 5).into_state());
        fails(&["invariant violated", "was created"], || with!(range(0, 100), |r| r.high = 0));
    });
}

#[test]
fn a_precondition_is_checked_at_the_call() {
    bounded(|| {
        let cell = Cell::default();
        bump(&cell, 1, || {}, || {});
        fails(&["precondition violated", "#[requires(limit > 0)]", "limit = -4"], || {
            bump(&Cell::default(), -4, || {}, || {})
        });
        fails(&["precondition violated", "c.value = 1", "limit = 1", "`bump`"], || {
            bump(&cell, 1, || unreachable!(), || {})
        });
    });
}

#[test]
fn a_precondition_must_be_stable_until_the_first_own_step() {
    bounded(|| {
        let cell = Cell::default();
        bump(&cell, 5, || elsewhere(|| set(&cell, 4)), || elsewhere(|| set(&cell, 9)));
        set(&cell, 0);
        fails(&["precondition violated", "not stable", "broken by"], || {
            bump(&cell, 5, || elsewhere(|| set(&cell, 5)), || {})
        });
    });
}

#[test]
fn a_rely_binds_the_environment_and_only_during_the_operation() {
    bounded(|| {
        let cell = Cell::default();
        relying(&cell, || {
            elsewhere(|| set(&cell, 2));
            set(&cell, 1);
        });
        elsewhere(|| set(&cell, 0));
        let report =
            fails(&["rely violated", "c.value: 0 -> -1", "`relying`", "broken by"], || {
                relying(&cell, || elsewhere(|| set(&cell, -1)))
            });
        assert!(!report.contains("do not fit"), "{report}");
    });
}

#[test]
fn a_rely_is_checked_while_the_operation_waits_and_panics_in_the_offender() {
    bounded(|| {
        let cell = Cell::default();
        let tested = Count::default();
        std::thread::scope(|s| {
            let waiter = s.spawn(|| {
                fails(&["rely violated"], || {
                    relying(&cell, || with_await!(cell, |c| tested.tick(c.value > 5), |_| {}))
                })
            });
            tested.reach(1);
            set(&cell, 3);
            assert_eq!(
                fails(&["rely violated", "3 -> 2"], || set(&cell, 2)),
                waiter.join().unwrap()
            );
        });
    });
}

#[test]
fn a_report_says_when_two_contracts_do_not_fit() {
    bounded(|| {
        #[guar(cell, |c| c.value <= old(c.value))]
        fn shrink(cell: &Cell) {
            set(cell, -1);
        }
        let cell = Cell::default();
        fails(
            &["rely violated", "`shrink` kept its own guarantee", "c.value <= old(c.value)"],
            || relying(&cell, || elsewhere(|| shrink(&cell))),
        );
    });
}

#[test]
fn the_law_rely_with_hides_the_inside_of_the_environments_blocks() {
    bounded(|| {
        let cell = Cell::default();
        relying(&cell, || {
            elsewhere(|| {
                with!(cell, |c| for change in [-5, 6] {
                    c.value += change
                })
            })
        });
        assert_eq!(get(&cell), 1);
        fails(&["rely violated"], || {
            relying(&cell, || {
                elsewhere(|| {
                    for change in [-5, 6] {
                        with!(cell, |c| c.value += change)
                    }
                })
            })
        });
    });
}

#[test]
fn the_law_guar_with_spans_a_block_but_binds_other_resources_inside_it() {
    bounded(|| {
        let d = Cell::default();
        let x = Cell::default();
        let dip = |on_x| {
            growing(&d, || {
                growing(&x, || {
                    with!(d, |d| {
                        d.value -= 1;
                        set(&x, on_x);
                        set(&x, 5);
                        d.value += 2;
                    })
                })
            })
        };
        dip(1);
        assert_eq!(get(&d), 1);
        assert_eq!(get(&x), 5);
        fails(&["guarantee violated", "5 -> 4"], || dip(4));
    });
}

#[test]
fn a_guarantee_covers_callees_and_scoped_threads_but_not_other_threads() {
    bounded(|| {
        let cell = Cell::default();
        growing(&cell, || elsewhere(|| set(&cell, -1)));
        fails(&["guarantee violated", "-1 -> -2"], || growing(&cell, || set(&cell, -2)));
        let cell = Cell::default();
        fails(&["guarantee violated"], || {
            growing(&cell, || thread::scope(|s| drop(s.spawn(|| set(&cell, -1)))))
        });
        let cell = Cell::default();
        relying(&cell, || thread::scope(|s| drop(s.spawn(|| set(&cell, -1)))));
    });
}

#[test]
fn a_guarantee_must_be_reflexive() {
    bounded(|| {
        #[guar(cell, |c| c.value > old(c.value))]
        fn strictly(cell: &Cell) {
            set(cell, 1);
        }
        fails(&["guarantee violated", "reflexive", "#[ensures]"], || strictly(&Cell::default()));
    });
}

#[test]
fn a_postcondition_is_about_one_step_not_end_to_end() {
    bounded(|| {
        let cell = Cell::default();
        adding_one(&cell, || {
            get(&cell);
            elsewhere(|| set(&cell, 10));
            with!(cell, |c| c.value += 1);
            with!(cell, |c| c.value *= 1);
            elsewhere(|| set(&cell, 0));
        });
        fails(&["postcondition violated", "more than one step"], || {
            adding_one(&cell, || {
                set(&cell, 5);
                set(&cell, 1)
            })
        });
    });
}

#[test]
fn a_lost_update_is_caught() {
    bounded(|| {
        let cell = Cell::default();
        let update = |interference| {
            adding_one(&cell, || {
                let seen = get(&cell);
                elsewhere(|| with!(cell, |c| c.value += interference));
                set(&cell, seen + 1);
            })
        };
        update(0);
        fails(&["postcondition violated", "6 -> 2", "made 2 steps"], || update(5));
    });
}

#[test]
fn with_no_step_the_state_at_the_call_stands_for_both_sides() {
    bounded(|| {
        let cell = Cell::default();
        reading(&cell, || {
            elsewhere(|| set(&cell, 3));
            0
        });
        fails(&["postcondition violated", "made no step", "the result = 0"], || {
            reading(&cell, || 0)
        });
        fails(&["postcondition violated", "made no step"], || adding_one(&Cell::default(), || {}));
    });
}

#[test]
fn any_one_read_may_explain_the_result() {
    bounded(|| {
        let poll = |reads, result| {
            let cell = Cell::default();
            reading(&cell, || {
                for value in 1..=reads {
                    elsewhere(|| set(&cell, value));
                    for _ in 0..50 {
                        get(&cell);
                    }
                }
                result
            })
        };
        assert_eq!([poll(3, 1), poll(3, 2), poll(3, 3), poll(100, 40)], [1, 2, 3, 40]);
        fails(&["postcondition violated"], || poll(3, 0));
    });
}

#[test]
fn one_step_must_satisfy_all_the_clauses() {
    bounded(|| {
        #[ensures(cell, |c, result| result.0 == new(c.value))]
        #[ensures(cell, |c, result| result.1 == c.value)]
        fn read_twice(cell: &Cell, value: i32) -> (i32, i32) {
            let first = get(cell);
            elsewhere(|| set(cell, value));
            (first, get(cell))
        }
        assert_eq!(read_twice(&Cell::default(), 0), (0, 0));
        fails(&["postcondition violated"], || read_twice(&Cell::default(), 1));
    });
}

#[test]
fn a_postcondition_is_not_owed_after_a_panic() {
    bounded(|| {
        let cell = Cell::default();
        fails(&["gave up"], || adding_one(&cell, || panic!("gave up")));
        assert_eq!(get(&cell), 0);
    });
}

#[test]
fn a_clause_that_panics_is_false() {
    bounded(|| {
        #[guar(cell, |c| 10 / old(c.value) > 0 || c.value > 0)]
        fn divide(cell: &Cell) {}
        let cell = Cell::default();
        set(&cell, 1);
        divide(&cell);
        set(&cell, 0);
        fails(&["guarantee violated", "the clause panicked", "divide by zero"], || divide(&cell));
    });
}

#[test]
fn a_tuple_is_kept_by_joint_blocks_in_any_order_or_size() {
    bounded(|| {
        let [a, b, c] = [(); 3].map(|()| Cell::default());
        conserving(&a, &b, || {
            get(&a);
            with!((b, a), |b, a| {
                a.value -= 1;
                b.value += 1;
            });
            with!((c, a, b), |c, a, b| {
                a.value -= 1;
                b.value += 1;
                c.value = 7;
            });
        });
        conserving(&a, &a, || {});
        fails(&["guarantee violated", "a.value + b.value: 0 -> 1"], || {
            conserving(&a, &b, || with!((a, b), |a, _| a.value += 1))
        });
    });
}

#[test]
fn writing_to_part_of_a_tuple_violates_it() {
    bounded(|| {
        #[ensures((a, b), |a, b, moved| {
            a.value == old(a.value) - moved && b.value == old(b.value) + moved
        })]
        fn moving(a: &Cell, b: &Cell, body: impl FnOnce()) -> i32 {
            body();
            1
        }
        let a = Cell::default();
        let b = Cell::default();
        moving(&a, &b, || {
            with!((a, b), |a, b| {
                a.value = -1;
                b.value = 1;
            })
        });
        fails(&["postcondition violated", "only part"], || moving(&a, &b, || set(&a, -1)));
        let a = Cell::default();
        let b = Cell::default();
        fails(&["guarantee violated", "only part"], || conserving(&a, &b, || set(&b, 0)));
    });
}

#[test]
fn an_operation_may_move_or_drop_its_target() {
    bounded(|| {
        #[rely(cell, |c| unchanged(c.value))]
        #[guar(cell, |c| c.value >= old(c.value))]
        fn consume(cell: Cell, value: i32) -> i32 {
            let moved = Box::new(cell);
            set(&moved, value);
            moved.into_state().value
        }
        assert_eq!(consume(Cell::default(), 1), 1);
        fails(&["guarantee violated"], || consume(Cell::default(), -1));
    });
}

#[test]
fn generic_state_is_shown_in_outline_and_long_values_are_clipped() {
    bounded(|| {
        #[resource(invariant = |l| l.items.len() < 3 && l.name.is_empty())]
        struct List<T> {
            items: Vec<T>,
            name: String,
        }
        let list = List::from_state(ListState { items: Vec::new(), name: String::new() });
        let report = fails(&["invariant violated", "l.items = [3 items]", "ééé..."], || {
            with!(list, |l| {
                l.items = vec![1, 2, 3];
                l.name = "é".repeat(9999);
            })
        });
        assert!(report.len() < 1000);
    });
}

#[test]
fn the_sequence_helpers_compare_any_two_sequences() {
    bounded(|| {
        let mut wrapped = VecDeque::from([2, 3]);
        wrapped.push_front(1);
        assert!([1, 2].is_prefix_of(&wrapped));
        assert!(vec![2, 3].is_suffix_of(&wrapped));
        assert!(wrapped.is_prefix_of(&[1, 2, 3][..]));
        assert!(![2].is_prefix_of(&wrapped));
        assert!(![2].is_suffix_of(&wrapped));
        assert!(!wrapped.is_suffix_of(&[2, 3]));
        assert!(is_prefix_of(&[0; 0], &wrapped));
        assert!(is_suffix_of(&[3], &wrapped));
        assert!(!is_suffix_of(&[1], &wrapped));
    });
}

#[test]
#[cfg(feature = "explore")]
fn a_schedule_shows_an_enum_by_debug_or_else_by_its_variant() {
    use relyguar::{resource, with};
    macro_rules! failure {
        ($($debug:ident)?) => {{
            #[resource]
            #[derive(Default $(, $debug)?)]
            enum Link {
                #[default]
                Down,
                Up(u32),
            }
            let scenario = || {
                let link = Link::default();
                with!(link, |l| *l = LinkState::Up(7));
                assert!(with!(link, |ref l| matches!(l, LinkState::Up(0))));
            };
            relyguar::try_explore(scenario).unwrap_err().to_string()
        }};
    }
    let shown = failure!(Debug);
    let named = failure!();
    assert!(shown.contains("state: Down -> Up(7)"), "{shown}");
    assert!(named.contains("state: Down -> Up"), "{named}");
    assert!(!named.contains("Up(7)"), "{named}");
}
