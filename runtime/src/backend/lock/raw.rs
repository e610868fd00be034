//! The state behind its lock. This is the only file of the backend that touches the state.

use super::acquire::{self, Acquisition};
use super::word::{self, HOLDERS, LockWord, ONE_READER, WRITER};
use crate::backend::waiter::{LockRequest, StateAndQueue};
use crate::primitives::{RaceDetector, const_fn};
use crate::sched::{self, CallSite};
use crate::wait::flags::{
    HANDED_OVER, MAY_HOLD_BACK, REPORT_BLOCKS, REPORT_WRITES, WAKE_LOCK_WAITER, WRITER_WAITING,
};
use crate::wait::{
    BlockKind, Fairness, InBlock, LazyQueue, LockRole, LockedQueue, Queue, deferred, legacy,
};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

/// The flags that send any holder to the queue as it lets go.
const AT_EVERY_UNLOCK: u64 = HANDED_OVER | WAKE_LOCK_WAITER | REPORT_BLOCKS;

/// Whether `ref` blocks share the lock.
///
/// A mode must not name the state's type. The compiler could then not prove a task `Send` if that
/// type has a lifetime in it, even `'static`.
pub trait Mode {
    const READERS_SHARE: bool;
}

/// `backend = lock`: one block at a time.
pub struct Exclusive;

impl Mode for Exclusive {
    const READERS_SHARE: bool = false;
}

/// `backend = rwlock`
pub struct Shared;

impl Mode for Shared {
    const READERS_SHARE: bool = true;
}

pub struct RawLock<S, M> {
    word: LockWord,
    state: UnsafeCell<S>,
    queue: LazyQueue<S>,
    uses: RaceDetector,
    mode: PhantomData<M>,
}

// SAFETY: the lock lets one thread at a time at the state.
unsafe impl<S: Send> Sync for RawLock<S, Exclusive> {}
// SAFETY: as above, or else several that only have shared references to it.
unsafe impl<S: Send + Sync> Sync for RawLock<S, Shared> {}

impl<S, M: Mode> RawLock<S, M> {
    const_fn! {
        pub(super) fn new(state: S) -> Self {
            Self {
                word: LockWord::new(),
                state: UnsafeCell::new(state),
                queue: LazyQueue::new(),
                uses: RaceDetector::new(),
                mode: PhantomData,
            }
        }
    }

    pub(super) fn into_state(self) -> S {
        self.state.into_inner()
    }

    #[inline(always)]
    pub(super) fn queue(&self) -> &Queue<S> {
        self.queue.get()
    }

    /// Whether a block of this kind shares the lock.
    #[inline(always)]
    const fn shares(kind: BlockKind) -> bool {
        M::READERS_SHARE && !kind.writes()
    }

    #[inline(always)]
    const fn role(kind: BlockKind) -> LockRole {
        match kind {
            _ if !M::READERS_SHARE => LockRole::Exclusive,
            BlockKind::Reading => LockRole::Reader,
            BlockKind::Writing => LockRole::Writer,
        }
    }

    /// To be called once the word says that this thread holds the lock for a block of this kind.
    #[inline(always)]
    fn held(&self, kind: BlockKind) -> Held<'_, S, M> {
        let usage = if Self::shares(kind) { Usage::Shared } else { Usage::Unchanged };
        Held { lock: self, usage, not_send: PhantomData }
    }

    /// Takes the lock for a `with!`. If this thread holds it already, this calls `on_reentry`, and
    /// returns `None`. The caller must be [`InBlock`] before it does anything else.
    ///
    /// The compiler only inlines the user's function if that is small, and it counts the clean-up code
    /// of each call that could unwind. So nothing needs cleaning up around the slow path here.
    #[inline(always)]
    pub(super) fn enter(
        &self,
        kind: BlockKind,
        fairness: Fairness,
        site: CallSite,
        on_reentry: impl FnOnce(CallSite),
    ) -> Option<Held<'_, S, M>> {
        let is_quick = if Self::shares(kind) {
            self.word.try_take_once(LockRole::Reader)
        } else {
            self.word.take_if_idle()
        };
        let has_lock = is_quick || self.enter_slowly(kind, fairness, site, on_reentry);
        if has_lock { Some(self.held(kind)) } else { None }
    }

    #[cold]
    #[inline(never)]
    fn enter_slowly(
        &self,
        kind: BlockKind,
        fairness: Fairness,
        site: CallSite,
        on_reentry: impl FnOnce(CallSite),
    ) -> bool {
        let in_block = InBlock::new();
        let Some(held) = self.acquire(&LockRequest::new(kind, fairness, site)) else {
            on_reentry(site);
            return false;
        };
        std::mem::forget(held);
        in_block.leave_work_to_next();
        true
    }

    /// One try for the lock, which only succeeds in the usual case.
    #[inline(always)]
    pub(super) fn try_acquire_once(&self, kind: BlockKind) -> Option<Held<'_, S, M>> {
        if self.word.try_take_once(Self::role(kind)) { Some(self.held(kind)) } else { None }
    }

    /// Takes the lock if a block could at once.
    #[inline]
    pub(super) fn try_acquire(&self, kind: BlockKind) -> Option<Held<'_, S, M>> {
        let role = Self::role(kind);
        self.word.try_take(role, word::barring(role)).then(|| self.held(kind))
    }

    /// Takes the lock. Returns `None` if this thread holds it already.
    #[inline]
    pub(super) fn acquire(&self, request: &LockRequest<'_>) -> Option<Held<'_, S, M>> {
        let role = Self::role(request.kind);
        if !self.word.try_take(role, word::barring(role)) && !self.acquisition(request).run() {
            return None;
        }
        let held = self.held(request.kind);
        // This reader may have been handed the lock, and the next need not wait for its body. A
        // reader that is queued has a claim to make first.
        if held.is_reader() && request.queued.is_none() && self.word.get() & REPORT_BLOCKS != 0 {
            held.unlock_queue_for_body(self.queue().lock());
        }
        Some(held)
    }

    /// Takes the lock for a strongly fair thread's wait, if that must [give way](Acquisition::give_way).
    #[inline]
    pub(super) fn acquire_if_giving_way(
        &self,
        kind: BlockKind,
        site: CallSite,
    ) -> Option<Held<'_, S, M>> {
        let has_lock = !Self::shares(kind)
            && acquire::should_give_way(&self.word)
            && self.acquisition(&LockRequest::new(kind, Fairness::Strong, site)).give_way();
        has_lock.then(|| self.held(kind))
    }

    fn acquisition<'a>(&'a self, request: &'a LockRequest<'a>) -> Acquisition<'a, S> {
        Acquisition {
            word: &self.word,
            queue: &self.queue,
            role: Self::role(request.kind),
            request,
        }
    }

    /// Takes the lock to look at the state, unless a thread has it to itself. Since no body runs, it
    /// does not matter whom the lock is handed to.
    pub(super) fn try_inspect(&self) -> Option<Held<'_, S, M>> {
        let kind = BlockKind::Reading;
        self.word.try_take(Self::role(kind), 0).then(|| self.held(kind))
    }

    /// Whether no thread has the lock to itself.
    pub(super) fn is_free(&self) -> bool {
        self.word.get() & WRITER == 0
    }

    /// Whether a block would get in at once.
    pub(super) fn is_open(&self, kind: BlockKind) -> bool {
        self.word.get() & word::barring(Self::role(kind)) == 0
    }

    /// Whether a block would find readers inside, and keep new ones out while it waits.
    pub(super) fn would_bar_readers(&self, kind: BlockKind) -> bool {
        let word = self.word.get();
        kind.writes() && word & HOLDERS != 0 && word & (WRITER | WRITER_WAITING) == 0
    }

    /// Whether a new wait is likely to be held back, and may queue up without taking the lock. It may
    /// not while a thread has the lock or waits for it: that could be an older wait, or this thread.
    #[inline]
    pub(super) fn may_queue_without_lock(&self) -> bool {
        self.word.get() & (MAY_HOLD_BACK | HANDED_OVER | WAKE_LOCK_WAITER | HOLDERS)
            == MAY_HOLD_BACK
    }

    /// For the explorer: whether waits are held back by a strongly fair task.
    pub(super) fn is_reserved(&self) -> bool {
        self.word.get() & MAY_HOLD_BACK != 0 && self.queue().is_reserved()
    }

    /// Shows the explorer the state, if it can be had, without ending a block.
    pub(super) fn peek(&self) -> Option<Peek<'_, S, M>> {
        self.try_inspect().map(|held| Peek(ManuallyDrop::new(held)))
    }

    /// Sets the flags from `queue`, for a thread that does not hold the lock. If the queue needs a
    /// scan, this makes the scan, or else the flags leave it to the lock's holder.
    pub(super) fn publish_and_scan(&self, queue: LockedQueue<'_, S>) {
        self.word.publish(queue.flags());
        if queue.needs_scan() {
            self.end_empty_block(queue);
        }
    }

    /// Ends an empty block, unless a thread has the lock to itself and so will end one.
    fn end_empty_block(&self, queue: LockedQueue<'_, S>) {
        if let Some(held) = self.try_inspect() {
            drop(HeldWithQueue::with_queue(held, queue));
        }
    }

    /// The lock's only holder lets go, and has found flags.
    #[inline(never)]
    fn release_slowly(&self, usage: Usage) {
        let for_writes = if usage == Usage::Written { REPORT_WRITES } else { 0 };
        if !self.word.release_unless(AT_EVERY_UNLOCK | for_writes) {
            let queue = self.queue().lock();
            Held { lock: self, usage, not_send: PhantomData }.release_with(queue);
        }
    }

    /// The rest of [`Held::release_and_leave`], if there are flags or wakers. `unreleased` is the
    /// lock's usage if the lock is still held.
    #[cold]
    #[inline(never)]
    fn leave_slowly(&self, unreleased: Option<Usage>, _in_block: InBlock) {
        if let Some(usage) = unreleased {
            self.release_slowly(usage);
        }
    }

    /// A reader has let go, and found flags in this word.
    #[cold]
    fn after_reader_left(&self, word: u64) {
        let was_last = word & HOLDERS == ONE_READER;
        if was_last || word & REPORT_BLOCKS != 0 {
            self.end_empty_block(self.queue().lock());
        }
    }
}

/// What a holder of the lock has done with the state. It is a whole word, so that a [`Held`] moves
/// in two registers.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)]
enum Usage {
    /// It reads, perhaps beside other readers.
    Shared,
    /// It has the lock to itself, and has only read so far.
    Unchanged,
    Written,
}

/// The lock, held by a thread that is [`InBlock`]. Dropping it ends a block.
pub struct Held<'a, S, M: Mode> {
    lock: &'a RawLock<S, M>,
    usage: Usage,
    /// The word holds this thread's token.
    not_send: PhantomData<*const ()>,
}

impl<S, M: Mode> Held<'_, S, M> {
    #[inline(always)]
    fn is_reader(&self) -> bool {
        M::READERS_SHARE && matches!(self.usage, Usage::Shared)
    }

    #[inline(always)]
    pub(super) fn state(&self) -> &S {
        self.lock.uses.read();
        // SAFETY: the lock is held, so no other thread writes.
        unsafe { &*self.lock.state.get() }
    }

    #[inline(always)]
    pub(super) fn state_mut(&mut self) -> &mut S {
        assert!(!self.is_reader(), "a block that only reads cannot write");
        self.lock.uses.write();
        self.usage = Usage::Written;
        // SAFETY: this is the lock's only holder.
        unsafe { &mut *self.lock.state.get() }
    }

    /// Whether a wait must ask the queue if it is held back.
    #[inline(always)]
    pub(super) fn may_be_held_back(&self) -> bool {
        self.lock.word.get() & MAY_HOLD_BACK != 0
    }

    /// The same as dropping `self` and then `in_block`, with no clean-up code. See [`RawLock::enter`].
    #[inline(always)]
    pub(super) fn release_and_leave(self, in_block: InBlock) {
        if self.is_reader() || sched::exploring() {
            return drop(self);
        }
        let Self { lock, usage, .. } = *ManuallyDrop::new(self);
        let is_released = lock.word.release_if_idle();
        if !is_released || deferred::has_work() {
            lock.leave_slowly((!is_released).then_some(usage), in_block);
        }
    }

    /// Ends the block: chooses whom to wake, unlocks, and then wakes them.
    #[inline(always)]
    fn release_with(self, mut queue: LockedQueue<'_, S>) {
        let this = ManuallyDrop::new(self);
        let flags =
            queue.end_block(this.state(), BlockKind::from_writes(this.usage == Usage::Written));
        let role = if this.is_reader() { LockRole::Reader } else { LockRole::Exclusive };
        this.lock.word.release_with(role, flags);
    }

    /// Unlocks the queue and keeps the lock. A reader first lets in whoever can run beside it.
    #[inline(always)]
    pub(super) fn unlock_queue_for_body(&self, mut queue: LockedQueue<'_, S>) {
        if self.is_reader() {
            queue.admit_other_readers(self.state());
        }
        self.lock.word.publish(queue.flags());
        drop(queue);
        if self.is_reader() && deferred::has_work() && !legacy::applies() {
            deferred::wake_during_body();
        }
    }
}

impl<S, M: Mode> Drop for Held<'_, S, M> {
    #[inline]
    fn drop(&mut self) {
        sched::show_hold();
        if self.is_reader() {
            let word = self.lock.word.release_reader();
            if word & AT_EVERY_UNLOCK != 0 {
                self.lock.after_reader_left(word);
            }
        } else if !self.lock.word.release_if_idle() {
            self.lock.release_slowly(self.usage);
        }
    }
}

/// A hold that leaves no trace. Only the explorer makes one, while no other thread runs.
pub struct Peek<'a, S, M: Mode>(ManuallyDrop<Held<'a, S, M>>);

impl<S, M: Mode> Peek<'_, S, M> {
    pub(super) fn state(&self) -> &S {
        self.0.state()
    }
}

impl<S, M: Mode> Drop for Peek<'_, S, M> {
    fn drop(&mut self) {
        if self.0.is_reader() {
            self.0.lock.word.release_reader();
        } else {
            self.0.lock.word.release_unless(0);
        }
    }
}

/// The lock, and the queue too once that has been needed. Dropping it ends a block.
pub struct HeldWithQueue<'a, S, M: Mode> {
    /// `None` only as it is taken apart.
    held: Option<Held<'a, S, M>>,
    queue: Option<LockedQueue<'a, S>>,
}

impl<'a, S, M: Mode> HeldWithQueue<'a, S, M> {
    #[inline]
    pub(super) fn new(held: Held<'a, S, M>) -> Self {
        Self { held: Some(held), queue: None }
    }

    #[inline]
    pub(super) fn with_queue(held: Held<'a, S, M>, queue: LockedQueue<'a, S>) -> Self {
        Self { held: Some(held), queue: Some(queue) }
    }

    /// Unlocks the queue, so that the body can run.
    #[inline(always)]
    pub(super) fn into_held(mut self) -> Held<'a, S, M> {
        let held = self.held.take().expect("present until dropped");
        if let Some(queue) = self.queue.take() {
            held.unlock_queue_for_body(queue);
        }
        // It is empty, but the compiler would still call its destructor.
        std::mem::forget(self);
        held
    }
}

impl<'a, S, M: Mode> StateAndQueue<'a, S> for HeldWithQueue<'a, S, M> {
    #[inline]
    fn state(&self) -> &S {
        self.held.as_ref().expect("present until dropped").state()
    }

    #[inline(always)]
    fn both(&mut self) -> (&S, &mut LockedQueue<'a, S>) {
        let held = self.held.as_ref().expect("present until dropped");
        (held.state(), self.queue.get_or_insert_with(|| held.lock.queue().lock()))
    }
}

impl<S, M: Mode> Drop for HeldWithQueue<'_, S, M> {
    #[inline]
    fn drop(&mut self) {
        if let Some(queue) = self.queue.take()
            && let Some(held) = self.held.take()
        {
            sched::show_hold();
            held.release_with(queue);
        }
    }
}
