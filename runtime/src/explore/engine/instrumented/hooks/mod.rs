//! What instrumented code calls: the hooks of the atomics, and functions that take the place of libc's.
//!
//! The linker prefers a definition in the executable, so every caller comes here, std's precompiled
//! code too. Outside a scenario each function only passes its call on to libc. Each is as safe to call
//! as the one that it replaces, and never unwinds.
//!
//! Inside a scenario they follow their manual pages, with two exceptions. No call is interrupted by a
//! signal. And the clock of a sleep or a futex and the flags of `getrandom` are ignored, so an invalid
//! one is no error.
//!
//! | child | job |
//! |---|---|
//! | `real` | libc's own functions |
//! | `state` | what the hooks know of the schedule, and of the calling thread |
//! | `heap` | gives the scenario the same addresses in every run |
//! | `crash` | signals, `exit`, and a thread that is stuck |
//! | `step` | turns a call of a hook into a point |
//! | `atomics` | atomic operations |
//! | `time` | clocks, sleeps and yields |
//! | `system` | randomness, the number of cores, output and `epoll_wait` |
//! | `futex` | what every lock and channel waits with |
//! | `threads` | spawns and joins |

mod atomics;
mod crash;
mod futex;
mod heap;
mod real;
mod state;
mod step;
mod system;
mod threads;
mod time;

pub(super) use atomics::are_atomics_hooked;
pub(in crate::explore::engine) use crash::{describe_stuck, set_alarm};
pub(super) use real::_exit as exit_at_once;
pub(in crate::explore::engine) use system::mute;
pub(in crate::explore::engine) use time::at_virtual_start;
pub(super) use time::is_clock_hooked;

use super::journal::Journal;
use crate::explore::engine::Run;
use state::HookState;

/// Turns the hooks on for the threads that this process starts from now on. Any other thread
/// must be one that an earlier schedule has left suspended.
pub(in crate::explore::engine) fn activate(seed: u32, is_drawing: bool) {
    let journal = is_drawing.then(Journal::default);
    *state::STATE.lock() = HookState { seed, journal, ..HookState::new() };
    heap::reserve();
    crash::install();
    threads::prepare();
    atomics::install();
    state::activate();
}

/// Completes the table of a schedule that has its verdict, if it was drawn.
pub(in crate::explore::engine) fn finish_table(run: &mut Run) {
    if let Some(journal) = state::STATE.lock().journal.take() {
        journal.finish(run);
    }
}
