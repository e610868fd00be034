//! A cache that computes each key once. If the computation panics, another caller takes over.

use relyguar::prelude::*;
use relyguar::thread;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

#[resource]
#[derive(Default)]
struct Cache {
    /// `None` while someone computes the value.
    entries: BTreeMap<u32, Option<u64>>,
}

/// The duty to compute a key. Dropped without a value, it lets the next caller try.
struct Claim<'a> {
    cache: &'a Cache,
    key: u32,
    value: Option<u64>,
}

impl Drop for Claim<'_> {
    #[requires(self.cache, |c| c.entries.get(&self.key) == Some(&None))]
    fn drop(&mut self) {
        with!(self.cache, |c| match self.value {
            Some(value) => c.entries.insert(self.key, Some(value)),
            None => c.entries.remove(&self.key),
        });
    }
}

impl CacheState {
    fn known(&self, key: u32) -> Option<u64> {
        self.entries.get(&key).copied().flatten()
    }
}

impl Cache {
    #[guar(|c| old(c.known(key)).is_none() || unchanged(c.known(key)))]
    #[terminates_if(eventually(always(|c| c.entries.get(&key) != Some(&None))))]
    #[ensures(|c, value| new(c.known(key)) == Some(*value))]
    fn get(&self, key: u32, compute: impl FnOnce() -> u64) -> u64 {
        if let Some(value) = with_await!(self, |c| *c.entries.entry(key).or_default()) {
            return value;
        }
        let mut claim = Claim { cache: self, key, value: None };
        *claim.value.insert(compute())
    }
}

/// Several threads ask for one key, and the first `failures` computations panic. Returns the
/// values that they got, and the number of computations.
fn ask_together(threads: u32, failures: u32) -> (Vec<u64>, u32) {
    let (cache, computations) = (Cache::default(), AtomicU32::new(0));
    let compute = || {
        assert!(computations.fetch_add(1, Relaxed) >= failures, "the computation failed");
        42
    };
    let values = thread::scope(|s| {
        let askers: Vec<_> = (0..threads).map(|_| s.spawn(|| cache.get(7, compute))).collect();
        askers.into_iter().filter_map(|asker| asker.join().ok()).collect()
    });
    (values, computations.into_inner())
}

fn main() {
    let (values, computations) = ask_together(4, 0);
    println!("{values:?} from {computations} computation");
}

#[test]
fn a_key_is_computed_once_more_than_it_fails() {
    relyguar_examples::assert_proved(|| assert_eq!(ask_together(3, 0), (vec![42; 3], 1)));
    relyguar_examples::assert_proved(|| assert_eq!(ask_together(3, 1), (vec![42; 2], 2)));
    relyguar_examples::bounded(|| assert_eq!(ask_together(8, 2), (vec![42; 6], 3)));
}

#[test]
fn all_who_ask_for_a_key_get_the_first_value() {
    relyguar::Component::new(Cache::default)
        .op_with("get", [(1, 10), (1, 11), (2, 20)], |cache, (key, value)| cache.get(key, || value))
        .max_scenarios(20)
        .explore();
}

/// An entry does not say whose claim it is, so no `rely` can say that nobody else ends that claim. The
/// example `keyed_lock` has such a contract.
#[test]
fn only_the_caller_that_computes_rests_on_more_than_its_contract_says() {
    let getting = |entries: &'static [Option<Option<u64>>]| {
        let any_entry = move || relyguar::choose(entries.iter().copied()).map(|entry| (1, entry));
        relyguar::Component::new(Cache::default).op("get", |cache| cache.get(1, || 10)).any_state(
            |cache| cache,
            move || CacheState { entries: any_entry().into_iter().collect() },
        )
    };
    relyguar_examples::assert_composes(getting(&[Some(None), Some(Some(10)), Some(Some(11))]));
    let failure = getting(&[None, Some(None)]).try_explore().unwrap_err();
    assert!(failure.message().starts_with("precondition violated"), "{failure}");
}
