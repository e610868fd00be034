//! A component's constructor and destructor, and the threads that it leaves behind.

use crate::subjects::{Counter, counter};
use crate::{assert_snapshot, fails, passes};
use relyguar::sync::{Condvar, Mutex};
use relyguar::{Component, Explorer, prelude::*, thread};
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};

/// Its worker waits to be told to stop.
struct Service {
    stop: Arc<(Mutex<bool>, Condvar)>,
    worker: Option<thread::JoinHandle<()>>,
    shut_down: fn(&mut Self),
}

impl Service {
    fn tell(&mut self) {
        *self.stop.0.lock().unwrap() = true;
    }

    fn wake(&mut self) {
        self.tell();
        self.stop.1.notify_one();
    }

    fn join(&mut self) {
        _ = self.worker.take().unwrap().join();
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        (self.shut_down)(self);
    }
}

fn service(shut_down: fn(&mut Service)) -> Component<Service> {
    let start = move || {
        let stop = Arc::new((Mutex::new(false), Condvar::new()));
        let theirs = Arc::clone(&stop);
        let wait = move || drop(theirs.1.wait_while(theirs.0.lock().unwrap(), |stop| !*stop));
        Service { stop, worker: Some(thread::spawn(wait)), shut_down }
    };
    Component::new(start).op("is_stopped", |service| *service.stop.0.lock().unwrap())
}

#[test]
fn a_destructor_that_hangs_is_a_deadlock() {
    let correct = service(|service| {
        service.wake();
        service.join();
    });
    assert_eq!(correct.max_scenarios(3).explore().warnings().count(), 0);
    let never_wakes = |service: &mut Service| {
        service.tell();
        service.join();
    };
    assert_snapshot("hang_in_drop", &fails("deadlock", service(never_wakes)));
    fails("deadlock", service(never_wakes).contracts_only());
}

#[test]
fn a_constructor_that_hangs_is_a_deadlock() {
    let taking = |amount| {
        let new = move || {
            let counter = Counter::default();
            counter.add(1);
            counter.take(amount);
            counter
        };
        Component::new(new).op("add", |counter| counter.add(1)).op("get", Counter::get)
    };
    passes(taking(1));
    let failure = fails("deadlock", taking(2));
    assert!(failure.message().contains("constructor never returns"), "{failure}");
}

#[test]
fn a_thread_that_outlives_the_component_gets_a_warning_unless_that_is_allowed() {
    let warnings = |component: Component<Service>| {
        let report = component.max_scenarios(2).try_explore().unwrap();
        report.warnings().filter(|warning| warning.contains("still waiting at")).count()
    };
    assert_eq!(warnings(service(Service::tell)), 1);
    assert_eq!(warnings(service(Service::tell).explorer(Explorer::new().ignore_detached())), 0);
    assert_eq!(warnings(service(Service::wake)), 0);
}

#[resource]
#[derive(Default)]
struct Semaphore {
    free: u32,
    waiters: u32,
}

/// True wherever a program can drop it, but not once a blocked call has been unwound.
impl Drop for SemaphoreState {
    fn drop(&mut self) {
        assert_eq!(self.waiters, 0, "a call still waits");
    }
}

impl Semaphore {
    fn acquire(&self) {
        with!(self, |s| s.waiters += 1);
        with_await!(self, |s| s.free > 0, |s| {
            s.free -= 1;
            s.waiters -= 1;
        });
    }

    fn release(&self) {
        with!(self, |s| s.free += 1);
    }
}

fn semaphore(acquire: fn(&Semaphore)) -> Component<Semaphore> {
    Component::new(Semaphore::default).op("acquire", acquire).op("release", Semaphore::release)
}

#[test]
fn a_correct_assertion_in_drop_lets_a_correct_component_pass() {
    assert_eq!(passes(semaphore(Semaphore::acquire)).scenarios(), crate::SCENARIOS);
}

#[test]
fn two_correct_assertions_in_one_drop_let_a_correct_component_pass() {
    let acquire_both = |pair: &[Semaphore; 2]| {
        with!(pair[1], |s| s.waiters += 1);
        pair[0].acquire();
        with!(pair[1], |s| s.waiters -= 1);
    };
    let pair = Component::new(<[Semaphore; 2]>::default);
    passes(pair.op("acquire", acquire_both).op("release", |pair| pair[0].release()));
}

#[test]
fn a_correct_assertion_in_drop_does_not_hide_a_panic() {
    let panics_halfway = |semaphore: &Semaphore| {
        with!(semaphore, |s| s.waiters += 1);
        panic!("the real fault");
    };
    fails("the real fault", semaphore(panics_halfway));
}

#[test]
fn an_assertion_in_drop_still_finds_a_fault() {
    fails(
        "assertion `left == right` failed: a call still waits",
        semaphore(|semaphore| {
            with!(semaphore, |s| s.waiters += 1);
        }),
    );
}

#[test]
fn a_destructor_that_waits_for_the_calls_does_not_stop_the_search() {
    struct Draining(Semaphore);
    impl Drop for Draining {
        fn drop(&mut self) {
            let waiters = with_await!(self.0, |s| s.waiters == 0, |ref s| s.waiters);
            assert_eq!(waiters, 0);
        }
    }
    let component = Component::new(|| Draining(Semaphore::default()))
        .op("acquire", |draining| draining.0.acquire())
        .op("release", |draining| draining.0.release());
    passes(component);
}

#[test]
fn a_harmless_destructor_runs_even_if_calls_stay_blocked() {
    static LIVE: AtomicIsize = AtomicIsize::new(0);
    struct Counted(Counter);
    impl Drop for Counted {
        fn drop(&mut self) {
            LIVE.fetch_sub(1, SeqCst);
        }
    }
    let new = || {
        LIVE.fetch_add(1, SeqCst);
        Counted(Counter::default())
    };
    passes(Component::new(new).op("add", |c| c.0.add(1)).op("take", |c| c.0.take(1)));
    assert_eq!(LIVE.load(SeqCst), 0);
}

#[test]
fn the_string_that_an_abort_in_the_specification_printed_runs_every_scenario() {
    let replay = || Explorer::new().replay("v2:eid:0:86bb");
    let report = passes(semaphore(Semaphore::acquire).explorer(replay()));
    assert_eq!(report.scenarios(), crate::SCENARIOS);
    let racy = counter(Counter::add_in_two_steps).explorer(replay());
    assert!(racy.try_explore().is_err());
}
