//! Stands in for [`tokio::task`]. See the [parent module](super) for an example.

// Each type holds tokio's own if its task was spawned outside a scenario, and hands every call to
// that.
//
// | child | job |
// |---|---|
// | `explored` | a task in a scenario |
#[cfg(feature = "testing")]
mod explored;

use std::any::Any;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

/// Starts a task, as [`tokio::spawn`] does. See the [example](JoinHandle).
///
/// # Panics
///
/// Outside both a scenario and a tokio runtime.
#[track_caller]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    #[cfg(feature = "testing")]
    if crate::sched::exploring() {
        return JoinHandle(JoinHandleInner::Explored(explored::spawn(future)));
    }
    JoinHandle(JoinHandleInner::Real(tokio::spawn(future)))
}

/// Lets other tasks run, as [`tokio::task::yield_now`] does. In a scenario it stands for any I/O.
/// See the [example](JoinHandle).
pub async fn yield_now() {
    #[cfg(feature = "testing")]
    if crate::sched::exploring() {
        return crate::task::yield_now().await;
    }
    tokio::task::yield_now().await;
}

/// Awaits the output of a task started by [`spawn`]. Dropping it lets the task run on.
///
/// ```
/// use relyguar::tokio::task::{spawn, yield_now};
///
/// # tokio::runtime::Runtime::new().unwrap().block_on(async {
/// let (first, second) = (spawn(std::future::pending::<()>()), spawn(std::future::pending::<()>()));
/// let remote = second.abort_handle();
/// first.abort();
/// remote.abort();
/// while !(first.is_finished() && remote.is_finished()) {
///     yield_now().await;
/// }
/// assert!(first.await.is_err() && second.await.is_err());
/// # });
/// ```
pub struct JoinHandle<T>(JoinHandleInner<T>);

enum JoinHandleInner<T> {
    Real(tokio::task::JoinHandle<T>),
    #[cfg(feature = "testing")]
    Explored(explored::ExploredTask<T>),
}

impl<T> JoinHandle<T> {
    /// Has the task dropped in place of its next poll. A task that has ended is not affected.
    /// See the [example](JoinHandle).
    #[track_caller]
    pub fn abort(&self) {
        match &self.0 {
            JoinHandleInner::Real(task) => task.abort(),
            #[cfg(feature = "testing")]
            JoinHandleInner::Explored(task) => task.abort_handle().abort(),
        }
    }

    /// Whether the task has ended. See the [example](JoinHandle).
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        match &self.0 {
            JoinHandleInner::Real(task) => task.is_finished(),
            #[cfg(feature = "testing")]
            JoinHandleInner::Explored(task) => task.abort_handle().is_finished(),
        }
    }

    /// A handle that can abort the task, but not await it. See the [example](JoinHandle).
    #[must_use]
    pub fn abort_handle(&self) -> AbortHandle {
        AbortHandle(match &self.0 {
            JoinHandleInner::Real(task) => AbortHandleInner::Real(task.abort_handle()),
            #[cfg(feature = "testing")]
            JoinHandleInner::Explored(task) => {
                AbortHandleInner::Explored(task.abort_handle().clone())
            }
        })
    }
}

impl<T> Unpin for JoinHandle<T> {}
impl<T> std::panic::UnwindSafe for JoinHandle<T> {}
impl<T> std::panic::RefUnwindSafe for JoinHandle<T> {}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match &mut self.0 {
            JoinHandleInner::Real(task) => {
                Pin::new(task).poll(cx).map_err(|error| JoinError(JoinErrorInner::Real(error)))
            }
            #[cfg(feature = "testing")]
            JoinHandleInner::Explored(task) => {
                task.poll(cx).map_err(|error| JoinError(JoinErrorInner::Explored(error)))
            }
        }
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            JoinHandleInner::Real(task) => {
                f.debug_struct("JoinHandle").field("id", &task.id()).finish()
            }
            #[cfg(feature = "testing")]
            JoinHandleInner::Explored(_) => f.debug_struct("JoinHandle").finish_non_exhaustive(),
        }
    }
}

/// Aborts a task. Made by [`JoinHandle::abort_handle`]. See the [example](JoinHandle).
#[derive(Clone)]
pub struct AbortHandle(AbortHandleInner);

#[derive(Clone)]
enum AbortHandleInner {
    Real(tokio::task::AbortHandle),
    #[cfg(feature = "testing")]
    Explored(explored::ExploredAbort),
}

impl AbortHandle {
    /// As [`JoinHandle::abort`]. See the [example](JoinHandle).
    #[track_caller]
    pub fn abort(&self) {
        match &self.0 {
            AbortHandleInner::Real(task) => task.abort(),
            #[cfg(feature = "testing")]
            AbortHandleInner::Explored(task) => task.abort(),
        }
    }

    /// As [`JoinHandle::is_finished`]. See the [example](JoinHandle).
    #[track_caller]
    pub fn is_finished(&self) -> bool {
        match &self.0 {
            AbortHandleInner::Real(task) => task.is_finished(),
            #[cfg(feature = "testing")]
            AbortHandleInner::Explored(task) => task.is_finished(),
        }
    }
}

impl fmt::Debug for AbortHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            AbortHandleInner::Real(task) => task.fmt(f),
            #[cfg(feature = "testing")]
            AbortHandleInner::Explored(_) => f.debug_struct("AbortHandle").finish_non_exhaustive(),
        }
    }
}

/// Why a task has no output: it was aborted, or it panicked. A [`JoinHandle`] yields it.
///
/// ```
/// use relyguar::tokio::spawn;
///
/// # tokio::runtime::Runtime::new().unwrap().block_on(async {
/// let error = spawn(async { panic!("lost") }).await.unwrap_err();
/// assert!(error.is_panic() && !error.is_cancelled());
/// assert_eq!(error.into_panic().downcast_ref(), Some(&"lost"));
///
/// let task = spawn(std::future::pending::<()>());
/// task.abort();
/// assert!(task.await.unwrap_err().try_into_panic().is_err());
/// # });
/// ```
pub struct JoinError(JoinErrorInner);

enum JoinErrorInner {
    Real(tokio::task::JoinError),
    #[cfg(feature = "testing")]
    Explored(explored::ExploredError),
}

impl JoinError {
    /// Whether the task was aborted. See the [example](Self).
    pub fn is_cancelled(&self) -> bool {
        !self.is_panic()
    }

    /// Whether the task panicked. See the [example](Self).
    pub fn is_panic(&self) -> bool {
        match &self.0 {
            JoinErrorInner::Real(error) => error.is_panic(),
            #[cfg(feature = "testing")]
            JoinErrorInner::Explored(error) => error.is_panic(),
        }
    }

    /// The panic's payload. See the [example](Self).
    ///
    /// # Panics
    ///
    /// If the task was aborted.
    #[track_caller]
    pub fn into_panic(self) -> Box<dyn Any + Send> {
        self.try_into_panic().expect("`JoinError` reason is not a panic.")
    }

    /// The panic's payload. See the [example](Self).
    ///
    /// # Errors
    ///
    /// Itself, if the task was aborted.
    pub fn try_into_panic(self) -> Result<Box<dyn Any + Send>, Self> {
        match self.0 {
            JoinErrorInner::Real(error) => {
                error.try_into_panic().map_err(|error| Self(JoinErrorInner::Real(error)))
            }
            #[cfg(feature = "testing")]
            JoinErrorInner::Explored(error) => {
                error.try_into_panic().map_err(|error| Self(JoinErrorInner::Explored(error)))
            }
        }
    }
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            JoinErrorInner::Real(error) => error.fmt(f),
            #[cfg(feature = "testing")]
            JoinErrorInner::Explored(error) => error.fmt(f),
        }
    }
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            JoinErrorInner::Real(error) => error.fmt(f),
            #[cfg(feature = "testing")]
            JoinErrorInner::Explored(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for JoinError {}

impl From<JoinError> for std::io::Error {
    fn from(error: JoinError) -> Self {
        Self::other(if error.is_panic() { "task panicked" } else { "task was cancelled" })
    }
}
