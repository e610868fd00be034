//! What a pass of both checks says of itself: what was covered, and what was not.

use super::alone::{Fixture, MOST_BLOCKS};
use super::fit::Fit;
use super::knowledge::Knowledge;
use super::search::MOST_INTERFERENCES;
use crate::component::subject::CallId;
use crate::explore::engine::is_instrumented;
use crate::explore::search::Doubt;
use std::collections::BTreeSet;
use std::sync::Arc;

#[derive(Default)]
pub(in crate::component) struct Summary {
    /// The operations that do not fit themselves.
    pub exclusive: Vec<usize>,
    /// Lines for the report's text.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub doubts: Vec<Doubt>,
    /// Whether some move or schedule was left out.
    pub is_partial: bool,
}

pub(super) struct Writer<'a> {
    pub(super) fixture: &'a Fixture,
    pub(super) calls: &'a [(CallId, Arc<Knowledge>)],
    pub(super) fit: &'a Fit,
}

impl Writer<'_> {
    /// `schedules` is how many the first check ran.
    pub(super) fn notes(&self, schedules: usize) -> Vec<String> {
        let given = &self.fixture.given;
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        let counts = given.iter().map(|states| {
            format!("{} state{} of {}", states.len(), plural(states.len()), states.name)
        });
        let mut notes = vec![format!(
            "`any_state` covered {}: each operation passed alone, in {schedules} schedule{}, and the contracts fit",
            counts.collect::<Vec<_>>().join(" and "),
            plural(schedules)
        )];

        let departure = self.calls.iter().find_map(|(_, knowledge)| knowledge.departure.as_ref());
        if let Some((resource, state)) = departure {
            let leaving =
                self.names(self.operations_where(|knowledge| knowledge.departure.is_some()));
            notes.push(format!(
                "those states are left by {leaving}, as when {} has {state}: nothing is shown for \
                 programs that go beyond them",
                given[*resource].name
            ));
        }
        for states in given.iter().filter(|states| !states.are_shown_in_full()) {
            notes.push(format!(
                "not all fields of {} are `Debug`, so an operation may leave the \
                 given states unnoticed",
                states.name
            ));
        }
        let unnamed: BTreeSet<_> =
            self.calls.iter().flat_map(|(_, knowledge)| &knowledge.unnamed).collect();
        for name in unnamed {
            notes.push(format!(
                "a `{name}` is not named by `any_state`, so the environment left it alone"
            ));
        }
        let promising = self.operations_where(|knowledge| knowledge.has_formulas);
        if !promising.is_empty() {
            notes.push(format!(
                "not tried: whether an environment that never stops interfering can starve {}",
                self.names(promising)
            ));
        }
        if !self.fit.lone_releases.is_empty() {
            notes.push(format!(
                "two releases of {} do not fit each other, so whether they clash is left to the scenarios",
                self.names(self.fit.lone_releases.clone())
            ));
        }
        notes
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let mut warn = |operations: BTreeSet<usize>, text: &dyn Fn(String) -> String| {
            if !operations.is_empty() {
                warnings.push(text(self.names(operations)));
            }
        };
        warn(self.operations_where(|knowledge| knowledge.has_met_bound), &|names| {
            format!(
                "the environment met its bound of {MOST_INTERFERENCES} interferences in a call of {names}, \
                 so a fault that needs more passes: expect this of a loop that retries or polls"
            )
        });
        warn(self.operations_where(|knowledge| knowledge.was_sampled), &|names| {
            format!(
                "only a sample of the environment's interferences with {names} was tried: give \
                 `any_state` fewer states, or raise `Explorer::max_schedules`"
            )
        });
        // An instrumented search never covers a case, and its report says so.
        let has_untried_choices = |knowledge: &Knowledge| {
            knowledge.has_open_cases && knowledge.has_choices && !is_instrumented()
        };
        warn(self.operations_where(has_untried_choices), &|names| {
            format!(
                "only a sample of the choices and orders of threads within a call of {names} was \
                 tried: raise `Explorer::max_schedules`"
            )
        });
        warn(self.operations_where(|knowledge| knowledge.may_loop), &|names| {
            format!(
                "a call of {names} was taken to be blocked when it had looped alone for {MOST_BLOCKS} \
                 blocks or more: if it must return, give it a `terminates_if`"
            )
        });
        warn(self.operations_where(|knowledge| knowledge.has_other_users), &|names| {
            format!(
                "the component's own threads used a resource that `any_state` names, beside {names}, and \
                 only the scenarios check such steps: list what those threads do as operations"
            )
        });
        warn(self.fit.unjudged.clone(), &|names| {
            format!(
                "some steps of {names} were not held against the relies, because their states were not \
                 recognised among the given ones: add a `guar`, or make the state's fields `Debug`"
            )
        });
        warnings
    }

    fn operations_where(&self, accept: impl Fn(&Knowledge) -> bool) -> BTreeSet<usize> {
        let calls = self.calls.iter().filter(|(_, knowledge)| accept(knowledge));
        calls.map(|(call, _)| self.fixture.subject.operation_of(*call)).collect()
    }

    fn names(&self, operations: BTreeSet<usize>) -> String {
        let name = |operation: usize| format!("`{}`", self.fixture.subject.operations[operation]);
        let mut names: Vec<String> = operations.into_iter().map(name).collect();
        let last = names.pop().unwrap_or_default();
        if names.is_empty() { last } else { format!("{} or {last}", names.join(", ")) }
    }
}
