//! Tasks share a few permits, and yield while they hold one.

use crate::harness::{Row, Sample, time};
use relyguar::prelude::*;
use std::sync::Arc;
use tokio::sync::Semaphore;
use tokio::task::yield_now;

const TASKS: u64 = 64;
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

    #[ensures(|p| p.free == old(p.free) + 1)]
    fn release(&self) {
        with!(self, |p| p.free += 1);
    }
}

fn on_tokio<P, F>(permits: P, task: impl Fn(Arc<P>) -> F) -> (Sample, P)
where
    F: Future<Output = ()> + Send + 'static,
{
    let (runtime, permits) =
        (tokio::runtime::Builder::new_multi_thread().build().unwrap(), Arc::new(permits));
    let sample = time(|| {
        let tasks: Vec<_> = (0..TASKS).map(|_| runtime.spawn(task(Arc::clone(&permits)))).collect();
        tasks.into_iter().for_each(|task| runtime.block_on(task).unwrap());
    });
    (sample, Arc::into_inner(permits).unwrap())
}

fn ours(in_turn: bool, operations: u64) -> Sample {
    let (sample, permits) = on_tokio(Permits::new(), |permits| async move {
        for _ in 0..operations / TASKS {
            if in_turn {
                permits.acquire_in_turn().await
            } else {
                permits.acquire().await
            }
            yield_now().await;
            permits.release();
        }
    });
    assert_eq!(permits.into_state().free, PERMITS);
    sample
}

fn semaphore(operations: u64) -> Sample {
    let (sample, permits) = on_tokio(Semaphore::new(PERMITS), |permits| async move {
        for _ in 0..operations / TASKS {
            let _permit = permits.acquire().await.unwrap();
            yield_now().await;
        }
    });
    assert_eq!(permits.available_permits(), PERMITS);
    sample
}

pub fn rows() -> Vec<Row> {
    let row = |(in_turn, how)| {
        let ours =
            (format!("async permits, 64 tasks, {how}"), TASKS * 3000, move |n| ours(in_turn, n));
        Row::new(ours, ("tokio `Semaphore`", semaphore), 1.0)
    };
    [(false, "no formula"), (true, "strongly fair")].map(row).into()
}
