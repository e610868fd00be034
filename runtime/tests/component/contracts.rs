//! Contracts and panics, with or without a comparison of results.

use crate::subjects::{Counter, counter};
use crate::{assert_snapshot, fails, passes, warns};
use relyguar::{Component, prelude::*};

#[guar(counter, |c| c.count >= old(c.count))]
fn never_lowering(counter: &Counter, add: fn(&Counter, u32), amount: u32) {
    add(counter, amount);
}

#[test]
fn a_guarantee_is_checked_under_interference() {
    passes(counter(|c, n| never_lowering(c, Counter::add, n)));
    let faulty = || counter(|c, n| never_lowering(c, Counter::add_in_two_steps, n));
    assert_snapshot("guarantee", &fails("guarantee violated", faulty().contracts_only()));
}

#[test]
fn a_postcondition_is_checked() {
    #[ensures(counter, |c| c.count == old(c.count) + amount)]
    fn add_up_to(counter: &Counter, amount: u32, limit: u32) {
        with!(counter, |c| c.count = limit.min(c.count + amount));
    }
    passes(counter(|c, n| add_up_to(c, n, u32::MAX)));
    fails("postcondition violated", counter(|c, n| add_up_to(c, n, 4)));
}

#[test]
fn an_invariant_is_checked() {
    #[resource(invariant = |r| r.guests <= 1)]
    #[derive(Default)]
    struct Room {
        guests: u32,
    }
    let room = |enter: fn(&Room)| {
        let leave = |room: &Room| with!(room, |r| r.guests = 0);
        Component::new(Room::default).op("enter", enter).op("leave", leave)
    };
    passes(room(|room| with_await!(room, |r| r.guests == 0, |r| r.guests += 1)));
    let look_then_enter = |room: &Room| {
        with_await!(room, |r| r.guests == 0, |ref _r| {});
        with!(room, |r| r.guests += 1);
    };
    fails("invariant violated", room(look_then_enter));
}

#[test]
fn a_panic_is_a_failure() {
    let draining = |drain: fn(&Counter)| counter(Counter::add).op("drain", drain);
    passes(draining(|counter| counter.set(0)));
    let assumes_no_rival = |counter: &Counter| {
        counter.set(0);
        assert!(counter.get() == 0, "it has filled up again");
    };
    assert_snapshot("panic", &fails("it has filled up again", draining(assumes_no_rival)));
}

#[test]
fn a_panic_without_any_interference_is_a_failure() {
    let failure = fails("too large", counter(|_, amount| assert!(amount < 2, "too large")));
    assert!(failure.message().ends_with("\n  add(2) has not returned"), "{failure}");
}

#[test]
fn contracts_only_accepts_an_operation_that_is_not_atomic() {
    let one_by_one = || counter(|counter, amount| (0..amount).for_each(|_| counter.add(1)));
    fails("not linearizable", one_by_one());
    passes(one_by_one().contracts_only());
}

#[test]
fn contracts_only_accepts_a_wait_that_promised_nothing() {
    fn take_one(counter: &Counter) {
        with_await!(counter, |c| c.count == 1, |c| c.count = 0);
    }
    #[terminates_if(counter, eventually(always(|c| c.count > 0)))]
    fn take_any(counter: &Counter) {
        take_one(counter);
    }
    let taking = |take: fn(&Counter)| counter(Counter::add).op("take", take).contracts_only();
    warns("some calls of `take` stayed blocked", taking(take_one));
    fails("termination condition violated", taking(take_any));
}

#[test]
fn a_specification_that_breaks_its_own_contract_is_named() {
    #[ensures(counter, |c| c.count == old(c.count) + 1)]
    fn step(counter: &Counter, stride: u32) {
        counter.add(stride);
    }
    let against = |stride| {
        Component::new(|| (Counter::default(), 1))
            .refines(move || (Counter::default(), stride))
            .op("step", |(counter, stride)| step(counter, *stride))
    };
    passes(against(1));
    assert_snapshot("faulty_specification", &fails("postcondition violated", against(2)));
}
