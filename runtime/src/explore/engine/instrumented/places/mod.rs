//! Finds out which code has called a hook.
//!
//! Every step of every schedule needs a rough answer at once, for the search. Only the last run needs
//! a file and a line, for the report. The first comes from frame pointers and the symbol table, and
//! the second from std's backtraces.
//!
//! | child | job |
//! |---|---|
//! | `libraries` | the crates whose insides a user does not want to see |
//! | `symbols` | whose code is at an address |
//! | `stack` | walks the stack by its frame pointers |
//! | `calls` | turns a backtrace into a place and the name of a call |

mod calls;
mod libraries;
mod stack;
mod symbols;

pub(super) use calls::{Call, CallKind, Trace};
pub(super) use stack::{Caller, Stack, caller, frame_address, whole_stack_hash};
pub(super) use symbols::load_symbols;
