//! What a checked waiter looks out for besides its turn, so that a violation is never a hang.

use super::context::{self, Contracts};
use super::monitor::unique_id;
use super::report::{self, Actor, Source, Violation};
use super::visit::Monitors;
use super::{Contract, Site, Visit};
use crate::sched;
use crate::wait::Sleeper;
use parking_lot::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

/// How long a wait goes on after a violation that may have made it endless.
pub(super) const GRACE: Duration = Duration::from_secs(1);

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

/// The violations that have ended threads of a scope, and that nobody has joined yet.
#[derive(Default)]
pub(crate) struct Casualties {
    pub(crate) outer: Option<Arc<Casualties>>,
    pub(crate) reports: Mutex<Vec<(usize, String, Instant)>>,
}

impl Casualties {
    fn unattended(&self) -> Option<String> {
        let reports = self.reports.lock();
        let old = reports.iter().find(|(.., since)| since.elapsed() >= GRACE);
        old.map(|(_, report, _)| report.clone()).or_else(|| self.outer.as_ref()?.unattended())
    }
}

/// While this lives, the calling thread counts as blocked in its operations.
pub(crate) struct Idle(Contracts);

impl Idle {
    pub(crate) fn begin() -> Self {
        let contracts = with_formulas();
        Self::count(&contracts, false);
        Self(contracts)
    }

    /// Counts a thread of these operations as running, or as no longer running.
    pub(crate) fn count(contracts: &[Arc<Contract>], running: bool) {
        for contract in contracts {
            contract.busy.fetch_add(if running { 1 } else { u32::MAX }, Relaxed);
        }
    }
}

impl Drop for Idle {
    fn drop(&mut self) {
        Self::count(&self.0, true);
    }
}

fn with_formulas() -> Contracts {
    context::with(|context| context.contracts.iter().filter(|c| c.has_formula).cloned().collect())
}

/// Which operations a wait blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Blocked {
    /// It has a timeout, or is a future that may be one of several.
    Nobody,
    /// It is a future that the innermost operation awaits directly.
    Innermost,
    Thread,
}

/// A reason for a waiter to stop waiting.
pub(crate) enum Concern {
    Failed(String),
    Overdue(Arc<Contract>, Source),
}

impl Concern {
    pub(crate) fn violation(&self, site: Site, guard_holds: bool) -> Violation {
        let (contract, source) = match self {
            Self::Failed(report) => return Violation::repeat(report),
            Self::Overdue(contract, source) => (contract, *source),
        };
        let summary = format!(
            "`{}` is still blocked although its condition has held for {:?}",
            contract.operation, *PATIENCE
        );
        let note = if guard_holds {
            "the guard is true but no block made it so: it reads something outside the resource;\nmove what it reads into the state"
        } else {
            "the guard is false: it asks for more than the termination condition does"
        };
        contract
            .violation(report::TERMINATES, summary, source)
            .row("waiting", Actor::current(site))
            .row("note", note)
            .row("judged", "on real threads, as if the last state repeats for ever;\nRELYGUAR_PATIENCE sets the seconds to wait")
    }
}

struct Watch {
    contract: Arc<Contract>,
    /// The contract's stall number, and when it was first seen.
    since: Option<(u64, Instant)>,
}

pub(crate) struct Vigil {
    monitors: Monitors,
    ticket: u64,
    blocked: Blocked,
    watches: Vec<Watch>,
    scope: Option<Arc<Casualties>>,
}

impl Vigil {
    pub(crate) fn new(visit: &Visit, blocked: Blocked) -> Self {
        let innermost = context::operation();
        let concerned = |contract: &Arc<Contract>| match blocked {
            Blocked::Nobody => false,
            Blocked::Innermost => Some(contract.operation) == innermost,
            Blocked::Thread => true,
        };
        let contracts = with_formulas().into_iter().rev().take_while(concerned);
        let mut vigil = Self {
            monitors: visit.monitors.clone(),
            ticket: unique_id(),
            blocked,
            watches: contracts.map(|contract| Watch { contract, since: None }).collect(),
            scope: context::with(|context| context.scope.clone()),
        };
        if sched::exploring() {
            (vigil.watches, vigil.scope) = (Vec::new(), None);
        }
        vigil
    }

    /// To be called before each `concern` that may be followed by sleep.
    pub(crate) fn wake_on_failure(&self, sleeper: &Sleeper) {
        for monitor in &self.monitors {
            monitor.set_sleeper(self.ticket, Some(sleeper.clone()));
        }
    }

    /// When to ask for a `concern` again, even if nothing wakes the waiter.
    pub(crate) fn next_look(&self) -> Option<Instant> {
        let tick = match (self.watches.is_empty(), &self.scope) {
            (true, None) => return None,
            (true, Some(_)) => GRACE / 4,
            (false, _) => (*PATIENCE / 8).clamp(Duration::from_millis(1), GRACE / 4),
        };
        Some(Instant::now() + tick)
    }

    pub(crate) fn failure(&self) -> Option<Concern> {
        let report = self.monitors.iter().find_map(|monitor| monitor.failure().cloned());
        report.or_else(|| self.scope.as_ref()?.unattended()).map(Concern::Failed)
    }

    /// A thread asks while it is [`Idle`].
    pub(crate) fn concern(&mut self) -> Option<Concern> {
        let is_task = self.blocked == Blocked::Innermost;
        self.failure().or_else(|| self.watches.iter_mut().find_map(|watch| watch.overdue(is_task)))
    }
}

impl Watch {
    fn overdue(&mut self, is_task: bool) -> Option<Concern> {
        let blocked = is_task || self.contract.busy.load(Relaxed) == 0;
        let Some((source, number)) = self.contract.stall().filter(|_| blocked) else {
            self.since = None;
            return None;
        };
        match self.since {
            Some((seen, since)) if seen == number => (since.elapsed() >= *PATIENCE).then(|| {
                self.since = None;
                Concern::Overdue(Arc::clone(&self.contract), source)
            }),
            _ => {
                self.since = Some((number, Instant::now()));
                None
            }
        }
    }
}

impl Drop for Vigil {
    fn drop(&mut self) {
        for monitor in &self.monitors {
            monitor.set_sleeper(self.ticket, None);
            // Cancelling a wait changes the queue, without any block.
            if let Some(scheduler) = sched::current() {
                scheduler.touch(monitor.index(), sched::Access::Write);
            }
        }
    }
}
