//! Finds a task that was woken through something that the explorer cannot see.
//!
//! See [`trace_waker`](crate::sched::trace_waker) for the reasoning.

use crate::explore::engine::{Run, WakeUp};
use crate::sched::{ObjectId, ThreadId};
use std::collections::HashSet;

/// How many of a run's wake-ups are looked at. Each may take a pass over the run.
const LOOKED_AT: usize = 64;

/// Whether a waker of `run` has gone from one thread to another through something unseen.
pub(super) fn has_unseen_wake_up(run: &Run) -> bool {
    run.wake_ups.iter().take(LOOKED_AT).any(|wake_up| !is_explained(run, wake_up))
}

/// Whether a chain of transitions, spawns and joins leads from the waker's clone to its wake-up.
fn is_explained(run: &Run, wake_up: &WakeUp) -> bool {
    // Before the first transition there is one thread, from which all others descend.
    let Some(first) = wake_up.cloned.transitions.checked_sub(1) else { return true };
    // A waker can be kept from another schedule.
    let Some(transitions) = run.transitions.get(first..wake_up.woken.transitions) else {
        return true;
    };
    let mut threads: HashSet<ThreadId> = HashSet::from([wake_up.cloned.thread]);
    let mut objects: HashSet<ObjectId> = HashSet::new();
    let mut spawned =
        first.checked_sub(1).map_or(run.first_threads, |at| run.transitions[at].threads);
    for (offset, transition) in transitions.iter().enumerate() {
        // The wake-up itself touches the task's executor, which proves nothing.
        let is_last = offset + 1 == transitions.len();
        let footprint = if is_last { &wake_up.footprint } else { &transition.footprint };
        let touched = footprint.0.iter().map(|(object, _)| *object);
        let touched = touched.filter(|object| !object.is_built_in());
        let follows = threads.contains(&transition.thread)
            || touched.clone().any(|object| objects.contains(&object))
            || transition.joined.iter().any(|&end| threads.contains(&run.transitions[end].thread));
        if follows {
            threads.insert(transition.thread);
            threads.extend((spawned..transition.threads).map(ThreadId));
            objects.extend(touched);
        }
        spawned = transition.threads;
    }
    threads.contains(&wake_up.woken.thread)
}
