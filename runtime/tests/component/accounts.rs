//! A pass says what it has set aside.

use crate::common::child::{Child, is_child};
use crate::subjects::{Counter, counter};
use crate::{passes, warns};
use relyguar::{Component, Explorer, prelude::*, thread};
use std::time::Duration;

#[test]
fn a_pass_warns_if_most_schedules_were_dropped() {
    #[requires(amount <= most)]
    fn add_up_to(counter: &Counter, amount: u32, most: u32) {
        counter.add(amount);
    }
    let adding = |most| {
        Component::new(Counter::default).op_with("add", 0..3, move |c, n| add_up_to(c, n, most))
    };
    passes(adding(2));
    warns("of the schedules were dropped", adding(0));
}

#[test]
fn a_pass_warns_if_most_schedules_were_given_up() {
    let waiting_for = |count| {
        let wait = move |counter: &Counter| {
            while counter.get() < count {
                thread::sleep(Duration::from_secs(1));
            }
        };
        let component = Component::new(Counter::default).op("add", |c| c.add(1)).op("wait", wait);
        component.explorer(Explorer::new().max_steps(400)).max_scenarios(6).try_explore().unwrap()
    };
    assert_eq!(waiting_for(0).warnings().count(), 0);
    let report = waiting_for(2);
    assert!(report.warnings().any(|warning| warning.contains("were given up")), "{report}");
    assert!(!report.is_exhaustive());
}

#[test]
fn contracts_only_warns_of_a_deadlock_that_it_does_not_judge() {
    let locking = |orders: [[usize; 2]; 2]| {
        let locks = Component::new(<[relyguar::sync::Mutex<()>; 2]>::default);
        let lock = |locks: &[relyguar::sync::Mutex<()>; 2], order: [usize; 2]| {
            drop(order.map(|index| locks[index].lock()));
        };
        locks.op_with("lock", orders, lock).contracts_only().max_scenarios(3).try_explore().unwrap()
    };
    assert_eq!(locking([[0, 1], [0, 1]]).warnings().count(), 0);
    let report = locking([[0, 1], [1, 0]]);
    assert!(report.warnings().any(|w| w.contains("calls of `lock` stayed blocked")), "{report}");
}

#[test]
fn a_pass_warns_if_it_stopped_because_threads_could_not_be_unwound() {
    /// Its destructor waits for what only a call that returns will do.
    struct Stubborn<'a>(&'a Counter);
    impl Drop for Stubborn<'_> {
        fn drop(&mut self) {
            let seen = with_await!(self.0, |c| c.count > 0, |ref c| c.count);
            assert!(seen > 0);
        }
    }
    let component = Component::new(<[Counter; 2]>::default)
        .op("add", |[counter, _]| counter.add(1))
        .op("take", |[counter, _]| counter.take(1))
        .op("hold", |[counter, other]| {
            let _stubborn = Stubborn(other);
            counter.take(1);
            other.add(1);
        });
    let report = component.try_explore().unwrap();
    assert!(report.warnings().any(|warning| warning.contains("stopped early")), "{report}");
    assert!(!report.is_exhaustive());
}

/// It runs itself in another process, to read what `explore` prints.
#[test]
fn explore_names_an_operation_that_became_exclusive_and_not_one_that_was_declared() {
    #[rely(counter, |c| unchanged(c.count))]
    fn add_alone(counter: &Counter, amount: u32) {
        counter.add_in_two_steps(amount);
    }
    if is_child() {
        counter(add_alone).exclusive(["get"]).max_scenarios(3).explore();
        return;
    }
    let printed = Child::run(&[]).stderr;
    assert!(printed.contains("note: only one thread called `add`"), "{printed}");
    assert!(!printed.contains("`get`"), "{printed}");
}
