//! Whether a schedule has failed, and what is to blame.

use super::hooks::ledger;
use super::run::Runner;
use crate::check::report::{self, Actor, Violation, Who};
use crate::sched::Action;

/// How the report starts when no thread can run and no operation is to blame.
pub(super) const ALL_BLOCKED: &str = "deadlock: every thread is blocked";

#[derive(Clone)]
pub(super) enum Verdict {
    Passed,
    Failed(String),
    /// The scenario cannot be explored.
    Rejected(String),
}

impl Runner {
    pub(super) fn early_verdict(&self) -> Option<Verdict> {
        let main_panicked = self.engine.is_finished(0)
            && ledger(|ledger| ledger.panics.iter().any(|(thread, _)| *thread == 0));
        ledger(|ledger| {
            let rejection = ledger.schedule.intrusion.get().or(ledger.rejection.as_ref());
            rejection
                .cloned()
                .map(Verdict::Rejected)
                .or_else(|| ledger.violation.clone().map(Verdict::Failed))
        })
        .or_else(|| main_panicked.then(|| self.unjoined_panic().map(Verdict::Failed)).flatten())
    }

    /// No thread can run.
    pub(super) fn final_verdict(&self) -> Verdict {
        if (0..self.engine.thread_count()).all(|thread| self.engine.is_finished(thread)) {
            return self.unjoined_panic().map_or(Verdict::Passed, Verdict::Failed);
        }
        self.engine.draw_blocked();
        self.fail(self.broken_promise(false).unwrap_or_else(|| {
            let mut violation = self.list_threads(Violation::repeat(ALL_BLOCKED), "waiting");
            if ledger(|ledger| ledger.promises.iter().any(|promise| !promise.has_ended())) {
                violation = violation.row("note", "no operation's termination condition holds, so each wait is allowed");
            }
            violation.row("help", "no step is left that would end a wait: either the scenario lacks one,\nor a guard lacks a case, such as a shutdown")
        }))
    }

    /// Not even a random schedule has ended.
    pub(super) fn endless(&self, steps: usize) -> Verdict {
        let summary = format!("the scenario has not ended after {steps} steps of a fair schedule");
        let help = "a loop polls for something that never happens; if the scenario is only long,\nraise `Explorer::max_steps`";
        self.fail(
            self.list_threads(Violation::new(report::DEADLOCK, summary), "looping")
                .row("help", help),
        )
    }

    /// A thread that has panicked is the likelier cause of others never ending.
    pub(super) fn fail(&self, violation: Violation) -> Verdict {
        Verdict::Failed(self.unjoined_panic().unwrap_or_else(|| violation.into_text()))
    }

    fn unjoined_panic(&self) -> Option<String> {
        ledger(|ledger| {
            let mut raised = ledger
                .threads
                .iter()
                .zip(0..)
                .filter_map(|(thread, number)| Some((number, thread.panic.as_ref()?)));
            let Some((_, message)) = ledger.panics.iter().min_by_key(|(thread, _)| *thread != 0)
            else {
                let (number, (message, place)) =
                    raised.find(|(number, _)| self.engine.is_unwinding(*number))?;
                return Some(format!(
                    "{message}\n  panicked at {place}, on {}",
                    Who::Explored(number)
                ));
            };
            Some(match raised.find(|(_, (known, _))| known == message) {
                Some((number, (_, place))) if report::heading(message).is_none() => {
                    format!("{message}\n  panicked at {place}, on {}", Who::Explored(number))
                }
                _ => message.clone(),
            })
        })
    }

    pub(super) fn broken_promise(&self, on_tail: bool) -> Option<Violation> {
        let promises = ledger(|ledger| ledger.promises.clone());
        let mut pending = promises.iter().rev().filter(|promise| !promise.has_ended());
        let (promise, source) =
            pending.find_map(|promise| Some((promise, promise.true_formula(on_tail)?)))?;
        let summary = format!("`{}` never returns although its condition holds", promise.operation);
        let violation = promise.violation(report::TERMINATES, summary, source);
        Some(match on_tail {
            true => self.list_threads(violation, "looping").row("judged", format_args!(
                "on the repeating tail of a fair schedule, at the limit of {} steps;\nif the operation is only long, raise `Explorer::max_steps`", self.max_steps
            )),
            false => self.list_threads(violation, "waiting").row("judged", "exactly: every thread is blocked, so the last state repeats for ever"),
        })
    }

    fn list_threads(&self, violation: Violation, label: &str) -> Violation {
        const SHOWN: usize = 8;
        let unfinished = (0..self.engine.thread_count())
            .filter_map(|thread| Some((thread, self.engine.pending(thread)?)));
        let (joining, others): (Vec<_>, Vec<_>) =
            unfinished.partition(|(_, pending)| pending.action == Action::Join);
        let threads = if others.is_empty() { joining } else { others };
        let lines = threads.iter().take(SHOWN).flat_map(|&(thread, pending)| {
            let mut places = ledger(|ledger| ledger.threads[thread as usize].awaits.clone());
            if pending.action != Action::Poll || places.is_empty() {
                places = vec![(pending.site, self.engine.operation(thread))];
            }
            places.into_iter().map(move |(site, operation)| {
                Actor { site, who: Who::Explored(thread), operation }.to_string()
            })
        });
        let more =
            (threads.len() > SHOWN).then(|| format!("and {} more threads", threads.len() - SHOWN));
        violation.row(label, lines.chain(more).collect::<Vec<_>>().join("\n"))
    }
}
