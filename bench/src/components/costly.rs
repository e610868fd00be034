//! Correct components whose schedules are costly: they cancel, sleep, or have threads of their own.

use relyguar::sync::{Condvar, Mutex};
use relyguar::task::{block_on, cancel_anywhere, yield_now};
use relyguar::{Component, prelude::*, thread};
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

/// A cache in which one caller loads a key, and the others wait for that caller.
#[resource]
#[derive(Default)]
pub struct Cache {
    cached: BTreeSet<u8>,
    loading: BTreeSet<u8>,
}

struct Loading<'a>(&'a Cache, u8);

impl Drop for Loading<'_> {
    fn drop(&mut self) {
        with!(self.0, |c| c.loading.remove(&self.1));
    }
}

async fn read(cache: &Cache, key: u8) {
    let must_load = with_async!(cache, |c| !c.loading.contains(&key), |c| {
        !c.cached.contains(&key) && c.loading.insert(key)
    });
    if must_load.await {
        let _loading = Loading(cache, key);
        yield_now().await;
        with!(cache, |c| c.cached.insert(key));
    }
}

pub fn cancellation() -> Component<Cache> {
    Component::new(Cache::default)
        .op_with("read", [1, 2], |cache, key| block_on(read(cache, key)))
        .op_with("hang up", [1, 2], |cache, key| _ = block_on(cancel_anywhere(read(cache, key))))
}

#[resource]
#[derive(Default)]
pub struct Stock {
    count: u32,
}

/// `take` polls, and sleeps in between.
pub fn sleeps() -> Component<Stock> {
    let take = |stock: &Stock| {
        while with!(stock, |s| s.count.checked_sub(1).map(|left| s.count = left)).is_none() {
            thread::sleep(Duration::from_millis(1));
        }
    };
    Component::new(Stock::default)
        .op("take", take)
        .op("put", |stock| with!(stock, |s| s.count += 1))
        .op("len", |stock| with!(stock, |ref s| s.count))
}

#[derive(Default)]
struct Jobs {
    queued: u32,
    unfinished: u32,
    is_closed: bool,
}

#[derive(Default)]
struct Shared {
    jobs: Mutex<Jobs>,
    has_work: Condvar,
    is_idle: Condvar,
}

impl Shared {
    fn work(&self) {
        loop {
            let has_none = |jobs: &mut Jobs| jobs.queued == 0 && !jobs.is_closed;
            let mut jobs = self.has_work.wait_while(self.jobs.lock().unwrap(), has_none).unwrap();
            if jobs.queued == 0 {
                return;
            }
            jobs.queued -= 1;
            drop(jobs);
            self.jobs.lock().unwrap().unfinished -= 1;
            self.is_idle.notify_all();
        }
    }
}

/// Two workers, which are joined when the pool is dropped.
pub struct ThreadPool {
    shared: Arc<Shared>,
    workers: Vec<thread::JoinHandle<()>>,
}

impl ThreadPool {
    fn new() -> Self {
        let shared = Arc::new(Shared::default());
        let start = |shared: Arc<Shared>| thread::spawn(move || shared.work());
        let workers = vec![start(Arc::clone(&shared)), start(Arc::clone(&shared))];
        Self { shared, workers }
    }

    fn execute(&self) {
        let mut jobs = self.shared.jobs.lock().unwrap();
        jobs.queued += 1;
        jobs.unfinished += 1;
        self.shared.has_work.notify_one();
    }

    fn join(&self) {
        let jobs = self.shared.jobs.lock().unwrap();
        drop(self.shared.is_idle.wait_while(jobs, |jobs| jobs.unfinished > 0));
    }

    fn queued(&self) -> u32 {
        self.shared.jobs.lock().unwrap().queued
    }
}

impl Drop for ThreadPool {
    fn drop(&mut self) {
        self.shared.jobs.lock().unwrap_or_else(|poison| poison.into_inner()).is_closed = true;
        self.shared.has_work.notify_all();
        for worker in self.workers.drain(..) {
            _ = worker.join();
        }
    }
}

pub fn thread_pool() -> Component<ThreadPool> {
    Component::new(ThreadPool::new)
        .op("execute", ThreadPool::execute)
        .op("join", ThreadPool::join)
        .op("queued", ThreadPool::queued)
}

/// Two connections. `count` is how many are lent.
#[derive(Default)]
pub struct ConnectionPool(Stock);

struct Lease<'a>(&'a ConnectionPool);

impl ConnectionPool {
    #[guar(self.0, |s| s.count <= 2)]
    #[terminates_if(self.0, eventually(always(|s| s.count < 2)))]
    async fn get(&self) -> Lease<'_> {
        with_async!(self.0, |s| s.count < 2, |s| s.count += 1).await;
        Lease(self)
    }

    async fn query(&self) {
        let _lease = self.get().await;
        yield_now().await;
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        with!(self.0.0, |s| s.count -= 1);
    }
}

/// It has contracts too, which make each step several times slower.
pub fn connection_pool() -> Component<ConnectionPool> {
    Component::new(ConnectionPool::default)
        .op("query", |pool| block_on(pool.query()))
        .op("hang up", |pool| block_on(cancel_anywhere(pool.query())))
}
