//! `with_async!` on one lock resource.

use super::block::{Approach, Entered, Waiting};
use super::raw::{Held, Inside, Mode};
use super::single::Lock;
use crate::backend::course::{self, TaskWait, Wait};
use crate::backend::options::{Options, StateDeadline};
use crate::backend::output::{Outcome, Yield};
use crate::backend::waiter::{Seized, Waiter};
use crate::check::resource::Intent;
use crate::check::{BlockEntry, Checks, State};
use crate::sched::{Access, CallSite};
use crate::wait::{Fairness, Turn};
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
        let (lock, site, writes) = (*lock, *site, wait.terms.writes);
        let leave =
            |waiter: &mut Option<Waiter<'_, '_, _>>| waiter.iter_mut().for_each(Wait::leave);
        course::on_panic(waiter, leave, |waiter| {
            let intent = Intent {
                waits: true,
                access: Access::Write,
                ..Lock::<S, C, M>::intent(site, writes)
            };
            let Some(frame) = lock.frame(intent, &|| lock.would_get_on(writes)) else {
                return Poll::Ready(Entered::refused());
            };
            let (waiter, held, is_false) = match (waiter, &*closures) {
                (Some(waiter), _) => (waiter, None, false),
                (waiter, first_poll) => {
                    // An executor's thread must get in within bounded time.
                    let fairness = wait.terms.fairness.max(Fairness::Weak);
                    let Some(held) = lock.acquire_to_wait(&mut wait.terms, fairness, site, &frame)
                    else {
                        return Poll::Ready(Entered::refused());
                    };
                    let may_test = !held.must_ask_standing();
                    if may_test && first_poll.as_ref().is_some_and(|(guard, _)| guard(held.state()))
                    {
                        return Poll::Ready(Entered::new(Some(held), frame, Outcome::Ready));
                    }
                    let (guard, moving) = closures.take().expect("present until there is a waiter");
                    let waiter =
                        waiter.insert(Waiter::for_task(lock, guard, moving, wait.terms, site));
                    (waiter, Some(held), may_test)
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

/// The poll of a task that has to wait. On its first, it has the lock already.
///
/// Its parts are inlined into it, since handing the seized state from one to the next through memory
/// costs as much as their work.
#[inline(never)]
fn poll_queued<'a, S: State, C: Checks, M: Mode<S>>(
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
            let seized = waiter.seize(None, wait.has_expired());
            entry.inspect(|entry| entry.arrive(&[seized.0.state()]));
            seized
        }
    };
    let (inside, outcome) = std::task::ready!(wait.poll(cx, waiter, seized, is_false, entry));
    Poll::Ready((inside.into_held(), outcome))
}
