//! The hint about a `with_await!` that blocks one of tokio's threads.

#![cfg(feature = "tokio")]

mod common;

use common::child::Child;
use relyguar::prelude::*;
use std::time::Duration;

#[resource]
#[derive(Default)]
struct Door {
    open: bool,
}

/// Outlasts the patience, which is zero.
fn wait() {
    let timeout = Duration::from_millis(100);
    assert!(with_await!(Door::default(), |d| d.open, |ref _d| {}, timeout = timeout).is_err());
}

#[test]
fn only_a_wait_that_blocks_a_task_gets_the_hint() {
    if let Ok(place) = std::env::var("PLACE") {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        return match &*place {
            "block_on" => runtime.block_on(async {
                wait();
                wait();
            }),
            "spawn" => runtime.block_on(runtime.spawn(async { wait() })).unwrap(),
            "spawn_blocking" => runtime.block_on(runtime.spawn_blocking(wait)).unwrap(),
            _ => wait(),
        };
    }
    for (place, hints) in [("block_on", 1), ("spawn", 1), ("spawn_blocking", 0), ("thread", 0)] {
        let child = Child::run(&[("PLACE", place), ("RELYGUAR_PATIENCE", "0")]);
        child.assert_passed();
        let stderr = child.stderr;
        assert!(!stderr.contains("panicked"), "{place}: {stderr}");
        assert_eq!(stderr.matches("`with_async!(..).await`").count(), hints, "{place}: {stderr}");
    }
}
