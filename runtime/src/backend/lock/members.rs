//! The resources of a joint block, as a list of any length whose states may differ in type.

use super::block::HeldLocks;
use super::raw::{Held, HeldWithQueue, Mode};
use super::single::Lock;
use crate::backend::waiter::{LockRequest, StateAndQueue, Waitable};
use crate::check::contract::StateList;
use crate::check::{Checks, Record, State, Unchecked};
use crate::wait::{BlockKind, InBlock, Key, Owner};
use std::sync::Arc;
use std::task::Waker;

/// One resource of a joint block, and the lock on it once that is taken.
pub struct Slot<'a, S, C, M: Mode> {
    lock: &'a Lock<S, C, M>,
    kind: BlockKind,
    held: Option<Held<'a, S, M>>,
}

impl<S: State, C, M: Mode> Slot<'_, S, C, M> {
    #[inline]
    pub fn state(&self) -> &S {
        self.held.as_ref().expect("held during a block").state()
    }

    #[inline]
    pub fn state_mut(&mut self) -> &mut S {
        self.held.as_mut().expect("held during a block").state_mut()
    }
}

/// A slot, whatever its state.
pub trait Member {
    fn address(&self) -> usize;
    fn name(&self) -> &'static str;
    fn record(&self) -> Option<&Arc<Record>>;
    fn checked_state(&self) -> Option<&dyn State>;
    fn is_held(&self) -> bool;
    /// Whether other readers may hold it at the same time.
    fn is_shared(&self) -> bool;
    /// Whether no thread has it to itself.
    fn is_free(&self) -> bool;
    /// Whether the block would get it at once.
    fn is_open(&self) -> bool;
    /// Whether the block would find readers inside, and keep new ones out.
    fn would_bar_readers(&self) -> bool;
    fn try_acquire(&mut self) -> bool;
    /// Takes the lock, for its own kind of block. Returns `false` if this thread holds it already.
    fn acquire(&mut self, request: LockRequest<'_>) -> bool;
    /// Has the next write wake the waiter. It must be held.
    fn observe(&mut self, owner: Owner<'_>) -> Key;
    fn set_waker(&self, key: Key, waker: &Waker);
    /// Returns whether the waiter had been woken. It need not be held.
    fn stop_observing(&self, key: Key) -> bool;
}

impl<S: State, C: Checks, M: Mode> Member for Slot<'_, S, C, M> {
    fn address(&self) -> usize {
        std::ptr::from_ref(self.lock).addr()
    }

    fn name(&self) -> &'static str {
        S::name()
    }

    fn record(&self) -> Option<&Arc<Record>> {
        self.lock.record()
    }

    fn checked_state(&self) -> Option<&dyn State> {
        self.record().map(|_| self.state() as _)
    }

    fn is_held(&self) -> bool {
        self.held.is_some()
    }

    fn is_shared(&self) -> bool {
        M::READERS_SHARE && !self.kind.writes()
    }

    fn is_free(&self) -> bool {
        self.lock.raw.is_free()
    }

    fn is_open(&self) -> bool {
        self.lock.raw.is_open(self.kind)
    }

    fn would_bar_readers(&self) -> bool {
        self.lock.raw.would_bar_readers(self.kind)
    }

    fn try_acquire(&mut self) -> bool {
        self.held = self.lock.raw.try_acquire(self.kind);
        self.held.is_some()
    }

    #[inline]
    fn acquire(&mut self, request: LockRequest<'_>) -> bool {
        self.held = self.lock.raw.acquire(&LockRequest { kind: self.kind, ..request });
        self.held.is_some()
    }

    fn observe(&mut self, owner: Owner<'_>) -> Key {
        let mut held = HeldWithQueue::new(self.held.take().expect("held during a block"));
        let key = held.queue().observe(owner);
        self.held = Some(held.into_held());
        key
    }

    fn set_waker(&self, key: Key, waker: &Waker) {
        self.lock.queue().set_observer_waker(key, waker);
    }

    fn stop_observing(&self, key: Key) -> bool {
        let _in_block = InBlock::new();
        self.lock.queue().lock().stop_observing(key)
    }
}

/// The list `(Slot, (Slot, ()))`, last resource first. They are visited in the order written.
pub trait Slots {
    fn each<'s>(&'s self, f: &mut impl FnMut(&'s dyn Member));
    fn each_mut(&mut self, f: &mut impl FnMut(&mut dyn Member));

    fn all(&self, test: impl Fn(&dyn Member) -> bool) -> bool {
        let mut all = true;
        self.each(&mut |slot| all &= test(slot));
        all
    }
}

impl Slots for () {
    fn each<'s>(&'s self, _: &mut impl FnMut(&'s dyn Member)) {}
    fn each_mut(&mut self, _: &mut impl FnMut(&mut dyn Member)) {}
}

impl<M: Member, Rest: Slots> Slots for (M, Rest) {
    #[inline]
    fn each<'s>(&'s self, f: &mut impl FnMut(&'s dyn Member)) {
        self.1.each(f);
        f(&self.0);
    }

    #[inline]
    fn each_mut(&mut self, f: &mut impl FnMut(&mut dyn Member)) {
        self.1.each_mut(f);
        f(&mut self.0);
    }
}

/// The list `(&Lock, kind, (&Lock, kind, ()))`, last resource first.
pub trait Locks: Copy {
    type Slots: Slots;
    type Checks: Checks;
    fn slots(self) -> Self::Slots;
}

impl Locks for () {
    type Slots = ();
    type Checks = Unchecked;
    fn slots(self) {}
}

impl<'a, S: State, C: Checks, M: Mode, Rest: Locks> Locks for (&'a Lock<S, C, M>, BlockKind, Rest) {
    type Slots = (Slot<'a, S, C, M>, Rest::Slots);
    type Checks = C::Or<Rest::Checks>;

    #[inline]
    fn slots(self) -> Self::Slots {
        (Slot { lock: self.0, kind: self.1, held: None }, self.2.slots())
    }
}

impl<T: Slots> HeldLocks for T {
    type Argument = Self;

    fn argument(&self) -> &Self {
        self
    }

    fn argument_mut(&mut self) -> &mut Self {
        self
    }

    fn states(&self) -> StateList<'_> {
        let mut states = StateList::Empty;
        self.each(&mut |slot| states.extend(slot.checked_state()));
        states
    }

    fn is_shared(&self) -> bool {
        !self.all(|slot| !slot.is_shared())
    }
}
