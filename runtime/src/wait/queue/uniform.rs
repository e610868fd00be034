//! Short cuts for a queue whose waiters are all in one strongly fair group, as a semaphore's are.
//!
//! Each does what the general rule would, without a look at the sets that are known to be empty.
//! The explorer never finds an `only_group`, so the loom models cover these.

use super::flags::Flags;
use super::state::QueueState;
use super::waiter_set::{Class, Group};
use crate::wait::arena::Key;
use crate::wait::mode::{BlockKind, Fairness, Order, WaitMode};
use crate::wait::state_fn::{ErasedFn, ErasedState};
use std::task::Waker;

impl QueueState {
    /// Ends a block of this kind, which leaves `state`. Returns the lock's new flags.
    #[inline(always)]
    pub(super) fn end_block(&mut self, state: ErasedState<'_>, kind: BlockKind) -> Flags {
        // A write is likely to give the reservation to the first of the only group.
        if let Some(group) = self.only_group
            && kind.writes()
            && self.reserved_for.is_none()
            && self.has_only_tasks()
            && let Some(key) = self.sets[Class::Fair as usize].list(group).first
            && let waiter = &mut self.waiters[key]
            && let holds = waiter.holds_or_panics(state)
            && waiter.panic.is_none()
        {
            if holds {
                waiter.handle.wake(&mut self.to_unpark);
                self.reserved_for = Some(key);
            }
            self.needs_scan = false;
            return self.flags_for_tasks();
        }
        self.end_any_block(state, kind)
    }

    /// Queues a task behind the only group, if it belongs there and is held back whatever the state.
    /// It then takes the task's guard and its waker.
    ///
    /// A write may have broken the reservation. But then this task's guard is false too, or it is
    /// behind another `fifo` wait, and the reserved task will cause a scan when it comes back.
    #[inline(always)]
    pub(super) fn add_to_only_group(
        &mut self,
        guard: &mut Option<ErasedFn<bool>>,
        mode: WaitMode,
        waker: &mut Option<Waker>,
    ) -> Option<Key> {
        let group = self.only_group?;
        let fair = self.set(Class::Fair);
        let is_held_back = match (group, mode.order) {
            (Group::Fifo, Order::Fifo) => fair.first_fifo().is_some(),
            (Group::Equal(index), Order::Any) => {
                self.reserved_for.is_some()
                    && mode.fairness >= Fairness::Strong
                    && guard.as_ref()?.identity() == Some(fair.identity(index))
            }
            _ => false,
        };
        if !is_held_back {
            return None;
        }
        let key = self.add_to(Class::Fair, group, guard);
        std::mem::swap(&mut self.waiters[key].handle.waker, waker);
        Some(key)
    }

    /// Removes a task and gives its `guard` back, if it has the reservation and its guard still holds.
    /// Otherwise this changes nothing that the task's claim would not.
    #[inline(always)]
    pub(super) fn use_reservation(
        &mut self,
        key: Key,
        state: ErasedState<'_>,
        guard: &mut Option<ErasedFn<bool>>,
    ) -> bool {
        if self.only_group.is_none() || self.reserved_for != Some(key) {
            return false;
        }
        let waiter = &mut self.waiters[key];
        if !waiter.holds_or_panics(state) || waiter.panic.is_some() {
            return false;
        }
        debug_assert!(waiter.handle.waker.is_none(), "the reservation used its waker");
        waiter.handle.is_woken = false;
        std::mem::swap(&mut waiter.guard, guard);
        self.reserved_for = None;
        self.needs_scan = true;
        self.sets[Class::Fair as usize].remove(&mut self.waiters, key);
        self.waiters.vacate(key);
        true
    }
}
