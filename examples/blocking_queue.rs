//! Figures 2 and 3 of the paper: a bounded queue for one writer and one reader, specified twice.

use relyguar::prelude::*;
use relyguar::thread;
use std::collections::VecDeque;

const CAPACITY: usize = 2;

#[resource(invariant = |q| q.items.len() <= CAPACITY, initially = |q| q.items.is_empty())]
#[derive(Default)]
struct Queue {
    items: VecDeque<u32>,
}

/// Figure 2 says what each operation waits for.
mod with_guards {
    use super::*;

    #[rely(queue, |q| q.items.is_suffix_of(&old(q.items)))]
    #[guar(queue, |q| old(q.items).is_prefix_of(&q.items))]
    #[ensures(queue, |q| q.items.len() == old(q.items.len()) + 1 && q.items.back() == Some(&value))]
    pub fn write(queue: &Queue, value: u32) {
        with_await!(queue, |q| q.items.len() < CAPACITY, |q| q.items.push_back(value));
    }

    #[rely(queue, |q| old(q.items).is_prefix_of(&q.items))]
    #[guar(queue, |q| q.items.is_suffix_of(&old(q.items)))]
    #[ensures(queue, |q, head| Some(*head) == old(q.items.front().copied()))]
    pub fn read(queue: &Queue) -> u32 {
        with_await!(queue, |q| !q.items.is_empty(), |q| q.items.pop_front().unwrap())
    }
}

/// Figure 3 says when each must return, and the guard follows.
mod with_termination_conditions {
    use super::*;

    #[terminates_if(queue, eventually(|q| q.items.len() < CAPACITY))]
    #[rely(queue, |q| q.items.is_suffix_of(&old(q.items)))]
    #[guar(queue, |q| old(q.items).is_prefix_of(&q.items))]
    #[ensures(queue, |q| q.items.len() == old(q.items.len()) + 1 && q.items.back() == Some(&value))]
    pub fn write(queue: &Queue, value: u32) {
        with_await!(queue, |q| q.items.push_back(value));
    }

    #[terminates_if(queue, eventually(|q| !q.items.is_empty()))]
    #[rely(queue, |q| old(q.items).is_prefix_of(&q.items))]
    #[guar(queue, |q| q.items.is_suffix_of(&old(q.items)))]
    #[ensures(queue, |q, head| Some(*head) == old(q.items.front().copied()))]
    pub fn read(queue: &Queue) -> u32 {
        with_await!(queue, |q| q.items.pop_front().unwrap())
    }
}

type Figure = (fn(&Queue, u32), fn(&Queue) -> u32);

const FIGURES: [Figure; 2] = [
    (with_guards::write, with_guards::read),
    (with_termination_conditions::write, with_termination_conditions::read),
];

fn pass((write, read): Figure, writes: u32, reads: u32) -> Vec<u32> {
    let queue = Queue::default();
    thread::scope(|s| {
        s.spawn(|| (0..writes).for_each(|n| write(&queue, n)));
        (0..reads).map(|_| read(&queue)).collect()
    })
}

fn main() {
    for figure in FIGURES {
        println!("{:?}", pass(figure, 10, 10));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use relyguar_examples::{any_items, assert_composes, assert_proved, assert_refuted, bounded};

    #[test]
    fn messages_arrive_in_order() {
        for figure in FIGURES {
            assert_proved(move || assert_eq!(pass(figure, 3, 3), [0, 1, 2]));
            bounded(move || assert!(pass(figure, 1000, 1000).into_iter().eq(0..1000)));
        }
    }

    #[test]
    fn a_reader_may_wait_for_ever_if_nobody_writes() {
        for figure in FIGURES {
            assert_refuted("deadlock", move || _ = pass(figure, 1, 2));
        }
    }

    #[test]
    fn the_relies_imply_one_writer_and_one_reader() {
        for (write, read) in FIGURES {
            let report = relyguar::Component::new(Queue::default)
                .op_with("write", [1, 2], write)
                .op("read", read)
                .max_scenarios(30)
                .explore();
            assert!(report.exclusive().eq(["write", "read"]), "{report}");
        }
    }

    #[test]
    fn the_contracts_hold_in_every_environment() {
        for (write, read) in FIGURES {
            let report = assert_composes(
                relyguar::Component::new(Queue::default)
                    .op_with("write", [1, 2], write)
                    .op("read", read)
                    .any_state(|queue| queue, || QueueState { items: any_items(CAPACITY) }),
            );
            assert!(report.exclusive().eq(["write", "read"]), "{report}");
        }
    }
}
