//! Waiters of one kind, and the search for the oldest whose guard holds.
//!
//! Equal guards form a group, of which only the oldest is tested. So do the `fifo` waiters, whatever
//! their guards. There are no more groups than guards in the program's text.

use super::list::{Arena, End, Key, List};
use super::query::Erased;
use super::signal::Sleeper;
use std::any::Any;

pub(super) type Panic = Box<dyn Any + Send>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Group {
    /// Guards with this [`Erased::identity`].
    Equal(usize),
    Fifo,
}

/// Which line a waiter is in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// A strongly fair thread or task.
    Fair,
    WeakThread,
    Thread,
    Task,
}

/// A wait for a guard on one resource.
pub(super) struct Waiter {
    pub(super) guard: Erased<bool>,
    pub(super) group: Option<Group>,
    pub(super) kind: Kind,
    pub(super) is_task: bool,
    /// Older waiters have lower ones.
    pub(super) ticket: u64,
    /// Waking a task uses up its waker, and it has none until it has been given one.
    pub(super) sleeper: Option<Sleeper>,
    /// Whether it has been woken, and has yet to come back to the queue.
    pub(super) woken: bool,
    /// Whether it is in its line. A woken task is not, since it may never come back.
    pub(super) in_line: bool,
    /// The number of the tasks' turn that it was last woken with, or zero.
    pub(super) turn: u64,
    /// How often it has come back to its line.
    pub(super) returns: u8,
    /// What its guard threw on another thread, kept for its owner.
    pub(super) panic: Option<Panic>,
}

#[derive(Default)]
pub(super) struct Line {
    /// None of these is empty.
    groups: Vec<(Group, List)>,
    /// The waiters that are in no group.
    singles: List,
    /// The singles up to this one have been found false since the last write.
    tested: Option<Key>,
}

impl Line {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.groups.is_empty() && self.singles.first.is_none()
    }

    /// Whether it remembers answers that a write would outdate.
    #[inline]
    pub(super) fn has_answers(&self) -> bool {
        self.tested.is_some()
    }

    #[inline]
    pub(super) fn forget_answers(&mut self) {
        self.tested = None;
    }

    #[inline]
    pub(super) fn first_of(&self, group: Group) -> Option<Key> {
        self.groups.iter().find(|(known, _)| *known == group)?.1.first
    }

    pub(super) fn link(&mut self, waiters: &mut Arena<Waiter>, key: Key, end: End) {
        waiters[key].in_line = true;
        let Some(group) = waiters[key].group else {
            return waiters.link(&mut self.singles, key, end);
        };
        let at = self.position(group).unwrap_or_else(|| {
            self.groups.push((group, List::default()));
            self.groups.len() - 1
        });
        waiters.link(&mut self.groups[at].1, key, end);
    }

    pub(super) fn unlink(&mut self, waiters: &mut Arena<Waiter>, key: Key) {
        if !std::mem::take(&mut waiters[key].in_line) {
            return;
        }
        if let Some(at) = waiters[key].group.and_then(|group| self.position(group)) {
            waiters.unlink(&mut self.groups[at].1, key);
            if self.groups[at].1.first.is_none() {
                self.groups.remove(at);
            }
        } else {
            if self.tested == Some(key) {
                self.tested = waiters.previous(key);
            }
            waiters.unlink(&mut self.singles, key);
        }
    }

    /// The oldest waiter that `accept` does.
    pub(super) fn find(
        &mut self,
        waiters: &mut Arena<Waiter>,
        mut accept: impl FnMut(&mut Waiter) -> bool,
    ) -> Option<Key> {
        let (mut found, mut age) = (None, u64::MAX);
        for key in self.groups.iter().filter_map(|(_, list)| list.first) {
            if waiters[key].ticket < age && accept(&mut waiters[key]) {
                (found, age) = (Some(key), waiters[key].ticket);
            }
        }
        let mut next = self.tested.map_or(self.singles.first, |tested| waiters.next(tested));
        while let Some(key) = next.filter(|key| waiters[*key].ticket < age) {
            if accept(&mut waiters[key]) {
                return Some(key);
            }
            (self.tested, next) = (Some(key), waiters.next(key));
        }
        found
    }

    fn position(&self, group: Group) -> Option<usize> {
        self.groups.iter().position(|(known, _)| *known == group)
    }
}
