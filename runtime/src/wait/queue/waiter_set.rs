//! The waiters of one class, and the search for the oldest whose guard holds.
//!
//! Equal guards form a group, of which only the first is tested. So do the `fifo` waiters, whatever
//! their guards. There are no more groups than guards in the program's text.

use super::wake_handle::WakeHandle;
use crate::primitives::MODEL;
use crate::wait::arena::{Arena, End, Key, List};
use crate::wait::legacy;
use crate::wait::state_fn::{ErasedFn, ErasedState, Identity};
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// How often a waiter may be overtaken before the queue steps in. The manual promises this number
/// to a weakly fair thread. A model uses a number that it can reach.
pub(super) const MOST_OVERTAKES: u32 = if MODEL { 2 } else { 64 };

pub(super) type Panic = Box<dyn Any + Send>;

/// A waiter's age. Each arrival takes the next ticket, so older waiters have lower ones.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(pub(super) u64);

/// Which waiters are old enough to go beside a favoured one: those with a lower ticket than this.
///
/// The queue favours some waiters over others, such as the strongly fair ones. A stream of them
/// would keep the others asleep for ever. So a favoured waiter does not hold back one that
/// [`MOST_OVERTAKES`] later arrivals have overtaken. The favoured waiter stays fair all the same,
/// since only finitely many waiters are older than it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cutoff(pub(super) Ticket);

impl Cutoff {
    /// The cutoff when nobody is favoured.
    pub(super) const ADMITS_ALL: Self = Self(Ticket(u64::MAX));

    #[inline]
    pub(super) fn beside(favoured: Ticket) -> Self {
        let margin = if legacy::applies() { u64::MAX } else { MOST_OVERTAKES.into() };
        Self(Ticket(favoured.0.saturating_sub(margin)))
    }

    #[inline]
    pub(super) fn admits(self, ticket: Ticket) -> bool {
        ticket < self.0
    }
}

/// Which set a waiter is in. Each class is woken by a rule of its own.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Class {
    /// A strongly fair or `fifo` thread or task.
    #[default]
    Fair,
    WeakThread,
    PlainThread,
    /// Any other task whose body writes, and so may make the others' guards false.
    WritingTask,
    /// Any other task whose body only reads.
    ReadingTask,
}

impl Class {
    pub(super) const ALL: [Self; 5] =
        [Self::Fair, Self::WeakThread, Self::PlainThread, Self::WritingTask, Self::ReadingTask];
}

/// Which list of its set a waiter is in.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Group {
    /// Its guard has captures, and so must be tested by itself.
    #[default]
    Single,
    /// The set's group of equal guards that has this index.
    Equal(u32),
    Fifo,
}

/// A wait for a guard on one resource.
#[derive(Default)]
pub(super) struct Waiter {
    /// `None` only in a vacant node.
    pub(super) guard: Option<ErasedFn<bool>>,
    pub(super) class: Class,
    pub(super) group: Group,
    pub(super) ticket: Ticket,
    pub(super) handle: WakeHandle,
    /// Whether a search can find it. See the table of states in `mod.rs`.
    pub(super) is_in_set: bool,
    /// The number of the batch that it was woken in, or zero.
    pub(super) batch: u64,
    /// How often it has been woken, only to find its guard false.
    pub(super) vain_wakes: u8,
    /// How many of its reservations have been withdrawn, since another wait last passed one.
    pub(super) broken_reservations: u8,
    /// What its guard threw on another thread, kept for its owner.
    pub(super) panic: Option<Panic>,
}

impl Waiter {
    #[inline]
    pub(super) fn guard(&self) -> &ErasedFn<bool> {
        self.guard.as_ref().expect("its key is still in use")
    }

    /// Tests the guard on behalf of its owner. Returns whether the owner has anything to do: to run
    /// its body, or to take the guard's `panic`.
    #[inline(always)]
    pub(super) fn holds_or_panics(&mut self, state: ErasedState<'_>) -> bool {
        if self.panic.is_some() {
            return true;
        }
        catch_unwind(AssertUnwindSafe(|| state.pass_to(self.guard()))).unwrap_or_else(|panic| {
            self.panic = Some(panic);
            true
        })
    }
}

#[derive(Default)]
pub(super) struct WaiterSet {
    len: u32,
    fifo: List,
    /// The groups of equal guards. An empty group stays, so that the indexes do not change.
    groups: Vec<(Identity, List)>,
    singles: List,
    /// The singles up to this one have been found false since the last write. Without this, a chain
    /// of scans down a long queue would test the same false guards in each.
    false_up_to: Option<Key>,
}

impl WaiterSet {
    #[inline]
    pub(super) fn len(&self) -> u32 {
        self.len
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether it remembers results of guards, which a write would outdate.
    #[inline]
    pub(super) fn remembers_results(&self) -> bool {
        self.false_up_to.is_some()
    }

    #[inline]
    pub(super) fn forget_results(&mut self) {
        self.false_up_to = None;
    }

    #[inline]
    pub(super) fn first_fifo(&self) -> Option<Key> {
        self.fifo.first
    }

    /// The group for a guard that is not `fifo`.
    #[inline]
    pub(super) fn group_for(&mut self, guard: &ErasedFn<bool>) -> Group {
        let Some(identity) = guard.identity() else { return Group::Single };
        let index = self.groups.iter().position(|(known, _)| *known == identity);
        let index = index.unwrap_or_else(|| {
            self.groups.push((identity, List::default()));
            self.groups.len() - 1
        });
        Group::Equal(index as u32)
    }

    /// What the guards of the [`Group::Equal`] with this index have in common.
    #[inline]
    pub(super) fn identity(&self, index: u32) -> Identity {
        self.groups[index as usize].0
    }

    #[inline]
    pub(super) fn list(&mut self, group: Group) -> &mut List {
        match group {
            Group::Single => &mut self.singles,
            Group::Equal(index) => &mut self.groups[index as usize].1,
            Group::Fifo => &mut self.fifo,
        }
    }

    /// Every list of the set, with the group that its waiters must have.
    pub(super) fn lists(&self) -> impl Iterator<Item = (Group, &List)> {
        let equal = (0..).zip(&self.groups).map(|(index, (_, list))| (Group::Equal(index), list));
        equal.chain([(Group::Single, &self.singles), (Group::Fifo, &self.fifo)])
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, waiters: &mut Arena<Waiter>, key: Key, end: End) {
        let waiter = &mut waiters[key];
        debug_assert!(!waiter.is_in_set);
        waiter.is_in_set = true;
        let group = waiter.group;
        waiters.link(self.list(group), key, end);
        self.len += 1;
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, waiters: &mut Arena<Waiter>, key: Key) {
        let waiter = &mut waiters[key];
        debug_assert!(waiter.is_in_set);
        waiter.is_in_set = false;
        let group = waiter.group;
        if self.false_up_to == Some(key) {
            self.false_up_to = waiters.previous(key);
        }
        waiters.unlink(self.list(group), key);
        self.len -= 1;
    }

    /// The oldest waiter that the cutoff admits, and for which `test` is true.
    #[inline]
    pub(super) fn find(
        &mut self,
        waiters: &mut Arena<Waiter>,
        mut cutoff: Cutoff,
        mut test: impl FnMut(&mut Waiter) -> bool,
    ) -> Option<Key> {
        let mut found = None;
        let mut try_first_of = |list: &List| {
            if let Some(key) = list.first
                && let waiter = &mut waiters[key]
                && cutoff.admits(waiter.ticket)
                && test(waiter)
            {
                found = Some(key);
                // From here on, only an older waiter is worth testing.
                cutoff = Cutoff(waiter.ticket);
            }
        };
        try_first_of(&self.fifo);
        for (_, list) in &self.groups {
            try_first_of(list);
        }
        let mut next = self.false_up_to.map_or(self.singles.first, |key| waiters.next(key));
        while let Some(key) = next.filter(|key| cutoff.admits(waiters[*key].ticket)) {
            if test(&mut waiters[key]) {
                return Some(key);
            }
            self.false_up_to = Some(key);
            next = waiters.next(key);
        }
        found
    }
}
