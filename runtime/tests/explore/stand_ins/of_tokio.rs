//! `relyguar::tokio`, with tokio's own macros and channels.

use super::{BRIEF, agree};
use crate::{HOUR, OnDrop, outcomes, outcomes_with, runtime, when_idle};
use relyguar::task::block_on;
use std::future::{pending, ready};
use std::panic::resume_unwind;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Wake, Waker};
use tokio::sync::{Mutex, Notify, mpsc, oneshot, watch};

/// A future that runs `body` with the tasks and timers of the module `tokio`.
macro_rules! future_on {
    ($tokio:path, $body:block) => {
        async {
            #[allow(unused_imports)]
            use chosen::{spawn, task, time::*};
            use $tokio as chosen;
            $body
        }
    };
}

/// Runs `body` with tokio's tasks and timers and with ours. It may return only what is `expected`.
macro_rules! assert_agrees {
    ($expected:expr, $body:block) => {
        agree(
            [
                || runtime().block_on(future_on!(tokio, $body)),
                || runtime().block_on(future_on!(relyguar::tokio, $body)),
            ],
            || block_on(future_on!(relyguar::tokio, $body)),
            &$expected,
        )
    };
}

#[test]
fn a_task_may_be_aborted_before_its_first_poll() {
    assert_agrees!([(false, None), (true, Some(1))], {
        let started = Arc::new(AtomicBool::new(false));
        let theirs = Arc::clone(&started);
        let task = spawn(async move {
            theirs.store(true, SeqCst);
            1
        });
        task.abort();
        let output = task.await.ok();
        (started.load(SeqCst), output)
    });
}

#[test]
fn an_abort_after_the_end_changes_nothing() {
    assert_agrees!([Some(1)], {
        let mut task = spawn(async { 1 });
        let handle = task.abort_handle();
        let output = (&mut task).await.ok();
        handle.abort();
        output.filter(|_| handle.is_finished() && task.is_finished())
    });
}

#[test]
fn an_aborted_task_is_dropped_before_its_handle_is_ready() {
    assert_agrees!([(true, true, false, true)], {
        let dropped = Arc::new(AtomicBool::new(false));
        let theirs = Arc::clone(&dropped);
        let guard = OnDrop(move || theirs.store(true, SeqCst));
        let task = spawn(async move {
            pending::<()>().await;
            drop(guard);
        });
        task.abort();
        task.abort();
        let error = task.await.unwrap_err();
        let says_so = error.to_string().ends_with("was cancelled");
        (dropped.load(SeqCst), error.is_cancelled(), error.is_panic(), says_so)
    });
}

#[test]
fn a_panic_is_an_error_with_its_payload() {
    assert_agrees!([(true, true, "broken")], {
        let error = spawn(async { resume_unwind(Box::new("broken")) as () }).await.unwrap_err();
        let says_so = error.to_string().ends_with(r#"panicked with message "broken""#);
        (error.is_panic(), says_so, *error.into_panic().downcast::<&str>().unwrap())
    });
}

#[test]
fn a_panic_while_an_aborted_task_is_dropped_is_an_error() {
    assert_agrees!([true], {
        let guard = OnDrop(|| resume_unwind(Box::new(())));
        let task = spawn(async move {
            pending::<()>().await;
            drop(guard);
        });
        task.abort();
        task.await.unwrap_err().is_panic()
    });
}

#[test]
fn a_join_error_has_tokios_words() {
    assert_agrees!([[true; 4]], {
        let panicked = spawn(async { resume_unwind(Box::new(7)) as () }).await.unwrap_err();
        let task = spawn(pending::<()>());
        task.abort();
        let cancelled = task.await.unwrap_err();
        let without_id = |text: String| text.replace(|c: char| c.is_ascii_digit(), "");
        [
            without_id(panicked.to_string()) == "task  panicked",
            without_id(format!("{panicked:?}")) == "JoinError::Panic(Id(), ...)",
            without_id(cancelled.to_string()) == "task  was cancelled",
            without_id(format!("{cancelled:?}")) == "JoinError::Cancelled(Id())",
        ]
    });
}

#[test]
fn a_dropped_handle_lets_go_of_its_waker() {
    assert_agrees!([(2, 1)], {
        struct Owner;
        impl Wake for Owner {
            fn wake(self: Arc<Self>) {}
        }
        let owner = Arc::new(Owner);
        let mut task = spawn(pending::<()>());
        let remote = task.abort_handle();
        _ = pin!(&mut task).poll(&mut Context::from_waker(&Waker::from(Arc::clone(&owner))));
        let while_held = Arc::strong_count(&owner);
        drop(task);
        let afterwards = Arc::strong_count(&owner);
        remote.abort();
        (while_held, afterwards)
    });
}

#[test]
fn the_panic_of_an_output_that_nobody_takes_is_swallowed() {
    assert_agrees!([true], {
        let (sender, receiver) = oneshot::channel::<()>();
        let mut sender = Some(sender);
        drop(spawn(async {
            OnDrop(move || {
                drop(sender.take());
                resume_unwind(Box::new(()));
            })
        }));
        receiver.await.is_err()
    });
}

#[test]
fn the_longest_delays_are_cut_down_and_never_overflow() {
    assert_agrees!([(true, true, true)], {
        let thirty_years = 30 * 365 * 24 * HOUR;
        let mut ticks = interval(Duration::MAX);
        ticks.reset();
        ticks.reset_after(Duration::MAX);
        let is_silent = timeout(BRIEF, ticks.tick()).await.is_err();
        let gap = sleep(2 * thirty_years).deadline() - sleep(thirty_years).deadline();
        (is_silent, ticks.period() == thirty_years, gap.is_zero())
    });
}

#[test]
fn a_task_runs_on_without_its_handle() {
    assert_agrees!([Some(3)], {
        let (sender, receiver) = oneshot::channel();
        drop(spawn(async {
            task::yield_now().await;
            sender.send(3)
        }));
        receiver.await.ok()
    });
}

#[test]
fn a_zero_timeout_polls_once() {
    assert_agrees!([(Some(1), "deadline has elapsed".to_owned())], {
        let elapsed = timeout(Duration::ZERO, pending::<()>()).await.unwrap_err();
        (timeout(Duration::ZERO, ready(1)).await.ok(), elapsed.to_string())
    });
}

#[test]
fn a_deadline_in_the_past_polls_once() {
    assert_agrees!([(true, false)], {
        let past = Instant::now();
        sleep(BRIEF).await;
        (timeout_at(past, ready(1)).await.is_ok(), timeout_at(past, pending::<()>()).await.is_ok())
    });
}

#[test]
fn the_longest_timeout_never_fires() {
    assert_agrees!([true], { timeout(Duration::MAX, sleep(BRIEF)).await.is_ok() });
}

#[test]
fn a_sleep_is_elapsed_once_it_has_been_awaited() {
    assert_agrees!([[false, true, true]], {
        let start = Instant::now();
        let mut nap = pin!(sleep(BRIEF));
        sleep(2 * BRIEF).await;
        let unpolled = nap.is_elapsed();
        nap.as_mut().await;
        [unpolled, nap.is_elapsed(), start.elapsed() >= 2 * BRIEF]
    });
}

#[test]
fn a_sleep_can_be_reset_before_and_after_its_end() {
    assert_agrees!([(true, true)], {
        let mut nap = pin!(sleep(Duration::MAX));
        _ = timeout(Duration::ZERO, nap.as_mut()).await;
        let due = Instant::now() + BRIEF;
        nap.as_mut().reset(due);
        nap.as_mut().await;
        nap.as_mut().reset(due + BRIEF);
        nap.as_mut().await;
        (nap.deadline() == due + BRIEF, Instant::now() >= due + BRIEF)
    });
}

#[test]
fn missed_ticks_come_in_a_burst() {
    assert_agrees!([[1, 2, 3]], {
        let mut ticks = interval(BRIEF);
        let first = ticks.tick().await;
        sleep(10 * BRIEF).await;
        [ticks.tick().await, ticks.tick().await, ticks.tick().await]
            .map(|tick| (tick - first).as_nanos() / BRIEF.as_nanos())
    });
}

#[test]
fn missed_ticks_can_be_delayed_or_skipped() {
    assert_agrees!([[(true, true), (true, true)]], {
        let mut results = [(false, false); 2];
        for (result, skips) in results.iter_mut().zip([false, true]) {
            let mut ticks = interval(BRIEF);
            let first = ticks.tick().await;
            let behavior = if skips { MissedTickBehavior::Skip } else { MissedTickBehavior::Delay };
            ticks.set_missed_tick_behavior(behavior);
            spawn(sleep(BRIEF * 21 / 2)).await.unwrap();
            let late = ticks.tick().await - first;
            let next = ticks.tick().await - first;
            let is_right = if skips {
                next >= 11 * BRIEF && next.as_nanos().is_multiple_of(BRIEF.as_nanos())
            } else {
                next >= BRIEF * 23 / 2
            };
            *result = (late == BRIEF, is_right);
        }
        results
    });
}

#[test]
fn a_period_of_zero_panics() {
    assert_agrees!([true], {
        std::panic::catch_unwind(|| drop(interval(Duration::ZERO))).is_err()
    });
}

#[test]
fn select_takes_a_reply_or_a_timer() {
    assert_agrees!([None, Some(1)], {
        let (sender, receiver) = oneshot::channel();
        let task = spawn(async {
            sleep(BRIEF).await;
            _ = sender.send(1);
        });
        let reply =
            tokio::select! { biased; reply = receiver => reply.ok(), () = sleep(BRIEF) => None };
        task.await.unwrap();
        reply
    });
}

#[test]
fn join_awaits_all_its_branches() {
    assert_agrees!([(1, 2, 3)], {
        let (a, b, c) = tokio::join!(
            spawn(async { 1 }),
            async {
                sleep(BRIEF).await;
                2
            },
            ready(3)
        );
        (a.unwrap(), b, c)
    });
}

#[test]
fn a_bounded_channel_keeps_its_order_and_closes() {
    assert_agrees!([vec![0, 1, 2]], {
        let (sender, mut receiver) = mpsc::channel(1);
        spawn(async move {
            for item in 0..3 {
                sender.send(item).await.unwrap();
            }
        });
        let mut items = Vec::new();
        while let Some(item) = receiver.recv().await {
            items.push(item);
        }
        items
    });
}

#[test]
fn two_senders_come_in_either_order() {
    assert_agrees!([(Some(1), Some(2)), (Some(2), Some(1))], {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        for item in [1, 2] {
            let sender = sender.clone();
            spawn(async move { sender.send(item).unwrap() });
        }
        (receiver.recv().await, receiver.recv().await)
    });
}

#[test]
fn a_watch_a_notify_and_a_mutex_wake_their_waiters() {
    assert_agrees!([2], {
        let shared = Arc::new((Notify::new(), Mutex::new(0)));
        let (sender, mut receiver) = watch::channel(0);
        let theirs = Arc::clone(&shared);
        spawn(async move {
            let mut guard = theirs.1.lock().await;
            sender.send(1).unwrap();
            theirs.0.notified().await;
            *guard = 2;
        });
        receiver.changed().await.unwrap();
        shared.0.notify_one();
        *shared.1.lock().await
    });
}

#[test]
fn a_timer_may_expire_while_its_task_never_waits() {
    let handled = || {
        block_on(async {
            let mut timer = pin!(relyguar::tokio::time::sleep(HOUR));
            let mut handled = 0;
            while handled < 2 {
                tokio::select! { biased; () = &mut timer => break, () = ready(()) => handled += 1 }
            }
            handled
        })
    };
    assert_eq!(outcomes(handled), [0, 1, 2]);
    assert_eq!(outcomes_with(when_idle(), handled), [2]);
}
