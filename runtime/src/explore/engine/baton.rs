//! Starts, suspends and resumes a scenario's threads.
//!
//! A thread that reaches a point makes the next choice itself, so going on costs no switch. The
//! threads that it has spawned first run up to their own first points, as part of its transition.

use super::execution::{Execution, ThreadRecord};
use super::record::Pick;
use super::steering::Steering;
use super::supervisor::Supervisor;
use super::threads::Threads;
use crate::sched::{self, Action, CallSite, Event, Point, Rules, Scheduler, ThreadId};
use crate::unwind::{contain, forbid};
use crate::wait::Parker;
use parking_lot::Mutex;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::thread::{Builder, JoinHandle, Thread};

/// How many points the threads of a finished schedule may pass before they are abandoned.
const TEARDOWN_STEPS: u32 = 10_000;

/// What the threads of one schedule share with each other, and with the thread that waits for them.
pub(super) struct Engine {
    pub(super) execution: Arc<Mutex<Execution>>,
    /// These two never change, and are asked for at every step, so they are kept outside its lock.
    pub(super) rules: Rules,
    pub(super) is_drawing: bool,
    pub(super) supervisor: Option<Arc<dyn Supervisor>>,
    /// Only the baton's holder locks it, and before `execution` if it needs both.
    pub(super) driver: Mutex<Driver>,
    /// Each thread's way to be given the baton, and to be joined.
    pub(super) slots: Mutex<Vec<(Arc<BatonSlot>, Handle)>>,
    /// Unparked when nobody has the baton: at the verdict, and after the teardown.
    pub(super) idle: Parker,
    /// Counts the points that are passed, so that another thread can tell if the scenario is stuck.
    pub(super) heartbeat: AtomicU64,
    /// What to print if the process aborts.
    pub(super) last_words: Mutex<String>,
    /// Set while a thread that aborts waits for that to be printed.
    pub(super) is_aborting: AtomicBool,
}

/// `None` for a thread that instrumented code has started.
type Handle = Option<JoinHandle<()>>;

pub(super) struct Driver {
    pub(super) threads: Threads,
    /// `None` during the teardown.
    pub(super) steering: Option<Steering>,
    teardown_steps: u32,
}

#[derive(Default)]
pub(super) struct BatonSlot {
    baton: Parker,
    /// The option that its thread is to take.
    option: AtomicU32,
    /// Unparked once std has set its thread up.
    has_started: Parker,
}

/// The calling thread, as a participant of a scenario.
pub(super) struct Participant {
    pub(super) engine: Arc<Engine>,
    pub(super) thread: ThreadId,
    pub(super) slot: Arc<BatonSlot>,
}

/// The payload that unwinds the threads of a schedule that is over.
pub(super) struct TornDown;

/// Ends its thread's part in the scenario. It is made before any thread-local of the user's, and so
/// dropped after them all.
struct Exit;

thread_local! {
    // Without a destructor, so that it works inside those of the user's thread-locals.
    static PARTICIPANT: RefCell<ManuallyDrop<Option<Participant>>> =
        const { RefCell::new(ManuallyDrop::new(None)) };
    static EXIT: Exit = const { Exit };
}

/// `None` outside a scenario.
pub(super) fn participant<R>(f: impl FnOnce(&Participant) -> R) -> Option<R> {
    let _engine = sched::engine_code();
    PARTICIPANT.with(|participant| participant.try_borrow().ok()?.as_ref().map(f))
}

/// The calling thread must be a scenario's, and `f` must run no user code.
pub(super) fn execution<R>(f: impl FnOnce(&mut Execution) -> R) -> R {
    participant(|participant| f(&mut participant.engine.execution.lock()))
        .expect("a scenario's thread")
}

impl Drop for Exit {
    fn drop(&mut self) {
        leave();
    }
}

/// Ends the calling thread's part in the scenario, and passes the baton on.
pub(super) fn leave() {
    let _engine = sched::engine_code();
    let engine =
        participant(|participant| Arc::clone(&participant.engine)).expect("set at the start");
    let mut execution = engine.execution.lock();
    let steps = execution.transitions;
    execution.thread().returned.get_or_insert(steps);
    execution.thread().ended = Some(steps);
    drop(execution);
    let next = engine.next(&mut engine.driver.lock());
    sched::install(None);
    PARTICIPANT.with_borrow_mut(|participant| participant.take());
    engine.hand_over(next);
}

impl Engine {
    pub(super) fn new(execution: Execution, steering: Steering) -> Self {
        let (rules, is_drawing) = (execution.rules, execution.rows.is_some());
        let execution = Arc::new(Mutex::new(execution));
        let threads = Threads::new(Arc::clone(&execution));
        Self {
            execution,
            rules,
            is_drawing,
            supervisor: steering.supervisor.clone(),
            driver: Mutex::new(Driver { threads, steering: Some(steering), teardown_steps: 0 }),
            slots: Mutex::default(),
            idle: Parker::default(),
            heartbeat: AtomicU64::new(0),
            last_words: Mutex::default(),
            is_aborting: AtomicBool::new(false),
        }
    }

    /// Starts a thread that waits for the baton. Only the main thread has no `site`.
    pub(super) fn spawn(
        self: &Arc<Self>,
        scheduler: &'static (dyn Scheduler + Sync),
        builder: Builder,
        site: Option<CallSite>,
        body: Box<dyn FnOnce() + Send>,
    ) -> std::io::Result<(ThreadId, Thread)> {
        let participant = self.next_participant();
        let (thread, slot) = (participant.thread, Arc::clone(&participant.slot));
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

    /// The participant that the next thread is to be. It counts once it has been enrolled.
    pub(super) fn next_participant(self: &Arc<Self>) -> Participant {
        let thread = ThreadId(self.execution.lock().threads.len() as u32);
        Participant { engine: Arc::clone(self), thread, slot: Arc::default() }
    }

    pub(super) fn enrol(&self, slot: Arc<BatonSlot>, handle: Handle, site: Option<CallSite>) {
        self.slots.lock().push((slot, handle));
        let mut execution = self.execution.lock();
        execution.threads.push(ThreadRecord { spawned_at: site, ..ThreadRecord::default() });
        if execution.threads.len() > 1 {
            let parent = execution.current;
            execution.clock.add_thread(parent);
            if std::thread::panicking() {
                execution.count_replacement();
            }
        }
    }

    /// Tells the supervisor and the execution of an event of the current thread.
    pub(super) fn record(&self, event: Event<'_>) {
        let mut execution = self.execution.lock();
        if let Some(supervisor) = &self.supervisor
            && execution.is_listening()
        {
            match event {
                Event::Violated(kind, _) => supervisor.on_failure(execution.current, kind),
                _ => supervisor.on_event(&event, execution.now()),
            }
        }
        execution.record(event);
    }

    /// Who gets the baton next. `None` is the thread that waits for the schedule.
    pub(super) fn next(&self, driver: &mut Driver) -> Option<Pick> {
        self.heartbeat.fetch_add(1, Relaxed);
        let Driver { threads, steering, teardown_steps } = driver;
        let (spawned, previous) = {
            let execution = &*threads.execution();
            (execution.threads.len(), execution.current)
        };
        let pick: Pick = match steering {
            _ if spawned > threads.count() as usize => threads.add().into(),
            Some(steering) => return steering.next(threads),
            None => {
                *teardown_steps += 1;
                let limit = TEARDOWN_STEPS + 10 * threads.count();
                // Children before their parents, which wait for them.
                let earlier = (0..previous.0).rev().chain((previous.0..threads.count()).rev());
                let mut free = earlier.map(ThreadId).filter(|&thread| threads.is_free(thread));
                let thread = free.next().filter(|_| *teardown_steps < limit)?;
                threads.resume(thread);
                thread.into()
            }
        };
        threads.execution().current = pick.thread;
        Some(pick)
    }

    /// Runs `f` as if the calling thread were one of the scenario's.
    pub(super) fn as_participant<R>(
        self: &Arc<Self>,
        scheduler: &'static (dyn Scheduler + Sync),
        f: impl FnOnce() -> R,
    ) -> R {
        let _engine = sched::engine_code();
        let guest =
            Participant { engine: Arc::clone(self), thread: ThreadId::MAIN, slot: Arc::default() };
        let (own, outer) = (
            PARTICIPANT.with(|participant| participant.replace(ManuallyDrop::new(Some(guest)))),
            sched::current(),
        );
        sched::install(Some(scheduler));
        let result = f();
        sched::install(outer);
        drop(ManuallyDrop::into_inner(PARTICIPANT.with(|participant| participant.replace(own))));
        result
    }

    pub(super) fn hand_over(&self, next: Option<Pick>) {
        let Some(Pick { thread, option, .. }) = next else { return self.idle.unpark() };
        let slot = Arc::clone(&self.slots.lock()[thread.index()].0);
        slot.option.store(option, Relaxed);
        slot.baton.unpark();
    }
}

impl Participant {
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
            EXIT.with(|_| {});
        }
        self.enter(scheduler);
        if let Some(site) = site.filter(|_| sched::has_rule(Rules::EDGES)) {
            sched::stop_unless_version_1(&Point::new(Action::Edge, site));
        }
        if let Err(message) = contain(body) {
            sched::notify(Event::Panicked(&message));
        }
        let mut execution = engine.execution.lock();
        execution.thread().returned = Some(execution.transitions);
    }

    /// Waits for the baton, and makes the calling thread this participant until it [leaves](leave).
    pub(super) fn enter(self, scheduler: &'static (dyn Scheduler + Sync)) {
        self.slot.baton.park(None);
        PARTICIPANT.with_borrow_mut(|participant| **participant = Some(self));
        sched::install(Some(scheduler));
    }

    /// See [`Scheduler::require_own_thread`].
    pub(super) fn require_own_thread(&self) {
        // Guards are only tested ahead of time by a thread that is making a choice.
        if self.engine.driver.is_locked() {
            let mut execution = self.engine.execution.lock();
            if execution.foresight.is_some() {
                execution.needs |= Rules::QUEUES;
                drop(execution);
                resume_unwind(Box::new(TornDown));
            }
        }
    }

    /// Waits at `point`, or for ever. Returns the option to take, unless the schedule is over.
    pub(super) fn pause(&self, point: Option<&Point<'_>>) -> Option<u32> {
        self.require_own_thread();
        let mut option = 0;
        forbid(|| option = self.wait_to_be_chosen(point));
        (!self.engine.execution.lock().torn_down).then_some(option)
    }

    fn wait_to_be_chosen(&self, point: Option<&Point<'_>>) -> u32 {
        let mut driver = self.engine.driver.lock();
        if let Some(point) = point {
            let supervisor = self.engine.supervisor.as_ref();
            let skips_choice = supervisor.is_some_and(|it| it.on_point(self.thread, point));
            // SAFETY: `pause` does not return until the thread has been chosen, which resumes it,
            // and it aborts rather than unwind.
            unsafe { driver.threads.suspend(self.thread, point) };
            if skips_choice && self.goes_straight_on(&mut driver, point) {
                return 0;
            }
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

    /// Makes what follows `point` a part of the current transition, if there is nothing to choose or to
    /// wait for there. Returns whether it has.
    fn goes_straight_on(&self, driver: &mut Driver, point: &Point<'_>) -> bool {
        let mut execution = driver.threads.execution();
        let is_plain = point.options == 1 && point.deadline.is_none() && !execution.torn_down;
        if !is_plain || execution.threads.len() > driver.threads.count() as usize {
            return false;
        }
        // Whether it can go on depends on them.
        point.objects.iter().for_each(|&object| execution.touch(object, sched::Access::Read));
        drop(execution);
        let can_run = driver.threads.can_run(self.thread);
        if let Some(step) =
            driver.steering.as_mut().and_then(|s| s.run.transitions.last_mut()).filter(|_| can_run)
        {
            (step.action, step.site, step.is_joint) =
                (point.action, point.site, point.objects.len() > 1);
            driver.threads.pass(self.thread);
        }
        can_run
    }
}
