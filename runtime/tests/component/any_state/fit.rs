//! The second check.

use super::{Stock, StockState, any_stock, does_not_fit, passes, warns};
use crate::assert_snapshot;
use relyguar::task::block_on;
use relyguar::{Component, choose, prelude::*, thread};
use std::collections::{HashSet, VecDeque};

impl Stock {
    /// It allows lowering `n`, although the code never does.
    #[guar(|s| s.n.abs_diff(old(s.n)) <= 1)]
    fn add_vaguely(&self) {
        with!(self, |s| s.n = 3.min(s.n + 1))
    }
}

fn watched() -> Component<Stock> {
    any_stock().op("watch", Stock::watch)
}

#[test]
fn a_guarantee_that_is_too_weak_is_found() {
    assert_snapshot(
        "any_state_weak_guarantee",
        &does_not_fit(watched().op("add", Stock::add_vaguely)),
    );
    passes(watched().op("add", Stock::add));
}

#[test]
fn operations_that_never_overlap_need_not_fit() {
    let vague = || watched().op("add", Stock::add_vaguely);
    passes(vague().exclusive(["add", "watch"]));
    does_not_fit(vague().exclusive(["add"]).exclusive(["watch"]));
}

#[test]
fn an_operation_with_no_guarantee_is_judged_by_its_steps() {
    let wrap = |stock: &Stock| with!(stock, |s| s.n = (s.n + 1) % 4);
    assert_snapshot("any_state_no_guarantee", &does_not_fit(watched().op("wrap", wrap)));
    passes(watched().op("fill", |stock| stock.set(3)));
}

#[test]
fn a_step_outside_the_function_with_the_guarantee_is_judged() {
    let add_then = |n| {
        move |stock: &Stock| {
            stock.add();
            stock.set(n);
        }
    };
    does_not_fit(watched().op("add", add_then(2)));
    passes(watched().op("add", add_then(3)).contracts_only());
}

#[test]
fn a_read_must_satisfy_a_rely_too() {
    #[rely(stock, |s| s.n > 0)]
    fn expect_some(stock: &Stock) {}
    does_not_fit(any_stock().op("expect", expect_some).op("get", Stock::get));
}

#[test]
fn each_argument_has_its_own_contract() {
    #[guar(stock, |s| s.n == old(s.n) || s.n == n)]
    fn set(stock: &Stock, n: u32) {
        stock.set(n);
    }
    let failure = does_not_fit(watched().op_with("set", [3, 2], set));
    assert!(failure.message().contains("set(2) beside watch()"), "{failure}");
    passes(watched().op_with("set", [3], set));
}

#[test]
fn an_operation_that_does_not_fit_itself_becomes_exclusive() {
    #[rely(stock, |s| s.n >= old(s.n))]
    #[guar(stock, |s| s.n + slack >= old(s.n))]
    fn add(stock: &Stock, slack: u32) {
        stock.add();
    }
    assert!(passes(any_stock().op("add", |stock| add(stock, 1))).exclusive().eq(["add"]));
    assert_eq!(passes(any_stock().op("add", |stock| add(stock, 0))).exclusive().count(), 0);
}

#[test]
fn a_stale_write_makes_nothing_exclusive() {
    #[rely(stock, |s| s.n >= old(s.n))]
    fn add_in_two_steps(stock: &Stock) {
        stock.set(3.min(stock.get() + 1));
    }
    let failure = does_not_fit(any_stock().op("add", add_in_two_steps));
    assert!(failure.message().contains("a call on its own never makes that step"), "{failure}");
    passes(any_stock().op("add", add_in_two_steps).exclusive(["add"]));
}

#[test]
fn a_step_that_leaves_the_given_states_is_judged_too() {
    let setting = |n| {
        Component::new(Stock::default)
            .any_state(|stock| stock, || StockState { n: choose(1..=2) })
            .op("watch", Stock::watch)
            .op("set", move |stock| stock.set(n))
    };
    let failure = does_not_fit(setting(0));
    assert!(failure.message().contains("s.n: 1 -> 0"), "{failure}");
    passes(setting(3));
}

/// It is neither `Debug` nor `Clone`.
struct Secret(u32);

#[resource]
struct Safe {
    number: u32,
    secret: Secret,
}

impl Safe {
    #[rely(|s| s.secret.0 >= old(s.secret.0))]
    fn watch(&self) {}

    #[rely(|s| s.secret.0 >= old(s.secret.0))]
    async fn wait_for_ever(&self) {
        with_async!(self, |s| s.number > 0, |ref _s| {}).await
    }

    fn set(&self, secret: u32) {
        with!(self, |s| s.secret.0 = secret)
    }
}

fn any_safe(secrets: &'static [u32]) -> Component<Safe> {
    Component::new(|| Safe::from_state(SafeState { number: 0, secret: Secret(0) }))
        .any_state(|safe| safe, move || SafeState { number: 0, secret: Secret(*choose(secrets)) })
}

#[test]
fn steps_between_states_that_look_alike_are_judged() {
    let setting =
        |secret| any_safe(&[0, 1]).op("watch", Safe::watch).op("set", move |safe| safe.set(secret));
    let failure = does_not_fit(setting(0));
    assert!(failure.message().contains("s.secret.0: 1 -> 0"), "{failure}");
    let report = passes(setting(1));
    assert!(report.to_string().contains("not all fields of `Safe` are `Debug`"), "{report}");
}

#[test]
fn a_change_to_a_field_that_is_not_debug_is_not_taken_for_no_change() {
    let waiting = || any_safe(&[1]).op("wait", |safe| block_on(safe.wait_for_ever()));
    does_not_fit(waiting().op("set", |safe| safe.set(0)));
    passes(waiting().op("set", |safe| safe.set(2)));
}

#[test]
fn states_that_look_alike_are_shown_by_their_numbers() {
    #[guar(safe, |s| s.secret.0 <= old(s.secret.0))]
    fn promise_to_lower(safe: &Safe) {}
    let failure =
        does_not_fit(any_safe(&[0, 1]).op("watch", Safe::watch).op("lower", promise_to_lower));
    assert!(failure.message().contains("from state 2 to state 1 of 2"), "{failure}");
}

#[test]
fn a_step_that_cannot_be_shown_to_a_rely_gives_a_warning() {
    let watch_with_a_thread = |safe: &Safe| {
        safe.watch();
        thread::scope(|s| _ = s.spawn(|| {}));
    };
    let component =
        any_safe(&[0, 1]).op("watch", watch_with_a_thread).op("set", |safe| safe.set(1));
    warns("some steps of `set` were not held against the relies", component);
}

#[test]
fn a_hash_set_is_recognised_whatever_its_order() {
    #[resource]
    #[derive(Default)]
    struct Keys {
        held: HashSet<u32>,
    }

    #[rely(keys, |k| k.held.is_superset(&old(k.held)))]
    fn watch(keys: &Keys) {}

    let any_keys = || KeysState { held: (0..4).filter(|_| choose([false, true])).collect() };
    let component =
        Component::new(Keys::default).any_state(|keys| keys, any_keys).op("watch", watch);
    let report = passes(component.op("insert", |keys| with!(keys, |k| k.held.insert(2))));
    assert!(!report.to_string().contains("left by"), "{report}");
}

/// Figure 1 of the paper.
#[resource(invariant = |q| q.items.len() <= 2)]
#[derive(Default)]
struct Queue {
    items: VecDeque<u32>,
}

impl Queue {
    #[requires(|q| q.items.len() < 2)]
    #[rely(|q| q.items.is_suffix_of(&old(q.items)))]
    #[guar(|q| old(q.items).is_prefix_of(&q.items))]
    fn write(&self, item: u32) {
        with!(self, |q| q.items.push_back(item))
    }

    /// Two blocks are safe here, because the rely keeps the front in place.
    #[requires(|q| !q.items.is_empty())]
    #[rely(|q| old(q.items).is_prefix_of(&q.items))]
    #[guar(|q| q.items.is_suffix_of(&old(q.items)))]
    #[ensures(|q, item| Some(*item) == old(q.items.front().copied()))]
    fn read(&self) -> u32 {
        let item = with!(self, |ref q| q.items[0]);
        with!(self, |q| q.items.pop_front());
        item
    }
}

#[test]
fn figure_1_holds_in_every_environment() {
    let any_queue = || QueueState { items: (0..choose(0..=2)).map(|_| choose([1, 2])).collect() };
    let component = Component::new(Queue::default)
        .op_with("write", [1, 2], Queue::write)
        .op("read", Queue::read)
        .any_state(|queue| queue, any_queue);
    let report = component.max_scenarios(20).explore();
    assert!(report.exclusive().eq(["write", "read"]), "{report}");
    assert!(report.to_string().contains("7 states of `Queue`"), "{report}");
}

#[test]
fn the_guarantee_of_an_inner_function_with_the_same_name_covers_nothing_else() {
    #[guar(stock, |s| s.n + slack >= old(s.n))]
    fn add(stock: &Stock, slack: u32) {
        stock.add();
    }
    does_not_fit(watched().op("add", |stock| add(stock, 1)));
    passes(watched().op("add", |stock| add(stock, 0)));
}

#[test]
fn a_step_that_a_destructor_makes_during_a_caught_panic_is_judged() {
    struct SetOnDrop<'a>(&'a Stock, u32);
    impl Drop for SetOnDrop<'_> {
        fn drop(&mut self) {
            self.0.set(self.1)
        }
    }
    let recovering = |n| {
        watched().op("run a job", move |stock| {
            let job = std::panic::AssertUnwindSafe(|| {
                let _on_drop = SetOnDrop(stock, n);
                panic!("in the job")
            });
            std::panic::catch_unwind(job).is_err()
        })
    };
    does_not_fit(recovering(0));
    passes(recovering(3));
}
