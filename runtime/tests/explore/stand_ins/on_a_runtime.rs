//! What only shows on a real runtime, where `relyguar::tokio` must hand each call to tokio.

use relyguar::tokio::spawn;
use relyguar::tokio::time::{Instant, interval, sleep, timeout, timeout_at};
use std::future::pending;
use std::time::Duration;
use tokio::runtime::Builder;

#[test]
fn a_loop_on_an_expired_timeout_lets_other_tasks_run() {
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(async {
        let past = Instant::now();
        sleep(super::BRIEF).await;
        let other = spawn(async {});
        for _ in 0..1000 {
            assert!(timeout_at(past, pending::<()>()).await.is_err());
        }
        assert!(other.is_finished());
    });
}

#[test]
fn the_longest_timeout_needs_no_time_driver() {
    let runtime = Builder::new_current_thread().build().unwrap();
    assert_eq!(
        runtime.block_on(async { timeout(Duration::MAX, tokio::task::yield_now()).await }),
        Ok(())
    );
}

#[test]
fn timers_and_handles_are_shown_as_tokios() {
    let runtime = Builder::new_current_thread().enable_time().build().unwrap();
    let _context = runtime.enter();
    let shape = |text: String| text.replace(|c: char| c.is_ascii_digit(), "");
    macro_rules! assert_shown_alike {
        ($ours:expr, $theirs:expr) => {
            assert_eq!(shape(format!("{:?}", $ours)), shape(format!("{:?}", $theirs)))
        };
    }
    let hour = crate::HOUR;
    assert_shown_alike!(sleep(hour), tokio::time::sleep(hour));
    assert_shown_alike!(interval(hour), tokio::time::interval(hour));
    assert_shown_alike!(
        timeout(hour, pending::<()>()),
        tokio::time::timeout(hour, pending::<()>())
    );
    assert_shown_alike!(spawn(async {}), tokio::spawn(async {}));
}
