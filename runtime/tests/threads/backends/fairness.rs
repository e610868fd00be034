//! A termination condition chooses how fairly its function waits.

use crate::support::{self, Count, Polled, bounded};
use relyguar::prelude::*;
use relyguar::{TimedOut, thread};
use std::task::Poll;
use std::time::Duration;

tested_resource!(
    #[derive(Default)]
    struct Mail {
        letters: Vec<u32>,
    }
);

impl Mail {
    fn send(&self, letter: u32) {
        with!(self, |m| m.letters.push(letter));
    }

    fn grab(&self) -> Option<u32> {
        with!(self, |m| m.letters.pop())
    }

    #[terminates_if(always(eventually(|m| !m.letters.is_empty())))]
    fn receive(&self, tested: &Count, timeout: Duration) -> Result<u32, TimedOut> {
        with_await!(
            self,
            |m| tested.tick(!m.letters.is_empty()),
            |m| m.letters.pop().unwrap(),
            timeout = timeout
        )
    }

    #[terminates_if(always(eventually(|m| !m.letters.is_empty())))]
    async fn receive_async(&self) -> u32 {
        with_async!(self, |m| m.letters.pop().unwrap()).await
    }

    #[terminates_if(eventually(always(|m| !m.letters.is_empty())))]
    fn receive_weakly(&self, tested: &Count) {
        with_await!(self, |m| tested.tick(!m.letters.is_empty()), |m| m.letters.clear());
    }

    #[terminates_if(true)]
    #[ensures(|m| m.letters.last() == Some(&letter))]
    fn send_in_order(&self, letter: u32) {
        with!(self, |m| m.letters.push(letter));
    }
}

#[test]
fn strongly_fair_readers_get_the_letters_in_turn_although_each_is_grabbed_back() {
    bounded(|| {
        let mail = &Mail::default();
        let tested = [(); 4].map(|()| Count::default());
        thread::scope(|s| {
            let readers = tested.each_ref().map(|tested| {
                let reader = s.spawn(|| mail.receive(tested, support::LONG));
                tested.reach(1);
                reader
            });
            for letter in 0..4 {
                mail.send(letter);
                assert_eq!(mail.grab(), None);
            }
            assert_eq!(readers.map(|reader| reader.join().unwrap()), [0, 1, 2, 3].map(Ok));
        });
    });
}

#[test]
fn a_weakly_fair_reader_is_overtaken_a_bounded_number_of_times() {
    bounded(|| {
        for _ in 0..20 {
            let mail = Mail::default();
            let tested = Count::default();
            thread::scope(|s| {
                s.spawn(|| mail.receive_weakly(&tested));
                tested.reach(1);
                mail.send(1);
                assert!((0..70).any(|_| with!(mail, |ref m| m.letters.is_empty())));
            });
        }
    });
}

#[test]
#[cfg(target_os = "linux")]
fn under_true_threads_enter_in_order_of_arrival() {
    bounded(|| {
        let mail = &Mail::default();
        std::thread::scope(|s| {
            with!(mail, |_| {
                for letter in 0..6 {
                    support::spawn_until_asleep(s, move || mail.send_in_order(letter));
                }
            })
        });
        assert_eq!(with!(mail, |ref m| m.letters.clone()), [0, 1, 2, 3, 4, 5]);
    });
}

#[test]
fn a_timeout_that_races_with_a_hand_over_loses_nothing() {
    bounded(|| {
        for round in 0..300 {
            let mail = Mail::default();
            let tested = [(); 2].map(|()| Count::default());
            thread::scope(|s| {
                s.spawn(|| {
                    mail.receive(&tested[0], Duration::from_micros(round))
                        .map(|letter| mail.send(letter))
                });
                tested[0].reach(1);
                let patient = s.spawn(|| mail.receive(&tested[1], support::LONG));
                tested[1].reach(1);
                mail.send(7);
                assert_eq!(patient.join().unwrap(), Ok(7));
            });
            assert_eq!(mail.grab(), None);
        }
    });
}

#[test]
fn a_task_that_is_polled_during_a_hand_over_goes_next() {
    bounded(|| {
        for _ in 0..20 {
            let mail = Mail::default();
            let tested = Count::default();
            thread::scope(|s| {
                s.spawn(|| mail.receive(&tested, support::LONG));
                tested.reach(1);
                let mut task = Polled::pending(mail.receive_async());
                with!(mail, |m| m.letters = vec![2, 1]);
                assert_eq!(task.poll(), Poll::Ready(2));
            });
        }
    });
}

#[test]
fn a_strongly_fair_task_holds_back_waits_but_never_a_plain_block() {
    bounded(|| {
        let mail = Mail::default();
        let mut first = Polled::pending(mail.receive_async());
        let mut second = Polled::pending(mail.receive_async());
        mail.send(1);
        assert_eq!(first.wakes.get(), 1);
        assert_eq!(second.wakes.get(), 0);
        assert_eq!(second.poll(), Poll::Pending);
        assert_eq!(mail.receive(&Count::default(), Duration::ZERO), Err(TimedOut));
        support::elsewhere(|| mail.send_in_order(2));
        assert_eq!([mail.grab(), mail.grab()], [Some(2), Some(1)]);
        assert!(first.poll().is_pending());
        mail.send(3);
        assert_eq!(first.poll(), Poll::Ready(3));
    });
}

#[test]
fn a_reservation_that_a_plain_block_has_broken_holds_nobody_back() {
    bounded(|| {
        let mail = Mail::default();
        let mut tasks = [(); 2].map(|()| Polled::pending(mail.receive_async()));
        let is_free = || with_await!(mail, |_| true, |ref _m| {}, timeout = Duration::ZERO).is_ok();
        let is_free_for_a_task =
            || Polled::new(with_async!(mail, |_| true, |ref _m| {})).poll().is_ready();
        for is_free in [&is_free as &dyn Fn() -> bool, &is_free_for_a_task] {
            mail.send(1);
            assert!(!is_free());
            mail.grab();
            assert!(is_free());
        }
        mail.send(2);
        assert_eq!([tasks[1].poll(), tasks[0].poll()], [Poll::Pending, Poll::Ready(2)]);
    });
}

#[test]
fn a_task_that_queued_behind_a_reservation_is_woken_when_a_write_breaks_it() {
    bounded(|| {
        let mail = Mail::default();
        let _idle = Polled::pending(mail.receive_async());
        mail.send(1);
        let mut other = Polled::pending(with_async!(mail, |m| m.letters.is_empty(), |ref _m| {}));
        mail.grab();
        assert_eq!(other.wakes.get(), 1);
        assert_eq!(other.poll(), Poll::Ready(()));
    });
}

#[test]
fn a_task_that_is_polled_inside_its_own_resource_is_a_deadlock_also_under_a_reservation() {
    bounded(|| {
        let mail = Mail::default();
        let _idle = Polled::pending(mail.receive_async());
        mail.send(1);
        support::fails(&["deadlock"], || with!(mail, |_| Polled::new(mail.receive_async()).poll()));
    });
}

#[test]
fn a_task_dropped_just_before_or_after_its_wake_up_passes_the_turn_on() {
    bounded(|| {
        let orders: [fn(&Mail, Polled<'_, u32>); 3] = [
            |mail, first| {
                drop(first);
                mail.send(1)
            },
            |mail, first| {
                mail.send(1);
                drop(first)
            },
            |mail, first| {
                mail.send(1);
                with!(mail, |_| drop(first))
            },
        ];
        for order in orders {
            let mail = Mail::default();
            let first = Polled::pending(mail.receive_async());
            let mut second = Polled::pending(mail.receive_async());
            order(&mail, first);
            assert_eq!(second.wakes.once_counted(), 1);
            assert_eq!(second.poll(), Poll::Ready(1));
        }
    });
}
