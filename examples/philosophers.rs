//! Dining philosophers. Taking both forks in one step leaves no way to deadlock.

use relyguar::prelude::*;
use relyguar::thread;

/// A place at the table. One philosopher, and so one thread, sits at each.
type Seat = usize;

#[resource]
#[derive(Default)]
struct Fork {
    /// Contracts need to know who holds the fork, and not only that it is taken.
    holder: Option<Seat>,
    uses: u32,
}

#[guar(left, |f| old(f.holder).is_none() || unchanged(f.holder))]
#[guar(right, |f| old(f.holder).is_none() || unchanged(f.holder))]
#[ensures((left, right), |l, r| l.holder == Some(seat) && r.holder == Some(seat))]
#[ensures((left, right), |l, r| old(l.holder.is_none() && r.holder.is_none()))]
fn pick_up(seat: Seat, left: &Fork, right: &Fork) {
    with_await!((left, right), |l, r| l.holder.is_none() && r.holder.is_none(), |l, r| {
        l.holder = Some(seat);
        r.holder = Some(seat);
    });
}

#[requires(left, |f| f.holder == Some(seat))]
#[requires(right, |f| f.holder == Some(seat))]
#[rely(left, |f| old(f.holder) != Some(seat) || unchanged(f.holder))]
#[rely(right, |f| old(f.holder) != Some(seat) || unchanged(f.holder))]
#[guar(left, |f| old(f.holder) == Some(seat) || unchanged(f.holder))]
#[guar(right, |f| old(f.holder) == Some(seat) || unchanged(f.holder))]
fn put_down(seat: Seat, left: &Fork, right: &Fork) {
    with!((left, right), |l, r| {
        for fork in [l, r] {
            *fork = ForkState { holder: None, uses: fork.uses + 1 };
        }
    });
}

type PickUp = fn(Seat, &Fork, &Fork);

/// Returns how often each fork was used.
fn dine(pick_up: PickUp, seats: usize, meals: u32) -> Vec<u32> {
    let forks: Vec<Fork> = (0..seats).map(|_| Fork::default()).collect();
    thread::scope(|s| {
        for seat in 0..seats {
            let left = &forks[seat];
            let right = &forks[(seat + 1) % seats];
            s.spawn(move || {
                for _ in 0..meals {
                    pick_up(seat, left, right);
                    put_down(seat, left, right);
                }
            });
        }
    });
    forks.into_iter().map(|fork| fork.into_state().uses).collect()
}

fn main() {
    println!("uses of each fork: {:?}", dine(pick_up, 5, 100));
}

#[cfg(test)]
mod tests {
    use super::*;
    use relyguar::Component;
    use relyguar_examples::{assert_composes, assert_proved, assert_refuted, bounded};

    #[test]
    fn every_philosopher_eats() {
        assert_proved(|| assert_eq!(dine(pick_up, 3, 1), [2; 3]));
        bounded(|| assert_eq!(dine(pick_up, 5, 200), [400; 5]));
    }

    #[test]
    fn taking_one_fork_at_a_time_deadlocks() {
        fn one_at_a_time(seat: Seat, left: &Fork, right: &Fork) {
            for fork in [left, right] {
                with_await!(fork, |f| f.holder.is_none(), |f| f.holder = Some(seat));
            }
        }
        assert_refuted("deadlock", || _ = dine(one_at_a_time, 5, 1));
    }

    fn table(pick_up: PickUp) -> Component<[Fork; 3]> {
        let mut table = Component::new(<[Fork; 3]>::default);
        for seat in 0..3 {
            let name = format!("eat at seat {seat}");
            table = table.exclusive([&name]).lease(name, move |forks, hold| {
                let left = &forks[seat];
                let right = &forks[(seat + 1) % 3];
                pick_up(seat, left, right);
                hold(());
                put_down(seat, left, right)
            });
        }
        table
    }

    #[test]
    fn picking_up_and_putting_down_are_atomic() {
        table(pick_up).max_scenarios(20).explore();
    }

    #[test]
    fn a_philosopher_who_looks_before_picking_up_shares_a_fork() {
        fn after_looking(seat: Seat, left: &Fork, right: &Fork) {
            with_await!(
                (left, right),
                |l, r| l.holder.is_none() && r.holder.is_none(),
                |_l, _r| {}
            );
            with!((left, right), |l, r| {
                l.holder = Some(seat);
                r.holder = Some(seat);
            });
        }
        let failure = table(after_looking).try_explore().unwrap_err();
        // One philosopher is about to put down a fork that the other has taken.
        assert!(failure.message().starts_with("rely violated"), "{failure}");
    }

    #[test]
    fn the_contracts_hold_in_every_environment() {
        let mut table = table(pick_up);
        for fork in 0..3 {
            let holders = [None, Some(fork), Some((fork + 2) % 3)];
            let any_fork = move || ForkState { holder: relyguar::choose(holders), uses: 0 };
            table = table.any_state(move |forks| &forks[fork], any_fork);
        }
        assert_composes(table);
    }
}
