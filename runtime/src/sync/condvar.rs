//! The condition variable. In a scenario its waiters are a list in its shadow.

use super::mutex::{Mutex, MutexGuard, map};
use super::tracked::{Tracked, point};
use crate::sched::{self, Access, Action, Point, Rules, Scheduler, Shadow};
use crate::wait::Deadline;
use std::fmt;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LockResult};
use std::time::Duration;

/// Stands in for [`std::sync::Condvar`]. See the [module](super) for an example.
///
/// In a scenario `notify_one` may wake any waiter, and `wait` and `wait_timeout` may return for no
/// reason, once in each thread.
pub struct Condvar {
    tracked: Tracked,
    inner: std::sync::Condvar,
}

/// Stands in for [`std::sync::WaitTimeoutResult`]. Made by [`Condvar::wait_timeout`].
/// See [std's example](std::sync::WaitTimeoutResult::timed_out).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the wait ended because its time was up.
    /// See [std's example](std::sync::WaitTimeoutResult::timed_out).
    #[must_use]
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

type TimedWait<'a, T> = LockResult<(MutexGuard<'a, T>, WaitTimeoutResult)>;

impl Condvar {
    /// A condition variable with no waiters. See [std's example](std::sync::Condvar::new).
    #[must_use]
    #[inline]
    pub const fn new() -> Self {
        Self { tracked: Tracked::new(), inner: std::sync::Condvar::new() }
    }

    /// Unlocks the mutex, sleeps until a notification, and locks it again.
    /// See [std's example](std::sync::Condvar::wait).
    ///
    /// # Errors
    ///
    /// If the mutex is poisoned by then. The other waits fail in the same way.
    #[inline]
    #[track_caller]
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>) -> LockResult<MutexGuard<'a, T>> {
        if let Some(mutex) = guard.release.explored()
            && wakes_spuriously()
        {
            return map(mutex.unlock_during(guard, || {}), |(guard, ())| guard);
        }
        self.wait_for_notification(guard)
    }

    /// As `wait`, but in a scenario it never returns for no reason.
    #[inline]
    #[track_caller]
    fn wait_for_notification<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
    ) -> LockResult<MutexGuard<'a, T>> {
        if let Some(mutex) = guard.release.explored() {
            return map(self.wait_explored(mutex, guard, Deadline::Never), |(guard, _)| guard);
        }
        let MutexGuard { inner, release } = guard;
        map(self.inner.wait(inner), |inner| MutexGuard { inner, release })
    }

    /// Waits for as long as `condition` holds. See [std's example](std::sync::Condvar::wait_while).
    #[track_caller]
    pub fn wait_while<'a, T, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        mut condition: F,
    ) -> LockResult<MutexGuard<'a, T>> {
        if guard.release.explored().is_none() {
            let MutexGuard { inner, release } = guard;
            return map(self.inner.wait_while(inner, condition), |inner| MutexGuard {
                inner,
                release,
            });
        }
        while condition(&mut guard) {
            guard = self.wait_for_notification(guard)?;
        }
        Ok(guard)
    }

    /// As [`wait`](Self::wait), but for at most `duration`.
    /// See [std's example](std::sync::Condvar::wait_timeout).
    #[track_caller]
    pub fn wait_timeout<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        duration: Duration,
    ) -> TimedWait<'a, T> {
        if let Some(mutex) = guard.release.explored() {
            if wakes_spuriously() {
                return mutex.unlock_during(guard, || WaitTimeoutResult(false));
            }
            return self.wait_explored(mutex, guard, Deadline::after(Some(duration)));
        }
        let MutexGuard { inner, release } = guard;
        map(self.inner.wait_timeout(inner, duration), |(inner, result)| {
            (MutexGuard { inner, release }, WaitTimeoutResult(result.timed_out()))
        })
    }

    /// As [`wait_while`](Self::wait_while), but for at most `duration`.
    /// See [std's example](std::sync::Condvar::wait_timeout_while).
    #[track_caller]
    pub fn wait_timeout_while<'a, T, F: FnMut(&mut T) -> bool>(
        &self,
        mut guard: MutexGuard<'a, T>,
        duration: Duration,
        mut condition: F,
    ) -> TimedWait<'a, T> {
        let Some(mutex) = guard.release.explored() else {
            let MutexGuard { inner, release } = guard;
            return map(
                self.inner.wait_timeout_while(inner, duration, condition),
                |(inner, result)| {
                    (MutexGuard { inner, release }, WaitTimeoutResult(result.timed_out()))
                },
            );
        };
        let deadline = Deadline::after(Some(duration));
        let mut result = WaitTimeoutResult(false);
        while condition(&mut guard) {
            // The time may be up before the first wait, which would have reported the poison.
            if result.timed_out() || (mutex.inner.is_poisoned() && expires_at_once(deadline)) {
                return Ok((guard, WaitTimeoutResult(true)));
            }
            (guard, result) = self.wait_explored(mutex, guard, deadline)?;
        }
        Ok((guard, WaitTimeoutResult(false)))
    }

    /// One wait in a scenario, which ends by a notification or at `deadline`.
    #[track_caller]
    fn wait_explored<'a, T>(
        &self,
        mutex: &'a Mutex<T>,
        guard: MutexGuard<'a, T>,
        deadline: Deadline,
    ) -> TimedWait<'a, T> {
        let _runtime = sched::runtime_code();
        let (scheduler, shadow) = self.stop_before_use().expect("in a scenario");
        let site = Location::caller();
        let waiter = Arc::new(Shadow { id: scheduler.new_object().id, ..Shadow::default() });
        shadow.waiters.lock().push(Arc::clone(&waiter));
        sched::note(|| "waits for a notification".to_owned());
        mutex.unlock_during(guard, || {
            let objects = &[waiter.id];
            let enabled = &|| waiter.is_set.load(Relaxed);
            let deadline = deadline.instant();
            sched::stop_or_unwind(&Point {
                objects,
                enabled,
                deadline,
                ..Point::new(Action::Wake, site)
            });
            let timed_out = !enabled();
            if timed_out {
                sched::touch(shadow.id, Access::Write);
                shadow.waiters.lock().retain(|other| !Arc::ptr_eq(other, &waiter));
                if let Some(deadline) = deadline {
                    scheduler.time_out(deadline);
                }
                sched::note(|| "times out".to_owned());
            }
            WaitTimeoutResult(timed_out)
        })
    }

    /// Wakes one waiter, if there is any. See [std's example](std::sync::Condvar::notify_one).
    #[inline]
    #[track_caller]
    pub fn notify_one(&self) {
        let _runtime = sched::runtime_code();
        let Some((scheduler, shadow)) = self.stop_before_use() else {
            return self.inner.notify_one();
        };
        loop {
            let count = shadow.waiters.lock().len();
            let index = scheduler.choose(count, &[shadow.id], Location::caller());
            // Other threads may have run before the choice.
            let mut waiters = shadow.waiters.lock();
            if waiters.len() == count {
                let woken = (count > 0).then(|| waiters.remove(index));
                drop(waiters);
                return notify(woken.as_slice(), count);
            }
        }
    }

    /// Wakes all waiters. See [std's example](std::sync::Condvar::notify_all).
    #[inline]
    #[track_caller]
    pub fn notify_all(&self) {
        let _runtime = sched::runtime_code();
        let Some((_, shadow)) = self.stop_before_use() else { return self.inner.notify_all() };
        let woken = std::mem::take(&mut *shadow.waiters.lock());
        notify(&woken, woken.len());
    }

    /// Lets other threads use the condition variable first, and returns its shadow. `None` outside
    /// a scenario.
    #[inline(always)]
    #[track_caller]
    fn stop_before_use(&self) -> Option<(&'static dyn Scheduler, Arc<Shadow>)> {
        let shadow = self.tracked.begin_use("Condvar")?.shadow;
        sched::stop_or_unwind(&point(&shadow, Location::caller()));
        Some((sched::current()?, shadow))
    }
}

/// Whether the wait that is about to start returns for no reason.
#[track_caller]
fn wakes_spuriously() -> bool {
    let site = Location::caller();
    let wakes = sched::current().is_some_and(|scheduler| scheduler.fails_spuriously(site));
    if wakes {
        sched::note(|| "wakes for no reason, as a `Condvar` may".to_owned());
    }
    wakes
}

/// Whether `deadline` passes before a wait has begun. If so, this moves the clock.
#[track_caller]
fn expires_at_once(deadline: Deadline) -> bool {
    let Some((scheduler, due)) = sched::current().zip(deadline.instant()) else { return false };
    let may_expire = deadline.has_passed() || !sched::has_rule(Rules::WHEN_IDLE);
    let expires = may_expire && scheduler.choose(2, &[], Location::caller()) == 1;
    if expires {
        scheduler.time_out(due);
        sched::note(|| "times out".to_owned());
    }
    expires
}

/// Wakes the `woken`, who were among so many `waiting`.
#[track_caller]
fn notify(woken: &[Arc<Shadow>], waiting: usize) {
    for waiter in woken {
        sched::touch(waiter.id, Access::Write);
        waiter.is_set.store(true, Relaxed);
    }
    sched::note(|| match waiting {
        0 => "notifies, but nobody waits".to_owned(),
        _ => format!("notifies {} of {waiting} waiting", woken.len()),
    });
    sched::after_step(Location::caller());
}

impl Default for Condvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
