//! What a thread is about to do.

use super::ids::{CallSite, ObjectId};
use std::time::Instant;

/// What a transition does to an object. Two transitions conflict unless both read, or both watch.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Access {
    Read,
    /// The start or end of a rely, which notices reads as well as writes.
    Watch,
    Write,
}

/// The kind of a point. Replay strings depend on the order of these.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Action {
    /// The start of a block.
    Block,
    /// The compare-and-swap at the end of a `cas` block.
    Commit,
    /// A sleeping thread's return to its wait.
    Wake,
    /// The call of a function with contracts.
    Call,
    /// The return of a function with contracts.
    Return,
    /// A wait for other threads to end.
    Join,
    /// A yield, a sleep, or a look at whether a thread has finished.
    Yield,
    /// A pending task's next poll.
    Poll,
    /// The decision whether to drop a future in `cancel_anywhere`.
    Cancel,
    /// The inside of a block, where a `try_with!` can find the resource taken.
    Hold,
    /// A decision with several options, each of which is tried.
    Choose,
    /// A use of an atomic, a mutex, a condition variable or a task's handle.
    Sync,
    /// A reading of the clock.
    Clock,
    /// The start or the end of a thread.
    Edge,
    /// A call of one of a component's operations.
    Invoke,
    /// The moment just after a step, before whatever the explorer cannot see.
    After,
}

/// What a hook knows of the instrumented code that has called it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Code {
    /// A hash of the innermost calls on the stack. It tells places apart, as a `CallSite` does.
    pub(crate) stack: u32,
    /// Whether this is the first step of a call from the code under test into a synchronising
    /// library.
    pub(crate) starts_call: bool,
    /// Whether the thread keeps finding the same value here, as one that spins does.
    pub(crate) is_repeat: bool,
}

/// A place where another thread may run first.
///
/// The closures are called by whichever thread makes the next choice, while the point's own thread
/// is suspended. `free` and `enabled` must only use what is `Sync`. So must `would_proceed`, except
/// for the state of `objects`: another thread only calls it once two threads have used one of
/// those.
pub(crate) struct Point<'a> {
    pub(crate) action: Action,
    pub(crate) site: CallSite,
    /// What the thread will touch when it goes on, and how.
    pub(crate) objects: &'a [ObjectId],
    pub(crate) access: Access,
    /// Whether the thread can go on without blocking on a lock.
    pub(crate) free: &'a dyn Fn() -> bool,
    /// Whether the thread unwinds from here in a teardown, and so never takes the lock that it
    /// waits for.
    pub(crate) unwinds_without_lock: bool,
    /// Whether what the thread waits for has happened.
    pub(crate) enabled: &'a dyn Fn() -> bool,
    /// At the start of a block: whether going on would do more than join a queue, which changes no
    /// outcome. This tests the block's guard.
    pub(crate) would_proceed: &'a dyn Fn() -> bool,
    /// When the thread may go on all the same, by timing out.
    pub(crate) deadline: Option<Instant>,
    /// In how many ways the thread can go on.
    pub(crate) options: u32,
    /// Whether each way but the first is a *mishap*: something rare that a program must still put
    /// up with, such as a spurious wake-up or a late reading of the clock.
    pub(crate) offers_mishaps: bool,
    /// Where instrumented code has called from. A hook sets this, since its own `site` means
    /// nothing to the user.
    pub(crate) code: Option<Code>,
}

impl Point<'static> {
    /// A point that waits for nothing, and touches nothing.
    pub(crate) fn new(action: Action, site: CallSite) -> Self {
        let yes = &|| true;
        let access = Access::Write;
        Self {
            action,
            site,
            objects: &[],
            access,
            free: yes,
            unwinds_without_lock: false,
            enabled: yes,
            would_proceed: yes,
            deadline: None,
            options: 1,
            offers_mishaps: false,
            code: None,
        }
    }
}
