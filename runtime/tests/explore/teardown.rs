//! Whatever a scenario does, nothing that its threads borrow goes away before they do.

use crate::{Cell, beside, proved, refuted};
use relyguar::prelude::*;
use relyguar::{Component, task, thread};
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, TryRecvError};
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};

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
        // A schedule's threads have been joined by the time it is over.
        let expected = if abandons { TryRecvError::Empty } else { TryRecvError::Disconnected };
        assert_eq!(ended.try_recv(), Err(expected));
    }
}

/// Its thread's number means nothing here. As a call's first act, the join is judged on the spot.
#[test]
fn a_handle_from_another_scenario_cannot_be_joined() {
    let kept = Arc::new(Mutex::new(Vec::new()));
    let keep = Arc::clone(&kept);
    proved(move || {
        (0..8).for_each(|_| drop(thread::spawn(|| {})));
        keep.lock().unwrap().push(thread::spawn(|| {}));
    });
    let stale = move || kept.lock().unwrap().pop();
    let joining = |handle: Box<dyn Fn() -> Option<thread::JoinHandle<()>> + Send + Sync>| {
        let join = move |(): &()| handle().is_none_or(|handle| handle.join().is_ok());
        Component::new(|| ()).op("join", join).contracts_only().max_scenarios(1).try_explore()
    };
    let failure = joining(Box::new(stale)).unwrap_err();
    assert!(failure.message().contains("only be joined in its own schedule"), "{failure}");
    joining(Box::new(|| Some(thread::spawn(|| {})))).unwrap();
}

/// A waker from another scenario names an object by a number that may now be a resource's.
#[test]
fn a_state_that_is_not_send_stays_on_its_thread() {
    #[resource]
    struct Confined {
        owner: Rc<thread::ThreadId>,
    }
    let kept = Arc::new(Mutex::new(Vec::new()));
    let keep = Arc::clone(&kept);
    proved(move || {
        let waker = |_| task::block_on(poll_fn(|cx| Poll::Ready(cx.waker().clone())));
        *keep.lock().unwrap() = (0..9).map(waker).collect();
    });
    static HAS_LEFT: AtomicBool = AtomicBool::new(false);
    proved(move || {
        let confined = Confined::from_state(ConfinedState { owner: thread::current().id().into() });
        let is_home = |owner: &Rc<_>| {
            HAS_LEFT.fetch_or(**owner != thread::current().id(), Relaxed);
            true
        };
        let wake_all = || {
            thread::yield_now();
            kept.lock().unwrap().iter().for_each(Waker::wake_by_ref);
            thread::yield_now();
        };
        beside(wake_all, || with_await!(confined, |c| is_home(&c.owner), |_| {}));
    });
    assert!(!HAS_LEFT.load(Relaxed));
}
