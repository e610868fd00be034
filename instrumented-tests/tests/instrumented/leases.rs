//! Leases and termination conditions of types that were never ported.

use relyguar::{Component, Explorer, instrumented_test, prelude::*, task::block_on};
use std::sync::{Condvar, Mutex};

fn brief<T: Sync + 'static>(component: Component<T>) -> Component<T> {
    component.max_scenarios(6).explorer(Explorer::new().max_schedules(10))
}

#[track_caller]
fn assert_fails_and_replays<T: Sync + 'static>(heading: &str, component: Component<T>) {
    let failure = component.try_explore().unwrap_err();
    assert!(failure.message().starts_with(heading), "{failure}");
    let again = component.explorer(Explorer::new().replay(failure.replay().unwrap())).try_explore();
    assert_eq!(again.unwrap_err().message(), failure.message());
}

#[instrumented_test]
fn a_pool_that_lends_one_item_twice_is_not_linearizable() {
    let pool = |is_careless: bool| {
        Component::new(|| Mutex::new(vec![1, 2])).lease("try_get", move |idle, hold| {
            let seen = idle.lock().unwrap().last().copied();
            let taken = idle.lock().unwrap().pop();
            let Some(item) = (if is_careless { taken.and(seen) } else { taken }) else { return };
            hold(item);
            idle.lock().unwrap().push(item);
        })
    };
    assert_fails_and_replays("not linearizable", pool(true));
    brief(pool(false)).explore();
}

#[resource]
#[derive(Default)]
struct Specified {
    is_held: bool,
}

impl Specified {
    #[terminates_if(always(eventually(|l| !l.is_held)))]
    fn lock(&self) {
        with_await!(self, |l| l.is_held = true)
    }
}

/// `lease` on a lock from `make`, against a strongly fair lock.
fn as_a_fair_lock<L: Sync + 'static>(
    make: fn() -> L,
    lease: fn(&L, &dyn Fn(())),
) -> Component<Result<L, Specified>> {
    let pair = Component::new(move || Ok(make())).refines(|| Err(Specified::default()));
    brief(pair).lease("lock", move |lock, hold| match lock {
        Ok(lock) => lease(lock, hold),
        Err(specified) => {
            specified.lock();
            hold(());
            with!(specified, |l| l.is_held = false)
        }
    })
}

#[instrumented_test]
fn the_mutex_of_std_can_starve_a_waiter() {
    let component = as_a_fair_lock(Mutex::<()>::default, |mutex, hold| {
        let _locked = mutex.lock().unwrap();
        hold(())
    });
    assert_fails_and_replays("termination condition violated", component);
}

#[instrumented_test]
fn fair_locks_of_other_crates_starve_no_waiter() {
    let assert_is_fair = |report: relyguar::Report| {
        assert!(report.to_string().contains("kept its termination condition"), "{report}");
        assert_eq!(report.warnings().count(), 0, "{report}");
    };
    let tokio = as_a_fair_lock(tokio::sync::Mutex::<()>::default, |mutex, hold| {
        let _locked = block_on(mutex.lock());
        hold(())
    });
    assert_is_fair(tokio.explore());
    // This one only turns fair once a waiter has waited for about half a millisecond.
    let parking_lot = as_a_fair_lock(parking_lot::Mutex::<()>::default, |mutex, hold| {
        let _locked = mutex.lock();
        hold(())
    });
    assert_is_fair(parking_lot.explore());
    let tickets = as_a_fair_lock(<(Mutex<(u32, u32)>, Condvar)>::default, |lock, hold| {
        let (numbers, advanced) = lock;
        let mut locked = numbers.lock().unwrap();
        let mine = locked.0;
        locked.0 += 1;
        drop(advanced.wait_while(locked, |(_, serving)| *serving != mine));
        hold(());
        numbers.lock().unwrap().1 += 1;
        advanced.notify_all();
    });
    assert_is_fair(tickets.explore());
}
