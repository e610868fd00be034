//! The checks before a block takes its resources, while a mistake can still be reported.

use super::context::{self, GRACE_PERIOD, Holding};
use super::environment;
use super::order;
use super::record::{self, Record, Records, any_failed, repeat_failure};
use crate::check::ShortList;
use crate::check::contract::{Conditions, Contract, State, States};
use crate::check::report::{FailureKind, Origin, Violation};
use crate::sched::{self, Access, Action, CallSite, Event, ObjectId, Point, Rules};
use crate::wait::deferred;
use smallvec::SmallVec;
use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Instant;

/// What kind of block a thread is about to enter.
#[derive(Clone, Copy)]
pub(crate) struct Intent {
    pub(crate) site: CallSite,
    /// Whether the block has a guard.
    pub(crate) waits: bool,
    /// The lock that the block holds while it runs, if any: for itself, or shared with readers.
    pub(crate) hold: Option<Access>,
    /// For the explorer: what the block does to its resources.
    pub(crate) access: Access,
    /// For the explorer: when the block's wait may time out.
    pub(crate) deadline: Option<Instant>,
}

/// While this lives, the calling thread counts as inside a block on its resources.
pub struct BlockEntry {
    pub(in crate::check) records: Records,
    pub(crate) site: CallSite,
    /// Contracts that a step found ended. What their clauses captured may enter a block as it is
    /// dropped, so that waits until this one is over.
    pub(super) ended: RefCell<ShortList<Arc<Contract>>>,
    /// The entry belongs to its thread's context.
    not_send: PhantomData<*const ()>,
}

impl BlockEntry {
    /// Checks a block's nesting and lock order, lets the explorer switch threads, and counts the thread
    /// as inside the block. The two closures tell the explorer when to go on (see [`Point`]).
    ///
    /// Returns `None` if the block would deadlock and its thread is unwinding, so that the thread can
    /// neither panic nor have the state.
    #[track_caller]
    pub(crate) fn begin(
        records: Records,
        intent: Intent,
        free: &dyn Fn() -> bool,
        would_proceed: &dyn Fn() -> bool,
    ) -> Option<Self> {
        let Intent { site, hold, access, deadline, .. } = intent;
        if let [record] = &*records
            && hold_if_nothing_to_check(record, site, hold)
        {
            return Some(Self::new(records, site));
        }
        sched::current().inspect(|scheduler| scheduler.require_own_thread());
        for record in &records {
            sched::admit(record.object.as_ref(), record.name(), site);
        }
        if records.len() > 1 || context::with(|context| !context.held.is_empty()) {
            let may_enter = check_nesting(&records, intent) && avoids_deadlock(&records, free);
            if !may_enter {
                return None;
            }
        }
        repeat_failure(&records);
        if sched::exploring() {
            environment::ask(|environment| environment.before_block(&records, site));
            let objects = &record::object_ids(&records);
            sched::stop_or_unwind(&Point {
                objects,
                access,
                free,
                would_proceed,
                deadline,
                ..Point::new(Action::Block, site)
            });
        }
        Some(Self::hold(records, site, hold))
    }

    /// As `begin`, for `try_with!`. That never waits for a lock, so it cannot be part of a deadlock.
    ///
    /// Returns `None` if a simulated environment has taken one of the resources.
    #[track_caller]
    pub(crate) fn attempt(
        records: Records,
        Intent { site, hold, access, .. }: Intent,
    ) -> Option<Self> {
        for record in &records {
            sched::admit(record.object.as_ref(), record.name(), site);
        }
        repeat_failure(&records);
        if sched::exploring() {
            sched::notify(Event::Needs(Rules::HOLDS | Rules::QUEUES));
            let is_taken = environment::ask(|environment| {
                environment.before_block(&records, site);
                environment.holds_any(&records, site)
            });
            let objects = &record::object_ids(&records);
            sched::stop_or_unwind(&Point { objects, access, ..Point::new(Action::Block, site) });
            if is_taken == Some(true) {
                sched::note(|| "finds it taken by the environment".to_owned());
                return None;
            }
        }
        Some(Self::hold(records, site, hold))
    }

    /// Runs `f`, which may call wakers, as if the thread were not inside this block. The thread must
    /// hold no lock.
    #[inline]
    pub(crate) fn outside<R>(entry: Option<&Self>, f: impl FnOnce() -> R) -> R {
        match entry {
            Some(entry) => context::outside(&entry.records, f),
            None => f(),
        }
    }

    /// Calls the wakers that this block has deferred, ahead of its end. The thread must hold no lock.
    #[inline]
    pub(crate) fn wake_tasks_now(entry: Option<&Self>) {
        if deferred::has_work() {
            Self::outside(entry, deferred::finish_early);
        }
    }

    /// Counts the thread as inside a block, with no checks.
    pub(in crate::check) fn hold(records: Records, site: CallSite, hold: Option<Access>) -> Self {
        context::with(|context| {
            for record in &records {
                context.held.push(Holding {
                    record: Arc::clone(record),
                    site,
                    hold,
                    inherited: false,
                });
            }
        });
        Self::new(records, site)
    }

    #[inline(always)]
    fn new(records: Records, site: CallSite) -> Self {
        Self { records, site, ended: RefCell::new(ShortList::Empty), not_send: PhantomData }
    }

    /// The violation, if the block has left one of its resources in a state that breaks its invariant.
    pub(super) fn broken_invariant(&self, record: &Record, state: &dyn State) -> Option<Violation> {
        let broken = Conditions::broken_invariant(state)?;
        let summary =
            format!("a block left `{}` in a state that it must never have", record.name());
        let violation = Violation::new(FailureKind::Invariant, summary).clause(broken.source);
        Some(violation.row("block", self.origin()).evidence(&broken.evidence))
    }

    pub(super) fn origin(&self) -> Origin {
        context::origin(self.site)
    }

    /// Makes the checks that have been waiting for a look at the states.
    pub(crate) fn run_pending_checks(&self, states: States<'_>) {
        for (record, state) in self.records.iter().zip(states) {
            record.run_pending_checks(*state, &|| self.origin());
        }
    }

    /// Makes the pending checks before a guard is tested on `states`, since no step may follow.
    #[track_caller]
    pub(crate) fn arrive(&self, states: States<'_>) {
        if !matches!(&*self.records, [only] if !only.has_pending_checks()) {
            self.run_pending_checks(states);
        }
        repeat_failure(&self.records);
    }

    /// Shows the thread's own contracts the states in which a wait has timed out.
    pub(crate) fn time_out(&self, states: States<'_>) {
        // The logs keep out the steps of other readers, which may be using the same clauses.
        let mut logs = record::Logs::new();
        record::lock_logs(&self.records, &mut logs);
        let version = logs.iter().map(|log| log.writes).sum();
        for contract in &context::with(|context| context.contracts.clone()) {
            contract.time_out(&record::ids(&self.records), states, &|| self.origin(), version);
        }
    }

    /// The explorer's numbers for the block's resources.
    pub(crate) fn objects(&self) -> SmallVec<[ObjectId; 2]> {
        record::object_ids(&self.records)
    }

    /// Fails the block's resources, and panics with the report.
    #[track_caller]
    pub(crate) fn raise(&self, violation: Violation) {
        record::raise(violation, &self.records);
    }
}

impl Drop for BlockEntry {
    fn drop(&mut self) {
        context::with(|context| match &*self.records {
            [only] => _ = context.release(only),
            records => records.iter().for_each(|record| _ = context.release(record)),
        });
    }
}

/// Counts the thread as inside a block on one resource, if [`BlockEntry::begin`] would have nothing to
/// check: the block is outermost, no scenario is involved, and there has been no violation. That is
/// the usual case, and a debug build would spend most of a block's time finding it out.
#[inline(always)]
fn hold_if_nothing_to_check(record: &Arc<Record>, site: CallSite, hold: Option<Access>) -> bool {
    if sched::exploring() || record.object.is_some() || record.has_failed() {
        return false;
    }
    context::with(|context| {
        let is_outermost = matches!(context.held, ShortList::Empty);
        if is_outermost {
            let record = Arc::clone(record);
            context.held = ShortList::one(Holding { record, site, hold, inherited: false });
        }
        is_outermost
    })
}

/// Checks the initial state of a resource that is taken apart without having been used.
#[track_caller]
pub(crate) fn retire(record: &Arc<Record>, state: &dyn State) {
    let site = std::panic::Location::caller();
    sched::admit(record.object.as_ref(), record.name(), site);
    if record.failure().is_none() {
        record.run_pending_checks(state, &|| context::origin(site));
        repeat_failure(std::slice::from_ref(record));
    }
}

/// Returns whether a nested block may wait for its resources.
///
/// A thread that is unwinding goes on after a violation, and may close the very cycle that was
/// reported. That cannot happen once a failed resource has been free: whoever takes it next panics.
fn avoids_deadlock(records: &[Arc<Record>], free: &dyn Fn() -> bool) -> bool {
    if !any_failed(records) || !std::thread::panicking() || sched::exploring() {
        return true;
    }
    let start = Instant::now();
    while !free() {
        if start.elapsed() > GRACE_PERIOD {
            return false;
        }
        std::thread::yield_now();
    }
    true
}

/// Raises a violation if the block re-enters a resource, waits inside another block, or closes a cycle
/// in the lock order. A thread that is unwinding goes on instead, and gets `false` for a re-entry.
#[track_caller]
fn check_nesting(records: &[Arc<Record>], Intent { site, waits, .. }: Intent) -> bool {
    const WAIT_HELP: &str = "wait outside the outer block, or for both resources at once:\n\
                             with_await!((a, b), |a, b| guard, |a, b| body)";
    let held = context::with(|context| context.held.clone());
    let everything = || held.iter().map(|held| &held.record).chain(records);
    let inside = |heading, summary, outer: &Holding, help| {
        let violation = Violation::new(heading, summary).row("block", context::origin(site));
        violation.row("inside", outer.site).row("help", help)
    };
    let again = held.iter().find(|held| records.iter().any(|r| Arc::ptr_eq(r, &held.record)));
    if let Some(outer) = again {
        let summary =
            format!("a block enters the `{}` that its thread already holds", outer.record.name());
        let help = "pass the state that the outer block has to the code that needs it";
        record::raise(inside(FailureKind::Deadlock, summary, outer, help), everything());
        return false;
    }
    if let Some(outer) = held.last().filter(|_| waits) {
        let summary = format!("a block waits while its thread holds a `{}`", outer.record.name());
        record::raise(inside(FailureKind::NestedWait, summary, outer, WAIT_HELP), everything());
    } else if let Err(violation) = nest(&held, records, site) {
        record::raise(violation, everything());
    }
    true
}

/// Checks the lock order for a contract that is about to inspect its targets. That counts as nesting
/// each target in the thread's blocks.
#[track_caller]
pub(in crate::check) fn check_order(targets: &[Arc<Record>], site: CallSite) {
    let Some(held) = context::with(|c| (!c.held.is_empty()).then(|| c.held.clone())) else {
        return;
    };
    for target in targets {
        if let Err(violation) = nest(&held, std::slice::from_ref(target), site) {
            record::raise(violation, held.iter().map(|held| &held.record).chain(targets));
        }
    }
}

/// Adds a nesting to the lock order, unless it closes a cycle.
fn nest(held: &[Holding], entering: &[Arc<Record>], site: CallSite) -> Result<(), Violation> {
    let held: SmallVec<[_; 2]> = held.iter().map(|held| (&held.record.node, held.site)).collect();
    let entering: SmallVec<[_; 2]> = entering.iter().map(|record| &record.node).collect();
    order::nest(&held, &entering, &|| context::origin(site), site)
}
