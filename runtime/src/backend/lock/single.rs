//! Blocks on one lock resource.

use super::block::{Entered, Frame, Holder, entered_twice};
use super::raw::{Exclusive, Held, Inside, Mode, RawLock, Shared};
use crate::backend::course;
use crate::backend::options::{Fixed, Options, StateDeadline, Terms};
use crate::backend::output::{self, Outcome, Plain, Tried, Yield};
use crate::backend::waiter::{self, Request, Stateful, Waitable};
use crate::check::contract::StateList;
use crate::check::resource::{Intent, record, retire};
use crate::check::{self, BlockEntry, Checks, Maybe, Record, Runtime, State};
use crate::primitives::const_fn;
use crate::sched::{self, Access, CallSite};
use crate::wait::{Fairness, InBlock, Locked, Queue};
use smallvec::smallvec;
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
        record::mark(&check::report::Violation::repeat(report), self.record());
    }

    /// `with!`
    #[inline(always)]
    #[track_caller]
    pub fn enter(&self, level: u8, writes: bool) -> Entered<Held<'_, S, M>, C, Plain> {
        let site = Location::caller();
        let Some(frame) = self.frame(Self::intent(site, writes), &|| self.would_get_on(writes))
        else {
            return Entered::refused();
        };
        Entered::new(self.acquire(writes, Fairness::from_level(level), site), frame, Outcome::Ready)
    }

    /// `try_with!`
    #[inline]
    #[track_caller]
    pub fn try_enter(&self, writes: bool) -> Entered<Held<'_, S, M>, C, Tried> {
        let intent = Self::intent(Location::caller(), writes);
        let entry =
            self.record().map(|record| BlockEntry::attempt(smallvec![Arc::clone(record)], intent));
        let frame = Frame::new(entry.map(Maybe::some).unwrap_or_default());
        let held = self.raw.try_acquire(writes);
        if held.is_none() {
            sched::note(|| "finds it taken".to_owned());
        }
        Entered::new(held, frame, Outcome::Ready)
    }

    #[inline(always)]
    pub fn options(&self, level: u8, writes: bool) -> Options<&Self, Plain, Fixed> {
        Options::new(self, Fairness::from_level(level), writes)
    }

    #[inline(always)]
    pub(super) fn record(&self) -> Option<&Arc<Record>> {
        self.checks.record(S::name())
    }

    #[inline(always)]
    pub(super) fn intent(site: CallSite, writes: bool) -> Intent {
        let access = if writes { Access::Write } else { Access::Read };
        let hold = if writes || !M::READERS_SHARE { Access::Write } else { Access::Read };
        Intent { site, waits: false, hold: Some(hold), access, deadline: None }
    }

    /// For the explorer: whether a block would do more than wait for the lock.
    pub(super) fn would_get_on(&self, writes: bool) -> bool {
        self.raw.is_open(writes) || self.raw.would_bar_readers(writes)
    }

    /// `None` is a refused re-entry.
    #[inline(always)]
    #[track_caller]
    pub(super) fn frame(&self, intent: Intent, useful: &dyn Fn() -> bool) -> Option<Frame<C>> {
        let Some(record) = self.record() else { return Some(Frame::new(Default::default())) };
        let entry = BlockEntry::begin(
            smallvec![Arc::clone(record)],
            intent,
            &|| self.raw.is_free(),
            useful,
        );
        entry.map(|entry| Frame::new(Maybe::some(entry)))
    }

    /// `None` is a refused re-entry.
    #[inline(always)]
    pub(super) fn acquire(
        &self,
        writes: bool,
        fairness: Fairness,
        site: CallSite,
    ) -> Option<Held<'_, S, M>> {
        let held = self.raw.acquire(writes, fairness, site);
        if held.is_none() {
            entered_twice(S::name(), site);
        }
        held
    }

    /// As `acquire`, for a waiter that comes back.
    pub(super) fn reacquire(&self, request: &Request<'_>) -> Held<'_, S, M> {
        self.raw.reacquire(request).unwrap_or_else(|| {
            entered_twice(S::name(), request.site);
            output::cannot_run()
        })
    }

    /// Takes the lock for a wait's first look at its guard. The time that this takes counts, so if
    /// the lock is not free it calls `start_timeout`.
    #[inline(always)]
    #[track_caller]
    pub(super) fn acquire_to_wait(
        &self,
        start_timeout: impl FnOnce(),
        (writes, fairness, gives_way): (bool, Fairness, bool),
        site: CallSite,
        frame: &Frame<C>,
    ) -> Option<Held<'_, S, M>> {
        let first_try = match gives_way {
            true => self.raw.acquire_in_turn(writes, site),
            false => self.raw.acquire_quickly(writes),
        };
        let held = match first_try {
            Some(held) => held,
            None => (start_timeout(), self.acquire(writes, fairness, site)?).1,
        };
        if let Some(entry) = frame.entry() {
            entry.arrive(&[held.state()]);
        }
        Some(held)
    }

    /// For the explorer: whether a wait would do more than queue up in no particular order.
    fn would_run(&self, terms: &Terms, must_queue: bool, guard: impl Fn(&S) -> bool) -> bool {
        if must_queue || !self.raw.is_open(terms.manner.writes) {
            return self.would_get_on(terms.manner.writes);
        }
        !self.raw.is_promised()
            && self.raw.peek().is_some_and(|peek| course::foresee(guard(peek.state())))
    }
}

impl<'a, S: State, C: Checks, M: Mode, Y: Yield, D: StateDeadline<S>>
    Options<&'a Lock<S, C, M>, Y, D>
{
    /// `with_await!`
    #[inline(always)]
    #[track_caller]
    pub fn wait(self, guard: impl Fn(&S) -> bool + Sync) -> Entered<Held<'a, S, M>, C, Y> {
        let (Self { target: lock, mut terms, moving, .. }, site) = (self, Location::caller());
        let must_queue = C::ON && (terms.manner.must_queue() || D::EXISTS);
        let intent = Lock::<S, C, M>::intent(site, terms.manner.writes);
        let intent = if C::ON { terms.intent_to_wait(intent, must_queue) } else { intent };
        let Some(frame) = lock.frame(intent, &|| lock.would_run(&terms, must_queue, &guard)) else {
            return Entered::refused();
        };
        let at_entry = terms.manner.thread_entry(Y::MAY_GIVE_UP);
        // Giving way would let a later `fifo` wait queue first, and could outlast a deadline.
        let gives_way = at_entry == Fairness::Strong && !terms.manner.fifo && !Y::MAY_GIVE_UP;
        let how = (terms.manner.writes, at_entry, gives_way);
        let Some(held) = lock.acquire_to_wait(|| terms.start(), how, site, &frame) else {
            return Entered::refused();
        };
        let may_test = !held.must_ask_standing();
        if may_test && guard(held.state()) {
            return Entered::new(Some(held), frame, Outcome::Ready);
        }
        let (held, outcome) =
            block(lock, (held, may_test), (&guard, &moving), (terms, at_entry), frame.entry());
        Entered::new(Some(held), frame, outcome)
    }
}

#[cold]
#[track_caller]
fn block<'a, S: State, C: Checks, M: Mode>(
    lock: &'a Lock<S, C, M>,
    (held, is_false): (Held<'a, S, M>, bool),
    (guard, moving): (&(impl Fn(&S) -> bool + Sync), &impl StateDeadline<S>),
    terms: (Terms, Fairness),
    entry: Option<&BlockEntry>,
) -> (Held<'a, S, M>, Outcome) {
    let read = |state: &S| moving.read(state);
    let queries = waiter::lend(guard, moving, &read);
    let (inside, outcome) =
        waiter::block(lock, (Inside::new(held), is_false), queries, terms, entry);
    (inside.into_held(), outcome)
}

impl<S: State, M: Mode> Holder for Held<'_, S, M> {
    type Inside = S;

    #[inline(always)]
    fn inside(&self) -> &S {
        self.state()
    }

    #[inline(always)]
    fn inside_mut(&mut self) -> &mut S {
        self.state_mut()
    }

    fn states(&self) -> StateList<'_> {
        smallvec![self.state() as _]
    }

    #[inline(always)]
    fn is_shared(&self) -> bool {
        M::READERS_SHARE
    }

    #[inline(always)]
    fn release(self) {
        Held::release(self);
    }
}

impl<S, C, M> Stateful for Lock<S, C, M> {
    type State = S;
}

impl<S: State, C: Checks, M: Mode> Waitable for Lock<S, C, M> {
    type Seized<'a>
        = Inside<'a, S, M>
    where
        Self: 'a;

    fn queue(&self) -> &Queue<S> {
        self.raw.queue()
    }

    #[inline(always)]
    fn seize(&self, request: Request<'_>) -> Inside<'_, S, M> {
        Inside::new(self.reacquire(&request))
    }

    fn after_cancel(&self, queue: Locked<'_, S>) {
        record::touch(self.record());
        self.raw.settle(queue);
        record::touch(self.record());
    }
}

impl<S: fmt::Debug, C, M: Mode> fmt::Debug for Lock<S, C, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let _in_block = InBlock::new();
        // A schedule must take the same steps whether or not its table is being drawn.
        let shown = match sched::exploring() {
            true => self.raw.peek().map(|peek| peek.state().fmt(f)),
            false => self.raw.try_look().map(|held| held.state().fmt(f)),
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

    fn inspect(&self, wait: bool, look: &mut dyn FnMut(&dyn State)) {
        // The operation may have a timeout, so the call must not starve.
        let queue_up = || self.raw.acquire(false, Fairness::Weak, Location::caller());
        let held = if wait && !sched::exploring() { queue_up() } else { self.raw.try_look() };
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
