//! The waiters of one resource, oldest first, and the rules for whose turn it is.
//!
//! | waiter whose guard holds | is given | which holds back |
//! |---|---|---|
//! | strongly fair thread, or an overdue weakly fair one | the resource (`handed`) | every other block |
//! | strongly fair task | a promise (`promised`) | every other guarded block |
//! | any other thread | a wake-up (`in_flight`) | the waking of parked threads |
//! | any other task; a joint waiter after any write | a wake-up | nothing |
//!
//! Whoever was given something that holds others back calls [`Queue::pass_turn`] however it
//! leaves, as does every writer. So if a guard holds, someone is on the way to evaluating it.

use super::deferred::Deferred;
use super::entry::{Census, Key, Waiter};
use super::linger::Experience;
use super::{Fairness, Guard, Sleeper};
use std::any::Any;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// How many blocks may overtake weakly fair waiters before one is handed the resource.
const OVERTAKES: u32 = if crate::primitives::MODEL { 2 } else { 64 };

/// How many of the newest waiters are searched for one that has not parked yet.
const RECENT: usize = 2;

/// What a waiter finds when it comes back to the queue.
#[derive(Default)]
pub struct Turn {
    pub(crate) woken: bool,
    pub(crate) panic: Option<Box<dyn Any + Send>>,
}

/// What every block reads comes first, to share a cache line.
#[repr(C)]
pub struct Queue<S> {
    waiters: VecDeque<Waiter<S>>,
    handed: Option<Key>,
    promised: Option<Key>,
    in_flight: u32,
    overtakes: u32,
    census: Census,
    /// The holder of the lock has taken back something that held others back.
    pass_is_owed: bool,
    pub(crate) lingering: Experience,
    deferred: Deferred<S>,
    last_task: u64,
}

impl<S> Default for Queue<S> {
    fn default() -> Self {
        Self {
            waiters: VecDeque::new(),
            handed: None,
            promised: None,
            in_flight: 0,
            overtakes: 0,
            pass_is_owed: false,
            census: Census::default(),
            lingering: Experience::default(),
            last_task: 0,
            deferred: Deferred::default(),
        }
    }
}

impl<S> Queue<S> {
    pub(crate) fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    /// Whether ending a block needs nothing of the queue: every waiter is on its way already.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.waiters.len() == self.in_flight as usize
            && self.census.weak == 0
            && self.deferred.is_empty()
    }

    #[inline]
    pub(crate) fn is_handed_over(&self) -> bool {
        self.handed.is_some()
    }

    /// Whether a guarded block must leave the resource to someone else.
    #[inline]
    pub(crate) fn is_reserved(&self) -> bool {
        self.handed.is_some() || self.promised.is_some()
    }

    /// Whether a thread has been woken and has yet to arrive.
    pub(crate) fn has_thread_in_flight(&self) -> bool {
        self.in_flight > 0
    }

    pub(crate) fn has_tasks(&self) -> bool {
        self.census.tasks > 0
    }

    pub(crate) fn push(&mut self, guard: Guard<S>, fairness: Fairness, sleeper: Sleeper) -> Key {
        let key = match &sleeper {
            Sleeper::Thread(signal) => Key::of(signal),
            Sleeper::Task(_) => {
                self.last_task += 1;
                Key::task(self.last_task)
            }
        };
        let waiter = Waiter { key, guard, fairness, sleeper, woken: false, panic: None };
        self.census.count(&waiter, 1);
        self.waiters.push_back(waiter);
        key
    }

    /// Takes back whatever the waiter was given. It keeps its place, and can be woken again.
    pub(crate) fn claim(&mut self, key: Key) -> Turn {
        let index = self.position(key);
        Turn { woken: self.take_back(index), panic: self.waiters[index].panic.take() }
    }

    /// Removes a waiter that has made its claim.
    pub(crate) fn remove(&mut self, key: Key) {
        let waiter = self.take(key);
        if waiter.is_task() {
            self.deferred.discard(waiter.sleeper);
        }
    }

    /// Removes a task that has gone, and may have held the last share of its guard.
    pub(crate) fn cancel(&mut self, key: Key) {
        let waiter = self.take(key);
        self.deferred.bury(waiter.guard, waiter.panic);
        self.deferred.discard(waiter.sleeper);
    }

    /// Queues a waiter under `key`, unless it is queued already. A task's waker is renewed.
    pub(crate) fn keep(
        &mut self,
        key: &mut Option<Key>,
        guard: impl FnOnce() -> Guard<S>,
        fairness: Fairness,
        sleeper: &Sleeper,
    ) {
        match (*key, sleeper) {
            (None, _) => *key = Some(self.push(guard(), fairness, sleeper.clone())),
            (Some(key), Sleeper::Task(waker)) => {
                let index = self.position(key);
                let known = &mut self.waiters[index].sleeper;
                if !matches!(known, Sleeper::Task(known) if known.will_wake(waker)) {
                    self.deferred.discard(std::mem::replace(known, sleeper.clone()));
                }
            }
            (Some(_), Sleeper::Thread(_)) => {}
        }
    }

    /// To be called when a block ends. Others are only looked at if it wrote or owes a pass.
    #[inline]
    pub(crate) fn end_block(&mut self, state: &S, wrote: bool) {
        if self.census.weak > 0 {
            self.overtakes += 1;
        }
        if wrote && self.census.joint > 0 {
            for index in 0..self.waiters.len() {
                if matches!(self.waiters[index].guard, Guard::Joint) {
                    self.wake(index);
                }
            }
        }
        if wrote || self.pass_is_owed || self.overtakes >= OVERTAKES {
            self.pass_turn(state);
        }
    }

    /// Relieves the queue of a pass that is owed, if one is. The caller must make it later.
    pub(crate) fn take_owed_pass(&mut self) -> bool {
        std::mem::take(&mut self.pass_is_owed)
    }

    pub(crate) fn pass_turn(&mut self, state: &S) {
        self.pass_is_owed = false;
        if self.handed.is_some() {
            return;
        }
        if let Some(key) = self.promised.take()
            && self.can_run(self.position(key), state)
        {
            self.promised = Some(key);
        }
        self.hand_over(state);
        if !self.all_are_held_back() {
            self.wake_tasks(state);
            if self.handed.is_none() {
                self.wake_thread(state);
            }
        }
    }

    #[inline]
    pub(crate) fn take_deferred(&mut self) -> Option<Deferred<S>> {
        (!self.deferred.is_empty()).then(|| std::mem::take(&mut self.deferred))
    }

    fn all_are_held_back(&self) -> bool {
        self.promised.is_some() && self.census.entering == 0
    }

    fn hand_over(&mut self, state: &S) {
        // A promise holds back the overdue too, so their count must stand until it is taken.
        let overdue = self.overtakes >= OVERTAKES && self.promised.is_none();
        if overdue {
            self.overtakes = 0;
        } else if self.census.strong == 0 {
            return;
        }
        for index in 0..self.waiters.len() {
            if self.all_are_held_back() {
                return;
            }
            let waiter = &self.waiters[index];
            let (key, is_task) = (waiter.key, waiter.is_task());
            let entitled = waiter.fairness >= Fairness::Strong
                || (overdue && waiter.fairness == Fairness::Weak && !is_task);
            if entitled && self.can_run(index, state) {
                self.wake(index);
                if !is_task {
                    self.handed = Some(key);
                    return;
                }
                self.promised = Some(key);
            }
        }
    }

    /// A woken task may never be polled, so each one that can run is woken.
    fn wake_tasks(&mut self, state: &S) {
        if self.census.plain_tasks > 0 {
            for index in 0..self.waiters.len() {
                if self.waiters[index].is_task() {
                    self.try_wake(index, state);
                }
            }
        }
    }

    /// Prefers a thread that has not parked: it costs no system call and arrives sooner.
    fn wake_thread(&mut self, state: &S) {
        let len = if self.census.plain_threads > 0 { self.waiters.len() } else { 0 };
        let is_awake = |waiter: &Waiter<S>| match &waiter.sleeper {
            Sleeper::Thread(signal) => {
                !crate::primitives::MODEL && !waiter.woken && signal.is_awake()
            }
            Sleeper::Task(_) => false,
        };
        let mut tried = [usize::MAX; RECENT];
        for (index, tried) in (0..len).rev().zip(&mut tried) {
            if is_awake(&self.waiters[index]) {
                if self.try_wake(index, state) {
                    return;
                }
                *tried = index;
            }
        }
        for index in 0..len {
            if self.in_flight > 0 {
                return;
            }
            if !self.waiters[index].is_task() && !tried.contains(&index) {
                self.try_wake(index, state);
            }
        }
    }

    #[inline]
    fn try_wake(&mut self, index: usize, state: &S) -> bool {
        let waiter = &self.waiters[index];
        let wake =
            !waiter.woken && waiter.fairness < Fairness::Strong && self.can_run(index, state);
        if wake {
            self.wake(index);
        }
        wake
    }

    /// A guard that panics cannot run, but its owner is woken to take the panic.
    #[inline]
    fn can_run(&mut self, index: usize, state: &S) -> bool {
        let waiter = &mut self.waiters[index];
        let held_back = self.promised.is_some() && !matches!(waiter.guard, Guard::Entry);
        if held_back || waiter.panic.is_some() {
            return false;
        }
        match catch_unwind(AssertUnwindSafe(|| waiter.guard.holds(state))) {
            Ok(holds) => holds,
            Err(panic) => {
                waiter.panic = Some(panic);
                self.wake(index);
                false
            }
        }
    }

    fn wake(&mut self, index: usize) {
        let waiter = &mut self.waiters[index];
        if !std::mem::replace(&mut waiter.woken, true) {
            self.in_flight += u32::from(waiter.carries_turn());
            self.deferred.wake(waiter.sleeper.clone());
        }
    }

    fn take(&mut self, key: Key) -> Waiter<S> {
        let index = self.position(key);
        self.take_back(index);
        let waiter = self.waiters.remove(index).expect("found above");
        self.census.count(&waiter, -1);
        waiter
    }

    /// Returns whether the waiter had been woken.
    fn take_back(&mut self, index: usize) -> bool {
        let waiter = &mut self.waiters[index];
        let woken = std::mem::take(&mut waiter.woken);
        let carried = woken && waiter.carries_turn();
        self.in_flight -= u32::from(carried);
        self.handed.take_if(|key| *key == waiter.key);
        let promised = self.promised.take_if(|key| *key == waiter.key).is_some();
        self.pass_is_owed |= carried || promised;
        woken
    }

    fn position(&self, key: Key) -> usize {
        if self.waiters.back().is_some_and(|newest| newest.key == key) {
            return self.waiters.len() - 1;
        }
        let position = self.waiters.iter().position(|waiter| waiter.key == key);
        position.expect("a waiter stays queued until it removes itself")
    }
}

#[cfg(all(test, not(relyguar_loom)))]
mod tests {
    use super::*;
    use crate::wait::ThreadSignal;
    use std::sync::Arc;
    use std::task::Waker;

    #[test]
    fn a_promise_does_not_cost_an_overdue_thread_its_turn() {
        for (blocks, is_handed_over) in [(1, false), (OVERTAKES + 1, true)] {
            let (mut queue, signal) = (Queue::default(), ThreadSignal::take());
            let ready = || Guard::Shared(Arc::new(|(): &()| true));
            let task = || Sleeper::Task(Waker::noop().clone());
            queue.push(ready(), Fairness::Weak, Sleeper::Thread(Arc::clone(&signal)));
            let first = queue.push(ready(), Fairness::Strong, task());
            queue.push(ready(), Fairness::Strong, task());
            (0..blocks).for_each(|_| queue.end_block(&(), true));
            queue.remove(first);
            queue.end_block(&(), true);
            assert_eq!(queue.is_handed_over(), is_handed_over);
        }
    }
}
