//! Whole reports, as a user reads them.

use crate::{fails, on_tokio};
use relyguar::{Explorer, instrumented_test};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

/// The compiler that the snapshots were made with.
const COMPILER: &str = "rustc 1.95.0 ";

/// A replay string only fits the steps of one version of std, in one profile.
fn snapshots_fit_this_build() -> bool {
    let rustc = std::env::var_os("RUSTC").unwrap_or_else(|| "rustc".into());
    let version = Command::new(rustc).arg("--version").output().unwrap().stdout;
    cfg!(debug_assertions) && version.starts_with(COMPILER.as_bytes())
}

/// In every build, the report of the failure that is found must have each of `rows`.
///
/// In the build that the snapshots were made with, the whole report is compared too. For that, the
/// snapshot's own schedule is replayed, so that tuning the search changes no snapshot.
#[track_caller]
fn assert_report(name: &str, rows: &[&str], scenario: fn()) {
    let found = fails("the schedule, shrunk to few switches", scenario);
    for row in rows {
        assert!(found.to_string().contains(row), "`{row}` is not in:\n{found}");
    }
    if !snapshots_fit_this_build() {
        return;
    }
    let path = format!("{}/tests/instrumented/snapshots/{name}.txt", env!("CARGO_MANIFEST_DIR"));
    let replay = |text: &str| Explorer::new().replay(text).try_explore(scenario).unwrap_err();
    if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
        std::fs::write(&path, format!("{}\n", replay(found.replay().unwrap()))).unwrap();
    }
    let snapshot = std::fs::read_to_string(path).unwrap();
    let report = replay(snapshot.rsplit('=').next().unwrap()).to_string();
    assert!(report == snapshot.trim_end(), "the report is now:\n{report}");
}

#[instrumented_test]
fn the_report_of_two_locks_in_two_orders() {
    let rows = ["on thread 1, in `Mutex::lock`", "on thread 2, in `Mutex::lock`", "| reports.rs:"];
    assert_report("locks", &rows, || {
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
fn the_report_of_a_channel_that_is_emptied_after_a_check() {
    assert_report("channel", &["::is_empty", "  Receiver::try_recv"], || {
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
fn the_report_of_a_task_that_misses_a_notification() {
    let rows = ["::load", "0 -> 1", "  Notify::notify_waiters", "in `Notified::poll`"];
    assert_report("tokio", &rows, || {
        // Not `on_tokio`, whose line in another file would be part of the snapshot.
        let runtime = tokio::runtime::Runtime::new().unwrap();
        runtime.block_on(async {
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

#[instrumented_test]
fn two_calls_on_one_line_have_a_row_each() {
    let failure = fails("deadlock", || {
        let (accounts, log) = (Mutex::new(()), Mutex::new(()));
        thread::scope(|s| {
            s.spawn(|| drop((accounts.lock(), log.lock())));
            s.spawn(|| drop((log.lock(), accounts.lock())));
        });
    });
    assert_eq!(failure.to_string().matches("  Mutex::lock").count(), 4, "{failure}");
}

#[instrumented_test]
fn a_deadlock_lists_a_task_that_awaits_an_async_fn_and_not_one_that_has_ended() {
    let failure = fails("deadlock", || {
        on_tokio(async {
            tokio::spawn(async { tokio::time::sleep(std::time::Duration::from_secs(1)).await });
            let lock = Arc::new(tokio::sync::Mutex::new(()));
            let _held = Arc::clone(&lock).lock_owned().await;
            tokio::spawn(async move { drop(lock.lock().await) }).await.unwrap();
        });
    });
    let message = failure.message();
    assert!(message.contains("in `Mutex::lock`") && !message.contains("Sleep"), "{failure}");
}
