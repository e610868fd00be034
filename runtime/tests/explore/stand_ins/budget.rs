//! tokio's cooperative budget applies to the tasks of a scenario.

use crate::{HOUR, outcomes, when_idle};
use relyguar::Explorer;
use relyguar::task::block_on;
use relyguar::tokio::spawn;
use relyguar::tokio::time::{Instant, sleep, sleep_until, timeout};
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use tokio::task::coop;

/// How many of `operation`'s futures are ready within one poll of a task, up to 200.
fn ready_in_one_poll<F: Future>(mut operation: impl FnMut() -> F) -> usize {
    block_on(poll_fn(|cx| {
        Poll::Ready((0..200).take_while(|_| pin!(operation()).poll(cx).is_ready()).count())
    }))
}

#[test]
fn a_poll_finishes_128_operations_on_timers_or_tokios_own_types() {
    let counts = outcomes(|| {
        let past = Instant::now() - HOUR;
        let semaphore = tokio::sync::Semaphore::new(1);
        [
            ready_in_one_poll(|| sleep_until(past)),
            ready_in_one_poll(|| semaphore.acquire()),
            ready_in_one_poll(|| coop::unconstrained(sleep_until(past))),
        ]
    });
    assert_eq!(counts, [[128, 128, 200]]);
}

#[test]
fn awaiting_a_task_uses_the_budget() {
    let has_budget = outcomes(|| {
        block_on(async {
            let mut task = spawn(async {});
            poll_fn(|cx| {
                for _ in 0..127 {
                    _ = pin!(coop::consume_budget()).poll(cx);
                }
                pin!(&mut task).poll(cx).map(|_| coop::has_budget_remaining())
            })
            .await
        })
    });
    assert_eq!(has_budget, [false]);
}

#[test]
fn there_is_no_budget_outside_a_task_or_a_scenario() {
    assert_eq!(ready_in_one_poll(coop::consume_budget), 200);
    let afterwards = outcomes(|| {
        ready_in_one_poll(coop::consume_budget);
        coop::has_budget_remaining()
    });
    assert_eq!(afterwards, [true]);
}

/// Its awaits are always ready. It gives up long after any explorer should have ended it.
async fn busy() {
    for _ in 0..1_000_000 {
        coop::consume_budget().await;
    }
}

#[test]
fn a_timeout_ends_a_busy_task_and_the_pass_is_not_exhaustive() {
    for explorer in [Explorer::new(), when_idle()] {
        let scenario = || assert!(block_on(timeout(HOUR, busy())).is_err());
        let report = explorer.max_schedules(10).explore(scenario);
        assert!(!report.is_exhaustive(), "{report}");
    }
}

#[test]
fn an_abort_ends_a_busy_task() {
    when_idle().max_schedules(5).explore(|| {
        block_on(async {
            let worker = spawn(busy());
            sleep(HOUR).await;
            worker.abort();
            assert!(worker.await.unwrap_err().is_cancelled());
        });
    });
}

#[test]
fn a_task_can_be_timed_out_where_its_budget_ends_and_nowhere_else() {
    let done = outcomes(|| {
        let mut done = 0;
        _ = block_on(timeout(HOUR, async {
            for _ in 0..300 {
                coop::consume_budget().await;
                done += 1;
            }
        }));
        done
    });
    assert_eq!(done, [128, 256, 300]);
}
