//! What the threads of the running schedule have told the explorer.

use super::clock::Clock;
use super::record::{Footprint, Panic, PanicLog, Row, WakeUp};
use crate::check::contract::Contract;
use crate::sched::{
    Access, Action, AnyContract, CallSite, ClauseSource, Defect, Effect, Event, ExecutorAlarms,
    FailureKind, FormulaId, Moment, Object, ObjectId, Point, Rules, Schedule, Shadow, ShadowKey,
    ThreadId, Warning,
};
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

/// How many timeouts of a detached thread may fire after the scenario's closure has returned, if it
/// may be left waiting. A reaper would go on for ever.
pub(super) const LATE_TIMEOUTS: u32 = 2;

/// After this many workers have each started a replacement as they died, the schedule is taken to go
/// on in that way for ever. No step limit would end it in time: each thread takes memory.
const REPLACEMENTS: usize = 1000;

/// Each clause reached in any schedule, and whether it was put to the test.
pub(super) type Coverage = Vec<(ClauseSource, bool)>;

/// It is locked only briefly, and never while the user's code runs.
pub(super) struct Execution {
    /// What this schedule's objects remember of it.
    pub(super) schedule: Arc<Schedule>,
    pub(super) rules: Rules,
    /// The rules that the scenario has turned out to need.
    pub(super) needs: Rules,
    /// The thread that has the baton.
    pub(super) current: ThreadId,
    /// Every thread so far, finished or not.
    pub(super) threads: Vec<ThreadRecord>,
    /// Every object so far.
    pub(super) objects: Vec<ObjectRecord>,
    pub(super) shadows: BTreeMap<ShadowKey, Arc<Shadow>>,
    /// The object of every atomic, under [`Rules::ONE_ATOMIC`].
    all_atomics: Option<ObjectId>,
    /// Pairs of resources of which the first has been taken to have the lower address.
    pub(super) address_order: Vec<(ObjectId, ObjectId)>,
    pub(super) clock: Clock,
    /// How many transitions have begun.
    pub(super) transitions: usize,
    /// What the current one has touched.
    pub(super) footprint: Footprint,
    /// The ends of the threads that it has joined.
    pub(super) joined: Vec<usize>,
    /// Whether something else could have happened before time moved in it. Only kept for the table.
    pub(super) time_could_wait: bool,
    /// Whether time has moved in such a transition.
    pub(super) timed_out_early: bool,
    /// Whether a choice was taken away to end a busy loop, so that no search can cover the scenario.
    pub(super) has_skipped_choices: bool,
    /// The first violation.
    pub(super) violation: Option<Defect>,
    /// Why the scenario cannot be explored.
    pub(super) rejection: Option<String>,
    /// The panics that ended a closure and have not been joined.
    pub(super) panics: Vec<(ThreadId, String)>,
    /// Whether there has been such a panic, even if it has been joined since.
    pub(super) has_lost_a_closure: bool,
    pub(super) panic_log: PanicLog,
    /// How many threads have been started by threads that were unwinding.
    replacements: usize,
    /// The contracts that have a termination condition. Some may have ended.
    pub(super) obligations: Vec<Arc<Contract>>,
    /// Near the step limit: the distinct steps that each pending formula has seen since.
    pub(super) tails: HashMap<FormulaId, Vec<u64>>,
    /// The table so far, if it is being drawn.
    pub(super) rows: Option<Vec<Row>>,
    /// Whether the schedule is over, and its threads are only running to unwind.
    pub(super) torn_down: bool,
    /// Where each of a real runtime's tasks was last seen to wait, if an instrumented schedule is drawn.
    pub(super) task_places: Vec<String>,
    /// While a guard is being evaluated ahead of its block: what it gave, once it has.
    pub(super) foresight: Option<Option<bool>>,
    pub(super) coverage: Coverage,
    pub(super) warnings: Vec<Warning>,
    /// When a clause last read an atomic.
    latest_clause_read: Option<Moment>,
    /// The atomics that a clause has read with no point since another such read, and when it last did.
    pub(super) further_clause_reads: BTreeMap<ObjectId, Moment>,
    pub(super) wake_ups: Vec<WakeUp>,
}

#[derive(Default)]
pub(super) struct ThreadRecord {
    pub(super) spawned_at: Option<CallSite>,
    /// The place of the latest point that it has passed.
    pub(super) last_site: Option<CallSite>,
    /// The place and the name of the latest call of its instrumented code, if the schedule is drawn.
    /// `None` if that came from no code under test, as in a runtime's idle worker.
    pub(super) last_call: Option<(String, String)>,
    /// How many transitions had begun when its closure ended, and when its destructors had too.
    pub(super) returned: Option<usize>,
    pub(super) ended: Option<usize>,
    /// The contracts that it has called early since it was last chosen.
    pub(super) early_calls: Vec<AnyContract>,
    /// What its next transition counts as touching, whatever its point says.
    pub(super) carried: Footprint,
    /// Its latest panic.
    pub(super) panic: Option<Panic>,
    /// Whether the table has yet to show that.
    pub(super) is_panic_new: bool,
    /// The `with_async!` blocks that its latest poll left pending, with their operations.
    pub(super) awaits: Vec<(CallSite, Option<&'static str>)>,
    /// For each `block_on` that it is in, innermost last, the alarms that were set there.
    pub(super) executors: Vec<ExecutorAlarms>,
    /// Whether its task has found a timer pending, and has not been suspended since.
    pub(super) has_fresh_timer: bool,
    pub(super) has_failed_spuriously: bool,
    /// How often it could have read the clock late, or found a due timer pending, at each place.
    pub(super) offers: HashMap<CallSite, u32>,
    /// How many of its timeouts have fired since the scenario's closure returned.
    pub(super) late_timeouts: u32,
}

#[derive(Clone, Default)]
pub(super) struct ObjectRecord {
    first_user: Option<ThreadId>,
    /// If so its state is `Send`, and any thread may test a guard on it.
    pub(super) has_several_users: bool,
    /// While this stands still, so does its state.
    pub(super) writes: u32,
}

impl Execution {
    pub(super) fn new(schedule: Schedule, rules: Rules, drawing: bool, coverage: Coverage) -> Self {
        Self {
            schedule: Arc::new(schedule),
            rules,
            needs: rules,
            current: ThreadId::MAIN,
            threads: Vec::new(),
            objects: vec![ObjectRecord::default(); ObjectId::HISTORY.index() + 1],
            shadows: BTreeMap::new(),
            all_atomics: None,
            address_order: Vec::new(),
            clock: Clock::new(rules.has(Rules::CLOCK | Rules::WHEN_IDLE)),
            transitions: 0,
            footprint: Footprint::default(),
            joined: Vec::new(),
            time_could_wait: false,
            timed_out_early: false,
            has_skipped_choices: false,
            violation: None,
            rejection: None,
            panics: Vec::new(),
            has_lost_a_closure: false,
            panic_log: PanicLog::default(),
            replacements: 0,
            obligations: Vec::new(),
            tails: HashMap::new(),
            rows: drawing.then(Vec::new),
            torn_down: false,
            task_places: Vec::new(),
            foresight: None,
            coverage,
            warnings: Vec::new(),
            latest_clause_read: None,
            further_clause_reads: BTreeMap::new(),
            wake_ups: Vec::new(),
        }
    }

    /// The thread that has the baton.
    pub(super) fn thread(&mut self) -> &mut ThreadRecord {
        &mut self.threads[self.current.index()]
    }

    /// Whether the verdict is settled, so that all that still runs is part of the teardown.
    pub(super) fn is_over(&self) -> bool {
        self.torn_down || self.violation.is_some() || self.rejection.is_some()
    }

    /// Settles the verdict, unless it is settled already, and blames the first panic.
    pub(super) fn fail_with_first_panic(&mut self, note: &str) {
        if !self.is_over()
            && let Some(panic) = self.panic_log.first()
        {
            self.violation = Some(Defect::of_message(format!("{panic}\n  note: {note}")));
        }
    }

    /// A thread that is unwinding has started another.
    pub(super) fn count_replacement(&mut self) {
        self.replacements += 1;
        if self.replacements >= REPLACEMENTS {
            self.fail_with_first_panic(
                "threads that panic keep starting replacements, which panic too",
            );
        }
    }

    pub(super) fn new_object(&mut self) -> ObjectId {
        self.objects.push(ObjectRecord::default());
        ObjectId(self.objects.len() as u32 - 1)
    }

    pub(super) fn shadow(&mut self, key: ShadowKey) -> Arc<Shadow> {
        if let Some(shadow) = self.shadows.get(&key) {
            return Arc::clone(shadow);
        }
        let id = if matches!(key, ShadowKey::Address(_)) && self.rules.has(Rules::ONE_ATOMIC) {
            let id = self.all_atomics.unwrap_or_else(|| self.new_object());
            *self.all_atomics.insert(id)
        } else {
            self.new_object()
        };
        let shadow = Arc::new(Shadow { id, ..Shadow::default() });
        self.shadows.insert(key, Arc::clone(&shadow));
        shadow
    }

    /// See [`Scheduler::admits`](crate::sched::Scheduler::admits).
    pub(super) fn admit(&mut self, object: &Object) -> bool {
        if !Arc::ptr_eq(&self.schedule, &object.schedule) {
            return false;
        }
        let record = &mut self.objects[object.id.index()];
        record.has_several_users |= *record.first_user.get_or_insert(self.current) != self.current;
        true
    }

    /// The number may be from another schedule, as a waker's can be, so it shows no user.
    pub(super) fn touch(&mut self, object: ObjectId, access: Access) {
        if let Some(record) = self.objects.get_mut(object.index()) {
            record.writes += u32::from(access == Access::Write);
            self.footprint.add(object, access);
        }
    }

    pub(super) fn touch_all(&mut self, footprint: Footprint) {
        // The usual step touches one object, and can keep the allocation.
        if let [(object, access)] = footprint.0[..]
            && self.footprint.0.is_empty()
            && let Some(record) = self.objects.get_mut(object.index())
        {
            record.writes += u32::from(access == Access::Write);
            self.footprint = footprint;
        } else {
            footprint.0.into_iter().for_each(|(object, access)| self.touch(object, access));
        }
    }

    /// A clause has no points, since it is evaluated under the runtime's own locks. So the atomic that
    /// it reads must be able to change just before it, after the thread's previous step.
    pub(super) fn note_clause_read(&mut self, object: ObjectId) {
        self.needs |= Rules::CALLS | Rules::AFTER | Rules::EDGES;
        let now = Moment { thread: self.current, transitions: self.transitions };
        // Without those points, the search is about to start again.
        if self.latest_clause_read.replace(now) == Some(now) && self.rules.has(Rules::AFTER) {
            self.further_clause_reads.insert(object, now);
        }
    }

    /// The timeout of the thread that has the baton fires.
    pub(super) fn time_out(&mut self, deadline: std::time::Instant) {
        self.timed_out_early |= self.time_could_wait && deadline > self.clock.now(self.current);
        self.clock.advance(self.current, deadline);
        self.clock.wait_in_vain(self.current);
        if self.rules.has(Rules::CLOCK) {
            self.touch(ObjectId::CLOCK, Access::Write);
        }
        self.thread().late_timeouts += u32::from(self.threads[0].ended.is_some());
    }

    /// The thread does something that it might not have, had its task's timer expired at once.
    pub(super) fn go_past_timer(&mut self) {
        if std::mem::take(&mut self.thread().has_fresh_timer) && !self.rules.has(Rules::WHEN_IDLE) {
            self.needs |= Rules::TIMERS;
        }
    }

    /// Whether a timeout of the thread may fire before the time has come.
    pub(super) fn may_hurry(&self, thread: ThreadId) -> bool {
        let is_stopped = self.rules.has(Rules::DETACHED)
            && self.threads[thread.index()].late_timeouts >= LATE_TIMEOUTS;
        !self.rules.has(Rules::WHEN_IDLE) && !is_stopped
    }

    /// Whether what the current thread does is part of the schedule. That is not so after a violation,
    /// during the teardown, or in a guard that is being tested ahead of its block.
    pub(super) fn is_listening(&self) -> bool {
        !self.torn_down && self.foresight.is_none() && self.violation.is_none()
    }

    pub(super) fn now(&self) -> Moment {
        Moment { thread: self.current, transitions: self.transitions }
    }

    /// Everything but a note, which needs the user's code to render it.
    pub(super) fn record(&mut self, event: Event<'_>) {
        match event {
            Event::Resumed => {
                let current = self.current;
                self.panics.retain(|(thread, _)| *thread != current);
            }
            Event::Panicked(message) if !self.torn_down => {
                self.panics.push((self.current, message.to_owned()));
                self.has_lost_a_closure = true;
                self.panic_log.add_if_new(self.current, message);
                let thread = self.thread();
                let is_own = thread.panic.as_ref().is_some_and(|raised| raised.message == message);
                // Each scope that it passes through reports it again.
                if is_own && std::mem::take(&mut thread.is_panic_new) && self.violation.is_none() {
                    self.note("panics");
                }
            }
            Event::OutOfTime => self.clock.wait_in_vain(self.current),
            Event::Needs(rules) => self.needs |= rules,
            Event::GuardTestedEarly(holds) => self.foresight = Some(Some(holds)),
            _ if !self.is_listening() => {}
            Event::Warns(warning) => self.warn(warning),
            Event::BlockingWait(site) if !self.thread().executors.is_empty() => {
                let text = format!(
                    "the `with_await!` at {site} is inside a task, where it blocks the runtime's \
                     thread and can hang every other task: write `with_async!(..).await`"
                );
                self.warn(Warning { text, effect: Effect::None });
            }
            Event::Wakes(cloned) if cloned.thread != self.current => {
                let woken = Moment { thread: self.current, transitions: self.transitions };
                self.wake_ups.push(WakeUp { cloned, woken, footprint: self.footprint.clone() });
            }
            Event::BlockingWait(_) | Event::Wakes(_) => {}
            Event::Reached(source) => self.cover(source, false),
            Event::Tested(source) => self.cover(source, true),
            Event::MustTerminate(contract) => {
                if self.obligations.len() == self.obligations.capacity() {
                    self.obligations.retain(|contract| !contract.has_ended());
                }
                let contract: Arc<Contract> = contract.downcast().expect("a contract");
                // Its formulas may have the addresses of ones that have gone.
                contract.formula_ids().iter().for_each(|id| _ = self.tails.remove(id));
                self.obligations.push(contract);
            }
            Event::Rejected(reason) => _ = self.rejection.get_or_insert_with(|| reason.to_owned()),
            Event::Awaits(site, operation) => self.thread().awaits.push((site, operation)),
            Event::CalledEarly(contract, targets) => {
                // The call could be put off until just before the thread's next step. So that step
                // must be tried on both sides of each write to the targets.
                let thread = self.thread();
                targets.iter().for_each(|target| thread.carried.add(*target, Access::Read));
                thread.early_calls.push(contract);
            }
            Event::Traced(formula, step) => {
                let tail = self.tails.get_mut(&formula).filter(|tail| !tail.contains(&step));
                tail.into_iter().for_each(|tail| tail.push(step));
            }
            Event::Violated(kind, report) => {
                self.note(&kind.heading().to_uppercase());
                self.violation = Some(Defect { kind, report: report.to_owned() });
            }
            Event::Panicked(_) | Event::Note(_) => {}
            // These are for the supervisor.
            Event::LookedAtQueue { .. } | Event::CallReturns | Event::Blames(_) => {}
        }
    }

    pub(super) fn warn(&mut self, warning: Warning) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn cover(&mut self, source: ClauseSource, tested: bool) {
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

    /// A task that can be aborted stops at a point before its first poll, so it has not been polled yet.
    pub(super) fn withdraw_first_poll(&mut self, point: &Point<'_>) {
        let is_before_first_poll = point.action == Action::Poll
            && point.access == Access::Read
            && self.thread().spawned_at == Some(point.site);
        if is_before_first_poll && let Some(rows) = &mut self.rows {
            rows.pop_if(|row| row.starts_task && row.is_marker());
        }
    }

    /// Adds a row for something that instrumented code does at `place`, and that is no step.
    pub(super) fn draw_event(&mut self, place: Option<String>, text: &str) {
        let (thread, notes) = (self.current, vec![text.to_owned()]);
        if let Some(rows) = &mut self.rows {
            rows.push(Row { thread, call: place, notes, ..Row::default() });
        }
    }

    pub(super) fn note(&mut self, text: &str) {
        let (thread, Some(rows)) = (self.current, &mut self.rows) else { return };
        // A note belongs to the step before it, if the thread has not been switched since.
        while rows.last().is_some_and(|row| row.thread == thread && row.is_marker())
            && rows.iter().nth_back(1).is_some_and(|row| row.thread == thread)
        {
            rows.pop();
        }
        if rows.last().is_none_or(|row| row.thread != thread) {
            rows.push(Row { thread, ..Row::default() });
        }
        let row = rows.last_mut().expect("there is one by now");
        row.notes.extend(text.lines().map(str::to_owned));
    }
}
