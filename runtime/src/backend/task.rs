//! What a task keeps between the polls of one wait.
//!
//! It is kept small: once a program's tasks outgrow the cache, their size decides their speed.

use super::options::{StateDeadline, TimeLimit};
use super::output::{Outcome, Yield};
use super::wait_loop::{Findings, Status, Wait, note_timeout, status};
use super::waiter::{WaitSubject, Waitable, Waiter};
use crate::check::progress::{Blocks, Watchdog};
use crate::check::resource::context;
use crate::check::{BlockEntry, Checks, Maybe};
use crate::sched::{self, CallSite, Event};
use crate::wait::{Alarm, Deadline, InBlock, Owner, Sleeper, WaitMode, deferred};
use std::task::{Context, Poll, Waker};

/// A task's wait for a guard `G` on a single resource. `D` reads a deadline from the state.
pub(super) enum TaskWaiter<'a, R: Waitable, G, D> {
    /// The task has not had to wait yet, so its closures still have their types.
    New {
        resource: &'a R,
        /// Only `None` on the way to `Begun`.
        closures: Option<(G, D)>,
        mode: WaitMode,
        site: CallSite,
    },
    Begun(Waiter<'a, 'static, R>),
}

impl<'a, R: Waitable, G, D> TaskWaiter<'a, R, G, D>
where
    G: Fn(&R::State) -> bool + Send + Sync + 'static,
    D: StateDeadline<R::State> + Send + 'static,
{
    #[inline]
    pub(super) fn new(
        resource: &'a R,
        guard: G,
        state_deadline: D,
        mode: WaitMode,
        site: CallSite,
    ) -> Self {
        Self::New { resource, closures: Some((guard, state_deadline)), mode, site }
    }

    #[inline]
    pub(super) fn subject(&self) -> WaitSubject<'a, R> {
        match self {
            Self::New { resource, mode, site, .. } => WaitSubject { resource, mode: *mode, site },
            Self::Begun(waiter) => waiter.subject(),
        }
    }

    /// The guard, until the wait has begun.
    #[inline]
    pub(super) fn new_guard(&self) -> Option<&G> {
        match self {
            Self::New { closures, .. } => closures.as_ref().map(|(guard, _)| guard),
            Self::Begun(_) => None,
        }
    }

    /// Gives the closures to a waiter, if that has not been done.
    #[inline]
    pub(super) fn begin(&mut self) -> &mut Waiter<'a, 'static, R> {
        if let Self::New { resource, closures, mode, site } = self {
            let (guard, state_deadline) = closures.take().expect("present while it is new");
            let waiter = Waiter::for_task(*resource, guard, state_deadline, *mode, site);
            // The old value owns nothing now, but the compiler would still call its destructor.
            std::mem::forget(std::mem::replace(self, Self::Begun(waiter)));
        }
        let Self::Begun(waiter) = self else { unreachable!("just begun") };
        waiter
    }

    pub(super) fn cancel(&mut self) {
        if let Self::Begun(waiter) = self {
            waiter.cancel();
        }
    }
}

/// The part of a task's wait that deals with time. With no deadline and no checks it is empty.
pub(super) struct TaskWait<Y: Yield, C: Checks>(Y::IfTimedOr<C, Timing>);

pub(super) struct Timing {
    limit: TimeLimit,
    /// Which operations are blocked while the wait is pending.
    blocks: Blocks,
    /// Out of line, since a wait that is over at once needs none.
    alarms: Option<Box<Alarms>>,
}

/// What wakes a task besides the queue.
#[derive(Default)]
struct Alarms {
    watchdog: Option<Watchdog>,
    /// The whole deadline, as it stood at the last poll.
    deadline: Option<Deadline>,
    /// Rings at the deadline, or sooner for the watchdog.
    alarm: Option<Alarm>,
}

impl Drop for Alarms {
    fn drop(&mut self) {
        let _in_block = InBlock::new();
        deferred::discard(self.alarm.as_mut().and_then(Alarm::cancel));
    }
}

impl<Y: Yield, C: Checks> TaskWait<Y, C> {
    /// `is_awaited_directly` comes from the macro. It says that the wait's operation has nothing else
    /// to do while the wait is pending.
    #[inline]
    pub(super) fn new(limit: TimeLimit, is_awaited_directly: bool) -> Self {
        let blocks = if is_awaited_directly { Blocks::Innermost } else { Blocks::Nobody };
        Self(Maybe::some(Timing { limit, blocks, alarms: None }))
    }

    /// Starts the timeout, if it has not started. Returns the deadline, if the wait can have one.
    #[inline]
    fn start_timeout(&mut self) -> Option<Deadline> {
        let timing = self.0.get_mut().filter(|_| Y::MAY_GIVE_UP)?;
        Some(timing.limit.start())
    }

    #[inline]
    fn alarms(&mut self) -> Option<&mut Alarms> {
        self.0.get_mut()?.alarms.as_deref_mut()
    }

    /// The wait's deadline, as far as it is known without the state. This starts the timeout.
    #[inline]
    pub(super) fn deadline(&mut self) -> Deadline {
        let Some(fixed) = self.start_timeout() else { return Deadline::Never };
        self.alarms().and_then(|alarms| alarms.deadline).unwrap_or(fixed)
    }

    /// One poll, which starts with the resources held and the claim made.
    #[inline(always)]
    #[track_caller]
    pub(super) fn poll<W: Wait>(
        &mut self,
        cx: &mut Context<'_>,
        wait: &mut W,
        mut held: W::Held,
        mut findings: Findings,
        entry: Option<&BlockEntry>,
    ) -> Poll<(W::Held, Outcome)> {
        let fixed = self.start_timeout();
        if let Some(Alarms { watchdog, deadline, alarm }) = self.alarms() {
            let is_blocked = *deadline == Some(Deadline::Never);
            findings.fired = deadline.filter(|_| alarm.as_ref().is_some_and(Alarm::has_rung_early));
            findings.interruption = watchdog.as_mut().and_then(|dog| dog.interruption(is_blocked));
        }
        let deadline = match status(wait, &mut held, findings, fixed, entry) {
            Status::Over(outcome) => return Poll::Ready((held, outcome)),
            Status::Pending(deadline) => deadline,
        };
        if let (Some(scheduler), Some(entry), Deadline::At(at)) =
            (sched::current(), entry, deadline)
            && scheduler.expires_now(at, entry.site)
        {
            note_timeout(deadline);
            wait.dequeue(&mut held, Outcome::TimedOut);
            return Poll::Ready((held, Outcome::TimedOut));
        }
        wait.enqueue(&mut held, Owner::Task);
        drop(held);
        BlockEntry::outside(entry, || {
            wait.set_waker(cx.waker());
            if let Some(timing) = self.0.get_mut()
                && (entry.is_some() || deadline != Deadline::Never || timing.alarms.is_some())
            {
                timing.set_alarms(cx.waker(), deadline, entry);
            }
        });
        Poll::Pending
    }

    /// To be called once the block is over, or has panicked.
    #[inline]
    pub(super) fn finish(&mut self) {
        if let Some(timing) = self.0.get_mut() {
            timing.alarms = None;
        }
    }
}

impl Timing {
    fn set_alarms(&mut self, waker: &Waker, deadline: Deadline, entry: Option<&BlockEntry>) {
        let alarms = self.alarms.get_or_insert_default();
        let mut next_look = None;
        if let Some(entry) = entry {
            sched::note(|| "waits".to_owned());
            sched::notify(Event::Awaits(entry.site, context::operation()));
            let watchdog = alarms.watchdog.get_or_insert_with(|| Watchdog::new(entry, self.blocks));
            watchdog.wake_on_failure(|| Sleeper::Task(waker.clone()));
            if watchdog.failure().is_some() {
                waker.wake_by_ref();
            }
            next_look = watchdog.next_look(deadline == Deadline::Never);
        }
        alarms.deadline = Some(deadline);
        let at = deadline.min(Deadline::at(next_look)).instant();
        alarms.alarm = match at {
            None => None,
            Some(at) if deadline.instant().is_some() => Some(Alarm::set(at, waker.clone())),
            Some(at) => Alarm::set_if_possible(at, waker.clone()),
        };
    }
}

/// Runs `cancel` if `poll` panics. The future may be kept, and must not hold others back meanwhile.
#[inline(always)]
pub(super) fn cancel_on_panic<T, R>(
    waiter: &mut T,
    cancel: fn(&mut T),
    poll: impl FnOnce(&mut T) -> R,
) -> R {
    struct CancelOnDrop<'a, T> {
        waiter: &'a mut T,
        cancel: fn(&mut T),
    }

    impl<T> Drop for CancelOnDrop<'_, T> {
        fn drop(&mut self) {
            (self.cancel)(self.waiter);
        }
    }

    let on_drop = CancelOnDrop { waiter, cancel };
    let result = poll(&mut *on_drop.waiter);
    std::mem::forget(on_drop);
    result
}
