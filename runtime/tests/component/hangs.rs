//! A component is no witness for itself when it hangs.

use crate::subjects::{Counter, CounterState};
use crate::{assert_snapshot, fails, passes, warns};
use relyguar::sync::{Condvar, Mutex};
use relyguar::{Component, prelude::*, thread};
use std::sync::Arc;

/// `outer` guards nothing, but is taken by every call.
#[derive(Default)]
struct Nested {
    outer: Mutex<()>,
    items: Counter,
}

fn nested(recv: fn(&Nested)) -> Component<Nested> {
    Component::new(Nested::default).op("recv", recv)
}

fn recv_holding_the_lock(nested: &Nested) {
    let _outer = nested.outer.lock().unwrap();
    nested.items.take(1);
}

fn send_with_the_lock(nested: &Nested) {
    let _outer = nested.outer.lock().unwrap();
    nested.items.add(1);
}

#[test]
fn a_wait_that_holds_the_lock_which_its_waker_needs_is_a_deadlock() {
    passes(nested(|nested| nested.items.take(1)).op("send", send_with_the_lock));
    let faulty = nested(recv_holding_the_lock).op("send", send_with_the_lock);
    assert_snapshot("nested_monitor", &fails("deadlock", faulty));
}

#[test]
fn a_wait_that_holds_up_some_other_call_gets_a_warning() {
    let component = nested(recv_holding_the_lock)
        .op("send", |nested| nested.items.add(1))
        .op("visit", |nested| drop(nested.outer.lock()));
    warns("`visit` stayed blocked behind another blocked call", component);
}

fn take_in_turn(counter: &Counter, amount: u32) {
    with_await!(counter, |c| c.count >= amount, |c| c.count -= amount, order = fifo);
}

fn one() -> Counter {
    Counter::from_state(CounterState { count: 1 })
}

#[test]
fn a_fifo_wait_may_hold_up_any_call_but_the_one_that_it_waits_for() {
    let adding = |add: fn(&Counter)| {
        Component::new(one).op_with("take", [1, 2], take_in_turn).op("add", add)
    };
    passes(adding(|counter| counter.add(1)));
    let add_in_turn = |counter: &Counter| {
        with_await!(counter, |c| c.count < 9, |c| c.count += 1, order = fifo);
    };
    fails("deadlock: a blocked call holds back", adding(add_in_turn));
}

#[test]
fn a_fair_queue_that_is_written_by_hand_passes_and_a_specification_vouches_for_it() {
    let by_hand = || (Some(Mutex::new(())), one());
    let component = || {
        Component::new(by_hand).op("add", |(_, counter)| counter.add(1)).op_with(
            "take",
            [1, 2],
            |(head_of_line, counter), amount| match head_of_line {
                Some(head_of_line) => {
                    let _first = head_of_line.lock().unwrap();
                    counter.take(amount);
                }
                None => take_in_turn(counter, amount),
            },
        )
    };
    warns("if that is a fair queue", component());
    passes(component().refines(|| (None, one())));
}

/// `run` hands a job to a new thread, and waits for it.
fn running(wait: fn(&Mutex<bool>, &Condvar)) -> Component<()> {
    Component::new(|| ()).op("run", move |()| {
        let job = Arc::new((Mutex::new(false), Condvar::new()));
        let theirs = Arc::clone(&job);
        thread::spawn(move || {
            *theirs.0.lock().unwrap() = true;
            theirs.1.notify_one();
        });
        wait(&job.0, &job.1);
    })
}

#[test]
fn a_wake_up_that_is_lost_between_a_call_and_its_own_thread_is_a_deadlock() {
    let correct = running(|is_done, done| {
        drop(done.wait_while(is_done.lock().unwrap(), |is_done| !*is_done));
    });
    assert_eq!(correct.max_scenarios(2).explore().warnings().count(), 0);
    let looks_then_waits = running(|is_done, done| {
        while !*is_done.lock().unwrap() {
            drop(done.wait(is_done.lock().unwrap()));
        }
    });
    let failure = fails("deadlock: whether a call returns depends on", looks_then_waits);
    assert!(failure.message().contains("stays blocked in some schedules"), "{failure}");
}

#[test]
fn a_hidden_choice_that_decides_whether_a_call_blocks_gets_a_warning() {
    let adding = |shows: fn(u32) -> u32| {
        let add = move |counter: &Counter| {
            let amount = relyguar::choose([0, 1]);
            counter.add(amount);
            shows(amount)
        };
        Component::new(Counter::default).op("add", add).op("take", |counter| counter.take(1))
    };
    let warnings = |component: Component<Counter>| {
        let report = component.max_scenarios(6).try_explore().unwrap();
        report.warnings().filter(|warning| warning.contains("although it can return")).count()
    };
    assert_eq!(warnings(adding(|_| 0)), 1);
    assert_eq!(warnings(adding(|amount| amount)), 0);
}
