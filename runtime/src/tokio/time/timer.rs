//! A timer in virtual time.

use super::instant::Instant;
use crate::sched::{self, AlarmUsers, CallSite, Event, Rules, Scheduler, TimerStart};
use crate::wait::Alarm;
use std::fmt;
use std::panic::Location;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

/// tokio cuts a longer sleep or period down to this, so that adding it cannot overflow.
const LONGEST_DELAY: Duration = Duration::from_secs(30 * 365 * 86_400);

/// `delay` as tokio would take it.
pub(super) fn limit(delay: Duration) -> Duration {
    delay.min(LONGEST_DELAY)
}

/// When a timer is to end.
#[derive(Clone, Copy)]
pub(super) enum Expiry {
    /// This long from now.
    After(Duration),
    /// At an instant that the program has given.
    At(Instant),
    /// One `period` after an interval's previous tick.
    NextTick { previous: Instant, period: Duration },
}

/// What an [`Expiry`] came to when the timer was set.
#[derive(Clone, Copy)]
struct Setting {
    deadline: Instant,
    /// Whether the delay was too long for the clock. The timer then never ends, and `deadline` is
    /// only for show.
    is_endless: bool,
    /// Whether the timer was set for the present moment, and has not been polled since. tokio
    /// rounds a deadline up to the next millisecond, so that poll may well find it pending.
    is_for_now: bool,
    start: TimerStart,
}

impl Setting {
    fn new(scheduler: &dyn Scheduler, end: Expiry) -> Self {
        let start = scheduler.start_timer();
        let (from, delay) = match end {
            Expiry::After(delay) => (start.time, delay),
            Expiry::At(deadline) => (deadline.into_std(), Duration::ZERO),
            Expiry::NextTick { previous, period } => (previous.into_std(), period),
        };
        let is_endless = from.checked_add(delay).is_none();
        let is_exact = !is_endless && scheduler.rules().has(Rules::BEFORE_VERSION_3);
        let deadline = from + if is_exact { delay } else { limit(delay) };
        let is_for_now = match end {
            Expiry::After(delay) => delay.is_zero(),
            // Virtual time stops exactly at a deadline, where real time has gone past it. So only
            // an instant that has been read from the clock since then is really the present.
            Expiry::At(_) => start.has_read_time && deadline == start.time,
            Expiry::NextTick { .. } => false,
        };
        Self { deadline: Instant::from_std(deadline), is_endless, is_for_now, start }
    }
}

/// What a sleep, a timeout or an interval holds in a scenario.
pub(super) struct VirtualTimer {
    setting: Setting,
    /// Whether the timer has been polled or reset. Until then tokio's does not count as elapsed.
    is_started: bool,
    alarm: Option<Alarm>,
    /// An endless timer sets no alarm, but a reset must find the task that waits for it.
    endless_waker: Option<Waker>,
    users: AlarmUsers,
    site: CallSite,
}

fn scheduler() -> &'static dyn Scheduler {
    sched::current().expect("a timer that was made in a scenario can only be used in one")
}

impl VirtualTimer {
    #[track_caller]
    pub(super) fn new(end: Expiry) -> Self {
        let setting = Setting::new(scheduler(), end);
        Self {
            setting,
            is_started: false,
            alarm: None,
            endless_waker: None,
            users: AlarmUsers::default(),
            site: Location::caller(),
        }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.setting.deadline
    }

    pub(super) fn is_elapsed(&self) -> bool {
        self.is_started && self.is_due(Instant::now)
    }

    fn is_due(&self, now: impl FnOnce() -> Instant) -> bool {
        self.alarm.as_ref().is_some_and(Alarm::has_rung_early)
            || (!self.setting.is_endless && self.setting.deadline <= now())
    }

    /// Sets the timer again. The task that last polled it is woken at the new deadline.
    pub(super) fn reset(&mut self, end: Expiry) {
        let scheduler = scheduler();
        self.setting = Setting::new(scheduler, end);
        self.is_started = true;
        let endless_waker = self.endless_waker.take();
        let endless_waker = endless_waker.filter(|_| !sched::has_rule(Rules::BEFORE_VERSION_3));
        match self.alarm.as_mut().and_then(Alarm::cancel).or(endless_waker) {
            Some(waker) => self.set_alarm(scheduler, waker),
            None => self.alarm = None,
        }
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let scheduler = scheduler();
        let budget = ready!(tokio::task::coop::poll_proceed(cx));
        self.is_started = true;
        let due = self.setting.deadline.into_std();
        let was_due = self.is_due(|| Instant::from_std(scheduler.now()));
        let is_for_now = std::mem::take(&mut self.setting.is_for_now);
        let has_ended = if self.setting.is_endless {
            false
        } else if was_due {
            !(is_for_now && due == scheduler.now() && scheduler.misses_due_timer(self.site))
        } else {
            scheduler.expires_now(due, self.site)
        };
        if !self.setting.is_endless {
            scheduler.check_own_clock(&self.setting.start, was_due);
        }
        if !has_ended {
            if was_due {
                sched::note(|| "finds a due timer still pending, as on tokio".to_owned());
            }
            self.set_alarm(scheduler, cx.waker().clone());
            return Poll::Pending;
        }
        budget.made_progress();
        sched::notify(Event::OutOfTime);
        if self.alarm.take().is_some() || !was_due {
            sched::note(|| format!("a timer ends, at {:?}", self.deadline()));
        }
        Poll::Ready(())
    }

    fn set_alarm(&mut self, scheduler: &dyn Scheduler, waker: Waker) {
        if self.setting.is_endless {
            self.users.add(scheduler.thread());
            self.alarm = None;
            self.endless_waker = Some(waker);
            return;
        }
        let due = self.setting.deadline.into_std();
        let alarm = scheduler.set_alarm_for(&mut self.users, Some(due), waker);
        self.alarm = Some(Alarm::Virtual(alarm));
    }
}

impl fmt::Debug for VirtualTimer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").field("deadline", &self.deadline()).finish()
    }
}
