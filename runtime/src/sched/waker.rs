//! Wakers that remember where they were cloned, to notice sharing that the explorer cannot see.
//!
//! A task hands a clone of its waker to whatever it waits for. If that is a resource or a stand-in,
//! the thread that wakes the clone has since made a step on the same object. If no chain of steps
//! leads from the clone to its wake-up, the clone went through something else, such as a tokio
//! channel.

use super::current::{current, has_rule, notify};
use super::event::Event;
use super::ids::Moment;
use super::rules::Rules;
use std::sync::Arc;
use std::task::{RawWaker, RawWakerVTable, Waker};

/// Wraps the waker that an executor is about to give to its future.
///
/// Each clone of the result is a waker of its own, for which `will_wake` is false. That can change
/// a future's steps, so it is only done under a rule that no older replay string has.
pub(crate) fn trace_waker(waker: Waker) -> Waker {
    if !has_rule(Rules::AFTER) {
        return waker;
    }
    // SAFETY: `raw` pairs the table with the pointer that each of its functions expects. `Traced`
    // is `Send` and `Sync`.
    unsafe { Waker::from_raw(raw(Arc::new(waker))) }
}

/// What one traced waker points to.
struct Traced {
    inner: Arc<Waker>,
    /// When this waker was cloned. `None` if that was outside the scenario.
    cloned: Option<Moment>,
}

impl Traced {
    fn wake(&self) {
        if let Some(cloned) = self.cloned {
            notify(Event::Wakes(cloned));
        }
        self.inner.wake_by_ref();
    }
}

/// The data pointer of each waker with this table is a `Box<Traced>` that the waker owns.
static TABLE: RawWakerVTable = RawWakerVTable::new(
    // SAFETY: the waker is alive, and so is its box.
    |data| raw(Arc::clone(&unsafe { &*data.cast::<Traced>() }.inner)),
    // SAFETY: the waker is consumed, and gives up its box.
    |data| unsafe { Box::from_raw(data.cast::<Traced>().cast_mut()) }.wake(),
    // SAFETY: the waker is alive, and so is its box.
    |data| unsafe { &*data.cast::<Traced>() }.wake(),
    // SAFETY: the waker is dropped, and gives up its box.
    |data| drop(unsafe { Box::from_raw(data.cast::<Traced>().cast_mut()) }),
);

fn raw(inner: Arc<Waker>) -> RawWaker {
    let cloned = current().map(|scheduler| Moment {
        thread: scheduler.thread(),
        transitions: scheduler.transitions(),
    });
    RawWaker::new(Box::into_raw(Box::new(Traced { inner, cloned })).cast(), &TABLE)
}
