//! Every kind of waiter at once on one queue, with panics and cancellations. `locks.rs` and
//! `cas.rs` add the takers that depend on the backend.

use crate::support::{Cell, Count, LONG, bounded};
use fastrand::Rng;
use relyguar::prelude::*;
use relyguar::thread;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::{Duration, Instant};

const ITEMS: usize = 3000;
const CAPACITY: usize = 3;
/// How many threads put items in, and how many take them out.
const THREADS: usize = 4;

/// A timeout that often races with a wake-up.
pub const BRIEF: Duration = Duration::from_micros(50);

/// One count for each item.
type Counts = Arc<Vec<Count>>;

fn counts() -> Counts {
    Arc::new((0..ITEMS).map(|_| Count::default()).collect())
}

pub struct Item {
    number: usize,
    drops: Counts,
}

impl Drop for Item {
    fn drop(&mut self) {
        self.drops[self.number].tick(());
    }
}

pub type Taken = Option<Arc<Item>>;

tested_resource!(
    #[derive(Clone, Default)]
    pub struct Queue {
        items: VecDeque<Arc<Item>>,
        pub taken: usize,
    },
    invariant = |q| q.items.len() <= CAPACITY
);

impl QueueState {
    pub fn is_ready(&self) -> bool {
        !self.items.is_empty() || self.taken == ITEMS
    }

    pub fn take(&mut self) -> Taken {
        self.items.pop_front().inspect(|_| self.taken += 1)
    }
}

/// Unwinds without running the panic hook, which would print thousands of times.
fn blow_up() -> ! {
    std::panic::resume_unwind(Box::new(()))
}

/// The ways in which a thread tries to take an item. The cell is for the joint block.
const THREAD_TAKERS: &[fn(&Queue, &Cell) -> Taken] = &[
    |queue, _| queue.take_weakly(),
    |queue, _| queue.take_fairly(LONG),
    |queue, _| queue.take_fairly(BRIEF),
    |queue, _| queue.take_without_waiting(),
    |queue, _| with_await!(queue, |q| q.is_ready(), |ref _q| None),
    |queue, _| with_await!(queue, |q| q.is_ready(), |_| blow_up()),
    |queue, _| with_await!(queue, |q| q.is_ready() && blow_up(), |_| None),
    |queue, _| with_await!(queue, |q| q.is_ready(), |q| q.take(), timeout = BRIEF).ok()?,
    |queue, _| queue.take_by_a_moving_deadline(),
    |queue, _| try_with!(queue, |q| q.take())?,
    |queue, _| queue.take_in_line(),
    |queue, other| queue.take_jointly(other),
];

/// The ways in which a task tries to take an item.
#[derive(Clone, Copy)]
enum TaskTaker {
    Plain,
    CancelledByTokio,
    Timed,
    InLine,
    BesideAnAbandonedWait,
    Select,
}

const TASK_TAKERS: [TaskTaker; 7] = {
    use TaskTaker::*;
    [Plain, CancelledByTokio, Timed, InLine, BesideAnAbandonedWait, Select, Select]
};

impl Queue {
    fn put(&self, item: &Arc<Item>) {
        with_await!(self, |q| q.items.len() < CAPACITY, |q| q.items.push_back(Arc::clone(item)));
    }

    #[rely(|q| q.taken >= old(q.taken))]
    #[terminates_if(eventually(always(|q| q.is_ready())))]
    fn take_weakly(&self) -> Taken {
        with_await!(self, |q| q.take())
    }

    fn take_by_a_moving_deadline(&self) -> Taken {
        let now = Instant::now();
        let due = |q: &QueueState| q.taken.is_multiple_of(2).then_some(now);
        with_await!(self, |q| q.is_ready(), |q| q.take(), deadline = |q| due(q)).ok()?
    }

    async fn take_on_a_task(&self, taker: TaskTaker) -> Taken {
        let plain = || with_async!(self, |q| q.is_ready(), |q| q.take());
        match taker {
            TaskTaker::Plain => plain().await,
            TaskTaker::CancelledByTokio => {
                tokio::time::timeout(BRIEF, self.take_fairly_async()).await.ok()?
            }
            TaskTaker::Timed => {
                with_async!(self, |q| q.is_ready(), |q| q.take(), timeout = BRIEF).await.ok()?
            }
            TaskTaker::InLine => self.take_in_line_async().await,
            TaskTaker::BesideAnAbandonedWait => {
                // It may be woken, but it is never polled again.
                let mut abandoned = pin!(with_async!(self, |q| q.is_ready(), |ref _q| {}));
                _ = abandoned.as_mut().poll(&mut Context::from_waker(Waker::noop()));
                plain().await
            }
            TaskTaker::Select => tokio::select! {
                item = self.take_fairly_async() => item,
                item = plain() => item,
                () = tokio::task::yield_now() => None,
            },
        }
    }

    fn is_done(&self) -> bool {
        with!(self, |ref q| q.taken == ITEMS)
    }
}

fn drain_on_a_thread(queue: &Queue, other: &Cell, arrivals: &Counts, mut rng: Rng) {
    while !queue.is_done() {
        let take = rng.choice(THREAD_TAKERS).unwrap();
        if let Ok(Some(item)) = catch_unwind(AssertUnwindSafe(|| take(queue, other))) {
            arrivals[item.number].tick(());
        }
    }
}

async fn drain_on_a_task(queue: Arc<Queue>, arrivals: Counts, mut rng: Rng) {
    while !queue.is_done() {
        if let Some(item) = queue.take_on_a_task(rng.choice(TASK_TAKERS).unwrap()).await {
            arrivals[item.number].tick(());
        }
    }
}

#[test]
fn every_item_arrives_once_and_is_dropped_once() {
    bounded(|| {
        let queue = Arc::new(Queue::default());
        let other = Cell::default();
        let arrivals = counts();
        let drops = counts();
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let tasks = [0, 1, 2].map(Rng::with_seed).map(|rng| {
            runtime.spawn(drain_on_a_task(Arc::clone(&queue), Arc::clone(&arrivals), rng))
        });
        let fill = |first: usize| {
            for number in (first..ITEMS).step_by(THREADS) {
                queue.put(&Arc::new(Item { number, drops: Arc::clone(&drops) }));
            }
        };
        let drain = |seed| drain_on_a_thread(&queue, &other, &arrivals, Rng::with_seed(seed));
        thread::scope(|s| {
            for me in 0..THREADS {
                s.spawn(move || fill(me));
                s.spawn(move || drain(me as u64));
            }
        });
        for task in tasks {
            runtime.block_on(task).unwrap();
        }
        drop(runtime);
        drop(queue);
        for number in 0..ITEMS {
            assert_eq!(arrivals[number].get(), 1, "arrivals of item {number}");
            assert_eq!(drops[number].get(), 1, "drops of item {number}");
        }
    });
}
