//! A task that awaits a block can move between threads, whatever lifetimes and bounds its resource has.

use crate::support::elsewhere;
use relyguar::prelude::*;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Both have a `'static` in them, which the compiler forgets as it looks at what a future holds.
pub type Item = (&'static str, Option<Arc<dyn Debug + Send + Sync>>);

pub fn run_elsewhere<T: Send>(task: impl Future<Output = T> + Send) -> T {
    elsewhere(|| pollster::block_on(task))
}

tested_resource!(
    #[derive(Clone, Default)]
    pub struct Slot<T: Send + 'static> {
        item: T,
        pub count: u32,
    }
);

#[ensures(slot, |s| s.count == old(s.count) + 1)]
async fn add(slot: &Slot<Item>) {
    with_async!(slot, |s| s.count < 9, |s| s.count += 1).await;
}

#[test]
fn a_task_that_awaits_a_block_is_send() {
    let slot = Slot::<Item>::default();
    let seen = run_elsewhere(async {
        add(&slot).await;
        with_async!(
            slot,
            |s| s.item.0.is_empty(),
            |ref s| s.count,
            timeout = Duration::ZERO,
            deadline = |_s| None::<Instant>
        )
        .await
    });
    assert_eq!(seen, Ok(1));
}
