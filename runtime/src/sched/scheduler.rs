//! The explorer's trait, and the calling thread's way to it.

use super::event::Event;
use super::ids::{CallSite, Object, ObjectId, ThreadId};
use super::point::{Access, Point};
use std::any::Any;
use std::cell::Cell;

/// The explorer, as a scenario's threads see it.
pub(crate) trait Scheduler {
    /// Lets other threads run. `false` means the schedule has failed and is being torn down.
    fn choose(&self, point: &Point<'_>) -> bool;
    /// Unwinds a guard that the explorer is evaluating from outside, where it cannot block or
    /// spawn. Its own thread evaluates it instead.
    fn need_thread(&self);
    /// Unwinds the calling thread of a failed schedule, unless it is unwinding already.
    fn unwind(&self);
    /// Suspends the calling thread for good.
    fn halt(&self);
    fn is_unwinding(&self) -> bool;
    fn is_torn_down(&self) -> bool;
    /// Adds to what the current step has touched.
    fn touch(&self, object: ObjectId, access: Access);
    fn notify(&self, event: Event<'_>);
    /// Whether this schedule is being run for its table.
    fn is_drawing(&self) -> bool;
    /// Whether each call of an operation is a point. If not, it happens as early as it can.
    fn calls_are_points(&self) -> bool;
    /// Whether `contract` was [called early](Event::CalledEarly), and its thread has not run since.
    /// A slower thread would then be making the call now, so the current state must suit it too.
    fn could_be_called_now(&self, contract: &dyn Any) -> bool;
    /// The calling thread.
    fn thread(&self) -> ThreadId;
    fn new_object(&self) -> Object;
    /// Whether `object` was made in the running schedule.
    fn owns(&self, object: &Object) -> bool;
    fn spawn(&self, site: CallSite, body: Box<dyn FnOnce()>) -> ThreadId;
    /// Orders the current step after all that the finished `thread` did, its panic included.
    fn joined(&self, thread: ThreadId);
}

thread_local! {
    static CURRENT: Cell<Option<&'static dyn Scheduler>> = const { Cell::new(None) };
}

/// Puts the calling thread into a scenario, or takes it out.
pub(crate) fn install(scheduler: Option<&'static dyn Scheduler>) {
    CURRENT.set(scheduler);
}

/// The explorer, if the calling thread belongs to a scenario.
#[inline]
pub(crate) fn current() -> Option<&'static dyn Scheduler> {
    if cfg!(feature = "explore") { CURRENT.get() } else { None }
}

#[inline]
pub(crate) fn exploring() -> bool {
    current().is_some()
}

pub(crate) fn is_unwinding() -> bool {
    std::thread::panicking() && current().is_none_or(Scheduler::is_unwinding)
}

#[inline]
pub(crate) fn notify(event: Event<'_>) {
    if let Some(scheduler) = current() {
        scheduler.notify(event);
    }
}

/// Adds a remark to the current row of the schedule's table.
pub(crate) fn note(text: impl Fn() -> String) {
    notify(Event::Note(&text));
}

/// Passes a point. A thread of a failed schedule unwinds from it, unless it is unwinding already.
pub(crate) fn switch(point: &Point<'_>) {
    if let Some(scheduler) = current()
        && !scheduler.choose(point)
    {
        scheduler.unwind();
    }
}
