//! `lease` and `lease_with`: operations that take something, and later give it back.

use crate::{assert_snapshot, fails, passes, warns};
use relyguar::sync::{Condvar, Mutex};
use relyguar::task::{block_on, cancel_anywhere, yield_now};
use relyguar::{Component, Explorer, prelude::*, thread};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};

#[resource]
#[derive(Default)]
struct Pool {
    lent: u32,
}

struct Loan<'a>(&'a Pool);

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        with!(self.0, |p| p.lent -= 1)
    }
}

impl Pool {
    fn get(&self) -> Loan<'_> {
        with_await!(self, |p| p.lent < 2, |p| p.lent += 1);
        Loan(self)
    }

    fn get_carelessly(&self) -> Loan<'_> {
        with_await!(self, |p| p.lent < 2, |ref _p| {});
        with!(self, |p| p.lent += 1);
        Loan(self)
    }

    fn try_get(&self, size: u32) -> Option<Loan<'_>> {
        let is_granted = with!(self, |p| {
            let is_granted = p.lent < size;
            p.lent += u32::from(is_granted);
            is_granted
        });
        is_granted.then(|| Loan(self))
    }

    async fn connect(&self) -> Loan<'_> {
        with_async!(self, |p| p.lent < 2, |p| p.lent += 1).await;
        let loan = Loan(self);
        yield_now().await;
        loan
    }

    /// Nothing gives the slot back if this is cancelled at the yield.
    async fn connect_leaking(&self) -> Loan<'_> {
        with_async!(self, |p| p.lent < 2, |p| p.lent += 1).await;
        yield_now().await;
        Loan(self)
    }

    fn lent(&self) -> u32 {
        with!(self, |ref p| p.lent)
    }
}

fn lending(get: fn(&Pool) -> Loan<'_>) -> Component<Pool> {
    Component::new(Pool::default)
        .lease("get", move |pool, hold| {
            let _loan = get(pool);
            hold(())
        })
        .op("lent", Pool::lent)
}

#[test]
fn a_pool_that_lends_too_much_is_not_linearizable() {
    assert_snapshot("lends_too_much", &fails("not linearizable", lending(Pool::get_carelessly)));
    passes(lending(Pool::get));
}

#[test]
fn a_release_that_takes_two_steps_is_not_linearizable() {
    let releasing = |release: fn(&Pool)| {
        let component = Component::new(Pool::default).op("lent", Pool::lent);
        component.lease("get", move |pool, hold| {
            std::mem::forget(pool.get());
            hold(());
            release(pool)
        })
    };
    passes(releasing(|pool| drop(Loan(pool))));
    let in_two_steps = |pool: &Pool| {
        let lent = pool.lent();
        with!(pool, |p| p.lent = lent.saturating_sub(1))
    };
    fails("not linearizable", releasing(in_two_steps));
}

#[test]
fn a_lease_that_never_calls_hold_is_one_call_that_got_nothing() {
    let trying = |size: u32| {
        Component::new(move || (Pool::default(), size)).refines(|| (Pool::default(), 2)).lease(
            "try_get",
            |(pool, size), hold| {
                if let Some(_loan) = pool.try_get(*size) {
                    hold(())
                }
            },
        )
    };
    passes(trying(2));
    assert_snapshot("got_nothing", &fails("not linearizable", trying(1)));
    fails("not linearizable", trying(3));
}

#[test]
fn a_lease_that_calls_hold_twice_is_an_error() {
    let component = Component::new(Pool::default).lease("get", |pool, hold| {
        let _loans = [pool.try_get(9), pool.try_get(9)];
        hold(1);
        hold(2)
    });
    assert_snapshot("held_twice", &fails("the lease `get` called `hold` twice", component));
}

#[test]
fn a_lease_that_calls_hold_inside_a_block_is_an_error() {
    let component =
        Component::new(Pool::default).lease("get", |pool, hold| with!(pool, |p| hold(p.lent)));
    fails("the lease `get` called `hold` inside a block", component);
}

#[test]
fn a_report_says_if_hold_is_inside_a_function_with_contracts() {
    #[guar(pool, |p| unchanged(p.lent))]
    fn inspect(pool: &Pool, look: impl FnOnce()) {
        look()
    }
    let component = Component::new(Pool::default)
        .lease("inspect", |pool, hold| inspect(pool, || hold(())))
        .op("borrow", |pool| drop(pool.get()))
        .contracts_only();
    let failure = fails("guarantee violated", component);
    assert!(failure.to_string().contains("`hold` is inside `inspect`"), "{failure}");
}

#[test]
fn a_release_that_gives_nothing_back_is_warned_of() {
    let leaking = |get: fn(&Pool) -> Option<Loan<'_>>| {
        Component::new(Pool::default).lease("get", move |pool, hold| {
            if let Some(loan) = get(pool) {
                hold(());
                std::mem::forget(loan);
            }
        })
    };
    let warning = "get() is no longer granted when it has been taken and released 2 times";
    warns(warning, leaking(|pool| Some(pool.get())));
    warns(warning, leaking(|pool| pool.try_get(2)));
}

/// Many scenarios leave a thread waiting for a mutex that it holds, or that the main thread holds.
#[test]
fn a_lease_of_a_mutex_leaves_no_thread_blocked_for_good() {
    static ALIVE: AtomicU32 = AtomicU32::new(0);
    struct Alive;
    impl Drop for Alive {
        fn drop(&mut self) {
            ALIVE.fetch_sub(1, SeqCst);
        }
    }
    passes(Component::new(|| Mutex::new(0)).lease("lock", |mutex, hold| {
        ALIVE.fetch_add(1, SeqCst);
        let _alive = Alive;
        let mut count = mutex.lock().unwrap();
        hold(*count);
        *count += 1;
    }));
    assert_eq!(ALIVE.load(SeqCst), 0);
}

#[test]
fn a_fifo_semaphore_only_refines_a_specification_that_queues_too() {
    type Take = fn(&Pool, u32);
    let in_order: Take =
        |pool, n| with_await!(pool, |p| p.lent + n <= 2, |p| p.lent += n, order = fifo);
    let in_any_order: Take = |pool, n| with_await!(pool, |p| p.lent + n <= 2, |p| p.lent += n);
    let refining = |specification: Take| {
        Component::new(move || (Pool::default(), in_order))
            .refines(move || (Pool::default(), specification))
            .lease_with("take", [1, 2], |(pool, take), count, hold| {
                take(pool, count);
                hold(());
                with!(pool, |p| p.lent -= count)
            })
    };
    let failure = fails("deadlock", refining(in_any_order));
    assert!(failure.message().contains("give the specification's waits `order = fifo`"));
    passes(refining(in_order));
}

#[test]
fn a_release_whose_precondition_is_false_is_a_failure() {
    #[requires(pool, |p| p.lent > 0)]
    fn put_back(pool: &Pool) {
        with!(pool, |p| p.lent -= 1)
    }
    let lending = |count: fn(u32) -> u32| {
        Component::new(Pool::default).lease("get", move |pool, hold| {
            with_await!(pool, |p| p.lent < 2, |p| p.lent = count(p.lent));
            hold(());
            put_back(pool)
        })
    };
    let failure = fails("precondition violated", lending(|_| 1));
    assert!(failure.message().contains("a lease that was granted must be released"), "{failure}");
    fails("precondition violated", lending(|_| 1).contracts_only());
    let counting = || lending(|lent| lent + 1);
    fails("precondition violated", counting().op("reset", |pool| with!(pool, |p| p.lent = 0)));
    passes(counting());
}

#[test]
fn a_lease_with_no_arguments_is_an_error() {
    let component = Component::new(Pool::default).lease_with("get", [0; 0], |_, n, hold| hold(n));
    fails("the operation `get` has no arguments", component);
}

/// A pool of numbered items, on a mutex and a condition variable.
struct Items {
    idle: Mutex<Vec<u32>>,
    returned: Condvar,
    /// The fault: only wake a waiter if the pool was empty.
    saves_wake_ups: bool,
}

fn items(size: u32, saves_wake_ups: bool) -> Component<Items> {
    let make = move || Items {
        idle: Mutex::new((0..size).collect()),
        returned: Condvar::new(),
        saves_wake_ups,
    };
    Component::new(make).lease("get", |items, hold| {
        let idle = items.idle.lock().unwrap();
        let item = items.returned.wait_while(idle, |idle| idle.is_empty()).unwrap().remove(0);
        hold(item);
        let mut idle = items.idle.lock().unwrap();
        idle.push(item);
        if idle.len() == 1 || !items.saves_wake_ups {
            items.returned.notify_one();
        }
    })
}

#[test]
fn a_pool_whose_results_depend_on_the_order_of_releases_passes() {
    passes(items(2, false));
}

#[test]
fn a_waiter_that_a_second_release_does_not_wake_is_a_deadlock() {
    let failure = items(2, true).try_explore().unwrap_err();
    assert!(failure.message().starts_with("deadlock"), "{failure}");
}

#[test]
fn a_pool_of_eight_is_exhausted_by_some_scenario() {
    let component = Component::new(Pool::default).lease("get", |pool, hold| {
        with_await!(pool, |p| p.lent < 8, |ref _p| {});
        with!(pool, |p| p.lent += 1);
        let _loan = Loan(pool);
        hold(())
    });
    let failure = component.try_explore().unwrap_err();
    assert!(failure.message().starts_with("not linearizable"), "{failure}");
}

#[test]
fn a_thread_takes_further_leases_while_it_holds_one() {
    thread_local! {
        static HELD: std::cell::Cell<u32> = const { std::cell::Cell::new(0) };
    }
    let most = Arc::new(AtomicU32::new(0));
    let seen = Arc::clone(&most);
    passes(Component::new(Pool::default).lease("get", move |pool, hold| {
        let _loan = pool.get();
        HELD.set(HELD.get() + 1);
        seen.fetch_max(HELD.get(), SeqCst);
        hold(());
        HELD.set(HELD.get() - 1);
    }));
    assert_eq!(most.load(SeqCst), 2);
}

#[test]
fn a_lock_that_is_not_reentrant_does_not_refine_one_that_is() {
    #[resource]
    #[derive(Default)]
    struct Owners {
        threads: Vec<thread::ThreadId>,
    }
    let locking = |is_reentrant: bool| {
        Component::new(move || (Owners::default(), is_reentrant))
            .refines(|| (Owners::default(), true))
            .lease("lock", |&(ref owners, is_reentrant), hold| {
                let me = thread::current().id();
                with_await!(
                    owners,
                    |o| o.threads.iter().all(|owner| is_reentrant && *owner == me),
                    |o| o.threads.push(me)
                );
                hold(());
                with!(owners, |o| o.threads.pop());
            })
    };
    passes(locking(true));
    fails("deadlock", locking(false));
}

#[test]
fn a_failure_of_a_lease_is_shrunk_to_its_first_argument() {
    let component =
        Component::new(<[Pool; 3]>::default).lease_with("get", [0, 1, 2], |pools, index, hold| {
            let pool: &Pool = &pools[index];
            with_await!(pool, |p| p.lent < 1, |ref _p| {});
            with!(pool, |p| p.lent += 1);
            let _loan = Loan(pool);
            hold(())
        });
    let message = fails("not linearizable", component).message().to_owned();
    assert!(message.contains("get(0)") && !message.contains("get(1)"), "{message}");
}

#[test]
fn an_exclusive_lease_is_never_held_by_two_threads() {
    let has_met_another = Arc::new(AtomicBool::new(false));
    let single_user = |has_met_another: Arc<AtomicBool>| {
        Component::new(|| Mutex::new(Vec::new()))
            .lease("use", move |users, hold| {
                let me = thread::current().id();
                let mut list = users.lock().unwrap();
                has_met_another.fetch_or(list.iter().any(|user| *user != me), SeqCst);
                list.push(me);
                drop(list);
                hold(());
                users.lock().unwrap().pop();
            })
            .op("count", |users| users.lock().unwrap().len())
    };
    passes(single_user(Arc::clone(&has_met_another)).exclusive(["use"]));
    assert!(!has_met_another.load(SeqCst));
    passes(single_user(Arc::clone(&has_met_another)));
    assert!(has_met_another.load(SeqCst));
}

fn connecting(
    connect: impl AsyncFn(&Pool) -> Loan<'_> + Copy + Send + Sync + 'static,
) -> Component<Pool> {
    Component::new(Pool::default)
        .lease("connect", move |pool, hold| {
            let _loan = block_on(connect(pool));
            hold(())
        })
        .lease("connect or give up", move |pool, hold| {
            if let Some(_loan) = block_on(cancel_anywhere(connect(pool))) {
                hold(())
            }
        })
}

#[test]
fn an_async_lease_that_leaks_when_it_is_cancelled_is_a_deadlock() {
    let failure = fails("deadlock", connecting(Pool::connect_leaking));
    assert!(failure.message().contains("cancelled halfway"), "{failure}");
    let report = connecting(Pool::connect).max_scenarios(6).explore();
    assert_eq!(report.warnings().count(), 0, "{report}");
}

#[test]
fn hold_may_be_called_inside_an_async_block() {
    let holding = |is_careless: bool| {
        Component::new(Pool::default).lease("get", move |pool, hold| {
            block_on(async {
                let step = u32::from(!is_careless);
                with_async!(pool, |p| p.lent < 2, |p| p.lent += step).await;
                with!(pool, |p| p.lent += 1 - step);
                hold(());
                yield_now().await;
                drop(Loan(pool));
            })
        })
    };
    let report = holding(false).max_scenarios(6).explore();
    assert_eq!(report.warnings().count(), 0, "{report}");
    fails("not linearizable", holding(true));
}

#[test]
fn a_specification_whose_release_panics_is_blamed() {
    let component = Component::new(|| (Pool::default(), false))
        .refines(|| (Pool::default(), true))
        .lease("get", |(pool, is_broken), hold| {
            let _loan = pool.get();
            hold(());
            assert!(!is_broken, "cannot release");
        });
    let failure = component.try_explore().unwrap_err().to_string();
    assert!(failure.contains("cannot release"), "{failure}");
    assert!(failure.contains("this is the specification"), "{failure}");
}

#[test]
fn a_stored_replay_string_of_a_lease_gives_the_same_failure() {
    let replay = |text: &str| {
        lending(Pool::get_carelessly).explorer(Explorer::new().replay(text)).try_explore()
    };
    let stored = "v3:ei:0x2.1.2x2.1x2.2.0x2:b070:0_0.2_0.2_2-de01";
    let failure = replay(stored).unwrap_err();
    assert!(failure.message().starts_with("not linearizable"), "{failure}");
    // Without its last release, the scenario is one that no component could have printed.
    let (start, fingerprint) = stored.rsplit_once("2-").unwrap();
    let failure = replay(&format!("{start}1-{fingerprint}")).unwrap_err();
    assert!(failure.message().contains("is not from this component"), "{failure}");
}
