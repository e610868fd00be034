//! What the threads of one schedule share, and who gets the baton next.

use crate::explore::engine::execution::Execution;
use crate::explore::engine::record::{Pick, Plan};
use crate::explore::engine::steering::Steering;
use crate::explore::engine::supervisor::Supervisor;
use crate::explore::engine::threads::Threads;
use crate::sched::{CallSite, Event, Rules, ThreadId};
use crate::wait::Parker;
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::thread::JoinHandle;

/// How many points the threads of a finished schedule may pass before they are abandoned, and how
/// many more for each thread.
const TEARDOWN_POINTS: u32 = 10_000;
const TEARDOWN_POINTS_PER_THREAD: u32 = 10;

/// What the threads of one schedule share with each other, and with the runner.
pub(in crate::explore::engine) struct Engine {
    pub(crate) driver: Mutex<Driver>,
    pub(crate) execution: Arc<Mutex<Execution>>,
    /// The handles of each thread, by its number.
    pub(crate) handles: Mutex<Vec<ThreadHandles>>,
    /// Unparked when the runner is given the baton.
    pub(crate) runner: Parker,
    /// Counts the choices, so that the runner can tell if the scenario is stuck.
    pub(crate) heartbeat: AtomicU64,
    /// What to print if the process aborts.
    pub(crate) abort_report: Mutex<String>,
    /// Set while a thread that aborts waits for the runner to print that report.
    pub(crate) is_aborting: AtomicBool,

    // These never change, and are asked for at every point, so they are kept outside the locks.
    pub(crate) rules: Rules,
    pub(crate) is_drawing: bool,
    pub(crate) supervisor: Option<Arc<dyn Supervisor>>,
}

/// What it takes to make a choice.
pub(in crate::explore::engine) struct Driver {
    pub(crate) threads: Threads,
    /// `None` during the teardown.
    pub(crate) steering: Option<Steering>,
    teardown_points: u32,
}

/// The ways in which other threads reach one thread.
pub(in crate::explore::engine) struct ThreadHandles {
    slot: Arc<BatonSlot>,
    /// `None` for a thread that instrumented code has started.
    pub(crate) join: Option<JoinHandle<()>>,
}

/// Where one thread waits for the baton.
#[derive(Default)]
pub(in crate::explore::engine) struct BatonSlot {
    /// Unparked when the thread is given the baton.
    pub(super) baton: Parker,
    /// The option that the thread is to take then.
    pub(super) option: AtomicU32,
    /// Unparked once std has set the thread up.
    pub(super) has_started: Parker,
}

impl Engine {
    pub(crate) fn new(execution: Execution, steering: Steering) -> Self {
        let rules = execution.rules;
        let is_drawing = execution.rows.is_some();
        let supervisor = steering.supervisor.clone();
        let execution = Arc::new(Mutex::new(execution));
        let threads = Threads::new(Arc::clone(&execution));
        Self {
            driver: Mutex::new(Driver { threads, steering: Some(steering), teardown_points: 0 }),
            execution,
            handles: Mutex::default(),
            runner: Parker::default(),
            heartbeat: AtomicU64::new(0),
            abort_report: Mutex::default(),
            is_aborting: AtomicBool::new(false),
            rules,
            is_drawing,
            supervisor,
        }
    }

    /// Counts a thread that has just been started, and waits at `slot`, as one of the scenario's.
    pub(crate) fn enrol(
        &self,
        slot: Arc<BatonSlot>,
        handle: Option<JoinHandle<()>>,
        site: Option<CallSite>,
    ) {
        self.handles.lock().push(ThreadHandles { slot, join: handle });
        self.execution.lock().add_thread(site);
    }

    /// Tells the supervisor and the execution of an event of the current thread.
    pub(crate) fn record(&self, event: Event<'_>) {
        let mut execution = self.execution.lock();
        if let Some(supervisor) = &self.supervisor
            && execution.is_recording()
        {
            match event {
                Event::Violated(kind, _) => supervisor.on_failure(execution.current, kind),
                _ => supervisor.on_event(&event, execution.moment()),
            }
        }
        execution.record(event);
    }

    /// Decides who gets the baton next, and makes that thread the current one. `None` is the
    /// runner.
    pub(crate) fn next(&self, driver: &mut Driver) -> Option<Pick> {
        self.heartbeat.fetch_add(1, Relaxed);
        let spawned = driver.threads.execution().threads.len();
        let thread = if spawned > driver.threads.count() as usize {
            driver.threads.start_next()
        } else if let Some(steering) = &mut driver.steering {
            return steering.next(&mut driver.threads);
        } else {
            driver.next_to_unwind()?
        };
        driver.threads.execution().current = thread;
        Some(thread.into())
    }

    /// Gives the baton to the thread that [`next`](Self::next) has picked.
    pub(crate) fn hand_over(&self, next: Option<Pick>) {
        let Some(Pick { thread, option, .. }) = next else {
            self.runner.unpark();
            return;
        };
        let slot = Arc::clone(&self.handles.lock()[thread.index()].slot);
        slot.option.store(option, Relaxed);
        slot.baton.unpark();
    }

    /// The choices so far, for a thread that does not have the baton. `None` during the teardown,
    /// or if the baton's holder is in the middle of a choice.
    pub(crate) fn plan_so_far(&self) -> Option<Plan> {
        Some(self.driver.try_lock()?.steering.as_ref()?.run.plan())
    }
}

impl Driver {
    /// Resumes the thread that goes on with the teardown. `None` if the teardown can get no
    /// further.
    fn next_to_unwind(&mut self) -> Option<ThreadId> {
        self.teardown_points += 1;
        let count = self.threads.count();
        let previous = self.threads.execution().current.0;
        // Children before their parents, which wait for them.
        let order = || (0..previous).rev().chain((previous..count).rev()).map(ThreadId);
        let free = order().find(|&thread| self.threads.is_free(thread));
        // A mutex may never be unlocked, as when its holder waits for it too.
        let thread =
            free.or_else(|| order().find(|&thread| self.threads.unwinds_without_lock(thread)))?;
        if self.teardown_points >= TEARDOWN_POINTS + TEARDOWN_POINTS_PER_THREAD * count {
            return None;
        }
        self.threads.resume(thread);
        Some(thread)
    }
}
