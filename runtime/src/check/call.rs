//! How a contract comes into force, and how it ends.

use super::clause::Erased;
use super::context::Contracts;
use super::contract::Clauses;
use super::monitor::any_marked;
use super::report::Violation;
use super::step::States;
use super::visit::{self, Monitors};
use super::{Contract, Site, Target, Visit, context, order};
use crate::sched::{self, Access, Action, Event, Point};
use smallvec::SmallVec;
use std::panic::Location;
use std::sync::Arc;

/// Makes a contract of `clauses` and adds it to the operation's. It covers the calling thread's
/// steps from now on, unless the operation is a future, which says when it is being polled.
#[track_caller]
pub(super) fn begin(
    name: &'static str,
    targets: &[&dyn Target],
    clauses: Box<Clauses>,
    fair: bool,
    is_future: bool,
    contracts: &mut Contracts,
) {
    let mut monitors = Monitors::new();
    for target in targets {
        let Some(monitor) = target.monitor() else { return };
        monitors.push(Arc::clone(monitor));
    }
    // Inside a block on the target its state is out of reach, and any step would be a re-entry.
    if context::with(|context| monitors.iter().any(|m| context.holding(m).is_some())) {
        return;
    }
    if sched::exploring() {
        clauses.sources().for_each(|source| sched::record(Event::Reached(source)));
    }
    contracts.push(Arc::new(Contract::new(name, is_future, monitors, clauses)));
    let contract = contracts.last().expect("just pushed");
    if contract.has_formula {
        sched::record(Event::Promised(contract));
    }
    start(contract, targets, fair, Location::caller());
    if !is_future {
        context::with(|context| context.contracts.push(Arc::clone(contract)));
    }
}

/// Checks the state at the call, and has the contract see the steps from then on.
#[track_caller]
fn start(contract: &Arc<Contract>, targets: &[&dyn Target], fair: bool, site: Site) {
    // A tuple may name a resource twice.
    let (mut monitors, mut distinct) = (Monitors::new(), SmallVec::<[&dyn Target; 2]>::new());
    for (monitor, target) in contract.targets.iter().zip(targets) {
        if !monitors.iter().any(|known| Arc::ptr_eq(known, monitor)) {
            sched::admit(monitor.object.as_ref(), monitor.name, site);
            monitors.push(Arc::clone(monitor));
            distinct.push(*target);
        }
    }
    if let Some(held) = context::with(|c| (!c.held.is_empty()).then(|| c.held.clone())) {
        for monitor in &monitors {
            if let Err(violation) = order::nest(&held, std::slice::from_ref(monitor), site) {
                violation.raise(held.iter().map(|held| &held.monitor).chain(&monitors));
            }
        }
    }
    // Only a thread that is unwinding gets past a marked resource. Waiting for it could deadlock.
    if any_marked(&monitors) {
        return visit::repeat_failure(&monitors);
    }
    if let Some(scheduler) = sched::current() {
        let free = &|| distinct.iter().all(|target| target.is_free());
        // Calling at once is what exposes a rely or a precondition to the most steps.
        let is_choice = scheduler.calls_are_choices() || contract.cannot_float;
        meet(contract, Action::Call, site, is_choice, free);
    }
    let visit = Visit::hold(monitors, site, false);
    let mut verdict = None;
    let mut first = 0;
    while verdict.is_none() {
        let wait = !(fair && targets.len() == 1);
        inspect_all(&distinct, first, wait, &[], &mut |states| {
            verdict = Some(look(contract, &visit, states));
        });
        if verdict.is_none() && !wait {
            contract.defer();
            verdict = Some(Ok(()));
        }
        first = (first + 1) % distinct.len();
    }
    visit::repeat_failure(&visit.monitors);
    if let Some(Err(violation)) = verdict {
        violation.raise(&contract.targets);
    }
}

/// Waits for at most the `first` target, so that it cannot deadlock with any nesting.
fn inspect_all(
    targets: &[&dyn Target],
    first: usize,
    wait: bool,
    seen: Erased<'_>,
    look: &mut dyn FnMut(Erased<'_>),
) {
    if let [only] = targets {
        return only.inspect(wait, &mut |state| look(&[state]));
    }
    let count = seen.len();
    targets[(first + count) % targets.len()].inspect(wait && count == 0, &mut |state| {
        let mut seen: States<'_> = seen.iter().map(|state| *state as _).chain([state]).collect();
        if seen.len() < targets.len() {
            inspect_all(targets, first, wait, &seen, look);
        } else {
            seen.rotate_right(first);
            look(&seen);
        }
    });
}

fn look(contract: &Arc<Contract>, visit: &Visit, states: Erased<'_>) -> Result<(), Violation> {
    for (monitor, state) in visit.monitors.iter().zip(states) {
        monitor.catch_up(*state, visit.site);
    }
    if any_marked(&visit.monitors) {
        return Ok(());
    }
    contract.on_targets(&visit.monitors, states, |states| contract.call(states))?;
    if contract.watches {
        contract.list();
    }
    Ok(())
}

/// Tells the explorer that the contract starts or stops seeing its targets' steps.
fn meet(contract: &Contract, action: Action, site: Site, is_choice: bool, free: &dyn Fn() -> bool) {
    let Some(scheduler) = sched::current() else { return };
    let objects = &visit::objects(&contract.targets);
    let sees_reads = contract.has_rely || (contract.has_formula && scheduler.calls_are_choices());
    let access = if sees_reads { Access::Watch } else { Access::Read };
    if is_choice || !free() {
        sched::switch(&Point { objects, access, free, ..Point::new(action, site) });
    } else {
        objects.iter().for_each(|object| scheduler.touch(*object, access));
    }
    if is_choice || (action == Action::Call && contract.assumes) {
        let verb = if action == Action::Call { "calls" } else { "returns from" };
        sched::note(|| format!("{verb} `{}`", contract.operation));
    }
}

/// The operation returns.
#[track_caller]
pub(super) fn finish(contracts: &[Arc<Contract>]) {
    for contract in contracts.iter().rev() {
        leave(contract, contract.has_rely, Location::caller());
    }
    for contract in contracts {
        let Some(mut clauses) = contract.clauses() else { continue };
        if sched::exploring() {
            clauses
                .effect
                .clauses
                .iter()
                .for_each(|clause| sched::record(Event::Tested(clause.source)));
            if !clauses.stepped {
                sched::record(Event::Stepless);
            }
        }
        let marked = any_marked(&contract.targets);
        let violation = clauses.failure.take().or_else(|| {
            let shortfall = clauses.effect.shortfall().filter(|_| !marked)?;
            Some(contract.broken_postcondition(&clauses.effect, shortfall))
        });
        drop(clauses);
        if let Some(violation) = violation {
            violation.raise(&contract.targets);
        }
    }
}

/// The operation is over, by returning, unwinding or being cancelled. Its clauses go now.
pub(super) fn abandon(contracts: &[Arc<Contract>]) {
    // All are out of other threads' reach before any capture's destructor can panic.
    for contract in contracts.iter().rev() {
        leave(contract, false, Location::caller());
    }
    drop_clauses(contracts);
}

fn drop_clauses(contracts: &[Arc<Contract>]) {
    struct Rest<'a>(&'a [Arc<Contract>]);

    impl Drop for Rest<'_> {
        fn drop(&mut self) {
            drop_clauses(self.0);
        }
    }

    if let Some((first, rest)) = contracts.split_first() {
        let _even_after_a_panic = Rest(rest);
        first.drop_clauses();
    }
}

/// Once this returns, no other thread is between the two halves of a clause that may borrow.
fn leave(contract: &Arc<Contract>, is_choice: bool, site: Site) {
    if contract.has_ended() {
        return;
    }
    context::with(|context| context.leave(contract));
    meet(contract, Action::Return, site, is_choice, &|| true);
    let target = &contract.targets[0];
    // A future can end inside any block, even one that a step on its target is waiting for. If it
    // is left in the log, the next step tidies that.
    let log = match contract.may_be_listed() && !target.is_stepping_here() {
        true if contract.is_future && context::with(|c| !c.held.is_empty()) => {
            target.log.try_lock()
        }
        true => Some(target.log.lock()),
        false => None,
    };
    if contract.was_deferred() {
        target.withdraw(contract);
    }
    if let Some(mut log) = log {
        log.watchers.retain(|watcher| !Arc::ptr_eq(watcher, contract));
    }
    contract.end();
}
