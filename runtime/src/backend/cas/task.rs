//! A task's block on a `cas` resource.

use super::block::give_up;
use super::resource::Cas;
use super::store::Store;
use crate::backend::course::{self, TaskWait, Wait};
use crate::backend::future::{Attempt, Block};
use crate::backend::options::{Options, StateDeadline};
use crate::backend::output::{self, Yield};
use crate::backend::waiter::Waiter;
use crate::check::resource::Intent;
use crate::check::{BlockEntry, Checks, Maybe, State};
use crate::sched::CallSite;
use crate::wait::{InBlock, TimedOut};
use std::marker::PhantomData;
use std::panic::Location;
use std::task::{Context, Poll};

/// A `with_async!` before it has been given its body.
pub struct Waiting<'a, T: Store<State: State>, C: Checks, G, Y, D> {
    cas: &'a Cas<T, C>,
    site: CallSite,
    /// The guard and the deadline's closure, until the task has to wait and they go to its waiter.
    closures: Option<(G, D)>,
    waiter: Option<Waiter<'a, 'static, Cas<T, C>>>,
    wait: TaskWait,
    yields: PhantomData<Y>,
}

impl<'a, S: State, T: Store<State = S>, C: Checks, Y, D> Options<&'a Cas<T, C>, Y, D> {
    /// `with_async!`
    #[inline]
    #[track_caller]
    pub fn wait_async<G>(self, direct: bool, guard: G) -> Waiting<'a, T, C, G, Y, D>
    where
        G: Fn(&S) -> bool + Send + Sync + 'static,
        D: StateDeadline<S> + Send + 'static,
    {
        Waiting {
            cas: self.target,
            site: Location::caller(),
            closures: Some((guard, self.moving)),
            waiter: None,
            wait: TaskWait::new(self.terms, direct),
            yields: PhantomData,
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
        let Self { cas, site, closures, waiter, wait, .. } = self;
        let leave =
            |waiter: &mut Option<Waiter<'_, '_, _>>| waiter.iter_mut().for_each(Wait::leave);
        let poll = course::on_panic(waiter, leave, |waiter| {
            let intent = Intent { waits: true, ..Cas::<T, C>::intent(site) };
            let Some(frame) = cas.frame(intent, &|| true) else {
                return Poll::Ready(output::without_body(Y::MAY_GIVE_UP));
            };
            let entry = frame.get().map(|frame| &frame.entry);
            if let Some(result) = closures.as_ref().and_then(|(guard, _)| attempt(guard, entry)) {
                return Poll::Ready(Ok(result));
            }
            let waiter = waiter.get_or_insert_with(|| {
                let (guard, moving) = closures.take().expect("present until there is a waiter");
                Waiter::for_task(*cas, guard, moving, wait.terms.manner, site)
            });
            loop {
                {
                    let _in_block = entry.is_none().then(InBlock::new);
                    let seized = waiter.seize(None, false);
                    let (examined, outcome) =
                        std::task::ready!(wait.poll::<Y, _>(cx, waiter, seized, false, entry));
                    if let Some(result) = give_up(examined, outcome, Y::MAY_GIVE_UP, entry) {
                        return Poll::Ready(result);
                    }
                    BlockEntry::wake_tasks_now(entry);
                }
                if let Some(result) = attempt(&|state| waiter.guard().evaluate(state), entry) {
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
        let (cas, body) = (self.cas, body.as_ref().expect("checked by `Block`"));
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
        let cas = self.cas;
        self.poll(cx, |guard, entry| {
            cas.try_read(guard, |state| body.take().expect("checked by `Block`")(state), entry)
        })
    }
}
