//! The state at the return, which may satisfy a postcondition that has no `old(..)`.
//!
//! That state is only a fallback. It is judged if neither an own step nor the call has satisfied the
//! clauses, so an operation that does its own work neither waits nor passes a point as it returns.

use super::mismatch::Mismatch;
use crate::check::report::{Origin, Violation};
use crate::sched::ClauseSource;

/// How an operation gets to see its target's state at the return.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::check) enum ReturnAccess {
    /// The function still has a reference to the target, and looks at the state as its call did.
    Inspect,
    /// The body may move or drop the target. So each write of the environment evaluates the clauses,
    /// and the latest verdict stands for the state at the return.
    Watch,
}

/// How far the judgement of the return has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::check) enum ReturnStage {
    /// An own step may yet satisfy the clauses, or has done so.
    OwnSteps,
    /// No own step does, so the state at the return must.
    Needed,
    /// In a scenario: the state has been seen before any other thread could run. If the clauses hold
    /// there, the explorer goes on to try the later moments at which the operation could return.
    Provisional,
    /// The state has been seen for the last time, and later writes do not count.
    Final,
}

/// What is known of the target's latest state.
pub(in crate::check) enum LatestState {
    /// It is the state at the call or after an own write, and has been judged as that.
    AlreadyJudged,
    /// It satisfies the clauses that do not name the result. The others have made their copies.
    Satisfies { writer: Option<Origin> },
    /// A clause is false of it.
    Breaks(Mismatch),
    /// This step wrote only part of a tuple, and so could not evaluate the clauses.
    PartlyWritten(Origin),
    /// The operation returned inside a block on its target.
    InsideBlock,
    /// The target's expression has come to name another resource.
    Replaced,
}

/// A postcondition's view of the state at the return.
pub(in crate::check) struct StateAtReturn {
    pub(in crate::check) access: ReturnAccess,
    pub(in crate::check) stage: ReturnStage,
    pub(in crate::check) latest: LatestState,
    /// How many states have been evaluated for `latest`.
    pub(super) evaluations: usize,
    /// What is wrong with the own steps. It is present from [`ReturnStage::Needed`] on.
    pub(super) own_mismatch: Option<Mismatch>,
}

impl StateAtReturn {
    pub(super) fn new(access: ReturnAccess) -> Self {
        Self {
            access,
            stage: ReturnStage::OwnSteps,
            latest: LatestState::AlreadyJudged,
            evaluations: 0,
            own_mismatch: None,
        }
    }

    /// Adds to a report about the clause `reported` why the state at the return did not help.
    pub(super) fn explain(&self, violation: Violation, reported: ClauseSource) -> Violation {
        const RULE: &str = "no `ensures` on this target uses `old(..)`, so either one of the\n\
                            operation's own steps or the state at its return must satisfy them all";
        let reason = match &self.latest {
            LatestState::Breaks(mismatch) => describe(mismatch, reported),
            LatestState::AlreadyJudged | LatestState::Satisfies { .. } => {
                "no other thread or task has written since, so that state does not fit either".into()
            }
            LatestState::PartlyWritten(writer) => format!(
                "the state is not known, since only part of the tuple was written at\n{writer};\n\
                 pass the resources as `&` arguments or fields of `&self`, or write them in a joint block"
            ),
            LatestState::InsideBlock => {
                "the state cannot be seen, since the operation returned inside a block on its target"
                    .into()
            }
            LatestState::Replaced => {
                "the state cannot be seen, since the target now names another resource".into()
            }
        };
        violation.row("at return", reason).row("note", RULE)
    }
}

fn describe(mismatch: &Mismatch, reported: ClauseSource) -> String {
    let mut lines = Vec::new();
    if mismatch.source == reported {
        lines.push("the clause is false there too".to_owned());
    } else {
        lines.push(format!("another clause is false there: {}", mismatch.source.text));
    }
    lines.extend(mismatch.evidence.values.iter().cloned());
    if let Some(panic) = &mismatch.evidence.panic {
        lines.push(format!("it panicked: {panic}"));
    }
    if let Some(writer) = &mismatch.step {
        lines.push(format!("last written at {writer}"));
    }
    lines.join("\n")
}
