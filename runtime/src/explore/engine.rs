//! Runs a scenario's threads as coroutines, one step at a time.
//!
//! A step is what a thread does from one [`Point`] to its next. The threads that it spawns run up
//! to their first point within that step: starting early only shows their contracts more.

use super::hooks::{self, Footprint, ledger};
use super::stacks::Stacks;
use super::table::Row;
use crate::check::Site;
use crate::check::context::{self, Context};
use crate::sched::{self, Access, Action, Event, Point};
use crate::unwind::contain;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use smallvec::SmallVec;
use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How often a thread of a failed schedule is resumed before it is abandoned.
const TEARDOWN_STEPS: u32 = 1000;

/// The point at which a thread is suspended, on that thread's stack. `None` is for good.
type Suspension = Option<NonNull<Point<'static>>>;

thread_local! {
    static YIELDER: Cell<*const Yielder<(), Suspension>> = const { Cell::new(std::ptr::null()) };
}

/// Returns to the engine from the running thread.
pub(super) fn suspend(point: Option<&Point<'_>>) {
    let yielder = YIELDER.replace(std::ptr::null());
    // SAFETY: the cell is null, or holds the running coroutine's yielder, which lives on that
    // coroutine's stack: it is set as one starts or resumes, and cleared as it stops.
    let running = unsafe { yielder.as_ref() }.expect("called by a scenario's thread");
    running.suspend(point.map(|point| NonNull::from(point).cast()));
    YIELDER.set(yielder);
}

struct Thread {
    /// `None` once it has finished.
    coroutine: Option<Coroutine<(), Suspension, ()>>,
    point: Suspension,
    context: Context,
    unwinding: bool,
}

impl Thread {
    fn point(&self) -> Option<&Point<'_>> {
        // SAFETY: the point is in the frame that called `suspend`, which lasts until the
        // coroutine is resumed. That needs `&mut self`, and replaces the point.
        self.point.map(|point| unsafe { point.cast().as_ref() })
    }

    fn add_locks(&self, footprint: &mut Footprint) {
        for held in self.context.held.iter().filter(|held| held.exclusive) {
            footprint.add(held.monitor.index(), Access::Write);
        }
    }
}

/// What a suspended thread will do next.
#[derive(Clone, Copy)]
pub(super) struct Pending {
    pub(super) action: Action,
    pub(super) site: Site,
}

#[derive(Clone)]
pub(super) struct Step {
    pub(super) thread: u32,
    pub(super) action: Action,
    pub(super) footprint: Footprint,
    /// Whether it needs several resources before it can start.
    pub(super) is_joint: bool,
    pub(super) joined: SmallVec<[u32; 2]>,
    /// How many threads had been spawned by its end.
    pub(super) threads: u32,
}

pub(super) struct Engine {
    scenario: Arc<dyn Fn() + Send + Sync>,
    pulse: Arc<AtomicU64>,
    threads: Vec<Thread>,
    stacks: Stacks,
    /// How many threads could not be unwound, and still occupy their stacks.
    pub(super) abandoned: usize,
    /// Whether a thread that could only queue up is allowed to.
    pub(super) literal: bool,
}

impl Engine {
    pub(super) fn new(scenario: Arc<dyn Fn() + Send + Sync>, pulse: Arc<AtomicU64>) -> Self {
        Self {
            scenario,
            pulse,
            threads: Vec::new(),
            stacks: Stacks::default(),
            abandoned: 0,
            literal: false,
        }
    }

    /// Starts a schedule, and runs its threads up to the first choice.
    pub(super) fn begin(&mut self, calls_are_choices: bool, drawing: bool) {
        let scenario = Arc::clone(&self.scenario);
        let main = move || {
            if let Err(message) = contain(&*scenario) {
                sched::record(Event::Panicked(&message));
            }
        };
        ledger(|ledger| {
            ledger.reset(calls_are_choices, drawing);
            ledger.add_thread(None, Box::new(main));
        });
        hooks::set_active(true);
        self.start_spawned();
    }

    pub(super) fn thread_count(&self) -> u32 {
        self.threads.len() as u32
    }

    pub(super) fn is_finished(&self, thread: u32) -> bool {
        self.threads[thread as usize].coroutine.is_none()
    }

    pub(super) fn is_unwinding(&self, thread: u32) -> bool {
        self.threads[thread as usize].unwinding
    }

    pub(super) fn holds_a_lock(&self, thread: u32) -> bool {
        self.threads[thread as usize].context.held.iter().any(|held| held.exclusive)
    }

    pub(super) fn pending(&self, thread: u32) -> Option<Pending> {
        let point = self.threads.get(thread as usize)?.point()?;
        Some(Pending { action: point.action, site: point.site })
    }

    pub(super) fn operation(&self, thread: u32) -> Option<&'static str> {
        self.threads[thread as usize].context.contracts.last().map(|contract| contract.operation)
    }

    /// What the thread's next step is known to touch.
    pub(super) fn intent(&self, thread: u32) -> Footprint {
        let (thread, mut footprint) = (&self.threads[thread as usize], Footprint::default());
        if let Some(point) = thread.point() {
            point.objects.iter().for_each(|object| footprint.add(*object, point.access));
            thread.add_locks(&mut footprint);
        }
        footprint
    }

    pub(super) fn can_run(&self, thread: u32) -> bool {
        let Some(point) = self.threads.get(thread as usize).and_then(Thread::point) else {
            return false;
        };
        if !(point.free)() || !(point.enabled)() {
            return false;
        }
        ledger(|ledger| ledger.evaluating = true);
        // If the guard panics, it will do so again in its own thread.
        let useful = self.literal || contain(point.useful).unwrap_or(true);
        ledger(|ledger| ledger.evaluating = false);
        useful
    }

    /// The thread's next step, as far as that is known before it is taken.
    pub(super) fn next_step(&self, thread: u32) -> Option<Step> {
        let point = self.threads[thread as usize].point()?;
        Some(Step {
            thread,
            action: point.action,
            footprint: self.intent(thread),
            is_joint: point.objects.len() > 1,
            joined: SmallVec::new(),
            threads: self.thread_count(),
        })
    }

    pub(super) fn step(&mut self, thread: u32) -> Step {
        let (mut step, Pending { action, site }) =
            self.next_step(thread).zip(self.pending(thread)).expect("a thread that can run");
        let operation = self.operation(thread);
        ledger(|ledger| {
            ledger.footprint = std::mem::take(&mut step.footprint);
            ledger.joined.clear();
            ledger.threads[thread as usize].turns += 1;
            if action == Action::Poll {
                ledger.threads[thread as usize].awaits.clear();
            }
            if let Some(rows) = &mut ledger.rows {
                rows.push(Row { thread, step: Some((action, site)), operation, notes: Vec::new() });
            }
        });
        self.resume(thread);
        self.start_spawned();
        let (footprint, joined) = ledger(|ledger| {
            (std::mem::take(&mut ledger.footprint), std::mem::take(&mut ledger.joined))
        });
        Step { footprint, joined, threads: self.thread_count(), ..step }
    }

    /// Adds a row for each thread that waits without having queued, and so without a step.
    pub(super) fn draw_blocked(&self) {
        for thread in 0..self.thread_count() {
            if let Some(Pending { action: Action::Block, site }) = self.pending(thread) {
                let (step, operation) = (Some((Action::Block, site)), self.operation(thread));
                let row = || Row { thread, step, operation, notes: vec!["waits".to_owned()] };
                ledger(|ledger| ledger.rows.iter_mut().for_each(|rows| rows.push(row())));
            }
        }
    }

    /// Ends the schedule. Threads that have not finished are unwound, where they can be.
    pub(super) fn end(&mut self) {
        ledger(|ledger| ledger.torn_down = true);
        for _ in 0..TEARDOWN_STEPS {
            let mut progress = false;
            for thread in (0..self.thread_count()).rev() {
                if self.threads[thread as usize].point().is_some_and(|point| (point.free)()) {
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
        ledger(|ledger| ledger.schedule.ended.store(true, Relaxed));
        hooks::set_active(false);
    }

    fn start_spawned(&mut self) {
        while ledger(|ledger| !ledger.unstarted.is_empty()) {
            for body in ledger(|ledger| std::mem::take(&mut ledger.unstarted)) {
                let stack = self.stacks.take();
                let coroutine = Coroutine::with_stack(stack, move |yielder, ()| {
                    YIELDER.set(yielder);
                    // Threads catch their own panics, so this is one from dropping a result.
                    if let Err(message) = contain(body) {
                        sched::record(Event::Panicked(&message));
                    }
                    YIELDER.set(std::ptr::null());
                });
                self.threads.push(Thread {
                    coroutine: Some(coroutine),
                    point: None,
                    context: Context::new(),
                    unwinding: false,
                });
                self.resume(self.thread_count() - 1);
            }
        }
    }

    fn resume(&mut self, number: u32) {
        self.pulse.store(self.pulse.load(Relaxed) + 1, Relaxed);
        let thread = &mut self.threads[number as usize];
        ledger(|ledger| {
            ledger.current = number;
            ledger.suspended_panics -= u32::from(thread.unwinding);
        });
        thread.point = None;
        context::with(|context| std::mem::swap(context, &mut thread.context));
        let result = thread.coroutine.as_mut().expect("not finished").resume(());
        context::with(|context| std::mem::swap(context, &mut thread.context));
        match result {
            CoroutineResult::Yield(point) => thread.point = point,
            CoroutineResult::Return(()) => {
                self.stacks.give_back(thread.coroutine.take().expect("resumed above").into_stack());
            }
        }
        ledger(|ledger| {
            thread.unwinding = thread.coroutine.is_some() && ledger.is_unwinding();
            ledger.threads[number as usize].may_be_unwinding = thread.unwinding;
            ledger.suspended_panics += u32::from(thread.unwinding);
            thread.add_locks(&mut ledger.footprint);
        });
    }
}

/// Threads are only left if the engine itself has panicked. Dropping them would unwind a scope's
/// owner before the threads that borrow from it.
impl Drop for Engine {
    fn drop(&mut self) {
        self.abandon_the_rest();
        ledger(|ledger| ledger.has_abandoned = self.abandoned > 0);
    }
}
