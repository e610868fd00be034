//! Finds the places where threads poll or retry, and counts each thread's polls in a round.
//!
//! A strategy that always prefers one thread would never get out of that thread's polling loop. So
//! a thread that has polled often enough *rests* until all the threads that can run rest too, which
//! ends a *round*. The places are kept from one schedule to the next.

use crate::explore::engine::record::Pending;
use crate::explore::engine::threads::Threads;
use crate::sched::{Action, CallSite, ThreadId};

/// After this many transitions of one thread in one round, while something else could have
/// happened, its place counts as a loop that polls or retries.
pub(super) const LOOP_LENGTH: u32 = 1000;

/// What a thread has done in the current round.
#[derive(Clone, Copy, Default)]
struct PollCount {
    transitions: u32,
    polls: u32,
}

pub(super) struct Polling {
    /// The places found to be polling or retry loops.
    pub(super) sites: Vec<CallSite>,
    /// Whether a loop is looked for even while nothing else could happen. Only then can a schedule
    /// be given up in the loop of a thread that is alone.
    finds_lone_loops: bool,
    round: Vec<PollCount>,
}

impl Polling {
    pub(super) fn new(sites: Vec<CallSite>, finds_lone_loops: bool) -> Self {
        Self { sites, finds_lone_loops, round: Vec::new() }
    }

    pub(super) fn is_poll(&self, next: &Pending) -> bool {
        next.action != Action::After && self.sites.contains(&next.site)
    }

    /// Whether `thread` has polled at least so many `times` in this round.
    pub(super) fn has_polled(&self, thread: ThreadId, times: u32) -> bool {
        self.round.get(thread.index()).is_some_and(|count| count.polls >= times)
    }

    pub(super) fn end_round(&mut self) {
        self.round.clear();
    }

    /// Counts the transition that `thread` is about to take.
    pub(super) fn count(&mut self, threads: &Threads, thread: ThreadId) {
        self.round.resize(threads.count() as usize, PollCount::default());
        let count = &mut self.round[thread.index()];
        let Pending { action, site, .. } = threads.pending(thread).expect("it can run");
        if action == Action::After {
            return;
        }
        count.transitions += 1;
        if self.sites.contains(&site) {
            count.polls += 1;
        } else if count.transitions > LOOP_LENGTH
            && (threads.all().any(|other| other != thread && threads.can_run(other))
                || threads.next_deadline().is_some()
                || self.finds_lone_loops)
        {
            self.sites.push(site);
            // The thread rests at once, unless a replay allows it any number of polls.
            count.polls = u32::MAX / 2;
        }
    }
}
