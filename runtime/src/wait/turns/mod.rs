//! Whose turn it is: what a queue's mutex protects.
//!
//! Nothing here calls or drops a waker. The calling thread does that when it has left its blocks.
//!
//! | child | job |
//! |---|---|
//! | `attention` | what a lock's holders must look at the queue for |
//! | `bell` | how one who waits is woken |
//! | `line` | waiters of one kind, and the search for the oldest whose guard holds |
//! | `others` | those who wait for the lock itself, or for any change |
//! | `passing` | the end of a block: who is given what |
//! | `places` | a waiter joins, comes back and leaves |
//! | `uniform` | short cuts for when all the waiters are alike |

pub(crate) mod attention;
mod bell;
mod line;
mod others;
mod passing;
mod places;
mod uniform;

pub(crate) use places::{Standing, Turn};

use super::list::{Arena, Few, Key};
use super::signal::Signal;
use super::spin::Experience;
use attention::{Attention, CLOSED, EVERY_BLOCK, HANDED, PARKED, STANDING, WRITES, when};
use line::{Group, Kind, Line, Waiter};
use others::{Entrants, Observers};
use std::sync::Arc;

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
    promised: Option<Key>,
    /// Someone has given back what held others back, and the turn has not been passed on since.
    pass_is_owed: bool,
    last_ticket: u64,
    waiters: Arena<Waiter>,
    /// Indexed by [`Kind`].
    lines: [Line; 4],
    /// A strongly fair group that every waiter is known to be in. A write that breaks a promise then
    /// frees none of them. So writes are not reported, and whoever else arrives tests it again.
    only_group: Option<Group>,
    /// How many waiters are threads.
    threads: u32,
    pub(crate) entrants: Entrants,
    pub(super) observers: Observers,
    handed: Option<Handed>,
    /// How many threads that are not strongly fair have been woken, and have yet to come back.
    threads_in_flight: u32,
    /// The thread that went back to waiting last, and so may not have parked yet.
    lingering: Option<Key>,
    task_turn: TaskTurn,
    /// How many blocks have ended while weakly fair threads waited, since one was last served.
    overtakes: u32,
    pub(crate) experience: Experience,
    /// The threads to wake once the queue is unlocked.
    pub(super) to_raise: Few<Arc<Signal>>,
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

    /// Whether every waiter is in this list, of which only the oldest is ever tested.
    #[inline(always)]
    fn has_everyone(&mut self, kind: Kind, group: Group) -> bool {
        group != Group::Single && self.lines[kind as usize].list(group).len == self.waiters.len()
    }

    #[inline]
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

    pub(super) fn is_promised(&self) -> bool {
        self.promised.is_some()
    }

    #[inline(always)]
    fn unlink(&mut self, key: Key, kind: Kind, group: Group) {
        let line = &mut self.lines[kind as usize];
        // The next `fifo` guard has never been tested.
        self.pass_is_owed |= line.first_fifo() == Some(key) && self.waiters.next(key).is_some();
        line.unlink(&mut self.waiters, key, group);
    }

    #[inline]
    fn next_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }
}
