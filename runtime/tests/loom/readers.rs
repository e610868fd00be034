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
    model(Some(1), || {
        let r = rwlock();
        let reader = r.spawn(read);
        let writer = r.spawn(write);
        with!(r, |c| c.0 = 1);
        assert!(with!(r, |ref c| c.0) > 0);
        assert!(reader.join().unwrap() > 0);
        writer.join().unwrap();
    });
}

/// Lets neither of two threads go on until both have come.
#[derive(Default)]
struct Meeting(loom::sync::Mutex<u8>, loom::sync::Condvar);

impl Meeting {
    fn attend(&self) {
        let mut present = self.0.lock().unwrap();
        *present += 1;
        self.1.notify_one();
        while *present < 2 {
            present = self.1.wait(present).unwrap();
        }
    }
}

/// Starts two readers that deadlock unless they are inside at the same time.
fn meet(r: &Shared, read: fn(&Shared, &Meeting)) -> [thread::JoinHandle<()>; 2] {
    let meeting = Arc::new(Meeting::default());
    [Arc::clone(&meeting), meeting].map(|meeting| r.spawn(move |r| read(r, &meeting)))
}

/// They start inside the write, since a writer that came between them would rightly part them.
fn meet_after_a_writer(read: fn(&Shared, &Meeting)) {
    let r = rwlock();
    let readers = with!(r, |_c| meet(&r, read));
    readers.into_iter().for_each(|reader| reader.join().unwrap());
}

#[test]
fn readers_that_were_kept_out_go_in_together() {
    model(Some(2), || meet_after_a_writer(|r, meeting| with!(r, |ref _c| meeting.attend())));
}

fn wait(r: &Shared, probe: &Probe, meeting: &Meeting) {
    with_await!(r, |c| probe.guard(c.0 > 0), |ref _c| meeting.attend());
}

#[terminates_if(r, always(eventually(|c| c.0 > 0)))]
fn wait_fairly(r: &Shared, probe: &Probe, meeting: &Meeting) {
    with_await!(r, |c| probe.guard(c.0 > 0), |ref _c| meeting.attend());
}

fn meet_at_a_latch(read: fn(&Shared, &Probe, &Meeting)) {
    let r = rwlock();
    let meeting = Arc::new(Meeting::default());
    let readers = [Arc::clone(&meeting), meeting]
        .map(|meeting| r.spawn_waiter(move |r, probe| read(r, probe, &meeting)));
    with!(r, |c| c.0 = 1);
    readers.into_iter().for_each(|reader| reader.join().unwrap());
}

#[test]
fn a_woken_reader_passes_the_turn_on_before_its_body() {
    model(Some(2), || meet_at_a_latch(wait));
}

#[test]
fn a_fair_reader_hands_the_lock_on_before_its_body() {
    model(Some(2), || meet_at_a_latch(wait_fairly));
}

#[test]
fn a_writer_that_is_handed_the_lock_under_a_reader_is_woken_again() {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn read(r: &Shared, probe: &Probe) {
        with_await!(r, |c| probe.guard(c.0 > 0), |ref _c| {});
    }
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn write(r: &Shared, probe: &Probe) {
        with_await!(r, |c| probe.guard(c.0 > 0), |c| c.0 += 1);
    }
    model(Some(2), || {
        let r = rwlock();
        let others = [r.spawn_waiter(read), r.spawn_waiter(write)];
        with!(r, |c| c.0 = 1);
        others.into_iter().for_each(|other| other.join().unwrap());
    });
}

#[test]
fn a_woken_reader_lets_in_one_that_enters_in_order() {
    #[terminates_if(r, true)]
    fn enter(r: &Shared, meeting: &Meeting) {
        with!(r, |ref _c| meeting.attend());
    }
    model(Some(2), || {
        let r = rwlock();
        let meeting = Arc::new(Meeting::default());
        let theirs = Arc::clone(&meeting);
        let waiter = r.spawn_waiter(move |r, probe| wait_fairly(r, probe, &theirs));
        with!(r, |c| c.0 = 1);
        enter(&r, &meeting);
        waiter.join().unwrap();
    });
}

#[test]
fn a_reader_passes_the_turn_on_while_another_stays_inside() {
    #[terminates_if(r, true)]
    fn enter(r: &Shared) {
        with!(r, |ref _c| {});
    }
    model(Some(1), || {
        let r = rwlock();
        let meeting = Arc::new(Meeting::default());
        let theirs = Arc::clone(&meeting);
        let fair = r.spawn_waiter(move |r, probe| wait_fairly(r, probe, &theirs));
        let plain = r.spawn_waiter(move |r, probe| wait(r, probe, &meeting));
        with!(r, |c| c.0 = 1);
        enter(&r);
        fair.join().unwrap();
        plain.join().unwrap();
    });
}

#[test]
fn readers_that_enter_in_order_go_in_together() {
    #[terminates_if(r, true)]
    fn read(r: &Shared, meeting: &Meeting) {
        with!(r, |ref _c| meeting.attend());
    }
    model(Some(2), || meet_after_a_writer(read));
}

/// The writer closes the lock as it gives way, which must not keep out the reader that it waits for.
#[test]
fn a_writer_that_gives_way_to_a_reader_gets_in() {
    #[terminates_if(r, always(eventually(|c| c.0 > 0)))]
    fn take(r: &Shared, probe: &Probe) {
        with_await!(r, |c| probe.guard(c.0 > 0), |c| c.0 -= 1);
    }
    model(Some(3), || {
        let r = rwlock();
        let writer = r.spawn_waiter(|r, probe| (0..2).for_each(|_| take(r, probe)));
        with!(r, |c| c.0 = 2);
        assert!(with!(r, |ref c| c.0) < 2);
        writer.join().unwrap();
    });
}

#[test]
fn a_sleeping_reader_joins_a_reader_that_was_handed_the_lock() {
    model(Some(2), || {
        let r = rwlock();
        let meeting = Arc::new(Meeting::default());
        let theirs = Arc::clone(&meeting);
        let fair = r.spawn_waiter(move |r, probe| wait_fairly(r, probe, &theirs));
        let plain = with!(r, |c| {
            c.0 = 1;
            r.spawn(move |r| with!(r, |ref _c| meeting.attend()))
        });
        fair.join().unwrap();
        plain.join().unwrap();
    });
}
