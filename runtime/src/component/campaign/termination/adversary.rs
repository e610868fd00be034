//! Plans a contest so that the victim only runs at one moment of each round.
//!
//! The plan is fair, and that is what makes a starved victim the component's fault:
//!
//! - The victim gets a turn in every round, and a further turn whenever all rivals wait.
//! - If the victim is blocked when its turn comes, the calls in progress go on, and the victim runs
//!   as soon as it can. So a lock that is only held within calls never starves the victim.
//! - The component's own threads get a turn after every call, and time passes in every round.

use super::contest::Timing;
use super::record::{End, LEADER, VICTIM};
use super::turns::{Agenda, Planner, Turn, TurnKind};
use crate::explore::engine::is_instrumented;

/// How often an instrumented victim may spin in one turn. Its loops are only known by their spins.
const SPINS: usize = 8;

/// How long a contest goes on.
#[derive(Clone, Copy)]
pub(super) struct Length {
    pub(super) rounds: usize,
    pub(super) long_turn: Option<LongTurn>,
}

/// One turn in which the victim may go round its loops many times. It tells a victim that is stuck
/// from one that is only slow, such as one that spins for a while before it joins a queue.
#[derive(Clone, Copy)]
pub(super) struct LongTurn {
    pub(super) round: usize,
    pub(super) steps: usize,
}

pub(super) struct Adversary {
    timing: Timing,
    length: Length,
    /// How many rounds have been begun.
    begun: usize,
    /// Whether the victim has yet to have its turn of the current round.
    owes_turn: bool,
}

impl Adversary {
    pub(super) fn new(timing: Timing, length: Length) -> Self {
        Self { timing, length, begun: 0, owes_turn: false }
    }

    /// Whether the victim's call is put off until some rivals wait. It is no longer put off once the
    /// leader has made a round, since those rivals may never have to wait.
    fn lets_rivals_queue(&self, agenda: &Agenda<'_>) -> bool {
        let record = &agenda.record;
        self.timing.waiters_ahead > 0 && record.victim_began_after.is_none() && record.rounds == 0
    }

    fn waiting_rivals(agenda: &Agenda<'_>) -> usize {
        (LEADER..agenda.record.lanes.len()).filter(|&lane| !agenda.is_between_calls(lane)).count()
    }

    /// The rival that has been between calls for the longest time. If the victim is to be the oldest
    /// waiter, only the leader runs until the victim has begun.
    fn next_rival(&self, agenda: &Agenda<'_>) -> Option<usize> {
        let record = &agenda.record;
        let may_all_run = record.victim_began_after.is_some() || self.timing.waiters_ahead > 0;
        let end = if may_all_run { record.lanes.len() } else { LEADER + 1 };
        let idle = (LEADER..end).filter(|&lane| agenda.is_between_calls(lane));
        idle.min_by_key(|&lane| record.returns.iter().rposition(|call| call.lane == lane))
    }

    /// Plans the leader's next call, or the victim's turn if that comes first.
    fn plan_leader(&mut self, agenda: &mut Agenda<'_>) -> Result<(), End> {
        let leader = agenda.thread(LEADER);
        let position = agenda.record.lanes[LEADER].position;
        if agenda.record.rounds == self.begun {
            if self.owes_turn {
                // The turn was to come at the release of a lease that got nothing.
                self.plan_victim(agenda);
                return Ok(());
            }
            if agenda.record.rounds >= self.length.rounds {
                return Err(End::RoundsAreOver);
            }
            agenda.add_time_of_a_round();
            self.begun += 1;
            self.owes_turn = !self.lets_rivals_queue(agenda);
        }
        if !self.owes_turn || position != self.timing.call {
            agenda.add(Turn::call(leader));
        } else if self.timing.steps == 0 {
            self.plan_victim(agenda);
        } else {
            agenda.add(Turn {
                steps: self.timing.steps,
                kind: TurnKind::Timed,
                ..Turn::call(leader)
            });
            self.plan_victim(agenda);
        }
        Ok(())
    }

    /// Plans the victim's turn of this round: once round its loop, or until it blocks.
    fn plan_victim(&mut self, agenda: &mut Agenda<'_>) {
        self.owes_turn = false;
        let victim = agenda.thread(VICTIM);
        let rivals = (LEADER..agenda.record.lanes.len()).map(|lane| agenda.thread(lane));
        for thread in rivals.chain(agenda.own_threads()).collect::<Vec<_>>() {
            agenda.add(Turn { gives_way_to: Some(victim), ..Turn::resume(thread) });
        }
        let mut turn =
            Turn { laps: if is_instrumented() { SPINS } else { 1 }, ..Turn::call(victim) };
        if agenda.record.victims_turns == 0 && self.timing.first_turn > 0 {
            turn = Turn { steps: self.timing.first_turn, kind: TurnKind::Timed, ..turn };
        }
        if let Some(long) = self.length.long_turn.take_if(|long| agenda.record.rounds >= long.round)
        {
            turn = Turn { laps: usize::MAX, steps: long.steps, kind: TurnKind::Long, ..turn };
        }
        agenda.record.victims_turns += 1;
        agenda.add(turn);
    }

    /// Plans a turn of the victim because all rivals wait, perhaps for a lock that the victim
    /// holds. It starts with single steps, so that a rival can go on as soon as that lock is free.
    fn plan_victim_for_waiting_rivals(agenda: &mut Agenda<'_>) {
        let steps = 1 << (agenda.futile_plans / 2);
        agenda.record.victims_turns += 1;
        agenda.add(Turn { steps, ..Turn::call(agenda.thread(VICTIM)) });
    }
}

impl Planner for Adversary {
    fn plan(&mut self, agenda: &mut Agenda<'_>) -> Result<(), End> {
        let is_queue_ready = self.lets_rivals_queue(agenda)
            && Self::waiting_rivals(agenda) >= self.timing.waiters_ahead;
        match self.next_rival(agenda) {
            _ if is_queue_ready => self.plan_victim(agenda),
            Some(LEADER) => self.plan_leader(agenda)?,
            Some(lane) => agenda.add(Turn::call(agenda.thread(lane))),
            None => Self::plan_victim_for_waiting_rivals(agenda),
        }
        // Waiting calls return as soon as they can. So two rivals' calls only overlap while one of
        // them waits, and the order of their returns is the order in which they took effect.
        agenda.add_turns_of_own_threads();
        for lane in LEADER..agenda.record.lanes.len() {
            agenda.add(Turn::resume(agenda.thread(lane)));
        }
        Ok(())
    }
}
