//! What is under test: a way to make it, and the calls that can be made on it.

use super::value::Value;
use crate::explore::engine::checksum;
use std::ops::Range;

/// A position in [`Subject::calls`].
pub(super) type CallId = usize;

/// Makes a call on one instance.
pub(super) type Invoke<'a> = &'a (dyn Fn(CallId) -> Box<dyn Value> + Sync);

/// Makes an instance, lends it, and drops it.
pub(super) type Instantiate = dyn Fn(Side, &dyn Fn(Invoke<'_>)) + Send + Sync;

/// Which of the two constructors makes an instance. Without `refines` they are the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Component,
    Specification,
}

/// An operation with one of its arguments.
#[derive(Clone)]
pub(super) struct Call {
    /// A position in [`Subject::operations`].
    pub(super) operation: usize,
    /// Such as `write(1)`.
    pub(super) label: String,
    /// False if it returns `()`, and so is only called for its effect.
    pub(super) has_result: bool,
}

pub(super) struct Subject {
    pub(super) operations: Vec<String>,
    pub(super) calls: Vec<Call>,
    pub(super) instantiate: Box<Instantiate>,
    /// Whether the specification is something other than the component itself.
    pub(super) refines: bool,
    pub(super) contracts_only: bool,
}

impl Subject {
    pub(super) fn operation_of(&self, call: CallId) -> usize {
        self.calls[call].operation
    }

    pub(super) fn label(&self, call: CallId) -> &str {
        &self.calls[call].label
    }

    /// The operation's calls, in the order of its arguments.
    pub(super) fn calls_of(&self, operation: usize) -> Range<CallId> {
        let start = self.calls.partition_point(|call| call.operation < operation);
        start..self.calls.partition_point(|call| call.operation <= operation)
    }

    /// Four hex digits that tell this list of calls from others. Replay strings depend on it.
    pub(super) fn fingerprint(&self) -> String {
        let bytes = self.calls.iter().flat_map(|call| call.label.bytes());
        format!("{:04x}", checksum(bytes.map(u32::from)))
    }
}
