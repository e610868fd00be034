//! Tests a published crate, as it is, against a specification that is written as a resource.
//!
//! ```sh
//! cargo relyguar test -p relyguar-examples --example published_channel
//! ```

use crossbeam_channel::{Receiver, Sender};
use relyguar::prelude::*;
use std::collections::VecDeque;

const CAPACITY: usize = 2;

trait Channel: Sync {
    fn send(&self, item: u32);
    fn receive(&self) -> u32;
}

/// The specification: what a bounded channel does, with no thought for speed.
#[resource(invariant = |q| q.items.len() <= CAPACITY)]
#[derive(Default)]
struct Queue {
    items: VecDeque<u32>,
}

impl Channel for Queue {
    fn send(&self, item: u32) {
        with_await!(self, |q| q.items.len() < CAPACITY, |q| q.items.push_back(item));
    }

    fn receive(&self) -> u32 {
        with_await!(self, |q| !q.items.is_empty(), |q| q.items.pop_front().unwrap())
    }
}

/// The implementation: crossbeam's lock-free ring buffer.
struct Crossbeam {
    sender: Sender<u32>,
    receiver: Receiver<u32>,
}

impl Crossbeam {
    fn new(capacity: usize) -> Self {
        let (sender, receiver) = crossbeam_channel::bounded(capacity);
        Self { sender, receiver }
    }
}

impl Channel for Crossbeam {
    fn send(&self, item: u32) {
        self.sender.send(item).unwrap();
    }

    fn receive(&self) -> u32 {
        self.receiver.recv().unwrap()
    }
}

fn main() {
    for channel in [&Queue::default() as &dyn Channel, &Crossbeam::new(CAPACITY)] {
        std::thread::scope(|s| {
            s.spawn(|| (0..10).for_each(|item| channel.send(item)));
            println!("{:?}", Vec::from_iter((0..10).map(|_| channel.receive())));
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use relyguar::Component;

    fn crossbeam(capacity: usize) -> Component<Box<dyn Channel>> {
        Component::new(move || Box::new(Crossbeam::new(capacity)) as Box<dyn Channel>)
            .refines(|| Box::new(Queue::default()))
            .op_with("send", [1, 2], |channel, item| channel.send(item))
            .op("receive", |channel| channel.receive())
            .max_scenarios(25)
    }

    #[relyguar::instrumented_test]
    fn crossbeams_channel_refines_the_queue() {
        crossbeam(CAPACITY).explore();
    }

    #[relyguar::instrumented_test]
    fn a_smaller_channel_blocks_where_the_queue_does_not() {
        let failure = crossbeam(CAPACITY - 1).try_explore().unwrap_err();
        assert!(failure.message().starts_with("deadlock"), "{failure}");
    }

    #[test]
    fn the_specification_keeps_its_invariant_in_every_environment() {
        relyguar_examples::assert_composes(
            Component::new(Queue::default)
                .op_with("send", [1, 2], Queue::send)
                .op("receive", Queue::receive)
                .any_state(
                    |queue| queue,
                    || QueueState { items: relyguar_examples::any_items(CAPACITY) },
                ),
        );
    }
}
