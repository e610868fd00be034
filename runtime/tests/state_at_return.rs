//! A postcondition without `old(..)` may hold of the state at the return.

use relyguar::prelude::*;
use std::future::Future;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

/// A timeout that no passing test reaches.
const LONG: Duration = Duration::from_secs(100);

const RULE: &str = "or the state at its return must satisfy them all";

#[resource]
#[derive(Default)]
struct Jobs {
    open: u32,
}

/// Makes a step of the environment, and returns once it is over.
fn elsewhere(step: impl FnOnce() + Send) {
    std::thread::scope(|s| drop(s.spawn(step)));
}

fn set_elsewhere(jobs: &Jobs, open: u32) {
    elsewhere(|| with!(jobs, |j| j.open = open));
}

#[track_caller]
fn assert_violated<R>(pieces: &[&str], operation: impl FnOnce() -> R) -> String {
    let Err(panic) = catch_unwind(AssertUnwindSafe(operation)) else { panic!("no violation") };
    let report = *panic.downcast::<String>().unwrap();
    assert!(report.starts_with("postcondition violated"), "{report}");
    for piece in pieces {
        assert!(report.contains(piece), "no `{piece}` in:\n{report}");
    }
    report
}

fn poll<F: Future>(future: std::pin::Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

async fn suspend_once() {
    let mut has_suspended = false;
    std::future::poll_fn(|_| {
        if std::mem::replace(&mut has_suspended, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

/// Each operation opens a job, has another thread set the count to each of `counts`, and returns.
/// A borrowed target is inspected at the return, and an owned one is watched until then.
macro_rules! on_each_backend {
    ($($backend:ident)*) => {$(
        mod $backend {
            use super::*;

            #[resource(backend = $backend)]
            #[derive(Clone, Default)]
            struct Jobs {
                open: u32,
            }

            fn work(jobs: &Jobs, counts: &[u32]) {
                with!(jobs, |j| j.open = 100);
                elsewhere(|| counts.iter().for_each(|count| with!(jobs, |j| j.open = *count)));
            }

            #[ensures(jobs, |j| j.open == 0)]
            fn borrowed(jobs: &Jobs, counts: &[u32]) {
                work(jobs, counts);
            }

            #[ensures(jobs, |j| j.open == 0)]
            fn owned(jobs: Jobs, counts: &[u32]) {
                work(&jobs, counts);
                jobs.into_state();
            }

            #[ensures(jobs, |j| j.open == 0)]
            async fn borrowed_async(jobs: &Jobs, counts: &[u32]) {
                work(jobs, counts);
            }

            #[ensures(jobs, |j| j.open == 0)]
            async fn owned_async(jobs: Arc<Jobs>, counts: &[u32]) {
                work(&jobs, counts);
            }

            #[ensures(jobs, |j, open| *open == j.open)]
            fn borrowed_with_result(jobs: &Jobs, counts: &[u32]) -> u32 {
                work(jobs, counts);
                0
            }

            #[ensures(jobs, |j, open| *open == j.open)]
            async fn owned_with_result(jobs: Arc<Jobs>, counts: &[u32]) -> u32 {
                work(&jobs, counts);
                0
            }

            const OPERATIONS: [fn(&[u32]); 6] = [
                |counts| borrowed(&Jobs::default(), counts),
                |counts| owned(Jobs::default(), counts),
                |counts| pollster::block_on(borrowed_async(&Jobs::default(), counts)),
                |counts| pollster::block_on(owned_async(Arc::default(), counts)),
                |counts| _ = borrowed_with_result(&Jobs::default(), counts),
                |counts| _ = pollster::block_on(owned_with_result(Arc::default(), counts)),
            ];

            #[test]
            fn another_threads_last_write_may_satisfy_the_postcondition() {
                for operation in OPERATIONS {
                    operation(&[0]);
                    operation(&[0, 7, 0]);
                }
            }

            #[test]
            fn a_state_that_is_gone_by_the_return_does_not_satisfy_the_postcondition() {
                for operation in OPERATIONS {
                    assert_violated(&["at return:", "j.open = 7", RULE], || operation(&[0, 7]));
                    assert_violated(&["j.open = 100", RULE], || operation(&[]));
                }
            }
        }
    )*};
}

on_each_backend!(lock rwlock cas);

#[test]
#[cfg(feature = "tokio")]
fn a_joined_task_may_close_the_last_job() {
    #[ensures(jobs, |j| j.open == 0)]
    async fn run(jobs: Arc<Jobs>, opened: u32) {
        with!(jobs, |j| j.open += opened);
        let theirs = Arc::clone(&jobs);
        relyguar::tokio::spawn(async move { with!(theirs, |j| j.open -= 1) }).await.unwrap();
    }
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(run(Arc::default(), 1));
    let pieces = ["at return: the clause is false there too", "j.open = 1", "last written at"];
    assert_violated(&pieces, || runtime.block_on(run(Arc::default(), 2)));
}

#[test]
fn an_own_step_still_satisfies_a_postcondition_that_is_false_at_the_return() {
    #[ensures(jobs, |j| j.open == 1)]
    fn open_one(jobs: Arc<Jobs>) {
        with!(jobs, |j| j.open = 1);
        set_elsewhere(&jobs, 2);
    }
    open_one(Arc::default());
}

#[test]
fn an_own_write_replaces_the_state_that_the_environment_left() {
    #[ensures(jobs, |j| j.open == 5)]
    fn spoil(jobs: Arc<Jobs>) {
        set_elsewhere(&jobs, 5);
        with!(jobs, |j| j.open += 1);
    }
    assert_violated(&["no other thread or task has written since"], || spoil(Arc::default()));
}

#[test]
fn an_operation_with_no_step_may_be_satisfied_at_its_return() {
    #[ensures(jobs, |j| j.open == 5)]
    fn delegate(jobs: &Jobs, open: u32) {
        set_elsewhere(jobs, open);
    }
    delegate(&Jobs::default(), 5);
    assert_violated(&["made no step", "j.open = 4", RULE], || delegate(&Jobs::default(), 4));
}

#[test]
fn one_clause_with_old_keeps_the_state_at_the_return_from_counting() {
    #[ensures(jobs, |j| j.open == 0)]
    #[ensures(jobs, |j| j.open >= old(j.open))]
    fn with_old(jobs: &Jobs) {
        with!(jobs, |j| j.open += 1);
        set_elsewhere(jobs, 0);
    }
    #[ensures(jobs, |j| unchanged(j.open))]
    fn with_unchanged(jobs: Arc<Jobs>) {
        with!(jobs, |j| j.open += 1);
        set_elsewhere(&jobs, 0);
    }
    #[ensures(jobs, |j, open| *open == old(j.open))]
    fn with_old_and_result(jobs: &Jobs) -> u32 {
        set_elsewhere(jobs, 3);
        3
    }
    let note = ["not the state at its return", "uses `old(..)`"];
    assert_violated(&note, || with_old(&Jobs::default()));
    assert_violated(&note, || with_old_and_result(&Jobs::default()));
    assert!(!assert_violated(&[], || with_unchanged(Arc::default())).contains("at return"));
}

#[test]
fn one_state_must_satisfy_all_the_clauses_at_the_return() {
    #[ensures(jobs, |j, range| j.open >= range.0)]
    #[ensures(jobs, |j, range| j.open <= range.1)]
    #[ensures(jobs, |j| j.open != 4)]
    fn within(jobs: Arc<Jobs>, last: u32) -> (u32, u32) {
        // The first clause holds of this step, and the second does not.
        with!(jobs, |j| j.open = 9);
        set_elsewhere(&jobs, last);
        (3, 5)
    }
    within(Arc::default(), 5);
    assert_violated(&["another clause is false there", "range.0"], || within(Arc::default(), 2));
    assert_violated(&["another clause is false there", "!= 4"], || within(Arc::default(), 4));
    assert_violated(&["the clause is false there too"], || within(Arc::default(), 6));
}

#[test]
fn each_target_has_its_own_rule_at_the_return() {
    #[ensures(done, |j| j.open == old(j.open) + 1)]
    #[ensures(first, |j| j.open == 1)]
    #[ensures(second, |j, open| j.open == *open)]
    fn run(done: &Jobs, first: &Jobs, second: Arc<Jobs>, counts: [u32; 2]) -> u32 {
        with!(done, |j| j.open += 1);
        set_elsewhere(first, counts[0]);
        set_elsewhere(&second, counts[1]);
        2
    }
    let run = |counts| run(&Jobs::default(), &Jobs::default(), Arc::default(), counts);
    run([1, 2]);
    assert_violated(&["ensures(first", "j.open = 7"], || run([7, 2]));
    assert_violated(&["ensures(second", "j.open = 7"], || run([1, 7]));
}

#[test]
fn a_borrowed_tuple_is_seen_whole_at_the_return() {
    #[ensures((all[0], all[other]), |a, b| a.open + b.open == 5)]
    fn share(all: &[Jobs], other: usize, open: u32) {
        set_elsewhere(&all[0], 2);
        set_elsewhere(&all[other], open);
    }
    let share = |open| share(&[Jobs::default(), Jobs::default()], 1, open);
    share(3);
    assert_violated(&["a.open = 2", "b.open = 4", RULE], || share(4));
}

#[test]
fn an_owned_tuple_is_only_known_at_the_return_after_a_joint_write() {
    #[ensures((a, b), |a, b| a.open + b.open == 5)]
    fn share(a: Arc<Jobs>, b: Arc<Jobs>, then: fn(&Jobs)) {
        elsewhere(|| with!((b, a), |b, a| [a.open, b.open] = [2, 3]));
        then(&b);
    }
    share(Arc::default(), Arc::default(), |_| {});
    assert_violated(&["only part of the tuple was written", "joint block"], || {
        share(Arc::default(), Arc::default(), |b| set_elsewhere(b, 9));
    });
}

#[test]
fn a_traits_postcondition_may_hold_at_the_return() {
    #[relyguar::contracts]
    trait Drain {
        fn jobs(&self) -> &Jobs;
        #[ensures(self.jobs(), |j| j.open == 0)]
        fn drain(&self, left: u32);
        #[ensures((self.jobs(), other), |a, b| a.open == b.open)]
        async fn level(&self, other: &Jobs, open: u32);
    }
    struct Pool(Jobs);
    #[relyguar::contracts]
    impl Drain for Pool {
        fn jobs(&self) -> &Jobs {
            &self.0
        }
        fn drain(&self, left: u32) {
            set_elsewhere(&self.0, left);
        }
        async fn level(&self, other: &Jobs, open: u32) {
            set_elsewhere(other, open);
        }
    }
    let busy = || Pool(Jobs::from_state(JobsState { open: 3 }));
    busy().drain(0);
    assert_violated(&["`drain`", RULE], || busy().drain(1));
    pollster::block_on(busy().level(&Jobs::default(), 3));
    assert_violated(&["`level`", RULE], || pollster::block_on(busy().level(&Jobs::default(), 2)));
}

#[test]
fn a_target_that_names_another_resource_by_the_return_does_not_stand_in() {
    #[ensures((next(), other), |a, b| a.open + b.open == 1)]
    fn run<'a>(next: &dyn Fn() -> &'a Jobs, other: &Jobs) {}
    let all = [0, 1].map(|open| Jobs::from_state(JobsState { open }));
    let calls = std::cell::Cell::new(0);
    let next = || &all[calls.replace(1)];
    assert_violated(&["names another resource"], || run(&next, &Jobs::default()));
}

#[ensures(jobs, |j| j.open == 1)]
async fn borrowed_idle(jobs: &Jobs) {
    suspend_once().await;
}

#[ensures(jobs, |j| j.open == 1)]
async fn owned_idle(jobs: Arc<Jobs>) {
    suspend_once().await;
}

#[test]
fn an_operation_that_returns_inside_a_block_on_another_resource_sees_its_target() {
    let finish_inside = |open| {
        let jobs = Arc::new(Jobs::default());
        let mut borrowed = pin!(borrowed_idle(&jobs));
        let mut owned = pin!(owned_idle(Arc::clone(&jobs)));
        assert!(poll(borrowed.as_mut()).is_pending() && poll(owned.as_mut()).is_pending());
        with!(jobs, |j| j.open = open);
        with!(Jobs::default(), |_| assert!(poll(borrowed).is_ready() && poll(owned).is_ready()));
    };
    finish_inside(1);
    assert_violated(&["j.open = 2"], || finish_inside(2));
}

#[test]
fn an_operation_that_returns_inside_a_block_on_its_target_never_sees_the_middle_of_it() {
    let finish_owned = |before, inside| {
        let jobs = Arc::new(Jobs::default());
        let mut owned = pin!(owned_idle(Arc::clone(&jobs)));
        assert!(poll(owned.as_mut()).is_pending());
        with!(jobs, |j| j.open = before);
        with!(jobs, |j| {
            j.open = inside;
            assert!(poll(owned).is_ready());
        });
    };
    finish_owned(1, 2);
    assert_violated(&["j.open = 2"], || finish_owned(2, 1));

    let jobs = Jobs::default();
    let mut borrowed = pin!(borrowed_idle(&jobs));
    assert!(poll(borrowed.as_mut()).is_pending());
    assert_violated(&["returned inside a block on its target"], || with!(jobs, |_| poll(borrowed)));
}

#[test]
fn the_return_waits_for_a_block_that_reports_from_inside_its_body() {
    #[ensures(jobs, |j| j.open == 1)]
    fn run(jobs: Arc<Jobs>, open: u32) {
        let (done, is_done) = mpsc::channel();
        std::thread::spawn(move || {
            with!(jobs, |j| {
                done.send(()).unwrap();
                (0..100).for_each(|_| std::thread::yield_now());
                j.open = open;
            });
        });
        is_done.recv_timeout(LONG).unwrap();
    }
    run(Arc::default(), 1);
    assert_violated(&["j.open = 2"], || run(Arc::default(), 2));
}

#[test]
fn a_return_that_an_own_step_explains_waits_for_no_block() {
    #[ensures(jobs, |j, open| j.open == *open)]
    fn run(jobs: Arc<Jobs>, has_returned: mpsc::Receiver<()>) -> u32 {
        with!(jobs, |j| j.open = 1);
        let (entered, has_entered) = mpsc::channel();
        std::thread::spawn(move || {
            with!(jobs, |j| {
                entered.send(()).unwrap();
                j.open = u32::from(has_returned.recv_timeout(LONG).is_ok());
            });
        });
        has_entered.recv_timeout(LONG).unwrap();
        1
    }
    let jobs = Arc::new(Jobs::default());
    let (returned, has_returned) = mpsc::channel();
    run(Arc::clone(&jobs), has_returned);
    returned.send(()).unwrap();
    assert_eq!(with!(jobs, |ref j| j.open), 1);
}

#[test]
fn a_fair_operation_that_finds_its_target_busy_still_sees_the_state_at_its_return() {
    #[terminates_if(jobs, quiescent)]
    #[ensures(jobs, |j| j.open == 1)]
    async fn idle(jobs: Arc<Jobs>) {
        suspend_once().await;
    }
    let run = |open| {
        let jobs = Arc::new(Jobs::default());
        let mut idle = pin!(idle(Arc::clone(&jobs)));
        with!(jobs, |_| elsewhere(|| assert!(poll(idle.as_mut()).is_pending())));
        with!(jobs, |j| j.open = open);
        assert!(poll(idle).is_ready());
    };
    run(1);
    assert_violated(&["j.open = 2"], || run(2));
}

#[test]
fn ten_thousand_waiting_operations_each_see_the_state_at_their_return() {
    let jobs = Arc::new(Jobs::default());
    let mut all: Vec<_> = (0..10_000).map(|_| Box::pin(owned_idle(Arc::clone(&jobs)))).collect();
    assert!(all.iter_mut().all(|operation| poll(operation.as_mut()).is_pending()));
    with!(jobs, |j| j.open = 1);
    let mut last = all.pop().unwrap();
    assert!(all.iter_mut().all(|operation| poll(operation.as_mut()).is_ready()));
    with!(jobs, |j| j.open = 2);
    assert_violated(&["j.open = 2"], || poll(last.as_mut()));
}

#[cfg(feature = "testing")]
mod explored {
    use super::*;
    use relyguar::{Explorer, thread};

    /// Opens a job, and waits for a thread that closes it.
    fn work(jobs: &Arc<Jobs>) {
        with!(jobs, |j| j.open += 1);
        let theirs = Arc::clone(jobs);
        thread::spawn(move || with!(theirs, |j| j.open -= 1)).join().unwrap();
    }

    #[ensures(jobs, |j| j.open == 0)]
    fn borrowed(jobs: &Arc<Jobs>, then: &dyn Fn()) {
        work(jobs);
        then();
    }

    #[ensures(jobs, |j| j.open == 0)]
    fn owned(jobs: Arc<Jobs>, then: &dyn Fn()) {
        work(&jobs);
        then();
    }

    #[ensures(jobs, |j, open| j.open == *open)]
    fn owned_with_result(jobs: Arc<Jobs>, then: &dyn Fn()) -> u32 {
        work(&jobs);
        then();
        0
    }

    type Operation = fn(&Arc<Jobs>, &dyn Fn());

    const OPERATIONS: [Operation; 3] = [
        borrowed,
        |jobs, then| owned(Arc::clone(jobs), then),
        |jobs, then| _ = owned_with_result(Arc::clone(jobs), then),
    ];

    /// The operation's last act is to start a thread that adds `added` jobs. So that write can only
    /// come before the return if the return is a point.
    fn with_a_late_write(operation: Operation, added: u32) -> impl Fn() + Send + Sync {
        move || {
            let jobs = Arc::new(Jobs::default());
            operation(&jobs, &|| {
                let theirs = Arc::clone(&jobs);
                thread::spawn(move || with!(theirs, |j| j.open += added));
            });
        }
    }

    #[test]
    fn the_search_tries_a_write_between_an_operations_last_point_and_its_return() {
        for operation in OPERATIONS {
            let search = || Explorer::new().only_systematic();
            assert!(search().explore(with_a_late_write(operation, 0)).is_exhaustive());
            let failure = search().try_explore(with_a_late_write(operation, 1)).unwrap_err();
            assert!(failure.message().contains(RULE), "{failure}");
            assert!(failure.to_string().contains("returns from"), "{failure}");
            let replay = Explorer::new().replay(failure.replay().unwrap());
            let replayed = replay.try_explore(with_a_late_write(operation, 1)).unwrap_err();
            assert_eq!(replayed.message(), failure.message());
        }
    }

    #[test]
    fn the_search_finds_a_state_that_is_false_only_for_a_moment_at_the_return() {
        for operation in OPERATIONS {
            let scenario = move || {
                let jobs = Arc::new(Jobs::default());
                thread::scope(|s| {
                    s.spawn(|| {
                        with!(jobs, |j| j.open += 1);
                        with!(jobs, |j| j.open -= 1);
                    });
                    operation(&jobs, &|| {});
                });
            };
            let failure = Explorer::new().only_systematic().try_explore(scenario).unwrap_err();
            assert!(failure.message().contains(RULE), "{failure}");
        }
    }

    #[test]
    fn the_explorer_lets_a_block_that_reports_from_inside_end_before_the_return() {
        fn report_from_inside(jobs: &Arc<Jobs>, open: u32) {
            let done = Arc::new(Jobs::default());
            let (theirs, their_done) = (Arc::clone(jobs), Arc::clone(&done));
            thread::spawn(move || {
                with!(theirs, |j| {
                    with!(their_done, |d| d.open = 1);
                    thread::yield_now();
                    j.open = open;
                });
            });
            with_await!(done, |d| d.open == 1, |ref _d| {});
        }
        #[ensures(jobs, |j| j.open == 1)]
        fn borrowed(jobs: &Arc<Jobs>, open: u32) {
            report_from_inside(jobs, open);
        }
        #[ensures(jobs, |j| j.open == 1)]
        fn owned(jobs: Arc<Jobs>, open: u32) {
            report_from_inside(&jobs, open);
        }
        let operations: [fn(u32); 2] =
            [|open| borrowed(&Arc::default(), open), |open| owned(Arc::default(), open)];
        for operation in operations {
            assert!(relyguar::explore(move || operation(1)).is_exhaustive());
            let failure = relyguar::try_explore(move || operation(2)).unwrap_err();
            assert!(failure.message().contains("j.open = 2"), "{failure}");
        }
    }

    #[test]
    fn a_write_that_breaks_the_rely_at_the_return_is_not_blamed_on_the_postcondition() {
        #[rely(jobs, |j| j.open <= old(j.open))]
        #[ensures(jobs, |j| j.open == 0)]
        fn relying(jobs: &Arc<Jobs>, then: &dyn Fn()) {
            work(jobs);
            then();
        }
        assert!(relyguar::explore(with_a_late_write(relying, 0)).is_exhaustive());
        let seeded = (0..10).map(|seed| Explorer::new().seed(seed));
        for explorer in seeded.chain([Explorer::new().only_systematic()]) {
            let failure = explorer.try_explore(with_a_late_write(relying, 1)).unwrap_err();
            assert!(failure.message().starts_with("rely violated"), "{failure}");
        }
    }
}
