//! A task's block on a `cas` resource.

use super::raw::RawCas;
use super::{Cas, Store};
use crate::backend::body::{self, Limit, Outcome};
use crate::backend::future::{Attempt, Block};
use crate::backend::place::{GuardSource, Place, TaskGuard};
use crate::backend::waiter::{self, TaskWaiter, Wait};
use crate::check::{BlockEntry, Checks, Maybe, State};
use crate::sched::CallSite;
use crate::wait::{Predicate, TimedOut};
use std::marker::PhantomData;
use std::task::{Context, Poll};

/// A `with_async!` before it has been given its body.
pub struct Waiting<'a, T: Store, C, G, L> {
    pub(super) cas: &'a Cas<T, C>,
    pub(super) site: CallSite,
    pub(super) place: Place<'a, RawCas<T>, TaskGuard<G>>,
    pub(super) waiter: TaskWaiter,
    pub(super) limit: PhantomData<L>,
}

impl<'a, S: State + 'a, T: Store<State = S>, C: Checks, G, L: Limit> Waiting<'a, T, C, G, L>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
{
    #[inline]
    pub fn write<R, F: Fn(&mut S) -> R>(self, body: F) -> Block<Self, F, L, true>
    where
        S: Clone,
    {
        Block::new(self, body)
    }

    #[inline]
    pub fn read<R, F: FnOnce(&S) -> R>(self, body: F) -> Block<Self, F, L, false> {
        Block::new(self, body)
    }

    fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        mut attempt: impl FnMut(&Predicate<'_, S>, Option<&BlockEntry>) -> Option<R>,
    ) -> Poll<Result<R, TimedOut>> {
        let Self { cas, site, place, waiter, .. } = self;
        waiter::on_panic(place, Wait::leave, |place| {
            let Some(entry) = cas.entry(site, true, &|| true) else {
                return Poll::Ready(body::refused(L::TIMED));
            };
            let mut outcome = (!place.is_queued()).then_some(Outcome::Ready);
            loop {
                let result = match outcome {
                    Some(Outcome::Ready) => attempt(place.guard.get(), entry.get()).map(Ok),
                    Some(other) => {
                        other.instead(L::TIMED).or_else(|| attempt(&|_| true, entry.get()).map(Ok))
                    }
                    None => None,
                };
                if let Some(result) = result {
                    return Poll::Ready(result);
                }
                let seized = place.seize();
                let (_seized, ended) =
                    std::task::ready!(waiter.poll(cx, place, seized, entry.get()));
                cas.after_wait(ended, entry.get());
                outcome = Some(ended);
            }
        })
    }
}

impl<'a, S: State + Clone + 'a, T: Store<State = S>, C: Checks, G, L: Limit, F, R> Attempt<F, true>
    for Waiting<'a, T, C, G, L>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
    F: Fn(&mut S) -> R,
{
    type Output = R;

    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let (cas, body) = (self.cas, body.as_ref().expect("checked by `Block`"));
        self.poll(cx, |guard, entry| cas.try_write(guard, body, entry))
    }
}

impl<'a, S: State + 'a, T: Store<State = S>, C: Checks, G, L: Limit, F, R> Attempt<F, false>
    for Waiting<'a, T, C, G, L>
where
    G: Fn(&S) -> bool + Send + Sync + 'static,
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
