//! Finds a value's shadow in the running schedule.

use crate::sched::{Action, CallSite, Point, Shadow};
use std::sync::Arc;

/// A key that moves with its value, since an address may be used again. It is zero until first needed.
pub(super) struct Tracked(#[cfg(feature = "testing")] std::sync::atomic::AtomicU64);

#[cfg(feature = "testing")]
impl Tracked {
    pub(super) const fn new() -> Self {
        Self(std::sync::atomic::AtomicU64::new(0))
    }

    /// `None` outside a scenario.
    #[inline(always)]
    pub(super) fn shadow(&self) -> Option<Arc<Shadow>> {
        use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let scheduler = crate::sched::current()?;
        if self.0.load(Relaxed) == 0 {
            _ = self.0.compare_exchange(0, NEXT.fetch_add(1, Relaxed), Relaxed, Relaxed);
        }
        Some(scheduler.shadow(self.0.load(Relaxed)))
    }
}

#[cfg(not(feature = "testing"))]
impl Tracked {
    pub(super) const fn new() -> Self {
        Self()
    }

    #[inline(always)]
    pub(super) fn shadow(&self) -> Option<Arc<Shadow>> {
        None
    }
}

/// The point before a write to `shadow`'s value.
pub(super) fn point(shadow: &Shadow, site: CallSite) -> Point<'_> {
    Point { objects: std::slice::from_ref(&shadow.id), ..Point::new(Action::Sync, site) }
}
