//! Random delays, so that ordinary threads meet in many orders. A scenario's threads have none.

use fastrand::Rng;
use std::cell::RefCell;
use std::sync::Mutex;
use std::time::Duration;

pub(super) struct Delays(Mutex<Rng>);

thread_local!(static RNG: RefCell<Option<Rng>> = const { RefCell::new(None) });

impl Delays {
    pub(super) fn new(seed: u64) -> Self {
        Self(Mutex::new(Rng::with_seed(seed)))
    }

    /// Turns the calling thread's delays on, and starts with one.
    pub(super) fn arrive(&self) {
        _ = RNG.try_with(|rng| rng.replace(Some(self.0.lock().unwrap().fork())));
        delay();
    }
}

fn random(limit: u64) -> Option<u64> {
    RNG.try_with(|rng| Some(rng.borrow_mut().as_mut()?.u64(..limit))).ok().flatten()
}

pub(super) fn delay() {
    if let Some(micros @ ..400) = random(1000) {
        std::thread::sleep(Duration::from_micros(micros));
    }
}

/// Half of the time on an ordinary thread, and never in a scenario.
pub(super) fn happens() -> bool {
    random(2) == Some(0)
}

/// Whether the calling thread is an ordinary one.
#[cfg(feature = "tokio")]
pub(super) fn are_on() -> bool {
    random(1).is_some()
}

/// On ordinary threads it is about as long as a delay, so that it fires at many moments.
pub(super) fn timeout() -> Duration {
    random(600).map_or(Duration::from_secs(1), |micros| Duration::from_micros(micros + 1))
}
