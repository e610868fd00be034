//! One writer and one reader pass four messages through a queue of two.

use crate::queue::{Channel, Queue};
use shuttle::scheduler::DfsScheduler;
use shuttle::sync::{Arc, Condvar, Mutex};
use std::collections::VecDeque;
use std::time::{Duration, Instant};

const MESSAGES: u64 = 4;
const SHUTTLE_LIMIT: usize = 1_000_000;

fn ours() {
    let queue = Queue::new(2);
    relyguar::thread::scope(|s| {
        s.spawn(|| (0..MESSAGES).for_each(|n| queue.write(n)));
        s.spawn(|| (0..MESSAGES).for_each(|n| assert_eq!(queue.read(), n)));
    });
}

fn by_hand() {
    let writer = Arc::new((Mutex::new(VecDeque::new()), Condvar::new(), Condvar::new()));
    let reader = Arc::clone(&writer);
    let writer = shuttle::thread::spawn(move || {
        let (items, not_full, not_empty) = &*writer;
        for n in 0..MESSAGES {
            not_full
                .wait_while(items.lock().unwrap(), |items| items.len() == 2)
                .unwrap()
                .push_back(n);
            not_empty.notify_one();
        }
    });
    let (items, not_full, not_empty) = &*reader;
    for n in 0..MESSAGES {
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

/// Explores the queue again and again, until that many schedules have run. Returns the schedules a
/// second from the first to the last of each exploration, and counting its start and end too.
fn rates(at_least: usize) -> (f64, f64) {
    static STARTS: std::sync::Mutex<Vec<Instant>> = std::sync::Mutex::new(Vec::new());
    let (start, mut schedules) = (Instant::now(), 0);
    let (mut between, mut gaps) = (Duration::ZERO, 0);
    while schedules < at_least {
        let report = relyguar::explore(|| {
            STARTS.lock().unwrap().push(Instant::now());
            ours();
        });
        schedules += report.schedules();
        let mut starts = STARTS.lock().unwrap();
        between += starts[starts.len() - 1] - starts[0];
        gaps += starts.len() - 1;
        starts.clear();
    }
    (gaps as f64 / between.as_secs_f64(), schedules as f64 / start.elapsed().as_secs_f64())
}

pub fn measure() {
    let start = Instant::now();
    let report = relyguar::explore(ours);
    assert!(report.is_exhaustive());
    println!("relyguar: {} schedules, exhaustive, in {:.1?}", report.schedules(), start.elapsed());
    for schedules in [20_000, 200_000] {
        let (within, overall) = rates(schedules);
        println!(
            "  repeated for {schedules} schedules: {within:.0} a second within an exploration, \
             {overall:.0} with the start of each one's thread; peak memory {}",
            peak_memory()
        );
    }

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
