//! The explorer's speed and memory. In the queue, one writer and one reader pass four messages
//! through two slots.

use crate::harness::{Sample, time};
use crate::queue::{Channel, Queue};
use relyguar::prelude::*;
use relyguar::{Explorer, thread};
use shuttle::scheduler::DfsScheduler;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::Thread;
use std::time::{Duration, Instant};

const MESSAGES: u64 = 4;
const SHUTTLE_LIMIT: usize = 1_000_000;

const MAIN: usize = 0;
const WRITER: usize = 1;
const READER: usize = 2;

/// Each thread calls `running` when it starts, and whenever it may have been switched to.
fn queue(running: impl Fn(usize) + Sync) {
    let queue = Queue::new(2);
    running(MAIN);
    thread::scope(|s| {
        s.spawn(|| {
            running(WRITER);
            for n in 0..MESSAGES {
                queue.write(n);
                running(WRITER);
            }
        });
        s.spawn(|| {
            running(READER);
            for n in 0..MESSAGES {
                assert_eq!(queue.read(), n);
                running(READER);
            }
        });
    });
    running(MAIN);
}

/// For each run of one exploration of the queue, the threads in the order in which they ran.
/// A switch to a thread that only queues up is not seen, which favours the bare threads.
fn turns_of_each_run() -> Vec<Vec<usize>> {
    let runs = Arc::new(Mutex::new(Vec::new()));
    let record = Arc::clone(&runs);
    relyguar::explore(move || {
        let turns = Mutex::new(Vec::new());
        queue(|thread| turns.lock().unwrap().push(thread));
        let mut turns = turns.into_inner().unwrap();
        turns.dedup();
        record.lock().unwrap().push(turns);
    });
    std::mem::take(&mut runs.lock().unwrap())
}

/// Starts three threads, which do nothing but take these turns.
fn bare_threads(turns: &[usize]) {
    let (now, threads) = (AtomicUsize::new(0), <[OnceLock<Thread>; 3]>::default());
    let take_turns = |me: usize| {
        for (turn, _) in turns.iter().enumerate().filter(|(_, thread)| **thread == me) {
            while now.load(SeqCst) != turn {
                std::thread::park();
            }
            now.store(turn + 1, SeqCst);
            if let Some(&next) = turns.get(turn + 1) {
                threads[next].wait().unpark();
            }
        }
    };
    std::thread::scope(|s| {
        let main = s.spawn(|| {
            threads[MAIN].get_or_init(std::thread::current);
            let children = [WRITER, READER].map(|me| {
                let child = s.spawn(move || take_turns(me));
                threads[me].get_or_init(|| child.thread().clone());
                child
            });
            take_turns(MAIN);
            children
        });
        main.join().unwrap().into_iter().for_each(|child| child.join().unwrap());
    });
}

/// The two take turns, so that a busy machine slows both alike. The median of each is shown.
fn beside_bare_threads(rounds: usize) {
    let runs = turns_of_each_run();
    let per_run = |f: &dyn Fn()| {
        let start = Instant::now();
        f();
        start.elapsed() / runs.len() as u32
    };
    let (mut ours, mut bare): (Vec<Duration>, Vec<Duration>) = (0..rounds)
        .map(|_| {
            let ours = per_run(&|| assert!(relyguar::explore(|| queue(|_| {})).is_exhaustive()));
            (ours, per_run(&|| runs.iter().for_each(|turns| bare_threads(turns))))
        })
        .unzip();
    let [ours, bare] = [&mut ours, &mut bare].map(|times| *times.select_nth_unstable(rounds / 2).1);
    println!(
        "  each of its {} runs: {ours:.0?}, and {bare:.0?} on bare threads that make the same \
         spawns and switches ({:.2} times)",
        runs.len(),
        ours.div_duration_f64(bare)
    );
}

fn by_hand() {
    use shuttle::sync::{Arc, Condvar, Mutex};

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

#[resource]
#[derive(Default)]
struct Counter {
    count: u32,
}

fn crowd() {
    let counter = Counter::default();
    thread::scope(|s| {
        for _ in 0..100 {
            s.spawn(|| (0..2).for_each(|_| with!(counter, |c| c.count += 1)));
        }
    });
    assert_eq!(counter.into_state().count, 200);
}

/// It fails with a thread still waiting, which must be unwound.
fn lost_message() {
    let queue = Queue::new(2);
    thread::scope(|s| {
        s.spawn(|| queue.read());
        s.spawn(|| queue.read());
        queue.write(0);
    });
}

fn memory_and_threads() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field =
        |name| status.lines().find_map(|line| line.strip_prefix(name)).unwrap_or("?").trim();
    format!("{} resident, {} live threads", field("VmRSS:"), field("Threads:"))
}

/// `work` returns how much of the `total` it has done.
fn stays_flat(what: &str, total: usize, work: impl Fn() -> usize) {
    let mut done = 0;
    for goal in [total.div_ceil(100), total.div_ceil(10), total] {
        while done < goal {
            done += work();
        }
        println!("after {done} {what}: {}", memory_and_threads());
    }
}

/// Every step of each thread conflicts with all the others, so no search of it ever ends.
fn one_long_exploration(total: usize) {
    let runs = AtomicUsize::new(0);
    Explorer::new().max_schedules(total).explore(move || {
        let run = runs.fetch_add(1, SeqCst) + 1;
        if [total / 100, total / 10, total].contains(&run) {
            println!("in schedule {run} of one exploration: {}", memory_and_threads());
        }
        let counter = Counter::default();
        let add = || (0..12).for_each(|_| with!(counter, |c| c.count += 1));
        thread::scope(|s| {
            s.spawn(add);
            add();
        });
    });
}

/// `EXPLORER_SCALE=0.01` does a hundredth of the work.
pub fn measure() {
    let scale: f64 = std::env::var("EXPLORER_SCALE").map_or(1.0, |text| text.parse().unwrap());
    let scaled = |amount: usize| ((amount as f64 * scale) as usize).max(1);

    let start = Instant::now();
    let report = relyguar::explore(|| queue(|_| {}));
    assert!(report.is_exhaustive());
    println!("relyguar: {} schedules, exhaustive, in {:.1?}", report.schedules(), start.elapsed());
    beside_bare_threads(scaled(200));

    one_long_exploration(scaled(100_000));
    stays_flat("failing explorations", scaled(1000), || {
        relyguar::try_explore(lost_message).expect_err("a reader is left waiting");
        1
    });

    let (explorer, mut schedules) = (Explorer::new().max_schedules(scaled(10_000)), 0);
    let Sample { wall, cpu } = time(|| schedules = explorer.explore(crowd).schedules());
    println!("100 threads: {schedules} schedules sampled in {wall:.1?} ({cpu:.1?} of CPU)");

    let (start, limit) = (Instant::now(), scaled(SHUTTLE_LIMIT));
    let schedules =
        shuttle::Runner::new(DfsScheduler::new(Some(limit), false), shuttle::Config::new())
            .run(by_hand);
    let extent = if schedules < limit { "exhaustive" } else { "stopped unfinished" };
    println!(
        "shuttle's DFS over a Mutex and two Condvars: {schedules} schedules, {extent}, in {:.1?}",
        start.elapsed()
    );
}
