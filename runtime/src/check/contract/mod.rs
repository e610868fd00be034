//! The clauses that one running operation has on one target, and their verdicts.
//!
//! | child | job |
//! |---|---|
//! | `state` | a resource's own conditions: `invariant` and `initially` |
//! | `ask` | the questions that a clause is asked, and the copies that it answers with |
//! | `clause` | one clause, in a form that any thread can evaluate |
//! | `caller` | the operation that a report blames |
//! | `postcondition` | finds the one step that satisfies every `ensures` |
//! | `clauses` | judges the call and each step: `requires`, `rely` and `guar` |
//! | `shared` | the [`Contract`], which lets several threads use those clauses |

mod ask;
mod caller;
mod clause;
mod clauses;
mod postcondition;
mod shared;
mod state;

pub(super) use ask::{Ask, ResultHistory, CopyStore};
pub(super) use caller::Caller;
pub(super) use clause::{Clause, AnyClause, TypedClause};
pub(crate) use clauses::Termination;
pub(super) use clauses::{Clauses, Role, StepFacts};
pub(super) use postcondition::{Mismatch, PostconditionFailure};
pub(crate) use shared::Contract;
pub(super) use state::ResourceId;
pub use state::{Conditions, State};
pub(crate) use state::{StateList, States};
