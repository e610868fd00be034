//! Compile errors. `snapshots` checks that each file in `fail` is refused with the right messages.
//! Each of those files has a twin here, which makes none of its mistakes, and compiles and runs.

mod snapshots;

use relyguar::prelude::*;
use std::sync::Arc;
use std::time::Duration;

#[resource]
#[derive(Default)]
struct Queue {
    items: Vec<u32>,
}

#[resource(backend = cas)]
#[derive(Clone, Default)]
struct Word {
    count: u32,
}

#[test]
fn the_twin_of_field_access_compiles_and_runs() {
    let queue = Queue::from_state(QueueState { items: Vec::new() });
    with!(queue, |q| q.items = vec![1]);
    assert_eq!(with!(queue, |ref q| q.items.len()), 1);
    let QueueState { items } = queue.into_state();
    assert_eq!(items, [1]);
}

#[test]
fn the_twin_of_escapes_compiles_and_runs() {
    let queue = Queue::default();
    with!(queue, |q| q.items.push(1));
    let mut kept = None;
    with!(queue, |q| kept = q.items.first().copied());
    assert_eq!(kept, Some(1));
    assert_eq!(with!((queue, Queue::default()), |a, _| a.items.clone()), vec![1]);
}

#[test]
fn the_twin_of_block_syntax_compiles_and_runs() {
    let a = Queue::default();
    let b = Queue::default();
    let item = pollster::block_on(async {
        let item = async { 1 }.await;
        with!((a, b), |a, b| [a, b].map(|q| q.items.push(item)));
        with_await!(
            (a, b),
            |a, b| a.items == b.items,
            |a, _| a.items.pop(),
            timeout = Duration::ZERO
        )
    });
    assert_eq!(item, Ok(Some(1)));
    // Neither runs inside the block on the same resource.
    let a = Queue::default();
    let later = with!(a, |_| || with!(a, |ref q| q.items.len()));
    let shadowed = with!(a, |_| {
        let a = &b;
        with!(a, |ref q| q.items.len())
    });
    assert_eq!(later(), 0);
    assert_eq!(shadowed, 1);
}

#[test]
fn the_twin_of_block_types_compiles_and_runs() {
    let queue = Arc::new(Queue::default());
    let limit = std::cell::Cell::new(0);
    let limit = limit.get();
    assert_eq!(
        with_await!(queue, |q| q.items.len() == limit, |_| 1, timeout = Duration::from_secs(1)),
        Ok(1)
    );
}

#[test]
fn the_twin_of_resource_syntax_compiles_and_runs() {
    #[derive(PartialEq)]
    enum Phase {
        Start,
    }
    #[resource(invariant = |s| s.0 == Phase::Start, initially = |_| true, backend = lock, state = Inner)]
    struct Shared(Phase);
    assert!(Shared::from_state(Inner(Phase::Start)).into_state().0 == Phase::Start);
}

#[test]
fn the_twin_of_clause_syntax_compiles_and_runs() {
    fn result(items: &[u32]) -> bool {
        !items.is_empty()
    }
    #[ensures(a, |q| result(&q.items))]
    #[requires(n > 0)]
    #[requires(a, |q| q.items.is_empty())]
    #[rely(a, |q| (0..old(q.items.len())).all(|i| q.items[i] == old(q.items)[i]))]
    #[guar((a, b), |a, b| unchanged(a.items.len() - b.items.len()))]
    #[ensures(a, |q, result| *result == new(q.items.len()))]
    fn push(a: &Queue, b: &Queue, n: u32) -> usize {
        with!((a, b), |a, b| {
            a.items.push(n);
            b.items.push(n);
            a.items.len()
        })
    }
    assert_eq!(push(&Queue::default(), &Queue::default(), 1), 1);
}

#[test]
fn the_twin_of_clause_types_compiles_and_runs() {
    struct Sender(Arc<Queue>);
    impl Sender {
        #[ensures(self.0, |q| q.items.len() == old(q.items.len()) + 1 && q.items.contains(&item))]
        fn send(&self, item: u32) -> u32 {
            with!(self.0, |q| q.items.push(item));
            item
        }
    }
    assert_eq!(Sender(Arc::default()).send(3), 3);
}

#[test]
fn the_twin_of_formulas_compiles_and_runs() {
    #[terminates_if(queue, (|q| q.items.is_empty()) && !eventually_env(|q| !unchanged(q.items)) || always(eventually(true)))]
    #[terminates_if(queue, eventually(always_env(|q| unchanged(q.items))) && quiescent)]
    fn len(queue: &Queue) -> usize {
        with_await!(queue, |ref q| q.items.len())
    }
    assert_eq!(len(&Queue::default()), 0);
}

#[test]
fn the_twin_of_cas_compiles_and_runs() {
    #[terminates_if(word, quiescent && eventually(always(|w| w.count == 0)))]
    fn add(word: &Word) -> u32 {
        with_await!(word, |w| {
            w.count += 1;
            w.count
        })
    }
    let log = vec![add(&Word::default())];
    assert_eq!(with!(Word::default(), |ref _w| log), [1]);
}

#[test]
fn the_twin_of_async_borrows_compiles_and_runs() {
    #[rely(queue, |q| q.items.starts_with(&prefix))]
    async fn wait(queue: &Queue, prefix: Vec<u32>) -> usize {
        let wanted = prefix.clone();
        with_async!(queue, |q| q.items == wanted, |_| prefix.len()).await
    }
    assert_eq!(pollster::block_on(wait(&Queue::default(), Vec::new())), 0);
}

mod no_prelude {
    #[derive(Default)]
    struct Service(super::Queue);

    impl Service {
        #[relyguar::guar(self.0, |q| q.items.is_empty())]
        fn count(&self) -> usize {
            relyguar::with!(self.0, |ref q| q.items.len())
        }
    }

    #[test]
    fn a_clause_that_names_its_target_needs_no_prelude() {
        assert_eq!(Service::default().count(), 0);
    }
}

#[test]
fn the_twin_of_traits_compiles_and_runs() {
    #[relyguar::contracts]
    trait Marked {
        fn queue(&self) -> &Queue;

        #[guar(self.queue(), |q| unchanged(q.items))]
        fn look(&self) -> usize;
    }
    #[relyguar::contracts]
    impl Marked for Queue {
        fn queue(&self) -> &Queue {
            self
        }

        fn look(&self) -> usize {
            with!(self, |ref q| q.items.len())
        }
    }
    assert_eq!(Queue::default().look(), 0);
}

#[test]
fn the_twin_of_result_clauses_compiles_and_runs() {
    struct Job {
        id: u32,
        _run: Box<dyn FnOnce() + Send>,
    }
    #[resource]
    struct Jobs(Vec<Job>);
    #[ensures(jobs, |j, id| new(j.0.iter().map(|job| job.id).collect::<Vec<_>>()).contains(id) && *id == job.id)]
    fn add(jobs: &Jobs, job: Job) -> u32 {
        with!(jobs, |j| {
            let id = job.id;
            j.0.push(job);
            id
        })
    }
    #[requires(id > 0)]
    const fn checked(id: u32) -> u32 {
        id
    }
    let job = Job { id: const { checked(1) }, _run: Box::new(|| {}) };
    assert_eq!(add(&JobsState(Vec::new()).into(), job), 1);
}

#[test]
#[deny(deprecated)]
fn the_twin_of_warnings_compiles_and_runs() {
    #[resource]
    #[derive(Default)]
    struct Table(std::collections::HashMap<u32, String>);
    #[ensures(table, |t, row| *row == t.0.get(&key).cloned() && row.as_ref() == new(t.0).get(&key))]
    async fn get(table: &Table, key: u32) -> Option<String> {
        // Neither of these blocks the executor.
        assert!(with_await!(table, |_| false, |_| {}, timeout = Duration::ZERO).is_err());
        std::thread::scope(|s| drop(s.spawn(|| with_await!(table, |_| true, |_| {}))));
        with_async!(table, |_| true, |ref t| t.0.get(&key).cloned()).await
    }
    assert_eq!(pollster::block_on(get(&Table::default(), 1)), None);
}

#[test]
fn the_twin_of_sharing_compiles_and_runs() {
    #[resource]
    struct Local(std::rc::Rc<u32>);
    #[resource]
    struct Mutable(std::cell::Cell<u32>);
    #[resource(backend = cas)]
    #[derive(Clone)]
    struct Copied(std::cell::Cell<u32>);
    static_assertions::assert_impl_all!(Mutable: Send, Sync);
    static_assertions::assert_not_impl_any!(Local: Send, Sync);
    static_assertions::assert_not_impl_any!(Copied: Sync);

    #[resource]
    struct Borrowing<'a>(&'a str);
    let text = String::from("lives long enough");
    let borrowing = Borrowing::from_state(BorrowingState(""));
    relyguar::thread::scope(|s| drop(s.spawn(|| with!(borrowing, |b| b.0 = &text))));
    assert_eq!(borrowing.into_state().0, text);
}

#[test]
fn the_twin_of_wait_options_compiles_and_runs() {
    #[resource(backend = rwlock)]
    struct Alarm(Option<std::time::Instant>);
    static ALARM: Alarm = Alarm::from_state(AlarmState(None));
    let queue = Queue::default();
    let now = std::time::Instant::now();
    assert_eq!(with_await!(ALARM, |_| true, |_| 1, order = fifo), 1);
    assert_eq!(with_await!(ALARM, |_| true, |_| 1, deadline = |a| a.0, timeout = None), Ok(1));
    assert_eq!(with_await!((ALARM, queue), |_, _| true, |_, _| 1, deadline = now), Ok(1));
    assert_eq!(try_with!(ALARM, |ref a| a.0), Some(None));
    // A timeout whose type is left to inference is a `Duration`.
    assert_eq!(with_await!(queue, |_| true, |_| 1, timeout = Default::default()), Ok(1));
    let total = [Duration::ZERO; 2];
    assert_eq!(with_await!(queue, |_| true, |_| 1, timeout = total.iter().sum()), Ok(1));
}
