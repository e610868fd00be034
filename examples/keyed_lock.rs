//! A lock for each key. With one `Condvar`, `notify_one` could wake the waiter for another key;
//! here freeing a key wakes a waiter for that key.

use relyguar::prelude::*;
use relyguar::thread;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

#[resource]
#[derive(Default)]
struct Keys {
    held: BTreeSet<String>,
}

struct Locked<'a> {
    keys: &'a Keys,
    key: String,
}

impl Keys {
    #[terminates_if(always(eventually(|k| !k.held.contains(key))))]
    #[ensures(|k| !old(k.held.contains(key)) && k.held.contains(key))]
    fn lock(&self, key: &str) -> Locked<'_> {
        with_await!(self, |k| k.held.insert(key.to_owned()));
        Locked { keys: self, key: key.to_owned() }
    }
}

impl Drop for Locked<'_> {
    #[requires(self.keys, |k| k.held.contains(&self.key))]
    #[guar(self.keys, |k| k.held.len() + 1 >= old(k.held.len()))]
    fn drop(&mut self) {
        with!(self.keys, |k| k.held.remove(&self.key));
    }
}

/// One thread for each entry of `wanted` counts under that key. Returns the two counts.
fn count_under_keys(wanted: &[usize], rounds: u32) -> [u32; 2] {
    let (keys, counts) = (&Keys::default(), [0, 0].map(AtomicU32::new));
    thread::scope(|s| {
        for &index in wanted {
            let count = &counts[index];
            s.spawn(move || {
                for _ in 0..rounds {
                    let _locked = keys.lock(["apples", "pears"][index]);
                    // Without the lock this would lose updates.
                    let seen = count.load(Relaxed);
                    thread::yield_now();
                    count.store(seen + 1, Relaxed);
                }
            });
        }
    });
    counts.map(AtomicU32::into_inner)
}

fn main() {
    println!("apples and pears: {:?}", count_under_keys(&[0, 1, 0, 1, 0], 100));
}

#[test]
fn each_key_excludes_only_its_own_users() {
    relyguar_examples::assert_proved(|| assert_eq!(count_under_keys(&[0, 1, 0], 1), [2, 1]));
    relyguar_examples::bounded(|| assert_eq!(count_under_keys(&[0, 1, 0, 1, 0], 200), [600, 400]));
}

#[cfg(test)]
fn users(lock: for<'a> fn(&'a Keys, &str) -> Locked<'a>) -> relyguar::Component<Keys> {
    relyguar::Component::new(Keys::default).lease_with(
        "lock",
        ["apples", "pears"],
        move |keys, key, hold| {
            let _locked = lock(keys, key);
            hold(())
        },
    )
}

#[test]
fn locking_and_unlocking_are_atomic() {
    users(Keys::lock).max_scenarios(15).explore();
}

#[test]
fn waiting_for_a_key_and_then_taking_it_lets_two_threads_in() {
    fn lock_in_two_blocks<'a>(keys: &'a Keys, key: &str) -> Locked<'a> {
        with_await!(keys, |k| !k.held.contains(key), |ref _k| {});
        with!(keys, |k| k.held.insert(key.to_owned()));
        Locked { keys, key: key.to_owned() }
    }
    let failure = users(lock_in_two_blocks).try_explore().unwrap_err();
    // The second thread to unlock finds the key free.
    assert!(failure.message().starts_with("precondition violated"), "{failure}");
}
