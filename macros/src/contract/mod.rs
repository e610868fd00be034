//! The contract attributes. The first one on a function takes all the others with it.
//!
//! Each child imports only those above it.
//!
//! | child | job |
//! |---|---|
//! | `kind` | recognises the five attributes |
//! | `hook` | names the hidden methods of a `#[contracts]` trait |
//! | `function` | the function under contract, and what its signature says of its arguments |
//! | `formula` | parses the formula of `terminates_if` |
//! | `ast` | parses a function's clauses |
//! | `warnings` | finds what compiles, but is unlikely to be meant |
//! | `capture` | copies the arguments that a clause names |
//! | `clause` | turns one clause into a closure |
//! | `plain` | checks a `requires` that has no target |
//! | `target` | the statements for the contract on one target |
//! | `borrowed` | finds the arguments that an async guard has to copy |
//! | `inject` | gives hints to the blocks in the function's body |
//! | `returned` | writes out the types of a returned closure |
//! | `expand` | puts the contracts around the body |
//! | `forward` | makes hooks, and methods that only call another |
//! | `traits` | `#[contracts]` on a trait or an impl |

mod ast;
mod borrowed;
mod capture;
mod clause;
mod expand;
mod formula;
mod forward;
mod function;
mod hook;
mod inject;
mod kind;
mod plain;
mod returned;
mod target;
mod traits;
mod warnings;

pub(crate) use expand::expand;
pub(crate) use kind::ClauseKind;
pub(crate) use traits::expand as expand_trait;
