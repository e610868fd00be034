//! When time passes, and when tasks are polled.
//!
//! | child | job |
//! |---|---|
//! | `alarms` | who rings a task's timers and pretended I/O |
//! | `readings` | what the user's code reads from the clock |
//! | `tasks` | what happens between two polls of a task |

mod alarms;
mod readings;
mod tasks;

use super::baton::execution;
use super::execution::Execution;
use super::record::Row;
use super::scheduler::EngineScheduler;
use crate::sched::{
    AlarmUsers, CallSite, ExecutorAlarms, Resumption, Rules, Scheduler, SuspendedTask, Timekeeper,
    TimerStart, VirtualAlarm,
};
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

/// How often a thread is offered a late reading, or a due timer that is pending, at one place. With
/// no bound, a loop of ten thousand rounds would have as many schedules, each as long.
const OFFERS_PER_SITE: u32 = 8;

impl Execution {
    /// Counts the offer of a mishap to the current thread, and returns whether it is within
    /// [`OFFERS_PER_SITE`].
    fn may_offer_at(&mut self, site: CallSite) -> bool {
        let offers = self.thread().mishap_offers.entry(site).or_default();
        *offers = offers.saturating_add(1);
        *offers <= OFFERS_PER_SITE && !self.rules.has(Rules::BEFORE_VERSION_3)
    }
}

impl Timekeeper for EngineScheduler {
    fn read_clock(&self, site: CallSite) -> Instant {
        readings::read(self, site)
    }

    fn note_instant(&self, instant: Instant) {
        readings::note_instant(instant);
    }

    fn start_timer(&self) -> TimerStart {
        let time = self.now();
        execution(|execution| execution.clock.note_timer());
        execution(|execution| TimerStart {
            thread: execution.current,
            time,
            has_read_time: execution.clock.has_read_time(execution.current),
            timeouts: execution.clock.timeouts(),
        })
    }

    fn check_own_clock(&self, start: &TimerStart, is_due: bool) {
        execution(|execution| {
            let clock = &execution.clock;
            let thread = execution.current;
            let may_be_behind = !is_due && clock.has_missed_timeout(thread, start.timeouts);
            let is_on_another_clock = clock.differs(thread, start.thread, start.time);
            if may_be_behind || is_on_another_clock {
                execution.needs |= Rules::CLOCK;
            }
        });
    }

    fn expires_now(&self, due: Instant, site: CallSite) -> bool {
        alarms::expires_now(self, due, site)
    }

    fn misses_due_timer(&self, site: CallSite) -> bool {
        execution(|execution| execution.may_offer_at(site)) && self.fails_spuriously(site)
    }

    fn set_alarm(&self, due: Option<Instant>, waker: Waker) -> Arc<VirtualAlarm> {
        alarms::set(self, due, waker)
    }

    fn set_alarm_for(
        &self,
        users: &mut AlarmUsers,
        due: Option<Instant>,
        waker: Waker,
    ) -> Arc<VirtualAlarm> {
        if users.add(self.thread()) && !self.rules().has(Rules::BEFORE_VERSION_3) {
            return alarms::set_with_own_thread(self, due, waker);
        }
        alarms::set(self, due, waker)
    }

    fn wake_later(&self, waker: Waker) {
        alarms::wake_later(self, waker);
    }

    fn enter_executor(&self) {
        execution(|execution| {
            execution.thread().executors.push(ExecutorAlarms::default());
            // A task's first poll is no step, but it may be all that the task does.
            if let Some(rows) = &mut execution.rows {
                rows.push(Row { thread: execution.current, starts_task: true, ..Row::default() });
            }
        });
    }

    fn leave_executor(&self) {
        alarms::leave_executor(self);
    }

    fn suspend_task(&self, task: &SuspendedTask<'_>) -> Resumption {
        tasks::suspend(self, task)
    }
}
