//! Waking the tasks that are not strongly fair, although some may never be polled.
//!
//! A woken thread always comes back to the queue. A woken task may not: its future can be a branch
//! of a `select!` that is no longer awaited. So no task may depend on another's coming back.
//!
//! The simple cure is to wake every task whose guard holds, and that is the rule here, with one
//! exception. In a long queue of writing tasks, the first body often makes the other guards false
//! again, so that each permit would cost a poll of every task. Those are woken in *batches*,
//! normally of one. The first of a batch to come back causes the next scan. If none comes back, the
//! batch is *stalled*, and the timer adds more tasks to it.

use super::state::QueueState;
use super::waiter_set::{Class, Cutoff};
use crate::primitives::MODEL;
use crate::sched::{self, Rules};
use crate::wait::arena::Key;
use crate::wait::state_fn::ErasedState;
use crate::wait::{legacy, timer};
use std::time::Duration;

/// The most writing tasks that are all woken at once. A model uses a number that it can exceed.
const FEW_TASKS: u32 = if MODEL { 1 } else { 8 };

/// How often the timer looks for a stalled batch. It takes at most two looks to find one, which
/// leaves time to spare within the 10 ms that the manual promises.
const STALL_CHECK: Duration = Duration::from_millis(4);

/// A stalled batch gains one task at each look, and one more for each this many stalls.
///
/// A stall may as well be a busy executor, which will poll every task that was woken, nearly all of
/// them in vain. At this rate, a stall of 100 ms costs about 25 polls, and a task behind 1,000
/// abandoned futures is woken within a second.
const STALLS_FOR_GROWTH: u32 = 32;

impl QueueState {
    /// Wakes the tasks whose guards hold, or the next batch of them.
    #[inline]
    pub(super) fn wake_tasks(&mut self, state: ErasedState<'_>, cutoff: Cutoff) {
        self.wake_all_ready(Class::ReadingTask, state, cutoff);
        if !self.uses_batches() {
            self.wake_all_ready(Class::WritingTask, state, cutoff);
        } else if !self.batch.is_pending {
            self.batch.number += 1;
            self.add_to_batch(|queue| queue.find_ready(Class::WritingTask, state, cutoff));
        }
    }

    /// Whether a write could make a scan wake a task, or outdate what a scan has found.
    #[inline]
    pub(super) fn tasks_need_writes(&self) -> bool {
        let writing = self.set(Class::WritingTask);
        let scan_is_coming = self.batch.is_pending && self.uses_batches();
        let writing_need = !writing.is_empty() && (!scan_is_coming || writing.remembers_results());
        writing_need || !self.set(Class::ReadingTask).is_empty()
    }

    /// To be called when a task has gone to sleep. The task that makes the queue long starts the
    /// timer thread, so that a writer never has to. If that fails, there are no batches.
    #[inline]
    pub(super) fn prepare_for_batches(&self) {
        if self.set(Class::WritingTask).len() > FEW_TASKS {
            timer::try_start();
        }
    }

    #[inline]
    fn uses_batches(&self) -> bool {
        let few = if legacy::applies() { 0 } else { FEW_TASKS };
        // This is one of the explorer's shortcuts: any order of the tasks is possible anyway.
        let is_shortcut = sched::exploring() && !sched::has_rule(Rules::QUEUES);
        self.set(Class::WritingTask).len() > few && timer::is_running() && !is_shortcut
    }

    #[inline]
    fn wake_all_ready(&mut self, class: Class, state: ErasedState<'_>, cutoff: Cutoff) {
        while let Some(key) = self.find_ready(class, state, cutoff) {
            self.wake_task(key);
        }
    }

    /// Wakes as many of the tasks that `next` yields as a batch may grow by.
    #[inline]
    fn add_to_batch(&mut self, mut next: impl FnMut(&mut Self) -> Option<Key>) {
        let stalls = self.batch.stalls;
        let size =
            if legacy::applies() { 1 << stalls.min(31) } else { 1 + stalls / STALLS_FOR_GROWTH };
        for _ in 0..size {
            let Some(key) = next(self) else { break };
            self.waiters[key].batch = self.batch.number;
            self.batch.is_pending = true;
            self.wake_task(key);
        }
    }

    /// Wakes a task. It leaves its set, so that later searches get past it if it never comes back.
    #[inline]
    fn wake_task(&mut self, key: Key) {
        self.take_out_of_set(key);
        self.waiters[key].handle.wake(&mut self.to_unpark);
    }

    /// Whether sleeping tasks depend on a batch that has yet to come back.
    #[inline]
    fn batch_holds_back_tasks(&self) -> bool {
        self.batch.is_pending && !self.set(Class::WritingTask).is_empty()
    }

    /// Whether an alarm must now be set for [`check_for_stall`](Self::check_for_stall), and for how
    /// long. The queue takes it that the caller sets the alarm.
    #[inline]
    pub(super) fn take_alarm_request(&mut self) -> Option<Duration> {
        if !self.batch_holds_back_tasks() || self.batch.number_at_alarm.is_some() {
            return None;
        }
        self.batch.number_at_alarm = Some(self.batch.number);
        Some(STALL_CHECK)
    }

    /// The alarm has rung. If the same batch is still pending, more tasks are woken.
    ///
    /// The timer has no way to the state, so they are the oldest, whatever their guards. One whose
    /// guard is false still causes a scan when it comes back.
    pub(super) fn check_for_stall(&mut self) {
        let is_same_batch = self.batch.number_at_alarm.take() == Some(self.batch.number);
        if !is_same_batch || !self.batch_holds_back_tasks() {
            return;
        }
        let oldest = |queue: &mut Self| {
            let set = &mut queue.sets[Class::WritingTask as usize];
            set.find(&mut queue.waiters, Cutoff::ADMITS_ALL, |_| true)
        };
        // If all the others are known to be false, they depend on nobody. The next write scans.
        self.batch.is_pending = oldest(self).is_some();
        self.add_to_batch(oldest);
        self.batch.stalls = self.batch.stalls.saturating_add(1);
    }
}
