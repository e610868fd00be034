//! Whether a schedule has failed, and what is to blame.

use super::threads::Threads;
use crate::check::contract::{Contract, Termination};
use crate::check::report::{ThreadName, Violation};
use crate::sched::{Action, Defect, FailureKind, Rules, ThreadId};

#[derive(Clone, Default)]
pub(crate) enum Verdict {
    #[default]
    Passed,
    Failed(Defect),
    /// The scenario cannot be explored.
    Rejected(String),
}

impl Verdict {
    pub(crate) fn failed(kind: FailureKind, report: String) -> Self {
        Self::Failed(Defect { kind, report })
    }
}

/// Passes judgement on a schedule whose threads are all suspended.
pub(super) struct Judge<'a> {
    pub(super) threads: &'a Threads,
    pub(super) max_steps: usize,
}

impl Judge<'_> {
    pub(super) fn early_verdict(&self) -> Option<Verdict> {
        let execution = self.threads.execution();
        if let Some(reason) = execution.schedule.intrusion.get().or(execution.rejection.as_ref()) {
            return Some(Verdict::Rejected(reason.clone()));
        }
        if let Some(violation) = &execution.violation {
            return Some(Verdict::Failed(violation.clone()));
        }
        let main_panicked = execution.threads[0].returned.is_some()
            && execution.panics.iter().any(|(thread, _)| *thread == ThreadId::MAIN);
        // As a program ends when `main` returns.
        let has_ended =
            execution.rules.has(Rules::INSTRUMENTED) && execution.threads[0].returned.is_some();
        if has_ended && !main_panicked {
            return Some(Verdict::Passed);
        }
        drop(execution);
        if main_panicked { self.unjoined_panic().map(Verdict::Failed) } else { None }
    }

    /// No thread can run.
    pub(super) fn final_verdict(&self) -> Verdict {
        let execution = self.threads.execution();
        let (rules, has_returned) = (execution.rules, execution.threads[0].ended.is_some());
        let is_left = |thread: &ThreadId| execution.threads[thread.index()].ended.is_none();
        let left: Vec<ThreadId> = self.threads.all().filter(is_left).collect();
        let has_obligations = execution.obligations.iter().any(|contract| !contract.has_ended());
        drop(execution);
        // Time has stopped for these, and they may be what the others wait for.
        let timed = left.iter().filter(|&&thread| self.threads.deadline(thread).is_some()).count();
        let is_stopped = has_returned && timed > 0;
        let broken = (!left.is_empty() && !is_stopped).then(|| self.broken_obligation(false));
        let broken = broken.flatten();
        if has_returned && broken.is_none() && rules.has(Rules::DETACHED) {
            return Verdict::Passed;
        }
        if has_returned && timed == left.len() {
            return self.unjoined_panic().map_or(Verdict::Passed, Verdict::Failed);
        }
        self.threads.draw_blocked();
        self.fail(broken.unwrap_or_else(|| {
            let mut violation = self.list_threads(Violation::new(FailureKind::AllBlocked, "every thread is blocked"), "waiting");
            if has_obligations {
                violation = violation.row("note", "no operation's termination condition holds, so each wait is allowed");
            }
            violation = self.add_help_for_waits(violation, &left);
            match has_returned {
                true => violation.row("help", "if a detached thread or task may be left waiting, use `Explorer::ignore_detached`"),
                false => violation,
            }
        }))
    }

    /// Speaks of guards only if some thread waits for one.
    fn add_help_for_waits(&self, mut violation: Violation, left: &[ThreadId]) -> Violation {
        let is_hooked = |&thread: &ThreadId| self.is_in_hook(thread);
        if left.iter().any(is_hooked) {
            return violation.row("help", "look for a notification that was sent before the wait for it began, for locks\nthat are taken in different orders, or for a sender that is never dropped");
        }
        let awaits_waker = |&thread: &ThreadId| self.threads.awaits_only_a_waker(thread);
        let is_joining =
            |thread| self.threads.pending(thread).is_none_or(|next| next.action == Action::Join);
        let waiting: Vec<ThreadId> = left.iter().copied().filter(|&id| !is_joining(id)).collect();
        if waiting.is_empty() || !waiting.iter().all(awaits_waker) {
            violation = violation.row("help", "no step is left that would end a wait: either the scenario lacks one,\nor a guard lacks a case, such as a shutdown");
        }
        if waiting.iter().any(awaits_waker) {
            violation = violation.row("help", "nobody is left to wake a pending task: look for a notification that was\nsent before the task waited for it, or a sender that is never dropped");
        }
        violation
    }

    /// Starts to collect the steps that each pending formula sees, in case they repeat for ever.
    pub(super) fn start_tails(&self) {
        let mut execution = self.threads.execution();
        for contract in execution.obligations.clone() {
            execution.tails.extend(contract.formula_ids().into_iter().map(|id| (id, Vec::new())));
        }
    }

    /// Not even a random schedule has ended.
    pub(super) fn endless(&self, steps: usize) -> Verdict {
        let summary = format!("the scenario has not ended after {steps} steps of a fair schedule");
        let help = "a loop polls for something that never happens; if the scenario is only long,\nraise `Explorer::max_steps`";
        let violation = self.list_threads(Violation::new(FailureKind::Endless, summary), "looping");
        let mut violation = violation.row("help", help);
        let execution = self.threads.execution();
        let has_timed_out = |thread| execution.clock.now(thread) > execution.clock.start;
        if !execution.rules.has(Rules::INSTRUMENTED) && self.threads.all().any(has_timed_out) {
            violation = violation.row("help", match execution.threads[0].ended {
                None => "if it waits for the time, read that with `relyguar::time::Instant`:\nstd's clock does not move when a scenario's timeout fires",
                Some(_) => "if a detached thread or task may tick for ever, use `Timeouts::WhenIdle`\nor `Explorer::ignore_detached`",
            });
        }
        drop(execution);
        self.fail(violation)
    }

    /// A thread that has panicked is the likelier cause of others never ending.
    pub(super) fn fail(&self, violation: Violation) -> Verdict {
        let defect = self.unjoined_panic();
        Verdict::Failed(defect.unwrap_or_else(|| violation.into_defect()))
    }

    fn unjoined_panic(&self) -> Option<Defect> {
        let execution = self.threads.execution();
        let mut raised = execution.threads.iter().filter_map(|thread| thread.panic.as_ref());
        let first = execution.panics.iter().min_by_key(|(thread, _)| *thread != ThreadId::MAIN);
        let report = match first {
            // A scope or a join may have passed it on from the thread that raised it.
            Some((_, message)) => raised
                .find(|panic| panic.message == *message)
                .or_else(|| execution.panic_log.find(message))
                .map_or_else(|| message.clone(), ToString::to_string),
            None => raised.find(|panic| self.threads.is_unwinding(panic.thread))?.to_string(),
        };
        Some(Defect::of_message(report))
    }

    pub(super) fn broken_obligation(&self, on_tail: bool) -> Option<Violation> {
        let execution = self.threads.execution();
        let (obligations, tails) = (execution.obligations.clone(), execution.tails.clone());
        drop(execution);
        let holds = |formula: &dyn Termination| match on_tail {
            true => tails.get(&formula.id()).is_some_and(|tail| formula.holds_if_repeating(tail)),
            false => formula.holds_if_repeating(&[]),
        };
        let true_formula = |contract: &Contract| contract.find_formula(holds);
        let mut pending = obligations.iter().rev().filter(|contract| !contract.has_ended());
        let (contract, source) =
            pending.find_map(|contract| Some((contract, true_formula(contract)?)))?;
        let summary =
            format!("`{}` never returns although its condition holds", contract.caller.operation);
        let violation = contract.caller.violation(FailureKind::Terminates, summary, source);
        Some(match on_tail {
            true => self.list_threads(violation, "looping").row("judged", format_args!(
                "on the repeating tail of a fair schedule, at the limit of {} steps;\nif the operation is only long, raise `Explorer::max_steps`", self.max_steps
            )),
            false => self.list_threads(violation, "waiting").row("judged", "exactly: every thread is blocked, so the last state repeats for ever"),
        })
    }

    fn is_in_hook(&self, thread: ThreadId) -> bool {
        self.threads.pending(thread).is_some_and(|next| next.code.is_some())
    }

    fn list_threads(&self, violation: Violation, label: &str) -> Violation {
        const SHOWN: usize = 8;
        let unfinished = self.threads.all().filter_map(|id| Some((id, self.threads.pending(id)?)));
        let (idle, unfinished): (Vec<_>, Vec<_>) =
            unfinished.partition(|&(thread, _)| self.threads.places(thread).is_empty());
        let (joining, others): (Vec<_>, Vec<_>) =
            unfinished.into_iter().partition(|(_, pending)| pending.action == Action::Join);
        let threads = if others.is_empty() { joining } else { others };
        let lines = threads.iter().take(SHOWN).flat_map(|&(thread, _)| self.threads.places(thread));
        let more =
            (threads.len() > SHOWN).then(|| format!("and {} more threads", threads.len() - SHOWN));
        let mut lines: Vec<String> = lines.chain(more).collect();
        match idle.len() {
            0 => {}
            1 => lines.push(format!("{}, inside a library", ThreadName::Explored(idle[0].0))),
            count => {
                lines.push(format!("{count} threads inside a library, such as a pool's workers"))
            }
        }
        let tasks = self.threads.execution().task_places.clone();
        violation
            .row(label, lines.join("\n"))
            .row("tasks", tasks[..tasks.len().min(SHOWN)].join("\n"))
    }
}
