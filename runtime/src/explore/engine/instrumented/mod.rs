//! Sees code that was never ported. It only exists in what `cargo relyguar test` builds.
//!
//! That command compiles each atomic operation into a call, and the functions in `hooks` take the
//! place of libc's. Each hook passes an ordinary [`Point`](crate::sched::Point), so the rest of the
//! explorer treats such code as it treats a resource.
//!
//! There are three kinds of process. The *harness* runs all tests. It starts its own executable again
//! for each instrumented test, so that the *test process* has no other test's threads or locks. That
//! forks a *schedule's process* for each schedule, which sends its run back.
//!
//! | child | job |
//! |---|---|
//! | `wire` | how a run is sent from one process to another |
//! | `places` | finds out which code has called a hook |
//! | `journal` | the rows of a schedule's table |
//! | `hooks` | what instrumented code calls |
//! | `process` | starts and ends the processes |

mod hooks;
mod journal;
mod places;
mod process;
pub(crate) mod wire;

pub(super) use hooks::{activate, at_virtual_start, describe_stuck, finish_table, mute, set_alarm};
pub(super) use process::{Child, Output, is_test_process};
pub(crate) use process::{begin_exploration, is_debugged_test, run_test};
