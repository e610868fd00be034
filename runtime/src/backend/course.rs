//! The course of one wait, the same for every backend.
//!
//! A waiter seizes its resources, and looks whether the wait is over. If not, it joins their queues,
//! lets go and sleeps. A thread does that in a loop, and a task once in each poll.

use super::options::Terms;
use super::output::{Outcome, Yield};
use crate::check::BlockEntry;
use crate::check::progress::{BlockedThread, Blocks, Interruption, Obstacle, Watchdog};
use crate::check::resource::context;
use crate::sched::{self, Action, Event, Point, Rules};
use crate::wait::{
    self, Alarm, Deadline, InBlock, Linger, Lingered, Signal, Sleeper, Standing, ThreadSignal,
    Turn, Woke, deferred,
};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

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
struct Arrival {
    turn: Turn,
    /// Its guard has just been found false in this state.
    is_false: bool,
    /// The deadline whose timer has fired. In a scenario the clock need not show that.
    fired: Option<Deadline>,
    interruption: Option<Interruption>,
}

/// Decides whether the wait is over. If so, the waiter has left the queues. `Err` is its deadline.
/// `fixed` is the part of that which is not read from the state. `None` means no deadline of any kind.
#[inline(always)]
#[track_caller]
fn resolve<W: Wait>(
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
fn note_timeout(deadline: Deadline) {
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

/// What a task keeps between the polls of one wait.
pub(super) struct TaskWait {
    pub(super) terms: Terms,
    /// Whether its operation has nothing else to do while this is pending.
    awaited_directly: bool,
    /// Out of line, since most waits need none.
    alarms: Option<Box<Alarms>>,
}

/// What wakes a task besides its turn.
#[derive(Default)]
struct Alarms {
    watchdog: Option<Watchdog>,
    /// The deadline as it stood at the last poll, and the alarm for it or for the watchdog.
    deadline: Option<Deadline>,
    alarm: Option<Alarm>,
}

impl Drop for Alarms {
    fn drop(&mut self) {
        let _in_block = InBlock::new();
        deferred::discard(self.alarm.as_mut().and_then(Alarm::cancel));
    }
}

impl TaskWait {
    #[inline]
    pub(super) fn new(terms: Terms, awaited_directly: bool) -> Self {
        Self { terms, awaited_directly, alarms: None }
    }

    /// Whether a poll is likely to find that the wait has timed out.
    #[inline(always)]
    pub(super) fn has_expired(&self) -> bool {
        self.alarms.as_ref().and_then(|alarms| alarms.deadline).is_some_and(Deadline::has_passed)
    }

    /// One poll, which starts with the resources seized. See [`block`] for `is_false`.
    ///
    /// `Y` says whether the wait can time out. If not, the code for deadlines compiles away.
    #[inline(always)]
    #[track_caller]
    pub(super) fn poll<Y: Yield, W: Wait>(
        &mut self,
        cx: &mut Context<'_>,
        wait: &mut W,
        (mut seized, turn): (W::Seized, Turn),
        is_false: bool,
        entry: Option<&BlockEntry>,
    ) -> Poll<(W::Seized, Outcome)> {
        let needs_alarms = Y::MAY_GIVE_UP || entry.is_some();
        let fixed = Y::MAY_GIVE_UP.then(|| (self.terms.start(), self.terms.deadline).1);
        let mut arrival = Arrival { turn, is_false, ..Arrival::default() };
        if needs_alarms
            && let Some(Alarms { watchdog, deadline, alarm }) = self.alarms.as_deref_mut()
        {
            let is_blocked = *deadline == Some(Deadline::Never);
            arrival.fired = deadline.filter(|_| alarm.as_ref().is_some_and(Alarm::has_rung_early));
            arrival.interruption = watchdog.as_mut().and_then(|dog| dog.interruption(is_blocked));
        }
        let deadline = match resolve(wait, &mut seized, arrival, fixed, entry) {
            Ok(outcome) => return Poll::Ready((seized, outcome)),
            Err(deadline) => deadline,
        };
        if let (Some(scheduler), Some(entry), Deadline::At(at)) =
            (sched::current(), entry, deadline)
            && scheduler.expires_now(at, entry.site)
        {
            note_timeout(deadline);
            wait.dequeue(&mut seized, false);
            return Poll::Ready((seized, Outcome::TimedOut));
        }
        wait.enqueue(&mut seized, None);
        W::release(seized);
        BlockEntry::outside(
            entry,
            #[inline(always)]
            || {
                wait.set_waker(cx.waker());
                if needs_alarms
                    && (entry.is_some() || deadline != Deadline::Never || self.alarms.is_some())
                {
                    self.set_alarms(cx.waker(), deadline, entry);
                }
            },
        );
        Poll::Pending
    }

    /// To be called once the block is over, or has panicked.
    #[inline]
    pub(super) fn finish(&mut self) {
        if let Some(alarms) = self.alarms.take() {
            drop(alarms);
        }
    }

    fn set_alarms(&mut self, waker: &Waker, deadline: Deadline, entry: Option<&BlockEntry>) {
        let (alarms, mut next_look) = (self.alarms.get_or_insert_default(), None);
        if let Some(entry) = entry {
            sched::note(|| "waits".to_owned());
            sched::notify(Event::Awaits(entry.site, context::operation()));
            let blocks = if self.awaited_directly { Blocks::Innermost } else { Blocks::Nobody };
            let watchdog = alarms.watchdog.get_or_insert_with(|| Watchdog::new(entry, blocks));
            watchdog.wake_on_failure(|| Sleeper::Task(waker.clone()));
            if watchdog.failure().is_some() {
                waker.wake_by_ref();
            }
            next_look = watchdog.next_look(deadline == Deadline::Never);
        }
        alarms.deadline = Some(deadline);
        let at = deadline.min(Deadline::at(next_look)).instant();
        alarms.alarm = at.map(|at| Alarm::set(at, waker.clone()));
    }
}

/// Runs `leave` if `poll` panics: the future may be kept, so it must give up its turn at once.
#[inline(always)]
pub(super) fn on_panic<T, R>(
    subject: &mut T,
    leave: fn(&mut T),
    poll: impl FnOnce(&mut T) -> R,
) -> R {
    struct Leave<'a, T>(&'a mut T, fn(&mut T));

    impl<T> Drop for Leave<'_, T> {
        fn drop(&mut self) {
            (self.1)(self.0);
        }
    }

    let leave = Leave(subject, leave);
    let result = poll(&mut *leave.0);
    std::mem::forget(leave);
    result
}

/// Tells the explorer what a guard gave when it was evaluated ahead of its block.
pub(super) fn foresee(holds: bool) -> bool {
    sched::notify(Event::Foresaw(holds));
    holds
}
