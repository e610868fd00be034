//! Why a postcondition does not hold.

use crate::check::report::{Evidence, Origin};
use crate::sched::ClauseSource;

/// An `ensures` clause that is false of a step or of a state.
pub(in crate::check) struct Mismatch {
    pub(in crate::check) source: ClauseSource,
    /// The step, or the one that wrote the state. `None` if no step is known, as at the call.
    pub(in crate::check) step: Option<Origin>,
    pub(in crate::check) evidence: Evidence,
}

/// Why an operation's own steps do not satisfy its postcondition.
pub(in crate::check) enum PostconditionFailure {
    /// No step satisfies every clause.
    Unsatisfied(Mismatch),
    /// Two steps changed the `old(..)` values.
    TwoEffects { first: Origin, second: Mismatch },
}
