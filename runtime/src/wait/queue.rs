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

use super::{Fairness, Guard, Signal};
use smallvec::SmallVec;
use std::any::Any;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::Waker;

/// How many blocks may overtake weakly fair waiters before one is handed the resource.
const OVERTAKES: u32 = if crate::sync::MODEL { 2 } else { 64 };

/// How many of the newest waiters are searched for one that has not parked yet.
const RECENT: usize = 2;

/// The most rounds for which a new waiter lingers before it parks.
const LINGER: u8 = 16;

/// Names a waiter. A thread's is the address of its signal, which is even; a task's is odd.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Key(u64);

impl Key {
    pub(crate) fn of(signal: &Arc<Signal>) -> Self {
        Self(Arc::as_ptr(signal).addr() as u64)
    }

    pub(crate) fn is_task(self) -> bool {
        self.0 & 1 == 1
    }
}

#[derive(Clone)]
pub(crate) enum Sleeper {
    Thread(Arc<Signal>),
    Task(Waker),
}

impl Sleeper {
    pub(crate) fn wake(self) {
        match self {
            Self::Thread(signal) => signal.raise(),
            Self::Task(waker) => waker.wake(),
        }
    }
}

struct Waiter<S> {
    key: Key,
    guard: Guard<S>,
    fairness: Fairness,
    sleeper: Sleeper,
    woken: bool,
    /// What the guard threw on another thread, kept for its owner.
    panic: Option<Box<dyn Any + Send>>,
}

impl<S> Waiter<S> {
    fn is_task(&self) -> bool {
        self.key.is_task()
    }

    /// Whether waking it relieves the waker of looking further.
    fn carries_turn(&self) -> bool {
        !self.is_task() && !matches!(self.guard, Guard::Joint)
    }
}

/// What a waiter finds when it comes back to the queue.
#[derive(Default)]
pub(crate) struct Turn {
    pub(crate) woken: bool,
    /// Others have been waiting on this waiter to pass the turn on.
    pub(crate) owes_pass: bool,
    pub(crate) panic: Option<Box<dyn Any + Send>>,
}

/// Work that runs foreign code or makes a system call, and so waits until the lock is released.
pub(crate) struct Aftermath<S> {
    wake: SmallVec<[Sleeper; 2]>,
    stale: SmallVec<[Sleeper; 1]>,
    discard: SmallVec<[Guard<S>; 1]>,
    panics: Vec<Box<dyn Any + Send>>,
}

impl<S> Aftermath<S> {
    /// Whatever is discarded comes with a stale sleeper.
    #[inline]
    fn is_empty(&self) -> bool {
        self.wake.is_empty() && self.stale.is_empty()
    }

    /// A waker that panics costs neither the other waiters their wake-up nor this block its result.
    pub(crate) fn run(self) {
        for sleeper in self.wake {
            drop(catch_unwind(AssertUnwindSafe(|| sleeper.wake())));
        }
    }
}

impl<S> Default for Aftermath<S> {
    fn default() -> Self {
        Self {
            wake: SmallVec::new(),
            stale: SmallVec::new(),
            discard: SmallVec::new(),
            panics: Vec::new(),
        }
    }
}

#[derive(Default)]
struct Census {
    weak: i32,
    strong: i32,
    tasks: i32,
    joint: i32,
}

pub(crate) struct Queue<S> {
    waiters: VecDeque<Waiter<S>>,
    handed: Option<Key>,
    promised: Option<Key>,
    in_flight: u32,
    overtakes: u32,
    census: Census,
    linger: u8,
    parks: u8,
    last_task: u64,
    aftermath: Aftermath<S>,
}

impl<S> Default for Queue<S> {
    fn default() -> Self {
        Self {
            waiters: VecDeque::new(),
            handed: None,
            promised: None,
            in_flight: 0,
            overtakes: 0,
            census: Census::default(),
            linger: LINGER,
            parks: 0,
            last_task: 1,
            aftermath: Aftermath::default(),
        }
    }
}

impl<S> Queue<S> {
    pub(crate) fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    /// Whether ending a block needs nothing of the queue.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.waiters.is_empty() && self.aftermath.is_empty()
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
                self.last_task += 2;
                Key(self.last_task)
            }
        };
        let waiter = Waiter { key, guard, fairness, sleeper, woken: false, panic: None };
        self.count(&waiter, 1);
        self.waiters.push_back(waiter);
        key
    }

    /// Takes back whatever the waiter was given. It keeps its place, and can be woken again.
    pub(crate) fn claim(&mut self, key: Key) -> Turn {
        self.claim_at(self.position(key))
    }

    pub(crate) fn remove(&mut self, key: Key) -> Turn {
        let index = self.position(key);
        let turn = self.claim_at(index);
        let waiter = self.waiters.remove(index).expect("found above");
        self.count(&waiter, -1);
        if waiter.is_task() {
            self.aftermath.stale.push(waiter.sleeper);
            self.aftermath.discard.push(waiter.guard);
        }
        turn
    }

    /// Removes a task that has gone. The caller passes the turn on.
    pub(crate) fn cancel(&mut self, key: Key) {
        let unclaimed = self.remove(key).panic;
        self.aftermath.panics.extend(unclaimed);
    }

    /// Queues a waiter under `key`, unless it is queued already. A task's waker is renewed.
    pub(crate) fn keep(
        &mut self,
        key: &mut Option<Key>,
        guard: impl FnOnce() -> Guard<S>,
        fairness: Fairness,
        sleeper: &dyn Fn() -> Sleeper,
    ) {
        match *key {
            None => *key = Some(self.push(guard(), fairness, sleeper())),
            Some(key) if key.is_task() => {
                let index = self.position(key);
                let old = std::mem::replace(&mut self.waiters[index].sleeper, sleeper());
                self.aftermath.stale.push(old);
            }
            Some(_) => {}
        }
    }

    /// To be called when a block ends. Others are only looked at if it wrote or `owes_pass`.
    #[inline]
    pub(crate) fn end_block(&mut self, state: &S, wrote: bool, owes_pass: bool) {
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
        if wrote || owes_pass || self.overtakes >= OVERTAKES {
            self.pass_turn(state);
        }
    }

    pub(crate) fn pass_turn(&mut self, state: &S) {
        if self.handed.is_some() {
            return;
        }
        if let Some(key) = self.promised.take()
            && self.can_run(self.position(key), state)
        {
            self.promised = Some(key);
        }
        self.hand_over(state);
        if self.handed.is_none() {
            self.wake_tasks(state);
            self.wake_thread(state);
        }
    }

    #[inline]
    pub(crate) fn take_aftermath(&mut self) -> Option<Aftermath<S>> {
        (!self.aftermath.is_empty()).then(|| std::mem::take(&mut self.aftermath))
    }

    /// For how many rounds a new waiter should linger before it parks.
    pub(crate) fn linger(&mut self) -> u8 {
        // An occasional long try notices when waits have become short again.
        self.parks = self.parks.wrapping_add(1);
        match (crate::sync::MODEL, self.parks) {
            (true, _) => 0,
            (_, 0) => LINGER,
            _ => self.linger,
        }
    }

    /// Learns from whether lingering spared a waiter the parking.
    pub(crate) fn lingered(&mut self, paid_off: bool) {
        self.linger = if paid_off { LINGER } else { self.linger.saturating_sub(1) };
    }

    fn hand_over(&mut self, state: &S) {
        let overdue = self.overtakes >= OVERTAKES;
        if overdue {
            self.overtakes = 0;
        } else if self.census.strong == 0 {
            return;
        }
        for index in 0..self.waiters.len() {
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
        if self.census.tasks > 0 {
            for index in 0..self.waiters.len() {
                if self.waiters[index].is_task() {
                    self.try_wake(index, state);
                }
            }
        }
    }

    /// Prefers a thread that has not parked: it costs no system call and arrives sooner.
    fn wake_thread(&mut self, state: &S) {
        let len = self.waiters.len();
        let is_awake = |waiter: &Waiter<S>| match &waiter.sleeper {
            Sleeper::Thread(signal) => !crate::sync::MODEL && !waiter.woken && signal.is_awake(),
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
            self.aftermath.wake.push(waiter.sleeper.clone());
        }
    }

    fn claim_at(&mut self, index: usize) -> Turn {
        let waiter = &mut self.waiters[index];
        let woken = std::mem::take(&mut waiter.woken);
        let carried = woken && waiter.carries_turn();
        self.in_flight -= u32::from(carried);
        self.handed.take_if(|key| *key == waiter.key);
        let promised = self.promised.take_if(|key| *key == waiter.key).is_some();
        Turn { woken, owes_pass: carried || promised, panic: waiter.panic.take() }
    }

    fn position(&self, key: Key) -> usize {
        if self.waiters.back().is_some_and(|newest| newest.key == key) {
            return self.waiters.len() - 1;
        }
        let position = self.waiters.iter().position(|waiter| waiter.key == key);
        position.expect("a waiter stays queued until it removes itself")
    }

    fn count(&mut self, waiter: &Waiter<S>, change: i32) {
        let census = &mut self.census;
        for (counter, applies) in [
            (&mut census.weak, waiter.fairness == Fairness::Weak && !waiter.is_task()),
            (&mut census.strong, waiter.fairness >= Fairness::Strong),
            (&mut census.tasks, waiter.is_task()),
            (&mut census.joint, matches!(waiter.guard, Guard::Joint)),
        ] {
            if applies {
                *counter += change;
            }
        }
    }
}
