//! One schedule from its start to its teardown, as the runner sees it. That is the thread that
//! waits for it.
//!
//! | child | job |
//! |---|---|
//! | `stuck` | the report of a thread that never reaches another point |
//! | `forked` | runs a schedule in a process of its own |

#[cfg(relyguar_instrumented)]
mod forked;
mod stuck;

#[cfg(relyguar_instrumented)]
pub(crate) use forked::{RunHere, Started};
pub(crate) use stuck::Stuck;

use super::abort;
use super::baton::Engine;
use super::execution::{Coverage, Execution, LATE_TIMEOUTS};
#[cfg(relyguar_instrumented)]
use super::instrumented::wire::{Bytes, Reader};
use super::record::{Plan, Run, replay_line};
use super::scheduler::EngineScheduler;
use super::steering::{Limits, Steering, Strategy};
use super::supervisor::Supervisor;
use crate::check::progress::PATIENCE;
use crate::sched::{Access, CallSite, Effect, ForeignUse, Rules, Schedule, Warning};
use crate::sync::KeptAtomics;
use crate::unwind::contain;
use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// How often the runner looks whether its schedule is stuck, or aborting.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// Beyond this many threads, a transition counts for more [work](Runner::work): each choice looks
/// at all.
const CROWD: usize = 64;

/// Starting a thread takes as long as this many transitions.
const WORK_PER_THREAD: usize = 40;

/// The system keeps about this many stacks for reuse. Mapping another costs this many transitions
/// more.
const CACHED_STACKS: usize = 20;
const WORK_PER_STACK: usize = 55;

/// How many threads may be left blocked for good before a search gives up.
const MOST_ABANDONED: usize = 200;

/// Whether this process is that of an instrumented test, whose schedules each get another.
pub(crate) fn is_instrumented() -> bool {
    #[cfg(relyguar_instrumented)]
    return super::instrumented::is_test_process();
    #[cfg(not(relyguar_instrumented))]
    false
}

/// Whether a schedule writes down the rows of its table. It takes the same transitions either way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Drawing {
    On,
    Off,
}

/// What is explored.
pub(crate) trait Scenario: Send + Sync {
    /// The scenario's closure, which runs on the main thread of each schedule.
    fn run(&self);

    /// A new supervisor for the schedule that is about to start, if this scenario needs one.
    fn supervisor(&self, _: Rules) -> Option<Arc<dyn Supervisor>> {
        None
    }

    /// May change a schedule's verdict. It is called outside the scenario, before the teardown.
    fn review(&self, _: &mut Run) {}

    /// The string that repeats `plan`. A generated scenario adds a part that names the scenario
    /// itself.
    fn replay_string(&self, plan: &Plan) -> String {
        plan.to_string()
    }

    /// In the process of a schedule: writes down all that `review` will need of what `run` has
    /// left. The error says why the scenario cannot be explored.
    #[cfg(relyguar_instrumented)]
    fn export(&self, _: &mut Bytes) -> Result<(), String> {
        Ok(())
    }

    /// In the process of the test, just before `review`: reads back what `export` wrote.
    #[cfg(relyguar_instrumented)]
    fn import(&self, _: &mut Reader<'_>) {}

    /// In the process of a schedule, after `export`: checks what cannot leave that process, by
    /// running other scenarios there. The error says why the scenario cannot be explored.
    #[cfg(relyguar_instrumented)]
    fn cross_check(&self, _: RunHere<'_>) -> Result<(), String> {
        Ok(())
    }
}

/// Runs a scenario's schedules one after another, and keeps what they learn for each other.
pub(crate) struct Runner {
    pub(crate) scenario: Arc<dyn Scenario>,
    pub(crate) max_steps: usize,
    /// The places found to be polling or retry loops.
    pub(crate) polling: Vec<CallSite>,
    /// The work done so far, in units of one ordinary transition. Budgets count this, and not the
    /// time, so that a search gives the same result on any machine.
    pub(crate) work: usize,
    /// How many threads could not be unwound, and are blocked for good.
    pub(crate) abandoned: usize,
    pub(crate) coverage: Coverage,
    /// Whether probes may be run. Not once a schedule has got stuck at a point that only a probe
    /// has. That takes seconds, so later searches do not try again.
    pub(crate) can_probe: bool,
    /// The first use of a stand-in by an ordinary thread. All the schedules share it, since such a
    /// thread may run during any of them.
    pub(crate) foreign_use: Arc<ForeignUse>,
    pub(crate) kept_atomics: KeptAtomics,
    /// Whether a schedule ends soon if its threads only loop, and its history does not grow. That
    /// is a guess, which saves running to the step limit in scenarios that may be allowed to loop.
    pub(crate) gives_up_on_loops: bool,
    /// The fewest transitions that such loops are given. This grows whenever giving up proves
    /// wrong.
    pub(crate) patience: usize,
    /// How many schedules have had a process of their own.
    #[cfg(relyguar_instrumented)]
    pub(crate) processes: u64,
}

impl Runner {
    pub(crate) fn new(scenario: Arc<dyn Scenario>, max_steps: usize) -> Self {
        abort::install();
        Self {
            scenario,
            max_steps,
            polling: Vec::new(),
            work: 0,
            abandoned: 0,
            coverage: Coverage::new(),
            can_probe: true,
            foreign_use: Arc::new(ForeignUse::for_this_thread()),
            kept_atomics: KeptAtomics::default(),
            gives_up_on_loops: false,
            patience: 0,
            #[cfg(relyguar_instrumented)]
            processes: 0,
        }
    }

    /// Whether another schedule may be run.
    pub(crate) fn can_go_on(&self) -> bool {
        self.abandoned < MOST_ABANDONED
    }

    /// Runs one schedule, and gives the strategy back.
    pub(crate) fn run<S: Strategy>(
        &mut self,
        strategy: S,
        rules: Rules,
        drawing: Drawing,
    ) -> Result<(S, Run), Stuck> {
        #[cfg(relyguar_instrumented)]
        if is_instrumented() {
            return self.run_forked(strategy, rules, drawing);
        }
        let engine = self.new_engine(Box::new(strategy), rules, drawing);
        let (strategy, mut run) = self.run_to_verdict(&engine)?;
        self.scenario.review(&mut run);
        self.tear_down(&engine, &mut run);
        let strategy: Box<dyn Any> = strategy;
        Ok((*strategy.downcast().expect("the same strategy"), run))
    }

    fn new_engine(
        &mut self,
        strategy: Box<dyn Strategy>,
        rules: Rules,
        drawing: Drawing,
    ) -> Arc<Engine> {
        let schedule =
            Schedule { foreign_use: Arc::clone(&self.foreign_use), ..Schedule::default() };
        let rows = (drawing == Drawing::On).then(Vec::new);
        let execution = Execution::new(schedule, rules, rows, std::mem::take(&mut self.coverage));
        let limits = Limits {
            max_steps: self.max_steps,
            gives_up_on_loops: self.gives_up_on_loops,
            patience: self.patience,
        };
        let supervisor = self.scenario.supervisor(rules);
        let polling = std::mem::take(&mut self.polling);
        let steering = Steering::new(strategy, supervisor, rules, polling, limits);
        Arc::new(Engine::new(execution, steering))
    }

    /// Starts the main thread, and waits for the verdict. Threads that have not ended stay
    /// suspended.
    fn run_to_verdict(&mut self, engine: &Arc<Engine>) -> Result<(Box<dyn Strategy>, Run), Stuck> {
        // The message about a stack overflow names the thread, so let that name the test.
        let name = std::thread::current().name().unwrap_or("main").to_owned();
        let builder = std::thread::Builder::new().name(name);
        let scenario = Arc::clone(&self.scenario);
        let main = engine.spawn(&EngineScheduler, builder, None, Box::new(move || scenario.run()));
        main.expect("cannot start the scenario's main thread");
        lend_baton(engine, &*self.scenario)?;

        let mut driver = engine.driver.lock();
        let mut steering = driver.steering.take().expect("taken once");
        self.polling = steering.take_polling_sites();
        let Steering { strategy, mut run, .. } = steering;
        let threads = &driver.threads;
        run.unfinished = threads.all().filter_map(|id| threads.next_transition(id)).collect();
        let count = threads.count() as usize;
        drop(driver);
        self.work += run.transitions.len() * (count / CROWD).max(1)
            + count * WORK_PER_THREAD
            + count.saturating_sub(CACHED_STACKS) * WORK_PER_STACK;

        let mut execution = engine.execution.lock();
        if let Some(supervisor) = &engine.supervisor {
            let returned: Vec<_> = execution.threads.iter().map(|thread| thread.returned).collect();
            supervisor.on_verdict(&returned);
        }
        self.collect(&mut execution, &mut run);
        execution.torn_down = true;
        Ok((strategy, run))
    }

    /// Moves what the schedule's threads have told the explorer into the record of the run.
    fn collect(&mut self, execution: &mut Execution, run: &mut Run) {
        debug_assert_eq!(
            execution.transitions,
            run.transitions.len(),
            "each transition is recorded"
        );
        run.needs = execution.needs | execution.clock.needs(run.rules);
        run.has_obligations = !execution.obligations.is_empty();
        let has_stopped_timeouts = run.rules.has(Rules::DETACHED)
            && execution.threads.iter().any(|thread| thread.late_timeouts >= LATE_TIMEOUTS);
        if execution.has_skipped_choices || has_stopped_timeouts {
            run.steered = false;
        }
        if let Some(rows) = execution.rows.take() {
            run.rows = rows;
            run.timed_out_early = execution.timed_out_early;
            run.spawned_at = execution.threads.iter().map(|thread| thread.spawned_at).collect();
        }
        self.coverage = std::mem::take(&mut execution.coverage);
        if run.failure().is_none() && may_tear_a_clause(execution, run) {
            execution.warn(Warning { text: TORN_CLAUSE.to_owned(), effect: Effect::Sampled });
        }
        run.warnings = std::mem::take(&mut execution.warnings);
        run.panics = std::mem::take(&mut execution.panic_log);
        run.wake_ups = std::mem::take(&mut execution.wake_ups);
    }

    /// Unwinds the threads that have not finished, where that can be done, and joins them.
    fn tear_down(&mut self, engine: &Arc<Engine>, run: &mut Run) {
        if !run.unfinished.is_empty() {
            let replay = replay_line(self.scenario.replay_string(&run.plan()));
            let message = run.failure().unwrap_or(
                "the schedule passed, and the threads that it left waiting were being unwound",
            );
            *engine.abort_report.lock() = format!("{message}\n\n{replay}\n\n");
            if lend_baton(engine, &*self.scenario).is_err() {
                // Each further schedule would be as slow to end, so this ends the search.
                self.abandoned = usize::MAX / 2;
                return;
            }
        }
        let mut execution = engine.execution.lock();
        execution.schedule.ended.store(true, Relaxed);
        run.warnings.append(&mut execution.warnings);
        run.warnings.extend(self.kept_atomics.review(std::mem::take(&mut execution.shadows)));
        let threads = std::mem::take(&mut execution.threads);
        let obligations = std::mem::take(&mut execution.obligations);
        drop(execution);
        let handles = std::mem::take(&mut *engine.handles.lock());
        for (handles, thread) in handles.into_iter().zip(&threads) {
            match thread.ended {
                Some(_) => drop(handles.join.map(std::thread::JoinHandle::join)),
                // Others may still borrow from its stack, and it may be in the middle of a
                // destructor.
                None => self.abandoned += 1,
            }
        }
        // The contracts' clauses own the user's values, whose destructors must not replace the
        // verdict.
        for contract in obligations {
            _ = contain(|| drop(contract));
        }
    }
}

const TORN_CLAUSE: &str = "clauses read atomics more than once within one step, and no thread was run \
    between those reads, although another thread writes there: keep such values in the resource";

/// Whether another thread might have written an atomic between two reads that clauses made in one
/// transition. If so, some schedule has that write just before the transition.
fn may_tear_a_clause(execution: &Execution, run: &Run) -> bool {
    execution.further_clause_reads.iter().any(|(&object, read)| {
        let earlier = &run.transitions[..read.transitions.min(run.transitions.len())];
        // What was written before the reading thread was spawned cannot come later.
        let mut since_spawn =
            earlier.iter().skip_while(|transition| transition.threads <= read.thread.0);
        since_spawn.any(|transition| {
            transition.thread != read.thread
                && transition.footprint.0.contains(&(object, Access::Write))
        })
    })
}

/// Gives the baton to the scenario, and waits until it comes back.
fn lend_baton(engine: &Arc<Engine>, scenario: &dyn Scenario) -> Result<(), Stuck> {
    // The points' closures that a teardown calls expect a scenario's thread.
    let next = engine.as_participant(&EngineScheduler, || engine.next(&mut engine.driver.lock()));
    engine.hand_over(next);
    let patience = PATIENCE.max(Duration::from_secs(1));
    // This counts checks and not the time, since the whole process may have been stopped.
    let mut silence = Duration::ZERO;
    let mut last_heartbeat = 0;
    while silence < patience {
        if engine.runner.park(Some(Instant::now() + CHECK_INTERVAL)) {
            return Ok(());
        }
        abort::report_if_aborting(engine, |plan| scenario.replay_string(plan));
        let heartbeat = engine.heartbeat.load(Relaxed);
        silence =
            if heartbeat == last_heartbeat { silence + CHECK_INTERVAL } else { Duration::ZERO };
        last_heartbeat = heartbeat;
    }
    Err(Stuck::new(engine, |plan| scenario.replay_string(plan), patience))
}
