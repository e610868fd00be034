//! Replay strings of version 2. They must never be changed, and each must go on reproducing its
//! failure, whatever the settings of the explorer that is given it.

use crate::replay_v1::assert_replays;
use crate::{Cell, HOUR, beside, when_idle};
use relyguar::prelude::*;
use relyguar::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use relyguar::sync::{Condvar, Mutex};
use relyguar::{Explorer, choose, task, thread, time::Instant};

fn choice_and_atomics() {
    let count = AtomicU32::new(0);
    let amount = choose([0, 0, 2]);
    beside(|| _ = count.fetch_add(amount, SeqCst), || count.store(count.load(SeqCst), SeqCst));
    assert!(count.into_inner() == amount, "fails");
}

fn shared_clock() {
    let start = Instant::now();
    beside(|| thread::sleep(HOUR), || assert!(start.elapsed() < HOUR, "fails"));
}

fn tie_of_a_sleep_and_a_timeout() {
    let cell = Cell::default();
    let waited = beside(
        || {
            thread::sleep(HOUR);
            with!(cell, |c| c.value = 1);
        },
        || with_await!(cell, |c| c.value == 1, |ref _c| {}, timeout = HOUR),
    );
    assert!(waited.is_err(), "fails");
}

fn time_passes_during_polling() {
    let flag = AtomicBool::new(false);
    beside(
        || {
            thread::sleep(HOUR);
            flag.store(true, SeqCst);
        },
        || while !flag.load(SeqCst) {},
    );
    panic!("fails");
}

fn taken_resource() {
    let cell = Cell::default();
    let got = beside(|| with!(cell, |c| c.value = 1), || try_with!(cell, |ref _c| {}));
    assert!(got.is_some(), "fails");
}

fn spurious_wake_up() {
    let mutex = Mutex::new(());
    let changed = Condvar::new();
    assert!(changed.wait_timeout(mutex.lock().unwrap(), HOUR).unwrap().1.timed_out(), "fails");
}

fn timeout_at_the_first_poll() {
    let cell = Cell::default();
    let wait = with_async!(cell, |c| c.value == 1, |ref _c| {}, timeout = HOUR);
    let write = async { with!(cell, |c| c.value = 1) };
    assert!(task::block_on(async { tokio::join!(biased; wait, write).0.is_ok() }), "fails");
}

fn late_end_of_a_thread() {
    let worker = thread::spawn(|| {});
    thread::spawn(|| panic!("ignored"));
    assert!(worker.is_finished(), "fails");
}

fn call_and_return() {
    #[rely(cell, |c| unchanged(c.value))]
    fn get(cell: &Cell) -> u32 {
        with!(cell, |ref c| c.value)
    }
    #[ensures(cell, |c| c.value == 0)]
    fn stepless(cell: &Cell) {}
    let cell = Cell::default();
    let other = Cell::default();
    let call_both = || {
        get(&other);
        stepless(&cell);
    };
    beside(call_both, || with!(cell, |c| c.value = 1));
}

fn clause_reads_an_atomic() {
    #[requires(cell, |_| is_open.load(SeqCst))]
    #[ensures(cell, |_| new(is_open.load(SeqCst)))]
    fn record(cell: &Cell, is_open: &AtomicBool) {
        with!(cell, |c| c.value += 1);
    }
    let cell = Cell::default();
    let is_open = AtomicBool::new(true);
    beside(|| record(&cell, &is_open), || is_open.store(false, SeqCst));
}

fn order_of_addresses() {
    let a = Cell::default();
    let b = Cell::default();
    let taken = beside(
        || with!((a, b), |a, b| a.value = b.value),
        || with!(b, |_b| try_with!(a, |_a| {}).is_none()),
    );
    assert!(!taken, "fails");
}

fn choice_of_a_waiter() {
    let mutex = Mutex::new(0);
    let changed = Condvar::new();
    let wait = |number| {
        let mut state = mutex.lock().unwrap();
        *state += 1;
        let position = *state;
        let state = changed.wait_while(state, |state| *state < 10).unwrap();
        assert!((number, position, *state) != (2, 2, 12), "fails");
        changed.notify_all();
    };
    thread::scope(|s| {
        s.spawn(|| wait(1));
        s.spawn(|| wait(2));
        *mutex.lock().unwrap() += 10;
        changed.notify_one();
    });
}

fn weak_exchange() {
    let count = AtomicU32::new(0);
    assert!(count.compare_exchange_weak(0, 1, SeqCst, SeqCst).is_ok(), "fails");
}

fn overtaken_for_ever() {
    #[terminates_if(cell, true)]
    fn add(cell: &Cell) {
        loop {
            let seen = with!(cell, |ref c| c.value);
            if with!(cell, |c| c.value == seen) {
                return;
            }
        }
    }
    let cell = Cell::default();
    let done = AtomicBool::new(false);
    let write = || {
        while !done.load(SeqCst) {
            with!(cell, |c| c.value += 1);
        }
    };
    beside(write, || {
        add(&cell);
        done.store(true, SeqCst);
    });
}

fn unseen_atomic() {
    let flag = std::sync::atomic::AtomicBool::new(false);
    beside(|| flag.store(true, SeqCst), || assert!(!flag.load(SeqCst), "fails"));
}

/// Each string, the explorer that found it, and its scenario.
type Case = (&'static str, fn() -> Explorer, fn());

const CASES: [Case; 12] = [
    ("v2:e:0/2.0.1.0x2:334c", Explorer::new, choice_and_atomics),
    ("v2:et:0.1.0x2:8933", Explorer::new, shared_clock),
    ("v2:ei:1x2.0x2:8543", when_idle, tie_of_a_sleep_and_a_timeout),
    ("v2:ei:0x8.+0.0.1x2.0x2:4cfc", when_idle, time_passes_during_polling),
    ("v2:eqh:1.0.1.0:ab76", Explorer::new, taken_resource),
    ("v2:e:0.0/1.0:86b5", Explorer::new, spurious_wake_up),
    ("v2:ea:0.0/1.0:4380", Explorer::new, timeout_at_the_first_poll),
    ("v2:esd:0x3:e0bc", || Explorer::new().ignore_detached(), late_end_of_a_thread),
    ("v2:eqh:0.1x3.0x2.1x4.0:face", Explorer::new, order_of_addresses),
    ("v2:e:1x2.2x2.0x3.1x3.2x2.0:71d9", Explorer::new, choice_of_a_waiter),
    ("v2:e:0/1.0:26b0", Explorer::new, weak_exchange),
    ("v2:ecqs:1x2.0x3:0929", Explorer::new, unseen_atomic),
];

#[test]
fn each_pinned_string_replays_its_failure() {
    for (replay, _, scenario) in CASES {
        assert_replays(replay, "fails", scenario);
    }
}

#[test]
fn each_freshly_printed_string_replays_its_failure() {
    for (_, explorer, scenario) in CASES {
        let failure = explorer().try_explore(scenario).unwrap_err();
        assert_replays(failure.replay().unwrap(), "fails", scenario);
    }
}

#[test]
fn each_pinned_string_of_a_violation_replays_it() {
    assert_replays("v2:e:0.1x2:ede4", "postcondition violated", call_and_return);
    assert_replays("v2:e:0.1:06eb", "postcondition violated", clause_reads_an_atomic);
    assert_replays("v2:e56060::1cd9", "termination condition violated", overtaken_for_ever);
}

/// Between them, these programs pass every kind of point but a component's, under every rule.
#[test]
#[cfg(feature = "tokio")]
fn generated_programs_replay_their_failures() {
    crate::replay_v1::assert_programs_replay(include_str!("snapshots/replay_v2.tsv"));
}
