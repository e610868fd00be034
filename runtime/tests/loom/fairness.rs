//! The lock's hand-overs, `fifo` and joint waits.

use crate::*;
use loom::sync::atomic::{AtomicBool, Ordering::SeqCst};
use relyguar::prelude::*;

#[terminates_if(r, always(eventually(|c| c.0 > 0)))]
fn take_in_turn(r: &Locked, timeout: Option<Duration>) -> bool {
    match timeout {
        Some(timeout) => with_await!(r, |c| c.0 -= 1, timeout = timeout).is_ok(),
        None => {
            with_await!(r, |c| c.0 -= 1);
            true
        }
    }
}

/// A guard that tells when it has been found false, and so when its waiter is queued.
fn is_ready(count: &Count, waiting: &AtomicBool) -> bool {
    if count.0 == 0 {
        waiting.store(true, SeqCst);
    }
    count.0 > 0
}

#[test]
fn a_strongly_fair_waiter_is_handed_the_resource() {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn take(r: &Locked, waiting: &AtomicBool) {
        with_await!(r, |c| is_ready(c, waiting), |c| c.0 -= 1);
    }
    model(Some(3), || {
        let r = lock();
        let waiting = Arc::new(AtomicBool::new(false));
        let theirs = Arc::clone(&waiting);
        let reader = r.spawn(move |r| take(r, &theirs));
        let was_waiting = with!(r, |c| {
            c.0 = 1;
            waiting.load(SeqCst)
        });
        if with!(r, |c| std::mem::take(&mut c.0)) == 1 {
            assert!(!was_waiting, "the queued reader was overtaken");
            with!(r, |c| c.0 = 1);
        }
        reader.join().unwrap();
    });
}

/// The second write may be waiting for the lock, or on its way, or over, as the second wait begins.
#[test]
fn a_waiter_that_gives_way_after_a_hand_over_gets_in() {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn take(r: &Locked, probe: &Probe) {
        with_await!(r, |c| probe.guard(c.0 > 0), |c| c.0 -= 1);
    }
    model(Some(3), || {
        let r = lock();
        let reader = r.spawn_waiter(|r, probe| (0..2).for_each(|_| take(r, probe)));
        (0..2).for_each(|_| with!(r, |c| c.0 += 1));
        reader.join().unwrap();
    });
}

#[test]
fn a_timeout_against_a_hand_over_loses_neither_the_turn_nor_a_wake_up() {
    model(Some(2), || {
        let r = lock();
        let timed = r.spawn(|r| {
            if take_in_turn(r, Some(SOON)) {
                with!(r, |c| c.0 += 1);
            }
        });
        let patient = r.spawn(|r| take_in_turn(r, None));
        with!(r, |c| c.0 += 1);
        timed.join().unwrap();
        patient.join().unwrap();
        assert_eq!(with!(r, |ref c| c.0), 0);
    });
}

#[test]
fn threads_that_enter_in_order_all_get_in() {
    #[terminates_if(r, true)]
    fn add(r: &Locked) {
        with!(r, |c| c.0 += 1);
    }
    model(Some(3), || {
        let r = lock();
        let others = [r.spawn(add), r.spawn(add)];
        with!(r, |c| c.0 += 1);
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(with!(r, |ref c| c.0), 3);
    });
}

#[test]
fn an_overdue_weakly_fair_waiter_is_handed_the_resource() {
    #[terminates_if(r, eventually(always(|c| c.0 > 0)))]
    fn take(r: &Locked, waiting: &AtomicBool) {
        with_await!(r, |c| is_ready(c, waiting), |c| c.0 += 100);
    }
    model(Some(3), || {
        let r = lock();
        let waiting = Arc::new(AtomicBool::new(false));
        let theirs = Arc::clone(&waiting);
        let reader = r.spawn(move |r| take(r, &theirs));
        let was_waiting = with!(r, |c| {
            c.0 = 1;
            waiting.load(SeqCst)
        });
        // In a model two blocks may overtake.
        let seen = [(); 3].map(|()| with!(r, |ref c| c.0));
        assert!(!was_waiting || seen[2] > 100, "{seen:?}");
        reader.join().unwrap();
    });
}

#[test]
fn a_task_that_is_dropped_as_it_is_woken_passes_its_turn_on() {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn wait_then_cancel(r: &Locked) {
        let mut wait = with_async!(r, |c| c.0 -= 1);
        assert!(is_pending(&mut wait));
        let waiter = r.spawn(|r| with_await!(r, |c| c.0 > 0, |c| c.0 -= 1));
        let writer = r.spawn(|r| with!(r, |c| c.0 += 1));
        drop(wait);
        writer.join().unwrap();
        waiter.join().unwrap();
    }
    model(Some(3), || {
        let r = lock();
        wait_then_cancel(&r);
        assert_eq!(with!(r, |ref c| c.0), 0);
    });
}

#[test]
fn a_joint_waiter_is_woken_by_either_resource() {
    model(Some(2), || {
        // They are locked in address order, and loom needs every run to take the same course.
        let mut both = [lock(), lock()];
        both.sort_by_key(|r| Arc::as_ptr(&r.0));
        let [a, b] = both;
        let writers = [&a, &b].map(|r| r.spawn(|r| with!(r, |c| c.0 = 1)));
        assert_eq!(with_await!((a, b), |a, b| a.0 + b.0 == 2, |ref a, ref b| a.0 * b.0), 1);
        writers.into_iter().for_each(|writer| writer.join().unwrap());
    });
}

#[test]
fn threads_that_compete_for_the_lock_all_get_in() {
    model(Some(2), || {
        let r = lock();
        let others = [(); 2].map(|()| r.spawn(|r| with!(r, |c| c.0 += 1)));
        with!(r, |c| c.0 += 1);
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(with!(r, |ref c| c.0), 3);
    });
}

#[test]
fn a_fifo_wait_runs_once_the_one_before_it_has_run_or_gone() {
    fn behind_another(cancels: bool) {
        let r = lock();
        let mut first = with_async!(r, |c| c.0 == 1, |c| c.0 = 2, order = fifo);
        assert!(is_pending(&mut first));
        let second = r.spawn(|r| with_await!(r, |_| true, |ref c| c.0, order = fifo));
        let writer = r.spawn(|r| with!(r, |c| c.0 = 1));
        if cancels {
            drop(first)
        } else {
            block_on(first)
        }
        writer.join().unwrap();
        assert!(second.join().unwrap() == 2 || cancels);
    }
    model(Some(2), || behind_another(false));
    model(Some(3), || behind_another(true));
}

#[test]
fn cancelling_a_fifo_wait_wakes_the_next_without_a_write() {
    model(Some(3), || {
        let r = lock();
        let mut first = with_async!(r, |_| false, |ref _c| {}, order = fifo);
        assert!(is_pending(&mut first));
        let second = r.spawn(|r| with_await!(r, |_| true, |ref _c| {}, order = fifo));
        drop(first);
        second.join().unwrap();
    });
}

/// Serving `reader` holds back a plain waiter, and no later write makes up for that.
fn ahead_of_a_plain_waiter(reader: fn(&Locked)) {
    let r = lock();
    let others = [r.spawn(|r| with_await!(r, |c| c.0 > 0, |ref _c| {})), r.spawn(reader)];
    with!(r, |c| c.0 = 1);
    others.into_iter().for_each(|other| other.join().unwrap());
}

#[test]
fn a_waiter_that_was_handed_the_lock_passes_the_turn_on() {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn read(r: &Locked) {
        with_await!(r, |c| c.0 > 0, |ref _c| {});
    }
    model(Some(2), || ahead_of_a_plain_waiter(read));
}

#[test]
fn a_lock_waiter_that_was_handed_the_lock_passes_the_turn_on() {
    #[terminates_if(r, true)]
    fn read(r: &Locked) {
        with!(r, |ref _c| {});
    }
    model(Some(2), || ahead_of_a_plain_waiter(read));
}

#[test]
fn a_task_that_had_the_reservation_passes_the_turn_on() {
    fn read(r: &Locked) {
        block_on(with_async!(r, |c| c.0 > 0, |ref _c| {}, order = fifo));
    }
    model(Some(2), || ahead_of_a_plain_waiter(read));
}

#[test]
fn a_write_that_breaks_a_reservation_frees_those_behind_it() {
    model(Some(3), || {
        let r = lock();
        let mut idle = with_async!(r, |c| c.0 == 1, |ref _c| {}, order = fifo);
        assert!(is_pending(&mut idle));
        let waiter = r.spawn(|r| with_await!(r, |c| c.0 == 2, |ref _c| {}));
        with!(r, |c| c.0 = 1);
        with!(r, |c| c.0 = 2);
        waiter.join().unwrap();
    });
}

#[test]
fn a_task_that_comes_back_under_a_reservation_is_woken_again() {
    model(Some(3), || {
        // Guards with captures are remembered to be false until the next write.
        let r = lock();
        let wanted = 1;
        let mut never = with_async!(r, |c| c.0 > wanted, |ref _c| {});
        let mut first = with_async!(r, |_| false, |ref _c| {}, order = fifo);
        let mut second = with_async!(r, |_| true, |ref _c| {}, order = fifo);
        assert!(is_pending(&mut never));
        assert!(is_pending(&mut first));
        assert!(is_pending(&mut second));
        let task = r.spawn(move |r| block_on(with_async!(r, |c| c.0 == wanted, |ref _c| {})));
        with!(r, |c| c.0 = 1);
        // This makes a reservation without a write.
        drop(first);
        block_on(second);
        task.join().unwrap();
    });
}

/// Tasks of one group need neither the lock to queue up, nor a report of each write.
fn take_as_a_task(r: &Locked, fifo: bool) -> impl Future<Output = ()> {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    async fn in_turn(r: &Locked) {
        with_async!(r, |c| c.0 -= 1).await;
    }
    async move {
        if fifo {
            with_async!(r, |c| c.0 > 0, |c| c.0 -= 1, order = fifo).await
        } else {
            in_turn(r).await
        }
    }
}

#[test]
fn a_task_that_joins_behind_a_reservation_is_woken() {
    fn behind_a_reservation(fifo: bool, cancels: bool) {
        let r = lock();
        let mut first = Box::pin(take_as_a_task(&r, fifo));
        assert!(is_pending(&mut first));
        let second = r.spawn(move |r| block_on(take_as_a_task(r, fifo)));
        with!(r, |c| c.0 = 2);
        if cancels {
            drop(first)
        } else {
            block_on(first)
        }
        second.join().unwrap();
    }
    model(Some(3), || behind_a_reservation(false, false));
    model(Some(3), || behind_a_reservation(false, true));
    model(Some(3), || behind_a_reservation(true, false));
    model(Some(3), || behind_a_reservation(true, true));
}

#[test]
fn a_reservation_that_a_write_broke_holds_back_no_task_of_another_group() {
    model(Some(3), || {
        let r = lock();
        let mut idle = with_async!(r, |c| c.0 == 1, |ref _c| {}, order = fifo);
        assert!(is_pending(&mut idle));
        with!(r, |c| c.0 = 1);
        let task = r.spawn(|r| block_on(with_async!(r, |c| c.0 == 2, |ref _c| {})));
        with!(r, |c| c.0 = 2);
        task.join().unwrap();
    });
}

#[test]
fn a_task_whose_reservation_was_broken_is_woken_by_the_next_write() {
    model(Some(3), || {
        let r = lock();
        let mut task = Box::pin(take_as_a_task(&r, false));
        assert!(is_pending(&mut task));
        with!(r, |c| c.0 = 1);
        with!(r, |c| c.0 = 0);
        let writer = r.spawn(|r| with!(r, |c| c.0 = 1));
        block_on(task);
        writer.join().unwrap();
    });
}

/// It passes the turn to nobody, since the other's guard equals its own.
#[test]
fn a_task_that_was_woken_in_vain_leaves_its_group_to_the_next_write() {
    fn take(r: &Locked) -> impl Future<Output = ()> + Unpin {
        with_async!(r, |c| c.0 > 0, |c| c.0 -= 1)
    }
    model(Some(3), || {
        let r = lock();
        let mut first = take(&r);
        let mut second = take(&r);
        assert!(is_pending(&mut first));
        assert!(is_pending(&mut second));
        with!(r, |c| c.0 = 1);
        with!(r, |c| c.0 = 0);
        let writer = r.spawn(|r| with!(r, |c| c.0 = 2));
        block_on(first);
        block_on(second);
        writer.join().unwrap();
    });
}

#[test]
fn a_task_that_was_woken_in_vain_passes_the_turn_to_another_group() {
    model(Some(3), || {
        let r = lock();
        let mut first = with_async!(r, |c| c.0 == 1, |_| {});
        let mut never = with_async!(r, |_| false, |_| {});
        assert!(is_pending(&mut first));
        assert!(is_pending(&mut never));
        with!(r, |c| c.0 = 1);
        let second = r.spawn(|r| block_on(with_async!(r, |c| c.0 == 2, |_| {})));
        with!(r, |c| c.0 = 2);
        assert!(is_pending(&mut first));
        second.join().unwrap();
    });
}

/// In a model, a thread that has lost the lock once is handed it.
#[test]
fn a_hand_over_to_a_starving_thread_loses_no_wake_up() {
    model(Some(3), || {
        let r = lock();
        let other = r.spawn(|r| with!(r, |c| c.0 += 100));
        for _ in 0..3 {
            with!(r, |c| c.0 += 1);
        }
        other.join().unwrap();
        assert_eq!(with!(r, |ref c| c.0), 103);
    });
}

#[test]
fn a_sleeping_thread_gets_the_lock_between_hand_overs() {
    #[terminates_if(r, true)]
    fn add_in_order(r: &Locked) {
        with!(r, |c| c.0 += 1);
    }
    model(Some(2), || {
        let r = lock();
        let others = with!(r, |_| {
            [r.spawn(|r| with!(r, |c| c.0 += 1)), r.spawn(|r| (0..2).for_each(|_| add_in_order(r)))]
        });
        add_in_order(&r);
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(with!(r, |ref c| c.0), 4);
    });
}

#[test]
fn a_wait_that_expires_as_it_waits_for_the_lock_loses_nobody_a_wake_up() {
    model(Some(2), || {
        let r = lock();
        let timed = r.spawn(|r| with_await!(r, |_| true, |c| c.0 += 1, timeout = SOON).unwrap());
        let plain = r.spawn(|r| with!(r, |c| c.0 += 1));
        with!(r, |c| c.0 += 1);
        timed.join().unwrap();
        plain.join().unwrap();
        assert_eq!(with!(r, |ref c| c.0), 3);
    });
}

/// In a model two later arrivals make a waiter old enough.
#[test]
fn a_much_older_thread_passes_a_reservation_that_is_never_used() {
    model(Some(3), || {
        let r = lock();
        let old = r.spawn_waiter(|r, p| with_await!(r, |c| p.guard(c.0 > 0), |c| c.0 += 1));
        for _ in 0..2 {
            assert!(is_pending(&mut with_async!(r, |_| false, |ref _c| {})));
        }
        let mut never_polled = with_async!(r, |c| c.0 > 0, |ref _c| {}, order = fifo);
        assert!(is_pending(&mut never_polled));
        with!(r, |c| c.0 = 1);
        old.join().unwrap();
    });
}

/// The second waiter has parked or not, and is woken first only if it has not.
#[test]
fn waking_the_thread_that_is_still_awake_does_not_strand_an_older_one() {
    model(Some(2), || {
        let r = lock();
        let take = |r: &Locked, p: &Probe| with_await!(r, |c| p.guard(c.0 > 0), |c| c.0 -= 1);
        let waiters = [r.spawn_waiter(take), r.spawn_waiter(take)];
        with!(r, |c| c.0 += 1);
        with!(r, |c| c.0 += 1);
        waiters.into_iter().for_each(|waiter| waiter.join().unwrap());
    });
}
