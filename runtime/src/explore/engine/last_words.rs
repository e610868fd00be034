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
    }
    if !execution.torn_down {
        execution.blame_the_reporter(&message);
        execution.thread().panic = Some((message, place));
    }
}

const TO_REPLAY: &str = "to run this schedule again: RELYGUAR_REPLAY=";

pub(crate) fn replay_line(replay: impl std::fmt::Display) -> String {
    format!("{TO_REPLAY}{replay}")
}

#[cfg(unix)]
mod signal {
    use super::super::plan;
    use super::{Engine, TO_REPLAY, baton};
    use std::fmt::{self, Write};

    /// Unlike std's, it takes no lock, and the test harness does not capture it.
    struct Stderr;

    impl Write for Stderr {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            // SAFETY: the pointer and the length are those of a string.
            unsafe { libc::write(libc::STDERR_FILENO, text.as_ptr().cast(), text.len()) };
            Ok(())
        }
    }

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
        baton::member(|member| speak(&member.engine));
        // SAFETY: it has no precondition. The default action is back, and ends the process.
        unsafe { libc::raise(signal) };
    }

    fn speak(engine: &Engine) -> fmt::Result {
        Stderr.write_str("relyguar: a scenario has aborted the process\n")?;
        if let Some(words) = engine.last_words.try_lock() {
            Stderr.write_str(&words)?;
        }
        // During a teardown there is no steering, and the words hold the replay string.
        let driver = engine.driver.try_lock();
        let Some(steering) = driver.as_ref().and_then(|driver| driver.steering.as_ref()) else {
            return Ok(());
        };
        let run = &steering.run;
        Stderr.write_str(TO_REPLAY)?;
        plan::write_so_far(&mut Stderr, &run.steps, run.rotation, run.rules)?;
        Stderr.write_str(&engine.replay_suffix)?;
        Stderr.write_str("\n")
    }
}
