//! A component must keep the termination conditions of its `refines` specification.

use crate::locks::*;
use crate::{assert_snapshot, common};
use relyguar::sync::Mutex;
use relyguar::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use relyguar::{Component, Explorer, Failure, Report, prelude::*, thread};
use std::sync::Arc;
use std::time::Duration;

const HEADING: &str = "termination condition violated";

/// The scenarios are not under test here, and the repeating schedules come after any number of
/// them.
fn brief<T: Sync + 'static>(component: Component<T>) -> Component<T> {
    component.max_scenarios(12).explorer(Explorer::new().max_schedules(2))
}

/// Also checks that the failure's replay string gives the same report.
#[track_caller]
fn starves<T: Sync + 'static>(component: Component<T>) -> Failure {
    let component = brief(component);
    let failure = component.try_explore().expect_err("no call was starved");
    assert!(failure.message().starts_with(HEADING), "{failure}");
    assert!(failure.message().contains("is overtaken in every round"), "{failure}");
    let again = component.explorer(Explorer::new().replay(failure.replay().unwrap())).try_explore();
    assert_eq!(again.expect_err("the replay passed").to_string(), failure.to_string());
    failure
}

/// It passes, and no warning is about termination.
#[track_caller]
fn is_not_blamed<T: Sync + 'static>(component: Component<T>) -> Report {
    let report = brief(component).try_explore().unwrap();
    assert!(!report.warnings().any(|warning| warning.contains("termination")), "{report}");
    report
}

/// It passes, and some repeating schedule has put its termination condition to the test.
#[track_caller]
fn terminates<T: Sync + 'static>(component: Component<T>) {
    let report = is_not_blamed(component);
    assert!(report.to_string().contains("kept its termination condition"), "{report}");
}

#[track_caller]
fn is_not_judged<T: Sync + 'static>(reason: &str, component: Component<T>) {
    let report = brief(component).try_explore().unwrap();
    let is_the_reason = |text: &str| text.contains("was not judged") && text.contains(reason);
    assert!(report.warnings().any(is_the_reason), "{report}");
}

fn pair<Code, Specification>() -> Component<Box<dyn Lock>>
where
    Code: Lock + Default + 'static,
    Specification: Lock + Default + 'static,
{
    Component::new(|| Box::new(Code::default()) as Box<dyn Lock>)
        .refines(|| Box::new(Specification::default()))
}

fn leased<Code, Specification>() -> Component<Box<dyn Lock>>
where
    Code: Lock + Default + 'static,
    Specification: Lock + Default + 'static,
{
    pair::<Code, Specification>().lease("lock", |lock, hold| {
        lock.lock();
        hold(());
        lock.unlock()
    })
}

fn as_two_operations<Code, Specification>() -> Component<Box<dyn Lock>>
where
    Code: Lock + Default + 'static,
    Specification: Lock + Default + 'static,
{
    let pair = pair::<Code, Specification>();
    pair.op("lock", |lock| lock.lock()).op("unlock", |lock| lock.unlock())
}

fn is_strongly_fair<Code: Lock + Default + 'static>() {
    terminates(leased::<Code, StronglyFair>());
    terminates(as_two_operations::<Code, StronglyFair>());
    is_not_blamed(leased::<Code, WeaklyFair>());
}

/// Returns the report of the lock as a lease.
fn is_only_weakly_fair<Code: Lock + Default + 'static>() -> Failure {
    is_not_blamed(leased::<Code, WeaklyFair>());
    is_not_blamed(as_two_operations::<Code, WeaklyFair>());
    starves(as_two_operations::<Code, StronglyFair>());
    starves(leased::<Code, StronglyFair>())
}

#[test]
fn a_test_and_set_lock_is_only_weakly_fair() {
    assert_snapshot("starved_spinner", &is_only_weakly_fair::<TestAndSet>());
}

#[test]
fn a_condvar_lock_that_lets_newcomers_in_is_only_weakly_fair() {
    assert_snapshot("starved_sleeper", &is_only_weakly_fair::<Barging>());
}

#[test]
fn a_wait_with_no_formula_is_only_weakly_fair() {
    is_only_weakly_fair::<NoFormula>();
}

#[test]
fn a_weakly_fair_wait_is_not_blamed_since_it_is_served_after_64_blocks() {
    terminates(leased::<WeaklyFair, StronglyFair>());
}

#[test]
fn a_lock_that_is_handed_to_the_newest_waiter_is_starved_by_two_threads() {
    assert_snapshot("starved_by_two", &starves(leased::<SleepingStack, StronglyFair>()));
}

#[test]
fn a_lock_that_is_only_fair_to_its_first_waiter_starves_one_that_arrives_later() {
    let failure = starves(leased::<LowestSlot, StronglyFair>());
    assert!(failure.message().contains("on each of threads 2 and 3\n"), "{failure}");
    is_not_blamed(leased::<LowestSlot, WeaklyFair>());
}

#[test]
fn a_lock_that_only_keeps_the_order_of_two_waiters_is_starved_by_three_threads() {
    let failure = starves(leased::<WaiterList<false>, StronglyFair>());
    assert!(failure.message().contains("on each of threads 2, 3 and 4\n"), "{failure}");
    terminates(leased::<WaiterList<true>, StronglyFair>());
}

#[test]
fn an_async_specification_demands_fairness_too() {
    starves(leased::<TestAndSet, StronglyFairTasks>());
}

#[test]
fn ticket_locks_are_strongly_fair() {
    is_strongly_fair::<SpinningTickets>();
    is_strongly_fair::<SleepingTickets>();
}

#[test]
fn queue_locks_are_strongly_fair() {
    is_strongly_fair::<SpinningQueue>();
    is_strongly_fair::<SleepingQueue>();
}

#[test]
fn strongly_fair_and_fifo_waits_are_strongly_fair() {
    is_strongly_fair::<StronglyFair>();
    is_strongly_fair::<StronglyFairTasks>();
    is_strongly_fair::<Fifo>();
}

#[test]
fn a_lock_that_turns_fair_after_many_losses_or_a_minute_is_not_blamed() {
    terminates(leased::<FairInTheEnd<200, 0>, StronglyFair>());
    terminates(leased::<FairInTheEnd<0, 60_000>, StronglyFair>());
}

#[test]
fn max_steps_raises_the_number_of_rounds_that_count_as_for_ever() {
    let with_steps = |steps| {
        let explorer = Explorer::new().max_schedules(5).max_steps(steps);
        leased::<FairInTheEnd<600, 0>, StronglyFair>().max_scenarios(1).explorer(explorer)
    };
    let failure = with_steps(12_500).try_explore().unwrap_err();
    assert!(failure.message().contains("on 500 rounds"), "{failure}");
    with_steps(25_000).try_explore().unwrap();
}

#[test]
fn a_lock_that_spins_for_long_before_it_takes_a_ticket_is_not_blamed() {
    #[derive(Default)]
    struct Reluctant(SpinningTickets, AtomicBool);
    impl Lock for Reluctant {
        fn lock(&self) {
            _ = (0..3000).any(|_| !self.1.load(SeqCst));
            self.0.lock();
            self.1.store(true, SeqCst);
        }

        fn unlock(&self) {
            self.1.store(false, SeqCst);
            self.0.unlock()
        }
    }
    terminates(leased::<Reluctant, StronglyFair>());
}

#[test]
fn a_mutex_that_is_held_through_a_lease_is_not_strongly_fair() {
    let component = Component::new(|| Ok(Mutex::new(())))
        .refines(|| Err(StronglyFair::default()))
        .lease("lock", |lock, hold| match lock {
            Ok(mutex) => {
                let _locked = mutex.lock().unwrap();
                hold(())
            }
            Err(specified) => {
                specified.lock();
                hold(());
                specified.unlock()
            }
        });
    assert!(starves(component).to_string().contains("lock() is still blocked"));
}

#[test]
fn a_closure_that_locks_and_unlocks_is_starved_in_the_middle_of_other_calls() {
    let visiting = |component: Component<Box<dyn Lock>>| {
        component.op("visit", |lock| {
            lock.lock();
            lock.unlock()
        })
    };
    starves(visiting(pair::<TestAndSet, StronglyFair>()));
    terminates(visiting(pair::<SpinningTickets, StronglyFair>()));
}

#[test]
fn an_exclusive_operation_has_no_rival_to_starve_it() {
    is_not_blamed(leased::<TestAndSet, StronglyFair>().exclusive(["lock"]));
}

#[test]
fn a_pass_says_what_was_not_tried() {
    let lines = |report: Report| {
        let text = report.to_string();
        text.lines().filter(|line| line.contains("terminat")).collect::<Vec<_>>().join("\n")
    };
    let fair = lines(is_not_blamed(leased::<SpinningTickets, StronglyFair>()));
    let excused = lines(is_not_blamed(leased::<TestAndSet, WeaklyFair>()));
    common::snapshot::assert_matches("termination_passes", &format!("{fair}\n\n{excused}"));
    assert_eq!(lines(is_not_blamed(leased::<TestAndSet, NoFormula>())), "");
}

#[test]
fn a_stored_replay_string_of_a_starved_call_gives_the_same_failure() {
    let replaying = |component: Component<Box<dyn Lock>>, text: &str| {
        component.explorer(Explorer::new().replay(text)).try_explore()
    };
    let stored = "v3:eqi::1cd9:t0.1.0.0r_0.1_-f384";
    let failure = replaying(leased::<TestAndSet, StronglyFair>(), stored).unwrap_err();
    assert!(failure.message().starts_with(HEADING), "{failure}");
    replaying(leased::<SpinningTickets, StronglyFair>(), stored).unwrap();
    let damaged = stored.replace(":t0.", ":t7.");
    let failure = replaying(leased::<TestAndSet, StronglyFair>(), &damaged).unwrap_err();
    assert!(failure.message().contains("is not from this component"), "{failure}");
}

/// A count of permits. Each function takes one, under another formula or none.
#[resource]
struct Permits {
    free: u32,
    looks: u32,
}

impl Permits {
    fn new(free: u32) -> Self {
        Self::from_state(PermitsState { free, looks: 0 })
    }

    fn take(&self) {
        with_await!(self, |p| p.free > 0, |p| p.free -= 1)
    }

    #[terminates_if(always(eventually(|p| p.free > 0)))]
    fn take_in_turn(&self) {
        with_await!(self, |p| p.free -= 1)
    }

    fn give(&self) {
        with!(self, |p| p.free += 1)
    }
}

type Taking = (Permits, fn(&Permits));

fn taking(permits: u32, take: fn(&Permits)) -> Component<Taking> {
    Component::new(move || (Permits::new(permits), take))
        .refines(move || (Permits::new(permits), Permits::take_in_turn as fn(&Permits)))
}

#[test]
fn a_pool_of_ten_is_exhausted_so_that_a_waiter_starves() {
    let pool = |take| {
        taking(10, take).lease("get", |(permits, take), hold| {
            take(permits);
            hold(());
            permits.give()
        })
    };
    assert_snapshot("starved_in_a_pool", &starves(pool(Permits::take)));
    terminates(pool(Permits::take_in_turn));
}

#[test]
fn a_pass_says_if_the_pool_was_too_large_for_a_call_to_wait() {
    let never_waits = |permits| {
        let pool = taking(permits, Permits::take_in_turn).lease("get", |(permits, take), hold| {
            take(permits);
            hold(());
            permits.give()
        });
        is_not_blamed(pool).to_string().contains("`get` never had to wait")
    };
    assert!(never_waits(30));
    assert!(!never_waits(3));
}

#[test]
fn waits_for_different_numbers_of_permits_are_fair_in_order_or_under_a_strong_formula() {
    type Take = fn(&Permits, u32);
    #[terminates_if(permits, always(eventually(|p| p.free >= count)))]
    fn in_turn(permits: &Permits, count: u32) {
        with_await!(permits, |p| p.free -= count)
    }
    let semaphore = |take: Take| {
        Component::new(move || (Permits::new(3), take))
            .refines(|| (Permits::new(3), in_turn as Take))
            .lease_with("take", [1, 2], |(permits, take), count, hold| {
                take(permits, count);
                hold(());
                with!(permits, |p| p.free += count)
            })
    };
    terminates(semaphore(in_turn));
    starves(semaphore(|permits, n| with_await!(permits, |p| p.free >= n, |p| p.free -= n)));
    terminates(semaphore(|permits, n| {
        with_await!(permits, |p| p.free >= n, |p| p.free -= n, order = fifo)
    }));
}

#[test]
fn a_taker_is_starved_by_a_thread_that_gives_and_takes() {
    let semaphore = |take| {
        let component = taking(0, take).op("give", |(permits, _)| permits.give());
        component.op("take", |(permits, take)| take(permits))
    };
    starves(semaphore(Permits::take));
    terminates(semaphore(Permits::take_in_turn));
}

#[test]
fn a_waiter_that_begins_during_the_call_that_takes_the_last_permit_is_not_blamed() {
    #[terminates_if(permits, eventually(|p| p.free > 0))]
    fn await_permit(permits: &Permits) {
        with_await!(permits, |ref _p| {})
    }
    // The component's `drain` has a second step, so a waiter can begin after its effect.
    let component = Component::new(|| (Permits::new(1), false))
        .refines(|| (Permits::new(1), true))
        .op("await", |(permits, is_specified)| {
            if *is_specified {
                await_permit(permits)
            } else {
                with_await!(permits, |p| p.free > 0, |ref _p| {})
            }
        })
        .op("drain", |(permits, is_specified)| {
            with!(permits, |p| p.free = 0);
            if !is_specified {
                with!(permits, |p| p.looks += 1);
            }
        });
    terminates(component);
}

#[test]
fn a_release_must_keep_its_termination_condition_too() {
    let releasing = |add: fn(&AtomicU32)| {
        let pair = Component::new(|| Ok(AtomicU32::new(0))).refines(|| Err(Count::default()));
        pair.lease("use", move |count, hold| {
            hold(());
            match count {
                Ok(atomic) => add(atomic),
                Err(count) => count.always_returns(),
            }
        })
    };
    assert!(starves(releasing(retry)).message().contains("release of use() is overtaken"));
    terminates(releasing(|count| _ = count.fetch_add(1, SeqCst)));
}

#[test]
fn a_lock_whose_own_thread_grants_it_in_order_is_not_blamed() {
    /// A ticket lock in which a thread of its own calls the next number.
    struct Ushered(Arc<Usher>, Option<thread::JoinHandle<()>>);
    #[resource]
    #[derive(Default)]
    struct Usher {
        next: u32,
        served: u32,
        called: u32,
        is_closed: bool,
    }
    impl Default for Ushered {
        fn default() -> Self {
            let usher = Arc::new(Usher::default());
            let shared = Arc::clone(&usher);
            let thread = thread::spawn(move || {
                while with_await!(shared, |u| u.called == u.served || u.is_closed, |u| {
                    u.called += 1;
                    !u.is_closed
                }) {}
            });
            Self(usher, Some(thread))
        }
    }
    impl Drop for Ushered {
        fn drop(&mut self) {
            with!(self.0, |u| u.is_closed = true);
            _ = self.1.take().map(thread::JoinHandle::join);
        }
    }
    impl Lock for Ushered {
        fn lock(&self) {
            let mine = with!(self.0, |u| {
                u.next += 1;
                u.next
            });
            with_await!(self.0, |u| u.called == mine, |ref _u| {})
        }

        fn unlock(&self) {
            with!(self.0, |u| u.served += 1)
        }
    }
    terminates(leased::<Ushered, StronglyFair>());
}

#[test]
fn a_lock_that_sleeps_between_its_attempts_is_starved() {
    #[derive(Default)]
    struct BackingOff(AtomicBool);
    impl Lock for BackingOff {
        fn lock(&self) {
            while self.0.swap(true, SeqCst) {
                thread::sleep(Duration::from_millis(5));
            }
        }

        fn unlock(&self) {
            self.0.store(false, SeqCst)
        }
    }
    starves(leased::<BackingOff, StronglyFair>());
}

#[test]
fn one_unfair_wait_is_found_among_many_operations_and_arguments() {
    let mut component = taking(1, Permits::take);
    for name in 0..12 {
        let look = |(permits, _): &Taking, _| with!(permits, |ref _p| {});
        component = component.op_with(format!("look {name}"), 0..50, look);
    }
    starves(component.lease("get", |(permits, take), hold| {
        take(permits);
        hold(());
        permits.give()
    }));
}

#[test]
fn a_wait_that_the_formula_does_not_cover_is_not_judged() {
    let two_pools = |take: fn(&Permits)| move || ([Permits::new(9), Permits::new(1)], take);
    let component = Component::new(two_pools(Permits::take))
        .refines(two_pools(Permits::take_in_turn))
        .lease("get", |([first, second], take), hold| {
            take(first);
            second.take();
            hold(());
            second.give();
            first.give()
        });
    is_not_judged("the specification starves it too", component);
}

#[test]
fn a_component_that_cannot_take_many_calls_is_not_judged() {
    let component = taking(1, Permits::take).lease("get", |(permits, take), hold| {
        take(permits);
        hold(());
        with!(permits, |p| {
            p.looks += 1;
            assert!(p.looks < 20, "out of nodes");
        });
        permits.give()
    });
    is_not_judged("out of nodes", component);
}

#[test]
fn rounds_whose_results_are_not_the_specifications_are_not_judged() {
    let component = Component::new(|| (Permits::new(1), false))
        .refines(|| (Permits::new(1), true))
        .lease("get", |(permits, is_specified), hold| {
            if *is_specified {
                permits.take_in_turn()
            } else {
                permits.take()
            }
            let looks = with!(permits, |p| {
                p.looks += 1;
                p.looks
            });
            hold(*is_specified && looks > 20);
            permits.give()
        });
    is_not_judged("results were not the specification's", component);
}

/// A counter. Each function adds one, under another formula.
#[resource]
#[derive(Default)]
struct Count {
    n: u32,
}

/// Defines a function of `Count` for each formula.
macro_rules! adding {
    ($($name:ident: #[$clause:meta])*) => {
        impl Count {$(
            #[$clause]
            fn $name(&self) {
                with!(self, |c| c.n += 1)
            }
        )*}
    };
}

adding! {
    always_returns: #[terminates_if(true)]
    if_zero_at_the_call: #[terminates_if(|c| c.n == 0)]
    if_huge_at_the_call: #[terminates_if(|c| c.n > 9000)]
    if_ever_three: #[terminates_if(eventually(|c| c.n == 3))]
    if_ever_huge: #[terminates_if(eventually(|c| c.n > 9000))]
    if_never_huge: #[terminates_if(always(|c| c.n < 9000))]
    if_never_a_hundred: #[terminates_if(always(|c| c.n != 100))]
    if_positive_in_the_end: #[terminates_if(eventually(always(|c| c.n > 0)))]
    if_never_round_in_the_end: #[terminates_if(eventually(always(|c| c.n % 50 != 49)))]
    if_often_even: #[terminates_if(always(eventually(|c| c.n % 2 == 0)))]
    if_often_small: #[terminates_if(always(eventually(|c| c.n < 100)))]
    if_others_raise_it: #[terminates_if(eventually_env(|c| c.n > old(c.n)))]
    if_others_lower_it: #[terminates_if(eventually_env(|c| c.n < old(c.n)))]
    if_others_only_raise_it: #[terminates_if(always_env(|c| c.n >= old(c.n)))]
    if_others_keep_it_in_the_end: #[terminates_if(eventually(always_env(|c| unchanged(c.n))))]
    if_left_alone: #[terminates_if(quiescent)]
    if_not_left_alone: #[terminates_if(!quiescent)]
    if_left_alone_or_positive: #[terminates_if(quiescent || eventually(|c| c.n > 0))]
    if_left_alone_and_positive: #[terminates_if(quiescent && eventually(|c| c.n > 0))]
}

/// `add` on an atomic, against `specified` on a `Count`.
fn adder(add: fn(&AtomicU32), specified: fn(&Count)) -> Component<Result<AtomicU32, Count>> {
    Component::new(|| Ok(AtomicU32::new(0))).refines(|| Err(Count::default())).op(
        "add",
        move |count| match count {
            Ok(atomic) => add(atomic),
            Err(count) => specified(count),
        },
    )
}

fn retry(count: &AtomicU32) {
    _ = count.fetch_update(SeqCst, SeqCst, |n| Some(n + 1));
}

#[test]
fn a_retry_loop_is_not_wait_free() {
    assert_snapshot("starved_retry", &starves(adder(retry, Count::always_returns)));
    terminates(adder(|count| _ = count.fetch_add(1, SeqCst), Count::always_returns));
}

#[test]
fn a_long_loop_that_nobody_can_disturb_is_wait_free() {
    let slowly = |count: &AtomicU32| {
        let is_slow = count.fetch_add(1, SeqCst) == 0;
        _ = is_slow && (0..2500).any(|_| count.load(SeqCst) == u32::MAX);
    };
    terminates(adder(slowly, Count::always_returns));
}

#[test]
fn a_retry_loop_breaks_each_kind_of_formula_that_holds_while_others_add() {
    for specified in [
        Count::if_zero_at_the_call,
        Count::if_ever_three,
        Count::if_never_huge,
        Count::if_positive_in_the_end,
        Count::if_often_even,
        Count::if_others_raise_it,
        Count::if_others_only_raise_it,
        Count::if_not_left_alone,
        Count::if_left_alone_or_positive,
    ] {
        let failure = brief(adder(retry, specified)).try_explore().unwrap_err();
        assert!(failure.message().starts_with(HEADING), "{failure}");
    }
}

#[test]
fn a_retry_loop_keeps_each_kind_of_formula_that_is_false_while_others_add() {
    for specified in [
        Count::if_huge_at_the_call,
        Count::if_ever_huge,
        Count::if_never_a_hundred,
        Count::if_never_round_in_the_end,
        Count::if_often_small,
        Count::if_others_lower_it,
        Count::if_others_keep_it_in_the_end,
        Count::if_left_alone,
        Count::if_left_alone_and_positive,
    ] {
        is_not_blamed(adder(retry, specified));
    }
}

#[test]
fn a_spin_lock_that_readers_keep_taking_breaks_even_a_weak_formula() {
    let guarded = |is_fair: bool| {
        let make = move || -> Box<dyn Lock> {
            if is_fair {
                Box::new(SpinningTickets::default())
            } else {
                Box::new(TestAndSet::default())
            }
        };
        let under = |lock: &Option<Box<dyn Lock>>, body: &dyn Fn()| {
            lock.iter().for_each(|lock| lock.lock());
            body();
            lock.iter().for_each(|lock| lock.unlock());
        };
        Component::new(move || (Some(make()), Count::default()))
            .refines(|| (None, Count::default()))
            .op("add", move |(lock, count)| under(lock, &|| count.if_left_alone()))
            .op("look", move |(lock, count)| under(lock, &|| with!(count, |ref _c| {})))
    };
    starves(guarded(false));
    terminates(guarded(true));
}
