//! Which threads can run.
//!
//! A suspended thread can run if its point is `free`, and one of these holds:
//!
//! - The point has a deadline, and the thread may time out. Under [`Rules::WHEN_IDLE`] that is once
//!   the deadline has come, and otherwise at any time.
//! - The point is `enabled`. At the start of a block the thread must also do more than join a
//!   queue, unless [`Rules::QUEUES`] or a rotation lets waits queue.
//!
//! Nothing here is cached: each answer comes from the point's closures, at the moment of the
//! choice. They are called without the execution's lock, since they may run a guard.

use super::{Suspended, Threads};
use crate::sched::{Action, ObjectId, Point, Rules, ThreadId};
use crate::unwind::contain;
use std::time::Instant;

/// The result of testing a guard ahead of its block.
#[derive(Clone, Copy)]
pub(super) struct GuardTest {
    /// See [`Point::would_proceed`].
    would_proceed: bool,
    /// What the guard gave. `None` if it was not evaluated, or panicked.
    pub(super) guard: Option<bool>,
}

impl GuardTest {
    /// Stands for the test at a point that needs none.
    pub(super) const SKIPPED: Self = Self { would_proceed: true, guard: None };
}

impl Threads {
    /// Whether `thread` is suspended, and may be chosen.
    pub(crate) fn can_run(&self, thread: ThreadId) -> bool {
        let Some(suspended) = self.get(thread) else { return false };
        let point = suspended.point();
        (point.free)() && (self.may_time_out(thread, point) || self.is_ready(suspended))
    }

    /// Whether `thread` is suspended, and could go on without blocking on a lock or a join.
    pub(crate) fn is_free(&self, thread: ThreadId) -> bool {
        self.get(thread).is_some_and(|suspended| (suspended.point().free)())
    }

    /// Whether a teardown can unwind `thread` although it waits for a lock that is taken.
    pub(crate) fn unwinds_without_lock(&self, thread: ThreadId) -> bool {
        self.get(thread).is_some_and(|suspended| suspended.point().unwinds_without_lock)
    }

    /// Whether the wait of `thread` ends by itself, once enough time has passed.
    pub(crate) fn has_timeout_ahead(&self, thread: ThreadId) -> bool {
        self.deadline(thread).is_some() && self.is_free(thread)
    }

    /// Whether what the thread waits for has happened.
    fn is_ready(&self, suspended: &Suspended) -> bool {
        let point = suspended.point();
        let needs_no_test = self.lets_waits_queue || point.action != Action::Block;
        (point.enabled)() && (needs_no_test || self.would_proceed(suspended))
    }

    fn may_time_out(&self, thread: ThreadId, point: &Point<'_>) -> bool {
        let Some(deadline) = point.deadline else { return false };
        let execution = self.execution();
        if execution.rules.has(Rules::WHEN_IDLE) {
            deadline <= execution.clock.now(thread)
        } else {
            execution.may_time_out_early(thread)
        }
    }

    /// Whether a thread at the start of a block would do more than join a queue.
    ///
    /// Taking a thread whose guard is false to arrive later is sound if only writes change guards.
    /// If a guard is seen to change without one, the search starts again, with real queues.
    fn would_proceed(&self, suspended: &Suspended) -> bool {
        let point = suspended.point();
        let execution = self.execution();
        let is_shared = |object: &ObjectId| {
            execution.objects.get(object.index()).is_some_and(|record| record.has_several_users)
        };
        // No other thread has used the state, so it is as it was. Nor need it be `Send`.
        if !point.objects.iter().any(is_shared) {
            return suspended.own_test.would_proceed;
        }
        drop(execution);
        let test = self.test_guard(point);
        if let Some(now) = test.guard
            && let Some(then) = suspended.own_test.guard
            && now != then
            && suspended.writes_at_own_test == self.writes_to(point.objects)
        {
            self.execution().needs |= Rules::QUEUES;
        }
        test.would_proceed
    }

    /// Tests the guard of a block that has yet to start. Nothing that the guard does is recorded.
    pub(super) fn test_guard(&self, point: &Point<'_>) -> GuardTest {
        let mut execution = self.execution();
        debug_assert!(!execution.is_testing_guard, "a guard that is being tested makes no choice");
        execution.is_testing_guard = true;
        drop(execution);
        // If the guard panics, it will do so again in its block.
        let would_proceed = contain(point.would_proceed).unwrap_or(true);
        let execution = &mut *self.execution();
        execution.is_testing_guard = false;
        GuardTest { would_proceed, guard: execution.guard_result.take() }
    }

    /// How often these objects have been written, in all.
    pub(super) fn writes_to(&self, objects: &[ObjectId]) -> u32 {
        let execution = self.execution();
        // A thread that is unwinding gets this far with another schedule's resource.
        let records = objects.iter().filter_map(|object| execution.objects.get(object.index()));
        records.map(|record| record.writes).sum()
    }

    /// The next deadline, under [`Rules::WHEN_IDLE`]. Time stops there once the main thread has
    /// ended.
    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let execution = self.execution();
        if !execution.rules.has(Rules::WHEN_IDLE) || execution.main_thread().ended.is_some() {
            return None;
        }
        let now = execution.clock.now(ThreadId::MAIN);
        self.all().filter_map(|thread| self.deadline(thread)).filter(|at| *at > now).min()
    }

    /// Moves the clock to the [next deadline](Self::next_deadline), and returns whether there was
    /// one.
    pub(in crate::explore::engine) fn let_time_pass(&self) -> bool {
        let Some(deadline) = self.next_deadline() else { return false };
        self.execution().clock.advance(ThreadId::MAIN, deadline);
        true
    }

    /// Whether a fast machine would run another thread before it fired the timeout of `thread`.
    pub(super) fn has_something_sooner(&self, thread: ThreadId) -> bool {
        let own = self.deadline(thread);
        self.all().filter(|other| *other != thread && self.is_free(*other)).any(|other| {
            let theirs = self.deadline(other);
            self.get(other).is_some_and(|other| self.is_ready(other))
                || theirs.is_some_and(|at| own.is_none_or(|own| at < own))
        })
    }
}
