//! The first check, on operations that do not wait.

use super::{Stock, StockState, any_stock, environment_steps, fails_alone, passes, warns};
use crate::assert_snapshot;
use relyguar::{Component, choose, prelude::*, thread};

impl Stock {
    #[rely(|s| s.n >= old(s.n))]
    #[ensures(|s| s.n == old(s.n) / 2)]
    fn halve_hopefully(&self) {
        self.set(self.get() / 2)
    }

    #[rely(|s| unchanged(s.n))]
    #[ensures(|s| s.n == old(s.n) / 2)]
    fn halve(&self) {
        self.set(self.get() / 2)
    }

    #[requires(|s| s.n > 0)]
    #[rely(|s| s.n + 1 >= old(s.n))]
    fn take_hopefully(&self) {
        with!(self, |s| s.n -= 1)
    }

    #[requires(|s| s.n > 0)]
    #[rely(|s| s.n >= old(s.n))]
    fn take(&self) {
        with!(self, |s| s.n -= 1)
    }
}

#[test]
fn a_rely_that_is_too_weak_is_found() {
    let failure =
        fails_alone("postcondition violated", any_stock().op("halve", Stock::halve_hopefully));
    assert_snapshot("any_state_weak_rely", &failure);
    passes(any_stock().op("halve", Stock::halve));
}

#[test]
fn a_precondition_that_is_not_stable_is_found() {
    let failure =
        fails_alone("precondition violated", any_stock().op("take", Stock::take_hopefully));
    assert_snapshot("any_state_not_stable", &failure);
    passes(any_stock().op("take", Stock::take));
}

#[test]
fn a_precondition_with_no_rely_is_not_stable() {
    #[requires(stock, |s| s.n > 0)]
    fn take(stock: &Stock) {
        with!(stock, |s| s.n -= 1)
    }
    let failure = fails_alone("precondition violated", any_stock().op("take", take));
    assert!(failure.message().contains("not stable"), "{failure}");
    assert!(failure.message().contains("with no rely on `Stock`"), "{failure}");
}

#[test]
fn a_precondition_must_be_stable_even_if_no_block_follows() {
    #[requires(stock, |s| s.n > 0)]
    #[rely(stock, |s| s.n + slack >= old(s.n))]
    fn only_assume(stock: &Stock, slack: u32) {}
    fails_alone("precondition violated", any_stock().op("assume", |stock| only_assume(stock, 1)));
    passes(any_stock().op("assume", |stock| only_assume(stock, 0)));
}

#[test]
fn a_state_that_no_scenario_reaches_is_tried() {
    let failure = fails_alone("attempt to", any_stock().op("share", |stock| 6 / stock.get()));
    assert_snapshot("any_state_start", &failure);
    passes(any_stock().op("share", |stock| 6 / (stock.get() + 1)));
}

#[test]
fn the_environment_makes_a_series_of_steps() {
    #[rely(stock, |s| s.n == old(s.n) || s.n == old(s.n) + 1)]
    fn expect_at_most(stock: &Stock, more: u32) {
        let first = stock.get();
        assert!(stock.get() <= first + more, "it has grown too much");
    }
    let failure =
        fails_alone("it has grown", any_stock().op("look", |stock| expect_at_most(stock, 2)));
    assert_eq!(environment_steps(&failure), [(0, 1), (1, 2), (2, 3)]);
    passes(any_stock().op("look", |stock| expect_at_most(stock, 3)));
}

#[test]
fn the_environment_starts_from_the_state_that_the_call_has_made() {
    #[rely(stock, |s| s.n >= old(s.n))]
    fn fill_and_expect(stock: &Stock, n: u32) {
        stock.set(n);
        assert_eq!(stock.get(), n);
    }
    fails_alone("assertion", any_stock().op("fill", |stock| fill_and_expect(stock, 2)));
    passes(any_stock().op("fill", |stock| fill_and_expect(stock, 3)));
}

#[test]
fn a_fault_that_takes_three_interferences_is_found() {
    let zigzag = |stock: &Stock| assert_ne!([(); 4].map(|()| stock.get()), [0, 3, 1, 2]);
    let failure = fails_alone("assertion", any_stock().op("look", zigzag).contracts_only());
    assert_eq!(environment_steps(&failure), [(0, 3), (3, 1), (1, 2)]);
}

#[test]
fn a_loop_that_retries_ends_and_meets_the_bound() {
    #[ensures(stock, |s| s.n == 3 - old(s.n))]
    fn mirror(stock: &Stock, attempts: usize) {
        let mut seen = stock.get();
        for _ in 0..attempts {
            let found = with!(stock, |s| {
                let found = s.n;
                if found == seen {
                    s.n = 3 - seen;
                }
                found
            });
            if found == seen {
                return;
            }
            seen = found;
        }
        stock.set(3 - seen);
    }
    let mirroring = |attempts| any_stock().op("mirror", move |stock| mirror(stock, attempts));
    warns("met its bound of 4 interferences in a call of `mirror`", mirroring(usize::MAX));
    fails_alone("postcondition violated", mirroring(2));
}

#[test]
fn a_nested_rely_must_follow_from_the_callers() {
    #[rely(stock, |s| s.n + slack >= old(s.n))]
    fn call_watch(stock: &Stock, slack: u32) -> u32 {
        stock.watch()
    }
    let failure =
        fails_alone("rely violated", any_stock().op("watch", |stock| call_watch(stock, 1)));
    assert_snapshot("any_state_nested_rely", &failure);
    passes(any_stock().op("watch", |stock| call_watch(stock, 0)));
}

#[test]
fn a_nested_rely_binds_until_its_function_returns() {
    #[rely(stock, |s| old(s.n) != 2 || s.n == 2)]
    fn set_and_rely(stock: &Stock) {
        stock.set(2);
    }
    #[requires(stock, |s| s.n == 0)]
    #[rely(stock, |s| old(s.n) != 0 || s.n == 0)]
    fn outer(stock: &Stock) {
        set_and_rely(stock);
    }
    fails_alone("rely violated", any_stock().op("set", outer));
}

#[test]
fn no_rely_holds_between_two_functions_that_a_closure_calls() {
    let check_then_take = |stock: &Stock| {
        if stock.watch() > 0 {
            stock.take();
        }
    };
    fails_alone("precondition violated", any_stock().op("take", check_then_take));
}

#[test]
fn a_rely_may_depend_on_what_the_call_has_read_or_chosen() {
    #[rely(stock, |s| s.n >= old(s.n).min(floor))]
    fn stays_above(stock: &Stock, floor: u32, expected: u32) {
        if stock.get() >= expected {
            assert!(stock.get() >= expected, "it has fallen");
        }
    }
    let reading = |excess| {
        move |stock: &Stock| {
            let floor = 3 - stock.get();
            stays_above(stock, floor, floor.max(excess));
        }
    };
    passes(any_stock().op("look", reading(0)));
    fails_alone("it has fallen", any_stock().op("look", reading(1)));
    let choosing = |floors: [u32; 2]| move |stock: &Stock| stays_above(stock, choose(floors), 2);
    passes(any_stock().op("look", choosing([3, 2])));
    fails_alone("it has fallen", any_stock().op("look", choosing([3, 1])));
}

#[test]
fn the_environment_may_hold_the_resource_against_try_with() {
    let insist = |stock: &Stock| try_with!(stock, |ref s| s.n).expect("it is taken");
    fails_alone("it is taken", any_stock().op("insist", insist));
    passes(any_stock().op("try", |stock| _ = try_with!(stock, |ref s| s.n)));
}

#[test]
fn the_environment_gets_in_before_the_blocks_of_scoped_threads() {
    #[rely(stock, |s| s.n <= old(s.n) + slack)]
    fn drain_in_a_thread(stock: &Stock, slack: u32) {
        stock.set(0);
        thread::scope(|s| _ = s.spawn(|| assert_eq!(stock.get(), 0)));
    }
    fails_alone("assertion", any_stock().op("drain", |stock| drain_in_a_thread(stock, 1)));
    passes(any_stock().op("drain", |stock| drain_in_a_thread(stock, 0)));
}

#[test]
fn a_postcondition_that_only_the_state_at_the_return_satisfies_needs_a_rely() {
    #[rely(stock, |s| s.n <= old(s.n) + slack)]
    #[ensures(stock, |s| s.n == 0)]
    fn have_it_drained(stock: &std::sync::Arc<Stock>, slack: u32) {
        let theirs = std::sync::Arc::clone(stock);
        thread::spawn(move || theirs.set(0)).join().unwrap();
    }
    let draining = |slack| {
        Component::new(std::sync::Arc::<Stock>::default)
            .any_state(|stock| stock, || StockState { n: choose(0..=3) })
            .op("drain", move |stock| have_it_drained(stock, slack))
    };
    fails_alone("postcondition violated", draining(1));
    warns("the component's own threads used", draining(0));
}

#[test]
fn the_report_counts_the_states_and_one_block_takes_one_schedule_for_each() {
    let report = passes(any_stock().op("add", Stock::add).op("watch", Stock::watch));
    let text =
        "`any_state` covered 4 states of `Stock`: each operation passed alone, in 8 schedules";
    assert!(report.to_string().contains(text), "{report}");
}

#[test]
fn the_report_says_if_an_operation_leaves_the_given_states() {
    let adding = |most| {
        Component::new(Stock::default)
            .any_state(|stock| stock, move || StockState { n: choose(0..=most) })
            .op("add", Stock::add)
    };
    let report = passes(adding(2));
    assert!(report.to_string().contains("left by `add`, as when `Stock` has n: 3"), "{report}");
    assert!(!passes(adding(3)).to_string().contains("left by"));
}

#[resource]
#[derive(Default)]
struct Wide {
    n: u32,
}

#[test]
fn too_many_interferences_are_sampled_with_a_warning() {
    let twice = |wide: &Wide| with!(wide, |ref w| w.n).max(with!(wide, |ref w| w.n));
    let component = Component::new(Wide::default)
        .any_state(|wide| wide, || WideState { n: choose(0..60) })
        .op("look", twice);
    let report = component.contracts_only().max_scenarios(1).try_explore().unwrap();
    assert!(report.warnings().any(|warning| warning.contains("only a sample")), "{report}");
    assert!(!report.is_exhaustive());
    assert!(any_stock().op("add", Stock::add).max_scenarios(1).explore().is_exhaustive());
}

#[test]
fn a_rely_that_only_tables_have_used_counts_as_tested() {
    let report = any_stock()
        .op("take", Stock::take)
        .exclusive(["take"])
        .max_scenarios(1)
        .try_explore()
        .unwrap();
    assert!(report.untested().is_empty(), "{report}");
}

/// Each string names a chance by its number, so the chances of a call must stay as they are.
#[test]
fn stored_replay_strings_give_the_same_failures() {
    type Operation = fn(&Stock);
    let stored: [(&str, Operation, &str); 2] = [
        ("v3:ei:0x7:b762:a0.0_0.1.0.2-9bf6", Stock::halve_hopefully, "postcondition violated"),
        ("v3:ei:0x3:1377:a0.1_0.0.0.0-9bf6", Stock::take_hopefully, "precondition violated"),
    ];
    for (replay, operation, heading) in stored {
        let explorer = relyguar::Explorer::new().replay(replay);
        super::failure(heading, any_stock().op("call", operation).explorer(explorer));
    }
}

#[test]
fn a_nested_rely_must_follow_from_that_of_a_caller_with_the_same_name() {
    #[rely(stock, |s| s.n + slack >= old(s.n))]
    fn watch(stock: &Stock, slack: u32) -> u32 {
        stock.watch()
    }
    fails_alone("rely violated", any_stock().op("watch", |stock| watch(stock, 1)));
    passes(any_stock().op("watch", |stock| watch(stock, 0)));
}

#[test]
fn a_spawned_thread_that_only_reads_a_named_resource_is_warned_of() {
    let reading = |has_own_stock: bool| {
        Component::new(std::sync::Arc::<Stock>::default)
            .any_state(|stock| stock, || StockState { n: choose(0..=3) })
            .op("read", move |stock| {
                let stock = if has_own_stock { Default::default() } else { stock.clone() };
                relyguar::thread::spawn(move || assert_eq!(stock.get(), stock.get()))
                    .join()
                    .unwrap()
            })
    };
    warns("the component's own threads used", reading(false));
    passes(reading(true));
}

#[test]
fn too_many_choices_of_a_call_are_sampled_with_a_warning() {
    let choosing = || {
        Component::new(Stock::default)
            .any_state(|stock| stock, || StockState { n: 3 })
            .op("choose", |stock| stock.get() == 3 && choose(0..200) == 0)
    };
    warns("only a sample of the choices", choosing());
    passes(choosing().explorer(relyguar::Explorer::new().max_schedules(1000)));
}
