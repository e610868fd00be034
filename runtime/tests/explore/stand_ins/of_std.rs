//! `thread`, `time`, `sync` and its atomics.

use super::{BRIEF, agree};
use crate::OnDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, TryLockError};
use std::time::Duration;

/// Runs `body` with std's types and with ours. It may return only what is `expected`.
macro_rules! assert_agrees {
    ($expected:expr, $body:block) => {{
        #[allow(unused_imports)]
        let ours = || {
            use relyguar::{
                sync::{Condvar, Mutex, atomic::*},
                thread,
                time::Instant,
            };
            $body
        };
        #[allow(unused_imports)]
        let theirs = || {
            use std::{
                sync::{Condvar, Mutex, atomic::*},
                thread,
                time::Instant,
            };
            $body
        };
        agree([theirs, ours], ours, &$expected);
    }};
}

fn throw() {
    resume_unwind(Box::new(7_u32));
}

#[test]
fn a_builder_names_its_thread() {
    assert_agrees!([(true, true, None)], {
        let named = thread::Builder::new().name("worker".into()).spawn(thread::current).unwrap();
        let outside = named.thread().clone();
        let inside = named.join().unwrap();
        let plain = thread::spawn(|| thread::current().name().map(str::len)).join().unwrap();
        (inside.name() == Some("worker"), inside.id() == outside.id(), plain)
    });
}

#[test]
fn a_scoped_builder_borrows() {
    assert_agrees!([5], {
        let mut value = 0;
        thread::scope(|s| drop(thread::Builder::new().spawn_scoped(s, || value = 5).unwrap()));
        value
    });
}

#[test]
fn join_yields_the_payload_and_only_that_thread_is_panicking() {
    assert_agrees!([(7, true, false)], {
        let seen = AtomicBool::new(false);
        thread::scope(|s| {
            let child = s.spawn(|| {
                let _looks = OnDrop(|| seen.store(thread::panicking(), SeqCst));
                throw()
            });
            let panicking = thread::panicking();
            (*child.join().unwrap_err().downcast::<u32>().unwrap(), seen.load(SeqCst), panicking)
        })
    });
}

#[test]
fn a_thread_may_or_may_not_have_finished() {
    assert_agrees!([false, true], { thread::scope(|s| s.spawn(|| {}).is_finished()) });
}

#[test]
fn join_waits_for_thread_locals() {
    assert_agrees!([true], {
        use std::cell::Cell;
        thread_local!(static LOCAL: Cell<Option<Box<dyn Send>>> = const { Cell::new(None) });
        let dropped = Arc::new(AtomicBool::new(false));
        let theirs = Arc::clone(&dropped);
        let guard = OnDrop(move || theirs.store(true, SeqCst));
        thread::spawn(|| LOCAL.set(Some(Box::new(guard)))).join().unwrap();
        dropped.load(SeqCst)
    });
}

#[test]
fn a_sleep_lasts_its_time_and_instants_saturate() {
    assert_agrees!([(true, Duration::ZERO, None, true)], {
        let start = Instant::now();
        thread::sleep(Duration::ZERO);
        thread::sleep(BRIEF);
        let end = Instant::now();
        let overflows = end.checked_add(Duration::MAX).is_none();
        (end - start >= BRIEF, start - end, start.checked_duration_since(end), overflows)
    });
}

#[test]
fn try_lock_fails_while_another_thread_holds_it() {
    assert_agrees!([None, Some(0), Some(1)], {
        let mutex = Mutex::new(0);
        thread::scope(|s| {
            s.spawn(|| *mutex.lock().unwrap() = 1);
            mutex.try_lock().ok().map(|value| *value)
        })
    });
}

#[test]
fn try_lock_fails_for_its_holder() {
    assert_agrees!([true], {
        let mutex = Mutex::new(());
        let _guard = mutex.lock().unwrap();
        matches!(mutex.try_lock(), Err(TryLockError::WouldBlock))
    });
}

#[test]
fn a_panic_poisons_until_that_is_cleared() {
    assert_agrees!([([true; 4], 1, true)], {
        let mut mutex = Mutex::new(0);
        _ = catch_unwind(AssertUnwindSafe(|| {
            let mut guard = mutex.lock().unwrap();
            *guard = 1;
            throw();
        }));
        let tried = matches!(mutex.try_lock(), Err(TryLockError::Poisoned(_)));
        let shown = format!("{mutex:?}").contains("poisoned: true");
        let signs = [mutex.is_poisoned(), tried, mutex.get_mut().is_err(), shown];
        let value = *mutex.lock().unwrap_err().into_inner();
        mutex.clear_poison();
        (signs, value, mutex.into_inner().is_ok())
    });
}

#[test]
fn locking_during_a_panic_does_not_poison() {
    assert_agrees!([false], {
        let mutex = Mutex::new(0);
        _ = catch_unwind(|| {
            let _locks = OnDrop(|| *mutex.lock().unwrap() = 1);
            throw();
        });
        mutex.is_poisoned()
    });
}

#[test]
fn a_wait_during_a_panic_leaves_the_poisoning_to_the_guard() {
    assert_agrees!([(true, true)], {
        let mutex = Mutex::new(());
        let changed = Condvar::new();
        let mut waits_were_clean = false;
        _ = catch_unwind(AssertUnwindSafe(|| {
            let mut guard = mutex.lock().ok();
            let _drain = OnDrop(|| {
                let wait = |guard| Some(changed.wait_timeout(guard, BRIEF).ok()?.0);
                waits_were_clean = guard.take().and_then(wait).and_then(wait).is_some();
            });
            throw();
        }));
        (waits_were_clean, mutex.is_poisoned())
    });
}

#[test]
fn a_wait_with_a_guard_from_during_a_panic_never_poisons() {
    assert_agrees!([false], {
        let mutex = Mutex::new(());
        let changed = Condvar::new();
        let drain = || drop(changed.wait_timeout(mutex.lock().unwrap(), BRIEF));
        _ = catch_unwind(|| {
            let _drains = OnDrop(drain);
            throw();
        });
        mutex.is_poisoned()
    });
}

#[test]
fn a_wait_finds_the_poison() {
    assert_agrees!([true], {
        let mutex = Mutex::new(false);
        let changed = Condvar::new();
        thread::scope(|s| {
            let guard = mutex.lock().unwrap();
            let child = s.spawn(|| {
                let mut guard = mutex.lock().unwrap();
                *guard = true;
                changed.notify_one();
                throw();
            });
            let is_poisoned = changed.wait_while(guard, |done| !*done).is_err();
            child.join().is_err() && is_poisoned
        })
    });
}

#[test]
fn a_timed_wait_may_be_over_before_it_finds_the_poison() {
    assert_agrees!([None, Some(true)], {
        let mutex = Mutex::new(());
        let changed = Condvar::new();
        _ = catch_unwind(|| {
            let _guard = mutex.lock();
            throw();
        });
        let guard = mutex.lock().unwrap_err().into_inner();
        changed
            .wait_timeout_while(guard, Duration::ZERO, |()| true)
            .ok()
            .map(|(_, end)| end.timed_out())
    });
}

#[test]
fn notify_all_wakes_everybody() {
    assert_agrees!([3], {
        let mutex = Mutex::new(0);
        let changed = Condvar::new();
        thread::scope(|s| {
            for _ in 0..2 {
                s.spawn(|| *changed.wait_while(mutex.lock().unwrap(), |n| *n == 0).unwrap() += 1);
            }
            *mutex.lock().unwrap() = 1;
            changed.notify_all();
        });
        mutex.into_inner().unwrap()
    });
}

#[test]
fn a_timed_wait_may_end_for_no_reason() {
    assert_agrees!([false, true], {
        let mutex = Mutex::new(());
        let changed = Condvar::new();
        changed.wait_timeout(mutex.lock().unwrap(), BRIEF).unwrap().1.timed_out()
    });
}

#[test]
fn a_zero_timeout_tests_the_condition() {
    assert_agrees!([[true, false]], {
        let mutex = Mutex::new(());
        let changed = Condvar::new();
        [true, false].map(|waits| {
            let guard = mutex.lock().unwrap();
            changed.wait_timeout_while(guard, Duration::ZERO, |()| waits).unwrap().1.timed_out()
        })
    });
}

#[test]
fn a_timed_wait_times_out_exactly_if_its_condition_still_holds() {
    assert_agrees!([(false, true), (true, false)], {
        let mutex = Mutex::new(false);
        let changed = Condvar::new();
        thread::scope(|s| {
            s.spawn(|| {
                *mutex.lock().unwrap() = true;
                changed.notify_one();
            });
            let guard = mutex.lock().unwrap();
            let (guard, result) = changed.wait_timeout_while(guard, BRIEF, |done| !*done).unwrap();
            (*guard, result.timed_out())
        })
    });
}

#[test]
fn the_longest_wait_is_only_ended_by_a_notification() {
    assert_agrees!([false], {
        let mutex = Mutex::new(false);
        let changed = Condvar::new();
        thread::scope(|s| {
            s.spawn(|| {
                *mutex.lock().unwrap() = true;
                changed.notify_one();
            });
            let guard = mutex.lock().unwrap();
            changed.wait_timeout_while(guard, Duration::MAX, |done| !*done).unwrap().1.timed_out()
        })
    });
}

#[test]
fn integers_wrap_and_return_the_previous_value() {
    assert_agrees!([([127, -128, 127, 5, 9, -2, -1, 3], Err(3), Ok(3), 6)], {
        let n = AtomicI8::new(127);
        let previous = [
            n.fetch_add(1, SeqCst),
            n.fetch_sub(1, SeqCst),
            n.fetch_min(5, SeqCst),
            n.fetch_max(9, SeqCst),
            n.fetch_nand(1, SeqCst),
            n.fetch_xor(1, SeqCst),
            n.fetch_and(3, SeqCst),
            n.fetch_or(1, SeqCst),
        ];
        let refused = n.compare_exchange(0, 1, SeqCst, SeqCst);
        (previous, refused, n.try_update(SeqCst, SeqCst, |n| Some(n * 2)), n.into_inner())
    });
}

#[test]
fn atomic_booleans_and_pointers_return_the_previous_value() {
    assert_agrees!([(false, true, 2)], {
        let flag = AtomicBool::default();
        let mut items = [0_u32; 3];
        let pointer = AtomicPtr::new(items.as_mut_ptr());
        let first = pointer.fetch_ptr_add(2, SeqCst);
        let distance = (pointer.load(SeqCst).addr() - first.addr()) / size_of::<u32>();
        (flag.fetch_not(SeqCst), flag.swap(false, SeqCst), distance)
    });
}

#[test]
fn a_weak_exchange_may_fail_for_no_reason() {
    assert_agrees!([Ok(0), Err(0)], {
        AtomicU32::new(0).compare_exchange_weak(0, 1, SeqCst, SeqCst)
    });
}

#[test]
fn an_update_is_never_lost() {
    assert_agrees!([2], {
        let n = AtomicU32::new(0);
        thread::scope(|s| {
            (0..2).for_each(|_| drop(s.spawn(|| n.update(SeqCst, SeqCst, |n| n + 1))))
        });
        n.into_inner()
    });
}

#[test]
fn two_threads_cannot_both_miss_the_others_store() {
    assert_agrees!([(0, 1), (1, 0), (1, 1)], {
        let a = AtomicU32::new(0);
        let b = AtomicU32::new(0);
        thread::scope(|s| {
            let other = s.spawn(|| {
                a.store(1, SeqCst);
                b.load(SeqCst)
            });
            b.store(1, SeqCst);
            (a.load(SeqCst), other.join().unwrap())
        })
    });
}
