//! Virtual time.
//!
//! With one clock, every timeout would conflict with every other. So each thread has a clock of its
//! own, which only its own timeouts move, until the scenario does something that could show the
//! difference: it reads the time, or polls a timer that another thread's timeout may have
//! overtaken.
//!
//! # Invariants
//!
//! - Either every thread has a clock of its own, or none has. Clocks that are shared stay shared.
//! - No clock goes back, and none is ahead of `latest`.
//! - The user's code only ever reads the shared clock.

use crate::sched::{Rules, ThreadId};
use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

/// After this many readings of one instant, a loop is taken to be waiting for the time to pass.
const BUSY_READINGS: u32 = 10_000;

/// After reading a deadline's very instant and then waiting for no time, this often, a thread is
/// taken to be waiting for the clock to go past it.
const INSTANT_WAITS: u32 = 2;

/// How far a slightly late reading goes past its mark. It shows even in whole milliseconds.
const SLIGHT_DELAY: Duration = Duration::from_millis(1);

/// How far a very late reading goes past its mark. A limit on `elapsed()` is a plain `Duration`,
/// which the explorer cannot see, so this has to be longer than any that is likely.
const LONG_DELAY: Duration = Duration::from_secs(366 * 86_400);

/// Takes the place of [`LONG_DELAY`] in a scenario whose timers fire. Those timers move the clock
/// already, and a test may count on about how far.
const LONG_DELAY_AMONG_TIMERS: Duration = Duration::from_secs(600);

/// How late a reading is.
#[derive(Clone, Copy)]
pub(crate) enum Lateness {
    /// Just after the next instant that the program has worked out, or just after now if there is
    /// none.
    Slight,
    /// Long after all of those instants.
    Long,
}

/// What a thread has done while the time has stood at a deadline. It has read the time at least
/// once.
#[derive(Default)]
struct ReaderAtDeadline {
    /// How often a reading was followed by a wait that took no time.
    instant_waits: u32,
    has_read_since_wait: bool,
}

/// The virtual time of each of a schedule's threads.
pub(crate) struct Clock {
    /// The time at which the schedule began.
    pub(crate) start: Instant,
    /// The latest time of any thread.
    latest: Instant,
    /// Each thread's time. Empty if they share one clock.
    own: Vec<Instant>,
    /// How many timeouts have moved a clock.
    timeouts: u32,
    /// The thread whose timeout was the latest.
    last_mover: ThreadId,
    /// What `timeouts` was just after the latest timeout of any other thread.
    timeouts_before_last_mover: u32,
    /// How often the time has been read since it last moved by itself.
    readings: u32,
    has_timers: bool,
    has_been_read: bool,
    has_been_read_late: bool,
    /// The threads that have read the time since it reached a deadline. `None` unless it stands at
    /// one.
    readers: Option<HashMap<ThreadId, ReaderAtDeadline>>,
    /// The instants that the program has worked out, and so may compare the time with.
    marks: BTreeSet<Instant>,
}

impl Clock {
    pub(crate) fn new(rules: Rules) -> Self {
        let is_shared = rules.has(Rules::CLOCK | Rules::WHEN_IDLE);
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

    /// Starts the clock of `child` at its parent's time.
    pub(crate) fn add_thread(&mut self, parent: ThreadId, child: ThreadId) {
        if !self.is_shared() {
            debug_assert!(self.own.len() == child.index(), "every thread has a clock, or none has");
            self.own.push(self.own[parent.index()]);
        }
    }

    fn is_shared(&self) -> bool {
        self.own.is_empty()
    }

    /// Gives all threads one clock, which shows the latest of their times.
    pub(crate) fn share(&mut self) {
        self.own.clear();
    }

    pub(crate) fn now(&self, thread: ThreadId) -> Instant {
        self.own.get(thread.index()).copied().unwrap_or(self.latest)
    }

    /// Whether another thread's time is later.
    pub(crate) fn lags(&self, thread: ThreadId) -> bool {
        self.now(thread) < self.latest
    }

    pub(crate) fn timeouts(&self) -> u32 {
        self.timeouts
    }

    /// Whether another thread's clock has moved without `thread`'s, after the first `since`
    /// timeouts.
    pub(crate) fn has_missed_timeout(&self, thread: ThreadId, since: u32) -> bool {
        let latest_of_others =
            if thread == self.last_mover { self.timeouts_before_last_mover } else { self.timeouts };
        !self.is_shared() && latest_of_others > since
    }

    /// Whether `thread` has a clock of its own that does not go on from `other`'s `time`.
    pub(crate) fn differs(&self, thread: ThreadId, other: ThreadId, time: Instant) -> bool {
        !self.is_shared() && thread != other && self.now(thread) != time
    }

    /// Moves the clock of `thread` to a deadline, unless it is there already.
    pub(crate) fn advance(&mut self, thread: ThreadId, to: Instant) {
        if to <= self.now(thread) {
            return;
        }
        if self.last_mover != thread {
            self.last_mover = thread;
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
        debug_assert!(self.now(thread) <= self.latest, "no clock is ahead of the latest");
    }

    /// Moves the shared time on while threads are busy.
    pub(crate) fn pass(&mut self, time: Duration) {
        self.latest += time;
    }

    /// Notes that a wait of `thread` has ended by its timeout, at the present time.
    pub(crate) fn note_end_of_wait(&mut self, thread: ThreadId) {
        if let Some(reader) = self.readers.as_mut().and_then(|readers| readers.get_mut(&thread)) {
            reader.instant_waits += u32::from(std::mem::take(&mut reader.has_read_since_wait));
        }
    }

    /// Adds a nanosecond if `thread` keeps waiting for the present instant, and returns whether it
    /// has.
    ///
    /// A real clock never stays at a deadline, so a loop may only end once its deadline is in the
    /// past.
    pub(crate) fn step_past_deadline(&mut self, thread: ThreadId) -> bool {
        let reader = self.readers.as_ref().and_then(|readers| readers.get(&thread));
        let is_stuck = reader.is_some_and(|reader| reader.instant_waits >= INSTANT_WAITS);
        if is_stuck {
            self.readers = None;
            self.latest += Duration::from_nanos(1);
        }
        is_stuck
    }

    /// Reads the shared time for the user's code. In a busy loop the time runs, faster and faster.
    pub(crate) fn read(&mut self, thread: ThreadId) -> Instant {
        debug_assert!(self.is_shared(), "the user's code only reads the shared clock");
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
    pub(crate) fn has_read_time(&self, thread: ThreadId) -> bool {
        self.readers.as_ref().is_none_or(|readers| readers.contains_key(&thread))
    }

    /// Notes that a timer has been made. The program can learn the time from its deadline, without
    /// reading the clock.
    pub(crate) fn note_timer(&mut self) {
        self.has_timers = true;
    }

    /// Whether the program has yet to learn any time.
    pub(crate) fn is_unused(&self) -> bool {
        !self.has_been_read && !self.has_timers
    }

    pub(crate) fn has_been_read_late(&self) -> bool {
        self.has_been_read_late
    }

    /// Remembers an instant that the program has worked out, as a mark for late readings.
    pub(crate) fn note_instant(&mut self, instant: Instant) {
        // One that is further off stands for "never", and adding to it might overflow.
        if instant >= self.latest && instant - self.latest <= LONG_DELAY {
            self.marks.insert(instant);
        }
    }

    /// Moves the shared time on, for a reading that is late.
    pub(crate) fn delay(&mut self, lateness: Lateness, rules: Rules) {
        let mut ahead = self.marks.range(self.latest..).copied();
        let (mark, delay) = match lateness {
            Lateness::Slight => (ahead.next(), SLIGHT_DELAY),
            Lateness::Long if rules.has(Rules::TIMED) => {
                (ahead.next_back(), LONG_DELAY_AMONG_TIMERS)
            }
            Lateness::Long => (ahead.next_back(), LONG_DELAY),
        };
        let late = mark.unwrap_or(self.latest) + delay;
        debug_assert!(
            self.is_shared() && late > self.latest,
            "a late reading moves the shared clock on"
        );
        self.latest = late;
        self.has_been_read_late = true;
        self.readings = 0;
        self.readers = None;
    }

    /// [`Rules::TIMED`] if the schedule has both read the clock and had a timeout, and else no
    /// rule.
    pub(crate) fn needs(&self, rules: Rules) -> Rules {
        let is_timed = self.has_been_read && self.timeouts > 0 && !rules.has(Rules::WHEN_IDLE);
        if is_timed { Rules::TIMED } else { Rules::NONE }
    }
}
