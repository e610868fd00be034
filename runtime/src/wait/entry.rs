//! What a queue knows of each waiter.

use super::{Fairness, Guard, Signal, Sleeper};
use std::any::Any;
use std::num::NonZeroU64;
use std::sync::Arc;

/// Names a waiter. A thread's is the address of its signal, which is even; a task's is odd.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Key(NonZeroU64);

impl Key {
    pub(crate) fn of(signal: &Arc<Signal>) -> Self {
        Self(NonZeroU64::new(Arc::as_ptr(signal).addr() as u64).expect("not null"))
    }

    /// The key of a resource's `number`th task.
    pub(super) fn task(number: u64) -> Self {
        Self(NonZeroU64::MIN | (number << 1))
    }

    pub(crate) fn is_task(self) -> bool {
        self.0.get() & 1 == 1
    }
}

pub(super) struct Waiter<S> {
    pub(super) key: Key,
    pub(super) guard: Guard<S>,
    pub(super) fairness: Fairness,
    pub(super) sleeper: Sleeper,
    pub(super) woken: bool,
    /// What the guard threw on another thread, kept for its owner.
    pub(super) panic: Option<Box<dyn Any + Send>>,
}

impl<S> Waiter<S> {
    pub(super) fn is_task(&self) -> bool {
        self.key.is_task()
    }

    /// Whether waking it relieves the waker of looking further.
    pub(super) fn carries_turn(&self) -> bool {
        !self.is_task() && !matches!(self.guard, Guard::Joint)
    }
}

/// How many waiters there are of each kind, so that a pass can skip the kinds that are absent.
#[derive(Default)]
pub(super) struct Census {
    pub(super) weak: i32,
    pub(super) strong: i32,
    pub(super) tasks: i32,
    pub(super) joint: i32,
    pub(super) entering: i32,
    /// The waiters that are woken without being given more.
    pub(super) plain_tasks: i32,
    pub(super) plain_threads: i32,
}

impl Census {
    pub(super) fn count<S>(&mut self, waiter: &Waiter<S>, change: i32) {
        for (counter, applies) in [
            (&mut self.weak, waiter.fairness == Fairness::Weak && !waiter.is_task()),
            (&mut self.strong, waiter.fairness >= Fairness::Strong),
            (&mut self.entering, matches!(waiter.guard, Guard::Entry)),
            (&mut self.plain_tasks, waiter.fairness < Fairness::Strong && waiter.is_task()),
            (&mut self.plain_threads, waiter.fairness < Fairness::Strong && !waiter.is_task()),
            (&mut self.tasks, waiter.is_task()),
            (&mut self.joint, matches!(waiter.guard, Guard::Joint)),
        ] {
            if applies {
                *counter += change;
            }
        }
    }
}
