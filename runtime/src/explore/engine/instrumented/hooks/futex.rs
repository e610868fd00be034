//! What every lock and channel waits with. std, parking_lot and the rest reach it through `syscall`.
//!
//! This follows `futex(2)`. A wake-up may go to any of the waiters, and each choice is tried. A wait
//! never ends for no reason: the kernel only does that for a signal.

use super::real;
use super::state::{STATE, Waiter, mode};
use super::step::{Step, WaitEnd, scheduler};
use super::system::{getrandom, has_seeded_randomness};
use super::time::{Limit, deadline, duration};
use crate::sched::{self, Access, Action, Event, Mode};
use libc::{c_int, c_long, timespec};
use std::panic::Location;
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

/// Arguments that the caller has not passed hold rubbish, which is only passed on.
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
            }
            libc::SYS_getrandom if has_seeded_randomness() => {
                getrandom(with_exposed_provenance_mut(a), b, c as u32) as c_long
            }
            _ => real::syscall(number, a, b, c, d, e, f),
        }
    }
}

/// # Safety
///
/// As for the system call.
unsafe fn futex(
    address: usize,
    operation: c_int,
    value: u32,
    time: *const timespec,
    bits: u32,
) -> c_long {
    let is_point = mode() == Mode::Scenario;
    let _engine = sched::engine_code();
    let step = Step::on(address, Access::Write);
    if is_point {
        step.pass(Action::Sync);
    }
    let operation = operation & !(libc::FUTEX_PRIVATE_FLAG | libc::FUTEX_CLOCK_REALTIME);
    let has_bits = matches!(operation, libc::FUTEX_WAIT_BITSET | libc::FUTEX_WAKE_BITSET);
    let bits = if has_bits { bits } else { u32::MAX };
    match operation {
        libc::FUTEX_WAIT | libc::FUTEX_WAIT_BITSET => {
            // SAFETY: a wait's address is that of a live `u32`, and its time is null or valid.
            let (word, time) = unsafe {
                (AtomicU32::from_ptr(with_exposed_provenance_mut(address)), time.as_ref())
            };
            let deadline = match time.map(duration) {
                None => None,
                Some(None) => return real::fail(libc::EINVAL),
                Some(Some(time)) => {
                    deadline(time, if has_bits { Limit::Absolute } else { Limit::Relative })
                }
            };
            if word.load(SeqCst) != value {
                return real::fail(libc::EAGAIN);
            }
            let thread = scheduler().thread();
            STATE.lock().waiters.push(Waiter { thread, address, bits });
            let is_woken = || STATE.lock().waiters.iter().all(|waiter| waiter.thread != thread);
            if step.wait(&is_woken, deadline) == WaitEnd::TimedOut {
                STATE.lock().waiters.retain(|waiter| waiter.thread != thread);
                return real::fail(libc::ETIMEDOUT);
            }
            0
        }
        // The address may have been freed by now, and is only compared.
        libc::FUTEX_WAKE | libc::FUTEX_WAKE_BITSET => {
            let woken = wake(address, bits, value.max(1) as usize, is_point);
            if is_point {
                step.pass_after();
            }
            woken as c_long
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

/// Wakes up to `most` waiters, and returns how many.
fn wake(address: usize, bits: u32, most: usize, may_choose: bool) -> usize {
    let is_meant = |waiter: &Waiter| waiter.address == address && waiter.bits & bits != 0;
    let count = || STATE.lock().waiters.iter().filter(|waiter| is_meant(waiter)).count();
    let has_choice = may_choose && count() > most;
    let first = if has_choice { scheduler().choose(count(), &[], Location::caller()) } else { 0 };
    // Other threads may have run before that choice, so the waiters are only looked at now.
    let mut state = STATE.lock();
    let mut meant: Vec<_> =
        state.waiters.iter().filter(|w| is_meant(w)).map(|w| w.thread).collect();
    let first = first.checked_rem(meant.len()).unwrap_or(0);
    meant.rotate_left(first);
    meant.truncate(most);
    state.waiters.retain(|waiter| !meant.contains(&waiter.thread));
    meant.len()
}
