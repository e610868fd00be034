//! A cache that computes each key once. If the computation panics, another caller takes over.

use relyguar::prelude::*;
use relyguar::thread;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Tells the callers apart, so that a contract can speak of one caller's claim.
type Asker = u32;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Entry {
    /// That caller is computing the value.
    ClaimedBy(Asker),
    Known(u64),
}

#[resource]
#[derive(Default)]
struct Cache {
    entries: BTreeMap<u32, Entry>,
}

/// The duty to compute a key. Dropped without a value, it lets the next caller try.
struct Claim<'a> {
    cache: &'a Cache,
    key: u32,
    value: Option<u64>,
}

impl Drop for Claim<'_> {
    #[requires(self.cache, |c| c.claimant(self.key).is_some())]
    fn drop(&mut self) {
        with!(self.cache, |c| match self.value {
            Some(value) => c.entries.insert(self.key, Entry::Known(value)),
            None => c.entries.remove(&self.key),
        });
    }
}

impl CacheState {
    fn claimant(&self, key: u32) -> Option<Asker> {
        match self.entries.get(&key)? {
            Entry::ClaimedBy(asker) => Some(*asker),
            Entry::Known(_) => None,
        }
    }

    fn has(&self, key: u32, entry: Entry) -> bool {
        self.entries.get(&key) == Some(&entry)
    }
}

impl Cache {
    /// It assumes that nobody else ends its claim, and changes no entry but its own claim.
    #[rely(|c| old(c.claimant(key)) != Some(asker) || unchanged(c.claimant(key)))]
    #[guar(|c| old(c.entries).iter().all(|(key, entry)| *entry == Entry::ClaimedBy(asker) || c.has(*key, *entry)))]
    #[terminates_if(eventually(always(|c| c.claimant(key).is_none())))]
    #[ensures(|c, value| new(c.entries.get(&key).copied()) == Some(Entry::Known(*value)))]
    fn get(&self, asker: Asker, key: u32, compute: impl FnOnce() -> u64) -> u64 {
        let entry = with_await!(self, |c| *c.entries.entry(key).or_insert(Entry::ClaimedBy(asker)));
        if let Entry::Known(value) = entry {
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
        let cache = &cache;
        let askers: Vec<_> =
            (0..threads).map(|asker| s.spawn(move || cache.get(asker, 7, compute))).collect();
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
        .op_with("get", [(1, 10), (1, 11), (2, 20)], |cache, (key, asker)| {
            cache.get(asker, key, || asker.into())
        })
        .max_scenarios(20)
        .explore();
}

#[test]
fn the_contracts_hold_in_every_environment() {
    use Entry::{ClaimedBy, Known};
    let entries = [ClaimedBy(1), ClaimedBy(2), Known(10), Known(20)];
    let any_cache = move || CacheState {
        entries: (0..relyguar::choose(0..=1)).map(|_| (7, relyguar::choose(entries))).collect(),
    };
    relyguar_examples::assert_composes(
        relyguar::Component::new(Cache::default)
            .op("first asker", |cache| cache.get(1, 7, || 10))
            .op("second asker", |cache| cache.get(2, 7, || 20))
            .any_state(|cache| cache, any_cache),
    );
}
