//! Threads push to a stack and pop from it.

use crate::harness::{Padded, Row, Sample, count_threads, time_threads};
use crossbeam_epoch::{Atomic, Owned};
use relyguar::prelude::*;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

struct Link {
    item: u64,
    next: Option<Arc<Link>>,
}

#[resource(backend = cas)]
#[derive(Clone, Default)]
struct Stack {
    top: Option<Arc<Link>>,
}

impl Stack {
    #[terminates_if(quiescent)]
    #[ensures(|s| s.top.as_ref().is_some_and(|top| top.item == item))]
    fn push(&self, item: u64) {
        with!(self, |s| s.top = Some(Arc::new(Link { item, next: s.top.take() })));
    }

    #[terminates_if(quiescent)]
    #[ensures(|s, item| *item == old(s.top.as_ref().map(|top| top.item)))]
    fn pop(&self) -> Option<u64> {
        with!(self, |s| {
            let top = s.top.take()?;
            s.top = top.next.clone();
            Some(top.item)
        })
    }
}

struct Node {
    item: u64,
    next: Atomic<Node>,
}

/// It is empty when dropped, so it needs no destructor.
#[derive(Default)]
struct Treiber(Atomic<Node>);

impl Treiber {
    fn push(&self, item: u64) {
        let (mut node, pin) =
            (Owned::new(Node { item, next: Atomic::null() }), crossbeam_epoch::pin());
        loop {
            let top = self.0.load(Relaxed, &pin);
            node.next.store(top, Relaxed);
            match self.0.compare_exchange(top, node, Release, Relaxed, &pin) {
                Ok(_) => return,
                Err(lost) => node = lost.new,
            }
        }
    }

    fn pop(&self) -> Option<u64> {
        let pin = crossbeam_epoch::pin();
        loop {
            let top = self.0.load(Acquire, &pin);
            // SAFETY: it was loaded while pinned, so it has not been freed.
            let node = unsafe { top.as_ref() }?;
            if self
                .0
                .compare_exchange(top, node.next.load(Relaxed, &pin), Relaxed, Relaxed, &pin)
                .is_ok()
            {
                // SAFETY: this thread alone unlinked it.
                unsafe { pin.defer_destroy(top) };
                return Some(node.item);
            }
        }
    }
}

fn churn<S: Default + Sync>(
    threads: u64,
    push: impl Fn(&S, u64) + Sync,
    pop: impl Fn(&S) -> Option<u64> + Sync,
) -> impl Fn(u64) -> Sample {
    const DEPTH: u64 = 10;
    move |operations| {
        let (stack, sum, rounds) =
            (Padded(S::default()), AtomicU64::new(0), operations / threads / DEPTH / 2);
        let sample = time_threads(threads, |_| {
            let round = |_| {
                (0..DEPTH).for_each(|_| push(&stack.0, 1));
                (0..DEPTH).map(|_| pop(&stack.0).unwrap()).sum::<u64>()
            };
            sum.fetch_add((0..rounds).map(round).sum(), Relaxed);
        });
        assert_eq!((sum.into_inner(), pop(&stack.0)), (operations / 2, None));
        sample
    }
}

pub fn rows() -> Vec<Row> {
    let row = |threads| {
        let ours = (
            format!("`cas` stack, {}", count_threads(threads)),
            1_000_000,
            churn(threads, Stack::push, Stack::pop),
        );
        Row::new(
            ours,
            ("Treiber's, on crossbeam-epoch", churn(threads, Treiber::push, Treiber::pop)),
            2.0,
        )
    };
    [1, 2].map(row).into()
}
