//! The end of a block: who is woken, and with what.
//!
//! A scan serves the classes in this order. What each is given holds back those after it, except
//! for waiters that are much older (see [`Cutoff`]).
//!
//! | waiter whose guard holds | is given |
//! |---|---|
//! | strongly fair thread, overdue weakly fair thread, or lock waiter with a right to the lock | the lock |
//! | strongly fair task | a reservation |
//! | any other task | a wake-up, as `tasks` describes; the lock does not hold it back |
//! | any other thread | a wake-up, one thread at a time |

use super::flags::Flags;
use super::state::{QueueState, Recipient};
use super::waiter_set::{Class, Cutoff, MOST_OVERTAKES, Ticket};
use crate::sched;
use crate::wait::arena::Key;
use crate::wait::legacy;
use crate::wait::mode::BlockKind;
use crate::wait::parker::Parker;
use crate::wait::state_fn::ErasedState;

impl QueueState {
    /// Ends a block of this kind, which leaves `state`. Returns the lock's new flags.
    pub(super) fn end_any_block(&mut self, state: ErasedState<'_>, kind: BlockKind) -> Flags {
        if kind.writes() {
            self.note_write(state);
        }
        if self.has_only_tasks() {
            self.overtakes = 0;
            self.scan_if_needed(state);
            return self.flags_for_tasks();
        }
        let has_weak_threads = !self.set(Class::WeakThread).is_empty();
        self.overtakes = if has_weak_threads { self.overtakes.saturating_add(1) } else { 0 };
        self.needs_scan |=
            self.overtakes >= MOST_OVERTAKES || self.lock_waiters.next_for_hand_over().is_some();
        self.scan_if_needed(state);
        self.wake_next_holder();
        self.flags()
    }

    /// Drops all that was concluded from the state before a write.
    #[inline]
    fn note_write(&mut self, state: ErasedState<'_>) {
        self.needs_scan = true;
        for set in &mut self.sets {
            set.forget_results();
        }
        if self.observers.any_asleep() {
            self.observers.after_write(state, &mut self.to_unpark);
        }
        self.withdraw_broken_reservation(state);
    }

    /// Withdraws the reservation if its task's guard is no longer true.
    #[inline]
    pub(super) fn withdraw_broken_reservation(&mut self, state: ErasedState<'_>) {
        if let Some(key) = self.reserved_for
            && !self.is_ready(key, state)
        {
            self.reserved_for = None;
            self.needs_scan = true;
            let broken = &mut self.waiters[key].broken_reservations;
            *broken = (*broken + 1) % MOST_OVERTAKES as u8;
            if *broken == 0 && !legacy::applies() {
                self.exempt = Cutoff(self.next_ticket());
            }
        }
    }

    #[inline]
    pub(super) fn scan_if_needed(&mut self, state: ErasedState<'_>) {
        // While the lock is handed over, the recipient's claim will ask for a scan again.
        if !std::mem::take(&mut self.needs_scan) || self.handed_to.is_some() {
            return;
        }
        let mut fair = self.find_ready(Class::Fair, state, self.reservation_cutoff());
        if fair.is_some() {
            // If there was a reservation, this waiter is its task, or older and not held back by it.
            self.reserved_for = None;
        }
        if !self.has_only_tasks() {
            fair = self.hand_over(fair, state);
        }
        if let Some(task) = fair {
            self.reserve_for(task);
        }
        let cutoff = self.reservation_cutoff();
        self.wake_tasks(state, cutoff);
        if self.threads > 0 {
            let recipient = self.handed_to.map(|recipient| self.ticket_of(recipient));
            self.wake_threads(
                state,
                cutoff.min(recipient.map_or(Cutoff::ADMITS_ALL, Cutoff::beside)),
            );
        }
    }

    #[inline]
    fn reserve_for(&mut self, task: Key) {
        let waiter = &mut self.waiters[task];
        let group = waiter.group;
        waiter.handle.wake(&mut self.to_unpark);
        self.reserved_for = Some(task);
        // The explorer asks about the reservation from outside, so it must hear of every write.
        let is_only = self.is_everyone_in(Class::Fair, group) && !sched::exploring();
        self.only_group = is_only.then_some(group);
    }

    /// Hands the lock to the oldest thread that has a right to it. `fair` is the oldest strongly fair
    /// waiter whose guard holds. Returns it if it is a task, and is to have the reservation.
    fn hand_over(&mut self, fair: Option<Key>, state: ErasedState<'_>) -> Option<Key> {
        let lock_waiter = self.lock_waiters.next_for_hand_over();
        let lock_ticket = lock_waiter.map(|key| self.lock_waiters.ticket(key));
        let mut chosen =
            fair.filter(|key| lock_ticket.is_none_or(|ticket| self.waiters[*key].ticket <= ticket));
        // A reservation would hold back an overdue thread too, so its count stands until that ends.
        if self.overtakes >= MOST_OVERTAKES && self.reserved_for.is_none() {
            self.overtakes = 0;
            let overdue = self.find_ready(Class::WeakThread, state, Cutoff::ADMITS_ALL);
            chosen = chosen.into_iter().chain(overdue).min_by_key(|key| self.waiters[*key].ticket);
        }
        if let Some(thread) = chosen.take_if(|key| !self.waiters[*key].handle.is_task()) {
            self.handed_to = Some(Recipient::Waiter(thread));
            self.wake_thread(thread);
        } else {
            // A reservation does not keep a thread from the lock, so both can be given.
            self.handed_to = lock_waiter.map(Recipient::LockWaiter);
        }
        if self.handed_to.is_some() {
            self.lock_waiters.count_loss();
        }
        chosen
    }

    fn ticket_of(&self, recipient: Recipient) -> Ticket {
        match recipient {
            Recipient::Waiter(key) => self.waiters[key].ticket,
            Recipient::LockWaiter(key) => self.lock_waiters.ticket(key),
        }
    }

    /// Wakes the thread that the lock is handed to, or else one to compete for it. The recipient of
    /// an `rwlock` may have been woken before, and found readers still inside.
    fn wake_next_holder(&mut self) {
        let parker = match self.handed_to {
            Some(Recipient::Waiter(key)) => self.waiters[key].handle.parker.clone(),
            Some(Recipient::LockWaiter(key)) => Some(self.lock_waiters.parker(key)),
            None => self.lock_waiters.pick_competitor(),
        };
        self.to_unpark.extend(parker);
    }

    /// Wakes whoever could share the lock with a reader whose body is about to run.
    pub(super) fn admit_other_readers(&mut self, state: ErasedState<'_>) {
        self.scan_if_needed(state);
        if self.handed_to.is_some() {
            self.wake_next_holder();
        } else if !legacy::applies() {
            self.to_unpark.extend(self.lock_waiters.pick_competing_reader());
        }
    }

    /// Wakes a thread that is not strongly fair, unless one is on its way already.
    fn wake_threads(&mut self, state: ErasedState<'_>, mut cutoff: Cutoff) {
        let is_one_on_its_way = self.woken_threads > 0;
        if let Some(key) = self.ready_thread_that_is_awake(state, cutoff) {
            cutoff = Cutoff::beside(self.waiters[key].ticket);
            self.wake_thread(key);
        }
        if is_one_on_its_way {
            return;
        }
        for class in [Class::WeakThread, Class::PlainThread] {
            if let Some(key) = self.find_ready(class, state, cutoff) {
                cutoff = Cutoff::beside(self.waiters[key].ticket);
                self.wake_thread(key);
            }
        }
    }

    /// The newest thread, if it has not parked yet and its guard holds. Waking it costs no system
    /// call, and it arrives long before a parked one would.
    ///
    /// Without this, the benchmark's queue of 1 with work between its blocks takes over 5 times as long.
    fn ready_thread_that_is_awake(
        &mut self,
        state: ErasedState<'_>,
        cutoff: Cutoff,
    ) -> Option<Key> {
        let key = self.newest_thread?;
        let waiter = &self.waiters[key];
        if !waiter.handle.parker.as_deref().is_some_and(Parker::is_awake) {
            self.newest_thread = None;
            return None;
        }
        (cutoff.admits(waiter.ticket) && self.is_ready(key, state)).then_some(key)
    }

    /// Wakes a thread. It stays in its set, and so keeps its place if it was woken in vain.
    fn wake_thread(&mut self, key: Key) {
        self.newest_thread.take_if(|newest| *newest == key);
        let waiter = &mut self.waiters[key];
        if !waiter.handle.is_woken {
            self.woken_threads += u32::from(waiter.class != Class::Fair);
            waiter.handle.wake(&mut self.to_unpark);
        }
    }

    /// The oldest waiter of this class that the cutoff admits, and whose guard holds.
    #[inline]
    pub(super) fn find_ready(
        &mut self,
        class: Class,
        state: ErasedState<'_>,
        cutoff: Cutoff,
    ) -> Option<Key> {
        if self.set(class).is_empty() { None } else { self.search(class, state, cutoff) }
    }

    fn search(&mut self, class: Class, state: ErasedState<'_>, cutoff: Cutoff) -> Option<Key> {
        loop {
            let set = &mut self.sets[class as usize];
            let key =
                set.find(&mut self.waiters, cutoff, |waiter| waiter.holds_or_panics(state))?;
            if self.waiters[key].panic.is_none() {
                return Some(key);
            }
            self.deliver_panic(key);
        }
    }

    /// Whether this waiter's guard holds.
    #[inline]
    fn is_ready(&mut self, key: Key, state: ErasedState<'_>) -> bool {
        let waiter = &mut self.waiters[key];
        let holds = waiter.holds_or_panics(state);
        if waiter.panic.is_some() {
            self.deliver_panic(key);
            return false;
        }
        holds
    }

    /// Wakes a waiter whose guard has panicked, so that it takes the panic. It can never run.
    #[cold]
    fn deliver_panic(&mut self, key: Key) {
        if self.waiters[key].is_in_set {
            self.take_out_of_set(key);
        }
        if self.waiters[key].handle.is_task() {
            self.waiters[key].handle.wake(&mut self.to_unpark);
        } else {
            self.wake_thread(key);
        }
    }
}

#[cfg(all(test, not(relyguar_loom)))]
mod tests {
    use super::*;
    use crate::wait::flags::HANDED_OVER;
    use crate::wait::{Fairness, Order, Owner, StateFn, WaitMode};
    use std::sync::Arc;

    fn add_ready_waiter(queue: &mut QueueState, fairness: Fairness, owner: Owner<'_>) -> Key {
        let mode = WaitMode { fairness, order: Order::Any, kind: BlockKind::Writing };
        queue.add(&mut StateFn::owning(|(): &()| true).erased, mode, owner)
    }

    #[test]
    fn a_reservation_does_not_cost_an_overdue_thread_its_hand_over() {
        for (blocks, is_handed_over) in [(1, false), (MOST_OVERTAKES + 1, true)] {
            let mut queue = QueueState::default();
            // SAFETY: every guard here is made for `()`, and borrows nothing.
            let state = unsafe { ErasedState::new(&()) };
            add_ready_waiter(&mut queue, Fairness::Weak, Owner::Thread(&Arc::default()));
            let first = add_ready_waiter(&mut queue, Fairness::Strong, Owner::Task);
            add_ready_waiter(&mut queue, Fairness::Strong, Owner::Task);
            for _ in 0..blocks {
                queue.end_block(state, BlockKind::Writing);
            }
            queue.claim(first);
            queue.remove(first, &mut None);
            queue.end_block(state, BlockKind::Writing);
            assert_eq!(queue.flags() & HANDED_OVER != 0, is_handed_over);
        }
    }
}
