//! The waiters of a `cas` resource. Their queue has a mutex, which is only taken if one exists.
//!
//! A waiter sets `has_waiters`, rewrites the state word, and only then tests its guard. A writer
//! commits to that word and then reads `has_waiters`. The two writes to the word are ordered: so
//! the waiter sees the commit, or the writer sees the waiter.

use super::Store;
use crate::backend::place::{Room, Seized};
use crate::primitives::{AtomicBool, Mutex, MutexGuard, const_fn};
use crate::wait::{Key, Predicate, Queue};
use std::sync::atomic::Ordering::Relaxed;

type Waiters<T> = Option<Box<Queue<<T as Store>::State>>>;

pub struct RawCas<T: Store> {
    pub(super) store: T,
    has_waiters: AtomicBool,
    queue: Mutex<Waiters<T>>,
}

impl<T: Store> RawCas<T> {
    const_fn! {
        pub(super) fn new(store: T) -> Self {
            Self { store, has_waiters: AtomicBool::new(false), queue: Mutex::new(None) }
        }
    }

    /// To be called after each commit.
    #[inline(always)]
    pub(super) fn notify(&self) {
        if self.has_waiters.load(Relaxed) {
            self.pass_turn();
        }
    }

    #[cold]
    fn pass_turn(&self) {
        self.seize().has_written = true;
    }
}

impl<T: Store> Room for RawCas<T> {
    type State = T::State;
    type Seized<'a>
        = Gate<'a, T>
    where
        T: 'a;

    fn seize(&self) -> Gate<'_, T> {
        Gate { cas: self, queue: Some(self.queue.lock()), has_written: false }
    }

    fn is_free(&self) -> bool {
        true
    }

    fn cancel(&self, key: Key) {
        self.seize().queue().cancel(key);
    }
}

/// The locked queue.
pub struct Gate<'a, T: Store> {
    cas: &'a RawCas<T>,
    queue: Option<MutexGuard<'a, Waiters<T>>>,
    has_written: bool,
}

impl<'a, T: Store> Gate<'a, T> {
    /// Unlocks, but passes the turn on only when the result is dropped, after the body has run.
    pub(super) fn keep_turn(mut self) -> Option<OwedPass<'a, T>> {
        self.queue().take_owed_pass().then(|| OwedPass(self.cas))
    }
}

pub(super) struct OwedPass<'a, T: Store>(&'a RawCas<T>);

impl<T: Store> Drop for OwedPass<'_, T> {
    fn drop(&mut self) {
        self.0.pass_turn();
    }
}

impl<T: Store> Seized<T::State> for Gate<'_, T> {
    fn queue(&mut self) -> &mut Queue<T::State> {
        self.queue.as_mut().expect("present until dropped").get_or_insert_default()
    }

    fn admits(&mut self, guard: &Predicate<'_, T::State>) -> bool {
        // The flag is cleared with the queue's help.
        self.queue();
        self.cas.has_waiters.store(true, Relaxed);
        self.cas.store.announce();
        guard(&self.cas.store.load())
    }
}

impl<T: Store> Drop for Gate<'_, T> {
    fn drop(&mut self) {
        let Some(mut locked) = self.queue.take() else { return };
        let Some(queue) = &mut *locked else { return };
        // Outlives the lock: letting go of a snapshot can drop old states.
        let passes = queue.take_owed_pass() || self.has_written;
        let snapshot = (passes && !queue.is_empty()).then(|| self.cas.store.load());
        if let Some(state) = &snapshot {
            queue.pass_turn(state);
        }
        if queue.is_empty() {
            self.cas.has_waiters.store(false, Relaxed);
        }
        let deferred = queue.take_deferred();
        drop(locked);
        if let Some(deferred) = deferred {
            deferred.run();
        }
    }
}

/// Stays away from the state after a failed commit, so that the winner gets a run of them.
#[cold]
pub(super) fn back_off(failures: u32) {
    if !crate::primitives::MODEL && !crate::sched::exploring() {
        (0..16 << failures.min(5)).for_each(|_| std::hint::spin_loop());
    }
}
