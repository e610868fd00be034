//! Reports a failure even if the process aborts.
//!
//! A scenario's panics are not printed as they happen, since most belong to schedules that are only
//! tried. But a panic in a destructor aborts, and so may a destructor that a teardown runs. So what
//! is known is written down first, and the handler of the abort's signal holds the process back until
//! the thread that waits for the schedule has printed it. After a stack overflow, the handler has no
//! room to do that itself.

use super::baton::{self, Engine};
use super::plan::Plan;
use crate::check::report::panic_hook;
use crate::sched::FailureKind;
use crate::unwind;
use std::fmt::Write;
use std::panic::PanicHookInfo;
use std::sync::Once;
use std::sync::atomic::Ordering::{Acquire, Release};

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
        execution.blame_the_reporter(FailureKind::of_message(&message));
        execution.thread().panic = Some((message, place));
        execution.thread().is_panic_new = true;
    }
}

/// To be called now and then by the thread that waits for the schedule.
pub(super) fn speak_if_aborting(engine: &Engine, replay_string: impl Fn(&Plan) -> String) {
    if !engine.is_aborting.load(Acquire) {
        return;
    }
    let mut text = "relyguar: a scenario has aborted the process\n".to_owned();
    text.extend(engine.last_words.try_lock().map(|words| words.clone()));
    // During a teardown there is no steering, and the words hold the replay string.
    let driver = engine.driver.try_lock();
    if let Some(steering) = driver.as_ref().and_then(|driver| driver.steering.as_ref()) {
        _ = writeln!(text, "{}", replay_line(replay_string(&steering.run.plan())));
    }
    #[cfg(unix)]
    signal::print(&text);
    engine.is_aborting.store(false, Release);
}

pub(crate) fn replay_line(replay: impl std::fmt::Display) -> String {
    format!("to run this schedule again: RELYGUAR_REPLAY={replay}")
}

#[cfg(unix)]
mod signal {
    use super::{Acquire, Release, baton};

    /// The longest that an abort is held back, in milliseconds.
    const GRACE: u32 = 5000;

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

    /// The test harness would capture `eprint!`, and the thread that aborts may hold std's lock.
    pub(super) fn print(text: &str) {
        // SAFETY: the pointer and the length are those of a string.
        unsafe { libc::write(libc::STDERR_FILENO, text.as_ptr().cast(), text.len()) };
    }

    /// It runs on the thread that aborts, and neither allocates nor locks.
    extern "C" fn on_abort(signal: libc::c_int) {
        baton::member(|member| {
            member.engine.is_aborting.store(true, Release);
            let mut waited = 0;
            while waited < GRACE && member.engine.is_aborting.load(Acquire) {
                // SAFETY: with no descriptors it only sleeps, which it may do in a handler.
                unsafe { libc::poll(std::ptr::null_mut(), 0, 1) };
                waited += 1;
            }
        });
        // SAFETY: it has no precondition. The default action is back, and ends the process.
        unsafe { libc::raise(signal) };
    }
}
