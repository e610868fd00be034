//! Readers and writers of an `rwlock`.

use crate::*;
use relyguar::prelude::*;

#[test]
fn the_last_reader_out_wakes_a_writer() {
    model(Some(2), || {
        let r = rwlock();
        let readers = [(); 2].map(|()| r.spawn(|r| with!(r, |ref c| c.0)));
        with!(r, |c| c.0 = 1);
        assert!(readers.into_iter().all(|reader| reader.join().unwrap() <= 1));
    });
}

#[test]
fn two_writers_and_a_reader_all_get_in() {
    model(Some(2), || {
        let r = rwlock();
        let writers = [(); 2].map(|()| r.spawn(|r| with!(r, |c| c.0 += 1)));
        assert!(with!(r, |ref c| c.0) <= 2);
        writers.into_iter().for_each(|writer| writer.join().unwrap());
        assert_eq!(with!(r, |ref c| c.0), 2);
    });
}

#[test]
fn a_reader_hands_the_lock_to_a_fair_writer() {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn read(r: &Shared) -> u64 {
        with_await!(r, |ref c| c.0)
    }
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn write(r: &Shared) {
        with_await!(r, |c| c.0 += 1);
    }
    model(Some(2), || {
        let r = rwlock();
        let (reader, writer) = (r.spawn(read), r.spawn(write));
        with!(r, |c| c.0 = 1);
        assert!(with!(r, |ref c| c.0) > 0 && reader.join().unwrap() > 0);
        writer.join().unwrap();
    });
}
