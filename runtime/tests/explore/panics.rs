//! A report gives every panic, the first one first, and says where a stuck thread was.

use crate::{Cell, beside, in_child, refuted};
use relyguar::prelude::*;
use relyguar::sync::{Arc, Mutex};
use relyguar::{task, thread, try_explore};
use std::panic::catch_unwind;

#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    let mut rest = text;
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else {
            panic!("no {part:?} in turn:\n{text}")
        };
        rest = after;
    }
}

#[test]
fn the_panic_that_poisoned_a_mutex_comes_first() {
    let failure = refuted("it is empty", || {
        let balance = Arc::new(Mutex::new(0));
        let theirs = Arc::clone(&balance);
        let auditor = thread::spawn(move || {
            let balance = theirs.lock().unwrap();
            assert!(*balance > 0, "it is empty");
        });
        *balance.lock().unwrap() += 1;
        auditor.join().unwrap();
    });
    assert_in_order(&failure.to_string(), &["on thread 1", "PoisonError", "on the main thread"]);
    assert!(failure.message().contains("PoisonError"), "{failure}");
}

#[test]
#[cfg(feature = "tokio")]
fn a_tasks_panic_comes_before_the_panic_of_whoever_awaited_it() {
    let failure = refuted("the task failed", || {
        let job = relyguar::tokio::spawn(async { panic!("the task failed") });
        assert!(task::block_on(job).is_ok(), "no result");
    });
    assert_in_order(&failure.to_string(), &["on thread 1", "after that: no result"]);
}

#[test]
fn a_heading_is_followed_by_the_panics_that_were_caught() {
    let failure = refuted("deadlock", || {
        _ = catch_unwind(|| panic!("one"));
        for _ in 0..3 {
            _ = thread::spawn(|| panic!("two")).join();
        }
        with_await!(Cell::default(), |c| c.value > 0, |_| {});
    });
    let parts = ["before that: one", "before that: two", "and 2 more times", "the schedule"];
    assert_in_order(&failure.to_string(), &parts);
}

#[test]
fn a_later_panic_is_shown_once_after_the_one_that_a_scope_passes_on() {
    let text = refuted("one", || beside(|| panic!("one"), || with_panic("two"))).to_string();
    assert_in_order(&text, &["after that: two"]);
    assert_eq!(text.matches("panicked at").count(), 2, "{text}");

    fn with_panic(message: &str) {
        thread::yield_now();
        panic!("{message}");
    }
}

#[test]
fn a_flood_of_panics_is_cut_short() {
    let failure = try_explore(|| {
        (0..1000).for_each(|number| drop(catch_unwind(|| panic!("job {number}"))));
        panic!("the last");
    });
    let text = failure.unwrap_err().to_string();
    assert_in_order(&text, &["job 0", "job 1", "more panics", "the last"]);
    assert!(text.lines().count() < 120, "{text}");
}

#[test]
fn a_stuck_thread_is_named_with_its_last_step_and_any_earlier_panic() {
    if !in_child(&[("RELYGUAR_PATIENCE", "1")]) {
        return;
    }
    let line = line!();
    let failure = refuted("the scenario is stuck outside relyguar", || {
        let (_sender, receiver) = std::sync::mpsc::channel::<()>();
        thread::spawn(|| panic!("the producer died"));
        let consume = move || {
            with!(Cell::default(), |c| c.value += 1);
            receiver.recv()
        };
        _ = thread::Builder::new().name("consumer".into()).spawn(consume).unwrap().join();
    });
    let [spawn, step] = [8, 5].map(|offset| format!("{}:{}", file!(), line + offset));
    let parts = ["thread 2 ('consumer')", &spawn, &step, "the producer died", "RELYGUAR_REPLAY="];
    assert_in_order(&failure.to_string(), &parts);
}

#[test]
fn tasks_that_use_only_tokios_types_have_rows() {
    let failure = refuted("deadlock", || {
        let closing = Arc::new(tokio::sync::Notify::new());
        let theirs = Arc::clone(&closing);
        let server = task::spawn(async move { closing.notify_waiters() });
        let connection = task::spawn(async move { theirs.notified().await });
        task::block_on(async { (server.await, connection.await) });
    });
    let parts = ["nobody is left to wake", "thread 1 (", "thread 2 (", "is polled", "never woken"];
    assert_in_order(&failure.to_string(), &parts);
    assert!(!failure.message().contains("guard"), "{failure}");
}
