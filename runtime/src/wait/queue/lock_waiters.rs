//! The threads that wait for the lock itself, and not for a guard.
//!
//! Newcomers may take a free lock ahead of them, which is fastest. Unlocking wakes one sleeping
//! thread, the *competitor*, to try as a newcomer does. If it loses, it goes back to sleep.
//!
//! The alternative is to hand the lock over, which leaves it idle until one particular thread is
//! scheduled. If each thread were handed the lock after some wait, then once a round took longer
//! than that, every block would cost a hand-over for ever: a convoy. So the queue counts how often
//! the *oldest* thread is overtaken, and starts again at zero when that one gets in. However many
//! threads wait, starvation causes at most one hand-over for several wake-ups.

use super::waiter_set::{MOST_OVERTAKES, Ticket};
use crate::primitives::MODEL;
use crate::wait::arena::{Arena, End, Key, List};
use crate::wait::legacy;
use crate::wait::parker::Parker;
use std::sync::Arc;

/// How often the oldest thread may lose the lock to another before it is handed the lock.
const MOST_LOSSES: u32 = if MODEL { 1 } else { 4 };

/// How a thread wants to hold the lock.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum LockRole {
    /// It shares an `rwlock` with other readers.
    Reader,
    /// It needs an `rwlock` to itself, and keeps new readers out while it waits.
    Writer,
    /// The lock is never shared, so there are no readers to keep out.
    #[default]
    Exclusive,
}

/// What right a thread has to be handed the lock.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    /// It competes, and is only handed the lock if it starves.
    #[default]
    Competes,
    /// It is handed the lock, first come, first served.
    InOrder,
    /// Its wait's deadline has passed. It is handed the lock ahead of the others.
    Expired,
}

#[derive(Default)]
struct LockWaiter {
    /// `None` only in a vacant node.
    parker: Option<Arc<Parker>>,
    ticket: Ticket,
    role: LockRole,
    priority: Priority,
}

#[derive(Default)]
pub(crate) struct LockWaiters {
    all: Arena<LockWaiter>,
    /// A list for each [`Priority`], in order of joining. Every thread but the competitor is in its list.
    lists: [List; 3],
    /// The thread that has been woken to compete, and has yet to win or lose.
    competitor: Option<Key>,
    /// How many have the role of `Writer`.
    writers: u32,
    /// How many competitions have been lost, and how many hand-overs made, since the oldest thread
    /// last got in.
    losses: u32,
}

impl LockWaiters {
    #[inline]
    pub(super) fn len(&self) -> u32 {
        self.all.len()
    }

    #[inline]
    pub(super) fn has_writers(&self) -> bool {
        self.writers > 0
    }

    pub(crate) fn has_competitor(&self) -> bool {
        self.competitor.is_some()
    }

    pub(crate) fn is_competitor(&self, key: Key) -> bool {
        self.competitor == Some(key)
    }

    pub(super) fn ticket(&self, key: Key) -> Ticket {
        self.all[key].ticket
    }

    pub(super) fn parker(&self, key: Key) -> Arc<Parker> {
        self.all[key].parker.clone().expect("its key is still in use")
    }

    pub(super) fn add(&mut self, parker: Arc<Parker>, ticket: Ticket, role: LockRole) -> Key {
        let priority = Priority::Competes;
        let key = self.all.insert(LockWaiter { parker: Some(parker), ticket, role, priority });
        self.link(key, End::Back);
        self.writers += u32::from(role == LockRole::Writer);
        key
    }

    /// Removes a thread that has taken the lock.
    pub(super) fn remove(&mut self, key: Key) {
        if self.is_competitor(key) || self.oldest().is_none_or(|oldest| oldest == key) {
            self.losses = 0;
        }
        self.unlink(key);
        self.writers -= u32::from(self.all.remove(key).role == LockRole::Writer);
    }

    /// Prepares a thread to sleep, with at least this priority. If it was the competitor, it has
    /// lost, and keeps its place.
    pub(crate) fn prepare_to_sleep(&mut self, key: Key, priority: Priority) {
        if priority > self.all[key].priority {
            self.unlink(key);
            self.all[key].priority = priority;
            self.link(key, End::Back);
        } else if self.is_competitor(key) {
            self.unlink(key);
            self.link(key, End::Front);
            self.count_loss();
        }
    }

    /// Counts that the lock has gone to someone else, or is being handed to anyone.
    pub(super) fn count_loss(&mut self) {
        if self.len() > 0 && !legacy::applies() {
            self.losses = self.losses.saturating_add(1);
        }
    }

    /// The thread that has a right to be handed the lock, if any has.
    #[inline]
    pub(super) fn next_for_hand_over(&self) -> Option<Key> {
        let starving = |limit| if self.losses >= limit { self.oldest() } else { None };
        // An expired wait was promised to be late by one body at most. So it goes before a starving
        // thread, unless expired waits keep coming.
        starving(MOST_OVERTAKES)
            .or(self.first(Priority::Expired))
            .or_else(|| starving(MOST_LOSSES))
            .or(self.first(Priority::InOrder))
    }

    /// Whether the next thread to unlock has one of them to wake.
    #[inline]
    pub(super) fn need_waking(&self) -> bool {
        let needs_competitor = !self.has_competitor() && self.first(Priority::Competes).is_some();
        needs_competitor || self.next_for_hand_over().is_some()
    }

    /// Makes the oldest sleeping thread the competitor, unless there is one. Returns its parker.
    pub(super) fn pick_competitor(&mut self) -> Option<Arc<Parker>> {
        let key = self.first(Priority::Competes).filter(|_| !self.has_competitor())?;
        self.unlink(key);
        self.competitor = Some(key);
        Some(self.parker(key))
    }

    /// As `pick_competitor`, while readers hold the lock. Only a reader could join them.
    pub(super) fn pick_competing_reader(&mut self) -> Option<Arc<Parker>> {
        // A hand-over waits for the readers to drain, which they would not if each let in the next.
        if self.has_writers() && self.next_for_hand_over().is_some() && !legacy::applies() {
            return None;
        }
        self.first(Priority::Competes).filter(|key| self.all[*key].role == LockRole::Reader)?;
        self.pick_competitor()
    }

    /// The oldest sleeping thread whose wait has not expired.
    fn oldest(&self) -> Option<Key> {
        let firsts = [self.first(Priority::Competes), self.first(Priority::InOrder)];
        firsts.into_iter().flatten().min_by_key(|key| self.ticket(*key))
    }

    #[inline]
    fn first(&self, priority: Priority) -> Option<Key> {
        self.lists[priority as usize].first
    }

    fn link(&mut self, key: Key, end: End) {
        let list = &mut self.lists[self.all[key].priority as usize];
        self.all.link(list, key, end);
    }

    /// Takes a thread out of its list, or out of the competition.
    fn unlink(&mut self, key: Key) {
        if self.is_competitor(key) {
            self.competitor = None;
        } else {
            let list = &mut self.lists[self.all[key].priority as usize];
            self.all.unlink(list, key);
        }
    }

    pub(super) fn check_invariants(&self) {
        let [competing, in_order, expired] = self.lists;
        let listed = competing.len + in_order.len + expired.len;
        debug_assert_eq!(listed + u32::from(self.has_competitor()), self.len());
        debug_assert!(self.writers <= self.len());
    }
}

#[cfg(all(test, not(relyguar_loom)))]
mod tests {
    use super::*;

    fn crowd(size: u64) -> (LockWaiters, Vec<Key>) {
        let mut waiters = LockWaiters::default();
        let add = |ticket| waiters.add(Arc::default(), Ticket(ticket), LockRole::Exclusive);
        let keys = (0..size).map(add).collect();
        (waiters, keys)
    }

    #[test]
    fn a_crowd_that_always_loses_gets_in_oldest_first_with_few_hand_overs() {
        let (mut waiters, keys) = crowd(512);
        for key in keys {
            for _ in 0..MOST_LOSSES {
                assert_eq!(waiters.next_for_hand_over(), None);
                waiters.pick_competitor().unwrap();
                assert!(waiters.is_competitor(key));
                waiters.prepare_to_sleep(key, Priority::Competes);
            }
            assert_eq!(waiters.next_for_hand_over(), Some(key));
            waiters.remove(key);
        }
    }

    #[test]
    fn readers_do_not_let_each_other_in_ahead_of_an_expired_writer() {
        for (priority, next_reader_follows) in
            [(Priority::Competes, true), (Priority::Expired, false)]
        {
            let mut waiters = LockWaiters::default();
            waiters.add(Arc::default(), Ticket(0), LockRole::Reader);
            let writer = waiters.add(Arc::default(), Ticket(1), LockRole::Writer);
            waiters.prepare_to_sleep(writer, priority);
            assert_eq!(waiters.pick_competing_reader().is_some(), next_reader_follows);
        }
    }

    #[test]
    fn hand_overs_to_newer_threads_do_not_starve_a_sleeping_one() {
        for (priority, limit) in
            [(Priority::InOrder, MOST_LOSSES), (Priority::Expired, MOST_OVERTAKES)]
        {
            let (mut waiters, keys) = crowd(1);
            let overtakes = (1..1000).position(|ticket| {
                let newer = waiters.add(Arc::default(), Ticket(ticket), LockRole::Exclusive);
                waiters.prepare_to_sleep(newer, priority);
                let next = waiters.next_for_hand_over().unwrap();
                waiters.count_loss();
                waiters.remove(next);
                next == keys[0]
            });
            assert_eq!(overtakes, Some(limit as usize));
        }
    }
}
