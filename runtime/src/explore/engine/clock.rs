//! Virtual time.
//!
//! With one clock, every timeout would conflict with every other. So each thread has a clock of its
//! own, which only its own timeouts move, until the scenario does something that could show the
//! difference: it reads the time, or polls a timer that another thread's timeout may have overtaken.

use crate::sched::{Rules, ThreadId};
use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

/// After this many readings of one instant, a loop is taken to be waiting for the time to pass.
const BUSY_READINGS: u32 = 10_000;

/// After reading a deadline's very instant and then waiting for no time, this often, a thread is
/// taken to be waiting for the clock to go past it.
const VAIN_WAITS: u32 = 2;

/// How far a slightly late reading goes past its mark. It shows even in whole milliseconds.
const SLIGHT_DELAY: Duration = Duration::from_millis(1);

/// How far a very late reading goes past its mark. A limit on `elapsed()` is a plain `Duration`,
/// which the explorer cannot see, so this has to be longer than any that is likely.
const LONG_DELAY: Duration = Duration::from_secs(366 * 86_400);

/// The same in a scenario whose timers fire. Those move the clock already, and a test may count on
/// about how far.
const LONG_DELAY_AMONG_TIMERS: Duration = Duration::from_secs(600);

/// How late a reading is.
#[derive(Clone, Copy)]
pub(super) enum Lateness {
    /// Just after the next instant that the program has worked out, or just after now if there is none.
    Slight,
    /// Long after all of those instants.
    Long,
}

/// What a thread has done while the time has stood at a deadline. It has read the time at least once.
#[derive(Default)]
struct Reader {
    /// How often a reading was followed by a wait that took no time.
    vain_waits: u32,
    has_read_since_wait: bool,
}

pub(super) struct Clock {
    pub(super) start: Instant,
    /// The latest time of any thread.
    latest: Instant,
    /// Each thread's time. Empty if they share one.
    own: Vec<Instant>,
    /// How many timeouts have moved a clock.
    timeouts: u32,
    /// The thread of the latest of them, and how many there had been after the latest of any other
    /// thread.
    last_mover: ThreadId,
    timeouts_before_last_mover: u32,
    /// How often the time has been read since it last moved by itself.
    readings: u32,
    has_timers: bool,
    has_been_read: bool,
    has_been_read_late: bool,
    /// `None` unless the time stands at a deadline.
    readers: Option<HashMap<ThreadId, Reader>>,
    /// The instants that the program has worked out, and so may compare the time with.
    marks: BTreeSet<Instant>,
}

impl Clock {
    pub(super) fn new(is_shared: bool) -> Self {
        let start = Instant::now();
        Self {
            start,
            latest: start,
            own: if is_shared { Vec::new() } else { vec![start] },
            timeouts: 0,
            last_mover: ThreadId::MAIN,
            timeouts_before_last_mover: 0,
            readings: 0,
            has_timers: false,
            has_been_read: false,
            has_been_read_late: false,
            readers: None,
            marks: BTreeSet::new(),
        }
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

    pub(super) fn timeouts(&self) -> u32 {
        self.timeouts
    }

    /// Whether another thread's clock has moved without `thread`'s, after the first `since` timeouts.
    pub(super) fn has_missed_timeout(&self, thread: ThreadId, since: u32) -> bool {
        let latest_of_others =
            if thread == self.last_mover { self.timeouts_before_last_mover } else { self.timeouts };
        !self.own.is_empty() && latest_of_others > since
    }

    /// Whether `thread` has a clock of its own that does not go on from `other`'s `time`.
    pub(super) fn differs(&self, thread: ThreadId, other: ThreadId, time: Instant) -> bool {
        !self.own.is_empty() && thread != other && self.now(thread) != time
    }

    pub(super) fn advance(&mut self, thread: ThreadId, to: Instant) {
        if to <= self.now(thread) {
            return;
        }
        if std::mem::replace(&mut self.last_mover, thread) != thread {
            self.timeouts_before_last_mover = self.timeouts;
        }
        self.timeouts += 1;
        if let Some(own) = self.own.get_mut(thread.index()) {
            *own = to;
        }
        if to > self.latest {
            self.latest = to;
            self.readings = 0;
            self.readers = Some(HashMap::new());
        }
    }

    /// Moves the shared time on while threads are busy.
    pub(super) fn pass(&mut self, time: Duration) {
        self.latest += time;
    }

    /// The thread's wait has ended with the time where it is now.
    pub(super) fn wait_in_vain(&mut self, thread: ThreadId) {
        if let Some(reader) = self.readers.as_mut().and_then(|readers| readers.get_mut(&thread)) {
            reader.vain_waits += u32::from(std::mem::take(&mut reader.has_read_since_wait));
        }
    }

    /// A real clock never stays at a deadline, so a loop may only end once that is in the past.
    /// Returns whether the time has moved.
    pub(super) fn step_past_deadline(&mut self, thread: ThreadId) -> bool {
        let reader = self.readers.as_ref().and_then(|readers| readers.get(&thread));
        let is_stuck = reader.is_some_and(|reader| reader.vain_waits >= VAIN_WAITS);
        if is_stuck {
            self.readers = None;
            self.latest += Duration::from_nanos(1);
        }
        is_stuck
    }

    /// The shared time, for the user's code. In a busy loop it runs, faster and faster.
    pub(super) fn read(&mut self, thread: ThreadId) -> Instant {
        if let Some(readers) = &mut self.readers {
            readers.entry(thread).or_default().has_read_since_wait = true;
        }
        self.has_been_read = true;
        self.readings += 1;
        if let Some(excess) = self.readings.checked_sub(BUSY_READINGS) {
            self.latest += Duration::from_micros(1 << excess.min(32));
        }
        self.latest
    }

    /// See [`TimerStart::has_read_time`](crate::sched::TimerStart::has_read_time).
    pub(super) fn has_read_time(&self, thread: ThreadId) -> bool {
        self.readers.as_ref().is_none_or(|readers| readers.contains_key(&thread))
    }

    /// The program can learn the time from a timer's deadline, without reading the clock.
    pub(super) fn note_timer(&mut self) {
        self.has_timers = true;
    }

    pub(super) fn is_unused(&self) -> bool {
        !self.has_been_read && !self.has_timers
    }

    pub(super) fn has_been_read_late(&self) -> bool {
        self.has_been_read_late
    }

    pub(super) fn note_instant(&mut self, instant: Instant) {
        // One that is further off stands for "never", and adding to it might overflow.
        if instant >= self.latest && instant - self.latest <= LONG_DELAY {
            self.marks.insert(instant);
        }
    }

    /// Moves the shared time on, for a reading that is late.
    pub(super) fn delay(&mut self, lateness: Lateness, rules: Rules) {
        let mut ahead = self.marks.range(self.latest..).copied();
        let (mark, delay) = match lateness {
            Lateness::Slight => (ahead.next(), SLIGHT_DELAY),
            Lateness::Long if rules.has(Rules::TIMED) => {
                (ahead.next_back(), LONG_DELAY_AMONG_TIMERS)
            }
            Lateness::Long => (ahead.next_back(), LONG_DELAY),
        };
        self.latest = mark.unwrap_or(self.latest) + delay;
        self.has_been_read_late = true;
        self.readings = 0;
        self.readers = None;
    }

    /// The rule that this schedule has shown late readings to need, if any.
    pub(super) fn needs(&self, rules: Rules) -> Rules {
        let is_timed = self.has_been_read && self.timeouts > 0 && !rules.has(Rules::WHEN_IDLE);
        if is_timed { Rules::TIMED } else { Rules::NONE }
    }
}
