//! Lets the busy loops of an instrumented schedule end.
//!
//! Elsewhere a loop is known by its place, once a thread has made a thousand steps. Instrumented
//! code makes that many without any loop. So here the hooks say which steps are *spins*: yields,
//! and operations that keep finding the same value. A thread that has made too many spins *rests*
//! until all others rest too, which ends a round. Nothing is carried from one schedule to the next.

use crate::explore::engine::record::Pending;
use crate::sched::{Action, ThreadId};
use std::time::Duration;

/// A thread also rests after this many steps of any kind, and this many more for each spin that it
/// is allowed. Else two threads that keep waking each other could starve a third.
const QUANTUM: u32 = 2000;
const STEPS_PER_SPIN: u32 = 16;

/// The spins that a thread is allowed double with each round, but not beyond this many. An endless
/// loop then costs few switches.
const LONG_TURN: u32 = 256;

/// Spinning threads are never idle, yet may wait for one that sleeps. So time starts to pass after
/// this many spins with no wait ending: a millisecond for each [`SPINS_PER_TICK`], which doubles
/// with each [`SPINS_PER_DOUBLING`]. A loop that does real work can look the same, and must not be
/// overtaken by a timeout that a real machine would meet with ease. A second takes 12,000 spins.
const SPINS_BEFORE_TIME: u32 = 4096;
const SPINS_PER_TICK: u32 = 256;
const SPINS_PER_DOUBLING: u32 = 1024;
const MOST_DOUBLINGS: u32 = 24;

/// What a thread has done in the current round.
#[derive(Clone, Copy, Default)]
struct SpinCount {
    steps: u32,
    spins: u32,
}

/// The spins of one instrumented schedule.
#[derive(Default)]
pub(super) struct Spins {
    counts: Vec<SpinCount>,
    /// How many rounds, and how many spins of any thread, there have been since a wait last ended.
    rounds: u32,
    spins: u32,
}

impl Spins {
    pub(super) fn is_spin(next: &Pending) -> bool {
        next.action == Action::Yield || next.code.is_some_and(|code| code.is_repeat)
    }

    /// Whether `thread` has used up its share of this round. `limit` is how many spins the strategy
    /// allows in a round.
    pub(super) fn is_resting(&self, thread: ThreadId, next: &Pending, limit: u32) -> bool {
        let Some(count) = self.counts.get(thread.index()) else { return false };
        let allowed = limit.max(LONG_TURN.min(1 << self.rounds.min(16)));
        count.steps > QUANTUM.saturating_add(limit.saturating_mul(STEPS_PER_SPIN))
            || (count.spins >= allowed && Self::is_spin(next))
    }

    pub(super) fn end_round(&mut self) {
        self.counts.clear();
        self.rounds += 1;
    }

    /// Counts the step that `thread` is about to take. Returns the time that passes first, if any.
    /// That depends on the steps alone, so a replay need not record it.
    pub(super) fn count(&mut self, thread: ThreadId, next: &Pending) -> Option<Duration> {
        if self.counts.len() <= thread.index() {
            self.counts.resize(thread.index() + 1, SpinCount::default());
        }
        match next.action {
            Action::After => return None,
            Action::Wake | Action::Join => {
                for count in &mut self.counts {
                    count.spins = 0;
                }
                self.rounds = 0;
                self.spins = 0;
            }
            _ => {}
        }
        let count = &mut self.counts[thread.index()];
        count.steps += 1;
        if !Self::is_spin(next) {
            return None;
        }
        count.spins += 1;
        self.spins += 1;
        let excess = self.spins.checked_sub(SPINS_BEFORE_TIME)?;
        let doublings = (excess / SPINS_PER_DOUBLING).min(MOST_DOUBLINGS);
        excess.is_multiple_of(SPINS_PER_TICK).then(|| Duration::from_millis(1 << doublings))
    }
}
