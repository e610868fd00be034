//! What clauses and async guards keep of the variables that they name.

use crate::{Cell, POST, poll, report_of, stays_checked};
use pollster::block_on;
use relyguar::prelude::*;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

struct Job {
    cost: i32,
    owner: Owner,
    run: Box<dyn FnOnce() -> i32 + Send>,
}

struct Owner {
    name: String,
    live: AtomicI32,
}

fn job(n: i32) -> Job {
    Job { cost: 1, owner: Owner { name: "o".into(), live: 1.into() }, run: Box::new(move || n) }
}

#[test]
fn a_clause_copies_only_the_fields_that_it_names() {
    #[ensures(cell, |c| c.value == old(c.value) + job.cost && Some(job.owner.name) == Some("o".into()))]
    fn owned(cell: &Cell, job: Job) -> i32 {
        cell.add((job.run)())
    }
    #[ensures(cell, |c, result| c.value == job.cost && *result == job.owner.name.len())]
    fn not_sync(cell: &Cell, job: &Job, n: i32) -> usize {
        cell.add(n);
        job.owner.name.len()
    }
    #[ensures(cell, |c| matches!(job.cost, cost if cost == c.value))]
    async fn changed(cell: &Cell, job: &mut Job, n: i32) {
        job.cost = cell.add(n) + 5;
    }
    stays_checked(POST, |cell, n| owned(cell, job(n)));
    stays_checked(POST, |cell, n| not_sync(cell, &job(n), n));
    stays_checked(POST, |cell, n| block_on(changed(cell, &mut job(n), n)));
    let report = report_of(|| owned(&Cell::default(), job(2)));
    assert!(report.contains("job.cost = 1"), "{report}");
    assert!(report.contains("job.owner.name = \"o\""), "{report}");
}

#[test]
fn the_rest_of_an_argument_is_not_cloned() {
    struct Huge;
    impl Clone for Huge {
        fn clone(&self) -> Self {
            panic!("cloned")
        }
    }
    #[derive(Clone)]
    struct Request(i32, Huge);
    #[ensures(cell, |c| c.value == request.0 && c.value + request.0 == 2)]
    fn add(cell: &Cell, request: Request, n: i32) -> Huge {
        cell.add(n);
        request.1
    }
    stays_checked(POST, |cell, n| add(cell, Request(1, Huge), n));
}

#[test]
fn a_field_that_cannot_be_cloned_is_read_through_its_argument() {
    #[derive(Clone, Copy)]
    #[repr(C, packed)]
    struct Header(u8, i32);
    #[ensures(cell, |c| c.value == owner.live.load(Relaxed) && c.value == shared.live.load(Relaxed))]
    #[ensures(cell, |c| c.value == { header.1 } && i64::from(c.value) == header.1 as i64)]
    fn add(cell: &Cell, owner: &Owner, shared: Arc<Owner>, header: Header, n: i32) {
        cell.add(n);
    }
    stays_checked(POST, |cell, n| add(cell, &job(n).owner, job(n).owner.into(), Header(0, 1), n));
}

#[test]
fn an_async_clause_owns_a_copy_of_each_borrow() {
    #[requires(!name.is_empty())]
    #[rely(cell, |c| c.value >= old(c.value) && name == "a" && path.ends_with(name))]
    #[terminates_if(cell, eventually(|c| wanted.contains(&c.value) && Some(name) == Some("a")))]
    #[ensures(cell, |_, result| *result == *limit && format!("{name}!") == "a!")]
    async fn wait(cell: &Cell, name: &str, wanted: &[i32], path: &Path, limit: &i32) -> i32 {
        with_async!(cell, |ref c| c.value).await
    }
    let value = stays_checked("rely violated", |cell, n| {
        let name = String::from("a");
        let wanted = vec![1];
        let mut waiting = pin!(wait(cell, &name, &wanted, Path::new("b/a"), &wanted[0]));
        assert!(poll(waiting.as_mut()).is_pending());
        cell.add(n);
        block_on(waiting)
    });
    assert_eq!(value, 1);
}

#[test]
fn an_async_clause_may_name_an_optional_borrow() {
    #[ensures(cell, |c| c.value == 1 && name == Some("a") && name.is_some_and(|name| name.len() == 1))]
    async fn add(cell: &Cell, name: Option<&str>, n: i32) -> i32 {
        cell.add(n)
    }
    stays_checked(POST, |cell, n| block_on(add(cell, Some(&String::from("a")), n)));
}

#[test]
fn a_leaked_future_reads_its_own_copies() {
    #[rely(cell, |_| key == "key")]
    async fn wait(cell: &Cell, key: &str) {
        with_async!(cell, |c| key != "key" || c.value < 0, |_| {}).await;
    }
    let cell = Cell::default();
    let mut key = String::from("key");
    let mut leaked = std::mem::ManuallyDrop::new(Box::pin(wait(&cell, &key)));
    assert!(poll(leaked.as_mut()).is_pending());
    key.make_ascii_uppercase();
    assert_eq!(cell.add(1), 1);
}

/// It is not `Sync`.
struct Receiver<'a> {
    cell: &'a Cell,
    seen: i32,
    name: String,
    polls: std::cell::Cell<u32>,
}

impl Receiver<'_> {
    async fn changed(&mut self, key: &str, other: &Cell) -> i32 {
        let cell = self.cell;
        with_async!(cell, |c| c.value > self.seen && self.name == key, |c| self.seen = c.value)
            .await;
        self.polls.set(1);
        let both = with_async!(
            (self.cell, other),
            |a, _| matches!(a.value, v if v == self.seen) && key.len() == 1,
            |a, b| { a.value + b.value }
        );
        both.await
    }
}

#[test]
fn an_async_guard_reads_fields_of_self_and_borrowed_arguments() {
    let cell = Cell::default();
    let other = Cell::default();
    let mut receiver = Receiver { cell: &cell, seen: 1, name: "a".into(), polls: 0.into() };
    {
        let key = String::from("a");
        let mut changed = pin!(receiver.changed(&key, &other));
        cell.add(1);
        assert!(poll(changed.as_mut()).is_pending());
        cell.add(1);
        assert_eq!(poll(changed), 2.into());
    }
    assert_eq!(receiver.seen, 2);
    assert_eq!(receiver.polls.get(), 1);
}

#[test]
fn an_async_guard_leaves_self_to_the_code_around_it() {
    #[guar(receiver.cell, |c| c.value >= old(c.value))]
    async fn twice(receiver: &mut Receiver<'_>) {
        for _ in 0..2 {
            let cell = receiver.cell;
            async { with_async!(cell, |c| c.value >= receiver.seen, |c| c.value += 1).await }.await;
            receiver.seen += 1;
        }
    }
    let cell = Cell::default();
    let mut receiver = Receiver { cell: &cell, seen: 0, name: String::new(), polls: 0.into() };
    assert!(poll(pin!(twice(&mut receiver))).is_ready());
    assert_eq!(cell.add(0), 2);
}

#[test]
fn an_async_guard_keeps_a_static_borrow_whose_address_it_uses() {
    #[resource]
    struct Turn(&'static u8);
    static PLAYERS: [u8; 2] = [0; 2];
    let turn = Turn::from_state(TurnState(&PLAYERS[1]));
    let is_ready = PLAYERS.each_ref().map(|player| {
        poll(pin!(with_async!(turn, |t| std::ptr::eq(t.0, player), |_| {}))).is_ready()
    });
    assert_eq!(is_ready, [false, true]);
}

#[test]
fn an_async_guard_still_moves_what_cannot_be_cloned() {
    struct Test(Box<dyn Fn(i32) -> bool + Send + Sync>, String);
    impl Test {
        async fn wait(self, cell: &Cell) -> String {
            with_async!(cell, |c| (self.0)(c.value), |_| self.1).await
        }
    }
    fn is_small<T: PartialOrd + From<u8>>(value: T) -> bool {
        value < T::from(2)
    }
    let cell = Cell::default();
    let owner = Arc::new(job(0).owner);
    let alone = AtomicI32::new(1);
    let mut first = pin!(Test(Box::new(|value| value == 1), "kept".into()).wait(&cell));
    let mut second = pin!(with_async!(
        cell,
        |c| c.value == owner.live.load(Relaxed)
            && c.value == alone.load(Relaxed)
            && Some(c.value).is_some_and(is_small),
        |_| 2
    ));
    assert!(poll(first.as_mut()).is_pending());
    assert!(poll(second.as_mut()).is_pending());
    cell.add(1);
    assert_eq!(block_on(first), "kept".to_owned());
    assert_eq!(block_on(second), 2);
}

impl Receiver<'_> {
    #[ensures(self.cell, |c, result| new(self.seen) == *result && self.seen == 0 && c.value == 1)]
    fn update(&mut self, n: i32) -> i32 {
        self.seen = n;
        self.cell.add(1)
    }

    #[ensures(self.cell, |c| new(self.seen) == c.value && new(log.len()) == log.len() + 1)]
    async fn update_async(&mut self, log: &mut Vec<i32>, n: i32) {
        log.push(n);
        self.seen = n;
        with_async!(self.cell, |_| self.name.is_empty(), |c| c.value = 1).await;
    }

    #[ensures(self.cell, |_| new(self.polls.get()) == self.polls.get() + 1)]
    fn count(&self, n: i32) -> &str {
        self.polls.set(n.max(0).unsigned_abs());
        &self.name
    }
}

#[test]
fn new_reads_a_field_of_self_at_the_return() {
    fn receiver(cell: &Cell) -> Receiver<'_> {
        Receiver { cell, seen: 0, name: String::new(), polls: 0.into() }
    }
    stays_checked(POST, |cell, n| receiver(cell).update(n));
    stays_checked(POST, |cell, n| block_on(receiver(cell).update_async(&mut Vec::new(), n)));
    stays_checked(POST, |cell, n| receiver(cell).count(n).len());
    let report = report_of(|| receiver(&Cell::default()).update(7));
    assert!(report.contains("new(self.seen) = 7"), "{report}");
    assert!(report.contains(" self.seen = 0"), "{report}");
}

#[test]
fn an_async_guard_may_name_a_variable_whose_type_is_inferred_later() {
    let cell = Cell::default();
    let wait = |least| with_async!(cell, |c| c.value >= least, |ref c| c.value);
    let wanted = "0".parse().unwrap();
    assert_eq!(block_on(with_async!(cell, |c| c.value == wanted, |ref c| c.value)), 0);
    assert_eq!(block_on(wait(0)), 0);
}

#[resource]
#[derive(Default)]
struct Names {
    held: std::collections::HashSet<String>,
    jobs: Vec<Owner>,
    count: usize,
}

impl NamesState {
    fn holds(&self, name: &str) -> bool {
        self.held.contains(name)
    }
}

/// Asserts that `wait` is pending until the name "a" is held.
#[track_caller]
fn waits_for_a(names: &Names, wait: impl Future + Send) {
    let mut wait = pin!(wait);
    assert!(poll(wait.as_mut()).is_pending());
    with!(names, |n| {
        n.held.insert("a".into());
        n.jobs.push(Owner { name: "a".into(), live: 0.into() });
        n.count = 1;
    });
    assert!(poll(wait).is_ready());
    with!(names, |n| *n = NamesState::default());
}

#[test]
fn an_async_guard_looks_at_any_borrow_of_plain_data() {
    #[derive(Clone, Copy, PartialEq)]
    struct Count(usize);
    struct Client<'a>(String, Count, &'a Names);
    impl Client<'_> {
        async fn wait(&self) {
            with_async!(self.2, |n| n.held.contains(&self.0) && Count(n.count) == self.1, |_| {})
                .await;
        }
    }
    let names = Names::default();
    let owned = String::from("a");
    let counts = vec![1];
    let name = owned.as_str();
    let counts = counts.as_slice();
    waits_for_a(&names, with_async!(names, |n| n.held.contains(name), |_| {}));
    waits_for_a(&names, with_async!(names, |n| n.held.contains(name.trim()), |_| {}));
    waits_for_a(&names, with_async!(names, |n| n.jobs.iter().any(|job| job.name == name), |_| {}));
    waits_for_a(
        &names,
        with_async!(names, |n| counts.contains(&n.count) && n.count == counts[0], |_| {}),
    );
    waits_for_a(&names, Client(owned.clone(), Count(1), &names).wait());
}

#[test]
fn an_async_guard_passes_on_a_borrow_that_contracts_have_seen_declared() {
    #[derive(Clone)]
    struct Filter(String);
    impl Filter {
        fn accepts(&self, names: &NamesState) -> bool {
            names.holds(&self.0)
        }

        #[requires(!name.is_empty())]
        async fn wait(&self, names: &Names, name: &str, owner: &Owner) -> usize {
            with_async!(
                names,
                |n| self.accepts(n) && n.holds(name) && !n.holds(&format!("{name}!")),
                |_| {}
            )
            .await;
            with_async!((names, Cell::default()), |n, _| n.holds(&owner.name), |_, _| name.len())
                .await
        }
    }
    #[relyguar::contracts]
    trait Wait {
        async fn wait_for(&self, name: &str);
    }
    #[relyguar::contracts]
    impl Wait for Names {
        async fn wait_for(&self, name: &str) {
            with_async!(self, |n| n.holds(name), |_| {}).await;
        }
    }
    let names = Names::default();
    let owner = Owner { name: "a".into(), live: 0.into() };
    waits_for_a(&names, Filter("a".into()).wait(&names, &owner.name, &owner));
    waits_for_a(&names, names.wait_for(&owner.name));
}

#[test]
fn an_async_clause_reads_a_number_behind_a_borrowed_field() {
    struct Limits(i32);
    struct Client<'a>(&'a Limits);
    impl Client<'_> {
        #[ensures(cell, |c| c.value == self.0.0)]
        async fn add(&self, cell: &Cell, n: i32) {
            cell.add(n);
        }
    }
    stays_checked(POST, |cell, n| block_on(Client(&Limits(1)).add(cell, n)));
}

#[test]
fn a_clause_names_a_mutable_borrow_both_whole_and_in_part() {
    #[derive(Clone, PartialEq)]
    struct Pair(i32, i32);
    #[ensures(cell, |c| *pair == Pair(1, 0) && c.value == pair.0)]
    fn add(cell: &Cell, pair: &mut Pair, n: i32) {
        pair.0 = cell.add(n) + 5;
    }
    stays_checked(POST, |cell, n| add(cell, &mut Pair(1, 0), n));
}
