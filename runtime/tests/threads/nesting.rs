//! Nested and joint blocks.

use crate::common::{OnDrop, unchecked};
use crate::meddler::{Meddler, Moment};
use crate::support::{Cell, Count, Polled, bounded, fails, get, set};
use relyguar::prelude::*;
use relyguar::{TimedOut, thread};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

fn cells<const N: usize>() -> [Cell; N] {
    [(); N].map(|()| Cell::default())
}

fn nest(outer: &Cell, inner: &Cell) {
    with!(outer, |_| with!(inner, |c| c.value += 1));
}

fn join(a: &Cell, b: &Cell) {
    with!((a, b), |a, b| {
        a.value += 1;
        b.value -= 1;
    });
}

fn wait(cell: &Cell) {
    with_await!(cell, |c| c.value >= 0, |_| {});
}

#[resource(crate = unchecked)]
#[derive(Default)]
struct Plain(i32);

#[test]
fn a_cycle_that_really_closes_is_reported_and_does_not_hang() {
    bounded(|| {
        #[rely(cell, |c| c.value >= old(c.value))]
        fn relying(cell: &Cell) {
            set(cell, 1);
        }
        let plain: fn(&Cell) = |cell| set(cell, 1);
        for (inner, unwinds) in [(plain, false), (relying, false), (plain, true), (relying, true)] {
            let [a, b] = cells();
            let inside = Count::default();
            let half = |outer: &Cell, other: &Cell| {
                with!(outer, |_| {
                    let _enters = OnDrop(|| inner(other));
                    inside.tick(());
                    inside.reach(2);
                    assert!(!unwinds, "in a body");
                });
            };
            let both = || {
                thread::scope(|s| {
                    s.spawn(|| half(&a, &b));
                    s.spawn(|| half(&b, &a));
                })
            };
            fails(&[if unwinds { "in a body" } else { "lock order" }], both);
            fails(&["lock order"], || get(&a));
        }
    });
}

#[test]
fn the_threads_of_a_scope_in_a_block_are_inside_that_block() {
    bounded(|| {
        let fan_out = |outer: &Cell, inner: &Cell| {
            with!(outer, |_| thread::scope(|s| drop(s.spawn(|| set(inner, 1)))));
        };
        let [a, b, c] = cells();
        fan_out(&a, &b);
        assert_eq!(get(&b), 1);
        fails(&["lock order"], || fan_out(&b, &a));
        fails(&["deadlock"], || fan_out(&c, &c));
        let outer = Cell::default();
        let between = Cell::default();
        let further = || thread::scope(|s| drop(s.spawn(|| fan_out(&between, &outer))));
        fails(&["deadlock"], || with!(outer, |_| further()));
    });
}

#[test]
fn re_entry_is_a_deadlock_however_it_comes() {
    bounded(|| {
        let ways: [fn(&Cell); 4] = [
            |cell| nest(cell, cell),
            |cell| with!(cell, |ref _c| wait(cell)),
            |cell| with!(cell, |_| join(&Cell::default(), cell)),
            |cell| with_await!(cell, |_| get(cell) == 0, |_| {}),
        ];
        for way in ways {
            fails(&["deadlock", "already holds", "inside:    runtime/"], || way(&Cell::default()));
        }
    });
}

#[test]
fn waiting_inside_a_block_is_reported_even_if_the_guard_holds() {
    bounded(|| {
        let [a, b] = cells();
        wait(&b);
        fails(&["nested wait", "with_await!((a, b)"], || with!(a, |_| wait(&b)));
    });
}

#[test]
fn a_cycle_is_reported_although_nothing_deadlocked() {
    bounded(|| {
        let [a, b, c] = cells();
        for (outer, inner) in [(&a, &b), (&b, &c), (&a, &c), (&a, &b)] {
            nest(outer, inner);
        }
        fails(&["lock order", "earlier", "nesting.rs"], || nest(&c, &a));
    });
}

#[test]
fn the_order_is_between_instances_and_ends_with_them() {
    bounded(|| {
        let [a, b, c] = cells();
        nest(&a, &b);
        nest(&b, &c);
        drop(b);
        nest(&c, &a);
        assert_eq!(get(&a), 1);
    });
}

#[test]
fn joint_blocks_take_part_in_the_order() {
    bounded(|| {
        let [a, b, c] = cells();
        [(&a, &b), (&b, &a), (&b, &c), (&c, &a)].into_iter().for_each(|(a, b)| join(a, b));
        fails(&["lock order", "jointly"], || nest(&a, &b));
        let [a, b] = cells();
        nest(&a, &b);
        fails(&["lock order", "jointly"], || join(&a, &b));
        let [a, b, c] = cells();
        with!((a, b), |_, _| set(&c, 1));
        fails(&["lock order"], || nest(&c, &b));
    });
}

#[test]
fn a_try_adds_nothing_to_the_order_but_blocks_inside_it_do() {
    bounded(|| {
        let [a, b, c] = cells();
        nest(&a, &b);
        assert_eq!(with!(b, |_| try_with!(a, |a| a.value)), Some(0));
        try_with!(a, |_| set(&c, 1));
        fails(&["lock order"], || nest(&c, &a));
    });
}

#[test]
fn a_chain_of_joint_blocks_breaks_where_a_resource_is_dropped() {
    bounded(|| {
        for length in [3, 3000] {
            let chain = || {
                let chain: Vec<_> = (0..length).map(|_| Box::new(Cell::default())).collect();
                chain.windows(2).for_each(|pair| join(&pair[0], &pair[1]));
                chain
            };
            let whole = chain();
            assert!(
                fails(&["lock order"], || nest(&whole[0], &whole[length - 1])).lines().count() < 20
            );
            let mut broken = chain();
            broken.remove(length / 2);
            nest(&broken[0], &broken[length - 2]);
            fails(&["lock order"], || join(&broken[0], &broken[length - 2]));
        }
    });
}

/// Every verdict agrees with a search of all the links, until the first cycle.
#[test]
fn the_order_agrees_with_a_naive_search() {
    bounded(|| {
        let mut cycles = 0;
        for seed in 0..300 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let all = cells::<12>();
            let mut links = Vec::new();
            loop {
                let a = rng.usize(..12);
                let nested = rng.u32(..3) == 0;
                let b = (a + rng.usize(1..12)) % 12;
                links.push((a, b, nested));
                if !nested {
                    links.push((b, a, false));
                }
                let leads = |from: usize, to: usize| {
                    let mut reached = vec![from];
                    while let Some(link) = links
                        .iter()
                        .find(|link| reached.contains(&link.0) && !reached.contains(&link.1))
                    {
                        reached.push(link.1);
                    }
                    reached.contains(&to)
                };
                let step = || if nested { nest(&all[a], &all[b]) } else { join(&all[a], &all[b]) };
                if links.iter().any(|&(outer, inner, nested)| nested && leads(inner, outer)) {
                    fails(&["lock order"], step);
                    cycles += 1;
                    break;
                }
                step();
            }
        }
        assert_eq!(cycles, 300);
    });
}

#[test]
fn one_resource_twice_panics_with_or_without_checks() {
    bounded(|| {
        let cell = Cell::default();
        let plain = Plain::default();
        fails(&["deadlock", "twice"], || join(&cell, &cell));
        fails(&["deadlock", "twice"], || with!((plain, cell, plain), |_, _, _| {}));
    });
}

#[test]
fn joint_blocks_in_opposite_orders_are_atomic_and_do_not_deadlock() {
    bounded(|| {
        let [a, b] = cells();
        let plain = Plain::default();
        thread::scope(|s| {
            s.spawn(|| (0..2000).for_each(|_| join(&a, &b)));
            s.spawn(|| (0..2000).for_each(|_| join(&b, &a)));
            for _ in 0..2000 {
                with!((b, plain, a), |ref b, p, ref a| p.0 |= a.value + b.value);
            }
        });
        assert_eq!(get(&a), 0);
        assert_eq!(plain.into_state().0, 0);
    });
}

#[test]
fn a_joint_wait_follows_writes_to_each_resource() {
    bounded(|| {
        let [a, b] = cells();
        let tested = Count::default();
        let both =
            |a: &crate::support::CellState, b: &crate::support::CellState| a.value + b.value == 2;
        assert_eq!(
            with_await!((a, b), |a, b| both(a, b), |_, _| {}, timeout = Duration::from_millis(1)),
            Err(TimedOut)
        );
        let mut task = Polled::pending(with_async!((a, b), |a, b| both(a, b), |ref a, ref b| (
            a.value, b.value
        )));
        thread::scope(|s| {
            s.spawn(|| with_await!((a, b), |a, b| tested.tick(both(a, b)), |_, _| {}));
            tested.reach(1);
            set(&a, 1);
            tested.reach(2);
            assert!(task.poll().is_pending());
            set(&b, 1);
        });
        assert!(task.wakes.get() >= 2);
        assert_eq!(task.poll(), Poll::Ready((1, 1)));
    });
}

#[test]
fn a_waker_may_enter_any_resource_of_the_joint_block_that_woke_it() {
    bounded(|| {
        for woken_by in 0..2 {
            let cells = Arc::new([Cell::default(), Cell::default()]);
            let theirs = Arc::clone(&cells);
            let waker = Meddler::waker(move |now| {
                if now == Moment::Wake {
                    with!(theirs[1 - woken_by], |c| c.value += 10)
                }
            });
            let mut wait =
                std::pin::pin!(with_async!(cells[woken_by], |c| c.value > 0, |ref _c| {}));
            assert!(wait.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            with!((cells[0], cells[1]), |a, b| {
                a.value = 1;
                b.value = 1;
            });
            assert_eq!(with!(cells[1 - woken_by], |ref c| c.value), 11);
        }
    });
}
