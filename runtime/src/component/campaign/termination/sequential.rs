//! Plans a contest on the specification, to learn whether the victim's termination condition holds.
//!
//! The victim runs until it has called a function with a `terminates_if`, and never again. That
//! function has made no step, so its formula sees the rivals' calls, which are made one at a time,
//! and nothing else.

use super::record::{End, LEADER, Record, VICTIM};
use super::turns::{Agenda, Planner, Turn, TurnKind};

/// A formula is judged on windows of this many rounds, each as if it repeated for ever. A formula
/// must hold on every window, so one that is only false now and then does not count as holding.
const WINDOW: usize = 4;

/// The fewest rounds in which a formula can be judged: two for the state to settle, and one window.
pub(super) const FEW_ROUNDS: usize = 2 + WINDOW;

/// The most steps that the victim may make before it calls the function.
const STEPS_TO_PROMISE: usize = 16;

pub(super) struct Sequential {
    /// The lanes of the rivals' calls, in order. After these, the leader goes on alone.
    order: Vec<usize>,
    victim_begins_after: usize,
    rounds: usize,
    /// How many rounds have been begun.
    begun: usize,
}

impl Sequential {
    /// A plan in which the victim begins, and then the leader makes `rounds` rounds.
    pub(super) fn leader_alone(rounds: usize) -> Self {
        Self { order: Vec::new(), victim_begins_after: 0, rounds, begun: 0 }
    }

    /// The plans with the calls of a schedule that has starved the victim, in the order of their
    /// returns. There is one plan for each place in that order at which the victim may have begun.
    pub(super) fn following(starved: &Record) -> impl Iterator<Item = Self> {
        let earliest = starved.victim_began_after.expect("the victim has had turns");
        let latest = earliest + usize::from(starved.victim_began_during_a_call);
        (earliest..=latest).map(|victim_begins_after| Self {
            order: starved.returns.iter().map(|call| call.lane).collect(),
            victim_begins_after,
            rounds: starved.rounds,
            begun: 0,
        })
    }

    /// Plans the victim's next step, if it has yet to call a function with a formula.
    fn plan_victim(agenda: &mut Agenda<'_>) -> Result<(), End> {
        let victim = agenda.thread(VICTIM);
        if agenda.record.victims_turns > STEPS_TO_PROMISE {
            return Err(End::Stalled);
        }
        agenda.record.victims_turns += 1;
        let steps = usize::from(agenda.record.victim_began_after.is_some());
        agenda.add(Turn { steps, kind: TurnKind::PastInstrumentedCode, ..Turn::call(victim) });
        Ok(())
    }

    /// Judges the formulas if a window ends here. The windows cover the last two thirds of the
    /// rounds.
    fn begin_round(&mut self, agenda: &mut Agenda<'_>) -> Result<(), End> {
        let left = self.rounds - self.begun;
        let judged = self.rounds * 2 / 3 / WINDOW * WINDOW;
        let mut formulas = agenda.shared.formulas.lock();
        if left == judged {
            formulas.start_window();
        } else if left < judged && left.is_multiple_of(WINDOW) {
            agenda.record.due_promise = formulas.end_window();
        }
        if left == 0 || (agenda.record.has_promise && formulas.is_empty()) {
            return Err(End::RoundsAreOver);
        }
        self.begun += 1;
        agenda.add_time_of_a_round();
        Ok(())
    }
}

impl Planner for Sequential {
    fn plan(&mut self, agenda: &mut Agenda<'_>) -> Result<(), End> {
        let returned = agenda.record.returns.len();
        agenda.record.has_promise |= !agenda.shared.formulas.lock().is_empty();
        if returned >= self.victim_begins_after && !agenda.record.has_promise {
            return Self::plan_victim(agenda);
        }
        let lane = self.order.get(returned).copied().unwrap_or(LEADER);
        if lane == LEADER && agenda.record.rounds == self.begun {
            self.begin_round(agenda)?;
        }
        agenda.add(Turn::call(agenda.thread(lane)));
        agenda.add_turns_of_own_threads();
        Ok(())
    }
}
