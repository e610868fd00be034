//! The macros, documented here so that their examples can run.

/// Turns a struct or an enum into shared state that can only be reached inside blocks.
///
/// `struct Queue` becomes two types. `QueueState` is the struct as written. `Queue` is the handle
/// that threads share: it has `const fn from_state`, `into_state` and `From<QueueState>`, and
/// `Default` and `Debug` if the struct derives them. Put this attribute above any `#[derive]`.
/// An enum's variants belong to its state, as in `LinkState::Down`.
///
/// The option `invariant` states what must hold after every block, and `backend` chooses between
/// `lock`, `rwlock` and `cas`. The reference has
/// [all the options](crate::manual::reference#options-of-a-resource).
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource(invariant = |p| p.free <= p.size)]
/// struct Permits { free: u32, size: u32 }
///
/// static PERMITS: Permits = Permits::from_state(PermitsState { free: 4, size: 4 });
///
/// with!(PERMITS, |p| p.free -= 1);
/// assert_eq!(with!(PERMITS, |ref p| p.free), 3);
/// ```
pub use relyguar_macros::resource;

/// Runs a closure on a resource's state as one atomic step, and yields its value.
///
/// The target is anything that derefs to a resource. `|s|` gets `&mut State`, and `|ref s|` gets
/// `&State`. A tuple of `lock` or `rwlock` resources is taken in one step, which cannot deadlock in
/// whatever order they are named. A panic releases the resource, and there is no poisoning.
///
/// In place of a closure, every block takes a function's path, or statements that end in a closure.
/// Those statements run before the resource is taken. The reference has
/// [every form of block](crate::manual::reference#blocks).
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// #[derive(Default)]
/// struct Account { balance: i64 }
///
/// let (from, to) = (Account::default(), Account::default());
/// with!(from, |a| a.balance += 10);
/// with!((from, to), |a, b| {
///     a.balance -= 3;
///     b.balance += 3;
/// });
/// assert_eq!(with!(to, |ref a| a.balance), 3);
/// ```
pub use relyguar_macros::with;

/// [`with!`](crate::with) that gives up if the resource is taken, as `try_lock` does.
///
/// It yields `Some` of the closure's value, or `None` at once. It never waits, so it may stand inside
/// another block, and adds nothing to the lock order. On a `cas` resource it always runs.
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// #[derive(Default)]
/// struct Stats { hits: u32 }
///
/// let stats = Stats::default();
/// assert_eq!(try_with!(stats, |s| s.hits += 1), Some(()));
/// assert_eq!(with!(stats, |_| try_with!(stats, |ref s| s.hits)), None);
/// ```
pub use relyguar_macros::try_with;

/// Waits until a condition, the *guard*, is true, and then runs a body in that same state as one
/// atomic step.
///
/// There is no notify: the thread that ends a writing block tests the waiters' guards. So a guard is
/// `Fn + Sync`, and must depend only on the state and on what it captures. This macro blocks the
/// thread. In async code, use [`with_async!`](crate::with_async).
///
/// The [options](crate::manual::reference#options-of-a-wait) `timeout`, `deadline` and `order = fifo`
/// follow the body. With a `timeout` or a `deadline` the block yields `Result<_, TimedOut>`. In a
/// function with a [`terminates_if`](crate::terminates_if), the guard
/// [can be left out](crate::manual::reference#leaving-the-guard-out).
///
/// ```
/// use relyguar::{TimedOut, prelude::*};
/// use std::time::Duration;
///
/// #[resource]
/// #[derive(Default)]
/// struct Slot { value: Option<u32> }
///
/// let slot = Slot::default();
/// let tried = with_await!(slot, |s| s.value.is_some(), |s| s.value.take(), timeout = Duration::ZERO);
/// assert_eq!(tried, Err(TimedOut));
///
/// relyguar::thread::scope(|s| {
///     s.spawn(|| with!(slot, |s| s.value = Some(7)));
///     assert_eq!(with_await!(slot, |s| s.value.is_some(), |s| s.value.take()), Some(7));
/// });
/// ```
pub use relyguar_macros::with_await;

/// [`with_await!`](crate::with_await) as a future, for any executor.
///
/// It needs no feature, and takes the same options. Its timeouts need no runtime.
///
/// It is cancellation safe: if the future is dropped before it completes, the body has not run.
///
/// The body may borrow, but the guard owns what it names: it is a `move` closure, and must be
/// `Send + Sync + 'static`. So [clone first](crate::manual::reference#async) what the guard needs of a
/// borrowed value.
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// struct Permits { free: u32 }
///
/// async fn acquire(permits: &Permits, count: u32) {
///     with_async!(permits, |p| p.free >= count, |p| p.free -= count).await
/// }
///
/// let permits = Permits::from_state(PermitsState { free: 3 });
/// pollster::block_on(acquire(&permits, 2));
/// assert_eq!(permits.into_state().free, 1);
/// ```
pub use relyguar_macros::with_async;

/// What a function needs of its caller.
///
/// Like every contract, it is checked in a [checked build](crate::manual::testing#when-checks-are-on),
/// where a violation panics. In other builds it is only type-checked.
///
/// A plain expression is checked at the call. A closure over the state is checked at the call, and
/// again after each step of another thread until the function's first block. So other threads must
/// not make the closure false before the function can act on it.
///
/// ```should_panic
/// use relyguar::prelude::*;
///
/// #[resource]
/// #[derive(Default)]
/// struct Account { balance: u32 }
///
/// impl Account {
///     #[requires(amount > 0)]
///     #[requires(|a| a.balance >= amount)]
///     fn withdraw(&self, amount: u32) {
///         with!(self, |a| a.balance -= amount)
///     }
/// }
///
/// Account::default().withdraw(5); // precondition violated
/// ```
pub use relyguar_macros::requires;

/// What a function assumes of every step that other threads make while it runs.
///
/// A step is one run of a block. In the clause, the closure's parameter is the state after the step,
/// `old(e)` is a clone of `e` from before the step, and `unchanged(e)` is `e == old(e)`. The resource
/// is `self`, unless another is named first, as in `#[rely(self.queue, |q| ..)]`.
///
/// In a [checked build](crate::manual::testing#when-checks-are-on), the thread whose step breaks the
/// clause panics. The tutorial shows
/// [such a report](crate::manual::tutorial#say-what-it-assumes-of-other-threads).
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// #[derive(Default)]
/// struct Clock { now: u64 }
///
/// #[rely(clock, |c| c.now >= old(c.now))]
/// fn wait_until(clock: &Clock, time: u64) {
///     with_await!(clock, |c| c.now >= time, |ref _c| {})
/// }
///
/// let clock = Clock::default();
/// relyguar::thread::scope(|s| {
///     s.spawn(|| wait_until(&clock, 2));
///     (0..2).for_each(|_| with!(clock, |c| c.now += 1));
/// });
/// ```
pub use relyguar_macros::rely;

/// What a function promises about every step that it makes, in its callees too.
///
/// It is written like a [`rely`](crate::rely), but may also be about a tuple of resources. It must be
/// true of a step that changes nothing.
///
/// In a [checked build](crate::manual::testing#when-checks-are-on), a step that breaks the clause
/// panics. The tutorial shows
/// [such a report](crate::manual::tutorial#say-what-it-promises-other-threads).
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// struct Account { balance: i64 }
///
/// #[guar((from, to), |a, b| unchanged(a.balance + b.balance))]
/// fn transfer(from: &Account, to: &Account, amount: i64) {
///     with!((from, to), |a, b| (a.balance, b.balance) = (a.balance - amount, b.balance + amount))
/// }
///
/// let [a, b] = [5, 0].map(|balance| Account::from_state(AccountState { balance }));
/// transfer(&a, &b, 2);
/// assert_eq!(b.into_state().balance, 2);
/// ```
pub use relyguar_macros::guar;

/// The effect that a function has, in one atomic step.
///
/// `old(e)` is a clone of `e` from before the step. One of the function's steps must satisfy all of
/// its `ensures` clauses on the resource, and none of its other steps may change an expression that is
/// inside `old(..)`. That catches check-then-act races and lost updates, in a
/// [checked build](crate::manual::testing#when-checks-are-on).
///
/// If no clause uses `old(..)`, the
/// [state at the return](crate::manual::reference#a-postcondition-without-old) may satisfy the clauses
/// instead, whichever thread made that state.
///
/// A second parameter of the closure is a reference to the function's result. The reference has the
/// rules for [the step](crate::manual::reference#postconditions-are-atomic),
/// [the result](crate::manual::reference#the-result) and
/// [the arguments](crate::manual::reference#arguments).
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// #[derive(Default)]
/// struct Tickets { next: u32 }
///
/// impl Tickets {
///     #[ensures(|t, ticket| *ticket == old(t.next) && t.next == *ticket + 1)]
///     fn take(&self) -> u32 {
///         with!(self, |t| {
///             t.next += 1;
///             t.next - 1
///         })
///     }
/// }
///
/// assert_eq!(Tickets::default().take(), 0);
/// ```
pub use relyguar_macros::ensures;

/// When a function must return. In every build, release included, it also makes the function's blocks
/// wait fairly.
///
/// With `p` as a closure over the state, `always(eventually(p))` reads "it returns if `p` is true again
/// and again", and `eventually(always(p))` reads "it returns if `p` becomes true and stays true". The
/// reference has [all the formulas](crate::manual::reference#termination-conditions).
///
/// In a [checked build](crate::manual::testing#when-checks-are-on), a function that stays blocked
/// although its formula holds panics.
///
/// Unlike the other contracts, this one is not free in a release build. To keep its promise, the
/// resource is handed to one particular waiter, and no other thread can use it first. Under
/// contention that can take over ten times as long. The manual says
/// [which formula gives which fairness](crate::manual::choosing#fairness), and why
/// [a task gets less](crate::manual::choosing#fairness-for-tasks) than a thread.
///
/// ```
/// use relyguar::prelude::*;
///
/// #[resource]
/// struct Permits { free: u32 }
///
/// impl Permits {
///     #[terminates_if(always(eventually(|p| p.free > 0)))]
///     fn acquire(&self) {
///         with_await!(self, |p| p.free -= 1) // the guard is the formula's predicate
///     }
/// }
///
/// Permits::from_state(PermitsState { free: 1 }).acquire();
/// ```
pub use relyguar_macros::terminates_if;

/// Lets a trait's methods have contracts, and has an impl checked against them.
///
/// On a trait, this attribute allows clauses on methods with or without a body. The resource of such a
/// clause is any expression on `self`. On an impl of that trait, the attribute has each method checked
/// against the trait's clauses, also when the method is called through `dyn` or written in another
/// crate. An impl without the attribute still compiles, unchecked. The reference has
/// [the details](crate::manual::reference#traits).
///
/// ```should_panic
/// use relyguar::prelude::*;
///
/// #[resource]
/// #[derive(Default)]
/// struct Log { lines: Vec<String> }
///
/// #[relyguar::contracts]
/// trait Sink {
///     fn log(&self) -> &Log;
///
///     #[ensures(self.log(), |l| l.lines.len() == old(l.lines.len()) + 1)]
///     fn record(&self, line: &str);
/// }
///
/// struct Twice(Log);
///
/// #[relyguar::contracts]
/// impl Sink for Twice {
///     fn log(&self) -> &Log { &self.0 }
///
///     fn record(&self, line: &str) {
///         with!(self.0, |l| l.lines.extend([line.to_owned(), line.to_owned()]))
///     }
/// }
///
/// let sink: Box<dyn Sink> = Box::new(Twice(Log::default()));
/// sink.record("once"); // postcondition violated
/// ```
pub use relyguar_macros::contracts;
