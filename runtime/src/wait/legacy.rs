//! The older rules for waking that replay strings of versions 1 and 2 depend on.
//!
//! A replay string names the thread that takes each step, so it only fits if the same waiters are
//! woken as when it was printed. Under those rules:
//!
//! - tasks are woken one at a time however few they are, and a stalled batch doubles;
//! - nobody passes a favoured waiter by being older, and a lock waiter never starves;
//! - a task that returns to its place is counted as woken in vain even if it was held back;
//! - a woken reader wakes neither sleeping readers nor tasks before its body, and a reader that has
//!   waited for the lock wakes the next even if a hand-over is due;
//! - a deadline from the state wakes its waiter when it moves in either direction.

use crate::sched::{self, Rules};

/// Whether the calling thread is replaying a string that needs the older rules. This is a constant
/// `false` in a build without the explorer.
#[inline]
pub(crate) fn applies() -> bool {
    sched::current()
        .is_some_and(|scheduler| scheduler.rules().has(Rules::VERSION_1 | Rules::VERSION_2))
}
