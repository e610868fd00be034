//! The explorer's trait.

use super::alarm::Timekeeper;
use super::event::Event;
use super::ids::{CallSite, Object, ObjectId, Schedule, ThreadId};
use super::point::{Access, Point};
use super::rules::Rules;
use super::shadow::{Shadow, ShadowKey};
use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

/// The explorer, as a scenario's threads see it. Each method is called by the thread that is
/// running.
pub(crate) trait Scheduler: Timekeeper {
    // Points. Other threads may run during each of these methods.

    /// Waits at `point` until the calling thread is chosen. Returns `false` if it was only chosen
    /// to be torn down: what the point waits for may then not have happened.
    fn stop_at(&self, point: &Point<'_>) -> bool;
    /// See [`after_step`](super::after_step).
    fn after_step(&self, site: CallSite);
    /// Returns a number below `options`. Each is tried, in some schedule.
    fn choose(&self, options: usize, objects: &[ObjectId], site: CallSite) -> usize;
    /// As `choose`, where each option but the first is a [mishap](Point::offers_mishaps).
    fn choose_mishap(&self, options: u32, site: CallSite) -> usize;
    /// Whether something that may fail for no reason does so now. That happens at most once in a
    /// thread.
    fn fails_spuriously(&self, site: CallSite) -> bool;
    /// Which of these resources comes first in memory. The answers of one schedule fit together.
    fn lowest_address(&self, objects: &[ObjectId], site: CallSite) -> ObjectId;
    /// Suspends the calling thread for good.
    fn halt(&self) -> !;

    // The schedule.

    fn rules(&self) -> Rules;
    fn schedule(&self) -> Arc<Schedule>;
    /// How many transitions have begun in this schedule.
    fn transitions(&self) -> usize;
    /// Whether one of them has begun with a `choose`, or with the chance of a mishap.
    fn has_chosen(&self) -> bool;
    /// How many rows the schedule's table has so far, if the schedule is being drawn.
    fn rows_drawn(&self) -> Option<usize>;
    /// Whether the schedule has its verdict, and its threads only run to unwind.
    fn is_torn_down(&self) -> bool;
    /// Whether the schedule is being torn down, or will be at its next point.
    fn is_over(&self) -> bool;
    /// Unwinds the calling thread of a failed schedule, unless it is unwinding already.
    fn unwind(&self);
    fn notify(&self, event: Event<'_>);

    // Threads.

    /// The calling thread.
    fn thread(&self) -> ThreadId;
    /// Starts a thread of the scenario. Once the schedule [is over](Self::is_over), this leaks
    /// `body` and returns the calling thread.
    fn spawn(
        &self,
        builder: std::thread::Builder,
        site: CallSite,
        body: Box<dyn FnOnce() + Send>,
    ) -> std::io::Result<(ThreadId, std::thread::Thread)>;
    /// Whether the calling thread is running its thread-local destructors.
    fn is_exiting(&self) -> bool;
    /// Whether `thread` has run its closure and its thread-local destructors.
    fn has_ended(&self, thread: ThreadId) -> bool;
    /// Orders the current transition after the end of `thread`, and takes over its panic.
    fn joined(&self, thread: ThreadId, joined: Joined);
    /// To be called before anything that a guard cannot do while the explorer tests it ahead of its
    /// block, such as blocking, spawning or reading the clock. Such a test is unwound, and the
    /// search starts again with each guard left to its own thread.
    fn require_own_thread(&self);

    // Objects.

    fn new_object(&self) -> Object;
    /// Whether `object` was made in the running schedule. If so, the calling thread is one of its
    /// users.
    fn admits(&self, object: &Object) -> bool;
    /// Adds to what the current transition has touched.
    fn touch(&self, object: ObjectId, access: Access);
    /// The shadow of the value that has this unique `key`.
    fn shadow(&self, key: ShadowKey) -> Arc<Shadow>;
    /// Drops the shadow of a value that is gone, since another value now has its key.
    fn forget_shadow(&self, key: ShadowKey);

    // Time.

    /// The virtual time at which the schedule began.
    fn start(&self) -> Instant;
    /// The virtual time, for the runtime's own use.
    fn now(&self) -> Instant;
    /// Fires the calling thread's timeout, which moves its clock to `deadline`.
    fn time_out(&self, deadline: Instant);

    // Contracts.

    /// Whether `contract` was [called early](Event::CalledEarly), and its thread has not run since.
    /// A slower thread would then be making the call now, so the current state must suit it too.
    fn could_be_called_now(&self, contract: &dyn Any) -> bool;
    /// To be called as a function with contracts begins. Returns whether that is the first thing
    /// that the calling thread does in a call of a component's operation.
    fn leave_start_of_call(&self) -> bool;
}

/// How much of a thread a join has waited for.
#[derive(Clone, Copy)]
pub(crate) enum Joined {
    /// Its closure, as the end of a scope does.
    Closure,
    /// Its thread-local destructors too, as `JoinHandle::join` does.
    Thread,
}
