//! The rules for whose turn it is.
//!
//! | waiter whose guard holds | is given | which holds back |
//! |---|---|---|
//! | strongly fair thread, or an overdue weakly fair one | the lock (`handed`) | every other block |
//! | strongly fair task | a promise (`promised`) | every other guarded block |
//! | any other thread | a wake-up (`threads_in_flight`) | the waking of parked threads |
//! | any other task | a wake-up (`task_turn`) | the waking of such tasks, for a short grace |
//!
//! Whoever was given something *passes the turn on* however it leaves, as does every writer: it
//! looks for the next waiter whose guard holds. So if a guard holds, someone is on the way to
//! evaluating it.

use super::attention::Attention;
use super::line::{Kind, Line, Waiter};
use super::{Handed, Turns};
use crate::primitives::MODEL;
use crate::sched;
use crate::unwind::contain;
use crate::wait::list::Key;
use crate::wait::query::AnyState;
use crate::wait::signal::Signal;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// How many blocks may overtake weakly fair threads before one is handed the lock.
const OVERTAKES: u32 = if MODEL { 2 } else { 64 };

impl Turns {
    /// To be called as a lock is released.
    pub(crate) fn wake_entrant(&mut self) {
        let signal = match self.handed {
            None if !self.entrants.need_waking() => None,
            Some(Handed::Waiter(key)) => self.waiters[key].bell.signal.clone(),
            Some(Handed::Entrant(key)) => self.entrants.signal(key),
            None => self.entrants.next_to_compete(false),
        };
        signal.into_iter().for_each(|signal| self.to_raise.add(signal));
    }

    /// Ends a block, and returns the new attention. Guards are only tested if the block `wrote`, or
    /// a pass is due.
    #[inline(always)]
    pub(in crate::wait) fn end_block(&mut self, state: AnyState<'_>, wrote: bool) -> Attention {
        match self.only_group {
            Some(group) if wrote => self.end_uniform_write(group, state),
            _ if !wrote && !self.pass_is_owed && self.has_only_tasks() => {
                self.attention_for_tasks()
            }
            _ => self.end_any_block(state, wrote),
        }
    }

    /// If only tasks wait, the block must have written or a pass be owed.
    pub(super) fn end_any_block(&mut self, state: AnyState<'_>, wrote: bool) -> Attention {
        if wrote {
            self.lines.iter_mut().for_each(Line::forget_answers);
        }
        if !self.has_only_tasks() {
            return self.end_block_with_others(state, wrote);
        }
        self.overtakes = 0;
        self.pass_turn_among::<false>(state, wrote);
        self.attention_for_tasks()
    }

    #[inline(never)]
    fn end_block_with_others(&mut self, state: AnyState<'_>, wrote: bool) -> Attention {
        let weak_threads_wait = !self.lines[Kind::WeakThread as usize].is_empty();
        self.overtakes = if weak_threads_wait { self.overtakes.saturating_add(1) } else { 0 };
        if wrote && self.observers.any_asleep() {
            // If the closure panics, it will do so again in its owner.
            let has_moved = |(deadline, seen): &_| contain(|| state.ask(deadline)) != Ok(*seen);
            self.observers.wake(has_moved, &mut self.to_raise);
        }
        let is_due = self.overtakes >= OVERTAKES || self.entrants.first_urgent().is_some();
        if wrote || is_due || self.pass_is_owed {
            self.pass_turn(state, wrote);
        }
        self.wake_entrant();
        self.attention()
    }

    pub(in crate::wait) fn pass_turn(&mut self, state: AnyState<'_>, wrote: bool) {
        self.pass_turn_among::<true>(state, wrote);
    }

    /// Where there can be no `THREADS`, their rules compile away.
    #[inline(always)]
    fn pass_turn_among<const THREADS: bool>(&mut self, state: AnyState<'_>, wrote: bool) {
        self.pass_is_owed = false;
        if THREADS && self.handed.is_some() {
            return;
        }
        if let Some(key) = self.promised.filter(|_| wrote)
            && !self.holds(key, state)
        {
            self.promised = None;
        }
        let mut chosen = if self.promised.is_none() { self.find(Kind::Fair, state) } else { None };
        if THREADS {
            chosen = self.hand_over(chosen, state);
        }
        if let Some(task) = chosen {
            self.promise(task);
        } else if self.promised.is_none() {
            self.wake_tasks(state);
            if THREADS && self.handed.is_none() {
                self.wake_thread(state);
            }
        }
    }

    #[inline(always)]
    fn promise(&mut self, task: Key) {
        let waiter = &mut self.waiters[task];
        let group = waiter.group;
        waiter.bell.ring(&mut self.to_raise);
        let is_only = self.has_everyone(Kind::Fair, group);
        // The explorer needs promises to be up to date, since it asks about them from outside.
        (self.promised, self.only_group) =
            (Some(task), (is_only && !sched::exploring()).then_some(group));
    }

    /// Serves the oldest of those who are entitled to the lock, of whom `fair` is one. If that is a
    /// task, it is returned, to be given its promise.
    fn hand_over(&mut self, fair: Option<Key>, state: AnyState<'_>) -> Option<Key> {
        let entrant = self.entrants.first_urgent();
        let mut chosen = fair
            .filter(|key| entrant.is_none_or(|(_, ticket)| self.waiters[*key].ticket <= ticket));
        // A promise holds back the overdue too, so their count must stand until it is taken.
        if self.overtakes >= OVERTAKES && self.promised.is_none() {
            self.overtakes = 0;
            let overdue = self.find(Kind::WeakThread, state);
            chosen = chosen.into_iter().chain(overdue).min_by_key(|key| self.waiters[*key].ticket);
        }
        if let Some(thread) = chosen.take_if(|key| !self.waiters[*key].bell.is_task()) {
            self.handed = Some(Handed::Waiter(thread));
            self.fly(thread);
        } else {
            self.handed = entrant.map(|(key, _)| Handed::Entrant(key));
        }
        chosen
    }

    #[inline(always)]
    fn wake_tasks(&mut self, state: AnyState<'_>) {
        if sched::exploring() && !sched::has_rule(sched::Rules::QUEUES) {
            while let Some(key) = self.find(Kind::Task, state) {
                self.wake_task(key);
            }
        } else if !self.task_turn.is_out && !self.lines[Kind::Task as usize].is_empty() {
            self.task_turn.number += 1;
            self.wake_batch(
                #[inline(always)]
                |turns| turns.find(Kind::Task, state),
            );
        }
    }

    /// Gives the tasks' turn to those that `next` yields. The first to be polled passes it on.
    #[inline(always)]
    fn wake_batch(&mut self, mut next: impl FnMut(&mut Self) -> Option<Key>) {
        for _ in 0..1_u64 << self.task_turn.misses.min(32) {
            let Some(key) = next(self) else { break };
            (self.waiters[key].turn, self.task_turn.is_out) = (self.task_turn.number, true);
            self.wake_task(key);
        }
    }

    /// Whether the timer must start to watch the tasks' turn. If so, it is taken to be watching.
    #[inline]
    pub(in crate::wait) fn start_grace(&mut self) -> bool {
        let starts = self.task_turn.watched.is_none() && self.is_task_held_back();
        if starts {
            self.task_turn.watched = Some(self.task_turn.number);
        }
        starts
    }

    /// The timer looks. If the turn has not moved since it last did, more tasks are woken. It has
    /// no way to the state, so they are the oldest, whatever their guards.
    pub(in crate::wait) fn end_grace(&mut self) {
        if self.task_turn.watched.take() == Some(self.task_turn.number) && self.is_task_held_back()
        {
            let oldest = |turns: &mut Self| {
                turns.lines[Kind::Task as usize].find(&mut turns.waiters, |_| true)
            };
            // If all the others are known to be false, the next write will look at them anyway.
            self.task_turn.is_out = oldest(self).is_some();
            self.wake_batch(oldest);
            self.task_turn.misses = self.task_turn.misses.saturating_add(1);
        }
    }

    #[inline]
    fn is_task_held_back(&self) -> bool {
        self.task_turn.is_out && !self.lines[Kind::Task as usize].is_empty()
    }

    /// Prefers a thread that has not parked: it costs no system call and arrives sooner.
    fn wake_thread(&mut self, state: AnyState<'_>) {
        if let Some(key) = self.lingering {
            if !self.waiters[key].bell.signal.as_deref().is_some_and(Signal::is_awake) {
                self.lingering = None;
            } else if (self.threads_in_flight > 0 || self.is_one_of_several(key))
                && self.holds(key, state)
            {
                return self.fly(key);
            }
        }
        for kind in [Kind::WeakThread, Kind::Thread] {
            if self.threads_in_flight == 0
                && let Some(key) = self.find(kind, state)
            {
                self.fly(key);
            }
        }
    }

    /// Whether a search of the waiter's line could find another before it.
    fn is_one_of_several(&self, key: Key) -> bool {
        self.waiters.previous(key).is_some()
    }

    /// Wakes a thread, which stays in its line.
    fn fly(&mut self, key: Key) {
        let waiter = &mut self.waiters[key];
        self.lingering.take_if(|lingering| *lingering == key);
        if !waiter.bell.woken {
            self.threads_in_flight += u32::from(waiter.kind != Kind::Fair);
            waiter.bell.ring(&mut self.to_raise);
        }
    }

    /// Wakes a task that is in the tasks' line, and takes it out.
    #[inline(always)]
    fn wake_task(&mut self, key: Key) {
        let waiter = &mut self.waiters[key];
        let group = waiter.group;
        waiter.in_line = false;
        waiter.bell.ring(&mut self.to_raise);
        self.unlink(key, Kind::Task, group);
    }

    /// The oldest waiter of this kind whose guard holds.
    #[inline(always)]
    fn find(&mut self, kind: Kind, state: AnyState<'_>) -> Option<Key> {
        loop {
            let line = Some(&mut self.lines[kind as usize]).filter(|line| !line.is_empty())?;
            let key = line.find(
                &mut self.waiters,
                #[inline(always)]
                |waiter| holds_or_panics(waiter, state),
            )?;
            if self.waiters[key].panic.is_none() {
                return Some(key);
            }
            self.deliver_panic(key);
        }
    }

    #[inline(always)]
    pub(super) fn holds(&mut self, key: Key, state: AnyState<'_>) -> bool {
        let waiter = &mut self.waiters[key];
        let holds = holds_or_panics(waiter, state);
        let has_panicked = waiter.panic.is_some();
        if has_panicked {
            self.deliver_panic(key);
        }
        holds && !has_panicked
    }

    /// A waiter whose guard has panicked cannot run, but is woken to take the panic.
    #[cold]
    fn deliver_panic(&mut self, key: Key) {
        let Waiter { kind, group, .. } = self.waiters[key];
        if std::mem::take(&mut self.waiters[key].in_line) {
            self.unlink(key, kind, group);
        }
        match self.waiters[key].bell.is_task() {
            true => self.waiters[key].bell.ring(&mut self.to_raise),
            false => self.fly(key),
        }
    }
}

#[inline(always)]
pub(super) fn holds_or_panics(waiter: &mut Waiter, state: AnyState<'_>) -> bool {
    waiter.panic.is_some()
        || catch_unwind(AssertUnwindSafe(|| state.ask(waiter.guard()))).unwrap_or_else(|panic| {
            waiter.panic = Some(panic);
            true
        })
}

#[cfg(all(test, not(relyguar_loom)))]
mod tests {
    use super::*;
    use crate::wait::attention::HANDED;
    use crate::wait::{Fairness, Query};
    use std::sync::Arc;

    #[test]
    fn a_promise_does_not_cost_an_overdue_thread_its_turn() {
        for (blocks, is_handed_over) in [(1, false), (OVERTAKES + 1, true)] {
            let (mut turns, ready) = (Turns::default(), || Query::owning(|(): &()| true).erased);
            // SAFETY: every guard here is made for `()`, and borrows nothing.
            let state = unsafe { AnyState::new(&()) };
            turns.add(&mut ready(), Fairness::Weak, false, Some(&Arc::default()));
            let first = turns.add(&mut ready(), Fairness::Strong, false, None);
            turns.add(&mut ready(), Fairness::Strong, false, None);
            (0..blocks).for_each(|_| _ = turns.end_block(state, true));
            turns.claim(first);
            turns.remove(first, true, &mut None);
            turns.end_block(state, true);
            assert_eq!(turns.attention() & HANDED != 0, is_handed_over);
        }
    }
}
