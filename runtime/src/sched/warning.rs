//! Something that a scenario does, and that its user should hear of although no schedule fails.

/// A sentence for the report of a pass, which also becomes a note under a failing schedule.
/// Warnings with the same text count as one.
#[derive(Clone, PartialEq, Eq, Debug)]
pub(crate) struct Warning {
    /// It names the cause and the remedy, starts in lower case, and has no full stop.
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
