//! One block over several resources. They are locked in address order, so it cannot deadlock.

use super::block::{Approach, Entered, Frame, Holder, Waiting, entered_twice};
use super::members::{Locks, Member, Slots};
use super::single::Lock;
use crate::backend::course::{self, Wait};
use crate::backend::options::{Fixed, Options};
use crate::backend::output::{self, Outcome, Plain, Tried, Yield};
use crate::backend::task::{self, TaskWait};
use crate::backend::waiter::Request;
use crate::check::resource::{Intent, Records};
use crate::check::{BlockEntry, Checks, Locking, Maybe};
use crate::sched::{self, Access, Action, CallSite, Point, Rules};
use crate::wait::{Fairness, Key, Linger, Signal, Standing, Turn};
use smallvec::SmallVec;
use std::panic::Location;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

/// The targets of a joint block.
#[derive(Clone, Copy)]
pub struct Joint<T>(T);

impl Joint<()> {
    pub(in crate::backend) const EMPTY: Self = Self(());
}

impl<S, C, M> Lock<S, C, M> {
    #[inline]
    pub fn joint(&self) -> Joint<()> {
        Joint::EMPTY
    }
}

impl<T> Joint<T> {
    #[inline]
    pub fn and<R: Locking>(self, resource: &R, writes: bool) -> Joint<(&R::Lock, bool, T)> {
        Joint((resource.as_lock(), writes, self.0))
    }
}

impl<T: Locks> Joint<T> {
    /// `with!`
    #[inline]
    #[track_caller]
    pub fn enter(self, level: u8, writes: bool) -> Entered<T::Slots, T::Checks, Plain> {
        let site = Location::caller();
        let Some(frame) = self.frame(self.intent(site, writes)) else {
            return Entered::refused();
        };
        Entered::new(self.acquire(Fairness::from_level(level), site, false), frame, Outcome::Ready)
    }

    /// `try_with!`
    #[track_caller]
    pub fn try_enter(self, writes: bool) -> Entered<T::Slots, T::Checks, Tried> {
        let intent = self.intent(Location::caller(), writes);
        let entry = self.records(intent.site).map(|records| BlockEntry::attempt(records, intent));
        let frame = Frame::new(entry.map(Maybe::some).unwrap_or_default());
        let (mut slots, mut all) = (self.0.slots(), true);
        slots.each_mut(&mut |slot| all = all && slot.try_acquire());
        if !all {
            sched::note(|| "finds it taken".to_owned());
        }
        Entered::new(all.then_some(slots), frame, Outcome::Ready)
    }

    #[inline]
    pub fn options(self, level: u8, writes: bool) -> Options<Self, Plain, Fixed> {
        Options::new(self, Fairness::from_level(level), writes)
    }

    #[inline]
    fn intent(self, site: CallSite, writes: bool) -> Intent {
        let access = if writes { Access::Write } else { Access::Read };
        let hold =
            if self.0.slots().all(|slot| slot.is_shared()) { Access::Read } else { Access::Write };
        Intent { site, waits: false, hold: Some(hold), access, deadline: None }
    }

    /// `None` if no member is checked.
    #[inline]
    #[track_caller]
    fn records(self, site: CallSite) -> Option<Records> {
        let (slots, mut twice, mut records) = (self.0.slots(), None, Records::new());
        slots.each(&mut |a| {
            let mut copies = 0;
            slots.each(&mut |b| copies += usize::from(a.address() == b.address()));
            twice = twice.or((copies > 1).then(|| a.name()));
        });
        if let Some(name) = twice {
            named_twice(name, site);
        }
        if T::Checks::ON {
            slots.each(&mut |slot| records.extend(slot.record().cloned()));
        }
        (!records.is_empty()).then_some(records)
    }

    /// `None` is a refused re-entry.
    #[inline]
    #[track_caller]
    fn frame(self, intent: Intent) -> Option<Frame<T::Checks>> {
        let Some(records) = self.records(intent.site) else {
            return Some(Frame::new(Default::default()));
        };
        // It may hold some while it waits for another, which others can notice. Its guard is not
        // `Sync`, so the explorer cannot try that from another thread.
        let useful = || !self.0.slots().all(|slot| !slot.is_open() && !slot.would_bar_readers());
        let entry = BlockEntry::begin(records, intent, &|| self.can_start(), &useful)?;
        Some(Frame::new(Maybe::some(entry)))
    }

    /// Whether a thread could take the first of them, whichever that is.
    fn can_start(self) -> bool {
        match sched::exploring() && !sched::has_rule(Rules::VERSION_1) {
            true => !self.0.slots().all(|slot| !slot.is_free()),
            false => self.0.slots().all(|slot| slot.is_free()),
        }
    }

    /// `None` is a refused re-entry.
    #[inline]
    fn acquire(self, fairness: Fairness, site: CallSite, expired: bool) -> Option<T::Slots> {
        let (mut slots, mut held_already) = (self.0.slots(), None);
        while let Some(next) = next_to_take(&slots, site) {
            slots.each_mut(&mut |slot| {
                if slot.address() == next {
                    if sched::exploring() && !slot.is_free() {
                        let free = &|| slot.is_free();
                        sched::switch(&Point { free, ..Point::new(Action::Wake, site) });
                    }
                    let request =
                        Request { site, fairness, writes: true, key: None, signal: None, expired };
                    held_already = (!slot.acquire(request)).then(|| slot.name());
                }
            });
            if let Some(name) = held_already {
                drop(slots);
                entered_twice(name, site);
                return None;
            }
            sched::show_hold();
        }
        Some(slots)
    }
}

/// The address of the member to lock next.
#[inline]
fn next_to_take(slots: &impl Slots, site: CallSite) -> Option<usize> {
    let mut left = SmallVec::<[&dyn Member; 4]>::new();
    slots.each(&mut |slot| left.extend((!slot.is_held()).then_some(slot)));
    let Some(scheduler) = sched::current().filter(|_| left.len() > 1) else {
        return left.iter().map(|slot| slot.address()).min();
    };
    // Addresses differ from run to run, so where the order can matter the explorer tries each.
    let rules = scheduler.rules();
    let is_unnoticed = !rules.has(Rules::HOLDS) && left.iter().all(|slot| slot.is_open());
    if is_unnoticed || rules.has(Rules::VERSION_1) {
        return Some(left[0].address());
    }
    let object = |slot: &dyn Member| slot.record().map(|record| record.object_id());
    let objects: Vec<_> = left.iter().filter_map(|slot| object(*slot)).collect();
    let lowest = Some(scheduler.lowest_address(&objects, site));
    left.iter().find(|slot| object(**slot) == lowest).map(|slot| slot.address())
}

#[cold]
#[track_caller]
fn named_twice(name: &str, site: CallSite) -> ! {
    panic!(
        "deadlock: a joint block names the same `{name}` twice\n  block:     {site}\n  \
         help:      compare the targets with `std::ptr::eq` first, and handle that case apart"
    )
}

impl<T: Locks, Y: Yield> Options<Joint<T>, Y, Fixed> {
    /// `with_await!`
    #[track_caller]
    pub fn wait(self, guard: impl Fn(&T::Slots) -> bool) -> Entered<T::Slots, T::Checks, Y> {
        let (Self { target: joint, mut terms, .. }, site) = (self, Location::caller());
        let fairness = terms.manner.thread_entry(Y::MAY_GIVE_UP);
        // Any write wakes it, so no place in a queue is better than another.
        terms.manner.fairness = Fairness::None;
        terms.start();
        let intent = terms.intent_to_wait(joint.intent(site, terms.manner.writes), true);
        let Some(frame) = joint.frame(intent) else { return Entered::refused() };
        let Some(slots) = joint.acquire(fairness, site, false) else { return Entered::refused() };
        if let Some(entry) = frame.entry() {
            entry.arrive(&slots.states());
        }
        let mut waiter = JointWaiter { joint, guard, fairness, site, keys: SmallVec::new() };
        let (slots, outcome) = course::block(&mut waiter, slots, false, terms, frame.entry());
        Entered::new(Some(slots), frame, outcome)
    }

    /// `with_async!`
    #[track_caller]
    pub fn wait_async<G>(self, direct: bool, guard: G) -> Waiting<JointTask<T, T::Checks, G, Y>, Y>
    where
        G: Fn(&T::Slots) -> bool + Send + Sync + 'static,
    {
        let (fairness, site) = (self.terms.manner.task_entry(), Location::caller());
        let waiter =
            JointWaiter { joint: self.target, guard, fairness, site, keys: SmallVec::new() };
        Waiting::new(JointTask { waiter, wait: TaskWait::new(self.terms, direct) })
    }
}

/// A joint wait's places in all the queues. They hold no guard, so nothing is lent.
struct JointWaiter<T: Locks, G> {
    joint: Joint<T>,
    guard: G,
    /// How fairly it takes the locks.
    fairness: Fairness,
    site: CallSite,
    /// One for each member while it is queued.
    keys: SmallVec<[Key; 4]>,
}

impl<T: Locks, G> JointWaiter<T, G> {
    /// Returns whether any queue had woken it.
    fn stop_observing(&mut self) -> bool {
        let (mut keys, mut woken) = (self.keys.drain(..), false);
        self.joint
            .0
            .slots()
            .each(&mut |slot| woken |= keys.next().is_some_and(|key| slot.stop_observing(key)));
        woken
    }
}

impl<T: Locks, G> Drop for JointWaiter<T, G> {
    fn drop(&mut self) {
        self.stop_observing();
    }
}

impl<T: Locks, G: Fn(&T::Slots) -> bool> Wait for JointWaiter<T, G> {
    type Seized = T::Slots;

    fn seize(&mut self, _: Option<&Arc<Signal>>, expired: bool) -> (T::Slots, Turn) {
        let woken = self.stop_observing();
        let slots = self.joint.acquire(self.fairness, self.site, expired);
        (slots.unwrap_or_else(|| output::cannot_run()), Turn { woken, panic: None })
    }

    fn standing(&self, _: &mut T::Slots) -> Standing {
        Standing::Free
    }

    fn guard_holds(&self, slots: &mut T::Slots) -> bool {
        (self.guard)(slots)
    }

    fn is_next_in_line(&self, _: &mut T::Slots) -> bool {
        false
    }

    fn enqueue(&mut self, slots: &mut T::Slots, signal: Option<&Arc<Signal>>) -> Linger {
        slots.each_mut(&mut |slot| self.keys.push(slot.observe(signal)));
        Linger::NOT
    }

    fn set_waker(&mut self, waker: &Waker) {
        let mut keys = self.keys.iter();
        self.joint
            .0
            .slots()
            .each(&mut |slot| keys.next().into_iter().for_each(|key| slot.set_waker(*key, waker)));
    }

    fn dequeue(&mut self, _: &mut T::Slots, _: bool) {}

    fn is_free(&self) -> bool {
        self.joint.can_start()
    }

    fn leave(&mut self) {
        self.stop_observing();
    }
}

/// `C` is `T::Checks`, which it must not name: see [`Stateful`](crate::backend::waiter::Stateful).
pub struct JointTask<T: Locks, C: Checks, G, Y: Yield> {
    waiter: JointWaiter<T, G>,
    wait: TaskWait<Y, C>,
}

impl<T: Locks, G: Fn(&T::Slots) -> bool, Y: Yield> Approach<Y> for JointTask<T, T::Checks, G, Y> {
    type Checks = T::Checks;
    type Holder = T::Slots;

    fn poll_enter(&mut self, cx: &mut Context<'_>) -> Poll<Entered<T::Slots, T::Checks, Y>> {
        let Self { waiter, wait } = self;
        task::on_panic(waiter, Wait::leave, |waiter| {
            let intent = waiter.joint.intent(waiter.site, true);
            let Some(frame) = waiter.joint.frame(Intent { waits: true, ..intent }) else {
                return Poll::Ready(Entered::refused());
            };
            wait.start();
            let seized = waiter.seize(None, wait.has_expired());
            if let Some(entry) = frame.entry() {
                entry.arrive(&seized.0.states());
            }
            let (slots, outcome) =
                std::task::ready!(wait.poll(cx, waiter, seized, false, frame.entry()));
            Poll::Ready(Entered::new(Some(slots), frame, outcome))
        })
    }

    fn finish(&mut self) {
        self.wait.finish();
    }
}
