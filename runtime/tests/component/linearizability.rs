//! Results must be those of some order of the calls.

use crate::subjects::{Counter, counter};
use crate::{assert_snapshot, fails, passes};
use relyguar::{Component, Explorer, prelude::*, task, thread};

#[test]
fn a_lost_update_is_found_and_shrunk_to_three_calls() {
    assert_eq!(passes(counter(Counter::add)).scenarios(), crate::SCENARIOS);
    assert_snapshot("lost_update", &fails("not linearizable", counter(Counter::add_in_two_steps)));
}

#[test]
fn shrinking_reaches_the_fewest_calls_from_any_seed() {
    for seed in 1..6 {
        let component = counter(Counter::add_in_two_steps).explorer(Explorer::new().seed(seed));
        let failure = fails("not linearizable", component);
        let schedule = failure.to_string().replace(failure.message(), "");
        assert_eq!(schedule.matches(") starts").count(), 3, "{failure}");
    }
}

/// Only adding to the keys from `first_racy` on can lose an update, and both calls and the read that
/// shows it must have the same key.
#[test]
fn shrinking_moves_to_the_earliest_arguments_that_still_fail() {
    for (first_racy, seed) in [0, 1].into_iter().flat_map(|key| (0..2).map(move |seed| (key, seed)))
    {
        let component = Component::new(<[Counter; 3]>::default)
            .op_with("add", 0..3, move |counters, key: usize| {
                if key >= first_racy {
                    counters[key].add_in_two_steps(1)
                } else {
                    counters[key].add(1)
                }
            })
            .op_with("get", 0..3, |counters, key: usize| counters[key].get())
            .explorer(Explorer::new().seed(seed));
        let failure = component.try_explore().unwrap_err();
        let shown = |key| failure.message().contains(&format!("({key})"));
        assert!((0..3).filter(|&key| shown(key)).eq([first_racy]), "{failure}");
    }
}

#[test]
fn a_fault_on_one_thread_needs_a_specification() {
    let saturating = |limit| {
        Component::new(move || (Counter::default(), limit))
            .op_with("add", [1, 2], |(counter, limit), amount| {
                with!(counter, |c| c.count = u32::min(c.count + amount, *limit));
            })
            .op("get", |(counter, _)| counter.get())
    };
    let unlimited = || (Counter::default(), u32::MAX);
    passes(saturating(3));
    passes(saturating(100).refines(unlimited));
    assert_snapshot("sequential", &fails("not linearizable", saturating(3).refines(unlimited)));
}

/// `write` and `read` never touch the same object, so only the order of the one's return and the
/// other's call shows that the read is stale.
#[test]
fn a_call_must_see_one_that_has_returned_although_they_share_nothing() {
    let cached = |reads| {
        Component::new(move || (<[Counter; 2]>::default(), reads))
            .refines(|| (Default::default(), 0))
            .op("read", |(copies, reads)| copies[*reads].get())
            .op("write", |(copies, _)| copies[0].set(1))
    };
    passes(cached(0));
    fails("not linearizable", cached(1));
}

/// Each thread sees its own writes, so only a read on another thread is stale. The first schedule
/// of the pair has the read first, and nothing but the calls themselves conflicts.
#[test]
fn a_call_is_tried_after_another_threads_call_has_returned() {
    thread_local!(static OWN: std::cell::Cell<u32> = const { std::cell::Cell::new(0) });
    let pairs_of = |is_local| {
        Component::new(move || (Counter::default(), is_local))
            .refines(|| (Counter::default(), false))
            .op("read", |(counter, is_local)| if *is_local { OWN.get() } else { counter.get() })
            .op("write", |(counter, is_local)| if *is_local { OWN.set(1) } else { counter.set(1) })
            .max_scenarios(12)
            .try_explore()
    };
    assert!(pairs_of(false).is_ok());
    let failure = pairs_of(true).unwrap_err();
    assert!(failure.replay().unwrap().contains(":_0_1_-"), "{failure}");
    assert_snapshot("stale_read", &failure);
}

#[test]
fn a_specification_may_choose_among_several_results() {
    let drawing = |drawn: &'static [u32]| {
        Component::new(move || (Counter::default(), drawn))
            .refines(|| (Counter::default(), &[1, 2]))
            .op("draw", |(counter, amounts)| counter.add(*relyguar::choose(*amounts)))
            .op("is_odd", |(counter, _)| counter.get() % 2 == 1)
            .op("is_zero", |(counter, _)| counter.get() == 0)
    };
    passes(drawing(&[2]));
    fails("not linearizable", drawing(&[0]));
}

#[test]
fn an_async_operation_can_be_interrupted_where_it_awaits() {
    passes(counter(|counter, amount| {
        task::block_on(async {
            task::yield_now().await;
            counter.add(amount);
        });
    }));
    let across_an_await = counter(|counter, amount| {
        task::block_on(async {
            let seen = counter.get();
            task::yield_now().await;
            counter.set(seen + amount);
        });
    });
    fails("not linearizable", across_an_await);
}

#[test]
fn an_operation_may_start_threads_of_its_own() {
    passes(counter(|counter, n| thread::scope(|s| _ = s.spawn(|| counter.add(n)))));
    let racy = counter(|counter, n| thread::scope(|s| _ = s.spawn(|| counter.add_in_two_steps(n))));
    fails("not linearizable", racy);
}

#[test]
fn a_component_that_the_explorer_cannot_see_gets_a_warning() {
    use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
    let unseen = Component::new(AtomicU32::default).op("next", |n| n.fetch_add(1, SeqCst));
    let report = unseen.max_scenarios(5).try_explore().unwrap();
    assert!(report.warnings().any(|warning| warning.contains("fewer than two")), "{report}");
}
