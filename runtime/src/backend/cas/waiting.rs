//! The waiters of a `cas` resource. Their queue has a mutex, which is only taken if one exists.
//!
//! A waiter sets `has_waiters`, rewrites the state word, and only then tests its guard. A writer
//! commits to that word and then reads `has_waiters`. The two writes to the word are ordered: so
//! the waiter sees the commit, or the writer sees the waiter.
//!
//! A woken waiter scans for the next before its body runs, so that nobody waits for that body.

use super::resource::{Cas, CurrentState, Gate};
use super::store::Store;
use crate::backend::waiter::{LockRequest, StateAndQueue, Stateful, Waitable};
use crate::check::resource::record;
use crate::check::{Checks, State};
use crate::primitives::AtomicBool;
use crate::wait::{LockedQueue, Queue};
use std::sync::atomic::Ordering::Relaxed;

/// The locked queue, and a state that is no older. The fields are dropped in order.
pub struct StateWithQueue<'a, T: Store + 'a, C: Checks> {
    queue: LockedQueue<'a, T::State>,
    _gate: Option<Gate<'a>>,
    state: CurrentState<'a, T, C>,
    has_waiters: &'a AtomicBool,
}

impl<T: Store, C> Stateful for Cas<T, C> {
    type State = T::State;
}

impl<S: State, T: Store<State = S>, C: Checks> Waitable for Cas<T, C> {
    type Held<'a>
        = StateWithQueue<'a, T, C>
    where
        Self: 'a,
        S: 'a;

    fn queue(&self) -> &Queue<S> {
        self.queue.get()
    }

    fn hold(&self, _: LockRequest<'_>) -> StateWithQueue<'_, T, C> {
        self.lock_queue()
    }

    fn after_cancel(&self, queue: LockedQueue<'_, S>) {
        record::touch(self.record());
        drop(StateWithQueue::<T, C> {
            state: self.load_under_lock(),
            queue,
            _gate: None,
            has_waiters: &self.has_waiters,
        });
    }
}

impl<S: State, T: Store<State = S>, C: Checks> Cas<T, C> {
    /// Locks the queue and loads the state, for a block that may be about to wait.
    pub(super) fn lock_queue(&self) -> StateWithQueue<'_, T, C> {
        let gate = self.record().map(|_| self.gate());
        let queue = self.queue.get().lock();
        self.has_waiters.store(true, Relaxed);
        self.store.announce();
        StateWithQueue {
            queue,
            _gate: gate,
            state: self.load_under_lock(),
            has_waiters: &self.has_waiters,
        }
    }
}

impl<'a, T: Store + 'a, C: Checks> StateAndQueue<'a, T::State> for StateWithQueue<'a, T, C> {
    fn state(&self) -> &T::State {
        &self.state.0
    }

    fn both(&mut self) -> (&T::State, &mut LockedQueue<'a, T::State>) {
        (&self.state.0, &mut self.queue)
    }
}

impl<'a, T: Store + 'a, C: Checks> Drop for StateWithQueue<'a, T, C> {
    fn drop(&mut self) {
        self.queue.scan_if_needed(&self.state.0);
        self.has_waiters.store(!self.queue.is_empty(), Relaxed);
    }
}
