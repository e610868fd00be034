//! What a random schedule does at the points just after steps.
//!
//! Such a point opens a *window* between a step and the code after it that the explorer cannot see.
//! Switching at all of them would make each window's turn rare, so most schedules attend to the
//! windows of one place, and go straight through the others.

use crate::sched::CallSite;
use fastrand::Rng;

pub(super) struct Windows {
    /// `None` if every such point is an ordinary one.
    site: Option<CallSite>,
    /// Whether every thread is held up there each time, and not only half of the time.
    always: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Treatment {
    /// The thread goes on at once.
    Skip,
    /// It waits for as long as any other thread can run.
    Hold,
    /// It takes its chance, as at any other point.
    Rank,
}

impl Windows {
    /// Schedules take the `sites` in turn.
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
