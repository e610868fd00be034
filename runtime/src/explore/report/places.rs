//! Short names for the source files of one schedule, each long enough to tell it from the others.

use crate::explore::engine::Run;
use crate::sched::{CallSite, path_tail};
use std::collections::BTreeSet;

/// The files that one table names.
pub(super) struct Places {
    files: BTreeSet<&'static str>,
}

impl Places {
    pub(super) fn new(run: &Run) -> Self {
        let steps = run.rows.iter().filter_map(|row| row.step).map(|(_, site)| site);
        let spawns = run.spawned_at.iter().flatten().copied();
        Self { files: steps.chain(spawns).map(|site| site.file()).collect() }
    }

    /// `site` as the table shows it: the end of its path, and its line.
    pub(super) fn show(&self, site: CallSite) -> String {
        let file = site.file();
        let mut parts = 1;
        while path_tail(file, parts) != file && self.is_ambiguous(file, parts) {
            parts += 1;
        }
        format!("{}:{}", path_tail(file, parts), site.line())
    }

    fn is_ambiguous(&self, file: &str, parts: usize) -> bool {
        let tail = path_tail(file, parts);
        self.files.iter().any(|other| *other != file && path_tail(other, parts) == tail)
    }
}
