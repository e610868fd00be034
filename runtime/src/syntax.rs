//! The macros, documented here so that their examples can run.

/// Turns a struct or an enum into shared state that can only be reached inside blocks.
///
/// `struct Queue` becomes two types. `QueueState` is the struct as written. `Queue` is the handle
/// that threads share: it has `const fn from_state`, `into_state` and `From<QueueState>`, and
/// `Default` and `Debug` if the struct derives them. Put this attribute above any `#[derive]`.
/// An enum's variants belong to its state, as in `LinkState::Down`.
///
/// | option | meaning |
/// |---|---|
/// | `invariant = \|s\| ..` | holds at first and after every block; may be repeated, or be a function's path |
/// | `initially = \|s\| ..` | holds at first use |
/// | `backend = lock` | the default: a block holds a lock |
/// | `backend = rwlock` | the same, but `ref` blocks run in parallel |
/// | `backend = cas` | a block runs on a clone, committed by compare-and-swap and retried |
/// | `state = Name` | names the state type |
/// | `crate = path` | the path of this crate, if it is not `relyguar` |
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
/// `&State`. A tuple of `lock` or `rwlock` resources is taken in one step, free of deadlock in any
/// order. A panic releases the resource, and there is no poisoning.
///
/// In place of a closure, every block takes a function's path, or statements that end in a closure.
/// Those run before the resource is taken.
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
/// another block, and adds nothing to the lock order. A `cas` resource is never taken.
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

/// Waits until a guard holds, then runs a closure in that same state as one atomic step.
///
/// There is no notify: whoever ends a writing block evaluates the waiters' guards. So a guard is
/// `Fn + Sync`, and must depend only on the state and on what it captures. This blocks the thread:
/// in async code, use [`with_async!`](crate::with_async).
///
/// With the guard left out, it is the predicate of the function's
/// [`terminates_if`](crate::terminates_if). Options follow the body, and combine. With a `timeout`
/// or a `deadline` the block yields `Result<_, TimedOut>`.
///
/// | option | meaning |
/// |---|---|
/// | `timeout = d` | a `Duration` or an `Option` of one; zero tries once, `None` never expires |
/// | `deadline = t` | an `Instant`, std's or [ours](crate::time::Instant), or an `Option` of one |
/// | `deadline = \|s\| t` | the same, read from the state again after every write |
/// | `order = fifo` | runs only when no older `fifo` wait on the resource is queued |
///
/// The last two need a single resource, and `fifo` does not work on `cas`. A write tests each waiting
/// guard that captures something, but only one of those that are the same closure and capture nothing.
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
/// It is cancellation safe: if it is dropped before it completes, the body has not run. The body may
/// borrow, but the guard owns what it names, which must be `Send + Sync + 'static`. It is a `move`
/// closure, except that it copies plain data that it only looks at, such as a `&str` or `self.seen`.
/// In a function with contracts, it copies what it names of any borrowed argument.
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
/// Like every contract, it is checked under `cfg(test)`, `debug_assertions` or the feature `checks`,
/// and a violation panics. In other builds it is only type-checked.
///
/// A plain expression is checked at the call. A closure over the state is checked at the call, and
/// again after each step of another thread until the function's first block: it must stay true.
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
/// `old(e)` is a clone of `e` from before the step, and `unchanged(e)` is `e == old(e)`. The target
/// is `self` unless one is named first, as in `#[rely(self.queue, |q| ..)]`. A step is one block. In a
/// [checked build](crate#features), the thread whose step breaks the clause panics.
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
/// It is written like a [`rely`](crate::rely), may target a tuple of resources, and must be true
/// of a step that changes nothing. In a [checked build](crate#features), a step that breaks it panics.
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
/// At the return, one of its steps must satisfy every `ensures` on the target, and its other steps
/// must leave their `old(..)` values equal. That is what catches check-then-act and lost updates, in a
/// [checked build](crate#features). `old(e)` is a clone of `e` from before the step.
///
/// A further parameter is a reference to the result. A clause that uses it reads copies from after
/// the step: of just the answer to `s.items.len()` or `s.map.contains_key(&key)`, of just `e` in
/// `new(e)`, and otherwise of `s.field`. Arguments and `self.field` are as they were at the call,
/// and `new(self.field)` is the field at the return.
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

/// When a function must return. In every build it also chooses how fairly its blocks wait.
///
/// `always(eventually(p))` reads "it returns if `p` is true again and again", and
/// `eventually(always(p))` reads "it returns if `p` becomes true and stays so". `quiescent` means that
/// other threads stop writing. In a [checked build](crate#features), a function that stays blocked
/// although its formula holds panics.
///
/// | formula | waiting |
/// |---|---|
/// | none | newcomers may overtake: fastest |
/// | `eventually(always(p))`, `eventually(always_env(r))`, `quiescent`, and `&&` of these | newcomers may overtake, but not for ever |
/// | `always(eventually(p))`, `eventually(p)` | the oldest such waiter whose guard holds is handed the resource |
/// | `true`, or any other | likewise, and entry is first come, first served |
///
/// A task is never handed the resource, since it may not be polled. Other waits stand back for it, but
/// a plain `with!` does not. So a task can miss a guard that is only true between two such blocks.
///
/// `p` is a closure over the state, and `r` one over a step of another thread. Formulas also
/// combine with `!`, `||` and `eventually_env(r)`. The last two rows need `lock` or `rwlock`.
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

/// Lets a trait's methods carry contracts, and binds an impl to them.
///
/// On a trait, it allows clauses on methods with or without a body. Their target is any expression
/// on `self`. On an impl of that trait, it checks each method against them, also when it is called
/// through `dyn` or written in another crate. An impl without it still compiles, unchecked.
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
