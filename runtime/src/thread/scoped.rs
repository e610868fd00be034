//! Scopes: threads that borrow, share their operations, and pass their panics on.

use super::native::{Native, Packet, ThreadBody, ThreadHandle, is_too_late, resume, run};
use crate::check::progress::BlockedThread;
use crate::check::resource::context::ScopeFailures;
use crate::check::resource::context::{self, Context, Contracts, Holdings};
use crate::check::resource::environment::{self, LentEnvironment};
use crate::sched::{self, Action, CallSite, Event, FailureKind, Joined, ObjectId, Point, Rules};
use crate::unwind;
use parking_lot::{Condvar, Mutex};
use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{Location, RefUnwindSafe};
use std::sync::Arc;
use std::thread::{Builder, Result, Thread};
use std::time::Instant;

type Payload = Box<dyn Any + Send>;

/// Runs `f`, which may start threads that borrow, and waits for them, as [`std::thread::scope`]
/// does.
///
/// # Panics
///
/// With the payload of the first panic, in `f` or in a thread that was not joined by hand.
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// #[derive(Default)]
/// struct Counter { count: u32 }
///
/// let counter = Counter::default();
/// relyguar::thread::scope(|s| {
///     s.spawn(|| with!(counter, |c| c.count += 1));
///     s.spawn(|| with!(counter, |c| c.count += 1));
/// });
/// assert_eq!(counter.into_state().count, 2);
/// ```
#[track_caller]
pub fn scope<'env, F, T>(f: F) -> T
where
    F: for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T,
{
    if let Some(scheduler) = sched::current() {
        scheduler.require_own_thread();
    }
    let (contracts, mut held, outer) = context::with(|context| {
        (context.contracts.clone(), context.held.clone(), context.scope.clone())
    });
    held.retain(|held| held.hold.is_some() || held.inherited);
    for held in held.iter_mut() {
        held.hold = None;
        held.inherited = true;
    }
    let failures = Arc::new(ScopeFailures { outer: outer.clone(), reports: Mutex::default() });
    context::with(|context| context.scope = Some(Arc::clone(&failures)));
    let shared = Arc::new(ScopeState {
        contracts,
        held,
        failures,
        environment: environment::current(),
        roster: Mutex::default(),
        all_done: Condvar::new(),
    });
    let scope = Scope { shared, scope: PhantomData, env: PhantomData };
    let site = Location::caller();
    let mut result = None;
    // The threads' borrows depend on the join.
    unwind::forbid(|| {
        match run(|| f(&scope)) {
            Ok(value) => result = Some(value),
            Err(panic) => scope.shared.record(BODY, panic),
        }
        scope.shared.join_all(site);
    });
    context::with(|context| context.scope = outer);
    match (scope.shared.first_panic(), result) {
        (None, Some(result)) => result,
        (panic, _) => resume(panic.expect("the body's panic was recorded")),
    }
}

/// Starts threads that may borrow from outside it. Made by [`scope`], which has an example.
pub struct Scope<'scope, 'env: 'scope> {
    shared: Arc<ScopeState>,
    scope: PhantomData<&'scope mut &'scope ()>,
    env: PhantomData<&'env mut &'env ()>,
}

impl RefUnwindSafe for Scope<'_, '_> {}

impl<'scope> Scope<'scope, '_> {
    /// Starts a thread that ends within the scope, as [`std::thread::Scope::spawn`] does.
    /// See [`scope`] for an example.
    #[track_caller]
    pub fn spawn<F, T>(&'scope self, f: F) -> ScopedJoinHandle<'scope, T>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        self.spawn_with(Builder::new(), f).expect("failed to spawn thread")
    }

    #[track_caller]
    pub(super) fn spawn_with<F, T>(
        &'scope self,
        builder: Builder,
        f: F,
    ) -> std::io::Result<ScopedJoinHandle<'scope, T>>
    where
        F: FnOnce() -> T + Send + 'scope,
        T: Send + 'scope,
    {
        let _runtime = sched::runtime_code();
        if is_too_late() {
            return Ok(ScopedJoinHandle {
                handle: ThreadHandle::unstarted(f),
                shared: &self.shared,
                number: BODY,
            });
        }
        let packet = Arc::new(Packet::default());
        let theirs = Arc::clone(&packet);
        let shared = &self.shared;
        let membership = Membership::enrol(shared);
        let number = membership.number;
        let work: Box<dyn FnOnce() + Send + 'scope> = Box::new(move || match run(f) {
            Ok(value) => theirs.finish(Some(Ok(value))),
            Err(panic) => {
                shared.record(number, panic);
                theirs.finish(None);
            }
        });
        // SAFETY: only the lifetime changes. `scope` waits until `membership` is dropped, and
        // `ScopedBody` drops that after the closure and all that it owned, whether or not it ran.
        let work =
            unsafe { std::mem::transmute::<Box<dyn FnOnce() + Send + 'scope>, ThreadBody>(work) };
        let scoped = ScopedBody { work, membership };
        let native = Native::start(builder, Box::new(move || scoped.run()), Location::caller())?;
        if let Native::Explored { id, .. } = native {
            shared.roster.lock().explored.push(id);
        }
        Ok(ScopedJoinHandle { handle: ThreadHandle { native, packet }, shared, number })
    }
}

/// What a scoped thread runs. The fields are dropped in order, so the scope outlasts the closure.
struct ScopedBody {
    work: ThreadBody,
    membership: Membership,
}

impl ScopedBody {
    fn run(self) {
        let Self { membership, work } = self;
        let shared = &membership.shared;
        let contracts = shared.contracts.clone();
        let scope = Some(Arc::clone(&shared.failures));
        let outside = context::replace(Context { contracts, held: shared.held.clone(), scope });
        // SAFETY: `scope` got the environment, and waits for this work.
        let outcome = unsafe { environment::inherit(shared.environment, || run(work)) };
        // The work catches its own panics, so this is one from dropping its result.
        if let Err(panic) = outcome {
            shared.record(membership.number, panic);
        }
        context::replace(outside);
    }
}

/// The number under which a panic of the scope's own closure is recorded.
const BODY: usize = 0;

/// What a scope shares with its threads.
struct ScopeState {
    /// The contracts of the operations that the scope is inside. Its threads' steps are their own.
    contracts: Contracts,
    /// The `lock` blocks that the scope is inside. They last as long as its threads, which so count
    /// as inside them too.
    held: Holdings,
    failures: Arc<ScopeFailures>,
    environment: Option<LentEnvironment>,
    roster: Mutex<Roster>,
    all_done: Condvar,
}

/// A scope's threads, which are numbered from 1 as they start.
#[derive(Default)]
struct Roster {
    started: usize,
    running: usize,
    /// The threads' ids, in a scenario.
    explored: Vec<sched::ThreadId>,
    /// Each panic that has not been joined, with its thread's number, oldest first.
    panics: Vec<(usize, Payload)>,
    /// The first violation that was joined by hand.
    joined_violation: Option<String>,
}

impl ScopeState {
    /// Keeps the panic that has ended the thread with this `number`.
    fn record(&self, number: usize, panic: Payload) {
        // The first panic is the one that is resumed, so the order of two matters.
        if sched::has_rule(Rules::EDGES) {
            let objects = &[ObjectId::YIELDS];
            sched::stop_unless_version_1(&Point {
                objects,
                ..Point::new(Action::Edge, Location::caller())
            });
        }
        let mut roster = self.roster.lock();
        if !roster.panics.is_empty() {
            sched::notify(Event::Needs(Rules::EDGES));
        }
        let text = unwind::message(&*panic);
        let violation = (FailureKind::of_message(text) != FailureKind::Panic).then_some(text);
        // `join().unwrap()` panics with a message that hides the report.
        let hidden = roster.joined_violation.take_if(|_| number == BODY && violation.is_none());
        if let Some(report) = violation.or(hidden.as_deref()) {
            self.failures.reports.lock().push((number, report.to_owned(), Instant::now()));
        }
        if let Some(report) = hidden {
            roster.panics.push((number, Box::new(report)));
        }
        roster.panics.push((number, panic));
    }

    /// Takes the panic of a thread that has been joined by hand.
    fn take_panic(&self, number: usize) -> Payload {
        let mut roster = self.roster.lock();
        let mut reports = self.failures.reports.lock();
        let report = reports.extract_if(.., |(known, ..)| *known == number).next();
        roster.joined_violation =
            roster.joined_violation.take().or(report.map(|(_, report, _)| report));
        let index = roster.panics.iter().position(|(known, _)| *known == number);
        roster.panics.remove(index.expect("a thread without a result has panicked")).1
    }

    fn first_panic(&self) -> Option<Payload> {
        std::mem::take(&mut self.roster.lock().panics).into_iter().next().map(|(_, panic)| panic)
    }

    fn join_all(&self, site: CallSite) {
        let _idle = BlockedThread::begin();
        if let Some(scheduler) = sched::current() {
            let done = &|| self.roster.lock().running == 0;
            scheduler.stop_at(&Point { free: done, ..Point::new(Action::Join, site) });
            for &thread in &self.roster.lock().explored {
                scheduler.joined(thread, Joined::Closure);
            }
        }
        self.all_done.wait_while(&mut self.roster.lock(), |roster| roster.running > 0);
    }
}

/// One thread's place in a scope. While it lives, the scope stays open, and its operations count as
/// busy.
struct Membership {
    shared: Arc<ScopeState>,
    number: usize,
}

impl Membership {
    fn enrol(shared: &Arc<ScopeState>) -> Self {
        for contract in shared.contracts.iter() {
            contract.add_busy_thread();
        }
        let mut roster = shared.roster.lock();
        roster.running += 1;
        roster.started += 1;
        Self { shared: Arc::clone(shared), number: roster.started }
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        for contract in self.shared.contracts.iter() {
            contract.remove_busy_thread();
        }
        let mut roster = self.shared.roster.lock();
        roster.running -= 1;
        if roster.running == 0 {
            self.shared.all_done.notify_all();
        }
    }
}

/// The right to join a thread started by [`Scope::spawn`]. See [`scope`] for an example.
pub struct ScopedJoinHandle<'scope, T> {
    handle: ThreadHandle<T>,
    shared: &'scope ScopeState,
    number: usize,
}

impl<T> ScopedJoinHandle<'_, T> {
    /// Waits for the thread to end. See [std's example](std::thread::ScopedJoinHandle::join).
    ///
    /// # Errors
    ///
    /// The payload, if the thread panicked. The scope then does not resume it.
    #[track_caller]
    pub fn join(self) -> Result<T> {
        self.handle
            .join(Location::caller())
            .unwrap_or_else(|| Err(self.shared.take_panic(self.number)))
    }

    /// Whether the thread's closure has ended. See the [example](crate::thread::JoinHandle).
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        self.handle.is_finished(Location::caller())
    }

    /// The thread's handle, which has its name and id.
    /// See the [example](crate::thread::JoinHandle).
    pub fn thread(&self) -> &Thread {
        self.handle.thread()
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for ScopedJoinHandle<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopedJoinHandle").finish_non_exhaustive()
    }
}
