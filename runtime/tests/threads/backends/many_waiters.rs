//! The work that many waiters cause, counted in guard tests and wake-ups.

use crate::support::{Count, LONG, Polled, bounded};
use relyguar::prelude::*;
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};
use std::time::Instant;

const SIZES: [usize; 3] = [10, 100, 10_000];

tested_resource!(
    /// Counts the tests of guards, which so need capture nothing.
    #[derive(Clone, Default)]
    struct Permits {
        free: usize,
        tests: Arc<Count>,
        due: Option<Instant>,
    }
);

impl Permits {
    fn take(&self) -> Polled<'_, ()> {
        Polled::pending(with_async!(self, |p| p.tests.tick(p.free > 0), |p| p.free -= 1))
    }

    fn take_many(&self, count: usize) -> Polled<'_, ()> {
        Polled::pending(
            with_async!(self, |p| p.tests.tick(p.free >= count), move |p| p.free -= count)
        )
    }

    fn tests_during(&self, work: impl FnOnce()) -> usize {
        let tests = with!(self, |ref p| Arc::clone(&p.tests));
        let before = tests.get();
        work();
        tests.get() - before
    }
}

#[test]
fn a_write_tests_one_of_equal_guards_and_each_of_the_others() {
    bounded(|| {
        for size in SIZES {
            let permits = Permits::default();
            let _equal: Vec<_> = (0..size).map(|_| permits.take()).collect();
            assert_eq!(permits.tests_during(|| with!(permits, |_| {})), 1);
            let _others: Vec<_> = (0..size).map(|_| permits.take_many(1)).collect();
            assert_eq!(permits.tests_during(|| with!(permits, |_| {})), 1 + size);
            assert_eq!(permits.tests_during(|| with!(permits, |ref _p| {})), 0);
        }
    });
}

#[test]
fn a_write_reads_one_of_equal_deadlines_and_wakes_nobody_by_postponing_it() {
    bounded(|| {
        for size in SIZES {
            let permits = Permits::default();
            let later = Instant::now() + LONG;
            with!(permits, |p| p.due = Some(later));
            let wait = |_| {
                Polled::pending(with_async!(
                    permits,
                    |_| false,
                    |_| {},
                    deadline = |p| p.tests.tick(p.due)
                ))
            };
            let waits: Vec<_> = (0..size).map(wait).collect();
            let woken = || waits.iter().filter(|wait| wait.wakes.get() > 0).count();
            assert_eq!(permits.tests_during(|| with!(permits, |p| p.due = Some(later + LONG))), 1);
            assert_eq!(woken(), 0);
            assert_eq!(
                permits.tests_during(|| with!(permits, |p| p.due = Some(Instant::now()))),
                1
            );
            assert_eq!(woken(), size);
        }
    });
}

#[test]
fn cancelling_tests_nothing_unless_it_passes_a_turn_on() {
    bounded(|| {
        for size in SIZES {
            let permits = Permits::default();
            let asleep: Vec<_> = (0..size).map(|_| permits.take_many(2)).collect();
            let woken_in_turn: Vec<_> = (0..size).map(|_| permits.take_many(1)).collect();
            with!(permits, |p| p.free = 1);
            assert!(permits.tests_during(|| drop(woken_in_turn)) <= size);
            assert_eq!(permits.tests_during(|| drop(asleep)), 0);
        }
    });
}

#[test]
fn a_task_behind_any_number_that_are_never_polled_is_woken() {
    bounded(|| {
        for leaked in [1, 1000] {
            let permits = Permits::default();
            (0..leaked).for_each(|_| std::mem::forget(permits.take()));
            let mut last = permits.take();
            with!(permits, |p| p.free = 1);
            last.wakes.reach(1);
            assert!(last.poll().is_ready());
        }
    });
}

#[test]
fn the_timer_leaves_a_resource_alone_once_it_has_moved_or_gone() {
    bounded(|| {
        let permits = Permits::default();
        let waits = [(); 20].map(|()| permits.take());
        let last = Arc::clone(&waits[19].wakes);
        std::mem::forget(waits);
        with!(permits, |p| p.free = 1);
        let moved = Box::new(permits);
        last.reach(1);
        assert_eq!(moved.into_state().free, 1);
    });
}

/// Each waker polls its task on the spot, whose block wakes the next.
#[test]
fn a_chain_of_inline_tasks_takes_constant_stack() {
    bounded(|| {
        struct Inline(Mutex<Option<std::pin::Pin<Box<dyn Future<Output = ()> + Send>>>>);
        impl Wake for Inline {
            fn wake(self: Arc<Self>) {
                let waker = Waker::from(Arc::clone(&self));
                self.0.lock().unwrap().take_if(|task| {
                    task.as_mut().poll(&mut Context::from_waker(&waker)).is_ready()
                });
            }
        }
        let permits = Arc::new(Permits::default());
        let done = Arc::new(Count::default());
        for _ in 0..20_000 {
            let permits = Arc::clone(&permits);
            let done = Arc::clone(&done);
            let task = async move {
                with_async!(permits, |p| p.free > 0, |ref _p| {}).await;
                done.tick(());
            };
            Arc::new(Inline(Mutex::new(Some(Box::pin(task))))).wake();
        }
        let opener = std::thread::Builder::new().stack_size(256 << 10);
        opener.spawn(move || with!(permits, |p| p.free = 1)).unwrap().join().unwrap();
        done.reach(20_000);
    });
}
