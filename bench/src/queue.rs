//! Writers and readers pass numbers through a bounded queue.

use crate::harness::{Padded, Row, Sample, time_threads};
use crate::work::think;
use parking_lot::{Condvar, Mutex};
use relyguar::prelude::*;
use std::collections::VecDeque;
use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub trait Channel: Sync {
    fn new(capacity: usize) -> Self;
    fn write(&self, item: u64);
    fn read(&self) -> u64;
}

#[resource(invariant = |q| q.items.len() <= q.capacity)]
pub struct Queue {
    items: VecDeque<u64>,
    capacity: usize,
}

impl Channel for Queue {
    fn new(capacity: usize) -> Self {
        Self::from_state(QueueState { items: VecDeque::with_capacity(capacity), capacity })
    }

    #[guar(|q| unchanged(q.capacity))]
    #[ensures(|q| q.items.len() == old(q.items.len()) + 1 && q.items.back() == Some(&item))]
    fn write(&self, item: u64) {
        with_await!(self, |q| q.items.len() < q.capacity, |q| q.items.push_back(item));
    }

    #[guar(|q| unchanged(q.capacity))]
    #[ensures(|q, item| Some(*item) == old(q.items.front().copied()))]
    fn read(&self) -> u64 {
        with_await!(self, |q| !q.items.is_empty(), |q| q.items.pop_front().unwrap())
    }
}

/// The same queue, with its waiters under a formula of the given shape.
macro_rules! fair_queue {
    ($name:ident, $outer:ident, $inner:ident) => {
        pub struct $name(Queue);

        impl Channel for $name {
            fn new(capacity: usize) -> Self {
                Self(Queue::new(capacity))
            }

            #[terminates_if(self.0, $outer($inner(|q| q.items.len() < q.capacity)))]
            fn write(&self, item: u64) {
                with_await!(self.0, |q| q.items.push_back(item));
            }

            #[terminates_if(self.0, $outer($inner(|q| !q.items.is_empty())))]
            fn read(&self) -> u64 {
                with_await!(self.0, |q| q.items.pop_front().unwrap())
            }
        }
    };
}

fair_queue!(Weak, eventually, always);
fair_queue!(Strong, always, eventually);

pub struct ByHand {
    items: Mutex<VecDeque<u64>>,
    capacity: usize,
    not_full: Condvar,
    not_empty: Condvar,
}

impl Channel for ByHand {
    fn new(capacity: usize) -> Self {
        let items = Mutex::new(VecDeque::with_capacity(capacity));
        Self { items, capacity, not_full: Condvar::new(), not_empty: Condvar::new() }
    }

    fn write(&self, item: u64) {
        let mut items = self.items.lock();
        self.not_full.wait_while(&mut items, |items| items.len() == self.capacity);
        items.push_back(item);
        drop(items);
        self.not_empty.notify_one();
    }

    fn read(&self) -> u64 {
        let mut items = self.items.lock();
        self.not_empty.wait_while(&mut items, |items| items.is_empty());
        let item = items.pop_front().unwrap();
        drop(items);
        self.not_full.notify_one();
        item
    }
}

struct Crossbeam(crossbeam_channel::Sender<u64>, crossbeam_channel::Receiver<u64>);

impl Channel for Crossbeam {
    fn new(capacity: usize) -> Self {
        let (sender, receiver) = crossbeam_channel::bounded(capacity);
        Self(sender, receiver)
    }

    fn write(&self, item: u64) {
        self.0.send(item).unwrap();
    }

    fn read(&self) -> u64 {
        self.1.recv().unwrap()
    }
}

/// A writer that takes tens of microseconds to make each item, so that the reader is mostly idle.
struct Slow<C>(C);

impl<C: Channel> Channel for Slow<C> {
    fn new(capacity: usize) -> Self {
        Self(C::new(capacity))
    }

    fn write(&self, item: u64) {
        think(100_000);
        self.0.write(item);
    }

    fn read(&self) -> u64 {
        self.0.read()
    }
}

/// Writers and readers that each do about 140 ns of work between their blocks.
pub struct Working<C>(C);

impl<C: Channel> Channel for Working<C> {
    fn new(capacity: usize) -> Self {
        Self(C::new(capacity))
    }

    fn write(&self, item: u64) {
        think(400);
        self.0.write(item);
    }

    fn read(&self) -> u64 {
        think(400);
        self.0.read()
    }
}

pub fn pass<C: Channel>(capacity: usize, pairs: u64) -> impl Fn(u64) -> Sample {
    move |items| {
        let (channel, sum, each) =
            (Padded(C::new(black_box(capacity))), AtomicU64::new(0), items / pairs);
        let sample = time_threads(2 * pairs, |me| match me % 2 {
            0 => (0..each).for_each(|item| channel.0.write(item)),
            _ => drop(sum.fetch_add((0..each).map(|_| channel.0.read()).sum(), Relaxed)),
        });
        assert_eq!(sum.into_inner(), pairs * each * (each - 1) / 2);
        sample
    }
}

pub fn rows() -> Vec<Row> {
    const CONDVARS: &str = "parking_lot, two `Condvar`s";
    let ours = |capacity, pairs, items| {
        (format!("queue of {capacity}, {pairs}x{pairs}"), items, pass::<Queue>(capacity, pairs))
    };
    let working = |capacity, pairs, items| {
        let name = format!("queue of {capacity}, {pairs}x{pairs}, work between blocks");
        let peer = (CONDVARS, pass::<Working<ByHand>>(capacity, pairs));
        Row::new((name, items, pass::<Working<Queue>>(capacity, pairs)), peer, None)
    };
    vec![
        Row::new(ours(64, 1, 200_000), (CONDVARS, pass::<ByHand>(64, 1)), 0.5),
        Row::new(ours(64, 4, 200_000), (CONDVARS, pass::<ByHand>(64, 4)), 0.5),
        working(64, 1, 100_000),
        working(64, 4, 100_000),
        Row::new(ours(64, 1, 400_000), ("crossbeam-channel", pass::<Crossbeam>(64, 1)), None),
        Row::new(ours(64, 4, 400_000), ("crossbeam-channel", pass::<Crossbeam>(64, 4)), None),
        Row::new(
            ("queue of 64, 1x1, slow writer", 1000, pass::<Slow<Queue>>(64, 1)),
            (CONDVARS, pass::<Slow<ByHand>>(64, 1)),
            None,
        ),
        Row::new(ours(1, 1, 5000), (CONDVARS, pass::<ByHand>(1, 1)), None),
        Row::new(ours(1, 4, 8000), (CONDVARS, pass::<ByHand>(1, 4)), None),
        working(1, 4, 8000),
        Row::new(ours(1, 4, 8000), ("crossbeam-channel", pass::<Crossbeam>(1, 4)), None),
    ]
}
