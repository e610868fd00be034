//! What the threads of the running schedule have told the explorer.
//!
//! | child | job |
//! |---|---|
//! | `clock` | virtual time |
//! | `objects` | the things that threads share, and what the current transition has touched |
//! | `table` | the rows of a schedule that is being drawn |
//! | `events` | takes in what threads report between points |
//!
//! # The phases of a schedule
//!
//! | phase | holds while | what threads do |
//! |---|---|---|
//! | running | none of the below | is recorded |
//! | settled | `violation` or `rejection` is set | ends at their next point, where the run gets that verdict |
//! | torn down | `torn_down` is set | is only to unwind: no transition begins, and no thread is started |
//!
//! A schedule never goes back to an earlier phase, and only its first violation and first rejection
//! count.

mod clock;
mod events;
mod objects;
mod table;

pub(super) use clock::Lateness;

use super::record::{Footprint, Panic, PanicLog, Row, WakeUp};
use crate::check::contract::Contract;
use crate::sched::{
    Access, AnyContract, CallSite, ClauseSource, Defect, ExecutorAlarms, FormulaId, Moment,
    ObjectId, Rejection, Rules, Schedule, Shadow, ShadowKey, ThreadId, Warning,
};
use clock::Clock;
use objects::ObjectRecord;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

/// How many timeouts of a detached thread may fire after the scenario's closure has returned, if
/// the thread may be left waiting. Without a limit, one that clears up now and then would go on for
/// ever.
pub(super) const LATE_TIMEOUTS: u32 = 2;

/// After this many workers have each started a replacement as they died, the schedule is taken to
/// go on in that way for ever. No step limit would end it in time: each thread takes memory.
const REPLACEMENTS: usize = 1000;

/// Each clause reached in any schedule, and whether it was put to the test.
pub(super) type Coverage = Vec<(ClauseSource, bool)>;

/// The state of one schedule. Its lock is held only briefly, and never while the user's code runs.
pub(super) struct Execution {
    /// What this schedule's objects remember of it.
    pub(super) schedule: Arc<Schedule>,
    pub(super) rules: Rules,
    /// `rules`, and any others that the scenario has turned out to need.
    pub(super) needs: Rules,

    // Threads.
    /// The thread that has the baton, or that had it last.
    pub(super) current: ThreadId,
    /// Every thread so far, finished or not, by its number.
    pub(super) threads: Vec<ThreadRecord>,
    /// How many threads have been started by threads that were unwinding.
    replacements: usize,

    // Objects.
    /// Every object so far, by its number.
    pub(super) objects: Vec<ObjectRecord>,
    pub(super) shadows: BTreeMap<ShadowKey, Arc<Shadow>>,
    /// The object of every atomic, under [`Rules::ONE_ATOMIC`].
    all_atomics: Option<ObjectId>,
    /// Pairs of resources of which the first has been taken to have the lower address. It is
    /// transitive.
    pub(super) address_order: Vec<(ObjectId, ObjectId)>,
    /// When a clause last read an atomic.
    latest_clause_read: Option<Moment>,
    /// The atomics that a clause has read with no point since another such read, and when it last
    /// did.
    pub(super) further_clause_reads: BTreeMap<ObjectId, Moment>,

    // The current transition.
    /// How many transitions have begun.
    pub(super) transitions: usize,
    /// What the current transition has touched.
    pub(super) footprint: Footprint,
    /// The positions of the transitions that ended the threads which the current one has joined.
    pub(super) joined: Vec<usize>,
    /// Whether a guard is being tested ahead of its block, by the thread that is making a choice.
    pub(super) is_testing_guard: bool,
    /// What that guard gave, once it has been evaluated.
    pub(super) guard_result: Option<bool>,

    // Time.
    pub(super) clock: Clock,
    /// Whether something else could happen before time moves in the current transition. That only
    /// matters to the report, so it is only right if the schedule is drawn.
    pub(super) time_could_wait: bool,
    /// Whether time has moved in such a transition.
    pub(super) timed_out_early: bool,
    /// Whether a transition has begun at an [`Action::Choose`](crate::sched::Action::Choose).
    pub(super) has_chosen: bool,
    /// Whether a choice was taken away to end a busy loop, so that no search can cover the
    /// scenario.
    pub(super) has_skipped_choices: bool,

    // What the verdict depends on.
    /// The first violation.
    pub(super) violation: Option<Defect>,
    pub(super) rejection: Option<Rejection>,
    /// Whether the schedule has its verdict, and its threads are only running to unwind.
    pub(super) torn_down: bool,
    /// The message of each panic that has ended a closure, until its thread is joined.
    pub(super) unjoined_panics: Vec<(ThreadId, String)>,
    /// Whether a panic has ended a closure, even if its thread has been joined since.
    pub(super) has_closure_panicked: bool,
    pub(super) panic_log: PanicLog,
    /// The contracts that have a termination condition. Some may have ended.
    pub(super) obligations: Vec<Arc<Contract>>,
    /// Near the step limit: the distinct steps that each pending formula has seen since then.
    pub(super) tails: HashMap<FormulaId, Vec<u64>>,

    // What the search and the report are told.
    /// The table so far, if it is being drawn.
    pub(super) rows: Option<Vec<Row>>,
    /// Where each of a real runtime's tasks was last seen to wait, if an instrumented schedule is
    /// drawn.
    pub(super) task_places: Vec<String>,
    pub(super) coverage: Coverage,
    pub(super) warnings: Vec<Warning>,
    pub(super) wake_ups: Vec<WakeUp>,
}

/// What is known of one thread, besides the point at which it is suspended.
#[derive(Default)]
pub(super) struct ThreadRecord {
    /// `None` for the main thread, and for one that instrumented code has started.
    pub(super) spawned_at: Option<CallSite>,
    /// The place of the latest point that the thread has passed.
    pub(super) last_site: Option<CallSite>,
    /// The place and the name of the latest call of its instrumented code, if the schedule is
    /// drawn. `None` if that call came from no code under test, as in a runtime's idle worker.
    pub(super) last_call: Option<(String, String)>,
    /// How many transitions had begun when the thread's closure ended.
    pub(super) returned: Option<usize>,
    /// How many transitions had begun when its thread-local destructors had ended too.
    pub(super) ended: Option<usize>,
    /// The contracts that the thread has [called early](crate::sched::Event::CalledEarly) since it
    /// was last chosen.
    pub(super) early_calls: Vec<AnyContract>,
    /// What the thread's next transition counts as touching, whatever its point says.
    pub(super) carried: Footprint,
    /// The thread's latest panic.
    pub(super) panic: Option<Panic>,
    /// Whether the table has yet to show that panic.
    pub(super) is_panic_new: bool,
    /// The `with_async!` blocks that the thread's latest poll left pending, with their operations.
    pub(super) awaits: Vec<(CallSite, Option<&'static str>)>,
    /// For each `block_on` that the thread is in, innermost last, the alarms that were set there.
    pub(super) executors: Vec<ExecutorAlarms>,
    /// Whether the thread's task has found a timer pending, and has not been suspended since.
    pub(super) has_fresh_timer: bool,
    /// Whether the thread has had its one spurious failure.
    pub(super) has_failed_spuriously: bool,
    /// How often the thread could have read the clock late, or found a due timer pending, at each
    /// place.
    pub(super) mishap_offers: HashMap<CallSite, u32>,
    /// How many of the thread's timeouts have fired since the main thread ended.
    pub(super) late_timeouts: u32,
}

impl Execution {
    /// `rows` is empty for a schedule that is drawn, and `None` for any other.
    pub(super) fn new(
        schedule: Schedule,
        rules: Rules,
        rows: Option<Vec<Row>>,
        coverage: Coverage,
    ) -> Self {
        Self {
            schedule: Arc::new(schedule),
            rules,
            needs: rules,
            current: ThreadId::MAIN,
            threads: Vec::new(),
            replacements: 0,
            objects: vec![ObjectRecord::default(); ObjectId::HISTORY.index() + 1],
            shadows: BTreeMap::new(),
            all_atomics: None,
            address_order: Vec::new(),
            latest_clause_read: None,
            further_clause_reads: BTreeMap::new(),
            transitions: 0,
            footprint: Footprint::default(),
            joined: Vec::new(),
            is_testing_guard: false,
            guard_result: None,
            clock: Clock::new(rules),
            time_could_wait: false,
            timed_out_early: false,
            has_chosen: false,
            has_skipped_choices: false,
            violation: None,
            rejection: None,
            torn_down: false,
            unjoined_panics: Vec::new(),
            has_closure_panicked: false,
            panic_log: PanicLog::default(),
            obligations: Vec::new(),
            tails: HashMap::new(),
            rows,
            task_places: Vec::new(),
            coverage,
            warnings: Vec::new(),
            wake_ups: Vec::new(),
        }
    }

    /// The record of the thread that has the baton.
    pub(super) fn thread(&mut self) -> &mut ThreadRecord {
        &mut self.threads[self.current.index()]
    }

    /// The record of the thread that runs the scenario's closure.
    pub(super) fn main_thread(&self) -> &ThreadRecord {
        &self.threads[0]
    }

    pub(super) fn moment(&self) -> Moment {
        Moment { thread: self.current, transitions: self.transitions }
    }

    /// Whether the verdict is settled, so that all that still runs is part of the teardown.
    pub(super) fn is_over(&self) -> bool {
        self.torn_down || self.violation.is_some() || self.rejection.is_some()
    }

    /// Whether what the current thread does is part of the schedule. That is not so after a
    /// violation, during the teardown, or in a guard that is being tested ahead of its block.
    pub(super) fn is_recording(&self) -> bool {
        !self.torn_down && !self.is_testing_guard && self.violation.is_none()
    }

    /// Adds the record of a new thread. Any but the first is a child of the calling thread.
    pub(super) fn add_thread(&mut self, spawned_at: Option<CallSite>) {
        let child = ThreadId(self.threads.len() as u32);
        self.threads.push(ThreadRecord { spawned_at, ..ThreadRecord::default() });
        if child == ThreadId::MAIN {
            return;
        }
        self.clock.add_thread(self.current, child);
        if std::thread::panicking() {
            self.replacements += 1;
            if self.replacements >= REPLACEMENTS {
                self.fail_with_first_panic(
                    "threads that panic keep starting replacements, which panic too",
                );
            }
        }
    }

    /// Blames the schedule's first panic, with `note` below it, unless the verdict is settled
    /// already.
    pub(super) fn fail_with_first_panic(&mut self, note: &str) {
        if !self.is_over()
            && let Some(panic) = self.panic_log.first()
        {
            let report = format!("{panic}\n  note: {note}");
            self.violation = Some(Defect { kind: panic.kind, report });
        }
    }

    /// Adds a warning, unless the schedule has the same one already.
    pub(super) fn warn(&mut self, warning: Warning) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Fires the current thread's timeout, which moves its clock to `deadline`.
    pub(super) fn time_out(&mut self, deadline: Instant) {
        self.timed_out_early |= self.time_could_wait && deadline > self.clock.now(self.current);
        self.clock.advance(self.current, deadline);
        self.clock.note_end_of_wait(self.current);
        if self.rules.has(Rules::CLOCK) {
            self.touch(ObjectId::CLOCK, Access::Write);
        }
        if self.main_thread().ended.is_some() {
            self.thread().late_timeouts += 1;
        }
    }

    /// Whether a timeout of `thread` may fire before its time has come.
    pub(super) fn may_time_out_early(&self, thread: ThreadId) -> bool {
        let is_stopped = self.rules.has(Rules::DETACHED)
            && self.threads[thread.index()].late_timeouts >= LATE_TIMEOUTS;
        !self.rules.has(Rules::WHEN_IDLE) && !is_stopped
    }

    /// Notes that the current thread goes on with its work. If its task has just found a timer
    /// pending, it might have done otherwise had that timer expired at once, so the search must try
    /// that.
    pub(super) fn go_past_timer(&mut self) {
        if std::mem::take(&mut self.thread().has_fresh_timer) && !self.rules.has(Rules::WHEN_IDLE) {
            self.needs |= Rules::TIMERS;
        }
    }
}
