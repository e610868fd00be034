//! How much room resources take.

use crate::cas::{Wide, Word};
use crate::counter::Counter;
use crate::harness::{count_threads, time_threads};
use relyguar::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// Counts its copies.
struct Census;

impl Clone for Census {
    fn clone(&self) -> Self {
        PEAK.fetch_max(LIVE.fetch_add(1, Relaxed) + 1, Relaxed);
        Self
    }
}

impl Drop for Census {
    fn drop(&mut self) {
        LIVE.fetch_sub(1, Relaxed);
    }
}

#[resource(backend = cas)]
#[derive(Clone)]
struct Counted {
    count: u64,
    _census: Census,
}

pub fn peak() {
    for threads in [1, 2] {
        let peaks = [1_000_000, 10_000_000].map(|updates: u64| {
            LIVE.store(1, Relaxed);
            PEAK.store(0, Relaxed);
            let counted = Counted::from_state(CountedState { count: 0, _census: Census });
            time_threads(threads, |_| {
                (0..updates / threads).for_each(|_| with!(counted, |c| c.count += 1))
            });
            assert_eq!(counted.into_state().count, updates);
            assert_eq!(LIVE.load(Relaxed), 0);
            PEAK.load(Relaxed)
        });
        println!(
            "{}: at most {} copies alive over 1,000,000 updates, and {} over 10,000,000",
            count_threads(threads),
            peaks[0],
            peaks[1]
        );
    }
}

pub fn sizes() {
    println!(
        "lock around a u64: {} bytes (parking_lot `Mutex` and two `Condvar`s: {})",
        size_of::<Counter>(),
        size_of::<(parking_lot::Mutex<u64>, [parking_lot::Condvar; 2])>()
    );
    println!("one-word cas: {} bytes", size_of::<Word>());
    println!("cas around 32 bytes: {} bytes, and the current copy on the heap", size_of::<Wide>());
}
