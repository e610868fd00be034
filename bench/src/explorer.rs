//! One writer and one reader pass four messages through a queue of two.

use crate::queue::{Channel, Queue};
use shuttle::scheduler::DfsScheduler;
use shuttle::sync::{Arc, Condvar, Mutex};
use std::collections::VecDeque;
use std::time::Instant;

const SHUTTLE_LIMIT: usize = 1_000_000;

fn ours(messages: u64) {
    let queue = Queue::new(2);
    relyguar::thread::scope(|s| {
        s.spawn(|| (0..messages).for_each(|n| queue.write(n)));
        s.spawn(|| (0..messages).for_each(|n| assert_eq!(queue.read(), n)));
    });
}

fn by_hand() {
    let writer = Arc::new((Mutex::new(VecDeque::new()), Condvar::new(), Condvar::new()));
    let reader = Arc::clone(&writer);
    let writer = shuttle::thread::spawn(move || {
        let (items, not_full, not_empty) = &*writer;
        for n in 0..4 {
            not_full
                .wait_while(items.lock().unwrap(), |items| items.len() == 2)
                .unwrap()
                .push_back(n);
            not_empty.notify_one();
        }
    });
    let (items, not_full, not_empty) = &*reader;
    for n in 0..4 {
        assert_eq!(
            not_empty
                .wait_while(items.lock().unwrap(), |items| items.is_empty())
                .unwrap()
                .pop_front(),
            Some(n)
        );
        not_full.notify_one();
    }
    writer.join().unwrap();
}

fn peak_memory() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap_or("unknown")
        .trim()
        .to_owned()
}

/// Explores `messages` again and again, until that many schedules have run.
fn rate(messages: u64, at_least: usize) -> f64 {
    let (start, mut schedules) = (Instant::now(), 0);
    while schedules < at_least {
        schedules += relyguar::explore(move || ours(messages)).schedules();
    }
    schedules as f64 / start.elapsed().as_secs_f64()
}

pub fn measure() {
    let start = Instant::now();
    let report = relyguar::explore(|| ours(4));
    assert!(report.is_exhaustive());
    println!("relyguar: {} schedules, exhaustive, in {:.1?}", report.schedules(), start.elapsed());
    for schedules in [20_000, 200_000] {
        println!(
            "  repeated for {schedules} schedules: {:.0} a second; peak memory {}",
            rate(4, schedules),
            peak_memory()
        );
    }
    println!(
        "  with 14 messages, in explorations of 8,192 schedules: {:.0} a second",
        rate(14, 50_000)
    );

    let start = Instant::now();
    let schedules =
        shuttle::Runner::new(DfsScheduler::new(Some(SHUTTLE_LIMIT), false), shuttle::Config::new())
            .run(by_hand);
    let extent = if schedules < SHUTTLE_LIMIT { "exhaustive" } else { "stopped unfinished" };
    println!(
        "shuttle's DFS over a Mutex and two Condvars: {schedules} schedules, {extent}, in {:.1?}",
        start.elapsed()
    );
}
