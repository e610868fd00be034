//! What the checks make of the reading blocks of an `rwlock`.

use crate::support::{bounded, elsewhere, fails};
use relyguar::prelude::*;

#[resource(backend = rwlock, invariant = |t| t.0 < 9)]
#[derive(Default)]
struct Table(u32);

#[test]
fn reads_and_writes_are_steps() {
    bounded(|| {
        #[rely(table, |t| t.0 > old(t.0))]
        fn growing(table: &Table, step: impl FnOnce() + Send) {
            elsewhere(step);
        }
        let table = Table::default();
        growing(&table, || with!(table, |t| t.0 += 1));
        fails(&["rely violated"], || growing(&table, || with!(table, |ref _t| {})));
        fails(&["invariant violated"], || with!(Table::default(), |t| t.0 = 9));
    });
}

#[test]
fn joint_readers_may_name_their_resources_in_either_order() {
    bounded(|| {
        let a = Table::default();
        let b = Table::default();
        let read = |a: &Table, b: &Table| {
            (0..20_000).map(|_| with!((a, b), |ref a, ref b| a.0 + b.0)).sum::<u32>()
        };
        with!(a, |a| a.0 = 1);
        std::thread::scope(|s| {
            let other = s.spawn(|| read(&b, &a));
            assert_eq!([read(&a, &b), other.join().unwrap()], [20_000; 2]);
        });
    });
}

#[test]
fn reading_inside_a_read_is_a_deadlock_since_a_writer_may_come_between() {
    bounded(|| {
        let table = Table::default();
        let read = || with!(table, |ref t| t.0);
        fails(&["deadlock"], || with!(table, |ref _t| read()));
    });
}
