//! Generates scenarios from a list of operations, and judges their results.
//!
//! | child | job |
//! |---|---|
//! | `value` | the results of operations, whatever their types |
//! | `subject` | what is under test, and the calls that can be made on it |
//! | `calls` | follows the calls of one schedule from inside the engine |
//! | `instance` | one instance within one schedule: its calls, its leases, and its end |
//! | `transfer` | brings results back from the process of an instrumented schedule |
//! | `script` | the calls of one generated scenario |
//! | `history` | the calls of one schedule |
//! | `specification` | what the judge asks of a specification |
//! | `oracle` | answers those questions, by making calls one at a time |
//! | `judge` | decides whether a schedule's calls are right |
//! | `any_state` | checks each operation alone against its environment, and that the contracts fit |
//! | `campaign` | explores one script after another, and shrinks the first that fails |

mod any_state;
mod calls;
mod campaign;
mod history;
mod instance;
mod judge;
mod oracle;
mod script;
mod specification;
mod subject;
#[cfg(relyguar_instrumented)]
mod transfer;
mod value;

use crate::backend::{Handle, Overwrite};
use crate::check::State;
use crate::explore::search::Settings;
use crate::explore::{Explorer, Failure, Report, Timeouts};
use crate::sched::Rules;
use campaign::{Budget, Campaign};
use std::any::TypeId;
use std::fmt::{self, Debug};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use subject::{Call, CallKind, Hold, Invoke, OperationId, Side, Subject};
use value::Value;

/// How many random runs check each scenario's exhaustive search. These are few, since scenarios are
/// many.
const EXTRA_RUNS: usize = 3;

/// Makes an instance.
type Make<T> = Arc<dyn Fn() -> T + Send + Sync>;

/// A listed closure, with one of its arguments.
type Run<T> = Arc<dyn Fn(&T, Hold<'_>) -> Box<dyn Value> + Send + Sync>;

/// Tests a concurrent type from a list of its operations, by generating the scenarios. It needs the
/// feature `testing`. [The manual](crate::manual::components) has the whole story.
///
/// ```
/// use relyguar::{Component, prelude::*};
///
/// #[resource]
/// #[derive(Default)]
/// struct Tickets { next: u32 }
///
/// let failure = Component::new(Tickets::default)
///     .op("take", |tickets| {
///         let ticket = with!(tickets, |ref t| t.next);
///         with!(tickets, |t| t.next = ticket + 1);
///         ticket
///     })
///     .try_explore()
///     .unwrap_err();
/// assert!(failure.message().starts_with("not linearizable"));
/// ```
///
/// A scenario is a few calls on one thread, then two or three threads of calls, then a few more.
/// In each of its schedules:
///
/// 1. No contract is broken, and nothing panics.
/// 2. The calls could have happened one at a time: in some order, they give the same results on the
///    [specification](Self::refines). A call that returned before another began comes first in that
///    order.
/// 3. A call only stays blocked if it would also block on the specification, after such an order.
///    The constructor and the destructor never stay blocked.
///
/// A schedule is dropped if a listed closure starts by calling a function whose `requires` is
/// false, and would also be false after such an order. An operation whose own `rely` allows no
/// second caller becomes [exclusive](Self::exclusive). The report [warns](Report::warnings) of
/// anything else that was let pass without being judged.
#[must_use]
pub struct Component<T> {
    make: Make<T>,
    specification: Option<Make<T>>,
    /// The names of the listed operations.
    operations: Vec<String>,
    /// A call for each argument of each operation, with the closure that makes it.
    calls: Vec<(Call, Run<T>)>,
    /// The groups of operations that only one thread may call, by name.
    exclusive: Vec<Vec<String>>,
    /// The resources that `any_state` has named.
    resources: Vec<Arc<dyn any_state::Named<T>>>,
    contracts_only: bool,
    non_blocking: bool,
    max_scenarios: Option<usize>,
    explorer: Explorer,
}

impl<T: Sync + 'static> Component<T> {
    /// Starts the test of a type. `make` builds an instance at the start of each schedule, and must
    /// give the same state each time. See [`Component`] for an example.
    pub fn new(make: impl Fn() -> T + Send + Sync + 'static) -> Self {
        Self {
            make: Arc::new(make),
            specification: None,
            operations: Vec::new(),
            calls: Vec::new(),
            exclusive: Vec::new(),
            resources: Vec::new(),
            contracts_only: false,
            non_blocking: false,
            max_scenarios: None,
            explorer: Explorer::new(),
        }
    }

    /// Lists an operation. An async operation is listed through
    /// [`block_on`](crate::task::block_on). See [`Component`] for an example.
    pub fn op<R>(
        mut self,
        name: impl Into<String>,
        call: impl Fn(&T) -> R + Send + Sync + 'static,
    ) -> Self
    where
        R: PartialEq + Debug + Send + 'static,
    {
        self.operations.push(name.into());
        let run: Run<T> = Arc::new(move |component, _| Box::new(call(component)));
        self.add::<R>(CallKind::Plain, "", run);
        self
    }

    /// Lists an operation that takes one of `arguments`. Two or three arguments are best, so that
    /// calls often use the same key. List the simplest first, since a failure is shrunk towards the
    /// first ones.
    ///
    /// ```
    /// use relyguar::{Component, sync::Mutex};
    /// use std::collections::BTreeMap;
    ///
    /// Component::new(|| Mutex::new(BTreeMap::new()))
    ///     .op_with("insert", [('a', 1), ('a', 2), ('b', 1)], |map, (key, value)| {
    ///         map.lock().unwrap().insert(key, value)
    ///     })
    ///     .op_with("remove", ['a', 'b'], |map, key| map.lock().unwrap().remove(&key))
    ///     .max_scenarios(20)
    ///     .explore();
    /// ```
    pub fn op_with<A, R>(
        mut self,
        name: impl Into<String>,
        arguments: impl IntoIterator<Item = A>,
        call: impl Fn(&T, A) -> R + Send + Sync + 'static,
    ) -> Self
    where
        A: Clone + Debug + Send + Sync + 'static,
        R: PartialEq + Debug + Send + 'static,
    {
        self.operations.push(name.into());
        let call = Arc::new(call);
        for argument in arguments {
            let shown = show_argument(&argument);
            let call = Arc::clone(&call);
            let run: Run<T> =
                Arc::new(move |component, _| Box::new(call(component, argument.clone())));
            self.add::<R>(CallKind::Plain, &shown, run);
        }
        self
    }

    /// Lists an operation that takes something and later gives it back, as with a pool or a lock.
    ///
    /// ```
    /// use relyguar::{Component, sync::Mutex};
    ///
    /// Component::new(|| Mutex::new(0))
    ///     .lease("lock", |count, hold| {
    ///         let mut count = count.lock().unwrap();
    ///         *count += 1;
    ///         hold(*count) // other calls happen here; then the `MutexGuard` is dropped
    ///     })
    ///     .max_scenarios(10)
    ///     .explore();
    /// ```
    ///
    /// The closure counts as two calls. The first call ends at `hold`, whose argument is its
    /// result. The second call, the *release*, runs from the return of `hold` to the end of the
    /// closure. In between, any thread may make other calls. The calls of the lease's own thread
    /// run inside `hold`.
    ///
    /// A closure that returns without calling `hold`, as after a failed `try_lock`, is one call
    /// that got nothing. Calling `hold` twice, or inside a block, is an error. For an async
    /// operation, call [`block_on`](crate::task::block_on) before `hold`, and again after `hold` if
    /// the release is async.
    pub fn lease<R>(
        mut self,
        name: impl Into<String>,
        call: impl Fn(&T, &dyn Fn(R)) + Send + Sync + 'static,
    ) -> Self
    where
        R: PartialEq + Debug + Send + 'static,
    {
        self.operations.push(name.into());
        self.add_lease("", call);
        self
    }

    /// Lists a [lease](Self::lease) that takes one of `arguments`, as [`op_with`](Self::op_with)
    /// does.
    ///
    /// ```
    /// use relyguar::{Component, sync::Mutex};
    ///
    /// Component::new(|| [Mutex::new(()), Mutex::new(())])
    ///     .lease_with("try_lock", [0, 1], |locks, index, hold| {
    ///         if let Ok(_locked) = locks[index].try_lock() {
    ///             hold(())
    ///         }
    ///     })
    ///     .max_scenarios(10)
    ///     .explore();
    /// ```
    pub fn lease_with<A, R>(
        mut self,
        name: impl Into<String>,
        arguments: impl IntoIterator<Item = A>,
        call: impl Fn(&T, A, &dyn Fn(R)) + Send + Sync + 'static,
    ) -> Self
    where
        A: Clone + Debug + Send + Sync + 'static,
        R: PartialEq + Debug + Send + 'static,
    {
        self.operations.push(name.into());
        let call = Arc::new(call);
        for argument in arguments {
            let shown = show_argument(&argument);
            let call = Arc::clone(&call);
            self.add_lease(&shown, move |component, hold| call(component, argument.clone(), hold));
        }
        self
    }

    /// Adds a call of the lease that was listed last.
    fn add_lease<R: Value>(
        &mut self,
        argument: &str,
        call: impl Fn(&T, &dyn Fn(R)) + Send + Sync + 'static,
    ) {
        let name = self.operations.last().expect("the lease has been listed").clone();
        let run: Run<T> = Arc::new(move |component, hold| {
            instance::run_lease(&name, hold, &|hold| {
                call(component, &|result| hold(Box::new(result)));
            })
        });
        self.add::<R>(CallKind::Lease, argument, run);
    }

    /// Adds a call of the operation that was listed last. `R` is the type of its result.
    fn add<R: 'static>(&mut self, kind: CallKind, argument: &str, run: Run<T>) {
        let operation = self.operations.len() - 1;
        let label = format!("{}({argument})", self.operations[operation]);
        let has_result = TypeId::of::<R>() != TypeId::of::<()>();
        self.calls.push((Call { operation, label, has_result, kind }, run));
    }

    /// Sets the specification: a simpler value of the same type, such as a `Box<dyn Stack>`, whose
    /// calls are only made one at a time. By default it is the component itself.
    ///
    /// The specification's `requires` say which scenarios are legal. Its relies make no operation
    /// exclusive, so if the component needs a single writer, say that with
    /// [`exclusive`](Self::exclusive).
    ///
    /// If a function of the specification has a `terminates_if`, the component
    /// [must keep it too](crate::manual::components#termination).
    ///
    /// ```
    /// use relyguar::Component;
    /// use relyguar::sync::{Mutex, atomic::{AtomicU32, Ordering::SeqCst}};
    ///
    /// type Tickets = Box<dyn Fn() -> u32 + Sync>;
    ///
    /// fn obvious() -> Tickets {
    ///     let last = Mutex::new(0);
    ///     Box::new(move || last.lock().map(|mut last| { *last += 1; *last }).unwrap())
    /// }
    ///
    /// fn off_by_one() -> Tickets {
    ///     let last = AtomicU32::new(0);
    ///     Box::new(move || last.fetch_add(1, SeqCst))
    /// }
    ///
    /// let component = Component::new(off_by_one).op("take", |take| take()).max_scenarios(5);
    /// assert!(component.try_explore().is_ok());
    /// assert!(component.refines(obvious).try_explore().is_err());
    /// ```
    pub fn refines(self, specification: impl Fn() -> T + Send + Sync + 'static) -> Self {
        Self { specification: Some(Arc::new(specification)), ..self }
    }

    /// Checks each operation alone, against every environment that its `rely` allows, and checks
    /// that each operation's `guar` implies the others' relies. Then any number of threads can call
    /// them.
    ///
    /// `target` returns one of the component's resources, or an `Arc` or a `Box` of it. `state`
    /// builds the states to try, with [`choose`](crate::choose). Those that break the invariant are
    /// skipped. Repeat the call for each resource. Both checks come before the generated scenarios,
    /// and [the manual](crate::manual::environments) describes them.
    ///
    /// ```
    /// use relyguar::{Component, choose, prelude::*};
    ///
    /// #[resource]
    /// #[derive(Default)]
    /// struct Stock { n: u32 }
    ///
    /// impl Stock {
    ///     #[requires(|s| s.n > 0)]
    ///     #[rely(|s| s.n + 1 >= old(s.n))] // too weak: it lets others take the last one
    ///     fn take(&self) {
    ///         with!(self, |s| s.n -= 1)
    ///     }
    /// }
    ///
    /// let failure = Component::new(Stock::default)
    ///     .op("take", Stock::take)
    ///     .any_state(|stock| stock, || StockState { n: choose(0..=3) })
    ///     .try_explore()
    ///     .unwrap_err();
    /// assert!(failure.message().contains("is not stable"));
    /// ```
    pub fn any_state<R, S>(
        mut self,
        target: impl Fn(&T) -> &R + Send + Sync + 'static,
        state: impl Fn() -> S + Send + Sync + 'static,
    ) -> Self
    where
        R: Handle<Backend: Overwrite<State = S>> + 'static,
        S: State + 'static,
    {
        self.resources.push(any_state::named(target, state));
        self
    }

    /// Lets only one of a scenario's threads call these operations, so that they never overlap.
    ///
    /// ```
    /// use relyguar::Component;
    /// use relyguar::sync::atomic::{AtomicU32, Ordering::SeqCst};
    ///
    /// let component = Component::new(AtomicU32::default)
    ///     .op("add", |count| count.store(count.load(SeqCst) + 1, SeqCst))
    ///     .op("get", |count| count.load(SeqCst))
    ///     .max_scenarios(20);
    /// assert!(component.try_explore().is_err());
    /// assert!(component.exclusive(["add"]).try_explore().is_ok());
    /// ```
    pub fn exclusive(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.exclusive.push(names.into_iter().map(|name| name.as_ref().to_owned()).collect());
        self
    }

    /// Checks only contracts and panics, for operations that are not atomic, such as a barrier's.
    /// The report warns of calls that stayed blocked.
    ///
    /// ```
    /// use relyguar::{Component, prelude::*};
    ///
    /// #[resource(invariant = |r| r.inside >= 0)]
    /// #[derive(Default)]
    /// struct Room { inside: i32 }
    ///
    /// // `visit` tells how many were inside. If the calls are made one at a time, that is always one.
    /// let component = Component::new(Room::default)
    ///     .op("visit", |room| {
    ///         let crowd = with!(room, |r| { r.inside += 1; r.inside });
    ///         with!(room, |r| r.inside -= 1);
    ///         crowd
    ///     })
    ///     .max_scenarios(5);
    /// assert!(component.try_explore().is_err());
    /// assert!(component.contracts_only().try_explore().is_ok());
    /// ```
    pub fn contracts_only(self) -> Self {
        Self { contracts_only: true, ..self }
    }

    /// Demands that every call returns when it is left to run alone, wherever the other threads
    /// have stopped. A retry loop passes, and a lock fails. Time passes while the others have
    /// stopped, so this implies [`Timeouts::Anywhere`].
    ///
    /// ```
    /// use relyguar::Component;
    /// use relyguar::sync::{Mutex, atomic::{AtomicU32, Ordering::SeqCst}};
    ///
    /// let retrying = Component::new(AtomicU32::default)
    ///     .op("add", |count| count.fetch_update(SeqCst, SeqCst, |count| count.checked_add(1)));
    /// assert!(retrying.non_blocking().max_scenarios(5).try_explore().is_ok());
    ///
    /// let locking = Component::new(|| Mutex::new(0)).op("add", |count| *count.lock().unwrap() += 1);
    /// assert!(locking.non_blocking().try_explore().is_err());
    /// ```
    pub fn non_blocking(self) -> Self {
        Self { non_blocking: true, ..self }
    }

    /// Sets how many scenarios to explore, at least one. By default it is 300, or as many as fit
    /// into 1.6 million steps. See [`explorer`](Self::explorer) for an example.
    pub fn max_scenarios(self, scenarios: usize) -> Self {
        Self { max_scenarios: Some(scenarios.max(1)), ..self }
    }

    /// Sets how each scenario is explored. Unless `explorer` says otherwise, a scenario gets at
    /// most 190 schedules, and [`Timeouts::WhenIdle`].
    ///
    /// ```
    /// use relyguar::{Component, Explorer, sync::Mutex};
    ///
    /// let report = Component::new(|| Mutex::new(0))
    ///     .op("add", |count| *count.lock().unwrap() += 1)
    ///     .explorer(Explorer::new().seed(7).max_schedules(10))
    ///     .max_scenarios(5)
    ///     .explore();
    /// assert_eq!(report.scenarios(), 5);
    /// assert!(report.schedules() <= 50);
    /// ```
    pub fn explorer(self, explorer: Explorer) -> Self {
        Self { explorer, ..self }
    }

    /// Explores the scenarios. It prints the report's [warnings](Report::warnings), and names the
    /// operations that have become exclusive. See [`op_with`](Self::op_with) for an example.
    ///
    /// # Panics
    ///
    /// With the text of the [`Failure`], if a schedule fails.
    #[track_caller]
    pub fn explore(&self) -> Report {
        let report = Report::announce(self.try_explore());
        for name in report.exclusive() {
            if !self.exclusive.iter().flatten().any(|declared| declared == name) {
                eprintln!(
                    "relyguar: note: only one thread called `{name}`, because a second caller breaks its `rely`"
                );
            }
        }
        report
    }

    /// Explores the scenarios as [`explore`](Self::explore) does, but prints nothing and returns
    /// the failure. See [`Component`] for an example.
    ///
    /// # Errors
    ///
    /// If a schedule fails, or the component cannot be explored as it is listed.
    pub fn try_explore(&self) -> Result<Report, Failure> {
        let exclusive = self.validate().map_err(Failure::without_schedule)?;
        // Zero stands for a number of schedules that the user has not set.
        let mut settings = self.explorer.settings(0)?;
        let schedules = Some(settings.max_schedules).filter(|schedules| *schedules > 0);
        let budget = Budget { scenarios: self.max_scenarios, schedules };
        settings.max_schedules = budget.most_schedules();
        if self.non_blocking {
            settings.rules |= Rules::NON_BLOCKING | Rules::HOLDS | Rules::QUEUES;
            settings.timeouts = Some(Timeouts::Anywhere);
        }
        let timeouts = settings.timeouts.or(Some(Timeouts::WhenIdle));
        let settings =
            Settings { timeouts, extra_runs: EXTRA_RUNS, is_one_of_many: true, ..settings };
        Campaign::new(self.subject(), settings, exclusive).run(budget, self.named_resources())
    }

    /// Checks that the operations and options are listed properly. Returns the exclusive groups.
    fn validate(&self) -> Result<Vec<Vec<OperationId>>, String> {
        let position = |name: &String| self.operations.iter().position(|known| known == name);
        if self.operations.is_empty() {
            return Err(
                "the component has no operations\n  help: list them with `op` and `op_with`"
                    .to_owned(),
            );
        }
        for (index, name) in self.operations.iter().enumerate() {
            if position(name) != Some(index) {
                return Err(format!(
                    "the operation `{name}` is listed twice\n  help: give each a name of its own"
                ));
            }
            if self.calls.iter().all(|(call, _)| call.operation != index) {
                return Err(format!(
                    "the operation `{name}` has no arguments\n  help: give it at least one, or list it with `op` or `lease`"
                ));
            }
        }
        if self.contracts_only && self.specification.is_some() {
            return Err("`contracts_only` skips the comparison that `refines` asks for\n  help: remove one of the two".to_owned());
        }
        let known = |name: &String| {
            position(name).ok_or_else(|| {
                let names = self.operations.join("`, `");
                format!("`exclusive` names an unknown operation, `{name}`\n  help: the operations are `{names}`")
            })
        };
        self.exclusive.iter().map(|group| group.iter().map(known).collect()).collect()
    }

    fn named_resources(&self) -> Option<any_state::Resources> {
        if self.resources.is_empty() {
            return None;
        }
        let (make, resources) = (Arc::clone(&self.make), self.resources.clone());
        let runs: Vec<Run<T>> = self.calls.iter().map(|(_, run)| Arc::clone(run)).collect();
        let must_leak = AtomicBool::new(false);
        Some(any_state::Resources {
            builders: resources.iter().map(|resource| Arc::clone(resource) as _).collect(),
            instantiate: Box::new(move |calls| {
                instance::lend(make(), &must_leak, |instance| {
                    let bound: Vec<_> =
                        resources.iter().map(|named| named.bind(instance)).collect();
                    calls(&bound, &|call, hold| runs[call](instance, hold));
                });
            }),
        })
    }

    /// The component with its type erased.
    fn subject(&self) -> Subject {
        let (calls, runs): (Vec<Call>, Vec<Run<T>>) = self.calls.iter().cloned().unzip();
        let component = Arc::clone(&self.make);
        let specification = Arc::clone(self.specification.as_ref().unwrap_or(&self.make));
        let must_leak = AtomicBool::new(false);
        Subject {
            operations: self.operations.clone(),
            calls: subject::with_parts_of_leases(calls),
            instantiate: Box::new(move |side, calls: &dyn Fn(Invoke<'_>)| {
                let instance = match side {
                    Side::Component => component(),
                    Side::Specification => specification(),
                };
                instance::lend(instance, &must_leak, |instance| {
                    calls(&|call, hold| runs[call](instance, hold))
                });
            }),
            refines: self.specification.is_some(),
            contracts_only: self.contracts_only,
        }
    }
}

/// The text between the parentheses of a call's label. A tuple stands for several arguments.
fn show_argument<A: Debug>(argument: &A) -> String {
    let shown = format!("{argument:?}");
    let is_tuple = std::any::type_name::<A>().starts_with('(');
    match shown.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
        Some(fields) if is_tuple => fields.to_owned(),
        _ => shown,
    }
}

impl<T> Debug for Component<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Component").field("operations", &self.operations).finish_non_exhaustive()
    }
}
