//! One atomic operation of each kind, to see whether a compiler turns it into a call.

#![no_std]

use core::sync::atomic::{AtomicU32, Ordering::SeqCst};

#[unsafe(no_mangle)]
pub fn probe(atomic: &AtomicU32) -> u32 {
    atomic.store(atomic.load(SeqCst) / 2, SeqCst);
    // The last of these must become a compare-and-swap.
    atomic.fetch_add(3, SeqCst) + atomic.fetch_max(5, SeqCst)
}
