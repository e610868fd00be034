//! Waiters whose guards stay true, beside traffic that never lets up.

use crate::support::{Cell, Count, LONG, Polled, bounded};
use relyguar::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

tested_resource!(
    #[derive(Default)]
    struct Pool {
        turn: u64,
        free: u32,
        is_closed: bool,
    }
);

/// How many threads or tasks make the traffic.
const WORKERS: u64 = 3;

#[derive(Clone, Copy, PartialEq, Debug)]
enum Kind {
    Plain,
    Reading,
    Timed,
    Joint,
    Weak,
    Strong,
    InOrder,
    Fifo,
}

const KINDS: [Kind; 8] = {
    use Kind::*;
    [Plain, Reading, Timed, Joint, Weak, Strong, InOrder, Fifo]
};

/// The kinds that can make traffic. A reading block could not pass the turn on.
fn traffic_kinds() -> impl Iterator<Item = Kind> {
    KINDS.into_iter().filter(|kind| *kind != Kind::Reading)
}

#[derive(Clone, Copy)]
enum Goal {
    /// The workers take turns, so that each block makes exactly the next one's guard true.
    Turn(u64),
    /// `fifo` workers cannot take turns in any other order than theirs, so they share one permit.
    Permit,
    Closed,
}

impl Goal {
    fn of_worker(kind: Kind, me: u64) -> Self {
        if kind == Kind::Fifo { Self::Permit } else { Self::Turn(me) }
    }
}

/// The turn that lets every worker through, at the end.
const STOP: u64 = 1 << 60;

impl PoolState {
    fn allows(&self, goal: Goal) -> bool {
        match goal {
            Goal::Turn(me) => self.turn % WORKERS == me || self.turn >= STOP,
            Goal::Permit => self.free > 0,
            Goal::Closed => self.is_closed,
        }
    }

    fn reach(&mut self, goal: Goal) {
        match goal {
            Goal::Turn(_) => self.turn += 1,
            Goal::Permit => self.free -= 1,
            Goal::Closed => {}
        }
    }
}

impl Pool {
    fn wait(&self, kind: Kind, goal: Goal) {
        let guard = |p: &PoolState| p.allows(goal);
        let body = |p: &mut PoolState| p.reach(goal);
        match kind {
            Kind::Plain => with_await!(self, guard, body),
            Kind::Reading => with_await!(self, guard, |ref _p| {}),
            Kind::Timed => with_await!(self, guard, body, timeout = LONG).unwrap(),
            Kind::Joint => {
                let other = Cell::default();
                with_await!((self, other), |p, _| guard(p), |p, _| body(p));
            }
            Kind::Weak => self.wait_weakly(goal),
            Kind::Strong => self.wait_strongly(goal),
            Kind::InOrder => self.wait_in_order(goal),
            Kind::Fifo => with_await!(self, guard, body, order = fifo),
        }
    }

    #[terminates_if(eventually(always(|p| p.allows(goal))))]
    fn wait_weakly(&self, goal: Goal) {
        with_await!(self, |p| p.reach(goal));
    }

    #[terminates_if(always(eventually(|p| p.allows(goal))))]
    fn wait_strongly(&self, goal: Goal) {
        with_await!(self, |p| p.reach(goal));
    }

    #[terminates_if(always(|p| p.allows(goal)))]
    fn wait_in_order(&self, goal: Goal) {
        with_await!(self, |p| p.reach(goal));
    }

    async fn wait_async(&self, kind: Kind, goal: Goal) {
        let guard = move |p: &PoolState| p.allows(goal);
        let body = move |p: &mut PoolState| p.reach(goal);
        match kind {
            Kind::Plain => with_async!(self, guard, body).await,
            Kind::Reading => with_async!(self, guard, |ref _p| {}).await,
            Kind::Timed => with_async!(self, guard, body, timeout = LONG).await.unwrap(),
            Kind::Joint => {
                let other = Cell::default();
                with_async!((self, other), |p, _| guard(p), |p, _| body(p)).await;
            }
            Kind::Weak => self.wait_weakly_async(goal).await,
            Kind::Strong => self.wait_strongly_async(goal).await,
            Kind::InOrder => self.wait_in_order_async(goal).await,
            Kind::Fifo => with_async!(self, guard, body, order = fifo).await,
        }
    }

    #[terminates_if(eventually(always(|p| p.allows(goal))))]
    async fn wait_weakly_async(&self, goal: Goal) {
        with_async!(self, |p| p.reach(goal)).await;
    }

    #[terminates_if(always(eventually(|p| p.allows(goal))))]
    async fn wait_strongly_async(&self, goal: Goal) {
        with_async!(self, |p| p.reach(goal)).await;
    }

    #[terminates_if(always(|p| p.allows(goal)))]
    async fn wait_in_order_async(&self, goal: Goal) {
        with_async!(self, |p| p.reach(goal)).await;
    }

    fn give_back(&self, goal: Goal) {
        if let Goal::Permit = goal {
            with!(self, |p| p.free += 1);
        }
    }

    async fn work_for_ever(&self, kind: Kind, me: u64) {
        let goal = Goal::of_worker(kind, me);
        loop {
            self.wait_async(kind, goal).await;
            self.give_back(goal);
            // Without this, an unfair worker would keep the permit and never return from its poll.
            relyguar::task::yield_now().await;
        }
    }
}

/// Polls a task if it has been woken since its last poll, and returns whether it has finished.
fn poll_if_woken(task: &mut Polled<'_, ()>) -> bool {
    if task.wakes.get() == 0 {
        return false;
    }
    task.wakes = Default::default();
    task.poll().is_ready()
}

/// Tasks that use the pool without a break. At the end of each round, one of them has been woken.
struct TaskTraffic<'a>(Vec<Polled<'a, ()>>);

impl<'a> TaskTraffic<'a> {
    fn new(pool: &'a Pool, kind: Kind) -> Self {
        Self((0..WORKERS).map(|me| Polled::pending(pool.work_for_ever(kind, me))).collect())
    }

    fn run_a_round(&mut self) {
        for worker in &mut self.0 {
            poll_if_woken(worker);
        }
    }
}

#[test]
fn a_task_of_any_kind_runs_within_a_bound_beside_tasks_of_any_kind() {
    bounded(|| {
        for (traffic_kind, kind) in traffic_kinds().flat_map(|a| KINDS.map(|b| (a, b))) {
            let pool = Pool::default();
            let mut traffic = TaskTraffic::new(&pool, traffic_kind);
            let mut closer = Polled::pending(pool.wait_async(kind, Goal::Closed));
            with!(pool, |p| {
                p.free = 1;
                p.is_closed = true;
            });
            let has_run = (0..200).any(|_| {
                traffic.run_a_round();
                poll_if_woken(&mut closer)
            });
            assert!(has_run, "{kind:?} starves beside {traffic_kind:?}");
        }
    });
}

#[test]
fn a_thread_of_any_kind_runs_beside_tasks_of_any_kind() {
    bounded(|| {
        for (traffic_kind, kind) in traffic_kinds().flat_map(|a| KINDS.map(|b| (a, b))) {
            let pool = Pool::default();
            let mut traffic = TaskTraffic::new(&pool, traffic_kind);
            std::thread::scope(|s| {
                let closer =
                    crate::support::spawn_until_asleep(s, || pool.wait(kind, Goal::Closed));
                with!(pool, |p| {
                    p.free = 1;
                    p.is_closed = true;
                });
                while !closer.is_finished() {
                    traffic.run_a_round();
                }
            });
        }
    });
}

#[test]
fn a_thread_or_task_of_any_kind_runs_beside_threads_of_any_kind() {
    bounded(|| {
        for traffic_kind in traffic_kinds() {
            let pool = &Pool::default();
            let is_over = &AtomicBool::new(false);
            std::thread::scope(|s| {
                let closers = KINDS.map(|kind| {
                    let thread = move || pool.wait(kind, Goal::Closed);
                    let task = move || pollster::block_on(pool.wait_async(kind, Goal::Closed));
                    [s.spawn(thread), s.spawn(task)]
                });
                for me in 0..WORKERS {
                    let goal = Goal::of_worker(traffic_kind, me);
                    s.spawn(move || {
                        while !is_over.load(SeqCst) {
                            pool.wait(traffic_kind, goal);
                            pool.give_back(goal);
                        }
                    });
                }
                if traffic_kind != Kind::Fifo {
                    while with!(pool, |ref p| p.turn) < 10 {
                        std::thread::yield_now();
                    }
                }
                with!(pool, |p| {
                    p.free = 1;
                    p.is_closed = true;
                });
                closers.into_iter().flatten().for_each(|closer| closer.join().unwrap());
                is_over.store(true, SeqCst);
                with!(pool, |p| p.turn = STOP);
            });
        }
    });
}

#[test]
fn a_strongly_fair_thread_catches_a_brief_guard_beside_tasks_of_any_kind() {
    #[terminates_if(pool, always(eventually(|p| p.is_closed)))]
    fn wait_until_closed(pool: &Pool, tested: &Count) {
        with_await!(pool, |p| tested.tick(p.is_closed), |p| p.is_closed = false);
    }
    bounded(|| {
        for traffic_kind in traffic_kinds() {
            let pool = Pool::default();
            let tested = Count::default();
            std::thread::scope(|s| {
                s.spawn(|| wait_until_closed(&pool, &tested));
                tested.reach(1);
                let mut traffic = TaskTraffic::new(&pool, traffic_kind);
                with!(pool, |p| p.free = 1);
                let was_served = (0..200).any(|_| {
                    traffic.run_a_round();
                    with!(pool, |p| p.is_closed = true);
                    !with!(pool, |p| std::mem::take(&mut p.is_closed))
                });
                drop(traffic);
                with!(pool, |p| p.is_closed = true);
                assert!(was_served, "it starves beside {traffic_kind:?}");
            });
        }
    });
}

#[test]
fn a_reservation_holds_back_an_older_wait_until_many_have_overtaken_that() {
    bounded(|| {
        let pool = Pool::default();
        let mut old = Polled::pending(pool.wait_async(Kind::Plain, Goal::Permit));
        let overtakes = (0..1000).position(|_| {
            let mut fair = Polled::pending(pool.wait_async(Kind::Strong, Goal::Permit));
            with!(pool, |p| p.free = 1);
            let newcomer = with_await!(pool, |_| true, |ref _p| {}, timeout = Duration::ZERO);
            assert!(newcomer.is_err(), "a newcomer is always held back");
            let has_run = poll_if_woken(&mut old);
            assert_eq!(fair.poll().is_ready(), !has_run);
            has_run
        });
        assert_eq!(overtakes, Some(64));
    });
}

/// The manual says so beside the formula: a plain block never waits for a task to be polled.
#[test]
fn a_strongly_fair_task_misses_a_guard_that_a_plain_block_makes_false_before_its_poll() {
    bounded(|| {
        let pool = Pool::default();
        let mut task = Polled::pending(pool.wait_async(Kind::Strong, Goal::Closed));
        with!(pool, |p| p.is_closed = true);
        with!(pool, |p| p.is_closed = false);
        assert!(!poll_if_woken(&mut task));
        with!(pool, |p| p.is_closed = true);
        assert!(poll_if_woken(&mut task));
    });
}

#[cfg(target_os = "linux")]
#[test]
fn an_expired_wait_gets_the_lock_before_the_threads_that_were_waiting_for_it() {
    use crate::support::spawn_until_asleep;
    fn give_up(pool: &Pool, seen: &std::sync::OnceLock<u64>) {
        let guard = |p: &PoolState| *seen.get_or_init(|| p.turn) == STOP;
        with_await!(pool, guard, |_| {}, timeout = Duration::ZERO).unwrap_err();
    }
    fn give_up_async(pool: &Pool, seen: &std::sync::OnceLock<u64>) {
        let wait = with_async!(pool, |_| true, |ref p| p.turn, timeout = Duration::ZERO);
        seen.set(pollster::block_on(wait).unwrap()).unwrap();
    }
    bounded(|| {
        for give_up in [give_up, give_up_async] {
            let pool = &Pool::default();
            let seen = &std::sync::OnceLock::new();
            let count = move || with_await!(pool, |_| true, |p| p.turn += 1, timeout = LONG);
            std::thread::scope(|s| {
                with!(pool, |_| {
                    for _ in 0..20 {
                        spawn_until_asleep(s, move || count().unwrap());
                    }
                    spawn_until_asleep(s, move || give_up(pool, seen));
                });
            });
            assert_eq!(seen.get(), Some(&0), "bodies ran ahead of the expired wait");
        }
    });
}

#[test]
fn a_task_runs_beside_a_fair_task_whose_guard_keeps_coming_and_going() {
    bounded(|| {
        for kind in [Kind::Plain, Kind::Reading, Kind::Timed, Kind::Weak, Kind::Strong] {
            let pool = Pool::default();
            let mut fickle = Polled::pending(pool.wait_async(Kind::Fifo, Goal::Permit));
            let mut closer = Polled::pending(pool.wait_async(kind, Goal::Closed));
            let has_run = (0..200).any(|_| {
                with!(pool, |p| {
                    p.free = 1;
                    p.is_closed = true;
                });
                let has_run = poll_if_woken(&mut closer);
                with!(pool, |p| p.free = 0);
                assert!(!poll_if_woken(&mut fickle));
                has_run
            });
            assert!(has_run, "{kind:?} starves");
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_wait_whose_deadline_a_write_has_made_due_gets_the_lock_before_other_threads() {
    use crate::support::spawn_until_asleep;
    bounded(|| {
        let pool = &Pool::default();
        let now = std::time::Instant::now();
        let due = move |p: &PoolState| p.is_closed.then_some(now);
        let turn_at_last_test = std::sync::Arc::new(AtomicU64::new(0));
        let theirs = std::sync::Arc::clone(&turn_at_last_test);
        let guard = move |p: &PoolState| {
            theirs.store(p.turn, SeqCst);
            false
        };
        let wait = with_async!(pool, guard, |_| {}, deadline = |p| due(p));
        let mut wait = Box::pin(wait);
        let cx = &mut std::task::Context::from_waker(std::task::Waker::noop());
        assert!(wait.as_mut().poll(cx).is_pending());
        with!(pool, |p| p.is_closed = true);
        std::thread::scope(|s| {
            with!(pool, |_| {
                for _ in 0..20 {
                    spawn_until_asleep(s, move || with!(pool, |p| p.turn += 1));
                }
                spawn_until_asleep(s, || assert!(pollster::block_on(wait).is_err()));
            });
        });
        assert_eq!(turn_at_last_test.load(SeqCst), 0, "bodies ran ahead of the expired wait");
    });
}

#[test]
fn a_waker_may_enter_a_resource_whose_lock_is_handed_to_the_thread_that_woke_it() {
    use std::sync::Arc;
    use std::task::{Context, Wake, Waker};
    /// Has the lock handed to the waiting thread, and then enters again.
    struct Inline(Arc<Pool>);
    impl Wake for Inline {
        fn wake(self: Arc<Self>) {
            with!(self.0, |p| {
                p.turn = 2;
                p.free = 1;
            });
            with!(self.0, |ref _p| {});
        }
    }
    /// The thread is first handed the lock in vain, so that its own scan is what wakes the task.
    #[terminates_if(pool, always(eventually(|p| p.free > 0)))]
    fn wait_for_permit(pool: &Pool, tested: &Count) {
        let me = std::thread::current().id();
        let fools_writer = |p: &PoolState| p.turn == 1 && std::thread::current().id() != me;
        with_await!(pool, |p| tested.tick(p.free > 0 || fools_writer(p)), |_| {});
    }
    bounded(|| {
        let pool = Arc::new(Pool::default());
        let tested = Count::default();
        let waker = Waker::from(Arc::new(Inline(Arc::clone(&pool))));
        let mut task = Box::pin(pool.wait_async(Kind::Strong, Goal::Turn(1)));
        std::thread::scope(|s| {
            s.spawn(|| wait_for_permit(&pool, &tested));
            tested.reach(1);
            assert!(task.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            with!(pool, |p| p.turn = 1);
        });
    });
}
