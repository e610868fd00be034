//! A waiter joins the queue, claims what it was given, and stays or leaves.

use super::lock_waiters::LockRole;
use super::state::{QueueState, Recipient};
use super::waiter_set::{Class, Group, Panic};
use super::wake_handle::Owner;
use crate::sched;
use crate::wait::arena::{End, Key};
use crate::wait::legacy;
use crate::wait::mode::{Fairness, Order, WaitMode};
use crate::wait::parker::Parker;
use crate::wait::state_fn::{ErasedFn, ErasedState};
use std::sync::Arc;

/// A task that was woken in vain keeps its place, but only this many times in a row. Otherwise two
/// tasks whose guards come and go could keep one whose guard stays true out of every batch.
const MOST_VAIN_WAKES: u8 = 4;

/// What a waiter finds when it comes back to the queue.
#[derive(Default)]
pub struct Claim {
    pub(crate) was_woken: bool,
    /// What its guard threw on another thread.
    pub(crate) panic: Option<Panic>,
}

/// Why a wait may not run, even if its guard holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HeldBack {
    /// The resource is reserved for a strongly fair task.
    ByReservation,
    /// An older `fifo` wait is queued.
    ByOlderFifo,
}

impl QueueState {
    /// What holds a wait back, if anything does. `key` is the wait's own if it is queued, and then it
    /// must have made its claim.
    #[inline]
    pub(super) fn held_back(
        &mut self,
        key: Option<Key>,
        order: Order,
        state: ErasedState<'_>,
    ) -> Option<HeldBack> {
        if self.only_group.is_some() {
            // Writes have gone unreported.
            self.withdraw_broken_reservation(state);
        }
        if self.reserved_for.is_some()
            && key.is_none_or(|key| !self.reservation_cutoff().admits(self.waiters[key].ticket))
        {
            return Some(HeldBack::ByReservation);
        }
        let first = self.set(Class::Fair).first_fifo();
        let is_behind = order == Order::Fifo && first.is_some() && first != key;
        is_behind.then_some(HeldBack::ByOlderFifo)
    }

    /// Queues a waiter, and takes its guard.
    ///
    /// This may end the `only_group`, after which a reservation is trusted until the next write. So
    /// the waiter must have asked [`held_back`](Self::held_back), which tests the reservation.
    #[inline]
    pub(super) fn add(
        &mut self,
        guard: &mut Option<ErasedFn<bool>>,
        mode: WaitMode,
        owner: Owner<'_>,
    ) -> Key {
        let class = class_of(mode, owner);
        let group = match mode.order {
            Order::Fifo => Group::Fifo,
            Order::Any => {
                self.sets[class as usize].group_for(guard.as_ref().expect("not yet lent"))
            }
        };
        self.only_group.take_if(|only| class != Class::Fair || *only != group);
        let key = self.add_to(class, group, guard);
        if let Owner::Thread(parker) = owner {
            self.waiters[key].handle.parker = Some(Arc::clone(parker));
            self.threads += 1;
        }
        self.note_sleeper(key, class);
        key
    }

    /// Puts a new waiter at the back of its group. Its handle is empty.
    #[inline(always)]
    pub(super) fn add_to(
        &mut self,
        class: Class,
        group: Group,
        guard: &mut Option<ErasedFn<bool>>,
    ) -> Key {
        let ticket = self.next_ticket();
        let (key, waiter) = self.waiters.occupy();
        std::mem::swap(&mut waiter.guard, guard);
        waiter.class = class;
        waiter.group = group;
        waiter.ticket = ticket;
        waiter.vain_wakes = 0;
        waiter.broken_reservations = 0;
        self.sets[class as usize].insert(&mut self.waiters, key, End::Back);
        key
    }

    /// Takes back whatever the waiter was given. It must then `stay` or be removed, before the queue
    /// is unlocked. If its guard panics first, it is removed as its owner unwinds.
    #[inline]
    pub(crate) fn claim(&mut self, key: Key) -> Claim {
        let waiter = &mut self.waiters[key];
        let was_woken = std::mem::take(&mut waiter.handle.is_woken);
        let panic = waiter.panic.take();
        let held_others_back = if waiter.handle.is_task() {
            let is_of_last_batch = std::mem::take(&mut waiter.batch) == self.batch.number;
            let ends_batch = is_of_last_batch && std::mem::take(&mut self.batch.is_pending);
            ends_batch || self.reserved_for.take_if(|task| *task == key).is_some()
        } else {
            let was_counted = was_woken && waiter.class != Class::Fair;
            self.woken_threads -= u32::from(was_counted);
            self.newest_thread.take_if(|newest| *newest == key);
            self.handed_to.take_if(|to| *to == Recipient::Waiter(key)).is_some() || was_counted
        };
        self.needs_scan |= held_others_back;
        Claim { was_woken, panic }
    }

    /// Lets a waiter that has made its claim go on waiting.
    #[inline]
    pub(crate) fn stay(&mut self, key: Key) {
        let class = self.waiters[key].class;
        if !self.waiters[key].is_in_set {
            self.return_to_set(key, class);
        }
        self.note_sleeper(key, class);
    }

    /// Puts a task that was woken back into its set.
    #[inline]
    fn return_to_set(&mut self, key: Key, class: Class) {
        let was_held_back = !self.reservation_cutoff().admits(self.waiters[key].ticket);
        let mut end = End::Front;
        // A task that is only held back must keep its age, which is what gets it past reservations.
        if !was_held_back || legacy::applies() {
            let waiter = &mut self.waiters[key];
            waiter.vain_wakes = (waiter.vain_wakes + 1) % MOST_VAIN_WAKES;
            if waiter.vain_wakes == 0 {
                self.waiters[key].ticket = self.next_ticket();
                end = End::Back;
            }
        }
        let set = &mut self.sets[class as usize];
        set.insert(&mut self.waiters, key, end);
        if was_held_back {
            // It has not tested its guard, and is now among those that are known to be false.
            set.forget_results();
        }
    }

    #[inline]
    fn note_sleeper(&mut self, key: Key, class: Class) {
        match class {
            // A scenario's threads never spin, so none of them is nearer to running than another.
            Class::WeakThread | Class::PlainThread if !sched::exploring() => {
                self.newest_thread = Some(key);
            }
            Class::WritingTask => self.prepare_for_batches(),
            _ => {}
        }
    }

    /// Records that a waiter which has made its claim is about to run its body.
    #[inline]
    pub(crate) fn note_admission(&mut self, key: Key) {
        let waiter = &self.waiters[key];
        if waiter.class == Class::WritingTask && !waiter.is_in_set {
            self.batch.stalls = 0;
        }
        // If this body breaks the reservation, that must not let still more waiters pass.
        if let Some(passed) = self.reserved_for {
            self.waiters[passed].broken_reservations = 0;
        }
    }

    /// Removes a waiter that has made its claim, and gives its `guard` back.
    #[inline]
    pub(super) fn remove(&mut self, key: Key, guard: &mut Option<ErasedFn<bool>>) {
        let waiter = &mut self.waiters[key];
        debug_assert!(!waiter.handle.is_woken && waiter.panic.is_none(), "it has made no claim");
        self.threads -= u32::from(!waiter.handle.is_task());
        waiter.handle.clear();
        std::mem::swap(&mut waiter.guard, guard);
        if waiter.is_in_set {
            self.take_out_of_set(key);
        }
        self.waiters.vacate(key);
    }

    /// Queues a thread that waits for the lock. It is as old as its `wait`, if that is queued.
    pub(crate) fn add_lock_waiter(
        &mut self,
        parker: &Arc<Parker>,
        role: LockRole,
        wait: Option<Key>,
    ) -> Key {
        let ticket = match wait {
            Some(wait) => self.waiters[wait].ticket,
            None => self.next_ticket(),
        };
        self.lock_waiters.add(Arc::clone(parker), ticket, role)
    }

    /// Removes a lock waiter that has taken the lock. If it reads, the next reader may follow it.
    pub(crate) fn remove_lock_waiter(&mut self, key: Key, role: LockRole) {
        self.needs_scan |= self.handed_to.take_if(|to| *to == Recipient::LockWaiter(key)).is_some();
        self.lock_waiters.remove(key);
        if role == LockRole::Reader && self.handed_to.is_none() {
            self.to_unpark.extend(self.lock_waiters.pick_competing_reader());
        }
    }

    /// Whether the lock is handed to the thread that has this wait.
    pub(crate) fn is_handed_to_waiter(&self, wait: Key) -> bool {
        self.handed_to == Some(Recipient::Waiter(wait))
    }

    pub(crate) fn is_handed_to_lock_waiter(&self, key: Key) -> bool {
        self.handed_to == Some(Recipient::LockWaiter(key))
    }
}

#[inline]
fn class_of(mode: WaitMode, owner: Owner<'_>) -> Class {
    match (mode.fairness, owner) {
        (Fairness::Strong | Fairness::InOrder, _) => Class::Fair,
        (Fairness::Weak, Owner::Thread(_)) => Class::WeakThread,
        (Fairness::None, Owner::Thread(_)) => Class::PlainThread,
        (_, Owner::Task) if mode.kind.writes() || legacy::applies() => Class::WritingTask,
        (_, Owner::Task) => Class::ReadingTask,
    }
}
