//! The seam between the engine and a search: a [`Strategy`] makes each choice, from a [`View`].

use super::polling::Polling;
use super::spins::Spins;
use crate::explore::engine::record::{Pick, Transition};
use crate::explore::engine::threads::Threads;
use crate::sched::ThreadId;
use std::any::Any;

/// Decides which thread takes each transition.
pub(crate) trait Strategy: Any + Send {
    /// Makes the next choice. Unless that is a thread or a rotation, the strategy is asked again.
    fn choose(&mut self, view: &View<'_>) -> Choice;

    /// Tells the strategy that the transition which it chose has ended.
    fn took(&mut self, _: &Transition) {}

    /// How often a thread may pass a polling place before every other thread has had its turn.
    fn poll_limit(&self) -> u32 {
        2
    }

    /// The seed of all the randomness that an instrumented scenario asks the system for.
    fn seed(&self) -> u32 {
        0
    }
}

/// A strategy's answer.
pub(crate) enum Choice {
    /// Run this thread, which must be one that [can run](Threads::can_run).
    Thread(Pick),
    /// No thread [may run](View::may_run).
    Nobody,
    /// Let the next deadline pass, although threads can run.
    Tick,
    /// Go on in strict rotation, with the lengths of the turns drawn from this seed.
    Rotate(u64),
}

/// What a strategy sees at the moment of a choice.
pub(crate) struct View<'a> {
    pub(crate) threads: &'a Threads,
    /// How many transitions have been taken.
    pub(crate) transitions: usize,
    /// The thread that took the latest transition.
    pub(crate) previous: ThreadId,
    pub(super) poll_limit: u32,
    pub(super) polling: &'a Polling,
    /// In an instrumented schedule, this takes the place of `polling`.
    pub(super) spins: Option<&'a Spins>,
}

impl View<'_> {
    /// Whether `thread` can run, and has not used up its share of the current round.
    pub(crate) fn may_run(&self, thread: ThreadId) -> bool {
        !self.is_resting(thread) && self.threads.can_run(thread)
    }

    /// The first thread that `accept` takes: the one that ran last if possible, and else the next
    /// in turn.
    pub(crate) fn first(&self, accept: impl Fn(ThreadId) -> bool) -> Option<ThreadId> {
        self.threads.all_from(self.previous.0).find(|&thread| accept(thread))
    }

    /// The choice that only switches threads if it must.
    pub(crate) fn without_preemption(&self) -> Choice {
        match self.first(|thread| self.may_run(thread)) {
            Some(thread) => Choice::Thread(thread.into()),
            None => Choice::Nobody,
        }
    }

    /// Whether `thread` is at a place that has been found to be a polling or retry loop.
    pub(crate) fn is_polling(&self, thread: ThreadId) -> bool {
        self.threads.pending(thread).is_some_and(|next| match self.spins {
            Some(_) => Spins::is_spin(&next),
            None => self.polling.is_poll(&next),
        })
    }

    fn is_resting(&self, thread: ThreadId) -> bool {
        if let Some(spins) = self.spins {
            let next = self.threads.pending(thread);
            return next.is_some_and(|next| spins.is_resting(thread, &next, self.poll_limit));
        }
        !self.polling.sites.is_empty()
            && self.polling.has_polled(thread, self.poll_limit)
            && self.is_polling(thread)
    }
}
