//! The waiters that a write wakes so that they can look for themselves. They hold back nobody.
//!
//! - A joint wait's guard needs other resources too, so the queue cannot test it. Any write wakes it.
//! - A wait with `deadline = |s| ..` sleeps until the deadline that it last read. A write wakes it if
//!   that makes the deadline sooner. If it makes the deadline later, the waiter finds that out when
//!   the old one comes.
//!
//! An observer is woken once. It then leaves, and joins again if it must go on waiting.

use super::wake_handle::{Owner, ToUnpark, WakeHandle};
use crate::unwind::contain;
use crate::wait::arena::{Arena, End, Key, List};
use crate::wait::deadline::Deadline;
use crate::wait::legacy;
use crate::wait::state_fn::{ErasedFn, ErasedState, Identity};
use std::time::Instant;

/// A deadline that is read from the state.
pub(super) struct WatchedDeadline {
    pub(super) read: ErasedFn<Option<Instant>>,
    /// What `read` last gave its owner, or else the writer who woke it.
    pub(super) seen: Deadline,
}

impl WatchedDeadline {
    /// The deadline in `state`. If the closure panics, the result wakes its owner, in which the
    /// closure will panic again.
    fn read_from(&self, state: ErasedState<'_>) -> Deadline {
        contain(|| state.pass_to(&self.read)).map_or(Deadline::Now, Deadline::at)
    }

    /// Whether the owner must be woken, now that the deadline is `current`.
    fn is_outdated_by(&self, current: Deadline) -> bool {
        if legacy::applies() { current != self.seen } else { current < self.seen }
    }
}

#[derive(Default)]
pub(super) struct Observer {
    /// `None` for a joint wait.
    pub(super) deadline: Option<WatchedDeadline>,
    pub(super) handle: WakeHandle,
    /// The index of its group, if its deadline's closure has no captures.
    group: Option<usize>,
}

/// Each observer that has not been woken is in one list.
#[derive(Default)]
pub(super) struct Observers {
    all: Arena<Observer>,
    singles: List,
    /// Observers with equal closures, so that a write calls one for them all. Each list is sorted
    /// by the deadline that was seen, latest last.
    groups: Vec<(Identity, List)>,
    asleep: u32,
}

impl Observers {
    #[inline]
    pub(super) fn len(&self) -> u32 {
        self.all.len()
    }

    #[inline]
    pub(super) fn any_asleep(&self) -> bool {
        self.asleep > 0
    }

    pub(super) fn add(
        &mut self,
        deadline: Option<WatchedDeadline>,
        owner: Owner<'_>,
        to_unpark: &mut ToUnpark,
    ) -> Key {
        let mut group = None;
        if let Some(deadline) = &deadline
            && let Some(identity) = deadline.read.identity().filter(|_| !legacy::applies())
        {
            let index = self.group_for(identity);
            // This keeps the list sorted. On `cas`, the newcomer can have seen a write that its
            // writer has yet to report.
            self.wake_group(index, deadline.seen, to_unpark);
            group = Some(index);
        }
        let handle = WakeHandle { parker: owner.parker(), ..WakeHandle::default() };
        let key = self.all.insert(Observer { deadline, handle, group });
        let list = group.map_or(&mut self.singles, |index| &mut self.groups[index].1);
        self.all.link(list, key, End::Back);
        self.asleep += 1;
        key
    }

    /// Removes an observer, and empties its handle.
    pub(super) fn remove(&mut self, key: Key) -> Observer {
        if !self.all[key].handle.is_woken {
            self.unlink(key);
        }
        let mut observer = self.all.remove(key);
        observer.handle.clear();
        observer
    }

    pub(super) fn handle(&mut self, key: Key) -> &mut WakeHandle {
        &mut self.all[key].handle
    }

    /// An observer's deadline, as far as the queue knows it.
    pub(super) fn deadline(&self, key: Key) -> Deadline {
        self.all[key].deadline.as_ref().map_or(Deadline::Never, |deadline| deadline.seen)
    }

    /// Wakes those whom a write concerns. `state` is what the write has left.
    pub(super) fn after_write(&mut self, state: ErasedState<'_>, to_unpark: &mut ToUnpark) {
        let mut next = self.singles.first;
        while let Some(key) = next {
            next = self.all.next(key);
            let Some(deadline) = &self.all[key].deadline else {
                self.wake(key, to_unpark);
                continue;
            };
            let current = deadline.read_from(state);
            if deadline.is_outdated_by(current) {
                self.wake_for_deadline(key, current, to_unpark);
            }
        }
        for index in 0..self.groups.len() {
            if let Some((_, deadline)) = self.last_of_group(index) {
                let current = deadline.read_from(state);
                self.wake_group(index, current, to_unpark);
            }
        }
    }

    fn group_for(&mut self, identity: Identity) -> usize {
        self.groups.iter().position(|(known, _)| *known == identity).unwrap_or_else(|| {
            self.groups.push((identity, List::default()));
            self.groups.len() - 1
        })
    }

    fn last_of_group(&self, index: usize) -> Option<(Key, &WatchedDeadline)> {
        let key = self.groups[index].1.last?;
        Some((key, self.all[key].deadline.as_ref()?))
    }

    /// Wakes the members of a group that would sleep past the `current` deadline.
    fn wake_group(&mut self, index: usize, current: Deadline, to_unpark: &mut ToUnpark) {
        while let Some((key, deadline)) = self.last_of_group(index)
            && deadline.is_outdated_by(current)
        {
            self.wake_for_deadline(key, current, to_unpark);
        }
    }

    fn wake_for_deadline(&mut self, key: Key, current: Deadline, to_unpark: &mut ToUnpark) {
        if let Some(deadline) = &mut self.all[key].deadline {
            deadline.seen = current;
        }
        self.wake(key, to_unpark);
    }

    fn wake(&mut self, key: Key, to_unpark: &mut ToUnpark) {
        self.unlink(key);
        self.all[key].handle.wake(to_unpark);
    }

    fn unlink(&mut self, key: Key) {
        let list = self.all[key].group.map_or(&mut self.singles, |index| &mut self.groups[index].1);
        self.all.unlink(list, key);
        self.asleep -= 1;
    }

    pub(super) fn check_invariants(&self) {
        let in_groups: u32 = self.groups.iter().map(|(_, list)| list.len).sum();
        debug_assert_eq!(in_groups + self.singles.len, self.asleep);
        debug_assert!(self.asleep <= self.len());
    }
}
