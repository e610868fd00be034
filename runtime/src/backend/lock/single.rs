//! Blocks on one lock resource.

use super::block::{BlockScope, Entered, HeldLocks, entered_twice};
use super::raw::{Exclusive, Held, HeldWithQueue, Mode, RawLock, Shared};
use crate::backend::options::{NoDeadlineFn, Options, StateDeadline, WaitOptions};
use crate::backend::output::{self, Outcome, Plain, Tried, Yield};
use crate::backend::wait_loop::{self, GuardIs};
use crate::backend::waiter::{self, Closures, LockRequest, Stateful, Waitable};
use crate::check::contract::StateList;
use crate::check::resource::{Intent, Records, record, retire};
use crate::check::{self, BlockEntry, Checks, Maybe, Record, Runtime, State};
use crate::primitives::const_fn;
use crate::sched::{self, Access, CallSite};
use crate::wait::{BlockKind, Deadline, Fairness, InBlock, LockedQueue, Order, Queue, WaitMode};
use std::fmt;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

/// The inside of a resource with `backend = lock`. Reach its state through `with!`.
pub struct Lock<S, C, M = Exclusive> {
    pub(super) raw: RawLock<S, M>,
    checks: C,
}

/// The inside of a resource with `backend = rwlock`.
pub type RwLock<S, C> = Lock<S, C, Shared>;

// A panic in a block is an ordinary end of a step, and the invariant is checked then too.
impl<S, C, M> UnwindSafe for Lock<S, C, M> {}
impl<S, C, M> RefUnwindSafe for Lock<S, C, M> {}

impl<S, C: Checks, M: Mode> Lock<S, C, M> {
    const_fn! {
        pub fn new(state: S) -> Self {
            Self { raw: RawLock::new(state), checks: C::NEW }
        }
    }

    #[inline(always)]
    pub fn runtime(&self) -> Runtime<C> {
        Runtime::default()
    }
}

impl<S: State, C: Checks, M: Mode> Lock<S, C, M> {
    #[track_caller]
    pub fn into_state(self) -> S {
        let state = self.raw.into_state();
        if let Some(record) = self.checks.record(S::name()) {
            retire(record, &state);
        }
        state
    }

    pub fn mark(&self, report: &str) {
        record::fail_all(&check::report::Violation::repeat(report), self.record());
    }

    /// `with!`
    #[inline(always)]
    #[track_caller]
    pub fn enter(
        &self,
        fairness: impl FnOnce(Fairness) -> Fairness,
        writes: bool,
    ) -> Entered<Held<'_, S, M>, C, Plain> {
        let site = Location::caller();
        let kind = BlockKind::from_writes(writes);
        let intent = Self::intent(site, kind);
        let Some(entry) = self.check_entry(intent, &|| self.would_make_progress(kind)) else {
            return Entered::refused();
        };
        let on_reentry = |site| entered_twice(S::name(), site);
        let Some(held) = self.raw.enter(kind, Fairness::chosen_by(fairness), site, on_reentry)
        else {
            return Entered::refused();
        };
        Entered::new(held, BlockScope::new(entry), Outcome::Ready)
    }

    /// `try_with!`
    #[inline]
    #[track_caller]
    pub fn try_enter(&self, writes: bool) -> Entered<Held<'_, S, M>, C, Tried> {
        let kind = BlockKind::from_writes(writes);
        let intent = Self::intent(Location::caller(), kind);
        let entry = self
            .record()
            .map(|record| BlockEntry::attempt(Records::one(Arc::clone(record)), intent));
        let scope = match entry {
            Some(Some(entry)) => BlockScope::new(Maybe::some(entry)),
            Some(None) => return Entered::refused(),
            None => BlockScope::new(Default::default()),
        };
        let Some(held) = self.raw.try_acquire(kind) else {
            sched::note(|| "finds it taken".to_owned());
            return Entered::refused();
        };
        Entered::new(held, scope, Outcome::Ready)
    }

    #[inline(always)]
    pub fn options(
        &self,
        fairness: impl FnOnce(Fairness) -> Fairness,
        writes: bool,
    ) -> Options<&Self, Plain, NoDeadlineFn> {
        Options::new(self, Fairness::chosen_by(fairness), BlockKind::from_writes(writes))
    }

    #[inline(always)]
    pub(super) fn record(&self) -> Option<&Arc<Record>> {
        self.checks.record(S::name())
    }

    #[inline(always)]
    pub(super) fn intent(site: CallSite, kind: BlockKind) -> Intent {
        let access = if kind.writes() { Access::Write } else { Access::Read };
        let hold = if M::READERS_SHARE { access } else { Access::Write };
        Intent { site, waits: false, hold: Some(hold), access, deadline: None }
    }

    /// For the explorer: whether a block would do more than wait for the lock.
    pub(super) fn would_make_progress(&self, kind: BlockKind) -> bool {
        self.raw.is_open(kind) || self.raw.would_bar_readers(kind)
    }

    /// Makes the checks that come before a block takes its lock. Returns `None` if the thread holds
    /// the lock already, and is unwinding so that it cannot panic.
    #[inline(always)]
    #[track_caller]
    fn check_entry(
        &self,
        intent: Intent,
        would_proceed: &dyn Fn() -> bool,
    ) -> Option<C::Only<BlockEntry>> {
        let Some(record) = self.record() else { return Some(Default::default()) };
        let records = Records::one(Arc::clone(record));
        BlockEntry::begin(records, intent, &|| self.raw.is_free(), would_proceed).map(Maybe::some)
    }

    /// As `check_entry`, and then counts the thread as inside the block.
    #[inline(always)]
    #[track_caller]
    pub(super) fn open_scope(
        &self,
        intent: Intent,
        would_proceed: &dyn Fn() -> bool,
    ) -> Option<BlockScope<C>> {
        Some(BlockScope::new(self.check_entry(intent, would_proceed)?))
    }

    /// Takes the lock. If the thread holds it already, this panics, or returns `None` if the thread
    /// is unwinding.
    #[inline]
    fn acquire(&self, request: &LockRequest<'_>) -> Option<Held<'_, S, M>> {
        let held = self.raw.acquire(request);
        if held.is_none() {
            entered_twice(S::name(), request.site);
        }
        held
    }

    /// As `acquire`, for a waiter that comes back, and so has no way to do without the lock.
    pub(super) fn reacquire(&self, request: &LockRequest<'_>) -> Held<'_, S, M> {
        self.acquire(request).unwrap_or_else(|| output::cannot_run())
    }

    /// As `acquire`, for a wait's first look at its guard. The time that this takes counts, so if the
    /// lock is not free it calls `start_timeout`, which returns the deadline.
    #[inline(always)]
    pub(super) fn acquire_for_wait(
        &self,
        WaitMode { fairness, kind, .. }: WaitMode,
        start_timeout: impl FnOnce() -> Deadline,
        site: CallSite,
    ) -> Option<Held<'_, S, M>> {
        match self.raw.try_acquire_once(kind) {
            Some(held) => Some(held),
            None => self.acquire_contended(kind, fairness, start_timeout(), site),
        }
    }

    #[cold]
    fn acquire_contended(
        &self,
        kind: BlockKind,
        fairness: Fairness,
        deadline: Deadline,
        site: CallSite,
    ) -> Option<Held<'_, S, M>> {
        self.acquire(&LockRequest { deadline, ..LockRequest::new(kind, fairness, site) })
    }

    /// For the explorer: whether a thread's wait would do more than queue up in no particular order.
    fn would_run<D: StateDeadline<S>>(
        &self,
        options: &WaitOptions,
        guard: impl Fn(&S) -> bool,
    ) -> bool {
        let kind = options.mode.kind;
        if options.must_queue::<S, D>() || !self.raw.is_open(kind) {
            return self.would_make_progress(kind);
        }
        !self.raw.is_reserved()
            && self.raw.peek().is_some_and(|peek| wait_loop::foresee(guard(peek.state())))
    }

    /// The rest of a `with_await!` that has taken the lock, but cannot simply run its body.
    #[cold]
    #[track_caller]
    fn block<'a, D: StateDeadline<S>>(
        &'a self,
        held: Held<'a, S, M>,
        guard: &(impl Fn(&S) -> bool + Sync),
        guard_is: GuardIs,
        state_deadline: D,
        options: WaitOptions,
        entry: Option<&BlockEntry>,
    ) -> (Held<'a, S, M>, Outcome) {
        let read_deadline = move |state: &S| state_deadline.read(state);
        let closures = Closures::borrowing::<D>(guard, &read_deadline);
        let (held, outcome) =
            waiter::block(self, HeldWithQueue::new(held), guard_is, closures, options, entry);
        (held.into_held(), outcome)
    }
}

impl<'a, S: State, C: Checks, M: Mode, Y: Yield, D: StateDeadline<S>>
    Options<&'a Lock<S, C, M>, Y, D>
{
    /// `with_await!`
    #[inline(always)]
    #[track_caller]
    pub fn wait(self, guard: impl Fn(&S) -> bool + Sync) -> Entered<Held<'a, S, M>, C, Y> {
        let Self { target: lock, mut options, state_deadline, .. } = self;
        let mode = options.mode;
        let site = Location::caller();
        let intent = Lock::<S, C, M>::intent(site, mode.kind);
        let intent = if C::ON { options.intent_to_wait::<S, D>(intent) } else { intent };
        let Some(scope) = lock.open_scope(intent, &|| lock.would_run::<D>(&options, &guard)) else {
            return Entered::refused();
        };
        // Giving way would let a later `fifo` wait queue first, and could outlast a deadline.
        let may_give_way = matches!((mode.fairness, mode.order), (Fairness::Strong, Order::Any))
            && !Y::MAY_GIVE_UP;
        let held =
            if may_give_way && let Some(held) = lock.raw.acquire_if_giving_way(mode.kind, site) {
                held
            } else if let Some(held) = lock.acquire_for_wait(mode, || options.limit.start(), site) {
                held
            } else {
                return Entered::refused();
            };
        scope.arrive(&held);
        let guard_is = if held.may_be_held_back() {
            GuardIs::Untested
        } else if guard(held.state()) {
            return Entered::new(held, scope, Outcome::Ready);
        } else {
            GuardIs::False
        };
        let (held, outcome) =
            lock.block(held, &guard, guard_is, state_deadline, options, scope.entry());
        Entered::new(held, scope, outcome)
    }
}

impl<S: State, M: Mode> HeldLocks for Held<'_, S, M> {
    type Argument = S;

    #[inline(always)]
    fn argument(&self) -> &S {
        self.state()
    }

    #[inline(always)]
    fn argument_mut(&mut self) -> &mut S {
        self.state_mut()
    }

    fn states(&self) -> StateList<'_> {
        StateList::one(self.state())
    }

    #[inline(always)]
    fn is_shared(&self) -> bool {
        M::READERS_SHARE
    }

    #[inline(always)]
    fn release_and_leave(self, in_block: InBlock) {
        Held::release_and_leave(self, in_block);
    }
}

impl<S, C, M> Stateful for Lock<S, C, M> {
    type State = S;
}

impl<S: State, C: Checks, M: Mode> Waitable for Lock<S, C, M> {
    type Held<'a>
        = HeldWithQueue<'a, S, M>
    where
        Self: 'a;

    fn queue(&self) -> &Queue<S> {
        self.raw.queue()
    }

    #[inline]
    fn hold(&self, request: LockRequest<'_>) -> HeldWithQueue<'_, S, M> {
        HeldWithQueue::new(self.reacquire(&request))
    }

    fn after_cancel(&self, queue: LockedQueue<'_, S>) {
        record::touch(self.record());
        self.raw.publish_and_scan(queue);
        record::touch(self.record());
    }
}

impl<S: fmt::Debug, C, M: Mode> fmt::Debug for Lock<S, C, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let _in_block = InBlock::new();
        // A schedule must take the same steps whether or not its table is being drawn.
        let shown = if sched::exploring() {
            self.raw.peek().map(|peek| peek.state().fmt(f))
        } else {
            self.raw.try_inspect().map(|held| held.state().fmt(f))
        };
        shown.unwrap_or_else(|| f.write_str("<locked>"))
    }
}

impl<S: State, C: Checks, M: Mode> check::Target for Lock<S, C, M> {
    fn record(&self) -> Option<&Arc<Record>> {
        self.record()
    }

    fn is_cas(&self) -> bool {
        false
    }

    fn is_free(&self) -> bool {
        self.raw.is_free()
    }

    fn inspect(&self, if_busy: check::IfBusy, look: &mut dyn FnMut(&dyn State)) {
        let held = if if_busy == check::IfBusy::Wait && !sched::exploring() {
            // The operation may have a timeout, so its call goes ahead of the blocks that wait for
            // the lock. It runs no body, and so hardly delays them.
            let request = LockRequest::new(BlockKind::Reading, Fairness::None, Location::caller());
            self.raw.acquire(&LockRequest { deadline: Deadline::Now, ..request })
        } else {
            self.raw.try_inspect()
        };
        if let Some(held) = held {
            look(held.state());
        }
    }
}

// SAFETY: the record is this resource's own, and `S` cannot change since the type is invariant.
unsafe impl<S: State, C: Checks, M: Mode> check::Resource for Lock<S, C, M> {
    type State = S;
}

impl<S, C, M> check::Locking for Lock<S, C, M> {
    type Lock = Self;

    fn as_lock(&self) -> &Self {
        self
    }
}
