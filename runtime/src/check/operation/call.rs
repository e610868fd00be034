//! How a contract comes into force, and how it ends.

use crate::check::contract::{Caller, Clauses, Contract, StateList, States};
use crate::check::report::Violation;
use crate::check::resource::record::{self, any_failed};
use crate::check::resource::{BlockEntry, Records, Target, check_order, context};
use crate::sched::{self, Access, Action, CallSite, Event, Point, Rules};
use crate::wait::InBlock;
use smallvec::SmallVec;
use std::panic::Location;
use std::sync::Arc;

/// An operation's calls, one for each target.
pub(super) type ContractCalls = SmallVec<[ContractCall; 1]>;

/// A contract, as its own operation holds it.
pub(super) struct ContractCall {
    pub(super) contract: Arc<Contract>,
    /// The records of its targets. They outlive the resources if the operation does.
    pub(super) targets: Records,
    has_rely: bool,
    /// Whether any clause is about the environment's steps.
    assumes: bool,
    is_future: bool,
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

/// Makes a contract of `clauses` and adds it to the operation's. It covers the calling thread's
/// steps from now on, unless the operation is a future, which says when it is being polled.
#[track_caller]
pub(super) fn begin(
    name: &'static str,
    targets: &[&dyn Target],
    clauses: Box<Clauses>,
    fair: bool,
    is_future: bool,
    calls: &mut ContractCalls,
) {
    let mut records = Records::Empty;
    for target in targets {
        let Some(record) = target.record() else { return };
        records.push(Arc::clone(record));
    }
    // Inside a block on the target its state is out of reach, and any step would be a re-entry.
    if context::with(|context| records.iter().any(|record| context.holds(record))) {
        return;
    }
    if let Some(scheduler) = sched::current() {
        scheduler.require_own_thread();
        clauses.sources().for_each(|source| sched::notify(Event::Reached(source)));
    }
    let (has_rely, assumes) = (!clauses.relies.is_empty(), clauses.are_about_environment());
    let has_guar = !clauses.guars.is_empty();
    let caller =
        calls.first().map_or_else(|| Caller::new(name), |call| call.contract.caller.clone());
    let contract = Arc::new(Contract::new(caller, record::ids(&records), clauses));
    if contract.has_formula && sched::exploring() {
        sched::notify(Event::MustTerminate(contract.clone()));
    }
    let listing = Listing::Unlisted;
    calls.push(ContractCall { contract, targets: records, has_rely, assumes, is_future, listing });
    let call = calls.last_mut().expect("just pushed");
    call.start(targets, fair, has_guar, Location::caller());
    if !is_future {
        context::with(|context| context.contracts.push(Arc::clone(&call.contract)));
    }
}

impl ContractCall {
    /// Checks the state at the call, and has the contract see the steps from then on.
    #[track_caller]
    fn start(&mut self, targets: &[&dyn Target], fair: bool, has_guar: bool, site: CallSite) {
        // A tuple may name a resource twice.
        let (mut records, mut distinct) = (Records::Empty, SmallVec::<[&dyn Target; 2]>::new());
        for (record, target) in self.targets.iter().zip(targets) {
            if !records.iter().any(|known| Arc::ptr_eq(known, record)) {
                sched::admit(record.object.as_ref(), record.name(), site);
                records.push(Arc::clone(record));
                distinct.push(*target);
            }
        }
        check_order(&records, site);
        // Only a thread that is unwinding gets past a marked resource. Waiting for it could deadlock.
        if any_failed(&records) {
            return record::repeat_failure(&records);
        }
        let watches = self.announce_call(&distinct, has_guar, site) || self.assumes;
        let _in_block = InBlock::new();
        let entry = BlockEntry::hold(records, site, None);
        // A fair operation must not compete for the resource outside its queue.
        let wait = !(fair && targets.len() == 1);
        let mut verdict = None;
        for first in (0..distinct.len()).cycle() {
            inspect_all(&distinct, first, wait, &[], &mut |states| {
                verdict = Some(self.judge_call(&entry, states, watches));
            });
            if verdict.is_some() || !wait {
                break;
            }
        }
        if verdict.is_none() {
            self.listing = Listing::Late;
            self.targets[0].add_late_call(Arc::clone(&self.contract));
        }
        record::repeat_failure(&entry.records);
        if let Some(Err(violation)) = verdict {
            record::raise(violation, &self.targets);
        }
    }

    fn judge_call(
        &mut self,
        entry: &BlockEntry,
        states: States<'_>,
        watches: bool,
    ) -> Result<(), Violation> {
        entry.run_pending_checks(states);
        if any_failed(&entry.records) {
            return Ok(());
        }
        self.contract.call(&record::ids(&entry.records), states)?;
        if watches {
            self.listing = Listing::Watching;
            self.targets[0].lock_log().watchers.push(Arc::clone(&self.contract));
        }
        Ok(())
    }

    /// Tells the explorer of the call. Returns whether that needs the contract to see the
    /// environment's steps: see [`could_be_called_now`](sched::Scheduler::could_be_called_now).
    fn announce_call(&self, targets: &[&dyn Target], has_guar: bool, site: CallSite) -> bool {
        let Some(scheduler) = sched::current() else { return false };
        // A guarantee on a tuple sees no environment step, so each moment must really be tried.
        let is_point = scheduler.rules().has(Rules::CALLS) || (has_guar && self.targets.len() > 1);
        self.announce(Action::Call, site, is_point, &|| targets.iter().all(|t| t.is_free()));
        let is_early = has_guar && !is_point;
        if is_early {
            scheduler.notify(Event::CalledEarly(
                self.contract.clone(),
                &record::object_ids(&self.targets),
            ));
        }
        is_early
    }

    /// Tells the explorer that the contract starts or stops seeing its targets' steps.
    fn announce(&self, action: Action, site: CallSite, is_point: bool, free: &dyn Fn() -> bool) {
        let Some(scheduler) = sched::current() else { return };
        let objects = &record::object_ids(&self.targets);
        let sees_reads =
            self.has_rely || (self.contract.has_formula && scheduler.rules().has(Rules::CALLS));
        let access = if sees_reads { Access::Watch } else { Access::Read };
        let point = Point { objects, access, free, ..Point::new(action, site) };
        if action == Action::Return && is_point {
            // It must not unwind: the contract is still within other threads' reach.
            scheduler.stop_at(&point);
        } else if is_point || !free() {
            sched::stop_or_unwind(&point);
        } else {
            objects.iter().for_each(|object| scheduler.touch(*object, access));
        }
        if is_point || (action == Action::Call && self.assumes) {
            let verb = if action == Action::Call { "calls" } else { "returns from" };
            sched::note(|| format!("{verb} `{}`", self.contract.caller.operation));
        }
    }

    /// Once this returns, no other thread is between the two halves of a clause that may borrow.
    fn leave(&self, is_point: bool, site: CallSite) {
        let (contract, target) = (&self.contract, &self.targets[0]);
        if contract.has_ended() {
            return;
        }
        context::with(|context| context.leave(contract));
        self.announce(Action::Return, site, is_point, &|| true);
        // With no step of its own, only the moment of its call says which states it saw.
        if sched::exploring() && !contract.has_made_step() {
            sched::notify(Event::Needs(Rules::CALLS));
        }
        // A future can end inside any block, even one that a step on its target is waiting for. If it
        // is left in the log, the next step tidies that.
        let log = match self.listing != Listing::Unlisted && !target.is_stepping_here() {
            true if self.is_future && context::with(|c| !c.held.is_empty()) => {
                target.log.try_lock()
            }
            true if sched::has_rule(Rules::VERSION_1) => target.log.try_lock(),
            true => Some(target.lock_log()),
            false => None,
        };
        if self.listing == Listing::Late {
            target.remove_late_call(contract);
        }
        if let Some(mut log) = log {
            log.watchers.retain(|watcher| !Arc::ptr_eq(watcher, contract));
            log.shrink();
        }
        contract.end();
    }

    /// The verdict at the return, leaving aside clauses that name the result.
    fn judge_return(&self) -> Option<Violation> {
        let mut clauses = self.contract.clauses()?;
        if sched::exploring() {
            for clause in &clauses.postcondition.clauses {
                sched::notify(Event::Tested(clause.source));
            }
        }
        clauses.late_failure.take().or_else(|| {
            let postcondition = &mut clauses.postcondition;
            let shortfall = postcondition.shortfall().filter(|_| !any_failed(&self.targets))?;
            Some(postcondition.violation(&self.contract.caller, shortfall, self.targets.len()))
        })
    }
}

/// Shows all the states at once. It waits for at most the `first` target, so that it cannot
/// deadlock with any nesting, and gives up if another is taken.
fn inspect_all(
    targets: &[&dyn Target],
    first: usize,
    wait: bool,
    seen: States<'_>,
    look: &mut dyn FnMut(States<'_>),
) {
    if let [only] = targets {
        return only.inspect(wait, &mut |state| look(&[state]));
    }
    let count = seen.len();
    targets[(first + count) % targets.len()].inspect(wait && count == 0, &mut |state| {
        let mut seen: StateList<'_> = seen.iter().map(|state| *state as _).chain([state]).collect();
        if seen.len() < targets.len() {
            inspect_all(targets, first, wait, &seen, look);
        } else {
            seen.rotate_right(first);
            look(&seen);
        }
    });
}

/// The operation returns.
#[track_caller]
pub(super) fn finish(calls: &[ContractCall]) {
    for call in calls.iter().rev() {
        call.leave(call.has_rely, Location::caller());
    }
    for call in calls {
        if let Some(violation) = call.judge_return() {
            record::raise(violation, &call.targets);
        }
    }
}

/// The operation is over, by returning, unwinding or being cancelled. Its clauses go now.
pub(super) fn abandon(calls: &[ContractCall]) {
    // All are out of other threads' reach before any capture's destructor can panic.
    for call in calls.iter().rev() {
        call.leave(call.has_rely && !sched::has_rule(Rules::VERSION_1), Location::caller());
    }
    drop_clauses(calls);
}

fn drop_clauses(calls: &[ContractCall]) {
    struct Rest<'a>(&'a [ContractCall]);

    impl Drop for Rest<'_> {
        fn drop(&mut self) {
            drop_clauses(self.0);
        }
    }

    if let Some((first, rest)) = calls.split_first() {
        let _even_after_a_panic = Rest(rest);
        first.contract.drop_clauses(first.is_future);
    }
}
