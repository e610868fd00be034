//! What only `cas` does.

use crate::common::unchecked;
use crate::support::{Count, Polled, bounded, elsewhere, fails};
use relyguar::prelude::*;
use relyguar::thread;
use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};

#[resource(backend = cas, invariant = |w| w.value < 100)]
#[derive(Clone, Default)]
struct Word {
    value: u32,
}

#[resource(backend = cas)]
#[derive(Clone, Default)]
struct Shared {
    value: u32,
    owner: Arc<()>,
}

#[resource(backend = cas, crate = unchecked)]
#[derive(Clone, Default)]
struct Plain {
    value: u32,
    owner: Arc<()>,
}

macro_rules! interfered_with {
    ($resource:expr) => {{
        let resource = &$resource;
        let runs = Count::default();
        let seen = with!(resource, |s| {
            if runs.tick(runs.get()) == 0 {
                elsewhere(|| with!(resource, |s| s.value += 10));
            }
            s.value += 1;
            s.value
        });
        assert_eq!(seen, 11);
        assert_eq!(runs.get(), 2);
    }};
}

#[test]
fn a_body_is_retried_after_interference() {
    bounded(|| {
        interfered_with!(Word::default());
        interfered_with!(Shared::default());
        interfered_with!(Plain::default());
    });
}

#[test]
fn each_commit_is_checked_once_and_a_failed_attempt_never() {
    bounded(|| {
        #[rely(word, |w| checks.tick(w.value == old(w.value) + 10))]
        #[ensures(word, |w| checks.tick(w.value == old(w.value) + 1))]
        fn add(word: &Word, checks: &Count) {
            let at_the_call = checks.get();
            interfered_with!(word);
            assert_eq!(checks.get() - at_the_call, 2);
        }
        add(&Word::default(), &Count::default());
    });
}

#[test]
fn a_commit_that_breaks_the_invariant_is_reported_to_waiters_too() {
    bounded(|| {
        let word = Word::default();
        std::thread::scope(|s| {
            s.spawn(|| {
                fails(&["invariant violated"], || with_await!(word, |w| w.value == 1, |_| {}))
            });
            fails(&["invariant violated", "w.value = 100"], || with!(word, |w| w.value = 100));
        });
    });
}

#[test]
fn a_panic_commits_nothing() {
    bounded(|| {
        let word = Word::default();
        let shared = Shared::default();
        fails(&["oops"], || {
            with!(word, |w| {
                w.value = 100;
                panic!("oops")
            })
        });
        fails(&["oops"], || {
            with!(shared, |s| {
                s.value = 1;
                panic!("oops")
            })
        });
        let shared = shared.into_state();
        assert_eq!(word.into_state().value, 0);
        assert_eq!(shared.value, 0);
        assert_eq!(Arc::strong_count(&shared.owner), 1);
    });
}

#[test]
fn a_read_copies_nothing_and_keeps_its_snapshot_while_others_write() {
    bounded(|| {
        let shared = Shared::default();
        assert_eq!(with!(shared, |ref s| Arc::strong_count(&s.owner)), 1);
        with!(shared, |s| s.value = 1);
        with!(shared, |ref s| {
            elsewhere(|| (0..500).for_each(|_| with!(shared, |s| s.value += 1)));
            assert_eq!(s.value, 1);
        });
    });
}

#[test]
fn every_copy_is_dropped_no_later_than_the_handle() {
    bounded(|| {
        for keep_state in [false, true] {
            let owner = Arc::new(());
            let plain = Plain::from_state(PlainState { value: 0, owner: Arc::clone(&owner) });
            thread::scope(|s| {
                for _ in 0..3 {
                    s.spawn(|| (0..1000).for_each(|_| with!(plain, |s| s.value += 1)));
                }
            });
            let state = keep_state.then(move || plain.into_state());
            assert_eq!(Arc::strong_count(&owner), 1 + state.iter().len());
        }
    });
}

#[test]
fn a_replaced_copy_is_dropped_as_soon_as_no_block_can_see_it() {
    bounded(|| {
        let owner = Arc::new(());
        let plain = Plain::from_state(PlainState { value: 0, owner: Arc::clone(&owner) });
        let copies = || Arc::strong_count(&owner) - 1;
        let write = || with!(plain, |s| s.value += 1);
        // The first reader has the initial copy. Each is inside the last, so all can still see theirs.
        fn read_and_write(
            plain: &Plain,
            readers: usize,
            write: &dyn Fn(),
            copies: &dyn Fn() -> usize,
        ) {
            let before = copies();
            with!(plain, |ref _s| {
                (0..3).for_each(|_| write());
                assert_eq!(copies(), before + 1);
                if readers > 1 {
                    read_and_write(plain, readers - 1, write, copies);
                }
            });
            assert_eq!(copies(), before);
        }
        read_and_write(&plain, 100, &write, &copies);
        assert_eq!(copies(), 1);
        assert_eq!(with!(plain, |ref s| s.value), 300);
    });
}

#[test]
fn a_state_that_fits_a_word_is_dropped_once_for_each_copy() {
    bounded(|| {
        static LIVE: AtomicIsize = AtomicIsize::new(1);
        #[resource(backend = cas)]
        struct File(i32);
        impl Clone for FileState {
            fn clone(&self) -> Self {
                LIVE.fetch_add(1, SeqCst);
                Self(self.0)
            }
        }
        impl Drop for FileState {
            fn drop(&mut self) {
                LIVE.fetch_sub(1, SeqCst);
            }
        }
        let file = File::from_state(FileState(3));
        with!(file, |f| f.0 += 1);
        assert_eq!(with!(file, |ref f| f.0), 4);
        assert_eq!(LIVE.load(SeqCst), 1);
        drop(file);
        assert_eq!(LIVE.load(SeqCst), 0);
    });
}

#[test]
fn a_copys_destructor_may_enter_its_resource_and_panic() {
    bounded(|| {
        #[resource(backend = cas)]
        #[derive(Clone)]
        struct Nosy(u32);
        static NOSY: Nosy = Nosy::from_state(NosyState(0));
        impl Drop for NosyState {
            fn drop(&mut self) {
                if self.0 == 0 {
                    with!(NOSY, |n| n.0 += 10);
                    panic!("in the destructor");
                }
            }
        }
        let waiter = Polled::pending(with_async!(NOSY, |n| n.0 == 11, |ref _n| {}));
        with!(NOSY, |n| n.0 += 1);
        assert_eq!(with!(NOSY, |ref n| n.0), 11);
        assert_eq!(waiter.wakes.once_counted(), 1);
    });
}

#[test]
fn a_waiting_reader_does_not_wait_for_another_waiters_body() {
    bounded(|| {
        let word = Word::default();
        let tested = [(); 2].map(|()| Count::default());
        let read = Count::default();
        thread::scope(|s| {
            s.spawn(|| {
                with_await!(word, |w| tested[0].tick(w.value > 0), |w| {
                    read.reach(1);
                    w.value += 1;
                })
            });
            tested[0].reach(2);
            s.spawn(|| with_await!(word, |w| tested[1].tick(w.value > 0), |ref _w| read.tick(())));
            tested[1].reach(2);
            with!(word, |w| w.value = 1);
        });
        assert_eq!(word.into_state().value, 2);
    });
}

#[test]
fn a_thread_locals_destructor_may_run_a_block() {
    bounded(|| {
        struct Tally(Arc<Shared>);
        impl Drop for Tally {
            fn drop(&mut self) {
                (0..100).for_each(|_| with!(self.0, |s| s.value += 1));
            }
        }
        thread_local!(static TALLY: OnceCell<Tally> = const { OnceCell::new() });

        let owner = Arc::new(());
        let shared =
            Arc::new(Shared::from_state(SharedState { value: 0, owner: Arc::clone(&owner) }));
        for (before, after) in [(0, 0), (1, 0), (0, 1)] {
            let shared = Arc::clone(&shared);
            let work = move || {
                (0..before).for_each(|_| with!(shared, |s| s.value += 1));
                TALLY.with(|tally| _ = tally.set(Tally(Arc::clone(&shared))));
                (0..after).for_each(|_| with!(shared, |s| s.value += 1));
            };
            std::thread::spawn(work).join().unwrap();
        }
        assert_eq!(Arc::into_inner(shared).unwrap().into_state().value, 302);
        assert_eq!(Arc::strong_count(&owner), 1);
    });
}

#[test]
fn re_entry_is_reported_rather_than_retried_for_ever() {
    bounded(|| {
        let word = Word::default();
        let add = || with!(word, |w| w.value += 1);
        fails(&["deadlock"], || with!(word, |_| add()));
    });
}
