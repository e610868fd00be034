//! Runs futures, each on a thread of its own.

use super::budget::{Polled, with_budget};
use super::flag::{Flag, new_object};
use crate::check::resource::environment;
use crate::sched::{
    self, Access, Action, CallSite, ObjectId, Resumption, Rules, Schedule, Scheduler,
    SuspendedTask, ThreadId,
};
use crate::thread;
use crate::wait::Parker;
use std::panic::Location;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};

/// Runs `future` to its end on the calling thread. See the [module](super) for an example.
#[track_caller]
pub fn block_on<F: IntoFuture>(future: F) -> F::Output {
    run(future, Location::caller())
}

/// Polls `future` whenever it is woken. A report names its polls by `site`.
fn run<F: IntoFuture>(future: F, site: CallSite) -> F::Output {
    let task_waker = Arc::new(TaskWaker::new());
    let waker = sched::trace_waker(Waker::from(Arc::clone(&task_waker)));
    // Declared before the future, so that the future cancels its alarms first.
    let _executor = Executor::enter();
    let mut future = pin!(future.into_future());
    let mut busy_polls = 0_u32;
    loop {
        task_waker.is_from_own_thread.store(false, Relaxed);
        let Polled { result, is_out_of_budget } =
            with_budget(|| future.as_mut().poll(&mut Context::from_waker(&waker)));
        if let Poll::Ready(output) = result {
            return output;
        }
        busy_polls = if is_out_of_budget { busy_polls.saturating_add(1) } else { 0 };
        let Some(scheduler) = sched::current() else {
            task_waker.parker.park(None);
            continue;
        };
        environment::ask(|environment| environment.before_suspension(site));
        let task = SuspendedTask {
            is_woken: &|| task_waker.parker.is_notified(),
            take_outside_wake_up: &|| task_waker.is_from_outside.swap(false, Relaxed),
            has_woken_itself: task_waker.is_from_own_thread.load(Relaxed),
            object: task_waker.object,
            site,
            busy_polls,
        };
        match scheduler.suspend_task(&task) {
            Resumption::Woken => _ = task_waker.parker.take_notification(),
            // A wake-up that has come meanwhile is left for the next suspension.
            Resumption::Spurious => {}
            Resumption::TornDown => {
                scheduler.unwind();
                task_waker.parker.take_notification();
            }
        }
    }
}

/// While this lives, the explorer leaves the alarms that the calling thread sets to that thread.
struct Executor;

impl Executor {
    fn enter() -> Self {
        if let Some(scheduler) = sched::current() {
            scheduler.enter_executor();
        }
        Self
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        if let Some(scheduler) = sched::current() {
            scheduler.leave_executor();
        }
    }
}

/// What the waker of one `block_on` points to.
struct TaskWaker {
    parker: Parker,
    object: ObjectId,
    /// The task's thread, in a scenario.
    thread: Option<ThreadId>,
    schedule: Option<Arc<Schedule>>,
    /// See [`SuspendedTask::take_outside_wake_up`].
    is_from_outside: AtomicBool,
    /// Whether the task's own thread has woken it since its latest poll began.
    is_from_own_thread: AtomicBool,
}

impl TaskWaker {
    fn new() -> Self {
        Self {
            parker: Parker::default(),
            object: new_object(),
            thread: sched::current().map(Scheduler::thread),
            schedule: sched::current().map(Scheduler::schedule),
            is_from_outside: AtomicBool::new(false),
            is_from_own_thread: AtomicBool::new(false),
        }
    }
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        if let Some(schedule) = &self.schedule
            && !sched::exploring()
        {
            sched::report_foreign_use(schedule, format_args!("woke a task of the scenario"));
        }
        // Two wake-ups commute, but neither does with the poll that consumes it.
        sched::touch(self.object, Access::Read);
        if sched::current().map(Scheduler::thread) == self.thread {
            self.is_from_own_thread.store(true, Relaxed);
        } else if !sched::is_stand_in_waking() {
            self.is_from_outside.store(true, Relaxed);
        }
        self.parker.unpark();
    }
}

/// Starts a task. Dropping the handle lets it run on. See the [module](super) for an example.
#[track_caller]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let site = Location::caller();
    let ended = Arc::new(Flag::new());
    let end = TaskEnd { ended: Arc::clone(&ended), site };
    let thread = thread::spawn(move || {
        let _end = end;
        run(future, site)
    });
    JoinHandle { thread: Some(thread), ended, site }
}

/// Announces the end of a task when it is dropped.
struct TaskEnd {
    ended: Arc<Flag>,
    site: CallSite,
}

impl Drop for TaskEnd {
    fn drop(&mut self) {
        self.ended.stop_before_use(Action::Poll, Access::Write, self.site);
        self.ended.raise();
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
        self.ended.stop_before_use(Action::Poll, Access::Read, self.site);
        if !self.ended.is_raised(Some(cx.waker())) {
            return Poll::Pending;
        }
        let thread = self.thread.take().expect("a task's handle was polled after it had finished");
        Poll::Ready(thread.join_at(self.site))
    }
}

impl<T> Drop for JoinHandle<T> {
    fn drop(&mut self) {
        if !sched::has_rule(Rules::BEFORE_VERSION_3) {
            self.ended.forget_waker();
        }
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
