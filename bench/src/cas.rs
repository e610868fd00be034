//! The two forms of `cas`.

use crate::harness::{Padded, Row, Sample, count_threads, time_threads};
use arc_swap::ArcSwap;
use relyguar::prelude::*;
use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

#[resource(backend = cas)]
#[derive(Clone, Default)]
pub struct Word {
    count: u64,
}

impl Word {
    #[terminates_if(quiescent)]
    #[ensures(|w| w.count == old(w.count) + 1)]
    fn add(&self) {
        with!(self, |w| w.count += 1);
    }
}

fn word(threads: u64, operations: u64) -> Sample {
    let word = Padded(Word::default());
    let sample = time_threads(threads, |_| (0..operations / threads).for_each(|_| word.0.add()));
    assert_eq!(word.0.into_state().count, operations);
    sample
}

fn fetch_update(threads: u64, operations: u64) -> Sample {
    let word = Padded(AtomicU64::new(0));
    let add = || word.0.fetch_update(AcqRel, Acquire, |count| Some(count + 1)).unwrap();
    let sample = time_threads(threads, |_| (0..operations / threads).for_each(|_| _ = add()));
    assert_eq!(word.0.into_inner(), operations);
    sample
}

#[resource(backend = cas)]
#[derive(Clone, Default)]
pub struct Wide {
    counts: [u64; 4],
}

impl Wide {
    #[terminates_if(quiescent)]
    #[ensures(|w| w.counts[0] == old(w.counts[0]) + 1)]
    pub fn add(&self) {
        with!(self, |w| w.counts[0] += 1);
    }

    #[guar(|w| unchanged(w.counts))]
    fn get(&self) -> u64 {
        with!(self, |ref w| w.counts[0])
    }
}

fn rcu_add(wide: &ArcSwap<[u64; 4]>) {
    wide.rcu(|counts| {
        let mut counts = **counts;
        counts[0] += 1;
        counts
    });
}

fn updates<T: Default + Sync>(
    threads: u64,
    add: impl Fn(&T) + Sync,
    get: impl Fn(&T) -> u64,
) -> impl Fn(u64) -> Sample {
    move |operations| {
        let wide = Padded(T::default());
        let sample =
            time_threads(threads, |_| (0..operations / threads).for_each(|_| add(&wide.0)));
        assert_eq!(get(&wide.0), operations);
        sample
    }
}

fn reads<T: Default + Sync>(
    add: impl Fn(&T),
    get: impl Fn(&T) -> u64 + Sync,
) -> impl Fn(u64) -> Sample {
    move |operations| {
        let wide = Padded(T::default());
        add(&wide.0);
        time_threads(1, |_| {
            assert_eq!((0..operations).map(|_| get(black_box(&wide.0))).sum::<u64>(), operations)
        })
    }
}

pub fn rows() -> Vec<Row> {
    let load = |wide: &ArcSwap<[u64; 4]>| wide.load()[0];
    let word = |(threads, target)| {
        let ours = (format!("one-word `cas`, {}", count_threads(threads)), 8_000_000, move |n| {
            word(threads, n)
        });
        Row::new(ours, ("`AtomicU64::fetch_update`", move |n| fetch_update(threads, n)), target)
    };
    let update = |threads| {
        let ours = (
            format!("32-byte `cas` update, {}", count_threads(threads)),
            1_000_000,
            updates(threads, Wide::add, Wide::get),
        );
        Row::new(ours, ("arc-swap `rcu`", updates(threads, rcu_add, load)), 0.8)
    };
    let read = Row::new(
        ("32-byte `cas` read", 8_000_000, reads(Wide::add, Wide::get)),
        ("arc-swap `load`", reads(rcu_add, load)),
        1.0,
    );
    vec![word((1, 1.05)), word((2, 0.7)), update(1), update(2), read]
}
