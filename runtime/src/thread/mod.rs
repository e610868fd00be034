//! Threads that contracts and the explorer know about.
//!
//! These have the signatures of [`std::thread`]'s, and outside a scenario they start real threads.
//! They add three things:
//!
//! - The steps of a [`scope`]'s threads are the own steps of the operation that opened it.
//! - [`scope`] resumes the first panic's payload, so `#[should_panic(expected = ..)]` sees the
//!   report. If a violation ends one of its threads, the others do not wait for it for ever.
//! - Inside a scenario, the explorer decides when they run.

// | child | job |
// |---|---|
// | `native` | a thread that is either ordinary or explored, and its result |
// | `scoped` | scopes |
mod native;
mod scoped;

#[cfg(feature = "explore")]
pub(crate) use native::resume;
pub use scoped::{Scope, ScopedJoinHandle, scope};

use crate::sched::{self, Action, Point};
use native::{Handle, Native, Packet, run};
use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::thread::{Result, Thread};
use std::time::Duration;

/// Starts a thread, as [`std::thread::spawn`] does. Its steps are the environment of its parent.
#[track_caller]
pub fn spawn<F, T>(f: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    let packet = Arc::new(Packet::default());
    let theirs = Arc::clone(&packet);
    let native = Native::start(Box::new(move || theirs.finish(Some(run(f)))), Location::caller());
    JoinHandle(Handle { native, packet })
}

/// Offers to let another thread run, as [`std::thread::yield_now`] does.
#[track_caller]
pub fn yield_now() {
    if !yield_to_explorer("yields") {
        std::thread::yield_now();
    }
}

/// Sleeps, as [`std::thread::sleep`] does. Inside a scenario it only yields: no time passes.
#[track_caller]
pub fn sleep(duration: Duration) {
    if !yield_to_explorer("sleeps") {
        std::thread::sleep(duration);
    }
}

#[track_caller]
fn yield_to_explorer(verb: &str) -> bool {
    sched::switch(&Point {
        objects: &[sched::ObjectId::YIELDS],
        ..Point::new(Action::Yield, Location::caller())
    });
    sched::note(|| verb.to_owned());
    sched::exploring()
}

/// The right to join a thread started by [`spawn`].
pub struct JoinHandle<T>(Handle<T>);

impl<T> JoinHandle<T> {
    /// Waits for the thread to end.
    ///
    /// # Errors
    ///
    /// The payload, if the thread panicked.
    #[track_caller]
    pub fn join(self) -> Result<T> {
        self.0.join(Location::caller()).expect("a finished thread has a result")
    }

    /// Whether the thread's closure has ended.
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        self.0.is_finished(Location::caller())
    }

    /// The real thread. All the threads of a scenario share one.
    pub fn thread(&self) -> &Thread {
        self.0.thread()
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}
