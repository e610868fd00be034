//! A task may be polled without having been woken.

use crate::{beside, proved, refuted};
use relyguar::Explorer;
use relyguar::sync::Mutex;
use relyguar::task::{block_on, spawn};
use std::future::poll_fn;
use std::task::{Poll, Waker};

#[derive(Default)]
struct Slot {
    is_full: bool,
    waker: Option<Waker>,
}

fn fill(slot: &Mutex<Slot>) {
    let mut slot = slot.lock().unwrap();
    slot.is_full = true;
    if let Some(waker) = slot.waker.take() {
        waker.wake();
    }
}

/// Awaits a slot that another thread fills. `repoll` is what the future does at a later poll that
/// finds the slot empty.
fn await_slot(repoll: fn(&mut Slot) -> Poll<()>) {
    let slot = Mutex::new(Slot::default());
    let mut has_waited = false;
    let future = poll_fn(|cx| {
        let mut slot = slot.lock().unwrap();
        if slot.is_full {
            return Poll::Ready(());
        }
        slot.waker = Some(cx.waker().clone());
        if std::mem::replace(&mut has_waited, true) { repoll(&mut slot) } else { Poll::Pending }
    });
    beside(
        || fill(&slot),
        || {
            block_on(future);
            assert!(slot.lock().unwrap().is_full, "ended early");
        },
    );
}

#[test]
fn a_future_that_takes_a_poll_for_a_wake_up_is_caught_systematically() {
    let explorer = Explorer::new().only_systematic();
    let failure = explorer.try_explore(|| await_slot(|_| Poll::Ready(()))).unwrap_err();
    assert!(failure.message().starts_with("ended early"), "{failure}");
    assert!(failure.to_string().contains("was not woken"), "{failure}");
}

#[test]
fn a_future_that_loses_its_waker_at_a_spurious_poll_is_a_deadlock() {
    refuted("deadlock", || {
        await_slot(|slot| {
            slot.waker = None;
            Poll::Pending
        });
    });
}

#[test]
fn a_future_that_bears_a_spurious_poll_passes() {
    proved(|| await_slot(|_| Poll::Pending));
}

#[test]
fn a_spurious_poll_does_not_hide_a_missing_wake_up() {
    refuted("deadlock", || {
        let slot = Mutex::new(Slot::default());
        let forgets_its_waker =
            poll_fn(|_| if slot.lock().unwrap().is_full { Poll::Ready(()) } else { Poll::Pending });
        beside(|| fill(&slot), || block_on(forgets_its_waker));
    });
}

#[test]
fn a_wrapper_of_a_stand_in_is_polled_spuriously_in_the_extra_runs() {
    refuted("ended early", || {
        let mut task = spawn(relyguar::task::yield_now());
        let mut has_waited = false;
        block_on(poll_fn(|cx| {
            let poll = std::pin::Pin::new(&mut task).poll(cx);
            assert!(poll.is_ready() || !has_waited, "ended early");
            has_waited = true;
            poll
        }));
    });
}
