//! Runs one contest on the component and on the specification, and decides who is to blame.

use super::adversary::{Adversary, Length, LongTurn};
use super::contest::{Contest, Timing};
use super::record::{End, Promise, Record};
use super::report::Starvation;
use super::scenario::{Repetition, Shared};
use super::sequential::{FEW_ROUNDS, Sequential};
use super::turns::{Planner, TurnTaking};
use crate::component::subject::{CallId, Side, Subject};
use crate::explore::Failure;
use crate::explore::engine::{Drawing, Run, Runner, Verdict, is_instrumented};
use crate::explore::search::{Finding, ShownAs};
use crate::sched::{FailureKind, Rules, ThreadId};
use std::sync::Arc;

/// What marks the scenario of a replay string as a contest.
pub(in crate::component::campaign) const REPLAY_MARK: char = 't';

/// A victim is only called starved after this many rounds, however low `Explorer::max_steps` is.
/// Our own waits let 64 others overtake them.
const FEWEST_ROUNDS: usize = 500;

/// How many rounds are run to draw one of the last. By then a victim has stopped spinning, if it
/// ever does.
const DRAWN_ROUNDS: usize = 40;

/// What came of a contest in which the component was not found to be at fault.
pub(super) struct Outcome {
    /// The component's schedule, or its first rounds.
    pub(super) record: Record,
    /// Why the contest could not be judged.
    pub(super) caveat: Option<Caveat>,
}

/// A reason not to judge a contest, although its victim may have been starved.
pub(super) enum Caveat {
    /// The component or the specification has panicked or broken a contract.
    Failed {
        side: &'static str,
        first_line: String,
    },
    /// The rivals' results are not those of the specification.
    ResultsDiffer,
    SpecificationStarves,
}

/// One schedule that has been run.
struct Played {
    record: Record,
    run: Run,
}

/// What some rounds of a contest show.
enum Ruling {
    /// The victim has returned, or it need not.
    Kept,
    /// The victim has not returned in so many rounds, although `promise` says that it must.
    Starved {
        promise: Promise,
        rounds: usize,
    },
    NotJudged(Caveat),
}

impl Played {
    /// The ruling on a contest whose schedule on `side` has failed before its end.
    fn ruling_on_failure(&self, side: &'static str) -> Ruling {
        // The rounds have made a call or a step that a contract forbids, so nothing is promised.
        if matches!(self.run.failure_kind(), Some(FailureKind::Requires | FailureKind::Rely)) {
            return Ruling::Kept;
        }
        let report = self.record.panic.as_deref().or(self.run.failure()).unwrap_or_default();
        let first_line = report.lines().next().unwrap_or_default().to_owned();
        Ruling::NotJudged(Caveat::Failed { side, first_line })
    }

    /// The ruling on the component's schedule `starved`, whose calls this one has made on the
    /// specification.
    fn ruling_on_starved(&self, starved: &Record) -> Ruling {
        match (self.record.end, self.record.due_promise) {
            (None, _) => self.ruling_on_failure("specification"),
            (Some(End::RoundsAreOver), None) => Ruling::Kept,
            (Some(End::RoundsAreOver), Some(promise)) if self.record.agrees_with(starved) => {
                Ruling::Starved { promise, rounds: starved.rounds }
            }
            _ if self.record.has_promise => Ruling::NotJudged(Caveat::ResultsDiffer),
            _ => Ruling::Kept,
        }
    }
}

pub(super) struct Referee {
    subject: Arc<Subject>,
    runner: Runner,
    /// The length of a contest that decides whether its victim is starved.
    full_length: Length,
}

impl Referee {
    pub(super) fn new(subject: &Arc<Subject>, max_steps: usize) -> Self {
        // Both defaults of `max_steps` give 2,000 rounds.
        let rounds = FEWEST_ROUNDS.max(max_steps / if is_instrumented() { 100 } else { 25 });
        // The rounds after the long turn show whether the victim has got into a queue by then.
        let long_turn = LongTurn { round: rounds - rounds / 4, steps: max_steps / 2 };
        let nothing = Contest { before: Vec::new(), victim: 0, round: Vec::new(), rivals: 0 };
        let idle = repetition(subject, &nothing, Timing::default(), Side::Component);
        Self {
            subject: Arc::clone(subject),
            // The strategy bounds each schedule, and the engine must never take over from it.
            runner: Runner::new(idle, usize::MAX / 4),
            full_length: Length { rounds, long_turn: Some(long_turn) },
        }
    }

    /// The work done so far, in steps.
    pub(super) fn work(&self) -> usize {
        self.runner.work
    }

    pub(super) fn can_go_on(&self) -> bool {
        self.runner.can_go_on()
    }

    /// Whether `victim` has a termination condition on the specification, after the calls `before`.
    pub(super) fn has_formula(
        &mut self,
        victim: CallId,
        before: &[CallId],
    ) -> Result<bool, Failure> {
        let contest = Contest { before: before.to_vec(), victim, round: Vec::new(), rivals: 1 };
        Ok(self.ask_specification(&contest, Sequential::leader_alone(0))?.record.has_promise)
    }

    /// Whether the victim's termination condition holds while one rival makes a few rounds on the
    /// specification. It does not if those rounds block, or make a call that is not allowed.
    pub(super) fn must_return(&mut self, contest: &Contest) -> Result<bool, Failure> {
        let Played { record, .. } =
            self.ask_specification(contest, Sequential::leader_alone(FEW_ROUNDS))?;
        Ok(record.end == Some(End::RoundsAreOver) && record.due_promise.is_some())
    }

    /// Runs a contest, and fails if the component starves a victim that the specification must
    /// serve.
    pub(super) fn judge(&mut self, contest: &Contest, timing: Timing) -> Result<Outcome, Failure> {
        // Most victims return or are excused within a few rounds, which cost far less than all.
        let short = Length { rounds: FEW_ROUNDS, long_turn: None };
        let (record, mut ruling) = self.rule(contest, timing, short)?;
        if let Ruling::Starved { .. } = ruling {
            (_, ruling) = self.rule(contest, timing, self.full_length)?;
        }
        let caveat = match ruling {
            Ruling::Kept => None,
            Ruling::NotJudged(caveat) => Some(caveat),
            Ruling::Starved { .. } if self.starves_on_specification(contest, timing)? => {
                Some(Caveat::SpecificationStarves)
            }
            Ruling::Starved { promise, rounds } => {
                return Err(self.report(contest, timing, promise, rounds));
            }
        };
        Ok(Outcome { record, caveat })
    }

    /// Runs a contest on the component for `length`, and then on the specification if the victim
    /// has not returned. Returns the component's record too.
    fn rule(
        &mut self,
        contest: &Contest,
        timing: Timing,
        length: Length,
    ) -> Result<(Record, Ruling), Failure> {
        let adversary = Adversary::new(timing, length);
        let component = self.play(contest, timing, Side::Component, adversary, Drawing::Off)?;
        let ruling = match component.record.end {
            None => component.ruling_on_failure("component"),
            Some(End::VictimReturned | End::Stalled) => Ruling::Kept,
            Some(End::RoundsAreOver) => self.rule_on_starved(contest, &component.record)?,
        };
        Ok((component.record, ruling))
    }

    /// The component is only to blame if the victim must return wherever its call may have begun.
    fn rule_on_starved(&mut self, contest: &Contest, starved: &Record) -> Result<Ruling, Failure> {
        let mut ruling = Ruling::Kept;
        for plan in Sequential::following(starved) {
            ruling = self.ask_specification(contest, plan)?.ruling_on_starved(starved);
            if !matches!(ruling, Ruling::Starved { .. }) {
                break;
            }
        }
        Ok(ruling)
    }

    /// Whether the specification starves the victim too, when it is treated as the component was.
    fn starves_on_specification(
        &mut self,
        contest: &Contest,
        timing: Timing,
    ) -> Result<bool, Failure> {
        let adversary = Adversary::new(timing, self.full_length);
        let played = self.play(contest, timing, Side::Specification, adversary, Drawing::Off)?;
        Ok(played.record.end == Some(End::RoundsAreOver))
    }

    fn ask_specification(
        &mut self,
        contest: &Contest,
        plan: Sequential,
    ) -> Result<Played, Failure> {
        self.play(contest, Timing::default(), Side::Specification, plan, Drawing::Off)
    }

    /// Runs one schedule. It is an error if that cannot be explored.
    fn play(
        &mut self,
        contest: &Contest,
        timing: Timing,
        side: Side,
        planner: impl Planner,
        drawing: Drawing,
    ) -> Result<Played, Failure> {
        let scenario = repetition(&self.subject, contest, timing, side);
        let shared = Arc::clone(&scenario.shared);
        let strategy = TurnTaking::new(planner, Arc::clone(&shared), contest, &self.subject);
        self.runner.scenario = scenario;
        let result = self.runner.run(strategy, rules(), drawing);
        let (_, run) = result.map_err(|stuck| Failure::without_schedule(stuck.report))?;
        if let Verdict::Rejected(rejection) = run.verdict {
            return Err(Failure::without_schedule(rejection.report));
        }
        let record = std::mem::take(&mut *shared.record.lock());
        Ok(Played { record, run })
    }

    /// Runs the contest's first rounds again, to draw one of them.
    fn report(
        &mut self,
        contest: &Contest,
        timing: Timing,
        promise: Promise,
        rounds: usize,
    ) -> Failure {
        let adversary = Adversary::new(timing, Length { rounds: DRAWN_ROUNDS, long_turn: None });
        let Played { record, mut run } =
            match self.play(contest, timing, Side::Component, adversary, Drawing::On) {
                Ok(played) => played,
                Err(failure) => return failure,
            };
        let threads: Vec<ThreadId> = record.lanes.iter().filter_map(|lane| lane.thread).collect();
        // Only a return in the long turn ends the rounds early.
        let was_retrying = rounds < self.full_length.rounds;
        let starvation = Starvation { contest, promise, rounds, was_retrying, threads: &threads };
        starvation.keep_one_round(&mut run, &self.subject);
        run.verdict = Verdict::Failed(starvation.defect(&self.subject));
        let shown = Some(ShownAs::OneRound);
        Failure::new(Finding::Failed { run: Box::new(run), shown, repeats: true }, &self.runner)
    }
}

/// The rules of every contest. Waits queue as they really do, since their order is what is tested.
pub(super) fn rules() -> Rules {
    let rules = Rules::QUEUES | Rules::WHEN_IDLE;
    if is_instrumented() { rules | Rules::INSTRUMENTED | Rules::CLOCK } else { rules }
}

fn repetition(
    subject: &Arc<Subject>,
    contest: &Contest,
    timing: Timing,
    side: Side,
) -> Arc<Repetition> {
    // The contest and its timing decide every choice, so the plan lists none.
    let plan = Run { rules: rules(), ..Run::default() }.plan();
    let name = contest.encode(timing, subject);
    Arc::new(Repetition {
        subject: Arc::clone(subject),
        contest: contest.clone(),
        side,
        shared: Arc::new(Shared::default()),
        replay_string: format!("{plan}:{REPLAY_MARK}{name}-{}", subject.fingerprint()),
    })
}
