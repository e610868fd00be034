//! A bounded queue on `Mutex` and `Condvar`, checked against figure 2 of the paper.
//!
//! The faulty twin has one `Condvar` for both sides, so a reader may wake a reader in place of a
//! writer.

mod twins;

use relyguar::sync::{Condvar, Mutex};
use relyguar::{Component, prelude::*};
use std::collections::VecDeque;

const CAPACITY: usize = 1;

trait Queue: Send + Sync {
    fn write(&self, item: u32);
    fn read(&self) -> u32;
}

#[resource(invariant = |q| q.items.len() <= CAPACITY, initially = |q| q.items.is_empty())]
#[derive(Default)]
struct Specified {
    items: VecDeque<u32>,
}

/// Without the figure's relies, since this queue is for any number of writers and readers.
impl Queue for Specified {
    #[guar(|q| old(q.items).is_prefix_of(&q.items))]
    fn write(&self, item: u32) {
        with_await!(self, |q| q.items.len() < CAPACITY, |q| q.items.push_back(item));
    }

    #[guar(|q| q.items.is_suffix_of(&old(q.items)))]
    fn read(&self) -> u32 {
        with_await!(self, |q| !q.items.is_empty(), |q| q.items.pop_front().unwrap())
    }
}

#[derive(Default)]
struct ByHand {
    items: Mutex<VecDeque<u32>>,
    condvars: [Condvar; 2],
    shares_one: bool,
}

impl ByHand {
    fn not_full(&self) -> &Condvar {
        &self.condvars[0]
    }

    fn not_empty(&self) -> &Condvar {
        &self.condvars[if self.shares_one { 0 } else { 1 }]
    }
}

impl Queue for ByHand {
    fn write(&self, item: u32) {
        let items = self.items.lock().unwrap();
        let mut items = self.not_full().wait_while(items, |items| items.len() == CAPACITY).unwrap();
        items.push_back(item);
        self.not_empty().notify_one();
    }

    fn read(&self) -> u32 {
        let items = self.items.lock().unwrap();
        let mut items = self.not_empty().wait_while(items, |items| items.is_empty()).unwrap();
        self.not_full().notify_one();
        items.pop_front().unwrap()
    }
}

fn component(shares_one: bool) -> Component<Box<dyn Queue>> {
    Component::new(move || Box::new(ByHand { shares_one, ..ByHand::default() }) as Box<dyn Queue>)
        .refines(|| Box::new(Specified::default()))
        .op_with("write", [1, 2], |queue, item| queue.write(item))
        .op("read", |queue| queue.read())
}

fn main() -> std::process::ExitCode {
    twins::main(component)
}

#[test]
fn a_condvar_for_each_side_refines_the_specification() {
    assert_eq!(component(false).max_scenarios(40).explore().scenarios(), 40);
}

#[test]
fn one_condvar_for_both_sides_wakes_the_wrong_waiter() {
    let failure = component(true).try_explore().unwrap_err();
    assert!(failure.message().starts_with("deadlock"), "{failure}");
}

#[test]
fn one_condvar_is_enough_for_a_single_writer_and_reader() {
    let component = component(true).exclusive(["write"]).exclusive(["read"]);
    assert_eq!(component.max_scenarios(60).explore().exclusive().count(), 2);
}

#[test]
fn the_specifications_contracts_hold_in_every_environment() {
    relyguar_examples::assert_composes(
        Component::new(Specified::default)
            .op_with("write", [1, 2], Specified::write)
            .op("read", Specified::read)
            .any_state(
                |queue| queue,
                || SpecifiedState { items: relyguar_examples::any_items(CAPACITY) },
            ),
    );
}
