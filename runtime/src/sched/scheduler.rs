//! The explorer's trait, and the calling thread's way to it.

use super::alarm::VirtualAlarm;
use super::event::Event;
use super::ids::{CallSite, Object, ObjectId, ThreadId};
use super::point::{Access, Action, Point};
use std::any::Any;
use std::cell::Cell;
use std::panic::Location;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

/// Which moments the explorer tells apart in this schedule.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Rules {
    /// Each call of an operation is a point. If not, it happens as early as it can.
    pub(crate) calls_are_points: bool,
    /// There is a point inside each block. If not, no thread finds a resource taken only briefly.
    pub(crate) holds_are_points: bool,
    /// Tasks are woken one at a time, as they are outside. If not, all that can run are woken.
    pub(crate) tasks_take_turns: bool,
    /// A joint block holds what it has while it waits for the rest. If not, it waits for all at once.
    pub(crate) joint_locks_in_turn: bool,
}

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
    fn rules(&self) -> Rules;
    /// The virtual time at which the schedule began.
    fn start(&self) -> Instant;
    /// The virtual time, for the runtime's own use.
    fn now(&self) -> Instant;
    /// The virtual time, for the user's code.
    fn read_clock(&self, site: CallSite) -> Instant;
    /// The calling thread's timeout has fired.
    fn time_out(&self, deadline: Instant);
    /// Fires the timeout of a wait that has not queued, if queueing first could change nothing.
    fn time_out_unqueued(&self, deadline: Instant) -> bool;
    fn set_alarm(&self, due: Option<Instant>, waker: Waker) -> Arc<VirtualAlarm>;
    /// Wakes `waker` at some later moment, as the timer thread would.
    fn wake_later(&self, waker: Waker);
    /// Which of these resources comes first in memory. The answers of one schedule fit together.
    fn lowest_address(&self, addresses: &[usize], site: CallSite) -> usize;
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

/// To be called before blocking on a mutex whose holder may be suspended at a point, such as one in
/// a guard. It never unwinds.
#[inline]
#[track_caller]
pub(crate) fn wait_until(free: &dyn Fn() -> bool) {
    if let Some(scheduler) = current() {
        while !free() {
            scheduler.choose(&Point { free, ..Point::new(Action::Wake, Location::caller()) });
        }
    }
}

/// To be called with a lock just taken, so that another thread can find it so. It never unwinds.
#[inline(always)]
pub(crate) fn show_hold() {
    if let Some(scheduler) = current().filter(|scheduler| scheduler.rules().holds_are_points) {
        scheduler.choose(&Point::new(Action::Hold, Location::caller()));
    }
}
