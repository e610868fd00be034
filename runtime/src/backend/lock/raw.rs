//! The state behind its lock. This is the only file of the backend that touches it.

use super::acquire::{self, Role, acquire};
use super::word::{self, HOLDERS, LockWord, ONE_READER, WRITER};
use crate::backend::waiter::{Request, Seized};
use crate::primitives::{RaceDetector, const_fn};
use crate::sched::{self, CallSite};
use crate::wait::attention::{CLOSED, EVERY_BLOCK, HANDED, PARKED, STANDING, WRITES};
use crate::wait::{Fairness, Locked, Queue, QueueCell, after_collision};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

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
    queue: QueueCell<S>,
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
            let (word, uses) = (LockWord::new(), RaceDetector::new());
            Self { word, state: UnsafeCell::new(state), queue: QueueCell::new(), uses, mode: PhantomData }
        }
    }

    pub(super) fn into_state(self) -> S {
        self.state.into_inner()
    }

    #[inline(always)]
    pub(super) fn queue(&self) -> &Queue<S> {
        self.queue.get()
    }

    #[inline(always)]
    const fn shares(writes: bool) -> bool {
        M::READERS_SHARE && !writes
    }

    #[inline(always)]
    const fn role(writes: bool) -> Role {
        match M::READERS_SHARE {
            true if writes => Role::Writer,
            true => Role::Reader,
            false => Role::Sole,
        }
    }

    /// To be called once the word says that this thread holds the lock.
    #[inline(always)]
    fn held(&self, shared: bool) -> Held<'_, S, M> {
        Held { lock: self, usage: if shared { SHARED } else { 0 }, not_send: PhantomData }
    }

    /// One try, which only succeeds in the usual case.
    #[inline(always)]
    pub(super) fn acquire_quickly(&self, writes: bool) -> Option<Held<'_, S, M>> {
        let shared = Self::shares(writes);
        self.word.take_quickly(shared).then(|| self.held(shared))
    }

    /// Takes the resource for a block. `None` means that this thread holds it already.
    #[inline(always)]
    pub(super) fn acquire(
        &self,
        writes: bool,
        fairness: Fairness,
        site: CallSite,
    ) -> Option<Held<'_, S, M>> {
        let shared = Self::shares(writes);
        let has_lock =
            self.word.take_quickly(shared) || self.acquire_slowly(writes, fairness, site);
        has_lock.then(|| self.held(shared))
    }

    #[cold]
    fn acquire_slowly(&self, writes: bool, fairness: Fairness, site: CallSite) -> bool {
        let request = Request::first(writes, fairness, site);
        let take = || self.reacquire(&request).map(std::mem::forget).is_some();
        match fairness == Fairness::None && !self.queue.has_had_threads() {
            true => after_collision(Self::shares(writes), take),
            false => take(),
        }
    }

    /// As `acquire`, for a waiter that comes back.
    #[inline(always)]
    pub(super) fn reacquire(&self, request: &Request<'_>) -> Option<Held<'_, S, M>> {
        let shared = Self::shares(request.writes);
        let has_lock = self.word.take(shared, word::barring(shared))
            || acquire(&self.word, &self.queue, Self::role(request.writes), request);
        let held = has_lock.then(|| self.held(shared))?;
        // The next reader need not wait for this one's body. One that is queued has a claim to make first.
        if shared && request.key.is_none() && self.word.get() & EVERY_BLOCK != 0 {
            held.go_on(self.queue().lock());
        }
        Some(held)
    }

    /// As `acquire_quickly`, for a strongly fair thread's wait, which may have to [give way](acquire).
    #[inline(always)]
    pub(super) fn acquire_in_turn(&self, writes: bool, site: CallSite) -> Option<Held<'_, S, M>> {
        let request = || Request::first(writes, Fairness::Strong, site);
        let has_lock = !Self::shares(writes)
            && acquire::was_served_by(&self.word)
            && acquire::give_way(&self.word, &self.queue, Self::role(writes), &request());
        if has_lock { Some(self.held(false)) } else { self.acquire_quickly(writes) }
    }

    /// Takes the resource if a block could at once.
    #[inline]
    pub(super) fn try_acquire(&self, writes: bool) -> Option<Held<'_, S, M>> {
        let shared = Self::shares(writes);
        self.word.take(shared, word::barring(shared)).then(|| self.held(shared))
    }

    /// Takes the lock to read, unless a thread is inside. It does not matter whose turn it is.
    pub(super) fn try_look(&self) -> Option<Held<'_, S, M>> {
        self.word.take(M::READERS_SHARE, 0).then(|| self.held(M::READERS_SHARE))
    }

    /// Whether no thread has the lock to itself.
    pub(super) fn is_free(&self) -> bool {
        self.word.get() & WRITER == 0
    }

    /// Whether a block would get in at once.
    pub(super) fn is_open(&self, writes: bool) -> bool {
        self.word.get() & word::barring(Self::shares(writes)) == 0
    }

    /// Whether a block would find readers inside, and keep new ones out while it waits.
    pub(super) fn would_bar_readers(&self, writes: bool) -> bool {
        let word = self.word.get();
        writes && word & HOLDERS != 0 && word & (WRITER | CLOSED) == 0
    }

    /// Whether a new wait is likely to be held back, and may queue up without taking the lock. It may
    /// not while a thread has the lock or waits for it: that could be an older wait, or this thread.
    #[inline(always)]
    pub(super) fn invites_to_queue(&self) -> bool {
        self.word.get() & (STANDING | HANDED | PARKED | HOLDERS) == STANDING
    }

    /// For the explorer: whether guarded blocks are held back by a strongly fair task.
    pub(super) fn is_promised(&self) -> bool {
        self.word.get() & STANDING != 0 && self.queue().is_promised()
    }

    /// Shows the explorer the state, if it can be had, without ending a block.
    pub(super) fn peek(&self) -> Option<Peek<'_, S, M>> {
        self.try_look().map(|held| Peek(ManuallyDrop::new(held)))
    }

    /// Sets the flags from `queue`. If it owes a pass, makes that, or leaves it to the lock's holder.
    pub(super) fn settle(&self, queue: Locked<'_, S>) {
        self.word.publish(queue.attention());
        if queue.is_pass_owed() {
            self.look(queue);
        }
    }

    /// Ends an empty block, unless a writer is inside and so will end one.
    fn look(&self, queue: Locked<'_, S>) {
        if let Some(held) = self.try_look() {
            drop(Inside { held: Some(held), queue: Some(queue) });
        }
    }

    /// A writer lets go, and found flags that concern it.
    #[inline(never)]
    fn release_slowly(&self, wrote: bool) {
        Held { usage: if wrote { WROTE } else { 0 }, ..*ManuallyDrop::new(self.held(false)) }
            .release_with(self.queue().lock());
    }

    /// A reader has let go, and found these flags.
    #[cold]
    fn after_reading(&self, word: u64) {
        if word & EVERY_BLOCK != 0 || word & HOLDERS == ONE_READER {
            self.look(self.queue().lock());
        }
    }
}

/// The lock, held by a thread that is [`InBlock`](crate::wait::InBlock). Dropping it ends a block.
pub struct Held<'a, S, M: Mode> {
    lock: &'a RawLock<S, M>,
    /// [`SHARED`] or [`WROTE`], or neither. Two `bool`s would make every move of it slow.
    usage: usize,
    /// The word holds this thread's token.
    not_send: PhantomData<*const ()>,
}

const SHARED: usize = 1;
const WROTE: usize = 2;

impl<'a, S, M: Mode> Held<'a, S, M> {
    #[inline(always)]
    fn is_reader(&self) -> bool {
        M::READERS_SHARE && self.usage == SHARED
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
        self.usage = WROTE;
        // SAFETY: this is the lock's only holder.
        unsafe { &mut *self.lock.state.get() }
    }

    /// Whether a guarded block must ask the queue if it may run.
    #[inline(always)]
    pub(super) fn must_ask_standing(&self) -> bool {
        self.lock.word.get() & STANDING != 0
    }

    /// The same as dropping it, but certain to be inlined.
    #[inline(always)]
    pub(super) fn release(self) {
        ManuallyDrop::new(self).unlock();
    }

    #[inline(always)]
    fn unlock(&self) {
        sched::show_hold();
        if self.is_reader() {
            let word = self.lock.word.release_reader();
            if word & (HANDED | PARKED | EVERY_BLOCK) != 0 {
                self.lock.after_reading(word);
            }
        } else {
            let wrote = self.usage == WROTE;
            let concerns = HANDED | PARKED | EVERY_BLOCK | if wrote { WRITES } else { 0 };
            if !self.lock.word.release_unless(concerns) {
                self.lock.release_slowly(wrote);
            }
        }
    }

    /// Chooses whose turn it is, unlocks, and then wakes them.
    #[inline(always)]
    pub(super) fn release_with(self, mut queue: Locked<'_, S>) {
        let this = ManuallyDrop::new(self);
        let attention = queue.end_block(this.state(), this.usage == WROTE);
        this.lock.word.release_with(this.is_reader(), attention);
        queue.unlock();
    }

    /// Unlocks the queue, for the body.
    #[inline(always)]
    pub(super) fn go_on(&self, mut queue: Locked<'_, S>) {
        // The next reader need not wait for this one's body.
        if self.is_reader() {
            queue.pass_turn(self.state());
            if queue.attention() & HANDED != 0 {
                queue.wake_entrant();
            }
        }
        self.lock.word.publish(queue.attention());
        queue.unlock();
    }

    /// The same, if all that is new is that a pass is owed. The block's end sets the other flags.
    #[inline(always)]
    pub(super) fn go_on_owing_a_pass(&self, queue: Locked<'_, S>) {
        if self.is_reader() {
            return self.go_on(queue);
        }
        self.lock.word.add_flags(EVERY_BLOCK);
        queue.unlock();
    }
}

impl<S, M: Mode> Drop for Held<'_, S, M> {
    #[inline]
    fn drop(&mut self) {
        self.unlock();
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
        match self.0.is_reader() {
            true => _ = self.0.lock.word.release_reader(),
            false => _ = self.0.lock.word.release_unless(0),
        }
    }
}

/// The lock, and the queue too once that has been needed.
pub struct Inside<'a, S, M: Mode> {
    held: Option<Held<'a, S, M>>,
    queue: Option<Locked<'a, S>>,
}

impl<'a, S, M: Mode> Inside<'a, S, M> {
    pub(super) fn new(held: Held<'a, S, M>) -> Self {
        Self { held: Some(held), queue: None }
    }

    /// Unlocks the queue, for the body.
    #[inline(always)]
    pub(super) fn into_held(mut self) -> Held<'a, S, M> {
        let held = self.held.take().expect("present until dropped");
        if let Some(queue) = self.queue.take() {
            held.go_on(queue);
        }
        std::mem::forget(self);
        held
    }
}

impl<'a, S, M: Mode> Seized<'a, S> for Inside<'a, S, M> {
    fn state(&self) -> &S {
        self.held.as_ref().expect("present until dropped").state()
    }

    #[inline(always)]
    fn both(&mut self) -> (&S, &mut Locked<'a, S>) {
        let held = self.held.as_ref().expect("present until dropped");
        (held.state(), self.queue.get_or_insert_with(|| held.lock.queue().lock()))
    }

    #[inline(always)]
    fn release(self) {
        ManuallyDrop::new(self).release_in_place();
    }
}

impl<S, M: Mode> Inside<'_, S, M> {
    #[inline(always)]
    fn release_in_place(&mut self) {
        if let (Some(held), Some(queue)) = (self.held.take(), self.queue.take()) {
            sched::show_hold();
            held.release_with(queue);
        }
    }
}

impl<S, M: Mode> Drop for Inside<'_, S, M> {
    fn drop(&mut self) {
        self.release_in_place();
    }
}
