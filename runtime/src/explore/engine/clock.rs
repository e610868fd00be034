//! Virtual time.
//!
//! With one clock, every timeout would conflict with every other. So until the scenario reads the
//! time, each thread has a clock of its own, which only its own timeouts move.

use crate::sched::ThreadId;
use std::time::{Duration, Instant};

/// After this many readings of one instant, a loop is taken to be waiting for the time to pass.
const BUSY_READINGS: u32 = 10_000;

pub(super) struct Clock {
    pub(super) start: Instant,
    /// The latest time of any thread.
    latest: Instant,
    /// Each thread's time. Empty if they share one.
    own: Vec<Instant>,
    /// How often the time has been read since it last moved by itself.
    readings: u32,
}

impl Clock {
    pub(super) fn new(is_shared: bool) -> Self {
        let start = Instant::now();
        Self { start, latest: start, own: vec![start; usize::from(!is_shared)], readings: 0 }
    }

    pub(super) fn add_thread(&mut self, parent: ThreadId) {
        self.own.extend(self.own.get(parent.index()).copied());
    }

    pub(super) fn share(&mut self) {
        self.own.clear();
    }

    pub(super) fn now(&self, thread: ThreadId) -> Instant {
        self.own.get(thread.index()).copied().unwrap_or(self.latest)
    }

    /// Whether another thread's time is later.
    pub(super) fn lags(&self, thread: ThreadId) -> bool {
        self.now(thread) < self.latest
    }

    pub(super) fn advance(&mut self, thread: ThreadId, to: Instant) {
        if let Some(own) = self.own.get_mut(thread.index()) {
            *own = to.max(*own);
        }
        if to > self.latest {
            (self.latest, self.readings) = (to, 0);
        }
    }

    /// The shared time, for the user's code. In a busy loop it runs, faster and faster.
    pub(super) fn read(&mut self) -> Instant {
        self.readings += 1;
        if let Some(excess) = self.readings.checked_sub(BUSY_READINGS) {
            self.latest += Duration::from_micros(1 << excess.min(32));
        }
        self.latest
    }
}
