//! What the user's code reads from the clock.
//!
//! A real thread can be held up anywhere, so a real reading is later than the deadline that was
//! waited for, and a lease can run out although no timer is set for it. Unless time only moves when
//! all threads are idle, one reading in each schedule may therefore be late.

use crate::check::report::panic_hook::is_in_clause;
use crate::explore::engine::baton::execution;
use crate::explore::engine::execution::Lateness;
use crate::sched::{self, Access, Action, CallSite, ObjectId, Point, Rules, Scheduler};
use std::time::Instant;

/// See [`Timekeeper::read_clock`](crate::sched::Timekeeper::read_clock).
pub(super) fn read(scheduler: &dyn Scheduler, site: CallSite) -> Instant {
    let rules = scheduler.rules();
    // Time moves without any write, so a guard that reads it can change by itself.
    scheduler.require_own_thread();
    let is_point = rules.has(Rules::CLOCK) && !is_in_clause();
    let mut lateness = None;
    if is_point {
        lateness = choose_lateness(scheduler, site);
        sched::stop_or_unwind(&Point {
            objects: &[ObjectId::CLOCK],
            access: Access::Read,
            ..Point::new(Action::Clock, site)
        });
    }
    let (now, is_late) = execution(|execution| {
        if !rules.has(Rules::WHEN_IDLE) {
            execution.needs |= Rules::CLOCK;
            execution.clock.share();
        }
        // Another thread may have had the schedule's one late reading since the choice.
        let lateness = lateness.filter(|_| !execution.clock.has_been_read_late());
        if let Some(lateness) = lateness {
            execution.clock.delay(lateness, rules);
            execution.timed_out_early = true;
        }
        if execution.clock.step_past_deadline(execution.current) || lateness.is_some() {
            execution.touch(ObjectId::CLOCK, Access::Write);
        }
        (execution.clock.read(execution.current), lateness.is_some())
    });
    if is_point {
        let how = if is_late { "is held up, then reads" } else { "reads" };
        sched::note(|| format!("{how} the clock: start + {:?}", now - scheduler.start()));
    }
    now
}

/// Chooses whether the next reading is late. The choice is a point of its own, so that readings
/// which are on time still commute.
fn choose_lateness(scheduler: &dyn Scheduler, site: CallSite) -> Option<Lateness> {
    const OPTIONS: [Option<Lateness>; 3] = [None, Some(Lateness::Slight), Some(Lateness::Long)];
    let is_offered = execution(|execution| {
        // With no other reading or timer to compare it with, a late reading is only a later start.
        let is_first = execution.threads.len() == 1 && execution.clock.is_unused();
        !is_first
            && !execution.rules.has(Rules::WHEN_IDLE)
            && !execution.clock.has_been_read_late()
            && execution.may_offer_at(site)
    });
    if is_offered { OPTIONS[scheduler.choose_mishap(OPTIONS.len() as u32, site)] } else { None }
}

/// See [`Timekeeper::note_instant`](crate::sched::Timekeeper::note_instant).
pub(super) fn note_instant(instant: Instant) {
    if is_in_clause() {
        return;
    }
    execution(|execution| {
        let may_be_late = execution.rules.has(Rules::CLOCK)
            && !execution.rules.has(Rules::WHEN_IDLE | Rules::BEFORE_VERSION_3);
        // A guard that is tested ahead of its block belongs to no step.
        if may_be_late && !execution.is_testing_guard {
            // How far a late reading goes depends on whether it comes after this.
            execution.touch(ObjectId::CLOCK, Access::Read);
            execution.clock.note_instant(instant);
        }
    });
}
