//! What is under test: a way to make it, and the calls that can be made on it.

use super::value::Value;
use crate::explore::engine::checksum;
use std::ops::Range;

/// A position in [`Subject::operations`].
pub(super) type OperationId = usize;

/// A position in [`Subject::calls`].
pub(super) type CallId = usize;

/// What a lease calls between its two halves, with the result of the first.
pub(super) type Hold<'a> = &'a dyn Fn(Box<dyn Value>);

/// Runs the closure of one of the [listed calls](Subject::listed_calls) on one instance.
pub(super) type Invoke<'a> = &'a (dyn Fn(CallId, Hold<'_>) -> Box<dyn Value> + Sync);

/// Makes an instance, lends it, and drops it.
pub(super) type Instantiate = dyn Fn(Side, &dyn Fn(Invoke<'_>)) + Send + Sync;

/// Which of the two constructors makes an instance. Without `refines` they are the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Component,
    Specification,
}

/// A listed operation with one of its arguments, or a part of that.
#[derive(Clone)]
pub(super) struct Call {
    pub(super) operation: OperationId,
    /// How reports show the call, such as `write(1)`.
    pub(super) label: String,
    /// False if the call returns `()`, and so is only made for its effect.
    pub(super) has_result: bool,
    pub(super) kind: CallKind,
}

/// Which part of a listed closure a call runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CallKind {
    /// All of a closure that was given to `op`.
    Plain,
    /// A closure that was given to `lease`, up to `hold`.
    Lease,
    /// The closure of `lease`, from the return of `hold` on.
    Release { lease: CallId },
    /// Both halves of `lease`, with nothing in between. Only the oracle makes such calls.
    WholeLease { lease: CallId },
}

/// The component and its specification, with their type erased.
pub(super) struct Subject {
    /// The names of the listed operations.
    pub(super) operations: Vec<String>,
    /// The listed calls, sorted by operation. Then a release and a whole lease for each listed
    /// lease, in the same order. Replay strings depend on these positions.
    pub(super) calls: Vec<Call>,
    pub(super) instantiate: Box<Instantiate>,
    /// Whether the specification is something other than the component itself.
    pub(super) refines: bool,
    pub(super) contracts_only: bool,
}

/// Appends the calls that [`Subject::calls`] has after the `listed` ones.
pub(super) fn with_parts_of_leases(listed: Vec<Call>) -> Vec<Call> {
    let mut parts = Vec::new();
    for (lease, call) in listed.iter().enumerate().filter(|(_, call)| call.kind == CallKind::Lease)
    {
        parts.push(Call {
            label: format!("release of {}", call.label),
            has_result: false,
            kind: CallKind::Release { lease },
            ..*call
        });
        parts.push(Call { kind: CallKind::WholeLease { lease }, ..call.clone() });
    }
    [listed, parts].concat()
}

impl Call {
    /// The lease that this call is a part of, unless this call is a listed one.
    fn part_of(&self) -> Option<CallId> {
        match self.kind {
            CallKind::Release { lease } | CallKind::WholeLease { lease } => Some(lease),
            CallKind::Plain | CallKind::Lease => None,
        }
    }
}

impl Subject {
    pub(super) fn operation_of(&self, call: CallId) -> OperationId {
        self.calls[call].operation
    }

    pub(super) fn label(&self, call: CallId) -> &str {
        &self.calls[call].label
    }

    pub(super) fn kind(&self, call: CallId) -> CallKind {
        self.calls[call].kind
    }

    /// The calls that the user has listed: one for each argument of each operation.
    pub(super) fn listed_calls(&self) -> Range<CallId> {
        0..self.calls.partition_point(|call| call.part_of().is_none())
    }

    /// The listed calls of one operation, in the order of its arguments.
    pub(super) fn calls_of(&self, operation: OperationId) -> Range<CallId> {
        let listed = &self.calls[self.listed_calls()];
        let start = listed.partition_point(|call| call.operation < operation);
        start..listed.partition_point(|call| call.operation <= operation)
    }

    /// The listed call whose closure `call` runs.
    pub(super) fn listed_call(&self, call: CallId) -> CallId {
        self.calls[call].part_of().unwrap_or(call)
    }

    pub(super) fn has_leases(&self) -> bool {
        self.listed_calls().end < self.calls.len()
    }

    pub(super) fn is_lease(&self, call: CallId) -> bool {
        self.kind(call) == CallKind::Lease
    }

    pub(super) fn is_release(&self, call: CallId) -> bool {
        matches!(self.kind(call), CallKind::Release { .. })
    }

    /// The call that gives `lease` back.
    pub(super) fn release_of(&self, lease: CallId) -> CallId {
        assert!(self.is_lease(lease));
        self.calls.partition_point(|call| call.part_of() < Some(lease))
    }

    /// The call that runs all of the closure of the listed `call`.
    pub(super) fn whole(&self, call: CallId) -> CallId {
        if self.is_lease(call) { self.release_of(call) + 1 } else { call }
    }

    /// Four hex digits that tell this list of calls from others. Replay strings depend on it.
    pub(super) fn fingerprint(&self) -> String {
        let bytes = self.calls.iter().flat_map(|call| call.label.bytes());
        format!("{:04x}", checksum(bytes.map(u32::from)))
    }
}
