//! What the explorer cannot see weakens its verdict.

use crate::{Cell, CellState, beside, refuted};
use relyguar::prelude::*;
use relyguar::{Explorer, Report, explore, task};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::task::Poll;

#[track_caller]
fn assert_warns(report: &Report, text: &str, is_exhaustive: bool) {
    assert!(report.warnings().any(|warning| warning.contains(text)), "{report}");
    assert!(report.to_string().contains(text), "{report}");
    assert_eq!(report.is_exhaustive(), is_exhaustive, "{report}");
}

fn add(cell: &Cell) {
    with!(cell, |c| c.value += 1);
}

#[test]
fn a_plain_race_has_no_warning() {
    let report = explore(|| {
        let cell = Cell::default();
        beside(|| add(&cell), || add(&cell));
    });
    assert_eq!(report.warnings().count(), 0, "{report}");
    assert!(report.is_exhaustive(), "{report}");
}

#[test]
fn an_exhaustive_pass_says_what_it_did_not_try() {
    let text = explore(|| add(&Cell::default())).to_string();
    assert!(text.contains("exhaustive over resources and stand-ins"), "{text}");
    assert!(text.contains("`Arc`'s counts"), "{text}");
}

#[test]
fn a_blocking_wait_inside_a_task_gets_a_warning() {
    let scenario = |blocks: bool| {
        move || {
            let cell = Cell::default();
            let wait = async {
                if blocks {
                    with_await!(cell, |c| c.value > 0, |ref _c| {});
                } else {
                    with_async!(cell, |c| c.value > 0, |ref _c| {}).await;
                }
            };
            beside(|| add(&cell), || task::block_on(wait));
            with_await!(cell, |c| c.value > 0, |ref _c| {});
        }
    };
    let report = explore(scenario(true));
    assert_warns(&report, &format!("the `with_await!` at {}", file!()), true);
    assert_eq!(report.warnings().count(), 1, "{report}");
    assert_eq!(explore(scenario(false)).warnings().count(), 0);
}

#[test]
fn an_ordinary_thread_that_wakes_a_task_is_named() {
    let report = Explorer::new().max_schedules(20).explore(|| {
        let waker = task::block_on(std::future::poll_fn(|cx| Poll::Ready(cx.waker().clone())));
        let driver = std::thread::Builder::new().name("driver".into());
        driver.spawn(|| waker.wake()).unwrap().join().unwrap();
    });
    assert_warns(&report, "('driver') woke a task", false);
}

#[test]
fn one_thread_alone_gets_a_warning() {
    assert_warns(&explore(|| add(&Cell::default())), "fewer than two threads", true);
}

#[test]
fn a_scenario_of_one_schedule_that_does_not_repeat_itself_gets_a_warning() {
    let runs = AtomicU32::new(0);
    let report = explore(move || {
        (0..runs.fetch_add(1, SeqCst) % 2).for_each(|_| add(&Cell::default()));
    });
    assert_warns(&report, "did not repeat itself", false);
}

#[test]
fn a_resource_that_is_kept_between_schedules_gets_a_warning() {
    let kept = OnceLock::new();
    assert_warns(&explore(move || add(kept.get_or_init(Cell::default))), "was kept", false);
}

#[test]
fn threads_that_share_a_std_atomic_get_a_warning() {
    let scenario = |fails: bool| {
        move || {
            let flag = AtomicBool::new(false);
            beside(
                || {
                    add(&Cell::default());
                    flag.store(true, SeqCst);
                },
                || {
                    add(&Cell::default());
                    if flag.load(SeqCst) {
                        assert!(!fails, "seen");
                        add(&Cell::default());
                    }
                },
            );
        }
    };
    assert_warns(&explore(scenario(false)), "share something that the explorer cannot see", false);
    refuted("seen", scenario(true));
}

#[test]
fn a_child_may_act_on_a_std_atomic_before_its_parents_next_line() {
    refuted("seen", || {
        let flag = AtomicBool::new(false);
        beside(|| flag.store(true, SeqCst), || assert!(!flag.load(SeqCst), "seen"));
    });
}

#[test]
fn tasks_that_share_a_tokio_channel_get_a_warning() {
    let report = explore(|| {
        let (sender, receiver) = tokio::sync::oneshot::channel();
        task::spawn(async { sender.send(1) });
        assert_eq!(task::block_on(receiver), Ok(1));
    });
    assert_warns(&report, "share something that the explorer cannot see", false);
}

/// tokio's coin cannot be seeded, but it would have to fall one way some fifty times in a row.
#[test]
fn a_select_that_is_not_biased_gets_a_warning() {
    let scenario = |drains: bool| {
        move || {
            let [jobs, stop] = [1, 1].map(|value| Cell::from_state(CellState { value }));
            task::block_on(async {
                loop {
                    tokio::select! {
                        () = with_async!(jobs, |c| c.value > 0, |c| c.value -= 1) => {}
                        () = with_async!(stop, |c| c.value > 0, |ref _c| {}) => break,
                    }
                }
            });
            assert!(drains || jobs.into_state().value == 0, "left behind");
        }
    };
    (0..5).for_each(|_| drop(refuted("left behind", scenario(false))));
    assert_warns(&explore(scenario(true)), "did not repeat itself", false);
}

#[test]
fn an_unbiased_select_beside_a_second_thread_is_no_failure() {
    let report = explore(|| {
        let jobs = Cell::default();
        let stop = Cell::default();
        let worker = async {
            tokio::select! {
                () = with_async!(jobs, |c| c.value > 0, |c| c.value -= 1) => {}
                () = with_async!(stop, |c| c.value > 0, |ref _c| {}) => {}
            }
        };
        beside(|| add(&stop), || task::block_on(worker));
    });
    assert_warns(&report, "did not repeat itself", false);
}
