//! `requires`, `rely` and `exclusive` say which scenarios are legal.

use crate::subjects::{Counter, CounterState, counter};
use crate::{assert_snapshot, fails, passes, warns};
use relyguar::sync::atomic::{AtomicU32, Ordering::SeqCst};
use relyguar::{Component, prelude::*, thread};

impl Counter {
    #[requires(|c| c.count > 0)]
    #[rely(|c| c.count >= old(c.count))]
    fn decrement(&self) {
        with!(self, |c| c.count -= 1);
    }

    #[requires(amount > 0)]
    fn add_some(&self, amount: u32, add: fn(&Self, u32)) {
        assert_ne!(amount, 0);
        add(self, amount);
    }
}

#[test]
fn a_call_that_the_state_forbids_is_dropped() {
    let report = passes(counter(Counter::add).op("decrement", Counter::decrement));
    assert!(report.exclusive().eq(["decrement"]), "{report}");
}

#[test]
fn a_fault_behind_a_requires_is_still_found() {
    #[requires(counter, |c| c.count > 0)]
    fn double(counter: &Counter, is_atomic: bool) {
        if is_atomic { with!(counter, |c| c.count *= 2) } else { counter.set(counter.get() * 2) }
    }
    passes(counter(Counter::add).op("double", |c| double(c, true)));
    fails("not linearizable", counter(Counter::add).op("double", |c| double(c, false)));
}

#[test]
fn a_requires_that_is_broken_after_a_step_is_a_failure() {
    #[requires(counter, |c| c.count > 0)]
    fn clear(counter: &Counter) {
        counter.set(0);
    }
    passes(counter(Counter::add).op("clear", clear));
    let check_then_act = |counter: &Counter| {
        if counter.get() > 0 {
            clear(counter);
        }
    };
    let failure = fails("precondition violated", counter(Counter::add).op("clear", check_then_act));
    assert_snapshot("check_then_act", &failure);
}

#[test]
fn a_call_that_its_arguments_forbid_is_dropped() {
    let adding = |add: fn(&Counter, u32)| {
        Component::new(Counter::default)
            .op_with("add", [0, 1], move |c, amount| c.add_some(amount, add))
            .op("get", Counter::get)
    };
    passes(adding(Counter::add));
    fails("not linearizable", adding(Counter::add_in_two_steps));
}

#[test]
fn bad_arguments_from_within_an_operation_are_a_failure() {
    #[guar(counter, |c| c.count >= old(c.count))]
    fn add_less(counter: &Counter, amount: u32, less: u32) {
        counter.add_some(amount - less, Counter::add);
    }
    passes(counter(|c, amount| add_less(c, amount, 0)));
    fails("precondition violated", counter(|c, amount| add_less(c, amount, 1)));
}

/// The manual's limits list both: a function without contracts leaves no trace.
#[test]
fn only_a_closure_s_first_act_counts_as_direct_even_if_a_helper_makes_it() {
    fn add_one_less(counter: &Counter, amount: u32) {
        counter.add_some(amount - 1, Counter::add);
    }
    passes(counter(add_one_less));
    fails(
        "precondition violated",
        counter(|c, amount| {
            c.get();
            add_one_less(c, amount)
        }),
    );
    fails(
        "precondition violated",
        counter(|c, amount| {
            c.get();
            c.add_some(amount - 1, Counter::add)
        }),
    );
}

#[test]
fn an_operation_that_is_never_legal_is_a_failure() {
    let alone = || Component::new(Counter::default).op("get", Counter::get);
    let failure = fails("precondition violated", alone().op("decrement", Counter::decrement));
    assert_snapshot("never_legal", &failure);
    let by_arguments = alone().op_with("add", [0], |c, amount| c.add_some(amount, Counter::add));
    fails("precondition violated: no scenario could legally call `add`", by_arguments);
}

#[rely(counter, |c| unchanged(c.count))]
fn add_alone(counter: &Counter, amount: u32) {
    counter.add_in_two_steps(amount);
}

#[test]
fn a_rely_that_another_call_of_the_operation_breaks_makes_it_exclusive() {
    let report = passes(counter(add_alone));
    assert!(report.exclusive().eq(["add"]), "{report}");
    assert!(report.to_string().contains("only one thread called `add`"), "{report}");
    assert_eq!(passes(counter(Counter::add)).exclusive().count(), 0);
}

#[test]
fn an_exclusive_operation_still_overlaps_the_others() {
    #[rely(counter, |c| unchanged(c.count))]
    fn add_by_way_of_zero(counter: &Counter, amount: u32) {
        let count = with!(counter, |c| std::mem::take(&mut c.count));
        counter.set(count + amount);
    }
    fails("not linearizable", counter(add_by_way_of_zero));
}

#[test]
fn exclusive_can_be_declared() {
    let racy = || counter(Counter::add_in_two_steps);
    assert!(passes(racy().exclusive(["add"])).exclusive().eq(["add"]));
    fails("not linearizable", racy().exclusive(["get"]));
}

#[test]
fn a_pass_warns_if_every_operation_is_in_one_exclusive_group() {
    let alone = counter(Counter::add_in_two_steps).exclusive(["add", "get"]);
    warns("list another operation to run beside it", alone);
}

#[test]
fn a_rely_that_another_operation_breaks_is_a_failure() {
    let resetting = || counter(add_alone).op("reset", |counter| counter.set(0));
    assert_snapshot("rely", &fails("rely violated", resetting()));
    fails("rely violated", resetting().exclusive(["add"]).exclusive(["reset"]));
    passes(resetting().exclusive(["add", "reset"]));
}

trait Stock: Send + Sync {
    fn put(&self);
    fn remove(&self) -> u32;
}

impl Stock for Counter {
    fn put(&self) {
        self.add(1);
    }

    #[requires(|c| c.count > 0)]
    fn remove(&self) -> u32 {
        with!(self, |c| {
            c.count -= 1;
            c.count
        })
    }
}

/// Panics when it is empty, which the specification's `requires` allows.
struct Unchecked {
    count: AtomicU32,
    reads_again: bool,
}

impl Stock for Unchecked {
    fn put(&self) {
        self.count.fetch_add(1, SeqCst);
    }

    fn remove(&self) -> u32 {
        let left = self.count.fetch_sub(1, SeqCst).checked_sub(1).expect("it is empty");
        if self.reads_again { self.count.load(SeqCst) } else { left }
    }
}

fn removing(reads_again: bool) -> Component<Box<dyn Stock>> {
    Component::new(move || Box::new(Unchecked { count: 0.into(), reads_again }) as Box<dyn Stock>)
        .refines(|| Box::new(Counter::default()))
        .op("remove", |stock| stock.remove())
}

#[test]
fn the_specification_forbids_calls_on_behalf_of_the_component() {
    passes(removing(false).op("put", |stock| stock.put()));
    fails("not linearizable", removing(true).op("put", |stock| stock.put()));
}

#[test]
fn an_operation_that_the_specification_never_allows_is_a_failure() {
    let failure = fails("precondition violated", removing(false).op("wait", |_| ()));
    assert_snapshot("never_legal_in_the_specification", &failure);
}

#[test]
fn a_requires_that_only_a_lost_update_makes_false_is_a_failure() {
    #[requires(users, |u| u.count > 0)]
    fn release(users: &Counter) {
        with!(users, |u| u.count -= 1);
    }
    let counting = |retain: fn(&Counter)| {
        Component::new(Counter::default).op("retain", retain).op("release", release)
    };
    passes(counting(|users| users.add(1)));
    let first_sets = |users: &Counter| if users.get() == 0 { users.set(1) } else { users.add(1) };
    for component in [counting(first_sets), counting(first_sets).contracts_only()] {
        let failure = component.try_explore().unwrap_err();
        assert!(failure.message().contains("no order of the calls forbids release()"), "{failure}");
    }
}

#[test]
fn a_requires_that_is_only_false_halfway_through_another_call_names_the_remedy() {
    #[requires(visitors, |v| v.count == 0)]
    fn close(visitors: &Counter) {
        visitors.get();
    }
    let visiting = || {
        let visit = |visitors: &Counter| {
            visitors.add(1);
            visitors.take(1);
        };
        Component::new(Counter::default)
            .op("visit", visit)
            .op("close", close)
            .op("look", |_| thread::yield_now())
    };
    assert_snapshot("refused_halfway", &fails("precondition violated", visiting()));
    passes(visiting().exclusive(["close", "visit"]));
    warns("only false because other calls overlapped", visiting().contracts_only());
}

#[test]
fn the_component_may_not_refuse_a_call_that_its_specification_allows() {
    #[requires(counter, |c| c.count >= least)]
    fn get_from(counter: &Counter, least: u32) -> u32 {
        counter.get()
    }
    let demanding = |least| {
        Component::new(move || (Counter::default(), least))
            .refines(|| (Counter::default(), 1))
            .op("add", |(counter, _)| counter.add(1))
            .op("get", |(counter, least)| get_from(counter, *least))
    };
    passes(demanding(1));
    fails("precondition violated", demanding(2));
}

#[test]
fn a_rely_that_only_a_race_breaks_makes_nothing_exclusive() {
    #[rely(counter, |c| c.count >= old(c.count))]
    fn add_to_growing(counter: &Counter, amount: u32, add: fn(&Counter, u32)) {
        add(counter, amount);
    }
    let adding = |add: fn(&Counter, u32)| {
        Component::new(Counter::default)
            .op_with("add", [1, 2], move |c, n| add_to_growing(c, n, add))
    };
    assert_eq!(passes(adding(Counter::add)).exclusive().count(), 0);
    assert_snapshot("disputed_rely", &fails("rely violated", adding(Counter::add_in_two_steps)));
}

#[test]
fn a_helper_s_rely_makes_nothing_exclusive() {
    let after_a_step = || {
        counter(|counter, amount| {
            counter.get();
            add_alone(counter, amount);
        })
    };
    let failure = fails("rely violated", after_a_step());
    assert!(failure.message().contains(r#"`.exclusive(["add"])`"#), "{failure}");
    passes(after_a_step().exclusive(["add"]));
}

#[test]
fn a_requires_that_the_operations_own_rely_lets_others_break_is_a_failure() {
    #[requires(counter, |c| c.count > 0)]
    #[rely(counter, |c| c.count + slack >= old(c.count))]
    fn decrement(counter: &Counter, slack: u32) {
        with!(counter, |c| c.count -= 1);
    }
    let one = || Counter::from_state(CounterState { count: 1 });
    let taking = |slack| Component::new(one).op("decrement", move |c| decrement(c, slack));
    assert_snapshot("not_stable", &fails("precondition violated", taking(1)));
    fails("precondition violated", taking(1).contracts_only());
    fails("precondition violated", taking(1).refines(one));
    passes(taking(0).op("add", |counter| counter.add(1)));
}
