//! How long a thread stays awake before it parks.
//!
//! Lingering spares two system calls when the wait is short, and wastes a core when it is long. So
//! each resource learns from its own waiters.

use super::deadline::Deadline;
use super::signal::{self, Signal};
use std::time::{Duration, Instant};

/// The first rounds spin, and the rest yield. On a busy core, they outlast the time allowed.
const SPINS: u32 = 4;
const ROUNDS: u32 = 24;

const BRIEFLY: Duration = Duration::from_micros(4);

/// Long enough for a parked thread to get going. Otherwise two threads that feed each other, once
/// parked, never find each other awake again.
const AFTER_UNPARKING: Duration = Duration::from_micros(60);

/// After this many misses in a row, waiters park at once.
const HOPELESS: u8 = 16;

/// How lingering has gone on one resource.
#[derive(Default)]
pub(crate) struct Experience {
    /// How many waiters in a row have lingered in vain.
    misses: u8,
    waits: u8,
}

impl Experience {
    pub(crate) fn advise(&mut self) -> Linger {
        // An occasional long try notices when waits have become short again.
        self.waits = self.waits.wrapping_add(1);
        Linger { misses: if self.waits == 0 { 0 } else { self.misses } }
    }

    pub(crate) fn learn(&mut self, paid_off: bool) {
        self.misses = if paid_off { 0 } else { self.misses.saturating_add(1) };
    }
}

#[derive(Clone, Copy)]
pub struct Linger {
    misses: u8,
}

impl Linger {
    pub(crate) const NOT: Self = Self { misses: HOPELESS };

    /// Says whether a wake-up came in time, and consumes it.
    pub(crate) fn on(self, signal: &Signal, deadline: Deadline) -> bool {
        let longest = if signal::has_unparked_another() { AFTER_UNPARKING } else { BRIEFLY };
        if self.misses >= HOPELESS || crate::primitives::MODEL || crate::sched::exploring() {
            return false;
        }
        let (start, time) = (Instant::now(), longest / (1 << (self.misses / 4)));
        let mut round = 0;
        while round + u32::from(self.misses) < ROUNDS || start.elapsed() < time {
            if round < SPINS {
                (0..8).for_each(|_| std::hint::spin_loop());
            } else {
                std::thread::yield_now();
            }
            if signal.is_raised() {
                return signal.lower();
            }
            if deadline.has_passed() {
                break;
            }
            round += 1;
        }
        false
    }
}

/// The nanoseconds between a thread's tries for a lock that is taken, before it parks.
const PAUSES: [u64; 6] = [250, 500, 1000, 2000, 4000, 8000];

/// Leaves a taken lock alone for longer and longer. Threads that feed each other then make their
/// steps in runs, instead of passing the state from core to core for each one.
#[derive(Default)]
pub(crate) struct Spinner {
    tries: usize,
}

impl Spinner {
    /// Pauses. `false` means that it is time to park instead.
    pub(crate) fn pause(&mut self) -> bool {
        let may_spin = !crate::primitives::MODEL && !crate::sched::exploring();
        let Some(&pause) = PAUSES.get(self.tries).filter(|_| may_spin) else { return false };
        self.tries += 1;
        let start = Instant::now();
        while start.elapsed() < Duration::from_nanos(pause) {
            std::hint::spin_loop();
        }
        true
    }
}
