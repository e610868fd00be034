//! The one test that `.ci/install` runs with each command that it has installed. It is small, because it
//! is compiled anew each time: once as in a debug build, and once optimised as by `--release`.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;

fn add_twice(add: fn(&AtomicU32)) {
    let count = AtomicU32::new(0);
    thread::scope(|s| {
        s.spawn(|| add(&count));
        s.spawn(|| add(&count));
    });
    assert_eq!(count.into_inner(), 2, "an update was lost");
}

#[relyguar::instrumented_test]
fn a_lost_update_is_found_and_its_fix_passes() {
    let racy = || add_twice(|count| count.store(count.load(SeqCst) + 1, SeqCst));
    let report = relyguar::try_explore(racy).unwrap_err().to_string();
    assert!(report.contains("an update was lost"), "{report}");
    assert!(report.contains("installed.rs:18  AtomicU32::store"), "{report}");

    let fixed = || add_twice(|count| _ = count.fetch_add(1, SeqCst));
    relyguar::Explorer::new().max_schedules(100).explore(fixed);
}
