//! Whole reports, as a user reads them.

use crate::{fails, on_tokio};
use relyguar::{Failure, instrumented_test};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

/// The replay string is left out. It changes with any dependency.
#[track_caller]
fn assert_snapshot(name: &str, failure: &Failure) {
    let report = failure.to_string().replace(failure.replay().unwrap(), "...") + "\n";
    let path = format!("{}/tests/instrumented/snapshots/{name}.txt", env!("CARGO_MANIFEST_DIR"));
    if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
        std::fs::write(&path, &report).unwrap();
    }
    assert!(report == std::fs::read_to_string(path).unwrap(), "the report is now:\n{report}");
}

#[instrumented_test]
fn two_locks_in_two_orders() {
    let failure = fails("deadlock", || {
        let (accounts, log) = (Mutex::new(()), Mutex::new(()));
        thread::scope(|s| {
            s.spawn(|| {
                let _accounts = accounts.lock();
                let _log = log.lock();
            });
            s.spawn(|| {
                let _log = log.lock();
                let _accounts = accounts.lock();
            });
        });
    });
    assert_snapshot("locks", &failure);
}

#[instrumented_test]
fn a_channel_is_emptied_after_a_check() {
    let failure = fails("Empty", || {
        let (sender, receiver) = crossbeam_channel::bounded(1);
        sender.send("job").unwrap();
        let work = || {
            if !receiver.is_empty() {
                receiver.try_recv().unwrap();
            }
        };
        thread::scope(|s| {
            s.spawn(work);
            s.spawn(work);
        });
    });
    assert_snapshot("channel", &failure);
}

#[instrumented_test]
fn a_task_misses_a_notification() {
    let failure = fails("deadlock", || {
        on_tokio(async {
            let shared = Arc::new((AtomicBool::new(false), tokio::sync::Notify::new()));
            let theirs = Arc::clone(&shared);
            let waiter = tokio::spawn(async move {
                if !theirs.0.load(SeqCst) {
                    theirs.1.notified().await;
                }
            });
            shared.0.store(true, SeqCst);
            shared.1.notify_waiters();
            waiter.await.unwrap();
        });
    });
    assert_snapshot("tokio", &failure);
}
