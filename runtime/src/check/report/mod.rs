//! The text of a violation.
//!
//! | child | job |
//! |---|---|
//! | `panic_hook` | keeps the panics of clauses from being printed |
//! | `values` | shows values where they are `Debug` |
//! | `change` | says how a large value has changed |
//! | `origin` | names a thread, and the block that it runs |
//! | `violation` | headings and rows |

mod change;
mod origin;
pub(crate) mod panic_hook;
mod values;
mod violation;

pub(crate) use crate::sched::FailureKind;
pub(super) use change::change;
pub(crate) use origin::{Origin, ThreadName};
pub(super) use panic_hook::catch_silently;
pub use values::{Attempted, Compare, Copied, Copies, Probe, Values};
pub(crate) use violation::*;
