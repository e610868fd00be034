//! Finds the shadow of a mutex or a condition variable in the running schedule.

use crate::sched::{Action, CallSite, Point, Shadow};
use std::sync::Arc;

/// A value's use in a scenario.
pub(super) struct TrackedUse {
    pub(super) shadow: Arc<Shadow>,
    /// Whether this use is the first in this schedule, although another schedule has used the
    /// value.
    pub(super) is_kept: bool,
}

/// The point before a write to `shadow`'s value.
pub(super) fn point(shadow: &Shadow, site: CallSite) -> Point<'_> {
    Point { objects: std::slice::from_ref(&shadow.id), ..Point::new(Action::Sync, site) }
}

#[cfg(feature = "testing")]
pub(super) use numbered::Tracked;

/// Without the explorer there is nothing to track, and a stand-in has the size of std's type.
#[cfg(not(feature = "testing"))]
pub(super) struct Tracked;

#[cfg(not(feature = "testing"))]
impl Tracked {
    pub(super) const fn new() -> Self {
        Self
    }

    #[inline(always)]
    pub(super) fn begin_use(&self, _: &str) -> Option<TrackedUse> {
        None
    }
}

#[cfg(feature = "testing")]
mod numbered {
    use super::TrackedUse;
    use crate::sched::{self, ForeignUse, Schedule, ShadowKey};
    use parking_lot::Mutex;
    use std::panic::Location;
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
    use std::sync::{Arc, Weak};

    /// A number that moves with its value. It is zero until a scenario first uses the value.
    pub(in crate::sync) struct Tracked(AtomicU64);

    impl Tracked {
        pub(in crate::sync) const fn new() -> Self {
            Self(AtomicU64::new(0))
        }

        /// Finds the shadow of the value, whose type has this `name`. `None` outside a scenario.
        /// To be called before each use of the value.
        #[inline(always)]
        #[track_caller]
        pub(in crate::sync) fn begin_use(&self, name: &str) -> Option<TrackedUse> {
            if !sched::CAN_EXPLORE {
                return None;
            }
            let known = self.0.load(Relaxed);
            let Some(scheduler) = sched::current() else {
                if known != 0 {
                    report_foreign_use(known, name);
                }
                return None;
            };
            if known == 0 {
                // Another test's scenario may be numbering the same `static`.
                _ = self.0.compare_exchange(0, new_number(&scheduler.schedule()), Relaxed, Relaxed);
            }
            let shadow = scheduler.shadow(ShadowKey::Number(self.0.load(Relaxed)));
            let is_first = shadow.first_use.set(Location::caller()).is_ok();
            Some(TrackedUse { shadow, is_kept: is_first && known != 0 })
        }
    }

    /// How many low bits of a number are unique. Those above them name the search that gave it out.
    const UNIQUE_BITS: u32 = 40;

    /// The searches that have given out numbers, each under the high bits of those. Some have
    /// ended.
    static SEARCHES: Mutex<Vec<(u64, Weak<ForeignUse>)>> = Mutex::new(Vec::new());

    fn new_number(schedule: &Schedule) -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let unique = NEXT.fetch_add(1, Relaxed);
        let own = Arc::downgrade(&schedule.foreign_use);
        let mut searches = SEARCHES.lock();
        if let Some((prefix, _)) = searches.iter().find(|(_, search)| search.ptr_eq(&own)) {
            return prefix | unique;
        }
        searches.retain(|(_, search)| search.strong_count() > 0);
        let prefix = unique << UNIQUE_BITS;
        searches.push((prefix, own));
        prefix | unique
    }

    /// Reports that an ordinary thread uses a value that a scenario has numbered.
    #[cold]
    #[track_caller]
    fn report_foreign_use(number: u64, name: &str) {
        let prefix = number >> UNIQUE_BITS << UNIQUE_BITS;
        let searches = SEARCHES.lock();
        let search = searches.iter().find(|(known, _)| *known == prefix);
        if let Some(foreign_use) = search.and_then(|(_, search)| search.upgrade()) {
            let schedule = Schedule { foreign_use, ..Schedule::default() };
            let site = Location::caller();
            sched::report_foreign_use(
                &schedule,
                format_args!("used the scenario's `{name}` at {site}"),
            );
        }
    }
}
