//! What blocks on one lock resource and on several have in common.

use crate::backend::future::{Attempt, Block};
use crate::backend::output::{self, Outcome, Yield};
use crate::check::contract::StateList;
use crate::check::report::{FailureKind, Violation};
use crate::check::resource::{Step, context};
use crate::check::{BlockEntry, Checks, Maybe};
use crate::sched::{AfterStep, CallSite};
use crate::wait::{InBlock, TimedOut};
use std::marker::PhantomData;
use std::task::{Context, Poll};

/// A block's resources, locked.
pub trait Holder: Sized {
    /// What the block's closure is given.
    type Inside;

    fn inside(&self) -> &Self::Inside;
    fn inside_mut(&mut self) -> &mut Self::Inside;
    /// The states of the checked resources.
    fn states(&self) -> StateList<'_>;
    /// Whether other readers may be inside one of them.
    fn is_shared(&self) -> bool;
    /// The same as dropping it, but certain to be inlined.
    fn release(self) {}
}

/// Counts the thread as inside a block. It outlives the locks, so that the guards which unlocking
/// evaluates still count as inside, and the wakers which it calls do not.
pub struct Frame<C: Checks> {
    entry: C::Only<BlockEntry>,
    _in_block: InBlock,
    /// Last, so that the wakers have been called.
    _after: C::Only<AfterStep>,
}

impl<C: Checks> Frame<C> {
    #[inline(always)]
    pub(super) fn new(entry: C::Only<BlockEntry>) -> Self {
        let after = entry.get().map(|entry| Maybe::some(AfterStep(entry.site)));
        Self { entry, _in_block: InBlock::new(), _after: after.unwrap_or_default() }
    }

    #[inline(always)]
    pub(super) fn entry(&self) -> Option<&BlockEntry> {
        self.entry.get()
    }
}

/// A block between its guard and its body. The guard's borrows have ended by now.
pub struct Entered<H, C: Checks, Y> {
    /// `None` if the body cannot run, and there is no state to show for it.
    holder: Option<H>,
    frame: Frame<C>,
    outcome: Outcome,
    yields: PhantomData<Y>,
}

impl<H: Holder, C: Checks, Y: Yield> Entered<H, C, Y> {
    #[inline(always)]
    pub(super) fn new(holder: Option<H>, frame: Frame<C>, outcome: Outcome) -> Self {
        Self { holder, frame, outcome, yields: PhantomData }
    }

    /// A block that does not get its resources.
    #[inline(always)]
    pub(super) fn refused() -> Self {
        Self::new(None, Frame::new(Default::default()), Outcome::Abandoned)
    }

    #[inline(always)]
    #[track_caller]
    pub fn write<R>(self, body: impl FnOnce(&mut H::Inside) -> R) -> Y::Output<R> {
        Y::output(self.run(true, |holder| body(holder.inside_mut())))
    }

    #[inline(always)]
    #[track_caller]
    pub fn read<R>(self, body: impl FnOnce(&H::Inside) -> R) -> Y::Output<R> {
        Y::output(self.run(false, |holder| body(holder.inside())))
    }

    #[inline(always)]
    #[track_caller]
    fn run<R>(self, writes: bool, body: impl FnOnce(&mut H) -> R) -> Result<R, TimedOut> {
        let Self { frame, holder, outcome, .. } = self;
        let mut holder = match (outcome, holder) {
            (Outcome::Ready, Some(holder)) => holder,
            (_, holder) => {
                if let (Outcome::TimedOut, Some(entry), Some(holder)) =
                    (outcome, frame.entry(), holder)
                {
                    entry.time_out(&holder.states());
                }
                drop(frame);
                return output::without_body(Y::MAY_GIVE_UP);
            }
        };
        let Some(entry) = frame.entry() else {
            let result = body(&mut holder);
            holder.release();
            return Ok(result);
        };
        output::shielded(Y::MAY_GIVE_UP, move || {
            // Nothing can change, so the step is judged first, and the body keeps no other waiting.
            if !writes && holder.is_shared() {
                Step::read(entry, &holder.states())
                    .unwrap_or_else(|violation| entry.raise(violation));
                return Ok(body(&mut holder));
            }
            Ok(Step::run(entry, writes, &mut holder, H::states, body))
        })
    }
}

/// The lock itself has found that its holder enters it again, which only happens with checks off.
/// It returns only if the thread is unwinding already.
#[cold]
pub(super) fn entered_twice(name: &str, site: CallSite) {
    let summary = format!("a block enters the `{name}` that its thread already holds");
    let violation =
        Violation::new(FailureKind::Deadlock, summary).row("block", context::origin(site));
    if std::thread::panicking() {
        eprintln!("{}", violation.text());
    } else {
        std::panic::panic_any(violation.into_text());
    }
}

/// A task's way into a block.
pub trait Approach<Y> {
    type Checks: Checks;
    type Holder: Holder;

    fn poll_enter(&mut self, cx: &mut Context<'_>) -> Poll<Entered<Self::Holder, Self::Checks, Y>>;
    /// Lets go of what the wait needed, once the block is over.
    fn finish(&mut self);
}

type Inside<A, Y> = <<A as Approach<Y>>::Holder as Holder>::Inside;

/// A `with_async!` before it has been given its body.
pub struct Waiting<A, Y>(A, PhantomData<Y>);

impl<A: Approach<Y>, Y: Yield> Waiting<A, Y> {
    #[inline]
    pub(super) fn new(approach: A) -> Self {
        Self(approach, PhantomData)
    }

    #[inline]
    pub fn write<R, F: FnOnce(&mut Inside<A, Y>) -> R>(self, body: F) -> Block<Self, F, Y, true> {
        Block::new(self, body)
    }

    #[inline]
    pub fn read<R, F: FnOnce(&Inside<A, Y>) -> R>(self, body: F) -> Block<Self, F, Y, false> {
        Block::new(self, body)
    }

    #[inline]
    fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        writes: bool,
        body: impl FnOnce(&mut A::Holder) -> R,
    ) -> Poll<Result<R, TimedOut>> {
        let result = std::task::ready!(self.0.poll_enter(cx)).run(writes, body);
        self.0.finish();
        Poll::Ready(result)
    }
}

impl<A: Approach<Y>, Y: Yield, F: FnOnce(&mut Inside<A, Y>) -> R, R> Attempt<F, true>
    for Waiting<A, Y>
{
    type Output = R;

    #[inline]
    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        self.poll(cx, true, |holder| body.take().expect("checked by `Block`")(holder.inside_mut()))
    }
}

impl<A: Approach<Y>, Y: Yield, F: FnOnce(&Inside<A, Y>) -> R, R> Attempt<F, false>
    for Waiting<A, Y>
{
    type Output = R;

    #[inline]
    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        self.poll(cx, false, |holder| body.take().expect("checked by `Block`")(holder.inside()))
    }
}
