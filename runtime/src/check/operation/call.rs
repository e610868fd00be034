//! How a contract comes into force, and how it ends.

use crate::check::contract::{
    Caller, Clauses, Contract, Declared, OperationKind, ReturnAccess, StateList, States,
};
use crate::check::report::Violation;
use crate::check::resource::record::{self, any_failed};
use crate::check::resource::{
    BlockEntry, IfBusy, Log, Records, Target, check_order, context, environment,
};
use crate::sched::{self, Access, Action, CallSite, Event, Point, Rules};
use crate::wait::InBlock;
use parking_lot::MutexGuard;
use smallvec::SmallVec;
use std::panic::Location;
use std::sync::Arc;

/// An operation's contracts, one for each target.
pub(super) type ContractCalls = SmallVec<[ContractCall; 1]>;

pub(super) type TargetList<'a> = SmallVec<[&'a dyn Target; 2]>;

/// A contract, as its own operation holds it.
pub(super) struct ContractCall {
    pub(super) contract: Arc<Contract>,
    /// The records of its targets. They outlive the resources if the operation does.
    pub(super) targets: Records,
    pub(super) has_rely: bool,
    has_guar: bool,
    /// Whether any clause is about the environment's steps.
    is_about_environment: bool,
    /// How the postcondition sees the state at the return, if that state may satisfy it.
    pub(super) return_access: Option<ReturnAccess>,
    kind: OperationKind,
    listing: Listing,
}

/// How other threads can find a contract, and so where it must be removed from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Listing {
    /// They cannot: the call failed, or the contract has no use for their steps.
    Unlisted,
    /// Among its target's watchers.
    Watching,
    /// Among its target's late calls, or by now among the watchers.
    Late,
}

/// The function that is being called.
pub(super) struct Callee {
    pub(super) name: &'static str,
    pub(super) declared: Declared,
    pub(super) kind: OperationKind,
    /// Whether its blocks wait fairly. It must then not compete for a resource outside the queue.
    pub(super) waits_fairly: bool,
}

/// The start or the end of a contract, as the explorer is told of it.
struct Boundary<'a> {
    /// [`Action::Call`] or [`Action::Return`].
    action: Action,
    site: CallSite,
    /// Whether other threads may run first, even if the targets are free.
    is_point: bool,
    /// Whether the thread can go on without blocking on a target.
    free: &'a dyn Fn() -> bool,
}

/// Makes a contract of `clauses` and adds it to the operation's `calls`. The contract covers the
/// calling thread's steps from now on, unless the operation is a future, which says when it is polled.
#[track_caller]
pub(super) fn begin(
    callee: &Callee,
    targets: &[&dyn Target],
    clauses: Box<Clauses>,
    calls: &mut ContractCalls,
) {
    let mut records = Records::Empty;
    for target in targets {
        let Some(record) = target.record() else { return };
        records.push(Arc::clone(record));
    }
    // Inside a block on the target its state is out of reach, and any step would be a re-entry.
    if context::holds_any(&records) {
        return;
    }
    let site = Location::caller();
    if let Some(scheduler) = sched::current() {
        scheduler.require_own_thread();
        environment::ask(|environment| environment.before_call(&records, site));
        clauses.sources().for_each(|source| sched::notify(Event::Reached(source)));
    }
    let caller = match calls.first() {
        Some(first) => first.contract.caller.clone(),
        None => Caller::new(callee.name, callee.declared),
    };
    let index = calls.len();
    calls.push(ContractCall {
        has_rely: !clauses.relies.is_empty(),
        has_guar: !clauses.guars.is_empty(),
        is_about_environment: clauses.are_about_environment(),
        return_access: clauses.postcondition.at_return.as_ref().map(|state| state.access),
        contract: Arc::new(Contract::new(caller, record::ids(&records), clauses)),
        targets: records,
        kind: callee.kind,
        listing: Listing::Unlisted,
    });
    let call = &mut calls[index];
    if call.contract.has_formula && sched::exploring() {
        sched::notify(Event::MustTerminate(call.contract.clone()));
    }
    let may_be_late = callee.waits_fairly && targets.len() == 1;
    let if_busy = if may_be_late { IfBusy::GiveUp } else { IfBusy::Wait };
    call.start(targets, if_busy, site);
    let (call, first) = (&calls[index], &calls[0].contract);
    environment::ask(|environment| environment.after_call(&call.contract, &call.targets, first));
    if callee.kind == OperationKind::Function {
        context::with(|context| context.contracts.push(Arc::clone(&call.contract)));
    }
}

impl ContractCall {
    /// Checks the state at the call, and has the contract see the steps from then on. If it gives up
    /// on a busy target, that check is left to whoever next sees the state.
    #[track_caller]
    fn start(&mut self, targets: &[&dyn Target], if_busy: IfBusy, site: CallSite) {
        let (records, targets) = self.admit_distinct(targets, site);
        check_order(&records, site);
        // Only a thread that is unwinding gets past a failed resource. Waiting for it could deadlock.
        if any_failed(&records) {
            record::repeat_failure(&records);
            return;
        }
        let is_early = self.announce_call(&targets, site);
        let listing = if is_early || self.is_about_environment {
            Listing::Watching
        } else {
            Listing::Unlisted
        };
        let _in_block = InBlock::new();
        let entry = BlockEntry::hold(records, site, None);
        let mut verdict = None;
        inspect_together(&targets, if_busy, &mut |states| {
            verdict = Some(self.judge_call(&entry, states, listing));
        });
        if verdict.is_none() {
            self.listing = Listing::Late;
            self.targets[0].add_late_call(Arc::clone(&self.contract));
        }
        record::repeat_failure(&entry.records);
        if let Some(Err(violation)) = verdict {
            record::raise(violation, &self.targets);
        }
    }

    /// Admits the contract's `targets` to the scenario, and returns each once with its record. A
    /// tuple may name a resource twice.
    pub(super) fn admit_distinct<'a>(
        &self,
        targets: &[&'a dyn Target],
        site: CallSite,
    ) -> (Records, TargetList<'a>) {
        let mut records = Records::Empty;
        let mut distinct = TargetList::new();
        for (record, target) in self.targets.iter().zip(targets) {
            if !records.iter().any(|known| Arc::ptr_eq(known, record)) {
                sched::admit(record.object.as_ref(), record.name(), site);
                records.push(Arc::clone(record));
                distinct.push(*target);
            }
        }
        (records, distinct)
    }

    /// Judges the state at the call, and lists the contract before any step can follow.
    fn judge_call(
        &mut self,
        entry: &BlockEntry,
        states: States<'_>,
        listing: Listing,
    ) -> Result<(), Violation> {
        entry.run_pending_checks(states);
        if any_failed(&entry.records) {
            return Ok(());
        }
        self.contract.call(&record::ids(&entry.records), states)?;
        self.listing = listing;
        if listing == Listing::Watching {
            self.targets[0].lock_log().watchers.push(Arc::clone(&self.contract));
        }
        if self.return_access == Some(ReturnAccess::Watch) {
            for record in &entry.records {
                record.lock_log().add_return_watcher(&self.contract);
            }
        }
        Ok(())
    }

    /// Tells the explorer of the call. Returns whether the call is made *early*, so that the contract
    /// must see the environment's steps: see [`could_be_called_now`](sched::Scheduler::could_be_called_now).
    fn announce_call(&self, targets: &[&dyn Target], site: CallSite) -> bool {
        let Some(scheduler) = sched::current() else { return false };
        // A guarantee on a tuple sees no environment step, so each moment must really be tried.
        let is_point =
            scheduler.rules().has(Rules::CALLS) || (self.has_guar && self.targets.len() > 1);
        let free = &|| targets.iter().all(|target| target.is_free());
        self.announce(&Boundary { action: Action::Call, site, is_point, free });
        let is_early = self.has_guar && !is_point;
        if is_early {
            let objects = record::object_ids(&self.targets);
            scheduler.notify(Event::CalledEarly(self.contract.clone(), &objects));
        }
        is_early
    }

    /// Tells the explorer that the contract starts or stops seeing its targets' steps.
    fn announce(&self, boundary: &Boundary<'_>) {
        let Some(scheduler) = sched::current() else { return };
        let Boundary { action, site, is_point, free } = *boundary;
        let objects = &record::object_ids(&self.targets);
        let sees_reads =
            self.has_rely || (self.contract.has_formula && scheduler.rules().has(Rules::CALLS));
        let access = if sees_reads { Access::Watch } else { Access::Read };
        let point = Point { objects, access, free, ..Point::new(action, site) };
        if action == Action::Return && is_point {
            // The thread must not unwind here: the contract is still within other threads' reach.
            scheduler.stop_at(&point);
        } else if is_point || !free() {
            sched::stop_or_unwind(&point);
        } else {
            objects.iter().for_each(|object| scheduler.touch(*object, access));
        }
        if is_point || (action == Action::Call && self.is_about_environment) {
            let verb = if action == Action::Call { "calls" } else { "returns from" };
            sched::note(|| format!("{verb} `{}`", self.contract.caller.operation));
        }
    }

    /// Takes the contract out of force as its operation returns.
    pub(super) fn end_by_returning(&self, site: CallSite) {
        let is_point = self.has_rely;
        self.end(&Boundary { action: Action::Return, site, is_point, free: &|| true });
    }

    /// Takes the contract out of force as its operation unwinds or is cancelled.
    fn end_without_returning(&self, site: CallSite) {
        let is_point = self.has_rely && !sched::has_rule(Rules::VERSION_1);
        self.end(&Boundary { action: Action::Return, site, is_point, free: &|| true });
    }

    /// Takes the contract out of force, unless it has ended already. Once this returns, no other
    /// thread is between the two halves of a clause that may borrow.
    fn end(&self, boundary: &Boundary<'_>) {
        let contract = &self.contract;
        if contract.has_ended() {
            return;
        }
        context::with(|context| context.leave(contract));
        self.announce(boundary);
        // With no step of its own, only the moment of its call says which states it saw.
        if sched::exploring() && !contract.has_made_step() {
            sched::notify(Event::Needs(Rules::CALLS));
        }
        let mut log = self.lock_log_if_listed();
        if self.listing == Listing::Late {
            self.targets[0].remove_late_call(contract);
        }
        if let Some(log) = &mut log {
            log.watchers.retain(|watcher| !Arc::ptr_eq(watcher, contract));
            log.shrink();
        }
        contract.end();
    }

    /// Locks the log that lists the contract. If that is not safe, the contract is left in the log,
    /// and the next step removes it.
    fn lock_log_if_listed(&self) -> Option<MutexGuard<'_, Log>> {
        let target = &self.targets[0];
        if self.listing == Listing::Unlisted || target.is_stepping_here() {
            None
        } else if !self.may_wait_for_steps() || sched::has_rule(Rules::VERSION_1) {
            target.log.try_lock()
        } else {
            Some(target.lock_log())
        }
    }

    /// Whether the operation can wait for a step on its target without risking a deadlock. A
    /// function ends inside the blocks that it was called in, whose order its call has checked. A
    /// future can end inside any block, even one that such a step is waiting for.
    pub(super) fn may_wait_for_steps(&self) -> bool {
        self.kind == OperationKind::Function || context::with(|context| context.held.is_empty())
    }
}

/// Shows `look` the states of all the `targets` at one moment. It can only give up on a single target.
pub(super) fn inspect_together(
    targets: &[&dyn Target],
    if_busy: IfBusy,
    look: &mut dyn FnMut(States<'_>),
) {
    if let [only] = targets
        && if_busy == IfBusy::GiveUp
    {
        only.inspect(if_busy, &mut |state| look(&[state]));
        return;
    }
    for first in (0..targets.len()).cycle() {
        let mut has_looked = false;
        inspect_from(targets, first, &[], &mut |states| {
            has_looked = true;
            look(states);
        });
        if has_looked {
            return;
        }
    }
}

/// One attempt of [`inspect_together`], which has `seen` the states from the target `first` on. It
/// only waits for that target and gives up if another is taken, so no nesting can deadlock with it.
fn inspect_from(
    targets: &[&dyn Target],
    first: usize,
    seen: States<'_>,
    look: &mut dyn FnMut(States<'_>),
) {
    if let [only] = targets {
        only.inspect(IfBusy::Wait, &mut |state| look(&[state]));
        return;
    }
    let if_busy = if seen.is_empty() { IfBusy::Wait } else { IfBusy::GiveUp };
    targets[(first + seen.len()) % targets.len()].inspect(if_busy, &mut |state| {
        let mut seen: StateList<'_> = seen.iter().map(|state| *state as _).chain([state]).collect();
        if seen.len() < targets.len() {
            inspect_from(targets, first, &seen, look);
        } else {
            seen.rotate_right(first);
            look(&seen);
        }
    });
}

/// Drops the clauses of an operation that is over, by returning, unwinding or being cancelled.
pub(super) fn drop_all(calls: &[ContractCall]) {
    // All are out of other threads' reach before any capture's destructor can panic.
    for call in calls.iter().rev() {
        call.end_without_returning(Location::caller());
    }
    drop_clauses(calls);
}

fn drop_clauses(calls: &[ContractCall]) {
    struct Remaining<'a>(&'a [ContractCall]);

    impl Drop for Remaining<'_> {
        fn drop(&mut self) {
            drop_clauses(self.0);
        }
    }

    if let Some((first, rest)) = calls.split_first() {
        let _even_after_a_panic = Remaining(rest);
        first.contract.drop_clauses(first.kind);
    }
}
