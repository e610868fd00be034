//! One instance of the component within one schedule: its calls, and its end.
//!
//! | child | job |
//! |---|---|
//! | `leases` | makes one thread's calls, with each lease split into two |

mod leases;

pub(super) use leases::{Caller, ScriptedLeases, make_calls, run_lease};

use super::calls::{CallSummary, CallTracker};
use super::subject::{Invoke, Side, Subject};
#[cfg(relyguar_instrumented)]
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire};
use crate::explore::engine::{Run, Supervisor, Verdict};
use crate::sched::{self, Access, Action, Event, FailureKind, Fault, ObjectId, Point, Rules};
use crate::unwind::{self, contain};
use parking_lot::Mutex;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// How far a schedule's main thread has got.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Stage {
    #[default]
    Constructing,
    Calling,
    Dropping,
    Finished,
}

/// Runs an instance from its constructor to its destructor, and remembers how far that has got.
#[derive(Default)]
pub(super) struct Lifetime {
    stage: Mutex<Stage>,
    /// Each schedule gets a new tracker, since a thread that an earlier one left behind keeps the
    /// old.
    tracker: Mutex<Arc<CallTracker>>,
}

impl Lifetime {
    /// The supervisor of the schedule that is about to start. Every scenario that makes calls needs
    /// one.
    pub(super) fn track_calls(&self, rules: Rules) -> Arc<dyn Supervisor> {
        let tracker = Arc::new(CallTracker::new(rules));
        *self.tracker.lock() = Arc::clone(&tracker);
        tracker
    }

    /// What the engine saw of the calls of the schedule that has just ended.
    pub(super) fn calls(&self) -> CallSummary {
        self.tracker.lock().summary()
    }

    #[cfg(relyguar_instrumented)]
    pub(super) fn export(&self, bytes: &mut Bytes) {
        self.stage.lock().write(bytes);
        let CallSummary { blame, gave_up_while_held_back, ends_with_wait_held_back } = self.calls();
        blame.write(bytes);
        gave_up_while_held_back.write(bytes);
        ends_with_wait_held_back.write(bytes);
    }

    #[cfg(relyguar_instrumented)]
    pub(super) fn import(&self, reader: &mut Reader<'_>) {
        *self.stage.lock() = reader.read();
        let summary = CallSummary {
            blame: reader.read(),
            gave_up_while_held_back: reader.read(),
            ends_with_wait_held_back: reader.read(),
        };
        *self.tracker.lock() = Arc::new(CallTracker::with_summary(summary));
    }

    /// Makes an instance, lends it to `calls`, and drops it.
    pub(super) fn run(&self, subject: &Subject, side: Side, calls: &dyn Fn(Invoke<'_>)) {
        *self.stage.lock() = Stage::Constructing;
        (subject.instantiate)(side, &|invoke| {
            *self.stage.lock() = Stage::Calling;
            calls(invoke);
            *self.stage.lock() = Stage::Dropping;
        });
        *self.stage.lock() = Stage::Finished;
    }

    /// Counts all that follows as the end of the instance, although some leases have yet to be
    /// released.
    pub(super) fn finish_calls(&self) {
        *self.stage.lock() = Stage::Dropping;
    }

    pub(super) fn stage(&self) -> Stage {
        *self.stage.lock()
    }

    /// How `run` has ended.
    pub(super) fn ending(&self, run: &Run) -> Ending {
        let Verdict::Failed(defect) = &run.verdict else { return Ending::Passed };
        let blame = self.calls().blame;
        let is_direct = blame.is_some_and(|blame| blame.is_direct);
        let is_unstable = blame.is_some_and(|blame| blame.fault == Fault::UnstableUnderRely);
        match defect.kind {
            FailureKind::AllBlocked | FailureKind::Endless => Ending::Waits(*self.stage.lock()),
            FailureKind::Requires if is_unstable => Ending::Unstable,
            FailureKind::Requires if is_direct => Ending::Refused,
            _ => Ending::Failed,
        }
    }
}

/// How a schedule has ended, before its calls are judged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Passed,
    /// Threads wait or loop for ever, and no contract is to blame.
    Waits(Stage),
    /// A `requires` is false, of the function that a listed closure began by calling.
    Refused,
    /// A `requires` has been made false by a step that its function's own `rely` allows.
    Unstable,
    /// Any other violation, or a panic.
    Failed,
}

/// Runs `call` as one call of a component, as soon as it `is_due`.
#[track_caller]
pub(super) fn as_call<R>(is_due: &dyn Fn() -> bool, call: impl FnOnce() -> R) -> R {
    begin_call(is_due);
    let result = call();
    end_call();
    result
}

/// Waits until a call `is_due`, and tells the explorer that it begins.
#[track_caller]
pub(super) fn begin_call(is_due: &dyn Fn() -> bool) {
    sched::stop_or_unwind(&Point {
        objects: &[ObjectId::HISTORY],
        access: Access::Read,
        enabled: is_due,
        ..Point::new(Action::Invoke, Location::caller())
    });
}

/// Tells the explorer that the calling thread's call has returned.
pub(super) fn end_call() {
    if sched::current().is_some_and(|scheduler| !scheduler.is_over()) {
        sched::touch(ObjectId::HISTORY, Access::Watch);
        sched::notify(Event::CallReturns);
    }
}

/// Lends `instance` to `calls`, and then drops it. See [`Owner`] for `must_leak`.
pub(super) fn lend<T>(instance: T, must_leak: &AtomicBool, calls: impl FnOnce(&T)) {
    let owner = Owner { instance: Some(instance), must_leak };
    let instance = owner.instance.as_ref().expect("it is only taken to be dropped");
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| calls(instance))) {
        // Once the explorer knows that the schedule has failed, no further panic aborts the
        // process.
        sched::notify(Event::Panicked(unwind::message(&*panic)));
        resume_unwind(panic);
    }
}

/// Owns an instance, and keeps its destructor from doing harm if the schedule is cut short.
///
/// The calls that were in progress are then unwound, which leaves a state that no program could
/// drop: a correct destructor may assert that nobody waits, or wait until that is so.
struct Owner<'a, T> {
    instance: Option<T>,
    /// Set for good once a drop during unwinding has panicked or hung. Instances are leaked from
    /// then on. They are not leaked from the start, since each may hold files or much memory.
    must_leak: &'a AtomicBool,
}

impl<T> Drop for Owner<'_, T> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        let instance = self.instance.take();
        // The flag is set first, since a drop that hangs never comes back to set it.
        if self.must_leak.swap(true, Relaxed) {
            std::mem::forget(instance);
        } else if contain(|| drop(instance)).is_ok() {
            self.must_leak.store(false, Relaxed);
        }
    }
}
