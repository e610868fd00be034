//! Taking a lock that is not free.
//!
//! A thread retries for a moment, and then sleeps in the queue as a lock waiter. It is woken either
//! to compete for the lock again, or because the lock has been handed to it. `LockWaiters` in
//! `wait/queue/` decides which.

use super::word::{self, HOLDERS, LockWord, WRITER};
use crate::backend::waiter::LockRequest;
use crate::primitives::local;
use crate::sched::{self, Action, Point};
use crate::wait::flags::{HANDED_OVER, MAY_HOLD_BACK, REPORT_WRITES, WRITER_WAITING};
use crate::wait::{
    self, Backoff, Deadline, Fairness, Key, LazyQueue, LockRole, LockedQueue, Owner, Parker,
    Priority, SleepEnd, SpinPlan,
};
use std::cell::Cell;
use std::sync::Arc;

local! {
    // The lock that was last handed to one of this thread's waits. It is only ever compared.
    static LAST_HANDED: Cell<*const LockWord> = Cell::new(std::ptr::null());
}

/// Whether the calling thread has been handed this lock, and has yet to [give way](Acquisition::give_way).
#[inline(always)]
pub(super) fn should_give_way(word: &LockWord) -> bool {
    std::ptr::eq(LAST_HANDED.with(Cell::get), word)
}

/// One thread's attempt to take one lock.
pub(super) struct Acquisition<'a, S> {
    pub(super) word: &'a LockWord,
    pub(super) queue: &'a LazyQueue<S>,
    pub(super) role: LockRole,
    pub(super) request: &'a LockRequest<'a>,
}

/// Whether a thread that comes to the queue may take a free lock.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Arrival {
    MayTakeLock,
    /// It sleeps without trying. That is safe because there is a competitor, which will take the
    /// lock, and wake the next thread as it lets go.
    BehindCompetitor,
}

impl<'a, S> Acquisition<'a, S> {
    /// Takes the lock. Returns `false` if the calling thread holds it already.
    #[inline(never)]
    pub(super) fn run(&self) -> bool {
        if self.word.is_held_by_this_thread() && !sched::exploring() {
            return false;
        }
        if self.request.fairness == Fairness::InOrder || !self.retry(word::barring(self.role)) {
            self.sleep_until_taken(self.queue.get().lock(), Arrival::MayTakeLock);
        }
        true
    }

    /// Takes the lock after the threads that wait for it. Returns `false`, without the lock, if none
    /// of them is on its way.
    ///
    /// A strongly fair thread does this once after each hand-over. If its next wait took the lock at
    /// once, it would find its guard false again, and a full queue would stay full: each item would
    /// cost a hand-over. Left alone, the other threads make their steps in runs.
    ///
    /// Without this, the benchmark's strongly fair queue with work between its blocks takes 6 times as
    /// long on idle cores, and 4 times on busy ones.
    #[cold]
    pub(super) fn give_way(&self) -> bool {
        LAST_HANDED.with(|last| last.set(std::ptr::null()));
        if self.word.is_held_by_this_thread() {
            return false;
        }
        let queue = self.queue.get().lock();
        if !queue.lock_waiters.has_competitor() {
            return false;
        }
        self.sleep_until_taken(queue, Arrival::BehindCompetitor);
        true
    }

    /// Tries for the lock for a moment. That is pointless while it is handed over.
    fn retry(&self, barring: u64) -> bool {
        let has_waiters = self.word.get() & (REPORT_WRITES | MAY_HOLD_BACK) != 0;
        let mut backoff = if has_waiters { Backoff::with_queue_in_use() } else { Backoff::new() };
        while self.word.get() & HANDED_OVER == 0 && backoff.pause() {
            if self.word.try_take(self.role, barring) {
                return true;
            }
        }
        false
    }

    #[cold]
    fn sleep_until_taken(&self, mut queue: LockedQueue<'a, S>, arrival: Arrival) {
        let mut may_try = arrival == Arrival::MayTakeLock;
        if may_try && self.word.try_take(self.role, self.barring(&queue, None)) {
            return;
        }
        // A waiting thread uses the parker that its wait is queued with, since either can be handed
        // the lock.
        let parker = match self.request.queued {
            Some((_, Owner::Thread(parker))) => Arc::clone(parker),
            _ => Arc::new(Parker::default()),
        };
        let key = queue.add_lock_waiter(&parker, self.role, self.wait_key());
        let mut priority = self.first_priority();
        let mut is_torn_down = false;
        loop {
            // A failed schedule's threads must get out, whoever the lock was handed to.
            let barring = if is_torn_down { 0 } else { self.barring(&queue, Some(key)) };
            queue.lock_waiters.prepare_to_sleep(key, priority);
            // From here on whoever unlocks wakes somebody, so one more try closes the gap.
            self.word.publish(queue.flags());
            if may_try && self.word.try_take(self.role, barring) {
                break;
            }
            may_try = true;
            // `retry` has spun for the lock already, unless that was handed over or this thread gave way.
            let is_handed_over = self.word.get() & HANDED_OVER != 0;
            let should_spin = is_handed_over || arrival == Arrival::BehindCompetitor;
            let plan = if should_spin { queue.spin_budget.plan() } else { SpinPlan::PARK_AT_ONCE };
            drop(queue);

            let deadline = self.deadline(priority);
            let spin = plan.wait_for(&parker, deadline, || true);
            let end =
                if spin.was_woken { SleepEnd::Unparked } else { self.sleep(&parker, deadline) };
            is_torn_down = end == SleepEnd::TornDown;
            if end == SleepEnd::TimedOut || deadline.has_passed() {
                priority = Priority::Expired;
            }
            let has_lock = self.compete(priority);

            queue = self.queue.get().lock();
            queue.spin_budget.record(spin);
            if has_lock {
                break;
            }
        }
        queue.remove_lock_waiter(key, self.role);
        self.word.publish(queue.flags());
    }

    /// A woken thread tries for the lock as a newcomer would, unless it is to be handed the lock.
    fn compete(&self, priority: Priority) -> bool {
        if self.request.fairness == Fairness::InOrder || priority == Priority::Expired {
            return false;
        }
        // The queue has let this reader go ahead of the waiting writers.
        let barring = word::barring(self.role) & !WRITER_WAITING;
        self.word.try_take(self.role, barring) || self.retry(barring)
    }

    /// The bits that keep this thread out, given its standing in the queue. `key` is its place among
    /// the lock waiters.
    fn barring(&self, queue: &LockedQueue<'_, S>, key: Option<Key>) -> u64 {
        let usual = word::barring(self.role);
        if self.wait_key().is_some_and(|wait| queue.is_handed_to_waiter(wait)) {
            // Giving way only orders threads that a scenario tries in every order anyway.
            if !sched::exploring() {
                LAST_HANDED.with(|last| last.set(self.word));
            }
            return usual & !(HANDED_OVER | WRITER_WAITING);
        }
        match key {
            Some(key) if queue.is_handed_to_lock_waiter(key) => {
                usual & !(HANDED_OVER | WRITER_WAITING)
            }
            Some(key) if queue.lock_waiters.is_competitor(key) => usual & !WRITER_WAITING,
            _ => usual,
        }
    }

    fn wait_key(&self) -> Option<Key> {
        self.request.queued.map(|(key, _)| key)
    }

    fn first_priority(&self) -> Priority {
        match self.request.fairness {
            _ if self.deadline(Priority::Competes).has_passed() => Priority::Expired,
            Fairness::InOrder => Priority::InOrder,
            // Losing a competition is the same as arriving later, which the explorer tries too.
            Fairness::Strong if sched::exploring() => Priority::InOrder,
            _ => Priority::Competes,
        }
    }

    /// When a thread with this priority is to wake by itself and become `Expired`.
    fn deadline(&self, priority: Priority) -> Deadline {
        // In a scenario a body takes no time, so no wait is late for the lock.
        if priority == Priority::Expired || sched::exploring() {
            Deadline::Never
        } else {
            self.request.deadline
        }
    }

    fn sleep(&self, parker: &Parker, deadline: Deadline) -> SleepEnd {
        let holders = if self.role == LockRole::Reader { WRITER } else { HOLDERS };
        let free = &|| self.word.get() & holders == 0;
        wait::sleep(
            parker,
            deadline,
            &Point { free, ..Point::new(Action::Wake, self.request.site) },
        )
    }
}
