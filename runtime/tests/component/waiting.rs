//! A call may only stay blocked if the specification blocks it too.

use crate::subjects::{Counter, counter};
use crate::{assert_snapshot, fails, passes};
use relyguar::sync::{Condvar, Mutex};
use relyguar::{Component, Explorer, Report, Timeouts, prelude::*, task};
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn a_wait_for_what_never_comes_is_legitimate() {
    passes(counter(Counter::add).op_with("take", [1, 2], Counter::take));
}

#[test]
fn an_operation_that_always_blocks_gets_a_warning_unless_the_specification_blocks_too() {
    let taking = |amount| counter(Counter::add).op("take", move |counter| counter.take(amount));
    for component in [taking(99), taking(99).contracts_only()] {
        let report = component.max_scenarios(20).try_explore().unwrap();
        let warnings: Vec<&str> = report.warnings().collect();
        let is_about_take = |text: &str| text.starts_with("every call of `take` stayed blocked");
        assert!(matches!(warnings[..], [only] if is_about_take(only)), "{report}");
        assert!(report.to_string().contains(warnings[0]), "{report}");
    }
    passes(taking(1));
    passes(taking(99).refines(Counter::default));
}

#[derive(Default)]
struct Gate {
    is_open: Mutex<bool>,
    opened: Condvar,
}

impl Gate {
    fn open(&self, notify: fn(&Condvar)) {
        *self.is_open.lock().unwrap() = true;
        notify(&self.opened);
    }

    fn pass(&self) {
        drop(self.opened.wait_while(self.is_open.lock().unwrap(), |is_open| !*is_open));
    }
}

#[test]
fn a_lost_wake_up_is_found_without_a_specification() {
    let gate = |notify| {
        Component::new(Gate::default).op("open", move |g| g.open(notify)).op("pass", Gate::pass)
    };
    passes(gate(Condvar::notify_all));
    assert_snapshot("lost_wake_up", &fails("deadlock", gate(|opened| opened.notify_one())));
}

#[test]
fn locks_that_are_taken_in_opposite_orders_deadlock() {
    let locking = |orders: [[usize; 2]; 2]| {
        Component::new(<[Mutex<()>; 2]>::default).op_with("lock", orders, |locks, order| {
            drop(order.map(|index| locks[index].lock()));
        })
    };
    passes(locking([[0, 1], [0, 1]]));
    fails("deadlock", locking([[0, 1], [1, 0]]));
}

#[test]
fn a_call_that_returns_where_it_should_wait_is_found() {
    let taking = |waits| {
        Component::new(move || (Counter::default(), waits))
            .refines(|| (Counter::default(), true))
            .op("add", |(counter, _)| counter.add(1))
            .op("take", |(counter, waits)| counter.take(u32::from(*waits)))
    };
    passes(taking(true));
    assert_snapshot("did_not_wait", &fails("not linearizable", taking(false)));
}

#[test]
fn an_async_wait_is_judged_like_any_other() {
    async fn take(counter: &Counter, amount: u32) {
        with_async!(counter, |c| c.count >= amount, |c| c.count -= amount).await;
    }
    let taking = |take: fn(&Counter)| {
        Component::new(Counter::default).op("add", |counter| counter.add(2)).op("take_two", take)
    };
    passes(taking(|counter| task::block_on(take(counter, 2))));
    fails("deadlock", taking(|counter| (0..2).for_each(|_| task::block_on(take(counter, 1)))));
}

fn take_in_time(counter: &Counter) -> bool {
    with_await!(counter, |c| c.count > 0, |c| c.count -= 1, timeout = SECOND).is_ok()
}

#[test]
fn a_timeout_is_a_result() {
    let taking = |take: fn(&Counter) -> bool| counter(Counter::add).op("take", take);
    passes(taking(take_in_time));
    let sleeps_and_gives_up = |counter: &Counter| {
        let is_taken = with!(counter, |c| c.count.checked_sub(1).map(|n| c.count = n).is_some());
        if !is_taken {
            relyguar::thread::sleep(SECOND);
            counter.set(0);
        }
        is_taken
    };
    fails("not linearizable", taking(sleeps_and_gives_up));
}

#[test]
fn timeouts_fire_only_when_idle_unless_the_explorer_says_otherwise() {
    let lock_and_count = |[lock, counter]: &[Counter; 2]| {
        let locked = with_await!(lock, |l| l.count == 0, |l| l.count = 1, timeout = SECOND);
        locked.map(|()| {
            let seen = counter.get();
            counter.add_in_two_steps(1);
            lock.set(0);
            seen
        })
    };
    let counting = || Component::new(<[Counter; 2]>::default).op("count", lock_and_count);
    assert!(counting().max_scenarios(5).try_explore().is_ok());
    fails("not linearizable", counting().explorer(Explorer::new().timeouts(Timeouts::Anywhere)));
}

fn take_in_turn(counter: &Counter, amount: u32) {
    with_await!(counter, |c| c.count >= amount, |c| c.count -= amount, order = fifo);
}

/// `take(1)` stays blocked behind `take(2)` although there is one to take.
#[test]
fn a_wait_behind_an_older_one_is_legitimate_only_if_the_specification_is_fifo() {
    type Take = fn(&Counter, u32);
    let fifo_against = |specified: Take| {
        Component::new(|| {
            (Counter::from_state(crate::subjects::CounterState { count: 1 }), take_in_turn as Take)
        })
        .refines(move || {
            (Counter::from_state(crate::subjects::CounterState { count: 1 }), specified)
        })
        .op_with("take", [1, 2], |(counter, take), amount| take(counter, amount))
        .op("add", |(counter, _)| counter.add(1))
    };
    passes(fifo_against(take_in_turn));
    fails("deadlock", fifo_against(Counter::take));
}

fn is_excused(report: &Report) -> bool {
    report.warnings().any(|warning| warning.contains("gave up behind"))
}

/// `take(1)` times out behind `take(2)` although there is one to take.
#[test]
fn a_wait_may_give_up_behind_an_older_one() {
    type Take = fn(&Counter, u32) -> bool;
    let timed: Take = |counter, n| {
        with_await!(counter, |c| c.count >= n, |c| c.count -= n, order = fifo, timeout = SECOND)
            .is_ok()
    };
    #[cfg(feature = "tokio")]
    let cancelled: Take = |counter, n| {
        let wait = with_async!(counter, |c| c.count >= n, |c| c.count -= n, order = fifo);
        task::block_on(relyguar::tokio::time::timeout(SECOND, wait)).is_ok()
    };
    let in_no_order: Take = |counter, n| {
        with_await!(counter, |c| c.count >= n, |c| c.count -= n, timeout = SECOND).is_ok()
    };
    let taking = |take: Take| {
        Component::new(|| Counter::from_state(crate::subjects::CounterState { count: 1 }))
            .op("take_two", |counter| take_in_turn(counter, 2))
            .op("take_one", move |counter| take(counter, 1))
            .max_scenarios(10)
    };
    for take in [
        timed,
        #[cfg(feature = "tokio")]
        cancelled,
    ] {
        let report = taking(take).try_explore().unwrap();
        assert!(is_excused(&report), "{report}");
        assert!(!report.is_exhaustive(), "{report}");
    }
    assert!(!is_excused(&taking(in_no_order).try_explore().unwrap()));
    let racy = |counter: &Counter| {
        let seen = counter.get();
        counter.add_in_two_steps(1);
        seen
    };
    fails("not linearizable", taking(timed).op("count", racy));
}

#[test]
fn a_wait_may_give_up_while_a_strongly_fair_task_has_its_turn() {
    #[terminates_if(counter, always(eventually(|c| c.count > 0)))]
    async fn take(counter: &Counter, timeout: Option<Duration>) -> bool {
        with_async!(counter, |c| c.count -= 1, timeout = timeout).await.is_ok()
    }
    let component = Component::new(Counter::default)
        .op("take", |counter| task::block_on(take(counter, None)))
        .op("try_take", |counter| task::block_on(take(counter, Some(Duration::ZERO))))
        .op("add", |counter| counter.add(2));
    assert!(is_excused(&component.max_scenarios(30).try_explore().unwrap()));
}

/// `take_one` only times out with one to take if it is behind `take_two`.
#[test]
fn a_wait_that_gives_up_behind_another_excuses_no_other_result() {
    let giving_up = |clean_up: fn(&Counter)| {
        let take_one = move |counter: &Counter| {
            let taken = with_await!(
                counter,
                |c| c.count > 0,
                |c| c.count -= 1,
                order = fifo,
                timeout = SECOND
            );
            taken.inspect_err(|_| clean_up(counter)).is_ok()
        };
        Component::new(|| Counter::from_state(crate::subjects::CounterState { count: 1 }))
            .op("take_two", |counter| take_in_turn(counter, 2))
            .op("take_one", take_one)
            .op("get", Counter::get)
    };
    assert!(is_excused(&giving_up(|_| {}).max_scenarios(30).try_explore().unwrap()));
    let takes_it_for_empty = giving_up(|counter| counter.set(0));
    let failure = takes_it_for_empty.try_explore().unwrap_err();
    assert!(failure.message().contains("such a call is taken to have no effect"), "{failure}");
}
