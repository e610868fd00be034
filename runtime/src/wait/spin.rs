//! How a thread stays awake, before it parks, for a wake-up that may come soon.
//!
//! Staying awake spares two system calls when the wait is short. There are two ways to, and each
//! can cost far more than it saves:
//!
//! | way | pays if the thread that is waited for | but costs |
//! |---|---|---|
//! | spinning | is running on another core | the whole spin, if that thread needs this core |
//! | yielding | is ready to run on this core | a whole time slice, if another process is too |
//!
//! So each resource keeps an account for each way, and its waiters use a way only while that has
//! saved more time than it has lost. Nothing here decides who is woken.
//!
//! The accounts prevent two collapses in the benchmark's queues with work between their blocks.
//! Always spinning takes 8 times as long on one core, and always yielding 10 times as long on busy ones.

use super::deadline::Deadline;
use super::parker::Parker;
use crate::primitives::MODEL;
use crate::sched;
use std::time::{Duration, Instant};

/// Roughly what it costs to park a thread and wake it again. A wake-up that finds the thread awake
/// saves this much, so no way of staying awake is tried for longer.
const PARKING: Duration = Duration::from_micros(20);

/// How long a thread that waits for a guard leaves the resource to the others.
///
/// A reader that came back for each item as it was written would find the queue empty again, and
/// make each write visit the waiters. After this pause it finds a run of items.
///
/// Without it, the benchmark's queues of 64 with work between their blocks take up to twice as long.
const HEAD_START: Duration = Duration::from_micros(4);

/// A yield that takes this long has lost the core for a time slice. Parking would have got it back
/// sooner, since schedulers favour a thread that wakes.
const TIME_SLICE: Duration = Duration::from_micros(500);

/// The most that an account can save up. It absorbs a rare stall of the whole machine.
const MOST_SAVED: Duration = Duration::from_millis(50);

/// An account in debt is paid this by each wait that skips its way. So the way is tried again when
/// times may have changed, and the tries cost 1% of what parking does.
const REPAYMENT: Duration = Duration::from_nanos(200);

/// Nanoseconds saved, or if negative lost.
type Gain = i64;

fn nanos(time: Duration) -> Gain {
    time.min(MOST_SAVED).as_nanos() as Gain
}

/// What one way of staying awake has saved on one resource.
struct Account(Gain);

impl Account {
    /// Whether the next waiter should try this way.
    fn allows_a_try(&mut self) -> bool {
        if self.0 < 0 {
            self.0 += nanos(REPAYMENT);
        }
        self.0 >= 0
    }

    fn record(&mut self, gain: Gain) {
        // Several waiters can lose the same time slice, and a deep debt would outlast its cause.
        let deepest_debt = -nanos(MOST_SAVED) / 10;
        self.0 = (self.0 + gain).clamp(deepest_debt, nanos(MOST_SAVED));
    }
}

/// A resource's accounts.
pub(crate) struct SpinBudget {
    spinning: Account,
    yielding: Account,
}

impl Default for SpinBudget {
    fn default() -> Self {
        // A resource that is only waited on a few times could never make up for a lost time slice.
        Self { spinning: Account(nanos(PARKING)), yielding: Account(-16 * nanos(REPAYMENT)) }
    }
}

impl SpinBudget {
    pub(crate) fn plan(&mut self) -> SpinPlan {
        SpinPlan { spins: self.spinning.allows_a_try(), yields: self.yielding.allows_a_try() }
    }

    pub(crate) fn record(&mut self, outcome: SpinOutcome) {
        self.spinning.record(outcome.spin_gain);
        self.yielding.record(outcome.yield_gain);
    }
}

/// What a waiter is to try before it parks.
#[derive(Clone, Copy)]
pub struct SpinPlan {
    spins: bool,
    yields: bool,
}

/// What came of a [`SpinPlan`].
#[derive(Clone, Copy, Default)]
pub struct SpinOutcome {
    pub(crate) was_woken: bool,
    spin_gain: Gain,
    yield_gain: Gain,
}

impl SpinPlan {
    pub(crate) const PARK_AT_ONCE: Self = Self { spins: false, yields: false };

    /// Stays awake for a while. A wake-up that comes meanwhile is consumed.
    ///
    /// A spinning thread takes no wake-up in its first [`HEAD_START`], unless it `is_needed`.
    pub(crate) fn wait_for(
        self,
        parker: &Parker,
        deadline: Deadline,
        is_needed: impl Fn() -> bool,
    ) -> SpinOutcome {
        let mut outcome = SpinOutcome::default();
        if !may_stay_awake() {
            return outcome;
        }
        // The plain load first leaves the cache line with the thread that will write to it.
        let is_woken = || parker.is_notified() && parker.take_notification();
        if self.spins {
            let start = Instant::now();
            spin_until(start + HEAD_START, is_needed);
            outcome.was_woken = spin_until(start + PARKING, is_woken);
            let spent = start.elapsed().min(PARKING);
            outcome.spin_gain = saving(outcome.was_woken) - nanos(spent);
        }
        if self.yields && !outcome.was_woken && !deadline.has_passed() {
            let start = Instant::now();
            while !outcome.was_woken && start.elapsed() < PARKING {
                std::thread::yield_now();
                outcome.was_woken = is_woken();
            }
            // Short of a time slice, the time went to the threads that were waited for.
            outcome.yield_gain = match start.elapsed() {
                spent if spent >= TIME_SLICE => -nanos(spent),
                _ if outcome.was_woken => nanos(PARKING),
                _ => -nanos(PARKING),
            };
        }
        outcome
    }
}

fn saving(was_woken: bool) -> Gain {
    if was_woken { nanos(PARKING) } else { 0 }
}

/// Whether spinning can help. Under loom and the explorer, no other thread runs meanwhile.
pub(super) fn may_stay_awake() -> bool {
    !MODEL && !sched::exploring()
}

/// Spins until `is_done` or until `end`. Returns whether it is done.
pub(super) fn spin_until(end: Instant, mut is_done: impl FnMut() -> bool) -> bool {
    loop {
        // Reading the clock costs several rounds.
        for _ in 0..8 {
            if is_done() {
                return true;
            }
            std::hint::spin_loop();
        }
        if Instant::now() >= end {
            return false;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of `waits` waits try the way, if each try has this result.
    fn tries(account: &mut Account, waits: usize, gain: Gain) -> usize {
        let mut tries = 0;
        for _ in 0..waits {
            if account.allows_a_try() {
                account.record(gain);
                tries += 1;
            }
        }
        tries
    }

    #[test]
    fn a_way_that_keeps_losing_is_seldom_tried_until_it_pays_again() {
        let mut account = Account(0);
        assert_eq!(tries(&mut account, 10_000, -nanos(PARKING)), 100);
        assert_eq!(tries(&mut account, 10_000, nanos(PARKING)), 10_000);
    }

    #[test]
    fn one_stall_does_not_stop_a_way_that_has_been_paying() {
        let mut account = Account(0);
        tries(&mut account, 1000, nanos(PARKING));
        account.record(-nanos(Duration::from_millis(10)));
        assert!(account.allows_a_try());
        assert!(tries(&mut account, 1000, -nanos(Duration::from_millis(3))) < 5);
    }
}
