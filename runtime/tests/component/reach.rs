//! Faults that a search only reaches past a loop, an await or many calls.

use crate::subjects::Counter;
use crate::{fails, passes};
use relyguar::sync::Mutex;
use relyguar::sync::atomic::{AtomicBool, Ordering::SeqCst};
use relyguar::task::{block_on, yield_now};
use relyguar::{Component, Explorer, prelude::*, thread};
use std::time::Duration;

const MILLISECOND: Duration = Duration::from_millis(1);

/// A count behind a spin lock.
#[derive(Default)]
struct Spinning {
    is_held: AtomicBool,
    count: Mutex<u32>,
}

impl Spinning {
    fn locked<R>(&self, work: impl FnOnce(&mut u32) -> R) -> R {
        while self.is_held.swap(true, SeqCst) {}
        let result = work(&mut self.count.lock().unwrap());
        self.is_held.store(false, SeqCst);
        result
    }

    fn touch(&self, times: u32) {
        (0..times).for_each(|_| self.locked(|_| {}));
    }

    fn next(&self, is_atomic: bool) -> u32 {
        let seen = self.locked(|count| *count);
        self.locked(|count| {
            *count += 1;
            if is_atomic { *count } else { seen + 1 }
        })
    }
}

#[test]
fn a_constructor_may_pass_a_spin_lock_any_number_of_times() {
    let prefilled = |times, is_atomic| {
        let new = move || {
            let spinning = Spinning::default();
            spinning.touch(times);
            spinning
        };
        Component::new(new).op("next", move |spinning| spinning.next(is_atomic))
    };
    assert_eq!(prefilled(20, true).max_scenarios(1).explore().warnings().count(), 0);
    for times in [20, 200] {
        fails("not linearizable", prefilled(times, false));
    }
}

#[test]
fn a_call_that_passes_a_spin_lock_many_times_is_not_taken_to_be_blocked() {
    let slow = |is_atomic| {
        Component::new(Spinning::default).op("next", move |spinning| {
            spinning.touch(20);
            spinning.next(is_atomic)
        })
    };
    assert_eq!(slow(true).max_scenarios(1).explore().warnings().count(), 0);
    fails("not linearizable", slow(false));
}

fn short_runs() -> Explorer {
    Explorer::new().max_steps(4000)
}

#[test]
fn a_call_that_sleeps_between_its_polls_leaves_steps_for_other_scenarios() {
    let polling = |try_take: fn(&Counter) -> bool| {
        let take = move |counter: &Counter| {
            while !try_take(counter) {
                thread::sleep(MILLISECOND);
            }
        };
        let component = Component::new(Counter::default).op("take", take);
        component.op("put", |counter| counter.add(1)).explorer(short_runs())
    };
    let atomic = |counter: &Counter| {
        with!(counter, |c| c.count.checked_sub(1).map(|left| c.count = left).is_some())
    };
    assert!(polling(atomic).max_scenarios(8).try_explore().is_ok());
    let looks_then_takes = |counter: &Counter| {
        let has_one = counter.get() > 0;
        if has_one {
            with!(counter, |c| c.count = c.count.saturating_sub(1));
        }
        has_one
    };
    let failure = polling(looks_then_takes).try_explore().unwrap_err();
    assert!(failure.message().starts_with("not linearizable"), "{failure}");
}

#[test]
fn a_call_that_stops_polling_after_many_rounds_is_run_to_its_end() {
    let waiting = |rounds| {
        let wait = |(counter, rounds): &(Counter, usize)| {
            for _ in 0..*rounds {
                if counter.get() > 0 {
                    return;
                }
                thread::sleep(MILLISECOND);
            }
        };
        Component::new(move || (Counter::default(), rounds))
            .refines(|| (Counter::default(), usize::MAX))
            .op("wait", wait)
            .explorer(short_runs())
    };
    assert!(waiting(usize::MAX).max_scenarios(1).try_explore().is_ok());
    fails("not linearizable", waiting(50));
}

#[test]
fn a_lock_that_backs_off_with_a_sleep_is_blocking_and_a_retry_loop_is_not() {
    let backing_off = |attempt: fn(&AtomicBool) -> bool| {
        let call = move |flag: &AtomicBool| {
            while !attempt(flag) {
                thread::sleep(MILLISECOND);
            }
        };
        Component::new(AtomicBool::default).op("call", call).non_blocking().explorer(short_runs())
    };
    let toggle = |flag: &AtomicBool| {
        let seen = flag.load(SeqCst);
        flag.compare_exchange(seen, !seen, SeqCst, SeqCst).is_ok()
    };
    assert!(backing_off(toggle).max_scenarios(4).try_explore().is_ok());
    let visit = |lock: &AtomicBool| !lock.swap(true, SeqCst) && lock.swap(false, SeqCst);
    fails("termination condition violated", backing_off(visit));
}

/// The explorer sees nothing of std's mutex, so `pause` is each call's first step.
fn claiming(
    pause: fn(&Counter),
    looks_again: bool,
) -> Component<(std::sync::Mutex<bool>, Counter)> {
    Component::new(<(std::sync::Mutex<bool>, Counter)>::default).op(
        "claim",
        move |(taken, other)| {
            let was_free = !*taken.lock().unwrap();
            pause(other);
            let is_free = !std::mem::replace(&mut *taken.lock().unwrap(), true);
            if looks_again { is_free } else { was_free }
        },
    )
}

#[test]
fn another_call_may_run_at_a_call_s_first_await_or_yield_or_block() {
    let pauses: [fn(&Counter); 3] =
        [|_| block_on(yield_now()), |_| thread::yield_now(), |counter| counter.add(1)];
    for pause in pauses {
        assert!(claiming(pause, true).max_scenarios(4).try_explore().is_ok());
        fails("not linearizable", claiming(pause, false));
    }
}

#[test]
fn a_race_in_a_state_that_takes_many_calls_to_reach_is_found() {
    let racy_from = |limit| {
        Component::new(Counter::default).op("get", Counter::get).op("add", move |counter| {
            let seen = with!(counter, |c| {
                c.count += u32::from(c.count < limit);
                c.count
            });
            if seen >= limit {
                counter.add_in_two_steps(1);
            }
        })
    };
    passes(racy_from(100));
    let failure = racy_from(11).try_explore().unwrap_err();
    assert!(failure.message().starts_with("not linearizable"), "{failure}");
}

#[test]
fn no_scenario_calls_an_operation_more_than_fourteen_times() {
    let add = |counter: &Counter| {
        counter.add(1);
        assert!(counter.get() <= 14);
    };
    let component = Component::new(Counter::default).op("add", add).op("get", Counter::get);
    component.explorer(Explorer::new().max_schedules(1)).max_scenarios(120).explore();
}
