//! A bounded queue on real threads with its contracts checked, then three faults and their reports.
//! Then `Component` finds a fault from a list of operations alone. At the last stop, `any_state`
//! finds a `rely` that is too weak, with no second thread.

use relyguar::prelude::*;
use relyguar::{Component, Failure, choose, thread};
use std::collections::VecDeque;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Barrier;

#[resource(invariant = |q| q.items.len() <= q.capacity)]
struct Queue {
    items: VecDeque<u32>,
    capacity: usize,
}

impl Queue {
    fn new(capacity: usize, items: &[u32]) -> Self {
        Self::from_state(QueueState { items: items.iter().copied().collect(), capacity })
    }

    /// For the only writer. It asks `make` for the item, and waits for room.
    #[rely(|q| q.items.is_suffix_of(&old(q.items)))]
    #[guar(|q| old(q.items).is_prefix_of(&q.items))]
    fn write(&self, make: impl FnOnce() -> u32) {
        let item = make();
        with_await!(self, |q| q.items.len() < q.capacity, |q| q.items.push_back(item));
    }

    #[guar(|q| q.items.is_suffix_of(&old(q.items)))]
    #[ensures(|q, item| Some(*item) == old(q.items.front().copied()))]
    fn read(&self) -> u32 {
        with_await!(self, |q| !q.items.is_empty(), |q| q.items.pop_front().unwrap())
    }

    fn write_without_a_guard(&self, item: u32) {
        with!(self, |q| q.items.push_back(item));
    }

    #[ensures(|q, item| *item == old(q.items.front().copied()))]
    fn peek_then_pop(&self, in_between: impl FnOnce()) -> Option<u32> {
        let item = with!(self, |ref q| q.items.front().copied());
        in_between();
        with!(self, |q| q.items.pop_front());
        item
    }

    /// It assumes that the queue does not get shorter. That does not keep the front in place.
    #[requires(|q| !q.items.is_empty())]
    #[rely(|q| q.items.len() >= old(q.items.len()))]
    #[ensures(|q, item| *item == old(q.items[0]))]
    fn read_in_two_steps(&self) -> u32 {
        let item = with!(self, |ref q| q.items[0]);
        with!(self, |q| q.items.pop_front());
        item
    }
}

fn one_writer_and_one_reader() -> u32 {
    let queue = Queue::new(2, &[]);
    thread::scope(|s| {
        s.spawn(|| (1..=1000).for_each(|n| queue.write(|| n)));
        (1..=1000).map(|_| queue.read()).sum()
    })
}

/// Runs `interruption` on another thread at the moment when `operation` calls its argument.
fn interrupted(operation: impl FnOnce(&dyn Fn()), interruption: impl FnOnce() + Send) {
    let meeting = Barrier::new(2);
    thread::scope(|s| {
        let other = s.spawn(|| {
            meeting.wait();
            let outcome = panic::catch_unwind(AssertUnwindSafe(interruption));
            meeting.wait();
            outcome
        });
        operation(&|| (0..2).for_each(|_| _ = meeting.wait()));
        other.join().unwrap().unwrap_or_else(|panic| panic::resume_unwind(panic));
    });
}

fn a_second_writer() {
    let queue = Queue::new(2, &[]);
    interrupted(|pause| queue.write(|| (pause(), 1).1), || queue.write(|| 2));
}

fn a_missing_guard() {
    Queue::new(2, &[1, 2]).write_without_a_guard(3);
}

fn a_check_then_act() {
    let queue = Queue::new(2, &[1, 2]);
    interrupted(|pause| _ = queue.peek_then_pop(pause), || _ = queue.read());
}

/// No contract and no staged interruption: `Component` writes the scenarios, and judges the
/// results.
fn a_list_of_operations() -> Failure {
    Component::new(|| Queue::new(2, &[1, 2]))
        .op("len", |queue| with!(queue, |ref q| q.items.len()))
        .op("pop", |queue| {
            let item = with!(queue, |ref q| q.items.front().copied());
            with!(queue, |q| q.items.pop_front());
            item
        })
        .try_explore()
        .expect_err("two pops can return the same item")
}

/// One operation, checked against all that its `rely` allows other threads to do.
fn every_environment() -> Failure {
    let any_queue =
        || QueueState { items: (0..choose(0..=2)).map(|_| choose([1, 2])).collect(), capacity: 2 };
    Component::new(|| Queue::new(2, &[1, 2]))
        .op("read", Queue::read_in_two_steps)
        .any_state(|queue| queue, any_queue)
        .try_explore()
        .expect_err("the environment may replace the front")
}

fn report_of(fault: fn()) -> String {
    *panic::catch_unwind(fault)
        .expect_err("checks are on")
        .downcast()
        .expect("a report is a String")
}

fn main() {
    println!(
        "1,000 items passed through a queue of 2 and sum to {}. Every contract held.",
        one_writer_and_one_reader()
    );
    // The reports are printed below instead.
    panic::set_hook(Box::new(|_| {}));
    println!("\n--- A second writer\n\n{}", report_of(a_second_writer));
    println!("\n--- A missing guard\n\n{}", report_of(a_missing_guard));
    println!("\n--- A check-then-act\n\n{}", report_of(a_check_then_act));
    println!("\n--- The same fault, found from a list of operations\n\n{}", a_list_of_operations());
    println!("\n--- A rely that is too weak\n\n{}", every_environment());
}

#[test]
fn the_queue_works_and_each_fault_is_reported() {
    relyguar_examples::bounded(|| {
        assert_eq!(one_writer_and_one_reader(), 500_500);
        assert!(report_of(a_second_writer).starts_with("rely violated"));
        assert!(report_of(a_missing_guard).starts_with("invariant violated"));
        assert!(report_of(a_check_then_act).starts_with("postcondition violated"));
        assert!(a_list_of_operations().message().starts_with("not linearizable"));
        assert!(every_environment().message().contains("the rely is too weak"));
    });
}
