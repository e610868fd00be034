//! How a thread retries a lock that is taken, before it parks.

use super::spin::{may_stay_awake, spin_until};
use std::time::{Duration, Instant};

const FIRST_PAUSE: Duration = Duration::from_nanos(250);
const LAST_PAUSE: Duration = Duration::from_micros(8);

/// Leaves a taken lock alone for twice as long each time. Threads that feed each other then make
/// their steps in runs, instead of passing the state from core to core for each one.
///
/// It never yields. The caller may hold another lock, or be an executor's thread.
pub(crate) struct Backoff {
    next_pause: Duration,
}

impl Backoff {
    pub(crate) fn new() -> Self {
        Self { next_pause: FIRST_PAUSE }
    }

    /// Starts with a longer pause, for a resource whose blocks also visit its queue. Taking that
    /// from a busy core moves a dozen cache lines, where the lock alone moves one.
    pub(crate) fn with_queue_in_use() -> Self {
        Self { next_pause: LAST_PAUSE / 2 }
    }

    /// Pauses before the next try. Returns `false` if it is time to park instead.
    pub(crate) fn pause(&mut self) -> bool {
        if self.next_pause > LAST_PAUSE || !may_stay_awake() {
            return false;
        }
        spin_until(Instant::now() + self.next_pause, || false);
        self.next_pause *= 2;
        true
    }
}
