//! A thread pool with boxed jobs, which finishes them all before it shuts down.

use relyguar::prelude::*;
use relyguar::thread::{self, JoinHandle};
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

type Job = Box<dyn FnOnce() + Send>;

#[resource]
#[derive(Default)]
struct Jobs {
    queue: VecDeque<Job>,
    closed: bool,
}

impl Jobs {
    /// `None` once the pool is closed and has no work left.
    #[rely(|j| j.closed >= old(j.closed))]
    #[terminates_if(eventually(always(|j| j.closed || !j.queue.is_empty())))]
    #[ensures(|j, job| job.is_some() || (j.closed && old(j.queue.is_empty())))]
    fn next(&self) -> Option<Job> {
        with_await!(self, |j| j.queue.pop_front())
    }
}

struct ThreadPool {
    jobs: Arc<Jobs>,
    workers: Vec<JoinHandle<()>>,
}

impl ThreadPool {
    #[requires(size > 0)]
    fn new(size: usize) -> Self {
        let jobs = Arc::new(Jobs::default());
        let start = |jobs: Arc<Jobs>| {
            thread::spawn(move || {
                while let Some(job) = jobs.next() {
                    // A job's panic should not cost the pool a worker.
                    let _ = catch_unwind(AssertUnwindSafe(job));
                }
            })
        };
        Self { workers: (0..size).map(|_| start(Arc::clone(&jobs))).collect(), jobs }
    }

    /// Only `drop` closes the pool, and it cannot run meanwhile.
    #[requires(self.jobs, |j| !j.closed)]
    #[rely(self.jobs, |j| unchanged(j.closed))]
    #[guar(self.jobs, |j| unchanged(j.closed))]
    #[ensures(self.jobs, |j| j.queue.len() == old(j.queue.len()) + 1)]
    fn execute(&self, job: impl FnOnce() + Send + 'static) {
        with!(self.jobs, |j| j.queue.push_back(Box::new(job)));
    }
}

impl Drop for ThreadPool {
    fn drop(&mut self) {
        with!(self.jobs, |j| j.closed = true);
        self.workers.drain(..).for_each(|worker| worker.join().unwrap());
    }
}

fn sum_on_a_pool(workers: usize, up_to: u32) -> u32 {
    let (pool, sum) = (ThreadPool::new(workers), Arc::new(AtomicU32::new(0)));
    for n in 1..=up_to {
        let sum = Arc::clone(&sum);
        pool.execute(move || _ = sum.fetch_add(n, Relaxed));
    }
    drop(pool);
    sum.load(Relaxed)
}

fn main() {
    println!("1 + 2 + .. + 100 = {}", sum_on_a_pool(4, 100));
}

#[test]
fn every_job_runs_before_the_pool_is_gone() {
    relyguar_examples::assert_proved(|| assert_eq!(sum_on_a_pool(2, 1), 1));
    relyguar_examples::assert_proved(|| assert_eq!(sum_on_a_pool(1, 3), 6));
    relyguar_examples::bounded(|| assert_eq!(sum_on_a_pool(4, 1000), 500_500));
}

#[test]
fn jobs_can_be_handed_in_from_several_threads() {
    relyguar::Component::new(|| ThreadPool::new(1))
        .op("execute", |pool| pool.execute(|| {}))
        .max_scenarios(5)
        .explore();
}

#[test]
fn the_contracts_hold_in_every_environment() {
    use relyguar::choose;
    let any_jobs = || JobsState {
        queue: (0..choose(0..=2)).map(|_| Box::new(|| {}) as Job).collect(),
        closed: choose([false, true]),
    };
    // The pool has no workers, since what those do is listed.
    relyguar_examples::assert_composes(
        relyguar::Component::new(|| ThreadPool { jobs: Arc::default(), workers: Vec::new() })
            .op("execute", |pool| pool.execute(|| {}))
            .op("next", |pool| pool.jobs.next().is_some())
            .any_state(|pool| &pool.jobs, any_jobs),
    );
}
