//! One thread's part in a schedule, from its start to its end.

use super::shared::{BatonSlot, Driver, Engine};
use crate::explore::engine::execution::Execution;
use crate::sched::{self, Access, Action, CallSite, Event, Point, Rules, Scheduler, ThreadId};
use crate::unwind::{contain, forbid};
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{Builder, Thread};

/// What a thread of a scenario knows of itself.
pub(in crate::explore::engine) struct Participant {
    pub(crate) engine: Arc<Engine>,
    pub(crate) thread: ThreadId,
    pub(crate) slot: Arc<BatonSlot>,
}

/// The payload that unwinds the threads of a schedule that is over.
pub(crate) struct TornDown;

/// Ends its thread's part in the scenario. It is made before any thread-local of the user's, and so
/// dropped after them all.
struct LeaveOnExit;

impl Drop for LeaveOnExit {
    fn drop(&mut self) {
        leave();
    }
}

thread_local! {
    // Without a destructor, so that it works inside those of the user's thread-locals.
    static PARTICIPANT: RefCell<ManuallyDrop<Option<Participant>>> =
        const { RefCell::new(ManuallyDrop::new(None)) };
    static LEAVE_ON_EXIT: LeaveOnExit = const { LeaveOnExit };
}

/// Calls `f` with the calling thread's participant. Returns `None` outside a scenario.
pub(in crate::explore::engine) fn participant<R>(f: impl FnOnce(&Participant) -> R) -> Option<R> {
    let _engine = sched::engine_code();
    PARTICIPANT.with(|participant| participant.try_borrow().ok()?.as_ref().map(f))
}

/// Calls `f` with the execution locked. The calling thread must be a scenario's, and `f` must run
/// no user code.
pub(in crate::explore::engine) fn execution<R>(f: impl FnOnce(&mut Execution) -> R) -> R {
    participant(|own| f(&mut own.engine.execution.lock())).expect("a scenario's thread")
}

/// Ends the calling thread's part in the scenario, and passes the baton on.
pub(crate) fn leave() {
    let _engine = sched::engine_code();
    let (engine, thread) =
        participant(|own| (Arc::clone(&own.engine), own.thread)).expect("set at the start");
    let mut execution = engine.execution.lock();
    debug_assert!(execution.current == thread, "only the baton's holder ends");
    let transitions = execution.transitions;
    let record = execution.thread();
    record.returned.get_or_insert(transitions);
    record.ended = Some(transitions);
    drop(execution);
    let next = engine.next(&mut engine.driver.lock());
    sched::install(None);
    PARTICIPANT.with_borrow_mut(|participant| participant.take());
    engine.hand_over(next);
}

impl Engine {
    /// Starts a thread that waits for the baton, and then runs `body`. Only the main thread has no
    /// `site`.
    pub(crate) fn spawn(
        self: &Arc<Self>,
        scheduler: &'static (dyn Scheduler + Sync),
        builder: Builder,
        site: Option<CallSite>,
        body: Box<dyn FnOnce() + Send>,
    ) -> std::io::Result<(ThreadId, Thread)> {
        let participant = self.next_participant();
        let thread = participant.thread;
        let slot = Arc::clone(&participant.slot);
        let handle = builder.spawn(move || participant.run(scheduler, site, body))?;
        // std takes a lock as it sets a thread up. A hooked thread must not find that taken by one
        // whose wake-up the explorer would not see.
        if self.rules.has(Rules::INSTRUMENTED) {
            slot.has_started.park(None);
        }
        let real = handle.thread().clone();
        self.enrol(slot, Some(handle), site);
        Ok((thread, real))
    }

    /// The participant that the next thread is to be. It counts once it has been
    /// [enrolled](Self::enrol).
    pub(crate) fn next_participant(self: &Arc<Self>) -> Participant {
        let thread = ThreadId(self.execution.lock().threads.len() as u32);
        Participant { engine: Arc::clone(self), thread, slot: Arc::default() }
    }

    /// Runs `f` as if the calling thread were the scenario's main thread. `f` must pass no point.
    pub(crate) fn as_participant<R>(
        self: &Arc<Self>,
        scheduler: &'static (dyn Scheduler + Sync),
        f: impl FnOnce() -> R,
    ) -> R {
        let _engine = sched::engine_code();
        let guest =
            Participant { engine: Arc::clone(self), thread: ThreadId::MAIN, slot: Arc::default() };
        // The calling thread may itself belong to an outer scenario.
        let outer_participant = PARTICIPANT.replace(ManuallyDrop::new(Some(guest)));
        let outer_scheduler = sched::current();
        sched::install(Some(scheduler));
        let result = f();
        sched::install(outer_scheduler);
        drop(ManuallyDrop::into_inner(PARTICIPANT.replace(outer_participant)));
        result
    }
}

impl Participant {
    /// The whole life of a thread that the engine has started, up to its thread-local destructors.
    fn run(
        self,
        scheduler: &'static (dyn Scheduler + Sync),
        site: Option<CallSite>,
        body: Box<dyn FnOnce() + Send>,
    ) {
        let engine = Arc::clone(&self.engine);
        if engine.rules.has(Rules::INSTRUMENTED) {
            // The hooks have the thread leave, later than any thread-local could.
            self.slot.has_started.unpark();
        } else {
            LEAVE_ON_EXIT.with(|_| {});
        }
        self.enter(scheduler);
        if let Some(site) = site
            && engine.rules.has(Rules::EDGES)
        {
            sched::stop_unless_version_1(&Point::new(Action::Edge, site));
        }
        if let Err(message) = contain(body) {
            sched::notify(Event::Panicked(&message));
        }
        let mut execution = engine.execution.lock();
        execution.thread().returned = Some(execution.transitions);
    }

    /// Waits for the baton, and makes the calling thread this participant until it [leaves](leave).
    pub(crate) fn enter(self, scheduler: &'static (dyn Scheduler + Sync)) {
        self.slot.baton.park(None);
        PARTICIPANT.with_borrow_mut(|participant| **participant = Some(self));
        sched::install(Some(scheduler));
    }

    /// See [`Scheduler::require_own_thread`].
    pub(crate) fn require_own_thread(&self) {
        // Guards are only tested ahead of time by a thread that is making a choice.
        if self.engine.driver.is_locked() {
            let mut execution = self.engine.execution.lock();
            if execution.is_testing_guard {
                execution.needs |= Rules::QUEUES;
                drop(execution);
                resume_unwind(Box::new(TornDown));
            }
        }
    }

    /// Waits at `point` until this thread is chosen. Returns the option to take, or `None` if the
    /// thread was only chosen to be torn down.
    pub(crate) fn stop_at(&self, point: &Point<'_>) -> Option<u32> {
        self.require_own_thread();
        let mut option = 0;
        forbid(|| option = self.wait_to_be_chosen(point));
        if self.engine.execution.lock().torn_down { None } else { Some(option) }
    }

    /// Passes the baton on, and blocks for good.
    pub(crate) fn halt(&self) -> ! {
        self.require_own_thread();
        forbid(|| {
            let next = self.engine.next(&mut self.engine.driver.lock());
            self.engine.hand_over(next);
            self.slot.baton.park(None);
        });
        unreachable!("a thread that is at no point is never chosen")
    }

    fn wait_to_be_chosen(&self, point: &Point<'_>) -> u32 {
        let mut driver = self.engine.driver.lock();
        let skips_choice = match &self.engine.supervisor {
            Some(supervisor) => supervisor.on_point(self.thread, point),
            None => false,
        };
        // SAFETY: this function does not return until the thread has been chosen, which ends its
        // suspension, and `stop_at` aborts rather than let it unwind.
        unsafe { driver.threads.suspend(self.thread, point) };
        if skips_choice && self.go_straight_on(&mut driver, point) {
            return 0;
        }
        let next = self.engine.next(&mut driver);
        drop(driver);
        match next {
            Some(pick) if pick.thread == self.thread => pick.option,
            _ => {
                self.engine.hand_over(next);
                self.slot.baton.park(None);
                self.slot.option.load(Relaxed)
            }
        }
    }

    /// Makes what follows `point` a part of the current transition, if there is nothing to choose
    /// or to wait for there. Returns whether it has.
    fn go_straight_on(&self, driver: &mut Driver, point: &Point<'_>) -> bool {
        let Driver { threads, steering: Some(steering), .. } = driver else { return false };
        let mut execution = threads.execution();
        let has_spawned = execution.threads.len() > threads.count() as usize;
        if point.options > 1 || point.deadline.is_some() || has_spawned {
            return false;
        }
        // Whether the thread can go on depends on these objects.
        for &object in point.objects {
            execution.touch(object, Access::Read);
        }
        drop(execution);
        if !threads.can_run(self.thread) {
            return false;
        }
        let transition = steering.run.transitions.last_mut().expect("a transition is under way");
        transition.action = point.action;
        transition.site = point.site;
        transition.is_joint = point.objects.len() > 1;
        threads.extend_transition(self.thread);
        true
    }
}
