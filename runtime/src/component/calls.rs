//! Follows the calls of one schedule from inside the engine.
//!
//! The history says what each call returned. This file adds what only the engine can see: which
//! call a violation is about, which waits were held back, and whether a call keeps the promise of
//! `non_blocking`.

use crate::check::report::Violation;
use crate::explore::engine::{Supervisor, Threads};
use crate::sched::{
    Action, Blame, CallSite, Defect, Event, FailureKind, Fault, Moment, Point, Rules, ThreadId,
};
use parking_lot::Mutex;

/// What a review needs to know of a schedule's calls, besides their results.
#[derive(Clone, Default)]
pub(super) struct CallSummary {
    /// The operation whose clause a violation is about.
    pub(super) blame: Option<Blame>,
    /// For each wait that timed out or was cancelled while another wait held it back: how many
    /// transitions had begun when its call or its thread returned.
    pub(super) gave_up_while_held_back: Vec<usize>,
    /// Whether the schedule ended while one wait was holding another back.
    pub(super) ends_with_wait_held_back: bool,
}

/// How far a thread is in a call.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum CallPhase {
    #[default]
    Outside,
    /// The call has yet to reach a point, or a function with contracts.
    AtStart,
    UnderWay,
}

/// What is known of one thread.
#[derive(Default)]
struct ThreadCalls {
    phase: CallPhase,
    /// The thread's waits that were behind a `fifo` wait or a reservation, when they last looked.
    held_back: Vec<CallSite>,
}

#[derive(Default)]
struct CallLog {
    threads: Vec<ThreadCalls>,
    summary: CallSummary,
}

impl CallLog {
    fn thread(&mut self, thread: ThreadId) -> &mut ThreadCalls {
        if self.threads.len() <= thread.index() {
            self.threads.resize_with(thread.index() + 1, ThreadCalls::default);
        }
        &mut self.threads[thread.index()]
    }
}

/// The [`Supervisor`] of every scenario that makes calls on a component.
#[derive(Default)]
pub(super) struct CallTracker {
    rules: Rules,
    log: Mutex<CallLog>,
}

impl CallTracker {
    pub(super) fn new(rules: Rules) -> Self {
        Self { rules, log: Mutex::default() }
    }

    /// The summary of the schedule, which is complete once the schedule has its verdict.
    pub(super) fn summary(&self) -> CallSummary {
        self.log.lock().summary.clone()
    }

    /// Stands for the tracker of a schedule that ran in another process.
    #[cfg(relyguar_instrumented)]
    pub(super) fn with_summary(summary: CallSummary) -> Self {
        let log = CallLog { summary, ..CallLog::default() };
        Self { log: Mutex::new(log), ..Self::default() }
    }

    fn is_in_call(&self, thread: ThreadId) -> bool {
        self.log.lock().thread(thread).phase != CallPhase::Outside
    }

    fn is_non_blocking(&self) -> bool {
        self.rules.has(Rules::NON_BLOCKING)
    }
}

impl Supervisor for CallTracker {
    fn on_transition(&self, thread: ThreadId, action: Action) {
        if action == Action::Invoke {
            self.log.lock().thread(thread).phase = CallPhase::AtStart;
        }
    }

    /// A call is joined to its first step, since an earlier call would only allow more orders.
    ///
    /// That does not hold once it has called a function with contracts, which see what happens in
    /// between. Nor does it hold if the call may have done something that the explorer cannot see,
    /// which is taken to be so before an await or a yield, and everywhere under [`Rules::AFTER`].
    fn on_point(&self, thread: ThreadId, point: &Point<'_>) -> bool {
        if !self.leave_start_of_call(thread) || self.rules.has(Rules::AFTER) {
            return false;
        }
        let is_yield = matches!(point.action, Action::Poll | Action::Yield);
        !is_yield || self.rules.has(Rules::VERSION_2)
    }

    fn on_event(&self, event: &Event<'_>, now: Moment) {
        match *event {
            Event::LookedAtQueue { site, is_held_back } => {
                let mut log = self.log.lock();
                let held_back = &mut log.thread(now.thread).held_back;
                held_back.retain(|known| *known != site);
                if is_held_back {
                    held_back.push(site);
                }
            }
            Event::CallReturns => {
                let mut log = self.log.lock();
                let ended = std::mem::take(log.thread(now.thread));
                if !ended.held_back.is_empty() {
                    log.summary.gave_up_while_held_back.push(now.transitions);
                }
            }
            Event::Blames(blame) => self.log.lock().summary.blame = Some(blame),
            _ => {}
        }
    }

    /// A `requires` on arguments alone has no contract to name its caller. The thread that fails is
    /// that caller.
    fn on_failure(&self, thread: ThreadId, kind: FailureKind) {
        if kind == FailureKind::Requires && self.log.lock().summary.blame.is_none() {
            let is_direct = self.leave_start_of_call(thread);
            self.log.lock().summary.blame =
                Some(Blame { caller: thread, is_direct, fault: Fault::Clause });
        }
    }

    fn on_verdict(&self, returned: &[Option<usize>]) {
        let CallLog { threads, summary } = &mut *self.log.lock();
        for (thread, returned) in threads.iter().zip(returned) {
            match *returned {
                _ if thread.held_back.is_empty() => {}
                Some(transitions) => summary.gave_up_while_held_back.push(transitions),
                None => summary.ends_with_wait_held_back = true,
            }
        }
    }

    fn leave_start_of_call(&self, thread: ThreadId) -> bool {
        let mut log = self.log.lock();
        let phase = &mut log.thread(thread).phase;
        let was_at_start = *phase == CallPhase::AtStart;
        if was_at_start {
            *phase = CallPhase::UnderWay;
        }
        was_at_start
    }

    /// The specification may block a call too. Nothing excuses a constructor or a destructor that
    /// loops.
    fn may_loop_for_ever(&self, thread: ThreadId) -> bool {
        self.is_in_call(thread)
    }

    /// A non-blocking call must return without the help of other threads, so it is given none.
    fn wants_fair_turns(&self) -> bool {
        !self.is_non_blocking()
    }

    fn check_waits(&self, threads: &Threads) -> Option<Defect> {
        if !self.is_non_blocking() {
            return None;
        }
        let is_blocked_in_call = |&thread: &ThreadId| {
            // A call that joins a thread of its own depends on no other call.
            threads.pending(thread).is_some_and(|next| next.action != Action::Join)
                && !threads.can_run(thread)
                && !threads.has_timeout_ahead(thread)
                && self.is_in_call(thread)
        };
        let thread = threads.all().find(is_blocked_in_call)?;
        Some(never_returns_alone(threads, thread, "waiting"))
    }

    fn check_long_turn(&self, threads: &Threads, thread: ThreadId) -> Option<Defect> {
        let is_broken = self.is_non_blocking() && self.is_in_call(thread);
        is_broken.then(|| never_returns_alone(threads, thread, "looping"))
    }
}

/// The report of a call that breaks the promise of `non_blocking`. `label` says how it is stuck.
fn never_returns_alone(threads: &Threads, thread: ThreadId, label: &str) -> Defect {
    Violation::new(FailureKind::Terminates, "a call never returns when it is left to run alone")
        .row(label, threads.places(thread).join("\n"))
        .row(
            "note",
            "`non_blocking` promises that a call returns wherever the other threads have stopped",
        )
        .into_defect()
}
