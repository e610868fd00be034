//! Decides whether a broken `rely` is a fault, or only says that an operation needs a single
//! caller.

use crate::component::calls::CallSummary;
use crate::component::history::Entry;
use crate::component::subject::{OperationId, Subject};
use crate::explore::engine::Run;
use crate::sched::{Access, ObjectId};

/// What it means that one listed call has broken a rely within another.
pub(super) enum Rely {
    /// A call that no thread has disturbed has broken the rely of its own operation. So the
    /// contract does not allow two callers.
    NeedsOneCaller(OperationId),
    /// A call has broken the rely of its own operation, but only after another thread had changed
    /// what the call had seen. That is a race, as when a stale write lowers a count that should
    /// only grow. It is excused if another schedule shows that the operation needs one caller
    /// anyway.
    Disputed(OperationId),
    /// A fault, unless the user says that these operations never overlap.
    Broken { operations: [OperationId; 2] },
}

/// Classifies the end of `run`, where a step of the call `breaker` has broken a rely within the
/// call `blamed`.
pub(super) fn classify(
    run: &Run,
    calls: &CallSummary,
    blamed: &Entry,
    breaker: &Entry,
    subject: &Subject,
) -> Rely {
    let operations = [blamed, breaker].map(|entry| subject.operation_of(entry.request.call));
    // A helper's rely is for the code around the helper to keep, with a lock for instance.
    let is_the_operations_own = calls.blame.is_some_and(|blame| blame.is_direct);
    if operations[0] != operations[1] || !is_the_operations_own {
        Rely::Broken { operations }
    } else if was_disturbed(run, breaker) {
        Rely::Disputed(operations[0])
    } else {
        Rely::NeedsOneCaller(operations[0])
    }
}

/// Whether another thread has written an object that `call` had already used.
fn was_disturbed(run: &Run, call: &Entry) -> bool {
    let mut used = Vec::new();
    for step in &run.transitions[call.start - 1..] {
        let mut data = step.footprint.0.iter().filter(|(object, _)| *object > ObjectId::HISTORY);
        if step.thread.index() == call.request.lane {
            used.extend(data.map(|(object, _)| *object));
        } else if data.any(|(object, access)| *access == Access::Write && used.contains(object)) {
            return true;
        }
    }
    false
}
