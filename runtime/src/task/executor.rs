//! Runs futures, each on a thread of its own.

use super::flag::{Flag, new_object};
use crate::sched::{self, Access, Action, CallSite, Event, ObjectId};
use crate::thread;
use crate::wait::Signal;
use std::panic::Location;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

/// Runs `future` to its end on the calling thread. See the [module](super) for an example.
#[track_caller]
pub fn block_on<F: IntoFuture>(future: F) -> F::Output {
    run(future, Location::caller())
}

fn run<F: IntoFuture>(future: F, site: CallSite) -> F::Output {
    let wakeup = Arc::new(Wakeup { signal: Signal::default(), object: new_object() });
    let waker = sched::trace_waker(Waker::from(Arc::clone(&wakeup)));
    let _executor = Executor::enter();
    let mut future = pin!(future.into_future());
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        let Some(scheduler) = sched::current() else {
            wakeup.signal.wait(None);
            continue;
        };
        if !scheduler.await_wake_up(&|| wakeup.signal.is_raised(), wakeup.object, site) {
            scheduler.unwind();
        }
        wakeup.signal.lower();
    }
}

/// While this lives, the explorer leaves the alarms that the calling thread sets to that thread.
struct Executor;

impl Executor {
    fn enter() -> Self {
        sched::notify(Event::Executor(true));
        Self
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        sched::notify(Event::Executor(false));
    }
}

struct Wakeup {
    signal: Signal,
    object: ObjectId,
}

impl Wake for Wakeup {
    fn wake(self: Arc<Self>) {
        // Two wake-ups commute, but neither does with the poll that consumes it.
        sched::touch(self.object, Access::Read);
        self.signal.raise();
    }
}

/// Starts a task. Dropping the handle lets it run on. See the [module](super) for an example.
#[track_caller]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let (ended, site) = (Arc::new(Flag::new()), Location::caller());
    let end = End(Arc::clone(&ended), site);
    let thread = thread::spawn(move || {
        let _end = end;
        run(future, site)
    });
    JoinHandle { thread: Some(thread), ended, site }
}

/// Announces the end of a task when it is dropped.
struct End(Arc<Flag>, CallSite);

impl Drop for End {
    fn drop(&mut self) {
        self.0.pause(Action::Poll, Access::Write, self.1);
        self.0.raise();
    }
}

/// Awaits the output of a task started by [`spawn`], and resumes its panic if it had one.
/// See the [module](super) for an example.
pub struct JoinHandle<T> {
    thread: Option<thread::JoinHandle<T>>,
    pub(crate) ended: Arc<Flag>,
    site: CallSite,
}

impl<T> JoinHandle<T> {
    pub(crate) fn poll_result(&mut self, cx: &mut Context<'_>) -> Poll<thread::Result<T>> {
        self.ended.pause(Action::Poll, Access::Read, self.site);
        if !self.ended.is_raised(Some(cx.waker())) {
            return Poll::Pending;
        }
        let thread = self.thread.take().expect("a task's handle was polled after it had finished");
        Poll::Ready(thread.join_at(self.site))
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        self.poll_result(cx).map(|result| result.unwrap_or_else(|panic| thread::resume(panic)))
    }
}

impl<T> std::fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("JoinHandle").finish_non_exhaustive()
    }
}
