//! Randomness, the number of cores, output and `epoll_wait`.

use super::real;
use super::state::{RANDOM, STACK, STATE, enter_engine, is_active, mode};
use super::step::{HookCall, WaitEnd};
use super::time::{TimeoutKind, deadline};
use crate::sched::{Action, Mode};
use fastrand::Rng;
use libc::{c_char, c_int, c_uint, c_void};
use std::ffi::CStr;
use std::time::Duration;

/// How many cores a scenario finds. A pool that is sized by them must be the same on every machine.
const CORES: usize = 2;

/// How much of a schedule's output is passed on.
const MOST_OUTPUT: usize = 1 << 18;
const OUTPUT_IS_CUT: &str = "\nrelyguar: the rest of this schedule's output is left out\n";

/// Whether the calling thread's randomness comes from the seed. That holds in the engine's code too:
/// std asks once for each thread, for whichever `HashMap` is made first.
pub(super) fn has_seeded_randomness() -> bool {
    is_active() && STACK.get().is_some()
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C" fn getrandom(
    buffer: *mut c_void,
    size: usize,
    flags: c_uint,
) -> isize {
    if !has_seeded_randomness() {
        // SAFETY: the arguments are the caller's.
        return unsafe { real::getrandom(buffer, size, flags) };
    }
    let mut rng = Rng::with_seed(RANDOM.get());
    for offset in 0..size {
        // SAFETY: the caller provides room for `size` bytes.
        unsafe { buffer.cast::<u8>().add(offset).write(rng.u8(..)) };
    }
    RANDOM.set(rng.get_seed());
    size as isize
}

#[unsafe(no_mangle)]
unsafe extern "C" fn sched_getaffinity(
    process: libc::pid_t,
    size: usize,
    set: *mut libc::cpu_set_t,
) -> c_int {
    // SAFETY: the arguments are the caller's, so `set` has room for `size` bytes. The call only
    // succeeds if that is a word or more.
    unsafe {
        let status = real::sched_getaffinity(process, size, set);
        if status == 0 && mode() != Mode::Engine {
            set.cast::<u8>().write_bytes(0, size);
            set.cast::<libc::c_ulong>().write_unaligned((1 << CORES) - 1);
        }
        status
    }
}

/// std lowers the number of cores to a container's quota, which it finds through this file.
#[unsafe(no_mangle)]
unsafe extern "C" fn open64(path: *const c_char, flags: c_int, permissions: c_uint) -> c_int {
    // SAFETY: the arguments are the caller's, so `path` is a C string.
    unsafe {
        if mode() != Mode::Engine && CStr::from_ptr(path) == c"/proc/self/cgroup" {
            return real::fail(libc::ENOENT);
        }
        real::open64(path, flags, permissions)
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn write(file: c_int, buffer: *const c_void, size: usize) -> isize {
    let is_output = matches!(file, libc::STDOUT_FILENO | libc::STDERR_FILENO);
    let allowed = if is_output && mode() != Mode::Engine { allow_output(size) } else { Some(size) };
    match allowed {
        // SAFETY: the arguments are the caller's, and a write may be short.
        Some(allowed) => unsafe { real::write(file, buffer, allowed) },
        None => size as isize,
    }
}

/// How many of `size` bytes of output are to be written. `None` if they are all to be dropped.
fn allow_output(size: usize) -> Option<usize> {
    let mut state = STATE.lock();
    if state.is_output_cut {
        return None;
    }
    if state.output == MOST_OUTPUT {
        state.is_output_cut = true;
        // SAFETY: the pointer and the length are those of a string.
        unsafe {
            real::write(libc::STDERR_FILENO, OUTPUT_IS_CUT.as_ptr().cast(), OUTPUT_IS_CUT.len())
        };
        return None;
    }
    let allowed = size.min(MOST_OUTPUT - state.output);
    state.output += allowed;
    Some(allowed)
}

/// Drops all further output of this schedule.
pub(in crate::explore::engine) fn mute() {
    STATE.lock().is_output_cut = true;
}

/// tokio's driver sleeps here. The descriptors are real, so the kernel is asked whether any is ready,
/// each time that the explorer considers the thread. That needs no hook on whatever makes one ready.
#[unsafe(no_mangle)]
unsafe extern "C" fn epoll_wait(
    epoll: c_int,
    events: *mut libc::epoll_event,
    most: c_int,
    milliseconds: c_int,
) -> c_int {
    // SAFETY: but for the timeout, the arguments are the caller's.
    let collect = |timeout| unsafe { real::epoll_wait(epoll, events, most, timeout) };
    if mode() == Mode::Engine {
        return collect(milliseconds);
    }
    let try_collect = || match collect(0) {
        -1 => Err(real::errno()),
        count => Ok(count),
    };
    let timeout = u64::try_from(milliseconds).ok().map(Duration::from_millis);
    wait_for_events(epoll, timeout, &try_collect).unwrap_or_else(real::fail)
}

/// Calls `try_collect`, which never blocks, until that has events or the time is up. The error is an
/// `errno`.
fn wait_for_events(
    epoll: c_int,
    timeout: Option<Duration>,
    try_collect: &dyn Fn() -> Result<c_int, c_int>,
) -> Result<c_int, c_int> {
    let _engine = enter_engine();
    let call = HookCall::plain();
    call.pass(Action::Sync);
    // A loop of such calls is polling, whatever it finds.
    call.found(0);
    let deadline = timeout.and_then(|timeout| deadline(timeout, TimeoutKind::Relative));
    let is_ready = || {
        let mut query = libc::pollfd { fd: epoll, events: libc::POLLIN, revents: 0 };
        // SAFETY: it is one valid `pollfd`. Unlike `epoll_wait`, this consumes no event.
        unsafe { libc::poll(&raw mut query, 1, 0) > 0 }
    };
    loop {
        let count = try_collect()?;
        if count > 0 || timeout == Some(Duration::ZERO) {
            return Ok(count);
        }
        if call.wait(&is_ready, deadline) == WaitEnd::TimedOut {
            return Ok(0);
        }
    }
}
