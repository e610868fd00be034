//! Runs a scenario's threads as coroutines, one step at a time.
//!
//! A transition is what a thread does from one [`Point`] to its next. The threads that it spawns run up
//! to their first point within that transition: starting early only shows their contracts more.

use super::execution::execution;
use super::hooks::{self, Suspension, YIELDER};
use super::stacks::Stacks;
use super::transition::{Footprint, Pending, Row, Transition};
use crate::check::resource::context::{self, Context};
use crate::sched::{self, Action, Event, Point, ThreadId};
use crate::unwind::contain;
use corosensei::{Coroutine, CoroutineResult};
use smallvec::SmallVec;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How often a thread of a failed schedule is resumed before it is abandoned.
const TEARDOWN_STEPS: u32 = 1000;

struct Thread {
    /// `None` once it has finished.
    coroutine: Option<Coroutine<(), Suspension, ()>>,
    point: Suspension,
    context: Context,
    depth: usize,
    unwinding: bool,
}

impl Thread {
    fn point(&self) -> Option<&Point<'_>> {
        // SAFETY: the point is in the frame that called `suspend`, which lasts until the
        // coroutine is resumed. That needs `&mut self`, and replaces the point.
        self.point.map(|point| unsafe { point.cast().as_ref() })
    }

    fn add_locks(&self, footprint: &mut Footprint) {
        for held in &self.context.held {
            held.hold.into_iter().for_each(|access| footprint.add(held.record.object_id(), access));
        }
    }
}

pub(in crate::explore) struct Engine {
    scenario: Arc<dyn Fn() + Send + Sync>,
    /// Counts resumptions, so that another thread can tell if the scenario is stuck.
    heartbeat: Arc<AtomicU64>,
    threads: Vec<Thread>,
    stacks: Stacks,
    /// How many threads could not be unwound, and still occupy their stacks.
    pub(in crate::explore) abandoned: usize,
    /// Whether a thread that could only queue up is allowed to.
    pub(in crate::explore) literal: bool,
}

impl Engine {
    pub(in crate::explore) fn new(
        scenario: Arc<dyn Fn() + Send + Sync>,
        heartbeat: Arc<AtomicU64>,
    ) -> Self {
        Self {
            scenario,
            heartbeat,
            threads: Vec::new(),
            stacks: Stacks::default(),
            abandoned: 0,
            literal: false,
        }
    }

    /// Starts a schedule, and runs its threads up to the first choice.
    pub(in crate::explore) fn begin(&mut self, calls_are_points: bool, drawing: bool) {
        let scenario = Arc::clone(&self.scenario);
        let main = move || {
            if let Err(message) = contain(&*scenario) {
                sched::notify(Event::Panicked(&message));
            }
        };
        execution(|execution| {
            execution.reset(calls_are_points, drawing);
            execution.add_thread(None, Box::new(main));
        });
        hooks::set_active(true);
        self.start_spawned();
    }

    pub(in crate::explore) fn thread_count(&self) -> u32 {
        self.threads.len() as u32
    }

    pub(in crate::explore) fn threads(&self) -> impl DoubleEndedIterator<Item = ThreadId> + use<> {
        (0..self.thread_count()).map(ThreadId)
    }

    /// Every thread once, starting with number `first`.
    pub(in crate::explore) fn threads_from(
        &self,
        first: u32,
    ) -> impl Iterator<Item = ThreadId> + use<> {
        (first..self.thread_count()).chain(0..first).map(ThreadId)
    }

    pub(in crate::explore) fn is_finished(&self, thread: ThreadId) -> bool {
        self.threads[thread.index()].coroutine.is_none()
    }

    pub(in crate::explore) fn is_unwinding(&self, thread: ThreadId) -> bool {
        self.threads[thread.index()].unwinding
    }

    pub(in crate::explore) fn holds_a_lock(&self, thread: ThreadId) -> bool {
        self.threads[thread.index()].context.held.iter().any(|held| held.hold.is_some())
    }

    pub(in crate::explore) fn pending(&self, thread: ThreadId) -> Option<Pending> {
        let point = self.threads.get(thread.index())?.point()?;
        Some(Pending { action: point.action, site: point.site })
    }

    pub(in crate::explore) fn operation(&self, thread: ThreadId) -> Option<&'static str> {
        self.threads[thread.index()]
            .context
            .contracts
            .last()
            .map(|contract| contract.caller.operation)
    }

    /// What the thread's next step is known to touch.
    pub(in crate::explore) fn intent(&self, thread: ThreadId) -> Footprint {
        let (thread, mut footprint) = (&self.threads[thread.index()], Footprint::default());
        if let Some(point) = thread.point() {
            point.objects.iter().for_each(|object| footprint.add(*object, point.access));
            thread.add_locks(&mut footprint);
        }
        footprint
    }

    pub(in crate::explore) fn can_run(&self, thread: ThreadId) -> bool {
        let Some(point) = self.threads.get(thread.index()).and_then(Thread::point) else {
            return false;
        };
        if !(point.free)() || !((point.enabled)() || point.deadline.is_some()) {
            return false;
        }
        execution(|execution| execution.evaluating = true);
        // If the guard panics, it will do so again in its own thread.
        let useful =
            self.literal || point.deadline.is_some() || contain(point.useful).unwrap_or(true);
        execution(|execution| execution.evaluating = false);
        useful
    }

    /// The thread's next step, as far as that is known before it is taken.
    pub(in crate::explore) fn next_step(&self, thread: ThreadId) -> Option<Transition> {
        let point = self.threads[thread.index()].point()?;
        Some(Transition {
            thread,
            action: point.action,
            footprint: self.intent(thread),
            is_joint: point.objects.len() > 1,
            joined: SmallVec::new(),
            threads: self.thread_count(),
        })
    }

    pub(in crate::explore) fn step(&mut self, thread: ThreadId) -> Transition {
        let (mut step, Pending { action, site }) =
            self.next_step(thread).zip(self.pending(thread)).expect("a thread that can run");
        let operation = self.operation(thread);
        execution(|execution| {
            execution.footprint = std::mem::take(&mut step.footprint);
            execution.joined.clear();
            execution.threads[thread.index()].early_calls.clear();
            if action == Action::Poll {
                execution.threads[thread.index()].awaits.clear();
            }
            if let Some(rows) = &mut execution.rows {
                rows.push(Row { thread, step: Some((action, site)), operation, notes: Vec::new() });
            }
        });
        self.resume(thread);
        self.start_spawned();
        let (footprint, joined) = execution(|execution| {
            (std::mem::take(&mut execution.footprint), std::mem::take(&mut execution.joined))
        });
        Transition { footprint, joined, threads: self.thread_count(), ..step }
    }

    /// Adds a row for each thread that waits without having queued, and so without a step.
    pub(in crate::explore) fn draw_blocked(&self) {
        for thread in self.threads() {
            if let Some(Pending { action: Action::Block, site }) = self.pending(thread) {
                let (step, operation) = (Some((Action::Block, site)), self.operation(thread));
                let row = || Row { thread, step, operation, notes: vec!["waits".to_owned()] };
                execution(|execution| execution.rows.iter_mut().for_each(|rows| rows.push(row())));
            }
        }
    }

    /// Ends the schedule. Threads that have not finished are unwound, where they can be.
    pub(in crate::explore) fn end(&mut self) {
        execution(|execution| execution.torn_down = true);
        for _ in 0..TEARDOWN_STEPS {
            let mut progress = false;
            for thread in self.threads().rev() {
                if self.threads[thread.index()].point().is_some_and(|point| (point.free)()) {
                    self.resume(thread);
                    self.start_spawned();
                    progress = true;
                }
            }
            if !progress {
                break;
            }
        }
        self.abandon_the_rest();
    }

    fn abandon_the_rest(&mut self) {
        for thread in self.threads.drain(..).filter(|thread| thread.coroutine.is_some()) {
            // Others may still borrow from its stack, and it may be in the middle of a destructor.
            std::mem::forget(thread);
            self.abandoned += 1;
        }
        execution(|execution| execution.schedule.ended.store(true, Relaxed));
        hooks::set_active(false);
    }

    fn start_spawned(&mut self) {
        while execution(|execution| !execution.unstarted.is_empty()) {
            for body in execution(|execution| std::mem::take(&mut execution.unstarted)) {
                let stack = self.stacks.take();
                let coroutine = Coroutine::with_stack(stack, move |yielder, ()| {
                    YIELDER.set(yielder);
                    // Threads catch their own panics, so this is one from dropping a result.
                    if let Err(message) = contain(body) {
                        sched::notify(Event::Panicked(&message));
                    }
                    YIELDER.set(std::ptr::null());
                });
                self.threads.push(Thread {
                    coroutine: Some(coroutine),
                    point: None,
                    context: Context::new(),
                    depth: 0,
                    unwinding: false,
                });
                self.resume(ThreadId(self.thread_count() - 1));
            }
        }
    }

    fn resume(&mut self, number: ThreadId) {
        self.heartbeat.store(self.heartbeat.load(Relaxed) + 1, Relaxed);
        let thread = &mut self.threads[number.index()];
        execution(|execution| {
            execution.current = number;
            execution.suspended_panics -= u32::from(thread.unwinding);
        });
        thread.point = None;
        context::with(|context| std::mem::swap(context, &mut thread.context));
        crate::wait::deferred::swap_depth(&mut thread.depth);
        let result = thread.coroutine.as_mut().expect("not finished").resume(());
        context::with(|context| std::mem::swap(context, &mut thread.context));
        crate::wait::deferred::swap_depth(&mut thread.depth);
        match result {
            CoroutineResult::Yield(point) => thread.point = point,
            CoroutineResult::Return(()) => {
                self.stacks.give_back(thread.coroutine.take().expect("resumed above").into_stack());
            }
        }
        execution(|execution| {
            thread.unwinding = thread.coroutine.is_some() && execution.is_unwinding();
            execution.threads[number.index()].may_be_unwinding = thread.unwinding;
            execution.suspended_panics += u32::from(thread.unwinding);
            thread.add_locks(&mut execution.footprint);
        });
    }
}

/// Threads are only left if the engine itself has panicked. Dropping them would unwind a scope's
/// owner before the threads that borrow from it.
impl Drop for Engine {
    fn drop(&mut self) {
        self.abandon_the_rest();
        execution(|execution| execution.has_abandoned = self.abandoned > 0);
    }
}
