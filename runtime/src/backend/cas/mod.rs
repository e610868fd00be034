//! `backend = cas`: a body runs on a copy, which is committed by compare-and-swap.
//!
//! | child | job |
//! |---|---|
//! | `store` | what the backend needs of the place where the state is kept |
//! | `hazards` | which copies the running blocks can see |
//! | `pointer` | a state behind an atomic pointer |
//! | `word` | a state packed into one atomic word |
//! | `resource` | attempts, commits and their checks |
//! | `waiting` | the queue, which a commit only touches if somebody waits |
//! | `block` | a thread's block |
//! | `task` | a task's block |

mod block;
mod hazards;
mod pointer;
mod resource;
mod store;
mod task;
mod waiting;
mod word;

pub use pointer::Pointer;
pub use resource::Cas;
pub(super) use store::Store;
pub use word::{Compact, Field, Packed, Word};
