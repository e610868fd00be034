//! Replay strings of version 1. They must never be changed, and each must go on reproducing its
//! failure.

use crate::programs::Program;
use crate::{CasCell, Cell, beside};
use relyguar::prelude::*;
use relyguar::{Explorer, task};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

fn plain_threads() {
    let cell = Cell::default();
    let add = || {
        let seen = with!(cell, |ref c| c.value);
        with!(cell, |c| c.value = seen + 1);
    };
    beside(add, add);
    assert!(cell.into_state().value == 2, "an update was lost");
}

fn cas_retry() {
    let cell = CasCell::default();
    let runs = std::cell::Cell::new(0);
    beside(
        || with!(cell, |c| c.value += 1),
        || {
            with!(cell, |c| {
                runs.set(runs.get() + 1);
                c.value += 1;
            })
        },
    );
    assert!(runs.get() == 1, "the body ran twice");
}

fn joint_block() {
    let a = Cell::default();
    let b = Cell::default();
    let seen = beside(
        || {
            with!((a, b), |a, b| {
                a.value = 1;
                b.value = 1;
            })
        },
        || (with!(a, |ref a| a.value), with!(b, |ref b| b.value)),
    );
    assert!(seen.0 == seen.1, "the pair was torn");
}

fn strongly_fair_wait() {
    #[terminates_if(cell, always(eventually(|c| c.value == 1)))]
    fn take(cell: &Cell, tests: &AtomicU32) {
        with_await!(
            cell,
            |c| {
                tests.fetch_add(1, Relaxed);
                c.value == 1
            },
            |c| c.value = 2
        );
    }
    let cell = Cell::default();
    let tests = AtomicU32::new(0);
    let seen = beside(
        || take(&cell, &tests),
        || {
            with!(cell, |c| c.value = 1);
            with!(cell, |ref c| c.value)
        },
    );
    assert!(seen == 1 || tests.into_inner() == 1, "the waiter was handed the resource");
}

fn timeout() {
    let cell = Cell::default();
    let hour = Duration::from_secs(3600);
    let waited = beside(
        || with!(cell, |c| c.value = 1),
        || with_await!(cell, |c| c.value == 1, |ref _c| {}, timeout = hour),
    );
    assert!(waited.is_ok(), "the wait timed out");
}

fn cancelled_task() {
    let cell = Cell::default();
    task::block_on(task::cancel_anywhere(async {
        with_async!(cell, |c| c.value == 0, |c| c.value += 1).await;
        task::yield_now().await;
        with!(cell, |c| c.value -= 1);
    }));
    assert!(cell.into_state().value == 0, "a slot leaked");
}

const BY_HAND: [(&str, fn(), &str); 6] = [
    ("v1:e:0.1x2.0x2:ef26", plain_threads, "an update was lost"),
    ("v1:e:0.1x2.0x3:8190", cas_retry, "the body ran twice"),
    ("v1:e:0.1.0x2:e838", joint_block, "the pair was torn"),
    ("v1:e:1.0.1.0x2:17b3", strongly_fair_wait, "the waiter was handed the resource"),
    ("v1:e:0.1.0:6f98", timeout, "the wait timed out"),
    ("v1:e:0x2.2.0:13dd", cancelled_task, "a slot leaked"),
];

#[track_caller]
pub fn assert_replays(replay: &str, failure: &str, scenario: impl Fn() + Send + Sync + 'static) {
    let result = Explorer::new().replay(replay).try_explore(scenario);
    let message = result.as_ref().map_or_else(|failure| failure.message(), |_| "a pass");
    assert!(message.starts_with(failure), "{replay} gave {message}, not {failure}");
}

#[test]
fn each_kind_of_step_replays_its_failure() {
    for (replay, scenario, failure) in BY_HAND {
        assert_replays(replay, failure, scenario);
    }
}

/// Each line is a replay string, the start of its failure, and a program. Where the program has no
/// fault of its own, the failure is its outcome, which shows that each step was the same.
pub fn assert_programs_replay(table: &'static str) {
    for line in table.lines() {
        let [replay, failure, program] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("not three fields: {line}")
        };
        let program = Program::parse(program);
        assert_replays(replay, failure, move || {
            let outcome = format!("{:?}", program.run());
            assert!(outcome != failure, "{outcome}");
        });
    }
}

#[test]
fn generated_programs_replay_their_failures() {
    assert_programs_replay(include_str!("snapshots/replay_v1.tsv"));
}
