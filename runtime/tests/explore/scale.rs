//! Ten and a thousand threads, tasks and timers, and many explorations in a row.

use crate::{Cell, HOUR, when_idle};
use relyguar::prelude::*;
use relyguar::{Explorer, task, thread, time::Instant};
use std::sync::Arc;

/// A thousand get only one run.
fn explore_sizes(explorer: Explorer, scenario: fn(u32)) {
    for (size, schedules) in [(10, 20), (1000, 1)] {
        let explorer = explorer.clone().max_schedules(schedules);
        let explorer = if size > 10 { explorer.only_systematic() } else { explorer };
        let report = explorer.explore(move || scenario(size));
        assert!(report.is_exhaustive() || report.schedules() == schedules, "{report}");
    }
}

#[test]
fn a_scenario_may_have_a_thousand_threads() {
    explore_sizes(Explorer::new(), |size| {
        let cell = Cell::default();
        thread::scope(|s| (0..size).for_each(|_| drop(s.spawn(|| with!(cell, |c| c.value += 1)))));
        assert_eq!(cell.into_state().value, size);
    });
}

#[test]
fn a_scenario_may_have_a_thousand_tasks() {
    explore_sizes(Explorer::new(), |size| {
        let cell = Arc::new(Cell::default());
        let add = |cell: Arc<Cell>| task::spawn(async move { with!(cell, |c| c.value += 1) });
        let tasks: Vec<_> = (0..size).map(|_| add(Arc::clone(&cell))).collect();
        tasks.into_iter().for_each(task::block_on);
        assert_eq!(with!(cell, |ref c| c.value), size);
    });
}

#[test]
fn a_thousand_sleepers_wake_in_order() {
    explore_sizes(when_idle(), |size| {
        let cell = &Cell::default();
        let start = Instant::now();
        thread::scope(|s| {
            for turn in (0..size).rev() {
                s.spawn(move || {
                    thread::sleep((turn + 1) * HOUR);
                    assert_eq!(with!(cell, |c| std::mem::replace(&mut c.value, turn + 1)), turn);
                });
            }
        });
        assert_eq!(start.elapsed(), size * HOUR);
    });
}

#[cfg(feature = "tokio")]
#[test]
fn one_task_may_have_a_thousand_timers() {
    use relyguar::tokio::time::sleep;
    use std::task::Poll;

    for explorer in [Explorer::new(), when_idle()] {
        explore_sizes(explorer, |size| {
            let start = Instant::now();
            let mut timers: Vec<_> = (0..size).map(|n| Box::pin(sleep(n % 3 * HOUR))).collect();
            task::block_on(std::future::poll_fn(|cx| {
                timers.retain_mut(|timer| timer.as_mut().poll(cx).is_pending());
                if timers.is_empty() { Poll::Ready(()) } else { Poll::Pending }
            }));
            // The reading may be late, but not by a further sleep.
            assert!((2 * HOUR..3 * HOUR).contains(&start.elapsed()));
        });
    }
}

#[cfg(target_os = "linux")]
#[test]
fn failing_explorations_leave_no_threads_behind() {
    if !crate::in_child(&[]) {
        return;
    }
    let live = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let before = live();
    for round in 0..60 {
        crate::refuted(if round % 2 == 0 { "fails" } else { "deadlock" }, move || {
            let cell = Cell::default();
            let mutex = relyguar::sync::Mutex::new(());
            task::spawn(std::future::pending::<()>());
            thread::scope(|s| {
                s.spawn(|| {
                    let _guard = mutex.lock();
                    with_await!(cell, |c| c.value > 0, |ref _c| {})
                });
                s.spawn(|| drop(mutex.lock()));
                assert!(round % 2 == 1, "fails");
            });
        });
    }
    // The system may still list the threads that were joined last.
    assert!(live() <= before + 8, "{before} threads have become {}", live());
}
