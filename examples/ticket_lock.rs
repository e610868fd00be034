//! A ticket lock whose waiters sleep, checked against a strongly fair resource with one flag.
//!
//! The faulty twin wakes one waiter, which need not be the one whose turn it is. A lock with no
//! tickets never loses a wake-up, but it can starve a waiter.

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
    #[terminates_if(always(eventually(|l| !l.is_held)))]
    fn lock(&self) {
        with_await!(self, |l| l.is_held = true);
    }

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

fn refining<L: Lock + 'static>(
    make: impl Fn() -> L + Send + Sync + 'static,
) -> Component<Box<dyn Lock>> {
    Component::new(move || Box::new(make()) as Box<dyn Lock>)
        .refines(|| Box::new(Specified::default()))
        .lease("lock", |lock, hold| {
            lock.lock();
            hold(());
            lock.unlock()
        })
}

fn component(wakes_one: bool) -> Component<Box<dyn Lock>> {
    refining(move || TicketLock { wakes_one, ..Default::default() })
}

fn main() -> std::process::ExitCode {
    twins::main(component)
}

#[test]
fn waking_every_waiter_refines_the_specification() {
    assert_eq!(component(false).max_scenarios(15).explore().scenarios(), 15);
}

#[test]
fn waking_one_waiter_leaves_a_free_lock_with_waiters() {
    let failure = component(true).try_explore().unwrap_err();
    assert!(failure.message().starts_with("deadlock"), "{failure}");
}

#[test]
fn a_lock_with_no_tickets_starves_a_waiter() {
    #[derive(Default)]
    struct FirstToLook {
        is_held: Mutex<bool>,
        freed: Condvar,
    }

    impl Lock for FirstToLook {
        fn lock(&self) {
            let is_held = self.is_held.lock().unwrap();
            *self.freed.wait_while(is_held, |is_held| *is_held).unwrap() = true;
        }

        fn unlock(&self) {
            *self.is_held.lock().unwrap() = false;
            self.freed.notify_one();
        }
    }

    let failure = refining(FirstToLook::default).max_scenarios(5).try_explore().unwrap_err();
    assert!(failure.message().starts_with("termination condition violated"), "{failure}");
}

#[test]
fn the_specifications_contracts_hold_in_every_environment() {
    relyguar_examples::assert_composes(
        Component::new(Specified::default)
            .lease("lock", |lock, hold| {
                lock.lock();
                hold(());
                lock.unlock()
            })
            .any_state(|lock| lock, || SpecifiedState { is_held: relyguar::choose([false, true]) }),
    );
}
