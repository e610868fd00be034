//! What blocks on one lock resource and on several have in common.

use crate::backend::body::{self, Limit, Outcome};
use crate::backend::future::{Attempt, Block};
use crate::backend::waiter::{self, TaskWaiter, Wait};
use crate::check::contract::StateList;
use crate::check::resource::Step;
use crate::check::{BlockEntry, Checks, Maybe};
use crate::sched::CallSite;
use crate::wait::{TimedOut, Turn};
use std::marker::PhantomData;
use std::panic::Location;
use std::task::{Context, Poll};

/// A block's resources, locked.
pub trait Holder: Sized {
    /// What the block's closure is given.
    type Inside;

    fn inside(&self) -> &Self::Inside;
    fn inside_mut(&mut self) -> &mut Self::Inside;
    /// The states of the checked resources.
    fn states(&self) -> StateList<'_>;
    /// The same as dropping it, but certain to be inlined.
    fn release(self) {}
}

/// A block between its guard and its body. The guard's borrows have ended by now.
pub struct Entered<H, C: Checks, L> {
    // Released first: the guards that this evaluates must still count as inside the block.
    holder: Option<H>,
    entry: C::Only<BlockEntry>,
    outcome: Outcome,
    limit: PhantomData<L>,
}

impl<H: Holder, C: Checks, L: Limit> Entered<H, C, L> {
    #[inline(always)]
    pub(super) fn new(holder: H, entry: C::Only<BlockEntry>, outcome: Outcome) -> Self {
        Self { holder: Some(holder), entry, outcome, limit: PhantomData }
    }

    pub(super) fn refused() -> Self {
        Self {
            holder: None,
            entry: Default::default(),
            outcome: Outcome::Abandoned,
            limit: PhantomData,
        }
    }

    #[inline(always)]
    #[track_caller]
    pub fn write<R>(self, body: impl FnOnce(&mut H::Inside) -> R) -> L::Output<R> {
        L::output(self.run(true, |holder| body(holder.inside_mut())))
    }

    #[inline(always)]
    #[track_caller]
    pub fn read<R>(self, body: impl FnOnce(&H::Inside) -> R) -> L::Output<R> {
        L::output(self.run(false, |holder| body(holder.inside())))
    }

    #[inline(always)]
    #[track_caller]
    fn run<R>(self, writes: bool, body: impl FnOnce(&mut H) -> R) -> Result<R, TimedOut> {
        let Self { entry, holder, outcome, .. } = self;
        if let (Outcome::TimedOut, Some(entry), Some(holder)) = (outcome, entry.get(), &holder) {
            entry.time_out(&holder.states());
        }
        if let Some(result) = outcome.instead(L::TIMED) {
            return result;
        }
        let Some(mut holder) = holder else { body::cannot_run() };
        let result = match entry.get() {
            Some(entry) => Step::run(entry, writes, &mut holder, H::states, body),
            None => body(&mut holder),
        };
        holder.release();
        Ok(result)
    }
}

/// A task's way into a block.
pub trait Approach {
    type Checks: Checks;
    type Holder: Holder;
    type Place: Wait<Seized = Self::Holder>;

    /// `None` is a refused re-entry.
    fn entry(&self, site: CallSite) -> Option<<Self::Checks as Checks>::Only<BlockEntry>>;
    fn place(&mut self) -> &mut Self::Place;
    fn seize(&mut self, site: CallSite) -> (Self::Holder, Turn);
}

type Inside<A> = <<A as Approach>::Holder as Holder>::Inside;

/// A `with_async!` before it has been given its body.
pub struct Waiting<A, L> {
    approach: A,
    site: CallSite,
    waiter: TaskWaiter,
    limit: PhantomData<L>,
}

impl<A: Approach, L: Limit> Waiting<A, L> {
    #[inline]
    #[track_caller]
    pub(super) fn new(approach: A, awaited_directly: bool, limit: L) -> Self {
        let waiter = TaskWaiter::new(limit.timeout(), awaited_directly);
        Self { approach, site: Location::caller(), waiter, limit: PhantomData }
    }

    #[inline]
    pub fn write<R, F: FnOnce(&mut Inside<A>) -> R>(self, body: F) -> Block<Self, F, L, true> {
        Block::new(self, body)
    }

    #[inline]
    pub fn read<R, F: FnOnce(&Inside<A>) -> R>(self, body: F) -> Block<Self, F, L, false> {
        Block::new(self, body)
    }

    #[inline]
    fn poll_enter(&mut self, cx: &mut Context<'_>) -> Poll<Entered<A::Holder, A::Checks, L>> {
        let leave = |approach: &mut A| approach.place().leave();
        waiter::on_panic(&mut self.approach, leave, |approach| {
            let Some(entry) = approach.entry(self.site) else {
                return Poll::Ready(Entered::refused());
            };
            let seized = approach.seize(self.site);
            if let Some(entry) = entry.get() {
                entry.arrive(&seized.0.states());
            }
            let poll = self.waiter.poll(cx, approach.place(), seized, entry.get());
            poll.map(|(holder, outcome)| Entered::new(holder, entry, outcome))
        })
    }
}

impl<A: Approach, L: Limit, F: FnOnce(&mut Inside<A>) -> R, R> Attempt<F, true> for Waiting<A, L> {
    type Output = R;

    #[inline]
    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let body =
            |holder: &mut A::Holder| body.take().expect("checked by `Block`")(holder.inside_mut());
        self.poll_enter(cx).map(|entered| entered.run(true, body))
    }
}

impl<A: Approach, L: Limit, F: FnOnce(&Inside<A>) -> R, R> Attempt<F, false> for Waiting<A, L> {
    type Output = R;

    #[inline]
    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let body =
            |holder: &mut A::Holder| body.take().expect("checked by `Block`")(holder.inside());
        self.poll_enter(cx).map(|entered| entered.run(false, body))
    }
}
