//! A task's block on a `cas` resource.

use super::block::give_up;
use super::resource::Cas;
use super::store::Store;
use crate::backend::future::{Attempt, Block};
use crate::backend::options::{Options, StateDeadline};
use crate::backend::output::{self, Yield};
use crate::backend::task::{self, TaskWait, TaskWaiter};
use crate::backend::wait_loop::{Findings, Wait};
use crate::backend::waiter::WaitSubject;
use crate::check::resource::Intent;
use crate::check::{BlockEntry, Checks, Maybe, State};
use crate::wait::{Deadline, InBlock, Owner, TimedOut};
use std::panic::Location;
use std::task::{Context, Poll};

/// A `with_async!` before it has been given its body.
pub struct Waiting<'a, T: Store<State: State>, C: Checks, G, Y: Yield, D> {
    waiter: TaskWaiter<'a, Cas<T, C>, G, D>,
    wait: TaskWait<Y, C>,
}

impl<'a, S: State, T: Store<State = S>, C: Checks, Y: Yield, D> Options<&'a Cas<T, C>, Y, D> {
    /// `with_async!`
    #[inline]
    #[track_caller]
    pub fn wait_async<G>(self, direct: bool, guard: G) -> Waiting<'a, T, C, G, Y, D>
    where
        G: Fn(&S) -> bool + Send + Sync + 'static,
        D: StateDeadline<S> + Send + 'static,
    {
        let Self { target, options, state_deadline, .. } = self;
        Waiting {
            waiter: TaskWaiter::new(
                target,
                guard,
                state_deadline,
                options.mode,
                Location::caller(),
            ),
            wait: TaskWait::new(options.limit, direct),
        }
    }
}

impl<'a, S: State + 'a, T: Store<State = S>, C: Checks, G, Y: Yield, D> Waiting<'a, T, C, G, Y, D>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
    D: StateDeadline<S> + Send + 'static,
{
    #[inline]
    pub fn write<R, F: Fn(&mut S) -> R>(self, body: F) -> Block<Self, F, Y, true>
    where
        S: Clone,
    {
        Block::new(self, body)
    }

    #[inline]
    pub fn read<R, F: FnOnce(&S) -> R>(self, body: F) -> Block<Self, F, Y, false> {
        Block::new(self, body)
    }

    fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        mut attempt: impl FnMut(&dyn Fn(&S) -> bool, Option<&BlockEntry>) -> Option<R>,
    ) -> Poll<Result<R, TimedOut>> {
        let Self { waiter, wait } = self;
        let poll = task::cancel_on_panic(waiter, TaskWaiter::cancel, |waiter| {
            let WaitSubject { resource: cas, site, .. } = waiter.subject();
            let intent = Intent { waits: true, ..Cas::<T, C>::intent(site) };
            let Some(scope) = cas.open_scope(intent, &|| true) else {
                return Poll::Ready(output::without_body(Y::MAY_GIVE_UP));
            };
            let entry = scope.get().map(|scope| &scope.entry);
            if let Some(result) = waiter.new_guard().and_then(|guard| attempt(guard, entry)) {
                return Poll::Ready(Ok(result));
            }
            let waiter = waiter.begin();
            loop {
                {
                    let _in_block = entry.is_none().then(InBlock::new);
                    let (held, claim) = waiter.reacquire(Owner::Task, Deadline::Never);
                    let findings = Findings { claim, ..Findings::default() };
                    let (held, outcome) =
                        std::task::ready!(wait.poll(cx, waiter, held, findings, entry));
                    if let Some(result) = give_up(held, outcome, Y::MAY_GIVE_UP, entry) {
                        return Poll::Ready(result);
                    }
                    BlockEntry::wake_tasks_now(entry);
                }
                if let Some(result) = attempt(&|state| waiter.guard().call(state), entry) {
                    return Poll::Ready(Ok(result));
                }
            }
        });
        if poll.is_ready() {
            wait.finish();
        }
        poll
    }
}

impl<'a, S: State + Clone + 'a, T: Store<State = S>, C: Checks, G, Y: Yield, D, F, R>
    Attempt<F, true> for Waiting<'a, T, C, G, Y, D>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
    D: StateDeadline<S> + Send + 'static,
    F: Fn(&mut S) -> R,
{
    type Output = R;

    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let cas = self.waiter.subject().resource;
        let body = body.as_ref().expect("checked by `Block`");
        self.poll(cx, |guard, entry| cas.try_write(guard, body, entry))
    }
}

impl<'a, S: State + 'a, T: Store<State = S>, C: Checks, G, Y: Yield, D, F, R> Attempt<F, false>
    for Waiting<'a, T, C, G, Y, D>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
    D: StateDeadline<S> + Send + 'static,
    F: FnOnce(&S) -> R,
{
    type Output = R;

    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let cas = self.waiter.subject().resource;
        self.poll(cx, |guard, entry| {
            cas.try_read(guard, |state| body.take().expect("checked by `Block`")(state), entry)
        })
    }
}
