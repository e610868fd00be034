//! A cancelled call must have all of its effect or none, as far as later waits can tell.

use crate::subjects::Counter;
use crate::{assert_snapshot, fails};
use relyguar::task::{block_on, cancel_anywhere, yield_now};
use relyguar::{Component, Report, prelude::*};

struct Unlock<'a>(&'a Counter);

impl Drop for Unlock<'_> {
    fn drop(&mut self) {
        self.0.set(0);
    }
}

/// Holds the lock during `io`. Only a guard lets go of it if the call is cancelled there.
async fn load(lock: &Counter, has_guard: bool, io: impl Future<Output = ()>) {
    with_async!(lock, |l| l.count == 0, |l| l.count = 1).await;
    let early = has_guard.then(|| Unlock(lock));
    io.await;
    drop(early.unwrap_or_else(|| Unlock(lock)));
}

fn loader(has_guard: bool) -> Component<Counter> {
    Component::new(Counter::default).op("load", move |l| block_on(load(l, has_guard, yield_now())))
}

fn briefly(component: Component<Counter>) -> Report {
    component.max_scenarios(4).try_explore().unwrap()
}

#[test]
fn a_cancelled_call_that_blocks_later_ones_is_a_deadlock_whether_or_not_its_result_shows_that() {
    let hang_up =
        |lock: &Counter, has_guard| block_on(cancel_anywhere(load(lock, has_guard, yield_now())));
    let shown = |has_guard| loader(has_guard).op("hang up", move |l| hang_up(l, has_guard));
    let hidden = |has_guard| loader(has_guard).op("hang up", move |l| _ = hang_up(l, has_guard));
    assert_eq!(briefly(shown(true)).warnings().count(), 0);
    let heading = "deadlock: a call stays blocked because an earlier one was cancelled";
    assert_snapshot("cancelled_halfway", &fails(heading, shown(false)));
    fails(heading, hidden(false));
}

#[test]
fn a_call_may_block_because_a_cancelled_one_has_had_no_effect_or_all_of_it() {
    let add = |counter: &Counter| {
        block_on(cancel_anywhere(async {
            counter.add(1);
            yield_now().await;
        }));
    };
    let component = Component::new(Counter::default)
        .op("add", add)
        .op("take", |counter| counter.take(1))
        .op("await_zero", |counter| with_await!(counter, |c| c.count == 0, |ref _c| {}));
    assert_eq!(component.max_scenarios(8).explore().warnings().count(), 0);
}

/// The specification could explain the blocked `take` by cancelling an `add`, but none was.
#[test]
fn a_cancellation_that_did_not_happen_explains_nothing() {
    let adding = |amount| {
        Component::new(move || (Counter::default(), amount))
            .refines(|| (Counter::default(), 1))
            .op("add", |(counter, n)| _ = block_on(cancel_anywhere(async { counter.add(*n) })))
            .op("take", |(counter, _)| counter.take(1))
    };
    assert!(adding(1).max_scenarios(4).try_explore().is_ok());
    fails("deadlock", adding(0));
}

#[cfg(feature = "tokio")]
#[test]
fn a_timeout_that_blocks_later_calls_gets_a_warning() {
    use relyguar::tokio::time::{sleep, timeout};
    use std::time::Duration;

    let warnings = |has_guard| {
        let give_up = move |lock: &Counter| {
            let slow = async { sleep(Duration::from_secs(2)).await };
            block_on(async { timeout(Duration::from_secs(1), load(lock, has_guard, slow)).await })
                .is_ok()
        };
        let report = briefly(loader(has_guard).op("give up", give_up));
        report.warnings().filter(|warning| warning.contains("cancelled by a timeout")).count()
    };
    assert_eq!(warnings(true), 0);
    assert_eq!(warnings(false), 1);
}
