//! The second check: each step that one call may make satisfies the `rely` of every call beside it.
//!
//! The first check has tabulated the clauses, and noted the steps that no `guar` covers. So nothing
//! is run here, except for such steps whose states were not recognised.

use super::environment::{Half, SeenStep};
use super::knowledge::{Knowledge, Specification};
use super::resource::ResourceIndex;
use super::sets::{Relation, StateId, StateSet, split};
use super::states::GivenStates;
use super::tables::{Table, Tables};
use super::witness::{Rerunner, Witness};
use crate::check::report::Violation;
use crate::component::subject::{CallId, Subject};
use crate::sched::{ClauseSource, FailureKind};
use std::collections::BTreeSet;
use std::sync::Arc;

/// What the contracts need in order to fit, and what could not be judged. The numbers are
/// operations.
#[derive(Default)]
pub(super) struct Fit {
    /// Those that do not fit themselves, and so allow one caller.
    pub(super) exclusive: BTreeSet<usize>,
    /// The leases whose release does not fit itself. Two holders need not release at once for that.
    pub(super) lone_releases: BTreeSet<usize>,
    /// Those with a step that was not recognised, and was not shown to each `rely` either.
    pub(super) unjudged: BTreeSet<usize>,
}

/// The steps on one resource that all of a function's guarantees allow.
struct Promise<'a> {
    specification: &'a Specification,
    resource: ResourceIndex,
    clauses: Vec<ClauseSource>,
    relation: Relation,
}

/// One `rely`.
struct Assumption<'a> {
    call: CallId,
    specification: &'a Specification,
    table: &'a Table,
    witness: Witness,
}

/// A step that a `rely` does not allow.
struct Clash<'a> {
    call: CallId,
    source: Source<'a>,
    assumption: &'a Assumption<'a>,
    /// What the step changes, as the report shows it.
    step: String,
}

#[derive(Clone, Copy)]
enum Source<'a> {
    Allowed(&'a Promise<'a>),
    Made(SeenStep),
}

pub(super) struct Judge<'a> {
    pub(super) subject: &'a Subject,
    pub(super) given: &'a [GivenStates],
    /// The groups of operations that the user has declared exclusive.
    pub(super) declared: &'a [Vec<usize>],
}

impl Judge<'_> {
    /// `calls` has what is known of each listed call. The error is the report.
    pub(super) fn judge(
        &self,
        calls: &[(CallId, Arc<Knowledge>)],
        rerunner: &mut Rerunner<'_>,
    ) -> Result<Fit, String> {
        let assumptions: Vec<Assumption<'_>> =
            calls.iter().flat_map(|(call, knowledge)| assumptions(*call, knowledge)).collect();
        let mut fit = Fit::default();
        if assumptions.is_empty() {
            return Ok(fit);
        }
        let promises: Vec<_> =
            calls.iter().map(|(_, knowledge)| self.promises(knowledge)).collect();
        let mut clashes = Vec::new();
        for ((call, knowledge), promises) in calls.iter().zip(&promises) {
            let others = assumptions.iter().filter(|other| self.may_overlap(*call, other.call));
            let unrecognised = knowledge.steps.iter().filter(|step| step.ends.is_none());
            let unrecognised: BTreeSet<ResourceIndex> =
                unrecognised.map(|step| step.resource).collect();
            for assumption in others {
                clashes.extend(
                    promises
                        .iter()
                        .filter_map(|promise| self.allowed_clash(*call, promise, assumption)),
                );
                clashes.extend(self.made_clashes(*call, knowledge, assumption));
                if unrecognised.contains(&assumption.witness.resource) {
                    let findings =
                        rerunner.show_steps(&assumption.witness, knowledge, assumptions.len());
                    if findings.is_partial {
                        fit.unjudged.insert(self.subject.operation_of(*call));
                    }
                    clashes.extend(findings.forbidden.into_iter().map(|found| Clash {
                        call: *call,
                        source: Source::Made(found.step),
                        assumption,
                        step: found.values.join("\n"),
                    }));
                }
            }
        }

        // One clash may make an operation exclusive, and so excuse another that was found before
        // it.
        for clash in clashes.iter().filter(|clash| self.asks_for_one_caller(clash)) {
            let operation = self.subject.operation_of(clash.call);
            if clash.is_between_releases() {
                fit.lone_releases.insert(operation);
            } else {
                fit.exclusive.insert(operation);
            }
        }
        let is_excused = |clash: &&Clash<'_>| {
            let [own, other] = self.operations(clash);
            let is_lone_release = clash.is_between_releases() && fit.lone_releases.contains(&own);
            own == other && (fit.exclusive.contains(&own) || is_lone_release)
        };
        match clashes.iter().find(|clash| !is_excused(clash)) {
            Some(clash) => Err(self.report(clash)),
            None => Ok(fit),
        }
    }

    fn may_overlap(&self, a: CallId, b: CallId) -> bool {
        let operations = [a, b].map(|call| self.subject.operation_of(call));
        !self
            .declared
            .iter()
            .any(|group| operations.iter().all(|operation| group.contains(operation)))
    }

    fn operations(&self, clash: &Clash<'_>) -> [usize; 2] {
        [clash.call, clash.assumption.call].map(|call| self.subject.operation_of(call))
    }

    /// As in a scenario: a step that only a disturbed call makes is a race, and the `rely` of a
    /// function that the closure calls later is the closure's to keep.
    fn asks_for_one_caller(&self, clash: &Clash<'_>) -> bool {
        let [own, other] = self.operations(clash);
        let is_race = matches!(clash.source, Source::Made(step) if step.is_disturbed);
        own == other && clash.assumption.specification.is_direct && !is_race
    }

    fn promises<'a>(&self, knowledge: &'a Knowledge) -> Vec<Promise<'a>> {
        let mut promises = Vec::new();
        for specification in &knowledge.specifications {
            let all = specification.tables.iter().map(|position| &*knowledge.tables[*position]);
            let all: Vec<&Tables> =
                all.filter(|tables| !tables.guars.is_empty() || tables.lacks_a_guar).collect();
            if all.iter().any(|tables| tables.lacks_a_guar) {
                continue;
            }
            for resource in 0..self.given.len() {
                let concerned = all.iter().filter(|tables| tables.resources.contains(&resource));
                let mut clauses = Vec::new();
                let mut relation = self.allowed_alone(resource, &all);
                for tables in concerned {
                    clauses.extend(tables.guars.iter().map(|table| table.clause));
                    if tables.resources.len() > 1 {
                        intersect(&mut relation, &self.project(resource, tables, &all));
                    }
                }
                if !clauses.is_empty() {
                    promises.push(Promise { specification, resource, clauses, relation });
                }
            }
        }
        promises
    }

    /// The steps that the guarantees on this resource alone allow.
    fn allowed_alone(&self, resource: ResourceIndex, all: &[&Tables]) -> Relation {
        let states = self.given[resource].len();
        let mut relation = vec![StateSet::full(states); states];
        for tables in all.iter().filter(|tables| tables.resources == [resource]) {
            tables.guars.iter().for_each(|table| intersect(&mut relation, &table.relation));
        }
        relation
    }

    /// The steps of one member of a tuple that are part of some joint step which is allowed.
    fn project(&self, resource: ResourceIndex, joint: &Tables, all: &[&Tables]) -> Relation {
        let lengths: Vec<usize> =
            joint.resources.iter().map(|member| self.given[*member].len()).collect();
        let alone: Vec<Relation> =
            joint.resources.iter().map(|member| self.allowed_alone(*member, all)).collect();
        let own = joint.resources.iter().position(|member| *member == resource).expect("a member");
        let size = lengths.iter().product();
        let parts: Vec<Vec<StateId>> =
            (0..size).map(|position| split(position, &lengths)).collect();
        let mut relation = vec![StateSet::empty(lengths[own]); lengths[own]];
        for (position, from) in parts.iter().enumerate() {
            let mut allowed = StateSet::full(size);
            joint.guars.iter().for_each(|table| allowed.intersect(&table.relation[position]));
            for to in allowed.members().into_iter().map(|to| &parts[to]) {
                if (0..alone.len()).all(|member| alone[member][from[member]].contains(to[member])) {
                    relation[from[own]].insert(to[own]);
                }
            }
        }
        relation
    }

    fn allowed_clash<'a>(
        &self,
        call: CallId,
        promise: &'a Promise<'a>,
        assumption: &'a Assumption<'a>,
    ) -> Option<Clash<'a>> {
        if promise.resource != assumption.witness.resource {
            return None;
        }
        let mut rows = promise.relation.iter().zip(&assumption.table.relation).enumerate();
        rows.find_map(|(from, (allowed, assumed))| {
            let &to = allowed.without(assumed).first()?;
            let step = self.given[promise.resource].show_step(from, to);
            Some(Clash { call, source: Source::Allowed(promise), assumption, step })
        })
    }

    /// For each half of the call, the first of its recognised steps that breaks the `rely`.
    fn made_clashes<'a>(
        &self,
        call: CallId,
        knowledge: &Knowledge,
        assumption: &'a Assumption<'a>,
    ) -> Vec<Clash<'a>> {
        let resource = assumption.witness.resource;
        let mut clashes = Vec::<Clash<'a>>::new();
        for made in knowledge.steps.iter().filter(|step| step.resource == resource) {
            if let Some((from, to)) = made.ends
                && !assumption.table.relation[from].contains(to)
                && clashes.iter().all(|known| known.half() != made.half)
            {
                let step = self.given[resource].show_step(from, to);
                clashes.push(Clash { call, source: Source::Made(*made), assumption, step });
            }
        }
        clashes
    }

    fn report(&self, clash: &Clash<'_>) -> String {
        let Clash { call, source, assumption, ref step } = *clash;
        let [own, other] =
            self.operations(clash).map(|operation| &self.subject.operations[operation]);
        let clause = |clause: &ClauseSource| format!("{}\nat {}", clause.text, clause.site);
        let assumed = format!("the rely of `{}` forbids", assumption.specification.name);
        let (mut violation, remedy) = match source {
            Source::Allowed(promise) => {
                let name = promise.specification.name;
                let summary = format!("the guarantee of `{name}` allows a step that {assumed}");
                let clauses: Vec<String> = promise.clauses.iter().map(clause).collect();
                let violation = Violation::new(FailureKind::ContractsDoNotFit, summary)
                    .row("guar", clauses.join("\n"));
                (violation, "promise more in the `guar`, or assume less in the `rely`")
            }
            Source::Made(step) => {
                let summary = format!("`{own}` makes a step that {assumed}");
                let violation = Violation::new(FailureKind::ContractsDoNotFit, summary)
                    .row("guar", "none, so the steps that it makes are judged")
                    .row("block", step.site);
                (violation, "change that block, or assume less in the `rely`")
            }
        };
        let given = &self.given[assumption.witness.resource];
        violation = violation
            .row("rely", clause(&assumption.table.clause))
            .row("step", format_args!("on {}\n{step}", given.name))
            .row(
                "calls",
                format_args!(
                    "{} beside {}",
                    self.subject.label(call),
                    self.subject.label(assumption.call)
                ),
            );
        if matches!(source, Source::Made(step) if step.is_disturbed) {
            let note = "a call on its own never makes that step: this one acted on a state\nthat the environment had changed since";
            violation = violation.row("note", note);
        }
        let exclusive = if own == other {
            format!("if only one thread may call it, say so: `.exclusive([{own:?}])`")
        } else {
            format!(
                "if only one thread may call these two, say so: `.exclusive([{own:?}, {other:?}])`"
            )
        };
        violation.row("help", format_args!("{remedy};\n{exclusive}")).into_text()
    }
}

impl Clash<'_> {
    /// The half of the call that makes the step.
    fn half(&self) -> Half {
        match self.source {
            Source::Allowed(promise) => promise.specification.half,
            Source::Made(step) => step.half,
        }
    }

    fn is_between_releases(&self) -> bool {
        self.half() == Half::Release && self.assumption.specification.half == Half::Release
    }
}

fn assumptions(call: CallId, knowledge: &Arc<Knowledge>) -> Vec<Assumption<'_>> {
    let mut assumptions = Vec::new();
    for specification in &knowledge.specifications {
        for &position in &specification.tables {
            let tables = &knowledge.tables[position];
            for (clause, table) in tables.relies.iter().enumerate() {
                let (knowledge, resource) = (Arc::clone(knowledge), tables.resources[0]);
                let witness = Witness { knowledge, tables: position, clause, resource };
                assumptions.push(Assumption { call, specification, table, witness });
            }
        }
    }
    assumptions
}

fn intersect(relation: &mut Relation, other: &Relation) {
    relation.iter_mut().zip(other).for_each(|(row, other)| row.intersect(other));
}
