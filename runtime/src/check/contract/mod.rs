//! The clauses that one running operation has on one target, and their verdicts.
//!
//! | child | job |
//! |---|---|
//! | `state` | a resource's own conditions: `invariant` and `initially` |
//! | `ask` | the questions that a clause is asked, and the copies that it answers with |
//! | `clause` | one clause, in a form that any thread can evaluate |
//! | `caller` | the operation that a report blames |
//! | `mismatch` | why a postcondition does not hold |
//! | `at_return` | the state at the return, for a postcondition without `old(..)` |
//! | `postcondition` | finds the one step that satisfies every `ensures` |
//! | `clauses` | judges the call and each step: `requires`, `rely` and `guar` |
//! | `shared` | the [`Contract`], which lets several threads use those clauses |

mod ask;
mod at_return;
mod caller;
mod clause;
mod clauses;
mod mismatch;
mod postcondition;
mod shared;
mod state;

pub(super) use ask::{Ask, CopyStore, ResultHistory};
pub(super) use at_return::{LatestState, ReturnAccess, ReturnStage};
pub(super) use caller::Caller;
pub(crate) use caller::Declared;
pub(super) use clause::{AnyClause, Clause, TypedClause};
pub(crate) use clauses::Termination;
pub(super) use clauses::{Clauses, Role, StepFacts};
pub(super) use mismatch::{Mismatch, PostconditionFailure};
pub(super) use postcondition::CandidateSet;
pub(crate) use shared::Contract;
pub(super) use shared::OperationKind;
pub(super) use state::ResourceId;
pub use state::{Conditions, State};
pub(crate) use state::{StateList, States};
