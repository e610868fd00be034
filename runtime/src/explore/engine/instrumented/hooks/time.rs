//! Clocks, sleeps and yields.
//!
//! Every clock shows the engine's virtual time, from a start that is the same in each run: some crates
//! seed their random numbers with it. Each reading adds a nanosecond to what later ones show, because
//! programs count on a real clock to move. The engine's own time does not move by that.

use super::real;
use super::state::{STATE, enter_engine, mode};
use super::step::{HookCall, scheduler};
use crate::sched::{Action, Mode};
use libc::{c_int, clockid_t, timespec};
use std::cell::Cell;
use std::time::{Duration, Instant};

/// What every clock shows at the start. As a date it is in January 2027.
const START: Duration = Duration::from_secs(1_800_000_000);

/// A wait for longer than this is one for ever. Adding it to the time might overflow.
const FOREVER: Duration = Duration::from_secs(1000 * 365 * 86_400);

thread_local! {
    static IS_AT_START: Cell<bool> = const { Cell::new(false) };
}

/// Runs `f`. Meanwhile every clock shows the calling thread the start of the virtual time.
pub(in crate::explore::engine) fn at_virtual_start<R>(f: impl FnOnce() -> R) -> R {
    IS_AT_START.set(true);
    let result = f();
    IS_AT_START.set(false);
    result
}

/// Whether the linker has really preferred the hooks to libc's functions.
pub(in crate::explore::engine::instrumented) fn is_clock_hooked() -> bool {
    real::look_up_all();
    let shown = at_virtual_start(std::time::SystemTime::now);
    shown == std::time::UNIX_EPOCH + START
}

/// What a clock would show now.
fn shown() -> Duration {
    let scheduler = scheduler();
    START + (scheduler.now() - scheduler.start()) + Duration::from_nanos(STATE.lock().readings)
}

/// How a `timespec` gives the end of a wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TimeoutKind {
    Relative,
    Absolute,
}

/// The error is the `errno` with which the kernel refuses such a time.
pub(super) fn duration(time: &timespec) -> Result<Duration, c_int> {
    match (u64::try_from(time.tv_sec), u32::try_from(time.tv_nsec)) {
        (Ok(seconds), Ok(nanoseconds @ ..1_000_000_000)) => Ok(Duration::new(seconds, nanoseconds)),
        _ => Err(libc::EINVAL),
    }
}

/// The engine's time at which a wait ends, if it ever does.
pub(super) fn deadline(time: Duration, kind: TimeoutKind) -> Option<Instant> {
    let left = match kind {
        TimeoutKind::Relative => time,
        TimeoutKind::Absolute => time.saturating_sub(shown()),
    };
    (left < FOREVER).then(|| scheduler().now() + left)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, result: *mut timespec) -> c_int {
    // Only the system knows which clocks exist.
    // SAFETY: the arguments are the caller's.
    if unsafe { real::clock_gettime(clock, result) } != 0 {
        return -1;
    }
    let time = match mode() {
        Mode::Engine if IS_AT_START.get() => START,
        Mode::Engine => return 0,
        Mode::Runtime => shown(),
        Mode::Scenario => {
            let _engine = enter_engine();
            let call = HookCall::plain();
            call.pass(Action::Clock);
            // A loop that reads the clock is waiting for it, whatever it finds.
            call.found(0);
            STATE.lock().readings += 1;
            shown()
        }
    };
    let time = timespec { tv_sec: time.as_secs() as i64, tv_nsec: time.subsec_nanos().into() };
    // SAFETY: the caller provides room for the result.
    unsafe { result.write(time) };
    0
}

/// The error is an `errno`.
fn sleep(time: Option<&timespec>, kind: TimeoutKind) -> Result<(), c_int> {
    let time = duration(time.ok_or(libc::EFAULT)?)?;
    let _engine = enter_engine();
    HookCall::plain().wait(&|| false, deadline(time, kind));
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_nanosleep(
    clock: clockid_t,
    flags: c_int,
    time: *const timespec,
    left: *mut timespec,
) -> c_int {
    if mode() == Mode::Engine {
        // SAFETY: the arguments are the caller's.
        return unsafe { real::clock_nanosleep(clock, flags, time, left) };
    }
    let is_absolute = flags & libc::TIMER_ABSTIME != 0;
    let kind = if is_absolute { TimeoutKind::Absolute } else { TimeoutKind::Relative };
    // SAFETY: the time is null or valid.
    match sleep(unsafe { time.as_ref() }, kind) {
        Ok(()) => 0,
        // Unlike `nanosleep`, it returns its error.
        Err(error) => error,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn nanosleep(time: *const timespec, left: *mut timespec) -> c_int {
    if mode() == Mode::Engine {
        // SAFETY: the arguments are the caller's.
        return unsafe { real::nanosleep(time, left) };
    }
    // SAFETY: the time is null or valid.
    match sleep(unsafe { time.as_ref() }, TimeoutKind::Relative) {
        Ok(()) => 0,
        Err(error) => real::fail(error),
    }
}

#[unsafe(no_mangle)]
extern "C" fn sched_yield() -> c_int {
    if mode() == Mode::Engine {
        // SAFETY: it has no precondition.
        return unsafe { real::sched_yield() };
    }
    let _engine = enter_engine();
    HookCall::plain().pass(Action::Yield);
    0
}
