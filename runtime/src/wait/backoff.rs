//! What a thread does when it finds a lock taken, before it parks.

use super::deferred;
use super::spin::{may_stay_awake, spin_until};
use std::cell::Cell;
use std::time::{Duration, Instant};

/// The nanoseconds between a thread's tries for the lock.
const PAUSES: [u64; 6] = [250, 500, 1000, 2000, 4000, 8000];

/// Roughly what a collision costs besides any pause: the lock's memory comes from another core.
const COLLISION: Duration = Duration::from_nanos(200);

/// Each time a thread has lost this long to collisions, it looks at what share of its time that was.
const SAMPLE: Duration = Duration::from_micros(4);

/// It yields if that was more than one part in this many.
const PARTS: u32 = 8;

thread_local! {
    static LOSS: Cell<Loss> = const { Cell::new(Loss::NONE) };
    /// How long the thread has paused, since it last set this to zero.
    static PAUSED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// The time that a thread has lost to the collisions that [`after_collision`] counts.
#[derive(Clone, Copy)]
struct Loss {
    lost: Duration,
    since: Option<Instant>,
}

impl Loss {
    const NONE: Self = Self { lost: Duration::ZERO, since: None };

    fn plus(self, more: Duration) -> Self {
        Self { lost: self.lost + more, ..self }
    }

    /// If the sample is full, starts the next one, and says whether too much was lost in it.
    fn is_heavy(&mut self, now: impl FnOnce() -> Instant) -> bool {
        if self.lost < SAMPLE {
            return false;
        }
        let now = now();
        let Self { lost, since } = std::mem::replace(self, Self { since: Some(now), ..Self::NONE });
        since.is_some_and(|since| (now - since) / PARTS < lost)
    }
}

/// Leaves a taken lock alone for longer and longer. Threads that feed each other then make their
/// steps in runs, instead of passing the state from core to core for each one.
#[derive(Default)]
pub(crate) struct Spinner {
    tries: usize,
}

impl Spinner {
    /// Pauses. `false` means that it is time to park instead.
    pub(crate) fn pause(&mut self) -> bool {
        let Some(&pause) = PAUSES.get(self.tries).filter(|_| may_stay_awake()) else {
            return false;
        };
        self.tries += 1;
        let pause = Duration::from_nanos(pause);
        PAUSED.set(PAUSED.get() + pause);
        spin_until(pause, || false);
        true
    }
}

/// Runs `take`, after a collision on a lock on which no thread has waited for a guard.
/// If the thread keeps having such collisions, it yields first.
///
/// Threads that do little between their blocks are slower together than one is alone. On an idle
/// machine the yield changes nothing. On a busy one it gives the core to other work, and the threads
/// come to run at different times. That would be a loss if they waited for each other's steps, or
/// for an outer block of this one. A waiting task needs no particular thread.
pub(crate) fn after_collision<R>(is_reader: bool, take: impl FnOnce() -> R) -> R {
    if !may_stay_awake() || deferred::is_nested() {
        return take();
    }
    let mut loss = LOSS.get().plus(COLLISION);
    if loss.is_heavy(Instant::now) {
        std::thread::yield_now();
    }
    PAUSED.set(Duration::ZERO);
    // A reader that has lost to another would get in at once. The two would then go on moving the
    // lock's memory between their cores for every block.
    if is_reader {
        Spinner::default().pause();
    }
    let taken = take();
    LOSS.set(loss.plus(PAUSED.get()));
    taken
}

#[cfg(all(test, not(relyguar_loom)))]
mod tests {
    use super::*;

    /// How many of 1,000 collisions end in a yield, if each loses `cost` nanoseconds of a `period`.
    fn yields(cost: u64, period: u64) -> usize {
        let (start, mut loss) = (Instant::now(), Loss::NONE);
        let collide = |count: &u64| {
            loss = loss.plus(Duration::from_nanos(cost));
            loss.is_heavy(|| start + Duration::from_nanos(count * period))
        };
        (0..1000).filter(collide).count()
    }

    #[test]
    fn only_a_thread_that_loses_much_of_its_time_yields() {
        assert_eq!(yields(200, 1000), 49);
        assert_eq!(yields(200, 2000), 0);
        assert_eq!(yields(8000, 20_000), 999);
        // Now and then the holder has lost its core.
        assert_eq!(yields(16_000, 3_000_000), 0);
    }

    #[test]
    fn only_the_pauses_after_an_outermost_collision_count() {
        let (pause, _outer) = (|| Spinner::default().pause(), deferred::InBlock::new());
        let expected = COLLISION + Duration::from_nanos(PAUSES[0]);
        assert!(pause() && after_collision(false, pause));
        assert_eq!(LOSS.get().lost, expected);
        let _inner = deferred::InBlock::new();
        assert!(after_collision(false, pause));
        assert_eq!(LOSS.get().lost, expected);
    }
}
