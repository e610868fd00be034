//! Whether a schedule has failed, and what is to blame.

use super::coroutines::Engine;
use super::execution::execution;
use crate::check::contract::{Contract, Termination};
use crate::check::report::{self, Origin, ThreadName, Violation};
use crate::sched::{Action, ThreadId};

/// How the report starts when no thread can run and no operation is to blame.
pub(in crate::explore) const ALL_BLOCKED: &str = "deadlock: every thread is blocked";

#[derive(Clone)]
pub(in crate::explore) enum Verdict {
    Passed,
    Failed(String),
    /// The scenario cannot be explored.
    Rejected(String),
}

/// Passes judgement on an engine's schedule.
pub(super) struct Judge<'a> {
    pub(super) engine: &'a Engine,
    pub(super) max_steps: usize,
}

impl Judge<'_> {
    pub(in crate::explore) fn early_verdict(&self) -> Option<Verdict> {
        let main_panicked = self.engine.is_finished(ThreadId::MAIN)
            && execution(|execution| {
                execution.panics.iter().any(|(thread, _)| *thread == ThreadId::MAIN)
            });
        execution(|execution| {
            let rejection = execution.schedule.intrusion.get().or(execution.rejection.as_ref());
            rejection
                .cloned()
                .map(Verdict::Rejected)
                .or_else(|| execution.violation.clone().map(Verdict::Failed))
        })
        .or_else(|| main_panicked.then(|| self.unjoined_panic().map(Verdict::Failed)).flatten())
    }

    /// No thread can run.
    pub(in crate::explore) fn final_verdict(&self) -> Verdict {
        if self.engine.threads().all(|thread| self.engine.is_finished(thread)) {
            return self.unjoined_panic().map_or(Verdict::Passed, Verdict::Failed);
        }
        self.engine.draw_blocked();
        self.fail(self.broken_obligation(false).unwrap_or_else(|| {
            let mut violation = self.list_threads(Violation::repeat(ALL_BLOCKED), "waiting");
            if execution(|execution| execution.obligations.iter().any(|contract| !contract.has_ended())) {
                violation = violation.row("note", "no operation's termination condition holds, so each wait is allowed");
            }
            violation.row("help", "no step is left that would end a wait: either the scenario lacks one,\nor a guard lacks a case, such as a shutdown")
        }))
    }

    /// Starts to collect the steps that each pending formula sees, in case they repeat for ever.
    pub(super) fn start_tails(&self) {
        for contract in execution(|execution| execution.obligations.clone()) {
            let tails = contract.formula_ids().into_iter().map(|id| (id, Vec::new()));
            execution(|execution| execution.tails.extend(tails));
        }
    }

    /// Not even a random schedule has ended.
    pub(in crate::explore) fn endless(&self, steps: usize) -> Verdict {
        let summary = format!("the scenario has not ended after {steps} steps of a fair schedule");
        let help = "a loop polls for something that never happens; if the scenario is only long,\nraise `Explorer::max_steps`";
        self.fail(
            self.list_threads(Violation::new(report::DEADLOCK, summary), "looping")
                .row("help", help),
        )
    }

    /// A thread that has panicked is the likelier cause of others never ending.
    pub(in crate::explore) fn fail(&self, violation: Violation) -> Verdict {
        Verdict::Failed(self.unjoined_panic().unwrap_or_else(|| violation.into_text()))
    }

    fn unjoined_panic(&self) -> Option<String> {
        execution(|execution| {
            let mut raised = execution
                .threads
                .iter()
                .zip((0..).map(ThreadId))
                .filter_map(|(thread, number)| Some((number, thread.panic.as_ref()?)));
            let Some((_, message)) =
                execution.panics.iter().min_by_key(|(thread, _)| *thread != ThreadId::MAIN)
            else {
                let (number, (message, place)) =
                    raised.find(|(number, _)| self.engine.is_unwinding(*number))?;
                return Some(format!(
                    "{message}\n  panicked at {place}, on {}",
                    ThreadName::Explored(number)
                ));
            };
            Some(match raised.find(|(_, (known, _))| known == message) {
                Some((number, (_, place))) if report::heading(message).is_none() => {
                    format!("{message}\n  panicked at {place}, on {}", ThreadName::Explored(number))
                }
                _ => message.clone(),
            })
        })
    }

    pub(in crate::explore) fn broken_obligation(&self, on_tail: bool) -> Option<Violation> {
        let obligations = execution(|execution| execution.obligations.clone());
        let tails = execution(|execution| execution.tails.clone());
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
        let violation = contract.caller.violation(report::TERMINATES, summary, source);
        Some(match on_tail {
            true => self.list_threads(violation, "looping").row("judged", format_args!(
                "on the repeating tail of a fair schedule, at the limit of {} steps;\nif the operation is only long, raise `Explorer::max_steps`", self.max_steps
            )),
            false => self.list_threads(violation, "waiting").row("judged", "exactly: every thread is blocked, so the last state repeats for ever"),
        })
    }

    fn list_threads(&self, violation: Violation, label: &str) -> Violation {
        const SHOWN: usize = 8;
        let unfinished =
            self.engine.threads().filter_map(|thread| Some((thread, self.engine.pending(thread)?)));
        let (joining, others): (Vec<_>, Vec<_>) =
            unfinished.partition(|(_, pending)| pending.action == Action::Join);
        let threads = if others.is_empty() { joining } else { others };
        let lines = threads.iter().take(SHOWN).flat_map(|&(thread, pending)| {
            let mut places =
                execution(|execution| execution.threads[thread.index()].awaits.clone());
            if pending.action != Action::Poll || places.is_empty() {
                places = vec![(pending.site, self.engine.operation(thread))];
            }
            places.into_iter().map(move |(site, operation)| {
                Origin { site, thread: ThreadName::Explored(thread), operation }.to_string()
            })
        });
        let more =
            (threads.len() > SHOWN).then(|| format!("and {} more threads", threads.len() - SHOWN));
        violation.row(label, lines.chain(more).collect::<Vec<_>>().join("\n"))
    }
}
