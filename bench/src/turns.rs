//! Threads take turns in a ring, so that exactly one of many waiters can run.

use crate::harness::{Padded, Row, Sample, time_threads};
use parking_lot::{Condvar, Mutex};
use relyguar::prelude::*;

const THREADS: u64 = 64;

#[resource]
#[derive(Default)]
struct Ring {
    turn: u64,
}

impl Ring {
    #[ensures(|r| r.turn == old(r.turn) + 1)]
    fn take_turn(&self, me: u64) {
        with_await!(self, |r| r.turn % THREADS == me, |r| r.turn += 1);
    }
}

fn ours(turns: u64) -> Sample {
    let ring = Padded(Ring::default());
    let sample =
        time_threads(THREADS, |me| (0..turns / THREADS).for_each(|_| ring.0.take_turn(me)));
    assert_eq!(ring.0.into_state().turn, turns);
    sample
}

fn by_hand(condvars: u64, turns: u64) -> Sample {
    let turn = Padded(Mutex::new(0));
    let all: Vec<Condvar> = (0..condvars).map(|_| Condvar::new()).collect();
    let sample = time_threads(THREADS, |me| {
        let (mine, next) = (&all[(me % condvars) as usize], &all[((me + 1) % condvars) as usize]);
        for _ in 0..turns / THREADS {
            let mut turn = turn.0.lock();
            mine.wait_while(&mut turn, |turn| *turn % THREADS != me);
            *turn += 1;
            drop(turn);
            match condvars {
                1 => drop(next.notify_all()),
                _ => drop(next.notify_one()),
            }
        }
    });
    assert_eq!(turn.0.into_inner(), turns);
    sample
}

pub fn rows() -> Vec<Row> {
    const WORK: &str = "64 threads taking turns";
    vec![
        Row::new(
            (WORK, THREADS * 20, ours),
            ("one `Condvar`, `notify_all`", |n| by_hand(1, n)),
            None,
        ),
        Row::new(
            (WORK, THREADS * 150, ours),
            ("one `Condvar` each", |n| by_hand(THREADS, n)),
            None,
        ),
    ]
}
