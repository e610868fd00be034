//! Figure 1 of the paper: a queue for one writer and one reader, which never blocks.

use relyguar::prelude::*;
use relyguar::thread;
use std::collections::VecDeque;

#[resource(initially = |q| q.items.is_empty())]
#[derive(Default)]
struct Queue {
    items: VecDeque<u32>,
}

impl Queue {
    #[rely(|q| q.items.is_suffix_of(&old(q.items)))]
    #[guar(|q| old(q.items).is_prefix_of(&q.items))]
    #[ensures(|q| q.items.len() == old(q.items.len()) + 1 && q.items.back() == Some(&value))]
    fn write(&self, value: u32) {
        with!(self, |q| q.items.push_back(value));
    }

    /// The precondition is stable only because the rely rules out another reader.
    #[rely(|q| old(q.items).is_prefix_of(&q.items))]
    #[guar(|q| q.items.is_suffix_of(&old(q.items)))]
    #[requires(|q| !q.items.is_empty())]
    #[ensures(|q, head| *head == old(q.items[0]) && new(q.items.len()) == old(q.items.len()) - 1)]
    fn read(&self) -> u32 {
        with!(self, |q| q.items.pop_front().unwrap())
    }
}

/// Reads the first `count` messages while `other` runs.
fn read_beside(count: u32, other: fn(&Queue)) -> Vec<u32> {
    let queue = Queue::default();
    (0..count).for_each(|n| queue.write(n));
    thread::scope(|s| {
        s.spawn(|| other(&queue));
        (0..count).map(|_| queue.read()).collect()
    })
}

fn main() {
    println!("{:?}", read_beside(5, |queue| queue.write(5)));
}

#[cfg(test)]
mod tests {
    use super::*;
    use relyguar_examples::{any_items, assert_composes, assert_proved, assert_refuted, bounded};

    #[test]
    fn messages_arrive_in_order() {
        assert_proved(|| assert_eq!(read_beside(2, |queue| queue.write(9)), [0, 1]));
        bounded(|| {
            assert!(
                read_beside(100, |queue| (0..100).for_each(|n| queue.write(n)))
                    .into_iter()
                    .eq(0..100)
            )
        });
    }

    #[test]
    fn a_second_reader_breaks_the_rely() {
        assert_refuted("rely violated", || _ = read_beside(1, |queue| _ = queue.read()));
    }

    #[test]
    fn the_relies_imply_one_writer_and_one_reader() {
        let report = relyguar::Component::new(Queue::default)
            .op_with("write", [1, 2], Queue::write)
            .op("read", Queue::read)
            .max_scenarios(40)
            .explore();
        assert!(report.exclusive().eq(["write", "read"]), "{report}");
    }

    #[test]
    fn the_contracts_hold_in_every_environment() {
        let report = assert_composes(
            relyguar::Component::new(Queue::default)
                .op_with("write", [1, 2], Queue::write)
                .op("read", Queue::read)
                .any_state(|queue| queue, || QueueState { items: any_items(3) }),
        );
        assert!(report.exclusive().eq(["write", "read"]), "{report}");
    }
}
