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
//!
//! Nothing here calls or drops a waker. The calling thread does that when it has left its blocks.

use super::attention::{Attention, CLOSED, EVERY_BLOCK, HANDED, PARKED, STANDING, WRITES, when};
use super::bell::Bell;
use super::line::{Group, Kind, Line, Panic, Waiter};
use super::others::{Entrants, Observers};
use crate::primitives::MODEL;
use crate::sched;
use crate::unwind::contain;
use crate::wait::fairness::Fairness;
use crate::wait::list::{Arena, End, Few, Key};
use crate::wait::query::{AnyState, Erased};
use crate::wait::signal::Signal;
use crate::wait::spin::Experience;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::Waker;

/// How many blocks may overtake weakly fair threads before one is handed the lock.
const OVERTAKES: u32 = if MODEL { 2 } else { 64 };

/// A task that was woken in vain keeps its place, except on every so many returns. Otherwise two
/// whose guards come and go could keep one whose guard stays true from ever being woken.
const RETURNS_TO_FRONT: u8 = 4;

/// What a waiter finds when it comes back to the queue.
#[derive(Default)]
pub struct Turn {
    pub(crate) woken: bool,
    /// What its guard threw on another thread.
    pub(crate) panic: Option<Panic>,
}

/// Whether a wait may run if its guard holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Free,
    /// The resource is promised to a strongly fair task.
    Promised,
    /// An older `fifo` wait is queued.
    Behind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Handed {
    Waiter(Key),
    Entrant(Key),
}

/// The turn of the tasks that are not strongly fair.
#[derive(Default)]
struct TaskTurn {
    /// Counts the turns, from 1.
    number: u64,
    /// Whether the current one is with tasks that have yet to be polled.
    is_out: bool,
    /// How often the grace has run out since a woken task last got to run. Each doubles the batch.
    misses: u32,
    /// While the timer is watching: the number that was current when it last looked.
    watched: Option<u64>,
}

#[derive(Default)]
pub struct Turns {
    waiters: Arena<Waiter>,
    /// How many of them are threads.
    threads: u32,
    /// Indexed by [`Kind`].
    lines: [Line; 4],
    pub(crate) entrants: Entrants,
    pub(in crate::wait) observers: Observers,
    last_ticket: u64,
    handed: Option<Handed>,
    promised: Option<Key>,
    /// The promised task's group, if every waiter is in it. A write that breaks the promise would
    /// free none of them. So writes are not reported, and whoever else arrives tests it again.
    only_group: Option<Group>,
    /// How many threads that are not strongly fair have been woken, and have yet to come back.
    threads_in_flight: u32,
    /// The thread that went back to waiting last, and so may not have parked yet.
    lingering: Option<Key>,
    task_turn: TaskTurn,
    /// How many blocks have ended while weakly fair threads waited, since one was last served.
    overtakes: u32,
    /// Someone has given back what held others back, and the turn has not been passed on since.
    pass_is_owed: bool,
    pub(crate) experience: Experience,
    /// The threads to wake once the queue is unlocked.
    pub(in crate::wait) to_raise: Few<Arc<Signal>>,
}

impl Turns {
    /// Whether no wait depends on the state.
    pub(crate) fn is_empty(&self) -> bool {
        self.waiters.len() == 0 && self.observers.len() == 0
    }

    pub(crate) fn is_pass_owed(&self) -> bool {
        self.pass_is_owed
    }

    /// Whether a woken waiter has yet to come back, and will then look at the others.
    pub(crate) fn has_waiter_in_flight(&self) -> bool {
        self.threads_in_flight > 0 || self.task_turn.is_out
    }

    /// If so, the rules for threads and observers have nothing to do.
    #[inline(always)]
    fn has_only_tasks(&self) -> bool {
        self.threads | self.entrants.len() | self.observers.len() == 0
    }

    pub(crate) fn attention(&self) -> Attention {
        self.attention_for_tasks()
            | if self.has_only_tasks() { 0 } else { self.attention_for_others() }
    }

    #[inline(always)]
    fn attention_for_tasks(&self) -> Attention {
        let [fair, _, _, tasks] = &self.lines;
        let owed = when(self.pass_is_owed, EVERY_BLOCK);
        if self.promised.is_some() {
            return owed | when(self.only_group.is_none(), WRITES) | STANDING;
        }
        if fair.first_fifo().is_some() {
            return owed | WRITES | STANDING;
        }
        let tasks_need_writes =
            !tasks.is_empty() && (!self.task_turn.is_out || tasks.has_answers());
        owed | when(!fair.is_empty() || tasks_need_writes, WRITES)
    }

    fn attention_for_others(&self) -> Attention {
        let [_, weak, threads, _] = &self.lines;
        let needs_writes =
            |line: &Line| !line.is_empty() && (self.threads_in_flight == 0 || line.has_answers());
        when(self.handed.is_some(), HANDED)
            | when(self.entrants.need_waking(), PARKED)
            | when(self.entrants.has_writers(), CLOSED)
            | when(!weak.is_empty(), EVERY_BLOCK)
            | when(needs_writes(weak) || needs_writes(threads), WRITES)
            | when(self.lingering.is_some() || self.observers.any_asleep(), WRITES)
    }

    pub(in crate::wait) fn is_promised(&self) -> bool {
        self.promised.is_some()
    }

    /// `key` is the wait's own, if it is queued. It must have made its `claim`.
    #[inline(always)]
    pub(in crate::wait) fn standing(
        &mut self,
        key: Option<Key>,
        fifo: bool,
        state: AnyState<'_>,
    ) -> Standing {
        if self.promised.is_some() && self.promise_stands(state) {
            return Standing::Promised;
        }
        let first = self.lines[Kind::Fair as usize].first_fifo();
        if fifo && first.is_some() && first != key { Standing::Behind } else { Standing::Free }
    }

    fn promise_stands(&mut self, state: AnyState<'_>) -> bool {
        if let Some(key) = self.promised.filter(|_| self.only_group.is_some())
            && !self.holds(key, state)
        {
            (self.promised, self.pass_is_owed) = (None, true);
        }
        self.promised.is_some()
    }

    /// Queues a thread with its `signal`, or else a task, whose waker must follow. It takes the
    /// guard. Under a promise, the wait must just have asked for its `standing`.
    pub(in crate::wait) fn add(
        &mut self,
        guard: &mut Option<Erased<bool>>,
        fairness: Fairness,
        fifo: bool,
        signal: Option<&Arc<Signal>>,
    ) -> Key {
        let (kind, group) = self.place(guard, fairness, fifo, signal.is_none());
        self.only_group.take_if(|only| (kind, group) != (Kind::Fair, *only));
        let key = self.add_at((kind, group), guard);
        if let Some(signal) = signal {
            self.waiters[key].bell.signal = Some(Arc::clone(signal));
            self.threads += 1;
            self.stay(key);
        }
        key
    }

    /// Queues a task, and takes its guard and its waker, if it is held back whatever the state.
    #[inline(always)]
    pub(in crate::wait) fn add_if_held_back(
        &mut self,
        guard: &mut Option<Erased<bool>>,
        (fairness, fifo): (Fairness, bool),
        waker: &mut Option<Waker>,
    ) -> Option<Key> {
        let place = self.place(guard, fairness, fifo, true);
        let is_held_back = match self.promised {
            Some(_) => self.only_group.is_none_or(|only| place == (Kind::Fair, only)),
            None => fifo && self.lines[Kind::Fair as usize].first_fifo().is_some(),
        };
        if !is_held_back {
            return None;
        }
        let key = self.add_at(place, guard);
        std::mem::swap(&mut self.waiters[key].bell.waker, waker);
        Some(key)
    }

    #[inline(always)]
    fn place(
        &mut self,
        guard: &Option<Erased<bool>>,
        fairness: Fairness,
        fifo: bool,
        is_task: bool,
    ) -> (Kind, Group) {
        let kind = match fairness {
            _ if fifo => return (Kind::Fair, Group::Fifo),
            Fairness::Strong | Fairness::InOrder => Kind::Fair,
            _ if is_task => Kind::Task,
            Fairness::Weak => Kind::WeakThread,
            Fairness::None => Kind::Thread,
        };
        (kind, self.lines[kind as usize].group_of(guard.as_ref().and_then(Erased::identity)))
    }

    #[inline(always)]
    fn add_at(&mut self, (kind, group): (Kind, Group), guard: &mut Option<Erased<bool>>) -> Key {
        let ticket = self.next_ticket();
        let (key, waiter) = self.waiters.occupy();
        std::mem::swap(&mut waiter.guard, guard);
        (waiter.group, waiter.kind, waiter.ticket, waiter.returns) = (group, kind, ticket, 0);
        self.lines[kind as usize].link(&mut self.waiters, key, End::Back);
        key
    }

    /// Takes back whatever the waiter was given. It must then `stay` or be removed.
    #[inline(always)]
    pub(crate) fn claim(&mut self, key: Key) -> Turn {
        let waiter = &mut self.waiters[key];
        let turn =
            Turn { woken: std::mem::take(&mut waiter.bell.woken), panic: waiter.panic.take() };
        if waiter.kind == Kind::Task {
            let has_turn = std::mem::take(&mut waiter.turn) == self.task_turn.number;
            self.pass_is_owed |= has_turn && std::mem::take(&mut self.task_turn.is_out);
        } else if waiter.bell.is_task() {
            self.pass_is_owed |= self.promised.take_if(|promised| *promised == key).is_some();
        } else {
            let flew = turn.woken && waiter.kind != Kind::Fair;
            self.threads_in_flight -= u32::from(flew);
            self.lingering.take_if(|lingering| *lingering == key);
            let was_handed = self.handed.take_if(|handed| *handed == Handed::Waiter(key)).is_some();
            self.pass_is_owed |= flew || was_handed;
        }
        turn
    }

    /// A task comes back: if it may run, it is removed and gets its guard back. Otherwise it stays.
    pub(in crate::wait) fn admit(
        &mut self,
        key: Key,
        state: AnyState<'_>,
        guard: &mut Option<Erased<bool>>,
    ) -> bool {
        if let Some(panic) = self.claim(key).panic {
            std::panic::resume_unwind(panic);
        }
        let fifo = self.waiters[key].group == Group::Fifo;
        let may_run =
            self.standing(Some(key), fifo, state) == Standing::Free && self.guard_holds(key, state);
        if may_run {
            self.remove(key, true, guard)
        } else {
            self.stay(key)
        }
        may_run
    }

    /// Tests the guard of a waiter that has made its claim.
    #[inline(always)]
    pub(in crate::wait) fn guard_holds(&self, key: Key, state: AnyState<'_>) -> bool {
        state.ask(self.waiters[key].guard())
    }

    /// The waiter goes on waiting, and can be woken again.
    #[inline]
    pub(crate) fn stay(&mut self, key: Key) {
        let waiter = &mut self.waiters[key];
        let (kind, mut end) = (waiter.kind, End::Front);
        if matches!(kind, Kind::Thread | Kind::WeakThread) && !MODEL && !sched::exploring() {
            self.lingering = Some(key);
        }
        if !waiter.in_line {
            waiter.returns = waiter.returns.wrapping_add(1);
            if waiter.returns.is_multiple_of(RETURNS_TO_FRONT) {
                (self.waiters[key].ticket, end) = (self.next_ticket(), End::Back);
            }
            let line = &mut self.lines[kind as usize];
            line.link(&mut self.waiters, key, end);
            // Under a promise it has not tested its guard.
            if self.promised.is_some() {
                line.forget_answers();
            }
        }
    }

    /// Removes a waiter that has made its claim, and gives its `guard` back. `runs` says that its body
    /// is about to.
    #[inline(always)]
    pub(in crate::wait) fn remove(
        &mut self,
        key: Key,
        runs: bool,
        guard: &mut Option<Erased<bool>>,
    ) {
        let waiter = &mut self.waiters[key];
        debug_assert!(!waiter.bell.woken && waiter.panic.is_none(), "the node will be used again");
        let Waiter { kind, in_line, .. } = *waiter;
        self.threads -= u32::from(!waiter.bell.is_task());
        waiter.bell.clear();
        std::mem::swap(&mut waiter.guard, guard);
        if in_line {
            self.unlink(key);
        } else if kind == Kind::Task && runs {
            self.task_turn.misses = 0;
        }
        self.waiters.vacate(key);
    }

    #[inline(always)]
    pub(in crate::wait) fn bell(&mut self, key: Key) -> &mut Bell {
        &mut self.waiters[key].bell
    }

    /// Queues a thread that waits for the lock. It is as old as its `wait`, if that is queued.
    pub(crate) fn add_entrant(
        &mut self,
        signal: &Arc<Signal>,
        exclusive: bool,
        wait: Option<Key>,
    ) -> Key {
        let ticket =
            wait.map(|wait| self.waiters[wait].ticket).unwrap_or_else(|| self.next_ticket());
        self.entrants.add(Arc::clone(signal), ticket, exclusive)
    }

    /// Removes an entrant that has the lock. If that is `shared`, the next reader may follow it.
    pub(crate) fn remove_entrant(&mut self, key: Key, shared: bool) {
        self.pass_is_owed |=
            self.handed.take_if(|handed| *handed == Handed::Entrant(key)).is_some();
        self.entrants.remove(key);
        if shared
            && self.handed.is_none()
            && let Some(signal) = self.entrants.next_to_compete(true)
        {
            self.to_raise.add(signal);
        }
    }

    /// Whether the lock is handed to the thread that has these keys.
    pub(crate) fn is_handed_to(&self, wait: Option<Key>, entrant: Option<Key>) -> bool {
        let own = [wait.map(Handed::Waiter), entrant.map(Handed::Entrant)];
        self.handed.is_some() && own.contains(&self.handed)
    }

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
    pub(in crate::wait) fn end_block(&mut self, state: AnyState<'_>, wrote: bool) -> Attention {
        if wrote {
            self.lines.iter_mut().for_each(Line::forget_answers);
        }
        if !self.has_only_tasks() {
            return self.end_block_with_others(state, wrote);
        }
        self.overtakes = 0;
        if wrote || self.pass_is_owed {
            self.pass_turn_among::<false>(state, wrote);
        }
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
        let is_only = group != Group::Single
            && self.lines[Kind::Fair as usize].list(group).len == self.waiters.len();
        // The explorer asks whether a wait would be held back without running it.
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

    /// Wakes a task that is in its line, and takes it out.
    #[inline(always)]
    fn wake_task(&mut self, key: Key) {
        self.unlink(key);
        self.waiters[key].bell.ring(&mut self.to_raise);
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
    fn holds(&mut self, key: Key, state: AnyState<'_>) -> bool {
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
        if self.waiters[key].in_line {
            self.unlink(key);
        }
        match self.waiters[key].bell.is_task() {
            true => self.waiters[key].bell.ring(&mut self.to_raise),
            false => self.fly(key),
        }
    }

    /// The waiter must be in its line.
    #[inline(always)]
    fn unlink(&mut self, key: Key) {
        let line = &mut self.lines[self.waiters[key].kind as usize];
        // The next `fifo` guard has never been tested.
        self.pass_is_owed |= line.first_fifo() == Some(key) && self.waiters.next(key).is_some();
        line.unlink(&mut self.waiters, key);
    }

    #[inline]
    fn next_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }
}

#[inline(always)]
fn holds_or_panics(waiter: &mut Waiter, state: AnyState<'_>) -> bool {
    waiter.panic.is_some()
        || catch_unwind(AssertUnwindSafe(|| state.ask(waiter.guard()))).unwrap_or_else(|panic| {
            waiter.panic = Some(panic);
            true
        })
}

#[cfg(all(test, not(relyguar_loom)))]
mod tests {
    use super::*;
    use crate::wait::query::Query;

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
