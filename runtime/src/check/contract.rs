//! The clauses that one running operation has on one target.

use super::clause::{Clause, Erased};
use super::effect::Effect;
use super::progress::Progress;
use super::report::{self, Actor, Source, Violation, Who};
use super::step::{Facts, States};
use super::visit::Monitors;
use super::{Monitor, State};
use crate::sched::{self, Event, Moment};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Own,
    /// An own step that holds only some of a tuple's resources.
    Partial,
    Environment,
}

#[derive(Default)]
pub(super) struct Clauses {
    pub(super) requires: Vec<Clause>,
    pub(super) relies: Vec<Clause>,
    pub(super) guars: Vec<Clause>,
    pub(super) effect: Effect,
    pub(super) progress: Vec<Progress>,
    pub(super) stepped: bool,
    /// Whether the state at the call has been seen.
    called: bool,
    /// Whether some thread is between the two halves of a clause.
    in_step: bool,
    /// What a deferred call broke.
    pub(super) failure: Option<Violation>,
}

impl Clauses {
    pub(super) fn sources(&self) -> impl Iterator<Item = Source> {
        let lists = [&self.requires, &self.relies, &self.guars, &self.effect.clauses];
        let sources = lists.into_iter().flatten().map(|clause| clause.source);
        sources.chain(self.progress.iter().map(|progress| progress.source))
    }

    fn end_step(&mut self, role: Role) {
        self.spanning(role, Clause::forget);
        self.in_step = false;
    }

    fn spanning(&mut self, role: Role, mut each: impl FnMut(&mut Clause)) {
        if role == Role::Own {
            self.guars.iter_mut().chain(&mut self.effect.clauses).for_each(each);
        } else {
            self.relies.iter_mut().for_each(&mut each);
            self.progress.iter_mut().flat_map(Progress::relations).for_each(each);
        }
    }
}

pub(crate) struct Contract {
    pub(crate) operation: &'static str,
    pub(super) caller: Who,
    pub(super) is_future: bool,
    pub(super) targets: Monitors,
    /// Whether it must see the environment's steps.
    pub(super) watches: bool,
    /// Whether it assumes anything of them.
    pub(super) assumes: bool,
    pub(super) has_rely: bool,
    pub(super) has_formula: bool,
    /// The first clause that a partial step would break, and under what heading.
    joint_clause: Option<(&'static str, Source)>,
    /// Under the explorer, a call happens at once but stands for any later moment before its
    /// thread next runs.
    floats_from: Option<Moment>,
    /// A guarantee on a tuple sees no environment step, so each moment must really be tried.
    pub(super) cannot_float: bool,
    listed: AtomicBool,
    deferred: AtomicBool,
    ended: AtomicBool,
    /// How many of the operation's threads are not blocked.
    pub(super) busy: AtomicU32,
    activity: AtomicU64,
    /// `None` once the operation is over.
    pub(super) clauses: Mutex<Option<Box<Clauses>>>,
}

impl Contract {
    #[inline]
    pub(super) fn new(
        operation: &'static str,
        is_future: bool,
        targets: Monitors,
        clauses: Box<Clauses>,
    ) -> Self {
        let floats = |scheduler: &&dyn sched::Scheduler| {
            !scheduler.calls_are_choices() && !clauses.guars.is_empty() && targets.len() == 1
        };
        let floats_from = sched::current().filter(floats).map(sched::Scheduler::moment);
        let (has_rely, has_formula) = (!clauses.relies.is_empty(), !clauses.progress.is_empty());
        let assumes = has_rely || has_formula || !clauses.requires.is_empty();
        let cannot_float = targets.len() > 1 && !clauses.guars.is_empty();
        let guar = clauses.guars.first().map(|clause| (report::GUAR, clause.source));
        let ensures = clauses.effect.clauses.first().map(|clause| (report::ENSURES, clause.source));
        Self {
            operation,
            caller: Who::current(),
            is_future,
            targets,
            watches: assumes || floats_from.is_some(),
            assumes,
            has_rely,
            has_formula,
            joint_clause: guar.or(ensures),
            floats_from,
            cannot_float,
            listed: AtomicBool::new(false),
            deferred: AtomicBool::new(false),
            ended: AtomicBool::new(false),
            busy: AtomicU32::new(1),
            activity: AtomicU64::new(0),
            clauses: Mutex::new(Some(clauses)),
        }
    }

    #[inline]
    pub(super) fn clauses(&self) -> Option<MappedMutexGuard<'_, Clauses>> {
        MutexGuard::try_map(self.clauses.lock(), Option::as_deref_mut).ok()
    }

    /// Drops the clauses of an operation that is over. A future's may be left to a step that is
    /// using them, since they borrow nothing; not so the copies that its postconditions have kept.
    pub(super) fn drop_clauses(&self) {
        let (_effect, _all);
        let mut clauses = self.clauses.lock();
        match clauses.as_mut().filter(|clauses| self.is_future && clauses.in_step) {
            Some(clauses) => _effect = std::mem::take(&mut clauses.effect),
            None => _all = clauses.take(),
        }
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.ended.load(Relaxed)
    }

    pub(super) fn end(&self) {
        self.ended.store(true, Relaxed);
    }

    /// Has the environment's steps find the contract.
    pub(super) fn list(self: &Arc<Self>) {
        self.listed.store(true, Relaxed);
        self.targets[0].log.lock().watchers.push(Arc::clone(self));
    }

    /// If not, the call failed or has no use for the environment, and no other thread knows of it.
    pub(super) fn may_be_listed(&self) -> bool {
        self.listed.load(Relaxed) || self.was_deferred()
    }

    pub(super) fn was_deferred(&self) -> bool {
        self.deferred.load(Relaxed)
    }

    /// Leaves the call to whoever next sees the target's state.
    pub(super) fn defer(self: &Arc<Self>) {
        self.deferred.store(true, Relaxed);
        self.targets[0].defer(Arc::clone(self));
    }

    pub(super) fn note_activity(&self) {
        if self.has_formula {
            self.activity.fetch_add(1, Relaxed);
        }
    }

    /// The part that an own step on `monitors` plays in this contract, if any.
    pub(super) fn own_role(&self, monitors: &[Arc<Monitor>]) -> Option<Role> {
        match self.positions(monitors).flatten().count() {
            0 => None,
            held if held == self.targets.len() => Some(Role::Own),
            _ => Some(Role::Partial),
        }
    }

    fn positions(&self, monitors: &[Arc<Monitor>]) -> impl Iterator<Item = Option<usize>> {
        self.targets.iter().map(|target| monitors.iter().position(|m| Arc::ptr_eq(m, target)))
    }

    /// Runs `f` on the targets' states. Matching them up by monitor is what gives clauses the right
    /// types.
    #[inline]
    pub(super) fn on_targets<R>(
        &self,
        monitors: &[Arc<Monitor>],
        states: Erased<'_>,
        f: impl FnOnce(Erased<'_>) -> R,
    ) -> R {
        let mut positions = self.positions(monitors).map(|at| at.expect("every target is held"));
        match self.targets.len() {
            1 => f(std::slice::from_ref(&states[positions.next().expect("one target")])),
            _ => f(&positions.map(|at| states[at]).collect::<States<'_>>()),
        }
    }

    pub(super) fn call(&self, states: Erased<'_>) -> Result<(), Violation> {
        let Some(clauses) = &mut self.clauses() else { return Ok(()) };
        clauses.called = true;
        for clause in &mut clauses.requires {
            sched::record(Event::Tested(clause.source));
            clause.at_rest(states).map_err(|evidence| {
                let summary =
                    format!("`{}` was called in a state that it does not accept", self.operation);
                self.violation(report::REQUIRES, summary, clause.source).evidence(&evidence)
            })?;
        }
        self.check_reflexive(clauses, states)?;
        clauses.effect.call(states);
        clauses.progress.iter_mut().for_each(|progress| progress.observe(states));
        Ok(())
    }

    /// The caller learns of a violation at its next block on the target, or when it returns.
    pub(super) fn call_deferred(&self, state: &dyn State) {
        if let Err(violation) = self.call(&[state]) {
            violation.mark(&self.targets);
            if let Some(mut clauses) = self.clauses() {
                clauses.failure = Some(violation);
            }
        }
    }

    fn check_reflexive(&self, clauses: &mut Clauses, states: Erased<'_>) -> Result<(), Violation> {
        clauses.guars.iter_mut().try_for_each(|clause| {
            clause.at_rest(states).map_err(|evidence| {
                let summary = format!("the guarantee of `{}` is false when nothing changes", self.operation);
                self.violation(report::GUAR, summary, clause.source)
                    .evidence(&evidence)
                    .row("help", "a guarantee limits every step, so it must be reflexive;\nsay what the operation achieves with #[ensures]")
            })
        })
    }

    pub(super) fn before(&self, role: Role, monitors: &[Arc<Monitor>], states: Erased<'_>) {
        if role != Role::Partial
            && let Some(mut clauses) = self.clauses()
        {
            clauses.in_step = true;
            self.on_targets(monitors, states, |states| {
                clauses.spanning(role, |clause| clause.before(states))
            });
        }
    }

    /// Stands in for `after` if the step is not to be judged.
    pub(super) fn forget(&self, role: Role) {
        if role != Role::Partial
            && let Some(mut clauses) = self.clauses()
        {
            clauses.end_step(role);
        }
    }

    pub(super) fn after(&self, role: Role, step: &mut Facts<'_>) -> Result<(), Violation> {
        if role == Role::Partial {
            return self.after_partial(step);
        }
        let Some(mut clauses) = self.clauses() else { return Ok(()) };
        let verdict = self.on_targets(step.monitors, step.states, |states| {
            self.judge(&mut clauses, role, states, step)
        });
        clauses.end_step(role);
        verdict
    }

    fn judge(
        &self,
        clauses: &mut Clauses,
        role: Role,
        states: Erased<'_>,
        step: &mut Facts<'_>,
    ) -> Result<(), Violation> {
        for progress in &mut clauses.progress {
            progress.step(states, role == Role::Environment, step.writes);
            if role == Role::Environment {
                sched::record(Event::Tested(progress.source));
            }
        }
        match role {
            Role::Own => self.after_own(clauses, states, step),
            _ => self.after_environment(clauses, states, step),
        }
    }

    fn after_own(
        &self,
        clauses: &mut Clauses,
        states: Erased<'_>,
        step: &mut Facts<'_>,
    ) -> Result<(), Violation> {
        clauses.stepped = true;
        for clause in &mut clauses.guars {
            if !clause.holds(states) {
                let summary =
                    format!("`{}` made a step that it promised never to make", self.operation);
                return Err(self
                    .violation(report::GUAR, summary, clause.source)
                    .row("block", Actor::current(step.site))
                    .evidence(&clause.evidence(states)));
            }
            if step.writes {
                sched::record(Event::Tested(clause.source));
            }
            step.kept.get_or_insert((self.operation, clause.source));
        }
        let version = self.positions(step.monitors).flatten().map(|at| step.logs[at].writes).sum();
        clauses.effect.step(states, step.site, step.writes, version);
        Ok(())
    }

    fn after_partial(&self, step: &Facts<'_>) -> Result<(), Violation> {
        let Some((heading, source)) = self.joint_clause.filter(|_| step.writes) else {
            return Ok(());
        };
        let summary =
            format!("`{}` wrote in a block that holds only part of its target", self.operation);
        Err(self
            .violation(heading, summary, source)
            .row("block", Actor::current(step.site))
            .row("help", "other threads can see the state between two blocks; make them one:\nwith!((a, b), |a, b| ..)"))
    }

    fn after_environment(
        &self,
        clauses: &mut Clauses,
        states: Erased<'_>,
        step: &Facts<'_>,
    ) -> Result<(), Violation> {
        for clause in &mut clauses.relies {
            sched::record(Event::Tested(clause.source));
            if !clause.holds(states) {
                return Err(self.broken_rely(clause.source, &clause.evidence(states), step));
            }
        }
        if clauses.stepped || !step.writes {
            return Ok(());
        }
        for clause in &mut clauses.requires {
            clause.at_rest(states).map_err(|evidence| {
                let summary = format!("it held when `{}` was called, but is not stable", self.operation);
                self.violation(report::REQUIRES, summary, clause.source)
                    .row("broken by", Actor::current(step.site))
                    .evidence(&evidence)
                    .row("help", "another thread got in before the operation's first block;\ntest the condition in that block, or wait for it with with_await!")
            })?;
        }
        match sched::current().zip(self.floats_from) {
            Some((scheduler, moment)) if scheduler.is_still_at(moment) => {
                self.check_reflexive(clauses, states)
            }
            _ => Ok(()),
        }
    }

    /// If every thread of the operation is blocked and a formula holds at rest: that formula,
    /// and a number that stays the same for as long as this does.
    pub(super) fn stall(&self) -> Option<(Source, u64)> {
        let clauses = self.clauses.try_lock()?;
        let progress = clauses
            .as_ref()
            .filter(|clauses| clauses.called)?
            .progress
            .iter()
            .find(|progress| progress.holds_at_rest())?;
        Some((progress.source, progress.doubts + self.activity.load(Relaxed)))
    }

    #[cfg(feature = "explore")]
    pub(crate) fn start_tail(&self) {
        if let Some(mut clauses) = self.clauses() {
            clauses.progress.iter_mut().for_each(Progress::start_tail);
        }
    }

    /// A formula that holds if the steps since `start_tail` repeat, or else if nothing happens.
    #[cfg(feature = "explore")]
    pub(crate) fn true_formula(&self, on_tail: bool) -> Option<Source> {
        let holds = if on_tail { Progress::holds_on_tail } else { Progress::holds_at_rest };
        let clauses = self.clauses.try_lock()?;
        clauses
            .as_ref()?
            .progress
            .iter()
            .find(|progress| holds(progress))
            .map(|progress| progress.source)
    }
}
