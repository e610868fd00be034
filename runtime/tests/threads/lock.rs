//! What only `lock` does.

use crate::support::{Cell, Count, bounded, set};
use relyguar::prelude::*;
use relyguar::thread;

#[test]
fn a_waiter_whose_guard_is_false_is_left_asleep() {
    bounded(|| {
        let cell = Cell::default();
        let tested = Count::default();
        let by_owner = Count::default();
        thread::scope(|s| {
            s.spawn(|| {
                let owner = std::thread::current().id();
                let count = || (std::thread::current().id() == owner).then(|| by_owner.tick(()));
                with_await!(
                    cell,
                    |c| {
                        count();
                        tested.tick(c.value == 100)
                    },
                    |_| {}
                );
            });
            tested.reach(1);
            (1..=100).for_each(|value| set(&cell, value));
        });
        assert_eq!(by_owner.get(), 2, "once before the wait, and once after");
    });
}

#[test]
fn a_guard_may_borrow_what_the_body_moves() {
    bounded(|| {
        #[resource]
        #[derive(Default)]
        struct Keys(Vec<String>);
        let keys = Keys::default();
        let key = String::from("key");
        with_await!(keys, |k| !k.0.contains(&key), |k| k.0.push(key));
        assert_eq!(keys.into_state().0, ["key"]);
    });
}
