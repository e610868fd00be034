//! How long a waiter looks for a wake-up before it parks.
//!
//! Lingering spares two system calls when the wait is short, and wastes a core when it is long. So
//! each resource learns from its own waiters.

use super::Signal;

/// The first rounds spin, and the rest yield.
const SPINS: u8 = 4;
const ROUNDS: u8 = 16;

#[derive(Default)]
pub(crate) struct Linger {
    /// How many waiters in a row have lingered in vain.
    misses: u8,
    waits: u8,
}

impl Linger {
    pub(crate) fn rounds(&mut self) -> u8 {
        // An occasional long try notices when waits have become short again.
        self.waits = self.waits.wrapping_add(1);
        if self.waits == 0 { ROUNDS } else { ROUNDS.saturating_sub(self.misses) }
    }

    pub(crate) fn learn(&mut self, paid_off: bool) {
        self.misses = if paid_off { 0 } else { self.misses.saturating_add(1) };
    }

    /// Says whether a wake-up came within these rounds, and consumes it.
    pub(crate) fn on(signal: &Signal, rounds: u8) -> bool {
        if crate::sync::MODEL || crate::sched::exploring() {
            return false;
        }
        for round in 0..rounds {
            if round < SPINS {
                (0..8).for_each(|_| std::hint::spin_loop());
            } else {
                std::thread::yield_now();
            }
            if signal.is_raised() {
                return signal.lower();
            }
        }
        false
    }
}
