//! Races in code that knows nothing of the explorer, each with a correct twin.

use crate::{Twin, fails, in_parallel, on_tokio, twice, twins};
use relyguar::instrumented_test;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Condvar, Mutex, OnceLock, mpsc};
use std::thread;

#[instrumented_test]
fn a_static_loses_an_update() {
    static HITS: AtomicU8 = AtomicU8::new(0);
    twins("lost", |twin| {
        twice(|| match twin {
            Twin::Faulty => HITS.store(HITS.load(SeqCst) + 1, SeqCst),
            Twin::Correct => _ = HITS.fetch_add(1, SeqCst),
        });
        assert_eq!(HITS.load(SeqCst), 2, "lost");
    });
}

/// ThreadSanitizer's pass does not rewrite these by itself.
#[instrumented_test]
fn threads_switch_between_two_calls_of_fetch_max() {
    fails("in between", || {
        let highest = AtomicU64::new(0);
        in_parallel(
            || [1, 3].into_iter().for_each(|value| _ = highest.fetch_max(value, SeqCst)),
            || assert_ne!(highest.fetch_max(0, SeqCst), 1, "in between"),
        );
    });
}

#[cfg(target_arch = "x86_64")]
#[instrumented_test]
fn threads_switch_between_two_128_bit_operations() {
    #[target_feature(enable = "cmpxchg16b")]
    fn exchange(cell: *mut u128, expected: u128, new: u128) -> u128 {
        // SAFETY: the test only passes its one cell, which is aligned and outlives the threads.
        unsafe { std::arch::x86_64::cmpxchg16b(cell, expected, new, SeqCst, SeqCst) }
    }
    // An ordinary debug build, which ignores this test, would need libatomic to link the rest of it.
    if const { option_env!("CARGO_RELYGUAR_DIRECTORY").is_none() } {
        panic!("this build is not instrumented");
    }
    assert!(is_x86_feature_detected!("cmpxchg16b"));
    fails("in between", || {
        let cell = std::sync::atomic::AtomicPtr::new(Box::into_raw(Box::new(0_u128)));
        // SAFETY: the processor has the instruction.
        let exchange = |expected, new| unsafe { exchange(cell.load(SeqCst), expected, new) };
        in_parallel(
            || assert_eq!([exchange(0, 1 << 100), exchange(1 << 100, 2)], [0, 1 << 100]),
            || assert_ne!(exchange(7, 7), 1 << 100, "in between"),
        );
    });
}

/// `Condvar::wait` is precompiled, and reads its counter where no hook sees that.
#[instrumented_test]
fn a_notification_is_lost_just_before_a_precompiled_wait() {
    twins("deadlock", |twin| {
        let (is_set, mutex, changed) = (AtomicBool::new(false), Mutex::new(()), Condvar::new());
        let set = || {
            is_set.store(true, SeqCst);
            if twin == Twin::Correct {
                drop(mutex.lock());
            }
            changed.notify_all();
        };
        in_parallel(set, || {
            drop(changed.wait_while(mutex.lock().unwrap(), |()| !is_set.load(SeqCst)))
        });
    });
}

#[instrumented_test]
fn notify_one_may_wake_the_younger_waiter() {
    fails("the younger", || {
        let shared = Arc::new((Mutex::new(0), Condvar::new()));
        let (sender, woken) = mpsc::channel();
        for _ in 0..2 {
            let (shared, sender) = (Arc::clone(&shared), sender.clone());
            thread::spawn(move || {
                let mut arrivals = shared.0.lock().unwrap();
                *arrivals += 1;
                let position = *arrivals;
                drop(shared.1.wait(arrivals));
                sender.send(position)
            });
            thread::sleep(std::time::Duration::from_secs(1));
        }
        shared.1.notify_one();
        assert_eq!(woken.recv(), Ok(1), "the younger");
    });
}

#[instrumented_test]
fn parking_lot_locks_are_taken_in_two_orders() {
    twins("deadlock", |twin| {
        let locks = [parking_lot::Mutex::new(()), parking_lot::Mutex::new(())];
        let take = |first: usize| drop((locks[first].lock(), locks[1 - first].lock()));
        in_parallel(|| take(0), || take(usize::from(twin == Twin::Faulty)));
    });
}

#[instrumented_test]
fn a_thread_is_unparked_before_its_flag_is_set() {
    twins("deadlock", |twin| {
        static IS_DONE: AtomicBool = AtomicBool::new(false);
        let main = thread::current();
        thread::spawn(move || {
            if twin == Twin::Correct {
                IS_DONE.store(true, SeqCst);
            }
            main.unpark();
            IS_DONE.store(true, SeqCst);
        });
        while !IS_DONE.load(SeqCst) {
            thread::park();
        }
    });
}

#[instrumented_test]
fn a_value_is_made_twice_before_it_is_set_once() {
    twins("made twice", |twin| {
        let (cell, made, start) = (OnceLock::new(), AtomicU8::new(0), Barrier::new(2));
        let make = || {
            assert_eq!(made.fetch_add(1, SeqCst), 0, "made twice");
            "value"
        };
        twice(|| {
            start.wait();
            match twin {
                Twin::Faulty if cell.get().is_none() => _ = cell.set(make()),
                _ => _ = cell.get_or_init(make),
            }
        });
    });
}

#[instrumented_test]
fn the_count_of_an_arc_is_read_before_it_is_lowered() {
    twins("nobody was last", |twin| {
        let (first, was_last) = (Arc::new(()), AtomicBool::new(false));
        let second = Arc::clone(&first);
        let release = |owner: Arc<()>| match twin {
            Twin::Faulty => was_last.fetch_or(Arc::strong_count(&owner) == 1, SeqCst),
            Twin::Correct => was_last.fetch_or(Arc::into_inner(owner).is_some(), SeqCst),
        };
        in_parallel(|| _ = release(first), || _ = release(second));
        assert!(was_last.into_inner(), "nobody was last");
    });
}

#[instrumented_test]
fn a_tokio_semaphore_is_asked_before_it_is_taken() {
    twins("no permit", |twin| {
        on_tokio(async move {
            let permits = Arc::new(tokio::sync::Semaphore::new(1));
            let users = [Arc::clone(&permits), permits].map(|permits| {
                tokio::spawn(async move {
                    if twin == Twin::Correct {
                        drop(permits.acquire().await);
                    } else if permits.available_permits() > 0 {
                        drop(permits.try_acquire().expect("no permit"));
                    }
                })
            });
            for user in users {
                user.await.unwrap();
            }
        });
    });
}

struct Connections;

#[async_trait::async_trait]
impl bb8_old::ManageConnection for Connections {
    type Connection = ();
    type Error = ();

    async fn connect(&self) -> Result<(), ()> {
        Ok(())
    }

    async fn is_valid(&self, (): &mut ()) -> Result<(), ()> {
        Ok(())
    }

    fn has_broken(&self, (): &mut ()) -> bool {
        false
    }
}

/// A later release of bb8 has fixed it.
#[instrumented_test]
fn a_published_pool_leaves_a_user_waiting_beside_an_idle_connection() {
    fails("TimedOut", || {
        on_tokio(async {
            let pool = bb8_old::Pool::builder().max_size(1).build(Connections).await.unwrap();
            let borrow = |pool: bb8_old::Pool<_>| async move { pool.get().await.map(drop) };
            let (first, second) = (tokio::spawn(borrow(pool.clone())), tokio::spawn(borrow(pool)));
            first.await.unwrap().unwrap();
            second.await.unwrap().unwrap();
        });
    });
}
