//! The suspended threads, and which of them can run.

use super::execution::Execution;
use super::record::{Footprint, Pending, Pick, Row, Transition};
use crate::check::report::{Origin, ThreadName};
use crate::check::resource::context;
use crate::sched::{Access, Action, ObjectId, Point, Rules, ThreadId};
use crate::unwind::contain;
use parking_lot::{Mutex, MutexGuard};
use std::sync::Arc;
use std::time::Instant;

/// A thread that waits at a point.
struct Suspended {
    /// On that thread's stack.
    point: *const Point<'static>,
    /// What its next transition is known to touch.
    intent: Footprint,
    operation: Option<&'static str>,
    holds_a_lock: bool,
    is_unwinding: bool,
    /// What the point's `useful` gave on its own thread.
    was_useful: bool,
    /// What its guard gave there, and how often its objects had been written by then.
    foreseen: Option<(bool, u32)>,
}

// SAFETY: another thread only uses the point while its own is blocked, with the baton's
// synchronisation in between, and only as `Point` allows.
unsafe impl Send for Suspended {}

impl Suspended {
    fn point(&self) -> &Point<'_> {
        // SAFETY: as the caller of `Threads::suspend` promised.
        unsafe { &*self.point }
    }

    /// Its thread must be the current one.
    fn pass(self, execution: &mut Execution) {
        // A hook draws its own rows.
        if let Some(rows) = execution.rows.as_mut().filter(|_| self.point().code.is_none()) {
            let step = Some((self.point().action, self.point().site));
            let (thread, operation) = (execution.current, self.operation);
            rows.push(Row { thread, step, operation, ..Row::default() });
        }
        execution.thread().last_site = Some(self.point().site);
        execution.touch_all(self.intent);
    }
}

pub(crate) struct Threads {
    execution: Arc<Mutex<Execution>>,
    /// `None` for a thread that is running, has finished, or has been given up.
    suspended: Vec<Option<Suspended>>,
    /// Whether a thread that could only queue up is allowed to.
    pub(super) literal: bool,
    is_drawing: bool,
}

impl Threads {
    pub(super) fn new(execution: Arc<Mutex<Execution>>) -> Self {
        let literal = execution.lock().rules.has(Rules::QUEUES);
        let is_drawing = execution.lock().rows.is_some();
        Self { execution, suspended: Vec::new(), literal, is_drawing }
    }

    pub(super) fn execution(&self) -> MutexGuard<'_, Execution> {
        self.execution.lock()
    }

    /// Counts one more thread as started, and returns it.
    pub(super) fn add(&mut self) -> ThreadId {
        self.suspended.push(None);
        ThreadId(self.count() - 1)
    }

    pub(crate) fn count(&self) -> u32 {
        self.suspended.len() as u32
    }

    /// How many objects have been numbered.
    pub(crate) fn objects(&self) -> u32 {
        self.execution().objects.len() as u32 - 1
    }

    pub(crate) fn all(&self) -> impl DoubleEndedIterator<Item = ThreadId> + use<> {
        (0..self.count()).map(ThreadId)
    }

    /// Every thread once, starting with number `first`.
    pub(super) fn all_from(&self, first: u32) -> impl Iterator<Item = ThreadId> + use<> {
        (first..self.count()).chain(0..first).map(ThreadId)
    }

    fn get(&self, thread: ThreadId) -> Option<&Suspended> {
        // Spelt out, since each step asks several times and a debug build inlines nothing.
        let (all, index) = (self.suspended.as_slice(), thread.0 as usize);
        if index < all.len()
            && let Some(suspended) = &all[index]
        {
            Some(suspended)
        } else {
            None
        }
    }

    /// Records that the calling thread, which has the baton, waits at `point`.
    ///
    /// # Safety
    ///
    /// The point must stay where it is until the thread has been passed to `resume`.
    pub(super) unsafe fn suspend(&mut self, thread: ThreadId, point: &Point<'_>) {
        let mut locks = Footprint::default();
        let operation = context::with(|context| {
            for held in context.held.as_slice() {
                held.hold.into_iter().for_each(|hold| locks.add(held.record.object_id(), hold));
            }
            context.contracts.last().map(|contract| contract.caller.operation)
        });
        let holds_a_lock = !locks.0.is_empty() || point.action == Action::Hold;
        let mut intent = Footprint::of(point.objects, point.access);
        let mut execution = self.execution();
        if point.action != Action::After {
            execution.go_past_timer();
        }
        if self.is_drawing {
            execution.withdraw_first_poll(point);
        }
        if holds_a_lock {
            // A reader shuts no other reader out, but if it was woken it may keep one asleep.
            if locks.0.iter().any(|(_, hold)| *hold == Access::Read) {
                execution.needs |= Rules::QUEUES;
            }
            if point.action == Action::Hold {
                // Not every lock is a block's, but the thread has touched whichever it holds.
                execution.footprint.0.iter().for_each(|&(id, _)| locks.add(id, Access::Write));
            }
            locks.0.iter().for_each(|&(object, access)| execution.touch(object, access));
            intent.merge(&locks);
        }
        let carried = &mut execution.thread().carried;
        if !carried.0.is_empty() {
            intent.merge(&std::mem::take(carried));
        }
        let asks = point.action == Action::Block && !self.literal && !execution.torn_down;
        drop(execution);
        let (was_useful, guard) = if asks { self.foresee(point) } else { (true, None) };
        self.suspended[thread.index()] = Some(Suspended {
            point: std::ptr::from_ref(point).cast(),
            intent,
            operation,
            holds_a_lock,
            is_unwinding: std::thread::panicking(),
            was_useful,
            foreseen: guard.map(|holds| (holds, self.version(point.objects))),
        });
    }

    pub(super) fn resume(&mut self, thread: ThreadId) {
        self.suspended[thread.index()] = None;
    }

    fn version(&self, objects: &[ObjectId]) -> u32 {
        let execution = self.execution();
        // A thread that is unwinding gets this far with another schedule's resource.
        objects
            .iter()
            .filter_map(|object| Some(execution.objects.get(object.index())?.writes))
            .sum()
    }

    /// Whether going on would be useful, and what the guard gave if it was asked.
    fn foresee(&self, point: &Point<'_>) -> (bool, Option<bool>) {
        self.execution().foresight = Some(None);
        // If the guard panics, it will do so again in its block.
        let useful = contain(point.would_proceed).unwrap_or(true);
        (useful, self.execution().foresight.take().flatten())
    }

    /// Taking a thread whose guard is false to arrive later is sound if only writes change guards.
    /// One that changes by itself has the search start again, with real queues.
    fn is_useful(&self, suspended: &Suspended) -> bool {
        let (point, execution) = (suspended.point(), self.execution());
        let is_shared = |object: &ObjectId| {
            execution.objects.get(object.index()).is_some_and(|record| record.has_several_users)
        };
        if !point.objects.iter().any(is_shared) {
            return suspended.was_useful;
        }
        drop(execution);
        let (useful, guard) = self.foresee(point);
        if let Some((now, (then, version))) = guard.zip(suspended.foreseen)
            && (now != then && version == self.version(point.objects))
        {
            self.execution().needs |= Rules::QUEUES;
        }
        useful
    }

    pub(crate) fn pending(&self, thread: ThreadId) -> Option<Pending> {
        let &Point { action, site, options, offers_mishaps, code, .. } = self.get(thread)?.point();
        Some(Pending { action, site, options, offers_mishaps, code })
    }

    pub(super) fn is_unwinding(&self, thread: ThreadId) -> bool {
        self.get(thread).is_some_and(|suspended| suspended.is_unwinding)
    }

    pub(super) fn holds_a_lock(&self, thread: ThreadId) -> bool {
        self.get(thread).is_some_and(|suspended| suspended.holds_a_lock)
    }

    pub(super) fn operation(&self, thread: ThreadId) -> Option<&'static str> {
        self.get(thread)?.operation
    }

    pub(super) fn deadline(&self, thread: ThreadId) -> Option<Instant> {
        self.get(thread)?.point().deadline
    }

    /// What the thread's next step is known to touch.
    pub(crate) fn intent(&self, thread: ThreadId) -> Option<&Footprint> {
        self.get(thread).map(|suspended| &suspended.intent)
    }

    /// Whether it could go on without blocking on a lock or a join.
    pub(super) fn is_free(&self, thread: ThreadId) -> bool {
        self.get(thread).is_some_and(|suspended| (suspended.point().free)())
    }

    /// Whether the thread's wait ends by itself, once enough time has passed.
    pub(crate) fn has_timeout_ahead(&self, thread: ThreadId) -> bool {
        self.deadline(thread).is_some() && self.is_free(thread)
    }

    pub(crate) fn can_run(&self, thread: ThreadId) -> bool {
        let Some(suspended) = self.get(thread) else { return false };
        let point = suspended.point();
        (point.free)() && (self.may_time_out(thread, point) || self.is_ready(suspended))
    }

    /// Whether what it waits for has happened.
    fn is_ready(&self, suspended: &Suspended) -> bool {
        let point = suspended.point();
        let needs_no_guess = self.literal || point.action != Action::Block;
        (point.enabled)() && (needs_no_guess || self.is_useful(suspended))
    }

    fn may_time_out(&self, thread: ThreadId, point: &Point<'_>) -> bool {
        let Some(deadline) = point.deadline else { return false };
        let execution = self.execution();
        match execution.rules.has(Rules::WHEN_IDLE) {
            true => deadline <= execution.clock.now(thread),
            false => execution.may_hurry(thread),
        }
    }

    /// The next deadline, if time only moves when no thread can run, and has not stopped.
    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let execution = self.execution();
        let moves = execution.rules.has(Rules::WHEN_IDLE) && execution.threads[0].ended.is_none();
        let now = moves.then(|| execution.clock.now(ThreadId::MAIN))?;
        self.all().filter_map(|thread| self.deadline(thread)).filter(|at| *at > now).min()
    }

    /// Moves the clock to that deadline, and says whether there was one.
    pub(super) fn let_time_pass(&self) -> bool {
        let next = self.next_deadline();
        next.inspect(|next| self.execution().clock.advance(ThreadId::MAIN, *next)).is_some()
    }

    /// The thread's next step, as far as that is known before it is taken.
    pub(super) fn next_step(&self, thread: ThreadId) -> Option<Transition> {
        let suspended = self.get(thread)?;
        Some(self.step_from(suspended.point(), thread.into(), suspended.intent.clone()))
    }

    fn step_from(&self, point: &Point<'_>, pick: Pick, footprint: Footprint) -> Transition {
        let Pick { thread, option, ticks } = pick;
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
            joined: Default::default(),
            threads: self.count(),
        }
    }

    /// Starts a transition. `end_step` completes it.
    pub(super) fn begin_step(&mut self, pick: Pick) -> Transition {
        let thread = pick.thread;
        let could_wait = self.is_drawing && self.has_something_sooner(thread);
        let suspended = self.suspended[thread.index()].take().expect("a thread that can run");
        let step = self.step_from(suspended.point(), pick, Footprint::default());
        let execution = &mut *self.execution();
        (execution.current, execution.transitions) = (thread, execution.transitions + 1);
        execution.time_could_wait = could_wait;
        execution.footprint.0.clear();
        execution.joined.clear();
        let record = execution.thread();
        record.early_calls.clear();
        if step.action == Action::Poll {
            record.awaits.clear();
        }
        suspended.pass(execution);
        step
    }

    /// Makes what the thread's point leads to a part of the current transition.
    pub(super) fn pass(&mut self, thread: ThreadId) {
        let suspended = self.suspended[thread.index()].take().expect("it is suspended");
        suspended.pass(&mut self.execution());
    }

    pub(super) fn end_step(&self, step: &mut Transition) {
        let execution = &mut *self.execution();
        step.footprint = std::mem::take(&mut execution.footprint);
        (step.joined, step.threads) = (std::mem::take(&mut execution.joined), self.count());
    }

    /// Whether a fast machine would run another thread before it fired this one's timeout.
    fn has_something_sooner(&self, thread: ThreadId) -> bool {
        let own = self.deadline(thread);
        self.all().filter(|other| *other != thread && self.is_free(*other)).any(|other| {
            let theirs = self.deadline(other);
            self.get(other).is_some_and(|other| self.is_ready(other))
                || theirs.is_some_and(|at| own.is_none_or(|own| at < own))
        })
    }

    /// Whether the thread is a pending task that waits for no resource.
    pub(super) fn awaits_only_a_waker(&self, thread: ThreadId) -> bool {
        self.pending(thread).is_some_and(|next| next.action == Action::Poll)
            && self.execution().threads[thread.index()].awaits.is_empty()
    }

    /// Where the thread waits: at its point, or in each block that its task awaits.
    pub(crate) fn places(&self, thread: ThreadId) -> Vec<String> {
        let Some(pending) = self.pending(thread) else { return Vec::new() };
        if pending.code.is_some() {
            let call = self.execution().threads[thread.index()].last_call.clone();
            let thread = ThreadName::Explored(thread);
            return Vec::from_iter(
                call.map(|(at, name)| format!("{at}, on {thread}, in `{name}`")),
            );
        }
        let mut places = self.execution().threads[thread.index()].awaits.clone();
        if pending.action != Action::Poll || places.is_empty() {
            places = vec![(pending.site, self.operation(thread))];
        }
        let origin =
            |(site, operation)| Origin { site, thread: ThreadName::Explored(thread), operation };
        places.into_iter().map(|place| origin(place).to_string()).collect()
    }

    /// Adds a row for each thread whose wait has none: it has not queued, or it awaits a waker.
    pub(super) fn draw_blocked(&self) {
        for thread in self.all().filter(|_| self.is_drawing) {
            let (step, note) = match self.pending(thread) {
                Some(Pending { action: Action::Block, site, .. }) => {
                    (Some((Action::Block, site)), "waits")
                }
                _ if self.awaits_only_a_waker(thread) => (None, "is never woken"),
                _ => continue,
            };
            let (operation, notes) = (self.operation(thread), vec![note.to_owned()]);
            if let Some(rows) = &mut self.execution().rows {
                rows.push(Row { thread, step, operation, notes, ..Row::default() });
            }
        }
    }
}
