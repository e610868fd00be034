//! Just enough of an executor to explore async code. Needs the feature `testing`.
//!
//! Inside a scenario each task is one of its threads, and the explorer decides when it is polled.
//! It may be polled without having been woken, and with the feature `tokio` each poll has tokio's
//! cooperative budget. Outside a scenario, each task gets a real thread.
//!
//! ```
//! use relyguar::prelude::*;
//! use relyguar::task;
//! use std::sync::Arc;
//!
//! #[resource]
//! #[derive(Default)]
//! struct Mailbox { letter: Option<u32> }
//!
//! relyguar::explore(|| task::block_on(async {
//!     let mailbox = Arc::new(Mailbox::default());
//!     let theirs = Arc::clone(&mailbox);
//!     let reader = task::spawn(task::cancel_anywhere(async move {
//!         with_async!(theirs, |m| m.letter.is_some(), |m| m.letter.take()).await
//!     }));
//!     with!(mailbox, |m| m.letter = Some(7));
//!     // Cancelled or not, the letter is in exactly one place.
//!     let taken = reader.await.flatten();
//!     assert_eq!(taken.xor(with!(mailbox, |ref m| m.letter)), Some(7));
//! }));
//! ```

// | child | job |
// |---|---|
// | `cancellation` | tells a `Component` which of its calls were cancelled |
// | `budget` | tokio's cooperative budget, for a task in a scenario |
// | `flag` | a flag that one thread raises, and a task waits for |
// | `executor` | runs futures, each on a thread of its own |
mod budget;
pub(crate) mod cancellation;
mod executor;
mod flag;

pub use executor::{JoinHandle, block_on, spawn};
pub(crate) use flag::Flag;

use crate::sched::{self, Access, Action, AlarmUsers, CallSite, Point, Scheduler};
use crate::wait::Alarm;
use std::future::poll_fn;
use std::panic::Location;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

/// A yield that has been polled this often is over, even if no executor has ended it. So a loop
/// that polls by hand gets past it.
const MOST_POLLS: u32 = 100;

/// Runs `future`, but the explorer also tries dropping it unpolled, and at each point where it is
/// pending, both before and after it is woken there. Yields `None` if it was dropped.
///
/// It is also tried without being dropped, so it must be able to finish. Outside a scenario it is
/// never dropped. See the [module](self) for an example.
#[track_caller]
pub fn cancel_anywhere<F: IntoFuture>(future: F) -> impl Future<Output = Option<F::Output>> {
    let site = Location::caller();
    let future = future.into_future();
    async move {
        let cancelled = Arc::new(Flag::new());
        let decision = cancellation::decision();
        if decision == cancellation::Decision::Choice {
            return cancellation::unless_chosen(pin!(future), site).await;
        }
        if decision == cancellation::Decision::Race
            && let Some(scheduler) = sched::current()
        {
            race_to_cancel(scheduler, site, Arc::clone(&cancelled));
            // So that it can be dropped before its first poll, as `select!` may do.
            let objects = &[cancelled.object];
            sched::stop_or_unwind(&Point {
                objects,
                access: Access::Read,
                ..Point::new(Action::Poll, site)
            });
        }
        let output = cancelled.unless_raised(pin!(future)).await;
        if output.is_none() {
            cancellation::record(cancellation::Cancellation::Anywhere);
        }
        output
    }
}

/// Starts one thread that cancels, and one that spares the future if it comes first. Without the
/// second, a future that waits for ever would always be rescued.
fn race_to_cancel(scheduler: &'static dyn Scheduler, site: CallSite, cancelled: Arc<Flag>) {
    let race = scheduler.new_object().id;
    let decided = Arc::new(AtomicBool::new(false));
    let wins = move || {
        let point = Point { objects: &[race], ..Point::new(Action::Cancel, site) };
        sched::current().is_some_and(|scheduler| scheduler.stop_at(&point))
            && !decided.swap(true, Relaxed)
    };
    let spare = wins.clone();
    let cancel = move || {
        if wins() {
            sched::note(|| "asks to cancel".to_owned());
            cancelled.raise();
        }
    };
    for body in [Box::new(move || _ = spare()) as Box<dyn FnOnce() + Send>, Box::new(cancel)] {
        scheduler.spawn(std::thread::Builder::new(), site, body).expect("cannot start a thread");
    }
}

/// Is pending once. In a scenario it stands for any await on the outside world, so it may end
/// before or after anything else, even another branch of the same `join!` or `select!`.
///
/// ```
/// relyguar::explore(|| relyguar::task::block_on(relyguar::task::yield_now()));
/// ```
pub async fn yield_now() {
    let mut state = PendingYield::default();
    poll_fn(|cx| state.poll(cx)).await;
}

/// The state of one [`yield_now`].
#[derive(Default)]
struct PendingYield {
    polls: u32,
    /// In a scenario, the pretended I/O.
    alarm: Option<Alarm>,
    users: AlarmUsers,
}

impl PendingYield {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.polls += 1;
        if self.polls >= MOST_POLLS || self.alarm.as_ref().is_some_and(Alarm::has_rung_early) {
            return Poll::Ready(());
        }
        let Some(scheduler) = sched::current() else {
            if self.polls > 1 {
                return Poll::Ready(());
            }
            cx.waker().wake_by_ref();
            return Poll::Pending;
        };
        // The yield is polled again within one poll of its task, and may have ended in between.
        if let Some(Alarm::Virtual(alarm)) = &self.alarm
            && !alarm.had_a_chance.load(Relaxed)
            && scheduler.choose(2, &[], Location::caller()) == 0
        {
            return Poll::Ready(());
        }
        let alarm = scheduler.set_alarm_for(&mut self.users, None, cx.waker().clone());
        self.alarm = Some(Alarm::Virtual(alarm));
        Poll::Pending
    }
}
