//! What is different in an instrumented test: time, randomness, panics, the end, loops and replays.

// Some loops here lack the hint on purpose.
#![allow(clippy::missing_spin_loop)]

use crate::{brief, fails, in_parallel, on_tokio, passes, twice};
use relyguar::{Explorer, Timeouts, instrumented_test};
use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant, SystemTime};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const HOUR: Duration = Duration::from_secs(3600);

#[instrumented_test]
fn a_captured_variable_is_a_copy() {
    let runs = Arc::new(AtomicU32::new(0));
    let captured = Arc::clone(&runs);
    passes(move || assert_eq!(captured.fetch_add(1, SeqCst), 0));
    assert_eq!(runs.load(SeqCst), 0);
}

#[instrumented_test]
fn every_kind_of_timeout_takes_its_virtual_time() {
    passes(|| {
        let (start, date) = (Instant::now(), SystemTime::now());
        let mutex = Mutex::new(());
        thread::sleep(HOUR);
        thread::park_timeout(HOUR);
        assert!(Condvar::new().wait_timeout(mutex.lock().unwrap(), HOUR).unwrap().1.timed_out());
        assert!(crossbeam_channel::never::<()>().recv_timeout(HOUR).is_err());
        let mutex = parking_lot::Mutex::new(());
        let _held = mutex.lock();
        assert!(mutex.try_lock_for(HOUR).is_none());
        on_tokio(async { tokio::time::sleep(HOUR).await });
        assert_eq!(start.elapsed().as_secs(), 6 * 3600);
        assert_eq!(date.elapsed().unwrap().as_secs(), 6 * 3600);
        assert!(Instant::now() < Instant::now());
    });
}

fn answers_within_a_second() {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(()));
    receiver.recv_timeout(Duration::from_secs(1)).unwrap();
}

#[instrumented_test]
fn a_timeout_only_fires_early_if_that_is_asked_for() {
    passes(answers_within_a_second);
    let failure = brief().timeouts(Timeouts::Anywhere).try_explore(answers_within_a_second);
    assert!(failure.unwrap_err().message().contains("Timeout"));
}

#[instrumented_test]
fn a_loop_that_does_work_is_not_overtaken_by_a_timeout() {
    Explorer::new().max_schedules(20).explore(|| {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || {
            let total = Mutex::new(0);
            (0..1000).for_each(|number| *total.lock().unwrap() += number);
            sender.send(())
        });
        receiver.recv_timeout(Duration::from_secs(1)).unwrap();
    });
}

#[instrumented_test]
fn randomness_varies_between_schedules_and_replays() {
    fails("hash order", || assert_eq!(HashSet::from([1, 2]).iter().next(), Some(&1), "hash order"));
    fails("second branch", || {
        on_tokio(async {
            tokio::select! {
                () = async {} => {}
                () = async {} => panic!("second branch"),
            }
        });
    });
}

#[instrumented_test]
fn addresses_are_the_same_in_a_replay() {
    fails("0x", || {
        let addresses = Mutex::new(Vec::new());
        twice(|| {
            let (local, boxed) = (0_u8, Box::new(0_u8));
            addresses.lock().unwrap().push(format!("{:p} {boxed:p}", &local));
        });
        panic!("{:?} {}", addresses.into_inner().unwrap(), fastrand::u64(..));
    });
}

#[instrumented_test]
fn a_scenario_finds_two_cores_on_any_machine() {
    passes(|| assert_eq!(thread::available_parallelism().unwrap().get(), 2));
}

#[instrumented_test]
fn a_schedule_ends_with_its_closure() {
    passes(|| {
        thread::spawn(thread::park);
        thread::spawn(|| {
            loop {
                thread::yield_now();
            }
        });
    });
}

#[instrumented_test]
fn a_panic_only_counts_if_it_is_passed_on() {
    brief().explore(|| assert!(thread::spawn(|| panic!("expected")).join().is_err()));
    let failure = fails("later", || {
        _ = thread::spawn(|| panic!("earlier")).join();
        panic!("later");
    });
    assert!(failure.to_string().starts_with("earlier"), "{failure}");
}

#[instrumented_test]
fn a_panic_in_a_task_that_nobody_awaits_gets_one_warning() {
    let report = brief().explore(|| {
        on_tokio(async {
            tokio::spawn(async { assert_eq!(fastrand::u64(1..), 0) });
            tokio::time::sleep(HOUR).await;
        });
    });
    let warnings: Vec<&str> = report.warnings().collect();
    assert!(matches!(warnings[..], [only] if only.contains("semantics.rs:")), "{report}");
    assert!(warnings[0].contains("did not fail the test"), "{report}");
}

#[instrumented_test]
fn a_thread_local_destructor_is_part_of_its_thread() {
    static ENDED: AtomicU32 = AtomicU32::new(0);
    struct Count;
    impl Drop for Count {
        fn drop(&mut self) {
            ENDED.store(ENDED.load(SeqCst) + 1, SeqCst);
        }
    }
    thread_local!(static COUNT: Count = const { Count });
    fails("lost", || {
        let threads = [(); 2].map(|()| thread::spawn(|| COUNT.with(|_| {})));
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!(ENDED.load(SeqCst), 2, "lost");
    });
}

#[instrumented_test]
fn spin_loops_and_retry_loops_end() {
    passes(|| {
        let (is_locked, count) = (AtomicBool::new(false), AtomicU32::new(0));
        twice(|| {
            while is_locked.swap(true, SeqCst) {}
            count.store(count.load(SeqCst) + 1, SeqCst);
            is_locked.store(false, SeqCst);
            while count.load(SeqCst) < 2 {
                std::hint::spin_loop();
            }
        });
    });
}

#[instrumented_test]
fn time_passes_for_a_thread_that_spins() {
    Explorer::new().max_schedules(5).explore(|| {
        let is_set = AtomicBool::new(false);
        let sleeper = || {
            thread::sleep(Duration::from_secs(1));
            is_set.store(true, SeqCst);
        };
        in_parallel(sleeper, || while !is_set.load(SeqCst) {});
        let start = Instant::now();
        while start.elapsed() < Duration::from_secs(1) {}
    });
}

#[instrumented_test]
fn a_loop_that_never_ends_is_a_failure() {
    let failure = brief().max_steps(2000).try_explore(|| {
        let is_set = AtomicBool::new(false);
        twice(|| while !is_set.load(SeqCst) {});
    });
    let report = failure.unwrap_err().to_string();
    assert!(report.starts_with("deadlock") && report.contains("semantics.rs"), "{report}");
}

#[instrumented_test]
fn tokio_sockets_between_tasks_are_seen() {
    passes(|| {
        on_tokio(async {
            let (mut near, mut far) = tokio::net::UnixStream::pair().unwrap();
            let reader = tokio::spawn(async move { far.read_u8().await });
            near.write_u8(7).await.unwrap();
            assert_eq!(tokio::time::timeout(HOUR, reader).await.unwrap().unwrap().unwrap(), 7);
        });
    });
}

#[instrumented_test]
fn a_hundred_threads_take_turns() {
    Explorer::new().max_schedules(15).explore(|| {
        let count = Mutex::new(0);
        thread::scope(|s| (0..100).for_each(|_| _ = s.spawn(|| *count.lock().unwrap() += 1)));
        assert_eq!(count.into_inner().unwrap(), 100);
    });
}

fn racy(steps: u32) {
    let count = AtomicU32::new(0);
    twice(|| (0..steps).for_each(|_| count.store(count.load(SeqCst) + 1, SeqCst)));
    assert_eq!(count.into_inner(), 2 * steps);
}

#[instrumented_test]
fn a_replay_string_that_does_not_fit_is_an_error() {
    let failure = fails("assertion", || racy(1));
    let replay = |text: &str| Explorer::new().replay(text).try_explore(|| racy(3)).unwrap_err();
    assert!(replay(failure.replay().unwrap()).message().contains("does not fit"));
    assert!(replay("v3:e:0:0000").message().contains("it is from an ordinary test"));
}

#[test]
fn an_ordinary_test_refuses_the_string_of_an_instrumented_one() {
    let failure = Explorer::new().replay("v3:eu:0:0000-1").try_explore(|| {}).unwrap_err();
    assert!(failure.message().contains("it is from an instrumented test"), "{failure}");
}

#[test]
fn an_ordinary_test_is_explored_without_instrumentation() {
    let runs = Arc::new(AtomicU32::new(0));
    let captured = Arc::clone(&runs);
    assert!(relyguar::explore(move || _ = captured.fetch_add(1, SeqCst)).is_exhaustive());
    assert_ne!(runs.load(SeqCst), 0);
}

#[instrumented_test]
#[should_panic(expected = "it must call `explore`, or use a `Component`")]
fn a_test_that_explores_nothing_fails() {}

#[instrumented_test]
#[should_panic(expected = "RELYGUAR_REPLAY=v3:")]
fn a_failure_reaches_the_harness() {
    relyguar::explore(|| racy(1));
}

#[instrumented_test]
#[should_panic(expected = "the test returned an error")]
fn a_test_may_return_an_error() -> Result<(), relyguar::Failure> {
    relyguar::try_explore(|| racy(1)).map(drop)
}
