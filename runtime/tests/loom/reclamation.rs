//! Copies of a `cas` state are dropped once, and only after the last block that saw them.

use crate::*;
use relyguar::prelude::*;

/// The count of `Arc`s is the number of copies.
#[derive(Clone)]
struct Owning(u64, #[allow(dead_code)] Arc<()>);

impl State for Owning {
    fn name() -> &'static str {
        "Owning"
    }
    fn conditions(&self, _: &mut Conditions) {}
    fn describe(&self, _: &mut Values) {}
}

fn owning(owner: &Arc<()>) -> Handle<Cas<Pointer<Owning>, Unchecked>> {
    Handle(Arc::new(Cas::new(Pointer::new(Owning(0, Arc::clone(owner))))))
}

fn race(readers: usize, writers: u64, own_writes: u64) {
    let owner = Arc::new(());
    let r = owning(&owner);
    let readers = (0..readers).map(|_| r.spawn(|r| with!(r, |ref o| _ = o.0)));
    let others: Vec<_> =
        readers.chain((0..writers).map(|_| r.spawn(|r| with!(r, |o| o.0 += 1)))).collect();
    (0..own_writes).for_each(|_| with!(r, |o| o.0 += 1));
    others.into_iter().for_each(|other| other.join().unwrap());
    assert_eq!(with!(r, |ref o| o.0), writers + own_writes);
    assert_eq!(Arc::strong_count(&owner), 2);
}

#[test]
fn a_reader_keeps_its_copy_during_two_writes() {
    model(Some(4), || race(1, 0, 2));
}

#[test]
fn two_readers_keep_their_copies_during_a_write() {
    model(Some(2), || race(2, 0, 1));
}

#[test]
fn two_writers_both_commit() {
    model(Some(4), || race(0, 1, 1));
}

#[test]
fn a_reader_in_a_later_table_keeps_its_copy() {
    model(Some(2), || {
        let owner = Arc::new(());
        let r = owning(&owner);
        let read = || {
            // The outer blocks must not protect the copy that is at stake.
            with!(r, |o| o.0 += 1);
            with!(r, |ref _o| {
                let copies = Arc::strong_count(&owner);
                r.spawn(|r| with!(r, |o| o.0 += 1)).join().unwrap();
                assert_eq!(Arc::strong_count(&owner), copies + 1);
            });
        };
        // These fill the inline slot and the first table.
        let inside = |body: &dyn Fn()| with!(r, |ref _o| body());
        inside(&|| inside(&|| inside(&read)));
        assert_eq!(with!(r, |ref o| o.0), 2);
        assert_eq!(Arc::strong_count(&owner), 2);
    });
}

/// Runs `body` inside three blocks, which fill the inline slot and the table that is kept.
fn with_full_tables(r: &Handle<Cas<Pointer<Owning>, Unchecked>>, body: impl Fn()) {
    let inside = |body: &dyn Fn()| with!(r, |ref _o| body());
    inside(&|| inside(&|| inside(&body)));
}

#[test]
fn the_overflow_is_freed_only_after_its_readers_and_the_writers_search() {
    model(Some(3), || {
        let owner = Arc::new(());
        let r = owning(&owner);
        with_full_tables(&r, || {
            // The outer blocks must not protect the copy that is at stake.
            with!(r, |o| o.0 += 1);
            let reader = r.spawn(|r| (0..2).for_each(|_| with!(r, |ref o| _ = o.0)));
            with!(r, |o| o.0 += 1);
            reader.join().unwrap();
        });
        assert_eq!(with!(r, |ref o| o.0), 2);
        assert_eq!(Arc::strong_count(&owner), 2);
    });
}
