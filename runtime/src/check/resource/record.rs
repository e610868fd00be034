//! What the checks know of one resource.
//!
//! After a violation the resource has *failed*: its waiters and later blocks repeat the report.

use super::order;
use super::return_watchers::ReturnWatchers;
use crate::check::ShortList;
use crate::check::contract::{Conditions, Contract, ResourceId, State};
use crate::check::report::{FailureKind, Origin, Violation};
use crate::sched::{self, Event, Object, ObjectId};
use crate::wait::deferred::{self, thread_token};
use crate::wait::{InBlock, Sleeper};
use once_cell::race::OnceBox;
use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

/// The resources of one block or one contract.
pub(crate) type Records = ShortList<Arc<Record>>;

/// Identifies a resource to the checks, and holds the contracts that watch it.
pub struct Record {
    /// The resource's id and name, as the lock order knows them.
    pub(super) node: order::OrderNode,
    /// The resource's number in a schedule, if it was first used in a scenario.
    pub(crate) object: Option<Object>,
    /// Each step keeps this locked from its start to its end. It is taken after the backend's own lock.
    pub(in crate::check) log: Mutex<Log>,
    /// The [`thread_token`] of the thread that is in a step, or zero.
    stepping_thread: AtomicUsize,
    /// Whether the initial state or a late call has yet to be judged.
    has_pending_checks: AtomicBool,
    /// Whether `rare` has a failure. Each block asks this several times.
    has_failed: AtomicBool,
    /// Allocated on first use, since most resources never need it.
    rare: OnceBox<RareFields>,
}

/// The part of a record that is only needed for a late call, a checked wait or a violation.
#[derive(Default)]
struct RareFields {
    /// Calls that found the resource busy, and are judged when its state is next seen.
    late_calls: Mutex<Vec<Arc<Contract>>>,
    /// The report of the first violation on the resource, and when that was.
    failure: OnceLock<(String, Instant)>,
    /// Whom to wake when the resource fails, each under its watchdog's number.
    sleepers: Mutex<BTreeMap<u64, Sleeper>>,
}

/// The part of a record that each step uses.
#[derive(Default)]
pub(in crate::check) struct Log {
    /// The contracts that must see the environment's steps.
    pub(in crate::check) watchers: Vec<Arc<Contract>>,
    pub(super) return_watchers: ReturnWatchers,
    /// How many writing steps there have been. While this count stands still, so does the state.
    pub(super) writes: u64,
    has_judged_initial_state: bool,
}

impl Log {
    /// Has each write of the environment shown to the postcondition of `contract`.
    pub(in crate::check) fn add_return_watcher(&mut self, contract: &Arc<Contract>) {
        self.return_watchers.add(contract);
    }

    /// Gives back the memory that a crowd of watchers has left.
    pub(in crate::check) fn shrink(&mut self) {
        if self.watchers.capacity() > 16.max(4 * self.watchers.len()) {
            self.watchers.shrink_to(2 * self.watchers.len());
        }
    }
}

impl Record {
    pub(in crate::check) fn new(name: &'static str) -> Self {
        Self {
            node: order::OrderNode::new(name),
            object: sched::current().map(sched::Scheduler::new_object),
            log: Mutex::default(),
            stepping_thread: AtomicUsize::new(0),
            has_pending_checks: AtomicBool::new(true),
            has_failed: AtomicBool::new(false),
            rare: OnceBox::new(),
        }
    }

    pub(in crate::check) fn id(&self) -> ResourceId {
        self.node.id
    }

    /// The name of the resource's type.
    pub(crate) fn name(&self) -> &'static str {
        self.node.name
    }

    /// The explorer's number for the resource.
    pub(crate) fn object_id(&self) -> ObjectId {
        self.object.as_ref().map_or_else(ObjectId::default, |object| object.id)
    }

    /// Records that the calling thread, which has locked the log, is in a step.
    pub(super) fn begin_stepping(&self) {
        self.stepping_thread.store(thread_token(), Relaxed);
    }

    /// Records that the step is over. The log must still be locked.
    pub(super) fn end_stepping(&self) {
        self.stepping_thread.store(0, Relaxed);
    }

    /// Whether the calling thread has the log locked for a step.
    pub(in crate::check) fn is_stepping_here(&self) -> bool {
        self.stepping_thread.load(Relaxed) == thread_token()
    }

    fn rare(&self) -> &RareFields {
        self.rare.get_or_init(Box::default)
    }

    /// Whether there has been a violation on the resource.
    #[inline(always)]
    pub(super) fn has_failed(&self) -> bool {
        self.has_failed.load(Acquire)
    }

    /// The report of the first violation on the resource.
    #[inline]
    pub(in crate::check) fn failure(&self) -> Option<&String> {
        Some(&self.rare.get()?.failure.get()?.0)
    }

    pub(in crate::check) fn failed_at(&self) -> Option<Instant> {
        Some(self.rare.get()?.failure.get()?.1)
    }

    /// Fails the resource and wakes its waiters. If it has failed before, it keeps the first report.
    fn fail(&self, report: &str) {
        let _in_block = InBlock::new();
        self.rare().failure.get_or_init(|| (report.to_owned(), Instant::now()));
        self.has_failed.store(true, Release);
        let sleepers = std::mem::take(&mut *self.rare().sleepers.lock());
        sleepers.into_values().for_each(deferred::wake);
    }

    /// Sets whom to wake for the watchdog `number` when the resource fails.
    pub(in crate::check) fn set_sleeper(&self, number: u64, sleeper: Option<Sleeper>) {
        let replaced = match sleeper {
            Some(sleeper) => self.rare().sleepers.lock().insert(number, sleeper),
            None => self.rare().sleepers.lock().remove(&number),
        };
        if let Some(Sleeper::Task(waker)) = replaced {
            let _in_block = InBlock::new();
            deferred::discard(Some(waker));
        }
    }

    /// Leaves the judging of a call to whoever next sees the state.
    pub(in crate::check) fn add_late_call(&self, contract: Arc<Contract>) {
        let mut late_calls = self.rare().late_calls.lock();
        late_calls.push(contract);
        self.has_pending_checks.store(true, Release);
    }

    pub(in crate::check) fn remove_late_call(&self, contract: &Arc<Contract>) {
        self.rare().late_calls.lock().retain(|other| !Arc::ptr_eq(other, contract));
    }

    /// How many writing steps there have been, unless a step is under way.
    #[cfg(feature = "testing")]
    pub(crate) fn writes(&self) -> Option<u64> {
        self.log.try_lock().map(|log| log.writes)
    }

    /// Locks the log. In a scenario its holder may be suspended, and is then allowed to run first.
    pub(in crate::check) fn lock_log(&self) -> MutexGuard<'_, Log> {
        sched::wait_until(&|| !self.log.is_locked());
        self.log.lock()
    }

    /// Whether a check is waiting for a look at the state.
    #[inline(always)]
    pub(crate) fn has_pending_checks(&self) -> bool {
        self.has_pending_checks.load(Acquire)
    }

    /// Checks whatever has been waiting for a look at the state, which the caller holds still.
    pub(in crate::check) fn run_pending_checks(
        &self,
        state: &dyn State,
        origin: &dyn Fn() -> Origin,
    ) {
        if self.has_pending_checks() {
            self.run_pending_checks_in(&mut self.lock_log(), state, origin);
        }
    }

    /// As `run_pending_checks`, with the log locked. A violation fails the resource, but does not panic.
    #[inline]
    pub(super) fn run_pending_checks_in(
        &self,
        log: &mut Log,
        state: &dyn State,
        origin: &dyn Fn() -> Origin,
    ) {
        if self.has_pending_checks() {
            if !log.has_judged_initial_state {
                log.has_judged_initial_state = true;
                self.check_initial(state, origin);
            }
            // Cleared first, so that a call which is added from here on sets it again.
            self.has_pending_checks.swap(false, Acquire);
            let late_calls =
                self.rare.get().map(|rare| std::mem::take(&mut *rare.late_calls.lock()));
            for contract in late_calls.into_iter().flatten() {
                self.judge_late_call(&contract, state);
                if contract.clauses().is_some_and(|clauses| clauses.postcondition.watches_writes())
                {
                    log.add_return_watcher(&contract);
                }
                log.watchers.push(contract);
            }
        }
    }

    /// Judges a call that found the resource busy. Its operation learns of a violation at its next
    /// block on the target, or when it returns.
    fn judge_late_call(&self, contract: &Contract, state: &dyn State) {
        if let Err(violation) = contract.call(&[self.id()], &[state]) {
            fail_all(&violation, [self]);
            if let Some(mut clauses) = contract.clauses() {
                clauses.late_failure = Some(violation);
            }
        }
    }

    /// Lets go of the contracts, whose clauses may own the resource in turn. No step can follow.
    pub(in crate::check) fn close(&self) {
        let _watchers = self.log.try_lock().map(|mut log| std::mem::take(&mut log.watchers));
    }

    fn check_initial(&self, state: &dyn State, origin: &dyn Fn() -> Origin) {
        if let Some(broken) = Conditions::broken_initial_condition(state) {
            let is_invariant = broken.kind == FailureKind::Invariant;
            let what = if is_invariant { "invariant" } else { "initial condition" };
            let summary =
                format!("`{}` was created in a state that breaks its {what}", self.name());
            let violation = Violation::new(broken.kind, summary)
                .clause(broken.source)
                .row("first use", origin())
                .evidence(&broken.evidence);
            if sched::is_unwinding() {
                print(&violation, [self])
            } else {
                fail_all(&violation, [self])
            }
        }
    }
}

impl AsRef<Record> for Record {
    fn as_ref(&self) -> &Record {
        self
    }
}

/// The ids of these resources.
#[inline]
pub(in crate::check) fn ids(records: &[Arc<Record>]) -> SmallVec<[ResourceId; 2]> {
    match records {
        [only] => SmallVec::from_buf_and_len([only.id(); 2], 1),
        _ => records.iter().map(|record| record.id()).collect(),
    }
}

/// The locked logs of a block's resources.
pub(super) type Logs<'a> = SmallVec<[MutexGuard<'a, Log>; 2]>;

/// Adds the records' logs to the empty `logs`, in the same order. They are locked in the order of
/// their ids, since readers that share several resources may have named them in any.
#[inline]
pub(super) fn lock_logs<'a>(records: &'a [Arc<Record>], logs: &mut Logs<'a>) {
    if let [only] = records {
        logs.push(only.lock_log());
        return;
    }
    let mut order: SmallVec<[usize; 4]> = (0..records.len()).collect();
    order.sort_unstable_by_key(|at| records[*at].id());
    let mut locked: SmallVec<[_; 4]> =
        order.into_iter().map(|at| (at, records[at].lock_log())).collect();
    locked.sort_unstable_by_key(|(at, _)| *at);
    logs.extend(locked.into_iter().map(|(_, log)| log));
}

/// The explorer's numbers for these resources.
pub(in crate::check) fn object_ids(records: &[Arc<Record>]) -> SmallVec<[ObjectId; 2]> {
    records.iter().map(|record| record.object_id()).collect()
}

/// Tells the explorer that the resource's queue has changed, without any block.
pub(crate) fn touch(record: Option<&Arc<Record>>) {
    if let Some((scheduler, record)) = sched::current().zip(record)
        && let Some(object) = record.object.as_ref().filter(|object| scheduler.admits(object))
    {
        scheduler.touch(object.id, sched::Access::Write);
    }
}

/// Whether there has been a violation on any of these resources.
#[inline]
pub(in crate::check) fn any_failed(records: &[Arc<Record>]) -> bool {
    records.iter().any(|record| record.has_failed())
}

/// Fails the resources: their waiters wake, and they and later blocks panic with the same report.
pub(crate) fn fail_all(violation: &Violation, records: impl IntoIterator<Item: AsRef<Record>>) {
    sched::notify(Event::Violated(violation.kind(), violation.text()));
    records.into_iter().for_each(|record| record.as_ref().fail(violation.text()));
}

/// Fails the resources and panics. A thread that is already unwinding prints and returns.
#[track_caller]
pub(crate) fn raise(violation: Violation, records: impl IntoIterator<Item: AsRef<Record>> + Clone) {
    if sched::is_unwinding() {
        print(&violation, records);
    } else {
        fail_all(&violation, records);
        std::panic::panic_any(violation.into_text());
    }
}

/// Fails the resources, and prints the report unless one of them has failed with it before.
pub(super) fn print(
    violation: &Violation,
    records: impl IntoIterator<Item: AsRef<Record>> + Clone,
) {
    let is_known = |report: &String| report == violation.text();
    let mut all = records.clone().into_iter();
    if !all.any(|record| record.as_ref().failure().is_some_and(is_known)) && !sched::exploring() {
        eprintln!("{}", violation.text());
    }
    fail_all(violation, records);
}

/// Raises the report of the first of these resources that has failed, if any has.
#[inline]
#[track_caller]
pub(crate) fn repeat_failure(records: &[Arc<Record>]) {
    if let [only] = records
        && !only.has_failed()
    {
        return;
    }
    if let Some(report) = records.iter().find_map(|record| record.failure()) {
        raise(Violation::repeat(report), records);
    }
}
