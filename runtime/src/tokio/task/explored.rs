//! A task in a scenario: one of [`crate::task`]'s, which can also be aborted.

use crate::sched::{self, Access, Action, Scheduler, ThreadId};
use crate::task::{self, Flag};
use crate::unwind::contain;
use parking_lot::Mutex;
use std::any::Any;
use std::fmt;
use std::panic::Location;
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

#[track_caller]
pub(super) fn spawn<F>(future: F) -> ExploredTask<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let site = Location::caller();
    let asked = Arc::new(Flag::new());
    let thread = Arc::new(OnceLock::new());
    let is_asked = Arc::clone(&asked);
    let own_thread = Arc::clone(&thread);
    let task = task::spawn(async move {
        own_thread.get_or_init(|| sched::current().map(Scheduler::thread).unwrap_or_default());
        // So that it can be aborted before its first poll.
        is_asked.stop_before_use(Action::Poll, Access::Read, site);
        TaskOutput(is_asked.unless_raised(pin!(future)).await)
    });
    let abort = ExploredAbort { asked, ended: Arc::clone(&task.ended) };
    ExploredTask { task, abort, thread }
}

/// A task's output, or `None` if the task was aborted.
struct TaskOutput<T>(Option<T>);

impl<T> Drop for TaskOutput<T> {
    /// Drops an output that nobody has taken. tokio swallows a panic of its destructor, whether the
    /// task or its handle was the last to go.
    fn drop(&mut self) {
        let output = self.0.take();
        _ = contain(|| drop(output));
    }
}

pub(super) struct ExploredTask<T> {
    task: task::JoinHandle<TaskOutput<T>>,
    abort: ExploredAbort,
    /// The task's thread, whose number serves as its id. It is set when the task starts.
    thread: Arc<OnceLock<ThreadId>>,
}

impl<T> ExploredTask<T> {
    pub(super) fn abort_handle(&self) -> &ExploredAbort {
        &self.abort
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<T, ExploredError>> {
        let budget = ready!(tokio::task::coop::poll_proceed(cx));
        let result = ready!(self.task.poll_result(cx));
        budget.made_progress();
        let id = self.thread.get().copied().unwrap_or_default();
        Poll::Ready(match result {
            Ok(mut output) => output.0.take().ok_or(ExploredError { id, panic: None }),
            Err(panic) => Err(ExploredError { id, panic: Some(Mutex::new(panic)) }),
        })
    }
}

#[derive(Clone)]
pub(super) struct ExploredAbort {
    /// Raised to abort the task.
    asked: Arc<Flag>,
    ended: Arc<Flag>,
}

impl ExploredAbort {
    #[track_caller]
    pub(super) fn abort(&self) {
        self.asked.stop_before_use(Action::Sync, Access::Write, Location::caller());
        sched::note(|| "aborts a task".to_owned());
        self.asked.raise();
        sched::after_step(Location::caller());
    }

    #[track_caller]
    pub(super) fn is_finished(&self) -> bool {
        self.ended.stop_before_use(Action::Sync, Access::Read, Location::caller());
        let is_finished = self.ended.is_raised(None);
        sched::after_step(Location::caller());
        is_finished
    }
}

/// Why a task has no output. It is displayed in tokio's words, which programs and their tests match
/// on.
pub(super) struct ExploredError {
    id: ThreadId,
    /// The payload, unless the task was aborted. The mutex makes it `Sync`.
    panic: Option<Mutex<Box<dyn Any + Send>>>,
}

impl ExploredError {
    pub(super) fn is_panic(&self) -> bool {
        self.panic.is_some()
    }

    pub(super) fn try_into_panic(self) -> Result<Box<dyn Any + Send>, Self> {
        match self.panic {
            Some(panic) => Ok(panic.into_inner()),
            None => Err(self),
        }
    }

    /// The panic's payload, if that is a string.
    fn message(&self) -> Option<String> {
        let panic = self.panic.as_ref()?.lock();
        let is_text = panic.is::<String>() || panic.is::<&str>();
        is_text.then(|| crate::unwind::message(&**panic).to_owned())
    }
}

impl fmt::Display for ExploredError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message() {
            Some(message) => write!(f, "task {} panicked with message {message:?}", self.id),
            None if self.is_panic() => write!(f, "task {} panicked", self.id),
            None => write!(f, "task {} was cancelled", self.id),
        }
    }
}

impl fmt::Debug for ExploredError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message() {
            Some(message) => write!(f, "JoinError::Panic(Id({}), {message:?}, ...)", self.id),
            None if self.is_panic() => write!(f, "JoinError::Panic(Id({}), ...)", self.id),
            None => write!(f, "JoinError::Cancelled(Id({}))", self.id),
        }
    }
}
