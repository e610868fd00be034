//! `order = fifo`, and what `timeout`, `deadline` and `try_with!` do when there is a lock.

use super::sending::{Item, Slot, run_elsewhere};
use crate::support::{Cell, Count, LONG, Polled, bounded, elsewhere};
use relyguar::prelude::*;
use relyguar::time::Instant;
use relyguar::{TimedOut, thread};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

tested_resource!(
    #[derive(Default)]
    struct Permits {
        free: usize,
        served: Vec<usize>,
        due: Option<Instant>,
    }
);

impl PermitsState {
    fn take(&mut self, count: usize) {
        self.free -= count;
        self.served.push(count);
    }
}

fn in_line(permits: &Permits, count: usize) -> Polled<'_, ()> {
    Polled::pending(with_async!(permits, |p| p.free >= count, move |p| p.take(count), order = fifo))
}

#[test]
fn fifo_threads_are_served_in_order_whatever_they_ask_for() {
    bounded(|| {
        let permits = &Permits::default();
        let queued = &Count::default();
        thread::scope(|s| {
            for (before, count) in [5, 1, 3, 2].into_iter().enumerate() {
                // The deadline is read as the wait is queued, even if the guard is not.
                let queue =
                    move || (queued.get() == before).then(|| queued.tick(())).and(None::<Instant>);
                s.spawn(move || {
                    with_await!(
                        permits,
                        |p| p.free >= count,
                        |p| p.take(count),
                        order = fifo,
                        deadline = |_| queue()
                    )
                });
                queued.reach(before + 1);
            }
            (0..11).for_each(|_| with!(permits, |p| p.free += 1));
        });
        assert_eq!(with!(permits, |ref p| p.served.clone()), [5, 1, 3, 2]);
    });
}

#[test]
fn only_the_oldest_fifo_guard_is_tested() {
    bounded(|| {
        let permits = Permits::default();
        let tested = Arc::new(Count::default());
        let first = in_line(&permits, 9);
        let theirs = Arc::clone(&tested);
        let mut second =
            Polled::pending(with_async!(permits, |_| theirs.tick(true), |_| {}, order = fifo));
        with!(permits, |p| p.free = 1);
        assert_eq!(second.poll(), Poll::Pending);
        assert_eq!(tested.get(), 0);
        drop(first);
        assert_eq!(second.wakes.get(), 1);
        assert_eq!(second.poll(), Poll::Ready(()));
    });
}

#[test]
fn a_fifo_wait_holds_back_other_waits_only_once_its_guard_holds() {
    bounded(|| {
        let permits = Permits::default();
        let mut first = in_line(&permits, 2);
        let grab = || with_await!(permits, |p| p.free > 0, |p| p.take(1), timeout = Duration::ZERO);
        with!(permits, |p| p.free = 1);
        assert_eq!(grab(), Ok(()));
        with!(permits, |p| p.free = 2);
        assert_eq!(grab(), Err(TimedOut));
        assert_eq!(first.poll(), Poll::Ready(()));
    });
}

#[test]
fn a_fifo_wait_that_times_out_lets_the_next_one_go() {
    bounded(|| {
        let permits = Permits::default();
        let mut first = Polled::pending(with_async!(
            permits,
            |p| p.free > 9,
            |_| {},
            order = fifo,
            deadline = |p| p.due
        ));
        let mut second = in_line(&permits, 0);
        assert_eq!(
            with_await!(permits, |_| true, |_| {}, order = fifo, timeout = Duration::ZERO),
            Err(TimedOut)
        );
        with!(permits, |p| p.due = Some(Instant::now()));
        assert_eq!(second.wakes.get(), 0);
        assert_eq!(first.poll(), Poll::Ready(Err(TimedOut)));
        assert_eq!(second.wakes.get(), 1);
        assert_eq!(second.poll(), Poll::Ready(()));
    });
}

#[test]
fn a_try_gives_up_on_a_taken_resource_and_takes_all_or_none() {
    bounded(|| {
        let permits = Permits::default();
        let other = Cell::default();
        with!(permits, |_| {
            assert_eq!(try_with!(permits, |ref p| p.free), None);
            elsewhere(|| assert_eq!(try_with!((other, permits), |o, _| o.value = 1), None));
            assert_eq!(try_with!(other, |ref o| o.value), Some(0));
        });
        assert_eq!(try_with!((other, permits), |o, ref p| (o.value, p.free)), Some((0, 0)));
    });
}

#[test]
fn a_joint_wait_has_a_deadline() {
    bounded(|| {
        let a = Permits::default();
        let b = Cell::default();
        let soon = Instant::now() + Duration::from_millis(1);
        assert_eq!(
            with_await!((a, b), |a, _| a.free > 0, |_, _| {}, deadline = soon),
            Err(TimedOut)
        );
        assert_eq!(
            pollster::block_on(with_async!((a, b), |a, _| a.free > 0, |_, _| {}, deadline = soon)),
            Err(TimedOut)
        );
    });
}

/// The writer never lets go for longer than an instant, and counts its bodies.
#[test]
fn a_timeout_is_not_starved_by_a_busy_writer() {
    bounded(|| {
        #[ensures(permits, |p| unchanged(p.free))]
        fn give_up(permits: &Permits) {
            with_await!(permits, |p| p.free > 0, |ref _p| {}, timeout = Duration::from_millis(1))
                .unwrap_err();
        }
        let permits = Permits::default();
        let bodies = Count::default();
        let done = Count::default();
        thread::scope(|s| {
            s.spawn(|| {
                while done.get() == 0 && bodies.get() < 5000 {
                    with!(permits, |_| {
                        std::thread::sleep(Duration::from_millis(1));
                        bodies.tick(());
                    });
                }
            });
            for _ in 0..10 {
                give_up(&permits);
                let wait = with_async!(
                    permits,
                    |p| p.free > 0,
                    |ref _p| {},
                    timeout = Duration::from_millis(1)
                );
                pollster::block_on(wait).unwrap_err();
            }
            assert!(done.tick(bodies.get()) < 5000, "the waits only ended when the writer did");
        });
    });
}

#[test]
fn a_cancelled_timeout_lets_go_of_its_waker() {
    bounded(|| {
        let permits = Permits::default();
        let wait = Polled::pending(with_async!(permits, |p| p.free > 0, |_| {}, timeout = LONG));
        let wakes = Arc::clone(&wait.wakes);
        assert!(Arc::strong_count(&wakes) > 2);
        drop(wait);
        assert_eq!(Arc::strong_count(&wakes), 1);
    });
}

#[test]
fn a_task_that_awaits_a_joint_block_is_send() {
    let a = Slot::<Item>::default();
    let b = Slot::<Item>::default();
    let both =
        async { with_async!((a, b), |a, b| a.count == b.count, |ref a, ref _b| a.count).await };
    assert_eq!(run_elsewhere(both), 0);
}
