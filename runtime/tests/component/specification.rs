//! A correct type is not blamed for what the specification cannot imitate.

use crate::subjects::{Counter, counter};
use crate::{fails, passes, warns};
use relyguar::sync::Mutex;
use relyguar::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use relyguar::{Component, choose, prelude::*, thread};
use std::sync::Arc;

type Owner = Mutex<Option<thread::ThreadId>>;

fn reentrant(try_lock: fn(&Owner) -> bool) -> Component<Owner> {
    Component::new(Owner::default).op("try_lock", try_lock)
}

/// On one thread both calls would succeed, so the race would look right.
#[test]
fn each_call_of_the_specification_comes_from_the_thread_that_made_it() {
    let atomic = |owner: &Owner| {
        let me = thread::current().id();
        *owner.lock().unwrap().get_or_insert(me) == me
    };
    warns("results depend on which thread makes a call", reentrant(atomic));
    passes(reentrant(atomic).refines(Owner::default));
    let looks_then_takes = |owner: &Owner| {
        let me = thread::current().id();
        let is_mine = owner.lock().unwrap().is_none_or(|owner| owner == me);
        if is_mine {
            *owner.lock().unwrap() = Some(me);
        }
        is_mine
    };
    fails("not linearizable", reentrant(looks_then_takes));
}

#[test]
fn each_thread_of_the_specification_may_fail_spuriously() {
    let component = Component::new(AtomicBool::default)
        .op("try_lock", |lock| lock.compare_exchange_weak(false, true, SeqCst, SeqCst).is_ok())
        .op("unlock", |lock| lock.store(false, SeqCst));
    assert_eq!(component.max_scenarios(15).explore().warnings().count(), 0);
}

/// The component always gives `item`, and the specification any number below `options`.
fn drawing(item: u32, options: u32) -> Component<(Counter, Option<u32>)> {
    let draw = move |(counter, item): &(Counter, Option<u32>)| {
        counter.add(1);
        item.unwrap_or_else(|| choose(0..options))
    };
    Component::new(move || (Counter::default(), Some(item)))
        .refines(|| (Counter::default(), None))
        .op("draw", draw)
}

#[test]
fn choices_in_many_calls_do_not_multiply() {
    assert_eq!(drawing(7, 8).max_scenarios(8).explore().warnings().count(), 0);
    fails("not linearizable", drawing(8, 8));
}

#[test]
fn a_specification_with_too_many_choices_is_named_in_place_of_the_component() {
    let report = drawing(u32::MAX, 500).max_scenarios(1).try_explore().unwrap();
    let is_named = report.warnings().any(|warning| warning.contains("too many schedules"));
    assert!(is_named, "{report}");
    assert!(!report.is_exhaustive(), "{report}");
}

#[test]
fn a_search_that_is_cut_short_but_never_varies_is_a_failure_that_says_so() {
    let component = Component::new(|| 1).refines(|| 0).op("get", |&number| {
        if number == 0 {
            choose(0..500);
        }
        number
    });
    let failure = component.max_scenarios(1).try_explore().unwrap_err();
    let heading = "no order found: the search of the specification was cut short";
    assert!(failure.message().starts_with(heading), "{failure}");
}

#[test]
fn work_that_a_thread_of_its_own_finishes_later_is_no_race_but_hides_none() {
    let starting = |next: fn(&AtomicU32) -> u32| {
        let start = |done: &Arc<AtomicU32>| {
            let done = Arc::clone(done);
            thread::spawn(move || done.fetch_add(1, SeqCst));
        };
        Component::new(Arc::<AtomicU32>::default).op("start", start).op("next", move |n| next(n))
    };
    assert!(starting(|n| n.fetch_add(1, SeqCst)).max_scenarios(10).try_explore().is_ok());
    let racy = |n: &AtomicU32| {
        let seen = n.load(SeqCst);
        n.store(seen + 1, SeqCst);
        seen
    };
    fails("not linearizable", starting(racy));
}

#[test]
fn a_type_that_is_not_meant_to_be_atomic_is_told_the_remedy() {
    let rendezvous = || {
        Component::new(Counter::default).op("meet", |counter| {
            let arrival = with!(counter, |c| {
                c.count += 1;
                c.count
            });
            with_await!(counter, |c| c.count >= arrival.next_multiple_of(2), |ref _c| {});
        })
    };
    let approximate = || counter(|counter, amount| (0..amount).for_each(|_| counter.add(1)));
    for component in [rendezvous, approximate] {
        let failure = fails("not linearizable", component());
        assert!(failure.message().ends_with("or use `contracts_only`"), "{failure}");
        assert!(component().contracts_only().max_scenarios(5).try_explore().is_ok());
    }
}

#[test]
fn a_specification_that_only_fails_on_a_second_thread_is_named() {
    let confined = |is_checked| {
        let call = |(maker, is_checked): &(thread::ThreadId, bool)| {
            assert!(!is_checked || *maker == thread::current().id(), "on another thread");
        };
        Component::new(|| (thread::current().id(), false))
            .refines(move || (thread::current().id(), is_checked))
            .op("call", call)
    };
    assert!(confined(false).max_scenarios(3).try_explore().is_ok());
    let failure = fails("on another thread", confined(true));
    assert!(failure.message().contains("on the specification, from several threads"), "{failure}");
}
