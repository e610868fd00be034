//! The resources of a joint block, as a list of any length whose states may differ in type.

use super::Lock;
use super::block::Holder;
use super::raw::{Held, RawLock};
use crate::backend::place::{Room, Seized};
use crate::check::contract::StateList;
use crate::check::{Checks, Record, State, Unchecked};
use crate::sched::CallSite;
use crate::wait::{Fairness, Guard, Key, Sleeper, Turn};
use std::sync::Arc;

/// One resource of a joint block, and the lock on it once that is taken.
pub struct Slot<'a, S, C> {
    lock: &'a Lock<S, C>,
    held: Option<Held<'a, S>>,
}

impl<S: State, C> Slot<'_, S, C> {
    #[inline]
    pub fn state(&self) -> &S {
        self.held.as_ref().expect("held during a block").state()
    }

    #[inline]
    pub fn state_mut(&mut self) -> &mut S {
        self.held.as_mut().expect("held during a block").inside_mut()
    }
}

/// A slot, whatever its state.
pub trait Member {
    fn address(&self) -> usize;
    fn name(&self) -> &'static str;
    fn record(&self) -> Option<&Arc<Record>>;
    fn checked_state(&self) -> Option<&dyn State>;
    fn is_free(&self) -> bool;
    /// Locks without waiting, if a block could.
    fn try_acquire(&mut self) -> bool;
    fn acquire(&mut self, level: u8, site: CallSite);
    fn queue(&mut self, change: Change<'_>);
}

/// What a joint waiter does to one queue.
pub struct Change<'a> {
    pub(super) key: &'a mut Option<Key>,
    pub(super) action: Action<'a>,
}

pub(super) enum Action<'a> {
    Claim(&'a mut Turn),
    Keep(&'a Sleeper),
    Remove,
    Withdraw,
}

impl<S: State, C: Checks> Member for Slot<'_, S, C> {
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
        C::ON.then(|| self.state() as _)
    }

    fn is_free(&self) -> bool {
        self.lock.raw.is_free()
    }

    fn try_acquire(&mut self) -> bool {
        let raw = &self.lock.raw;
        self.held = raw.peek(false, |_| true).then(|| raw.lock());
        self.held.is_some()
    }

    #[inline]
    fn acquire(&mut self, level: u8, site: CallSite) {
        self.held = Some(self.lock.raw.acquire(Fairness::from_level(level), site));
    }

    fn queue(&mut self, Change { key, action }: Change<'_>) {
        let raw: &RawLock<S> = &self.lock.raw;
        match (action, &mut self.held, *key) {
            (Action::Claim(turn), Some(held), Some(key)) => {
                turn.woken |= held.queue().claim(key).woken
            }
            (Action::Keep(sleeper), Some(held), _) => {
                held.queue().keep(key, || Guard::Joint, Fairness::None, sleeper);
            }
            (Action::Remove, Some(held), Some(queued)) => {
                *key = None;
                held.queue().remove(queued);
            }
            (Action::Withdraw, _, Some(queued)) => {
                *key = None;
                raw.cancel(queued);
            }
            _ => {}
        }
    }
}

/// The list `(Slot, (Slot, ()))`, last resource first.
pub trait Slots {
    fn each<'s>(&'s self, f: &mut impl FnMut(&'s dyn Member));
    fn each_mut(&mut self, f: &mut impl FnMut(&mut dyn Member));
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

/// The list `(&Lock, (&Lock, ()))`, last resource first.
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

impl<'a, S: State, C: Checks, Rest: Locks> Locks for (&'a Lock<S, C>, Rest) {
    type Slots = (Slot<'a, S, C>, Rest::Slots);
    type Checks = C::Or<Rest::Checks>;

    #[inline]
    fn slots(self) -> Self::Slots {
        (Slot { lock: self.0, held: None }, self.1.slots())
    }
}

impl<T: Slots> Holder for T {
    type Inside = Self;

    fn inside(&self) -> &Self {
        self
    }

    fn inside_mut(&mut self) -> &mut Self {
        self
    }

    fn states(&self) -> StateList<'_> {
        let mut states = StateList::new();
        self.each(&mut |slot| states.extend(slot.checked_state()));
        states
    }
}
