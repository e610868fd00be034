//! All that a queue's mutex protects. `mod.rs` has the table of states, and the invariants.

use super::flags::{
    Flags, HANDED_OVER, MAY_HOLD_BACK, REPORT_BLOCKS, REPORT_WRITES, WAKE_LOCK_WAITER,
    WRITER_WAITING, when,
};
use super::lock_waiters::LockWaiters;
use super::observers::Observers;
use super::waiter_set::{Class, Cutoff, Group, Ticket, Waiter, WaiterSet};
use super::wake_handle::ToUnpark;
use crate::wait::arena::{Arena, Key};
use crate::wait::spin::SpinBudget;

/// A thread that the lock has been handed to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Recipient {
    Waiter(Key),
    LockWaiter(Key),
}

/// The writing tasks that were last woken from a long queue. See `tasks`.
#[derive(Default)]
pub(super) struct Batch {
    /// Counts the batches, from 1.
    pub(super) number: u64,
    /// Whether none of the batch has come back yet.
    pub(super) is_pending: bool,
    /// How often the timer has found a batch stalled, since a woken task last ran its body.
    pub(super) stalls: u32,
    /// While an alarm is set for the queue: the `number` at the time when it was set.
    pub(super) number_at_alarm: Option<u64>,
}

#[derive(Default)]
pub struct QueueState {
    /// Every wait for a guard on this resource alone.
    pub(super) waiters: Arena<Waiter>,
    /// The waiters that a search can find, indexed by [`Class`].
    pub(super) sets: [WaiterSet; Class::ALL.len()],
    /// How many of `waiters` are threads.
    pub(super) threads: u32,
    pub(super) last_ticket: Ticket,
    /// Something that held others back has gone, and there has been no scan since.
    pub(super) needs_scan: bool,

    /// The strongly fair task that the resource is reserved for. A task cannot be handed the lock,
    /// since it may never be polled.
    pub(super) reserved_for: Option<Key>,
    /// A strongly fair group that every waiter is known to be in. A write that makes the reserved
    /// task's guard false then frees none of them. So writes go unreported, and the reservation is
    /// tested again by whoever else arrives.
    pub(super) only_group: Option<Group>,
    /// The waiters that no reservation holds back, because they were queued when a task had its
    /// reservation withdrawn for the [`MOST_OVERTAKES`]th time. Such a task keeps its ticket, so it
    /// could otherwise hold them back for ever without being served itself.
    ///
    /// [`MOST_OVERTAKES`]: super::waiter_set::MOST_OVERTAKES
    pub(super) exempt: Cutoff,
    pub(super) batch: Batch,

    pub(super) handed_to: Option<Recipient>,
    /// How many threads that are not strongly fair have been woken, and have yet to come back.
    pub(super) woken_threads: u32,
    /// The last such thread to go to sleep, which may not have parked yet.
    pub(super) newest_thread: Option<Key>,
    /// How many blocks have ended while weakly fair threads waited, since one was last overdue.
    pub(super) overtakes: u32,

    pub(crate) lock_waiters: LockWaiters,
    pub(super) observers: Observers,
    pub(crate) spin_budget: SpinBudget,
    pub(super) to_unpark: ToUnpark,
}

impl QueueState {
    /// Whether no wait depends on the state.
    pub(crate) fn is_empty(&self) -> bool {
        self.waiters.len() == 0 && self.observers.len() == 0
    }

    pub(crate) fn needs_scan(&self) -> bool {
        self.needs_scan
    }

    /// Whether a woken waiter has yet to come back, and will then cause a scan.
    pub(crate) fn awaits_a_claim(&self) -> bool {
        self.woken_threads > 0 || self.batch.is_pending
    }

    /// Whether the rules for threads and observers have nothing to do.
    #[inline]
    pub(super) fn has_only_tasks(&self) -> bool {
        self.threads | self.lock_waiters.len() | self.observers.len() == 0
    }

    #[inline]
    pub(super) fn set(&self, class: Class) -> &WaiterSet {
        &self.sets[class as usize]
    }

    /// Whether every waiter is in this group, of which only the first is ever tested.
    #[inline]
    pub(super) fn is_everyone_in(&mut self, class: Class, group: Group) -> bool {
        group != Group::Single && self.sets[class as usize].list(group).len == self.waiters.len()
    }

    /// Which waiters the reservation does not hold back, if there is one.
    #[inline]
    pub(super) fn reservation_cutoff(&self) -> Cutoff {
        let Some(key) = self.reserved_for else { return Cutoff::ADMITS_ALL };
        Cutoff::beside(self.waiters[key].ticket).max(self.exempt)
    }

    #[inline]
    pub(super) fn next_ticket(&mut self) -> Ticket {
        self.last_ticket.0 += 1;
        self.last_ticket
    }

    /// Hides a waiter from searches.
    #[inline]
    pub(super) fn take_out_of_set(&mut self, key: Key) {
        let set = &mut self.sets[self.waiters[key].class as usize];
        // The next `fifo` guard has never been tested.
        self.needs_scan |= set.first_fifo() == Some(key) && self.waiters.next(key).is_some();
        set.remove(&mut self.waiters, key);
    }

    /// What the lock's holders must visit the queue for.
    #[inline]
    pub(crate) fn flags(&self) -> Flags {
        let for_others = if self.has_only_tasks() { 0 } else { self.flags_for_others() };
        self.flags_for_tasks() | for_others
    }

    /// The flags that tasks need. They include those for strongly fair threads.
    #[inline(always)]
    pub(super) fn flags_for_tasks(&self) -> Flags {
        let for_scan = when(self.needs_scan, REPORT_BLOCKS);
        if self.reserved_for.is_some() {
            return for_scan | MAY_HOLD_BACK | when(self.only_group.is_none(), REPORT_WRITES);
        }
        let fair = self.set(Class::Fair);
        for_scan
            | when(fair.first_fifo().is_some(), MAY_HOLD_BACK)
            | when(!fair.is_empty() || self.tasks_need_writes(), REPORT_WRITES)
    }

    /// The flags that threads and observers need.
    fn flags_for_others(&self) -> Flags {
        // A woken thread's claim leads to a scan anyway. Only remembered results must not go stale.
        let needs_writes = |class| {
            let set = self.set(class);
            !set.is_empty() && (self.woken_threads == 0 || set.remembers_results())
        };
        let threads_need_writes = needs_writes(Class::WeakThread)
            || needs_writes(Class::PlainThread)
            || self.newest_thread.is_some();
        when(self.handed_to.is_some(), HANDED_OVER)
            | when(self.lock_waiters.need_waking(), WAKE_LOCK_WAITER)
            | when(self.lock_waiters.has_writers(), WRITER_WAITING)
            | when(!self.set(Class::WeakThread).is_empty(), REPORT_BLOCKS)
            | when(threads_need_writes || self.observers.any_asleep(), REPORT_WRITES)
    }
}
