//! The calling thread's way to the explorer. Outside a scenario, each of these does nothing.
//!
//! There are three ways to pass a point, which differ in what they do when the schedule is over:
//!
//! | function | during a teardown | for |
//! |---|---|---|
//! | [`stop_or_unwind`] | unwinds | most points |
//! | [`Scheduler::stop_at`] | returns `false` | a caller that must clear up first, or must not unwind |
//! | [`stop_unless_version_1`] | returns | a point that waits for nothing, and that the first format of replay strings lacks |

use super::event::Event;
use super::ids::{CallSite, ObjectId};
use super::point::{Access, Action, Point};
use super::rules::Rules;
use super::scheduler::Scheduler;
use std::cell::Cell;
use std::panic::Location;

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

/// Whether the calling thread belongs to a scenario.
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

/// Adds to what the current transition has touched.
#[inline]
pub(crate) fn touch(object: ObjectId, access: Access) {
    if let Some(scheduler) = current() {
        scheduler.touch(object, access);
    }
}

/// Tells the explorer of an event.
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

/// Lets other threads run until a mutex is `free`. It never unwinds.
///
/// To be called before blocking on a mutex whose holder may be suspended at a point, such as one in
/// a guard.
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
    if let Some(scheduler) = current()
        && !scheduler.rules().has(Rules::VERSION_1)
    {
        scheduler.stop_at(point);
    }
}

/// Lets another thread run between a step and the code that follows it. It never unwinds.
///
/// To be called once the step at `site` is over: its locks are free, and its wakers have been
/// called.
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

/// Lets another thread find a lock taken. To be called just before unlocking. It never unwinds.
#[inline(always)]
pub(crate) fn show_hold() {
    if has_rule(Rules::HOLDS) {
        stop_unless_version_1(&Point::new(Action::Hold, Location::caller()));
    }
}
