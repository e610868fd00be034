//! The seam through which a scenario follows its own schedules, and adds verdicts to the engine's.
//!
//! A closure that is given to `explore` needs no supervisor. A generated scenario does, since it
//! divides each thread's work into *calls*. What a call is, and what it promises, is the
//! supervisor's business: the engine only reports what happens, and asks at fixed moments.

use super::threads::Threads;
use crate::sched::{Action, Defect, Event, FailureKind, Moment, Point, ThreadId};

/// Follows one schedule on behalf of its scenario. By default each method changes nothing.
///
/// The methods are called by the baton's holder, which may have the engine's locks. So they must
/// run no user code and pass no point. A supervisor must not hold a lock of its own while it asks
/// [`Threads`] anything, since that may test a guard, which may call the supervisor again.
pub(crate) trait Supervisor: Send + Sync {
    /// `thread` has been chosen, and goes on from a point of this kind.
    fn on_transition(&self, _thread: ThreadId, _action: Action) {}

    /// `thread` has reached `point`. Returns whether to make no choice there, if the thread can go
    /// on. It must return `false` before the schedule's first transition.
    fn on_point(&self, _thread: ThreadId, _point: &Point<'_>) -> bool {
        false
    }

    /// A thread has sent `event`. This is not called once the schedule has failed.
    fn on_event(&self, _event: &Event<'_>, _now: Moment) {}

    /// `thread` has panicked, or has found a violation.
    fn on_failure(&self, _thread: ThreadId, _kind: FailureKind) {}

    /// The schedule has its verdict. `returned` has an entry for each thread: how many transitions
    /// had begun when its closure ended, if it has.
    fn on_verdict(&self, _returned: &[Option<usize>]) {}

    /// See [`Scheduler::leave_start_of_call`](crate::sched::Scheduler::leave_start_of_call).
    fn leave_start_of_call(&self, _thread: ThreadId) -> bool {
        false
    }

    /// Whether the scenario might accept that `thread` never leaves its present loop. If no thread
    /// is such a one, the schedule is not [given up](super::Runner::gives_up_on_loops).
    fn may_loop_for_ever(&self, _thread: ThreadId) -> bool {
        false
    }

    /// Whether a thread that loops is made to rest, so that the others get their turns.
    fn wants_fair_turns(&self) -> bool {
        true
    }

    /// Looks at the suspended threads before each choice. A defect ends the schedule.
    fn check_waits(&self, _threads: &Threads) -> Option<Defect> {
        None
    }

    /// `thread` has had a tenth of the step limit to itself, and is still going. A defect ends the
    /// schedule.
    fn check_long_turn(&self, _threads: &Threads, _thread: ThreadId) -> Option<Defect> {
        None
    }
}
