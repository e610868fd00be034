//! Dining philosophers. Taking both forks in one step leaves no way to deadlock.

use relyguar::prelude::*;
use relyguar::thread;

#[resource]
#[derive(Default)]
struct Fork {
    taken: bool,
    uses: u32,
}

#[ensures((left, right), |l, r| !old(l.taken || r.taken) && l.taken && r.taken)]
fn pick_up(left: &Fork, right: &Fork) {
    with_await!((left, right), |l, r| !l.taken && !r.taken, |l, r| (l.taken, r.taken) =
        (true, true));
}

#[requires(left, |f| f.taken)]
#[requires(right, |f| f.taken)]
fn put_down(left: &Fork, right: &Fork) {
    with!((left, right), |l, r| {
        for fork in [l, r] {
            *fork = ForkState { taken: false, uses: fork.uses + 1 };
        }
    });
}

/// Returns how often each fork was used.
fn dine(pick_up: fn(&Fork, &Fork), seats: usize, meals: u32) -> Vec<u32> {
    let forks: Vec<Fork> = (0..seats).map(|_| Fork::default()).collect();
    thread::scope(|s| {
        for (left, right) in forks.iter().zip(forks.iter().cycle().skip(1)) {
            s.spawn(move || {
                for _ in 0..meals {
                    pick_up(left, right);
                    put_down(left, right);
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
        assert_proved(|| assert_eq!(dine(pick_up, 5, 1), [2; 5]));
        bounded(|| assert_eq!(dine(pick_up, 5, 200), [400; 5]));
    }

    #[test]
    fn taking_one_fork_at_a_time_deadlocks() {
        fn one_at_a_time(left: &Fork, right: &Fork) {
            for fork in [left, right] {
                with_await!(fork, |f| !f.taken, |f| f.taken = true);
            }
        }
        assert_refuted("deadlock", || _ = dine(one_at_a_time, 5, 1));
    }

    fn table(pick_up: fn(&Fork, &Fork)) -> Component<[Fork; 3]> {
        Component::new(<[Fork; 3]>::default).lease_with("eat", 0..3, move |forks, seat, hold| {
            let (left, right) = (&forks[seat], &forks[(seat + 1) % 3]);
            pick_up(left, right);
            hold(());
            put_down(left, right)
        })
    }

    #[test]
    fn picking_up_and_putting_down_are_atomic() {
        table(pick_up).max_scenarios(20).explore();
    }

    #[test]
    fn a_philosopher_who_looks_before_picking_up_shares_a_fork() {
        fn after_looking(left: &Fork, right: &Fork) {
            with_await!((left, right), |l, r| !l.taken && !r.taken, |_l, _r| {});
            with!((left, right), |l, r| {
                l.taken = true;
                r.taken = true;
            });
        }
        let failure = table(after_looking).try_explore().unwrap_err();
        // The second philosopher to put the fork down finds it on the table.
        assert!(failure.message().starts_with("precondition violated"), "{failure}");
    }

    #[test]
    fn picking_up_is_right_in_every_environment() {
        assert_composes(any_two_forks().op("pick_up", |[left, right]| pick_up(left, right)));
    }

    /// A fork does not say who holds it, so no `rely` can say that nobody else puts it down. The
    /// example `keyed_lock` has such a contract.
    #[test]
    fn putting_down_rests_on_more_than_its_contract_says() {
        let component = any_two_forks().op("put_down", |[left, right]| put_down(left, right));
        assert!(component.try_explore().unwrap_err().message().contains("is not stable"));
    }

    fn any_two_forks() -> Component<[Fork; 2]> {
        let any_fork = || ForkState { taken: relyguar::choose([false, true]), uses: 0 };
        Component::new(<[Fork; 2]>::default)
            .any_state(|[left, _]| left, any_fork)
            .any_state(|[_, right]| right, any_fork)
    }
}
