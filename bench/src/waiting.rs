//! What waiters cost: when idle, when fair, and when many.

use crate::counter::Counter;
use crate::harness::{Row, quartiles, time, time_threads};
use crate::queue::{ByHand, Channel, Queue, Strong, Weak, Working, pass};
use relyguar::prelude::*;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub fn rows() -> Vec<Row> {
    let unfair = |capacity, pairs| ("itself with no formula", pass::<Queue>(capacity, pairs));
    let strong = |capacity, pairs, items| {
        let name = format!("strongly fair queue of {capacity}, {pairs}x{pairs}");
        Row::new((name, items, pass::<Strong>(capacity, pairs)), unfair(capacity, pairs), None)
    };
    vec![
        Row::new(
            ("weakly fair queue of 64, 4x4", 100_000, pass::<Weak>(64, 4)),
            unfair(64, 4),
            None,
        ),
        strong(64, 1, 100_000),
        strong(64, 4, 20_000),
        Row::new(
            (
                "strongly fair queue of 64, 4x4, work between blocks",
                20_000,
                pass::<Working<Strong>>(64, 4),
            ),
            ("itself with no formula", pass::<Working<Queue>>(64, 4)),
            None,
        ),
        strong(1, 4, 2000),
    ]
}

/// Runs `work` while this many threads are blocked on `counter`.
fn beside_waiters<T>(counter: &Counter, waiters: u64, work: impl FnOnce() -> T) -> T {
    std::thread::scope(|s| {
        let (tested, all_tested) = std::sync::mpsc::channel();
        for _ in 0..waiters {
            let tested = tested.clone();
            s.spawn(move || {
                // A guard is first tested under the lock, just before its waiter is queued.
                let first = std::sync::Once::new();
                with_await!(
                    counter,
                    |c| {
                        first.call_once(|| tested.send(()).unwrap());
                        c.count == u64::MAX
                    },
                    |ref _c| {}
                );
            });
        }
        all_tested.iter().take(waiters as usize).for_each(drop);
        let result = work();
        with!(counter, |c| c.count = u64::MAX);
        result
    })
}

/// Two threads park and unpark each other.
pub fn waking() {
    const ROUNDS: u64 = 5000;
    let round = |_| {
        let (turn, threads) = (AtomicU64::new(0), [const { std::sync::OnceLock::new() }; 2]);
        let sample = time_threads(2, |me| {
            threads[me as usize].set(std::thread::current()).unwrap();
            for round in 0..ROUNDS {
                while turn.load(Relaxed) != 2 * round + me {
                    std::thread::park();
                }
                turn.fetch_add(1, Relaxed);
                threads[1 - me as usize].wait().unpark();
            }
        });
        sample.wall.as_secs_f64() * 1e6 / (2 * ROUNDS) as f64
    };
    let [low, median, high] = quartiles((0..15).map(round));
    println!("{median:.1} µs from `unpark` until the thread runs ({low:.1} to {high:.1})");
}

pub fn idle() {
    let sleep = || time(|| std::thread::sleep(Duration::from_secs(1)));
    let sample = beside_waiters(&Counter::default(), 64, || {
        // The first second lets every waiter park.
        sleep();
        sleep()
    });
    println!("the process used {:?} of CPU in a second with 64 blocked waiters", sample.cpu);
}

pub fn crowds() {
    const BLOCKS: u64 = 20_000;
    for waiters in [0, 10, 100, 1000] {
        let counter = Counter::default();
        let round = |_| {
            time(|| (0..BLOCKS).for_each(|_| counter.add())).wall.as_nanos() as f64 / BLOCKS as f64
        };
        let [_, median, _] = beside_waiters(&counter, waiters, || quartiles((0..15).map(round)));
        println!("{waiters} waiters: {median:.0} ns for a writing block");
    }
}

fn longest_call<C: Channel>() -> f64 {
    let (channel, longest) = (C::new(64), AtomicU64::new(0));
    time_threads(8, |me| {
        let call = |item| {
            let start = Instant::now();
            if me % 2 == 0 {
                channel.write(item)
            } else {
                _ = channel.read()
            }
            start.elapsed().as_micros() as u64
        };
        longest.fetch_max((0..50_000).map(call).max().unwrap(), Relaxed);
    });
    longest.into_inner() as f64 / 1000.0
}

pub fn worst_wait() {
    let kinds = [
        ("no formula", longest_call::<Queue> as fn() -> f64),
        ("weakly fair", longest_call::<Weak>),
        ("strongly fair", longest_call::<Strong>),
        ("two Condvars", longest_call::<ByHand>),
    ];
    let rounds: Vec<[f64; 4]> = (0..7).map(|_| kinds.map(|(_, measure)| measure())).collect();
    for (index, (name, _)) in kinds.iter().enumerate() {
        let [low, median, high] = quartiles(rounds.iter().map(|round| round[index]));
        println!(
            "{name}: the longest call on a queue of 64, 4x4, took {median:.1} ms ({low:.1} to {high:.1})"
        );
    }
}
