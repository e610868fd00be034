//! An operation's return, and the verdict on its postconditions.
//!
//! Generated code drives it, since only that code can evaluate a clause that names the result:
//!
//! ```text
//! operation.returns();                  // `judge_own_steps`
//! loop {
//!     operation.judge(&clause, ..);     // `judge_result`, for each clause that names the result
//!     if !operation.needs_state_at_return() { break }
//!     operation.see_state_at_return(..);
//! }
//! ```
//!
//! The first round judges the own steps. Further rounds only run for a postcondition without
//! `old(..)` that no own step satisfies, and judge the state at the return.

use super::builder::ResultClause;
use super::call::{ContractCall, TargetList, inspect_together};
use crate::check::contract::{
    CandidateSet, LatestState, Mismatch, PostconditionFailure, ReturnAccess, ReturnStage,
};
use crate::check::report::{Copies, Evidence, Values, Violation, catch_silently};
use crate::check::resource::record::{self, Record, any_failed};
use crate::check::resource::{BlockEntry, IfBusy, Target, check_order, context, environment};
use crate::sched::{self, Access, Action, CallSite, Event, Point};
use crate::wait::InBlock;
use std::panic::Location;
use std::sync::Arc;

/// Ends the contracts, and judges the own steps by the clauses that do not name the result.
#[track_caller]
pub(super) fn judge_own_steps(calls: &[ContractCall]) {
    let site = Location::caller();
    environment::ask(|environment| {
        calls
            .iter()
            .for_each(|call| environment.before_return(&call.contract, &call.targets, site));
    });
    for call in calls.iter().rev() {
        call.end_by_returning(site);
    }
    for call in calls {
        if let Some(violation) = own_violation(call) {
            record::raise(violation, &call.targets);
        }
    }
}

fn own_violation(call: &ContractCall) -> Option<Violation> {
    let mut clauses = call.contract.clauses()?;
    if sched::exploring() {
        for clause in &clauses.postcondition.clauses {
            sched::notify(Event::Tested(clause.source));
        }
    }
    clauses.late_failure.take().or_else(|| {
        let postcondition = &mut clauses.postcondition;
        let failure = postcondition.take_failure().filter(|_| !any_failed(&call.targets))?;
        postcondition.fail_own_steps(failure, &call.contract.caller, call.targets.len())
    })
}

/// A clause that names the result, now that there is one.
///
/// Its closures may enter a block, which may wait for a step that is evaluating the contract's other
/// clauses. So they are never called while the contract's clauses are locked.
pub(super) struct ResultJudge<'a, Old, New> {
    pub(super) clause: &'a ResultClause<Old, New>,
    /// Evaluates the clause on the copies from one step.
    pub(super) holds: &'a dyn Fn(&Old, &New) -> bool,
    /// Shows the result, and whatever else the clause reads at the return.
    pub(super) show: &'a dyn Fn(&mut Values),
}

/// Judges a clause that names the result: by the own steps in the first round, and by the state at
/// the return in later ones.
#[track_caller]
pub(super) fn judge_result<Old: Copies, New: Copies>(
    call: &ContractCall,
    judge: &ResultJudge<'_, Old, New>,
) {
    if any_failed(&call.targets) {
        return;
    }
    let Some(clauses) = call.contract.clauses() else { return };
    let stage = clauses.postcondition.return_stage();
    let ruled_out = clauses.postcondition.ruled_out;
    drop(clauses);
    let violation = match stage {
        ReturnStage::OwnSteps => judge.judge_candidates(call, ruled_out),
        ReturnStage::Needed => None,
        ReturnStage::Provisional | ReturnStage::Final => judge.judge_latest(call),
    };
    if let Some(violation) = violation {
        record::raise(violation, &call.targets);
    }
}

impl<Old: Copies, New: Copies> ResultJudge<'_, Old, New> {
    /// Rules out the candidates that do not fit. If none is left, the last of them is reported.
    fn judge_candidates(
        &self,
        call: &ContractCall,
        mut ruled_out: CandidateSet,
    ) -> Option<Violation> {
        // A contract that was never called has no copies, and `call` may then be another's.
        let candidates = std::mem::take(&mut self.clause.history.lock().candidates);
        let mut last_false = None;
        for (index, copies) in candidates.iter().enumerate() {
            if ruled_out & (1 << index) == 0
                && let Err(panic) = self.evaluate(copies)
            {
                ruled_out |= 1 << index;
                last_false = Some((index, panic));
            }
        }
        let (index, panic) = last_false?;
        let step = {
            let postcondition = &mut call.contract.clauses()?.postcondition;
            postcondition.ruled_out = ruled_out;
            if !postcondition.are_all_ruled_out() {
                return None;
            }
            postcondition.candidate(index)
        };
        let evidence = self.evidence(&candidates[index], panic);
        let mismatch = Mismatch { source: self.clause.source, step, evidence };
        call.contract.clauses()?.postcondition.fail_own_steps(
            PostconditionFailure::Unsatisfied(mismatch),
            &call.contract.caller,
            call.targets.len(),
        )
    }

    /// Judges the copies from the state at the return, unless an earlier round has done so.
    fn judge_latest(&self, call: &ContractCall) -> Option<Violation> {
        let copies = self.clause.history.lock().latest.take()?;
        let panic = self.evaluate(&copies).err()?;
        let evidence = self.evidence(&copies, panic);
        let postcondition = &mut call.contract.clauses()?.postcondition;
        let step = match &postcondition.at_return.as_ref()?.latest {
            LatestState::Satisfies { writer } => writer.clone(),
            _ => None,
        };
        let mismatch = Mismatch { source: self.clause.source, step, evidence };
        postcondition.set_latest(LatestState::Breaks(mismatch));
        postcondition.violation_at_return(&call.contract.caller, call.targets.len())
    }

    /// Evaluates the clause. `Err` means that it is false, and has its message if it panicked.
    fn evaluate(&self, (old, new): &(Old, New)) -> Result<(), Option<String>> {
        match catch_silently(|| (self.holds)(old, new)) {
            Ok(true) => Ok(()),
            Ok(false) => Err(None),
            Err(panic) => Err(Some(panic)),
        }
    }

    fn evidence(&self, (old, new): &(Old, New), panic: Option<String>) -> Evidence {
        let mut before = Values::default();
        let mut after = Values::default();
        old.show(&mut before);
        new.show(&mut after);
        let _ = catch_silently(|| (self.show)(&mut after));
        Evidence { values: Values::lines(&before, &after), panic }
    }
}

/// Whether some postcondition has a state at the return that it has yet to see.
pub(super) fn needs_state_at_return(calls: &[ContractCall]) -> bool {
    calls.iter().any(|call| pending_stage(call).is_some())
}

/// The contract's stage, if it has a state at the return still to see.
fn pending_stage(call: &ContractCall) -> Option<ReturnStage> {
    if call.return_access.is_none() || any_failed(&call.targets) {
        return None;
    }
    let stage = call.contract.clauses()?.postcondition.return_stage();
    matches!(stage, ReturnStage::Needed | ReturnStage::Provisional).then_some(stage)
}

/// Shows the state at the return to each postcondition that needs it, and judges the clauses that do
/// not name the result. `reachable` are the targets that the function still has a reference to.
#[track_caller]
pub(super) fn see_state_at_return(calls: &[ContractCall], reachable: &[&dyn Target]) {
    let site = Location::caller();
    for call in calls {
        let Some(stage) = pending_stage(call) else { continue };
        environment::ask(|environment| environment.needs_state_at_return());
        // The end of a rely is a point already. A later one would let in steps that break the rely,
        // and blame them on the postcondition.
        let shares_target = |other: &ContractCall| {
            call.targets.iter().any(|target| Arc::ptr_eq(target, &other.targets[0]))
        };
        let has_passed_point = calls.iter().any(|other| other.has_rely && shares_target(other));
        let moment = ReturnMoment { call, stage, has_passed_point, site };
        let next_stage = match call.return_access {
            Some(ReturnAccess::Inspect) => moment.inspect(reachable),
            _ => moment.wait_for_steps(),
        };
        let Some(mut clauses) = call.contract.clauses() else { continue };
        let postcondition = &mut clauses.postcondition;
        if let Some(at_return) = &mut postcondition.at_return {
            at_return.stage = next_stage;
        }
        let violation =
            postcondition.violation_at_return(&call.contract.caller, call.targets.len());
        drop(clauses);
        if let Some(violation) = violation.filter(|_| !any_failed(&call.targets)) {
            record::raise(violation, &call.targets);
        }
    }
}

/// One look of one contract at the state at the return.
struct ReturnMoment<'a> {
    call: &'a ContractCall,
    stage: ReturnStage,
    /// Whether the explorer has already chosen the moment of the return.
    has_passed_point: bool,
    site: CallSite,
}

impl ReturnMoment<'_> {
    /// Looks at the targets' states. Returns the contract's next stage.
    #[track_caller]
    fn inspect(&self, reachable: &[&dyn Target]) -> ReturnStage {
        let Self { call, site, .. } = *self;
        if context::holds_any(&call.targets) {
            return self.give_up(LatestState::InsideBlock);
        }
        // Matching the targets by their records is what gives the clauses states of the right types.
        let find = |record: &Arc<Record>| {
            let is_it = |known: &Arc<Record>| Arc::ptr_eq(known, record);
            reachable.iter().copied().find(|target| target.record().is_some_and(is_it))
        };
        let Some(targets) = call.targets.iter().map(find).collect::<Option<TargetList<'_>>>()
        else {
            return self.give_up(LatestState::Replaced);
        };
        let (records, targets) = call.admit_distinct(&targets, site);
        check_order(&records, site);
        if any_failed(&records) {
            return ReturnStage::Final;
        }
        let next_stage = self.announce(&|| targets.iter().all(|target| target.is_free()));
        let _in_block = InBlock::new();
        let entry = BlockEntry::hold(records, site, None);
        inspect_together(&targets, IfBusy::Wait, &mut |states| {
            call.contract.see_state_at_return(&record::ids(&entry.records), states);
        });
        next_stage
    }

    fn give_up(&self, reason: LatestState) -> ReturnStage {
        if let Some(mut clauses) = self.call.contract.clauses() {
            clauses.postcondition.set_latest(reason);
        }
        ReturnStage::Final
    }

    /// Lets the steps that are under way on the targets end, so that the contract has seen them: a
    /// block may have told the operation from inside its body that the work is done. Returns the
    /// contract's next stage.
    fn wait_for_steps(&self) -> ReturnStage {
        let call = self.call;
        // The rely's end has waited for them, and the contract has ignored the writes since.
        if call.has_rely {
            return ReturnStage::Final;
        }
        let may_wait = call.may_wait_for_steps();
        let records = &call.targets;
        let free = || !may_wait || records.iter().all(|record| !record.log.is_locked());
        let next_stage = self.announce(&free);
        if may_wait {
            records.iter().for_each(|record| drop(record.lock_log()));
        }
        next_stage
    }

    /// Tells the explorer that the return reads the targets. Returns the contract's next stage.
    ///
    /// Other threads may run between the operation's last point and its return, so the return must
    /// be a point. But the first look is made without one. If the clauses are false there, the
    /// schedule fails with no step added, and so a replay string that has no such point still fits.
    fn announce(&self, free: &dyn Fn() -> bool) -> ReturnStage {
        let Some(scheduler) = sched::current() else { return ReturnStage::Final };
        let objects = &record::object_ids(&self.call.targets);
        if self.stage == ReturnStage::Needed && free() {
            objects.iter().for_each(|object| scheduler.touch(*object, Access::Read));
            return if self.has_passed_point {
                ReturnStage::Final
            } else {
                ReturnStage::Provisional
            };
        }
        let access = Access::Read;
        sched::stop_or_unwind(&Point {
            objects,
            access,
            free,
            ..Point::new(Action::Return, self.site)
        });
        sched::note(|| format!("returns from `{}`", self.call.contract.caller.operation));
        ReturnStage::Final
    }
}
