//! `with_async!` on one lock resource.

use super::block::{Approach, Entered, Waiting};
use super::raw::{Held, Inside, Mode};
use super::single::Lock;
use crate::backend::course::{self, TaskWait, Wait};
use crate::backend::options::{Manner, Options, StateDeadline};
use crate::backend::output::{Outcome, Yield};
use crate::backend::waiter::{Seized, Waiter};
use crate::check::resource::Intent;
use crate::check::{BlockEntry, Checks, State};
use crate::sched::{Access, CallSite};
use crate::wait::{Locked, Turn};
use std::panic::Location;
use std::task::{Context, Poll};

impl<'a, S: State, C: Checks, M: Mode<S>, Y: Yield, D> Options<&'a Lock<S, C, M>, Y, D> {
    /// `with_async!`
    #[inline]
    #[track_caller]
    pub fn wait_async<G>(self, direct: bool, guard: G) -> Waiting<Task<'a, S, C, M, G, D>, Y>
    where
        G: Fn(&S) -> bool + Send + Sync + 'static,
        D: StateDeadline<S> + Send + 'static,
    {
        Waiting::new(Task {
            lock: self.target,
            site: Location::caller(),
            closures: Some((guard, self.moving)),
            waiter: None,
            wait: TaskWait::new(self.terms, direct),
        })
    }
}

pub struct Task<'a, S: State, C: Checks, M: Mode<S>, G, D> {
    lock: &'a Lock<S, C, M>,
    site: CallSite,
    /// The guard and the deadline's closure, until the task has to wait and they go to its waiter.
    closures: Option<(G, D)>,
    waiter: Option<Waiter<'a, 'static, Lock<S, C, M>>>,
    wait: TaskWait,
}

impl<'a, S: State, C: Checks, M: Mode<S>, G, D> Approach for Task<'a, S, C, M, G, D>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
    D: StateDeadline<S> + Send + 'static,
{
    type Checks = C;
    type Holder = Held<'a, S, M>;

    #[inline]
    fn poll_enter<Y: Yield>(&mut self, cx: &mut Context<'_>) -> Poll<Entered<Self::Holder, C, Y>> {
        let Self { lock, site, closures, waiter, wait } = self;
        let (lock, site, writes) = (*lock, *site, wait.terms.manner.writes);
        let leave =
            |waiter: &mut Option<Waiter<'_, '_, _>>| waiter.iter_mut().for_each(Wait::leave);
        course::on_panic(waiter, leave, |waiter| {
            let is_plain = !C::ON && !Y::MAY_GIVE_UP;
            let manner = wait.terms.manner;
            if is_plain
                && waiter.is_none()
                && lock.raw.invites_to_queue()
                && join(begin(waiter, closures, lock, manner, site), cx)
            {
                return Poll::Pending;
            }
            let intent = Intent {
                waits: true,
                access: Access::Write,
                ..Lock::<S, C, M>::intent(site, writes)
            };
            let Some(frame) = lock.frame(intent, &|| lock.would_get_on(writes)) else {
                return Poll::Ready(Entered::refused());
            };
            let (waiter, held, is_false) = match (waiter, &*closures) {
                (Some(waiter), _) if is_plain && waiter.is_queued() => {
                    let held = std::task::ready!(come_back(lock, waiter, cx));
                    return Poll::Ready(Entered::new(Some(held), frame, Outcome::Ready));
                }
                (Some(waiter), _) => (waiter, None, false),
                (waiter, first_poll) => {
                    let fairness = manner.task_entry();
                    let Some(held) =
                        lock.acquire_to_wait(&mut wait.terms, (fairness, false), site, &frame)
                    else {
                        return Poll::Ready(Entered::refused());
                    };
                    let may_test = !held.must_ask_standing();
                    if may_test && first_poll.as_ref().is_some_and(|(guard, _)| guard(held.state()))
                    {
                        return Poll::Ready(Entered::new(Some(held), frame, Outcome::Ready));
                    }
                    (begin(waiter, closures, lock, manner, site), Some(held), may_test)
                }
            };
            let (held, outcome) = std::task::ready!(poll_queued::<_, _, _, Y>(
                cx,
                wait,
                waiter,
                held,
                is_false,
                frame.entry()
            ));
            Poll::Ready(Entered::new(Some(held), frame, outcome))
        })
    }

    #[inline]
    fn finish(&mut self) {
        self.wait.finish();
    }
}

/// Makes the task's waiter, which it has none of yet.
#[inline(always)]
fn begin<'a, 'w, S: State, C: Checks, M: Mode<S>>(
    place: &'w mut Option<Waiter<'a, 'static, Lock<S, C, M>>>,
    closures: &mut Option<(
        impl Fn(&S) -> bool + Send + Sync + 'static,
        impl StateDeadline<S> + Send + 'static,
    )>,
    lock: &'a Lock<S, C, M>,
    manner: Manner,
    site: CallSite,
) -> &'w mut Waiter<'a, 'static, Lock<S, C, M>> {
    let (guard, moving) = closures.take().expect("present until there is a waiter");
    std::mem::forget(place.replace(Waiter::for_task(lock, guard, moving, manner, site)));
    place.as_mut().expect("just made")
}

/// A short cut for a plain wait, which has no deadline and no checks: it joins a queue that holds
/// newcomers back, without taking the lock.
#[inline(never)]
fn join<S: State, C: Checks, M: Mode<S>>(
    waiter: &mut Waiter<'_, 'static, Lock<S, C, M>>,
    cx: &mut Context<'_>,
) -> bool {
    waiter.join_if_held_back(cx.waker())
}

/// A short cut for a plain wait that is queued. It does what `poll_queued` would, in one piece.
#[inline(never)]
fn come_back<'a, S: State, C: Checks, M: Mode<S>>(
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
fn ask_to_run<'a, S: State, C: Checks, M: Mode<S>>(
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
fn poll_queued<'a, S: State, C: Checks, M: Mode<S>, Y: Yield>(
    cx: &mut Context<'_>,
    wait: &mut TaskWait,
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
    let (inside, outcome) =
        std::task::ready!(wait.poll::<Y, _>(cx, waiter, seized, is_false, entry));
    Poll::Ready((inside.into_held(), outcome))
}
