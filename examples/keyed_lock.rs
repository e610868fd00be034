//! A lock for each key. With one `Condvar`, `notify_one` could wake the waiter for another key;
//! here freeing a key wakes a waiter for that key.

use relyguar::prelude::*;
use relyguar::thread;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

#[resource]
#[derive(Default)]
struct Keys {
    /// Each key that is held, with its holder's ticket. Contracts name a holder by that.
    held: BTreeMap<String, u64>,
    tickets: u64,
}

struct Locked<'a> {
    keys: &'a Keys,
    key: String,
    ticket: u64,
}

impl KeysState {
    fn take(&mut self, key: &str) -> u64 {
        self.tickets += 1;
        self.held.insert(key.to_owned(), self.tickets);
        self.tickets
    }

    fn is_held_by(&self, key: &str, ticket: u64) -> bool {
        self.held.get(key) == Some(&ticket)
    }
}

impl Keys {
    #[terminates_if(always(eventually(|k| !k.held.contains_key(key))))]
    #[guar(|k| old(k.held).iter().all(|(held, ticket)| k.is_held_by(held, *ticket)))]
    #[ensures(|k| !old(k.held.contains_key(key)) && k.held.contains_key(key))]
    fn lock(&self, key: &str) -> Locked<'_> {
        let ticket = with_await!(self, |k| k.take(key));
        Locked { keys: self, key: key.to_owned(), ticket }
    }
}

impl Drop for Locked<'_> {
    /// "The key stays held" would be no true `rely`: between this block and the return, another
    /// thread may take the key and free it again. That thread has another ticket.
    #[requires(self.keys, |k| k.is_held_by(&self.key, self.ticket))]
    #[rely(self.keys, |k| k.is_held_by(&self.key, self.ticket) >= old(k.is_held_by(&self.key, self.ticket)))]
    #[guar(self.keys, |k| old(k.held).iter().all(|(key, ticket)| *key == self.key || k.is_held_by(key, *ticket)))]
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
    assert_eq!(users(Keys::lock).max_scenarios(15).explore().exclusive().count(), 0);
}

#[test]
fn waiting_for_a_key_and_then_taking_it_lets_two_threads_in() {
    fn lock_in_two_blocks<'a>(keys: &'a Keys, key: &str) -> Locked<'a> {
        with_await!(keys, |k| !k.held.contains_key(key), |ref _k| {});
        let ticket = with!(keys, |k| k.take(key));
        Locked { keys, key: key.to_owned(), ticket }
    }
    let failure = users(lock_in_two_blocks).try_explore().unwrap_err();
    // One thread takes the key while the other is about to unlock it.
    assert!(failure.message().starts_with("rely violated"), "{failure}");
}

#[test]
fn the_contracts_hold_in_every_environment() {
    let any_holder =
        |key: &str| Some((key.to_owned(), relyguar::choose([None, Some(1), Some(2)])?));
    let any_keys = move || KeysState {
        held: ["apples", "pears"].into_iter().filter_map(any_holder).collect(),
        tickets: 1,
    };
    relyguar_examples::assert_composes(users(Keys::lock).any_state(|keys| keys, any_keys));
}
