//! Runs a schedule in a process of its own.
//!
//! The child runs the engine as usual, up to the verdict. It needs no teardown, and sends the run
//! back. The parent then reviews that, so whatever a review learns is kept.

use super::{CROWD, Drawing, Runner, Scenario, Stuck};
use crate::check::progress::PATIENCE;
use crate::explore::engine::execution::Coverage;
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire};
use crate::explore::engine::instrumented::{self, Child, Output};
use crate::explore::engine::record::{Run, Transition, Verdict};
use crate::explore::engine::steering::{Choice, Strategy, View};
use crate::sched::{Effect, FailureKind, Rules, Warning};
use std::sync::Arc;
use std::time::Duration;

/// The unit of [work](Runner::work) is a transition of an ordinary schedule in a debug build. An
/// instrumented one is this many times faster, since the explorer is optimised there.
const TRANSITIONS_PER_WORK: usize = 6;
/// The work that a process, a thread and a switch each count as.
const WORK_PER_PROCESS: usize = 120;
const WORK_PER_THREAD: usize = 25;
const WORK_PER_SWITCH: usize = 2;

/// The step limit of a scenario that [`Scenario::cross_check`] runs.
const CROSS_CHECK_STEPS: usize = 5000;

/// Runs one schedule of a scenario in the calling process, and ignores its verdict. The error is
/// the report of a thread that is stuck.
pub(crate) type RunHere<'a> = &'a dyn Fn(Arc<dyn Scenario>) -> Result<(), String>;

/// The strategy that only switches threads where it must.
struct FewestSwitches;

impl Strategy for FewestSwitches {
    fn choose(&mut self, view: &View<'_>) -> Choice {
        view.without_preemption()
    }
}

/// See [`RunHere`].
fn run_after_schedule(scenario: Arc<dyn Scenario>, rules: Rules) -> Result<(), String> {
    instrumented::activate(0, false);
    instrumented::mute();
    let mut runner = Runner::new(scenario, CROSS_CHECK_STEPS);
    runner.gives_up_on_loops = true;
    let strategy = Box::new(FewestSwitches);
    let engine =
        instrumented::at_virtual_start(|| runner.new_engine(strategy, rules, Drawing::Off));
    let outcome = runner.run_to_verdict(&engine).map(drop).map_err(|stuck| stuck.report);
    std::mem::forget(engine);
    outcome
}

/// A panic only fails a schedule if it is passed on. But one that is not is often a failed assertion, in
/// a thread or a task that the scenario has forgotten to join.
fn warn_of_lost_panic(run: &mut Run) {
    let place = run.panics.entries.iter().find_map(|(panic, _)| panic.place.as_ref());
    if let (Verdict::Passed, Some(place)) = (&run.verdict, place) {
        // The message is left out, since it may differ in each schedule.
        let text = format!(
            "a panic at {place} did not fail the test, because nothing passed it on: unless that is \
             meant, join its thread or await its task, and unwrap the result"
        );
        run.warnings.push(Warning { text, effect: Effect::None });
    }
}

/// A schedule that is running, or has ended. Dropping it stops it.
pub(crate) struct Started(std::io::Result<Child>);

impl Runner {
    /// Runs one schedule in a new process. The strategy comes back as it was: only the child's copy
    /// has seen the schedule.
    pub(super) fn run_forked<S: Strategy>(
        &mut self,
        strategy: S,
        rules: Rules,
        drawing: Drawing,
    ) -> Result<(S, Run), Stuck> {
        let mut kept = Some(strategy);
        let mut work = || self.run_here(Box::new(kept.take().expect("taken once")), rules, drawing);
        let output = if drawing == Drawing::On { Output::Shown } else { Output::Dropped };
        let child = Child::start(output, &mut work);
        let run = self.finish(Started(child))?;
        Ok((kept.expect("only the child takes it"), run))
    }

    /// Runs a schedule to draw it. A debugger only follows one process, so for its sake it runs in
    /// this one.
    pub(crate) fn draw_for_debugger(
        &mut self,
        strategy: Box<dyn Strategy>,
        rules: Rules,
    ) -> Result<Run, Stuck> {
        let bytes = self.run_here(strategy, rules, Drawing::On);
        self.receive(&bytes)
    }

    /// Starts a schedule, which runs while others do. It is not drawn.
    pub(crate) fn start(&mut self, strategy: Box<dyn Strategy>, rules: Rules) -> Started {
        Started(Child::start(Output::Dropped, || self.run_here(strategy, rules, Drawing::Off)))
    }

    /// Waits for a schedule, and reviews it.
    pub(crate) fn finish(&mut self, started: Started) -> Result<Run, Stuck> {
        let stuck = |report| Stuck { report, place: String::new(), has_failed: true };
        let child = started
            .0
            .map_err(|error| stuck(format!("cannot start a schedule's process: {error}")))?;
        let bytes =
            child.finish().map_err(|end| stuck(format!("{}: {end}", FailureKind::Crashed)))?;
        self.receive(&bytes)
    }

    /// The child's part: runs the schedule, and returns what the parent is to be told.
    fn run_here(&mut self, strategy: Box<dyn Strategy>, rules: Rules, drawing: Drawing) -> Bytes {
        instrumented::activate(strategy.seed(), drawing == Drawing::On);
        self.coverage.clear();
        let engine = instrumented::at_virtual_start(|| self.new_engine(strategy, rules, drawing));
        let mut exported = Bytes::new();
        let outcome =
            self.run_to_verdict(&engine).map_err(|stuck| stuck.report).and_then(|(_, mut run)| {
                instrumented::finish_table(&mut run);
                warn_of_lost_panic(&mut run);
                if !instrumented::is_debugged_test() {
                    // These call the user's `Debug` and `==`, which may wait for a suspended
                    // thread.
                    instrumented::set_alarm(PATIENCE.max(Duration::from_secs(1)).saturating_mul(2));
                }
                self.scenario.export(&mut exported)?;
                // After a crash, nothing in this process can be relied on.
                if run.failure_kind() != Some(FailureKind::Crashed) {
                    self.scenario.cross_check(&|scenario| run_after_schedule(scenario, rules))?;
                }
                Ok((run, std::mem::take(&mut self.coverage)))
            });
        let transitions = outcome.as_ref().map_or(0, |(run, _)| run.transitions.len());
        let mut bytes = Bytes::with_capacity(transitions * size_of::<Transition>());
        outcome.write(&mut bytes);
        bytes.append(&mut exported);
        // The process is about to end, and the engine may own values whose destructors are the
        // user's.
        std::mem::forget((engine, outcome));
        bytes
    }

    /// The parent's part: reads what `run_here` has written, and reviews that run.
    fn receive(&mut self, bytes: &Bytes) -> Result<Run, Stuck> {
        // SAFETY: `run_here` has written this type, and then what `import` reads if it is `Ok`.
        let mut reader = unsafe { Reader::new(bytes) };
        let (mut run, coverage) = reader
            .read::<Result<(Run, Coverage), String>>()
            .map_err(|report| Stuck { report, place: String::new(), has_failed: true })?;
        self.scenario.import(&mut reader);

        for (source, is_tested) in coverage {
            match self.coverage.iter_mut().find(|(known, _)| *known == source) {
                Some((_, known)) => *known |= is_tested,
                None => self.coverage.push((source, is_tested)),
            }
        }
        self.processes += 1;
        self.work += WORK_PER_PROCESS
            + run.transitions.len() * (run.thread_count() as usize / CROWD).max(1)
                / TRANSITIONS_PER_WORK
            + run.thread_count() as usize * WORK_PER_THREAD
            + run.transitions.chunk_by(|a, b| a.thread == b.thread).count() * WORK_PER_SWITCH;
        self.scenario.review(&mut run);
        Ok(run)
    }
}
