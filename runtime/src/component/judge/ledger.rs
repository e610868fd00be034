//! What the trials of one component have learnt, what they have let pass, and the warnings about
//! that.

use crate::component::subject::{OperationId, Subject};
use crate::sched::CallSite;
use std::collections::BTreeSet;

/// A pass warns if more than these percentages of its schedules were dropped, or given up.
const MANY_DROPPED: usize = 75;
const MANY_GIVEN_UP: usize = 50;

/// The account that the reviews of all of a component's schedules keep together.
pub(in crate::component) struct Ledger {
    /// One record for each listed operation.
    pub(super) operations: Vec<OperationRecord>,
    /// The groups of operations that only one thread may call.
    pub(in crate::component) exclusive: Vec<Vec<OperationId>>,
    /// The operation whose `rely` the latest failure is about, if that rely is
    /// [disputed](super::rely::Rely::Disputed).
    pub(in crate::component) disputed: Option<OperationId>,
    /// How many schedules have been judged.
    pub(super) schedules: usize,
    /// How many schedules made a call that a `requires` forbids.
    pub(super) dropped: usize,
    /// How many schedules were ended because a call seemed to poll for ever.
    pub(super) given_up: usize,
    pub(super) caveats: BTreeSet<Caveat>,
}

/// What has been seen of the calls of one operation.
#[derive(Clone, Default)]
pub(super) struct OperationRecord {
    /// Whether some call has been legal.
    pub(super) was_legal: bool,
    /// The report of the first call that a `requires` forbade.
    pub(super) refusal: Option<String>,
    /// Whether some call has returned.
    pub(super) has_returned: bool,
    /// Whether some call has stayed blocked.
    pub(super) has_stayed_blocked: bool,
    /// Whether some call has been left to poll right up to the step limit.
    pub(super) may_be_endless: bool,
}

/// Something that was let pass, although it may be a fault. Each becomes a warning.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Caveat {
    /// A wait gave up behind another, and its result fits no order.
    GaveUpWhileHeldBack,
    /// No order was found, but the specification has too many schedules to be sure that none fits.
    TooManySchedules,
    /// No order was found, but the specification's own threads give it too many schedules to be
    /// sure.
    ResultsVary,
    /// The component, as its own specification, gives other results if one thread makes the calls.
    DependsOnCaller,
    /// With `contracts_only`, a `requires` was false although no order of the calls forbids the
    /// call.
    RefusedInOverlap(OperationId),
    /// A call stayed blocked behind another, in a queue that nothing declares.
    Queued(OperationId),
    /// A call stayed blocked where a choice could have let it return.
    BlocksByChance(OperationId),
    /// A call stayed blocked only because an earlier call had been cancelled by a timeout.
    BlocksAfterTimeout { timed_out: OperationId, blocked: OperationId },
    /// A thread was still waiting at this place when the component had been dropped.
    LeftThread(CallSite),
}

impl Caveat {
    /// Whether this caveat leaves some results without a judgement.
    fn leaves_results_unjudged(self) -> bool {
        matches!(self, Self::GaveUpWhileHeldBack | Self::TooManySchedules | Self::ResultsVary)
    }

    fn warning(self, subject: &Subject) -> String {
        let name = |operation: OperationId| &subject.operations[operation];
        match self {
            Self::GaveUpWhileHeldBack => {
                "in some schedules a wait gave up behind a `fifo` wait or a strongly \
                fair task, which calls made one at a time never do, so its result was not judged"
                    .to_owned()
            }
            Self::TooManySchedules => {
                "the specification has too many schedules to find an order for \
                some results, so those were not judged: give it fewer choices"
                    .to_owned()
            }
            Self::ResultsVary => {
                "the specification's results vary with its background threads, and no \
                order was found for some results, so those were not judged: give `refines` a \
                specification that starts no threads, or use `contracts_only`"
                    .to_owned()
            }
            Self::DependsOnCaller => "results depend on which thread makes a call, and that was taken \
                to be meant, as in a reentrant lock: if it is not, look for a stale thread-local, or \
                give a specification with `refines`"
                .to_owned(),
            Self::RefusedInOverlap(operation) => format!(
                "schedules were dropped in which the `requires` of `{}` was only false because other \
                 calls overlapped: if the call should be legal there, that is a race",
                name(operation)
            ),
            Self::Queued(operation) => format!(
                "`{}` stayed blocked behind another blocked call, although it would have returned on \
                 its own: if that is a fair queue, say so with `order = fifo` or `refines`; if not, the \
                 other call waits while it holds a lock",
                name(operation)
            ),
            Self::BlocksByChance(operation) => format!(
                "`{}` stayed blocked, although it can return after the same calls with the same \
                 results: if a `choose` or a `select!` is meant to decide that, let an earlier result \
                 show which way it went",
                name(operation)
            ),
            Self::BlocksAfterTimeout { timed_out, blocked } => format!(
                "`{}` stayed blocked only because `{}` had been cancelled by a timeout: if that should \
                 have no effect, undo its first steps in a destructor",
                name(blocked),
                name(timed_out)
            ),
            Self::LeftThread(site) => format!(
                "a thread was still waiting at {site} after the component had been dropped: end it in \
                 `Drop`, or allow that with `Explorer::ignore_detached`"
            ),
        }
    }
}

impl Ledger {
    pub(in crate::component) fn new(operations: usize, exclusive: Vec<Vec<OperationId>>) -> Self {
        Self {
            operations: vec![OperationRecord::default(); operations],
            exclusive,
            disputed: None,
            schedules: 0,
            dropped: 0,
            given_up: 0,
            caveats: BTreeSet::new(),
        }
    }

    pub(in crate::component) fn is_exclusive(&self, operation: OperationId) -> bool {
        self.exclusive.iter().any(|group| group.contains(&operation))
    }

    /// Whether each legal schedule was run to its end, and all its results were judged.
    pub(in crate::component) fn has_judged_all(&self) -> bool {
        self.given_up == 0 && !self.caveats.iter().any(|caveat| caveat.leaves_results_unjudged())
    }

    /// An operation that no scenario could legally call, if there is one, with the report of one
    /// attempt.
    pub(in crate::component) fn never_legal<'a>(
        &'a self,
        subject: &'a Subject,
    ) -> Option<(&'a str, &'a str)> {
        self.operations.iter().zip(&subject.operations).find_map(|(record, name)| {
            let refusal = record.refusal.as_deref().filter(|_| !record.was_legal)?;
            Some((name.as_str(), refusal))
        })
    }

    /// The warnings of a pass.
    pub(in crate::component) fn warnings(&self, subject: &Subject) -> Vec<String> {
        let mut warnings = Vec::new();
        for (record, name) in self.operations.iter().zip(&subject.operations) {
            // A specification vouches for the calls that it blocks.
            if record.was_legal && !record.has_returned && !subject.refines {
                warnings.push(format!(
                    "every call of `{name}` stayed blocked, so nothing shows that it can return: list \
                     an operation that ends its wait, or give a specification with `refines`"
                ));
            } else if record.has_stayed_blocked && subject.contracts_only {
                warnings.push(format!(
                    "some calls of `{name}` stayed blocked, and `contracts_only` only checks that \
                     against a `terminates_if`: without one, a deadlock or a lost wake-up passes"
                ));
            }
        }
        warnings.extend(self.caveats.iter().map(|caveat| caveat.warning(subject)));
        let percentage = |count: usize| 100 * count / self.schedules.max(1);
        if percentage(self.dropped) > MANY_DROPPED {
            warnings.push(format!(
                "{}% of the schedules were dropped, because a `requires` forbids one of their calls: \
                 start from a state that allows more calls, or list one closure that makes a legal \
                 series of them",
                percentage(self.dropped)
            ));
        }
        if percentage(self.given_up) > MANY_GIVEN_UP {
            warnings.push(format!(
                "{}% of the schedules were given up, because a call polled for something that did \
                 not happen and was taken to be blocked: start from a state in which fewer calls wait",
                percentage(self.given_up)
            ));
        }
        warnings
    }
}
