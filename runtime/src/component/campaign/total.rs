//! Adds up the passes of a component's scripts.

use crate::explore::search::{Doubt, Pass};

/// The sum of the scripts that have passed.
pub(super) struct Total {
    pub(super) pass: Pass,
    pub(super) scenarios: usize,
}

impl Total {
    /// The sum of no scripts.
    pub(super) fn new() -> Self {
        let doubts = vec![Doubt::NoConcurrency];
        Self { pass: Pass { exhaustive: true, doubts, ..Pass::default() }, scenarios: 0 }
    }

    /// Adds the pass of one script.
    pub(super) fn add(&mut self, pass: Pass) {
        self.scenarios += 1;
        self.pass.schedules += pass.schedules;
        self.pass.exhaustive &= pass.exhaustive;
        // One script in which two threads made steps is enough to lift this doubt.
        if !pass.doubts.contains(&Doubt::NoConcurrency) {
            self.pass.doubts.retain(|doubt| *doubt != Doubt::NoConcurrency);
        }
        self.add_doubts(pass.doubts);
    }

    /// Adds the doubts that hold of the whole component if they hold of one search.
    pub(super) fn add_doubts(&mut self, doubts: Vec<Doubt>) {
        for doubt in doubts {
            if doubt != Doubt::NoConcurrency && !self.pass.doubts.contains(&doubt) {
                self.pass.doubts.push(doubt);
            }
        }
    }
}
