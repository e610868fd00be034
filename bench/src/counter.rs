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
    pub fn add(&self) {
        with!(self, |c| c.count += 1);
    }
}

pub fn ours(threads: u64, operations: u64) -> Sample {
    let counter = Padded(Counter::default());
    let sample = time_threads(threads, |_| (0..operations / threads).for_each(|_| counter.0.add()));
    assert_eq!(counter.0.into_state().count, operations);
    sample
}

fn mutex(threads: u64, operations: u64) -> Sample {
    let counter = Padded(parking_lot::Mutex::new(0));
    let sample =
        time_threads(threads, |_| (0..operations / threads).for_each(|_| *counter.0.lock() += 1));
    assert_eq!(counter.0.into_inner(), operations);
    sample
}

pub fn rows() -> Vec<Row> {
    let row = |threads| {
        let ours = (format!("counter, {threads} threads"), 8_000_000, move |n| ours(threads, n));
        Row::new(ours, ("parking_lot `Mutex`", move |n| mutex(threads, n)), 1.05)
    };
    [1, 2, 8].map(row).into()
}
