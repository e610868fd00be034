//! Tasks that are woken, and then polled late or never.

use crate::support::{Cell, Polled, bounded, set};
use relyguar::prelude::*;

/// The most writing tasks that the manual promises to wake all at once.
const FEW: usize = 8;

fn writer(cell: &Cell) -> Polled<'_, ()> {
    Polled::pending(with_async!(cell, |c| c.value > 0, |c| c.value -= 1))
}

fn woken(tasks: &[Polled<'_, ()>]) -> usize {
    tasks.iter().filter(|task| task.wakes.get() > 0).count()
}

#[test]
fn a_write_itself_wakes_each_of_a_few_writing_tasks() {
    let cell = Cell::default();
    let tasks: Vec<_> = (0..FEW).map(|_| writer(&cell)).collect();
    set(&cell, 1);
    assert_eq!(woken(&tasks), FEW);
}

#[test]
fn a_write_itself_wakes_any_number_of_reading_tasks_whose_guards_hold() {
    let cell = Cell::default();
    let _crowd: Vec<_> = (0..100).map(|_| writer(&cell)).collect();
    let reader = |least| Polled::pending(with_async!(cell, |c| c.value >= least, |ref _c| {}));
    let readers: Vec<_> = (0..10_000).map(|number| reader(1 + number % 2)).collect();
    set(&cell, 1);
    assert_eq!(woken(&readers), 5000);
}

/// If the machine stalls for as long as the timer waits, more are woken. So this gets many tries.
#[test]
fn many_writing_tasks_are_woken_one_at_a_time_and_each_wakes_the_next() {
    bounded(|| {
        let is_one_at_a_time = || {
            let cell = Cell::default();
            let mut tasks: Vec<_> = (0..2 * FEW).map(|_| writer(&cell)).collect();
            (1..=3).for_each(|value| set(&cell, value));
            let after_the_writes = woken(&tasks);
            assert!(tasks[0].poll().is_ready());
            (after_the_writes, woken(&tasks)) == (1, 2)
        };
        assert!((0..100).any(|_| is_one_at_a_time()));
    });
}

/// If the machine stalls, the timer gets ahead of this thread. So this gets many tries.
#[test]
fn a_stalled_executor_is_not_sent_a_whole_crowd() {
    bounded(|| {
        let woken_in_a_stall = || {
            let cell = Cell::default();
            let tasks: Vec<_> = (0..1000).map(|_| writer(&cell)).collect();
            let start = std::time::Instant::now();
            set(&cell, 1);
            tasks[12].wakes.reach(1);
            (woken(&tasks), start.elapsed())
        };
        // A timer is never early, and this one needs twelve looks to get so far.
        let is_slow =
            |(woken, time): (usize, std::time::Duration)| woken < 30 && time.as_millis() >= 48;
        assert!((0..20).any(|_| is_slow(woken_in_a_stall())));
    });
}

#[test]
fn two_tasks_whose_guards_come_and_go_do_not_keep_a_third_out_of_every_batch() {
    let cell = Cell::default();
    let wait =
        |wanted: fn(i32) -> bool| Polled::pending(with_async!(cell, |c| wanted(c.value), |_| {}));
    let mut fickle = [wait(|value| value == 1), wait(|value| value == 2)];
    let steady = wait(|value| value > 0);
    let _crowd: Vec<_> = (0..2 * FEW).map(|_| wait(|_| false)).collect();
    set(&cell, 1);
    let is_woken = (0..20).any(|round| {
        set(&cell, 2 - round % 2);
        assert!(fickle[round as usize % 2].poll().is_pending());
        steady.wakes.get() > 0
    });
    assert!(is_woken);
}

#[cfg(all(target_os = "linux", feature = "testing"))]
mod without_a_timer_thread {
    use super::*;
    use crate::support::passes_in_child;
    use relyguar::TimedOut;
    use std::time::Duration;

    fn thread_count() -> usize {
        std::fs::read_dir("/proc/self/task").unwrap().count()
    }

    /// Runs `work` with too little address space left for a thread's stack.
    fn while_no_thread_can_start(work: impl FnOnce()) {
        let statm = std::fs::read_to_string("/proc/self/statm").unwrap();
        let pages: libc::rlim_t = statm.split(' ').next().unwrap().parse().unwrap();
        let mut usual = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the pointers are to live limits, and `sysconf` takes none.
        unsafe {
            let page_size = libc::sysconf(libc::_SC_PAGESIZE) as libc::rlim_t;
            assert_eq!(libc::getrlimit(libc::RLIMIT_AS, &raw mut usual), 0);
            let tight = libc::rlimit { rlim_cur: pages * page_size + (1 << 20), ..usual };
            assert_eq!(libc::setrlimit(libc::RLIMIT_AS, &raw const tight), 0);
        }
        let threads = thread_count();
        work();
        assert_eq!(thread_count(), threads);
        // SAFETY: the pointer is to a live limit.
        assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &raw const usual) }, 0);
    }

    fn time_out() -> Result<(), TimedOut> {
        let cell = Cell::default();
        let brief = Duration::from_millis(5);
        pollster::block_on(with_async!(cell, |c| c.value > 0, |_| {}, timeout = brief))
    }

    #[test]
    fn a_write_to_a_few_tasks_starts_no_thread() {
        passes_in_child(&[], || {
            let cell = Cell::default();
            let threads = thread_count();
            let tasks: Vec<_> = (0..FEW).map(|_| writer(&cell)).collect();
            set(&cell, 1);
            assert_eq!(woken(&tasks), FEW);
            assert_eq!(thread_count(), threads);
        });
    }

    #[test]
    fn every_wake_up_is_made_and_a_later_timeout_starts_the_thread() {
        passes_in_child(&[("RUST_MIN_STACK", "8000000")], || {
            while_no_thread_can_start(|| {
                let cell = Cell::default();
                let outer = Cell::default();
                let tasks: Vec<_> = (0..100).map(|_| writer(&cell)).collect();
                with!(outer, |_| {
                    set(&cell, 1);
                    assert_eq!(woken(&tasks), 100);
                });
                assert_eq!(time_out(), Err(TimedOut));
            });
            let threads = thread_count();
            let cell = Cell::default();
            let long = crate::support::LONG;
            let wait = Polled::pending(with_async!(cell, |c| c.value > 0, |_| {}, timeout = long));
            assert_eq!(wait.wakes.get(), 0);
            assert_eq!(thread_count(), threads + 1);
            assert_eq!(time_out(), Err(TimedOut));
        });
    }
}
