//! States that cannot be used, and replay strings that do not fit.

use super::{Stock, StockState, any_stock, fails_alone, failure, passes};
use crate::assert_snapshot;
use relyguar::{Component, Explorer, choose, prelude::*};

#[resource]
#[derive(Default)]
struct Number {
    n: u64,
}

fn numbers(n: fn() -> u64) -> Component<Number> {
    Component::new(Number::default)
        .any_state(|number| number, move || NumberState { n: n() })
        .op("get", |number| with!(number, |ref number| number.n))
}

fn stocks(n: fn() -> u32) -> Component<Stock> {
    Component::new(Stock::default).any_state(|stock| stock, move || StockState { n: n() })
}

#[test]
fn some_state_must_keep_the_invariant() {
    let component = stocks(|| choose(4..=5)).op("get", Stock::get);
    failure("no state given to `any_state` keeps the invariant of `Stock`", component);
}

#[test]
fn some_state_must_allow_each_operation() {
    #[requires(stock, |s| s.n >= least)]
    #[rely(stock, |s| s.n >= old(s.n))]
    fn expect(stock: &Stock, least: u32) {}
    let few = || stocks(|| choose(0..=1));
    let refused = failure("precondition violated", few().op_with("expect", [2, 3], expect));
    assert_snapshot("any_state_never_legal", &refused);
    passes(few().op_with("expect", [0, 3], expect));
}

#[test]
fn too_many_states_are_refused_with_the_limit() {
    const HEADING: &str = "`any_state` has too many states";
    let endless: [fn() -> u64; 3] =
        [|| choose(0..u64::MAX), || choose(0..), || choose(0..100) * choose(0..100)];
    for n in endless {
        assert!(failure(HEADING, numbers(n)).message().contains("the limit is 4096"));
    }
    let mostly_broken = stocks(|| choose(0..u32::MAX)).op("get", Stock::get);
    assert!(failure(HEADING, mostly_broken).message().contains("the limit is 100000"));

    let any_number = || NumberState { n: choose(0..100) };
    let two = Component::new(<[Number; 2]>::default)
        .any_state(|[a, _]| a, any_number)
        .any_state(|[_, b]| b, any_number);
    assert!(failure(HEADING, two.op("nothing", |_| ())).message().contains("100 x 100"));
}

#[test]
fn a_closure_that_panics_or_chooses_for_ever_is_refused() {
    const HEADING: &str = "`any_state` cannot build the states of `Number`";
    assert!(failure(HEADING, numbers(|| choose(0..0))).message().contains("at least one item"));
    let endless = || (0..).take_while(|_| choose([true, false])).count() as u64;
    assert!(failure(HEADING, numbers(endless)).message().contains("more than 1000 times"));
}

#[test]
fn a_resource_may_only_be_named_once() {
    let twice = any_stock().any_state(|stock| stock, StockState::default).op("get", Stock::get);
    failure("`any_state` names the same `Stock` twice", twice);
}

#[test]
fn a_replay_string_only_fits_the_same_states() {
    let sharing = |component: Component<Stock>, more| {
        component.op("share", move |stock| 6 / (stock.get() + more))
    };
    let replay = fails_alone("attempt to", sharing(any_stock(), 0)).replay().unwrap().to_owned();
    let replaying =
        |component: Component<Stock>| component.explorer(Explorer::new().replay(&replay));
    for other in [stocks(|| choose(0..=1)), Component::new(Stock::default)] {
        failure("the replay string", replaying(sharing(other, 0)));
    }
    assert_eq!(replaying(sharing(any_stock(), 1)).explore().schedules(), 1);
}

#[test]
fn the_replay_string_of_a_scenario_skips_both_checks() {
    let racy =
        || any_stock().op("add", |stock| stock.set(3.min(stock.get() + 1))).op("get", Stock::get);
    crate::fails("not linearizable", racy());
}

#[test]
fn an_operation_that_only_a_given_state_allows_has_been_tested() {
    #[requires(stock, |s| s.n > 1)]
    #[rely(stock, |s| s.n >= old(s.n))]
    fn expect_plenty(stock: &Stock) {}
    let report = passes(any_stock().op("expect", expect_plenty));
    assert!(report.to_string().contains("only `any_state` has tested it"), "{report}");
}

#[test]
fn a_state_whose_destructor_panics_is_refused() {
    #[resource(invariant = |p| p.lent < 2)]
    #[derive(Default)]
    struct Pool {
        lent: u32,
    }
    impl Drop for PoolState {
        fn drop(&mut self) {
            assert!(self.lent == 0, "something is lent");
        }
    }
    let lending = |lent: [u32; 2]| {
        Component::new(Pool::default)
            .any_state(|pool| pool, move || PoolState { lent: choose(lent) })
            .op("lent", |pool| with!(pool, |ref p| p.lent))
    };
    failure("`any_state` cannot drop the state of `Pool` that has lent: 1", lending([0, 1]));
    passes(lending([0, 2]));
}
