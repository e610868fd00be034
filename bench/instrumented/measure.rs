//! What an instrumented test costs, and how surely it finds a known hang. `bench/src/build.rs` runs it.

use relyguar::{Component, Explorer, Report, instrumented_test};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::time::Duration;

/// The most processor time that a default pass may take in a debug build.
const PASS_TARGET: Duration = Duration::from_secs(20);

/// The processor time of this process, and of its children that have ended.
fn processor_time() -> Duration {
    let of = |whom| {
        // SAFETY: all zeroes is a valid `rusage`, which is valid to write.
        let usage = unsafe {
            let mut usage = std::mem::zeroed();
            libc::getrusage(whom, &raw mut usage);
            usage
        };
        let microseconds = |time: libc::timeval| time.tv_sec * 1_000_000 + time.tv_usec;
        Duration::from_micros((microseconds(usage.ru_utime) + microseconds(usage.ru_stime)) as u64)
    };
    of(libc::RUSAGE_SELF) + of(libc::RUSAGE_CHILDREN)
}

fn on_tokio(work: impl Future<Output = ()>) {
    tokio::runtime::Runtime::new().unwrap().block_on(work);
}

fn two_threads_count() {
    let count = AtomicU32::new(0);
    std::thread::scope(|s| {
        s.spawn(|| count.fetch_add(1, SeqCst));
        s.spawn(|| count.fetch_add(1, SeqCst));
    });
}

fn a_task_notifies() {
    on_tokio(async {
        let shared = Arc::new((AtomicBool::new(false), tokio::sync::Notify::new()));
        let theirs = Arc::clone(&shared);
        tokio::spawn(async move {
            theirs.0.store(true, SeqCst);
            theirs.1.notify_waiters();
        });
        let notified = shared.1.notified();
        if !shared.0.load(SeqCst) {
            notified.await;
        }
    });
}

/// Runs a whole pass with the default settings, and prints what that costs.
fn time_default_pass(name: &str, pass: impl FnOnce() -> Report) {
    let start = processor_time();
    let schedules = pass().schedules();
    let time = processor_time() - start;
    let each = time / schedules as u32;
    println!(
        "{name}: {schedules} schedules in {time:.1?} (target {PASS_TARGET:?}), {each:.2?} each"
    );
}

#[instrumented_test]
fn default_passes() {
    time_default_pass("two threads", || relyguar::explore(two_threads_count));
    time_default_pass("tokio", || relyguar::explore(a_task_notifies));
    time_default_pass("component", || {
        Component::new(dashmap::DashMap::new)
            .op_with("insert", [1, 2], |map, value| map.insert("key", value))
            .op("remove", |map| map.remove("key"))
            .explore()
    });
}

struct Connections {
    are_broken: bool,
}

#[async_trait::async_trait]
impl bb8_old::ManageConnection for Connections {
    type Connection = ();
    type Error = ();

    async fn connect(&self) -> Result<(), ()> {
        Ok(())
    }

    async fn is_valid(&self, (): &mut ()) -> Result<(), ()> {
        Ok(())
    }

    fn has_broken(&self, (): &mut ()) -> bool {
        self.are_broken
    }
}

async fn share_one_connection(connections: Connections) {
    let pool = bb8_old::Pool::builder().max_size(1).build(connections).await.unwrap();
    let borrow = |pool: bb8_old::Pool<_>| tokio::spawn(async move { pool.get().await.map(drop) });
    for user in [pool.clone(), pool].map(borrow) {
        user.await.unwrap().unwrap();
    }
}

#[instrumented_test]
fn hangs_of_a_published_pool() {
    for are_broken in [true, false] {
        let start = processor_time();
        let finds = |seed: &u64| {
            let explorer = Explorer::new().seed(*seed).max_schedules(500);
            explorer
                .try_explore(move || on_tokio(share_one_connection(Connections { are_broken })))
                .is_err()
        };
        let found = (0..10).filter(finds).count();
        let time = (processor_time() - start) / 10;
        println!(
            "bb8, broken = {are_broken}: {found} of 10 seeds within 500 schedules, {time:.1?} each"
        );
    }
}
