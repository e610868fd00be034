//! `Component` on types that were never ported.

use relyguar::{Component, Explorer, instrumented_test};
use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

fn brief<T: Sync + 'static>(component: Component<T>) -> Component<T> {
    component.max_scenarios(12).explorer(Explorer::new().max_schedules(15))
}

#[instrumented_test]
fn a_check_before_an_insert_is_not_linearizable_and_replays() {
    let set = || Component::new(dashmap::DashSet::new);
    let racy = set().op("add", |set| !set.contains(&1) && (set.insert(1) || set.contains(&1)));
    let failure = racy.try_explore().unwrap_err();
    assert!(failure.message().starts_with("not linearizable"), "{failure}");
    let again = racy.explorer(Explorer::new().replay(failure.replay().unwrap())).try_explore();
    assert_eq!(again.unwrap_err().message(), failure.message());
    brief(set().op("add", |set| set.insert(1))).explore();
}

#[instrumented_test]
fn a_set_as_a_result_is_compared_whatever_its_order() {
    let component = Component::new(|| Mutex::new(HashSet::from(["a, }", "b", "c"])))
        .op_with("add", ["d", "e"], |set, item| set.lock().unwrap().insert(item))
        .op("copy", |set| Some(set.lock().unwrap().clone()));
    brief(component).explore();
}

#[instrumented_test]
fn results_whose_debug_hides_a_difference_are_refused() {
    #[derive(PartialEq)]
    struct Ticket(u32);
    impl std::fmt::Debug for Ticket {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("Ticket")
        }
    }
    let component =
        Component::new(AtomicU32::default).op("take", |next| Ticket(next.fetch_add(1, SeqCst)));
    let failure = brief(component).try_explore().unwrap_err();
    assert!(failure.message().contains("not equal, but look alike"), "{failure}");
}

/// Its `Debug` hides its value, and its `==` does not.
type Opaque = std::sync::mpsc::SendError<u32>;

/// Every schedule on its own has only one value of `get`, so the difference only shows beside the
/// specification's.
#[instrumented_test]
fn a_wrong_result_that_prints_like_the_right_one_is_no_pass() {
    let constant = |value: u32| {
        let component = Component::new(move || value).refines(|| 1);
        brief(component.op("get", |value| -> Opaque { std::sync::mpsc::SendError(*value) }))
    };
    let failure = constant(2).try_explore().unwrap_err();
    assert!(failure.message().contains("`get` cannot be compared"), "{failure}");
    assert!(failure.message().contains("not equal, but look alike"), "{failure}");
    constant(1).explore();
}

#[instrumented_test]
fn a_right_result_that_prints_unlike_the_specifications_is_not_called_wrong() {
    let component = Component::new(|| -0.0).refines(|| 0.0).op("get", |zero: &f64| *zero);
    let failure = brief(component).try_explore().unwrap_err();
    assert!(failure.message().contains("are equal, but look different"), "{failure}");
}

#[instrumented_test]
fn a_race_is_found_in_results_of_the_users_own_type() {
    #[derive(Debug, PartialEq)]
    struct Ticket(u32);
    let racy = Component::new(AtomicU32::default).op("take", |next| {
        let number = next.load(SeqCst);
        next.store(number + 1, SeqCst);
        Ticket(number)
    });
    let failure = racy.try_explore().unwrap_err();
    assert!(failure.message().starts_with("not linearizable"), "{failure}");
    let atomic = Component::new(AtomicU32::default);
    brief(atomic.op("take", |next| Ticket(next.fetch_add(1, SeqCst)))).explore();
}

#[instrumented_test]
fn a_result_whose_debug_never_returns_is_an_error() {
    #[derive(PartialEq)]
    struct Sleeper;
    impl std::fmt::Debug for Sleeper {
        fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            loop {
                std::thread::park();
            }
        }
    }
    crate::lower_patience();
    let failure = brief(Component::new(|| ()).op("get", |()| Sleeper)).try_explore().unwrap_err();
    assert!(failure.message().contains("whose `Debug` or `==` waits"), "{failure}");
}

#[instrumented_test]
fn calls_may_sleep_or_spin_where_the_specification_does() {
    let channel = Component::new(|| crossbeam_channel::bounded(1))
        .op("send", |channel| channel.0.send(1))
        .op("receive", |channel| channel.1.recv());
    brief(channel).explore();
    let gate = Component::new(AtomicU32::default)
        .op("open", |gate| gate.store(1, SeqCst))
        .op("pass", |gate| while gate.load(SeqCst) == 0 {});
    gate.max_scenarios(4).explorer(Explorer::new().max_schedules(5).max_steps(20_000)).explore();
}

#[instrumented_test]
fn a_std_lock_is_not_non_blocking() {
    let locking = Component::new(|| Mutex::new(0)).op("add", |count| *count.lock().unwrap() += 1);
    let failure = locking.non_blocking().try_explore().unwrap_err();
    assert!(failure.message().starts_with("termination condition violated"), "{failure}");
    let retrying = Component::new(AtomicU32::default).op("add", |count| count.fetch_max(1, SeqCst));
    brief(retrying).non_blocking().explore();
}

#[instrumented_test]
fn any_state_finds_a_weak_rely_and_a_weak_guarantee_and_replays() {
    use relyguar::{choose, prelude::*};

    #[resource]
    #[derive(Default)]
    struct Stock {
        n: u32,
    }

    #[rely(stock, |s| s.n + slack >= old(s.n))]
    fn growth(stock: &Stock, log: &Mutex<Vec<u32>>, slack: u32) {
        let first = with!(stock, |ref s| s.n);
        log.lock().unwrap().push(first);
        assert!(with!(stock, |ref s| s.n) >= first, "it has shrunk");
    }

    #[guar(stock, |s| s.n + slack >= old(s.n))]
    fn add(stock: &Stock, slack: u32) {
        with!(stock, |s| s.n = 2.min(s.n + 1))
    }

    let component = |rely_slack, guar_slack| {
        Component::new(<(Stock, Mutex<Vec<u32>>)>::default)
            .op("growth", move |(stock, log)| growth(stock, log, rely_slack))
            .op("add", move |(stock, _)| add(stock, guar_slack))
            .any_state(|(stock, _)| stock, || StockState { n: choose(0..=2) })
    };
    let failure = component(1, 0).try_explore().unwrap_err();
    assert!(failure.message().starts_with("it has shrunk"), "{failure}");
    assert!(failure.to_string().contains("| environment"), "{failure}");
    let replay = Explorer::new().replay(failure.replay().unwrap());
    let again = component(1, 0).explorer(replay).try_explore().unwrap_err();
    assert_eq!(again.message(), failure.message());

    let failure = component(0, 1).try_explore().unwrap_err();
    assert!(failure.message().starts_with("contracts do not fit"), "{failure}");
    let there_and_back = |(stock, _): &(Stock, _)| [9, 8].map(|n| with!(stock, |s| s.n = n));
    let failure = component(0, 0).op("leave", there_and_back).try_explore().unwrap_err();
    assert!(failure.message().contains("s.n: 9 -> 8"), "{failure}");
    let report = brief(component(0, 0)).explore();
    assert!(report.to_string().contains("3 states of `Stock`"), "{report}");
}
