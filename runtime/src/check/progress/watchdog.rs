//! What a checked waiter looks out for besides its guard, so that a violation is never a hang.

use crate::check::contract::Contract;
use crate::check::report::{FailureKind, Violation};
use crate::check::resource::context::{self, Contracts, GRACE_PERIOD, ScopeFailures};
use crate::check::resource::{BlockEntry, Records, record};
use crate::sched::{self, CallSite, ClauseSource};
use crate::wait::Sleeper;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

/// How long an operation may stay blocked while its termination condition holds.
pub(crate) static PATIENCE: LazyLock<Duration> = LazyLock::new(|| {
    let Ok(text) = std::env::var("RELYGUAR_PATIENCE") else { return Duration::from_secs(10) };
    match text.trim().parse::<f64>() {
        Ok(seconds) if seconds >= 0.0 => {
            Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
        }
        _ => {
            eprintln!("relyguar: RELYGUAR_PATIENCE={text} is not a number of seconds; using 10");
            Duration::from_secs(10)
        }
    }
});

/// While this lives, the calling thread counts as blocked in its operations.
pub(crate) struct BlockedThread(Contracts);

impl BlockedThread {
    pub(crate) fn begin() -> Self {
        let contracts = with_formulas();
        contracts.iter().for_each(|contract| contract.remove_busy_thread());
        Self(contracts)
    }
}

impl Drop for BlockedThread {
    fn drop(&mut self) {
        self.0.iter().for_each(|contract| contract.add_busy_thread());
    }
}

/// The calling thread's contracts that have a `terminates_if`, innermost last.
fn with_formulas() -> Contracts {
    context::with(|context| context.contracts.iter().filter(|c| c.has_formula).cloned().collect())
}

/// Which operations a wait blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Blocks {
    /// The waiter is a future that may be one of several, so it blocks no operation.
    Nobody,
    /// The waiter is a future that the innermost operation awaits directly.
    Innermost,
    /// The waiter is a thread, and blocks every operation that the thread is in.
    Thread,
}

/// A reason for a waiter to stop waiting.
pub(crate) enum Interruption {
    /// A violation elsewhere, with this report.
    Failed(String),
    /// The operation is still blocked, although this formula has held for [`PATIENCE`].
    Overdue(Arc<Contract>, ClauseSource),
}

/// Why an overdue wait has not ended.
pub(crate) enum Obstacle {
    FalseGuard,
    /// The wait's guard holds, but nobody has woken the waiter.
    NotWoken,
    /// The wait has `order = fifo`, and is not the oldest such wait.
    OlderWait,
}

impl Interruption {
    /// The report for the wait at `site`.
    pub(crate) fn violation(&self, site: CallSite, obstacle: Obstacle) -> Violation {
        let (contract, source) = match self {
            Self::Failed(report) => return Violation::repeat(report),
            Self::Overdue(contract, source) => (contract, *source),
        };
        let summary = format!(
            "`{}` is still blocked although its condition has held for {:?}",
            contract.caller.operation, *PATIENCE
        );
        let note = match obstacle {
            Obstacle::FalseGuard => {
                "the guard is false: it asks for more than the termination condition does"
            }
            Obstacle::NotWoken => {
                "the guard is true but no block made it so: it reads something outside the resource;\nmove what it reads into the state"
            }
            Obstacle::OlderWait => {
                "an older wait with `order = fifo` is still queued, and this one cannot pass it"
            }
        };
        contract
            .caller
            .violation(FailureKind::Terminates, summary, source)
            .row("waiting", context::origin(site))
            .row("note", note)
            .row("judged", "on real threads, as if the last state repeats for ever;\nRELYGUAR_PATIENCE sets the seconds to wait")
    }
}

/// An operation with a formula, which a wait blocks.
struct BlockedOperation {
    contract: Arc<Contract>,
    /// The epoch of the formula that holds, and when that epoch was first seen.
    since: Option<(u64, Instant)>,
}

/// Ends one wait if it is overdue or hopeless. A watchdog has no thread: the waiter wakes now and then
/// to ask it.
pub(crate) struct Watchdog {
    /// The resources that are waited for.
    records: Records,
    /// The key under which those resources list the waiter, to wake it if they fail.
    number: u64,
    blocked: Blocks,
    /// The blocked operations that have a formula.
    operations: Vec<BlockedOperation>,
    /// The waiter's scope, in which a violation may end the thread that it waits for.
    scope: Option<Arc<ScopeFailures>>,
    /// The wait's place, and when to say that it blocks a task, if it might.
    hint: Option<(CallSite, Instant)>,
}

impl Watchdog {
    pub(crate) fn new(entry: &BlockEntry, blocked: Blocks) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let innermost = context::operation();
        let concerned = |contract: &Arc<Contract>| match blocked {
            Blocks::Nobody => false,
            Blocks::Innermost => Some(contract.caller.operation) == innermost,
            Blocks::Thread => true,
        };
        let with_formulas = with_formulas();
        let contracts = with_formulas.iter().rev().cloned().take_while(concerned);
        let mut watchdog = Self {
            records: entry.records.clone(),
            number: NEXT.fetch_add(1, Relaxed),
            blocked,
            operations: contracts
                .map(|contract| BlockedOperation { contract, since: None })
                .collect(),
            scope: context::with(|context| context.scope.clone()),
            hint: None,
        };
        #[cfg(feature = "tokio")]
        if blocked == Blocks::Thread && !sched::exploring() && super::executor::is_in_runtime() {
            watchdog.hint = Instant::now().checked_add(*PATIENCE).map(|at| (entry.site, at));
        }
        if sched::exploring() {
            entry.records.iter().for_each(|record| record::touch(Some(record)));
            // The explorer judges termination and failed scopes itself.
            watchdog.operations.clear();
            watchdog.scope = None;
        }
        watchdog
    }

    /// Has a violation on any of the resources wake the waiter. Call this before each `interruption`
    /// that may be followed by sleep.
    pub(crate) fn wake_on_failure(&self, sleeper: impl Fn() -> Sleeper) {
        for record in &self.records {
            record.set_sleeper(self.number, Some(sleeper()));
        }
    }

    /// When to ask for an `interruption` again, even if nothing wakes the waiter. A waiter counts as
    /// blocked unless it has a deadline.
    pub(crate) fn next_look(&self, is_blocked: bool) -> Option<Instant> {
        let tick = if is_blocked && !self.operations.is_empty() {
            (*PATIENCE / 8).clamp(Duration::from_millis(1), GRACE_PERIOD / 4)
        } else if self.scope.is_some() || self.is_in_grace_period() {
            GRACE_PERIOD / 4
        } else {
            return self.hint.map(|(_, at)| at);
        };
        Some(Instant::now() + tick)
    }

    /// Whether the wait goes on for now, although a resource has failed.
    ///
    /// A thread that is unwinding cannot be told of a violation by a panic. So it waits a little
    /// longer, in case the destructors of other threads make its guard true.
    fn is_in_grace_period(&self) -> bool {
        let mut failures = self.records.iter().filter_map(|record| record.failed_at());
        std::thread::panicking()
            && !sched::exploring()
            && failures.any(|at| at.elapsed() < GRACE_PERIOD)
    }

    /// A violation that ends the wait: on one of its resources, or in a thread of the waiter's scope.
    pub(crate) fn failure(&self) -> Option<Interruption> {
        let report = self.records.iter().find_map(|record| record.failure().cloned());
        let report = report.filter(|_| !self.is_in_grace_period());
        report.or_else(|| self.scope.as_ref()?.unattended()).map(Interruption::Failed)
    }

    /// The reason to stop waiting, if there is one. A thread that `is_blocked` must be counted as a
    /// [`BlockedThread`] while it asks.
    pub(crate) fn interruption(&mut self, is_blocked: bool) -> Option<Interruption> {
        #[cfg(feature = "tokio")]
        if let Some((site, _)) = self.hint.take_if(|(_, at)| Instant::now() >= *at) {
            super::executor::hint(site, *PATIENCE);
        }
        if !is_blocked {
            self.operations.iter_mut().for_each(|operation| operation.since = None);
            return self.failure();
        }
        let blocked = self.blocked;
        self.failure()
            .or_else(|| self.operations.iter_mut().find_map(|operation| operation.overdue(blocked)))
    }
}

impl BlockedOperation {
    /// The interruption, if the operation has been blocked for [`PATIENCE`] while one formula held.
    fn overdue(&mut self, blocked: Blocks) -> Option<Interruption> {
        // Only threads are counted as busy. A task that is awaited directly has nothing else to do.
        let is_blocked = blocked == Blocks::Innermost || !self.contract.is_busy();
        let Some(formula) = self.contract.holding_formula().filter(|_| is_blocked) else {
            self.since = None;
            return None;
        };
        let Some((_, since)) = self.since.filter(|(epoch, _)| *epoch == formula.epoch) else {
            self.since = Some((formula.epoch, Instant::now()));
            return None;
        };
        if since.elapsed() < *PATIENCE {
            return None;
        }
        self.since = None;
        Some(Interruption::Overdue(Arc::clone(&self.contract), formula.source))
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        for record in &self.records {
            record.set_sleeper(self.number, None);
            record::touch(Some(record));
        }
    }
}
