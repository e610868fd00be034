//! Replay strings of version 2 for waiters of every kind on one resource. They must never be
//! changed. Each failure is the order in which the waits ended, which shows that the same waiters
//! were woken.

use crate::HOUR;
use crate::replay_v1::assert_replays;
use relyguar::prelude::*;
use relyguar::task::block_on;
use relyguar::thread;
use relyguar::time::Instant;
use std::sync::Mutex;

/// Declares a module whose `run(waiters)` runs a scenario on a resource with this backend.
macro_rules! scenario_on {
    ($backend:ident) => {
        mod $backend {
            use super::*;

            #[resource(backend = $backend)]
            #[derive(Default)]
            struct Pool {
                free: u32,
                due: Option<Instant>,
            }

            impl Pool {
                #[terminates_if(always(eventually(|p| p.free >= count)))]
                fn take_in_turn(&self, count: u32) {
                    with_await!(self, |p| p.free -= count);
                }

                #[terminates_if(always(eventually(|p| p.free >= count)))]
                fn read_in_turn(&self, count: u32) {
                    with_await!(self, |ref _p| {});
                }

                #[terminates_if(always(eventually(|p| p.free >= count)))]
                async fn take_in_turn_async(&self, count: u32) {
                    with_async!(self, |p| p.free -= count).await;
                }

                #[terminates_if(eventually(always(|p| p.free >= count)))]
                fn take_weakly(&self, count: u32) {
                    with_await!(self, |p| p.free -= count);
                }

                #[terminates_if(true)]
                fn add_in_order(&self) {
                    with!(self, |p| p.free += 1);
                }

                /// Lower-case letters are threads, and upper-case ones are tasks.
                fn wait(&self, kind: char, count: u32) {
                    let is_ready = move |p: &PoolState| p.free >= count;
                    let take = move |p: &mut PoolState| p.free -= count;
                    match kind {
                        'p' => with_await!(self, is_ready, take),
                        'r' => with_await!(self, is_ready, |ref _p| {}),
                        'w' => self.take_weakly(count),
                        's' => self.take_in_turn(count),
                        'l' => self.read_in_turn(count),
                        'f' => with_await!(self, is_ready, |ref _p| {}, order = fifo),
                        'o' => self.add_in_order(),
                        'n' => with!(self, |ref _p| {}),
                        't' => _ = with_await!(self, is_ready, take, timeout = HOUR),
                        'd' => _ = with_await!(self, is_ready, take, deadline = |p| p.due),
                        'P' => block_on(with_async!(self, is_ready, take)),
                        'E' => block_on(with_async!(self, |p| p.free > 0, |p| p.free -= 1)),
                        'R' => block_on(with_async!(self, is_ready, |ref _p| {})),
                        'S' => block_on(self.take_in_turn_async(count)),
                        'F' => block_on(with_async!(self, is_ready, |ref _p| {}, order = fifo)),
                        'D' => {
                            _ = block_on(with_async!(self, is_ready, take, deadline = |p| p.due))
                        }
                        _ => panic!("no waiter has the letter {kind}"),
                    }
                }
            }

            /// Each waiter is a letter and the count that it waits for. Returns their numbers in
            /// the order in which they ended.
            pub fn run(waiters: &str) -> String {
                let pool = &Pool::default();
                let ended = &Mutex::new(String::new());
                let start = Instant::now();
                // This makes the explorer queue every wait, and stop threads inside their blocks.
                try_with!(pool, |p| p.due = Some(start + HOUR));
                thread::scope(|s| {
                    for (number, waiter) in waiters.split(' ').enumerate() {
                        let (kind, count) = waiter.split_at(1);
                        s.spawn(move || {
                            pool.wait(kind.parse().unwrap(), count.parse().unwrap());
                            ended.lock().unwrap().push_str(&number.to_string());
                        });
                    }
                    with!(pool, |p| p.free += 1);
                    with!(pool, |p| p.due = Some(start + 2 * HOUR));
                    with!(pool, |p| p.free += 1);
                    with!(pool, |p| p.free += 100);
                });
                ended.lock().unwrap().clone()
            }
        }
    };
}

scenario_on!(lock);
scenario_on!(rwlock);

fn fails_with_order(backend: &str, waiters: &str, order: &str) {
    let ended = if backend == "lock" { lock::run(waiters) } else { rwlock::run(waiters) };
    assert!(ended != order, "{ended}");
}

/// Each line is a replay string, the order that it gives, the backend and the waiters.
#[test]
fn mixed_waiters_end_in_the_pinned_order() {
    for line in include_str!("snapshots/replay_waits.tsv").lines() {
        let [replay, order, backend, waiters] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("not four fields: {line}")
        };
        assert_replays(replay, order, move || fails_with_order(backend, waiters, order));
    }
}
