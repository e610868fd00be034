//! Starts and ends the processes. Each child is killed when the thread that started it ends, so none
//! outlives its test, however that is stopped.
//!
//! | child | job |
//! |---|---|
//! | `system` | what both kinds of child need of the system |
//! | `fork` | the process of a schedule |
//! | `test` | the process of a test |
//! | `harness` | starts the process of a test, and passes on what it prints |

mod fork;
mod harness;
mod system;
mod test;

pub(in crate::explore::engine) use fork::{Child, Output};
pub(crate) use test::begin_exploration;
pub(in crate::explore::engine) use test::is_test_process;

use std::hint::black_box;
use std::process::{ExitCode, Termination};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

/// Runs an instrumented test, in whichever process this is. `path` starts with the crate's name.
pub(crate) fn run_test<T: Termination>(path: &str, test: fn() -> T) {
    // This function is generic, so the probe is compiled as part of the user's crate.
    let probe = || {
        let atomic = AtomicU32::new(0);
        black_box(&atomic).store(black_box(&atomic).load(SeqCst) + 1, SeqCst);
        black_box(&atomic).fetch_add(1, SeqCst);
    };
    dispatch(path, probe, &|| test().report() == ExitCode::SUCCESS);
}

/// Whether this is an instrumented test that replays a schedule under a debugger.
pub(crate) fn is_debugged_test() -> bool {
    is_test_process() && system::is_debugged()
}

fn dispatch(path: &str, probe: fn(), succeeds: &dyn Fn() -> bool) {
    if let Some(channels) = test::Channels::inherited() {
        channels.serve(|| test::run(probe, succeeds));
    } else if system::is_debugged() {
        // A debugger only follows one process, so a replay stays in this one.
        test::run(probe, succeeds);
    } else {
        harness::run(path.split_once("::").map_or(path, |(_, name)| name));
    }
}
