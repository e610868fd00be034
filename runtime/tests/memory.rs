//! How much memory many resources and many waiters take.

mod common;
mod counting;

use common::unchecked;
use counting::live_bytes;
use relyguar::prelude::*;
use std::task::{Context, Waker};

/// The bytes that `work` leaves allocated on this thread, and its result.
fn kept<T>(work: impl FnOnce() -> T) -> (usize, T) {
    let before = live_bytes();
    let result = work();
    ((live_bytes() - before).max(0).cast_unsigned(), result)
}

#[test]
fn a_cas_resource_takes_at_most_256_bytes_beyond_its_state_even_with_checks() {
    #[resource(backend = cas)]
    #[derive(Clone, Default)]
    struct Wide([u64; 4]);
    const COUNT: usize = 100_000;
    let (bytes, _all) = kept(|| {
        let all: Vec<Wide> = (0..COUNT).map(|_| Wide::default()).collect();
        all.iter().for_each(|wide| with!(wide, |w| w.0[0] += 1));
        all
    });
    assert!(bytes / COUNT <= size_of::<WideState>() + 256, "{}", bytes / COUNT);
}

#[resource]
#[derive(Default)]
struct Account(i64);

#[test]
fn the_lock_order_does_not_grow_with_the_pairs_that_are_taken_jointly() {
    let accounts = [(); 1000].map(|()| Account::default());
    let mut rng = fastrand::Rng::with_seed(0);
    let mut transfers = |count| {
        for _ in 0..count {
            let from = rng.usize(..1000);
            let to = (from + rng.usize(1..1000)) % 1000;
            with!((accounts[from], accounts[to]), |a, b| {
                a.0 -= 1;
                b.0 += 1;
            });
        }
    };
    assert!(kept(|| transfers(20_000)).0 < 1000 * 1000);
    assert_eq!(kept(|| transfers(20_000)).0, 0);
}

#[test]
fn a_queue_gives_its_memory_back_once_a_crowd_has_gone() {
    let account = Account::default();
    let hour = std::time::Duration::from_secs(3600);
    let crowd = |size| {
        let wait = |_| with_async!(account, |a| a.0 > 0, |_| {}, timeout = hour);
        let mut waits: Vec<_> = (0..size).map(|n| Box::pin(wait(n))).collect();
        let cx = &mut Context::from_waker(Waker::noop());
        assert!(waits.iter_mut().all(|wait| wait.as_mut().poll(cx).is_pending()));
    };
    crowd(1);
    assert!(kept(|| crowd(25_000)).0 < 4096);
}

#[test]
fn a_waiter_that_outlasts_a_crowd_does_not_keep_the_crowds_memory() {
    let account = Account::default();
    let cx = &mut Context::from_waker(Waker::noop());
    let mut wait = || {
        let mut wait = Box::pin(with_async!(account, |a| a.0 > 0, |ref _a| {}));
        assert!(wait.as_mut().poll(cx).is_pending());
        wait
    };
    drop(wait());
    let (bytes, mut survivors) = kept(|| {
        let mut crowd: Vec<_> = (0..25_000).map(|_| wait()).collect();
        [crowd.pop().unwrap(), crowd.swap_remove(0)]
    });
    assert!(bytes < 8192, "{bytes}");
    with!(account, |a| a.0 = 1);
    assert!(survivors.iter_mut().all(|wait| wait.as_mut().poll(cx).is_ready()));
}

#[test]
fn a_cas_resource_gives_back_the_memory_of_a_burst_of_readers_while_a_few_stay() {
    #[resource(backend = cas, crate = unchecked)]
    #[derive(Clone, Default)]
    struct Wide([u64; 4]);
    /// Runs `work` inside this many reading blocks.
    fn overlap(wide: &Wide, readers: usize, work: &dyn Fn()) {
        if readers == 0 { work() } else { with!(wide, |ref _w| overlap(wide, readers - 1, work)) }
    }
    let few = 8 * std::thread::available_parallelism().unwrap().get();
    let measure = move || {
        let wide = Wide::default();
        overlap(&wide, few, &|| {
            let (bytes, ()) = kept(|| overlap(&wide, 100 * few, &|| {}));
            assert!(bytes < 512, "{bytes}");
        });
    };
    std::thread::Builder::new().stack_size(256 << 20).spawn(measure).unwrap().join().unwrap();
}
