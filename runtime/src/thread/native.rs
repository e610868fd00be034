//! A thread that is either real or explored, and its result.

use crate::check::progress::BlockedThread;
use crate::sched::{self, Access, Action, CallSite, Event, Joined, Object, Point, Rules, ThreadId};
use crate::unwind;
use parking_lot::Mutex;
use std::io;
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread::{Builder, Result, Thread};

/// All that a new thread runs.
pub(super) type ThreadBody = Box<dyn FnOnce() + Send>;

/// Runs a thread's closure. The explorer is told of a panic, in case nobody lives to join it.
pub(super) fn run<T>(f: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(f)).inspect_err(|panic| {
        sched::notify(Event::Panicked(unwind::message(&**panic)));
    })
}

/// Carries a joined thread's panic on in the calling one.
pub(crate) fn resume(panic: Box<dyn std::any::Any + Send>) -> ! {
    sched::notify(Event::Resumed);
    std::panic::resume_unwind(panic)
}

/// A thread's result. A scoped thread that panicked leaves none: its scope has the payload.
pub(super) struct Packet<T> {
    result: Mutex<Option<Result<T>>>,
    finished: AtomicBool,
}

impl<T> Default for Packet<T> {
    fn default() -> Self {
        Self { result: Mutex::new(None), finished: AtomicBool::new(false) }
    }
}

impl<T> Packet<T> {
    /// Stores the result, as the last thing that its thread does.
    pub(super) fn finish(&self, result: Option<Result<T>>) {
        if sched::has_rule(Rules::EDGES) {
            sched::stop_unless_version_1(&Point::new(Action::Edge, Location::caller()));
        }
        *self.result.lock() = result;
        self.finished.store(true, Release);
    }
}

/// A thread, whatever the type of its result.
pub(super) enum Native {
    Real(std::thread::JoinHandle<()>),
    Explored {
        id: ThreadId,
        /// The object that the thread's end writes.
        life: Object,
        thread: Thread,
    },
    /// The thread was never started, since its schedule was over. This holds the thread that asked
    /// for it.
    Unstarted(Thread),
}

impl Native {
    pub(super) fn start(builder: Builder, work: ThreadBody, site: CallSite) -> io::Result<Self> {
        let Some(scheduler) = sched::current() else { return builder.spawn(work).map(Self::Real) };
        let life = scheduler.new_object();
        let object = life.id;
        let body = move || {
            work();
            sched::touch(object, Access::Write);
        };
        let (id, thread) = scheduler.spawn(builder, site, Box::new(body))?;
        if sched::has_rule(Rules::EDGES) {
            sched::stop_unless_version_1(&Point::new(Action::Edge, site));
        }
        Ok(Self::Explored { id, life, thread })
    }
}

/// What both kinds of join handle hold.
pub(super) struct ThreadHandle<T> {
    pub(super) native: Native,
    pub(super) packet: Arc<Packet<T>>,
}

/// Whether the calling thread's schedule is over, so that it may start no other.
pub(super) fn is_too_late() -> bool {
    sched::current().is_some_and(sched::Scheduler::is_over)
}

impl<T> ThreadHandle<T> {
    /// Stands for a thread for which it [is too late](is_too_late). A worker that replaces itself
    /// as it dies would never let a teardown end. Its closure may own the value that does so, and
    /// is leaked.
    pub(super) fn unstarted(closure: impl Sized) -> Self {
        std::mem::forget(closure);
        Self { native: Native::Unstarted(std::thread::current()), packet: Arc::default() }
    }

    /// Waits for the thread to end. `None` is a scoped thread that has panicked.
    pub(super) fn join(self, site: CallSite) -> Option<Result<T>> {
        let _idle = BlockedThread::begin();
        match self.native {
            Native::Real(handle) => drop(handle.join()),
            Native::Unstarted(_) => {
                let scheduler = sched::current()
                    .filter(|scheduler| scheduler.is_over())
                    .expect("a scenario's thread can only be joined in its own schedule");
                sched::stop_or_unwind(&Point::new(Action::Join, site));
                return Some(Ok(unwind::unit().unwrap_or_else(|| scheduler.halt())));
            }
            Native::Explored { id, life, .. } => {
                let scheduler = sched::current()
                    .filter(|scheduler| scheduler.admits(&life))
                    .expect("a scenario's thread can only be joined in its own schedule");
                let free = &|| sched::current().is_some_and(|scheduler| scheduler.has_ended(id));
                sched::stop_or_unwind(&Point { free, ..Point::new(Action::Join, site) });
                scheduler.joined(id, Joined::Thread);
                // The thread was unwound with its schedule. A destructor would unwrap that, and
                // abort.
                if scheduler.is_torn_down() && !matches!(*self.packet.result.lock(), Some(Ok(_))) {
                    return Some(Ok(unwind::unit().unwrap_or_else(|| scheduler.halt())));
                }
            }
        }
        self.packet.result.lock().take()
    }

    pub(super) fn is_finished(&self, site: CallSite) -> bool {
        if let Native::Explored { life, .. } = &self.native {
            sched::notify(Event::Needs(Rules::EDGES));
            sched::stop_or_unwind(&Point {
                objects: &[life.id],
                access: Access::Read,
                ..Point::new(Action::Yield, site)
            });
        }
        self.packet.finished.load(Acquire) || matches!(self.native, Native::Unstarted(_))
    }

    pub(super) fn thread(&self) -> &Thread {
        match &self.native {
            Native::Real(handle) => handle.thread(),
            Native::Explored { thread, .. } | Native::Unstarted(thread) => thread,
        }
    }
}
