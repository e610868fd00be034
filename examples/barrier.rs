//! A barrier that can be used again and again.

use relyguar::prelude::*;
use relyguar::thread;

#[resource(invariant = |b| b.waiting < b.parties)]
struct Barrier {
    parties: u32,
    waiting: u32,
    round: u64,
}

impl Barrier {
    fn new(parties: u32) -> Self {
        Self::from_state(BarrierState { parties, waiting: 0, round: 0 })
    }

    /// Waiting for `waiting == 0` instead would miss it if a fast thread came round again.
    #[guar(|b| unchanged(b.parties) && b.round <= old(b.round) + 1)]
    fn wait(&self) {
        let round = self.arrive();
        with_await!(self, |b| b.round > round, |ref _b| {});
    }

    #[ensures(|b, round| *round == old(b.round) && (b.round > *round) == (b.waiting == 0))]
    fn arrive(&self) -> u64 {
        with!(self, |b| {
            let round = b.round;
            b.waiting += 1;
            if b.waiting == b.parties {
                (b.waiting, b.round) = (0, round + 1);
            }
            round
        })
    }
}

/// Checks that no thread gets a round ahead. Returns the number of rounds.
fn in_lockstep(wait: fn(&Barrier), parties: u32, rounds: u64) -> u64 {
    let barrier = Barrier::new(parties);
    thread::scope(|s| {
        for _ in 0..parties {
            s.spawn(|| {
                for round in 1..=rounds {
                    wait(&barrier);
                    assert_eq!(with!(barrier, |ref b| b.round), round);
                }
            });
        }
    });
    barrier.into_state().round
}

fn main() {
    println!("4 threads met {} times", in_lockstep(Barrier::wait, 4, 100));
}

#[cfg(test)]
mod tests {
    use super::*;
    use relyguar_examples::{assert_composes, assert_proved, assert_refuted, bounded};

    #[test]
    fn no_thread_gets_ahead() {
        assert_proved(|| assert_eq!(in_lockstep(Barrier::wait, 3, 2), 2));
        bounded(|| assert_eq!(in_lockstep(Barrier::wait, 4, 300), 300));
    }

    #[test]
    fn a_thread_that_waits_for_the_count_to_be_reset_can_miss_the_reset() {
        fn wait_for_zero(barrier: &Barrier) {
            barrier.arrive();
            with_await!(barrier, |b| b.waiting == 0, |ref _b| {});
        }
        assert_refuted("deadlock", || _ = in_lockstep(wait_for_zero, 2, 2));
    }

    #[test]
    fn any_number_of_waits_keeps_the_contracts() {
        // A wait is not atomic: it arrives, and returns only after another has.
        relyguar::Component::new(|| Barrier::new(2))
            .op("wait", Barrier::wait)
            .contracts_only()
            .max_scenarios(15)
            .explore();
    }

    #[test]
    fn the_contracts_hold_in_every_environment() {
        use relyguar::choose;
        let any_barrier =
            || BarrierState { parties: choose(1..=3), waiting: choose(0..3), round: choose(0..3) };
        assert_composes(
            relyguar::Component::new(|| Barrier::new(2))
                .op("wait", Barrier::wait)
                .any_state(|barrier| barrier, any_barrier)
                .contracts_only(),
        );
    }
}
