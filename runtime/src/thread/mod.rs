//! Threads that contracts and the explorer know about.
//!
//! These have the signatures of [`std::thread`]'s, and start real threads.
//! They add three things:
//!
//! - The steps of a [`scope`]'s threads are the own steps of the operation that opened it.
//! - [`scope`] resumes the first panic's payload, so `#[should_panic(expected = ..)]` sees the
//!   report. If a violation ends one of its threads, the others do not wait for it for ever.
//! - Inside a scenario, the explorer decides when they run.
//!
//! ```
//! use relyguar::thread;
//!
//! let worker = thread::Builder::new().name("worker".into()).spawn(|| 6 * 7).unwrap();
//! assert_eq!(worker.thread().name(), Some("worker"));
//! assert_eq!(worker.join().unwrap(), 42);
//! ```

// | child | job |
// |---|---|
// | `native` | a thread that is either ordinary or explored, and its result |
// | `scoped` | scopes |
mod native;
mod scoped;

#[cfg(feature = "testing")]
pub(crate) use native::resume;
pub use scoped::{Scope, ScopedJoinHandle, scope};
#[doc(no_inline)]
pub use std::thread::{
    LocalKey, Result, Thread, ThreadId, available_parallelism, current, panicking,
};

use crate::sched::{self, Action, Point};
use crate::wait::Deadline;
use native::{Native, Packet, ThreadHandle, is_too_late, run};
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

/// Starts a thread, as [`std::thread::spawn`] does. Its steps are the environment of its parent.
/// See [std's example](std::thread::spawn).
#[track_caller]
pub fn spawn<F, T>(f: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    Builder::new().spawn(f).expect("failed to spawn thread")
}

/// Sets a new thread's name and stack size, as [`std::thread::Builder`] does. See the
/// [module](self) for an example.
#[derive(Debug)]
#[must_use = "must eventually spawn the thread"]
pub struct Builder(std::thread::Builder);

impl Default for Builder {
    fn default() -> Self {
        Self::new()
    }
}

impl Builder {
    /// A thread with no name, and the default stack size.
    /// See [std's example](std::thread::Builder::new).
    pub fn new() -> Self {
        Self(std::thread::Builder::new())
    }

    /// Names the thread. See [std's example](std::thread::Builder::name).
    pub fn name(self, name: String) -> Self {
        Self(self.0.name(name))
    }

    /// Sets the size of its stack, in bytes. See [std's example](std::thread::Builder::stack_size).
    pub fn stack_size(self, size: usize) -> Self {
        Self(self.0.stack_size(size))
    }

    /// Starts the thread, as [`spawn`] does. See [std's example](std::thread::Builder::spawn).
    ///
    /// # Errors
    ///
    /// If the system cannot start one.
    #[track_caller]
    pub fn spawn<F, T>(self, f: F) -> io::Result<JoinHandle<T>>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        if is_too_late() {
            return Ok(JoinHandle(ThreadHandle::unstarted(f)));
        }
        let packet = Arc::new(Packet::default());
        let theirs = Arc::clone(&packet);
        let work = Box::new(move || theirs.finish(Some(run(f))));
        Ok(JoinHandle(ThreadHandle {
            native: Native::start(self.0, work, Location::caller())?,
            packet,
        }))
    }

    /// Starts the thread within `scope`, as [`Scope::spawn`] does.
    /// See [std's example](std::thread::Builder::spawn_scoped).
    ///
    /// # Errors
    ///
    /// If the system cannot start one.
    #[track_caller]
    pub fn spawn_scoped<'scope, F, T>(
        self,
        scope: &'scope Scope<'scope, '_>,
        f: F,
    ) -> io::Result<ScopedJoinHandle<'scope, T>>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        scope.spawn_with(self.0, f)
    }
}

/// Offers to let another thread run, as [`std::thread::yield_now`] does.
/// See [std's example](std::thread::yield_now).
#[track_caller]
pub fn yield_now() {
    if !sched::exploring() {
        return std::thread::yield_now();
    }
    sched::stop_or_unwind(&yielding());
    sched::note(|| "yields".to_owned());
}

/// Sleeps, as [`std::thread::sleep`] does. Inside a scenario only [virtual time](crate::time)
/// passes.
/// See [std's example](std::thread::sleep).
#[track_caller]
pub fn sleep(duration: Duration) {
    let Some(scheduler) = sched::current() else { return std::thread::sleep(duration) };
    let deadline = Deadline::after(Some(duration)).instant();
    sched::stop_or_unwind(&Point { enabled: &|| false, deadline, ..yielding() });
    if let Some(deadline) = deadline {
        scheduler.time_out(deadline);
    }
    sched::note(|| format!("has slept for {duration:?}"));
}

/// The point of a yield or a sleep.
#[track_caller]
fn yielding() -> Point<'static> {
    Point { objects: &[sched::ObjectId::YIELDS], ..Point::new(Action::Yield, Location::caller()) }
}

/// The right to join a thread started by [`spawn`].
///
/// ```
/// let worker = relyguar::thread::spawn(|| std::thread::current().id());
/// let id = worker.thread().id();
/// while !worker.is_finished() {
///     relyguar::thread::yield_now();
/// }
/// assert_eq!(worker.join().unwrap(), id);
/// ```
pub struct JoinHandle<T>(ThreadHandle<T>);

impl<T> JoinHandle<T> {
    /// Waits for the thread to end. See [std's example](std::thread::JoinHandle::join).
    ///
    /// # Errors
    ///
    /// The payload, if the thread panicked.
    #[track_caller]
    pub fn join(self) -> Result<T> {
        self.join_at(Location::caller())
    }

    pub(crate) fn join_at(self, site: sched::CallSite) -> Result<T> {
        self.0.join(site).expect("a finished thread has a result")
    }

    /// Whether the thread's closure has ended. See the [example](crate::thread::JoinHandle).
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        self.0.is_finished(Location::caller())
    }

    /// The thread's handle, which has its name and id.
    /// See [std's example](std::thread::JoinHandle::thread).
    pub fn thread(&self) -> &Thread {
        self.0.thread()
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}
