//! Whatever a scenario does, nothing that its threads borrow goes away before they do.

use crate::{Cell, proved, refuted};
use relyguar::prelude::*;
use relyguar::thread;
use std::sync::mpsc;
use std::time::Duration;

#[test]
fn a_guard_may_open_a_scope() {
    fn one() -> u32 {
        let mut total = 0;
        thread::scope(|s| drop(s.spawn(|| total += 1)));
        total
    }
    proved(|| with_await!(Cell::default(), |c| c.value < one(), |c| c.value += 1));
}

#[test]
fn a_panic_whose_payload_panics_is_an_ordinary_failure() {
    struct Payload;
    impl Drop for Payload {
        fn drop(&mut self) {
            assert!(std::thread::panicking(), "in the payload");
        }
    }
    refuted("a panic whose payload is not a string", || {
        let cell = Cell::default();
        thread::scope(|s| {
            s.spawn(|| with_await!(cell, |_| std::panic::panic_any(Payload), |_| {}));
        });
    });
}

#[test]
fn thread_locals_outlive_a_thread_that_was_abandoned() {
    struct JoinOnDrop(Option<thread::JoinHandle<u32>>);
    impl Drop for JoinOnDrop {
        fn drop(&mut self) {
            self.0.take().unwrap().join().unwrap();
        }
    }
    thread_local!(static ALIVE: std::cell::Cell<Option<mpsc::Sender<()>>> = const { std::cell::Cell::new(None) });

    for abandons in [false, true] {
        let (alive, ended) = mpsc::channel();
        refuted("fails", move || {
            ALIVE.set(Some(alive.clone()));
            let stuck = || with_await!(Cell::default(), |c| c.value > 0, |c| c.value);
            let _joins = abandons.then(|| JoinOnDrop(Some(thread::spawn(stuck))));
            panic!("fails");
        });
        let (wait, expected) = match abandons {
            true => (Duration::from_millis(200), mpsc::RecvTimeoutError::Timeout),
            false => (Duration::from_secs(100), mpsc::RecvTimeoutError::Disconnected),
        };
        assert_eq!(ended.recv_timeout(wait), Err(expected));
    }
}
