//! The wake-ups that are left to the timer. In a model, two writing tasks make a long queue.

use crate::*;
use relyguar::__private::ring_all_alarms;
use relyguar::prelude::*;

fn take(r: &Locked) -> impl Future<Output = ()> + Unpin {
    with_async!(r, |c| c.0 > 0, |c| c.0 -= 1)
}

/// Polls a future once with a waker that the caller can sleep on.
fn pending_with_wakeup(future: &mut (impl Future + Unpin)) -> Arc<Wakeup> {
    let wakeup = Arc::new(Wakeup::default());
    let waker = Waker::from(Arc::clone(&wakeup));
    assert!(pin!(future).poll(&mut Context::from_waker(&waker)).is_pending());
    wakeup
}

#[test]
fn the_first_of_a_batch_wakes_the_next_without_the_timer() {
    model(Some(2), || {
        let r = lock();
        let tasks = [(); 2].map(|()| r.spawn(|r| block_on(take(r))));
        with!(r, |c| c.0 = 2);
        tasks.into_iter().for_each(|task| task.join().unwrap());
    });
}

#[test]
fn a_task_behind_a_stalled_batch_is_woken_by_the_timer() {
    model(Some(3), || {
        let r = lock();
        let mut never_polled = take(&r);
        assert!(is_pending(&mut never_polled));
        let task = r.spawn(|r| block_on(take(r)));
        with!(r, |c| c.0 = 1);
        ring_all_alarms();
        task.join().unwrap();
    });
}

#[test]
fn a_batch_that_is_cancelled_as_the_timer_looks_loses_no_wake_up() {
    model(Some(3), || {
        let r = lock();
        let mut first = take(&r);
        let mut second = take(&r);
        assert!(is_pending(&mut first));
        let wakeup = pending_with_wakeup(&mut second);
        with!(r, |c| c.0 = 1);
        let timer = thread::spawn(ring_all_alarms);
        drop(first);
        wakeup.wait();
        assert!(!is_pending(&mut second));
        timer.join().unwrap();
    });
}

#[test]
fn a_task_that_the_timer_woke_in_vain_finds_the_one_that_can_run() {
    model(Some(3), || {
        let r = lock();
        let mut never_polled = take(&r);
        let mut unready = with_async!(r, |c| c.0 > 5, |c| c.0 = 0);
        let mut ready = take(&r);
        assert!(is_pending(&mut never_polled));
        let wakeups = [pending_with_wakeup(&mut unready), pending_with_wakeup(&mut ready)];
        with!(r, |c| c.0 = 1);
        let timer = thread::spawn(ring_all_alarms);
        wakeups[0].wait();
        assert!(is_pending(&mut unready));
        wakeups[1].wait();
        assert!(!is_pending(&mut ready));
        timer.join().unwrap();
    });
}

#[test]
fn a_waker_from_a_nested_block_is_called_by_the_timer_or_after_the_outer_block() {
    fn wake_from_nested_block(outer_block_waits: bool) {
        let outer = lock();
        let inner = lock();
        let mut task = take(&inner);
        let wakeup = pending_with_wakeup(&mut task);
        let timer = with!(outer, |_| {
            with!(inner, |c| c.0 = 1);
            let timer = thread::spawn(ring_all_alarms);
            if outer_block_waits {
                wakeup.wait();
            }
            timer
        });
        if !outer_block_waits {
            wakeup.wait();
        }
        timer.join().unwrap();
    }
    model(None, || wake_from_nested_block(true));
    model(None, || wake_from_nested_block(false));
}

#[test]
fn a_fifo_reader_has_the_next_reading_task_woken_during_its_body() {
    model(Some(3), || {
        let r = rwlock();
        let second =
            std::cell::RefCell::new(with_async!(r, |c| c.0 > 0, |ref _c| {}, order = fifo));
        let wakeup = std::cell::OnceCell::<Arc<Wakeup>>::new();
        let wait_for_second = || {
            let timer = thread::spawn(ring_all_alarms);
            wakeup.get().unwrap().wait();
            timer.join().unwrap();
        };
        let mut first = with_async!(r, |c| c.0 > 0, |ref _c| wait_for_second(), order = fifo);
        assert!(is_pending(&mut first));
        wakeup.get_or_init(|| pending_with_wakeup(&mut *second.borrow_mut()));
        with!(r, |c| c.0 = 1);
        assert!(!is_pending(&mut first));
        assert!(!is_pending(&mut *second.borrow_mut()));
    });
}
