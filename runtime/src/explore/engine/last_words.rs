//! Reports a failure even if the process aborts.
//!
//! A scenario's panics are not printed as they happen, since most belong to schedules that are only
//! tried. But a panic in a destructor aborts, and so may a destructor that a teardown runs. So what
//! is known is written down first, and printed by the handler of the abort's signal.

use super::baton::{self, Engine};
use crate::check::report::panic_hook;
use crate::unwind;
use std::fmt::Write;
use std::panic::PanicHookInfo;
use std::sync::Once;

/// Last words are for people, so a scenario that panics in a loop does not add to them for ever.
const LONGEST: usize = 1 << 14;

pub(super) fn install() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        panic_hook::intercept(|info| baton::member(|m| note_panic(&m.engine, info)).is_some());
        #[cfg(unix)]
        signal::install();
    });
}

fn note_panic(engine: &Engine, info: &PanicHookInfo<'_>) {
    let Some(mut execution) = engine.execution.try_lock() else { return };
    if execution.foresight.is_some() || panic_hook::is_in_clause() {
        return;
    }
    let message = unwind::message(info.payload()).to_owned();
    let place = info.location().map_or_else(String::new, ToString::to_string);
    let mut words = engine.last_words.lock();
    if words.len() < LONGEST {
        let when =
            if execution.torn_down { ", while the schedule was being torn down" } else { "" };
        _ = writeln!(words, "{message}\n  panicked at {place}{when}");
        let driver = engine.driver.try_lock();
        if let Some(steering) = driver.as_ref().and_then(|driver| driver.steering.as_ref()) {
            _ = writeln!(words, "{}", replay_line(steering.run.plan()));
        }
    }
    if !execution.torn_down {
        execution.blame_the_reporter(&message);
        execution.thread().panic = Some((message, place));
    }
}

pub(crate) fn replay_line(replay: impl std::fmt::Display) -> String {
    format!("to run this schedule again: RELYGUAR_REPLAY={replay}")
}

#[cfg(unix)]
mod signal {
    use super::baton;

    /// A handler that the program has set is left alone.
    pub(super) fn install() {
        // SAFETY: all zeroes is a valid `sigaction`, and both pointers are null or valid. The handler
        // has the signature that goes with these flags.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(libc::SIGABRT, std::ptr::null(), &raw mut action);
            if action.sa_sigaction == libc::SIG_DFL {
                action.sa_sigaction = on_abort as extern "C" fn(libc::c_int) as libc::sighandler_t;
                action.sa_flags = libc::SA_RESETHAND;
                libc::sigaction(libc::SIGABRT, &raw const action, std::ptr::null_mut());
            }
        }
    }

    /// It runs on the thread that aborts, and neither allocates nor blocks.
    extern "C" fn on_abort(signal: libc::c_int) {
        baton::member(|member| {
            let words = member.engine.last_words.try_lock().filter(|words| !words.is_empty());
            for text in words.iter().flat_map(|words| ["relyguar: before the abort:\n", words]) {
                // SAFETY: the pointer and the length are those of a string.
                unsafe { libc::write(libc::STDERR_FILENO, text.as_ptr().cast(), text.len()) };
            }
        });
        // SAFETY: it has no precondition. The default action is back, and ends the process.
        unsafe { libc::raise(signal) };
    }
}
