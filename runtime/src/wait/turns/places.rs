//! A waiter joins the queue, comes back to it, and leaves.

use super::bell::Bell;
use super::line::{Group, Kind, Panic, Waiter};
use super::{Handed, Turns};
use crate::primitives::MODEL;
use crate::sched;
use crate::wait::fairness::Fairness;
use crate::wait::list::{End, Key};
use crate::wait::query::{AnyState, Erased};
use crate::wait::signal::Signal;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::Waker;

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

impl Turns {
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

    /// Withdraws the promise if a write that was not reported has broken it.
    fn promise_stands(&mut self, state: AnyState<'_>) -> bool {
        if let Some(key) = self.promised.filter(|_| self.only_group.is_some())
            && !self.holds(key, state)
        {
            (self.promised, self.pass_is_owed) = (None, true);
        }
        self.promised.is_some()
    }

    /// Queues a thread with its `signal`, or else a task, whose waker must follow. It takes the
    /// guard. Writes are reported again from here on, so a promise that is older than the wait's
    /// hold on the lock must have been tested, as `standing` does.
    pub(in crate::wait) fn add(
        &mut self,
        guard: &mut Option<Erased<bool>>,
        fairness: Fairness,
        fifo: bool,
        signal: Option<&Arc<Signal>>,
    ) -> Key {
        let (kind, group) = self.place(guard, fairness, fifo, signal.is_none());
        self.only_group.take_if(|only| (kind, group) != (Kind::Fair, *only));
        let key = self.add_at((kind, group), guard, |bell| bell.signal = signal.cloned());
        if signal.is_some() {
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
        let is_behind = fifo && self.lines[Kind::Fair as usize].first_fifo().is_some();
        if self.promised.is_none() && !is_behind {
            return None;
        }
        let give_waker = |bell: &mut Bell| std::mem::swap(&mut bell.waker, waker);
        if self.only_group.is_none() {
            return Some(self.add_task_anywhere(guard, (fairness, fifo), give_waker));
        }
        let group = self.only_group_for(guard, (fairness, fifo))?;
        Some(self.add_at((Kind::Fair, group), guard, give_waker))
    }

    /// Out of line, so that the short cut above knows its line.
    #[inline(never)]
    fn add_task_anywhere(
        &mut self,
        guard: &mut Option<Erased<bool>>,
        (fairness, fifo): (Fairness, bool),
        set_up: impl FnOnce(&mut Bell),
    ) -> Key {
        let place = self.place(guard, fairness, fifo, true);
        self.add_at(place, guard, set_up)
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
    fn add_at(
        &mut self,
        (kind, group): (Kind, Group),
        guard: &mut Option<Erased<bool>>,
        set_up: impl FnOnce(&mut Bell),
    ) -> Key {
        let ticket = self.next_ticket();
        let (key, waiter) = self.waiters.occupy();
        std::mem::swap(&mut waiter.guard, guard);
        set_up(&mut waiter.bell);
        (waiter.kind, waiter.group, waiter.ticket) = (kind, group, ticket);
        (waiter.in_line, waiter.returns) = (true, 0);
        self.lines[kind as usize].link(&mut self.waiters, key, group, End::Back);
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

    /// A task comes back, and learns whether it may run. If not, it stays, and its waker must follow.
    /// If so, or if its guard has panicked, it is removed and gets its `guard` back.
    pub(in crate::wait) fn admit(
        &mut self,
        key: Key,
        state: AnyState<'_>,
        guard: &mut Option<Erased<bool>>,
    ) -> Result<bool, Panic> {
        let Waiter { kind, group, .. } = self.waiters[key];
        let may_run = match self.claim(key).panic {
            Some(panic) => Err(panic),
            None if self.standing(Some(key), group == Group::Fifo, state) != Standing::Free => {
                self.stay(key);
                return Ok(false);
            }
            None => catch_unwind(AssertUnwindSafe(|| self.guard_holds(key, state))),
        };
        if let Ok(false) = may_run {
            self.stay(key);
            // If all the guards equal this one, there is nobody to pass the turn to.
            self.pass_is_owed &= !(self.has_everyone(kind, group) && self.has_only_tasks());
        } else {
            self.remove(key, may_run.is_ok(), guard);
        }
        may_run
    }

    /// Tests the guard of a waiter that has made its claim.
    #[inline(always)]
    pub(in crate::wait) fn guard_holds(&self, key: Key, state: AnyState<'_>) -> bool {
        state.ask(self.waiters[key].guard())
    }

    /// The waiter goes on waiting, and can be woken again.
    #[inline(always)]
    pub(crate) fn stay(&mut self, key: Key) {
        let waiter = &mut self.waiters[key];
        let (kind, group, mut end) = (waiter.kind, waiter.group, End::Front);
        if matches!(kind, Kind::Thread | Kind::WeakThread) && !MODEL && !sched::exploring() {
            self.lingering = Some(key);
        }
        if !std::mem::replace(&mut waiter.in_line, true) {
            waiter.returns = waiter.returns.wrapping_add(1);
            if waiter.returns.is_multiple_of(RETURNS_TO_FRONT) {
                (self.waiters[key].ticket, end) = (self.next_ticket(), End::Back);
            }
            let line = &mut self.lines[kind as usize];
            line.link(&mut self.waiters, key, group, end);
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
        let Waiter { kind, group, in_line, .. } = *waiter;
        self.threads -= u32::from(!waiter.bell.is_task());
        waiter.bell.clear();
        std::mem::swap(&mut waiter.guard, guard);
        if in_line {
            self.unlink(key, kind, group);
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
}
