//! Clocks, sleeps and yields.
//!
//! Every clock shows the engine's virtual time, from a start that is the same in each run: some crates
//! seed their random numbers with it. Each reading adds a nanosecond to what later ones show, because
//! programs count on a real clock to move. The engine's own time does not move by that.

use super::real;
use super::state::{STATE, mode};
use super::step::{Step, scheduler};
use crate::sched::{self, Action, Mode};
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

/// Runs `f`, to which every clock shows the start of the virtual time.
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
pub(super) enum Limit {
    Relative,
    Absolute,
}

/// `None` if it is not valid.
pub(super) fn duration(time: &timespec) -> Option<Duration> {
    let nanoseconds = u32::try_from(time.tv_nsec).ok().filter(|n| *n < 1_000_000_000)?;
    Some(Duration::new(time.tv_sec.try_into().ok()?, nanoseconds))
}

/// The engine's time at which a wait ends, if it ever does.
pub(super) fn deadline(time: Duration, limit: Limit) -> Option<Instant> {
    let left = if limit == Limit::Absolute { time.saturating_sub(shown()) } else { time };
    (left < FOREVER).then(|| scheduler().now() + left)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, result: *mut timespec) -> c_int {
    let time = match mode() {
        Mode::Engine if IS_AT_START.get() => START,
        // SAFETY: the arguments are the caller's.
        Mode::Engine => return unsafe { real::clock_gettime(clock, result) },
        Mode::Runtime => shown(),
        Mode::Scenario => {
            let _engine = sched::engine_code();
            let step = Step::plain();
            step.pass(Action::Clock);
            // A loop that reads the clock is waiting for it, whatever it finds.
            step.found(0);
            STATE.lock().readings += 1;
            shown()
        }
    };
    let time = timespec { tv_sec: time.as_secs() as i64, tv_nsec: time.subsec_nanos().into() };
    // SAFETY: the caller provides room for the result.
    unsafe { result.write(time) };
    0
}

/// Returns the number of the error, or zero.
fn sleep(time: &timespec, limit: Limit) -> c_int {
    let _engine = sched::engine_code();
    let Some(time) = duration(time) else { return libc::EINVAL };
    Step::plain().wait(&|| false, deadline(time, limit));
    0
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
    let limit = if flags & libc::TIMER_ABSTIME == 0 { Limit::Relative } else { Limit::Absolute };
    // SAFETY: the caller passes a valid time.
    sleep(unsafe { &*time }, limit)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn nanosleep(time: *const timespec, left: *mut timespec) -> c_int {
    if mode() == Mode::Engine {
        // SAFETY: the arguments are the caller's.
        return unsafe { real::nanosleep(time, left) };
    }
    // SAFETY: the caller passes a valid time.
    match sleep(unsafe { &*time }, Limit::Relative) {
        0 => 0,
        error => real::fail(error),
    }
}

#[unsafe(no_mangle)]
extern "C" fn sched_yield() -> c_int {
    if mode() == Mode::Engine {
        // SAFETY: it has no precondition.
        return unsafe { real::sched_yield() };
    }
    let _engine = sched::engine_code();
    Step::plain().pass(Action::Yield);
    0
}
