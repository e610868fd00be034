//! What every lock and channel waits with. std, parking_lot and the rest reach it through `syscall`.
//!
//! This follows `futex(2)`. A wake-up may go to any of the waiters, and each choice is tried. A wait
//! never ends for no reason: the kernel only does that for a signal.

use super::real;
use super::state::{FutexWaiter, STATE, enter_engine, mode};
use super::step::{HookCall, WaitEnd, scheduler};
use super::system::{getrandom, has_seeded_randomness};
use super::time::{TimeoutKind, deadline, duration};
use crate::sched::{self, Access, Action, Event, Mode, ThreadId};
use libc::{c_int, c_long, timespec};
use std::panic::Location;
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Instant;

/// libc's function is variadic. Arguments that the caller has not passed hold arbitrary values, which
/// are only passed on.
#[unsafe(no_mangle)]
unsafe extern "C" fn syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_long {
    // SAFETY: the arguments are the caller's, for the system call that `number` names.
    unsafe {
        match number {
            libc::SYS_futex if mode() != Mode::Engine => {
                futex(a, b as c_int, c as u32, with_exposed_provenance(d), f as u32)
                    .unwrap_or_else(real::fail)
            }
            libc::SYS_getrandom if has_seeded_randomness() => {
                getrandom(with_exposed_provenance_mut(a), b, c as u32) as c_long
            }
            _ => real::syscall(number, a, b, c, d, e, f),
        }
    }
}

/// What the system call returns, or its `errno`.
type Outcome = Result<c_long, c_int>;

/// # Safety
///
/// As for the system call.
unsafe fn futex(
    address: usize,
    operation: c_int,
    value: u32,
    time: *const timespec,
    bits: u32,
) -> Outcome {
    let mode = mode();
    let _engine = enter_engine();
    let call = HookCall::on(address, Access::Write);
    if mode == Mode::Scenario {
        call.pass(Action::Sync);
    }
    let operation = operation & !(libc::FUTEX_PRIVATE_FLAG | libc::FUTEX_CLOCK_REALTIME);
    let has_bits = matches!(operation, libc::FUTEX_WAIT_BITSET | libc::FUTEX_WAKE_BITSET);
    let bits = if has_bits { bits } else { u32::MAX };
    if bits == 0 || !address.is_multiple_of(align_of::<u32>()) {
        return Err(libc::EINVAL);
    }
    match operation {
        libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET => {
            let kind = if has_bits { TimeoutKind::Absolute } else { TimeoutKind::Relative };
            // SAFETY: a wait's time is null or valid.
            let deadline = match unsafe { time.as_ref() } {
                Some(time) => deadline(duration(time)?, kind),
                None => None,
            };
            // SAFETY: a wait's address is that of a live `u32`, and it has been seen to be aligned.
            let word = unsafe { AtomicU32::from_ptr(with_exposed_provenance_mut(address)) };
            if word.load(SeqCst) != value {
                return Err(libc::EAGAIN);
            }
            wait(&call, FutexWaiter { thread: scheduler().thread(), address, bits }, deadline)
        }
        // The address may have been freed by now, and is only compared.
        libc::FUTEX_WAKE | libc::FUTEX_WAKE_BITSET => {
            // The kernel takes the count as signed, and wakes one waiter before it looks at it. So
            // `u32::MAX` wakes one waiter, and not all.
            let most = value.cast_signed().max(1) as usize;
            let woken = wake(address, bits, most, mode);
            if mode == Mode::Scenario {
                call.pass_after();
            }
            Ok(woken as c_long)
        }
        _ => {
            let reason = format!(
                "the scenario uses futex operation {operation}, which the explorer does not know"
            );
            sched::notify(Event::Rejected(&reason));
            scheduler().halt()
        }
    }
}

/// Queues `waiter`, and suspends its thread until a wake-up has removed it, or until `deadline`.
fn wait(call: &HookCall, waiter: FutexWaiter, deadline: Option<Instant>) -> Outcome {
    let thread = waiter.thread;
    STATE.lock().waiters.push(waiter);
    let is_woken = || STATE.lock().waiters.iter().all(|waiter| waiter.thread != thread);
    match call.wait(&is_woken, deadline) {
        WaitEnd::Ready => Ok(0),
        WaitEnd::TimedOut => {
            STATE.lock().waiters.retain(|waiter| waiter.thread != thread);
            Err(libc::ETIMEDOUT)
        }
    }
}

/// Wakes up to `most` waiters, and returns how many. `mode` is the caller's.
fn wake(address: usize, bits: u32, most: usize, mode: Mode) -> usize {
    let candidates = || -> Vec<ThreadId> {
        let matches = |waiter: &&FutexWaiter| waiter.address == address && waiter.bits & bits != 0;
        STATE.lock().waiters.iter().filter(matches).map(|waiter| waiter.thread).collect()
    };
    let mut woken = candidates();
    if mode == Mode::Scenario && woken.len() > most {
        let first = scheduler().choose(woken.len(), &[], Location::caller());
        // A choice is a point, so other threads may have queued or left meanwhile.
        woken = candidates();
        let first = first.checked_rem(woken.len()).unwrap_or(0);
        woken.rotate_left(first);
    }
    woken.truncate(most);
    STATE.lock().waiters.retain(|waiter| !woken.contains(&waiter.thread));
    woken.len()
}
