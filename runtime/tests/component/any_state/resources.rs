//! What can be named: any backend, several resources, and those that are wrapped.

use super::{Stock, StockState, does_not_fit, environment_steps, fails_alone, passes};
use crate::assert_snapshot;
use relyguar::task::block_on;
use relyguar::{Component, choose, prelude::*};
use std::sync::Arc;

macro_rules! backends {
    ($($module:ident: $backend:ident, $number:ty;)*) => {$(
        mod $module {
            use super::*;

            #[resource(backend = $backend)]
            #[derive(Clone, Default)]
            struct Cell {
                n: $number,
            }

            #[rely(cell, |c| c.n <= old(c.n) + slack)]
            fn drain(cell: &Cell, slack: $number) {
                with!(cell, |c| c.n = 0);
                with_await!(cell, |c| c.n != 1, |ref c| assert!(c.n == 0, "it has filled up"));
            }

            #[rely(cell, |c| c.n <= old(c.n) + slack)]
            async fn drain_async(cell: &Cell, slack: $number) {
                with!(cell, |c| c.n = 0);
                with_async!(cell, |c| c.n != 1, |ref c| assert!(c.n == 0, "it has filled up")).await;
            }

            #[test]
            fn the_environment_interferes_with_threads_and_tasks() {
                let drains: [fn(&Cell, $number); 2] = [drain, |cell, slack| block_on(drain_async(cell, slack))];
                for drain in drains {
                    let draining = |slack| {
                        Component::new(Cell::default)
                            .any_state(|cell| cell, || CellState { n: choose(0..=2) })
                            .op("drain", move |cell| drain(cell, slack))
                    };
                    let failure = fails_alone("it has filled up", draining(1));
                    assert_eq!(environment_steps(&failure), [(0, 1), (1, 2)], "{failure}");
                    passes(draining(0));
                }
            }
        }
    )*};
}

backends! {
    lock: lock, u32;
    rwlock: rwlock, u32;
    cas_in_a_word: cas, u32;
    cas_behind_a_pointer: cas, u128;
}

fn any_n() -> StockState {
    StockState { n: choose(0..=3) }
}

#[test]
fn a_resource_may_be_in_an_arc_in_a_wrapper() {
    #[derive(Default)]
    struct Shop {
        stock: Arc<Stock>,
    }

    impl Shop {
        #[rely(self.stock, |s| s.n + slack >= old(s.n))]
        fn sell(&self, slack: u32) {
            if self.stock.get() > 0 {
                with!(self.stock, |s| s.n = s.n.checked_sub(1).expect("sold out"));
            }
        }
    }

    let selling = |slack| {
        Component::new(Shop::default)
            .any_state(|shop| &shop.stock, any_n)
            .op("sell", move |shop| shop.sell(slack))
    };
    fails_alone("sold out", selling(1));
    passes(selling(0));
}

#[test]
fn the_contracts_of_a_trait_are_the_operations_own() {
    #[relyguar::contracts]
    trait Store: Sync {
        fn stock(&self) -> &Stock;

        #[requires(self.stock(), |s| s.n > 0)]
        #[rely(self.stock(), |s| s.n + slack >= old(s.n))]
        fn take(&self, slack: u32);

        #[requires(self.stock(), |s| s.n > 0)]
        fn look(&self) -> u32;
    }

    #[relyguar::contracts]
    impl Store for Stock {
        fn stock(&self) -> &Stock {
            self
        }

        fn take(&self, _: u32) {
            with!(self, |s| s.n -= 1)
        }

        #[rely(|s| s.n >= old(s.n))]
        fn look(&self) -> u32 {
            self.get()
        }
    }

    let store = || {
        Component::new(|| Box::new(Stock::from_state(StockState { n: 3 })) as Box<dyn Store>)
            .any_state(|store| store.stock(), any_n)
    };
    fails_alone("precondition violated", store().op("take", |store| store.take(1)));
    assert!(passes(store().op("take", |store| store.take(0))).exclusive().eq(["take"]));
    passes(store().op("look", |store| store.look()));
}

fn any_two() -> Component<[Stock; 2]> {
    Component::new(<[Stock; 2]>::default).any_state(|[a, _]| a, any_n).any_state(|[_, b]| b, any_n)
}

#[test]
fn each_target_has_its_own_rely() {
    #[rely(from, |s| s.n >= old(s.n))]
    #[rely(to, |s| s.n <= old(s.n) + slack)]
    fn pass_one(from: &Stock, to: &Stock, slack: u32) {
        if from.get() > 0 && to.get() < 3 {
            with!((from, to), |from, to| (from.n, to.n) = (from.n - 1, to.n + 1));
        }
    }
    let passing = |slack| any_two().op("pass", move |[a, b]| pass_one(a, b, slack));
    assert_snapshot("any_state_two_resources", &fails_alone("invariant violated", passing(1)));
    let report = passes(passing(0));
    assert!(
        report.to_string().contains("4 states of `Stock` #1 and 4 states of `Stock` #2"),
        "{report}"
    );
}

#[test]
fn a_guarantee_on_a_tuple_binds_each_member() {
    #[guar((a, b), |a, b| unchanged(a.n + b.n))]
    #[guar(b, |b| b.n <= old(b.n) + slack)]
    fn promise(a: &Stock, b: &Stock, slack: u32) {
        with!((a, b), |ref _a, ref _b| {})
    }
    let promising = |slack| {
        any_two().op("watch", |[a, _]| a.watch()).op("promise", move |[a, b]| promise(a, b, slack))
    };
    does_not_fit(promising(1));
    passes(promising(0));
}

#[test]
fn a_guarantee_on_a_tuple_with_an_unnamed_member_leaves_the_steps_to_be_judged() {
    #[guar((a, b), |_, b| unchanged(b.n))]
    fn set_first(a: &Stock, b: &Stock, n: u32) {
        with!((a, b), |a, _| a.n = n)
    }
    let setting = |n| {
        Component::new(<[Stock; 2]>::default)
            .any_state(|[a, _]| a, any_n)
            .op("watch", |[a, _]| a.watch())
            .op("set", move |[a, b]| set_first(a, b, n))
    };
    does_not_fit(setting(2));
    let report = passes(setting(3));
    assert!(report.to_string().contains("a `Stock` is not named by `any_state`"), "{report}");
}

#[test]
fn a_precondition_must_stay_true_while_the_call_waits_for_another_resource() {
    #[requires(a, |s| s.n > 0)]
    #[rely(a, |s| s.n + slack >= old(s.n))]
    fn wait_for_ever(a: &Stock, b: &Stock, slack: u32) {
        with_await!(b, |s| s.n > 3, |ref _s| {})
    }
    let waiting = |slack| any_two().op("wait", move |[a, b]| wait_for_ever(a, b, slack));
    fails_alone("precondition violated", waiting(1));
    passes(waiting(0).op("add", |[a, _]| a.add()));
}

#[test]
fn the_environment_moves_one_resource_while_the_call_holds_another() {
    let copy = |[a, b]: &[Stock; 2]| with!(a, |a| (a.n = b.get(), assert_eq!(a.n, b.get())).0);
    fails_alone("assertion", any_two().op("copy", copy));
}

#[test]
fn a_destructor_is_not_judged_in_a_made_up_state() {
    #[derive(Default)]
    struct Strict(Stock);

    impl Drop for Strict {
        fn drop(&mut self) {
            with_await!(self.0, |s| s.n != 2, |ref s| assert_eq!(s.n, 0));
        }
    }

    passes(
        Component::new(Strict::default)
            .any_state(|strict| &strict.0, any_n)
            .op("get", |strict| strict.0.get()),
    );
}

fn any_two_stocks() -> Component<(Stock, Stock)> {
    Component::new(<(Stock, Stock)>::default)
        .any_state(|stocks| &stocks.0, any_n)
        .any_state(|stocks| &stocks.1, any_n)
}

#[test]
fn a_postcondition_on_a_tuple_is_broken_by_reading_its_members_one_by_one() {
    #[ensures((a, b), |a, b, total| *total == a.n + b.n)]
    fn total(a: &Stock, b: &Stock, read: fn(&Stock, &Stock) -> u32) -> u32 {
        read(a, b)
    }
    #[ensures((a, b), |a, b, total| *total == old(a.n + b.n))]
    fn old_total(a: &Stock, b: &Stock, read: fn(&Stock, &Stock) -> u32) -> u32 {
        read(a, b)
    }
    for total in [total, old_total] {
        let adding = |read| any_two_stocks().op("total", move |(a, b)| total(a, b, read));
        fails_alone("postcondition violated", adding(|a, b| a.get() + b.get()));
        passes(adding(|a, b| with!((a, b), |ref a, ref b| a.n + b.n)));
    }
}

/// Which of the two stocks `watch` is called on is up to `watch_one`.
fn watch_either(watch_one: fn(&Stock, &Stock)) {
    let watching = || {
        any_two_stocks()
            .explorer(relyguar::Explorer::new().timeouts(relyguar::Timeouts::Anywhere))
            .op("watch", move |(a, b)| watch_one(a, b))
    };
    super::does_not_fit(watching().op("clear a", |(a, _)| a.set(0)));
    super::does_not_fit(watching().op("clear b", |(_, b)| b.set(0)));
    super::report(watching().op("add", |(_, b)| b.add()));
}

#[test]
fn the_target_of_a_rely_may_depend_on_the_clock() {
    watch_either(|a, b| {
        let start = relyguar::time::Instant::now();
        a.get();
        let is_late = start.elapsed() > std::time::Duration::from_secs(1);
        if is_late { b } else { a }.watch();
    });
}

#[test]
fn the_target_of_a_rely_may_depend_on_the_order_of_the_calls_threads() {
    use relyguar::sync::atomic::{AtomicBool, Ordering::SeqCst};
    watch_either(|a, b| {
        let flag = AtomicBool::new(false);
        relyguar::thread::scope(|scope| {
            scope.spawn(|| flag.store(true, SeqCst));
            if flag.load(SeqCst) { b } else { a }.watch();
        });
    });
}
