//! Async scenarios.

use crate::{CasCell, Cell, outcomes, proved, refuted};
use relyguar::prelude::*;
use relyguar::task::{self, block_on, cancel_anywhere};
use relyguar::thread;
use std::sync::Arc;
use std::time::Duration;

#[test]
fn a_future_is_cancelled_at_each_of_its_awaits() {
    let seen = outcomes(|| {
        let cell = Cell::default();
        let finished = block_on(cancel_anywhere(async {
            for _ in 0..3 {
                with!(cell, |c| c.value += 1);
                task::yield_now().await;
            }
        }));
        (cell.into_state().value, finished.is_some())
    });
    assert_eq!(seen, [(0, false), (1, false), (2, false), (3, false), (3, true)]);
}

#[test]
fn outside_a_scenario_tasks_run_to_their_end() {
    assert_eq!(block_on(task::spawn(cancel_anywhere(task::yield_now()))), Some(()));
}

#[terminates_if(cell, always(eventually(|c| c.value > 0)))]
async fn take_in_turn(cell: Arc<Cell>) {
    with_async!(cell, |c| c.value -= 1).await;
}

#[test]
fn a_cancelled_waiter_passes_its_turn_on() {
    proved(|| {
        let cell = Arc::new(Cell::default());
        let fickle = task::spawn(cancel_anywhere(take_in_turn(Arc::clone(&cell))));
        thread::scope(|s| {
            s.spawn(|| with_await!(cell, |c| c.value > 0, |_| {}));
            with!(cell, |c| c.value += 1);
            if block_on(fickle).is_some() {
                with!(cell, |c| c.value += 1);
            }
        });
        assert_eq!(with!(cell, |ref c| c.value), 1);
    });
}

#[test]
fn tasks_interleave_between_their_blocks() {
    #[ensures(cell, |c| c.value == old(c.value) + 1)]
    async fn add_in_two_steps(cell: Arc<CasCell>) {
        let seen = with!(cell, |ref c| c.value);
        task::yield_now().await;
        with!(cell, |c| c.value = seen + 1);
    }
    #[ensures(cell, |c| c.value == old(c.value) + 1)]
    async fn add(cell: Arc<CasCell>) {
        task::yield_now().await;
        with_async!(cell, |c| c.value < 2, |c| c.value += 1).await;
    }
    fn twice<F: Future<Output = ()> + Send + 'static>(operation: fn(Arc<CasCell>) -> F) {
        let cell = Arc::new(CasCell::default());
        let other = task::spawn(operation(Arc::clone(&cell)));
        block_on(operation(cell));
        block_on(other);
    }
    refuted("postcondition violated", || twice(add_in_two_steps));
    proved(|| twice(add));
}

#[test]
fn a_task_that_waits_for_ever_is_judged_like_a_thread() {
    #[terminates_if(cell, eventually(|c| c.value == 0))]
    async fn too_strong(cell: &Cell) {
        with_async!(cell, |c| c.value > 0, |_| {}).await;
    }
    refuted("termination condition violated", || block_on(too_strong(&Cell::default())));
    let failure = refuted("deadlock", || block_on(take_in_turn(Arc::default())));
    assert!(failure.to_string().contains("`take_in_turn` at"), "{failure}");
    assert!(failure.message().contains("on the main thread, in `take_in_turn`"), "{failure}");
}

#[test]
fn an_async_timeout_may_fire_or_not() {
    let seen = outcomes(|| {
        let cell = Cell::default();
        thread::scope(|s| {
            s.spawn(|| with!(cell, |c| c.value = 1));
            block_on(with_async!(
                cell,
                |c| c.value == 1,
                |ref c| c.value,
                timeout = Duration::from_secs(3600)
            ))
            .ok()
        })
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn a_tasks_panic_reaches_whoever_awaits_it() {
    refuted("in the task", || block_on(task::spawn(async { panic!("in the task") })));
}

#[test]
fn cancelling_does_not_rescue_a_future_that_would_wait_for_ever() {
    #[terminates_if(cell, true)]
    async fn too_strong(cell: &Cell) {
        with_async!(cell, |c| c.value > 0, |_| {}).await;
    }
    refuted("termination condition violated", || {
        block_on(cancel_anywhere(too_strong(&Cell::default())));
    });

    fn share_one_permit(pauses: bool) {
        let cell = Cell::from_state(crate::CellState { value: 1 });
        let borrow = || {
            block_on(cancel_anywhere(async {
                with_async!(cell, |c| c.value > 0, |c| c.value -= 1).await;
                if pauses {
                    task::yield_now().await;
                }
                with!(cell, |c| c.value += 1);
            }))
        };
        thread::scope(|s| {
            s.spawn(borrow);
            s.spawn(borrow);
        });
    }
    refuted("deadlock", || share_one_permit(true));
    proved(|| share_one_permit(false));
}
