//! Models of the real waiting code. A lost wake-up is a deadlock, which loom reports.
//!
//! `RUSTFLAGS="--cfg relyguar_loom" cargo test --release -p relyguar --test loom`

#![cfg(relyguar_loom)]

use loom::sync::atomic::{AtomicBool, Ordering::SeqCst};
use loom::thread;
use relyguar::__private::{Cas, Conditions, Lock, Packed, State, Unchecked, Values, Word};
use relyguar::prelude::*;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

/// A model's timed wait gives up as soon as it would park.
const SOON: Duration = Duration::from_secs(3600);

// Written out because `#[resource]` needs `const` constructors, which loom's types lack.
#[derive(Clone)]
struct Count(u64);

impl State for Count {
    fn name() -> &'static str {
        "Count"
    }
    fn conditions(&self, _: &mut Conditions) {}
    fn describe(&self, _: &mut Values) {}
}

impl Packed for Count {
    fn pack(&self) -> u64 {
        self.0
    }
    fn unpack(word: u64) -> Self {
        Self(word)
    }
}

struct Handle<B>(Arc<B>);

impl<B: Send + Sync + 'static> Handle<B> {
    fn __target_must_be_a_resource(&self) -> &B {
        &self.0
    }

    fn spawn<T: 'static>(&self, f: impl FnOnce(&Self) -> T + 'static) -> thread::JoinHandle<T> {
        let handle = Self(Arc::clone(&self.0));
        thread::spawn(move || f(&handle))
    }
}

type Locked = Handle<Lock<Count, Unchecked>>;

fn lock() -> Locked {
    Handle(Arc::new(Lock::new(Count(0))))
}

fn cas() -> Handle<Cas<Word<Count>, Unchecked>> {
    Handle(Arc::new(Cas::new(Word::new(0))))
}

fn model(preemptions: Option<usize>, f: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = preemptions;
    builder.check(f);
}

struct Unpark(thread::Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn block_on<F: Future>(future: F) -> F::Output {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

fn is_pending(future: &mut (impl Future + Unpin)) -> bool {
    pin!(future).poll(&mut Context::from_waker(Waker::noop())).is_pending()
}

macro_rules! on_both_backends {
    ($($backend:ident),*) => {$(
        mod $backend {
            use super::*;

            #[test]
            fn a_write_wakes_a_waiter() {
                model(None, || {
                    let r = $backend();
                    let waiter = r.spawn(|r| with_await!(r, |c| c.0 == 1, |c| c.0 = 2));
                    with!(r, |c| c.0 = 1);
                    waiter.join().unwrap();
                    assert_eq!(with!(r, |ref c| c.0), 2);
                });
            }

            #[test]
            fn readers_of_a_latch_pass_the_turn_on() {
                model(Some(3), || {
                    let r = $backend();
                    let readers = [(); 3].map(|()| r.spawn(|r| with_await!(r, |c| c.0 == 1, |ref c| c.0)));
                    with!(r, |c| c.0 = 1);
                    assert_eq!(readers.map(|reader| reader.join().unwrap()), [1; 3]);
                });
            }

            #[test]
            fn a_woken_waiter_that_was_overtaken_passes_the_turn_on() {
                model(Some(3), || {
                    let r = $backend();
                    let first = r.spawn(|r| with_await!(r, |c| c.0 == 1 || c.0 == 3, |ref _c| {}));
                    let second = r.spawn(|r| with_await!(r, |c| c.0 == 2, |c| c.0 = 3));
                    with!(r, |c| c.0 = 1);
                    with!(r, |c| c.0 = 2);
                    first.join().unwrap();
                    second.join().unwrap();
                    assert_eq!(with!(r, |ref c| c.0), 3);
                });
            }

            #[test]
            fn a_waiter_that_times_out_loses_no_wake_up() {
                model(Some(3), || {
                    let r = $backend();
                    let patient = r.spawn(|r| with_await!(r, |c| c.0 > 0, |ref c| c.0));
                    let timed = r.spawn(|r| with_await!(r, |c| c.0 > 0, |ref c| c.0, timeout = SOON));
                    with!(r, |c| c.0 = 1);
                    assert_eq!(patient.join().unwrap(), 1);
                    assert_eq!(timed.join().unwrap().unwrap_or(1), 1);
                });
            }

            #[test]
            fn a_write_wakes_a_task() {
                model(None, || {
                    let r = $backend();
                    let writer = r.spawn(|r| with!(r, |c| c.0 = 1));
                    assert_eq!(block_on(with_async!(r, |c| c.0 == 1, |ref c| c.0)), 1);
                    writer.join().unwrap();
                });
            }
        }
    )*};
}

on_both_backends!(lock, cas);

#[terminates_if(r, always(eventually(|c| c.0 > 0)))]
fn take_in_turn(r: &Locked, timeout: Option<Duration>) -> bool {
    match timeout {
        Some(timeout) => with_await!(r, |c| c.0 -= 1, timeout = timeout).is_ok(),
        None => {
            with_await!(r, |c| c.0 -= 1);
            true
        }
    }
}

/// A guard that tells when it has been found false, and so when its waiter is queued.
fn is_ready(count: &Count, waiting: &AtomicBool) -> bool {
    if count.0 == 0 {
        waiting.store(true, SeqCst);
    }
    count.0 > 0
}

#[test]
fn a_strongly_fair_waiter_is_handed_the_resource() {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn take(r: &Locked, waiting: &AtomicBool) {
        with_await!(r, |c| is_ready(c, waiting), |c| c.0 -= 1);
    }
    model(None, || {
        let (r, waiting) = (lock(), Arc::new(AtomicBool::new(false)));
        let theirs = Arc::clone(&waiting);
        let reader = r.spawn(move |r| take(r, &theirs));
        let was_waiting = with!(r, |c| (c.0 = 1, waiting.load(SeqCst)).1);
        if with!(r, |c| std::mem::take(&mut c.0)) == 1 {
            assert!(!was_waiting, "the queued reader was overtaken");
            with!(r, |c| c.0 = 1);
        }
        reader.join().unwrap();
    });
}

#[test]
fn a_timeout_against_a_hand_over_loses_neither_the_turn_nor_a_wake_up() {
    model(Some(3), || {
        let r = lock();
        let timed = r.spawn(|r| {
            if take_in_turn(r, Some(SOON)) {
                with!(r, |c| c.0 += 1);
            }
        });
        let patient = r.spawn(|r| take_in_turn(r, None));
        with!(r, |c| c.0 += 1);
        timed.join().unwrap();
        patient.join().unwrap();
        assert_eq!(with!(r, |ref c| c.0), 0);
    });
}

#[test]
fn threads_that_enter_in_order_all_get_in() {
    #[terminates_if(r, true)]
    fn add(r: &Locked) {
        with!(r, |c| c.0 += 1);
    }
    model(Some(3), || {
        let r = lock();
        let others = [r.spawn(add), r.spawn(add)];
        with!(r, |c| c.0 += 1);
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(with!(r, |ref c| c.0), 3);
    });
}

#[test]
fn an_overdue_weakly_fair_waiter_is_handed_the_resource() {
    #[terminates_if(r, eventually(always(|c| c.0 > 0)))]
    fn take(r: &Locked, waiting: &AtomicBool) {
        with_await!(r, |c| is_ready(c, waiting), |c| c.0 += 100);
    }
    model(Some(3), || {
        let (r, waiting) = (lock(), Arc::new(AtomicBool::new(false)));
        let theirs = Arc::clone(&waiting);
        let reader = r.spawn(move |r| take(r, &theirs));
        let was_waiting = with!(r, |c| (c.0 = 1, waiting.load(SeqCst)).1);
        // In a model two blocks may overtake.
        let seen = [(); 3].map(|()| with!(r, |ref c| c.0));
        assert!(!was_waiting || seen[2] > 100, "{seen:?}");
        reader.join().unwrap();
    });
}

#[test]
fn a_task_that_is_dropped_as_it_is_woken_passes_its_turn_on() {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn wait_then_cancel(r: &Locked) {
        let mut wait = with_async!(r, |c| c.0 -= 1);
        assert!(is_pending(&mut wait));
        let waiter = r.spawn(|r| with_await!(r, |c| c.0 > 0, |c| c.0 -= 1));
        let writer = r.spawn(|r| with!(r, |c| c.0 += 1));
        drop(wait);
        writer.join().unwrap();
        waiter.join().unwrap();
    }
    model(Some(4), || {
        let r = lock();
        wait_then_cancel(&r);
        assert_eq!(with!(r, |ref c| c.0), 0);
    });
}

#[test]
fn a_joint_waiter_is_woken_by_either_resource() {
    model(Some(3), || {
        let (a, b) = (lock(), lock());
        let writers = [&a, &b].map(|r| r.spawn(|r| with!(r, |c| c.0 = 1)));
        assert_eq!(with_await!((a, b), |a, b| a.0 + b.0 == 2, |ref a, ref b| a.0 * b.0), 1);
        writers.into_iter().for_each(|writer| writer.join().unwrap());
    });
}
