//! Virtual time, and `choose`.

use crate::{Cell, HOUR, beside, outcomes, outcomes_with, proved, refuted, when_idle};
use relyguar::prelude::*;
use relyguar::{Explorer, choose, task, thread, time::Instant};
use std::time::Duration;

/// A timer thread, which reads the clock again whenever it wakes.
macro_rules! timer {
    ($instant:ty) => {
        || {
            let rang = Cell::default();
            let due = <$instant>::now() + HOUR;
            let timer = || {
                while let Some(left) = due.checked_duration_since(<$instant>::now()) {
                    _ = with_await!(rang, |c| c.value > 1, |ref _c| {}, timeout = left);
                }
                with!(rang, |c| c.value = 1);
            };
            beside(timer, || with_await!(rang, |c| c.value == 1, |ref _c| {}));
        }
    };
}

#[test]
fn a_loop_that_reads_our_clock_ends() {
    for explorer in [Explorer::new(), when_idle()] {
        let report = explorer.explore(timer!(Instant));
        assert!(report.is_exhaustive(), "{report}");
    }
}

#[test]
fn the_clock_goes_past_a_deadline_for_a_loop_that_waits_for_no_time() {
    let waits: [fn(Duration); 3] = [
        thread::sleep,
        |left| _ = with_await!(Cell::default(), |_| false, |ref _c| {}, timeout = left),
        |left| {
            let cell = Cell::default();
            _ = task::block_on(with_async!(cell, |_| false, |ref _c| {}, timeout = left));
        },
    ];
    for (wait, explorer) in waits.into_iter().flat_map(|w| [(w, Explorer::new()), (w, when_idle())])
    {
        let rounds = outcomes_with(explorer, move || {
            let due = Instant::now() + HOUR;
            std::iter::from_fn(|| due.checked_duration_since(Instant::now())).map(wait).count()
        });
        assert!(rounds.iter().all(|rounds| *rounds < 5), "{rounds:?}");
    }
}

#[test]
fn a_loop_that_reads_stds_clock_is_told_of_ours() {
    for explorer in [Explorer::new(), when_idle()] {
        let failure = explorer.max_steps(400).try_explore(timer!(std::time::Instant)).unwrap_err();
        assert!(failure.message().contains("`relyguar::time::Instant`"), "{failure}");
    }
}

#[test]
fn a_busy_loop_sees_the_time_pass() {
    proved(|| {
        let start = Instant::now();
        while start.elapsed() < HOUR {}
    });
}

fn race_of_sleeps() -> u32 {
    let cell = Cell::default();
    let after = |hours| {
        thread::sleep(hours * HOUR);
        with!(cell, |c| c.value = hours);
    };
    beside(|| after(1), || after(2));
    cell.into_state().value
}

#[test]
fn sleeps_end_in_any_order_unless_the_machine_is_fast() {
    assert_eq!(outcomes(race_of_sleeps), [1, 2]);
    assert_eq!(outcomes_with(when_idle(), race_of_sleeps), [2]);
}

#[test]
fn a_failure_with_an_early_timeout_names_the_other_setting() {
    let early = refuted("overtaken", || assert!(race_of_sleeps() == 2, "overtaken"));
    assert!(early.to_string().contains("Timeouts::WhenIdle"), "{early}");
    let timely = refuted("alone", || {
        thread::sleep(HOUR);
        panic!("alone");
    });
    assert!(!timely.to_string().contains("Timeouts::WhenIdle"), "{timely}");
}

#[test]
fn on_a_fast_machine_a_timeout_only_races_with_what_is_due_at_once() {
    let timed_out = |delay: Duration| {
        outcomes_with(when_idle(), move || {
            let cell = Cell::default();
            beside(
                || {
                    thread::sleep(delay);
                    with!(cell, |c| c.value = 1);
                },
                || with_await!(cell, |c| c.value > 0, |ref _c| {}, timeout = HOUR).is_err(),
            )
        })
    };
    assert_eq!([HOUR / 2, HOUR, HOUR * 2].map(timed_out), [&[false][..], &[false, true], &[true]]);
}

#[test]
fn all_threads_see_one_clock() {
    let hours = outcomes(|| {
        let start = Instant::now();
        let during = beside(|| thread::sleep(HOUR), || start.elapsed());
        [during, start.elapsed()].map(|time| time.as_secs() / 3600)
    });
    assert_eq!(hours, [[0, 1], [1, 1]]);
}

#[test]
fn a_deadline_from_the_state_follows_it() {
    #[resource]
    struct Lease {
        until: Instant,
    }
    let hours = outcomes_with(when_idle(), || {
        let start = Instant::now();
        let lease = Lease::from_state(LeaseState { until: start + 2 * HOUR });
        let until = start + choose([3, 5]) * HOUR / 2;
        beside(
            || {
                thread::sleep(HOUR);
                with!(lease, |l| l.until = until);
            },
            || with_await!(lease, |_| false, |ref _l| {}, deadline = |l| l.until).unwrap_err(),
        );
        start.elapsed().as_secs() / 1800
    });
    assert_eq!(hours, [3, 5]);
}

#[test]
fn the_longest_timeout_never_fires() {
    refuted("deadlock", || {
        _ = with_await!(Cell::default(), |c| c.value > 0, |ref _c| {}, timeout = Duration::MAX);
    });
}

#[test]
fn each_choice_of_each_thread_is_tried() {
    let pairs = outcomes(|| {
        let mut theirs = 0;
        let ours = beside(|| theirs = choose([1, 2]), || choose(1..=choose([1, 3])));
        (theirs, ours)
    });
    assert_eq!(pairs, [(1, 1), (1, 2), (1, 3), (2, 1), (2, 2), (2, 3)]);
}

#[test]
fn a_choice_is_its_first_item_outside_a_scenario_and_needs_one() {
    assert_eq!(choose(7..), 7);
    refuted("`choose` needs at least one item", || _ = choose(0..0));
}

#[cfg(feature = "tokio")]
#[test]
fn our_instant_converts_to_stds_and_back() {
    let now = relyguar::time::Instant::now();
    assert_eq!(relyguar::time::Instant::from(relyguar::tokio::time::Instant::from(now)), now);
}

#[test]
fn a_timer_of_tokios_own_is_pointed_to_ours() {
    let failure = crate::refuted("there is no reactor", || drop(tokio::time::sleep(crate::HOUR)));
    assert!(failure.message().contains("`relyguar::tokio`"), "{failure}");
}
