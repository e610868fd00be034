//! A contest as a scenario. Its threads never end: the strategy says when the schedule is over.

use super::contest::Contest;
use super::formulas::Formulas;
use super::record::{End, LEADER, Lane, MAIN, Record, Return, VICTIM};
use crate::component::campaign::trial::{note_return, note_start};
use crate::component::instance::{Caller, ScriptedLeases, begin_call, end_call, make_calls};
use crate::component::subject::{CallId, Invoke, Side, Subject};
use crate::component::value::Value;
#[cfg(relyguar_instrumented)]
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire};
use crate::explore::engine::{Plan, Scenario, Supervisor, Threads};
use crate::sched::{self, Defect, Event, FailureKind, Moment, Rules};
use crate::task::cancellation::{Decision, Watch};
use crate::thread;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;

/// The note that marks the start of a round in a schedule's table. No report shows it.
pub(super) const ROUND_BEGINS: &str = "(a round begins)";

/// The first rounds each take a millisecond. That time doubles after so many rounds, up to about an
/// hour. So a lock that turns fair once a waiter has waited for some time is seen to do that.
const ROUNDS_PER_DOUBLING: usize = 16;
const MOST_DOUBLINGS: usize = 22;

/// A victim that returns within this many steps of its long turn was only kept from it by the
/// rivals.
const QUICK_RETURN: usize = 64;

/// What the threads of one schedule share with its strategy and its supervisor.
#[derive(Default)]
pub(super) struct Shared {
    pub(super) record: Mutex<Record>,
    /// This is locked after `record`, if both are needed.
    pub(super) formulas: Mutex<Formulas>,
}

/// One schedule of a contest.
pub(super) struct Repetition {
    pub(super) subject: Arc<Subject>,
    pub(super) contest: Contest,
    pub(super) side: Side,
    pub(super) shared: Arc<Shared>,
    pub(super) replay_string: String,
}

impl Repetition {
    /// Starts the other threads, and from then on lets time pass once in each round.
    fn run_rounds(&self, invoke: Invoke<'_>) -> ! {
        let victims_calls = self.contest.victims_calls(&self.subject);
        thread::scope(|scope| {
            for lane in VICTIM..LEADER + self.contest.rivals {
                let calls = if lane == VICTIM { &victims_calls } else { &self.contest.round };
                scope.spawn(move || self.run_lane(lane, calls, invoke));
            }
            for round in 0.. {
                let doublings = MOST_DOUBLINGS.min(round / ROUNDS_PER_DOUBLING);
                thread::sleep(Duration::from_millis(1 << doublings));
            }
        });
        unreachable!("the main thread sleeps until the schedule is ended")
    }

    fn run_lane(&self, lane: usize, calls: &[CallId], invoke: Invoke<'_>) {
        let thread = sched::current().expect("a scenario's thread").thread();
        self.shared.record.lock().lanes[lane].thread = Some(thread);
        let leases = ScriptedLeases::default();
        let mut caller = LaneThread { repetition: self, invoke, lane, calls, next: 0, leases };
        make_calls(&self.subject, invoke, &mut caller);
    }
}

impl Scenario for Repetition {
    fn run(&self) {
        self.shared.record.lock().lanes = vec![Lane::default(); LEADER + self.contest.rivals];
        (self.subject.instantiate)(self.side, &|invoke| {
            self.run_lane(MAIN, &self.contest.before, invoke);
        });
    }

    fn supervisor(&self, _: Rules) -> Option<Arc<dyn Supervisor>> {
        Some(self.shared.clone())
    }

    fn replay_string(&self, _: &Plan) -> String {
        self.replay_string.clone()
    }

    #[cfg(relyguar_instrumented)]
    fn export(&self, bytes: &mut Bytes) -> Result<(), String> {
        self.shared.record.lock().write(bytes);
        Ok(())
    }

    #[cfg(relyguar_instrumented)]
    fn import(&self, reader: &mut Reader<'_>) {
        *self.shared.record.lock() = reader.read();
    }
}

impl Supervisor for Shared {
    fn on_event(&self, event: &Event<'_>, now: Moment) {
        match event {
            Event::MustTerminate(contract) => {
                let record = self.record.lock();
                if record.victim_began_after.is_some()
                    && record.lanes[VICTIM].thread == Some(now.thread)
                {
                    self.formulas.lock().follow(Arc::clone(contract));
                }
            }
            Event::Traced(formula, step) => self.formulas.lock().add_step(*formula, *step),
            Event::Panicked(message) => {
                self.record.lock().panic.get_or_insert_with(|| (*message).to_owned());
            }
            _ => {}
        }
    }

    /// A defect is the one way to end a schedule whose threads can go on. Nobody reads this one.
    fn check_waits(&self, _: &Threads) -> Option<Defect> {
        let record = self.record.lock();
        let is_over = record.end.is_some() || record.panic.is_some();
        is_over.then(|| Defect { kind: FailureKind::Panic, report: String::new() })
    }
}

/// The thread that makes the calls of one lane.
struct LaneThread<'a> {
    repetition: &'a Repetition,
    invoke: Invoke<'a>,
    lane: usize,
    calls: &'a [CallId],
    /// The position in `calls` after that of the latest call.
    next: usize,
    leases: ScriptedLeases,
}

impl LaneThread<'_> {
    /// Moves on to the thread's next call, and returns that call's position. The main thread and
    /// the victim's never come back once they have made all their calls.
    fn advance(&mut self) -> usize {
        if self.next == self.calls.len() {
            let record = &self.repetition.shared.record;
            record.lock().lanes[self.lane].position = self.next;
            if self.lane == MAIN {
                self.repetition.run_rounds(self.invoke);
            }
            if self.lane == VICTIM || self.calls.is_empty() {
                begin_call(&|| false);
                unreachable!("a call that is never due has begun");
            }
            if self.lane == LEADER {
                record.lock().rounds += 1;
            }
            self.next = 0;
        }
        self.next += 1;
        self.next - 1
    }

    fn is_at_victim(&self) -> bool {
        self.lane == VICTIM && self.next == self.calls.len()
    }
}

impl Caller for LaneThread<'_> {
    fn begin(&mut self, held: &[CallId]) -> Option<CallId> {
        let Repetition { subject, shared, .. } = self.repetition;
        let mut position = self.advance();
        while !self.leases.is_made(self.calls[position], held, subject) {
            position = self.advance();
        }
        shared.record.lock().lanes[self.lane].position = position;
        begin_call(&|| true);

        let mut record = shared.record.lock();
        record.lanes[self.lane].is_in_call = true;
        if self.is_at_victim() {
            record.victim_began_after = Some(record.returns.len());
            record.victim_began_during_a_call =
                record.lanes[LEADER..].iter().any(|rival| rival.is_in_call);
        }
        drop(record);
        if self.lane == LEADER && position == 0 {
            sched::note(|| ROUND_BEGINS.to_owned());
        }
        note_start(subject, self.calls[position]);
        // A call that is cancelled would not be starved, and a round must be the same each time.
        Arc::new(Watch::new(Decision::Never)).start();
        Some(self.calls[position])
    }

    fn end(&mut self, result: Box<dyn Value>) {
        let Repetition { subject, shared, .. } = self.repetition;
        Watch::stop();
        end_call();
        if sched::is_torn_down() {
            return;
        }
        note_return(subject, self.calls[self.next - 1], &*result);
        let mut record = shared.record.lock();
        record.lanes[self.lane].is_in_call = false;
        if self.lane >= LEADER {
            record.returns.push(Return { lane: self.lane, result });
        } else if self.is_at_victim() {
            let was_retrying = record.steps_of_long_turn.is_some_and(|steps| steps <= QUICK_RETURN);
            let end = if was_retrying { End::RoundsAreOver } else { End::VictimReturned };
            record.end.get_or_insert(end);
        }
    }
}
