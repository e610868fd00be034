//! Models of six programs of SCTBench (Thomson, Donaldson and Betts, PPoPP 2014).
//!
//! This file is compiled twice, on relyguar's primitives and on shuttle's. Each program returns
//! whether it saw its fault. A variable that the original reads without a lock is an atomic.

use super::library::sync::Mutex;
use super::library::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use super::library::thread;
use std::sync::Arc;

/// In the order of the table's rows.
pub const PROGRAMS: [fn() -> bool; 6] = [
    || two_stages(20),
    || two_stages(100),
    || reordered(10),
    || reordered(100),
    bluetooth_driver,
    string_buffer,
];

/// Spawns the writers and then one reader, `threads` in all.
fn read_among_writers<T>(threads: usize, write: fn(&T), read: fn(&T) -> bool) -> bool
where
    T: Default + Send + Sync + 'static,
{
    let shared = Arc::new(T::default());
    let spawn = |shared: Arc<T>| thread::spawn(move || write(&shared));
    let writers: Vec<_> = (1..threads).map(|_| spawn(Arc::clone(&shared))).collect();
    let reader = thread::spawn(move || read(&shared));
    writers.into_iter().for_each(|writer| writer.join().unwrap());
    reader.join().unwrap()
}

/// Runs `own` on this thread and `other` on a new one.
fn beside<T: Send + Sync + 'static>(shared: T, other: fn(&T), own: fn(&T) -> bool) -> bool {
    let shared = Arc::new(shared);
    let lent = Arc::clone(&shared);
    let other = thread::spawn(move || other(&lent));
    let saw_fault = own(&shared);
    other.join().unwrap();
    saw_fault
}

#[derive(Default)]
struct Stages {
    first_lock: Mutex<()>,
    first: AtomicI32,
    second: Mutex<i32>,
}

/// The reader finds the first stage done by some writer, and the second by none.
fn two_stages(threads: usize) -> bool {
    let write = |stages: &Stages| {
        let held = stages.first_lock.lock().unwrap();
        stages.first.store(1, SeqCst);
        drop(held);
        let mut second = stages.second.lock().unwrap();
        *second = stages.first.load(SeqCst) + 1;
    };
    let read = |stages: &Stages| {
        let held = stages.first_lock.lock().unwrap();
        if stages.first.load(SeqCst) == 0 {
            return false;
        }
        let first = stages.first.load(SeqCst);
        drop(held);
        *stages.second.lock().unwrap() != first + 1
    };
    read_among_writers(threads, write, read)
}

/// The reader finds one of two variables set, and not the other.
fn reordered(threads: usize) -> bool {
    let write = |[a, b]: &[AtomicI32; 2]| {
        a.store(1, SeqCst);
        b.store(-1, SeqCst);
    };
    let read = |[a, b]: &[AtomicI32; 2]| {
        let is_untouched = a.load(SeqCst) == 0 && b.load(SeqCst) == 0;
        !(is_untouched || (a.load(SeqCst) == 1 && b.load(SeqCst) == -1))
    };
    read_among_writers(threads, write, read)
}

#[derive(Default)]
struct Driver {
    users: Mutex<i32>,
    is_stopping: AtomicBool,
    is_idle: AtomicBool,
    is_stopped: AtomicBool,
}

impl Driver {
    fn leave(&self) {
        let mut users = self.users.lock().unwrap();
        *users -= 1;
        let was_last = *users == 0;
        drop(users);
        if was_last {
            self.is_idle.store(true, SeqCst);
        }
    }
}

/// The driver stops between a request's look at the flag and its counting itself as a user.
fn bluetooth_driver() -> bool {
    let stop = |driver: &Driver| {
        driver.is_stopping.store(true, SeqCst);
        driver.leave();
        if driver.is_idle.load(SeqCst) {
            driver.is_stopped.store(true, SeqCst);
        }
    };
    let request = |driver: &Driver| {
        let saw_fault = !driver.is_stopping.load(SeqCst) && {
            *driver.users.lock().unwrap() += 1;
            driver.is_stopped.load(SeqCst)
        };
        driver.leave();
        saw_fault
    };
    beside(Driver { users: Mutex::new(1), ..Driver::default() }, stop, request)
}

/// A buffer is emptied between the reading of its length and the copying of that much.
fn string_buffer() -> bool {
    let refill = |buffer: &Mutex<String>| {
        buffer.lock().unwrap().clear();
        buffer.lock().unwrap().push_str("abc");
    };
    let copy = |buffer: &Mutex<String>| {
        let own = Mutex::new(String::new());
        let mut own = own.lock().unwrap();
        let length = buffer.lock().unwrap().len();
        buffer.lock().unwrap().get(..length).map(|text| own.push_str(text)).is_none()
    };
    beside(Mutex::new("abc".to_owned()), refill, copy)
}
