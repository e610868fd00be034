//! The text of a violation.
//!
//! | child | job |
//! |---|---|
//! | `panic_hook` | keeps the panics of clauses from being printed |
//! | `values` | shows values where they are `Debug` |
//! | `origin` | names a thread, and the block that it runs |
//! | `violation` | headings and rows |

mod origin;
pub(crate) mod panic_hook;
mod values;
mod violation;

pub(crate) use origin::{Origin, ThreadName};
pub(super) use panic_hook::attempt;
pub use values::{Attempted, Compare, Copied, Copies, Probe, Values};
pub(crate) use violation::*;
