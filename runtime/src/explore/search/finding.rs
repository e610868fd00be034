//! What a search returns.

use crate::explore::engine::{Run, Stuck};
use crate::sched::{Effect, ForeignUse, Warning};

/// Something that the explorer could not see.
#[derive(Clone, PartialEq, Eq, Debug)]
pub(crate) enum Doubt {
    /// The same choices have led to other transitions.
    DidNotRepeat,
    /// A resource outlived a schedule, so no second one could be run.
    KeptResource,
    /// The threads affect each other through something that is not a resource or a stand-in.
    HiddenSharing,
    /// No schedule had two threads that made steps.
    NoConcurrency,
    /// A warning that the scenario's threads have raised.
    Raised(Warning),
}

impl Doubt {
    /// Whether a search with this doubt cannot be called exhaustive.
    pub(crate) fn weakens(&self) -> bool {
        !matches!(self, Self::NoConcurrency | Self::Raised(Warning { effect: Effect::None, .. }))
    }
}

/// The doubts of one search, each once, in the order in which they arose.
#[derive(Default)]
pub(super) struct Doubts(Vec<Doubt>);

impl Doubts {
    pub(super) fn into_vec(self) -> Vec<Doubt> {
        self.0
    }

    pub(super) fn contains(&self, doubt: &Doubt) -> bool {
        self.0.contains(doubt)
    }

    /// Whether the search can no longer be called exhaustive.
    pub(super) fn rule_out_a_proof(&self) -> bool {
        self.0.iter().any(Doubt::weakens)
    }

    pub(super) fn add(&mut self, doubt: Doubt) {
        if !self.contains(&doubt) {
            self.0.push(doubt);
        }
    }

    /// Adds a guess at why runs differ, of which only the best is kept. What is kept between
    /// schedules does not repeat itself, and what does not repeat itself also looks like hidden
    /// sharing.
    pub(super) fn guess(&mut self, doubt: Doubt) {
        let rank = |doubt: &Doubt| {
            let guesses = [Doubt::HiddenSharing, Doubt::DidNotRepeat, Doubt::KeptResource];
            guesses.iter().position(|guess| guess == doubt)
        };
        if self.0.iter().all(|known| rank(known) < rank(&doubt)) {
            self.0.retain(|known| rank(known).is_none());
            self.0.push(doubt);
        }
    }

    pub(super) fn warn(&mut self, effect: Effect, text: String) {
        self.add(Doubt::Raised(Warning { text, effect }));
    }

    pub(super) fn add_warnings_of(&mut self, run: &Run) {
        for warning in &run.warnings {
            self.add(Doubt::Raised(warning.clone()));
        }
    }

    /// Warns if an ordinary thread has used one of the scenario's stand-ins.
    pub(super) fn add_foreign_use(&mut self, foreign_use: &ForeignUse) {
        if let Some(complaint) = foreign_use.complaint() {
            self.warn(Effect::Sampled, complaint.to_owned());
        }
    }
}

/// A search in which no schedule failed.
#[derive(Default)]
pub(crate) struct Pass {
    pub(crate) schedules: usize,
    /// See [`Report::is_exhaustive`](crate::Report::is_exhaustive).
    pub(crate) exhaustive: bool,
    /// Whether the systematic search came to its end. It tries polling loops for a few rounds only,
    /// and it may have missed what the `doubts` name, so this is less than `exhaustive`.
    pub(crate) is_complete: bool,
    pub(crate) doubts: Vec<Doubt>,
}

/// Which schedule a failure's table shows.
#[derive(Clone, Copy)]
pub(crate) enum ShownAs {
    Replayed,
    Shrunk,
    /// The table has only one round of a schedule that repeats.
    OneRound,
}

/// Why a search did not pass.
pub(crate) enum Finding {
    Failed {
        run: Box<Run>,
        /// How the run was prepared for the report. `None` if that has yet to be done.
        shown: Option<ShownAs>,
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

    /// The finding of a failed run, which has yet to be [explained](super::explain).
    pub(super) fn unexplained(run: Run) -> Self {
        Self::Failed { run: Box::new(run), shown: None, repeats: true }
    }
}

impl From<Stuck> for Finding {
    fn from(stuck: Stuck) -> Self {
        Self::Rejected(stuck.report)
    }
}
