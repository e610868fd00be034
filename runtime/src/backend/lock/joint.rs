//! One block over several resources. They are locked in address order, so it cannot deadlock.

use super::block::{BlockScope, Entered, PollEnter, Waiting, entered_twice};
use super::members::{Locks, Member, Slots};
use super::single::Lock;
use crate::backend::options::{NoDeadlineFn, Options};
use crate::backend::output::{self, Outcome, Plain, Tried, Yield};
use crate::backend::task::{self, TaskWait};
use crate::backend::wait_loop::{self, Findings, GuardIs, Wait};
use crate::backend::waiter::LockRequest;
use crate::check::resource::{Intent, Records};
use crate::check::{BlockEntry, Checks, Locking, Maybe};
use crate::sched::{self, Access, Action, CallSite, Point, Rules};
use crate::wait::{BlockKind, Claim, Deadline, Fairness, HeldBack, Key, Owner};
use smallvec::SmallVec;
use std::panic::Location;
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
    pub fn and<R: Locking>(self, resource: &R, writes: bool) -> Joint<(&R::Lock, BlockKind, T)> {
        Joint((resource.as_lock(), BlockKind::from_writes(writes), self.0))
    }
}

impl<T: Locks> Joint<T> {
    /// `with!`
    #[inline]
    #[track_caller]
    pub fn enter(
        self,
        fairness: impl FnOnce(Fairness) -> Fairness,
        writes: bool,
    ) -> Entered<T::Slots, T::Checks, Plain> {
        let site = Location::caller();
        let Some(scope) = self.open_scope(self.intent(site, BlockKind::from_writes(writes))) else {
            return Entered::refused();
        };
        let Some(slots) = self.acquire(Fairness::chosen_by(fairness), site, Deadline::Never) else {
            return Entered::refused();
        };
        Entered::new(slots, scope, Outcome::Ready)
    }

    /// `try_with!`
    #[track_caller]
    pub fn try_enter(self, writes: bool) -> Entered<T::Slots, T::Checks, Tried> {
        let intent = self.intent(Location::caller(), BlockKind::from_writes(writes));
        let entry = self.records(intent.site).map(|records| BlockEntry::attempt(records, intent));
        let scope = match entry {
            Some(Some(entry)) => BlockScope::new(Maybe::some(entry)),
            Some(None) => return Entered::refused(),
            None => BlockScope::new(Default::default()),
        };
        let mut slots = self.0.slots();
        let mut all = true;
        slots.each_mut(&mut |slot| all = all && slot.try_acquire());
        if !all {
            sched::note(|| "finds it taken".to_owned());
            return Entered::refused();
        }
        Entered::new(slots, scope, Outcome::Ready)
    }

    #[inline]
    pub fn options(
        self,
        fairness: impl FnOnce(Fairness) -> Fairness,
        writes: bool,
    ) -> Options<Self, Plain, NoDeadlineFn> {
        Options::new(self, Fairness::chosen_by(fairness), BlockKind::from_writes(writes))
    }

    #[inline]
    fn intent(self, site: CallSite, kind: BlockKind) -> Intent {
        let access = if kind.writes() { Access::Write } else { Access::Read };
        let hold =
            if self.0.slots().all(|slot| slot.is_shared()) { Access::Read } else { Access::Write };
        Intent { site, waits: false, hold: Some(hold), access, deadline: None }
    }

    /// The records of the checked members, or `None` if there are none. Panics if a resource is
    /// named twice.
    #[inline]
    #[track_caller]
    fn records(self, site: CallSite) -> Option<Records> {
        let slots = self.0.slots();
        let mut twice = None;
        slots.each(&mut |a| {
            let mut copies = 0;
            slots.each(&mut |b| copies += usize::from(a.address() == b.address()));
            if copies > 1 {
                twice.get_or_insert(a.name());
            }
        });
        if let Some(name) = twice {
            named_twice(name, site);
        }
        let mut records = Records::Empty;
        if T::Checks::ON {
            slots.each(&mut |slot| records.extend(slot.record().cloned()));
        }
        (!records.is_empty()).then_some(records)
    }

    /// As [`Lock::open_scope`], for all the members.
    #[inline]
    #[track_caller]
    fn open_scope(self, intent: Intent) -> Option<BlockScope<T::Checks>> {
        let Some(records) = self.records(intent.site) else {
            return Some(BlockScope::new(Default::default()));
        };
        // It may hold some while it waits for another, which others can notice. Its guard is not
        // `Sync`, so the explorer cannot try that from another thread.
        let would_proceed =
            || !self.0.slots().all(|slot| !slot.is_open() && !slot.would_bar_readers());
        let entry = BlockEntry::begin(records, intent, &|| self.can_start(), &would_proceed)?;
        Some(BlockScope::new(Maybe::some(entry)))
    }

    /// Whether a thread could take the first of them, whichever that is.
    fn can_start(self) -> bool {
        if sched::exploring() && !sched::has_rule(Rules::VERSION_1) {
            !self.0.slots().all(|slot| !slot.is_free())
        } else {
            self.0.slots().all(|slot| slot.is_free())
        }
    }

    /// Takes every lock. If the thread holds one already, this panics, or returns `None` if the
    /// thread is unwinding.
    #[inline]
    fn acquire(self, fairness: Fairness, site: CallSite, deadline: Deadline) -> Option<T::Slots> {
        let request =
            LockRequest { deadline, ..LockRequest::new(BlockKind::Writing, fairness, site) };
        let mut slots = self.0.slots();
        let mut held_already = None;
        while let Some(next) = next_to_take(&slots, site) {
            slots.each_mut(&mut |slot| {
                if slot.address() == next {
                    if sched::exploring() && !slot.is_free() {
                        let free = &|| slot.is_free();
                        sched::stop_or_unwind(&Point { free, ..Point::new(Action::Wake, site) });
                    }
                    if !slot.acquire(request) {
                        held_already = Some(slot.name());
                    }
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
    slots.each(&mut |slot| {
        if !slot.is_held() {
            left.push(slot);
        }
    });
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

impl<T: Locks, Y: Yield> Options<Joint<T>, Y, NoDeadlineFn> {
    /// `with_await!`
    #[track_caller]
    pub fn wait(self, guard: impl Fn(&T::Slots) -> bool) -> Entered<T::Slots, T::Checks, Y> {
        let Self { target: joint, mut options, .. } = self;
        let site = Location::caller();
        let fairness = options.mode.fairness;
        // Any write wakes it, so no place in a queue is better than another.
        options.mode.fairness = Fairness::None;
        let deadline = options.limit.start();
        // It queues up whatever its body does, and that counts as a write.
        let intent = joint.intent(site, BlockKind::Writing);
        let intent = options.intent_to_wait::<(), NoDeadlineFn>(intent);
        let Some(scope) = joint.open_scope(intent) else { return Entered::refused() };
        let Some(slots) = joint.acquire(fairness, site, deadline) else {
            return Entered::refused();
        };
        scope.arrive(&slots);
        let mut waiter = JointWaiter { joint, guard, fairness, site, keys: SmallVec::new() };
        let (slots, outcome) =
            wait_loop::block(&mut waiter, slots, GuardIs::Untested, options, scope.entry());
        Entered::new(slots, scope, outcome)
    }

    /// `with_async!`
    #[track_caller]
    pub fn wait_async<G>(self, direct: bool, guard: G) -> Waiting<JointTask<T, T::Checks, G, Y>, Y>
    where
        G: Fn(&T::Slots) -> bool + Send + Sync + 'static,
    {
        let fairness = self.options.mode.fairness;
        let site = Location::caller();
        let waiter =
            JointWaiter { joint: self.target, guard, fairness, site, keys: SmallVec::new() };
        Waiting::new(JointTask { waiter, wait: TaskWait::new(self.options.limit, direct) })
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
    /// Leaves all the queues. Returns whether any of them had woken the waiter.
    fn stop_observing(&mut self) -> bool {
        let mut keys = self.keys.drain(..);
        let mut was_woken = false;
        self.joint.0.slots().each(&mut |slot| {
            was_woken |= keys.next().is_some_and(|key| slot.stop_observing(key));
        });
        was_woken
    }
}

impl<T: Locks, G> Drop for JointWaiter<T, G> {
    fn drop(&mut self) {
        self.stop_observing();
    }
}

impl<T: Locks, G: Fn(&T::Slots) -> bool> Wait for JointWaiter<T, G> {
    type Held = T::Slots;

    fn reacquire(&mut self, _: Owner<'_>, deadline: Deadline) -> (T::Slots, Claim) {
        let was_woken = self.stop_observing();
        let slots = self.joint.acquire(self.fairness, self.site, deadline);
        (slots.unwrap_or_else(|| output::cannot_run()), Claim { was_woken, panic: None })
    }

    fn held_back(&self, _: &mut T::Slots) -> Option<HeldBack> {
        None
    }

    fn guard_holds(&self, slots: &mut T::Slots) -> bool {
        (self.guard)(slots)
    }

    fn is_scan_coming(&self, _: &mut T::Slots) -> bool {
        false
    }

    fn enqueue(&mut self, slots: &mut T::Slots, owner: Owner<'_>) {
        slots.each_mut(&mut |slot| self.keys.push(slot.observe(owner)));
    }

    fn set_waker(&mut self, waker: &Waker) {
        let mut keys = self.keys.iter();
        self.joint.0.slots().each(&mut |slot| {
            if let Some(key) = keys.next() {
                slot.set_waker(*key, waker);
            }
        });
    }

    fn dequeue(&mut self, _: &mut T::Slots, _: Outcome) {}

    fn cancel(&mut self) {
        self.stop_observing();
    }

    fn is_free(&self) -> bool {
        self.joint.can_start()
    }
}

/// `C` is `T::Checks`, which it must not name: see [`Stateful`](crate::backend::waiter::Stateful).
pub struct JointTask<T: Locks, C: Checks, G, Y: Yield> {
    waiter: JointWaiter<T, G>,
    wait: TaskWait<Y, C>,
}

impl<T: Locks, G: Fn(&T::Slots) -> bool, Y: Yield> PollEnter<Y> for JointTask<T, T::Checks, G, Y> {
    type Checks = T::Checks;
    type Locks = T::Slots;

    fn poll_enter(&mut self, cx: &mut Context<'_>) -> Poll<Entered<T::Slots, T::Checks, Y>> {
        let Self { waiter, wait } = self;
        task::cancel_on_panic(waiter, Wait::cancel, |waiter| {
            let intent = waiter.joint.intent(waiter.site, BlockKind::Writing);
            let Some(scope) = waiter.joint.open_scope(Intent { waits: true, ..intent }) else {
                return Poll::Ready(Entered::refused());
            };
            let (slots, claim) = waiter.reacquire(Owner::Task, wait.deadline());
            scope.arrive(&slots);
            let findings = Findings { claim, ..Findings::default() };
            let (slots, outcome) =
                std::task::ready!(wait.poll(cx, waiter, slots, findings, scope.entry()));
            Poll::Ready(Entered::new(slots, scope, outcome))
        })
    }

    fn finish(&mut self) {
        self.wait.finish();
    }
}
