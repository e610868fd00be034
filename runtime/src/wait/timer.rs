//! Wakes tasks at a given time, on any executor. Its one thread starts at first use.

use crate::unwind::contain;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::collections::BTreeMap;
use std::sync::Once;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Waker;
use std::time::Instant;

static ALARMS: Mutex<BTreeMap<(Instant, u64), Waker>> = Mutex::new(BTreeMap::new());
static EARLIER: Condvar = Condvar::new();

/// A pending wake-up, withdrawn when dropped.
pub(crate) struct Alarm((Instant, u64));

impl Alarm {
    pub(crate) fn set(at: Instant, waker: Waker) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        static START: Once = Once::new();
        START.call_once(|| {
            let builder = std::thread::Builder::new().name("relyguar-timer".into());
            builder.spawn(ring).expect("cannot start the timer thread");
        });
        let key = (at, NEXT.fetch_add(1, Relaxed));
        let mut alarms = ALARMS.lock();
        if alarms.first_key_value().is_none_or(|(first, _)| key < *first) {
            EARLIER.notify_one();
        }
        alarms.insert(key, waker);
        Self(key)
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        // Dropping a waker can drop a task, and so another alarm: unlock first.
        let _waker = ALARMS.lock().remove(&self.0);
    }
}

fn ring() {
    let mut alarms = ALARMS.lock();
    loop {
        match alarms.first_entry() {
            None => EARLIER.wait(&mut alarms),
            Some(first) if first.key().0 <= Instant::now() => {
                let waker = first.remove();
                // One executor's panic must not stop the alarms of the others.
                MutexGuard::unlocked(&mut alarms, || _ = contain(|| waker.wake()));
            }
            Some(first) => {
                let at = first.key().0;
                EARLIER.wait_until(&mut alarms, at);
            }
        }
    }
}
