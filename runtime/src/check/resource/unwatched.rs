//! A step that concerns no contract, and so only has the invariant to keep.
//!
//! Most blocks of most programs are such steps, and a debug build runs them all through the checks.
//! This does what a watched step would do with no contracts, at a fraction of the cost.

use super::context;
use super::entry::BlockEntry;
use super::record::Record;
use crate::check::contract::State;
use crate::check::report::Violation;
use crate::sched;
use crate::wait::BlockKind;

/// A step on one resource, between its start and its end.
pub(crate) struct UnwatchedStep<'a> {
    entry: &'a BlockEntry,
    record: &'a Record,
    writes: bool,
}

impl<'a> UnwatchedStep<'a> {
    /// Begins the step, if it is on one resource and nothing but the invariant needs to see it.
    ///
    /// No contract can come to watch it later. A call must look at the state first, which the caller
    /// keeps it from. A call that cannot wait for that is left as a late call, and `end` finds it. A
    /// call beside a reader's step counts as coming after that step.
    #[inline(always)]
    pub(super) fn begin(entry: &'a BlockEntry, kind: BlockKind) -> Option<Self> {
        let [record] = &*entry.records else { return None };
        let record: &Record = record;
        if sched::exploring() || record.has_pending_checks() || record.has_failed() {
            return None;
        }
        if context::with(|context| !context.contracts.is_empty()) {
            return None;
        }
        let writes = kind.writes();
        let log = &mut *record.log.lock();
        if !log.watchers.is_empty() || (writes && !log.return_watchers.is_empty()) {
            return None;
        }
        // Another thread's contract may compare the counts that its own steps see.
        if writes {
            log.writes += 1;
        }
        Some(Self { entry, record, writes })
    }

    #[inline(always)]
    pub(super) fn end(self, state: &dyn State) -> Result<(), Violation> {
        // After one violation, any others would only follow from it.
        if self.record.has_failed() {
            return Ok(());
        }
        if self.writes
            && let Some(violation) = self.entry.broken_invariant(self.record, state)
        {
            return Err(violation);
        }
        self.record.run_pending_checks(state, &|| self.entry.origin());
        Ok(())
    }
}
