//! A ticket lock whose waiters sleep, checked against a resource with one flag.
//!
//! The faulty twin wakes one waiter, which need not be the one whose turn it is.

mod twins;

use relyguar::sync::atomic::{AtomicU32, Ordering::SeqCst};
use relyguar::sync::{Condvar, Mutex};
use relyguar::{Component, prelude::*};

trait Lock: Send + Sync {
    fn lock(&self);
    fn unlock(&self);
}

#[resource]
#[derive(Default)]
struct Specified {
    is_held: bool,
}

impl Lock for Specified {
    fn lock(&self) {
        with_await!(self, |l| !l.is_held, |l| l.is_held = true);
    }

    /// The implementation may do anything in a scenario that unlocks a free lock.
    #[requires(|l| l.is_held)]
    fn unlock(&self) {
        with!(self, |l| l.is_held = false);
    }
}

#[derive(Default)]
struct TicketLock {
    next: AtomicU32,
    serving: Mutex<u32>,
    advanced: Condvar,
    wakes_one: bool,
}

impl Lock for TicketLock {
    fn lock(&self) {
        let ticket = self.next.fetch_add(1, SeqCst);
        let serving = self.serving.lock().unwrap();
        drop(self.advanced.wait_while(serving, |serving| *serving != ticket).unwrap());
    }

    fn unlock(&self) {
        let mut serving = self.serving.lock().unwrap();
        *serving = serving.wrapping_add(1);
        if self.wakes_one { self.advanced.notify_one() } else { self.advanced.notify_all() }
    }
}

fn component(wakes_one: bool) -> Component<Box<dyn Lock>> {
    Component::new(move || {
        Box::new(TicketLock { wakes_one, ..Default::default() }) as Box<dyn Lock>
    })
    .refines(|| Box::new(Specified::default()))
    .op("lock", |lock| lock.lock())
    .op("unlock", |lock| lock.unlock())
}

fn main() -> std::process::ExitCode {
    twins::main(component)
}

#[test]
fn waking_every_waiter_refines_the_specification() {
    assert_eq!(component(false).max_scenarios(40).explore().scenarios(), 40);
}

#[test]
fn waking_one_waiter_leaves_a_free_lock_with_waiters() {
    let failure = component(true).try_explore().unwrap_err();
    assert!(failure.message().starts_with("deadlock"), "{failure}");
}
