//! The longer reports about a contract.

use super::Contract;
use super::effect::{Effect, Miss, Shortfall};
use super::report::{self, Actor, Evidence, Source, Violation};
use super::step::Facts;

impl Contract {
    pub(super) fn broken_rely(
        &self,
        source: Source,
        evidence: &Evidence,
        step: &Facts<'_>,
    ) -> Violation {
        let summary =
            format!("the environment made a step that `{}` assumed it would not", self.operation);
        let violation = self
            .violation(report::RELY, summary, source)
            .row("broken by", Actor::current(step.site))
            .evidence(evidence);
        let Some((offender, Source { text, site })) = step.kept else { return violation };
        violation.row("note", format_args!(
            "`{offender}` kept its own guarantee, so the two contracts do not fit together:\n{text}\nat {site}"
        ))
    }

    pub(super) fn broken_postcondition(&self, effect: &Effect, shortfall: Shortfall) -> Violation {
        const ONE_BLOCK: &str =
            "other threads can run between two blocks; read and write in the same one";
        let name = self.operation;
        let start = |summary, miss: &Miss| self.violation(report::ENSURES, summary, miss.source);
        match shortfall {
            Shortfall::Twice(first, miss) => start(
                format!("`{name}` took effect in more than one step, so not atomically"),
                &miss,
            )
            .row("block", first)
            .row("and again", miss.step.as_ref().map_or_else(String::new, Actor::to_string))
            .evidence(&miss.evidence)
            .row("help", "other threads can see the state between two blocks; make them one"),
            Shortfall::Unsatisfied(miss) => match (&miss.step, effect.steps()) {
                (Some(step), steps) => {
                    let violation =
                        start(format!("no single step of `{name}` had the promised effect"), &miss)
                            .row("block", step)
                            .evidence(&miss.evidence);
                    let Some((count @ 2.., first)) = steps else { return violation };
                    violation
                        .row(
                            "note",
                            format_args!("the operation made {count} steps, the first at {first}"),
                        )
                        .row("help", ONE_BLOCK)
                }
                (None, _) => {
                    let summary = format!(
                        "`{name}` made no step on its target, and the state at its call does not fit"
                    );
                    let violation = start(summary, &miss).evidence(&miss.evidence);
                    match self.targets.len() {
                        1 => violation,
                        _ => violation.row(
                            "help",
                            "a step on a tuple is a joint block: with!((a, b), |a, b| ..)",
                        ),
                    }
                }
            },
        }
    }

    pub(crate) fn violation(&self, heading: &str, summary: String, source: Source) -> Violation {
        Violation::new(heading, summary)
            .clause(source)
            .row("operation", format_args!("`{}`, called on {}", self.operation, self.caller))
    }
}
