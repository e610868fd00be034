//! Guards and clauses whose meaning would change, or that would not compile, if the macros copied a
//! part of what they name, or what it borrows.

// `forbid` also refuses an `allow` in generated code. On some compilers std's own `pin!` has one.
#![cfg_attr(snapshot_compiler, forbid(unreachable_code))]
#![cfg_attr(not(snapshot_compiler), deny(unreachable_code))]

use crate::{Cell, POST, poll, stays_checked};
use pollster::block_on;
use relyguar::prelude::*;
use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

/// A clone of it does not see later changes.
#[derive(Default)]
struct Gauge(AtomicI32);

impl Clone for Gauge {
    fn clone(&self) -> Self {
        Self(self.get().into())
    }
}

impl PartialEq<i32> for Gauge {
    fn eq(&self, value: &i32) -> bool {
        self.get() == *value
    }
}

impl Gauge {
    fn get(&self) -> i32 {
        self.0.load(Relaxed)
    }

    fn is_empty(&self) -> bool {
        self.get() == 0
    }
}

#[derive(Clone, Default)]
struct Config {
    name: String,
    limit: i32,
    gauge: Gauge,
}

fn config() -> &'static Config {
    Box::leak(Box::new(Config { name: "a".into(), limit: 1, gauge: Gauge::default() }))
}

fn is_a(name: &'static str) -> bool {
    name == "a"
}

#[derive(Clone, Copy)]
#[repr(C, packed)]
struct Header {
    kind: u8,
    length: i32,
}

const HEADER: Header = Header { kind: 0, length: 1 };

/// Asserts that `wait` is pending until `change` has run and `cell` has become 1.
#[track_caller]
fn waits_for_one(cell: &Cell, wait: impl Future, change: impl FnOnce()) {
    let mut wait = pin!(wait);
    assert!(poll(wait.as_mut()).is_pending());
    change();
    cell.add(1);
    assert!(poll(wait).is_ready());
    cell.add(-1);
}

#[test]
fn a_guard_passes_a_static_borrow_on() {
    #[guar(cell, |c| unchanged(c.value))]
    async fn declared(cell: &Cell, name: &'static str, shadowed: &str) {
        let shadowed = if shadowed.is_empty() { "a" } else { "b" };
        with_async!(cell, |c| c.value == 1 && is_a(name) && is_a(shadowed), |_| {}).await;
    }
    let cell = Cell::default();
    let name = "a";
    let config = config();
    waits_for_one(&cell, with_async!(cell, |c| c.value == 1 && is_a(name), |_| {}), || {});
    waits_for_one(&cell, with_async!(cell, |c| c.value == 1 && is_a(name.trim()), |_| {}), || {});
    waits_for_one(&cell, with_async!(cell, |c| c.value == 1 && is_a(&config.name), |_| {}), || {});
    waits_for_one(&cell, declared(&cell, name, ""), || {});
}

#[test]
fn a_guard_keeps_the_address_of_a_static_borrow() {
    struct Symbol(&'static str);
    impl Symbol {
        fn contains(&self, name: &'static str) -> bool {
            std::ptr::eq(self.0, name)
        }
    }
    impl PartialEq<&'static str> for Symbol {
        fn eq(&self, name: &&'static str) -> bool {
            self.contains(name)
        }
    }
    #[resource]
    struct Turn(Symbol);
    let names: [&'static str; 2] = [&config().name, &config().name];
    let turn = Turn::from_state(TurnState(Symbol(names[1])));
    let is_ready = names.map(|name| {
        [
            poll(pin!(with_async!(turn, |t| t.0.contains(name), |_| {}))).is_ready(),
            poll(pin!(with_async!(turn, |t| t.0 == name, |_| {}))).is_ready(),
        ]
    });
    assert_eq!(is_ready, [[false; 2], [true; 2]]);
}

impl Config {
    async fn by_static(&'static self, cell: &Cell) {
        with_async!(cell, |c| c.value == self.limit && !self.gauge.is_empty(), |_| self.limit)
            .await;
    }

    async fn by_arc(self: Arc<Self>, cell: &Cell) {
        with_async!(cell, |c| c.value == 1 && self.gauge == c.value, |_| {}).await;
    }
}

#[test]
fn a_guard_sees_changes_behind_a_shared_pointer() {
    let cell = Cell::default();
    let gauge = &config().gauge;
    let wait = with_async!(cell, |_| !gauge.is_empty(), |_| {});
    waits_for_one(&cell, wait, || gauge.0.store(1, Relaxed));
    let fixed = config();
    waits_for_one(&cell, fixed.by_static(&cell), || fixed.gauge.0.store(1, Relaxed));
    let shared = Arc::new(Config::default());
    waits_for_one(&cell, Arc::clone(&shared).by_arc(&cell), || shared.gauge.0.store(1, Relaxed));
}

#[test]
fn a_guard_owns_what_it_names_until_the_wait_ends() {
    struct Ticket(String, Arc<Gauge>);
    impl Drop for Ticket {
        fn drop(&mut self) {
            self.1.0.fetch_add(1, Relaxed);
        }
    }
    impl Ticket {
        fn redeem(self, cell: &Cell) -> impl Future<Output = ()> {
            with_async!(cell, |c| c.value == 1 && self.0 == "a", |_| {})
        }
    }
    let cell = Cell::default();
    let drops = Arc::new(Gauge::default());
    let wait = Ticket("a".into(), Arc::clone(&drops)).redeem(&cell);
    waits_for_one(&cell, wait, || assert_eq!(drops.get(), 0));
    let ticket = Ticket("a".into(), Arc::clone(&drops));
    let wait = with_async!(cell, |c| c.value == 1 && ticket.0 == "a", |_| {});
    waits_for_one(&cell, wait, || assert_eq!(drops.get(), 1));
    assert_eq!(drops.get(), 2);
}

#[test]
fn a_guard_moves_only_the_fields_that_it_names() {
    #[derive(PartialEq, PartialOrd)]
    struct Least(i32);
    struct Order {
        least: Least,
        most: i32,
        note: String,
    }
    impl Order {
        async fn jointly(self, a: &Cell, b: &Cell) -> String {
            with_async!((a, b), |a, b| Least(a.value) >= self.least && b.value == 0, |_, _| self
                .most)
            .await;
            self.note
        }

        fn split(self, cell: &Cell) -> (impl Future<Output = ()>, String) {
            (async move { with_async!(cell, |c| c.value == self.most, |_| {}).await }, self.note)
        }

        async fn after_a_move(self, cell: &Cell) -> String {
            let note = self.note;
            with_async!(cell, |c| c.value == self.most, |_| note).await
        }
    }
    let order = || Order { least: Least(1), most: 1, note: String::new() };
    let cell = Cell::default();
    let other = Cell::default();
    waits_for_one(&cell, order().jointly(&cell, &other), || {});
    waits_for_one(&cell, order().after_a_move(&cell), || {});
    waits_for_one(&cell, order().split(&cell).0, || {});
    let order = order();
    let cell = &cell;
    let wait = async move { with_async!(cell, |c| c.value == order.most, |_| {}).await };
    waits_for_one(cell, wait, || assert_eq!(order.note, ""));
}

impl Header {
    async fn wait(self, cell: &Cell) -> u8 {
        with_async!(cell, |c| c.value == self.length, |_| self.kind).await
    }
}

#[test]
fn a_guard_reads_unaligned_fields() {
    let cell = Cell::default();
    let header = HEADER;
    waits_for_one(&cell, header.wait(&cell), || {});
    waits_for_one(&cell, with_async!(cell, |c| c.value >= header.length, |_| {}), || {});
}

#[test]
fn the_type_of_a_guards_variable_may_be_inferred_later() {
    #[derive(Clone, Copy, PartialEq)]
    struct Id(i32);
    #[resource]
    struct Desk {
        serving: Id,
        waiting: Vec<Id>,
        name: String,
    }
    let desk =
        Desk::from_state(DeskState { serving: Id(1), waiting: vec![Id(1)], name: "a".into() });
    let by_field = |id| with_async!(desk, |d| d.serving == id, |_| {});
    let by_lookup = |id| with_async!(desk, |d| d.waiting.contains(&id), |_| {});
    let by_item = |id| with_async!(desk, |d| d.waiting.iter().all(|known| *known == id), |_| {});
    let by_str = |name| with_async!(desk, |d| d.name == name, |_| {});
    let by_string = |name| with_async!(desk, |d| d.name == name, |_| {});
    let by_call = |name| with_async!(desk, |_| is_a(name), |_| {});
    for (id, name, is_ready) in [(Id(1), "a", true), (Id(2), "b", false)] {
        assert_eq!(poll(pin!(by_field(id))).is_ready(), is_ready);
        assert_eq!(poll(pin!(by_lookup(id))).is_ready(), is_ready);
        assert_eq!(poll(pin!(by_item(id))).is_ready(), is_ready);
        assert_eq!(poll(pin!(by_str(name))).is_ready(), is_ready);
        assert_eq!(poll(pin!(by_string(name.to_owned()))).is_ready(), is_ready);
        assert_eq!(poll(pin!(by_call(name))).is_ready(), is_ready);
    }
}

#[test]
fn a_guard_looks_a_static_borrow_up_among_its_like() {
    #[resource]
    struct Names {
        list: Vec<&'static str>,
        map: HashMap<&'static str, i32>,
        last: Option<&'static str>,
    }
    let names =
        Names::from_state(NamesState { list: vec!["a"], map: [("a", 1)].into(), last: Some("a") });
    let is_ready = ["a", "b"].map(|name| {
        let wait = with_async!(
            names,
            |n| n.list.contains(&name)
                && n.map.contains_key(&name)
                && n.map[name] == 1
                && n.last == Some(name),
            |_| {}
        );
        poll(pin!(wait)).is_ready()
    });
    assert_eq!(is_ready, [true, false]);
}

#[test]
fn a_clause_reads_unaligned_fields() {
    #[ensures(cell, |c| c.value == i32::abs(owned.length) && c.value == borrowed.length.pow(2))]
    #[ensures(cell, |c, result| c.value == owned.length && matches!(borrowed.length, 1) && *result == owned.kind)]
    fn add(cell: &Cell, owned: Header, borrowed: &Header, n: i32) -> u8 {
        cell.add(n);
        0
    }
    #[terminates_if(cell, eventually(|c| Some(c.value) == Some(header.length)))]
    async fn wait(cell: &Cell, mut header: Header) {
        header.length += 1;
        with_async!(cell, |_| header.kind).await;
    }
    stays_checked(POST, |cell, n| add(cell, HEADER, &HEADER, n));
    let cell = Cell::default();
    waits_for_one(&cell, wait(&cell, HEADER), || {});
}

#[test]
fn a_clause_sees_changes_behind_a_shared_pointer() {
    #[derive(Clone)]
    struct Holder(Arc<Config>);
    impl Holder {
        #[ensures(cell, |c| self.0.gauge == c.value && c.value == shared.gauge.get())]
        #[ensures(cell, |c| holder.0.gauge == c.value)]
        async fn set(&self, cell: &Cell, shared: Arc<Config>, holder: Self, n: i32) {
            shared.gauge.0.store(1, Relaxed);
            cell.add(n);
        }
    }
    stays_checked(POST, |cell, n| {
        let holder = Holder(Arc::default());
        block_on(holder.set(cell, Arc::clone(&holder.0), holder.clone(), n));
    });
}

#[test]
fn a_clause_passes_on_what_a_borrowed_argument_lends() {
    struct Service(&'static Config);
    impl Service {
        #[ensures(cell, |c| c.value == 1 && is_a(&config.name) && is_a(self.0.name.as_str()))]
        #[ensures(cell, |_| std::ptr::eq(&config.limit, &self.0.limit))]
        async fn add(&self, cell: &Cell, config: &'static Config, n: i32) {
            cell.add(n);
        }
    }
    let config = config();
    stays_checked(POST, |cell, n| block_on(Service(config).add(cell, config, n)));
}

#[test]
fn a_clause_matches_fields_that_cannot_be_cloned() {
    enum Step {
        By(i32),
    }
    impl Step {
        fn max_value(&self) -> i32 {
            let Self::By(n) = self;
            *n
        }
    }
    struct Plan(Step);
    #[derive(Clone, Copy)]
    union Bits {
        signed: i32,
    }
    #[ensures(cell, |c| match plan.0 { Step::By(n) => c.value == n })]
    #[ensures(cell, |c| { let Step::By(n) = plan.0; c.value == n && n == plan.0.max_value() })]
    #[allow(clippy::undocumented_unsafe_blocks, reason = "it is the only field")]
    #[ensures(cell, |c| c.value == unsafe { bits.signed })]
    fn add(cell: &Cell, plan: &Plan, bits: Bits, n: i32) {
        cell.add(n);
    }
    stays_checked(POST, |cell, n| add(cell, &Plan(Step::By(1)), Bits { signed: 1 }, n));
}

#[test]
fn methods_of_ones_own_may_have_the_names_of_stds() {
    #[derive(Clone)]
    struct Ids(Vec<i32>);
    impl Ids {
        fn all(&self) -> &[i32] {
            &self.0
        }

        fn count(&self) -> &i32 {
            &self.0[0]
        }

        fn capacity(&self) -> &i32 {
            &self.0[0]
        }
    }
    struct Positive;
    impl Positive {
        fn contains_key(&self, key: i32) -> bool {
            key > 0
        }
    }
    struct Shared(Positive);
    #[resource]
    struct Index(Ids, Arc<Shared>);
    #[ensures(index, |i, id| i.0.all().contains(id) && id == i.0.count() && id == ids.capacity())]
    #[ensures(index, |i, id| i.1.0.contains_key(*id))]
    fn pick(index: &Index, ids: Ids, id: i32) -> i32 {
        with!(index, |_| id)
    }
    stays_checked(POST, |_, n| {
        let index = Index::from_state(IndexState(Ids(vec![1]), Arc::new(Shared(Positive))));
        pick(&index, Ids(vec![1]), n)
    });
}

#[test]
fn a_guard_tells_two_variables_of_one_name_apart() {
    macro_rules! between {
        ($cell:expr, $most:expr) => {{
            let limit = 1;
            with_async!($cell, |c| c.value >= limit && c.value < $most, |_| {})
        }};
    }
    let cell = Cell::default();
    let limit = 2;
    waits_for_one(&cell, between!(cell, limit), || {});
}

#[test]
fn what_is_configured_out_need_not_exist() {
    #[ensures(cell, |c| { #[cfg(false)] assert!(header.missing); c.value == header.length })]
    fn add(cell: &Cell, header: Header, n: i32) {
        cell.add(n);
    }
    stays_checked(POST, |cell, n| add(cell, HEADER, n));
    let cell = Cell::default();
    let wait = with_async!(
        cell,
        |c| {
            #[cfg(false)]
            assert!(c.value != missing);
            c.value == 1
        },
        |_| {}
    );
    waits_for_one(&cell, wait, || {});
}

#[test]
fn a_clause_uses_fields_without_moving_them() {
    struct Range(i32, i32);
    struct Rules<'a> {
        test: Box<dyn Fn(i32) -> bool + Sync>,
        range: Range,
        buffer: &'a mut [i32],
    }
    fn first(items: &[i32]) -> i32 {
        items[0]
    }
    #[ensures(cell, |c| (rules.test)(c.value) && c.value == first(rules.buffer))]
    #[ensures(cell, |c| c.value == Range { 0: 0, ..rules.range }.1 + rules.range.0)]
    fn add(cell: &Cell, rules: &Rules<'_>, n: i32) {
        cell.add(n);
    }
    let rules = Rules { test: Box::new(|n| n > 0), range: Range(0, 1), buffer: &mut [1] };
    stays_checked(POST, |cell, n| add(cell, &rules, n));
}

#[test]
fn a_clause_that_names_the_result_may_declare_items() {
    #[resource]
    #[derive(Default)]
    struct List(Vec<i32>);
    #[ensures(list, |l, length| { const ONE: i32 = 1; *length == 1 && l.0.contains(&ONE) })]
    fn push(list: &List, n: i32) -> usize {
        with!(list, |l| l.0.push(n));
        1
    }
    stays_checked(POST, |_, n| push(&List::default(), n));
}

#[test]
fn the_body_may_move_a_mutable_borrow_that_is_in_new() {
    #[ensures(cell, |c| c.value == new(*least))]
    fn add(cell: &Cell, least: &mut i32, n: i32) {
        let moved = least;
        cell.add(n * *moved);
    }
    #[allow(deprecated)]
    #[ensures(cell, |c| c.value == new(*least))]
    fn keep<'a>(cell: &Cell, least: &'a mut i32, kept: &mut Vec<&'a mut i32>, n: i32) {
        kept.push(least);
        cell.add(n);
    }
    stays_checked(POST, |cell, n| add(cell, &mut 1, n));
    stays_checked(POST, |cell, n| keep(cell, &mut 1, &mut Vec::new(), n));
}

#[test]
fn a_task_is_send_although_its_state_has_a_static_bound() {
    #[resource]
    struct Jobs<T: Send + 'static>(Vec<T>);

    impl<T: Send + 'static> Jobs<T> {
        #[guar(|j| j.0.len() <= old(j.0.len()) + 1)]
        async fn put(&self, job: T) {
            with_async!(self, |j| j.0.len() < 8, |j| j.0.push(job)).await;
        }

        #[terminates_if(always(eventually(|j| !j.0.is_empty())))]
        #[ensures(|j, job| job.is_some() == (old(j.0.len()) > 0))]
        async fn take(&self) -> Option<T> {
            with_async!(self, |j| j.0.pop()).await
        }
    }

    fn run<T>(task: impl Future<Output = T> + Send) -> T {
        block_on(task)
    }
    let [a, b] =
        [(); 2].map(|()| Jobs::<Box<dyn Fn() -> i32 + Send>>::from_state(JobsState(Vec::new())));
    let job = run(async {
        a.put(Box::new(|| 7)).await;
        with_async!((a, b), |a, _b| !a.0.is_empty(), |a, b| b.0.append(&mut a.0)).await;
        b.take().await
    });
    assert_eq!(job.unwrap()(), 7);
}
