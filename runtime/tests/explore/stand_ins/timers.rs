//! Timers that are due at once, shared between tasks, or overtaken by another task's.

use crate::{Cell, HOUR, outcomes, outcomes_with, proved, refuted, when_idle};
use relyguar::prelude::*;
use relyguar::sync::{Arc, Mutex};
use relyguar::task::{block_on, cancel_anywhere};
use relyguar::tokio::task::{spawn, yield_now};
use relyguar::tokio::time::{Instant, interval, sleep, sleep_until, timeout};
use relyguar::{Explorer, thread};
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

/// Polls `future` once, with the waker of the calling task.
async fn is_ready(future: impl Future) -> bool {
    let mut future = pin!(future);
    poll_fn(|cx| Poll::Ready(future.as_mut().poll(cx).is_ready())).await
}

#[test]
fn a_timer_that_is_set_for_now_may_be_pending_once() {
    let programs: [fn() -> bool; 4] = [
        || block_on(is_ready(sleep(Duration::ZERO))),
        || block_on(is_ready(interval(HOUR).tick())),
        || {
            block_on(sleep(HOUR));
            block_on(is_ready(sleep_until(Instant::now())))
        },
        || {
            let mut ticks = interval(HOUR);
            ticks.reset_immediately();
            block_on(is_ready(ticks.tick()))
        },
    ];
    for program in programs {
        assert_eq!(outcomes(program), [false, true]);
        assert_eq!(outcomes_with(when_idle(), program), [false, true]);
    }
}

#[test]
fn a_timer_whose_deadline_another_has_reached_is_never_pending() {
    let seen = outcomes(|| {
        block_on(async {
            let deadline = Instant::now() + HOUR;
            let earlier = sleep(HOUR);
            sleep_until(deadline).await;
            (is_ready(earlier).await, is_ready(sleep_until(deadline)).await)
        })
    });
    assert_eq!(seen, [(true, true)]);
}

#[test]
fn a_future_can_be_cancelled_at_the_first_tick_of_an_interval() {
    let scenario = |ticks_first: bool| {
        move || {
            let slots = Cell::default();
            block_on(cancel_anywhere(async {
                let mut ticks = interval(HOUR);
                if ticks_first {
                    ticks.tick().await;
                }
                with!(slots, |c| c.value += 1);
                if !ticks_first {
                    ticks.tick().await;
                }
                with!(slots, |c| c.value -= 1);
            }));
            assert!(slots.into_state().value == 0, "leaked");
        }
    };
    let failure = refuted("leaked", scenario(false));
    assert!(failure.to_string().contains("finds a due timer still pending"), "{failure}");
    proved(scenario(true));
}

/// A future that any task can await. Whichever polls it, it wakes them all.
#[derive(Clone)]
struct Shared {
    /// `None` once it has ended.
    future: Arc<Mutex<Option<BoxedFuture>>>,
    waiters: Arc<Waiters>,
}

type BoxedFuture = Pin<Box<dyn Future<Output = ()> + Send>>;

#[derive(Default)]
struct Waiters(Mutex<Vec<Waker>>);

impl Wake for Waiters {
    fn wake(self: Arc<Self>) {
        let wakers = std::mem::take(&mut *self.0.lock().unwrap());
        wakers.into_iter().for_each(Waker::wake);
    }
}

impl Shared {
    fn new(future: impl Future<Output = ()> + Send + 'static) -> Self {
        Self { future: Arc::new(Mutex::new(Some(Box::pin(future)))), waiters: Arc::default() }
    }
}

impl Future for Shared {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut slot = self.future.lock().unwrap();
        let Some(future) = slot.as_mut() else { return Poll::Ready(()) };
        self.waiters.0.lock().unwrap().push(cx.waker().clone());
        let waker = Waker::from(Arc::clone(&self.waiters));
        std::task::ready!(future.as_mut().poll(&mut Context::from_waker(&waker)));
        *slot = None;
        waker.wake();
        Poll::Ready(())
    }
}

#[test]
fn a_shared_future_ends_although_the_task_that_last_polled_it_has_ended() {
    let futures: [fn() -> Shared; 3] = [
        || Shared::new(sleep(HOUR)),
        || Shared::new(yield_now()),
        || {
            Shared::new(async {
                let cell = Cell::default();
                _ = with_async!(cell, |c| c.value > 0, |ref _c| {}, timeout = HOUR).await;
            })
        },
    ];
    for future in futures {
        for explorer in [Explorer::new(), when_idle()] {
            explorer.max_schedules(100).explore(move || {
                let shared = future();
                spawn(is_ready(shared.clone()));
                block_on(shared);
            });
        }
    }
}

#[test]
fn a_shared_future_that_has_no_timer_is_still_a_deadlock() {
    refuted("deadlock", || {
        let shared = Shared::new(sleep(Duration::MAX));
        spawn(is_ready(shared.clone()));
        block_on(shared);
    });
}

#[test]
fn a_sleep_that_another_task_resets_ends_while_that_task_is_blocked() {
    for first_delay in [2 * HOUR, Duration::MAX] {
        let hours = outcomes_with(when_idle(), move || {
            let start = Instant::now();
            let idle = Mutex::new(Box::pin(sleep(first_delay)));
            thread::scope(|s| {
                s.spawn(|| {
                    block_on(async {
                        sleep(HOUR).await;
                        idle.lock().unwrap().as_mut().reset(start + 3 * HOUR);
                        thread::sleep(9 * HOUR);
                    });
                });
                block_on(poll_fn(|cx| idle.lock().unwrap().as_mut().poll(cx)));
                start.elapsed().as_secs() / 3600
            })
        });
        assert_eq!(hours, [3]);
    }
}

#[test]
fn a_timer_is_due_once_a_later_one_has_ended_in_another_task() {
    let scenario = |hours: u32| {
        move || {
            block_on(async {
                let deadline = sleep(2 * HOUR);
                spawn(sleep(hours * HOUR)).await.unwrap();
                is_ready(deadline).await
            })
        }
    };
    // The first run has separate clocks and does not count, but `outcomes` would record it.
    proved(move || assert!(scenario(3)()));
    refuted("pending", move || assert!(scenario(1)(), "pending"));
}

#[test]
fn a_blocks_timeout_is_due_once_a_later_timer_has_ended_in_another_task() {
    let scenario = |hours: u32| {
        move || {
            let cell = Cell::default();
            block_on(async {
                let mut wait =
                    pin!(with_async!(cell, |c| c.value > 0, |ref _c| {}, timeout = 2 * HOUR));
                if !is_ready(wait.as_mut()).await {
                    spawn(async move { sleep(hours * HOUR).await }).await.unwrap();
                    assert!(is_ready(wait).await, "pending");
                }
            });
        }
    };
    proved(scenario(3));
    refuted("pending", scenario(1));
}

#[test]
fn the_first_reading_of_the_clock_may_be_later_than_a_tick() {
    let is_late = outcomes(|| !block_on(interval(HOUR).tick()).elapsed().is_zero());
    assert_eq!(is_late, [false, true]);
}

#[test]
fn a_zero_timeout_may_let_its_future_finish() {
    let seen = outcomes(|| block_on(timeout(Duration::ZERO, yield_now())).is_ok());
    assert_eq!(seen, [false, true]);
}
