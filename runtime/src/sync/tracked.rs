//! Finds a value's shadow in the running schedule.

use crate::sched::{self, Action, CAN_EXPLORE, CallSite, Point, Shadow};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// A key that moves with its value, since an address may be used again. It is zero until first
/// needed, and takes no space in a build that cannot explore.
pub(super) struct Tracked([Key; CAN_EXPLORE as usize]);

/// An empty array still has its items' alignment.
#[cfg(all(feature = "testing", any(debug_assertions, feature = "checks")))]
type Key = std::sync::atomic::AtomicU64;
#[cfg(not(all(feature = "testing", any(debug_assertions, feature = "checks"))))]
type Key = std::sync::atomic::AtomicU8;

impl Tracked {
    pub(super) const fn new() -> Self {
        Self([const { Key::new(0) }; _])
    }

    /// `None` outside a scenario.
    #[inline(always)]
    pub(super) fn shadow(&self) -> Option<Arc<Shadow>> {
        static NEXT: Key = Key::new(1);
        let (scheduler, key) = (sched::current()?, self.0.first()?);
        if key.load(Relaxed) == 0 {
            _ = key.compare_exchange(0, NEXT.fetch_add(1, Relaxed), Relaxed, Relaxed);
        }
        Some(scheduler.shadow(key.load(Relaxed)))
    }
}

/// The point before a write to `shadow`'s value.
pub(super) fn point(shadow: &Shadow, site: CallSite) -> Point<'_> {
    Point { objects: std::slice::from_ref(&shadow.id), ..Point::new(Action::Sync, site) }
}
