//! Survives the abort of a schedule that has failed, and reports any other abort.
//!
//! A panic that leaves a destructor aborts the process if its thread was unwinding already, or was
//! dropping its thread-locals. A teardown invites that: it shows destructors states that the
//! program itself never would. Such a panic cannot be caught, but its thread can be kept from going
//! on. So the handler of the abort's signal suspends that thread for good, and the others carry on.
//! The panic hook cannot do that: the test harness ends by taking the hook, which waits for every
//! running one.
//!
//! Any other abort is the program's own, and ends the process. A scenario's panics are not printed
//! as they happen, since most belong to schedules that are only tried. So what is known is written
//! down first, and the handler holds the process back until the thread that waits for the schedule
//! has printed it. After a stack overflow, the handler has no room to do that itself.
//!
//! | child | job |
//! |---|---|
//! | `signal` | the handler of `SIGABRT` |
//! | `panic_hook` | writes down each panic, in place of printing it |

mod panic_hook;
#[cfg(unix)]
mod signal;

use super::baton::Engine;
use super::record::{Plan, replay_line};
use std::fmt::Write;
use std::sync::Once;
use std::sync::atomic::Ordering::{Acquire, Release};

/// The first line of an abort's report.
const HEADING: &str = "relyguar: a scenario has aborted the process\n";

/// Installs the panic hook and the signal handler, once in a process.
pub(super) fn install() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        crate::check::report::panic_hook::intercept(panic_hook::on_panic);
        #[cfg(unix)]
        signal::install();
    });
}

/// Prints the report of an abort that the handler is holding back, if there is one, and lets the
/// abort go on. The runner calls this now and then.
pub(super) fn report_if_aborting(engine: &Engine, replay_string: impl Fn(&Plan) -> String) {
    if !engine.is_aborting.load(Acquire) {
        return;
    }
    let mut text = HEADING.to_owned();
    if let Some(report) = engine.abort_report.try_lock() {
        text += &report;
    }
    // During a teardown there is no such plan, and the report has the replay string already.
    if let Some(plan) = engine.plan_so_far() {
        _ = writeln!(text, "{}", replay_line(replay_string(&plan)));
    }
    #[cfg(unix)]
    signal::print(&text);
    engine.is_aborting.store(false, Release);
}
