//! A thread's block on a `cas` resource.

use super::{Cas, Store};
use crate::backend::body::{self, Limit, Outcome};
use crate::backend::place::{self, Room, Seized};
use crate::backend::waiter;
use crate::check::{BlockEntry, Checks, Maybe, State};
use crate::sched::CallSite;
use crate::wait::{Deadline, Fairness, Predicate, TimedOut};

/// A block before its body. The guard is kept, since every retry tests it again.
pub struct Entered<'a, T: Store, C, G, L> {
    pub(super) cas: &'a Cas<T, C>,
    pub(super) site: CallSite,
    pub(super) guard: Option<G>,
    pub(super) limit: L,
}

impl<S: State, T: Store<State = S>, C: Checks, G: Fn(&S) -> bool + Sync, L: Limit>
    Entered<'_, T, C, G, L>
{
    #[inline(always)]
    #[track_caller]
    pub fn write<R>(self, body: impl Fn(&mut S) -> R) -> L::Output<R>
    where
        S: Clone,
    {
        self.run(
            #[inline(always)]
            |guard, entry| self.cas.try_write(|state| guard.is_none_or(|g| g(state)), &body, entry),
        )
    }

    #[inline(always)]
    #[track_caller]
    pub fn read<R>(self, body: impl FnOnce(&S) -> R) -> L::Output<R> {
        let mut body = Some(body);
        self.run(
            #[inline(always)]
            |guard, entry| {
                let body = |state: &S| body.take().expect("runs once")(state);
                self.cas.try_read(|state| guard.is_none_or(|g| g(state)), body, entry)
            },
        )
    }

    #[inline(always)]
    #[track_caller]
    fn run<R>(
        &self,
        mut attempt: impl FnMut(Option<&G>, Option<&BlockEntry>) -> Option<R>,
    ) -> L::Output<R> {
        let (raw, guard, timeout) = (&self.cas.raw, self.guard.as_ref(), self.limit.timeout());
        let useful = || timeout.is_some() || guard.is_none_or(|guard| guard(&raw.store.load()));
        let Some(entry) = self.cas.entry(self.site, guard.is_some(), &useful) else {
            return L::output(body::refused(L::TIMED));
        };
        let entry = entry.get();
        L::output(match (attempt(guard, entry), guard) {
            (Some(result), _) => Ok(result),
            (None, Some(guard)) => {
                self.block(guard, entry, &mut |guarded| attempt(guarded.then_some(guard), entry))
            }
            (None, None) => unreachable!("only a guard declines"),
        })
    }

    #[cold]
    #[track_caller]
    fn block<R>(
        &self,
        guard: &Predicate<'_, S>,
        entry: Option<&BlockEntry>,
        attempt: &mut dyn FnMut(bool) -> Option<R>,
    ) -> Result<R, TimedOut> {
        let (raw, deadline) = (&self.cas.raw, waiter::deadline(self.limit.timeout(), false));
        // The checks need to see the state in which it times out.
        if deadline == Deadline::Now && !C::ON {
            return Err(TimedOut);
        }
        loop {
            let (mut seized, mut outcome) = (raw.seize(), Outcome::Ready);
            if !seized.admits(guard) {
                (seized, outcome) =
                    place::block(raw, seized, guard, Fairness::None, deadline, entry);
            }
            self.cas.after_wait(outcome, entry);
            let _turn = seized.keep_turn();
            if let Some(result) =
                outcome.instead(L::TIMED).or_else(|| attempt(outcome == Outcome::Ready).map(Ok))
            {
                return result;
            }
        }
    }
}
