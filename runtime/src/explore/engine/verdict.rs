//! Whether a schedule has failed, and what is to blame.

use super::record::Verdict;
use super::threads::Threads;
use crate::check::contract::{Contract, Termination};
use crate::check::report::{ThreadName, Violation};
use crate::sched::{Action, Defect, FailureKind, Rejection, Rules, ThreadId};

/// The most threads, and the most tasks, that a report lists.
const SHOWN: usize = 8;

const HELP_FOR_GUARDS: &str = "no step is left that would end a wait: either the scenario lacks one,\n\
    or a guard lacks a case, such as a shutdown";
const HELP_FOR_WAKERS: &str = "nobody is left to wake a pending task: look for a notification that was\n\
    sent before the task waited for it, or a sender that is never dropped";
const HELP_FOR_LIBRARIES: &str = "look for a notification that was sent before the wait for it began, for locks\n\
    that are taken in different orders, or for a sender that is never dropped";
const HELP_FOR_DETACHED_WAITS: &str =
    "if a detached thread or task may be left waiting, use `Explorer::ignore_detached`";
const HELP_FOR_LOOPS: &str = "a loop polls for something that never happens; if the scenario is only long,\n\
    raise `Explorer::max_steps`";
const HELP_FOR_CLOCKS: &str = "if it waits for the time, read that with `relyguar::time::Instant`:\n\
    std's clock does not move when a scenario's timeout fires";
const HELP_FOR_DETACHED_TIMERS: &str = "if a detached thread or task may tick for ever, use `Timeouts::WhenIdle`\n\
    or `Explorer::ignore_detached`";

/// What a termination condition is judged on, as repeating for ever.
#[derive(Clone, Copy)]
pub(super) enum Repeating {
    /// The last state, since no thread can run.
    LastState,
    /// The steps since [`Judge::start_tails`], since the schedule has reached the step limit.
    Tail,
}

/// Passes judgement on a schedule in which no thread is running.
pub(super) struct Judge<'a> {
    pub(super) threads: &'a Threads,
    pub(super) max_steps: usize,
}

impl Judge<'_> {
    /// The verdict, if the schedule has one although threads might still run.
    pub(super) fn early_verdict(&self) -> Option<Verdict> {
        let execution = self.threads.execution();
        if let Some(report) = execution.schedule.intrusion.get() {
            return Some(Verdict::Rejected(Rejection::new(report)));
        }
        if let Some(rejection) = &execution.rejection {
            return Some(Verdict::Rejected(rejection.clone()));
        }
        if let Some(violation) = &execution.violation {
            return Some(Verdict::Failed(violation.clone()));
        }
        // The rest depends on how the main thread's closure has ended.
        execution.main_thread().returned?;
        if execution.unjoined_panics.iter().any(|(thread, _)| *thread == ThreadId::MAIN) {
            drop(execution);
            return self.unjoined_panic().map(Verdict::Failed);
        }
        // An instrumented schedule ends with its closure, as a program ends when `main` returns.
        execution.rules.has(Rules::INSTRUMENTED).then_some(Verdict::Passed)
    }

    /// The verdict of a schedule in which no thread can run.
    pub(super) fn final_verdict(&self) -> Verdict {
        let execution = self.threads.execution();
        let ignores_detached = execution.rules.has(Rules::DETACHED);
        let has_main_ended = execution.main_thread().ended.is_some();
        let is_left = |thread: &ThreadId| execution.threads[thread.index()].ended.is_none();
        let left: Vec<ThreadId> = self.threads.all().filter(is_left).collect();
        let has_obligations = execution.obligations.iter().any(|contract| !contract.has_ended());
        drop(execution);

        // Time has stopped for the threads with a deadline, and the others may be waiting for
        // those.
        let timed = left.iter().filter(|&&thread| self.threads.deadline(thread).is_some()).count();
        let has_time_stopped = has_main_ended && timed > 0;
        let broken = if left.is_empty() || has_time_stopped {
            None
        } else {
            self.broken_obligation(Repeating::LastState)
        };
        if has_main_ended && broken.is_none() && ignores_detached {
            return Verdict::Passed;
        }
        if has_main_ended && timed == left.len() {
            return self.unjoined_panic().map_or(Verdict::Passed, Verdict::Failed);
        }

        self.threads.draw_blocked();
        if let Some(violation) = broken {
            return self.fail(violation);
        }
        let mut violation = Violation::new(FailureKind::AllBlocked, "every thread is blocked");
        violation = self.list_threads(violation, "waiting");
        if has_obligations {
            let note = "no operation's termination condition holds, so each wait is allowed";
            violation = violation.row("note", note);
        }
        violation = self.add_help_for_waits(violation, &left);
        if has_main_ended {
            violation = violation.row("help", HELP_FOR_DETACHED_WAITS);
        }
        self.fail(violation)
    }

    /// Adds the advice that fits what the threads that are `left` wait for.
    fn add_help_for_waits(&self, mut violation: Violation, left: &[ThreadId]) -> Violation {
        let is_in_hook = |&thread: &ThreadId| {
            self.threads.pending(thread).is_some_and(|next| next.code.is_some())
        };
        if left.iter().any(is_in_hook) {
            return violation.row("help", HELP_FOR_LIBRARIES);
        }
        let awaits_waker = |&thread: &ThreadId| self.threads.awaits_only_a_waker(thread);
        let is_joining =
            |thread| self.threads.pending(thread).is_none_or(|next| next.action == Action::Join);
        let waiting: Vec<ThreadId> = left.iter().copied().filter(|&id| !is_joining(id)).collect();
        if waiting.is_empty() || !waiting.iter().all(awaits_waker) {
            violation = violation.row("help", HELP_FOR_GUARDS);
        }
        if waiting.iter().any(awaits_waker) {
            violation = violation.row("help", HELP_FOR_WAKERS);
        }
        violation
    }

    /// Starts to collect the steps that each pending formula sees, in case they repeat for ever.
    pub(super) fn start_tails(&self) {
        let execution = &mut *self.threads.execution();
        for contract in &execution.obligations {
            execution.tails.extend(contract.formula_ids().into_iter().map(|id| (id, Vec::new())));
        }
    }

    /// The verdict of a schedule that is taken to go on for ever, after so many `steps`.
    pub(super) fn endless(&self, steps: usize) -> Verdict {
        let summary = format!("the scenario has not ended after {steps} steps of a fair schedule");
        let violation = self.list_threads(Violation::new(FailureKind::Endless, summary), "looping");
        let mut violation = violation.row("help", HELP_FOR_LOOPS);
        let execution = self.threads.execution();
        let has_timed_out = |thread| execution.clock.now(thread) > execution.clock.start;
        if !execution.rules.has(Rules::INSTRUMENTED) && self.threads.all().any(has_timed_out) {
            let has_main_ended = execution.main_thread().ended.is_some();
            let help = if has_main_ended { HELP_FOR_DETACHED_TIMERS } else { HELP_FOR_CLOCKS };
            violation = violation.row("help", help);
        }
        drop(execution);
        self.fail(violation)
    }

    /// The verdict of a schedule that does not end. If a thread has panicked, that is the likelier
    /// cause, and is reported in place of `violation`.
    pub(super) fn fail(&self, violation: Violation) -> Verdict {
        Verdict::Failed(self.unjoined_panic().unwrap_or_else(|| violation.into_defect()))
    }

    /// The panic that nobody has joined, or else one that is still unwinding its thread. That of
    /// the main thread comes first.
    fn unjoined_panic(&self) -> Option<Defect> {
        let execution = self.threads.execution();
        let mut raised = execution.threads.iter().filter_map(|thread| thread.panic.as_ref());
        let unjoined = execution.unjoined_panics.iter();
        let Some((_, message)) = unjoined.min_by_key(|(thread, _)| *thread != ThreadId::MAIN)
        else {
            return Some(raised.find(|panic| self.threads.is_unwinding(panic.thread))?.to_defect());
        };
        // A scope or a join may have passed the panic on from the thread that raised it.
        let original = raised.find(|panic| panic.message == *message);
        Some(match original.or_else(|| execution.panic_log.find(message)) {
            Some(panic) => panic.to_defect(),
            // The log had no room for it.
            None => Defect { kind: FailureKind::of_message(message), report: message.clone() },
        })
    }

    /// The violation of the latest operation that has not returned although its termination
    /// condition holds.
    pub(super) fn broken_obligation(&self, repeating: Repeating) -> Option<Violation> {
        let execution = self.threads.execution();
        let obligations = execution.obligations.clone();
        let tails = execution.tails.clone();
        drop(execution);

        let holds = |formula: &dyn Termination| match repeating {
            Repeating::LastState => formula.holds_if_repeating(&[]),
            Repeating::Tail => {
                tails.get(&formula.id()).is_some_and(|tail| formula.holds_if_repeating(tail))
            }
        };
        let true_formula = |contract: &Contract| contract.find_formula(holds);
        let mut pending = obligations.iter().rev().filter(|contract| !contract.has_ended());
        let (contract, source) =
            pending.find_map(|contract| Some((contract, true_formula(contract)?)))?;

        let summary =
            format!("`{}` never returns although its condition holds", contract.caller.operation);
        let violation = contract.caller.violation(FailureKind::Terminates, summary, source);
        Some(match repeating {
            Repeating::LastState => {
                let how = "exactly: every thread is blocked, so the last state repeats for ever";
                self.list_threads(violation, "waiting").row("judged", how)
            }
            Repeating::Tail => {
                let how = format!(
                    "on the repeating tail of a fair schedule, at the limit of {} steps;\n\
                     if the operation is only long, raise `Explorer::max_steps`",
                    self.max_steps
                );
                self.list_threads(violation, "looping").row("judged", how)
            }
        })
    }

    /// Adds a row with this `label`, which says where the unfinished threads are.
    fn list_threads(&self, violation: Violation, label: &str) -> Violation {
        let mut in_library = Vec::new();
        let mut joining = Vec::new();
        let mut waiting = Vec::new();
        for thread in self.threads.all() {
            let Some(pending) = self.threads.pending(thread) else { continue };
            if self.threads.places(thread).is_empty() {
                in_library.push(thread);
            } else if pending.action == Action::Join {
                joining.push(thread);
            } else {
                waiting.push(thread);
            }
        }

        // A thread that joins another is only of interest if none waits for anything else.
        let listed = if waiting.is_empty() { joining } else { waiting };
        let mut lines: Vec<String> =
            listed.iter().take(SHOWN).flat_map(|&thread| self.threads.places(thread)).collect();
        if listed.len() > SHOWN {
            lines.push(format!("and {} more threads", listed.len() - SHOWN));
        }
        match in_library[..] {
            [] => {}
            [only] => lines.push(format!("{}, inside a library", ThreadName::Explored(only))),
            _ => {
                let count = in_library.len();
                lines.push(format!("{count} threads inside a library, such as a pool's workers"));
            }
        }
        let tasks = self.threads.execution().task_places.clone();
        violation
            .row(label, lines.join("\n"))
            .row("tasks", tasks[..tasks.len().min(SHOWN)].join("\n"))
    }
}
