//! Short cuts for a queue whose waiters are all in one strongly fair group, as a semaphore's are.
//!
//! Each does what the general rule would, without a look at the lines that are known to be empty.

use super::Turns;
use super::attention::Attention;
use super::line::{Group, Kind};
use super::passing::holds_or_panics;
use crate::wait::fairness::Fairness;
use crate::wait::list::Key;
use crate::wait::query::{AnyState, Erased};

impl Turns {
    /// The only group, if a new wait belongs in it.
    #[inline(always)]
    pub(super) fn only_group_for(
        &self,
        guard: &Option<Erased<bool>>,
        (fairness, fifo): (Fairness, bool),
    ) -> Option<Group> {
        self.only_group.filter(|only| match *only {
            Group::Equal(index) if !fifo && fairness >= Fairness::Strong => {
                let identity = self.lines[Kind::Fair as usize].identity(index);
                guard.as_ref().and_then(Erased::identity) == Some(identity)
            }
            Group::Fifo => fifo,
            _ => false,
        })
    }

    /// Removes the task and gives its `guard` back, if it has the promise and its guard still holds.
    #[inline(always)]
    pub(in crate::wait) fn keep_promise(
        &mut self,
        key: Key,
        state: AnyState<'_>,
        guard: &mut Option<Erased<bool>>,
    ) -> bool {
        let Some(group) = self.only_group.filter(|_| self.promised == Some(key)) else {
            return false;
        };
        let waiter = &mut self.waiters[key];
        if !holds_or_panics(waiter, state) || waiter.panic.is_some() {
            return false;
        }
        debug_assert!(waiter.in_line && waiter.bell.waker.is_none(), "the promise used its waker");
        waiter.bell.woken = false;
        std::mem::swap(&mut waiter.guard, guard);
        (self.promised, self.pass_is_owed) = (None, true);
        self.lines[Kind::Fair as usize].unlink(&mut self.waiters, key, group);
        self.waiters.vacate(key);
        true
    }

    /// Ends a writing block, which is likely to give the promise to the oldest of the only `group`.
    pub(super) fn end_uniform_write(&mut self, group: Group, state: AnyState<'_>) -> Attention {
        if self.promised.is_none()
            && self.has_only_tasks()
            && let Some(key) = self.lines[Kind::Fair as usize].list(group).first
            && let waiter = &mut self.waiters[key]
            && let holds = holds_or_panics(waiter, state)
            && waiter.panic.is_none()
        {
            if holds {
                waiter.bell.ring(&mut self.to_raise);
                self.promised = Some(key);
            }
            self.pass_is_owed = false;
            return self.attention_for_tasks();
        }
        self.end_any_block(state, true)
    }
}
