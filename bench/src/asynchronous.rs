//! Tasks share a few permits, and yield while they hold one.

use crate::harness::{Row, Sample, time};
use relyguar::prelude::*;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;
use tokio::runtime::Builder;
use tokio::sync::Semaphore;
use tokio::task::yield_now;

const PERMITS: usize = 8;

#[resource(invariant = |p| p.free <= PERMITS)]
struct Permits {
    free: usize,
}

impl Permits {
    fn new() -> Self {
        Self::from_state(PermitsState { free: PERMITS })
    }

    #[ensures(|p| p.free + 1 == old(p.free))]
    async fn acquire(&self) {
        with_async!(self, |p| p.free > 0, |p| p.free -= 1).await;
    }

    #[terminates_if(always(eventually(|p| p.free > 0)))]
    #[ensures(|p| p.free + 1 == old(p.free))]
    async fn acquire_in_turn(&self) {
        with_async!(self, |p| p.free -= 1).await;
    }

    #[ensures(|p| p.free + count == old(p.free))]
    async fn acquire_in_order(&self, count: usize) {
        with_async!(self, |p| p.free >= count, |p| p.free -= count, order = fifo).await;
    }

    #[ensures(|p| p.free == old(p.free) + 1)]
    fn release(&self) {
        with!(self, |p| p.free += 1);
    }
}

#[derive(Clone, Copy)]
struct Setup {
    tasks: u64,
    multi_thread: bool,
}

impl Setup {
    /// Times tasks that each run `round` their share of `operations` times.
    fn run<P, F>(self, operations: u64, permits: P, round: impl Fn(Arc<P>, u64) -> F) -> (Sample, P)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let mut builder = if self.multi_thread {
            Builder::new_multi_thread()
        } else {
            Builder::new_current_thread()
        };
        let (runtime, permits) = (builder.build().unwrap(), Arc::new(permits));
        let sample = time(|| {
            let spawn = |_| runtime.spawn(round(Arc::clone(&permits), operations / self.tasks));
            let tasks: Vec<_> = (0..self.tasks).map(spawn).collect();
            runtime.block_on(async {
                for task in tasks {
                    task.await.unwrap();
                }
            });
        });
        (sample, Arc::into_inner(permits).unwrap())
    }
}

/// A macro, so that each way of acquiring gets a future of its own size, as in a real program.
macro_rules! ours {
    ($($acquire:tt)*) => {
        |setup: Setup, operations| {
            let (sample, permits) = setup.run(operations, Permits::new(), |permits, rounds| async move {
                for _ in 0..rounds {
                    permits.$($acquire)*.await;
                    yield_now().await;
                    permits.release();
                }
            });
            assert_eq!(permits.into_state().free, PERMITS);
            sample
        }
    };
}

fn semaphore(setup: Setup, operations: u64) -> Sample {
    let (sample, permits) =
        setup.run(operations, Semaphore::new(PERMITS), |permits, rounds| async move {
            for _ in 0..rounds {
                let _permit = permits.acquire().await.unwrap();
                yield_now().await;
            }
        });
    assert_eq!(permits.available_permits(), PERMITS);
    sample
}

/// Queues crowds of this size and drops them, and times the dropping.
fn cancel(crowd: u64, timeout: Option<Duration>) -> impl Fn(u64) -> Sample {
    move |waits| {
        let permits = Permits::from_state(PermitsState { free: 0 });
        let cx = &mut Context::from_waker(Waker::noop());
        let mut one_crowd = |_| {
            let wait =
                |count| with_async!(permits, |p| p.free > count, |ref _p| {}, timeout = timeout);
            let mut waits: Vec<_> = (0..crowd as usize).map(wait).collect();
            assert!(waits.iter_mut().all(|wait| Pin::new(wait).poll(cx).is_pending()));
            time(|| waits.clear())
        };
        (0..waits / crowd).map(&mut one_crowd).reduce(Sample::plus).unwrap()
    }
}

pub fn rows() -> Vec<Row> {
    type Way = fn(Setup, u64) -> Sample;
    let ways: [(&str, Way); 3] = [
        ("no formula", ours!(acquire())),
        ("strongly fair", ours!(acquire_in_turn())),
        ("`fifo`", ours!(acquire_in_order(1))),
    ];
    let mut rows = Vec::new();
    for (multi_thread, runtime) in [(false, "current-thread"), (true, "multi-thread")] {
        for (way, ours) in ways {
            for (waiting, size) in [(4, "4"), (16, "16"), (1000, "1,000"), (25_000, "25,000")] {
                let tasks = waiting + PERMITS as u64;
                let setup = Setup { tasks, multi_thread };
                let name = format!("async permits, {runtime}, {way}, {size} waiting");
                let ours = (name, 300_000 / tasks * tasks, move |n| ours(setup, n));
                let peer = ("tokio `Semaphore`", move |n| semaphore(setup, n));
                rows.push(Row::new(ours, peer, None));
            }
        }
    }
    for (timeout, kind) in [(None, ""), (Some(Duration::from_secs(3600)), " with timeouts")] {
        let ours =
            (format!("dropping 20,000 pending waits{kind}"), 100_000, cancel(20_000, timeout));
        rows.push(Row::new(ours, ("itself at 2,000", cancel(2000, timeout)), 1.5).only_when_idle());
    }
    rows
}
