//! What the calling thread is in the middle of.

use super::record::Record;
use crate::check::ShortList;
use crate::check::contract::Contract;
use crate::check::report::Origin;
use crate::sched::{Access, CallSite};
use parking_lot::Mutex;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) type Contracts = ShortList<Arc<Contract>>;
pub(crate) type Holdings = ShortList<Holding>;

/// The operations, blocks and scope that one thread is inside.
pub(crate) struct Context {
    /// The contracts for which this thread's steps are own steps, innermost last.
    pub(crate) contracts: Contracts,
    /// The resources whose blocks the thread is inside, innermost last.
    pub(crate) held: Holdings,
    /// The failures of the innermost `thread::scope` that the thread belongs to.
    pub(crate) scope: Option<Arc<ScopeFailures>>,
}

/// A block that the thread is inside, for one of its resources.
#[derive(Clone)]
pub(crate) struct Holding {
    pub(crate) record: Arc<Record>,
    pub(crate) site: CallSite,
    /// The lock that the thread has on the resource, if any: for itself, or shared with readers.
    pub(crate) hold: Option<Access>,
    /// Whether the lock is really held by the thread that started this thread's scope.
    pub(crate) inherited: bool,
}

/// How long a wait goes on after a violation that may have made it endless.
pub(in crate::check) const GRACE_PERIOD: Duration = Duration::from_secs(1);

/// The violations that have ended threads of a scope, and that nobody has joined yet.
#[derive(Default)]
pub(crate) struct ScopeFailures {
    /// The failures of the scope that this scope is inside.
    pub(crate) outer: Option<Arc<ScopeFailures>>,
    /// For each violation: the thread's number in the scope, the report, and when it ended.
    pub(crate) reports: Mutex<Vec<(usize, String, Instant)>>,
}

impl ScopeFailures {
    /// A report that nobody has joined within [`GRACE_PERIOD`].
    pub(in crate::check) fn unattended(&self) -> Option<String> {
        let reports = self.reports.lock();
        let old = reports.iter().find(|(.., since)| since.elapsed() >= GRACE_PERIOD);
        old.map(|(_, report, _)| report.clone()).or_else(|| self.outer.as_ref()?.unattended())
    }
}

thread_local! {
    // Without a destructor, so that it works inside other thread-locals' destructors. It owns
    // nothing once the thread's calls have returned.
    static CONTEXT: RefCell<ManuallyDrop<Context>> =
        const { RefCell::new(ManuallyDrop::new(Context::new())) };
}

impl Context {
    pub(crate) const fn new() -> Self {
        Self { contracts: ShortList::Empty, held: ShortList::Empty, scope: None }
    }

    fn holds(&self, record: &Arc<Record>) -> bool {
        self.held.iter().any(|held| Arc::ptr_eq(&held.record, record))
    }

    /// Stops counting the thread's steps as this contract's own.
    #[inline]
    pub(in crate::check) fn leave(&mut self, contract: &Arc<Contract>) {
        self.contracts.remove_last(|own| Arc::ptr_eq(own, contract));
    }

    /// Stops counting the thread as inside its innermost block on this resource.
    #[inline]
    pub(in crate::check) fn release(&mut self, record: &Arc<Record>) -> Option<Holding> {
        self.held.remove_last(|held| Arc::ptr_eq(&held.record, record))
    }
}

/// Lends out the calling thread's context. `f` must run no user code.
#[inline(always)]
pub(crate) fn with<R>(f: impl FnOnce(&mut Context) -> R) -> R {
    // The explorer reads the context at each point, so `f` must not pass one.
    let _runtime = crate::sched::runtime_code();
    CONTEXT.with(|context| f(&mut context.borrow_mut()))
}

/// Whether the calling thread is inside a block on any of these resources.
#[inline]
pub(crate) fn holds_any(records: &[Arc<Record>]) -> bool {
    with(|context| records.iter().any(|record| context.holds(record)))
}

/// Runs `f` as if the thread were not inside these resources.
pub(crate) fn outside<R>(records: &[Arc<Record>], f: impl FnOnce() -> R) -> R {
    struct RestoreHoldings(Holdings);

    impl Drop for RestoreHoldings {
        fn drop(&mut self) {
            with(|context| context.held.extend(self.0.iter().cloned()));
        }
    }

    let left =
        with(|context| records.iter().filter_map(|record| context.release(record)).collect());
    let _restore = RestoreHoldings(left);
    f()
}

/// Gives the calling thread a `new` context, and returns its old one.
pub(crate) fn replace(new: Context) -> Context {
    with(|context| std::mem::replace(context, new))
}

/// The name of the innermost running operation.
pub(crate) fn operation() -> Option<&'static str> {
    with(|context| context.contracts.last().map(|contract| contract.caller.operation))
}

/// The origin of a step that the calling thread makes at `site`.
pub(crate) fn origin(site: CallSite) -> Origin {
    Origin::new(site, operation())
}
