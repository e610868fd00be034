//! Two threads look keys up in a map, and now and then change a value.

use crate::harness::{Padded, Row, Sample, time_threads};
use crate::work::think;
use relyguar::prelude::*;
use std::collections::HashMap;
use std::hint::black_box;

const KEYS: u64 = 1000;
const THREADS: u64 = 2;

#[resource(backend = rwlock, invariant = |t| t.rows.len() as u64 == KEYS)]
struct Table {
    rows: HashMap<u64, u64>,
}

impl Table {
    #[ensures(|t, value| *value == new(t.rows[&key]))]
    fn get(&self, key: u64) -> u64 {
        with!(self, |ref t| t.rows[&key])
    }

    #[ensures(|t| t.rows[&key] == old(t.rows[&key]) + 1)]
    fn bump(&self, key: u64) {
        with!(self, |t| *t.rows.get_mut(&key).unwrap() += 1);
    }
}

fn rows_of_zeros() -> HashMap<u64, u64> {
    (0..KEYS).map(|key| (key, 0)).collect()
}

fn mix(
    operations: u64,
    rounds: u32,
    get: impl Fn(u64) -> u64 + Sync,
    bump: impl Fn(u64) + Sync,
) -> Sample {
    let sample = time_threads(THREADS, |me| {
        for step in 0..operations / THREADS {
            let key = (step * 7 + me) % KEYS;
            if step % 100 == 0 {
                bump(key)
            } else {
                _ = black_box(get(key))
            }
            think(rounds);
        }
    });
    assert_eq!((0..KEYS).map(get).sum::<u64>(), operations / 100);
    sample
}

fn ours(operations: u64, rounds: u32) -> Sample {
    let table = Padded(Table::from_state(TableState { rows: rows_of_zeros() }));
    mix(operations, rounds, |key| table.0.get(key), |key| table.0.bump(key))
}

fn by_hand(operations: u64, rounds: u32) -> Sample {
    let table = Padded(parking_lot::RwLock::new(rows_of_zeros()));
    mix(
        operations,
        rounds,
        |key| table.0.read()[&key],
        |key| *table.0.write().get_mut(&key).unwrap() += 1,
    )
}

pub fn rows() -> Vec<Row> {
    let row = |work: &str, rounds, operations| {
        let ours = (work.to_owned(), operations, move |n| ours(n, rounds));
        Row::new(ours, ("parking_lot `RwLock`", move |n| by_hand(n, rounds)), None)
    };
    vec![
        row("map with 99% reads, 2 threads, `rwlock`", 0, 4_000_000),
        row("the same map, a little work between blocks", 100, 2_000_000),
    ]
}
