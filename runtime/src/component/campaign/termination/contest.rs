//! The calls of one repeating schedule, and the moment at which the victim is given its steps.

use crate::component::script::Script;
use crate::component::subject::{CallId, OperationId, Subject};
use std::fmt;

/// One call, the *victim*, against the *rivals*: threads that make the same *round* of calls for
/// ever.
#[derive(Clone)]
pub(super) struct Contest {
    /// The calls that the main thread makes first. It never releases the leases among them.
    pub(super) before: Vec<CallId>,
    /// A listed call, or the release of one.
    pub(super) victim: CallId,
    /// A well-nested list of calls.
    pub(super) round: Vec<CallId>,
    /// How many rivals there are. The first one is the *leader*, whose rounds are the ones that
    /// count.
    pub(super) rivals: usize,
}

/// When the victim gets its turn. It is the same moment of each round.
#[derive(Clone, Copy, Default)]
pub(super) struct Timing {
    /// The position in the round of the leader's call at which the turn comes.
    pub(super) call: usize,
    /// How many steps that call has made by then. With none, the turn comes just before the call.
    pub(super) steps: usize,
    /// The most steps of the victim's first turn, or zero for no limit. A limit leaves a retry loop
    /// between its reading and its writing.
    pub(super) first_turn: usize,
    /// How many rivals are to be waiting as the victim begins. With none, it is the oldest waiter.
    pub(super) waiters_ahead: usize,
}

impl Contest {
    /// The calls of the victim's thread, which end with the victim.
    pub(super) fn victims_calls(&self, subject: &Subject) -> Vec<CallId> {
        if subject.is_release(self.victim) {
            vec![subject.listed_call(self.victim), self.victim]
        } else {
            vec![self.victim]
        }
    }

    /// The script in which the rivals make a single round, and the main thread releases its leases.
    fn script_of_rivals(&self, subject: &Subject) -> Script {
        let leases = self.before.iter().rev().filter(|&&call| subject.is_lease(call));
        Script {
            before: self.before.clone(),
            threads: vec![self.round.clone(); self.rivals],
            after: leases.map(|&lease| subject.release_of(lease)).collect(),
        }
    }

    /// Whether each of these groups of operations is used by at most one thread.
    pub(super) fn respects(&self, exclusive: &[Vec<OperationId>], subject: &Subject) -> bool {
        let mut script = self.script_of_rivals(subject);
        script.threads.push(vec![self.victim]);
        script.respects(exclusive, subject)
    }

    /// How a replay string names the contest with this timing.
    pub(super) fn encode(&self, timing: Timing, subject: &Subject) -> impl fmt::Display + use<> {
        let Timing { call, steps, first_turn, waiters_ahead } = timing;
        let mut numbers = format!("{}.{call}.{steps}.{first_turn}", self.victim);
        if waiters_ahead > 0 {
            numbers += &format!(".{waiters_ahead}");
        }
        format!("{numbers}r{}", self.script_of_rivals(subject))
    }

    /// The reverse of [`Self::encode`].
    pub(super) fn decode(text: &str, subject: &Subject) -> Option<(Self, Timing)> {
        let (numbers, script) = text.split_once('r')?;
        let numbers: Vec<usize> =
            numbers.split('.').map(|number| number.parse().ok()).collect::<Option<_>>()?;
        let (&[victim, call, steps, first_turn], rest) = numbers.split_first_chunk()?;
        let waiters_ahead = match *rest {
            [] => 0,
            [count] => count,
            _ => return None,
        };
        let Script { before, threads, .. } = Script::parse(script, subject)?;
        let round = threads.first()?.clone();
        let is_victim = subject.listed_calls().contains(&victim)
            || (victim < subject.calls.len() && subject.is_release(victim));
        if !is_victim || call >= round.len() || before.iter().any(|&call| subject.is_release(call))
        {
            return None;
        }
        let contest = Self { before, victim, round, rivals: threads.len() };
        Some((contest, Timing { call, steps, first_turn, waiters_ahead }))
    }
}
