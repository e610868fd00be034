//! What only `rwlock` does.

macro_rules! suite {
    ($($module:ident: [$($options:tt)*];)*) => {$(
        mod $module {
            use crate::support::{Count, elsewhere, spawn_until_asleep};
            use relyguar::prelude::*;
            use relyguar::thread;

            #[resource(backend = rwlock, $($options)*)]
            #[derive(Default)]
            struct Table {
                rows: usize,
            }

            /// Returns once `readers` threads are all inside.
            fn meet(inside: &Count, readers: usize) {
                inside.tick(());
                inside.reach(readers);
            }

            #[rely(table, |t| t.rows >= old(t.rows))]
            #[ensures(table, |t, rows| *rows == t.rows)]
            fn read_with_others(table: &Table, inside: &Count) -> usize {
                with!(table, |ref t| (meet(inside, 40), t.rows).1)
            }

            #[terminates_if(table, always(eventually(|t| t.rows > 0)))]
            fn wait_in_turn(table: &Table, tested: &Count, inside: &Count) {
                with_await!(table, |t| tested.tick(t.rows > 0), |ref _t| meet(inside, 4));
            }

            bounded! {
                fn readers_with_contracts_overlap() {
                    let (table, inside) = (Table::default(), Count::default());
                    thread::scope(|s| (0..40).for_each(|_| drop(s.spawn(|| read_with_others(&table, &inside)))));
                    assert_eq!(inside.get(), 40);
                }

                fn woken_readers_overlap_however_fairly_they_wait() {
                    let (table, tested, inside) = (Table::default(), [(); 4].map(|()| Count::default()), Count::default());
                    thread::scope(|s| {
                        s.spawn(|| wait_in_turn(&table, &tested[0], &inside));
                        s.spawn(|| wait_in_turn(&table, &tested[1], &inside));
                        s.spawn(|| with_await!(table, |t| tested[2].tick(t.rows > 0), |ref _t| meet(&inside, 4)));
                        s.spawn(|| with_await!(table, |t| tested[3].tick(t.rows > 0), |ref _t| meet(&inside, 4)));
                        tested.iter().for_each(|tested| tested.reach(1));
                        with!(table, |t| t.rows = 1);
                    });
                    assert_eq!(inside.get(), 4);
                }

                fn woken_reading_tasks_overlap_however_they_wait() {
                    for is_fifo in [false, true] {
                        let (table, inside) = (&Table::default(), &Count::default());
                        let read = async move || match is_fifo {
                            true => with_async!(table, |t| t.rows > 0, |ref _t| meet(inside, 12), order = fifo).await,
                            false => with_async!(table, |t| t.rows > 0, |ref _t| meet(inside, 12)).await,
                        };
                        std::thread::scope(|s| {
                            for _ in 0..12 {
                                spawn_until_asleep(s, move || pollster::block_on(read()));
                            }
                            with!(table, |t| t.rows = 1);
                        });
                        assert_eq!(inside.get(), 12);
                    }
                }

                fn a_sleeping_reader_joins_a_reader_that_was_handed_the_lock() {
                    let (table, inside) = (&Table::default(), &Count::default());
                    std::thread::scope(|s| {
                        spawn_until_asleep(s, || with_await!(table, |t| t.rows > 0, |ref _t| meet(inside, 2), order = fifo));
                        with!(table, |t| {
                            t.rows = 1;
                            spawn_until_asleep(s, || with!(table, |ref _t| meet(inside, 2)));
                        });
                    });
                    assert_eq!(inside.get(), 2);
                }

                fn joint_readers_overlap_and_a_joint_block_writes_only_what_it_names() {
                    let (a, b, inside) = (Table::default(), Table::default(), Count::default());
                    thread::scope(|s| {
                        s.spawn(|| with!((a, b), |ref _a, ref _b| meet(&inside, 2)));
                        with!((b, a), |ref _b, ref _a| meet(&inside, 2));
                    });
                    with!(a, |ref _a| elsewhere(|| with!((a, b), |ref a, b| b.rows = a.rows + 1)));
                    assert_eq!(b.into_state().rows, 1);
                }

                fn a_reader_keeps_writers_out_but_not_readers() {
                    let table = Table::default();
                    with!(table, |ref _t| elsewhere(|| {
                        assert_eq!((try_with!(table, |ref t| t.rows), try_with!(table, |t| t.rows)), (Some(0), None));
                    }));
                }

                fn a_waiting_writer_keeps_new_readers_out() {
                    let table = Table::default();
                    std::thread::scope(|s| with!(table, |ref _t| {
                        s.spawn(|| with!(table, |t| t.rows = 1));
                        elsewhere(|| while try_with!(table, |ref _t| {}).is_some() {
                            std::thread::yield_now();
                        });
                    }));
                    assert_eq!(table.into_state().rows, 1);
                }
            }
        }
    )*};
}

suite! {
    checked: [];
    unchecked: [crate = crate::support::unchecked];
}

mod contracts {
    use crate::support::{elsewhere, fails};
    use relyguar::prelude::*;

    #[resource(backend = rwlock, invariant = |t| t.0 < 9)]
    #[derive(Default)]
    struct Table(u32);

    bounded! {
        fn reads_and_writes_are_steps() {
            #[rely(table, |t| t.0 > old(t.0))]
            fn growing(table: &Table, step: impl FnOnce() + Send) {
                elsewhere(step);
            }
            let table = Table::default();
            growing(&table, || with!(table, |t| t.0 += 1));
            fails(&["rely violated"], || growing(&table, || with!(table, |ref _t| {})));
            fails(&["invariant violated"], || with!(Table::default(), |t| t.0 = 9));
        }

        fn joint_readers_may_name_their_resources_in_either_order() {
            let (a, b) = (Table::default(), Table::default());
            let read = |a: &Table, b: &Table| (0..20_000).map(|_| with!((a, b), |ref a, ref b| a.0 + b.0)).sum::<u32>();
            with!(a, |a| a.0 = 1);
            std::thread::scope(|s| {
                let other = s.spawn(|| read(&b, &a));
                assert_eq!([read(&a, &b), other.join().unwrap()], [20_000; 2]);
            });
        }

        fn reading_inside_a_read_is_a_deadlock_since_a_writer_may_come_between() {
            let table = Table::default();
            let read = || with!(table, |ref t| t.0);
            fails(&["deadlock"], || with!(table, |ref _t| read()));
        }
    }
}
