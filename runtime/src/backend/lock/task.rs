//! `with_async!` on one lock resource.

use super::block::{Entered, PollEnter, Waiting};
use super::raw::{Held, HeldWithQueue, Mode};
use super::single::Lock;
use crate::backend::options::{Options, StateDeadline};
use crate::backend::output::{Outcome, Yield};
use crate::backend::task::{self, TaskWait, TaskWaiter};
use crate::backend::wait_loop::{Findings, GuardIs};
use crate::backend::waiter::{StateAndQueue, WaitSubject, Waiter};
use crate::check::resource::Intent;
use crate::check::{BlockEntry, Checks, State};
use crate::sched::Access;
use crate::wait::Owner;
use std::panic::Location;
use std::task::{Context, Poll, ready};

impl<'a, S: State, C: Checks, M: Mode, Y: Yield, D> Options<&'a Lock<S, C, M>, Y, D> {
    /// `with_async!`
    #[inline]
    #[track_caller]
    pub fn wait_async<G>(self, direct: bool, guard: G) -> Waiting<Task<'a, S, C, M, G, Y, D>, Y>
    where
        G: Fn(&S) -> bool + Send + Sync + 'static,
        D: StateDeadline<S> + Send + 'static,
    {
        let Self { target, options, state_deadline, .. } = self;
        let site = Location::caller();
        Waiting::new(Task {
            waiter: TaskWaiter::new(target, guard, state_deadline, options.mode, site),
            wait: TaskWait::new(options.limit, direct),
        })
    }
}

pub struct Task<'a, S: State, C: Checks, M: Mode, G, Y: Yield, D> {
    waiter: TaskWaiter<'a, Lock<S, C, M>, G, D>,
    wait: TaskWait<Y, C>,
}

impl<'a, S: State, C: Checks, M: Mode, G, Y: Yield, D> PollEnter<Y> for Task<'a, S, C, M, G, Y, D>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
    D: StateDeadline<S> + Send + 'static,
{
    type Checks = C;
    type Locks = Held<'a, S, M>;

    #[inline]
    fn poll_enter(&mut self, cx: &mut Context<'_>) -> Poll<Entered<Self::Locks, C, Y>> {
        let Self { waiter, wait } = self;
        task::cancel_on_panic(waiter, TaskWaiter::cancel, |waiter| {
            let WaitSubject { resource: lock, mode, site } = waiter.subject();
            if has_short_cuts::<Y, C>()
                && waiter.new_guard().is_some()
                && lock.raw.may_queue_without_lock()
                && waiter.begin().join_only_group(cx.waker())
            {
                return Poll::Pending;
            }
            let intent = Lock::<S, C, M>::intent(site, mode.kind);
            let intent = Intent { waits: true, access: Access::Write, ..intent };
            let Some(scope) = lock.open_scope(intent, &|| lock.would_make_progress(mode.kind))
            else {
                return Poll::Ready(Entered::refused());
            };
            let Some(guard) = waiter.new_guard() else {
                let (held, outcome) = ready!(poll_again(cx, wait, waiter.begin(), scope.entry()));
                return Poll::Ready(Entered::new(held, scope, outcome));
            };
            let Some(held) = lock.acquire_for_wait(mode, || wait.deadline(), site) else {
                return Poll::Ready(Entered::refused());
            };
            scope.arrive(&held);
            let guard_is = if held.may_be_held_back() {
                GuardIs::Untested
            } else if guard(held.state()) {
                return Poll::Ready(Entered::new(held, scope, Outcome::Ready));
            } else {
                GuardIs::False
            };
            let held = HeldWithQueue::new(held);
            let first = poll_held(cx, wait, waiter.begin(), held, guard_is, scope.entry());
            let (held, outcome) = ready!(first);
            Poll::Ready(Entered::new(held, scope, outcome))
        })
    }

    #[inline]
    fn finish(&mut self) {
        self.wait.finish();
    }
}

/// Whether a wait may use the queue's short cuts, which know of neither deadlines nor checks.
const fn has_short_cuts<Y: Yield, C: Checks>() -> bool {
    !C::ON && !Y::MAY_GIVE_UP
}

/// A later poll. With a reservation, that usually needs none of the general steps of a wait.
#[inline(never)]
fn poll_again<'a, S: State, C: Checks, M: Mode, Y: Yield>(
    cx: &mut Context<'_>,
    wait: &mut TaskWait<Y, C>,
    waiter: &mut Waiter<'a, 'static, Lock<S, C, M>>,
    entry: Option<&BlockEntry>,
) -> Poll<(Held<'a, S, M>, Outcome)> {
    let WaitSubject { resource: lock, mode, .. } = waiter.subject();
    let held = match lock.raw.try_acquire_once(mode.kind) {
        Some(held) => held,
        None => lock.reacquire(&waiter.request(Owner::Task, wait.deadline())),
    };
    let mut queue = lock.raw.queue().lock();
    if has_short_cuts::<Y, C>() && waiter.use_reservation(held.state(), &mut queue) {
        held.unlock_queue_for_body(queue);
        return Poll::Ready((held, Outcome::Ready));
    }
    poll_held(cx, wait, waiter, HeldWithQueue::with_queue(held, queue), GuardIs::Untested, entry)
}

/// The general steps of a poll, once it has the lock.
#[inline(never)]
fn poll_held<'a, S: State, C: Checks, M: Mode, Y: Yield>(
    cx: &mut Context<'_>,
    wait: &mut TaskWait<Y, C>,
    waiter: &mut Waiter<'a, 'static, Lock<S, C, M>>,
    mut held: HeldWithQueue<'a, S, M>,
    guard: GuardIs,
    entry: Option<&BlockEntry>,
) -> Poll<(Held<'a, S, M>, Outcome)> {
    // This tells the compiler that an unchecked wait has no entry.
    let entry = entry.filter(|_| C::ON);
    let findings = Findings { claim: waiter.claim(&mut held), guard, ..Findings::default() };
    if let Some(entry) = entry {
        entry.arrive(&[held.state()]);
    }
    let (held, outcome) = ready!(wait.poll(cx, waiter, held, findings, entry));
    Poll::Ready((held.into_held(), outcome))
}
