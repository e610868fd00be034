//! The checks' record of one resource.

use super::report::{self, Actor, Violation};
use super::{Conditions, Contract, Site, State, context, order};
use crate::sched::{self, Object};
use crate::wait::Sleeper;
use parking_lot::{Mutex, MutexGuard};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

/// Identifies a resource to the checks, and holds the contracts that watch it.
pub struct Monitor {
    pub(super) id: u64,
    pub(crate) name: &'static str,
    pub(crate) object: Option<Object>,
    /// Locked, after the backend's own lock, from the start of each step to its end.
    pub(super) log: Mutex<Log>,
    /// The [`context::token`] of the thread that is in a step, or zero.
    stepper: AtomicUsize,
    /// Calls that found the resource busy, and take effect when its state is next seen.
    deferred: Mutex<Vec<Arc<Contract>>>,
    /// Whether the initial state or a deferred call has yet to be looked at.
    behind: AtomicBool,
    failure: OnceLock<String>,
    sleepers: Mutex<Vec<(u64, Sleeper)>>,
    pub(super) in_order_graph: AtomicBool,
}

#[derive(Default)]
pub(super) struct Log {
    /// The contracts with clauses about the environment's steps.
    pub(super) watchers: Vec<Arc<Contract>>,
    pub(super) writes: u64,
    used: bool,
}

pub(super) fn unique_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Relaxed)
}

/// Whether a violation has marked any of these resources.
pub(super) fn any_marked(monitors: &[Arc<Monitor>]) -> bool {
    monitors.iter().any(|monitor| monitor.failure().is_some())
}

impl Monitor {
    pub(super) fn new(name: &'static str) -> Self {
        super::hush::install();
        Self {
            id: unique_id(),
            name,
            object: sched::current().map(sched::Scheduler::new_object),
            log: Mutex::default(),
            stepper: AtomicUsize::new(0),
            deferred: Mutex::default(),
            behind: AtomicBool::new(true),
            failure: OnceLock::new(),
            sleepers: Mutex::default(),
            in_order_graph: AtomicBool::new(false),
        }
    }

    /// The explorer's number for the resource.
    pub(crate) fn index(&self) -> u32 {
        self.object.as_ref().map_or(0, |object| object.index)
    }

    /// To be called with the log locked.
    pub(super) fn set_stepping(&self, stepping: bool) {
        self.stepper.store(if stepping { context::token() } else { 0 }, Relaxed);
    }

    pub(super) fn is_stepping_here(&self) -> bool {
        self.stepper.load(Relaxed) == context::token()
    }

    pub(super) fn failure(&self) -> Option<&String> {
        self.failure.get()
    }

    /// The first report sticks.
    pub(super) fn mark(&self, report: &str) {
        self.failure.get_or_init(|| report.to_owned());
        let sleepers = std::mem::take(&mut *self.sleepers.lock());
        sleepers.into_iter().for_each(|(_, sleeper)| _ = crate::unwind::contain(|| sleeper.wake()));
    }

    /// Sets whom to wake under `ticket` when the resource is marked.
    pub(super) fn set_sleeper(&self, ticket: u64, sleeper: Option<Sleeper>) {
        let _dropped_after_unlocking;
        let mut sleepers = self.sleepers.lock();
        let known = sleepers.iter().rposition(|(known, _)| *known == ticket);
        _dropped_after_unlocking = known.map(|index| sleepers.swap_remove(index));
        sleepers.extend(sleeper.map(|sleeper| (ticket, sleeper)));
    }

    pub(super) fn defer(&self, contract: Arc<Contract>) {
        let mut deferred = self.deferred.lock();
        deferred.push(contract);
        self.behind.store(true, Release);
    }

    pub(super) fn withdraw(&self, contract: &Arc<Contract>) {
        self.deferred.lock().retain(|other| !Arc::ptr_eq(other, contract));
    }

    /// Whether a check is waiting for a look at the state.
    pub(crate) fn is_behind(&self) -> bool {
        self.behind.load(Acquire)
    }

    /// Checks whatever has been waiting for a look at the state, which the caller holds still.
    pub(super) fn catch_up(self: &Arc<Self>, state: &dyn State, site: Site) {
        if self.is_behind() {
            drop(self.open(state, site));
        }
    }

    /// Catches up, and returns the log. A violation found here only marks the resource.
    pub(super) fn open(self: &Arc<Self>, state: &dyn State, site: Site) -> MutexGuard<'_, Log> {
        let mut log = self.log.lock();
        self.catch_up_in(&mut log, state, site);
        log
    }

    #[inline]
    pub(super) fn catch_up_in(self: &Arc<Self>, log: &mut Log, state: &dyn State, site: Site) {
        if self.is_behind() {
            if !std::mem::replace(&mut log.used, true) {
                self.check_initial(state, site);
            }
            let deferred = {
                let mut deferred = self.deferred.lock();
                self.behind.store(false, Relaxed);
                std::mem::take(&mut *deferred)
            };
            for contract in deferred {
                contract.call_deferred(state);
                log.watchers.extend(contract.watches.then_some(contract));
            }
        }
    }

    /// Lets go of the contracts, which hold the monitor in turn. No step can follow.
    pub(super) fn close(&self) {
        let _watchers = self.log.try_lock().map(|mut log| std::mem::take(&mut log.watchers));
    }

    fn check_initial(self: &Arc<Self>, state: &dyn State, site: Site) {
        if let Some(broken) = Conditions::first_broken(state, true) {
            let (heading, what) = match broken.is_invariant {
                true => (report::INVARIANT, "invariant"),
                false => (report::INITIALLY, "initial condition"),
            };
            let summary = format!("`{}` was created in a state that breaks its {what}", self.name);
            let violation = Violation::new(heading, summary)
                .clause(broken.source)
                .row("first use", Actor::current(site))
                .evidence(&broken.evidence);
            if sched::is_unwinding() { violation.print([self]) } else { violation.mark([self]) }
        }
    }

    /// Checks the initial state of a resource that is taken apart without having been used.
    #[track_caller]
    pub(crate) fn retire(self: &Arc<Self>, state: &dyn State) {
        let site = std::panic::Location::caller();
        sched::admit(self.object.as_ref(), self.name, site);
        if self.failure().is_none() {
            self.catch_up(state, site);
            if let Some(report) = self.failure() {
                Violation::repeat(report).raise([self]);
            }
        }
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        if *self.in_order_graph.get_mut() {
            order::forget(self.id);
        }
    }
}
