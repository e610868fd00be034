//! A sorted list with hand-over-hand locking, checked against a resource that holds a set.
//!
//! Each link has a lock, and a thread takes the next before it lets go of the last. The faulty twin
//! lets go first, so the node that it is about to enter can be removed.

mod twins;

use relyguar::sync::{Mutex, MutexGuard};
use relyguar::{Component, prelude::*};
use std::collections::BTreeSet;
use std::sync::Arc;

trait Set: Send + Sync {
    fn insert(&self, key: u32) -> bool;
    fn remove(&self, key: u32) -> bool;
    fn contains(&self, key: u32) -> bool;
}

#[resource]
#[derive(Default)]
struct Specified {
    keys: BTreeSet<u32>,
}

impl Set for Specified {
    fn insert(&self, key: u32) -> bool {
        with!(self, |s| s.keys.insert(key))
    }

    fn remove(&self, key: u32) -> bool {
        with!(self, |s| s.keys.remove(&key))
    }

    fn contains(&self, key: u32) -> bool {
        with!(self, |ref s| s.keys.contains(&key))
    }
}

type Link = Option<Arc<Node>>;

struct Node {
    key: u32,
    next: Mutex<Link>,
}

#[derive(Default)]
struct List {
    head: Mutex<Link>,
    lets_go_early: bool,
}

impl List {
    /// Goes on from `link` to the one that leads to `key`, or would, and runs `act` with it locked.
    /// It recurses so that each frame keeps alive the node whose link the next one has locked.
    fn walk<R>(
        &self,
        link: &Mutex<Link>,
        before: &mut Option<MutexGuard<'_, Link>>,
        key: u32,
        act: impl FnOnce(&mut Link) -> R,
    ) -> R {
        if self.lets_go_early {
            *before = None;
        }
        let mut held = link.lock().unwrap();
        *before = None;
        match held.clone().filter(|node| node.key < key) {
            Some(node) => self.walk(&node.next, &mut Some(held), key, act),
            None => act(&mut held),
        }
    }

    fn at<R>(&self, key: u32, act: impl FnOnce(&mut Link) -> R) -> R {
        self.walk(&self.head, &mut None, key, act)
    }
}

fn leads_to(link: &Link, key: u32) -> bool {
    link.as_ref().is_some_and(|node| node.key == key)
}

impl Set for List {
    fn insert(&self, key: u32) -> bool {
        self.at(key, |link| {
            let is_new = !leads_to(link, key);
            if is_new {
                *link = Some(Arc::new(Node { key, next: Mutex::new(link.take()) }));
            }
            is_new
        })
    }

    fn remove(&self, key: u32) -> bool {
        self.at(key, |link| {
            let Some(node) = link.take_if(|node| node.key == key) else { return false };
            link.clone_from(&node.next.lock().unwrap());
            true
        })
    }

    fn contains(&self, key: u32) -> bool {
        self.at(key, |link| leads_to(link, key))
    }
}

fn component(lets_go_early: bool) -> Component<Box<dyn Set>> {
    Component::new(move || Box::new(List { lets_go_early, ..List::default() }) as Box<dyn Set>)
        .refines(|| Box::new(Specified::default()))
        .op_with("insert", [1, 2], |set, key| set.insert(key))
        .op_with("remove", [1, 2], |set, key| set.remove(key))
        .op_with("contains", [1, 2], |set, key| set.contains(key))
}

fn main() -> std::process::ExitCode {
    twins::main(component)
}

#[test]
fn hand_over_hand_locking_refines_the_specification() {
    assert_eq!(component(false).max_scenarios(60).explore().scenarios(), 60);
}

#[test]
fn letting_go_of_a_lock_early_does_not_refine_the_specification() {
    let failure = component(true).try_explore().unwrap_err();
    assert!(failure.message().starts_with("not linearizable"), "{failure}");
}
