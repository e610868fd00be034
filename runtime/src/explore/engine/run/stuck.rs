//! The report of a thread that has the baton, and never reaches another point.

use crate::check::report::ThreadName;
use crate::explore::engine::baton::Engine;
use crate::explore::engine::record::{Plan, replay_line};
use crate::sched::Rejection;
use std::time::Duration;

/// A thread of the scenario has not reached a point for too long.
pub(crate) struct Stuck {
    pub(crate) report: String,
    /// The thread, and its last step.
    pub(crate) place: String,
    /// Whether the schedule had a violation or a panic before that.
    pub(crate) has_failed: bool,
}

const ADVICE: &str = "  note: one of its threads runs at a time, so one that blocks on a std lock, \
    channel or `join`, or spins without yielding, stops them all\n  \
    help: use `relyguar::sync` and `relyguar::thread` in place of std's, wait with `with_await!`, \
    or call `relyguar::thread::yield_now` in the loop\n  \
    help: or leave the code as it is, and use `#[relyguar::instrumented_test]` and `cargo relyguar test`";

impl Stuck {
    pub(super) fn new(
        engine: &Engine,
        replay_string: impl Fn(&Plan) -> String,
        patience: Duration,
    ) -> Self {
        let replay = engine.plan_so_far().map(|plan| replay_string(&plan));

        let mut execution = engine.execution.lock();
        let record = &execution.threads[execution.current.index()];
        let mut thread = ThreadName::Explored(execution.current).to_string();
        if let Some(site) = record.spawned_at {
            let handle = &engine.handles.lock()[execution.current.index()].join;
            if let Some(name) = handle.as_ref().and_then(|handle| handle.thread().name()) {
                thread += &format!(" ('{name}')");
            }
            thread += &format!(", spawned at {site}");
        }
        let place = match record.last_site {
            Some(site) => format!("after its step at {site}"),
            None => "before its first step".to_owned(),
        };
        let stuck = format!(
            "the scenario is stuck outside relyguar: no step for {patience:?}\n  \
             stuck: {thread}\n         {place}\n{ADVICE}"
        );
        #[cfg(relyguar_instrumented)]
        let stuck =
            crate::explore::engine::instrumented::describe_stuck(execution.current, patience)
                .unwrap_or(stuck);

        // What has already gone wrong is the likely cause, and must not be lost.
        let violation = execution.violation.as_ref().map(|violation| violation.report.clone());
        let (before, after) = execution.panic_log.around(violation.as_ref().unwrap_or(&stuck));
        let mut parts: Vec<String> = violation.into_iter().collect();
        parts.push(stuck);
        parts.extend(before.iter().chain(&after).map(|panic| format!("before that: {panic}")));
        parts.extend(replay.map(replay_line));
        let has_failed = execution.is_over() || !execution.unjoined_panics.is_empty();
        // If the thread was only slow, it must stop at its next point: other schedules may follow.
        execution.reject(Rejection::default());
        Self { report: parts.join("\n\n"), place: format!("{thread}, {place}"), has_failed }
    }
}
