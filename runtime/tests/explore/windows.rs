//! Another thread may run between a step and the code after it that the explorer cannot see.

use crate::{CasCell, Cell, RwCell, beside, in_child, proved, refuted};
use relyguar::prelude::*;
use relyguar::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use relyguar::sync::{Arc, Mutex};
use relyguar::{Explorer, Report, explore, task};
use std::future::poll_fn;
use std::task::{Poll, Waker};
use tokio::sync::Notify;

#[derive(Default)]
struct Shared {
    cell: Cell,
    other: Cell,
    cas: CasCell,
    rw: RwCell,
    mutex: Mutex<u32>,
    atomic: AtomicU32,
}

/// One of each kind of step. Each adds to a count, and returns what that was before.
const STEPS: [fn(&Shared) -> u32; 7] = [
    |shared| with!(shared.cell, |c| bump(&mut c.value)),
    |shared| with!(shared.cas, |c| bump(&mut c.value)),
    |shared| with!(shared.rw, |c| bump(&mut c.value)),
    |shared| with!((shared.cell, shared.other), |a, _b| bump(&mut a.value)),
    |shared| task::block_on(with_async!(shared.cell, |_| true, |c| bump(&mut c.value))),
    |shared| bump(&mut shared.mutex.lock().unwrap()),
    |shared| shared.atomic.fetch_add(1, SeqCst),
];

fn bump(count: &mut u32) -> u32 {
    std::mem::replace(count, *count + 1)
}

#[test]
fn a_thread_is_overtaken_just_after_each_kind_of_step() {
    for step in STEPS {
        let failure = refuted("overtaken", move || {
            let shared = Shared::default();
            let log = std::sync::Mutex::new(Vec::new());
            let take_a_ticket = || {
                let ticket = step(&shared);
                log.lock().unwrap().push(ticket);
            };
            beside(take_a_ticket, take_a_ticket);
            assert!(log.into_inner().unwrap().is_sorted(), "overtaken");
        });
        assert!(failure.to_string().contains("goes on after windows.rs"), "{failure}");
    }
}

/// The textbook lost wake-up, unless the waiter registers first. Both threads then make `tail` steps.
fn notify_once(registers_first: bool, tail: usize) {
    let cell = Cell::default();
    let filled = Notify::new();
    let noise = Cell::default();
    let work = || (0..tail).for_each(|_| with!(noise, |c| c.value += 1));
    let fill = || {
        with!(cell, |c| c.value = 1);
        filled.notify_waiters();
        work();
    };
    beside(fill, || {
        let early = registers_first.then(|| filled.notified());
        if with!(cell, |ref c| c.value == 0) {
            task::block_on(early.unwrap_or_else(|| filled.notified()));
        }
        work();
    });
}

#[track_caller]
fn assert_hidden(report: &Report) {
    assert!(!report.is_exhaustive(), "{report}");
    assert!(report.warnings().any(|warning| warning.contains("cannot see")), "{report}");
}

#[test]
fn a_lost_notification_is_found_whether_or_not_the_search_finishes() {
    for tail in [0, 15] {
        for seed in 0..5 {
            let explorer = Explorer::new().seed(seed).max_schedules(1000);
            let failure = explorer.try_explore(move || notify_once(false, tail)).unwrap_err();
            assert!(failure.message().starts_with("deadlock"), "{failure}");
            let again = Explorer::new().replay(failure.replay().unwrap());
            let again = again.try_explore(move || notify_once(false, tail)).unwrap_err();
            assert_eq!(again.message(), failure.message());
        }
    }
}

#[test]
fn a_notification_that_cannot_be_lost_passes_but_is_not_exhaustive() {
    assert_hidden(&Explorer::new().max_schedules(200).explore(|| notify_once(true, 0)));
}

/// The task is pending on every schedule, so no path differs. Only its wake-up shows the sharing.
#[test]
fn a_wake_up_through_a_std_lock_weakens_the_verdict_and_one_through_a_stand_in_does_not() {
    macro_rules! hand_over_a_waker {
        ($mutex:ty) => {
            Explorer::new().max_schedules(200).explore(|| {
                let slot = <$mutex>::new(None::<Waker>);
                let polled = Cell::default();
                let wake = || {
                    with!(polled, |c| c.value += 1);
                    slot.lock().unwrap().take().into_iter().for_each(Waker::wake);
                };
                let mut is_first = true;
                let yield_once = poll_fn(|cx| {
                    if !std::mem::take(&mut is_first) {
                        return Poll::Ready(());
                    }
                    with!(polled, |c| c.value += 1);
                    *slot.lock().unwrap() = Some(cx.waker().clone());
                    cx.waker().wake_by_ref();
                    Poll::Pending
                });
                beside(wake, || task::block_on(yield_once));
            })
        };
    }
    assert_hidden(&hand_over_a_waker!(std::sync::Mutex<_>));
    assert!(hand_over_a_waker!(Mutex<_>).is_exhaustive());
}

#[test]
fn wake_ups_through_resources_and_handles_do_not_weaken_the_verdict() {
    proved(|| {
        let cell = Arc::new(Cell::default());
        let theirs = Arc::clone(&cell);
        let waiter = task::spawn(async move {
            with_async!(theirs, |c| c.value > 0, |ref _c| {}).await;
        });
        with!(cell, |c| c.value = 1);
        task::block_on(waiter);
    });
}

#[test]
fn the_points_after_steps_do_not_count_towards_the_limit_on_steps() {
    let report = Explorer::new().max_steps(100).explore(|| {
        let work = || (0..20).for_each(|_| with!(Cell::default(), |c| c.value += 1));
        beside(work, work);
    });
    assert!(report.is_exhaustive(), "{report}");
}

#[test]
fn a_std_lock_that_is_only_held_just_after_a_step_is_a_warning() {
    if !in_child(&[("RELYGUAR_PATIENCE", "1")]) {
        return;
    }
    let report = relyguar::try_explore(|| {
        let ours = Mutex::new(());
        let theirs = std::sync::Mutex::new(());
        let hand_over_hand = || {
            let first = ours.lock().unwrap();
            let _second = theirs.lock().unwrap();
            drop(first);
        };
        beside(hand_over_hand, hand_over_hand);
    });
    let report = report.unwrap();
    assert!(report.warnings().any(|warning| warning.contains("were not switched")), "{report}");
}

struct Log {
    count: Cell,
    is_open: AtomicBool,
}

impl Log {
    #[requires(self.count, |_| self.is_open.load(SeqCst))]
    fn record(&self) {
        with!(self.count, |c| c.value += 1);
    }

    #[ensures(self.count, |_| new(self.is_open.load(SeqCst)))]
    fn reopen(&self) {
        with!(self.count, |c| c.value = 0);
        self.is_open.store(true, SeqCst);
    }

    fn record_if_open(&self) {
        if self.is_open.load(SeqCst) {
            self.record();
        }
    }
}

fn beside_a_store(operation: fn(&Log), stored: bool) -> impl Fn() + Send + Sync {
    move || {
        let log = Log { count: Cell::default(), is_open: AtomicBool::new(true) };
        beside(|| operation(&log), || log.is_open.store(stored, SeqCst));
    }
}

#[test]
fn an_atomic_may_change_just_before_a_clause_reads_it() {
    for (operation, heading) in
        [(Log::record_if_open as fn(&Log), "precondition"), (Log::reopen, "postcondition")]
    {
        let failure =
            Explorer::new().only_systematic().try_explore(beside_a_store(operation, false));
        assert!(failure.unwrap_err().message().starts_with(heading));
        assert!(explore(beside_a_store(operation, true)).is_exhaustive());
    }
}

#[test]
fn two_reads_of_one_clause_weaken_the_verdict_if_another_thread_writes_in_between() {
    #[guar(cell, |_| unchanged(level.load(SeqCst)))]
    fn add(cell: &Cell, level: &AtomicU32) {
        with!(cell, |c| c.value += 1);
    }
    let scenario = |is_concurrent: bool| {
        move || {
            let cell = Cell::default();
            let level = AtomicU32::new(0);
            level.store(1, SeqCst);
            beside(
                || add(&cell, &level),
                || {
                    if is_concurrent {
                        level.store(2, SeqCst)
                    }
                },
            );
        }
    };
    let explorer = Explorer::new().max_schedules(100);
    let report = explorer.explore(scenario(true));
    assert!(!report.is_exhaustive(), "{report}");
    assert!(report.to_string().contains("more than once"), "{report}");
    assert!(explorer.explore(scenario(false)).is_exhaustive());
}
