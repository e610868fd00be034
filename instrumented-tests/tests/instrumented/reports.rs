//! Whole reports, as a user reads them.

use crate::{fails, on_tokio};
use relyguar::{Explorer, instrumented_test};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

/// Replays the schedule that the snapshot ends with, so that tuning the search changes no snapshot.
/// Another compiler or version of a dependency may need new ones.
#[track_caller]
fn assert_snapshot(name: &str, scenario: fn()) {
    let path = format!("{}/tests/instrumented/snapshots/{name}.txt", env!("CARGO_MANIFEST_DIR"));
    let replay = |text: &str| Explorer::new().replay(text).try_explore(scenario).unwrap_err();
    let found = fails("the schedule, shrunk to few switches", scenario);
    if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
        std::fs::write(&path, format!("{}\n", replay(found.replay().unwrap()))).unwrap();
    }
    let snapshot = std::fs::read_to_string(path).unwrap();
    let report = replay(snapshot.rsplit('=').next().unwrap()).to_string();
    assert!(report == snapshot.trim_end(), "the report is now:\n{report}");
}

#[instrumented_test]
fn two_locks_in_two_orders() {
    assert_snapshot("locks", || {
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
}

#[instrumented_test]
fn a_channel_is_emptied_after_a_check() {
    assert_snapshot("channel", || {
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
}

#[instrumented_test]
fn a_task_misses_a_notification() {
    assert_snapshot("tokio", || {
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
}
