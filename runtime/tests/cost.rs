//! What blocks and contracts allocate, clone and evaluate.

mod common;
mod counting;

use common::unchecked;
use counting::{allocations, live_bytes};
use relyguar::prelude::*;
use std::cell::Cell;
use std::task::{Context, Waker};

thread_local! {
    static USES: Cell<usize> = const { Cell::new(0) };
}

/// Counts its clones.
#[derive(Default, PartialEq)]
struct Watched;

impl Clone for Watched {
    fn clone(&self) -> Self {
        used(Self)
    }
}

fn used<T>(value: T) -> T {
    USES.set(USES.get() + 1);
    value
}

/// The allocations, and the clones and counted evaluations, that `work` makes.
fn cost(work: impl FnOnce()) -> (usize, usize) {
    let before = (allocations(), USES.get());
    work();
    (allocations() - before.0, USES.get() - before.1)
}

/// How many more bytes are live after a further `steps` steps than after the first thousand.
fn growth(steps: u32, step: impl Fn()) -> isize {
    (0..1000).for_each(|_| step());
    let before = live_bytes();
    (0..steps).for_each(|_| step());
    live_bytes() - before
}

macro_rules! counter {
    ($name:ident: $($options:tt)*) => {
        #[resource(invariant = |c| used(c.count < u32::MAX), $($options)*)]
        #[derive(Default)]
        struct $name {
            count: u32,
            watched: Watched,
            bulk: Vec<Watched>,
        }

        impl $name {
            #[requires(|c| used(c.count < u32::MAX))]
            #[rely(|c| unchanged(c.watched))]
            #[guar(used(self), |c| unchanged(c.watched) && unchanged(c.bulk.len()))]
            #[ensures(|c, result| *result == c.count && argument == old(c.watched))]
            #[terminates_if(always(eventually(|c| used(c.count < u32::MAX))))]
            fn add(&self, argument: Watched) -> u32 {
                with_await!(self, |c| c.count < u32::MAX, |c| {
                    c.count += 1;
                    c.count
                })
            }

            #[guar(|c| argument == old(c.watched))]
            async fn add_async(&self, argument: Watched) {
                with_async!(self, |c| c.count < u32::MAX, |c| c.count += 1).await;
            }

            fn every_kind_of_block(&self, other: &Self) {
                self.add(Watched);
                let cx = &mut Context::from_waker(Waker::noop());
                assert!(std::pin::pin!(self.add_async(Watched)).poll(cx).is_ready());
                with!((self, other), |a, ref b| a.count += b.count);
            }
        }
    };
}

counter!(Plain: crate = unchecked);
counter!(Counter:);

#[test]
fn unchecked_nothing_is_allocated_cloned_or_evaluated() {
    assert_eq!(cost(|| Plain::default().every_kind_of_block(&Plain::default())), (0, 0));
    assert!(cost(|| Counter::default().every_kind_of_block(&Counter::default())).1 > 0);
}

#[test]
fn an_unchecked_word_allocates_nothing_and_a_pointer_reads_without_allocating() {
    #[resource(backend = cas, crate = unchecked)]
    #[derive(Clone, Default)]
    struct Word(u32, i16, bool);
    #[resource(backend = cas, crate = unchecked)]
    #[derive(Clone, Default)]
    struct Wide(Vec<Watched>);
    assert_eq!(cost(|| with!(Word::default(), |w| w.0 += 1)), (0, 0));
    let wide = Wide::default();
    with!(wide, |w| w.0.push(Watched));
    assert_eq!(cost(|| assert_eq!(with!(wide, |ref w| w.0.len()), 1)), (0, 0));
    assert!(growth(100_000, || with!(wide, |_| {})) < 4096);
}

#[test]
fn a_checked_step_costs_the_same_whatever_the_size_of_the_state() {
    let costs = [0, 100_000].map(|size| {
        let counter = Counter::default();
        with!(counter, |c| c.bulk.resize(size, Watched));
        counter.add(Watched);
        cost(|| _ = counter.add(Watched))
    });
    assert_eq!(costs[0], costs[1]);
}

#[test]
fn a_checked_call_allocates_once_for_each_clause_and_twice_for_its_contract() {
    #[requires(counter, |c| c.count < u32::MAX)]
    #[guar(counter, |c| c.count >= old(c.count))]
    #[ensures(counter, |c| c.count == old(c.count) + 1)]
    fn add(counter: &Counter) {
        with!(counter, |c| c.count += 1);
    }
    let counter = Counter::default();
    add(&counter);
    assert_eq!(cost(|| add(&counter)).0, 3 + 2);
}

#[test]
fn a_lookup_with_a_clause_about_its_result_does_not_clone_the_map() {
    #[resource]
    struct Table(std::collections::HashMap<u32, Watched>);
    #[ensures(table, |t, found| found.is_some() == t.0.contains_key(&key))]
    fn get(table: &Table, key: u32) -> Option<Watched> {
        with!(table, |ref t| t.0.get(&key).cloned())
    }
    let table = Table::from_state(TableState((0..1000).map(|key| (key, Watched)).collect()));
    assert_eq!(cost(|| assert!(get(&table, 7).is_some())).1, 1);
}

#[test]
fn memory_does_not_grow_with_calls_or_with_the_steps_of_one() {
    #[guar(counter, |c| c.count >= old(c.count))]
    #[ensures(counter, |c, result| *result <= 0 || c.count == 0)]
    #[terminates_if(counter, always(eventually(|c| c.count % 2 == 0)))]
    fn long(counter: &Counter) -> isize {
        growth(20_000, || with!(counter, |c| c.count += 1))
    }
    #[rely(counter, |c| c.count >= old(c.count))]
    #[terminates_if(counter, eventually(always_env(|c| c.count % 2 == 0)))]
    async fn watching(counter: &Counter) {
        std::future::pending().await
    }
    let counter = Counter::default();
    let mut watcher = std::pin::pin!(watching(&counter));
    assert!(watcher.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    assert_eq!(growth(5000, || _ = counter.add(Watched)), 0);
    assert_eq!(long(&counter), 0);
}

#[test]
fn the_order_graph_forgets_a_million_short_lived_resources() {
    #[resource]
    #[derive(Default)]
    struct Unit;
    let lasting = Unit::default();
    let nest = || with!(lasting, |_| (0..10).for_each(|_| with!(Unit::default(), |_| {})));
    // Another test's nesting may be sharing a node of the graph.
    assert!(growth(100_000, nest) < 4096);
}

#[test]
fn an_unchecked_task_keeps_no_clauses_and_no_clock_that_it_does_not_need() {
    #[ensures(plain, |c| c.count == old(c.count) + 1)]
    #[terminates_if(plain, always(eventually(|c| c.count < u32::MAX)))]
    async fn add(plain: &Plain) {
        with_async!(plain, |c| c.count += 1).await;
    }
    let plain = Plain::default();
    let word = size_of::<usize>();
    let untimed = with_async!(plain, |c| c.count > 0, |_| {});
    let timed = with_async!(plain, |c| c.count > 0, |_| {}, timeout = std::time::Duration::ZERO);
    assert!(size_of_val(&untimed) <= 64);
    assert!(size_of_val(&timed) > 64);
    // The argument and the stage, for the function and for its body, and a way to that body.
    assert!(size_of_val(&add(&plain)) <= size_of_val(&untimed) + 6 * word);
}

#[test]
fn a_contract_takes_at_most_one_copy_of_a_large_future_on_the_stack() {
    const SIZE: usize = 50_000;
    #[inline(never)]
    fn depth() -> usize {
        let local = 0_u8;
        std::hint::black_box(&raw const local).addr()
    }
    #[ensures(counter, |c| c.count == old(c.count) + 1)]
    async fn add(counter: &Counter) -> usize {
        let large = [0_u8; SIZE];
        with_async!(counter, |c| c.count < 1, |c| c.count += 1).await;
        std::hint::black_box(&large);
        depth()
    }
    let counter = Counter::default();
    let cx = &mut Context::from_waker(Waker::noop());
    let mut future: std::pin::Pin<Box<dyn Future<Output = usize>>> = Box::pin(add(&counter));
    let std::task::Poll::Ready(inside) = future.as_mut().poll(cx) else { panic!("it waits") };
    assert!(depth().abs_diff(inside) < 2 * SIZE);
}

#[test]
fn memory_does_not_grow_with_calls_that_watch_for_the_state_at_their_return() {
    #[ensures(counter, |c, count| c.count == *count)]
    fn get(counter: std::sync::Arc<Counter>) -> u32 {
        with!(counter, |ref c| c.count)
    }
    let counter = std::sync::Arc::new(Counter::default());
    assert!(growth(5000, || _ = get(counter.clone())) < 2048);
}
