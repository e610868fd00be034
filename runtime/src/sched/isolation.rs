//! Refuses a resource that a scenario shares with ordinary threads, or with another schedule.

use super::current::{current, exploring, notify};
use super::event::Event;
use super::ids::{CallSite, Object, Schedule};
use super::scheduler::Scheduler;
use std::sync::atomic::Ordering::Relaxed;

/// Refuses a resource that belongs elsewhere. To be called at each use of one.
///
/// `object` is `None` if its first use was in no scenario.
#[inline]
pub(crate) fn admit(object: Option<&Object>, name: &str, site: CallSite) {
    match (current(), object) {
        (None, None) => {}
        (Some(scheduler), Some(object)) if scheduler.admits(object) => {}
        (None, Some(object)) if object.schedule.ended.load(Relaxed) => {}
        (scheduler, object) => refuse(scheduler, object, name, site),
    }
}

/// Refuses a resource that a scenario drops, and that only ordinary threads have used. Nothing
/// shows that sooner, since creating a resource tells nobody.
pub(crate) fn admit_drop(object: Option<&Object>, name: &str) {
    if object.is_none() && exploring() {
        notify(Event::Rejected(&format!(
            "a `std::thread` used the scenario's `{name}`\n  help: {SPAWN}"
        )));
    }
}

/// Refuses, in a scenario, a resource that has no checks and so no points. To be called at each use
/// of one.
#[inline(always)]
pub(crate) fn refuse_unchecked(name: &str) {
    if let Some(scheduler) = current() {
        scheduler.notify(Event::Rejected(&format!(
            "the explorer cannot see `{name}`: its crate was built without debug assertions\n  \
             help: add `--features relyguar/checks`"
        )));
        scheduler.unwind();
    }
}

/// Notes that a thread which is in no scenario is about to use something that `schedule` has used,
/// even if that schedule has ended. `action` is, say, "used the scenario's `Mutex` at a.rs:1:2".
#[cold]
pub(crate) fn report_foreign_use(schedule: &Schedule, action: std::fmt::Arguments<'_>) {
    let thread = std::thread::current();
    let foreign_use = &schedule.foreign_use;
    if foreign_use.explorer == Some(thread.id()) {
        return;
    }
    foreign_use.complaint.get_or_init(|| {
        let name = match thread.name() {
            Some(name) => format!("'{name}'"),
            None => format!("{:?}", thread.id()),
        };
        format!(
            "a `std::thread` ({name}) {action}, and the explorer neither orders such a thread nor \
             waits for it: {SPAWN}"
        )
    });
}

const SPAWN: &str = "start a scenario's threads with `relyguar::thread::{scope, spawn}`, or see \
    std's with `cargo relyguar test`";
const CREATE: &str = "create resources inside the scenario, not in a `static` or a capture";

#[cold]
fn refuse(scheduler: Option<&dyn Scheduler>, object: Option<&Object>, name: &str, site: CallSite) {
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
        scheduler.notify(match object {
            Some(_) => Event::KeptResource(&complaint),
            None => Event::Rejected(&complaint),
        });
        return scheduler.unwind();
    }
    if let Some(object) = object {
        object.schedule.intrusion.get_or_init(|| complaint.clone());
    }
    if !std::thread::panicking() {
        std::panic::panic_any(complaint);
    }
}
