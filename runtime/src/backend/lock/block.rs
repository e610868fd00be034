//! What blocks on one lock resource and on several have in common.

use crate::backend::future::{Attempt, Block};
use crate::backend::output::{self, Outcome, Yield};
use crate::check::contract::StateList;
use crate::check::report::{FailureKind, Violation};
use crate::check::resource::{Step, context};
use crate::check::{BlockEntry, Checks, Maybe};
use crate::sched::{self, AfterStep, CallSite};
use crate::wait::{BlockKind, InBlock, TimedOut};
use std::marker::PhantomData;
use std::task::{Context, Poll};

/// A block's resources, locked.
pub trait HeldLocks: Sized {
    /// What the block's closure is given.
    type Argument;

    fn argument(&self) -> &Self::Argument;
    fn argument_mut(&mut self) -> &mut Self::Argument;
    /// The states of the checked resources.
    fn states(&self) -> StateList<'_>;
    /// Whether other readers may be inside one of them.
    fn is_shared(&self) -> bool;
    /// Unlocks them, and then ends the block.
    #[inline(always)]
    fn release_and_leave(self, _in_block: InBlock) {
        drop(self);
    }
}

/// Counts the thread as inside a block. It outlives the locks, so that the guards which unlocking
/// evaluates still count as inside, and the wakers which it calls do not.
pub struct BlockScope<C: Checks> {
    entry: C::Only<BlockEntry>,
    in_block: InBlock,
    /// Last, so that the wakers have been called.
    _after: C::Only<AfterStep>,
}

impl<C: Checks> BlockScope<C> {
    #[inline(always)]
    pub(super) fn new(entry: C::Only<BlockEntry>) -> Self {
        let after = entry.get().map(|entry| Maybe::some(AfterStep(entry.site)));
        Self { entry, in_block: InBlock::new(), _after: after.unwrap_or_default() }
    }

    #[inline(always)]
    pub(super) fn entry(&self) -> Option<&BlockEntry> {
        self.entry.get()
    }

    /// Shows the checks the states that a wait has found, since no step may follow.
    #[inline(always)]
    #[track_caller]
    pub(super) fn arrive(&self, locks: &impl HeldLocks) {
        if let Some(entry) = self.entry() {
            entry.arrive(&locks.states());
        }
    }
}

/// A block between its guard and its body. The guard's borrows have ended by now.
pub struct Entered<H, C: Checks, Y> {
    /// `None` if the block has not got its resources. The locks are dropped first.
    inside: Option<(H, BlockScope<C>)>,
    outcome: Outcome,
    yields: PhantomData<Y>,
}

impl<H: HeldLocks, C: Checks, Y: Yield> Entered<H, C, Y> {
    #[inline(always)]
    pub(super) fn new(locks: H, scope: BlockScope<C>, outcome: Outcome) -> Self {
        Self { inside: Some((locks, scope)), outcome, yields: PhantomData }
    }

    /// A block that does not get its resources.
    #[inline(always)]
    pub(super) fn refused() -> Self {
        Self { inside: None, outcome: Outcome::Abandoned, yields: PhantomData }
    }

    #[inline(always)]
    #[track_caller]
    pub fn write<R>(self, body: impl FnOnce(&mut H::Argument) -> R) -> Y::Output<R> {
        Y::output(self.run(BlockKind::Writing, |locks| body(locks.argument_mut())))
    }

    #[inline(always)]
    #[track_caller]
    pub fn read<R>(self, body: impl FnOnce(&H::Argument) -> R) -> Y::Output<R> {
        Y::output(self.run(BlockKind::Reading, |locks| body(locks.argument())))
    }

    #[inline(always)]
    #[track_caller]
    fn run<R>(self, kind: BlockKind, body: impl FnOnce(&mut H) -> R) -> Result<R, TimedOut> {
        let Some((locks, scope)) = self.inside else { return output::without_body(Y::MAY_GIVE_UP) };
        // Declared after the scope, so that a panic unlocks before the scope ends.
        let mut locks = locks;
        if !matches!(self.outcome, Outcome::Ready) {
            Self::end_without_body(locks, scope, self.outcome);
            return output::without_body(Y::MAY_GIVE_UP);
        }
        let Some(entry) = scope.entry() else {
            let result = body(&mut locks);
            locks.release_and_leave(scope.in_block);
            return Ok(result);
        };
        let body = |locks: &mut H| sched::scenario_code(|| body(locks));
        output::shielded(Y::MAY_GIVE_UP, move || {
            // Nothing can change, so the step is judged first, and the body keeps no other waiting.
            if !kind.writes() && locks.is_shared() {
                Step::read(entry, &locks.states())
                    .unwrap_or_else(|violation| entry.raise(violation));
                return Ok(body(&mut locks));
            }
            Ok(Step::run(entry, kind, &mut locks, H::states, body))
        })
    }

    #[cold]
    #[inline(never)]
    fn end_without_body(locks: H, scope: BlockScope<C>, outcome: Outcome) {
        if let (Outcome::TimedOut, Some(entry), locks) = (outcome, scope.entry(), locks) {
            entry.time_out(&locks.states());
        }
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
pub trait PollEnter<Y> {
    type Checks: Checks;
    type Locks: HeldLocks;

    fn poll_enter(&mut self, cx: &mut Context<'_>) -> Poll<Entered<Self::Locks, Self::Checks, Y>>;
    /// Lets go of what the wait needed, once the block is over.
    fn finish(&mut self);
}

type Argument<A, Y> = <<A as PollEnter<Y>>::Locks as HeldLocks>::Argument;

/// A `with_async!` before it has been given its body.
pub struct Waiting<A, Y>(A, PhantomData<Y>);

impl<A: PollEnter<Y>, Y: Yield> Waiting<A, Y> {
    #[inline]
    pub(super) fn new(entry: A) -> Self {
        Self(entry, PhantomData)
    }

    #[inline]
    pub fn write<R, F: FnOnce(&mut Argument<A, Y>) -> R>(self, body: F) -> Block<Self, F, Y, true> {
        Block::new(self, body)
    }

    #[inline]
    pub fn read<R, F: FnOnce(&Argument<A, Y>) -> R>(self, body: F) -> Block<Self, F, Y, false> {
        Block::new(self, body)
    }

    #[inline]
    fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        kind: BlockKind,
        body: impl FnOnce(&mut A::Locks) -> R,
    ) -> Poll<Result<R, TimedOut>> {
        let result = std::task::ready!(self.0.poll_enter(cx)).run(kind, body);
        self.0.finish();
        Poll::Ready(result)
    }
}

impl<A: PollEnter<Y>, Y: Yield, F: FnOnce(&mut Argument<A, Y>) -> R, R> Attempt<F, true>
    for Waiting<A, Y>
{
    type Output = R;

    #[inline]
    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        self.poll(cx, BlockKind::Writing, |locks| {
            body.take().expect("checked by `Block`")(locks.argument_mut())
        })
    }
}

impl<A: PollEnter<Y>, Y: Yield, F: FnOnce(&Argument<A, Y>) -> R, R> Attempt<F, false>
    for Waiting<A, Y>
{
    type Output = R;

    #[inline]
    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        self.poll(cx, BlockKind::Reading, |locks| {
            body.take().expect("checked by `Block`")(locks.argument())
        })
    }
}
