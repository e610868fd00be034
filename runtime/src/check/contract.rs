//! The clauses that one running operation has on one target.

use super::Monitor;
use super::clause::{Clause, Erased};
use super::effect::Effect;
use super::progress::Progress;
use super::report::{self, Source, Violation, Who};
use super::step::States;
use super::visit::Monitors;
use crate::sched::{self, Moment};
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
    pub(super) called: bool,
    /// Whether some thread is between the two halves of a clause.
    pub(super) in_step: bool,
    /// What a deferred call broke.
    pub(super) failure: Option<Violation>,
}

impl Clauses {
    pub(super) fn sources(&self) -> impl Iterator<Item = Source> {
        let lists = [&self.requires, &self.relies, &self.guars, &self.effect.clauses];
        let sources = lists.into_iter().flatten().map(|clause| clause.source);
        sources.chain(self.progress.iter().map(|progress| progress.source))
    }

    fn formula_that(&self, holds: fn(&Progress) -> bool) -> Option<&Progress> {
        self.progress.iter().find(|progress| holds(progress))
    }

    pub(super) fn end_step(&mut self, role: Role) {
        self.spanning(role, Clause::forget);
        self.in_step = false;
    }

    pub(super) fn spanning(&mut self, role: Role, mut each: impl FnMut(&mut Clause)) {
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
    pub(super) joint_clause: Option<(&'static str, Source)>,
    /// Under the explorer, a call happens at once but stands for any later moment before its
    /// thread next runs.
    pub(super) floats_from: Option<Moment>,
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

    pub(super) fn positions(
        &self,
        monitors: &[Arc<Monitor>],
    ) -> impl Iterator<Item = Option<usize>> {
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

    /// If every thread of the operation is blocked and a formula holds at rest: that formula,
    /// and a number that stays the same for as long as this does.
    pub(super) fn stall(&self) -> Option<(Source, u64)> {
        let clauses = self.clauses.try_lock()?;
        let clauses = clauses.as_ref().filter(|clauses| clauses.called)?;
        let progress = clauses.formula_that(Progress::holds_at_rest)?;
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
        Some(self.clauses.try_lock()?.as_ref()?.formula_that(holds)?.source)
    }
}
