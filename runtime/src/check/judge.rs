//! A contract's verdicts on the call and on each step.

use super::clause::Erased;
use super::contract::{Clauses, Role};
use super::report::{self, Actor, Violation};
use super::step::Facts;
use super::{Contract, Monitor, State};
use crate::sched::{self, Event};
use std::sync::Arc;

impl Contract {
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
}
