//! Virtual time.
//!
//! With one clock, every timeout would conflict with every other. So until the scenario reads the
//! time, each thread has a clock of its own, which only its own timeouts move.

use crate::sched::ThreadId;
use std::collections::HashMap;
use std::time::{Duration, Instant};

/// After this many readings of one instant, a loop is taken to be waiting for the time to pass.
const BUSY_READINGS: u32 = 10_000;

/// After reading a deadline's very instant and then waiting for no time, this often, a thread is
/// taken to be waiting for the clock to go past it.
const VAIN_WAITS: u32 = 2;

pub(super) struct Clock {
    pub(super) start: Instant,
    /// The latest time of any thread.
    latest: Instant,
    /// Each thread's time. Empty if they share one.
    own: Vec<Instant>,
    /// How often the time has been read since it last moved by itself.
    readings: u32,
    /// While it stands at a deadline: each thread that has read it, with how often a wait has
    /// followed, and whether a reading came last.
    at_deadline: Option<HashMap<ThreadId, (u32, bool)>>,
}

impl Clock {
    pub(super) fn new(is_shared: bool) -> Self {
        let start = Instant::now();
        let own = vec![start; usize::from(!is_shared)];
        Self { start, latest: start, own, readings: 0, at_deadline: None }
    }

    pub(super) fn add_thread(&mut self, parent: ThreadId) {
        self.own.extend(self.own.get(parent.index()).copied());
    }

    pub(super) fn share(&mut self) {
        self.own.clear();
    }

    pub(super) fn now(&self, thread: ThreadId) -> Instant {
        self.own.get(thread.index()).copied().unwrap_or(self.latest)
    }

    /// Whether another thread's time is later.
    pub(super) fn lags(&self, thread: ThreadId) -> bool {
        self.now(thread) < self.latest
    }

    pub(super) fn advance(&mut self, thread: ThreadId, to: Instant) {
        if let Some(own) = self.own.get_mut(thread.index()) {
            *own = to.max(*own);
        }
        if to > self.latest {
            (self.latest, self.readings) = (to, 0);
            self.at_deadline = Some(HashMap::new());
        }
    }

    /// The thread's wait has ended with the time where it is now.
    pub(super) fn wait_in_vain(&mut self, thread: ThreadId) {
        if let Some((waits, has_read)) = self.at_deadline.as_mut().and_then(|t| t.get_mut(&thread))
        {
            *waits += u32::from(std::mem::take(has_read));
        }
    }

    /// A real clock never stays at a deadline, so a loop may only end once that is in the past.
    /// Returns whether the time has moved.
    pub(super) fn step_past_deadline(&mut self, thread: ThreadId) -> bool {
        let is_stuck = |threads: &mut HashMap<_, (u32, _)>| {
            threads.get(&thread).is_some_and(|(waits, _)| *waits >= VAIN_WAITS)
        };
        let moves = self.at_deadline.take_if(is_stuck).is_some();
        self.latest += Duration::from_nanos(moves.into());
        moves
    }

    /// The shared time, for the user's code. In a busy loop it runs, faster and faster.
    pub(super) fn read(&mut self, thread: ThreadId) -> Instant {
        if let Some(threads) = &mut self.at_deadline {
            threads.entry(thread).or_default().1 = true;
        }
        self.readings += 1;
        if let Some(excess) = self.readings.checked_sub(BUSY_READINGS) {
            self.latest += Duration::from_micros(1 << excess.min(32));
        }
        self.latest
    }
}
