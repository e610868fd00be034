//! The one place where threads block and switch, and so where the explorer comes in.

#![cfg_attr(not(feature = "explore"), allow(dead_code))]

use crate::check::{Contract, Site, Source};
use crate::wait::{Deadline, Signal};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// What a step does to an object, which decides whether two steps may be reordered.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Access {
    Read,
    /// The start or end of a rely, which notices reads as well as writes.
    Watch,
    Write,
}

/// Replay strings depend on the order of these.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Block,
    Commit,
    Wake,
    Call,
    Return,
    Join,
    Yield,
    Poll,
    Cancel,
}

/// The object that all yields write, so that they are tried in every order.
pub(crate) const YIELDS: u32 = 0;

/// A place where another thread may run first.
pub(crate) struct Point<'a> {
    pub(crate) action: Action,
    pub(crate) site: Site,
    pub(crate) objects: &'a [u32],
    pub(crate) access: Access,
    /// Whether the thread can go on without blocking on a lock.
    pub(crate) free: &'a dyn Fn() -> bool,
    /// Whether what it waits for has happened.
    pub(crate) enabled: &'a dyn Fn() -> bool,
    /// Whether going on would do more than queue up, which changes no outcome.
    pub(crate) useful: &'a dyn Fn() -> bool,
}

impl Point<'static> {
    pub(crate) fn new(action: Action, site: Site) -> Self {
        let yes = &|| true;
        let access = Access::Write;
        Self { action, site, objects: &[], access, free: yes, enabled: yes, useful: yes }
    }
}

/// What the explorer records, for its reports and its judgement of liveness.
pub(crate) enum Event<'a> {
    Reached(Source),
    Tested(Source),
    /// An operation with a termination condition was called.
    Promised(&'a Arc<Contract>),
    /// An operation returned without a step, so the moment of its call mattered.
    Stepless,
    /// A `with_async!` in this operation is pending.
    Awaits(Site, Option<&'static str>),
    /// The scenario broke a rule of exploration.
    Rejected(&'a str),
    Violated(&'a str),
    /// A thread's or a scope's closure panicked. If it is never joined, the schedule fails.
    Panicked(&'a str),
    /// A scope is resuming a panic.
    Resumed,
    /// A remark for the schedule's table, rendered only if that is being drawn.
    Note(&'a dyn Fn() -> String),
}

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
    fn touch(&self, object: u32, access: Access);
    fn record(&self, event: Event<'_>);
    fn is_drawing(&self) -> bool;
    fn calls_are_choices(&self) -> bool;
    /// The calling thread, and how often it has been chosen.
    fn moment(&self) -> Moment;
    /// Whether that thread has not been chosen since.
    fn is_still_at(&self, moment: Moment) -> bool;
    fn new_object(&self) -> Object;
    fn owns(&self, object: &Object) -> bool;
    fn spawn(&self, site: Site, body: Box<dyn FnOnce()>) -> u32;
    /// Orders the current step after all that the finished `thread` did, its panic included.
    fn joined(&self, thread: u32);
}

#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) thread: u32,
    pub(crate) turns: u32,
}

/// Something that threads share, numbered within the schedule that made it.
pub(crate) struct Object {
    pub(crate) index: u32,
    pub(crate) schedule: Arc<Schedule>,
}

#[derive(Default)]
pub(crate) struct Schedule {
    pub(crate) ended: AtomicBool,
    /// The complaint about a real thread that used one of its resources.
    pub(crate) intrusion: std::sync::OnceLock<String>,
}

/// The explorer, if the calling thread belongs to a scenario.
#[inline]
pub(crate) fn current() -> Option<&'static dyn Scheduler> {
    #[cfg(feature = "explore")]
    return crate::explore::scheduler();
    #[cfg(not(feature = "explore"))]
    None
}

#[inline]
pub(crate) fn exploring() -> bool {
    current().is_some()
}

pub(crate) fn is_unwinding() -> bool {
    std::thread::panicking() && current().is_none_or(Scheduler::is_unwinding)
}

#[inline]
pub(crate) fn record(event: Event<'_>) {
    if let Some(scheduler) = current() {
        scheduler.record(event);
    }
}

pub(crate) fn note(text: impl Fn() -> String) {
    record(Event::Note(&text));
}

/// A choice from which a thread of a failed schedule does not return, if it can help it.
pub(crate) fn switch(point: &Point<'_>) {
    if let Some(scheduler) = current()
        && !scheduler.choose(point)
    {
        scheduler.unwind();
    }
}

/// Refuses a resource that real threads and a scenario, or two schedules, would share.
#[inline]
pub(crate) fn admit(object: Option<&Object>, name: &str, site: Site) {
    match (current(), object) {
        (None, None) => {}
        (Some(scheduler), Some(object)) if scheduler.owns(object) => {}
        (None, Some(object)) if object.schedule.ended.load(Relaxed) => {}
        (scheduler, object) => refuse(scheduler, object, name, site),
    }
}

/// Catches the resource that only real threads have used, since creating it told nobody.
pub(crate) fn admit_drop(object: Option<&Object>, name: &str) {
    if object.is_none() && exploring() {
        record(Event::Rejected(&format!(
            "a `std::thread` used the scenario's `{name}`\n  help: {SPAWN}"
        )));
    }
}

const SPAWN: &str = "start a scenario's threads with `relyguar::thread::{scope, spawn}`";
const CREATE: &str = "create resources inside the scenario, not in a `static` or a capture";

#[cold]
fn refuse(scheduler: Option<&dyn Scheduler>, object: Option<&Object>, name: &str, site: Site) {
    let complaint = match (scheduler, object) {
        (Some(_), Some(_)) => format!(
            "the scenario is not deterministic: the `{name}` used at {site} was kept from \
             another schedule\n  help: {CREATE}"
        ),
        (Some(_), None) => format!(
            "the `{name}` used at {site} was first used outside the scenario, or from a \
             `std::thread`\n  help: {CREATE}\n  help: {SPAWN}"
        ),
        (None, _) => format!(
            "a `std::thread` used the `{name}` of a running scenario at {site}\n  \
             help: {SPAWN}\n  help: {CREATE}"
        ),
    };
    if let Some(scheduler) = scheduler {
        scheduler.record(Event::Rejected(&complaint));
        return scheduler.unwind();
    }
    if let Some(object) = object {
        object.schedule.intrusion.get_or_init(|| complaint.clone());
    }
    if !std::thread::panicking() {
        std::panic::panic_any(complaint);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Woke {
    Signalled,
    TimedOut,
    TornDown,
}

/// Blocks until `signal` is raised. An explored thread also waits until its lock is `free`.
pub(crate) fn sleep(signal: &Signal, deadline: Deadline, point: &Point<'_>) -> Woke {
    let signalled = match current() {
        None => signal.wait(deadline),
        Some(scheduler) => {
            let enabled = &|| deadline != Deadline::Never || signal.is_raised();
            if !scheduler.choose(&Point { enabled, ..*point }) {
                return Woke::TornDown;
            }
            signal.lower()
        }
    };
    if signalled { Woke::Signalled } else { Woke::TimedOut }
}
