//! The handler of `SIGABRT`.

use crate::explore::engine::baton::{self, Engine};
use crate::explore::engine::record::Panic;
use crate::sched::{self, Effect, ThreadId, Warning};
use std::sync::atomic::Ordering::{Acquire, Release};

/// The longest that an abort is held back, in milliseconds.
const LONGEST_DELAY: u32 = 5000;

/// Installs the handler. One that the program has set is left alone.
pub(super) fn install() {
    let mut action = current_action();
    if action.sa_sigaction == libc::SIG_DFL {
        action.sa_sigaction = handler();
        action.sa_flags = 0;
        // SAFETY: both pointers are null or valid, and the handler has the signature that goes
        // with these flags.
        unsafe { libc::sigaction(libc::SIGABRT, &raw const action, std::ptr::null_mut()) };
    }
}

pub(super) fn is_installed() -> bool {
    current_action().sa_sigaction == handler()
}

fn handler() -> libc::sighandler_t {
    on_abort as extern "C" fn(libc::c_int) as libc::sighandler_t
}

fn current_action() -> libc::sigaction {
    // SAFETY: all zeroes is a valid `sigaction`, and both pointers are null or valid.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGABRT, std::ptr::null(), &raw mut action);
        action
    }
}

/// Whether the calling thread may be suspended in place of an abort: something has failed before,
/// and the thread is not in the middle of the explorer's own work. A panic of the main thread ends
/// its schedule, so the teardown begins as that thread unwinds.
pub(super) fn can_survive(engine: &Engine) -> bool {
    let Some(execution) = engine.execution.try_lock() else { return false };
    let has_failed = execution.is_over()
        || execution.has_closure_panicked
        || execution.current == ThreadId::MAIN;
    has_failed && !engine.driver.is_locked()
}

/// Blocks the calling thread in place of an abort. The thread keeps its stack, so nothing that is
/// borrowed goes away.
fn suspend_for_good() -> ! {
    baton::execution(|execution| {
        execution.fail_with_first_panic("a destructor then panicked too, which aborts a program");
        let cause = match &execution.thread().panic {
            Some(Panic { message, place: Some(place), .. }) => {
                format!("panicked at {place} ({:?})", message.lines().next().unwrap_or(""))
            }
            _ => "aborted".to_owned(),
        };
        let text = format!(
            "a destructor {cause} as a schedule was torn down, so its thread was left blocked; the \
             process goes on, although std may have printed \"aborting\""
        );
        execution.warn(Warning { text, effect: Effect::None });
    });
    sched::current().expect("a scenario's thread").halt()
}

/// Writes straight to the standard error. The test harness would capture `eprint!`, and the thread
/// that aborts may hold std's lock.
pub(super) fn print(text: &str) {
    // SAFETY: the pointer and the length are those of a string.
    unsafe { libc::write(libc::STDERR_FILENO, text.as_ptr().cast(), text.len()) };
}

/// Suspends the thread that aborts, or else delays the abort until its report has been printed.
///
/// The handler only allocates and locks during a panic, where the signal
/// has interrupted nothing but `abort` itself.
extern "C" fn on_abort(signal: libc::c_int) {
    if std::thread::panicking() && baton::participant(|own| can_survive(&own.engine)) == Some(true)
    {
        suspend_for_good();
    }
    baton::participant(|own| {
        own.engine.is_aborting.store(true, Release);
        let mut waited = 0;
        while waited < LONGEST_DELAY && own.engine.is_aborting.load(Acquire) {
            // SAFETY: with no descriptors it only sleeps, which it may do in a handler.
            unsafe { libc::poll(std::ptr::null_mut(), 0, 1) };
            waited += 1;
        }
    });
    // SAFETY: neither has a precondition. The default action ends the process.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
