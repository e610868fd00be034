//! One block over several resources. They are locked in address order, so it cannot deadlock.

use super::Lock;
use super::raw::{Held, RawLock};
use crate::backend::body::{self, Limit, Outcome};
use crate::backend::cas::{Cas, Store};
use crate::backend::future::{Attempt, Block};
use crate::backend::place::{Room, Seized};
use crate::backend::waiter::{self, TaskWaiter, Wait};
use crate::check::{Checks, Intent, Locking, Monitor, Monitors, Site, State, States, Step, Visit};
use crate::sched::Access;
use crate::wait::{Fairness, Guard, Key, Sleeper, TimedOut, Turn};
use smallvec::SmallVec;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;
use std::task::{Context, Poll};

/// One resource of a joint block, and the lock on it once that is taken.
pub struct Slot<'a, S, C> {
    lock: &'a Lock<S, C>,
    held: Option<Held<'a, S>>,
}

impl<S, C> Slot<'_, S, C> {
    #[inline]
    pub fn state(&self) -> &S {
        self.held.as_ref().expect("held during a block").state()
    }

    #[inline]
    pub fn state_mut(&mut self) -> &mut S {
        self.held.as_mut().expect("held during a block").state_mut()
    }
}

/// A slot, whatever its state.
pub trait Member {
    fn address(&self) -> usize;
    fn name(&self) -> &'static str;
    fn monitor(&self) -> Option<&Arc<Monitor>>;
    fn checked_state(&self) -> Option<&dyn State>;
    fn is_free(&self) -> bool;
    /// Locks without waiting, if a block could.
    fn try_acquire(&mut self) -> bool;
    fn acquire(&mut self, level: u8, site: Site);
    fn queue(&mut self, change: Change<'_>);
}

/// What a joint waiter does to one queue.
pub struct Change<'a> {
    key: &'a mut Option<Key>,
    action: Action<'a>,
}

enum Action<'a> {
    Claim(&'a mut Turn),
    Keep(&'a dyn Fn() -> Sleeper),
    Remove,
    Withdraw,
}

impl<S: State, C: Checks> Member for Slot<'_, S, C> {
    fn address(&self) -> usize {
        std::ptr::from_ref(self.lock).addr()
    }

    fn name(&self) -> &'static str {
        S::name()
    }

    fn monitor(&self) -> Option<&Arc<Monitor>> {
        self.lock.monitor()
    }

    fn checked_state(&self) -> Option<&dyn State> {
        C::ON.then(|| self.state() as _)
    }

    fn is_free(&self) -> bool {
        self.lock.raw.is_free()
    }

    fn try_acquire(&mut self) -> bool {
        let raw = &self.lock.raw;
        self.held = raw.peek(false, |_| true).then(|| raw.lock());
        self.held.is_some()
    }

    #[inline]
    fn acquire(&mut self, level: u8, site: Site) {
        self.held = Some(self.lock.raw.acquire(Fairness::from_level(level), site));
    }

    fn queue(&mut self, Change { key, action }: Change<'_>) {
        let raw: &RawLock<S> = &self.lock.raw;
        match (action, &mut self.held, *key) {
            (Action::Claim(turn), Some(held), Some(key)) => {
                turn.woken |= held.queue().claim(key).woken
            }
            (Action::Keep(sleeper), Some(held), _) => {
                held.queue().keep(key, || Guard::Joint, Fairness::None, sleeper);
            }
            (Action::Remove, Some(held), Some(queued)) => {
                *key = None;
                held.queue().remove(queued);
            }
            (Action::Withdraw, _, Some(queued)) => {
                *key = None;
                raw.cancel(queued);
            }
            _ => {}
        }
    }
}

/// The list `(Slot, (Slot, ()))`, last resource first.
pub trait Slots {
    fn each<'s>(&'s self, f: &mut impl FnMut(&'s dyn Member));
    fn each_mut(&mut self, f: &mut impl FnMut(&mut dyn Member));
}

impl Slots for () {
    fn each<'s>(&'s self, _: &mut impl FnMut(&'s dyn Member)) {}
    fn each_mut(&mut self, _: &mut impl FnMut(&mut dyn Member)) {}
}

impl<M: Member, Rest: Slots> Slots for (M, Rest) {
    #[inline]
    fn each<'s>(&'s self, f: &mut impl FnMut(&'s dyn Member)) {
        self.1.each(f);
        f(&self.0);
    }

    #[inline]
    fn each_mut(&mut self, f: &mut impl FnMut(&mut dyn Member)) {
        self.1.each_mut(f);
        f(&mut self.0);
    }
}

/// The list `(&Lock, (&Lock, ()))`, last resource first.
pub trait Locks: Copy {
    type Slots: Slots;
    const ANY_CHECKED: bool;
    fn slots(self) -> Self::Slots;
}

impl Locks for () {
    type Slots = ();
    const ANY_CHECKED: bool = false;
    fn slots(self) {}
}

impl<'a, S: State, C: Checks, Rest: Locks> Locks for (&'a Lock<S, C>, Rest) {
    type Slots = (Slot<'a, S, C>, Rest::Slots);
    const ANY_CHECKED: bool = C::ON || Rest::ANY_CHECKED;

    #[inline]
    fn slots(self) -> Self::Slots {
        (Slot { lock: self.0, held: None }, self.1.slots())
    }
}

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
    pub fn and<R: Locking>(self, resource: &R) -> Joint<(&R, T)> {
        Joint((resource, self.0))
    }
}

impl<T: Locks> Joint<T> {
    /// `with!`
    #[inline]
    #[track_caller]
    pub fn enter(self, level: u8, writes: bool) -> Entered<T, ()> {
        let site = Location::caller();
        let Some(visit) = visit(self.0, site, false, writes, &|_| true) else {
            return Entered::refused();
        };
        Entered::new(acquire(self.0, level, site), visit, Outcome::Ready)
    }

    /// `with_await!`
    #[track_caller]
    pub fn wait<L: Limit>(
        self,
        level: u8,
        writes: bool,
        guard: impl Fn(&T::Slots) -> bool,
        limit: L,
    ) -> Entered<T, L> {
        let (site, timeout) = (Location::caller(), limit.timeout());
        let useful = |slots: &T::Slots| timeout.is_some() || guard(slots);
        let Some(visit) = visit(self.0, site, true, writes, &useful) else {
            return Entered::refused();
        };
        let mut place = Place::new(self.0, guard, level, site);
        let (slots, _) = place.seize();
        arrive(visit.as_ref(), &slots);
        let (slots, outcome) = match (place.guard)(&slots) {
            true => (slots, Outcome::Ready),
            false => {
                waiter::block(&mut place, slots, waiter::deadline(timeout, false), visit.as_ref())
            }
        };
        Entered::new(slots, visit, outcome)
    }

    /// `with_async!`
    #[track_caller]
    pub fn wait_async<G, L: Limit>(
        self,
        level: u8,
        direct: bool,
        guard: G,
        limit: L,
    ) -> Waiting<T, G, L>
    where
        G: Fn(&T::Slots) -> bool + Send + Sync + 'static,
    {
        let place = Place::new(self.0, guard, level.max(Fairness::Weak as u8), Location::caller());
        Waiting { place, waiter: TaskWaiter::new(limit.timeout(), direct), limit: PhantomData }
    }
}

/// The outer `None` is a refused re-entry; the inner one, unchecked resources.
#[inline]
#[track_caller]
fn visit<T: Locks>(
    locks: T,
    site: Site,
    waits: bool,
    writes: bool,
    useful: &dyn Fn(&T::Slots) -> bool,
) -> Option<Option<Visit>> {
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
    if !T::ANY_CHECKED {
        return Some(None);
    }
    let mut monitors = Monitors::new();
    slots.each(&mut |slot| monitors.extend(slot.monitor().cloned()));
    let useful = || {
        let (mut slots, mut all) = (locks.slots(), true);
        slots.each_mut(&mut |slot| all &= slot.try_acquire());
        all && useful(&slots)
    };
    let access = if writes { Access::Write } else { Access::Read };
    let intent = Intent { site, waits, exclusive: true, access };
    Visit::begin(monitors, intent, &|| all_free(locks), &useful).map(Some)
}

#[cold]
#[track_caller]
fn named_twice(name: &str, site: Site) -> ! {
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
fn acquire<T: Locks>(locks: T, level: u8, site: Site) -> T::Slots {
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
                slot.acquire(level, site);
            }
        });
        floor = next;
    }
}

fn states(slots: &impl Slots) -> States<'_> {
    let mut states = States::new();
    slots.each(&mut |slot| states.extend(slot.checked_state()));
    states
}

#[track_caller]
fn arrive(visit: Option<&Visit>, slots: &impl Slots) {
    if let Some(visit) = visit {
        visit.arrive(&states(slots));
    }
}

/// A joint waiter's places in all the queues. They hold no guard, so nothing is lent.
struct Place<T: Locks, G> {
    locks: T,
    guard: G,
    level: u8,
    site: Site,
    keys: SmallVec<[Option<Key>; 4]>,
}

impl<T: Locks, G> Place<T, G> {
    fn new(locks: T, guard: G, level: u8, site: Site) -> Self {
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

    fn enqueue(&mut self, slots: &mut T::Slots, sleeper: &dyn Fn() -> Sleeper) -> u8 {
        if self.keys.is_empty() {
            slots.each(&mut |_| self.keys.push(None));
        }
        self.change(slots, |slot, key| slot.queue(Change { key, action: Action::Keep(sleeper) }));
        0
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

/// A joint block between its guard and its body.
pub struct Entered<T: Locks, L> {
    slots: Option<T::Slots>,
    visit: Option<Visit>,
    outcome: Outcome,
    limit: PhantomData<L>,
}

impl<T: Locks, L: Limit> Entered<T, L> {
    #[inline]
    fn new(slots: T::Slots, visit: Option<Visit>, outcome: Outcome) -> Self {
        Self { slots: Some(slots), visit, outcome, limit: PhantomData }
    }

    fn refused() -> Self {
        Self { slots: None, visit: None, outcome: Outcome::Abandoned, limit: PhantomData }
    }

    #[inline]
    #[track_caller]
    pub fn write<R>(self, body: impl FnOnce(&mut T::Slots) -> R) -> L::Output<R> {
        L::output(self.run(true, body))
    }

    #[inline]
    #[track_caller]
    pub fn read<R>(self, body: impl FnOnce(&T::Slots) -> R) -> L::Output<R> {
        L::output(self.run(false, |slots| body(slots)))
    }

    #[inline]
    #[track_caller]
    fn run<R>(
        mut self,
        writes: bool,
        body: impl FnOnce(&mut T::Slots) -> R,
    ) -> Result<R, TimedOut> {
        if let Some(result) = self.outcome.instead(L::TIMED) {
            return result;
        }
        let Some(slots) = &mut self.slots else { body::cannot_run() };
        Ok(match &self.visit {
            Some(visit) if T::ANY_CHECKED => {
                Step::run(visit, writes, slots, |slots| states(slots), body)
            }
            _ => body(slots),
        })
    }
}

/// A joint `with_async!` before it has been given its body.
pub struct Waiting<T: Locks, G, L> {
    place: Place<T, G>,
    waiter: TaskWaiter,
    limit: PhantomData<L>,
}

impl<T: Locks, G: Fn(&T::Slots) -> bool, L: Limit> Waiting<T, G, L> {
    pub fn write<R, F: FnOnce(&mut T::Slots) -> R>(self, body: F) -> Block<Self, F, L, true> {
        Block::new(self, body)
    }

    pub fn read<R, F: FnOnce(&T::Slots) -> R>(self, body: F) -> Block<Self, F, L, false> {
        Block::new(self, body)
    }

    fn poll_enter(&mut self, cx: &mut Context<'_>) -> Poll<Entered<T, L>> {
        waiter::leaving_on_panic(&mut self.place, |place| {
            let Some(visit) = visit(place.locks, place.site, true, true, &|_| true) else {
                return Poll::Ready(Entered::refused());
            };
            let seized = place.seize();
            arrive(visit.as_ref(), &seized.0);
            let poll = self.waiter.poll(cx, place, seized, visit.as_ref());
            poll.map(|(slots, outcome)| Entered::new(slots, visit, outcome))
        })
    }
}

impl<T: Locks, G, L: Limit, F: FnOnce(&mut T::Slots) -> R, R> Attempt<F, true> for Waiting<T, G, L>
where
    G: Fn(&T::Slots) -> bool,
{
    type Output = R;

    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        self.poll_enter(cx)
            .map(|entered| entered.run(true, body.take().expect("checked by `Block`")))
    }
}

impl<T: Locks, G, L: Limit, F: FnOnce(&T::Slots) -> R, R> Attempt<F, false> for Waiting<T, G, L>
where
    G: Fn(&T::Slots) -> bool,
{
    type Output = R;

    fn attempt(&mut self, cx: &mut Context<'_>, body: &mut Option<F>) -> Poll<Result<R, TimedOut>> {
        let body = |slots: &mut T::Slots| body.take().expect("checked by `Block`")(slots);
        self.poll_enter(cx).map(|entered| entered.run(false, body))
    }
}
