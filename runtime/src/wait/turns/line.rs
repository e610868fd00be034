//! Waiters of one kind, and the search for the oldest whose guard holds.
//!
//! Equal guards form a group, of which only the oldest is tested. So do the `fifo` waiters, whatever
//! their guards. There are no more groups than guards in the program's text.

use super::bell::Bell;
use crate::wait::list::{Arena, End, Key, List};
use crate::wait::query::Erased;
use std::any::Any;

pub(super) type Panic = Box<dyn Any + Send>;

/// Which list of its line a waiter is in.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Group {
    #[default]
    Single,
    /// The line's group of equal guards that has this index.
    Equal(u32),
    Fifo,
}

/// Which line a waiter is in.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Kind {
    /// A strongly fair thread or task.
    #[default]
    Fair,
    WeakThread,
    Thread,
    Task,
}

/// A wait for a guard on one resource.
#[derive(Default)]
pub(super) struct Waiter {
    /// `None` only in a vacant node.
    pub(super) guard: Option<Erased<bool>>,
    pub(super) group: Group,
    pub(super) kind: Kind,
    /// Older waiters have lower ones.
    pub(super) ticket: u64,
    pub(super) bell: Bell,
    /// Whether it is in its line. A woken task is not, since it may never come back.
    pub(super) in_line: bool,
    /// The number of the tasks' turn that it was last woken with, or zero.
    pub(super) turn: u64,
    /// How often it has come back to its line.
    pub(super) returns: u8,
    /// What its guard threw on another thread, kept for its owner.
    pub(super) panic: Option<Panic>,
}

impl Waiter {
    #[inline(always)]
    pub(super) fn guard(&self) -> &Erased<bool> {
        self.guard.as_ref().expect("its key is still in use")
    }
}

#[derive(Default)]
pub(super) struct Line {
    len: u32,
    fifo: List,
    /// The groups of equal guards, each with their [`Erased::identity`]. An empty one keeps its index.
    groups: Vec<(usize, List)>,
    singles: List,
    /// The singles up to this one have been found false since the last write.
    tested: Option<Key>,
}

impl Line {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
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
    pub(super) fn first_fifo(&self) -> Option<Key> {
        self.fifo.first
    }

    /// The group for a guard with this identity, if it is not `fifo`.
    #[inline(always)]
    pub(super) fn group_of(&mut self, identity: Option<usize>) -> Group {
        let Some(identity) = identity else { return Group::Single };
        for (index, (known, _)) in self.groups.iter().enumerate() {
            if *known == identity {
                return Group::Equal(index as u32);
            }
        }
        self.add_group(identity)
    }

    /// What the guards of [`Group::Equal`] with this index have in common.
    #[inline(always)]
    pub(super) fn identity(&self, index: u32) -> usize {
        self.groups[index as usize].0
    }

    #[cold]
    fn add_group(&mut self, identity: usize) -> Group {
        self.groups.push((identity, List::default()));
        Group::Equal(self.groups.len() as u32 - 1)
    }

    #[inline(always)]
    pub(super) fn list(&mut self, group: Group) -> &mut List {
        match group {
            Group::Single => &mut self.singles,
            Group::Equal(index) => &mut self.groups[index as usize].1,
            Group::Fifo => &mut self.fifo,
        }
    }

    /// The caller keeps the waiter's `in_line` up to date, here and in `unlink`.
    #[inline(always)]
    pub(super) fn link(&mut self, waiters: &mut Arena<Waiter>, key: Key, group: Group, end: End) {
        self.len += 1;
        waiters.link(self.list(group), key, end);
    }

    #[inline(always)]
    pub(super) fn unlink(&mut self, waiters: &mut Arena<Waiter>, key: Key, group: Group) {
        if self.tested == Some(key) {
            self.tested = waiters.previous(key);
        }
        self.len -= 1;
        waiters.unlink(self.list(group), key);
    }

    /// The oldest waiter that `accept` does.
    #[inline(always)]
    pub(super) fn find(
        &mut self,
        waiters: &mut Arena<Waiter>,
        mut accept: impl FnMut(&mut Waiter) -> bool,
    ) -> Option<Key> {
        let (mut found, mut age) = (None, u64::MAX);
        if let Some(key) = self.fifo.first
            && let waiter = &mut waiters[key]
            && accept(waiter)
        {
            (found, age) = (Some(key), waiter.ticket);
        }
        for key in self.groups.iter().filter_map(|(_, list)| list.first) {
            let waiter = &mut waiters[key];
            if waiter.ticket < age && accept(waiter) {
                (found, age) = (Some(key), waiter.ticket);
            }
        }
        if self.singles.first.is_none() {
            return found;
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
}
