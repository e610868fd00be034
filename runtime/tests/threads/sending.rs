//! A task that awaits a block can move between threads, whatever lifetimes and bounds its resource has.

use crate::support::elsewhere;
use relyguar::prelude::*;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Both have a `'static` in them, which the compiler forgets as it looks at what a future holds.
type Item = (&'static str, Option<Arc<dyn Debug + Send + Sync>>);

fn run_elsewhere<T: Send>(task: impl Future<Output = T> + Send) -> T {
    elsewhere(|| pollster::block_on(task))
}

macro_rules! suite {
    ($($module:ident: [$($options:tt)*] $($joint:ident)?;)*) => {$(
        mod $module {
            use super::*;

            #[resource($($options)*)]
            #[derive(Clone, Default)]
            struct Slot<T: Send + 'static> {
                item: T,
                count: u32,
            }

            #[ensures(slot, |s| s.count == old(s.count) + 1)]
            async fn add(slot: &Slot<Item>) {
                with_async!(slot, |s| s.count < 9, |s| s.count += 1).await;
            }

            #[test]
            fn on_one_resource() {
                let slot = Slot::<Item>::default();
                let seen = run_elsewhere(async {
                    add(&slot).await;
                    with_async!(slot, |s| s.item.0.is_empty(), |ref s| s.count, timeout = Duration::ZERO, deadline = |_s| None::<Instant>).await
                });
                assert_eq!(seen, Ok(1));
            }

            $(#[test]
            fn $joint() {
                let (a, b) = (Slot::<Item>::default(), Slot::<Item>::default());
                let both = async { with_async!((a, b), |a, b| a.count == b.count, |ref a, ref _b| a.count).await };
                assert_eq!(run_elsewhere(both), 0);
            })?
        }
    )*};
}

suite! {
    lock: [backend = lock] on_two;
    rwlock: [backend = rwlock] on_two;
    cas: [backend = cas];
    unchecked_lock: [backend = lock, crate = crate::support::unchecked] on_two;
    unchecked_rwlock: [backend = rwlock, crate = crate::support::unchecked] on_two;
    unchecked_cas: [backend = cas, crate = crate::support::unchecked];
}
