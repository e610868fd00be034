//! What the checks cost when they are on.

use crate::counter;
use crate::harness::{Row, Sample, time_threads};
use relyguar::prelude::*;

/// Stands in for the crate, so that these resources are checked beside unchecked ones.
mod always {
    pub mod __private {
        pub use relyguar::__private::*;
        pub type Checks<const TESTING: bool> = Checked;
    }
}

#[resource(crate = always, invariant = |c| c.count < u64::MAX)]
#[derive(Default)]
struct Counter {
    count: u64,
}

impl Counter {
    #[rely(|c| c.count >= old(c.count))]
    #[guar(|c| c.count >= old(c.count))]
    #[ensures(|c| c.count == old(c.count) + 1)]
    fn add(&self) {
        with!(self, |c| c.count += 1);
    }
}

fn checked_counter(operations: u64) -> Sample {
    let counter = Counter::default();
    let sample = time_threads(1, |_| (0..operations).for_each(|_| counter.add()));
    assert_eq!(counter.into_state().count, operations);
    sample
}

#[resource(crate = always, invariant = |l| !l.items.is_empty())]
struct List {
    items: Vec<u64>,
}

impl List {
    #[guar(|l| unchanged(l.items.len()))]
    #[ensures(|l| l.items[0] == old(l.items[0]) + 1)]
    fn bump(&self) {
        with!(self, |l| l.items[0] += 1);
    }
}

fn checked_list(length: usize, operations: u64) -> Sample {
    let list = List::from_state(ListState { items: vec![0; length] });
    let sample = time_threads(1, |_| (0..operations).for_each(|_| list.bump()));
    assert_eq!(list.into_state().items[0], operations);
    sample
}

pub fn rows() -> Vec<Row> {
    vec![
        Row::new(
            ("checked counter, 3 clauses", 500_000, checked_counter),
            ("itself unchecked", |n| counter::ours(1, 0, n)),
            20.0,
        )
        .only_when_idle(),
        Row::new(
            ("checked step at 1,000,000 items", 200_000, |n| checked_list(1_000_000, n)),
            ("itself at 1,000", |n| checked_list(1000, n)),
            None,
        )
        .only_when_idle(),
    ]
}
