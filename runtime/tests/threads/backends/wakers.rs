//! Wakers and executors are other people's code: they may panic, or enter any resource.

use crate::meddler::{Meddler, Moment};
use crate::support::{Count, LONG, Polled, bounded, fails};
use relyguar::prelude::*;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};

tested_resource!(
    #[derive(Clone, Default)]
    struct Flag {
        set: bool,
        visits: usize,
    }
);

#[test]
fn a_waker_may_enter_its_resource_as_it_is_cloned_woken_and_dropped() {
    bounded(|| {
        let flag = Arc::new(Flag::default());
        let calls = Arc::new(Count::default());
        let theirs = Arc::clone(&flag);
        let counter = Arc::clone(&calls);
        let waker = Meddler::waker(move |_| {
            with!(theirs, |f| f.visits += 1);
            counter.tick(());
        });
        let cx = &mut Context::from_waker(&waker);
        let wait = || Box::pin(with_async!(flag, |f| f.set, |ref _f| {}, timeout = LONG));
        let mut finished = wait();
        let mut cancelled = wait();
        for _ in 0..2 {
            assert!(finished.as_mut().poll(cx).is_pending());
            assert!(cancelled.as_mut().poll(cx).is_pending());
        }
        with!(flag, |f| f.set = true);
        assert_eq!(finished.as_mut().poll(cx), Poll::Ready(Ok(())));
        drop(finished);
        drop(cancelled);
        drop(waker);
        while Arc::strong_count(&flag) > 1 {
            std::thread::yield_now();
        }
        assert!(calls.get() > 4);
        assert_eq!(with!(flag, |ref f| f.visits), calls.get());
    });
}

#[test]
fn a_waker_that_panics_costs_nobody_a_wake_up() {
    bounded(|| {
        for moment in [Moment::Clone, Moment::Wake, Moment::Drop] {
            let flag = Flag::default();
            let waker = Meddler::waker(move |now| {
                assert!(now != moment || std::thread::panicking(), "in the waker")
            });
            let mut first = pin!(with_async!(flag, |f| f.set, |ref _f| {}, timeout = LONG));
            let mut poll = || first.as_mut().poll(&mut Context::from_waker(&waker));
            if moment == Moment::Clone {
                fails(&["in the waker"], &mut poll);
            } else {
                assert!(poll().is_pending());
                assert!(poll().is_pending());
            }
            let mut second = Polled::pending(with_async!(flag, |f| f.set, |ref _f| {}));
            with!(flag, |f| f.set = true);
            second.wakes.reach(1);
            assert!(second.poll().is_ready());
            std::mem::forget(waker);
        }
    });
}

#[test]
fn a_waker_may_enter_the_block_that_its_own_was_nested_in() {
    bounded(|| {
        let outer = Arc::new(Flag::default());
        let inner = Flag::default();
        let woken = Arc::new(Count::default());
        let theirs = Arc::clone(&outer);
        let counter = Arc::clone(&woken);
        let waker = Meddler::waker(move |now| {
            if now == Moment::Wake {
                with!(theirs, |f| f.visits += 1);
                counter.tick(());
            }
        });
        let mut wait = pin!(with_async!(inner, |f| f.set, |ref _f| {}));
        assert!(wait.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        with!(outer, |ref _f| with!(inner, |f| f.set = true));
        woken.reach(1);
        assert_eq!(with!(outer, |ref f| f.visits), 1);
    });
}

#[test]
fn an_outer_block_may_wait_for_the_task_that_its_inner_one_woke() {
    bounded(|| {
        let outer = Flag::default();
        let inner = Flag::default();
        let wait = Polled::pending(with_async!(inner, |f| f.set, |ref _f| {}));
        with!(outer, |ref _f| {
            with!(inner, |f| f.set = true);
            wait.wakes.reach(1);
        });
    });
}

#[test]
fn waiting_leaves_the_threads_park_token_alone() {
    bounded(|| {
        let flag = Flag::default();
        std::thread::current().unpark();
        with_await!(flag, |f| f.set, |ref _f| {}, timeout = std::time::Duration::from_millis(5))
            .unwrap_err();
        // Without the token, this would never return.
        std::thread::park();
    });
}
