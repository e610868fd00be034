//! The suspended threads, and the start and end of each transition.
//!
//! | child | job |
//! |---|---|
//! | `enabled` | which threads can run |
//! | `places` | where a thread waits, for a report |
//!
//! # The states of a thread
//!
//! | state | its entry in [`Threads`] | has the baton | is left by |
//! |---|---|---|---|
//! | spawned | none yet | no | [`Threads::start_next`], once its parent has reached a point |
//! | running | `None` | yes | [`Threads::suspend`], its end, or a halt |
//! | suspended | `Some` | only while it makes the choice | [`Threads::begin_transition`], [`Threads::extend_transition`] or [`Threads::resume`] |
//! | ended | `None` | no | |
//! | halted | `None` | no | |
//!
//! A halted thread is one that would have aborted the process. It stays blocked for good.
//!
//! # Invariants
//!
//! - Only the running thread suspends itself.
//! - When a transition begins, no thread is merely spawned. So a strategy knows the next point of
//!   every thread that has one.
//! - A transition begins at a suspended thread, with one of the options of its point.

mod enabled;
mod places;

use super::execution::Execution;
use super::record::{Footprint, Pending, Pick, Row, Transition};
use crate::check::resource::context;
use crate::sched::{Access, Action, Point, Rules, ThreadId};
use enabled::GuardTest;
use parking_lot::{Mutex, MutexGuard};
use std::sync::Arc;
use std::time::Instant;

/// A thread that waits at a point.
struct Suspended {
    /// The point, which is on that thread's stack.
    point: *const Point<'static>,
    /// What the thread's next transition is known to touch.
    intent: Footprint,
    /// The innermost function with contracts that the thread is in.
    operation: Option<&'static str>,
    holds_a_lock: bool,
    is_unwinding: bool,
    /// What the thread itself found when it tested its guard, as it reached the point.
    own_test: GuardTest,
    /// How often the point's objects had been written by then. Zero if no guard was evaluated.
    writes_at_own_test: u32,
}

// SAFETY: another thread only uses the point while its own is blocked, with the baton's
// synchronisation in between, and only as `Point` allows.
unsafe impl Send for Suspended {}

impl Suspended {
    fn point(&self) -> &Point<'_> {
        // SAFETY: as the caller of `Threads::suspend` promised.
        unsafe { &*self.point }
    }

    /// Records that the thread, which must be the current one, goes on from its point.
    fn pass(self, execution: &mut Execution) {
        let &Point { action, site, code, .. } = self.point();
        // An instrumented test's hook draws its own rows.
        if let Some(rows) = &mut execution.rows
            && code.is_none()
        {
            rows.push(Row {
                thread: execution.current,
                step: Some((action, site)),
                operation: self.operation,
                ..Row::default()
            });
        }
        execution.thread().last_site = Some(site);
        execution.touch_all(self.intent);
    }
}

/// The threads of a schedule, as whoever makes a choice sees them.
pub(crate) struct Threads {
    execution: Arc<Mutex<Execution>>,
    /// An entry for each thread that has been started, by its number.
    suspended: Vec<Option<Suspended>>,
    /// Whether a thread whose guard is false may go on, only to join a queue. If not, it stays at
    /// the start of its block, as if it had yet to arrive.
    pub(super) lets_waits_queue: bool,
    is_drawing: bool,
}

impl Threads {
    pub(super) fn new(execution: Arc<Mutex<Execution>>) -> Self {
        let lets_waits_queue = execution.lock().rules.has(Rules::QUEUES);
        let is_drawing = execution.lock().rows.is_some();
        Self { execution, suspended: Vec::new(), lets_waits_queue, is_drawing }
    }

    pub(super) fn execution(&self) -> MutexGuard<'_, Execution> {
        self.execution.lock()
    }

    /// How many threads have been started.
    pub(crate) fn count(&self) -> u32 {
        self.suspended.len() as u32
    }

    /// The highest number that an object has so far.
    pub(crate) fn last_object(&self) -> u32 {
        self.execution().objects.len() as u32 - 1
    }

    /// Every thread that has been started, whether or not it has ended.
    pub(crate) fn all(&self) -> impl DoubleEndedIterator<Item = ThreadId> + use<> {
        (0..self.count()).map(ThreadId)
    }

    /// Every thread once, starting with number `first`.
    pub(super) fn all_from(&self, first: u32) -> impl Iterator<Item = ThreadId> + use<> {
        (first..self.count()).chain(0..first).map(ThreadId)
    }

    fn get(&self, thread: ThreadId) -> Option<&Suspended> {
        // Spelt out, since each choice asks several times and a debug build inlines nothing.
        let all = self.suspended.as_slice();
        let index = thread.0 as usize;
        if index < all.len()
            && let Some(suspended) = &all[index]
        {
            Some(suspended)
        } else {
            None
        }
    }

    /// What `thread` will do next, if it is suspended.
    pub(crate) fn pending(&self, thread: ThreadId) -> Option<Pending> {
        let &Point { action, site, options, offers_mishaps, code, .. } = self.get(thread)?.point();
        Some(Pending { action, site, options, offers_mishaps, code })
    }

    /// What the next transition of `thread` is known to touch.
    pub(crate) fn intent(&self, thread: ThreadId) -> Option<&Footprint> {
        self.get(thread).map(|suspended| &suspended.intent)
    }

    pub(super) fn is_unwinding(&self, thread: ThreadId) -> bool {
        self.get(thread).is_some_and(|suspended| suspended.is_unwinding)
    }

    pub(super) fn holds_a_lock(&self, thread: ThreadId) -> bool {
        self.get(thread).is_some_and(|suspended| suspended.holds_a_lock)
    }

    /// When the wait of `thread` times out, if it does.
    pub(super) fn deadline(&self, thread: ThreadId) -> Option<Instant> {
        self.get(thread)?.point().deadline
    }

    /// Counts the oldest thread that is merely spawned as running, and returns it.
    pub(super) fn start_next(&mut self) -> ThreadId {
        self.suspended.push(None);
        ThreadId(self.count() - 1)
    }

    /// Records that the calling thread, which has the baton, waits at `point`.
    ///
    /// # Safety
    ///
    /// The point must stay where it is for as long as the thread is suspended.
    pub(super) unsafe fn suspend(&mut self, thread: ThreadId, point: &Point<'_>) {
        let mut locks = Footprint::default();
        let operation = context::with(|context| {
            for held in context.held.as_slice() {
                if let Some(access) = held.hold {
                    locks.add(held.record.object_id(), access);
                }
            }
            context.contracts.last().map(|contract| contract.caller.operation)
        });
        let holds_a_lock = !locks.0.is_empty() || point.action == Action::Hold;
        let mut intent = Footprint::of(point.objects, point.access);

        let mut execution = self.execution();
        debug_assert!(execution.current.0 == thread.0, "only the baton's holder reaches a point");
        if point.action != Action::After {
            execution.go_past_timer();
        }
        if self.is_drawing {
            execution.withdraw_first_poll(point);
        }
        if holds_a_lock {
            touch_held_locks(&mut execution, &mut locks, point.action);
            intent.merge(&locks);
        }
        let carried = &mut execution.thread().carried;
        if !carried.0.is_empty() {
            intent.merge(&std::mem::take(carried));
        }
        let tests_guard =
            point.action == Action::Block && !self.lets_waits_queue && !execution.torn_down;
        drop(execution);

        let own_test = if tests_guard { self.test_guard(point) } else { GuardTest::SKIPPED };
        let writes_at_own_test =
            if own_test.guard.is_some() { self.writes_to(point.objects) } else { 0 };
        let entry = &mut self.suspended[thread.index()];
        debug_assert!(entry.is_none(), "only a running thread is suspended");
        *entry = Some(Suspended {
            point: std::ptr::from_ref(point).cast(),
            intent,
            operation,
            holds_a_lock,
            is_unwinding: std::thread::panicking(),
            own_test,
            writes_at_own_test,
        });
    }

    /// Counts a suspended thread as running, outside any transition. The teardown does that.
    pub(super) fn resume(&mut self, thread: ThreadId) {
        self.take(thread);
    }

    fn take(&mut self, thread: ThreadId) -> Suspended {
        self.suspended[thread.index()].take().expect("only a suspended thread goes on")
    }

    /// The next transition of `thread`, as far as that is known before it is taken.
    pub(super) fn next_transition(&self, thread: ThreadId) -> Option<Transition> {
        let suspended = self.get(thread)?;
        Some(self.transition_from(suspended.point(), thread.into(), suspended.intent.clone()))
    }

    fn transition_from(&self, point: &Point<'_>, pick: Pick, footprint: Footprint) -> Transition {
        let Pick { thread, option, ticks } = pick;
        debug_assert!(option < point.options, "a thread takes one of its point's options");
        Transition {
            thread,
            option,
            ticks,
            action: point.action,
            site: point.site,
            code: point.code,
            footprint,
            is_joint: point.objects.len() > 1,
            is_mishap: point.offers_mishaps && option > 0,
            joined: Vec::new(),
            threads: self.count(),
        }
    }

    /// Makes the picked thread the current one, and returns its transition, which
    /// [`end_transition`](Self::end_transition) completes.
    pub(super) fn begin_transition(&mut self, pick: Pick) -> Transition {
        let thread = pick.thread;
        let time_could_wait = self.is_drawing && self.has_something_sooner(thread);
        let suspended = self.take(thread);
        let transition = self.transition_from(suspended.point(), pick, Footprint::default());

        let execution = &mut *self.execution();
        debug_assert!(!execution.torn_down, "no transition begins after the verdict");
        debug_assert!(
            execution.threads.len() == self.suspended.len(),
            "every thread has been started before a transition begins"
        );
        execution.current = thread;
        execution.transitions += 1;
        execution.has_chosen |= transition.action == Action::Choose;
        execution.time_could_wait = time_could_wait;
        // Testing guards for the choice may have left something here.
        execution.footprint.0.clear();
        execution.joined.clear();
        let record = execution.thread();
        record.early_calls.clear();
        if transition.action == Action::Poll {
            record.awaits.clear();
        }
        suspended.pass(execution);
        transition
    }

    /// Lets the current thread go on from the point that it has just reached, within the same
    /// transition.
    pub(super) fn extend_transition(&mut self, thread: ThreadId) {
        let suspended = self.take(thread);
        suspended.pass(&mut self.execution());
    }

    /// Fills in what the current transition has touched, joined and spawned.
    pub(super) fn end_transition(&self, transition: &mut Transition) {
        let execution = &mut *self.execution();
        transition.footprint = std::mem::take(&mut execution.footprint);
        transition.joined = std::mem::take(&mut execution.joined);
        transition.threads = self.count();
    }
}

/// Makes the locks that a thread holds at a point part of the transition that ends there. Another
/// thread can then be tried while they are held.
fn touch_held_locks(execution: &mut Execution, locks: &mut Footprint, action: Action) {
    // A reader shuts no other reader out, but if it was woken it may keep one asleep.
    if locks.0.iter().any(|(_, access)| *access == Access::Read) {
        execution.needs |= Rules::QUEUES;
    }
    if action == Action::Hold {
        // Not every lock is a block's, but the thread has touched whichever it holds.
        for &(object, _) in &execution.footprint.0 {
            locks.add(object, Access::Write);
        }
    }
    for &(object, access) in &locks.0 {
        execution.touch(object, access);
    }
}
