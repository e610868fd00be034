//! The choices that the engine makes by itself, once it has stopped asking the strategy.
//!
//! A replay string does not list the choices of a rotation, only its seed. So nothing here may
//! change.

use super::strategy::Choice;
use crate::explore::engine::record::Pick;
use crate::explore::engine::threads::Threads;
use crate::sched::ThreadId;
use fastrand::Rng;

pub(super) struct Unsteered {
    seed: u64,
    rng: Rng,
    /// How many more transitions are in the current turn of the rotation.
    left_in_turn: u32,
}

impl Unsteered {
    pub(super) fn new(seed: u64) -> Self {
        Self { seed, rng: Rng::with_seed(seed), left_in_turn: 0 }
    }

    /// The next choice of a strict rotation, in which `previous` ran last.
    pub(super) fn in_turn(&mut self, threads: &Threads, previous: ThreadId) -> Choice {
        // A turn does not end inside a block, or a lock could be taken whenever another thread
        // looks.
        if (self.left_in_turn > 0 || threads.holds_a_lock(previous)) && threads.can_run(previous) {
            self.left_in_turn = self.left_in_turn.saturating_sub(1);
            return self.with_any_option(threads, previous);
        }
        let next = threads.all_from(previous.0 + 1).find(|&thread| threads.can_run(thread));
        let Some(next) = next else {
            self.left_in_turn = 0;
            return Choice::Nobody;
        };
        self.left_in_turn = self.further_transitions(next);
        self.with_any_option(threads, next)
    }

    /// How many transitions follow the first in each turn of `thread`. Two bits of the seed decide
    /// that for each of eight threads, and bit 16 decides how long a long turn is.
    fn further_transitions(&self, thread: ThreadId) -> u32 {
        let long = if self.seed >> 16 & 1 == 0 { 7 } else { 63 };
        let bits = self.seed >> (thread.0 % 8 * 2) & 3;
        [0, 1, 2, long][bits as usize]
    }

    /// Any thread that can run.
    pub(super) fn at_random(&mut self, threads: &Threads) -> Choice {
        let start = self.rng.u32(..threads.count());
        match threads.all_from(start).find(|&thread| threads.can_run(thread)) {
            Some(thread) => self.with_any_option(threads, thread),
            None => Choice::Nobody,
        }
    }

    fn with_any_option(&mut self, threads: &Threads, thread: ThreadId) -> Choice {
        let options = threads.pending(thread).map_or(1, |pending| pending.options);
        let option = if options > 1 { self.rng.u32(..options) } else { 0 };
        Choice::Thread(Pick { option, ..thread.into() })
    }
}
