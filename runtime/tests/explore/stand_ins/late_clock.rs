//! A thread may be held up before it reads the clock.

use crate::{HOUR, beside, outcomes, outcomes_with, proved, refuted, when_idle};
use relyguar::prelude::*;
use relyguar::{Explorer, thread, time::Instant};
use std::time::Duration;

#[test]
fn the_clock_may_be_past_the_deadline_that_was_waited_for() {
    let scenario = |left: fn(Duration, Duration) -> Duration| {
        move || {
            let start = Instant::now();
            thread::sleep(HOUR);
            assert!(left(HOUR, start.elapsed()).is_zero());
        }
    };
    let failure = refuted("overflow when subtracting", scenario(|limit, spent| limit - spent));
    assert!(failure.to_string().contains("is held up, then reads the clock"), "{failure}");
    assert!(failure.to_string().contains("Timeouts::WhenIdle"), "{failure}");
    proved(scenario(Duration::saturating_sub));
}

#[resource]
struct Lease {
    owner: u32,
    granted: Instant,
}

/// One thread uses a lease that it has found valid, while another takes it over if it has expired.
fn use_lease(has_expired: fn(Instant) -> bool, checks_again: bool) {
    let lease = Lease::from_state(LeaseState { owner: 1, granted: Instant::now() });
    let take_over = || {
        with!(lease, |l| if has_expired(l.granted) {
            l.owner = 2;
        });
    };
    beside(take_over, || {
        if with!(lease, |ref l| !has_expired(l.granted)) {
            with!(lease, |ref l| if !(checks_again && has_expired(l.granted)) {
                assert!(l.owner == 1, "the lease was lost");
            });
        }
    });
}

#[test]
fn a_lease_can_expire_although_no_timer_is_set() {
    let tests: [fn(Instant) -> bool; 2] =
        [|granted| Instant::now() >= granted + HOUR, |granted| granted.elapsed() >= 1000 * HOUR];
    for has_expired in tests {
        let explorer = Explorer::new().only_systematic();
        let failure = explorer.try_explore(move || use_lease(has_expired, false)).unwrap_err();
        assert!(failure.message().starts_with("the lease was lost"), "{failure}");
        proved(move || use_lease(has_expired, true));
    }
}

#[test]
fn a_late_reading_falls_after_the_next_computed_instant_or_after_all() {
    let scenario = || {
        let start = Instant::now();
        let soft = start + 2 * HOUR;
        let hard = start + 3 * HOUR;
        thread::sleep(HOUR);
        let now = Instant::now();
        (now > soft, now > hard)
    };
    assert_eq!(outcomes(scenario), [(false, false), (true, false), (true, true)]);
    assert_eq!(outcomes_with(when_idle(), scenario), [(false, false)]);
}

#[test]
fn among_timers_a_reading_is_only_minutes_late() {
    let minutes = outcomes(|| {
        let start = Instant::now();
        thread::sleep(HOUR);
        start.elapsed().as_secs() / 60
    });
    assert_eq!(minutes, [60, 70]);
}

#[test]
fn an_instant_that_stands_for_never_does_not_come() {
    proved(|| {
        let never = Instant::now() + 100 * 365 * 24 * HOUR;
        assert!(Instant::now() < never);
    });
}

#[test]
fn the_schedules_of_a_loop_do_not_grow_with_its_readings() {
    let schedules = [100, 1000]
        .map(|readings| proved(move || assert!((0..readings).map(|_| Instant::now()).is_sorted())));
    assert_eq!(schedules[0], schedules[1]);
}
