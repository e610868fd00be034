//! Assertions that a queue's counts and keys agree with its waiters, as `mod.rs` describes.

use super::state::{QueueState, Recipient};
use super::waiter_set::{Class, Group};

/// A longer queue is not walked, so that a debug build's time does not grow with its length.
const LONGEST_WALK: u32 = 8;

impl QueueState {
    /// To be called each time that the queue is unlocked. It does nothing in a release build.
    #[inline]
    pub(super) fn check_invariants(&self) {
        if cfg!(debug_assertions) {
            self.check_counts();
            self.check_keys();
            if (1..=LONGEST_WALK).contains(&self.waiters.len()) {
                self.check_each_waiter();
            }
        }
    }

    fn check_counts(&self) {
        let [fair, weak, plain, writing, reading] = &self.sets;
        let threads_in_sets = weak.len() + plain.len();
        let tasks_in_sets = writing.len() + reading.len();
        debug_assert!(threads_in_sets <= self.threads && self.woken_threads <= self.threads);
        debug_assert!(self.threads + tasks_in_sets <= self.waiters.len());
        debug_assert!(fair.len() + threads_in_sets + tasks_in_sets <= self.waiters.len());
        if self.only_group.is_some() {
            debug_assert_eq!(threads_in_sets + tasks_in_sets, 0, "the only group is a fair one");
        }
        if self.batch.is_pending {
            let woken_tasks = self.waiters.len() - self.threads - tasks_in_sets;
            debug_assert!(woken_tasks > 0, "nobody can end the pending batch");
        }
        self.lock_waiters.check_invariants();
        self.observers.check_invariants();
    }

    fn check_keys(&self) {
        if let Some(key) = self.reserved_for {
            let waiter = &self.waiters[key];
            debug_assert!(waiter.class == Class::Fair && waiter.handle.is_task());
            debug_assert!(waiter.handle.is_woken, "a sleeping task has the reservation");
            debug_assert!(waiter.is_in_set);
        }
        if let Some(Recipient::Waiter(key)) = self.handed_to {
            let waiter = &self.waiters[key];
            debug_assert!(!waiter.handle.is_task(), "the lock is handed to a task");
            debug_assert!(waiter.handle.is_woken, "the lock is handed to a sleeping thread");
            debug_assert!(self.reserved_for.is_none(), "the recipient would be held back");
        }
        if let Some(key) = self.newest_thread {
            let waiter = &self.waiters[key];
            debug_assert!(matches!(waiter.class, Class::WeakThread | Class::PlainThread));
            debug_assert!(waiter.is_in_set && !waiter.handle.is_woken);
        }
    }

    fn check_each_waiter(&self) {
        let mut woken_threads = 0;
        for class in Class::ALL {
            let set = self.set(class);
            if set.is_empty() {
                continue;
            }
            let mut count = 0;
            for (group, list) in set.lists() {
                for key in self.waiters.keys(list) {
                    let waiter = &self.waiters[key];
                    debug_assert!(waiter.class == class && waiter.group == group);
                    debug_assert!(waiter.is_in_set && waiter.guard.is_some());
                    debug_assert!(group != Group::Fifo || class == Class::Fair);
                    debug_assert!(self.only_group.is_none_or(|only| only == group));
                    if waiter.handle.is_woken && class != Class::Fair {
                        debug_assert!(!waiter.handle.is_task(), "a woken task is in its set");
                        woken_threads += 1;
                    }
                    count += 1;
                }
            }
            debug_assert_eq!(count, set.len());
        }
        // The rest are threads whose guards have panicked.
        debug_assert!(woken_threads <= self.woken_threads);
    }
}
