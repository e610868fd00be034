//! What a random schedule does at the points just after steps.
//!
//! Such a point opens a *window* between a step and the code after it that the explorer cannot see.
//! Switching at all of them would make each window's turn rare, so most schedules attend to the
//! windows of one place, and go straight through the others.

use crate::sched::CallSite;
use fastrand::Rng;

/// The windows that one schedule attends to.
pub(super) struct Windows {
    /// Their place. `None` if every point after a step is an ordinary one.
    site: Option<CallSite>,
    /// Whether every thread is held up there each time, and not only half of the time.
    always: bool,
}

/// What is done with a thread in a window.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Treatment {
    /// The thread goes on at once.
    Skip,
    /// The thread waits for as long as any other thread can run.
    Hold,
    /// The thread takes its chance, as at any other point.
    Rank,
}

impl Windows {
    /// Draws the windows of one schedule. Schedules take the `sites` in turn, by their `serial`
    /// numbers.
    pub(super) fn new(rng: &mut Rng, serial: usize, sites: &[CallSite]) -> Self {
        let attends_to_one = !sites.is_empty() && rng.u32(..4) > 0;
        // A search of very few probes must not always start with the same place.
        let first = if serial < 2 { rng.usize(..sites.len().max(1)) } else { 0 };
        let site = attends_to_one.then(|| sites[(first + serial) % sites.len()]);
        Self { site, always: rng.u32(..4) > 0 }
    }

    pub(super) fn treatment(&self, rng: &mut Rng, site: CallSite) -> Treatment {
        match self.site {
            None => Treatment::Rank,
            Some(own) if own == site && (self.always || rng.bool()) => Treatment::Hold,
            Some(_) => Treatment::Skip,
        }
    }
}
