//! Contracts on `async fn`.

use crate::common::OnDrop;
use crate::support::{Cell, Count, Polled, bounded, elsewhere, fails, get, set};
use pollster::block_on;
use relyguar::prelude::*;
use std::future::pending;
use std::sync::Arc;
use std::task::{Context, Waker};
use tokio::task::yield_now;

#[rely(cell, |c| c.value >= old(c.value))]
async fn relying(cell: &Cell, body: impl Future<Output = ()>) {
    body.await;
}

#[guar(cell, |c| c.value >= old(c.value))]
async fn growing(cell: &Cell, body: impl Future<Output = ()>) {
    body.await;
}

trait Counter {
    fn add(&self, amount: i32, really: i32) -> impl Future<Output = Result<i32, String>> + Send;
}

impl Counter for Cell {
    #[requires(amount > 0)]
    #[requires(|c| c.value >= 0)]
    #[rely(|c| c.value >= old(c.value))]
    #[guar(|c| c.value >= old(c.value))]
    #[ensures(|c, result| c.value == old(c.value) + amount && *result == Ok(c.value))]
    #[terminates_if(eventually(|c| c.value % amount == 0))]
    async fn add(&self, amount: i32, really: i32) -> Result<i32, String> {
        yield_now().await;
        let value = with_async!(self, |c| {
            c.value += really;
            c.value
        })
        .await;
        Ok(value.to_string().parse().map_err(|_| "not a number")?)
    }
}

#[test]
fn an_operation_may_be_cancelled_in_a_block_that_a_step_on_its_target_waits_for() {
    bounded(|| {
        #[rely(cell, |c| c.value >= old(c.value) && Arc::strong_count(&permit) > 0)]
        async fn relying(cell: &Cell, permit: Arc<impl Send + Sync + 'static>) {
            pending().await
        }
        let target = Arc::new(Cell::default());
        let other = Cell::default();
        let inside = Count::default();
        let theirs = Arc::clone(&target);
        let operation =
            Polled::pending(relying(&target, Arc::new(OnDrop(move || set(&theirs, -1)))));
        std::thread::scope(|s| {
            s.spawn(|| {
                with!(target, |_| {
                    inside.tick(());
                    inside.reach(2);
                    get(&other);
                })
            });
            with!(other, |_| {
                inside.tick(());
                inside.reach(2);
                drop(operation);
            });
        });
        assert_eq!(get(&target), -1);
    });
}

#[test]
fn all_five_attributes_work_in_a_trait_impl_on_a_spawned_task() {
    bounded(|| {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let cell = Arc::new(Cell::default());
        let tasks = [(); 8]
            .map(|()| Arc::clone(&cell))
            .map(|cell| runtime.spawn(async move { cell.add(2, 2).await }));
        tasks.into_iter().for_each(|task| assert!(runtime.block_on(task).unwrap().is_ok()));
        assert_eq!(get(&cell), 16);
        fails(&["precondition violated"], || block_on(Cell::default().add(-1, 0)));
        fails(&["guarantee violated"], || block_on(Cell::default().add(1, -1)));
        fails(&["postcondition violated"], || block_on(Cell::default().add(1, 2)));
    });
}

#[test]
fn an_async_operation_is_called_at_its_first_poll() {
    bounded(|| {
        let cell = Cell::default();
        set(&cell, -1);
        let unpolled = cell.add(1, 1);
        set(&cell, 0);
        assert_eq!(block_on(unpolled), Ok(1));
    });
}

#[test]
fn steps_between_polls_are_the_environment_even_on_the_same_thread() {
    bounded(|| {
        let cell = Cell::default();
        let _growing = Polled::pending(growing(&cell, pending()));
        set(&cell, -1);
        let _relying = Polled::pending(relying(&cell, pending()));
        fails(&["rely violated"], || set(&cell, -2));
    });
}

#[test]
fn an_operation_keeps_its_identity_on_another_thread() {
    bounded(|| {
        let cell = Cell::default();
        let shrink = || async {
            {
                yield_now().await;
                set(&cell, get(&cell) - 1)
            }
        };
        let mut own = Box::pin(relying(&cell, shrink()));
        let mut broken = Box::pin(growing(&cell, shrink()));
        let mut cx = Context::from_waker(Waker::noop());
        assert!(own.as_mut().poll(&mut cx).is_pending());
        assert!(broken.as_mut().poll(&mut cx).is_pending());
        elsewhere(|| block_on(own));
        fails(&["guarantee violated"], || elsewhere(|| block_on(broken)));
    });
}

#[test]
fn two_futures_under_one_join_are_each_others_environment() {
    bounded(|| {
        let joined = |value| {
            let cell = Cell::default();
            block_on(async {
                tokio::join!(relying(&cell, yield_now()), async { set(&cell, value) })
            });
        };
        joined(1);
        fails(&["rely violated"], || joined(-1));
    });
}

#[test]
fn a_cancelled_operation_no_longer_relies_and_owes_no_postcondition() {
    bounded(|| {
        let cell = Cell::default();
        drop(Polled::pending(cell.add(1, 1)));
        set(&cell, -1);
        assert_eq!(get(&cell), -1);
    });
}

#[test]
fn a_cancelled_operations_guarantee_covers_the_destructors_of_its_locals_and_arguments() {
    bounded(|| {
        #[guar(cell, |c| c.value >= old(c.value))]
        async fn owning(cell: &Cell, _argument: impl Sized) {
            pending().await
        }
        let local = |value| {
            let cell = Cell::default();
            drop(Polled::pending(growing(&cell, async {
                let _local = OnDrop(|| set(&cell, value));
                pending().await
            })));
        };
        let argument = |value| {
            let cell = Cell::default();
            drop(Polled::pending(owning(&cell, OnDrop(|| set(&cell, value)))));
        };
        local(1);
        argument(1);
        fails(&["guarantee violated"], || local(-1));
        fails(&["guarantee violated"], || argument(-1));
    });
}

#[test]
fn a_forgotten_operation_goes_on_relying_with_its_own_copies() {
    bounded(|| {
        #[rely(cell, |c| c.value <= *limit)]
        async fn below(cell: &Cell, limit: Arc<i32>) {
            pending().await
        }
        let cell = Cell::default();
        std::mem::forget(Polled::pending(below(&cell, Arc::new(3))));
        set(&cell, 3);
        fails(&["rely violated", "limit = 3"], || set(&cell, 4));
    });
}
