//! Replay strings of version 2 for components. Users store such strings, so each must go on replaying
//! the same failure. Neither the strings nor what the components do may be changed.

use crate::subjects::{Counter, CounterState, counter};
use relyguar::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use relyguar::sync::{Condvar, Mutex};
use relyguar::task::{block_on, cancel_anywhere, yield_now};
use relyguar::{Component, Explorer, prelude::*, thread};
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

const NO_ORDER: &str = "not linearizable: no order of the calls gives these results";
const STAYS_BLOCKED: &str =
    "deadlock: a call stays blocked although the specification lets it return";
const NOT_ALONE: &str =
    "termination condition violated: a call never returns when it is left to run alone";

#[track_caller]
fn replays<T: Sync + 'static>(component: Component<T>, string: &str, heading: &str) {
    let replaying = component.explorer(Explorer::new().replay(string));
    let failure = replaying.try_explore().expect_err("the replay passed");
    assert!(failure.message().starts_with(heading), "{failure}");
    assert_eq!(failure.replay(), Some(string), "{failure}");
}

#[test]
fn a_pinned_string_replays_a_lost_update_with_a_call_after_the_threads() {
    replays(counter(Counter::add_in_two_steps), "v2:ei:1.2x2.1.0x2:ee07:_0_1_2-8993", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_race_that_needs_a_call_before_the_threads() {
    let take = |counter: &Counter| {
        let count = counter.get();
        counter.set(0);
        count
    };
    let component = Component::new(Counter::default).op("fill", |c| c.set(1)).op("take", take);
    replays(component, "v2:ei:0.1.2x2.1.0:3f59:0_1_1_-fa6e", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_lost_wake_up_among_three_threads() {
    let component = Component::new(<(Mutex<bool>, Condvar)>::default)
        .op("open", |(is_open, opened)| {
            *is_open.lock().unwrap() = true;
            opened.notify_one();
        })
        .op("pass", |(is_open, opened)| {
            drop(opened.wait_while(is_open.lock().unwrap(), |is_open| !*is_open));
        });
    replays(component, "v2:ei:2x2.3x2.1x3.2x2:d5fb:_0_1_1_-8d79", STAYS_BLOCKED);
}

#[test]
fn a_pinned_string_replays_locks_in_opposite_orders() {
    let component = Component::new(<[Mutex<()>; 2]>::default).op_with(
        "lock",
        [[0, 1], [1, 0]],
        |locks, order: [usize; 2]| drop(order.map(|index| locks[index].lock())),
    );
    replays(component, "v2:ei:1.2:2d67:_0_1_-64d8", STAYS_BLOCKED);
}

#[test]
fn a_pinned_string_replays_a_race_across_an_await() {
    let component = counter(|counter, amount| {
        block_on(async {
            let seen = counter.get();
            yield_now().await;
            counter.set(seen + amount);
        });
    });
    replays(component, "v2:ei:1x2.2x3.1.0x2:fa78:_0_1_2-8993", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_an_async_call_that_begins_with_an_await() {
    let component = counter(|counter, amount| {
        block_on(async {
            yield_now().await;
            counter.add_in_two_steps(amount);
        });
    });
    replays(component, "v2:ei:1x2.2x3.1.0x2:92fb:_0_1_2-8993", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_call_that_begins_with_a_yield() {
    let component = counter(|counter, amount| {
        thread::yield_now();
        counter.add_in_two_steps(amount);
    });
    replays(component, "v2:ei:1x2.2x3.1.0x2:f6a8:_0_1_2-8993", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_race_on_what_the_explorer_cannot_see() {
    let component = Component::new(tokio::sync::Mutex::<bool>::default).op("claim", |is_taken| {
        block_on(async {
            let is_free = !*is_taken.lock().await;
            yield_now().await;
            yield_now().await;
            *is_taken.lock().await = true;
            is_free
        })
    });
    replays(component, "v2:ei:1.2x2.1.0:3c66:_0_0_-92cb", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_async_waits_that_each_take_half() {
    let take_two = |counter: &Counter| {
        for _ in 0..2 {
            block_on(with_async!(counter, |c| c.count > 0, |c| c.count -= 1));
        }
    };
    let component = Component::new(Counter::default).op("add", |c| c.add(2)).op("take", take_two);
    replays(component, "v2:ei:0.1.2x2.1:50c5:0_1_1_-b99b", STAYS_BLOCKED);
}

#[test]
fn a_pinned_string_replays_a_cancelled_call_that_leaves_a_flag_set() {
    #[terminates_if(flag, always(|_| true))]
    async fn load(flag: &Counter) {
        with_async!(flag, |f| f.count == 0, |f| f.count = 1).await;
        yield_now().await;
        flag.set(0);
    }
    let component = Component::new(Counter::default)
        .op("load", |flag| block_on(load(flag)))
        .op("hang up", |flag| _ = block_on(cancel_anywhere(load(flag))));
    replays(
        component,
        "v2:ei:0x3.2.0x4.1:8622:1.0_-b228",
        "termination condition violated: `load` never returns",
    );
}

#[test]
fn a_pinned_string_replays_a_cancellable_call_that_loses_an_update() {
    let component = counter(|counter, amount| {
        block_on(cancel_anywhere(async {
            yield_now().await;
            let seen = counter.get();
            counter.set(seen + amount);
            assert!(counter.get() >= seen + amount, "an update was lost");
        }));
    });
    replays(component, "v2:ei:1x4.2x5.1x2.2.0:ab9c:_0_1_-8993", "an update was lost");
}

#[test]
fn a_pinned_string_replays_a_wrong_result_against_a_specification() {
    let component = Component::new(|| (Counter::default(), 3))
        .refines(|| (Counter::default(), u32::MAX))
        .op_with("add", [1, 2], |(counter, limit), amount| {
            with!(counter, |c| c.count = u32::min(c.count + amount, *limit));
        })
        .op("get", |(counter, _)| counter.get());
    replays(component, "v2:ei:0x4:ff67:1.1.2_-8993", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_specification_that_breaks_its_own_contract() {
    #[ensures(counter, |c| c.count == old(c.count) + 1)]
    fn step(counter: &Counter, stride: u32) {
        counter.add(stride);
    }
    let component = Component::new(|| (Counter::default(), 1))
        .refines(|| (Counter::default(), 2))
        .op("step", |(counter, stride)| step(counter, *stride));
    replays(
        component,
        "v2:ei:0x2:fc03:s0_-3c17",
        "postcondition violated: no single step of `step`",
    );
}

#[test]
fn a_pinned_string_replays_a_choice_that_the_specification_does_not_have() {
    let component = Component::new(|| [1, 3])
        .refines(|| [1, 2])
        .op("draw", |items: &[u32; 2]| relyguar::choose(*items));
    replays(component, "v2:ei:0.0/1.0:4003:0_-4799", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_guarantee_with_contracts_only() {
    #[guar(counter, |c| c.count >= old(c.count))]
    fn add(counter: &Counter, amount: u32) {
        counter.add_in_two_steps(amount);
    }
    replays(counter(add).contracts_only(), "v2:ei:1x2.2x3.1:dc3a:_0_1_-8993", "guarantee violated");
}

#[test]
fn a_pinned_string_replays_a_rely_that_another_operation_breaks() {
    #[rely(counter, |c| unchanged(c.count))]
    fn add(counter: &Counter, amount: u32) {
        counter.add_in_two_steps(amount);
    }
    replays(
        counter(add).op("reset", |counter| counter.set(0)),
        "v2:ei:1x3.2:a7c3:_0_3_-9aa9",
        "rely violated",
    );
}

#[test]
fn a_pinned_string_replays_a_requires_after_a_test_that_is_out_of_date() {
    #[requires(counter, |c| c.count > 0)]
    fn clear(counter: &Counter) {
        counter.set(0);
    }
    let component = counter(Counter::add).op("clear", |counter| {
        if counter.get() > 0 {
            clear(counter);
        }
    });
    replays(component, "v2:ei:0.1.2x2:f163:0_3_3_-dde7", "precondition violated: it held when");
}

#[test]
fn a_pinned_string_replays_a_constructor_that_takes_steps_behind_a_spin_lock() {
    type Stack = (AtomicBool, Mutex<Vec<u32>>);
    fn locked<R>((is_held, items): &Stack, work: impl FnOnce(&mut Vec<u32>) -> R) -> R {
        while is_held.swap(true, SeqCst) {}
        let result = work(&mut items.lock().unwrap());
        is_held.store(false, SeqCst);
        result
    }
    let prefilled = || {
        let stack = Stack::default();
        (0..3).for_each(|item| locked(&stack, |items| items.push(item)));
        stack
    };
    let component = Component::new(prefilled).op("pop", |stack| {
        let top = locked(stack, |items| items.last().copied());
        locked(stack, Vec::pop);
        top
    });
    replays(component, "v2:ei:0x9.1x3.2x6.1x3.0:f9cb:_0_0_-7ded", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_lock_with_non_blocking() {
    replays(counter(Counter::add).non_blocking(), "v2:eqhin:1.2:ebfa:_0_0_-8993", NOT_ALONE);
}

#[test]
fn a_pinned_string_replays_a_spin_lock_with_non_blocking() {
    let component = Component::new(AtomicBool::default).op("visit", |is_held| {
        while is_held.swap(true, SeqCst) {
            thread::yield_now();
        }
        is_held.store(false, SeqCst);
    });
    replays(component.non_blocking(), "v2:eqhin:1.2x5001:320b:_0_0_-929c", NOT_ALONE);
}

#[test]
fn a_pinned_string_replays_a_call_that_spins_for_ever() {
    let component = Component::new(|| (AtomicU32::new(0), 2))
        .refines(|| (AtomicU32::new(0), 1))
        .op("set", |(count, _)| count.store(1, SeqCst))
        .op("wait", |(count, wanted)| {
            while count.load(SeqCst) != *wanted {
                thread::yield_now();
            }
        });
    replays(component, "v2:ei0::1cd9:0.1_-947b", STAYS_BLOCKED);
}

#[test]
fn a_pinned_string_replays_a_weak_compare_exchange_that_fails_for_no_reason() {
    let component = Component::new(AtomicU32::default).op("keep", |n| {
        assert!(n.compare_exchange_weak(0, 0, SeqCst, SeqCst).is_ok(), "it failed");
    });
    replays(component, "v2:ei:0.0/1.0:4809:0_-700e", "it failed");
}

#[test]
fn a_pinned_string_replays_a_sleep_between_a_test_and_a_write() {
    let component = counter(|counter, amount| {
        let seen = counter.get();
        thread::sleep(SECOND);
        counter.set(seen + amount);
    });
    replays(component, "v2:ei:1.2x3.1x2.0x2:1b50:_0_1_2-8993", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_timeout_that_fires_anywhere() {
    let component = Component::new(Counter::default).op("visit", |lock| {
        let entered = with_await!(lock, |l| l.count == 0, |l| l.count = 1, timeout = SECOND);
        entered.map(|()| lock.set(0)).is_ok()
    });
    replays(component, "v2:e:1x2.2x2.1.0:dab1:_0_0_-929c", NO_ORDER);
}

#[cfg(feature = "tokio")]
#[test]
fn a_pinned_string_replays_a_task_s_timer_between_a_test_and_a_write() {
    let component = counter(|counter, amount| {
        block_on(async {
            let seen = counter.get();
            relyguar::tokio::time::sleep(SECOND).await;
            counter.set(seen + amount);
        });
    });
    replays(component, "v2:ei:1.2x3.1x2.0x2:513a:_0_1_2-8993", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_call_that_starts_a_thread_of_its_own() {
    let component = counter(|counter, amount| {
        thread::scope(|scope| _ = scope.spawn(|| counter.add_in_two_steps(amount)));
    });
    replays(component, "v2:ei:1.2.3.4x2.2.3.1.0x2:6736:_0_1_2-8993", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_constructor_that_starts_a_thread() {
    let with_worker = || {
        let worker = thread::spawn(thread::yield_now);
        (Counter::default(), worker)
    };
    let component = Component::new(with_worker).op("next", |(counter, _)| {
        let ticket = counter.get();
        counter.set(ticket + 1);
        ticket
    });
    replays(component, "v2:ei:1.2.3x2.2.0:152c:_0_0_-2ea6", NO_ORDER);
}

#[test]
fn a_pinned_string_replays_a_fifo_wait_against_a_specification_without_an_order() {
    let one = |is_fifo| (Counter::from_state(CounterState { count: 1 }), is_fifo);
    let component = Component::new(move || one(true)).refines(move || one(false)).op_with(
        "take",
        [1, 2],
        |(counter, is_fifo), n| {
            if *is_fifo {
                with_await!(counter, |c| c.count >= n, |c| c.count -= n, order = fifo);
            } else {
                counter.take(n);
            }
        },
    );
    replays(component, "v2:ei:2.1:3d25:_0_1_-8fe1", STAYS_BLOCKED);
}
