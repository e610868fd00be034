//! Checks that the component keeps the termination conditions of its `refines` specification.
//!
//! A scenario ends, so no scenario shows a call that is overtaken for ever. A *contest* does: one
//! call, the *victim*, against *rivals* that repeat a *round* of calls. The component is blamed if
//! all these hold:
//!
//! 1. The victim has not returned after all the rounds, in a schedule that is fair to it
//!    (`adversary`).
//! 2. The specification gives the rivals' calls the same results, in the order in which they
//!    returned. So its states are the ones that the component's states stand for.
//! 3. The victim's formula holds of those states, whichever few of the later rounds repeat for
//!    ever.
//! 4. The specification does not starve the victim under the same plan. If it does, the listed
//!    closure waits for something that the formula does not cover, or the formula promises too
//!    much.
//!
//! **The judgement is bounded.** Every step that is reported was really taken, so the rounds are
//! the start of a real schedule. But a component's states cannot be compared, so nothing proves
//! that the rounds go on for ever. A component that lets a call be overtaken thousands of times,
//! and then serves it, is blamed. The report gives the bound, and `Explorer::max_steps` raises it.
//!
//! | child | job |
//! |---|---|
//! | `contest` | the calls of one repeating schedule, and when the victim runs |
//! | `generate` | lists the contests of a victim |
//! | `record` | what is known of one schedule of a contest |
//! | `formulas` | follows the victim's termination conditions |
//! | `scenario` | a contest as a scenario |
//! | `turns` | the strategy, which runs one thread at a time for a stretch |
//! | `adversary` | plans the turns so as to starve the victim |
//! | `sequential` | plans them so as to judge the formula on the specification |
//! | `report` | shows a starved call, and one round |
//! | `referee` | runs one contest, and decides who is to blame |

mod adversary;
mod contest;
mod formulas;
mod generate;
mod record;
mod referee;
mod report;
mod scenario;
mod sequential;
mod turns;

pub(super) use referee::REPLAY_MARK;

use crate::component::campaign::generate::CALLS_OF_AN_OPERATION;
use crate::component::oracle::Oracle;
use crate::component::subject::{CallId, OperationId, Subject};
use crate::explore::Failure;
use crate::explore::engine::{Plan, is_instrumented};
use contest::{Contest, Timing};
use record::Record;
use referee::{Caveat, Referee};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The victim's turn is tried after each of the first so many steps of a rival's call, and its
/// first turn is cut short after each of the first so many steps of its own.
const STEPS_INTO_A_CALL: usize = 6;

/// No contest takes fewer steps than this, since starting its threads does.
const STEPS_PER_CONTEST: usize = 100;

/// What a pass says about termination.
#[derive(Default)]
pub(super) struct Findings {
    /// What was tried, and what was not.
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

/// What has been done for the victims of one listed operation.
#[derive(Default)]
struct Tally {
    schedules: usize,
    /// Whether the victim has needed more than one turn in a schedule that did not interrupt it.
    has_waited: bool,
    /// The first reason not to judge one of those schedules, with the victim.
    caveat: Option<(CallId, Caveat)>,
}

/// A contest whose victim must return, with what its first schedules have shown.
struct DueContest {
    contest: Contest,
    /// Whether the victim has needed more than one turn.
    has_waited: bool,
}

/// The search for a starved call.
pub(super) struct Termination<'a> {
    subject: &'a Subject,
    exclusive: &'a [Vec<OperationId>],
    referee: Referee,
    /// An entry for each operation that has a termination condition.
    tallies: BTreeMap<OperationId, Tally>,
    /// Whether the budget has kept some contest or timing from being tried.
    is_cut_short: bool,
}

impl<'a> Termination<'a> {
    pub(super) fn new(
        subject: &'a Arc<Subject>,
        exclusive: &'a [Vec<OperationId>],
        max_steps: usize,
    ) -> Self {
        let referee = Referee::new(subject, max_steps);
        Self { subject, exclusive, referee, tallies: BTreeMap::new(), is_cut_short: false }
    }

    /// Runs contests for about `budget` steps, the simplest first. So a failure needs no shrinking.
    pub(super) fn search(
        mut self,
        oracle: &mut Oracle,
        budget: usize,
    ) -> Result<Findings, Failure> {
        let contests = self.contests(oracle, budget / STEPS_PER_CONTEST)?;
        let start = self.referee.work();
        let due = self.try_between_calls(contests, start + budget / 2)?;
        self.try_several_rivals(&due, 2, start + budget * 3 / 4)?;
        // The inner locks of a library would starve a call that is fair in every other way. And with
        // three rivals, the rounds can keep in step with a lock that is fair once in a while, as
        // parking_lot's is, so that its fair moments all go to the rivals.
        if !is_instrumented() {
            self.try_within_calls(&due, start + budget)?;
            self.try_several_rivals(&due, 3, start + budget)?;
        }
        Ok(self.findings())
    }

    /// Runs the contest of a replay string. Returns `None` if the string is not from this
    /// component.
    pub(super) fn replay(mut self, plan: &str, name: &str) -> Option<Result<Findings, Failure>> {
        Plan::parse(plan).ok().filter(|plan| plan.rules == referee::rules())?;
        let (contest, timing) = Contest::decode(name, self.subject)?;
        let result = self.play(&contest, timing);
        Some(result.map(|_| Findings { notes: Vec::new(), ..self.findings() }))
    }

    /// The contests with one rival of each call that has a termination condition, in the order to
    /// try. Only the `most` likely ones are kept.
    fn contests(&mut self, oracle: &mut Oracle, most: usize) -> Result<Vec<Contest>, Failure> {
        let subject = self.subject;
        let mut victims = Vec::new();
        for call in generate::usable_calls(subject) {
            // The scenarios may not have made every call.
            oracle.lets_return(&[call]);
            victims.push(call);
            if subject.is_lease(call) {
                victims.push(subject.release_of(call));
            }
        }
        if !oracle.has_formulas {
            return Ok(Vec::new());
        }
        let mut contests = Vec::new();
        for victim in victims {
            let beginnings = generate::beginnings(victim, subject, oracle);
            if !self.has_formula(victim, &beginnings)? {
                continue;
            }
            self.tallies.entry(subject.operation_of(victim)).or_default();
            let ranked = generate::ranked_contests(victim, &beginnings, subject);
            contests.extend(ranked.into_iter().filter(|(_, contest)| {
                self.exclusive.is_empty() || contest.respects(self.exclusive, subject)
            }));
            contests.sort_by_key(|(rank, _)| *rank);
            self.is_cut_short |= contests.len() > most;
            contests.truncate(most);
        }
        Ok(contests.into_iter().map(|(_, contest)| contest).collect())
    }

    /// Whether `victim` has a termination condition after any of these beginnings.
    fn has_formula(&mut self, victim: CallId, beginnings: &[Vec<CallId>]) -> Result<bool, Failure> {
        for before in beginnings {
            if self.referee.has_formula(victim, before)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Gives the victim its turn before each call of a single rival. That starves a waiter whom a
    /// newcomer can overtake. Returns the contests whose victims must return.
    fn try_between_calls(
        &mut self,
        contests: Vec<Contest>,
        limit: usize,
    ) -> Result<Vec<DueContest>, Failure> {
        let mut all_due = Vec::new();
        for contest in contests {
            if self.is_spent(limit) {
                break;
            }
            if !self.referee.must_return(&contest)? {
                continue;
            }
            let mut due = DueContest { contest, has_waited: false };
            for call in 0..due.contest.round.len() {
                let record = self.play(&due.contest, Timing { call, ..Timing::default() })?;
                due.has_waited |= record.victims_turns > 1;
            }
            all_due.push(due);
        }
        Ok(all_due)
    }

    /// Has so many `rivals` make the rounds. That starves a waiter if they hand the resource to each
    /// other. The victim takes each place among the waiters, since a queue may only be unfair to
    /// those that find others in it.
    fn try_several_rivals(
        &mut self,
        all_due: &[DueContest],
        rivals: usize,
        limit: usize,
    ) -> Result<(), Failure> {
        for due in all_due.iter().filter(|due| due.has_waited) {
            let contest = Contest { rivals, ..due.contest.clone() };
            if !contest.respects(self.exclusive, self.subject) {
                continue;
            }
            if self.is_spent(limit) {
                break;
            }
            for waiters_ahead in 0..rivals {
                for call in 0..contest.round.len() {
                    self.play(&contest, Timing { call, waiters_ahead, ..Timing::default() })?;
                }
            }
        }
        Ok(())
    }

    /// Stops the victim or the rival in the middle of a call. That starves a retry loop, and a
    /// waiter for a spin lock that each call takes.
    fn try_within_calls(&mut self, all_due: &[DueContest], limit: usize) -> Result<(), Failure> {
        for due in all_due {
            if self.is_spent(limit) {
                break;
            }
            for call in 0..due.contest.round.len() {
                let timing = Timing { call, ..Timing::default() };
                self.try_each_step(&due.contest, |first_turn| Timing { first_turn, ..timing })?;
                self.try_each_step(&due.contest, |steps| Timing { steps, ..timing })?;
            }
        }
        Ok(())
    }

    /// Tries the `timing` of one step, two steps and so on, until the call has no more than that.
    fn try_each_step(
        &mut self,
        contest: &Contest,
        timing: impl Fn(usize) -> Timing,
    ) -> Result<(), Failure> {
        for steps in 1..=STEPS_INTO_A_CALL {
            if !self.play(contest, timing(steps))?.has_interrupted_a_call {
                break;
            }
        }
        Ok(())
    }

    /// Whether to stop, because the work has reached `limit`.
    fn is_spent(&mut self, limit: usize) -> bool {
        let is_spent = self.referee.work() >= limit || !self.referee.can_go_on();
        self.is_cut_short |= is_spent;
        is_spent
    }

    /// Judges one contest, and counts it.
    fn play(&mut self, contest: &Contest, timing: Timing) -> Result<Record, Failure> {
        let outcome = self.referee.judge(contest, timing)?;
        let tally = self.tallies.entry(self.subject.operation_of(contest.victim)).or_default();
        tally.has_waited |= outcome.record.victims_turns > 1 && timing.first_turn == 0;
        match outcome.caveat {
            None => tally.schedules += 1,
            Some(caveat) => _ = tally.caveat.get_or_insert((contest.victim, caveat)),
        }
        Ok(outcome.record)
    }

    fn findings(&self) -> Findings {
        let mut findings = Findings::default();
        for (&operation, tally) in &self.tallies {
            let name = &self.subject.operations[operation];
            findings.notes.push(match tally.schedules {
                0 => format!(
                    "`{name}` was in no repeating schedule in which its termination condition holds"
                ),
                1 => format!("`{name}` kept its termination condition in 1 repeating schedule"),
                count => format!(
                    "`{name}` kept its termination condition in {count} repeating schedules"
                ),
            });
            if tally.schedules > 0 && !tally.has_waited {
                findings.notes.push(format!(
                    "`{name}` never had to wait in those: if it can, start from a state in which \
                     at most {CALLS_OF_AN_OPERATION} calls make it wait"
                ));
            }
            if let Some((victim, caveat)) = &tally.caveat {
                findings.warnings.push(warning(self.subject.label(*victim), caveat));
            }
        }
        if !self.tallies.is_empty() {
            findings.notes.push(self.what_was_not_tried());
        }
        findings
    }

    fn what_was_not_tried(&self) -> String {
        let most_rivals = if is_instrumented() { "two" } else { "three" };
        let mut limits = vec![
            format!("more than {most_rivals} other threads"),
            "threads with different rounds".to_owned(),
            "rounds of more than two calls".to_owned(),
            "livelocks in which no call returns".to_owned(),
        ];
        let usable = generate::usable_calls(self.subject).count();
        if usable < self.subject.listed_calls().len() {
            limits.push(format!("any but an operation's first {} arguments", generate::ARGUMENTS));
        }
        if usable > generate::RIVAL_CALLS {
            limits
                .push(format!("more than {} different calls in the rounds", generate::RIVAL_CALLS));
        }
        if is_instrumented() {
            limits.push("switches in the middle of a call that does not wait".to_owned());
        }
        if self.is_cut_short {
            limits.push("the less likely rounds, unless you raise `max_scenarios`".to_owned());
        }
        format!("not tried for termination: {}", limits.join("; "))
    }
}

/// The warning about a contest of `victim` that was not judged.
fn warning(victim: &str, caveat: &Caveat) -> String {
    let reason = match caveat {
        Caveat::Failed { side, first_line } => &format!(
            "the {side} failed before the rounds were over ({first_line}): let it take any number of \
             calls, or look for a count that overflows"
        ),
        Caveat::ResultsDiffer => {
            "the other calls' results were not the specification's: return only results that do not \
             depend on a choice or on who is waiting"
        }
        Caveat::SpecificationStarves => {
            "the specification starves it too: make each wait of the listed closure part of the \
             function that has the `terminates_if`, and check that the specification keeps it"
        }
    };
    format!(
        "the termination of {victim} was not judged in some repeating schedules, because {reason}"
    )
}
