//! Replay strings of version 2 for tasks, timers and the clock. They must never be changed, and each
//! must go on reproducing its failure.

use crate::replay_v1::assert_replays;
use crate::{Cell, HOUR, OnDrop, beside, when_idle};
use relyguar::prelude::*;
use relyguar::sync::atomic::{AtomicU32, Ordering::SeqCst};
use relyguar::sync::{Condvar, Mutex};
use relyguar::task::{block_on, cancel_anywhere};
use relyguar::tokio::task::{spawn, yield_now};
use relyguar::tokio::time::{
    Instant, MissedTickBehavior, interval, sleep, sleep_until, timeout, timeout_at,
};
use relyguar::{Explorer, thread};
use std::future::{pending, poll_fn, ready};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

/// Holds one of `slots` while it awaits `work`, and leaks the slot if it is dropped meanwhile.
async fn with_slot(slots: Arc<AtomicU32>, work: impl Future) {
    slots.fetch_add(1, SeqCst);
    work.await;
    slots.fetch_sub(1, SeqCst);
}

/// Fails if `program` leaves a slot taken.
fn assert_no_leak(program: impl AsyncFnOnce(Arc<AtomicU32>)) {
    let slots = Arc::new(AtomicU32::new(0));
    block_on(program(Arc::clone(&slots)));
    assert!(slots.load(SeqCst) == 0, "fails");
}

fn update_lost_across_a_yield() {
    let count = Arc::new(AtomicU32::new(0));
    let add = |count: Arc<AtomicU32>| async move {
        let seen = count.load(SeqCst);
        yield_now().await;
        count.store(seen + 1, SeqCst);
    };
    let tasks = [(); 2].map(|()| relyguar::task::spawn(add(Arc::clone(&count))));
    tasks.into_iter().for_each(block_on);
    assert!(count.load(SeqCst) == 2, "fails");
}

fn second_yield_ends_first() {
    let second_won = block_on(async {
        tokio::select! { biased; () = yield_now() => false, () = yield_now() => true }
    });
    assert!(!second_won, "fails");
}

fn yield_ends_between_two_polls() {
    let mut io = pin!(yield_now());
    block_on(poll_fn(|cx| {
        _ = io.as_mut().poll(cx);
        assert!(io.as_mut().poll(cx).is_pending(), "fails");
        Poll::Ready(())
    }));
}

fn cancelled_in_a_sleep() {
    assert_no_leak(async |slots| _ = cancel_anywhere(with_slot(slots, sleep(HOUR))).await);
}

fn aborted_in_a_yield() {
    assert_no_leak(async |slots| {
        let task = spawn(with_slot(slots, yield_now()));
        task.abort();
        _ = task.await;
    });
}

fn timed_out_in_a_longer_wait() {
    assert_no_leak(async |slots| {
        let work = async { spawn(sleep(HOUR)).await };
        _ = timeout(2 * HOUR, with_slot(slots, work)).await;
    });
}

fn finished_before_its_handle_is_dropped() {
    let mut task = spawn(yield_now());
    _ = block_on(timeout(Duration::ZERO, &mut task));
    let remote = task.abort_handle();
    drop(task);
    assert!(!remote.is_finished(), "fails");
}

fn panic_of_a_task() {
    let task = spawn(async {
        sleep(HOUR).await;
        panic!("in the task");
    });
    assert!(block_on(task).is_ok(), "fails");
}

fn timers_that_are_due_at_once() {
    assert_no_leak(async |slots| {
        let task = spawn(with_slot(slots, async {
            sleep(Duration::ZERO).await;
            interval(HOUR).tick().await;
            _ = timeout(Duration::ZERO, pending::<()>()).await;
            yield_now().await;
        }));
        task.abort();
        _ = task.await;
    });
}

fn more_ready_awaits_than_tokios_budget() {
    assert_no_leak(async |slots| {
        let task = spawn(with_slot(slots, async {
            for _ in 0..300 {
                sleep(Duration::ZERO).await;
                tokio::task::coop::consume_budget().await;
            }
            yield_now().await;
        }));
        task.abort();
        _ = task.await;
    });
}

fn timer_expires_in_a_busy_task() {
    block_on(async {
        let mut timer = pin!(sleep(HOUR));
        for round in 0..3 {
            if tokio::select! { biased; () = &mut timer => true, () = ready(()) => false } {
                return assert!(round < 2, "fails");
            }
        }
    });
}

fn missed_tick_is_delayed() {
    block_on(async {
        let mut ticks = interval(HOUR);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let first = ticks.tick().await;
        let other = spawn(sleep(5 * HOUR));
        ticks.tick().await;
        let third = ticks.tick().await;
        other.await.unwrap();
        assert!(third - first == 2 * HOUR, "fails");
    });
}

fn tick_ties_with_a_sleep() {
    block_on(async {
        let count = Arc::new(AtomicU32::new(0));
        let theirs = Arc::clone(&count);
        spawn(async move {
            let mut ticks = interval(HOUR);
            loop {
                ticks.tick().await;
                theirs.fetch_add(1, SeqCst);
            }
        });
        sleep(2 * HOUR).await;
        assert!(count.load(SeqCst) == 2, "fails");
    });
}

fn sleep_is_reset() {
    block_on(async {
        let start = Instant::now();
        let mut idle = pin!(sleep(HOUR));
        _ = timeout(HOUR / 2, idle.as_mut()).await;
        idle.as_mut().reset(start + 3 * HOUR);
        let other = spawn(sleep_until(start + 4 * HOUR));
        let is_in_time = timeout_at(start + 2 * HOUR, idle.as_mut()).await.is_ok();
        other.await.unwrap();
        assert!(!is_in_time, "fails");
    });
}

fn sleep_is_reset_by_another_task() {
    let idle = Arc::new(Mutex::new(Box::pin(sleep(HOUR))));
    let theirs = Arc::clone(&idle);
    let start = Instant::now();
    let other = spawn(async move {
        yield_now().await;
        theirs.lock().unwrap().as_mut().reset(start + 2 * HOUR);
        sleep(3 * HOUR).await;
    });
    let mut polls = 0;
    block_on(poll_fn(|cx| {
        polls += 1;
        idle.lock().unwrap().as_mut().poll(cx)
    }));
    let was_put_off = idle.lock().unwrap().deadline() > start + HOUR;
    block_on(other).unwrap();
    assert!(polls == 1 || !was_put_off, "fails");
}

fn timer_is_left_behind_by_its_executor() {
    let mut nap = pin!(sleep(HOUR));
    _ = block_on(timeout(Duration::ZERO, nap.as_mut()));
    let cell = Cell::default();
    let seen = beside(|| with!(cell, |c| c.value = 1), || with!(cell, |ref c| c.value));
    block_on(nap);
    assert!(seen == 0, "fails");
}

fn timer_without_an_executor() {
    let mut nap = pin!(sleep(HOUR));
    let mut poll = || nap.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    let first = poll();
    thread::yield_now();
    assert!(first.is_ready() || poll().is_pending(), "fails");
}

fn later_timer_ends_first_on_its_own_clock() {
    let cell = Arc::new(Cell::default());
    let set_after = |hours: u32| {
        let cell = Arc::clone(&cell);
        spawn(async move {
            sleep(hours * HOUR).await;
            with!(cell, |c| c.value = hours);
        })
    };
    for task in [set_after(1), set_after(2)] {
        block_on(task).unwrap();
    }
    block_on(sleep(HOUR));
    assert!(with!(cell, |ref c| c.value) == 2, "fails");
}

fn clock_is_read_in_a_block() {
    let cell = Cell::default();
    let start = Instant::now();
    beside(
        || thread::sleep(HOUR),
        || with!(cell, |c| c.value = u32::from(start.elapsed() == HOUR)),
    );
    assert!(cell.into_state().value == 0, "fails");
}

fn clock_goes_past_a_deadline() {
    let mutex = Mutex::new(());
    let changed = Condvar::new();
    let due = Instant::now() + HOUR;
    while let Some(left) = due.checked_duration_since(Instant::now()) {
        drop(changed.wait_timeout(mutex.lock().unwrap(), left));
    }
    assert!(due.elapsed() != Duration::from_nanos(1), "fails");
}

fn wait_in_the_destructor_of_an_aborted_task() {
    let shared = Arc::new((Mutex::new(false), Condvar::new()));
    let theirs = Arc::clone(&shared);
    let guard = OnDrop(move || {
        let (done, changed) = &*theirs;
        let waited = changed.wait_timeout_while(done.lock().unwrap(), HOUR, |done| !*done);
        let timed_out = waited.unwrap().1.timed_out();
        assert!(!timed_out, "in the destructor");
    });
    let task = spawn(async move {
        let _guard = guard;
        pending::<()>().await;
    });
    task.abort();
    *shared.0.lock().unwrap() = true;
    shared.1.notify_one();
    assert!(block_on(task).unwrap_err().is_cancelled(), "fails");
}

/// Each string, the explorer that found it, and its scenario.
type Case = (&'static str, fn() -> Explorer, fn());

const CASES: &[Case] = &[
    ("v2:e:1x2.2x4.1x2.0x5:c55b", Explorer::new, update_lost_across_a_yield),
    ("v2:e:0.0/1:89d1", Explorer::new, second_yield_ends_first),
    ("v2:e:0:8f79", Explorer::new, yield_ends_between_two_polls),
    ("v2:e:0x2.2.0x3:1b01", Explorer::new, cancelled_in_a_sleep),
    ("v2:ei:0x2.2.0x2:876c", when_idle, cancelled_in_a_sleep),
    ("v2:e:1x2.0.1x3.0x3:5b36", Explorer::new, aborted_in_a_yield),
    ("v2:e:0x5:33ce", Explorer::new, timed_out_in_a_longer_wait),
    ("v2:e:1x3.0x3:4606", Explorer::new, finished_before_its_handle_is_dropped),
    ("v2:e:1x3.0x2:6fdb", Explorer::new, panic_of_a_task),
    ("v2:e:1x2.0.1x3.0x3:5b36", Explorer::new, timers_that_are_due_at_once),
    ("v2:ei:1x2.0.1x3.0x3:5b36", when_idle, timers_that_are_due_at_once),
    ("v2:e:1x2.0.1x3.0x3:5b36", Explorer::new, more_ready_awaits_than_tokios_budget),
    ("v2:ea:0x2.0/1:4ff9", Explorer::new, timer_expires_in_a_busy_task),
    ("v2:et:0x2.1x3.0x5:1b29", Explorer::new, missed_tick_is_delayed),
    ("v2:ei:1x6.0x2:80ad", when_idle, tick_ties_with_a_sleep),
    ("v2:eta:0x10.0/1.0.1x4.0x3:01ed", Explorer::new, sleep_is_reset),
    ("v2:ei:1x3.0x5.1x2.0x3:351e", when_idle, sleep_is_reset_by_another_task),
    ("v2:ea:0.1.0x4:9721", Explorer::new, timer_is_left_behind_by_its_executor),
    ("v2:e:1.0:bb5c", Explorer::new, timer_without_an_executor),
    ("v2:e:2x4.1x4.0x6:f102", Explorer::new, later_timer_ends_first_on_its_own_clock),
    ("v2:et:0x2.1.0x2:79be", Explorer::new, clock_is_read_in_a_block),
    ("v2:ei:0x15:b28a", when_idle, clock_goes_past_a_deadline),
    ("v2:e:0.1x6.0x4:bfcf", Explorer::new, wait_in_the_destructor_of_an_aborted_task),
];

#[test]
fn each_pinned_string_replays_its_failure() {
    for (replay, _, scenario) in CASES {
        assert_replays(replay, "fails", *scenario);
    }
}

#[test]
fn each_freshly_printed_string_replays_its_failure() {
    for (_, explorer, scenario) in CASES {
        let failure = explorer().try_explore(*scenario).unwrap_err();
        assert_replays(failure.replay().unwrap(), "fails", *scenario);
    }
}
