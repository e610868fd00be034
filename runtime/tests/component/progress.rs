//! `non_blocking`, and calls that spin.

use crate::subjects::{Counter, counter};
use crate::{assert_snapshot, fails, passes};
use relyguar::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use relyguar::{Component, prelude::*, thread};

const HEADING: &str = "termination condition violated";

#[test]
fn a_block_on_cas_is_non_blocking_and_one_on_a_lock_is_not() {
    #[resource(backend = cas)]
    #[derive(Clone, Default)]
    struct Tickets {
        next: u32,
    }
    let take = |tickets: &Tickets| {
        with!(tickets, |t| {
            let ticket = t.next;
            t.next += 1;
            ticket
        })
    };
    passes(Component::new(Tickets::default).op("take", take).non_blocking());
    assert_snapshot("blocking", &fails(HEADING, counter(Counter::add).non_blocking()));
}

#[test]
fn a_wait_is_not_non_blocking() {
    let waiting = || Component::new(Counter::default).op("take", |counter| counter.take(1));
    assert!(waiting().max_scenarios(3).try_explore().is_ok());
    fails(HEADING, waiting().non_blocking());
}

fn spin_lock(is_free: fn(&AtomicBool) -> bool) -> Component<(AtomicBool, AtomicU32)> {
    Component::new(Default::default).op("next", move |(is_held, next): &(AtomicBool, AtomicU32)| {
        while !is_free(is_held) {
            thread::yield_now();
        }
        let ticket = next.load(SeqCst);
        next.store(ticket + 1, SeqCst);
        is_held.store(false, SeqCst);
        ticket
    })
}

#[test]
fn a_spin_lock_is_linearizable_but_blocking() {
    let swapping = || spin_lock(|is_held| !is_held.swap(true, SeqCst));
    assert!(swapping().max_scenarios(5).try_explore().is_ok());
    fails(HEADING, swapping().non_blocking());
    let look_then_set = |flag: &AtomicBool| {
        !flag.load(SeqCst) && {
            flag.store(true, SeqCst);
            true
        }
    };
    fails("not linearizable", spin_lock(look_then_set));
}

#[test]
fn spinning_for_ever_counts_as_staying_blocked() {
    let waiting = |is_over: fn(u32) -> bool| {
        Component::new(move || (AtomicU32::new(0), is_over))
            .refines(|| (AtomicU32::new(0), |count| count >= 1))
            .op("add", |(count, _)| _ = count.fetch_add(1, SeqCst))
            .op("wait", |(count, is_over)| {
                while !is_over(count.load(SeqCst)) {
                    thread::yield_now();
                }
            })
    };
    assert!(waiting(|count| count != 0).max_scenarios(12).try_explore().is_ok());
    fails("deadlock", waiting(|count| count == 1));
}
