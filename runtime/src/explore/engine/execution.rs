//! The state of the running schedule.

use super::transition::{Footprint, Row};
use crate::check::contract::Contract;
use crate::sched::{AnyContract, CallSite, ClauseSource, FormulaId, Schedule, ThreadId};
use smallvec::SmallVec;
use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

/// What both the engine and the scenario's threads use.
#[derive(Default)]
pub(in crate::explore) struct Execution {
    /// What this schedule's objects remember of it.
    pub(in crate::explore) schedule: Arc<Schedule>,
    /// See [`Scheduler::calls_are_points`](crate::sched::Scheduler::calls_are_points).
    pub(in crate::explore) calls_are_points: bool,
    /// The thread that is running, or ran last.
    pub(in crate::explore) current: ThreadId,
    /// Every thread so far, finished or not.
    pub(in crate::explore) threads: Vec<ThreadRecord>,
    /// The closures of those that have been spawned and have yet to run.
    pub(in crate::explore) unstarted: Vec<Box<dyn FnOnce()>>,
    /// How many objects have been numbered.
    pub(in crate::explore) objects: u32,
    /// What the current transition has touched.
    pub(in crate::explore) footprint: Footprint,
    /// The threads that it has joined.
    pub(in crate::explore) joined: SmallVec<[ThreadId; 2]>,
    /// The report of the first violation.
    pub(in crate::explore) violation: Option<String>,
    /// Why the scenario cannot be explored.
    pub(in crate::explore) rejection: Option<String>,
    /// The panics that ended a closure and have not been joined.
    pub(in crate::explore) panics: Vec<(ThreadId, String)>,
    /// The contracts that have a termination condition. Some may have ended.
    pub(in crate::explore) obligations: Vec<Arc<Contract>>,
    /// Near the step limit: the distinct steps that each pending formula has seen since.
    pub(in crate::explore) tails: HashMap<FormulaId, Vec<u64>>,
    /// Whether an operation has returned without a step.
    pub(in crate::explore) stepless: bool,
    /// The table so far, if it is being drawn.
    pub(in crate::explore) rows: Option<Vec<Row>>,
    /// Whether the schedule is over, and its threads are only running to unwind.
    pub(in crate::explore) torn_down: bool,
    /// Guards are being evaluated, on the engine's own stack.
    pub(in crate::explore) evaluating: bool,
    /// How many suspended threads are unwinding. Kept from one schedule to the next, since some
    /// never go on.
    pub(in crate::explore) suspended_panics: u32,
    /// Whether the exploration has ended with threads left on their stacks.
    pub(in crate::explore) has_abandoned: bool,
    /// Each clause reached in any schedule, and whether it was put to the test.
    pub(in crate::explore) coverage: Vec<(ClauseSource, bool)>,
}

pub(in crate::explore) struct ThreadRecord {
    pub(in crate::explore) spawned_at: Option<CallSite>,
    /// The contracts that it has called early since it was last chosen.
    pub(in crate::explore) early_calls: Vec<AnyContract>,
    /// The message and place of its latest panic, unless that is known to have been caught.
    pub(in crate::explore) panic: Option<(String, String)>,
    pub(in crate::explore) may_be_unwinding: bool,
    /// The `with_async!` blocks that its latest poll left pending, with their operations.
    pub(in crate::explore) awaits: Vec<(CallSite, Option<&'static str>)>,
}

impl Execution {
    /// Prepares for the next schedule.
    pub(in crate::explore) fn reset(&mut self, calls_are_points: bool, drawing: bool) {
        self.threads.clear();
        *self = Self {
            threads: std::mem::take(&mut self.threads),
            coverage: std::mem::take(&mut self.coverage),
            suspended_panics: self.suspended_panics,
            calls_are_points,
            rows: drawing.then(Vec::new),
            ..Self::default()
        };
    }

    pub(in crate::explore) fn add_thread(
        &mut self,
        spawned_at: Option<CallSite>,
        body: Box<dyn FnOnce()>,
    ) -> ThreadId {
        self.threads.push(ThreadRecord {
            spawned_at,
            early_calls: Vec::new(),
            panic: None,
            may_be_unwinding: false,
            awaits: Vec::new(),
        });
        self.unstarted.push(body);
        ThreadId(self.threads.len() as u32 - 1)
    }

    pub(super) fn thread(&mut self) -> &mut ThreadRecord {
        &mut self.threads[self.current.index()]
    }

    /// The count of panics belongs to the real thread, so it can be another thread's.
    pub(in crate::explore) fn is_unwinding(&mut self) -> bool {
        std::thread::panicking() && (self.suspended_panics == 0 || self.thread().may_be_unwinding)
    }

    pub(super) fn cover(&mut self, source: ClauseSource, tested: bool) {
        let same = |known: &ClauseSource| {
            let identical =
                std::ptr::eq(known.site, source.site) && std::ptr::eq(known.text, source.text);
            identical || (known.site.line() == source.site.line() && *known == source)
        };
        match self.coverage.iter_mut().find(|(known, _)| same(known)) {
            Some((_, known)) => *known |= tested,
            None => self.coverage.push((source, tested)),
        }
    }

    pub(super) fn note(&mut self, text: String) {
        let (thread, Some(rows)) = (self.current, &mut self.rows) else { return };
        if rows.last().is_none_or(|row| row.thread != thread) {
            rows.push(Row { thread, ..Row::default() });
        }
        rows.last_mut()
            .into_iter()
            .for_each(|row| row.notes.extend(text.lines().map(str::to_owned)));
    }
}

thread_local! {
    static EXECUTION: RefCell<Execution> = RefCell::default();
}

/// `f` must run no user code.
#[inline(always)]
pub(in crate::explore) fn execution<R>(f: impl FnOnce(&mut Execution) -> R) -> R {
    EXECUTION.with_borrow_mut(f)
}

/// As [`execution`], unless that is in progress.
pub(super) fn try_execution(f: impl FnOnce(&mut Execution)) {
    EXECUTION
        .with(|execution| _ = execution.try_borrow_mut().map(|mut execution| f(&mut execution)));
}
