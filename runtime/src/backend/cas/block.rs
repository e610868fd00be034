//! A thread's block on a `cas` resource.

use super::resource::Cas;
use super::store::Store;
use crate::backend::options::{NoDeadlineFn, Options, StateDeadline, WaitOptions};
use crate::backend::output::{self, Outcome, Plain, Tried, Yield};
use crate::backend::wait_loop::{self, GuardIs};
use crate::backend::waiter::{self, Closures, StateAndQueue};
use crate::check::{BlockEntry, Checks, Maybe, State};
use crate::sched::CallSite;
use crate::wait::{BlockKind, Fairness, InBlock, TimedOut};
use std::panic::Location;

/// A block before its body. The guard is kept, since every retry tests it again.
pub struct Entered<'a, T: Store, C, G, Y, D> {
    options: Options<&'a Cas<T, C>, Y, D>,
    site: CallSite,
    guard: Option<G>,
}

type Unguarded<'a, T, C, Y> = Entered<'a, T, C, fn(&<T as Store>::State) -> bool, Y, NoDeadlineFn>;

impl<S: State, T: Store<State = S>, C: Checks> Cas<T, C> {
    /// `with!`
    #[inline(always)]
    #[track_caller]
    pub fn enter(
        &self,
        fairness: impl FnOnce(Fairness) -> Fairness,
        writes: bool,
    ) -> Unguarded<'_, T, C, Plain> {
        Entered { options: self.options(fairness, writes), site: Location::caller(), guard: None }
    }

    /// `try_with!`. Nothing ever takes this resource.
    #[inline(always)]
    #[track_caller]
    pub fn try_enter(&self, writes: bool) -> Unguarded<'_, T, C, Tried> {
        Entered {
            options: self.options(std::convert::identity, writes).yielding(),
            site: Location::caller(),
            guard: None,
        }
    }

    /// A retry is as fair as it gets, so the fairness is not used.
    #[inline(always)]
    pub fn options(
        &self,
        _: impl FnOnce(Fairness) -> Fairness,
        writes: bool,
    ) -> Options<&Self, Plain, NoDeadlineFn> {
        Options::new(self, Fairness::None, BlockKind::from_writes(writes))
    }
}

impl<'a, S, T: Store<State = S>, C, Y, D> Options<&'a Cas<T, C>, Y, D> {
    /// `with_await!`
    #[inline(always)]
    #[track_caller]
    pub fn wait<G: Fn(&S) -> bool + Sync>(self, guard: G) -> Entered<'a, T, C, G, Y, D> {
        Entered { options: self, site: Location::caller(), guard: Some(guard) }
    }
}

impl<S: State, T: Store<State = S>, C: Checks, G, Y: Yield, D> Entered<'_, T, C, G, Y, D>
where
    G: Fn(&S) -> bool + Sync,
    D: StateDeadline<S>,
{
    #[inline(always)]
    #[track_caller]
    pub fn write<R>(self, body: impl Fn(&mut S) -> R) -> Y::Output<R>
    where
        S: Clone,
    {
        let cas = self.options.target;
        self.run(
            #[inline(always)]
            move |guard, entry| cas.try_write(|state| admits(guard, state), &body, entry),
        )
    }

    #[inline(always)]
    #[track_caller]
    pub fn read<R>(self, body: impl FnOnce(&S) -> R) -> Y::Output<R> {
        let cas = self.options.target;
        let mut body = Some(body);
        self.run(
            #[inline(always)]
            move |guard, entry| {
                let body = |state: &S| body.take().expect("runs once")(state);
                cas.try_read(|state| admits(guard, state), body, entry)
            },
        )
    }

    /// The slow path takes everything by value, so that the fast one can keep it in registers.
    #[inline(always)]
    #[track_caller]
    fn run<R>(
        self,
        mut attempt: impl FnMut(Option<&G>, Option<&BlockEntry>) -> Option<R>,
    ) -> Y::Output<R> {
        let Self { options: Options { target: cas, mut options, state_deadline, .. }, site, guard } =
            self;
        let mut intent = Cas::<T, C>::intent(site);
        if C::ON && guard.is_some() {
            intent = options.intent_to_wait::<S, D>(intent);
        }
        let would_proceed = || {
            let guard = guard.as_ref().filter(|_| !options.must_queue::<S, D>());
            guard.is_none_or(|guard| wait_loop::foresee(guard(&cas.store.load())))
        };
        let Some(scope) = cas.open_scope(intent, &would_proceed) else {
            return Y::output(output::without_body(Y::MAY_GIVE_UP));
        };
        let entry = scope.get().map(|scope| &scope.entry);
        let first = output::shielded(
            true,
            #[inline(always)]
            || Ok(attempt(guard.as_ref(), entry)),
        );
        Y::output(match (first, guard) {
            (Ok(Some(result)), _) => Ok(result),
            (Ok(None), Some(guard)) => {
                Self::block(cas, guard, state_deadline, options, entry, attempt)
            }
            (Ok(None), None) => unreachable!("only a guard declines"),
            (Err(_), _) => output::without_body(Y::MAY_GIVE_UP),
        })
    }

    #[cold]
    #[track_caller]
    fn block<R>(
        cas: &Cas<T, C>,
        guard: G,
        state_deadline: D,
        mut options: WaitOptions,
        entry: Option<&BlockEntry>,
        mut attempt: impl FnMut(Option<&G>, Option<&BlockEntry>) -> Option<R>,
    ) -> Result<R, TimedOut> {
        let read_deadline = move |state: &S| state_deadline.read(state);
        let deadline = options.limit.start();
        // With checks on, they need to see the state in which it times out.
        if entry.is_none() && deadline.has_passed() {
            return Err(TimedOut);
        }
        loop {
            {
                let _in_block = entry.is_none().then(InBlock::new);
                let closures = Closures::borrowing::<D>(&guard, &read_deadline);
                let (held, outcome) = waiter::block(
                    cas,
                    cas.lock_queue(),
                    GuardIs::Untested,
                    closures,
                    options,
                    entry,
                );
                if let Some(result) = give_up(held, outcome, Y::MAY_GIVE_UP, entry) {
                    return result;
                }
                BlockEntry::wake_tasks_now(entry);
            }
            if let Some(result) = attempt(Some(&guard), entry) {
                return Ok(result);
            }
        }
    }
}

#[inline(always)]
fn admits<S>(guard: Option<&impl Fn(&S) -> bool>, state: &S) -> bool {
    guard.is_none_or(|guard| guard(state))
}

/// What a wait that is over yields, unless its body is to be tried.
pub(super) fn give_up<'a, S: State, R>(
    held: impl StateAndQueue<'a, S>,
    outcome: Outcome,
    may_give_up: bool,
    entry: Option<&BlockEntry>,
) -> Option<Result<R, TimedOut>> {
    if let (Outcome::TimedOut, Some(entry)) = (outcome, entry) {
        entry.time_out(&[held.state()]);
    }
    drop(held);
    (outcome != Outcome::Ready).then(|| output::without_body(may_give_up))
}
