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

macro_rules! tests {
    ($($name:ident gives $expected:tt $body:block)*) => {$(
        #[test]
        #[allow(unused_imports)]
        fn $name() {
            macro_rules! body {
                ($d:ident $tokio:path) => { async { use $tokio as $d; use $d::{spawn, task, time::*}; $body } };
            }
            agree(
                [|| runtime().block_on(body!(on tokio)), || runtime().block_on(body!(on relyguar::tokio))],
                || block_on(body!(on relyguar::tokio)),
                &$expected,
            );
        }
    )*};
}

tests! {
    a_task_may_be_aborted_before_its_first_poll gives [(false, None), (true, Some(1))] {
        let started = Arc::new(AtomicBool::new(false));
        let theirs = Arc::clone(&started);
        let task = spawn(async move { (theirs.store(true, SeqCst), 1).1 });
        task.abort();
        let output = task.await.ok();
        (started.load(SeqCst), output)
    }

    an_abort_after_the_end_changes_nothing gives [Some(1)] {
        let mut task = spawn(async { 1 });
        let (handle, output) = (task.abort_handle(), (&mut task).await.ok());
        handle.abort();
        output.filter(|_| handle.is_finished() && task.is_finished())
    }

    an_aborted_task_is_dropped_before_its_handle_is_ready gives [(true, true, false, true)] {
        let dropped = Arc::new(AtomicBool::new(false));
        let theirs = Arc::clone(&dropped);
        let guard = OnDrop(move || theirs.store(true, SeqCst));
        let task = spawn(async move { (pending::<()>().await, drop(guard)) });
        task.abort();
        task.abort();
        let error = task.await.unwrap_err();
        let says_so = error.to_string().ends_with("was cancelled");
        (dropped.load(SeqCst), error.is_cancelled(), error.is_panic(), says_so)
    }

    a_panic_is_an_error_with_its_payload gives [(true, true, "broken")] {
        let error = spawn(async { resume_unwind(Box::new("broken")) as () }).await.unwrap_err();
        let says_so = error.to_string().ends_with(r#"panicked with message "broken""#);
        (error.is_panic(), says_so, *error.into_panic().downcast::<&str>().unwrap())
    }

    so_is_one_while_an_aborted_task_is_dropped gives [true] {
        let guard = OnDrop(|| resume_unwind(Box::new(())));
        let task = spawn(async move { (pending::<()>().await, drop(guard)) });
        task.abort();
        task.await.unwrap_err().is_panic()
    }

    a_join_error_has_tokios_words gives [[true; 4]] {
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
    }

    a_dropped_handle_lets_go_of_its_waker gives [(2, 1)] {
        struct Owner;
        impl Wake for Owner {
            fn wake(self: Arc<Self>) {}
        }
        let (owner, mut task) = (Arc::new(Owner), spawn(pending::<()>()));
        let remote = task.abort_handle();
        _ = pin!(&mut task).poll(&mut Context::from_waker(&Waker::from(Arc::clone(&owner))));
        let while_held = Arc::strong_count(&owner);
        drop(task);
        let afterwards = Arc::strong_count(&owner);
        remote.abort();
        (while_held, afterwards)
    }

    the_panic_of_an_output_that_nobody_takes_is_swallowed gives [true] {
        let (sender, receiver) = oneshot::channel::<()>();
        let mut sender = Some(sender);
        drop(spawn(async {
            OnDrop(move || {
                drop(sender.take());
                resume_unwind(Box::new(()));
            })
        }));
        receiver.await.is_err()
    }

    the_longest_delays_are_cut_down_and_never_overflow gives [(true, true, true)] {
        let thirty_years = 30 * 365 * 24 * HOUR;
        let mut ticks = interval(Duration::MAX);
        ticks.reset();
        ticks.reset_after(Duration::MAX);
        let is_silent = timeout(BRIEF, ticks.tick()).await.is_err();
        let gap = sleep(2 * thirty_years).deadline() - sleep(thirty_years).deadline();
        (is_silent, ticks.period() == thirty_years, gap.is_zero())
    }

    a_task_runs_on_without_its_handle gives [Some(3)] {
        let (sender, receiver) = oneshot::channel();
        drop(spawn(async { (task::yield_now().await, sender.send(3)) }));
        receiver.await.ok()
    }

    a_zero_timeout_polls_once gives [(Some(1), "deadline has elapsed".to_owned())] {
        let elapsed = timeout(Duration::ZERO, pending::<()>()).await.unwrap_err();
        (timeout(Duration::ZERO, ready(1)).await.ok(), elapsed.to_string())
    }

    a_deadline_in_the_past_polls_once gives [(true, false)] {
        let past = Instant::now();
        sleep(BRIEF).await;
        (timeout_at(past, ready(1)).await.is_ok(), timeout_at(past, pending::<()>()).await.is_ok())
    }

    the_longest_timeout_never_fires gives [true] {
        timeout(Duration::MAX, sleep(BRIEF)).await.is_ok()
    }

    a_sleep_is_elapsed_once_it_has_been_awaited gives [[false, true, true]] {
        let start = Instant::now();
        let mut nap = pin!(sleep(BRIEF));
        sleep(2 * BRIEF).await;
        let unpolled = nap.is_elapsed();
        nap.as_mut().await;
        [unpolled, nap.is_elapsed(), start.elapsed() >= 2 * BRIEF]
    }

    a_sleep_can_be_reset_before_and_after_its_end gives [(true, true)] {
        let mut nap = pin!(sleep(Duration::MAX));
        _ = timeout(Duration::ZERO, nap.as_mut()).await;
        let due = Instant::now() + BRIEF;
        nap.as_mut().reset(due);
        nap.as_mut().await;
        nap.as_mut().reset(due + BRIEF);
        nap.as_mut().await;
        (nap.deadline() == due + BRIEF, Instant::now() >= due + BRIEF)
    }

    missed_ticks_come_in_a_burst gives [[1, 2, 3]] {
        let mut ticks = interval(BRIEF);
        let first = ticks.tick().await;
        sleep(10 * BRIEF).await;
        [ticks.tick().await, ticks.tick().await, ticks.tick().await]
            .map(|tick| (tick - first).as_nanos() / BRIEF.as_nanos())
    }

    or_are_delayed_or_skipped gives [[(true, true), (true, true)]] {
        let mut results = [(false, false); 2];
        for (result, skips) in results.iter_mut().zip([false, true]) {
            let mut ticks = interval(BRIEF);
            let first = ticks.tick().await;
            let behavior = if skips { MissedTickBehavior::Skip } else { MissedTickBehavior::Delay };
            ticks.set_missed_tick_behavior(behavior);
            spawn(sleep(BRIEF * 21 / 2)).await.unwrap();
            let (late, next) = (ticks.tick().await - first, ticks.tick().await - first);
            let is_right = match skips {
                true => next >= 11 * BRIEF && next.as_nanos().is_multiple_of(BRIEF.as_nanos()),
                false => next >= BRIEF * 23 / 2,
            };
            *result = (late == BRIEF, is_right);
        }
        results
    }

    a_period_of_zero_panics gives [true] {
        std::panic::catch_unwind(|| drop(interval(Duration::ZERO))).is_err()
    }

    select_takes_a_reply_or_a_timer gives [None, Some(1)] {
        let (sender, receiver) = oneshot::channel();
        let task = spawn(async { (sleep(BRIEF).await, _ = sender.send(1)) });
        let reply = tokio::select! { biased; reply = receiver => reply.ok(), () = sleep(BRIEF) => None };
        task.await.unwrap();
        reply
    }

    join_awaits_all_its_branches gives [(1, 2, 3)] {
        let (a, b, c) = tokio::join!(spawn(async { 1 }), async { (sleep(BRIEF).await, 2).1 }, ready(3));
        (a.unwrap(), b, c)
    }

    a_bounded_channel_keeps_its_order_and_closes gives [vec![0, 1, 2]] {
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
    }

    two_senders_come_in_either_order gives [(Some(1), Some(2)), (Some(2), Some(1))] {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        for item in [1, 2] {
            let sender = sender.clone();
            spawn(async move { sender.send(item).unwrap() });
        }
        (receiver.recv().await, receiver.recv().await)
    }

    a_watch_a_notify_and_a_mutex_wake_their_waiters gives [2] {
        let (shared, (sender, mut receiver)) = (Arc::new((Notify::new(), Mutex::new(0))), watch::channel(0));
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
    }
}

#[test]
fn a_timer_may_expire_while_its_task_never_waits() {
    let handled = || {
        block_on(async {
            let (mut timer, mut handled) = (pin!(relyguar::tokio::time::sleep(HOUR)), 0);
            while handled < 2 {
                tokio::select! { biased; () = &mut timer => break, () = ready(()) => handled += 1 }
            }
            handled
        })
    };
    assert_eq!(outcomes(handled), [0, 1, 2]);
    assert_eq!(outcomes_with(when_idle(), handled), [2]);
}
