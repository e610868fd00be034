//! What the threads of a contest and its strategy tell each other, and what is left of that
//! afterwards.

#[cfg(relyguar_instrumented)]
use crate::component::transfer::Shown;
use crate::component::value::Value;
#[cfg(relyguar_instrumented)]
use crate::explore::engine::instrumented::wire::{Bytes, Reader, Wire, plain};
use crate::sched::{ClauseSource, ThreadId};

/// Positions in [`Record::lanes`]. Any further rival follows the leader.
pub(super) const MAIN: usize = 0;
pub(super) const VICTIM: usize = 1;
pub(super) const LEADER: usize = 2;

/// One thread of a contest.
#[derive(Clone, Default)]
pub(super) struct Lane {
    /// `None` until the thread has started.
    pub(super) thread: Option<ThreadId>,
    /// The position among the thread's calls of the one that it is in, or will begin next.
    pub(super) position: usize,
    pub(super) is_in_call: bool,
}

/// Why a contest's schedule was ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    VictimReturned,
    /// All the rounds were made without the victim returning.
    RoundsAreOver,
    /// The rivals could not go on, so these calls do not repeat for ever.
    Stalled,
}

/// The `terminates_if` of a function that the victim has called.
#[derive(Clone, Copy)]
pub(super) struct Promise {
    pub(super) function: &'static str,
    pub(super) clause: ClauseSource,
}

/// A rival's call that has returned.
pub(super) struct Return {
    pub(super) lane: usize,
    pub(super) result: Box<dyn Value>,
}

/// The course of one schedule of a contest. Only the thread that has the baton uses it.
#[derive(Default)]
pub(super) struct Record {
    pub(super) lanes: Vec<Lane>,
    /// `None` while the schedule goes on, and if it has failed.
    pub(super) end: Option<End>,
    /// How many rounds the leader has completed.
    pub(super) rounds: usize,
    /// The rivals' calls, in the order of their returns.
    pub(super) returns: Vec<Return>,
    /// How many of the `returns` came before the victim began, if it has begun.
    pub(super) victim_began_after: Option<usize>,
    /// Whether a rival was in a call then, which may have taken effect before or after that
    /// moment.
    pub(super) victim_began_during_a_call: bool,
    /// How many steps the victim has made in its long turn, while that turn lasts.
    pub(super) steps_of_long_turn: Option<usize>,
    /// How many turns the victim has been given.
    pub(super) victims_turns: usize,
    /// Whether the contest's timing has stopped a call that could have gone on.
    pub(super) has_interrupted_a_call: bool,
    /// On the specification: whether the victim has called a function with a termination condition.
    pub(super) has_promise: bool,
    /// On the specification: such a condition that has held in each of the later rounds.
    pub(super) due_promise: Option<Promise>,
    /// The message of a panic that has ended one of the threads.
    pub(super) panic: Option<String>,
}

impl Record {
    /// Whether the rivals' calls gave the same results in both schedules, as far as both go.
    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        let mut pairs = self.returns.iter().zip(&other.returns);
        pairs.all(|(own, other)| own.lane == other.lane && (*own.result).equals(&*other.result))
    }
}

#[cfg(relyguar_instrumented)]
plain!(End, Promise);

/// Sends all but what only matters while the schedule runs.
#[cfg(relyguar_instrumented)]
impl Wire for Record {
    fn write(&self, bytes: &mut Bytes) {
        Vec::from_iter(self.lanes.iter().map(|lane| lane.thread)).write(bytes);
        self.end.write(bytes);
        self.rounds.write(bytes);
        self.returns.write(bytes);
        self.victim_began_after.write(bytes);
        self.victim_began_during_a_call.write(bytes);
        self.victims_turns.write(bytes);
        self.has_interrupted_a_call.write(bytes);
        self.has_promise.write(bytes);
        self.due_promise.write(bytes);
        self.panic.write(bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        let threads: Vec<Option<ThreadId>> = reader.read();
        Self {
            lanes: threads.into_iter().map(|thread| Lane { thread, ..Lane::default() }).collect(),
            end: reader.read(),
            rounds: reader.read(),
            returns: reader.read(),
            victim_began_after: reader.read(),
            victim_began_during_a_call: reader.read(),
            victims_turns: reader.read(),
            has_interrupted_a_call: reader.read(),
            has_promise: reader.read(),
            due_promise: reader.read(),
            panic: reader.read(),
            steps_of_long_turn: None,
        }
    }
}

#[cfg(relyguar_instrumented)]
impl Wire for Return {
    fn write(&self, bytes: &mut Bytes) {
        self.lane.write(bytes);
        Shown::of(&*self.result).write(bytes);
    }

    fn read(reader: &mut Reader<'_>) -> Self {
        Self { lane: reader.read(), result: Box::new(reader.read::<Shown>()) }
    }
}
