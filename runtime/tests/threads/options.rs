//! `timeout`, `deadline`, `order = fifo` and `try_with!`, from threads and tasks.

macro_rules! on_every_backend {
    ($($module:ident: [$($options:tt)*];)*) => {$(
        mod $module {
            use crate::support::{Count, LONG, Polled};
            use relyguar::prelude::*;
            use relyguar::time::Instant;
            use relyguar::{TimedOut, thread};
            use std::task::Poll;
            use std::time::Duration;

            #[resource($($options)*)]
            #[derive(Clone, Default)]
            struct Alarm {
                due: Option<Instant>,
                stop: bool,
            }

            const BRIEF: Duration = Duration::from_millis(2);

            bounded! {
                fn a_wait_ends_at_the_earlier_of_its_timeout_and_its_deadline() {
                    let alarm = Alarm::default();
                    for (timeout, after) in [(Some(BRIEF), Some(LONG)), (Some(LONG), Some(BRIEF)), (None, Some(BRIEF)), (Some(BRIEF), None)] {
                        let start = Instant::now();
                        let deadline = after.map(|after| start + after);
                        assert_eq!(with_await!(alarm, |a| a.stop, |ref _a| {}, timeout = timeout, deadline = deadline), Err(TimedOut));
                        assert!(start.elapsed() >= BRIEF);
                        let deadline = after.map(|after| std::time::Instant::now() + after);
                        let wait = with_async!(alarm, |a| a.stop, |ref _a| {}, deadline = deadline, timeout = timeout);
                        assert_eq!(pollster::block_on(wait), Err(TimedOut));
                    }
                }

                fn a_deadline_that_has_passed_still_tries_once() {
                    let (alarm, past) = (Alarm::default(), Instant::now());
                    assert_eq!(with_await!(alarm, |a| !a.stop, |ref _a| 1, deadline = past), Ok(1));
                    assert_eq!(pollster::block_on(with_async!(alarm, |a| !a.stop, |ref _a| 1, deadline = past)), Ok(1));
                }

                fn a_wait_without_a_limit_goes_on_until_its_guard_holds() {
                    let (alarm, tested) = (Alarm::default(), Count::default());
                    let mut task = Polled::pending(with_async!(alarm, |a| a.stop, |ref _a| 1, timeout = None));
                    thread::scope(|s| {
                        s.spawn(|| (tested.reach(1), with!(alarm, |a| a.stop = true)));
                        assert_eq!(with_await!(alarm, |a| tested.tick(a.stop), |ref _a| 1, deadline = None::<Instant>), Ok(1));
                    });
                    assert_eq!(task.poll(), Poll::Ready(Ok(1)));
                }

                fn a_threads_deadline_follows_the_state() {
                    let (alarm, read) = (Alarm::default(), Count::default());
                    thread::scope(|s| {
                        let waiter = s.spawn(|| with_await!(alarm, |a| a.stop, |ref _a| {}, deadline = |a| read.tick(a.due)));
                        read.reach(1);
                        with!(alarm, |a| a.due = Some(Instant::now() + LONG * 10));
                        read.reach(3);
                        let due = Instant::now() + BRIEF;
                        with!(alarm, |a| a.due = Some(due));
                        assert_eq!(waiter.join().unwrap(), Err(TimedOut));
                        assert!(Instant::now() >= due);
                    });
                }

                fn a_task_is_woken_only_when_its_deadline_moves_and_may_be_reprieved() {
                    let alarm = Alarm::default();
                    let mut wait = Polled::pending(with_async!(alarm, |a| a.stop, |ref _a| {}, deadline = |a| a.due));
                    with!(alarm, |a| a.due = None);
                    assert_eq!(wait.wakes.get(), 0);
                    with!(alarm, |a| a.due = Some(Instant::now()));
                    with!(alarm, |a| a.due = Some(Instant::now() + LONG));
                    assert_eq!((wait.wakes.get(), wait.poll()), (1, Poll::Pending));
                    with!(alarm, |a| a.due = Some(Instant::now()));
                    assert_eq!((wait.wakes.get(), wait.poll()), (2, Poll::Ready(Err(TimedOut))));
                }

                fn a_wait_outlasts_a_deadline_that_has_been_postponed() {
                    let alarm = Alarm::default();
                    let mut wait = loop {
                        with!(alarm, |a| a.due = Some(Instant::now() + 10 * BRIEF));
                        let mut wait = Polled::new(with_async!(alarm, |a| a.stop, |ref _a| {}, deadline = |a| a.due));
                        if wait.poll().is_pending() {
                            break wait;
                        }
                    };
                    with!(alarm, |a| a.due = None);
                    wait.wakes.reach(1);
                    assert_eq!(wait.poll(), Poll::Pending);
                    with!(alarm, |a| a.stop = true);
                    assert_eq!(wait.poll(), Poll::Ready(Ok(())));
                }

                fn a_deadline_that_panics_does_so_in_its_owner() {
                    let alarm = Alarm::default();
                    let mut wait = Polled::pending(with_async!(alarm, |_| false, |ref _a| {}, deadline = |a| {
                        assert!(!a.stop, "in the deadline");
                        a.due
                    }));
                    with!(alarm, |a| a.stop = true);
                    assert_eq!(wait.wakes.get(), 1);
                    crate::support::fails(&["in the deadline"], || wait.poll());
                }

                fn a_try_runs_on_a_free_resource() {
                    let alarm = Alarm::default();
                    let mut wait = Polled::pending(with_async!(alarm, |a| a.stop, |ref _a| {}));
                    assert_eq!(try_with!(alarm, |a| (a.stop = true, 1).1), Some(1));
                    assert_eq!((wait.wakes.get(), wait.poll()), (1, Poll::Ready(())));
                }
            }
        }
    )*};
}

on_every_backend! {
    lock: [];
    lock_unchecked: [crate = crate::support::unchecked];
    rwlock: [backend = rwlock];
    cas: [backend = cas];
    cas_unchecked: [backend = cas, crate = crate::support::unchecked];
}

macro_rules! on_every_lock {
    ($($module:ident: [$($options:tt)*];)*) => {$(
        mod $module {
            use crate::support::{Cell, Count, LONG, Polled, elsewhere};
            use relyguar::prelude::*;
            use relyguar::time::Instant;
            use relyguar::{TimedOut, thread};
            use std::sync::Arc;
            use std::task::Poll;
            use std::time::Duration;

            #[resource($($options)*)]
            #[derive(Default)]
            struct Permits {
                free: usize,
                served: Vec<usize>,
                due: Option<Instant>,
            }

            impl PermitsState {
                fn take(&mut self, count: usize) {
                    self.free -= count;
                    self.served.push(count);
                }
            }

            fn in_line(permits: &Permits, count: usize) -> Polled<'_, ()> {
                Polled::pending(with_async!(permits, |p| p.free >= count, move |p| p.take(count), order = fifo))
            }

            bounded! {
                fn fifo_threads_are_served_in_order_whatever_they_ask_for() {
                    let (permits, queued) = (&Permits::default(), &Count::default());
                    thread::scope(|s| {
                        for (before, count) in [5, 1, 3, 2].into_iter().enumerate() {
                            // The deadline is read as the wait is queued, even if the guard is not.
                            let queue = move || (queued.get() == before).then(|| queued.tick(())).and(None::<Instant>);
                            s.spawn(move || with_await!(permits, |p| p.free >= count, |p| p.take(count), order = fifo, deadline = |_| queue()));
                            queued.reach(before + 1);
                        }
                        (0..11).for_each(|_| with!(permits, |p| p.free += 1));
                    });
                    assert_eq!(with!(permits, |ref p| p.served.clone()), [5, 1, 3, 2]);
                }

                fn only_the_oldest_fifo_guard_is_tested() {
                    let (permits, tested) = (Permits::default(), Arc::new(Count::default()));
                    let (first, theirs) = (in_line(&permits, 9), Arc::clone(&tested));
                    let mut second = Polled::pending(with_async!(permits, |_| theirs.tick(true), |_| {}, order = fifo));
                    with!(permits, |p| p.free = 1);
                    assert_eq!((second.poll(), tested.get()), (Poll::Pending, 0));
                    drop(first);
                    assert_eq!((second.wakes.get(), second.poll()), (1, Poll::Ready(())));
                }

                fn a_fifo_wait_holds_back_other_waits_only_once_its_guard_holds() {
                    let permits = Permits::default();
                    let mut first = in_line(&permits, 2);
                    let grab = || with_await!(permits, |p| p.free > 0, |p| p.take(1), timeout = Duration::ZERO);
                    with!(permits, |p| p.free = 1);
                    assert_eq!(grab(), Ok(()));
                    with!(permits, |p| p.free = 2);
                    assert_eq!((grab(), first.poll()), (Err(TimedOut), Poll::Ready(())));
                }

                fn a_fifo_wait_that_times_out_lets_the_next_one_go() {
                    let permits = Permits::default();
                    let mut first = Polled::pending(with_async!(permits, |p| p.free > 9, |_| {}, order = fifo, deadline = |p| p.due));
                    let mut second = in_line(&permits, 0);
                    assert_eq!(with_await!(permits, |_| true, |_| {}, order = fifo, timeout = Duration::ZERO), Err(TimedOut));
                    with!(permits, |p| p.due = Some(Instant::now()));
                    assert_eq!((second.wakes.get(), first.poll()), (0, Poll::Ready(Err(TimedOut))));
                    assert_eq!((second.wakes.get(), second.poll()), (1, Poll::Ready(())));
                }

                fn a_try_gives_up_on_a_taken_resource_and_takes_all_or_none() {
                    let (permits, other) = (Permits::default(), Cell::default());
                    with!(permits, |_| {
                        assert_eq!(try_with!(permits, |ref p| p.free), None);
                        elsewhere(|| assert_eq!(try_with!((other, permits), |o, _| o.value = 1), None));
                        assert_eq!(try_with!(other, |ref o| o.value), Some(0));
                    });
                    assert_eq!(try_with!((other, permits), |o, ref p| (o.value, p.free)), Some((0, 0)));
                }

                fn a_joint_wait_has_a_deadline() {
                    let (a, b, soon) = (Permits::default(), Cell::default(), Instant::now() + Duration::from_millis(1));
                    assert_eq!(with_await!((a, b), |a, _| a.free > 0, |_, _| {}, deadline = soon), Err(TimedOut));
                    assert_eq!(pollster::block_on(with_async!((a, b), |a, _| a.free > 0, |_, _| {}, deadline = soon)), Err(TimedOut));
                }

                /// The writer never lets go for longer than an instant, and counts its bodies.
                fn a_timeout_is_not_starved_by_a_busy_writer() {
                    #[ensures(permits, |p| unchanged(p.free))]
                    fn give_up(permits: &Permits) {
                        with_await!(permits, |p| p.free > 0, |ref _p| {}, timeout = Duration::from_millis(1)).unwrap_err();
                    }
                    let (permits, bodies, done) = (Permits::default(), Count::default(), Count::default());
                    thread::scope(|s| {
                        s.spawn(|| while done.get() == 0 && bodies.get() < 5000 {
                            with!(permits, |_| bodies.tick(std::thread::sleep(Duration::from_millis(1))));
                        });
                        for _ in 0..10 {
                            give_up(&permits);
                            let wait = with_async!(permits, |p| p.free > 0, |ref _p| {}, timeout = Duration::from_millis(1));
                            pollster::block_on(wait).unwrap_err();
                        }
                        assert!(done.tick(bodies.get()) < 5000, "the waits only ended when the writer did");
                    });
                }

                fn a_cancelled_timeout_lets_go_of_its_waker() {
                    let permits = Permits::default();
                    let wait = Polled::pending(with_async!(permits, |p| p.free > 0, |_| {}, timeout = LONG));
                    let wakes = Arc::clone(&wait.wakes);
                    assert!(Arc::strong_count(&wakes) > 2);
                    drop(wait);
                    assert_eq!(Arc::strong_count(&wakes), 1);
                }
            }
        }
    )*};
}

on_every_lock! {
    exclusive: [];
    exclusive_unchecked: [crate = crate::support::unchecked];
    shared: [backend = rwlock];
    shared_unchecked: [backend = rwlock, crate = crate::support::unchecked];
}
