//! The first check, on operations that wait.

use super::{Stock, any_stock, environment_steps, fails_alone, passes, warns};
use crate::assert_snapshot;
use relyguar::task::{block_on, cancel_anywhere};
use relyguar::{prelude::*, thread};
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

#[test]
fn a_call_may_stay_blocked_unless_its_termination_condition_holds() {
    #[terminates_if(stock, eventually(always(|s| s.n > 0)))]
    fn take_above(stock: &Stock, least: u32) {
        with_await!(stock, |s| s.n > least, |s| s.n -= 1)
    }
    passes(any_stock().op("take", |stock| take_above(stock, 0)));
    fails_alone(
        "termination condition violated",
        any_stock().op("take", |stock| take_above(stock, 1)),
    );
}

#[test]
fn the_environment_ends_a_wait() {
    fn drain_and_wait(stock: &Stock, most: u32) {
        stock.set(0);
        with_await!(stock, |s| s.n > 0, |ref s| assert!(s.n <= most, "too many"));
    }
    let failure = fails_alone("too many", any_stock().op("wait", |stock| drain_and_wait(stock, 2)));
    assert_eq!(environment_steps(&failure), [(0, 3)]);
    passes(any_stock().op("wait", |stock| drain_and_wait(stock, 3)).contracts_only());
}

#[test]
fn a_condition_that_need_only_hold_for_a_moment_needs_a_rely() {
    #[rely(stock, |s| s.n + slack >= old(s.n))]
    #[terminates_if(stock, eventually(|s| s.n > 0))]
    fn take(stock: &Stock, slack: u32) {
        with_await!(stock, |s| s.n -= 1)
    }
    let failure = fails_alone(
        "termination condition violated",
        any_stock().op("take", |stock| take(stock, 1)),
    );
    assert_snapshot("any_state_termination", &failure);
    passes(any_stock().op("take", |stock| take(stock, 0)));
}

#[test]
fn a_condition_may_hold_only_on_the_way_between_two_states() {
    #[requires(stock, |s| s.n != 3)]
    #[rely(stock, |s| s.n == old(s.n) || (s.n == old(s.n) + 1 && s.n <= most))]
    #[terminates_if(stock, eventually_env(|s| s.n == 1 && old(s.n) == 0))]
    fn see_one(stock: &Stock, most: u32) {
        with_await!(stock, |s| s.n == 1, |ref _s| {})
    }
    let failure = fails_alone(
        "termination condition violated",
        any_stock().op("see", |stock| see_one(stock, 2)),
    );
    assert_eq!(environment_steps(&failure), [(0, 1), (1, 2)]);
    passes(any_stock().op("see", |stock| see_one(stock, 1)));
}

#[test]
fn a_wait_may_time_out() {
    fn take_or(stock: &Stock, fallback: fn(&Stock)) {
        let timeout = Duration::from_secs(1);
        if with_await!(stock, |s| s.n > 0, |s| s.n -= 1, timeout = timeout).is_err() {
            fallback(stock);
        }
    }
    let assume_empty = |stock: &Stock| assert_eq!(stock.get(), 0);
    fails_alone("assertion", any_stock().op("take", move |stock| take_or(stock, assume_empty)));
    passes(any_stock().op("take", |stock| take_or(stock, |stock| _ = stock.get())));
}

#[test]
fn a_loop_that_polls_is_a_wait() {
    fn poll_until_above(stock: &Stock, least: u32) {
        while stock.get() <= least {
            thread::yield_now();
        }
    }
    #[terminates_if(stock, eventually(always(|s| s.n > 0)))]
    fn promise(stock: &Stock, least: u32) {
        poll_until_above(stock, least);
    }
    warns("taken to be blocked", any_stock().op("poll", |stock| promise(stock, 0)));
    let brief = relyguar::Explorer::new().max_steps(2000);
    let faulty = any_stock().op("poll", |stock| promise(stock, 1)).explorer(brief);
    super::failure("termination condition violated", faulty);
}

impl Stock {
    #[rely(|s| s.n + slack >= old(s.n))]
    #[guar(|s| s.n + 1 >= old(s.n))]
    async fn look_then_take(&self, slack: u32) {
        with_async!(self, |s| s.n > 0, |ref _s| {}).await;
        with_async!(self, |_| true, |s| s.n = s.n.checked_sub(1).expect("it is gone")).await;
    }
}

#[test]
fn an_async_operation_meets_the_environment() {
    let taking = |slack| any_stock().op("take", move |stock| block_on(stock.look_then_take(slack)));
    assert_snapshot("any_state_async", &fails_alone("it is gone", taking(1)));
    passes(taking(0));
}

#[test]
fn an_async_operation_may_be_cancelled() {
    let taking = |slack| {
        any_stock().op("take", move |stock| block_on(cancel_anywhere(stock.look_then_take(slack))))
    };
    fails_alone("it is gone", taking(1));
    super::report(taking(0).exclusive(["take"]));
}

#[test]
fn the_environment_acts_while_a_task_is_past_a_pending_wait() {
    let drain_while_waiting = |stock: &Stock, most: u32| {
        let mut wait = pin!(with_async!(stock, |s| s.n > 0, |ref s| s.n));
        let mut has_waited = false;
        block_on(poll_fn(|cx| match wait.as_mut().poll(cx) {
            Poll::Ready(n) => {
                assert!(!has_waited || n <= most, "too many");
                Poll::Ready(())
            }
            Poll::Pending => {
                has_waited = true;
                stock.set(0);
                Poll::Pending
            }
        }))
    };
    fails_alone("too many", any_stock().op("wait", move |stock| drain_while_waiting(stock, 2)));
    super::report(any_stock().op("wait", move |stock| drain_while_waiting(stock, 3)));
}

#[test]
fn a_pass_says_that_an_endless_environment_was_not_tried() {
    #[terminates_if(stock, always(eventually(|s| s.n > 0)))]
    fn take(stock: &Stock) {
        with_await!(stock, |s| s.n -= 1)
    }
    let note = "an environment that never stops interfering can starve";
    assert!(passes(any_stock().op("take", take)).to_string().contains(&format!("{note} `take`")));
    assert!(!passes(any_stock().op("add", Stock::add)).to_string().contains(note));
}
