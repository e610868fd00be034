//! Survives the abort of a schedule that has failed, and reports any other.
//!
//! A panic that leaves a destructor aborts the process if its thread was unwinding already, or was
//! dropping its thread-locals. A teardown invites that: it shows destructors states that the program
//! itself never would. Such a panic cannot be caught, but its thread can be kept from going on. So
//! the handler of the abort's signal suspends that thread for good, and the others carry on. The panic
//! hook cannot do that: the test harness ends by taking the hook, which waits for every running one.
//!
//! Any other abort is the program's own, and ends the process. A scenario's panics are not printed as
//! they happen, since most belong to schedules that are only tried. So what is known is written down
//! first, and the handler holds the process back until the thread that waits for the schedule has
//! printed it. After a stack overflow, the handler has no room to do that itself.

use super::baton::{self, Engine};
use super::execution::Execution;
use super::record::{Panic, Plan};
use crate::check::report::panic_hook;
use crate::sched::{self, Defect, FailureKind, Rules};
use crate::unwind;
use std::fmt::Write;
use std::panic::PanicHookInfo;
use std::sync::Once;
use std::sync::atomic::Ordering::{Acquire, Release};

/// Last words are for people, so a scenario that panics in a loop does not add to them for ever.
const LONGEST: usize = 1 << 14;

const ABORTED: &str = "relyguar: a scenario has aborted the process\n";

pub(super) fn install() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        panic_hook::intercept(on_panic);
        #[cfg(unix)]
        signal::install();
    });
}

/// Returns whether the panic is dealt with, and need not be printed.
fn on_panic(info: &PanicHookInfo<'_>) -> bool {
    let Some(engine) = baton::participant(|participant| std::sync::Arc::clone(&participant.engine))
    else {
        return false;
    };
    let _engine = sched::engine_code();
    let is_fatal = panic_hook::is_fatal(info);
    let Some(mut execution) = engine.execution.try_lock() else { return !is_fatal };
    if execution.foresight.is_some() || panic_hook::is_in_clause() {
        return !is_fatal;
    }
    if !is_fatal {
        record(&engine, &mut execution, info);
    }
    // The schedule's own process deals with an abort.
    if engine.rules.has(Rules::INSTRUMENTED) {
        return true;
    }
    let will_abort = is_fatal || execution.thread().returned.is_some();
    drop(execution);
    #[cfg(unix)]
    if signal::is_installed() {
        return !is_fatal || signal::can_survive(&engine);
    }
    // No handler will hold the abort back, so this is the last chance.
    if will_abort && let Some(words) = engine.last_words.try_lock() {
        _ = std::io::Write::write_all(
            &mut std::io::stderr(),
            format!("{ABORTED}{words}").as_bytes(),
        );
    }
    !is_fatal
}

fn record(engine: &Engine, execution: &mut Execution, info: &PanicHookInfo<'_>) {
    let message = unwind::message(info.payload()).to_owned();
    let place = info.location().map(ToString::to_string);
    let mut words = engine.last_words.lock();
    if words.len() < LONGEST {
        let when =
            if execution.torn_down { ", while the schedule was being torn down" } else { "" };
        _ = writeln!(words, "{message}\n  panicked at {}{when}", place.as_deref().unwrap_or(""));
    }
    let panic = Panic { thread: execution.current, message, place };
    if !execution.torn_down {
        if let Some(supervisor) = &engine.supervisor {
            supervisor.on_failure(panic.thread, FailureKind::of_message(&panic.message));
        }
        execution.panic_log.add(panic.clone());
    }
    // Instrumented code may catch a panic where the explorer never hears of it.
    let is_instrumented = execution.rules.has(Rules::INSTRUMENTED);
    if is_instrumented && !execution.is_over() {
        if FailureKind::of_message(&panic.message) != FailureKind::Panic {
            execution.violation = Some(Defect::of_message(&panic.message));
        }
        let place = info.location().map(|at| (sched::path_tail(at.file(), 1), at.line()));
        execution.draw_event(place.map(|(file, line)| format!("{file}:{line}")), "panics");
    }
    execution.thread().panic = Some(panic);
    execution.thread().is_panic_new = !is_instrumented;
}

/// To be called now and then by the thread that waits for the schedule.
pub(super) fn speak_if_aborting(engine: &Engine, replay_string: impl Fn(&Plan) -> String) {
    if !engine.is_aborting.load(Acquire) {
        return;
    }
    let mut text = ABORTED.to_owned();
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
    use super::{Acquire, Engine, Panic, Release, baton};
    use crate::sched::{self, Effect, ThreadId, Warning};

    /// The longest that an abort is held back, in milliseconds.
    const GRACE: u32 = 5000;

    /// A handler that the program has set is left alone.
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
    /// and the thread is not in the middle of the explorer's own work. A panic of the main thread ends its
    /// schedule, so the teardown begins as that thread unwinds.
    pub(super) fn can_survive(engine: &Engine) -> bool {
        let Some(execution) = engine.execution.try_lock() else { return false };
        let has_failed = execution.is_over()
            || execution.has_lost_a_closure
            || execution.current == ThreadId::MAIN;
        has_failed && !engine.driver.is_locked()
    }

    /// Takes the place of an abort. The thread keeps its stack, so nothing that is borrowed goes away.
    fn suspend_for_good() -> ! {
        baton::execution(|execution| {
            execution
                .fail_with_first_panic("a destructor then panicked too, which aborts a program");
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

    /// The test harness would capture `eprint!`, and the thread that aborts may hold std's lock.
    pub(super) fn print(text: &str) {
        // SAFETY: the pointer and the length are those of a string.
        unsafe { libc::write(libc::STDERR_FILENO, text.as_ptr().cast(), text.len()) };
    }

    /// It runs on the thread that aborts. It only allocates and locks during a panic, where the signal
    /// has interrupted nothing but `abort` itself.
    extern "C" fn on_abort(signal: libc::c_int) {
        if std::thread::panicking()
            && baton::participant(|participant| can_survive(&participant.engine)) == Some(true)
        {
            suspend_for_good();
        }
        baton::participant(|participant| {
            participant.engine.is_aborting.store(true, Release);
            let mut waited = 0;
            while waited < GRACE && participant.engine.is_aborting.load(Acquire) {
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
}
