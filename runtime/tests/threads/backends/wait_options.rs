//! `timeout`, `deadline` and `try_with!`, from threads and tasks.

use crate::support::{Count, LONG, Polled, bounded};
use relyguar::prelude::*;
use relyguar::time::Instant;
use relyguar::{TimedOut, thread};
use std::task::Poll;
use std::time::Duration;

tested_resource!(
    #[derive(Clone, Default)]
    struct Alarm {
        due: Option<Instant>,
        stop: bool,
    }
);

const BRIEF: Duration = Duration::from_millis(2);

#[test]
fn a_wait_ends_at_the_earlier_of_its_timeout_and_its_deadline() {
    bounded(|| {
        let alarm = Alarm::default();
        for (timeout, after) in [
            (Some(BRIEF), Some(LONG)),
            (Some(LONG), Some(BRIEF)),
            (None, Some(BRIEF)),
            (Some(BRIEF), None),
        ] {
            let start = Instant::now();
            let deadline = after.map(|after| start + after);
            assert_eq!(
                with_await!(alarm, |a| a.stop, |ref _a| {}, timeout = timeout, deadline = deadline),
                Err(TimedOut)
            );
            assert!(start.elapsed() >= BRIEF);
            let deadline = after.map(|after| std::time::Instant::now() + after);
            let wait =
                with_async!(alarm, |a| a.stop, |ref _a| {}, deadline = deadline, timeout = timeout);
            assert_eq!(pollster::block_on(wait), Err(TimedOut));
        }
    });
}

#[test]
fn a_deadline_that_has_passed_still_tries_once() {
    bounded(|| {
        let alarm = Alarm::default();
        let past = Instant::now();
        assert_eq!(with_await!(alarm, |a| !a.stop, |ref _a| 1, deadline = past), Ok(1));
        assert_eq!(
            pollster::block_on(with_async!(alarm, |a| !a.stop, |ref _a| 1, deadline = past)),
            Ok(1)
        );
    });
}

#[test]
fn a_wait_without_a_limit_goes_on_until_its_guard_holds() {
    bounded(|| {
        let alarm = Alarm::default();
        let tested = Count::default();
        let mut task = Polled::pending(with_async!(alarm, |a| a.stop, |ref _a| 1, timeout = None));
        thread::scope(|s| {
            s.spawn(|| {
                tested.reach(1);
                with!(alarm, |a| a.stop = true);
            });
            assert_eq!(
                with_await!(alarm, |a| tested.tick(a.stop), |ref _a| 1, deadline = None::<Instant>),
                Ok(1)
            );
        });
        assert_eq!(task.poll(), Poll::Ready(Ok(1)));
    });
}

#[test]
fn a_threads_deadline_follows_the_state() {
    bounded(|| {
        let alarm = Alarm::default();
        let read = Count::default();
        thread::scope(|s| {
            let waiter = s.spawn(|| {
                with_await!(alarm, |a| a.stop, |ref _a| {}, deadline = |a| read.tick(a.due))
            });
            read.reach(1);
            with!(alarm, |a| a.due = Some(Instant::now() + LONG * 10));
            read.reach(3);
            let due = Instant::now() + BRIEF;
            with!(alarm, |a| a.due = Some(due));
            assert_eq!(waiter.join().unwrap(), Err(TimedOut));
            assert!(Instant::now() >= due);
        });
    });
}

#[test]
fn a_task_is_woken_only_when_its_deadline_moves_and_may_be_reprieved() {
    bounded(|| {
        let alarm = Alarm::default();
        let mut wait =
            Polled::pending(with_async!(alarm, |a| a.stop, |ref _a| {}, deadline = |a| a.due));
        with!(alarm, |a| a.due = None);
        assert_eq!(wait.wakes.get(), 0);
        with!(alarm, |a| a.due = Some(Instant::now()));
        with!(alarm, |a| a.due = Some(Instant::now() + LONG));
        assert_eq!(wait.wakes.get(), 1);
        assert_eq!(wait.poll(), Poll::Pending);
        with!(alarm, |a| a.due = Some(Instant::now()));
        assert_eq!(wait.wakes.get(), 2);
        assert_eq!(wait.poll(), Poll::Ready(Err(TimedOut)));
    });
}

#[test]
fn a_wait_outlasts_a_deadline_that_has_been_postponed() {
    bounded(|| {
        let alarm = Alarm::default();
        let mut wait = loop {
            with!(alarm, |a| a.due = Some(Instant::now() + 10 * BRIEF));
            let mut wait =
                Polled::new(with_async!(alarm, |a| a.stop, |ref _a| {}, deadline = |a| a.due));
            if wait.poll().is_pending() {
                break wait;
            }
        };
        with!(alarm, |a| a.due = None);
        wait.wakes.reach(1);
        assert_eq!(wait.poll(), Poll::Pending);
        with!(alarm, |a| a.stop = true);
        assert_eq!(wait.poll(), Poll::Ready(Ok(())));
    });
}

#[test]
fn a_deadline_that_panics_does_so_in_its_owner() {
    bounded(|| {
        let alarm = Alarm::default();
        let mut wait = Polled::pending(with_async!(
            alarm,
            |_| false,
            |ref _a| {},
            deadline = |a| {
                assert!(!a.stop, "in the deadline");
                a.due
            }
        ));
        with!(alarm, |a| a.stop = true);
        assert_eq!(wait.wakes.get(), 1);
        crate::support::fails(&["in the deadline"], || wait.poll());
    });
}

#[test]
fn a_try_runs_on_a_free_resource() {
    bounded(|| {
        let alarm = Alarm::default();
        let mut wait = Polled::pending(with_async!(alarm, |a| a.stop, |ref _a| {}));
        assert_eq!(
            try_with!(alarm, |a| {
                a.stop = true;
                1
            }),
            Some(1)
        );
        assert_eq!(wait.wakes.get(), 1);
        assert_eq!(wait.poll(), Poll::Ready(()));
    });
}
