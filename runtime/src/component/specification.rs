//! What the judge asks of a specification, and what it answers.

use super::history::{Request, Returned};
use super::value::ValueId;

/// What the specification may do with a call.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub(super) enum Reply {
    Returns(ValueId),
    Blocks,
    /// The call's `requires` is false.
    Forbids,
}

/// How certain it is that the specification can do nothing but what it has been seen to do.
///
/// A conclusion is as certain as the least certain of the answers that it rests on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub(super) enum Certainty {
    /// Few of the specification's schedules were tried, or those that were tried gave varying
    /// results.
    Open,
    /// Many of its schedules were tried, though not all, and each gave the same results.
    Likely,
    /// All of its schedules were tried.
    Certain,
}

/// What the specification has been seen to do with one call.
#[derive(Clone, Debug)]
pub(super) struct Replies {
    pub(super) seen: Vec<Reply>,
    pub(super) certainty: Certainty,
}

impl Replies {
    pub(super) fn has(&self, reply: Reply) -> bool {
        self.seen.contains(&reply)
    }

    /// The results with which the call has returned.
    pub(super) fn values(&self) -> impl Iterator<Item = ValueId> {
        self.seen.iter().filter_map(|reply| match reply {
            Reply::Returns(value) => Some(*value),
            Reply::Blocks | Reply::Forbids => None,
        })
    }
}

/// Why a call stays blocked behind another call, although it would return on its own.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(super) enum QueueKind {
    /// `order = fifo`, or a strongly fair wait.
    Declared,
    /// The type's own code.
    Undeclared,
}

/// The questions that the judge asks. The oracle answers them, and so do the fakes of the unit
/// tests.
pub(super) trait Specification {
    /// What `next` may do after `order`. There are no replies if `order` is itself impossible.
    /// Once the `wanted` reply has been seen, others may be missing.
    fn replies(&mut self, order: &[Returned], next: Request, wanted: Option<Reply>) -> Replies;

    /// Whether all of `waiting` can stay blocked after `order`, if each is made once the one before
    /// has blocked. The error says how certain it is that they cannot all stay blocked.
    fn queue(&mut self, order: &[Returned], waiting: &[Request]) -> Result<QueueKind, Certainty>;
}
