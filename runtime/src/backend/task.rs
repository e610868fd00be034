//! What a task keeps between the polls of one wait.
//!
//! It is kept small: once a program's tasks outgrow the cache, their size decides their speed.

use super::course::{Arrival, Wait, note_timeout, resolve};
use super::options::{Manner, StateDeadline, Terms};
use super::output::{Outcome, Yield};
use super::waiter::{Waitable, Waiter};
use crate::check::progress::{Blocks, Watchdog};
use crate::check::resource::context;
use crate::check::{BlockEntry, Checks, Maybe};
use crate::sched::{self, CallSite, Event};
use crate::wait::{Alarm, Deadline, InBlock, Sleeper, Turn, deferred};
use std::task::{Context, Poll, Waker};

/// A task's wait for a guard `G` on a single resource. `D` reads a deadline from the state.
pub(super) enum TaskWaiter<'a, R: Waitable, G, D> {
    /// It has not had to wait yet. `closures` is only `None` on the way to `Begun`.
    New {
        resource: &'a R,
        closures: Option<(G, D)>,
        manner: Manner,
        site: CallSite,
    },
    Begun(Waiter<'a, 'static, R>),
}

impl<'a, R: Waitable, G, D> TaskWaiter<'a, R, G, D>
where
    G: Fn(&R::State) -> bool + Send + Sync + 'static,
    D: StateDeadline<R::State> + Send + 'static,
{
    #[inline(always)]
    pub(super) fn new(resource: &'a R, closures: (G, D), manner: Manner, site: CallSite) -> Self {
        Self::New { resource, closures: Some(closures), manner, site }
    }

    /// What it waits on, how, and where that is written.
    #[inline(always)]
    pub(super) fn subject(&self) -> (&'a R, Manner, CallSite) {
        match self {
            Self::New { resource, manner, site, .. } => (resource, *manner, site),
            Self::Begun(waiter) => waiter.subject(),
        }
    }

    /// The guard, until the wait has begun.
    #[inline(always)]
    pub(super) fn new_guard(&self) -> Option<&G> {
        match self {
            Self::New { closures, .. } => closures.as_ref().map(|(guard, _)| guard),
            Self::Begun(_) => None,
        }
    }

    /// Gives the closures to a waiter, if that has not been done.
    #[inline(always)]
    pub(super) fn begin(&mut self) -> &mut Waiter<'a, 'static, R> {
        if let Self::New { resource, closures, manner, site } = self {
            let (guard, moving) = closures.take().expect("present while it is new");
            let waiter = Waiter::for_task(*resource, guard, moving, *manner, site);
            // It owns nothing now, and the compiler would still call its destructor.
            std::mem::forget(std::mem::replace(self, Self::Begun(waiter)));
        }
        let Self::Begun(waiter) = self else { unreachable!("just begun") };
        waiter
    }

    pub(super) fn leave(&mut self) {
        if let Self::Begun(waiter) = self {
            waiter.leave();
        }
    }
}

/// The part of a task's wait that deals with time. With no deadline and no checks it is empty.
pub(super) struct TaskWait<Y: Yield, C: Checks>(Y::IfTimedOr<C, Timing>);

pub(super) struct Timing {
    terms: Terms,
    /// Whether its operation has nothing else to do while this is pending.
    awaited_directly: bool,
    /// Out of line, since a wait that is over at once needs none.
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

impl<Y: Yield, C: Checks> TaskWait<Y, C> {
    #[inline(always)]
    pub(super) fn new(terms: Terms, awaited_directly: bool) -> Self {
        Self(Maybe::some(Timing { terms, awaited_directly, alarms: None }))
    }

    /// Starts the timeout, if it has not started. Returns the deadline, if the wait can have one.
    #[inline(always)]
    pub(super) fn start(&mut self) -> Option<Deadline> {
        let Timing { terms, .. } = self.0.get_mut().filter(|_| Y::MAY_GIVE_UP)?;
        terms.start();
        Some(terms.deadline)
    }

    #[inline(always)]
    fn alarms(&mut self) -> Option<&mut Alarms> {
        self.0.get_mut()?.alarms.as_deref_mut()
    }

    /// Whether a poll is likely to find that the wait has timed out.
    #[inline(always)]
    pub(super) fn has_expired(&mut self) -> bool {
        self.alarms().and_then(|alarms| alarms.deadline).is_some_and(Deadline::has_passed)
    }

    /// One poll, which starts with the resources seized. `is_false` says that the task has just
    /// found its guard so.
    #[inline(always)]
    #[track_caller]
    pub(super) fn poll<W: Wait>(
        &mut self,
        cx: &mut Context<'_>,
        wait: &mut W,
        (mut seized, turn): (W::Seized, Turn),
        is_false: bool,
        entry: Option<&BlockEntry>,
    ) -> Poll<(W::Seized, Outcome)> {
        let fixed = self.start();
        let mut arrival = Arrival { turn, is_false, ..Arrival::default() };
        if let Some(Alarms { watchdog, deadline, alarm }) = self.alarms() {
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
                if let Some(timing) = self.0.get_mut()
                    && (entry.is_some() || deadline != Deadline::Never || timing.alarms.is_some())
                {
                    timing.set_alarms(cx.waker(), deadline, entry);
                }
            },
        );
        Poll::Pending
    }

    /// To be called once the block is over, or has panicked.
    #[inline]
    pub(super) fn finish(&mut self) {
        if let Some(alarms) = self.0.get_mut().and_then(|timing| timing.alarms.take()) {
            drop(alarms);
        }
    }
}

impl Timing {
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
