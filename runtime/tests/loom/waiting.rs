//! Wake-ups, and the passing on of the turn. `main.rs` compiles this file once for each backend.

use super::resource;
use crate::*;
use relyguar::prelude::*;

#[test]
fn a_write_wakes_a_waiter() {
    model(Some(4), || {
        let r = resource();
        let waiter = r.spawn(|r| with_await!(r, |c| c.0 == 1, |c| c.0 = 2));
        with!(r, |c| c.0 = 1);
        waiter.join().unwrap();
        assert_eq!(with!(r, |ref c| c.0), 2);
    });
}

#[test]
fn a_guard_with_captures_is_tested_again_after_each_write() {
    model(Some(2), || {
        let r = resource();
        let wanted = 2;
        let waiter = r.spawn(move |r| with_await!(r, |c| c.0 == wanted, |ref _c| {}));
        with!(r, |c| c.0 = 1);
        with!(r, |c| c.0 = 2);
        waiter.join().unwrap();
    });
}

#[test]
fn readers_of_a_latch_pass_the_turn_on() {
    model(Some(2), || {
        let r = resource();
        let readers = [(); 2].map(|()| r.spawn(|r| with_await!(r, |c| c.0 == 1, |ref c| c.0)));
        with!(r, |c| c.0 = 1);
        assert_eq!(readers.map(|reader| reader.join().unwrap()), [1; 2]);
    });
}

#[test]
fn a_woken_waiter_that_was_overtaken_passes_the_turn_on() {
    model(Some(2), || {
        let r = resource();
        let first =
            r.spawn_waiter(|r, p| with_await!(r, |c| p.guard(c.0 == 1 || c.0 == 3), |ref _c| {}));
        let second = r.spawn_waiter(|r, p| with_await!(r, |c| p.guard(c.0 == 2), |c| c.0 = 3));
        with!(r, |c| c.0 = 1);
        with!(r, |c| c.0 = 2);
        first.join().unwrap();
        second.join().unwrap();
        assert_eq!(with!(r, |ref c| c.0), 3);
    });
}

#[test]
fn a_waiter_that_times_out_loses_no_wake_up() {
    model(Some(2), || {
        let r = resource();
        let patient = r.spawn(|r| with_await!(r, |c| c.0 > 0, |ref c| c.0));
        let timed = r.spawn(|r| with_await!(r, |c| c.0 > 0, |ref c| c.0, timeout = SOON));
        with!(r, |c| c.0 = 1);
        assert_eq!(patient.join().unwrap(), 1);
        assert_eq!(timed.join().unwrap().unwrap_or(1), 1);
    });
}

#[test]
fn a_write_wakes_a_task() {
    model(Some(4), || {
        let r = resource();
        let writer = r.spawn(|r| with!(r, |c| c.0 = 1));
        assert_eq!(block_on(with_async!(r, |c| c.0 == 1, |ref c| c.0)), 1);
        writer.join().unwrap();
    });
}

#[test]
fn tasks_pass_the_turn_on() {
    model(Some(2), || {
        let r = resource();
        let tasks =
            [(); 2].map(|()| r.spawn(|r| block_on(with_async!(r, |c| c.0 == 1, |ref c| c.0))));
        with!(r, |c| c.0 = 1);
        assert_eq!(tasks.map(|task| task.join().unwrap()), [1; 2]);
    });
}

#[test]
fn a_task_that_is_dropped_with_the_turn_passes_it_on() {
    model(Some(3), || {
        let r = resource();
        let mut first = with_async!(r, |c| c.0 == 1, |ref c| c.0);
        assert!(is_pending(&mut first));
        let second = r.spawn(|r| block_on(with_async!(r, |c| c.0 == 1, |ref c| c.0)));
        let writer = r.spawn(|r| with!(r, |c| c.0 = 1));
        drop(first);
        writer.join().unwrap();
        assert_eq!(second.join().unwrap(), 1);
    });
}

#[test]
fn a_write_that_moves_a_deadline_wakes_its_waiter() {
    model(Some(4), || {
        let r = resource();
        let now = std::time::Instant::now();
        let writer = r.spawn(|r| with!(r, |c| c.0 = 1));
        assert!(
            with_await!(r, |_| false, |ref _c| {}, deadline = |c| (c.0 == 1).then_some(now))
                .is_err()
        );
        writer.join().unwrap();
    });
}
