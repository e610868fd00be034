//! A failing schedule only shows a spurious wake-up if the failure needs one.

use crate::{beside, refuted};
use relyguar::sync::{Condvar, Mutex};
use relyguar::{Explorer, thread};

const SPURIOUS: &str = "wakes for no reason";

#[test]
fn a_needless_spurious_wake_up_is_shrunk_away() {
    // The threads that only make noise have the schedules sampled, with their mishaps.
    for seed in 0..4 {
        let failure = Explorer::new().seed(seed).max_schedules(40).try_explore(|| {
            let permits = Mutex::new(0);
            let freed = Condvar::new();
            let noise = Mutex::new(0);
            thread::scope(|s| {
                s.spawn(|| {
                    *permits.lock().unwrap() += 1;
                    freed.notify_one();
                });
                s.spawn(|| {
                    while *permits.lock().unwrap() == 0 {
                        drop(freed.wait(permits.lock().unwrap()));
                    }
                });
                for _ in 0..6 {
                    s.spawn(|| *noise.lock().unwrap() += 1);
                }
            });
        });
        let text = failure.unwrap_err().to_string();
        assert!(text.starts_with("deadlock"), "{text}");
        assert!(!text.contains(SPURIOUS), "{text}");
    }
}

#[test]
fn a_spurious_wake_up_that_is_the_cause_stays() {
    let failure = refuted("not ready", || {
        let is_ready = Mutex::new(false);
        let changed = Condvar::new();
        let set = || {
            *is_ready.lock().unwrap() = true;
            changed.notify_one();
        };
        beside(set, || {
            let mut is_ready = is_ready.lock().unwrap();
            if !*is_ready {
                is_ready = changed.wait(is_ready).unwrap();
            }
            assert!(*is_ready, "not ready");
        });
    });
    assert!(failure.to_string().contains(SPURIOUS), "{failure}");
}
