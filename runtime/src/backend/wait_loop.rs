//! The steps of one wait, the same for every backend.
//!
//! A waiter holds its resources still, and looks whether the wait is over. If not, it joins their
//! queues, lets go and sleeps. A thread does that in a loop, and a task once in each poll (see `task`).

use super::options::WaitOptions;
use super::output::Outcome;
use crate::check::BlockEntry;
use crate::check::progress::{BlockedThread, Blocks, Interruption, Obstacle, Watchdog};
use crate::sched::{self, Action, Event, Point, Rules};
use crate::wait::{
    self, Claim, Deadline, Fairness, HeldBack, Owner, Parker, SleepEnd, Sleeper, SpinOutcome,
    deferred,
};
use std::sync::Arc;
use std::task::Waker;

/// A guarded block's dealings with its resources and their queues.
pub trait Wait {
    /// The resources, held still. Dropping this ends a block, and so scans their queues if needed.
    type Held;

    /// Holds the resources still again, and claims whatever the waiter was given. Once `deadline`
    /// has passed, the waiter gets a lock ahead of others.
    fn reacquire(&mut self, owner: Owner<'_>, deadline: Deadline) -> (Self::Held, Claim);
    /// What keeps the wait from running even if its guard holds, if anything does.
    fn held_back(&self, held: &mut Self::Held) -> Option<HeldBack>;
    fn guard_holds(&self, held: &mut Self::Held) -> bool;
    /// The deadline that is read from the state. `enqueue` has the waiter woken if that comes nearer.
    fn read_deadline(&mut self, _: &Self::Held) -> Deadline {
        Deadline::Never
    }
    /// Whether another woken waiter has yet to come back, and will then cause a scan.
    fn is_scan_coming(&self, held: &mut Self::Held) -> bool;
    /// Joins the queues, or stays in them. A task calls `set_waker` next.
    fn enqueue(&mut self, held: &mut Self::Held, owner: Owner<'_>);
    /// Gives a queued task its waker. Nothing may be held, since this clones and drops wakers.
    fn set_waker(&mut self, waker: &Waker);
    /// Leaves the queues, if the waiter is in them.
    fn dequeue(&mut self, held: &mut Self::Held, outcome: Outcome);
    /// Leaves the queues, if the waiter is in them, without holding the resources.
    fn cancel(&mut self);
    /// Lets go of the resources, calls `after_release`, and keeps the thread awake for a moment in
    /// case its wake-up comes soon.
    fn release_and_spin(
        &self,
        held: Self::Held,
        after_release: impl FnOnce(),
        _: &Parker,
        _: Deadline,
    ) -> SpinOutcome {
        drop(held);
        after_release();
        SpinOutcome::default()
    }
    /// Records what came of the last `release_and_spin`.
    fn record_spin(&self, _: &mut Self::Held, _: SpinOutcome) {}
    /// Whether `reacquire` would find no thread inside a block.
    fn is_free(&self) -> bool;
}

/// What is known of a wait's guard in the state that is held.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum GuardIs {
    #[default]
    Untested,
    /// It has just been tested, and nothing holds the wait back.
    False,
}

/// What a waiter knows as it looks whether its wait is over.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) claim: Claim,
    pub(super) guard: GuardIs,
    /// The deadline whose timer has fired. In a scenario the clock need not show that.
    pub(super) fired: Option<Deadline>,
    pub(super) interruption: Option<Interruption>,
}

/// Whether a wait is over.
pub(super) enum Status {
    /// It is, and the waiter has left the queues.
    Over(Outcome),
    /// It goes on, at most until this deadline.
    Pending(Deadline),
}

/// Decides whether the wait is over. `fixed` is the part of its deadline that is not read from the
/// state, or `None` if the wait has no deadline of any kind.
#[inline(always)]
#[track_caller]
pub(super) fn status<W: Wait>(
    wait: &mut W,
    held: &mut W::Held,
    Findings { claim, guard, fired, interruption }: Findings,
    fixed: Option<Deadline>,
    entry: Option<&BlockEntry>,
) -> Status {
    if let Some(panic) = claim.panic {
        wait.dequeue(held, Outcome::Abandoned);
        std::panic::resume_unwind(panic);
    }
    let held_back = if guard == GuardIs::False { None } else { wait.held_back(held) };
    if let Some(entry) = entry {
        sched::notify(Event::LookedAtQueue { site: entry.site, is_held_back: held_back.is_some() });
    }
    let may_run = guard == GuardIs::Untested && held_back.is_none() && wait.guard_holds(held);
    // A wait is not overdue if it is only a matter of time until it is woken.
    let interruption = interruption.filter(|interruption| match interruption {
        Interruption::Failed(_) => true,
        Interruption::Overdue(..) if may_run => !claim.was_woken && !wait.is_scan_coming(held),
        Interruption::Overdue(..) => held_back != Some(HeldBack::ByReservation),
    });
    if let Some((interruption, entry)) = interruption.zip(entry) {
        let (obstacle, outcome) = match held_back {
            _ if may_run => (Obstacle::NotWoken, Outcome::Ready),
            Some(HeldBack::ByOlderFifo) => (Obstacle::OlderWait, Outcome::Abandoned),
            _ => (Obstacle::FalseGuard, Outcome::Abandoned),
        };
        wait.dequeue(held, outcome);
        // This only returns if the thread is unwinding already.
        entry.raise(interruption.violation(entry.site, obstacle));
        return Status::Over(outcome);
    }
    if may_run {
        wait.dequeue(held, Outcome::Ready);
        return Status::Over(Outcome::Ready);
    }
    let Some(fixed) = fixed else { return Status::Pending(Deadline::Never) };
    let deadline = fixed.min(wait.read_deadline(held));
    if !deadline.has_passed() && fired.is_none_or(|fired| fired < deadline) {
        return Status::Pending(deadline);
    }
    sched::notify(Event::OutOfTime);
    note_timeout(deadline);
    wait.dequeue(held, Outcome::TimedOut);
    Status::Over(Outcome::TimedOut)
}

/// Adds a timeout to the schedule's table, with its deadline: nothing else shows that time has moved.
pub(super) fn note_timeout(deadline: Deadline) {
    sched::note(|| match (sched::current(), deadline) {
        (Some(scheduler), Deadline::At(at)) => {
            format!("times out, due at start + {:?}", at.duration_since(scheduler.start()))
        }
        _ => "times out".to_owned(),
    });
}

/// Blocks the thread until the wait is over.
#[track_caller]
pub(super) fn block<W: Wait>(
    wait: &mut W,
    mut held: W::Held,
    guard: GuardIs,
    mut options: WaitOptions,
    entry: Option<&BlockEntry>,
) -> (W::Held, Outcome) {
    let fixed = options.limit.start();
    let findings = Findings { guard, ..Findings::default() };
    let mut deadline = match status(wait, &mut held, findings, Some(fixed), entry) {
        Status::Over(outcome) => return (held, outcome),
        Status::Pending(deadline) => deadline,
    };
    if let (Some(scheduler), Deadline::At(at)) = (sched::current(), deadline)
        && deadline == fixed
        && !options.mode.must_queue()
        && !sched::has_rule(Rules::WHEN_IDLE)
    {
        // Queueing first would change nothing: the explorer also tries a later arrival.
        scheduler.time_out(at);
        note_timeout(deadline);
        return (held, Outcome::TimedOut);
    }
    let parker = Arc::new(Parker::default());
    let mut watchdog = entry.map(|entry| Watchdog::new(entry, Blocks::Thread));
    if let Some(watchdog) = &watchdog {
        watchdog.wake_on_failure(|| Sleeper::Thread(Arc::clone(&parker)));
    }
    loop {
        wait.enqueue(&mut held, Owner::Thread(&parker));
        let wake_tasks = || {
            let may_be_handed_lock = options.mode.fairness > Fairness::None;
            if !(may_be_handed_lock && deferred::leave_to_timer()) {
                BlockEntry::wake_tasks_now(entry);
            }
        };
        let spin = wait.release_and_spin(held, wake_tasks, &parker, deadline);
        let awoken = match entry.zip(watchdog.as_mut()) {
            _ if spin.was_woken => Awoken::ByUnpark,
            Some((entry, watchdog)) => {
                sleep_checked(&parker, deadline, entry, watchdog, &|| wait.is_free())
            }
            None if parker.park(deadline.instant()) => Awoken::ByUnpark,
            None => Awoken::ByDeadline,
        };
        let mut findings = Findings::default();
        match awoken {
            Awoken::ByUnpark => {}
            Awoken::ByDeadline => findings.fired = Some(deadline),
            Awoken::ByWatchdog(interruption) => findings.interruption = Some(interruption),
        }
        let lock_deadline = if findings.fired.is_some() { Deadline::Now } else { deadline };
        (held, findings.claim) = wait.reacquire(Owner::Thread(&parker), lock_deadline);
        wait.record_spin(&mut held, spin);
        if findings.interruption.is_none() {
            findings.interruption = watchdog.as_ref().and_then(Watchdog::failure);
        }
        deadline = match status(wait, &mut held, findings, Some(fixed), entry) {
            Status::Over(outcome) => return (held, outcome),
            Status::Pending(deadline) => deadline,
        };
    }
}

/// What has ended a thread's sleep.
#[expect(clippy::enum_variant_names)]
enum Awoken {
    ByUnpark,
    ByDeadline,
    ByWatchdog(Interruption),
}

/// Sleeps, and wakes now and then to ask the watchdog whether to go on.
fn sleep_checked(
    parker: &Parker,
    deadline: Deadline,
    entry: &BlockEntry,
    watchdog: &mut Watchdog,
    free: &dyn Fn() -> bool,
) -> Awoken {
    let is_blocked = deadline == Deadline::Never;
    let _blocked = is_blocked.then(BlockedThread::begin);
    let objects = &entry.objects();
    let point = Point { objects, free, ..Point::new(Action::Wake, entry.site) };
    sched::note(|| "waits".to_owned());
    loop {
        if let Some(interruption) = watchdog.interruption(is_blocked) {
            return Awoken::ByWatchdog(interruption);
        }
        let until = deadline.min(Deadline::at(watchdog.next_look(is_blocked)));
        match wait::sleep(parker, until, &point) {
            SleepEnd::Unparked => return Awoken::ByUnpark,
            SleepEnd::TimedOut if until == deadline => return Awoken::ByDeadline,
            SleepEnd::TimedOut => {}
            SleepEnd::TornDown => return Awoken::ByWatchdog(Interruption::Failed(String::new())),
        }
    }
}

/// Tells the explorer what a guard gave when it was evaluated ahead of its block.
pub(super) fn foresee(holds: bool) -> bool {
    sched::notify(Event::GuardTestedEarly(holds));
    holds
}
