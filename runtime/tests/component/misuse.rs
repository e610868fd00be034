//! A component that cannot be explored as it is listed says why.

use crate::subjects::{Counter, counter};
use crate::{assert_snapshot, fails, passes};
use relyguar::Component;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

#[test]
fn a_component_without_operations_is_refused() {
    fails("the component has no operations", Component::new(Counter::default));
}

#[test]
fn two_operations_of_one_name_are_refused() {
    fails("the operation `get` is listed twice", counter(Counter::add).op("get", Counter::get));
}

#[test]
fn the_name_of_an_unknown_operation_is_refused() {
    let failure = fails("`exclusive` names", counter(Counter::add).exclusive(["add", "put"]));
    assert_snapshot("unknown_name", &failure);
}

#[test]
fn an_empty_list_of_arguments_is_refused() {
    let component = counter(Counter::add).op_with("set", [], Counter::set);
    fails("the operation `set` has no arguments", component);
}

#[test]
fn a_specification_that_would_be_ignored_is_refused() {
    let component = counter(Counter::add).refines(Counter::default).contracts_only();
    fails("`contracts_only` skips the comparison", component);
}

#[test]
fn a_specification_that_does_not_repeat_itself_is_refused() {
    let numbered = || {
        let serial = AtomicU32::new(0);
        counter(Counter::add).op("serial", move |c| (c.get(), serial.fetch_add(1, SeqCst)))
    };
    assert_snapshot("does_not_repeat", &fails("the specification, which is", numbered()));
    fails("the specification does not repeat itself", numbered().refines(Counter::default));
    passes(numbered().contracts_only());
}

#[test]
fn a_result_that_is_not_equal_to_itself_is_refused() {
    let component = counter(Counter::add).op("mean", |counter| 0.0 / f64::from(counter.get()));
    fails("`mean()` gave NaN, which is not equal to itself", component);
}

#[test]
fn a_component_that_is_kept_from_one_schedule_to_the_next_is_refused() {
    let kept = std::sync::Arc::new(Counter::default());
    let component = Component::new(move || kept.clone()).op("add", |counter| counter.add(1));
    let failure = component.try_explore().unwrap_err();
    assert!(failure.message().contains("kept from another schedule"), "{failure}");
}

#[test]
#[should_panic(expected = "the component has no operations")]
fn explore_panics_with_the_failure() {
    Component::new(Counter::default).explore();
}
