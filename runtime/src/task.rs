//! Just enough of an executor to explore async code.
//!
//! Inside a scenario each task is one of its threads, and the explorer decides when it is polled.
//! Outside one, each task gets a real thread.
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

use crate::sched::{self, Access, Action, CallSite, Object, Point, Scheduler};
use crate::thread;
use crate::wait::{self, Deadline, Signal, ThreadSignal, Woke};
use parking_lot::Mutex;
use std::cell::Cell;
use std::future::poll_fn;
use std::panic::Location;
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

/// Runs `future` to its end on the calling thread.
#[track_caller]
pub fn block_on<F: IntoFuture>(future: F) -> F::Output {
    run(future, Location::caller())
}

fn run<F: IntoFuture>(future: F, site: CallSite) -> F::Output {
    let signal = ThreadSignal::take();
    let wakeup = Arc::new(Wakeup { signal: Arc::clone(&signal), shared: Shared::new() });
    let objects = &[wakeup.shared.index()];
    let waker = Waker::from(wakeup);
    let mut future = pin!(future.into_future());
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        let point = Point { objects, ..Point::new(Action::Poll, site) };
        if let (Woke::TornDown, Some(scheduler)) =
            (wait::sleep(&signal, Deadline::Never, &point), sched::current())
        {
            scheduler.unwind();
        }
    }
}

/// Starts a task. Dropping the handle lets it run on.
#[track_caller]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let (ended, site) = (Arc::new(Flag::new()), Location::caller());
    let raise = RaiseOnDrop(Arc::clone(&ended));
    let thread = thread::spawn(move || {
        let _raise = raise;
        run(future, site)
    });
    JoinHandle { thread: Some(thread), ended }
}

/// Awaits the output of a task started by [`spawn`], and resumes its panic if it had one.
pub struct JoinHandle<T> {
    thread: Option<thread::JoinHandle<T>>,
    ended: Arc<Flag>,
}

impl<T> Future for JoinHandle<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        if !self.ended.is_raised(cx.waker()) {
            return Poll::Pending;
        }
        let thread = self.thread.take().expect("a task's handle was polled after it had finished");
        Poll::Ready(thread.join().unwrap_or_else(|panic| thread::resume(panic)))
    }
}

impl<T> std::fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}

/// Runs `future`, but the explorer also tries dropping it unpolled, and at each point where it is
/// pending, both before and after it is woken there. Yields `None` if it was dropped.
///
/// It is also tried without being dropped, so it must be able to finish. Outside a scenario it is
/// never dropped.
#[track_caller]
pub fn cancel_anywhere<F: IntoFuture>(future: F) -> impl Future<Output = Option<F::Output>> {
    let (site, future) = (Location::caller(), future.into_future());
    async move {
        let cancelled = Arc::new(Flag::new());
        if let Some(scheduler) = sched::current() {
            race_to_cancel(scheduler, site, Arc::clone(&cancelled));
            // So that it can be dropped before its first poll, as `select!` may do.
            let objects = &[cancelled.shared.index()];
            sched::switch(&Point {
                objects,
                access: Access::Read,
                ..Point::new(Action::Poll, site)
            });
        }
        let mut future = pin!(future);
        let output = poll_fn(|cx| match cancelled.is_raised(cx.waker()) {
            true => Poll::Ready(None),
            false => future.as_mut().poll(cx).map(Some),
        });
        let output = output.await;
        if output.is_none() {
            sched::note(|| "is cancelled".to_owned());
        }
        output
    }
}

/// Starts one thread that cancels, and one that spares the future if it comes first. Without the
/// second, a future that waits for ever would always be rescued.
fn race_to_cancel(scheduler: &'static dyn Scheduler, site: CallSite, cancelled: Arc<Flag>) {
    let (race, decided) = (Shared::new().index(), Rc::new(Cell::new(false)));
    let wins = move || {
        scheduler.choose(&Point { objects: &[race], ..Point::new(Action::Cancel, site) })
            && !decided.replace(true)
    };
    let spare = wins.clone();
    let cancel = move || {
        if wins() {
            sched::note(|| "asks to cancel".to_owned());
            cancelled.raise();
        }
    };
    scheduler.spawn(site, Box::new(move || _ = spare()));
    scheduler.spawn(site, Box::new(cancel));
}

/// Is pending once. In a scenario it stands for any await on the outside world.
pub async fn yield_now() {
    let mut polled = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut polled, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// Tells the explorer which steps touch the same piece of this module's state.
struct Shared(Option<Object>);

impl Shared {
    fn new() -> Self {
        Self(sched::current().map(Scheduler::new_object))
    }

    fn index(&self) -> sched::ObjectId {
        self.0.as_ref().map_or_else(Default::default, |object| object.id)
    }

    fn touch(&self, access: Access) {
        if let Some(scheduler) = sched::current() {
            scheduler.touch(self.index(), access);
        }
    }
}

struct Wakeup {
    signal: Arc<Signal>,
    shared: Shared,
}

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        // Two wake-ups commute, but neither does with the poll that consumes it.
        self.shared.touch(Access::Read);
        self.signal.raise();
    }
}

struct Flag {
    state: Mutex<(bool, Option<Waker>)>,
    shared: Shared,
}

impl Flag {
    fn new() -> Self {
        Self { state: Mutex::default(), shared: Shared::new() }
    }

    fn is_raised(&self, waker: &Waker) -> bool {
        self.shared.touch(Access::Read);
        let mut state = self.state.lock();
        state.1 = Some(waker.clone());
        state.0
    }

    fn raise(&self) {
        self.shared.touch(Access::Write);
        let (_, waker) = std::mem::replace(&mut *self.state.lock(), (true, None));
        waker.into_iter().for_each(Waker::wake);
    }
}

struct RaiseOnDrop(Arc<Flag>);

impl Drop for RaiseOnDrop {
    fn drop(&mut self) {
        self.0.raise();
    }
}
