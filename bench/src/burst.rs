//! What a lone block costs once a burst is over, beside its cost on a new resource.

use crate::cas::Wide;
use crate::counter::Counter;
use crate::harness::{Row, Sample, time};
use relyguar::prelude::*;
use std::pin::Pin;
use std::sync::Barrier;
use std::task::{Context, Waker};

fn writes_after_readers(readers: usize, writes: u64) -> Sample {
    let (wide, all_inside) = (Wide::default(), Barrier::new(readers));
    std::thread::scope(|s| {
        for _ in 0..readers {
            s.spawn(|| with!(wide, |ref _w| all_inside.wait()));
        }
    });
    time(|| (0..writes).for_each(|_| wide.add()))
}

/// One task stays, as a wait for a shutdown does, so that each write still visits the queue.
fn writes_after_tasks(tasks: usize, writes: u64) -> Sample {
    let counter = Counter::default();
    let wait = |_| with_async!(counter, |c| c.count == u64::MAX, |c| c.count = 0);
    let mut waits: Vec<_> = (0..=tasks).map(wait).collect();
    let cx = &mut Context::from_waker(Waker::noop());
    assert!(waits.iter_mut().all(|wait| Pin::new(wait).poll(cx).is_pending()));
    waits.drain(..tasks);
    time(|| (0..writes).for_each(|_| counter.add()))
}

pub fn rows() -> Vec<Row> {
    const PEER: &str = "itself with no burst";
    let cas = Row::new(
        ("`cas` write after a burst of 1,000 readers", 1_000_000, |n| {
            writes_after_readers(1000, n)
        }),
        (PEER, |n| writes_after_readers(0, n)),
        1.5,
    );
    let lock = Row::new(
        ("`lock` write after a burst of 100,000 tasks", 1_000_000, |n| {
            writes_after_tasks(100_000, n)
        }),
        (PEER, |n| writes_after_tasks(0, n)),
        1.5,
    );
    vec![cas.only_when_idle(), lock.only_when_idle()]
}
