//! Every kind of waiter at once, with panics and cancellations.

use crate::support::Count;
use std::sync::Arc;

const ITEMS: usize = 3000;

/// Counts its drops.
struct Item(usize, Arc<Vec<Count>>);

impl Drop for Item {
    fn drop(&mut self) {
        self.1[self.0].tick(());
    }
}

/// Unwinds without running the panic hook, which would print thousands of times.
fn blow_up() -> ! {
    std::panic::resume_unwind(Box::new(()))
}

macro_rules! suite {
    ($($module:ident: [$($options:tt)*] [$($fair:tt)*] [$($fairest:tt)*] $joint:tt;)*) => {$(
        mod $module {
            use super::{ITEMS, Item, blow_up};
            use crate::support::{self, Count};
            use relyguar::prelude::*;
            use relyguar::thread;
            use std::collections::VecDeque;
            use std::panic::{AssertUnwindSafe, catch_unwind};
            use std::sync::Arc;
            use std::time::Duration;

            #[resource(invariant = |q| q.items.len() <= 3, $($options)*)]
            #[derive(Clone, Default)]
            struct Queue {
                items: VecDeque<Arc<Item>>,
                taken: usize,
            }

            impl QueueState {
                fn is_ready(&self) -> bool {
                    !self.items.is_empty() || self.taken == ITEMS
                }

                fn take(&mut self) -> Option<Arc<Item>> {
                    self.items.pop_front().inspect(|_| self.taken += 1)
                }
            }

            impl Queue {
                #[rely(|q| q.taken >= old(q.taken))]
                #[terminates_if(eventually(always(|q| q.is_ready())))]
                fn weakly(&self) -> Option<Arc<Item>> {
                    with_await!(self, |q| q.take())
                }

                #[ensures(|q, item| q.taken == old(q.taken) + item.iter().len())]
                #[terminates_if($($fair)*)]
                fn fairly(&self, timeout: Duration) -> Option<Arc<Item>> {
                    with_await!(self, |q| q.is_ready(), |q| q.take(), timeout = timeout).ok()?
                }

                #[terminates_if($($fairest)*)]
                fn in_order(&self) -> Option<Arc<Item>> {
                    with!(self, |q| q.take())
                }

                #[guar(|q| q.taken >= old(q.taken))]
                #[terminates_if($($fair)*)]
                async fn fairly_async(&self) -> Option<Arc<Item>> {
                    with_async!(self, |q| q.is_ready(), |q| q.take()).await
                }

                fn on_a_thread(&self, kind: u32, _other: &support::Cell) -> Option<Arc<Item>> {
                    let (brief, now) = (Duration::from_micros(50), std::time::Instant::now());
                    match kind {
                        0 => self.weakly(),
                        1 => self.fairly(support::LONG),
                        2 => self.fairly(brief),
                        3 => self.in_order(),
                        4 => with_await!(self, |q| q.is_ready(), |ref _q| None),
                        5 => with_await!(self, |q| q.is_ready(), |_| blow_up()),
                        6 => with_await!(self, |q| q.is_ready() && blow_up(), |_| None),
                        7 => with_await!(self, |q| q.is_ready(), |q| q.take(), timeout = brief).ok()?,
                        8 => with_await!(self, |q| q.is_ready(), |q| q.take(), deadline = |q| (q.taken % 2 == 0).then_some(now)).ok()?,
                        9 => try_with!(self, |q| q.take())?,
                        10 => suite!(@fifo $joint with_await, self, brief).ok()?,
                        _ => suite!(@joint $joint self, _other),
                    }
                }

                async fn on_a_task(&self, kind: u32) -> Option<Arc<Item>> {
                    let (brief, plain) = (Duration::from_micros(50), || with_async!(self, |q| q.is_ready(), |q| q.take()));
                    match kind {
                        0 => plain().await,
                        1 => tokio::time::timeout(brief, self.fairly_async()).await.ok()?,
                        2 => with_async!(self, |q| q.is_ready(), |q| q.take(), timeout = brief).await.ok()?,
                        3 => suite!(@fifo $joint with_async, self, brief).await.ok()?,
                        4 => {
                            // It may be woken, but it is never polled again.
                            let mut ignored = std::pin::pin!(with_async!(self, |q| q.is_ready(), |ref _q| {}));
                            _ = ignored.as_mut().poll(&mut std::task::Context::from_waker(std::task::Waker::noop()));
                            plain().await
                        }
                        _ => tokio::select! {
                            item = self.fairly_async() => item,
                            item = plain() => item,
                            () = tokio::task::yield_now() => None,
                        },
                    }
                }

                fn is_done(&self) -> bool {
                    with!(self, |ref q| q.taken == ITEMS)
                }
            }

            bounded! {
                fn every_item_arrives_once_and_is_dropped_once() {
                    let counts = || Arc::new((0..ITEMS).map(|_| Count::default()).collect::<Vec<_>>());
                    let (queue, other, arrivals, drops) = (Arc::new(Queue::default()), support::Cell::default(), counts(), counts());
                    let runtime = tokio::runtime::Runtime::new().unwrap();
                    let tasks = [0, 1, 2].map(|seed| {
                        let (queue, arrivals, mut rng) = (Arc::clone(&queue), Arc::clone(&arrivals), fastrand::Rng::with_seed(seed));
                        runtime.spawn(async move {
                            while !queue.is_done() {
                                queue.on_a_task(rng.u32(..7)).await.inspect(|item| arrivals[item.0].tick(()));
                            }
                        })
                    });
                    thread::scope(|s| {
                        for me in 0..4 {
                            let (queue, other, arrivals, drops) = (&queue, &other, &arrivals, &drops);
                            s.spawn(move || for number in (me..ITEMS).step_by(4) {
                                let item = Arc::new(Item(number, Arc::clone(drops)));
                                with_await!(queue, |q| q.items.len() < 3, |q| q.items.push_back(Arc::clone(&item)));
                            });
                            s.spawn(move || {
                                let mut rng = fastrand::Rng::with_seed(me as u64);
                                while !queue.is_done() {
                                    let item = catch_unwind(AssertUnwindSafe(|| queue.on_a_thread(rng.u32(..12), other)));
                                    item.unwrap_or_default().inspect(|item| arrivals[item.0].tick(()));
                                }
                            });
                        }
                    });
                    tasks.into_iter().for_each(|task| runtime.block_on(task).unwrap());
                    drop((runtime, queue));
                    assert!(arrivals.iter().chain(drops.iter()).all(|count| count.get() == 1));
                }
            }
        }
    )*};
    (@fifo true $wait:ident, $queue:expr, $timeout:expr) => { $wait!($queue, |q| q.is_ready(), |q| q.take(), order = fifo, timeout = $timeout) };
    (@fifo false $wait:ident, $queue:expr, $timeout:expr) => { $wait!($queue, |q| q.is_ready(), |q| q.take(), timeout = $timeout) };
    (@joint true $queue:expr, $other:expr) => { with_await!(($other, $queue), |_, q| q.is_ready(), |_, q| q.take()) };
    (@joint false $queue:expr, $other:expr) => { with_await!($queue, |q| q.is_ready(), |q| q.take()) };
}

suite! {
    lock: [] [always(eventually(|q| q.is_ready()))] [true] true;
    lock_unchecked: [crate = support::unchecked] [always(eventually(|q| q.is_ready()))] [true] true;
    rwlock: [backend = rwlock] [always(eventually(|q| q.is_ready()))] [true] true;
    rwlock_unchecked: [backend = rwlock, crate = support::unchecked] [always(eventually(|q| q.is_ready()))] [true] true;
    cas: [backend = cas] [eventually(always(|q| q.is_ready()))] [quiescent] false;
    cas_unchecked: [backend = cas, crate = support::unchecked] [eventually(always(|q| q.is_ready()))] [quiescent] false;
}
