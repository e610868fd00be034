//! The course of one wait, the same for every backend and for threads and tasks.

use super::body::Outcome;
use crate::check::BlockEntry;
use crate::check::progress::{BlockedThread, Blocks, Interruption, Watchdog};
use crate::check::resource::context;
use crate::sched::{self, Action, Event, Point};
use crate::wait::{
    self, Alarm, Deadline, Fairness, Linger, Signal, Sleeper, ThreadSignal, Turn, Woke,
};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

/// A guarded block's dealings with the queues of its resources.
pub trait Wait {
    /// The resources' queues, locked. Dropping it passes the turn on.
    type Seized;

    /// Locks the queues, and takes back whatever the waiter was given.
    fn seize(&mut self) -> (Self::Seized, Turn);
    /// Whether the guard holds and nobody else has a better right.
    fn admits(&self, seized: &mut Self::Seized) -> bool;
    /// Whether a woken thread has yet to arrive, and will then look at this waiter.
    fn is_next_in_line(&self, seized: &mut Self::Seized) -> bool;
    /// Whether it is another waiter's turn, so that `admits` says nothing about the guard.
    fn is_reserved(&self, _: &mut Self::Seized) -> bool {
        false
    }
    /// Joins the queues, or stays in them. Returns how long a thread should linger.
    fn enqueue(&mut self, seized: &mut Self::Seized, sleeper: &Sleeper) -> Linger;
    /// Leaves the queues, if it is in them.
    fn dequeue(&mut self, seized: &mut Self::Seized);
    fn lingered(&self, _: &mut Self::Seized, _paid_off: bool) {}
    /// Whether `seize` would go ahead at once.
    fn is_free(&self) -> bool;
    /// Leaves the queues, if it is in them, without having them seized.
    fn leave(&mut self);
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

/// The deadline of a wait that starts now. The explorer has no clock: there a timeout may fire
/// whenever the thread runs, and only a strongly fair waiter gains anything by queueing first.
pub(super) fn deadline(timeout: Option<Duration>, queues_first: bool) -> Deadline {
    match Deadline::after(timeout) {
        Deadline::At(_) | Deadline::Distant if sched::exploring() => match queues_first {
            true => Deadline::Distant,
            false => Deadline::Now,
        },
        deadline => deadline,
    }
}

/// Whether an explored waiter with a false guard has a reason to run.
pub(super) fn acts_when_false(fairness: Fairness, timeout: Option<Duration>) -> bool {
    fairness >= Fairness::Strong || timeout.is_some()
}

/// Decides, with the queues locked, whether the wait is over. If so the waiter has left them.
#[track_caller]
fn resolve<W: Wait>(
    wait: &mut W,
    seized: &mut W::Seized,
    turn: Turn,
    expired: bool,
    interruption: Option<(Interruption, &BlockEntry)>,
) -> Option<Outcome> {
    if let Some(panic) = turn.panic {
        wait.dequeue(seized);
        std::panic::resume_unwind(panic);
    }
    let admitted = wait.admits(seized);
    let interruption = interruption.filter(|(interruption, _)| match interruption {
        Interruption::Failed(_) => true,
        Interruption::Overdue(..) if admitted => !turn.woken && !wait.is_next_in_line(seized),
        Interruption::Overdue(..) => !wait.is_reserved(seized),
    });
    if interruption.is_none() && !admitted && !expired {
        return None;
    }
    wait.dequeue(seized);
    let outcome = match interruption {
        Some((interruption, entry)) => {
            entry.raise(interruption.violation(entry.site, admitted));
            Outcome::Abandoned
        }
        None => Outcome::TimedOut,
    };
    if !admitted && outcome == Outcome::TimedOut {
        sched::note(|| "times out".to_owned());
    }
    Some(if admitted { Outcome::Ready } else { outcome })
}

/// Blocks the thread, whose guard has just been found false with the queues `seized`.
#[track_caller]
pub(super) fn block<W: Wait>(
    wait: &mut W,
    mut seized: W::Seized,
    deadline: Deadline,
    entry: Option<&BlockEntry>,
) -> (W::Seized, Outcome) {
    if deadline == Deadline::Now {
        sched::note(|| "times out".to_owned());
        return (seized, Outcome::TimedOut);
    }
    let signal = ThreadSignal::take();
    let sleeper = Sleeper::Thread(Arc::clone(&signal));
    let blocked = if deadline == Deadline::Never { Blocks::Thread } else { Blocks::Nobody };
    let mut watchdog = entry.map(|entry| (entry, Watchdog::new(entry, blocked)));
    if let Some((_, watchdog)) = &watchdog {
        watchdog.wake_on_failure(&sleeper);
    }
    loop {
        let linger = wait.enqueue(&mut seized, &sleeper);
        drop(seized);
        let paid_off = linger.on(&signal);
        let (expired, interruption) = match &mut watchdog {
            _ if paid_off => (false, None),
            None => (!signal.wait(deadline), None),
            Some((entry, watchdog)) => {
                sleep_checked(&signal, deadline, entry, watchdog, &|| wait.is_free())
            }
        };
        let turn;
        (seized, turn) = wait.seize();
        wait.lingered(&mut seized, paid_off);
        let interruption = interruption.or_else(|| watchdog.as_ref()?.1.failure()).zip(entry);
        if let Some(outcome) =
            resolve(wait, &mut seized, turn, expired || deadline.has_passed(), interruption)
        {
            return (seized, outcome);
        }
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
    let _idle = (deadline == Deadline::Never).then(BlockedThread::begin);
    let objects = &entry.objects();
    let point = Point { objects, free, ..Point::new(Action::Wake, entry.site) };
    sched::note(|| "waits".to_owned());
    loop {
        if let Some(interruption) = watchdog.interruption() {
            return (false, Some(interruption));
        }
        let until = deadline.or_sooner(watchdog.next_look());
        match wait::sleep(signal, until, &point) {
            Woke::Signalled => return (false, None),
            Woke::TimedOut if until == deadline => return (true, None),
            Woke::TimedOut => {}
            Woke::TornDown => return (false, Some(Interruption::Failed(String::new()))),
        }
    }
}

/// What a task keeps between the polls of one wait.
pub(super) struct TaskWaiter {
    pub(super) timeout: Option<Duration>,
    awaited_directly: bool,
    deadline: Option<Deadline>,
    /// Out of line, since most waits need neither.
    extras: Option<Box<Extras>>,
}

#[derive(Default)]
struct Extras {
    watchdog: Option<Watchdog>,
    alarm: Option<Alarm>,
}

impl TaskWaiter {
    pub(super) fn new(timeout: Option<Duration>, awaited_directly: bool) -> Self {
        Self { timeout, awaited_directly, deadline: None, extras: None }
    }

    /// One poll, which starts with the queues seized.
    #[track_caller]
    pub(super) fn poll<W: Wait>(
        &mut self,
        cx: &mut Context<'_>,
        wait: &mut W,
        (mut seized, turn): (W::Seized, Turn),
        entry: Option<&BlockEntry>,
    ) -> Poll<(W::Seized, Outcome)> {
        let again = self.deadline.is_some();
        let deadline = *self.deadline.get_or_insert_with(|| deadline(self.timeout, true));
        let simulated = deadline == Deadline::Distant && sched::exploring();
        let expired = deadline.has_passed() || (simulated && again);
        let interruption =
            self.extras.as_mut().and_then(|extras| extras.watchdog.as_mut()?.interruption());
        if let Some(outcome) = resolve(wait, &mut seized, turn, expired, interruption.zip(entry)) {
            self.extras = None;
            return Poll::Ready((seized, outcome));
        }
        let sleeper = Sleeper::Task(cx.waker().clone());
        wait.enqueue(&mut seized, &sleeper);
        drop(seized);
        let mut next_look = None;
        if let Some(entry) = entry {
            sched::note(|| "waits".to_owned());
            sched::notify(Event::Awaits(entry.site, context::operation()));
            let direct = self.awaited_directly && self.timeout.is_none();
            let blocked = if direct { Blocks::Innermost } else { Blocks::Nobody };
            let extras = self.extras.get_or_insert_default();
            let watchdog = extras.watchdog.get_or_insert_with(|| Watchdog::new(entry, blocked));
            watchdog.wake_on_failure(&sleeper);
            if simulated || watchdog.failure().is_some() {
                cx.waker().wake_by_ref();
            }
            next_look = watchdog.next_look();
        }
        if let Deadline::At(at) = deadline.or_sooner(next_look) {
            self.set_alarm(at, cx);
        }
        Poll::Pending
    }

    fn set_alarm(&mut self, at: Instant, cx: &Context<'_>) {
        self.extras.get_or_insert_default().alarm = Some(Alarm::set(at, cx.waker().clone()));
    }
}
