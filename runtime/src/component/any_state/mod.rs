//! `any_state`: each operation alone against its environment, and whether the contracts fit.
//!
//! Together the two checks are the rule of rely/guarantee for parallel composition. If each call
//! keeps its contracts whatever its `rely` allows, and makes only steps that the others' relies
//! allow, then by induction over the steps of any schedule no call breaks a contract, however many
//! threads there are. That holds for as long as the resources stay within the given states.
//!
//! | child | job |
//! |---|---|
//! | `sets` | sets of given states, and relations between them |
//! | `resource` | a named resource, without its types |
//! | `states` | the given states of a resource, and which of them a real state is |
//! | `case` | one call, its start, and the environment's moves |
//! | `tables` | what a `rely` or a `guar` says of every pair of states |
//! | `environment` | makes those moves in one schedule, and finds further ones |
//! | `knowledge` | what the schedules of one call have shown |
//! | `alone` | one case as a scenario, and the report of its failure |
//! | `search` | the first check: all the cases of one call |
//! | `witness` | shows a `rely` the steps whose states were not recognised |
//! | `fit` | the second check |
//! | `summary` | what a pass says of itself |

mod alone;
mod case;
mod environment;
mod fit;
mod knowledge;
mod resource;
mod search;
mod sets;
mod states;
mod summary;
mod tables;
mod witness;

pub(super) use resource::{Named, named};
pub(super) use summary::Summary;

use super::subject::{CallId, Subject};
use crate::explore::Failure;
use crate::explore::engine::{Runner, Scenario};
use crate::explore::search::Settings;
use crate::sched::FailureKind;
use alone::{Alone, Fixture};
use case::Case;
use environment::Half;
use knowledge::Knowledge;
use resource::{Builder, Instantiate};
use search::Search;
use std::sync::Arc;

/// All that a component's calls of `any_state` have given.
pub(super) struct Resources {
    pub(super) builders: Vec<Arc<dyn Builder>>,
    pub(super) instantiate: Box<Instantiate>,
}

pub(super) struct AnyState(Arc<Fixture>);

impl AnyState {
    pub(super) fn new(subject: &Arc<Subject>, resources: Resources) -> Result<Self, Failure> {
        let Resources { builders, instantiate } = resources;
        let given = states::enumerate(&builders).map_err(Failure::without_schedule)?;
        Ok(Self(Arc::new(Fixture { subject: Arc::clone(subject), given, instantiate })))
    }

    /// Makes both checks. `declared` has the groups of operations that the user has called
    /// exclusive.
    pub(super) fn check(
        &self,
        declared: &[Vec<usize>],
        settings: &Settings,
        runner: &mut Runner,
    ) -> Result<Summary, Failure> {
        let Fixture { subject, given, .. } = &*self.0;
        let (mut summary, mut calls, mut schedules) = (Summary::default(), Vec::new(), 0);
        for operation in 0..subject.operations.len() {
            let earlier = calls.len();
            for call in subject.calls_of(operation) {
                let outcome = Search::new(&self.0, settings, runner).run(call)?;
                let knowledge = outcome.knowledge;
                schedules += outcome.schedules;
                summary.doubts.extend(outcome.doubts);
                summary.is_partial |= knowledge.has_open_cases
                    || knowledge.was_sampled
                    || knowledge.has_met_bound
                    || knowledge.may_loop;
                calls.push((call, Arc::new(knowledge)));
            }
            check_that_it_was_called(&subject.operations[operation], &calls[earlier..])?;
        }

        let judge = fit::Judge { subject, given, declared };
        let mut rerunner = witness::Rerunner { fixture: &self.0, settings, runner };
        let fit = judge.judge(&calls, &mut rerunner).map_err(Failure::without_schedule)?;
        let writer = summary::Writer { fixture: &self.0, calls: &calls, fit: &fit };
        summary.is_partial |= !fit.unjudged.is_empty();
        summary.notes = writer.notes(schedules);
        summary.warnings = writer.warnings();
        summary.exclusive = fit.exclusive.into_iter().collect();
        Ok(summary)
    }

    /// The scenario that the last part of a replay string stands for, if it is one of this
    /// component's cases.
    pub(super) fn scenario(&self, text: &str) -> Option<Arc<dyn Scenario>> {
        let text = text.strip_suffix(&self.0.fingerprint())?.strip_suffix('-')?;
        let case = Case::parse(text, self.0.subject.listed_calls().len(), &self.0.given)?;
        Some(Arc::new(Alone::new(&self.0, case, &Arc::default())))
    }
}

/// `calls` are those of the operation with this `name`.
fn check_that_it_was_called(name: &str, calls: &[(CallId, Arc<Knowledge>)]) -> Result<(), Failure> {
    for (half, what) in [(Half::First, "`"), (Half::Release, "the release of `")] {
        let mut all = calls.iter().map(|(_, knowledge)| knowledge);
        let refusal = all.clone().find_map(|knowledge| knowledge.refusals.get(&half));
        if let Some(refusal) =
            refusal.filter(|_| !all.any(|knowledge| knowledge.legal.contains(&half)))
        {
            return Err(Failure::without_schedule(format!(
                "{}: no state given to `any_state` allows {what}{name}`, so it was never tested\n  \
                 help:      build a state that makes its `requires` true, and name each resource that it is about\n\n\
                 one of its calls:\n{refusal}",
                FailureKind::Requires
            )));
        }
    }
    Ok(())
}
