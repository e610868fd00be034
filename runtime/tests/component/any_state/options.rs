//! `any_state` beside the other methods of `Component`.

use super::{Stock, StockState, any_stock, does_not_fit, fails_alone, failure, passes, report};
use crate::assert_snapshot;
use relyguar::{Component, choose, prelude::*};

#[test]
fn with_refines_the_component_is_checked_and_not_its_specification() {
    let sharing = |own: u32, specified: u32| {
        Component::new(move || (Stock::from_state(StockState { n: 1 }), own))
            .refines(move || (Stock::from_state(StockState { n: 1 }), specified))
            .any_state(|(stock, _)| stock, || StockState { n: choose(0..=3) })
            .op("share", |(stock, least)| 6 / stock.get().max(*least))
    };
    fails_alone("attempt to", sharing(0, 1));
    passes(sharing(1, 0));
}

#[test]
fn with_contracts_only_both_checks_are_made() {
    fails_alone("attempt to", any_stock().op("share", |stock| 6 / stock.get()).contracts_only());
    does_not_fit(
        any_stock().op("watch", Stock::watch).op("clear", |stock| stock.set(0)).contracts_only(),
    );
}

#[test]
fn with_non_blocking_a_call_may_not_wait_in_any_state() {
    #[resource(backend = cas)]
    #[derive(Clone, Default)]
    struct Gate {
        is_shut: bool,
    }
    let gate = || {
        Component::new(Gate::default)
            .any_state(|gate| gate, || GateState { is_shut: choose([false, true]) })
            .non_blocking()
    };
    let pass = |gate: &Gate| with_await!(gate, |g| !g.is_shut, |ref _g| {});
    fails_alone("termination condition violated", gate().op("pass", pass));
    passes(gate().op("look", |gate| with!(gate, |ref g| g.is_shut)));
}

#[test]
fn the_scenarios_still_follow() {
    let racy =
        any_stock().op("add", |stock| stock.set(3.min(stock.get() + 1))).op("get", Stock::get);
    assert!(racy.try_explore().unwrap_err().message().starts_with("not linearizable"));
}

impl Stock {
    #[guar(|s| s.n >= old(s.n))]
    fn lend(&self) {
        with_await!(self, |s| s.n < 3, |s| s.n += 1)
    }

    #[requires(|s| s.n > 0)]
    #[rely(|s| old(s.n) == 0 || s.n > 0)]
    fn take_back(&self) {
        with!(self, |s| s.n -= 1)
    }
}

fn lending(release: fn(&Stock)) -> Component<Stock> {
    any_stock().lease("lend", move |stock, hold| {
        stock.lend();
        hold(());
        release(stock);
    })
}

#[test]
fn a_release_starts_from_each_state_that_its_requires_allows() {
    let unguarded =
        |stock: &Stock| with!(stock, |s| s.n = s.n.checked_sub(1).expect("none is lent"));
    assert_snapshot("any_state_release", &fails_alone("none is lent", lending(unguarded)));
    passes(lending(Stock::take_back));
}

#[test]
fn a_release_that_does_not_fit_itself_leaves_the_lease_to_several_threads() {
    let report = report(lending(Stock::take_back));
    assert_eq!(report.exclusive().count(), 0);
    assert!(
        report.to_string().contains("two releases of `lend` do not fit each other"),
        "{report}"
    );
}

#[test]
fn a_release_must_fit_the_other_operations() {
    does_not_fit(lending(Stock::take_back).op("watch", Stock::watch));
    does_not_fit(lending(Stock::take_back).op("clear", |stock| stock.set(0)));
}

#[test]
fn some_state_must_allow_a_release() {
    #[requires(stock, |s| s.n > 3)]
    fn never(stock: &Stock) {}
    let refused = failure("precondition violated", lending(never));
    assert!(refused.message().contains("allows the release of `lend`"), "{refused}");
}
