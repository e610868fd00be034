//! Threads add to one counter.

use crate::harness::{Padded, Row, Sample, time_threads};
use relyguar::prelude::*;

#[resource(invariant = |c| c.count < u64::MAX)]
#[derive(Default)]
pub struct Counter {
    pub count: u64,
}

impl Counter {
    #[rely(|c| c.count >= old(c.count))]
    #[guar(|c| c.count >= old(c.count))]
    #[ensures(|c| c.count == old(c.count) + 1)]
    #[inline(always)]
    pub fn add(&self) {
        with!(self, |c| c.count += 1);
    }
}

/// Stands for what a thread does between two blocks.
pub fn think(rounds: u32) {
    (0..rounds).for_each(|round| _ = std::hint::black_box(round));
}

/// Both sides are inlined into this loop: a call would cost either about 2 ns.
#[inline(always)]
fn repeat(times: u64, rounds: u32, add: impl Fn()) {
    for _ in 0..times {
        add();
        think(rounds);
    }
}

pub fn ours(threads: u64, rounds: u32, operations: u64) -> Sample {
    let counter = Padded(Counter::default());
    let sample =
        time_threads(threads, |_| repeat(operations / threads, rounds, || counter.0.add()));
    assert_eq!(counter.0.into_state().count, operations);
    sample
}

fn mutex(threads: u64, rounds: u32, operations: u64) -> Sample {
    let counter = Padded(parking_lot::Mutex::new(0));
    let sample =
        time_threads(threads, |_| repeat(operations / threads, rounds, || *counter.0.lock() += 1));
    assert_eq!(counter.0.into_inner(), operations);
    sample
}

pub fn rows() -> Vec<Row> {
    let row = |work: &str, threads, rounds, operations, target| {
        let ours = (work.to_owned(), operations, move |n| ours(threads, rounds, n));
        Row::new(ours, ("parking_lot `Mutex`", move |n| mutex(threads, rounds, n)), target)
    };
    vec![
        row("counter, 1 thread", 1, 0, 12_000_000, Some(1.05)),
        row("counter, 2 threads", 2, 0, 12_000_000, Some(1.05)),
        row("counter, 8 threads", 8, 0, 12_000_000, Some(1.05)),
        row("counter, 2 threads, a little work between blocks", 2, 100, 2_000_000, None),
        row("counter, 2 threads, more work between blocks", 2, 400, 1_000_000, None),
    ]
}
