//! Those in a queue who wait for no guard of this resource alone.

use super::bell::Bell;
use crate::wait::list::{Arena, End, Few, Key, List};
use crate::wait::query::Erased;
use crate::wait::signal::Signal;
use std::sync::Arc;
use std::time::Instant;

/// A thread that found the lock taken.
#[derive(Default)]
struct Entrant {
    signal: Option<Arc<Signal>>,
    ticket: u64,
    /// Whether it needs to itself a lock that readers can share.
    exclusive: bool,
    status: Status,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Status {
    /// It will be woken to compete for the lock.
    #[default]
    Asleep,
    /// It has been.
    Competing,
    /// It will be handed the lock.
    Urgent,
}

/// The threads that wait for the lock itself. Only one at a time is woken to compete for it.
#[derive(Default)]
pub(crate) struct Entrants {
    all: Arena<Entrant>,
    asleep: List,
    urgent: List,
    competing: Option<Key>,
    /// How many need the lock to themselves. While there are any, new readers keep out.
    writers: u32,
}

impl Entrants {
    #[inline]
    pub(super) fn len(&self) -> u32 {
        self.all.len()
    }

    pub(super) fn add(&mut self, signal: Arc<Signal>, ticket: u64, exclusive: bool) -> Key {
        self.writers += u32::from(exclusive);
        let signal = Some(signal);
        let key = self.all.insert(Entrant { signal, ticket, exclusive, status: Status::Asleep });
        self.all.link(&mut self.asleep, key, End::Back);
        key
    }

    pub(super) fn remove(&mut self, key: Key) {
        self.unlink(key);
        self.writers -= u32::from(self.all.remove(key).exclusive);
    }

    /// Whether it was woken to compete.
    pub(crate) fn is_competing(&self, key: Key) -> bool {
        self.competing == Some(key)
    }

    pub(crate) fn has_competitor(&self) -> bool {
        self.competing.is_some()
    }

    /// It competed and lost. It keeps its place.
    pub(crate) fn back_to_sleep(&mut self, key: Key) {
        if self.is_competing(key) {
            self.unlink(key);
            self.all[key].status = Status::Asleep;
            self.all.link(&mut self.asleep, key, End::Front);
        }
    }

    /// It is to be handed the lock: before other such entrants if its wait has `expired`.
    pub(crate) fn make_urgent(&mut self, key: Key, expired: bool) {
        if self.all[key].status != Status::Urgent {
            self.unlink(key);
            self.all[key].status = Status::Urgent;
            self.all.link(&mut self.urgent, key, if expired { End::Front } else { End::Back });
        }
    }

    /// With its ticket.
    #[inline]
    pub(super) fn first_urgent(&self) -> Option<(Key, u64)> {
        self.urgent.first.map(|key| (key, self.all[key].ticket))
    }

    /// Picks one to compete, unless one does. While others hold the lock to read, only a reader can
    /// join them.
    pub(super) fn next_to_compete(&mut self, readers_only: bool) -> Option<Arc<Signal>> {
        let key = self.asleep.first.filter(|_| self.competing.is_none())?;
        if readers_only && self.all[key].exclusive {
            return None;
        }
        self.unlink(key);
        (self.all[key].status, self.competing) = (Status::Competing, Some(key));
        self.signal(key)
    }

    pub(super) fn signal(&self, key: Key) -> Option<Arc<Signal>> {
        self.all[key].signal.clone()
    }

    /// Whether the next thread to unlock has one of them to wake.
    #[inline]
    pub(super) fn need_waking(&self) -> bool {
        self.urgent.first.is_some() || (self.asleep.first.is_some() && self.competing.is_none())
    }

    #[inline]
    pub(super) fn has_writers(&self) -> bool {
        self.writers > 0
    }

    fn unlink(&mut self, key: Key) {
        match self.all[key].status {
            Status::Asleep => self.all.unlink(&mut self.asleep, key),
            Status::Competing => self.competing = None,
            Status::Urgent => self.all.unlink(&mut self.urgent, key),
        }
    }
}

/// A deadline that is read from the state, and the value that its waiter last saw.
pub(super) type SeenDeadline = (Erased<Option<Instant>>, Option<Instant>);

#[derive(Default)]
pub(in crate::wait) struct Observer {
    /// `None` for a joint waiter, whose guard only it can test.
    pub(in crate::wait) deadline: Option<SeenDeadline>,
    pub(in crate::wait) bell: Bell,
}

/// The waiters that a write wakes without giving them a turn. Each is woken once, and then leaves.
#[derive(Default)]
pub(in crate::wait) struct Observers {
    all: Arena<Observer>,
    asleep: List,
}

impl Observers {
    #[inline]
    pub(super) fn len(&self) -> u32 {
        self.all.len()
    }

    #[inline]
    pub(super) fn any_asleep(&self) -> bool {
        self.asleep.first.is_some()
    }

    pub(in crate::wait) fn add(
        &mut self,
        deadline: Option<SeenDeadline>,
        signal: Option<&Arc<Signal>>,
    ) -> Key {
        let bell = Bell { signal: signal.cloned(), ..Bell::default() };
        let key = self.all.insert(Observer { deadline, bell });
        self.all.link(&mut self.asleep, key, End::Back);
        key
    }

    pub(in crate::wait) fn remove(&mut self, key: Key) -> Observer {
        if !self.all[key].bell.woken {
            self.all.unlink(&mut self.asleep, key);
        }
        self.all.remove(key)
    }

    pub(in crate::wait) fn bell(&mut self, key: Key) -> &mut Bell {
        &mut self.all[key].bell
    }

    /// After a write: wakes the joint waiters, and those whose deadline `has_moved`.
    pub(super) fn wake(
        &mut self,
        has_moved: impl Fn(&SeenDeadline) -> bool,
        to_raise: &mut Few<Arc<Signal>>,
    ) {
        let mut next = self.asleep.first;
        while let Some(key) = next {
            next = self.all.next(key);
            if self.all[key].deadline.as_ref().is_none_or(&has_moved) {
                self.all.unlink(&mut self.asleep, key);
                self.all[key].bell.ring(to_raise);
            }
        }
    }
}
