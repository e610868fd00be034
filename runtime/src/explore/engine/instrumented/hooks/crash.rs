//! Signals, `exit`, and a thread that is stuck.
//!
//! A crash ends the schedule as a violation does: its thread gives the baton back, and is suspended for
//! good. So the handlers here never return, and do more than a signal handler may. The scenario's own
//! code holds none of the engine's locks, but it could hold one of libc's. So they set an alarm first,
//! which ends the process if its report is never made.

use super::state::{STACK, STATE, is_active, mode};
use super::{heap, real};
use crate::check::report::{ThreadName, Violation};
use crate::explore::engine::baton::execution;
use crate::explore::engine::instrumented::places::Trace;
use crate::sched::{self, FailureKind, Mode, ThreadId};
use libc::{c_int, c_void};
use std::backtrace::Backtrace;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

const FATAL_SIGNALS: [(c_int, &str); 6] = [
    (libc::SIGABRT, "aborted the process (SIGABRT)"),
    (libc::SIGSEGV, "used memory that it must not (SIGSEGV)"),
    (libc::SIGBUS, "used memory that it must not (SIGBUS)"),
    (libc::SIGILL, "ran an illegal instruction (SIGILL)"),
    (libc::SIGFPE, "made an arithmetic fault (SIGFPE)"),
    (libc::SIGTRAP, "ran into a trap (SIGTRAP)"),
];

/// Asks a stuck thread where it is. By default it is ignored, and few programs use it.
const INTERRUPT: c_int = libc::SIGURG;

/// How long the report of a crashed or stuck thread may take.
const REPORT_TIME: Duration = Duration::from_secs(30);

/// All threads share one stack for these handlers: only the baton's holder gets such a signal.
const HANDLER_STACK_SIZE: usize = 1 << 20;
static HANDLER_STACK: AtomicUsize = AtomicUsize::new(0);

/// The size of the inaccessible memory below each stack. A fault in there is an overflow.
pub(super) const GUARD_SIZE: usize = 1 << 16;

static IS_INTERRUPT_SENT: AtomicBool = AtomicBool::new(false);
static STUCK_AT: OnceLock<Backtrace> = OnceLock::new();

pub(super) fn install() {
    HANDLER_STACK.store(heap::map(0, HANDLER_STACK_SIZE).unwrap_or(0), Relaxed);
    let handler = on_signal as extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
    for signal in FATAL_SIGNALS.map(|(signal, _)| signal).into_iter().chain([INTERRUPT]) {
        // SAFETY: all zeroes is a valid `sigaction`, and the handler has the signature for these flags.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = handler as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigaction(signal, &raw const action, std::ptr::null_mut());
        }
    }
}

/// To be called by each new thread. std leaves such a stack in place, and saves making its own.
pub(super) fn use_handler_stack() {
    let start = HANDLER_STACK.load(Relaxed);
    if start != 0 {
        let ss_sp = std::ptr::with_exposed_provenance_mut(start);
        let stack = libc::stack_t { ss_sp, ss_flags: 0, ss_size: HANDLER_STACK_SIZE };
        // SAFETY: the memory is never unmapped, and serves nothing else.
        unsafe { libc::sigaltstack(&raw const stack, std::ptr::null_mut()) };
    }
}

/// Ends the process, unless it has ended by itself within `limit`.
pub(in crate::explore::engine) fn set_alarm(limit: Duration) {
    // Zero would cancel the alarm.
    let seconds = u32::try_from(limit.as_secs()).unwrap_or(u32::MAX).max(1);
    // SAFETY: neither has a precondition. The default action ends the process.
    unsafe {
        libc::signal(libc::SIGALRM, libc::SIG_DFL);
        libc::alarm(seconds);
    }
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    let Some((_, description)) = FATAL_SIGNALS.iter().find(|(known, _)| *known == signal) else {
        return tell_where_stuck();
    };
    if mode() == Mode::Engine {
        // The engine may be in the middle of its work. The test process reports the signal.
        // SAFETY: neither has a precondition. The signal arrives once this handler has returned.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
        return;
    }
    // SAFETY: the kernel passes a valid `siginfo_t`.
    let address = unsafe { (*info).si_addr() }.addr();
    let is_overflow = signal == libc::SIGSEGV
        && STACK.get().is_some_and(|stack| stack.bottom.wrapping_sub(address) <= GUARD_SIZE);
    crash(if is_overflow { OVERFLOW } else { description });
}

pub(super) const OVERFLOW: &str = "overflowed its stack";

/// Fails the schedule, unless it has failed already, and suspends the calling thread for good.
pub(super) fn crash(description: &str) -> ! {
    let _engine = sched::engine_code();
    set_alarm(REPORT_TIME);
    let is_drawing = STATE.lock().journal.is_some();
    let call = if is_drawing { Trace::of(&Backtrace::force_capture()).call } else { None };
    execution(|execution| {
        let summary = format!("{} {description}", ThreadName::Explored(execution.current));
        let place = call.as_ref().map_or("", |call| &call.place);
        let violation = Violation::new(FailureKind::Crashed, summary).row("at", place);
        if !execution.is_over() {
            execution.draw_event(call.map(|call| call.short_place), "CRASHES");
            execution.violation = Some(violation.into_defect());
        }
    });
    sched::current().expect("a scenario's thread").halt()
}

fn crash_by_exit(status: c_int) {
    if mode() != Mode::Engine {
        let _engine = sched::engine_code();
        crash(&format!("ended the process, with status {status}"));
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn exit(status: c_int) -> ! {
    crash_by_exit(status);
    // SAFETY: it is the caller's call.
    unsafe { real::exit(status) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn _exit(status: c_int) -> ! {
    crash_by_exit(status);
    // SAFETY: it has no precondition.
    unsafe { real::_exit(status) }
}

/// Handles [`INTERRUPT`]. If `describe_stuck` has sent it, the thread records its place and stops for good.
fn tell_where_stuck() {
    if IS_INTERRUPT_SENT.load(SeqCst) {
        let _engine = sched::engine_code();
        STUCK_AT.get_or_init(Backtrace::force_capture);
        loop {
            // SAFETY: it has no precondition.
            unsafe { libc::pause() };
        }
    }
}

/// The report of a thread that has made no step for `patience`. It stops that thread for good.
/// `None` if this is no schedule's process.
pub(in crate::explore::engine) fn describe_stuck(
    thread: ThreadId,
    patience: Duration,
) -> Option<String> {
    if !is_active() {
        return None;
    }
    set_alarm(REPORT_TIME);
    IS_INTERRUPT_SENT.store(true, SeqCst);
    if let Some(handle) =
        STATE.try_lock().and_then(|state| state.handles.get(thread.index()).copied())
    {
        // SAFETY: the thread has the baton, so it has not ended.
        unsafe { libc::pthread_kill(handle, INTERRUPT) };
    }
    let backtrace = (0..1000).find_map(|_| {
        std::thread::sleep(Duration::from_millis(2));
        STUCK_AT.get()
    });
    let thread = ThreadName::Explored(thread);
    let place = match backtrace.and_then(|backtrace| Trace::of(backtrace).call) {
        Some(call) if call.library.is_empty() || call.library == "relyguar" => {
            format!("{}, on {thread}", call.place)
        }
        Some(call) => format!("{}, on {thread}, in `{}`", call.place, call.name),
        None => format!("{thread}, inside a library"),
    };
    Some(format!(
        "the scenario is stuck where the explorer cannot see: no step for {patience:?}\n  \
         stuck:     {place}\n  \
         note:      one thread runs at a time, so all are stopped by one that blocks on a socket, a pipe or\n             \
         a C library's lock, or that loops without an atomic operation\n  \
         help:      replace that with something in memory, or use tokio's sockets; if the thread is only\n             \
         slow, raise RELYGUAR_PATIENCE"
    ))
}
