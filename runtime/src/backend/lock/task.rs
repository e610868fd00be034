//! `with_async!` on one lock resource.

use super::block::{Approach, Entered, Waiting};
use super::raw::{Held, Inside, Mode};
use super::single::Lock;
use crate::backend::course::Wait;
use crate::backend::options::{Options, StateDeadline};
use crate::backend::output::{Outcome, Yield};
use crate::backend::task::{self, TaskWait, TaskWaiter};
use crate::backend::waiter::{Seized, Waiter};
use crate::check::resource::Intent;
use crate::check::{BlockEntry, Checks, State};
use crate::sched::Access;
use crate::wait::{Locked, Turn};
use std::panic::Location;
use std::task::{Context, Poll};

impl<'a, S: State, C: Checks, M: Mode, Y: Yield, D> Options<&'a Lock<S, C, M>, Y, D> {
    /// `with_async!`
    #[inline]
    #[track_caller]
    pub fn wait_async<G>(self, direct: bool, guard: G) -> Waiting<Task<'a, S, C, M, G, Y, D>, Y>
    where
        G: Fn(&S) -> bool + Send + Sync + 'static,
        D: StateDeadline<S> + Send + 'static,
    {
        let Self { target, terms, moving, .. } = self;
        Waiting::new(Task {
            waiter: TaskWaiter::new(target, (guard, moving), terms.manner, Location::caller()),
            wait: TaskWait::new(terms, direct),
        })
    }
}

pub struct Task<'a, S: State, C: Checks, M: Mode, G, Y: Yield, D> {
    waiter: TaskWaiter<'a, Lock<S, C, M>, G, D>,
    wait: TaskWait<Y, C>,
}

impl<'a, S: State, C: Checks, M: Mode, G, Y: Yield, D> Approach<Y> for Task<'a, S, C, M, G, Y, D>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
    D: StateDeadline<S> + Send + 'static,
{
    type Checks = C;
    type Holder = Held<'a, S, M>;

    #[inline]
    fn poll_enter(&mut self, cx: &mut Context<'_>) -> Poll<Entered<Self::Holder, C, Y>> {
        let Self { waiter, wait } = self;
        task::on_panic(waiter, TaskWaiter::leave, |waiter| {
            let (lock, manner, site) = waiter.subject();
            let is_plain = !C::ON && !Y::MAY_GIVE_UP;
            if is_plain
                && waiter.new_guard().is_some()
                && lock.raw.invites_to_queue()
                && join(waiter.begin(), cx)
            {
                return Poll::Pending;
            }
            let intent = Intent {
                waits: true,
                access: Access::Write,
                ..Lock::<S, C, M>::intent(site, manner.writes)
            };
            let Some(frame) = lock.frame(intent, &|| lock.would_get_on(manner.writes)) else {
                return Poll::Ready(Entered::refused());
            };
            let (waiter, held, is_false) = match waiter {
                TaskWaiter::Begun(waiter) if is_plain && waiter.is_queued() => {
                    let held = std::task::ready!(come_back(lock, waiter, cx));
                    return Poll::Ready(Entered::new(Some(held), frame, Outcome::Ready));
                }
                TaskWaiter::Begun(waiter) => (waiter, None, false),
                TaskWaiter::New { .. } => {
                    let how = (manner.writes, manner.task_entry(), false);
                    let Some(held) = lock.acquire_to_wait(|| _ = wait.start(), how, site, &frame)
                    else {
                        return Poll::Ready(Entered::refused());
                    };
                    let may_test = !held.must_ask_standing();
                    if may_test && waiter.new_guard().is_some_and(|guard| guard(held.state())) {
                        return Poll::Ready(Entered::new(Some(held), frame, Outcome::Ready));
                    }
                    (waiter.begin(), Some(held), may_test)
                }
            };
            let (held, outcome) =
                std::task::ready!(poll_queued(cx, wait, waiter, held, is_false, frame.entry()));
            Poll::Ready(Entered::new(Some(held), frame, outcome))
        })
    }

    #[inline]
    fn finish(&mut self) {
        self.wait.finish();
    }
}

/// A short cut for a plain wait, which has no deadline and no checks: it joins a queue that holds
/// newcomers back, without taking the lock.
#[inline(never)]
fn join<S: State, C: Checks, M: Mode>(
    waiter: &mut Waiter<'_, 'static, Lock<S, C, M>>,
    cx: &mut Context<'_>,
) -> bool {
    waiter.join_if_held_back(cx.waker())
}

/// A short cut for a plain wait that is queued. It does what `poll_queued` would, in one piece.
#[inline(never)]
fn come_back<'a, S: State, C: Checks, M: Mode>(
    lock: &'a Lock<S, C, M>,
    waiter: &mut Waiter<'a, 'static, Lock<S, C, M>>,
    cx: &mut Context<'_>,
) -> Poll<Held<'a, S, M>> {
    let held = match lock.raw.acquire_quickly(waiter.request(None, false).writes) {
        Some(held) => held,
        None => lock.reacquire(&waiter.request(None, false)),
    };
    let mut queue = lock.raw.queue().lock();
    if waiter.keep_promise(&mut queue, held.state()) {
        held.go_on_owing_a_pass(queue);
        return Poll::Ready(held);
    }
    ask_to_run(held, queue, waiter, cx)
}

/// The rest of `come_back`, for a task that has no promise to keep.
#[inline(never)]
fn ask_to_run<'a, S: State, C: Checks, M: Mode>(
    held: Held<'a, S, M>,
    mut queue: Locked<'a, S>,
    waiter: &mut Waiter<'a, 'static, Lock<S, C, M>>,
    cx: &mut Context<'_>,
) -> Poll<Held<'a, S, M>> {
    let may_run = waiter.admit(&mut queue, held.state());
    if let Ok(true) = may_run {
        held.go_on(queue);
        return Poll::Ready(held);
    }
    held.release_with(queue);
    if let Err(panic) = may_run {
        std::panic::resume_unwind(panic);
    }
    waiter.set_waker(cx.waker());
    Poll::Pending
}

/// The poll of a task that has to wait. On its first, it has the lock already.
///
/// Its parts are inlined into it, since handing the seized state from one to the next through memory
/// costs as much as their work.
#[inline(never)]
fn poll_queued<'a, S: State, C: Checks, M: Mode, Y: Yield>(
    cx: &mut Context<'_>,
    wait: &mut TaskWait<Y, C>,
    waiter: &mut Waiter<'a, 'static, Lock<S, C, M>>,
    held: Option<Held<'a, S, M>>,
    is_false: bool,
    entry: Option<&BlockEntry>,
) -> Poll<(Held<'a, S, M>, Outcome)> {
    let entry = entry.filter(|_| C::ON);
    let seized = match held {
        Some(held) => (Inside::new(held), Turn::default()),
        None => {
            let seized = waiter.seize(None, Y::MAY_GIVE_UP && wait.has_expired());
            entry.inspect(|entry| entry.arrive(&[seized.0.state()]));
            seized
        }
    };
    let (inside, outcome) = std::task::ready!(wait.poll(cx, waiter, seized, is_false, entry));
    Poll::Ready((inside.into_held(), outcome))
}
