//! Which reading blocks of an `rwlock` overlap.

use crate::support::{Count, bounded, elsewhere, spawn_until_asleep};
use relyguar::prelude::*;
use relyguar::thread;

tested_resource!(
    #[derive(Default)]
    struct Table {
        rows: usize,
    }
);

/// Returns once `readers` threads are all inside.
fn meet(inside: &Count, readers: usize) {
    inside.tick(());
    inside.reach(readers);
}

#[rely(table, |t| t.rows >= old(t.rows))]
#[ensures(table, |t, rows| *rows == t.rows)]
fn read_with_others(table: &Table, inside: &Count) -> usize {
    with!(table, |ref t| {
        meet(inside, 40);
        t.rows
    })
}

#[terminates_if(table, always(eventually(|t| t.rows > 0)))]
fn wait_in_turn(table: &Table, tested: &Count, inside: &Count) {
    with_await!(table, |t| tested.tick(t.rows > 0), |ref _t| meet(inside, 4));
}

#[test]
fn readers_with_contracts_overlap() {
    bounded(|| {
        let table = Table::default();
        let inside = Count::default();
        thread::scope(|s| {
            (0..40).for_each(|_| drop(s.spawn(|| read_with_others(&table, &inside))))
        });
        assert_eq!(inside.get(), 40);
    });
}

#[test]
fn woken_readers_overlap_however_fairly_they_wait() {
    bounded(|| {
        let table = Table::default();
        let tested = [(); 4].map(|()| Count::default());
        let inside = Count::default();
        thread::scope(|s| {
            s.spawn(|| wait_in_turn(&table, &tested[0], &inside));
            s.spawn(|| wait_in_turn(&table, &tested[1], &inside));
            s.spawn(|| {
                with_await!(table, |t| tested[2].tick(t.rows > 0), |ref _t| meet(&inside, 4))
            });
            s.spawn(|| {
                with_await!(table, |t| tested[3].tick(t.rows > 0), |ref _t| meet(&inside, 4))
            });
            tested.iter().for_each(|tested| tested.reach(1));
            with!(table, |t| t.rows = 1);
        });
        assert_eq!(inside.get(), 4);
    });
}

#[test]
fn woken_reading_tasks_overlap_however_they_wait() {
    bounded(|| {
        for is_fifo in [false, true] {
            let table = &Table::default();
            let inside = &Count::default();
            let read = async move || {
                if is_fifo {
                    with_async!(table, |t| t.rows > 0, |ref _t| meet(inside, 12), order = fifo)
                        .await
                } else {
                    with_async!(table, |t| t.rows > 0, |ref _t| meet(inside, 12)).await
                }
            };
            std::thread::scope(|s| {
                for _ in 0..12 {
                    spawn_until_asleep(s, move || pollster::block_on(read()));
                }
                with!(table, |t| t.rows = 1);
            });
            assert_eq!(inside.get(), 12);
        }
    });
}

#[test]
fn a_sleeping_reader_joins_a_reader_that_was_handed_the_lock() {
    bounded(|| {
        let table = &Table::default();
        let inside = &Count::default();
        std::thread::scope(|s| {
            spawn_until_asleep(s, || {
                with_await!(table, |t| t.rows > 0, |ref _t| meet(inside, 2), order = fifo)
            });
            with!(table, |t| {
                t.rows = 1;
                spawn_until_asleep(s, || with!(table, |ref _t| meet(inside, 2)));
            });
        });
        assert_eq!(inside.get(), 2);
    });
}

#[test]
fn joint_readers_overlap_and_a_joint_block_writes_only_what_it_names() {
    bounded(|| {
        let a = Table::default();
        let b = Table::default();
        let inside = Count::default();
        thread::scope(|s| {
            s.spawn(|| with!((a, b), |ref _a, ref _b| meet(&inside, 2)));
            with!((b, a), |ref _b, ref _a| meet(&inside, 2));
        });
        with!(a, |ref _a| elsewhere(|| with!((a, b), |ref a, b| b.rows = a.rows + 1)));
        assert_eq!(b.into_state().rows, 1);
    });
}

#[test]
fn a_reader_keeps_writers_out_but_not_readers() {
    bounded(|| {
        let table = Table::default();
        with!(table, |ref _t| elsewhere(|| {
            assert_eq!(try_with!(table, |ref t| t.rows), Some(0));
            assert_eq!(try_with!(table, |t| t.rows), None);
        }));
    });
}

#[test]
fn a_waiting_writer_keeps_new_readers_out() {
    bounded(|| {
        let table = Table::default();
        std::thread::scope(|s| {
            with!(table, |ref _t| {
                s.spawn(|| with!(table, |t| t.rows = 1));
                elsewhere(|| {
                    while try_with!(table, |ref _t| {}).is_some() {
                        std::thread::yield_now();
                    }
                });
            })
        });
        assert_eq!(table.into_state().rows, 1);
    });
}
