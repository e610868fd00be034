//! Resources, contracts and stand-ins among instrumented code.

use crate::{Twin, fails, in_parallel, on_tokio, passes, twice, twins};
use relyguar::{instrumented_test, prelude::*};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

#[resource(invariant = |c| c.count < 10)]
#[derive(Default)]
struct Counter {
    count: u32,
}

#[resource(backend = cas)]
#[derive(Default, Clone)]
struct Tally {
    count: u32,
}

#[instrumented_test]
fn a_static_resource_starts_afresh_and_keeps_its_rows() {
    static COUNTER: std::sync::LazyLock<Counter> = std::sync::LazyLock::new(Counter::default);
    twins("count: 0 -> 1", |twin| {
        twice(|| {
            let seen = with!(COUNTER, |ref c| c.count);
            with!(COUNTER, |c| c.count = if twin == Twin::Faulty { seen } else { c.count } + 1);
        });
        assert_eq!(with!(COUNTER, |ref c| c.count), 2);
    });
}

#[instrumented_test]
fn a_violation_fails_the_schedule_although_nobody_passes_it_on() {
    fails("invariant violated", || {
        _ = std::thread::spawn(|| with!(Counter::default(), |c| c.count = 10)).join()
    });

    #[requires(amount > 0)]
    fn pay(amount: u32) {}
    fails("precondition violated", || on_tokio(async { _ = tokio::spawn(async { pay(0) }).await }));
}

#[instrumented_test]
fn a_rely_is_checked_between_std_threads() {
    #[rely(counter, |c| unchanged(c.count))]
    fn look_twice(counter: &Counter) {
        with!(counter, |ref c| c.count);
        with!(counter, |ref c| c.count);
    }
    twins("rely violated", |twin| {
        let (counter, lock) = (Counter::default(), std::sync::Mutex::new(()));
        let add = || {
            let _held = (twin == Twin::Correct).then(|| lock.lock());
            with!(counter, |c| c.count += 1);
        };
        in_parallel(add, || {
            let _held = lock.lock();
            look_twice(&counter);
        });
    });
}

#[instrumented_test]
fn threads_switch_inside_the_body_of_a_block() {
    fails("halfway", || {
        let (counter, stage) = (Counter::default(), AtomicU32::new(0));
        in_parallel(
            || with!(counter, |_c| (1..=2).for_each(|value| stage.store(value, SeqCst))),
            || assert_ne!(stage.load(SeqCst), 1, "halfway"),
        );
    });
}

#[instrumented_test]
fn waits_of_threads_and_of_real_tasks_end() {
    passes(|| {
        let shared = Arc::new((Counter::default(), Tally::default()));
        let (for_task, for_thread) = (Arc::clone(&shared), Arc::clone(&shared));
        let thread = std::thread::spawn(move || {
            with_await!(for_thread.0, |c| c.count == 1, |c| c.count = 2);
            with!(for_thread.1, |t| t.count += 1);
        });
        on_tokio(async move {
            let task = tokio::spawn(async move {
                with_async!(for_task.0, |c| c.count == 2, |c| c.count = 3).await
            });
            let cancelled = with_async!(shared.0, |c| c.count == 9, |_c| ());
            assert!(tokio::time::timeout(Duration::from_secs(1), cancelled).await.is_err());
            with!(shared.0, |c| c.count = 1);
            with_async!(shared.1, |t| t.count == 1, |_t| ()).await;
            task.await.unwrap();
        });
        thread.join().unwrap();
    });
}

#[instrumented_test]
fn stand_ins_share_threads_and_a_clock_with_the_originals() {
    passes(|| {
        let (flag, changed) = (relyguar::sync::Mutex::new(false), relyguar::sync::Condvar::new());
        let (sender, receiver) = std::sync::mpsc::channel();
        let start = std::time::Instant::now();
        relyguar::thread::scope(|s| {
            s.spawn(|| {
                relyguar::thread::sleep(Duration::from_secs(60));
                twice(|| {
                    *flag.lock().unwrap() = true;
                    changed.notify_one();
                });
                sender.send(()).unwrap();
            });
            drop(changed.wait_while(flag.lock().unwrap(), |is_set| !*is_set));
            receiver.recv().unwrap();
        });
        assert_eq!(start.elapsed().as_secs(), 60);
    });
}

#[instrumented_test]
fn a_termination_condition_is_judged() {
    #[terminates_if(counter, eventually(|c| c.count == 1))]
    fn await_two(counter: &Counter) {
        with_await!(counter, |c| c.count == 2, |_c| ());
    }
    fails("termination condition violated", || {
        let counter = Counter::default();
        in_parallel(|| await_two(&counter), || with!(counter, |c| c.count = 1));
    });
}
