//! The explorer's trait, and the calling thread's way to it.

use super::alarm::Timekeeper;
use super::event::Event;
use super::ids::{CallSite, Object, ObjectId, Schedule, ThreadId};
use super::point::{Access, Action, Point};
use super::rules::Rules;
use super::shadow::{Shadow, ShadowKey};
use std::any::Any;
use std::cell::Cell;
use std::panic::Location;
use std::sync::Arc;
use std::time::Instant;

/// The explorer, as a scenario's threads see it.
pub(crate) trait Scheduler: Timekeeper {
    /// Lets other threads run. `false` means the schedule has failed and is being torn down.
    fn stop_at(&self, point: &Point<'_>) -> bool;
    /// See [`after_step`].
    fn after_step(&self, site: CallSite);
    /// Returns a number below `options`. Each is tried, in some schedule.
    fn choose(&self, options: usize, objects: &[ObjectId], site: CallSite) -> usize;
    /// As `choose`, where each option but the first is a [mishap](Point::offers_mishaps).
    fn choose_mishap(&self, options: u32, site: CallSite) -> usize;
    /// Whether something that may fail for no reason does so now. It does at most once in a thread.
    fn fails_spuriously(&self, site: CallSite) -> bool;
    /// Unwinds a guard that the explorer is evaluating from outside, where it cannot block or
    /// spawn. Its own thread evaluates it instead.
    fn require_own_thread(&self);
    /// Unwinds the calling thread of a failed schedule, unless it is unwinding already.
    fn unwind(&self);
    /// Suspends the calling thread for good.
    fn halt(&self) -> !;
    /// Whether the calling thread is running its thread-local destructors.
    fn is_exiting(&self) -> bool;
    fn is_torn_down(&self) -> bool;
    /// Whether the schedule is being torn down, or will be at its next point.
    fn is_over(&self) -> bool;
    /// Adds to what the current step has touched.
    fn touch(&self, object: ObjectId, access: Access);
    fn notify(&self, event: Event<'_>);
    /// How many rows its table has so far, if this schedule is being run for that.
    fn rows_drawn(&self) -> Option<usize>;
    fn rules(&self) -> Rules;
    /// The virtual time at which the schedule began.
    fn start(&self) -> Instant;
    /// The virtual time, for the runtime's own use.
    fn now(&self) -> Instant;
    /// The calling thread's timeout has fired.
    fn time_out(&self, deadline: Instant);
    /// Which of these resources comes first in memory. The answers of one schedule fit together.
    fn lowest_address(&self, objects: &[ObjectId], site: CallSite) -> ObjectId;
    /// Whether `contract` was [called early](Event::CalledEarly), and its thread has not run since.
    /// A slower thread would then be making the call now, so the current state must suit it too.
    fn could_be_called_now(&self, contract: &dyn Any) -> bool;
    /// The calling thread.
    fn thread(&self) -> ThreadId;
    /// How many steps have begun in this schedule.
    fn transitions(&self) -> usize;
    /// Returns whether the calling thread is in a call of a component's operation, and had yet to act.
    fn leave_start_of_call(&self) -> bool;
    fn new_object(&self) -> Object;
    /// The shadow of the value that has this unique `key`.
    fn shadow(&self, key: ShadowKey) -> Arc<Shadow>;
    /// That value is gone, and another has its key.
    fn forget_shadow(&self, key: ShadowKey);
    fn schedule(&self) -> Arc<Schedule>;
    /// Whether `object` was made in the running schedule. If so, the calling thread is one of its users.
    fn admits(&self, object: &Object) -> bool;
    /// Once the schedule [is over](Self::is_over), this leaks `body` and returns the calling thread.
    fn spawn(
        &self,
        builder: std::thread::Builder,
        site: CallSite,
        body: Box<dyn FnOnce() + Send>,
    ) -> std::io::Result<(ThreadId, std::thread::Thread)>;
    /// Whether `thread` has run its closure and its thread-local destructors.
    fn has_ended(&self, thread: ThreadId) -> bool;
    /// Orders the current step after the end of `thread`, and takes over its panic.
    fn joined(&self, thread: ThreadId, joined: Joined);
}

/// How much of a thread a join has waited for.
#[derive(Clone, Copy)]
pub(crate) enum Joined {
    /// Its closure, as the end of a scope does.
    Closure,
    /// Its thread-local destructors too, as `JoinHandle::join` does.
    Thread,
}

/// Whether this build can run scenarios. Resources pass their points as part of their checks.
pub(crate) const CAN_EXPLORE: bool = cfg!(all(
    feature = "testing",
    any(debug_assertions, feature = "checks", relyguar_instrumented)
));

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
    if CAN_EXPLORE { CURRENT.get() } else { None }
}

#[inline]
pub(crate) fn exploring() -> bool {
    current().is_some()
}

/// Whether the calling thread is in a scenario that has any of these rules.
#[inline]
pub(crate) fn has_rule(rules: Rules) -> bool {
    current().is_some_and(|scheduler| scheduler.rules().has(rules))
}

/// Whether a panic of the calling thread would abort the process, as far as that is known.
pub(crate) fn is_unwinding() -> bool {
    std::thread::panicking() || current().is_some_and(Scheduler::is_exiting)
}

/// Whether the calling thread is only running to clear up after a schedule.
#[inline]
pub(crate) fn is_torn_down() -> bool {
    current().is_some_and(Scheduler::is_torn_down)
}

#[inline]
pub(crate) fn touch(object: ObjectId, access: Access) {
    if let Some(scheduler) = current() {
        scheduler.touch(object, access);
    }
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
#[inline]
pub(crate) fn stop_or_unwind(point: &Point<'_>) {
    if let Some(scheduler) = current()
        && !scheduler.stop_at(point)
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
            scheduler.stop_at(&Point { free, ..Point::new(Action::Wake, Location::caller()) });
        }
    }
}

/// Passes a point that a replay string of version 1 does not know. It never unwinds.
#[inline]
pub(crate) fn stop_unless_version_1(point: &Point<'_>) {
    if let Some(scheduler) = current().filter(|_| !has_rule(Rules::VERSION_1)) {
        scheduler.stop_at(point);
    }
}

/// To be called once the step at `site` is over: its locks are free, and its wakers have been
/// called. Another thread can then run before the code that follows. It never unwinds.
#[inline(always)]
pub(crate) fn after_step(site: CallSite) {
    if let Some(scheduler) = current() {
        scheduler.after_step(site);
    }
}

/// Calls [`after_step`] when it is dropped.
pub struct AfterStep(pub(crate) CallSite);

impl Drop for AfterStep {
    #[inline(always)]
    fn drop(&mut self) {
        after_step(self.0);
    }
}

/// To be called before unlocking, so that another thread can find the lock taken. It never unwinds.
#[inline(always)]
pub(crate) fn show_hold() {
    if has_rule(Rules::HOLDS) {
        stop_unless_version_1(&Point::new(Action::Hold, Location::caller()));
    }
}
