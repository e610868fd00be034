//! Threads add to one counter.

use crate::harness::{Padded, Row, Sample, time_threads};
use crate::work::think;
use relyguar::prelude::*;
use std::time::Duration;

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

#[derive(Default)]
struct ByHand(parking_lot::Mutex<u64>);

impl ByHand {
    fn add(&self) {
        *self.0.lock() += 1;
    }
}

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
    let counter = Padded(ByHand::default());
    let sample =
        time_threads(threads, |_| repeat(operations / threads, rounds, || counter.0.add()));
    assert_eq!(counter.0.0.into_inner(), operations);
    sample
}

/// A crowd of threads, so large that one round of hand-overs would take many milliseconds.
const CROWD: u64 = 512;

/// A timeout that never expires.
const HOUR: Duration = Duration::from_secs(3600);

/// Times the crowd's blocks, each of which does a little work. The first one is slow, so that every
/// other thread has parked when it ends.
fn crowd(operations: u64, block: impl Fn(&dyn Fn(&mut u64)) + Sync) -> Sample {
    let body = |count: &mut u64| {
        if *count == 0 {
            std::thread::sleep(Duration::from_millis(5));
        }
        think(400);
        *count += 1;
    };
    time_threads(CROWD, |_| (0..operations / CROWD).for_each(|_| block(&body)))
}

fn crowd_with_timeouts(operations: u64) -> Sample {
    let counter = Padded(Counter::default());
    let sample = crowd(operations, |body| {
        with_await!(counter.0, |c| c.count < u64::MAX, |c| body(&mut c.count), timeout = HOUR)
            .unwrap();
    });
    assert_eq!(counter.0.into_state().count, operations);
    sample
}

fn crowd_on_a_mutex(operations: u64) -> Sample {
    let counter = Padded(parking_lot::Mutex::new(0));
    let sample = crowd(operations, |body| body(&mut counter.0.try_lock_for(HOUR).unwrap()));
    assert_eq!(counter.0.into_inner(), operations);
    sample
}

pub fn rows() -> Vec<Row> {
    let row = |work: &str, threads, rounds, operations, target| {
        let ours = (work.to_owned(), operations, move |n| ours(threads, rounds, n));
        Row::new(ours, ("parking_lot `Mutex`", move |n| mutex(threads, rounds, n)), target)
    };
    vec![
        row("counter, 1 thread", 1, 0, 8_000_000, Some(1.1)),
        row("counter, 2 threads", 2, 0, 8_000_000, None),
        row("counter, 8 threads", 8, 0, 8_000_000, None),
        row("counter, 2 threads, a little work between blocks", 2, 100, 2_000_000, None),
        row("counter, 2 threads, more work between blocks", 2, 400, 1_000_000, None),
        Row::new(
            ("counter, 512 threads with timeouts", CROWD * 800, crowd_with_timeouts),
            ("parking_lot `Mutex`, `try_lock_for`", crowd_on_a_mutex),
            None,
        ),
    ]
}
