//! The course of one wait, the same for every backend.
//!
//! A waiter seizes its resources, and looks whether the wait is over. If not, it joins their queues,
//! lets go and sleeps. A thread does that in a loop, and a task once in each poll (see `task`).

use super::options::Terms;
use super::output::Outcome;
use crate::check::BlockEntry;
use crate::check::progress::{BlockedThread, Blocks, Interruption, Obstacle, Watchdog};
use crate::sched::{self, Action, Event, Point, Rules};
use crate::wait::{
    self, Deadline, Linger, Lingered, Signal, Sleeper, Standing, ThreadSignal, Turn, Woke,
};
use std::sync::Arc;
use std::task::Waker;

/// A guarded block's dealings with the queues of its resources.
pub trait Wait {
    /// The resources, held still. Dropping it passes the turn on.
    type Seized;

    /// Holds the resources still, and takes back whatever the waiter was given. A thread passes
    /// the signal that it is queued with. If the wait has `expired`, it does not compete for a lock.
    fn seize(&mut self, signal: Option<&Arc<Signal>>, expired: bool) -> (Self::Seized, Turn);
    fn standing(&self, seized: &mut Self::Seized) -> Standing;
    fn guard_holds(&self, seized: &mut Self::Seized) -> bool;
    /// The deadline that is read from the state. `enqueue` has the waiter woken when that changes.
    fn read_deadline(&mut self, _: &Self::Seized) -> Deadline {
        Deadline::Never
    }
    /// Whether a woken waiter has yet to arrive, and will then look at this one.
    fn is_next_in_line(&self, seized: &mut Self::Seized) -> bool;
    /// Joins the queues, or stays in them. A task passes no signal, and calls `set_waker` next.
    /// Returns how long a thread should linger.
    fn enqueue(&mut self, seized: &mut Self::Seized, signal: Option<&Arc<Signal>>) -> Linger;
    /// The same as dropping it, but certain to be inlined.
    fn release(_: Self::Seized) {}
    /// To be called with nothing held, since it clones and drops wakers.
    fn set_waker(&mut self, waker: &Waker);
    /// Leaves the queues, if it is in them. `runs` says that its body is about to.
    fn dequeue(&mut self, seized: &mut Self::Seized, runs: bool);
    fn lingered(&self, _: &mut Self::Seized, _: Lingered) {}
    /// Whether `seize` would find no thread inside a block.
    fn is_free(&self) -> bool;
    /// Leaves the queues, if it is in them, without having them seized.
    fn leave(&mut self);
}

/// What a waiter knows as it looks whether its wait is over.
#[derive(Default)]
pub(super) struct Arrival {
    pub(super) turn: Turn,
    /// Its guard has just been found false in this state.
    pub(super) is_false: bool,
    /// The deadline whose timer has fired. In a scenario the clock need not show that.
    pub(super) fired: Option<Deadline>,
    pub(super) interruption: Option<Interruption>,
}

/// Decides whether the wait is over. If so, the waiter has left the queues. `Err` is its deadline.
/// `fixed` is the part of that which is not read from the state. `None` means no deadline of any kind.
#[inline(always)]
#[track_caller]
pub(super) fn resolve<W: Wait>(
    wait: &mut W,
    seized: &mut W::Seized,
    Arrival { turn, is_false, fired, interruption }: Arrival,
    fixed: Option<Deadline>,
    entry: Option<&BlockEntry>,
) -> Result<Outcome, Deadline> {
    if let Some(panic) = turn.panic {
        wait.dequeue(seized, false);
        std::panic::resume_unwind(panic);
    }
    let standing = if is_false { Standing::Free } else { wait.standing(seized) };
    if let Some(entry) = entry {
        sched::notify(Event::HeldBack(entry.site, standing != Standing::Free));
    }
    let admitted = !is_false && standing == Standing::Free && wait.guard_holds(seized);
    // A wait is not overdue if it is only a matter of time until its turn.
    let interruption = interruption.filter(|interruption| match interruption {
        Interruption::Failed(_) => true,
        Interruption::Overdue(..) if admitted => !turn.woken && !wait.is_next_in_line(seized),
        Interruption::Overdue(..) => standing != Standing::Promised,
    });
    if let Some((interruption, entry)) = interruption.zip(entry) {
        let obstacle = match standing {
            _ if admitted => Obstacle::NotWoken,
            Standing::Behind => Obstacle::OlderWait,
            _ => Obstacle::FalseGuard,
        };
        wait.dequeue(seized, admitted);
        entry.raise(interruption.violation(entry.site, obstacle));
        return Ok(if admitted { Outcome::Ready } else { Outcome::Abandoned });
    }
    if !admitted {
        let Some(fixed) = fixed else { return Err(Deadline::Never) };
        let deadline = fixed.min(wait.read_deadline(seized));
        if !deadline.has_passed() && fired.is_none_or(|fired| fired < deadline) {
            return Err(deadline);
        }
        sched::notify(Event::OutOfTime);
        note_timeout(deadline);
    }
    wait.dequeue(seized, admitted);
    Ok(if admitted { Outcome::Ready } else { Outcome::TimedOut })
}

/// Gives the deadline, since nothing else in the table shows that time has moved.
pub(super) fn note_timeout(deadline: Deadline) {
    sched::note(|| match (sched::current(), deadline) {
        (Some(scheduler), Deadline::At(at)) => {
            format!("times out, due at start + {:?}", at.duration_since(scheduler.start()))
        }
        _ => "times out".to_owned(),
    });
}

/// Blocks the thread until the wait is over. `is_false` says that it has just found its guard so.
#[track_caller]
pub(super) fn block<W: Wait>(
    wait: &mut W,
    mut seized: W::Seized,
    is_false: bool,
    mut terms: Terms,
    entry: Option<&BlockEntry>,
) -> (W::Seized, Outcome) {
    terms.start();
    let mut arrival = Arrival { is_false, ..Arrival::default() };
    let mut deadline = match resolve(wait, &mut seized, arrival, Some(terms.deadline), entry) {
        Ok(outcome) => return (seized, outcome),
        Err(deadline) => deadline,
    };
    if let (Some(scheduler), Deadline::At(at)) = (sched::current(), deadline)
        && (deadline == terms.deadline && !terms.manner.must_queue())
        && !sched::has_rule(Rules::WHEN_IDLE)
    {
        // Queueing first would change nothing: the explorer also tries a later arrival.
        scheduler.time_out(at);
        note_timeout(deadline);
        return (seized, Outcome::TimedOut);
    }
    let signal = ThreadSignal::take();
    let mut watchdog = entry.map(|entry| Watchdog::new(entry, Blocks::Thread));
    if let Some(watchdog) = &watchdog {
        watchdog.wake_on_failure(|| Sleeper::Thread(Arc::clone(&signal)));
    }
    loop {
        let linger = wait.enqueue(&mut seized, Some(&signal));
        W::release(seized);
        BlockEntry::wake_tasks_now(entry);
        let lingered = linger.on(&signal, deadline);
        let (timed_out, interruption) = match entry.zip(watchdog.as_mut()) {
            _ if lingered.was_woken() => (false, None),
            None => (!signal.wait(deadline.instant()), None),
            Some((entry, watchdog)) => {
                sleep_checked(&signal, deadline, entry, watchdog, &|| wait.is_free())
            }
        };
        let turn;
        (seized, turn) = wait.seize(Some(&signal), timed_out);
        wait.lingered(&mut seized, lingered);
        let interruption = interruption.or_else(|| watchdog.as_ref()?.failure());
        arrival =
            Arrival { turn, is_false: false, fired: timed_out.then_some(deadline), interruption };
        deadline = match resolve(wait, &mut seized, arrival, Some(terms.deadline), entry) {
            Ok(outcome) => return (seized, outcome),
            Err(deadline) => deadline,
        };
    }
}

/// Returns whether the deadline passed, and any other reason to stop waiting.
fn sleep_checked(
    signal: &Signal,
    deadline: Deadline,
    entry: &BlockEntry,
    watchdog: &mut Watchdog,
    free: &dyn Fn() -> bool,
) -> (bool, Option<Interruption>) {
    let is_blocked = deadline == Deadline::Never;
    let _blocked = is_blocked.then(BlockedThread::begin);
    let objects = &entry.objects();
    let point = Point { objects, free, ..Point::new(Action::Wake, entry.site) };
    sched::note(|| "waits".to_owned());
    loop {
        if let Some(interruption) = watchdog.interruption(is_blocked) {
            return (false, Some(interruption));
        }
        let until = deadline.min(Deadline::at(watchdog.next_look(is_blocked)));
        match wait::sleep(signal, until, &point) {
            Woke::Signalled => return (false, None),
            Woke::TimedOut if until == deadline => return (true, None),
            Woke::TimedOut => {}
            Woke::TornDown => return (false, Some(Interruption::Failed(String::new()))),
        }
    }
}

/// Tells the explorer what a guard gave when it was evaluated ahead of its block.
pub(super) fn foresee(holds: bool) -> bool {
    sched::notify(Event::Foresaw(holds));
    holds
}
