//! A `cas` resource: attempts, commits and their checks.

use super::store::{Snapshot, Store};
use crate::backend::lock::Joint;
use crate::check::resource::{Intent, Records, Step, context, record, retire};
use crate::check::{self, BlockEntry, Checks, Maybe, Record, Runtime, State};
use crate::primitives::{self, AtomicBool, Mutex, MutexGuard, const_fn};
use crate::sched::{self, Access, Action, CallSite, Point};
use crate::unwind::contain;
use crate::wait::{BlockKind, InBlock, LazyQueue};
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// The inside of a resource with `backend = cas`. Reach its state through `with!`.
pub struct Cas<T: Store, C> {
    pub(super) store: T,
    /// Whether a commit must tell the queue. `waiting` says how the two keep in step.
    pub(super) has_waiters: AtomicBool,
    pub(super) queue: LazyQueue<T::State>,
    /// With checks on, bodies still race, but steps pass this one at a time to be judged.
    gate: Mutex<()>,
    checks: C,
}

// A panic in a block commits nothing.
impl<T: Store, C> UnwindSafe for Cas<T, C> {}
impl<T: Store, C> RefUnwindSafe for Cas<T, C> {}

impl<T: Store, C: Checks> Cas<T, C> {
    const_fn! {
        pub fn new(store: T) -> Self {
            let has_waiters = AtomicBool::new(false);
            Self { store, has_waiters, queue: LazyQueue::new(), gate: Mutex::new(()), checks: C::NEW }
        }
    }

    #[inline(always)]
    pub fn runtime(&self) -> Runtime<C> {
        Runtime::default()
    }

    /// Only so that `and` can say what is wrong.
    pub fn joint(&self) -> Joint<()> {
        Joint::EMPTY
    }
}

/// The checks' gate, held.
pub(super) struct Gate<'a>(Option<MutexGuard<'a, ()>>);

impl Drop for Gate<'_> {
    fn drop(&mut self) {
        // A waiter that times out needs it, and must not be starved by one commit after another.
        if let Some(guard) = self.0.take() {
            primitives::unlock_fair(guard);
        }
    }
}

/// Holds a copy of the state. Its destructor may enter the resource, so the checks do not count
/// the thread as inside while that runs. It must outlive the gate and the queue's lock.
pub(super) struct CopyGuard<'a, V, C: Checks> {
    copy: Option<V>,
    /// Absent if there are no checks, or no destructor.
    record: C::Only<&'a Arc<Record>>,
}

/// A snapshot, and what its load has left over.
pub(super) type CurrentState<'a, T, C> =
    CopyGuard<'a, (<T as Store>::Snapshot<'a>, Vec<<T as Store>::Stale<'a>>), C>;

impl<V, C: Checks> Deref for CopyGuard<'_, V, C> {
    type Target = V;

    #[inline(always)]
    fn deref(&self) -> &V {
        self.copy.as_ref().expect("present until dropped")
    }
}

impl<V, C: Checks> DerefMut for CopyGuard<'_, V, C> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut V {
        self.copy.as_mut().expect("present until dropped")
    }
}

impl<V, C: Checks> Drop for CopyGuard<'_, V, C> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(&record) = self.record.get() {
            context::outside(std::slice::from_ref(record), || self.copy = None);
        }
    }
}

/// What a checked block keeps from its start to its end.
pub(super) struct BlockScope {
    pub(super) entry: BlockEntry,
    _in_block: InBlock,
    /// Last, so that the wakers have been called.
    _after: sched::AfterStep,
}

impl<S: State, T: Store<State = S>, C: Checks> Cas<T, C> {
    #[track_caller]
    pub fn into_state(self) -> S {
        let state = self.store.into_state();
        if let Some(record) = self.checks.record(S::name()) {
            retire(record, &state);
        }
        state
    }

    pub fn mark(&self, report: &str) {
        record::fail_all(&check::report::Violation::repeat(report), self.record());
    }

    #[inline(always)]
    pub(super) fn record(&self) -> Option<&Arc<Record>> {
        self.checks.record(S::name())
    }

    #[inline(always)]
    pub(super) fn load(&self) -> CopyGuard<'_, T::Snapshot<'_>, C> {
        loop {
            match self.store.try_load() {
                Ok(snapshot) => return self.guard_copy(snapshot),
                Err(overtaken) => drop(self.guard_copy(overtaken)),
            }
        }
    }

    pub(super) fn gate(&self) -> Gate<'_> {
        sched::wait_until(&|| !self.gate.is_locked());
        Gate(Some(self.gate.lock()))
    }

    /// As `load`, but runs no destructor until the result is dropped.
    pub(super) fn load_under_lock(&self) -> CurrentState<'_, T, C> {
        let mut stale = Vec::new();
        loop {
            match self.store.try_load() {
                Ok(snapshot) => return self.guard_copy((snapshot, stale)),
                Err(overtaken) => stale.push(overtaken),
            }
        }
    }

    #[inline(always)]
    fn guard_copy<V>(&self, copy: V) -> CopyGuard<'_, V, C> {
        let record = self.record().filter(|_| std::mem::needs_drop::<S>());
        CopyGuard { copy: Some(copy), record: record.map(Maybe::some).unwrap_or_default() }
    }

    /// Runs `look` on the current state, with checked steps kept off it.
    fn with_steps_paused(&self, look: impl FnOnce(&S)) {
        let state;
        let _gate = self.gate();
        state = self.load_under_lock();
        look(&state.0);
    }

    #[inline(always)]
    pub(super) fn intent(site: CallSite) -> Intent {
        Intent { site, waits: false, hold: None, access: Access::Read, deadline: None }
    }

    /// Makes the checks that come before a block. Returns `None` if the thread is inside this resource
    /// already, and is unwinding so that it cannot panic.
    #[inline(always)]
    #[track_caller]
    pub(super) fn open_scope(
        &self,
        intent: Intent,
        would_proceed: &dyn Fn() -> bool,
    ) -> Option<C::Only<BlockScope>> {
        let Some(record) = self.record() else { return Some(Default::default()) };
        let entry =
            BlockEntry::begin(Records::one(Arc::clone(record)), intent, &|| true, would_proceed)?;
        let scope =
            BlockScope { entry, _in_block: InBlock::new(), _after: sched::AfterStep(intent.site) };
        if record.has_pending_checks() {
            self.with_steps_paused(|state| scope.entry.run_pending_checks(&[state]));
            record::repeat_failure(std::slice::from_ref(record));
        }
        Some(Maybe::some(scope))
    }

    /// Runs a writing body until it commits. `None` means that the guard was false.
    #[inline(always)]
    #[track_caller]
    pub(super) fn try_write<R>(
        &self,
        guard: impl Fn(&S) -> bool,
        body: impl Fn(&mut S) -> R,
        entry: Option<&BlockEntry>,
    ) -> Option<R>
    where
        S: Clone,
    {
        let mut failures = 0;
        loop {
            {
                let mut snapshot = self.load();
                if !guard(&snapshot) {
                    return None;
                }
                let mut working = self.guard_copy(snapshot.copy());
                let result = sched::scenario_code(|| body(&mut working));
                match entry {
                    Some(entry) if C::ON => {
                        self.commit_checked(&mut snapshot, &mut working.copy, entry)
                    }
                    _ => {
                        working.copy =
                            working.copy.take().and_then(|copy| snapshot.commit(copy).err())
                    }
                }
                if working.copy.is_none() {
                    self.report_commit(entry);
                    return Some(result);
                }
                // The panic of a discarded copy's destructor belongs to no block.
                if std::mem::needs_drop::<S>() {
                    _ = contain(|| drop(working));
                }
            }
            failures = u32::saturating_add(failures, 1);
            back_off(failures);
        }
    }

    /// Leaves `copy` in place if another commit came first.
    #[track_caller]
    fn commit_checked<'a>(
        &'a self,
        snapshot: &mut T::Snapshot<'a>,
        copy: &mut Option<<T::Snapshot<'a> as Snapshot>::WorkingCopy>,
        entry: &BlockEntry,
    ) {
        if sched::exploring() {
            sched::note(|| "runs the body on a copy".to_owned());
            let objects = &entry.objects();
            sched::stop_or_unwind(&Point { objects, ..Point::new(Action::Commit, entry.site) });
        }
        let gate = self.gate();
        let Some(after) = copy.as_deref().filter(|_| snapshot.is_current()) else {
            return sched::note(|| "commit fails; retries".to_owned());
        };
        let verdict = Step::begin(entry, BlockKind::Writing, &[&**snapshot]).end(&[after]);
        *copy = copy.take().and_then(|copy| snapshot.commit(copy).err());
        drop(gate);
        verdict.unwrap_or_else(|violation| entry.raise(violation));
    }

    /// Runs a `ref` body once, unless the guard is false.
    #[inline(always)]
    #[track_caller]
    pub(super) fn try_read<R>(
        &self,
        guard: impl Fn(&S) -> bool,
        body: impl FnOnce(&S) -> R,
        entry: Option<&BlockEntry>,
    ) -> Option<R> {
        loop {
            let snapshot = self.load();
            if !guard(&snapshot) {
                return None;
            }
            if let Some(entry) = entry.filter(|_| C::ON) {
                let gate = self.gate();
                if !snapshot.is_current() {
                    continue;
                }
                let verdict = Step::read(entry, &[&**snapshot]);
                drop(gate);
                verdict.unwrap_or_else(|violation| entry.raise(violation));
            }
            return Some(sched::scenario_code(|| body(&snapshot)));
        }
    }

    /// Tells the queue of a commit, if anybody waits.
    #[inline(always)]
    fn report_commit(&self, entry: Option<&BlockEntry>) {
        if self.has_waiters.load(Relaxed) {
            self.end_block_in_queue(entry);
        }
    }

    #[cold]
    fn end_block_in_queue(&self, entry: Option<&BlockEntry>) {
        // A checked block is `InBlock` already.
        let _in_block = entry.is_none().then(InBlock::new);
        // Declared first, so that it is dropped after the queue is unlocked.
        let state;
        let mut queue = self.queue.get().lock();
        state = self.load_under_lock();
        queue.end_block(&state.0, BlockKind::Writing);
        self.has_waiters.store(!queue.is_empty(), Relaxed);
    }
}

/// Stays away from the state after a failed commit, so that the winner gets a run of them.
#[cold]
fn back_off(failures: u32) {
    if !primitives::MODEL && !sched::exploring() {
        (0..16 << failures.min(5)).for_each(|_| std::hint::spin_loop());
    }
}

impl<T: Store<State: fmt::Debug>, C> fmt::Debug for Cas<T, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (*self.store.load()).fmt(f)
    }
}

impl<T: Store<State: State>, C: Checks> check::Target for Cas<T, C> {
    fn record(&self) -> Option<&Arc<Record>> {
        self.record()
    }

    fn is_cas(&self) -> bool {
        true
    }

    fn is_free(&self) -> bool {
        true
    }

    fn inspect(&self, _: check::IfBusy, look: &mut dyn FnMut(&dyn State)) {
        self.with_steps_paused(|state| look(state));
    }
}

// SAFETY: the record is this resource's own, and the state's type cannot change since `Cas` is
// invariant in it.
unsafe impl<T: Store<State: State>, C: Checks> check::Resource for Cas<T, C> {
    type State = T::State;
}
