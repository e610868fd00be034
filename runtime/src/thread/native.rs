//! A thread that is either real or explored, and its result.

use crate::check::progress::BlockedThread;
use crate::sched::{self, Access, Action, CallSite, ObjectId, Point, ThreadId};
use crate::unwind;
use parking_lot::Mutex;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::thread::{Result, Thread};

pub(super) type Work = Box<dyn FnOnce() + Send>;

/// Runs a thread's closure. The explorer is told of a panic, in case nobody lives to join it.
pub(super) fn run<T>(f: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(f)).inspect_err(|panic| {
        sched::notify(sched::Event::Panicked(unwind::message(&**panic)));
    })
}

/// Carries a joined thread's panic on in the calling one.
pub(crate) fn resume(panic: Box<dyn std::any::Any + Send>) -> ! {
    sched::notify(sched::Event::Resumed);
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
    pub(super) fn finish(&self, result: Option<Result<T>>) {
        *self.result.lock() = result;
        self.finished.store(true, Release);
    }
}

pub(super) enum Native {
    Real(std::thread::JoinHandle<()>),
    Explored { thread: ThreadId, life: ObjectId, host: Thread },
}

impl Native {
    pub(super) fn start(work: Work, site: CallSite) -> Self {
        let Some(scheduler) = sched::current() else { return Self::Real(std::thread::spawn(work)) };
        let life = scheduler.new_object().id;
        let thread = scheduler.spawn(
            site,
            Box::new(move || {
                work();
                scheduler.touch(life, Access::Write);
            }),
        );
        Self::Explored { thread, life, host: std::thread::current() }
    }
}

pub(super) struct Handle<T> {
    pub(super) native: Native,
    pub(super) packet: Arc<Packet<T>>,
}

impl<T> Handle<T> {
    pub(super) fn join(self, site: CallSite) -> Option<Result<T>> {
        let _idle = BlockedThread::begin();
        match self.native {
            Native::Real(handle) => drop(handle.join()),
            Native::Explored { thread, .. } => {
                let scheduler =
                    sched::current().expect("an explored thread is joined inside its scenario");
                let free = &|| self.packet.finished.load(Acquire);
                sched::switch(&Point { free, ..Point::new(Action::Join, site) });
                scheduler.joined(thread);
                // The thread was unwound with its schedule. A destructor would unwrap that, and abort.
                if scheduler.is_torn_down() && !matches!(*self.packet.result.lock(), Some(Ok(_))) {
                    scheduler.halt();
                }
            }
        }
        self.packet.result.lock().take()
    }

    pub(super) fn is_finished(&self, site: CallSite) -> bool {
        if let Native::Explored { life, .. } = self.native {
            sched::switch(&Point {
                objects: &[life],
                access: Access::Read,
                ..Point::new(Action::Yield, site)
            });
        }
        self.packet.finished.load(Acquire)
    }

    pub(super) fn thread(&self) -> &Thread {
        match &self.native {
            Native::Real(handle) => handle.thread(),
            Native::Explored { host, .. } => host,
        }
    }
}
