//! One block over several resources. They are locked in address order, so it cannot deadlock.

use super::Lock;
use super::block::{Approach, Entered, Holder, Waiting};
use super::slots::{Action, Change, Locks, Member, Slots};
use crate::backend::body::{Limit, Outcome};
use crate::backend::cas::{Cas, Store};
use crate::backend::waiter::{self, Wait};
use crate::check::resource::{Intent, Records};
use crate::check::{BlockEntry, Checks, Locking, Maybe};
use crate::sched::{self, Access, CallSite, Point};
use crate::wait::{Fairness, Key, Linger, Sleeper, Turn};
use smallvec::SmallVec;
use std::panic::Location;

type MaybeEntry<T> = <<T as Locks>::Checks as Checks>::Only<BlockEntry>;

/// The targets of a joint block.
pub struct Joint<T>(T);

impl<S, C> Lock<S, C> {
    #[inline]
    pub fn joint(&self) -> Joint<()> {
        Joint(())
    }
}

/// Only so that `and` can say what is wrong.
impl<T: Store, C> Cas<T, C> {
    pub fn joint(&self) -> Joint<()> {
        Joint(())
    }
}

impl<T> Joint<T> {
    #[inline]
    pub fn and<R: Locking>(self, resource: &R) -> Joint<(&R::Lock, T)> {
        Joint((resource.as_lock(), self.0))
    }
}

impl<T: Locks> Joint<T> {
    /// `with!`
    #[inline]
    #[track_caller]
    pub fn enter(self, level: u8, writes: bool) -> Entered<T::Slots, T::Checks, ()> {
        let site = Location::caller();
        let Some(entry) = entry(self.0, site, false, writes, &|_| true) else {
            return Entered::refused();
        };
        Entered::new(acquire(self.0, level, site), entry, Outcome::Ready)
    }

    /// `with_await!`
    #[track_caller]
    pub fn wait<L: Limit>(
        self,
        level: u8,
        writes: bool,
        guard: impl Fn(&T::Slots) -> bool,
        limit: L,
    ) -> Entered<T::Slots, T::Checks, L> {
        let (site, timeout) = (Location::caller(), limit.timeout());
        let useful = |slots: &T::Slots| timeout.is_some() || guard(slots);
        let Some(entry) = entry(self.0, site, true, writes, &useful) else {
            return Entered::refused();
        };
        // A timed wait tries at least once, so it must get in within bounded time.
        let level = if timeout.is_some() { level.max(Fairness::Weak as u8) } else { level };
        let mut place = Place::new(self.0, guard, level, site);
        let (slots, _) = Wait::seize(&mut place);
        if let Some(entry) = entry.get() {
            entry.arrive(&slots.states());
        }
        let (slots, outcome) = match (place.guard)(&slots) {
            true => (slots, Outcome::Ready),
            false => {
                waiter::block(&mut place, slots, waiter::deadline(timeout, false), entry.get())
            }
        };
        Entered::new(slots, entry, outcome)
    }

    /// `with_async!`
    #[track_caller]
    pub fn wait_async<G, L: Limit>(
        self,
        level: u8,
        direct: bool,
        guard: G,
        limit: L,
    ) -> Waiting<Place<T, G>, L>
    where
        G: Fn(&T::Slots) -> bool + Send + Sync + 'static,
    {
        let place = Place::new(self.0, guard, level.max(Fairness::Weak as u8), Location::caller());
        Waiting::new(place, direct, limit)
    }
}

/// `None` is a refused re-entry.
#[inline]
#[track_caller]
fn entry<T: Locks>(
    locks: T,
    site: CallSite,
    waits: bool,
    writes: bool,
    useful: &dyn Fn(&T::Slots) -> bool,
) -> Option<MaybeEntry<T>> {
    let slots = locks.slots();
    let mut twice = None;
    slots.each(&mut |a| {
        let mut copies = 0;
        slots.each(&mut |b| copies += usize::from(a.address() == b.address()));
        twice = twice.or((copies > 1).then(|| a.name()));
    });
    if let Some(name) = twice {
        named_twice(name, site);
    }
    if !T::Checks::ON {
        return Some(Default::default());
    }
    let mut records = Records::new();
    slots.each(&mut |slot| records.extend(slot.record().cloned()));
    let useful = || {
        let (mut slots, mut all) = (locks.slots(), true);
        slots.each_mut(&mut |slot| all &= slot.try_acquire());
        all && useful(&slots)
    };
    let access = if writes { Access::Write } else { Access::Read };
    let intent = Intent { site, waits, exclusive: true, access };
    BlockEntry::begin(records, intent, &|| all_free(locks), &useful).map(Maybe::some)
}

#[cold]
#[track_caller]
fn named_twice(name: &str, site: CallSite) -> ! {
    panic!(
        "deadlock: a joint block names the same `{name}` twice\n  block:     {site}\n  \
         help:      compare the targets with `std::ptr::eq` first, and handle that case apart"
    )
}

fn all_free<T: Locks>(locks: T) -> bool {
    let mut all = true;
    locks.slots().each(&mut |slot| all &= slot.is_free());
    all
}

#[inline]
fn acquire<T: Locks>(locks: T, level: u8, site: CallSite) -> T::Slots {
    let (mut slots, mut floor) = (locks.slots(), 0);
    loop {
        let mut next = usize::MAX;
        slots.each(&mut |slot| {
            if slot.address() > floor {
                next = next.min(slot.address());
            }
        });
        if next == usize::MAX {
            return slots;
        }
        slots.each_mut(&mut |slot| {
            if slot.address() == next {
                // An explored thread may have waited for an earlier one since all were free.
                if sched::exploring() && !slot.is_free() {
                    sched::switch(&Point {
                        free: &|| slot.is_free(),
                        ..Point::new(sched::Action::Wake, site)
                    });
                }
                slot.acquire(level, site);
            }
        });
        floor = next;
    }
}

/// A joint waiter's places in all the queues. They hold no guard, so nothing is lent.
pub struct Place<T: Locks, G> {
    locks: T,
    guard: G,
    level: u8,
    site: CallSite,
    keys: SmallVec<[Option<Key>; 4]>,
}

impl<T: Locks, G> Place<T, G> {
    fn new(locks: T, guard: G, level: u8, site: CallSite) -> Self {
        Self { locks, guard, level, site, keys: SmallVec::new() }
    }

    fn change(
        &mut self,
        slots: &mut T::Slots,
        mut apply: impl FnMut(&mut dyn Member, &mut Option<Key>),
    ) {
        let mut keys = self.keys.iter_mut();
        slots.each_mut(&mut |slot| keys.next().into_iter().for_each(|key| apply(slot, key)));
    }

    fn withdraw(&mut self) {
        self.change(&mut self.locks.slots(), |slot, key| {
            slot.queue(Change { key, action: Action::Withdraw })
        });
    }
}

impl<T: Locks, G> Drop for Place<T, G> {
    fn drop(&mut self) {
        self.withdraw();
    }
}

impl<T: Locks, G: Fn(&T::Slots) -> bool> Wait for Place<T, G> {
    type Seized = T::Slots;

    fn seize(&mut self) -> (T::Slots, Turn) {
        let (mut slots, mut turn) = (acquire(self.locks, self.level, self.site), Turn::default());
        self.change(&mut slots, |slot, key| {
            slot.queue(Change { key, action: Action::Claim(&mut turn) })
        });
        (slots, turn)
    }

    fn admits(&self, slots: &mut T::Slots) -> bool {
        (self.guard)(slots)
    }

    fn is_next_in_line(&self, _: &mut T::Slots) -> bool {
        false
    }

    fn enqueue(&mut self, slots: &mut T::Slots, sleeper: &Sleeper) -> Linger {
        if self.keys.is_empty() {
            slots.each(&mut |_| self.keys.push(None));
        }
        self.change(slots, |slot, key| slot.queue(Change { key, action: Action::Keep(sleeper) }));
        Linger::NOT
    }

    fn dequeue(&mut self, slots: &mut T::Slots) {
        self.change(slots, |slot, key| slot.queue(Change { key, action: Action::Remove }));
    }

    fn is_free(&self) -> bool {
        all_free(self.locks)
    }

    fn leave(&mut self) {
        self.withdraw();
    }
}

impl<T: Locks, G: Fn(&T::Slots) -> bool> Approach for Place<T, G> {
    type Checks = T::Checks;
    type Holder = T::Slots;
    type Place = Self;

    fn entry(&self, site: CallSite) -> Option<MaybeEntry<T>> {
        entry(self.locks, site, true, true, &|_| true)
    }

    fn place(&mut self) -> &mut Self {
        self
    }

    fn seize(&mut self, _: CallSite) -> (T::Slots, Turn) {
        Wait::seize(self)
    }
}
