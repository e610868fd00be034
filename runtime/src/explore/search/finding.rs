//! What a search returns.

use crate::explore::engine::{Run, Stuck};
use crate::sched::{Effect, Warning};

/// Something that the explorer could not see.
#[derive(Clone, PartialEq, Eq, Debug)]
pub(crate) enum Doubt {
    DidNotRepeat,
    /// A resource outlived a schedule, so no second one could be run.
    KeptResource,
    HiddenSharing,
    NoConcurrency,
    /// One that the scenario's threads have raised.
    Raised(Warning),
}

impl Doubt {
    /// Whether a search with this doubt cannot be called exhaustive.
    pub(crate) fn weakens(&self) -> bool {
        !matches!(self, Self::NoConcurrency | Self::Raised(Warning { effect: Effect::None, .. }))
    }
}

/// A search in which no schedule failed.
#[derive(Default)]
pub(crate) struct Pass {
    pub(crate) schedules: usize,
    pub(crate) exhaustive: bool,
    /// Whether the systematic search came to its end. It tries polling loops for a few rounds only,
    /// and it may have missed what the `doubts` name, so this is less than `exhaustive`.
    pub(crate) is_complete: bool,
    pub(crate) doubts: Vec<Doubt>,
}

/// Why a search did not pass.
pub(crate) enum Finding {
    Failed {
        run: Box<Run>,
        /// How its table came about, if it has one.
        how: &'static str,
        /// Whether the same choices are known to give the same failure.
        repeats: bool,
    },
    /// The scenario cannot be explored.
    Rejected(String),
}

impl Finding {
    /// The report of the schedule that failed.
    pub(crate) fn message(&self) -> Option<&str> {
        match self {
            Self::Failed { run, .. } => run.failure(),
            Self::Rejected(_) => None,
        }
    }

    pub(super) fn unexplained(run: Run) -> Self {
        Self::Failed { run: Box::new(run), how: "", repeats: true }
    }
}

impl From<Stuck> for Finding {
    fn from(stuck: Stuck) -> Self {
        Self::Rejected(stuck.report)
    }
}
