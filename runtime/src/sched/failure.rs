//! The ways in which a schedule, or a contract outside one, can fail, and the warnings of one that
//! does not.

use std::fmt;

/// What has gone wrong. Decisions depend on this, and never on the text of a report.
///
/// It displays as the heading of its report.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum FailureKind {
    /// The user's own panic, such as a failed assertion. Its report is the panic's message.
    Panic,
    Invariant,
    Initially,
    Requires,
    Ensures,
    Guar,
    Rely,
    Terminates,
    NotLinearizable,
    /// One operation may make a step that another's `rely` does not allow.
    ContractsDoNotFit,
    /// A thread enters a resource that it holds, or a component's call stays blocked wrongly.
    Deadlock,
    /// No thread of a scenario can run, and no termination condition is to blame.
    AllBlocked,
    /// A fair schedule has not ended at the step limit, and no termination condition is to blame.
    Endless,
    LockOrder,
    NestedWait,
    /// The process of an instrumented schedule got a fatal signal, or was told to exit.
    #[cfg(relyguar_instrumented)]
    Crashed,
}

impl FailureKind {
    /// The first words of this kind's report.
    pub(crate) fn heading(self) -> &'static str {
        match self {
            Self::Panic => "panic",
            Self::Invariant => "invariant violated",
            Self::Initially => "initial condition violated",
            Self::Requires => "precondition violated",
            Self::Ensures => "postcondition violated",
            Self::Guar => "guarantee violated",
            Self::Rely => "rely violated",
            Self::Terminates => "termination condition violated",
            Self::NotLinearizable => "not linearizable",
            Self::ContractsDoNotFit => "contracts do not fit",
            Self::Deadlock | Self::AllBlocked | Self::Endless => "deadlock",
            Self::LockOrder => "lock order",
            Self::NestedWait => "nested wait",
            #[cfg(relyguar_instrumented)]
            Self::Crashed => "crashed",
        }
    }

    /// Recognises a violation in a panic's message. This is the only place that reads a heading.
    ///
    /// A panic cannot carry the kind beside its text. The payload must be a plain `String`, for
    /// `#[should_panic(expected = ..)]`. And a `#[requires]` with no target panics through std
    /// alone, without calling the runtime.
    pub(crate) fn of_message(message: &str) -> Self {
        const RAISED: [FailureKind; 11] = [
            FailureKind::Invariant,
            FailureKind::Initially,
            FailureKind::Requires,
            FailureKind::Ensures,
            FailureKind::Guar,
            FailureKind::Rely,
            FailureKind::Terminates,
            FailureKind::NotLinearizable,
            FailureKind::Deadlock,
            FailureKind::LockOrder,
            FailureKind::NestedWait,
        ];
        let Some((start, _)) = message.split_once(": ") else { return Self::Panic };
        RAISED.into_iter().find(|kind| kind.heading() == start).unwrap_or(Self::Panic)
    }
}

impl fmt::Display for FailureKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.heading())
    }
}

/// Why a scenario cannot be explored.
#[derive(Clone, Default)]
pub(crate) struct Rejection {
    pub(crate) report: String,
    /// Whether the cause is a resource that an earlier schedule made. A search that has needed only
    /// one schedule may pass all the same.
    pub(crate) is_kept_resource: bool,
}

impl Rejection {
    pub(crate) fn new(report: &str) -> Self {
        Self { report: report.to_owned(), is_kept_resource: false }
    }
}

/// A failure's kind, with its report.
#[derive(Clone, Debug)]
pub(crate) struct Defect {
    pub(crate) kind: FailureKind,
    pub(crate) report: String,
}

/// Something that the user should hear of, although no schedule fails.
///
/// It is a sentence for the report of a pass, which also becomes a note under a failing schedule.
/// Warnings with the same text count as one.
#[derive(Clone, PartialEq, Eq, Debug)]
pub(crate) struct Warning {
    /// The sentence. It names the cause and the remedy, starts in lower case, and has no full stop.
    pub(crate) text: String,
    pub(crate) effect: Effect,
}

/// What a warning means for a search in which no schedule fails.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Effect {
    /// The search may still have covered every schedule.
    None,
    /// The search is not exhaustive, and goes on by sampling.
    Sampled,
}
