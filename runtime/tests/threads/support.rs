//! Watchdogs and handshakes.

use crate::common::child::{Child, is_child};
use relyguar::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{Scope, ScopedJoinHandle};
use std::time::Duration;

/// A timeout that no passing test reaches.
pub const LONG: Duration = Duration::from_secs(100);

/// Runs `test`, and fails rather than hang.
pub fn bounded(test: fn()) {
    let (alive, ended) = mpsc::channel::<()>();
    let runner = std::thread::spawn(move || {
        let _alive = alive;
        test();
    });
    assert_eq!(ended.recv_timeout(LONG), Err(RecvTimeoutError::Disconnected), "the test hangs");
    runner.join().unwrap_or_else(|panic| resume_unwind(panic));
}

/// Asserts that `test` passes in a process of its own, with these environment variables.
#[track_caller]
pub fn passes_in_child(variables: &[(&str, &str)], test: fn()) {
    if is_child() {
        bounded(test);
    } else {
        Child::run(variables).assert_passed();
    }
}

#[resource]
#[derive(Default, Debug)]
pub struct Cell {
    pub value: i32,
}

pub fn set(cell: &Cell, value: i32) {
    with!(cell, |c| c.value = value);
}

pub fn get(cell: &Cell) -> i32 {
    with!(cell, |ref c| c.value)
}

/// Makes an environment step, and returns once it is over.
pub fn elsewhere<T: Send>(step: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|s| s.spawn(step).join()).unwrap_or_else(|panic| resume_unwind(panic))
}

/// Starts `work`. On Linux, this returns once the kernel says that its thread is blocked.
pub fn spawn_until_asleep<'s>(
    scope: &'s Scope<'s, '_>,
    work: impl FnOnce() + Send + 's,
) -> ScopedJoinHandle<'s, ()> {
    let (sender, receiver) = mpsc::channel();
    let thread = scope.spawn(move || {
        sender.send(std::fs::canonicalize("/proc/thread-self/stat")).unwrap();
        work();
    });
    if let Ok(path) = receiver.recv().unwrap() {
        let is_asleep = || std::fs::read_to_string(&path).unwrap().contains(") S ");
        // It may first sleep briefly on the allocator's lock.
        while !(0..200).all(|_| is_asleep()) {
            std::thread::yield_now();
        }
    }
    thread
}

/// The message of a panic.
pub fn text(panic: Box<dyn std::any::Any + Send>) -> String {
    panic
        .downcast::<String>()
        .map_or_else(|panic| (*panic.downcast::<&str>().unwrap()).to_owned(), |text| *text)
}

/// Asserts that `f` panics with a text that starts with the first piece and contains the others.
#[track_caller]
pub fn fails<R>(pieces: &[&str], f: impl FnOnce() -> R) -> String {
    let Err(panic) = catch_unwind(AssertUnwindSafe(f)) else { panic!("no {}", pieces[0]) };
    let report = text(panic);
    assert!(report.starts_with(pieces[0]), "{report}");
    for piece in pieces {
        assert!(report.contains(piece), "no `{piece}` in: {report}");
    }
    report
}

/// A counter that threads can wait for, without using relyguar.
#[derive(Default)]
pub struct Count(AtomicUsize);

impl Count {
    /// Counts one, and passes `value` on. In a guard, the first count means that the waiter will
    /// be queued before any other block runs.
    pub fn tick<T>(&self, value: T) -> T {
        self.0.fetch_add(1, SeqCst);
        value
    }

    pub fn get(&self) -> usize {
        self.0.load(SeqCst)
    }

    pub fn reach(&self, count: usize) {
        while self.get() < count {
            std::thread::yield_now();
        }
    }

    /// The count, once it is not zero. A wake-up from inside another block, as a violation's is,
    /// may be left to the timer thread, and then comes after that block has ended.
    pub fn once_counted(&self) -> usize {
        self.reach(1);
        self.get()
    }
}

impl Wake for Count {
    fn wake(self: Arc<Self>) {
        self.tick(());
    }
}

/// A future that is polled by hand.
pub struct Polled<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    pub wakes: Arc<Count>,
}

impl<'a, T> Polled<'a, T> {
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Self { future: Box::pin(future), wakes: Arc::default() }
    }

    #[track_caller]
    pub fn pending(future: impl Future<Output = T> + 'a) -> Self {
        let mut polled = Self::new(future);
        assert!(polled.poll().is_pending());
        polled
    }

    pub fn poll(&mut self) -> Poll<T> {
        self.future.as_mut().poll(&mut Context::from_waker(&Waker::from(Arc::clone(&self.wakes))))
    }
}
