//! Faults from real programs, each beside its fix.

use crate::{proved, refuted};
use relyguar::prelude::*;
use relyguar::thread;
use std::panic::catch_unwind;

#[resource]
#[derive(Default)]
struct Position {
    term: u32,
    index: u32,
}

fn read_beside(publish: fn(&Position)) -> impl Fn() + Send + Sync {
    move || {
        let position = Position::default();
        thread::scope(|s| {
            s.spawn(|| publish(&position));
            let pair = with!(position, |ref p| (p.term, p.index));
            assert!(pair == (0, 0) || pair == (1, 10), "a torn pair: {pair:?}");
        });
    }
}

#[test]
fn two_growing_fields_published_apart_are_seen_torn() {
    #[guar(position, |p| p.term >= old(p.term) && p.index >= old(p.index))]
    fn apart(position: &Position) {
        with!(position, |p| p.term = 1);
        with!(position, |p| p.index = 10);
    }
    #[guar(position, |p| p.term >= old(p.term) && p.index >= old(p.index))]
    fn together(position: &Position) {
        with!(position, |p| {
            p.term = 1;
            p.index = 10;
        });
    }
    refuted("a torn pair: (1, 0)", read_beside(apart));
    proved(read_beside(together));
}

#[resource]
#[derive(Default)]
struct Pool {
    idle: u32,
    waiting: u32,
    granted: u32,
}

impl Pool {
    fn give_back(&self) {
        with!(self, |p| match p.waiting {
            0 => p.idle += 1,
            _ => {
                p.waiting -= 1;
                p.granted += 1;
            }
        });
    }

    #[terminates_if(eventually(always(|p| p.idle + p.granted > 0)))]
    fn look_then_join(&self) {
        if !with!(self, |p| p.idle.checked_sub(1).map(|left| p.idle = left).is_some()) {
            with!(self, |p| p.waiting += 1);
            with_await!(self, |p| p.granted > 0, |p| p.granted -= 1);
        }
    }

    #[terminates_if(eventually(always(|p| p.idle + p.granted > 0)))]
    fn look_and_join(&self) {
        let joined = with!(self, |p| {
            let joins = p.idle == 0;
            if joins {
                p.waiting += 1
            } else {
                p.idle -= 1
            }
            joins
        });
        if joined {
            with_await!(self, |p| p.granted > 0, |p| p.granted -= 1);
        }
    }
}

#[test]
fn an_item_that_comes_back_between_looking_and_joining_is_missed() {
    let scenario = |acquire: fn(&Pool)| {
        move || {
            let pool = Pool::default();
            thread::scope(|s| {
                s.spawn(|| pool.give_back());
                acquire(&pool);
            });
        }
    };
    refuted("termination condition violated", scenario(Pool::look_then_join));
    proved(scenario(Pool::look_and_join));
}

#[resource]
struct Slots {
    free: u32,
}

impl Slots {
    fn take(&self) {
        with_await!(self, |s| s.free > 0, |s| s.free -= 1);
    }

    fn give_back(&self) {
        with!(self, |s| s.free += 1);
    }

    fn run_leaking(&self, job: fn()) {
        self.take();
        job();
        self.give_back();
    }

    fn run(&self, job: fn()) {
        struct Held<'a>(&'a Slots);
        impl Drop for Held<'_> {
            fn drop(&mut self) {
                self.0.give_back();
            }
        }
        self.take();
        let _held = Held(self);
        job();
    }
}

#[test]
fn a_slot_whose_holder_panics_is_never_returned() {
    let scenario = |run: fn(&Slots, fn())| {
        move || {
            let slots = Slots::from_state(SlotsState { free: 1 });
            thread::scope(|s| {
                s.spawn(|| catch_unwind(|| run(&slots, || panic!("the job failed"))).unwrap_err());
                s.spawn(|| catch_unwind(|| run(&slots, || panic!("so did this"))).unwrap_err());
                s.spawn(|| run(&slots, || {}));
            });
            assert_eq!(slots.into_state().free, 1);
        }
    };
    refuted("deadlock", scenario(Slots::run_leaking));
    assert_eq!(proved(scenario(Slots::run)), 6);
}
