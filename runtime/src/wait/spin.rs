//! How long a thread stays awake before it parks.
//!
//! Staying awake spares two system calls when the wait is short. There are two ways to, and each
//! can cost far more than it saves:
//!
//! | way | pays if the thread that is waited for | but costs |
//! |---|---|---|
//! | spinning | is running on another core | the whole spin, if it needs this core |
//! | yielding | is ready to run on this core | a whole time slice, if a stranger is too |
//!
//! So each resource learns from its waiters which of them pays, and the process times its yields.

use super::deadline::Deadline;
use super::signal::{self, Signal};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

const SPIN: Duration = Duration::from_micros(3);

/// Long enough for a parked thread to get going. Otherwise two threads that feed each other, once
/// parked, never find each other awake again.
const SPIN_AFTER_UNPARKING: Duration = Duration::from_micros(40);

/// Yielding is given up after this many tries, or this long. Beyond that, parking costs less.
const YIELDS: u32 = 16;
const YIELDING: Duration = Duration::from_micros(40);

/// A yield that takes this long has lost the core for a time slice. Parking would have got it back
/// sooner, since schedulers favour a thread that wakes.
const COSTLY_YIELD: Duration = Duration::from_micros(500);

/// No waiter yields for this many times as long as that took, which keeps such losses to 1%.
const ABSTINENCE: u32 = 100;
const LONGEST_ABSTINENCE: Duration = Duration::from_secs(1);

/// How well one way of staying awake has done lately.
#[derive(Default)]
struct Score {
    /// It goes up with each miss, and down with each hit.
    debt: u8,
    /// How many waiters have skipped it since it was last tried.
    skipped: u16,
}

impl Score {
    /// With this much debt it is only tried now and then, to notice when times have changed.
    const HOPELESS: u8 = 8;
    const RETRY_AFTER: u16 = 512;

    fn is_worth_trying(&mut self) -> bool {
        self.skipped =
            if self.debt < Self::HOPELESS { 0 } else { (self.skipped + 1) % Self::RETRY_AFTER };
        self.skipped == 0
    }

    fn learn(&mut self, hit: Option<bool>) {
        match hit {
            Some(true) => self.debt = self.debt.saturating_sub(2),
            Some(false) => self.debt = (self.debt + 1).min(Self::HOPELESS),
            None => {}
        }
    }
}

/// How lingering has gone on one resource.
#[derive(Default)]
pub(crate) struct Experience {
    spinning: Score,
    yielding: Score,
}

impl Experience {
    pub(crate) fn advise(&mut self) -> Linger {
        Linger { spins: self.spinning.is_worth_trying(), yields: self.yielding.is_worth_trying() }
    }

    pub(crate) fn learn(&mut self, lingered: Lingered) {
        self.spinning.learn(lingered.spin);
        self.yielding.learn(lingered.yields);
    }
}

/// What a waiter is to try before it parks.
#[derive(Clone, Copy)]
pub struct Linger {
    spins: bool,
    yields: bool,
}

/// For each way that it tried, whether the wake-up came.
#[derive(Clone, Copy, Default)]
pub struct Lingered {
    spin: Option<bool>,
    yields: Option<bool>,
}

impl Lingered {
    pub(crate) fn was_woken(self) -> bool {
        self.spin == Some(true) || self.yields == Some(true)
    }
}

impl Linger {
    pub(crate) const NOT: Self = Self { spins: false, yields: false };

    /// A wake-up that comes in time is consumed.
    pub(crate) fn on(self, signal: &Signal, deadline: Deadline) -> Lingered {
        let longest = if signal::has_unparked_another() { SPIN_AFTER_UNPARKING } else { SPIN };
        let mut lingered = Lingered::default();
        if !(self.spins || self.yields) || !may_stay_awake() {
            return lingered;
        }
        let is_woken = || signal.is_raised() && signal.lower();
        if self.spins {
            lingered.spin = Some(spin_until(longest, is_woken));
        }
        if self.yields && !lingered.was_woken() && !deadline.has_passed() {
            lingered.yields = yield_until(is_woken);
        }
        lingered
    }
}

pub(super) fn may_stay_awake() -> bool {
    !crate::primitives::MODEL && !crate::sched::exploring()
}

pub(super) fn spin_until(longest: Duration, mut is_done: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    loop {
        for _ in 0..8 {
            if is_done() {
                return true;
            }
            std::hint::spin_loop();
        }
        if start.elapsed() >= longest {
            return false;
        }
    }
}

/// Lets other threads have the core, unless yields are too costly.
pub(crate) fn yield_once() {
    if may_stay_awake() {
        yield_until(|| true);
    }
}

/// `None` if yields are too costly to try.
fn yield_until(is_done: impl Fn() -> bool) -> Option<bool> {
    static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
    /// In microseconds after `EPOCH`.
    static ALLOWED_FROM: AtomicU64 = AtomicU64::new(0);
    let start = EPOCH.elapsed();
    let mut before = start;
    if (before.as_micros() as u64) < ALLOWED_FROM.load(Relaxed) {
        return None;
    }
    for _ in 0..YIELDS {
        std::thread::yield_now();
        let after = EPOCH.elapsed();
        let cost = after.saturating_sub(std::mem::replace(&mut before, after));
        if cost >= COSTLY_YIELD {
            let until = after + cost.saturating_mul(ABSTINENCE).min(LONGEST_ABSTINENCE);
            ALLOWED_FROM.fetch_max(until.as_micros() as u64, Relaxed);
            return None;
        }
        if after - start >= YIELDING {
            break;
        }
        if is_done() {
            return Some(true);
        }
    }
    Some(false)
}

#[cfg(test)]
mod tests {
    use super::Score;

    #[test]
    fn a_way_that_keeps_missing_is_seldom_tried_until_it_hits_again() {
        let mut score = Score::default();
        let mut tries = |hit: bool| {
            (0..4000)
                .filter(|_| score.is_worth_trying() && (score.learn(Some(hit)), true).1)
                .count()
        };
        assert!((10..20).contains(&tries(false)));
        assert!(tries(true) > 3400);
    }
}
