//! What a clause that names the result copies from the state.

use crate::{POST, report_of, stays_checked};
use relyguar::prelude::*;
use std::collections::{BTreeMap, HashMap};

/// It is not `Clone`, so a clause that compiles does not copy it.
#[derive(PartialEq)]
struct Sender(i32);

#[resource]
#[derive(Default)]
struct Jobs {
    hashed: HashMap<i32, Sender>,
    sorted: BTreeMap<i32, Sender>,
    order: Vec<Sender>,
}

#[test]
fn what_does_not_depend_on_the_result_is_evaluated_at_the_step() {
    #[ensures(jobs, |j, found| *found == j.hashed.contains_key(&id) && j.sorted.is_empty())]
    #[ensures(jobs, |j, found| *found == (j.hashed.get(&id) == Some(&Sender(0))))]
    #[ensures(jobs, |j, found| *found == j.hashed.values().any(|sender| sender.0 < id))]
    fn has(jobs: &Jobs, id: i32, lies: bool) -> bool {
        with!(jobs, |j| j.hashed.insert(id, Sender(0)).is_none() != lies)
    }
    assert!(stays_checked(POST, |_, n| has(&Jobs::default(), 1, n < 0)));
    let report = report_of(|| has(&Jobs::default(), 1, true));
    assert!(report.contains("j.hashed.contains_key(&id) = true"), "{report}");
}

#[test]
fn a_panic_at_the_step_only_counts_if_the_clause_gets_that_far() {
    #[ensures(jobs, |j, is_empty| *is_empty || j.order[0] == Sender(1))]
    fn is_empty(jobs: &Jobs, answer: bool) -> bool {
        with!(jobs, |ref _j| answer)
    }
    assert!(is_empty(&Jobs::default(), true));
    let report = report_of(|| is_empty(&Jobs::default(), false));
    assert!(report.starts_with(POST), "{report}");
    assert!(report.contains("index out of bounds"), "{report}");
}

#[test]
fn the_returned_id_can_be_looked_up_among_keys() {
    #[allow(deprecated)]
    #[ensures(jobs, |j, id| j.hashed.contains_key(&id.0) && j.sorted.contains_key(&id.1))]
    #[ensures(jobs, |j, id| new(j.order.iter().map(|job| job.0).collect::<Vec<_>>()).contains(&id.2))]
    fn add(jobs: &Jobs, ids: (i32, i32, i32)) -> (i32, i32, i32) {
        with!(jobs, |j| {
            j.hashed.insert(1, Sender(0));
            j.sorted.insert(1, Sender(0));
            j.order.push(Sender(1));
        });
        ids
    }
    stays_checked(POST, |_, n| add(&Jobs::default(), (n, 1, 1)));
    stays_checked(POST, |_, n| add(&Jobs::default(), (1, n, 1)));
    stays_checked(POST, |_, n| add(&Jobs::default(), (1, 1, n)));
}

#[test]
fn a_type_of_ones_own_with_contains_key_is_cloned_whole() {
    #[derive(Clone, Default)]
    struct Positive;
    impl Positive {
        fn contains_key(&self, key: i32) -> bool {
            key > 0
        }
    }
    #[resource]
    #[derive(Default)]
    struct Index(Positive);
    #[ensures(index, |i, key| i.0.contains_key(*key))]
    fn pick(index: &Index, key: i32) -> i32 {
        with!(index, |_| key)
    }
    stays_checked(POST, |_, n| pick(&Index::default(), n));
}

#[test]
fn a_key_that_is_named_through_the_state_copies_no_others() {
    #[derive(PartialEq, Eq, Hash)]
    struct Key(i32);
    #[resource]
    #[derive(Default)]
    struct Table {
        map: HashMap<Key, Sender>,
        last_id: i32,
    }
    #[ensures(table, |t, id| *id == t.last_id && t.map.contains_key(&Key(t.last_id)))]
    fn add(table: &Table, key: i32) -> i32 {
        with!(table, |t| {
            t.last_id += 1;
            t.map.insert(Key(key), Sender(0));
            t.last_id
        })
    }
    stays_checked(POST, |_, n| add(&Table::default(), n));
}
