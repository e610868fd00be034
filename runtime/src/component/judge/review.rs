//! Decides whether one schedule of a trial has failed. Every excuse is made here, and is entered in
//! the ledger.
//!
//! | how the schedule ended | it passes if |
//! |---|---|
//! | all calls returned | an order of the calls gives their results |
//! | calls stay blocked | the specification blocks them too, after such an order |
//! | the constructor or the destructor hangs | never |
//! | a call began by breaking a `requires` | the call is no release, and is also forbidden after some order of the others |
//! | a step that a call's `rely` allows made its `requires` false | never |
//! | a call broke the `rely` of another | it only shows that the operation needs a single caller |
//! | any other violation, or a panic | never |
//!
//! With `refines`, a schedule that no order explains also passes if the specification forbids one
//! of its calls, since the component may then do anything.

use super::blocking;
use super::ledger::{Caveat, Ledger, OperationRecord};
use super::legality::forbidden_call;
use super::linearization::{Linearization, NoOrder, linearize};
use super::rely::{self, Rely};
use super::report::ReportWriter;
use crate::check::report::Violation;
use crate::component::calls::CallSummary;
use crate::component::history::{
    Entry, MAIN_LANE, Order, Request, Returned, is_sequential, omissions,
};
use crate::component::instance::{Ending, Stage};
use crate::component::oracle::Oracle;
use crate::component::specification::{Certainty, Reply, Specification};
use crate::component::subject::{CallId, OperationId, Subject};
use crate::explore::engine::{Run, Verdict};
use crate::sched::{Action, Defect, FailureKind, Rules, ThreadId};

/// Only orders of at most this many calls are also tried on one thread. If the caller matters, a
/// few calls nearly always show it.
const SHORT_ORDER: usize = 5;

/// Why a script is run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::component) enum Purpose {
    /// The calls are made on the component, and judged.
    Test,
    /// A test that goes on past a [disputed](super::rely::Rely::Disputed) rely.
    SettleDispute,
    /// The calls are made on the specification, to show how that fails.
    ShowSpecification,
}

/// The review of one schedule that has ended, with all that the review needs.
pub(in crate::component) struct Review<'a> {
    pub(in crate::component) subject: &'a Subject,
    pub(in crate::component) purpose: Purpose,
    pub(in crate::component) ending: Ending,
    pub(in crate::component) calls: CallSummary,
    pub(in crate::component) history: &'a [Entry],
    pub(in crate::component) run: &'a mut Run,
    pub(in crate::component) oracle: &'a mut Oracle,
    pub(in crate::component) ledger: &'a mut Ledger,
}

impl<'a> Review<'a> {
    /// The schedule's final verdict, which may differ from the explorer's.
    pub(in crate::component) fn conclude(mut self) -> Result<(), Defect> {
        self.ledger.schedules += 1;
        for entry in self.history.iter().filter(|entry| entry.has_returned()) {
            self.record(entry.request.call).has_returned = true;
        }
        // Whether a termination condition holds depends on when its operation was called.
        if self.run.has_obligations && matches!(self.ending, Ending::Waits(_)) {
            self.run.needs |= Rules::CALLS;
        }
        match self.ending {
            Ending::Passed => self.judge_results(),
            Ending::Waits(Stage::Calling) => self.judge_blocked_calls(),
            Ending::Waits(Stage::Finished) => {
                self.note_left_thread();
                self.judge_results()
            }
            Ending::Waits(Stage::Constructing) => {
                self.fail(&[("note", "the component's constructor never returns")])
            }
            Ending::Waits(Stage::Dropping) => self.fail(&[
                ("note", "every call has returned, and the component's `Drop` never does"),
                ("help", "if `Drop` is meant to wait for a call that a scenario may lack,\nwrap the component in `ManuallyDrop`"),
            ]),
            Ending::Refused => self.judge_refusal(),
            // The two clauses disagree whatever the other calls are, so no specification excuses
            // it.
            Ending::Unstable => Err(self.report(&[(
                "note",
                "the operation's own rely allowed that step,\nso either the rely is too weak or the code is wrong",
            )])),
            Ending::Failed if self.run.failure_kind() == Some(FailureKind::Rely) => self.judge_rely(),
            Ending::Failed => self.fail(&[]),
        }
    }

    /// The ledger's record of the operation that `call` belongs to.
    fn record(&mut self, call: CallId) -> &mut OperationRecord {
        &mut self.ledger.operations[self.subject.operation_of(call)]
    }

    fn mark_as_legal(&mut self, entries: impl IntoIterator<Item = &'a Entry>) {
        for entry in entries {
            self.record(entry.request.call).was_legal = true;
        }
    }

    fn compares_results(&self) -> bool {
        !self.subject.contracts_only && self.purpose != Purpose::ShowSpecification
    }

    fn latest_call_of(&self, thread: ThreadId) -> Option<&'a Entry> {
        self.history.iter().rfind(|entry| entry.request.lane == thread.index())
    }

    /// The calls that have not returned.
    fn unfinished(&self) -> impl Iterator<Item = &'a Entry> + use<'a> {
        self.history.iter().filter(|entry| !entry.has_returned())
    }

    /// Runs `write` with a writer of reports about `history`.
    fn write<R>(&self, history: &[Entry], write: impl FnOnce(ReportWriter<'_>) -> R) -> R {
        write(ReportWriter { subject: self.subject, values: &self.oracle.values.lock(), history })
    }

    /// The failure that the explorer found.
    fn defect(&self) -> Defect {
        let Verdict::Failed(defect) = &self.run.verdict else { unreachable!("it has failed") };
        defect.clone()
    }

    /// Notes that the component has left a thread behind. One place is enough to show that.
    fn note_left_thread(&mut self) {
        let caveats = &mut self.ledger.caveats;
        if !caveats.iter().any(|caveat| matches!(caveat, Caveat::LeftThread(_)))
            && let Some(waiting) = self.run.unfinished.first()
        {
            caveats.insert(Caveat::LeftThread(waiting.site));
        }
    }

    /// Judges a schedule that has ended with calls that wait or loop for ever.
    fn judge_blocked_calls(&mut self) -> Result<(), Defect> {
        if self.run.was_given_up {
            // The explorer has only guessed that a loop is endless, and the loop may be about to
            // return a wrong result. So the first such guess about each operation is left as a
            // failure, which makes the search run the schedule again, right up to the step limit.
            if self.unfinished().any(|entry| !self.record(entry.request.call).may_be_endless) {
                return Err(self.defect());
            }
            self.ledger.given_up += 1;
        }
        let reached_limit = self.run.reached_limit;
        for entry in self.unfinished() {
            let record = self.record(entry.request.call);
            record.has_stayed_blocked = true;
            record.may_be_endless |= reached_limit;
        }
        self.judge_results()
    }

    /// Judges a schedule in which no contract is broken, by whether an order explains its history.
    fn judge_results(&mut self) -> Result<(), Defect> {
        if self.compares_results() && !self.explains_itself() {
            match self.find_order(self.history) {
                Ok(_) if self.subject.refines => {}
                Ok(fit) => self.examine_own_order(&fit)?,
                Err(_) if self.is_forbidden_by_specification() => return Ok(()),
                Err(no_order) if no_order.certainty == Certainty::Open => self.leave_unjudged(),
                Err(no_order) => return Err(self.report_no_order(self.history, no_order)),
            }
        }
        self.mark_as_legal(self.history);
        Ok(())
    }

    /// Whether the schedule is itself a run of the specification, and one of several possible runs.
    ///
    /// The oracle might not find this run among the others, so it is not asked. If the calls have
    /// only one possible run, the oracle is asked all the same, to see that the type repeats
    /// itself.
    fn explains_itself(&self) -> bool {
        !self.subject.refines
            && self.unfinished().next().is_none()
            && is_sequential(self.history)
            && self.has_choices()
    }

    /// Whether more than the order of the callers has decided how the schedule went.
    fn has_choices(&self) -> bool {
        let is_caller = |thread| thread == ThreadId::MAIN || self.latest_call_of(thread).is_some();
        let mut threads = (0..self.run.thread_count()).map(ThreadId);
        !threads.all(is_caller)
            || self.run.transitions.iter().any(|step| step.action == Action::Choose)
    }

    /// The positions in `history` of the calls that may have given up while another wait held them
    /// back.
    ///
    /// Calls that are made one at a time never hold each other back, so no order can explain such a
    /// call. It is left out instead, as a call that has had no effect.
    fn gave_up_while_held_back(&self, history: &[Entry]) -> Vec<usize> {
        let end = |at: usize| history[at].return_time();
        let mut positions = Vec::new();
        for &step in &self.calls.gave_up_while_held_back {
            match (0..history.len()).find(|&at| end(at) == Some(step)) {
                Some(at) => positions.push(at),
                // The wait was on a thread of its own, which any call in progress may have started.
                None => positions.extend(
                    (0..history.len())
                        .filter(|&at| history[at].start < step && end(at) > Some(step)),
                ),
            }
        }
        positions.sort_unstable();
        positions.dedup();
        positions
    }

    /// Looks for an order that explains `history`, if need be without the calls that gave up while
    /// held back.
    fn find_order(&mut self, history: &[Entry]) -> Result<Linearization, NoOrder> {
        let search = |oracle: &mut Oracle, history: &[Entry]| {
            oracle.escalate(|spec| linearize(history, spec), |no_order| no_order.certainty)
        };
        let mut no_order = match search(self.oracle, history) {
            Ok(fit) => return Ok(fit),
            Err(no_order) => no_order,
        };
        for shorter in omissions(history, &self.gave_up_while_held_back(history)).skip(1) {
            match search(self.oracle, &shorter) {
                Ok(fit) => {
                    self.ledger.caveats.insert(Caveat::GaveUpWhileHeldBack);
                    return Ok(fit);
                }
                Err(other) => no_order.certainty = no_order.certainty.min(other.certainty),
            }
        }
        Err(no_order)
    }

    /// Looks for a call that `is_suspect`, and that the specification forbids after some order of
    /// the others.
    fn find_forbidden(&mut self, is_suspect: &dyn Fn(&Entry) -> bool) -> Result<CallId, Certainty> {
        let mut certainty = Certainty::Certain;
        for history in omissions(self.history, &self.gave_up_while_held_back(self.history)) {
            match self.oracle.escalate(|spec| forbidden_call(&history, is_suspect, spec), |e| *e) {
                Ok(call) => return Ok(call),
                Err(other) => certainty = certainty.min(other),
            }
        }
        Err(certainty)
    }

    /// Takes a second look at an order that only the component itself vouches for. What a `refines`
    /// specification does is right by definition, but the component may be wrong in the same way
    /// twice.
    fn examine_own_order(&mut self, fit: &Linearization) -> Result<(), Defect> {
        let blocked: Vec<Request> = self.unfinished().map(|entry| entry.request).collect();
        match blocking::examine(fit, &blocked, self.subject, self.oracle) {
            Ok(caveats) => self.ledger.caveats.extend(caveats),
            Err(hang) => return Err(self.write(self.history, |w| w.hang(&fit.order, &hang))),
        }
        if fit.order.len() <= SHORT_ORDER
            && !self.has_choices()
            && self.depends_on_caller(&fit.order)
        {
            self.ledger.caveats.insert(Caveat::DependsOnCaller);
        }
        Ok(())
    }

    /// Whether the calls cannot give these results if one thread makes them all.
    fn depends_on_caller(&mut self, order: &[Returned]) -> bool {
        if !self.releases_newest_first(order) {
            return false;
        }
        let on_main_thread =
            |&(request, value): &Returned| (Request { lane: MAIN_LANE, ..request }, value);
        let order: Order = order.iter().map(on_main_thread).collect();
        let Some((&(last, value), earlier)) = order.split_last() else { return false };
        let replies = self.oracle.replies(earlier, last, Some(Reply::Returns(value)));
        !replies.has(Reply::Returns(value)) && replies.certainty == Certainty::Certain
    }

    /// Whether one thread could make the calls of `order`: a thread only releases its newest lease.
    fn releases_newest_first(&self, order: &[Returned]) -> bool {
        let values = self.oracle.values.lock();
        let mut holders = Vec::new();
        for &(request, value) in order {
            if self.subject.is_lease(request.call) && !values.is_nothing(value) {
                holders.push(request.lane);
            } else if self.subject.is_release(request.call) && holders.pop() != Some(request.lane) {
                return false;
            }
        }
        true
    }

    /// Whether a `refines` specification forbids one of the calls. If so, the schedule is counted
    /// as dropped.
    fn is_forbidden_by_specification(&mut self) -> bool {
        if !self.subject.refines {
            return false;
        }
        match self.find_forbidden(&|_| true) {
            Ok(call) => self.drop_schedule(call, self.oracle.refusals.get(&call).cloned()),
            // The specification has forbidden calls before, so it may well forbid one of these.
            Err(Certainty::Open) if !self.oracle.refusals.is_empty() => self.leave_unjudged(),
            Err(_) => return false,
        }
        true
    }

    /// Counts the schedule as dropped. `report` says why the call `forbidden` is not allowed.
    fn drop_schedule(&mut self, forbidden: CallId, report: Option<String>) {
        self.ledger.dropped += 1;
        let refusal = &mut self.record(forbidden).refusal;
        if refusal.is_none() {
            *refusal = report;
        }
    }

    /// Lets the schedule pass with a warning, because the specification has too many schedules.
    fn leave_unjudged(&mut self) {
        let caveat = if self.oracle.has_own_threads {
            Caveat::ResultsVary
        } else {
            Caveat::TooManySchedules
        };
        self.ledger.caveats.insert(caveat);
    }

    /// Judges a schedule in which a call has found its `requires` false.
    ///
    /// That is only the scenario's fault if the call is also forbidden when the calls are made one
    /// at a time. Otherwise a race has spoilt the state.
    fn judge_refusal(&mut self) -> Result<(), Defect> {
        let Some(refused) = self.calls.blame.and_then(|blame| self.latest_call_of(blame.caller))
        else {
            return self.fail(&[]);
        };
        if self.subject.is_release(refused.request.call) {
            let note = "a lease that was granted must be released, so the `requires` of its release\n\
                        must hold for as long as the lease is held";
            return self.fail(&[("note", note)]);
        }
        let is_refused = |entry: &Entry| entry.start == refused.start;
        let others: Vec<Entry> = self.history.iter().copied().filter(|e| !is_refused(e)).collect();
        let rival = others.iter().find(|entry| !entry.has_returned());
        match self.find_forbidden(&is_refused) {
            Ok(_) => {}
            Err(Certainty::Open) if self.compares_results() => self.leave_unjudged(),
            Err(_) if self.compares_results() => return self.fail_with_legal_call(refused, rival),
            Err(Certainty::Certain) if rival.is_none() && self.find_order(&others).is_ok() => {
                return self.fail_with_legal_call(refused, None);
            }
            // Calls that are not atomic may show a state that no order does, and the `requires` may
            // be meant to rule that out.
            Err(_) => {
                let operation = self.subject.operation_of(refused.request.call);
                self.ledger.caveats.insert(Caveat::RefusedInOverlap(operation));
            }
        }
        self.drop_schedule(refused.request.call, Some(self.defect().report));
        self.mark_as_legal(self.history.iter().filter(|entry| entry.has_returned()));
        Ok(())
    }

    /// Fails because the legal call `refused` found its `requires` false, perhaps in the middle of
    /// `rival`.
    fn fail_with_legal_call(
        &mut self,
        refused: &Entry,
        rival: Option<&Entry>,
    ) -> Result<(), Defect> {
        let whose = if self.subject.refines { "the specification" } else { "a new instance" };
        let note = format!(
            "the call is legal: made one at a time on {whose},\nno order of the calls forbids {}",
            self.subject.label(refused.request.call)
        );
        let Some(rival) = rival else { return self.fail(&[("note", &note)]) };
        let operations =
            [refused, rival].map(|entry| self.subject.operation_of(entry.request.call));
        self.fail(&[("note", &note), ("help", &self.exclusive_help(operations))])
    }

    /// Judges a schedule in which a `rely` is broken.
    fn judge_rely(&mut self) -> Result<(), Defect> {
        let blamed = self.calls.blame.and_then(|blame| self.latest_call_of(blame.caller));
        let breaker = self.run.transitions.last().and_then(|step| self.latest_call_of(step.thread));
        let calls = blamed.zip(breaker).filter(|(blamed, breaker)| blamed.start != breaker.start);
        let Some((blamed, breaker)) = calls else { return self.fail(&[]) };
        match rely::classify(self.run, &self.calls, blamed, breaker, self.subject) {
            Rely::NeedsOneCaller(operation) => {
                if !self.ledger.is_exclusive(operation) {
                    self.ledger.exclusive.push(vec![operation]);
                }
                Ok(())
            }
            Rely::Disputed(_) if self.purpose == Purpose::SettleDispute => Ok(()),
            Rely::Disputed(operation) => {
                self.ledger.disputed = Some(operation);
                let note = "a call on its own never makes that step: this one acted on a state\nthat another thread had changed since";
                self.fail(&[("note", note), ("help", &self.exclusive_help([operation; 2]))])
            }
            Rely::Broken { operations } => self.fail(&[("help", &self.exclusive_help(operations))]),
        }
    }

    /// The advice to keep the calls of these two operations, which may be the same, from
    /// overlapping.
    fn exclusive_help(&self, operations: [OperationId; 2]) -> String {
        let names = operations.map(|operation| &self.subject.operations[operation]);
        if names[0] == names[1] {
            format!("if only one thread may call it, say so: `.exclusive([{:?}])`", names[0])
        } else {
            format!("if only one thread may call these two, say so: `.exclusive({names:?})`")
        }
    }

    /// Reports the explorer's failure with some more rows, unless the specification excuses it.
    fn fail(&mut self, rows: &[(&str, &str)]) -> Result<(), Defect> {
        if self.compares_results() && self.subject.refines && self.find_order(self.history).is_err()
        {
            if self.is_forbidden_by_specification() {
                return Ok(());
            }
            // The call that failed may only suffer from an earlier fault, which then says more.
            if let Some(earlier) = before_the_unfinished(self.history)
                && let Err(no_order) = self.find_order(earlier)
                && no_order.certainty == Certainty::Certain
            {
                return Err(self.report_no_order(earlier, no_order));
            }
        }
        Err(self.report(rows))
    }

    /// The explorer's failure with some more rows, and the calls.
    fn report(&self, rows: &[(&str, &str)]) -> Defect {
        let Defect { kind, report } = self.defect();
        let mut violation = Violation::repeat(&report);
        for (label, text) in rows {
            violation = violation.row(label, text);
        }
        if self.purpose == Purpose::ShowSpecification {
            violation = violation.row("note", "this is the specification, not the component");
        }
        let mut report = violation.into_text();
        if !self.history.is_empty() {
            report += "\n\n";
            report += &self.write(self.history, |writer| writer.calls("has not returned"));
        }
        Defect { kind, report }
    }

    /// The report of a `history` that no order explains.
    fn report_no_order(&mut self, history: &[Entry], no_order: NoOrder) -> Defect {
        self.oracle.remember_dead_ends(
            no_order.dead_ends.iter().map(|end| (&end.order[..], end.entry.request)),
        );
        let omitted = self.gave_up_while_held_back(history);
        let mut defect = self.write(history, |writer| writer.no_order(no_order, &omitted));
        if defect.kind == FailureKind::Deadlock
            && self.subject.refines
            && self.calls.ends_with_wait_held_back
        {
            defect.report += "\n\nhelp: a fair wait is holding another wait back; if calls may queue behind a blocked one,\n      \
                              give the specification's waits `order = fifo` too";
        }
        defect
    }
}

/// The calls before the first call that has not returned, if they had all returned when that call
/// started.
fn before_the_unfinished(history: &[Entry]) -> Option<&[Entry]> {
    let (earlier, rest) = history.split_at(history.iter().position(|entry| !entry.has_returned())?);
    earlier.iter().all(|entry| entry.precedes(&rest[0])).then_some(earlier)
}
