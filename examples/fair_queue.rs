//! The paper's queue for several writers and readers: no relies, and fairness in their place.

use relyguar::prelude::*;
use relyguar::thread;
use std::collections::VecDeque;

const CAPACITY: usize = 1;

#[resource(invariant = |q| q.items.len() <= CAPACITY)]
#[derive(Default)]
struct Queue {
    items: VecDeque<u32>,
}

impl Queue {
    /// Weak fairness: returns if there comes to be room, and that lasts.
    #[terminates_if(eventually(always(|q| q.items.len() < CAPACITY)))]
    fn write(&self, value: u32) {
        with_await!(self, |q| q.items.push_back(value));
    }

    #[terminates_if(eventually(always(|q| !q.items.is_empty())))]
    fn read(&self) -> u32 {
        with_await!(self, |q| q.items.pop_front().unwrap())
    }

    /// Strong fairness: returns if there is room again and again, however briefly.
    #[terminates_if(always(eventually(|q| q.items.len() < CAPACITY)))]
    fn write_in_turn(&self, value: u32) {
        with_await!(self, |q| q.items.push_back(value));
    }

    #[terminates_if(always(eventually(|q| !q.items.is_empty())))]
    fn read_in_turn(&self) -> u32 {
        with_await!(self, |q| q.items.pop_front().unwrap())
    }
}

type Discipline = (fn(&Queue, u32), fn(&Queue) -> u32);

const WEAK: Discipline = (Queue::write, Queue::read);
const STRONG: Discipline = (Queue::write_in_turn, Queue::read_in_turn);

/// Returns what two readers got from two writers, sorted.
fn exchange((write, read): Discipline, each: u32) -> Vec<u32> {
    let queue = &Queue::default();
    let mut received = thread::scope(|s| {
        let readers = [0, each].map(|first| {
            s.spawn(move || (first..first + each).for_each(|n| write(queue, n)));
            s.spawn(move || (0..each).map(|_| read(queue)).collect::<Vec<_>>())
        });
        readers.map(|reader| reader.join().unwrap()).concat()
    });
    received.sort_unstable();
    received
}

fn main() {
    println!("weakly fair:   {:?}", exchange(WEAK, 5));
    println!("strongly fair: {:?}", exchange(STRONG, 5));
}

#[test]
fn every_message_arrives_once() {
    for discipline in [WEAK, STRONG] {
        relyguar_examples::assert_proved(move || assert_eq!(exchange(discipline, 1), [0, 1]));
        relyguar_examples::bounded(move || {
            assert!(exchange(discipline, 500).into_iter().eq(0..1000))
        });
    }
}

#[test]
fn writes_and_reads_are_atomic() {
    for (write, read) in [WEAK, STRONG] {
        relyguar::Component::new(Queue::default)
            .op_with("write", [1, 2], write)
            .op("read", read)
            .max_scenarios(15)
            .explore();
    }
}

#[test]
fn the_contracts_hold_in_every_environment() {
    for (write, read) in [WEAK, STRONG] {
        relyguar_examples::assert_composes(
            relyguar::Component::new(Queue::default)
                .op_with("write", [1, 2], write)
                .op("read", read)
                .any_state(
                    |queue| queue,
                    || QueueState { items: relyguar_examples::any_items(CAPACITY) },
                ),
        );
    }
}
