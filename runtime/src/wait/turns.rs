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
//! Nothing here calls or drops a waker. They are collected, for after the queue is unlocked.

use super::fairness::Fairness;
use super::line::{Group, Kind, Line, Panic, Waiter};
use super::list::{Arena, End, Few, Key};
use super::others::{Entrants, Observers};
use super::query::Erased;
use super::signal::{Signal, Sleeper};
use super::spin::Experience;
use crate::primitives::MODEL;
use crate::sched;
use crate::unwind::contain;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

/// How many blocks may overtake weakly fair threads before one is handed the lock.
const OVERTAKES: u32 = if MODEL { 2 } else { 64 };

/// A task that was woken in vain keeps its place, except on every so many returns. Otherwise two
/// whose guards come and go could keep one whose guard stays true from ever being woken.
const RETURNS_TO_FRONT: u8 = 4;

/// The current state, as far as the queue needs it.
pub(super) trait Evaluate {
    fn guard(&self, guard: &Erased<bool>) -> bool;
    fn deadline(&self, deadline: &Erased<Option<Instant>>) -> Option<Instant>;
}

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

/// What a lock's holders must look at the queue for.
#[derive(Clone, Copy)]
pub(crate) struct Attention {
    /// The lock is reserved for one thread.
    pub(crate) handed: bool,
    /// Unlocking must wake a thread that waits for the lock.
    pub(crate) parked: bool,
    /// One of those needs it to itself.
    pub(crate) writers: bool,
    /// The end of any block must be reported.
    pub(crate) every_block: bool,
    /// The end of a writing block must be.
    pub(crate) writes: bool,
    /// A newcomer must ask for its [`Standing`].
    pub(crate) standing: bool,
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
    /// Indexed by [`Kind`].
    lines: [Line; 4],
    pub(crate) entrants: Entrants,
    pub(super) observers: Observers,
    last_ticket: u64,
    handed: Option<Handed>,
    promised: Option<Key>,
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
    pub(super) to_wake: Few<Sleeper>,
}

impl Turns {
    /// Whether no wait depends on the state.
    pub(crate) fn is_empty(&self) -> bool {
        self.waiters.is_empty() && self.observers.is_empty()
    }

    pub(crate) fn is_pass_owed(&self) -> bool {
        self.pass_is_owed
    }

    /// Whether a woken waiter has yet to come back, and will then look at the others.
    pub(crate) fn has_waiter_in_flight(&self) -> bool {
        self.threads_in_flight > 0 || self.task_turn.is_out
    }

    #[inline]
    pub(crate) fn attention(&self) -> Attention {
        let [fair, weak, threads, tasks] = &self.lines;
        let has_threads = !(weak.is_empty() && threads.is_empty());
        Attention {
            handed: self.handed.is_some(),
            parked: self.entrants.need_waking(),
            writers: self.entrants.has_writers(),
            every_block: self.pass_is_owed || !weak.is_empty(),
            writes: !fair.is_empty()
                || (has_threads && self.threads_in_flight == 0)
                || (!tasks.is_empty() && !self.task_turn.is_out)
                || self.lingering.is_some()
                || self.observers.any_asleep()
                || self.lines.iter().any(Line::has_answers),
            standing: self.promised.is_some() || fair.first_of(Group::Fifo).is_some(),
        }
    }

    /// `key` is the wait's own, if it is queued. It must have made its `claim`.
    #[inline]
    pub(crate) fn standing(&self, key: Option<Key>, fifo: bool) -> Standing {
        let first = self.lines[Kind::Fair as usize].first_of(Group::Fifo);
        match self.promised {
            Some(_) => Standing::Promised,
            None if fifo && first.is_some() && first != key => Standing::Behind,
            None => Standing::Free,
        }
    }

    /// Queues a thread with its `signal`, or else a task, whose waker must follow.
    #[inline]
    pub(super) fn add(
        &mut self,
        guard: Erased<bool>,
        fairness: Fairness,
        fifo: bool,
        signal: Option<&Arc<Signal>>,
    ) -> Key {
        let kind = match fairness {
            Fairness::Strong | Fairness::InOrder => Kind::Fair,
            _ if fifo => Kind::Fair,
            _ if signal.is_none() => Kind::Task,
            Fairness::Weak => Kind::WeakThread,
            Fairness::None => Kind::Thread,
        };
        let waiter = Waiter {
            group: if fifo { Some(Group::Fifo) } else { guard.identity().map(Group::Equal) },
            guard,
            kind,
            is_task: signal.is_none(),
            ticket: self.next_ticket(),
            sleeper: signal.cloned().map(Sleeper::Thread),
            woken: false,
            in_line: false,
            turn: 0,
            returns: 0,
            panic: None,
        };
        let key = self.waiters.insert(waiter);
        self.lines[kind as usize].link(&mut self.waiters, key, End::Back);
        self.stay(key);
        key
    }

    /// Takes back whatever the waiter was given. It must then `stay` or be removed.
    #[inline]
    pub(crate) fn claim(&mut self, key: Key) -> Turn {
        let waiter = &mut self.waiters[key];
        let woken = std::mem::take(&mut waiter.woken);
        let flew = woken && matches!(waiter.kind, Kind::Thread | Kind::WeakThread);
        self.threads_in_flight -= u32::from(flew);
        let had_turn =
            std::mem::take(&mut waiter.turn) == self.task_turn.number && self.task_turn.is_out;
        self.task_turn.is_out &= !had_turn;
        self.lingering.take_if(|lingering| *lingering == key);
        let was_handed = self.handed.take_if(|handed| *handed == Handed::Waiter(key)).is_some();
        let was_promised = self.promised.take_if(|promised| *promised == key).is_some();
        self.pass_is_owed |= flew || had_turn || was_handed || was_promised;
        Turn { woken, panic: waiter.panic.take() }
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

    /// Removes a waiter that has made its claim, and returns what is left to wake it with.
    #[inline]
    pub(super) fn remove(&mut self, key: Key, runs: bool) -> Option<Sleeper> {
        let (kind, in_line) = (self.waiters[key].kind, self.waiters[key].in_line);
        if kind == Kind::Task && runs && !in_line {
            self.task_turn.misses = 0;
        }
        self.unlink(key);
        self.waiters.remove(key).sleeper
    }

    /// Where a task's waker goes. `None` if it has been woken already.
    #[inline]
    pub(super) fn sleeper(&mut self, key: Key) -> Option<&mut Option<Sleeper>> {
        let waiter = &mut self.waiters[key];
        (!waiter.woken).then_some(&mut waiter.sleeper)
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
        if shared && self.handed.is_none() {
            self.to_wake.add(self.entrants.next_to_compete(true));
        }
    }

    /// Whether the lock is handed to the thread that has these keys.
    pub(crate) fn is_handed_to(&self, wait: Option<Key>, entrant: Option<Key>) -> bool {
        let own = [wait.map(Handed::Waiter), entrant.map(Handed::Entrant)];
        self.handed.is_some() && own.contains(&self.handed)
    }

    /// To be called as a lock is released, after `end_block`.
    #[inline]
    pub(crate) fn wake_entrant(&mut self) {
        let sleeper = match self.handed {
            None if !self.entrants.need_waking() => return,
            Some(Handed::Waiter(key)) => self.waiters[key].sleeper.clone(),
            Some(Handed::Entrant(key)) => Some(self.entrants.sleeper(key)),
            None => self.entrants.next_to_compete(false),
        };
        self.to_wake.add(sleeper);
    }

    /// Guards are only tested if the block `wrote`, or a pass is due.
    pub(super) fn end_block(&mut self, state: &dyn Evaluate, wrote: bool) {
        let weak_threads_wait = !self.lines[Kind::WeakThread as usize].is_empty();
        self.overtakes = if weak_threads_wait { self.overtakes.saturating_add(1) } else { 0 };
        if wrote {
            self.lines.iter_mut().for_each(Line::forget_answers);
            // If the closure panics, it will do so again in its owner.
            let has_moved =
                |(deadline, seen): &_| contain(|| state.deadline(deadline)) != Ok(*seen);
            if self.observers.any_asleep() {
                self.observers.wake(has_moved, &mut self.to_wake);
            }
        }
        let is_due = self.overtakes >= OVERTAKES || self.entrants.first_urgent().is_some();
        if wrote || is_due || self.pass_is_owed {
            self.pass_turn(state, wrote);
        }
    }

    pub(super) fn pass_turn(&mut self, state: &dyn Evaluate, wrote: bool) {
        self.pass_is_owed = false;
        if self.handed.is_some() {
            return;
        }
        if let Some(key) = self.promised.filter(|_| wrote)
            && !self.holds(key, state)
        {
            self.promised = None;
        }
        self.hand_over(state);
        if self.promised.is_none() {
            self.wake_tasks(state);
            if self.handed.is_none() {
                self.wake_thread(state);
            }
        }
    }

    /// Serves the oldest of those who are entitled to the lock.
    fn hand_over(&mut self, state: &dyn Evaluate) {
        let entrant = self.entrants.first_urgent();
        let fair = self.promised.is_none().then(|| self.find(Kind::Fair, state)).flatten();
        let mut chosen = fair
            .filter(|key| entrant.is_none_or(|(_, ticket)| self.waiters[*key].ticket <= ticket));
        // A promise holds back the overdue too, so their count must stand until it is taken.
        if self.overtakes >= OVERTAKES && self.promised.is_none() {
            self.overtakes = 0;
            let overdue = self.find(Kind::WeakThread, state);
            chosen = chosen.into_iter().chain(overdue).min_by_key(|key| self.waiters[*key].ticket);
        }
        match chosen {
            Some(key) if self.waiters[key].is_task => {
                self.promised = Some(key);
                self.wake(key);
            }
            Some(key) => {
                self.handed = Some(Handed::Waiter(key));
                return self.fly(key);
            }
            None => {}
        }
        self.handed = entrant.map(|(key, _)| Handed::Entrant(key));
    }

    fn wake_tasks(&mut self, state: &dyn Evaluate) {
        if sched::exploring() && !sched::has_rule(sched::Rules::QUEUES) {
            while let Some(key) = self.find(Kind::Task, state) {
                self.unlink(key);
                self.wake(key);
            }
        } else if !self.task_turn.is_out && !self.lines[Kind::Task as usize].is_empty() {
            self.task_turn.number += 1;
            self.wake_batch(|turns| turns.find(Kind::Task, state));
        }
    }

    /// Gives the tasks' turn to those that `next` yields. The first to be polled passes it on.
    fn wake_batch(&mut self, mut next: impl FnMut(&mut Self) -> Option<Key>) {
        for _ in 0..1_u64 << self.task_turn.misses.min(32) {
            let Some(key) = next(self) else { break };
            (self.waiters[key].turn, self.task_turn.is_out) = (self.task_turn.number, true);
            self.unlink(key);
            self.wake(key);
        }
    }

    /// Whether the timer must start to watch the tasks' turn. If so, it is taken to be watching.
    #[inline]
    pub(super) fn start_grace(&mut self) -> bool {
        let starts = self.task_turn.watched.is_none() && self.is_task_held_back();
        if starts {
            self.task_turn.watched = Some(self.task_turn.number);
        }
        starts
    }

    /// The timer looks. If the turn has not moved since it last did, more tasks are woken. It has
    /// no way to the state, so they are the oldest, whatever their guards.
    pub(super) fn end_grace(&mut self) {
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

    fn is_task_held_back(&self) -> bool {
        self.task_turn.is_out && !self.lines[Kind::Task as usize].is_empty()
    }

    /// Prefers a thread that has not parked: it costs no system call and arrives sooner.
    fn wake_thread(&mut self, state: &dyn Evaluate) {
        if let Some(key) = self.lingering {
            if !matches!(&self.waiters[key].sleeper, Some(Sleeper::Thread(s)) if s.is_awake()) {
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
        if !std::mem::replace(&mut waiter.woken, true) {
            self.threads_in_flight += u32::from(waiter.kind != Kind::Fair);
            self.to_wake.add(waiter.sleeper.clone());
        }
    }

    /// Wakes a task.
    fn wake(&mut self, key: Key) {
        self.waiters[key].woken = true;
        self.to_wake.add(self.waiters[key].sleeper.take());
    }

    /// The oldest waiter of this kind whose guard holds.
    fn find(&mut self, kind: Kind, state: &dyn Evaluate) -> Option<Key> {
        loop {
            let line = &mut self.lines[kind as usize];
            let key = line.find(&mut self.waiters, |waiter| holds_or_panics(waiter, state))?;
            if self.waiters[key].panic.is_none() {
                return Some(key);
            }
            self.deliver_panic(key);
        }
    }

    fn holds(&mut self, key: Key, state: &dyn Evaluate) -> bool {
        let holds = holds_or_panics(&mut self.waiters[key], state);
        let has_panicked = self.waiters[key].panic.is_some();
        if has_panicked {
            self.deliver_panic(key);
        }
        holds && !has_panicked
    }

    /// A waiter whose guard has panicked cannot run, but is woken to take the panic.
    fn deliver_panic(&mut self, key: Key) {
        self.unlink(key);
        if self.waiters[key].is_task { self.wake(key) } else { self.fly(key) }
    }

    #[inline]
    fn unlink(&mut self, key: Key) {
        let Waiter { kind, group, .. } = self.waiters[key];
        let line = &mut self.lines[kind as usize];
        // The next `fifo` guard has never been tested.
        self.pass_is_owed |= group == Some(Group::Fifo)
            && line.first_of(Group::Fifo) == Some(key)
            && self.waiters.next(key).is_some();
        line.unlink(&mut self.waiters, key);
    }

    fn next_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }
}

fn holds_or_panics(waiter: &mut Waiter, state: &dyn Evaluate) -> bool {
    waiter.panic.is_some()
        || catch_unwind(AssertUnwindSafe(|| state.guard(&waiter.guard))).unwrap_or_else(|panic| {
            waiter.panic = Some(panic);
            true
        })
}

#[cfg(all(test, not(relyguar_loom)))]
mod tests {
    use super::*;
    use crate::wait::query::Query;

    struct AllHold;

    impl Evaluate for AllHold {
        fn guard(&self, _: &Erased<bool>) -> bool {
            true
        }

        fn deadline(&self, _: &Erased<Option<Instant>>) -> Option<Instant> {
            None
        }
    }

    #[test]
    fn a_promise_does_not_cost_an_overdue_thread_its_turn() {
        for (blocks, is_handed_over) in [(1, false), (OVERTAKES + 1, true)] {
            let (mut turns, ready) = (Turns::default(), Query::owning(|(): &()| true));
            turns.add(ready.erase(), Fairness::Weak, false, Some(&Arc::default()));
            let first = turns.add(ready.erase(), Fairness::Strong, false, None);
            turns.add(ready.erase(), Fairness::Strong, false, None);
            (0..blocks).for_each(|_| turns.end_block(&AllHold, true));
            turns.claim(first);
            turns.remove(first, true);
            turns.end_block(&AllHold, true);
            assert_eq!(turns.attention().handed, is_handed_over);
        }
    }
}
