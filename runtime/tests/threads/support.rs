//! Watchdogs and handshakes.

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

/// Declares tests that fail rather than hang.
macro_rules! bounded {
    ($($(#[$attr:meta])* fn $name:ident() $body:block)*) => {$(
        #[test]
        $(#[$attr])*
        fn $name() {
            $crate::support::bounded(|| $body);
        }
    )*};
}

pub fn bounded(test: fn()) {
    let (alive, ended) = mpsc::channel::<()>();
    let runner = std::thread::spawn(move || {
        let _alive = alive;
        test();
    });
    assert_eq!(ended.recv_timeout(LONG), Err(RecvTimeoutError::Disconnected), "the test hangs");
    runner.join().unwrap_or_else(|panic| resume_unwind(panic));
}

/// Runs the test `name` again in a process of its own, with a variable set unless its name is empty.
/// There it runs `test`. Here it returns all that the process printed.
pub fn child(name: &str, (variable, value): (&str, &str), test: fn()) -> Option<String> {
    if std::env::var_os("IN_CHILD").is_some() {
        bounded(test);
        return None;
    }
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", name, "--nocapture"]).env("IN_CHILD", "1");
    let output =
        command.envs((!variable.is_empty()).then_some((variable, value))).output().unwrap();
    Some(String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned())
}

/// As [`child`], for a test that must pass.
pub fn in_child(name: &str, variable: (&str, &str), test: fn()) {
    if let Some(output) = child(name, variable, test) {
        assert!(output.contains("1 passed"), "{output}");
    }
}

/// Stands in for the crate, to have unchecked resources in a test build.
pub mod unchecked {
    pub mod __private {
        pub use relyguar::__private::*;
        pub type Checks<const TESTING: bool> = Unchecked;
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
    assert!(
        report.starts_with(pieces[0]) && pieces.iter().all(|piece| report.contains(piece)),
        "{report}"
    );
    report
}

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

pub struct OnDrop<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}
